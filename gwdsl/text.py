"""The one place where a user's text file becomes a string."""

import codecs
import unicodedata
from pathlib import Path

from gwdsl.errors import fault, nearest

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        mend = "check the path; in a model it is relative to the file that states it"
        raise fault(f"there is no file {path}", nearest(path.name, beside, mend)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise fault(f"cannot read {path}: {reason}", "name a readable file") from None


def read_text(path: Path) -> str:
    """A file's text, whatever its byte-order mark and line endings.

    A byte of some other code page becomes U+FFFD. That is harmless in a remark, and an error in
    any name or number that is used.
    """
    return tidy(decoded(read_bytes(path), str(path)))


def decoded(content: bytes, name: str) -> str:
    text = content.decode(_encoding(content), errors="replace")
    if "\0" in text.rstrip("\0"):
        raise fault(f"{name} is not a text file", "save the file as plain text in UTF-8")
    return text


def tidy(text: str) -> str:
    """Remove what editors add unseen."""
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return text.rstrip("\0\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each Latin letter.
    first, second = content[:200:2], content[1:200:2]
    if second.count(0) > 0.8 * len(second) > 0 and 0 not in first:
        return "utf-16-le"
    if first.count(0) > 0.8 * len(first) > 0 and 0 not in second:
        return "utf-16-be"
    return "utf-8"
