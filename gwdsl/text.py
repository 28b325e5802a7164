"""The one place where a user's text file becomes a string."""

import codecs
import gzip
import io
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gwdsl.errors import ModelError, error, nearest

_MAX_UNZIPPED = 2**31  # bytes; GWOSC's longest text is 1.6 GB
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: Path) -> Iterator[io.BufferedReader]:
    try:
        file = path.open("rb")
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        hint = "check the path; in a model it is relative to the file that states it"
        raise error(f"there is no file {path}", nearest(path.name, beside, hint)) from None
    except (OSError, ValueError) as exc:
        reason = getattr(exc, "strerror", None) or exc
        raise error(f"cannot read {path}: {reason}", "name a readable file") from None
    with file:
        try:
            yield file
        except OSError as exc:
            raise error(f"cannot read {path}: {exc.strerror}", "check its disk") from None


def damaged(path: Path) -> ModelError:
    return error(f"{path} is damaged, or cut short", "copy or download it again")


def read_bytes(path: Path) -> bytes:
    with reading(path) as file:
        return file.read()


def starts_with(path: Path, signature: bytes) -> bool:
    with reading(path) as file:
        return file.read(len(signature)) == signature


def read_unzipped(path: Path) -> bytes:
    """A file's content, which gzip may have compressed."""
    content = read_bytes(path)
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.open(io.BytesIO(content)) as file:
            # The size is measured first, so that an oversized file takes no memory.
            if file.seek(_MAX_UNZIPPED + 1) > _MAX_UNZIPPED:
                message = f"{path} expands to over {_MAX_UNZIPPED / 2**30:g} GiB"
                raise error(message, "keep only the part that is needed")
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise damaged(path) from None


def read_text(path: Path) -> str:
    """A file's text, whatever its byte-order mark and line endings.

    A byte of some other code page becomes U+FFFD. That is harmless in a comment, and an error in
    any name or number that is used.
    """
    return tidy(decoded(read_unzipped(path), str(path)))


def decoded(content: bytes, name: str) -> str:
    text = content.decode(_encoding(content), errors="replace")
    if "\0" in text.rstrip("\0"):
        raise error(f"{name} is not a text file", "save the file as plain text in UTF-8")
    return text


def tidy(text: str) -> str:
    """Normalize Unicode and line endings, and remove the invisible characters that editors add."""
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
