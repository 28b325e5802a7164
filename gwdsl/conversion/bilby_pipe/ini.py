"""bilby_pipe's settings: `key = value`, `key: value` or `key value`, and dictionaries of those."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gwdsl.conversion.literals import Unconvertible, number
from gwdsl.errors import Place, Source, error

_SPACE = r"[^\S\n]*"
_SETTING = re.compile(rf"(?!---)([\w-]+)(?:{_SPACE}[=:]{_SPACE}|[^\S\n]+|$)(.*)", re.MULTILINE)
_ITEM = re.compile(r"""["']?([\w-]+)["']?(?:\s*[:=]\s*|\s+)(.+)""", re.DOTALL)
_COMMENT = re.compile(r"#.*|(?<!\S);.*")
_TEMPLATE = re.compile(r"\{%.*|(?<=[=:\[ ])\{\{.*")
# Quotes hide a label's brackets and commas. Elsewhere bilby_pipe ignores them, matched or not.
_MARK = re.compile(r"""(?<==)\s*r?('[^'\n]*'|"[^"\n]*")|[][(){},\n]""")
_PASTED = str.maketrans("“”‘’\u00a0", "\"\"'' ")


class Entry(NamedTuple):
    name: str
    text: str
    place: Place


class Settings:
    """The settings of a file. It records which are read, so that the rest can be listed."""

    def __init__(self, source: Source) -> None:
        self.folder = source.folder
        # Comments become spaces, so that places stay where they are.
        self._text = _COMMENT.sub(lambda found: " " * len(found[0]), source.text).translate(_PASTED)
        entries = list(_settings(source, self._text))
        self._found = {each.name: each for each in entries}
        self.replaced = [each for each in entries if each.text != self._found[each.name].text]
        self._read: set[str] = set()

    def text(self, key: str, default: str = "") -> str:
        self._read.add(key)
        return self.peek(key, default)

    def peek(self, key: str, default: str = "") -> str:
        """Like `text`, but without marking the setting as converted."""
        value = self._found[key].text if key in self._found else ""
        return default if re.fullmatch(r"(?i)[\[{\s]*(none)?[\]}\s]*", value) else value

    def flag(self, key: str) -> bool:
        word = self.text(key, "false").lower()
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise error(f"{key} is {self.text(key)}", "write True or False", self.place(key))
        return word in ("true", "yes", "on", "1")

    def number(self, key: str, default: str = "") -> float:
        try:
            return number(key, self.text(key, default))
        except Unconvertible as exc:
            raise error(str(exc), exc.hint, self.place(key)) from None

    def words(self, key: str) -> list[str]:
        return re.findall(r"""[^][()\s,"']+""", self.text(key))

    def place(self, key: str) -> Place | None:
        return self._found[key].place if key in self._found else None

    def entries(self, key: str) -> list[Entry]:
        """The items of a dictionary. Each ends at a comma or with its line."""
        if not self.text(key):
            return []
        whole, found = self._found[key].place, []
        start = self._text.find("{", whole.start, whole.end) + 1
        if not start or self._text[whole.end - 1] not in "}\"'":
            raise error(f"{key} is not a dictionary", "write {name: value, name: value}", whole)
        last = self._text.rindex("}", start, whole.end)
        ends = [m.start() for m in _outside_brackets(self._text, start, last) if m[0] in ",\n"]
        for end in [*ends, last]:
            if item := (piece := self._text[start:end]).strip():
                start += piece.index(item)
                place = Place(whole.source, start, start + len(item))
                if not (pair := _ITEM.fullmatch(item)):
                    raise error(f"this item of {key} has no value", "write name: value", place)
                found.append(Entry(pair[1], _unquoted(pair[2].replace("\n", " ")), place))
            start = end + 1
        return found

    def mapping(self, key: str) -> dict[str, str]:
        found = {name: re.sub("[\"']", "", text) for name, text, _ in self.entries(key)}
        return {name: text for name, text in found.items() if text != "None"}

    def unread(self) -> list[str]:
        """The settings that have a value and were never read."""
        return [key for key in self._found if key not in self._read and self.peek(key)]


def _settings(source: Source, text: str) -> Iterator[Entry]:
    if blank := _TEMPLATE.search(text):
        hint = "fill it in, and convert the settings that it gives"
        raise error("this file is a template", hint, Place(source, *blank.span()))
    position = 0
    while line := re.compile(r"\S(.*\S)?").search(text, position):
        position, place = line.end(), Place(source, *line.span())
        if line[0].startswith(("[", "---")):  # a section's title means nothing
            continue
        if not (found := _SETTING.match(text, *line.span())):
            raise error("this is not a setting", "write key = value", place)
        if found[2].startswith(("{", "[")):
            closing = next(_outside_brackets(text, found.start(2), len(text)), None)
            if not closing:
                raise error(f"this '{found[2][0]}' is never closed", "close it", place)
            position = max(position, closing.end())
        value = "True" if found[0] == found[1] else _unquoted(text[found.start(2) : position])
        key = found[1].lower().replace("_", "-").removeprefix("--")
        yield Entry(key, value, Place(source, line.start(), position))


def _outside_brackets(text: str, start: int, end: int) -> Iterator[re.Match[str]]:
    """The commas, line ends and closing brackets that leave no bracket open."""
    depth = 0
    for mark in _MARK.finditer(text, start, end):
        depth += (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}"))
        if not depth and len(mark[0]) == 1:
            yield mark


def _unquoted(text: str) -> str:
    found = re.fullmatch(r"""'([^']*)'|"([^"]*)\"""", text := text.strip())
    return found[0][1:-1] if found else text
