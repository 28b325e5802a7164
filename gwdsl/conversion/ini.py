"""bilby_pipe's settings: `key = value` or `key: value`, where a value may be a dictionary."""

import re
from collections.abc import Iterator

from gwdsl.conversion.literals import Unconvertible
from gwdsl.errors import Place, Source, fault

_SETTING = re.compile(r"[^\S\n]*([\w-]+)[^\S\n]*(?:[=:][^\S\n]*(\{|.*)|$)", re.MULTILINE)


class Settings:
    """It notes what has been asked for, so that the rest can be listed."""

    def __init__(self, source: Source) -> None:
        self.folder = source.folder
        self._found = {key: (value, place) for key, value, place in _settings(source)}
        self._asked: set[str] = set()

    def text(self, key: str, default: str = "") -> str:
        self._asked.add(key)
        value = self._found[key][0] if key in self._found else ""
        return default if value.lower() in ("", "none") else value

    def flag(self, key: str) -> bool:
        return self.text(key).lower() in ("true", "yes", "1")

    def place(self, key: str) -> Place | None:
        return self._found[key][1] if key in self._found else None

    def mapping(self, key: str) -> dict[str, str]:
        found = {}
        for item in _items(self.text(key).strip().removeprefix("{").removesuffix("}")):
            if not (pair := re.fullmatch(r"""["']?([\w-]+)["']?\s*[:=]\s*(.*)""", item, re.DOTALL)):
                raise Unconvertible(f"{key} holds {item!r}, which is not of the form name: value")
            found[pair[1]] = _unquoted(" ".join(pair[2].split("\n")))
        return {name: value for name, value in found.items() if value != "None"}

    def unasked(self) -> list[str]:
        """Those that are set to something."""
        return [
            key
            for key, (value, _) in self._found.items()
            if key not in self._asked and value.lower() not in ("", "none", "false", "{}", "[]")
        ]


def _settings(source: Source) -> Iterator[tuple[str, str, Place]]:
    # Comments become spaces, so that places stay where they are.
    text = re.sub(r"(?m)(^|(?<=\s))[#;].*", lambda found: " " * len(found[0]), source.text)
    position = 0
    while start := re.compile(r"\S").search(text, position):
        end = (text + "\n").index("\n", start.start())
        place = Place(source, start.start(), end)
        if start[0] != "[":  # a section's title means nothing
            if not (found := _SETTING.match(text, start.start())):
                raise fault("this is not a setting", "write key = value", place)
            value = "True" if found[2] is None else found[2]
            if value == "{":
                if (end := _closing(text, found.start(2))) < 0:
                    raise fault("this '{' is never closed", "add the '}'", place)
                value = text[found.start(2) : end]
            yield found[1].lower().replace("_", "-"), _unquoted(value), place
        position = end


def _outside_brackets(text: str, start: int = 0) -> Iterator[re.Match[str]]:
    """The commas and closing brackets that leave no bracket open."""
    depth = 0
    for mark in re.compile(r"""'[^'\n]*'|"[^"\n]*"|[][(){},]""").finditer(text, start):
        depth += (mark[0] in ("(", "[", "{")) - (mark[0] in (")", "]", "}"))
        if not depth and len(mark[0]) == 1:
            yield mark


def _closing(text: str, start: int) -> int:
    return next((mark.end() for mark in _outside_brackets(text, start)), -1)


def _items(text: str) -> list[str]:
    commas = [mark.start() for mark in _outside_brackets(text) if mark[0] == ","]
    pieces = (text[a + 1 : b] for a, b in zip([-1, *commas], [*commas, len(text)], strict=True))
    return [piece.strip() for piece in pieces if piece.strip()]


def _unquoted(text: str) -> str:
    found = re.fullmatch(r"""'([^']*)'|"([^"]*)\"""", text := text.strip())
    return found[0][1:-1] if found else text
