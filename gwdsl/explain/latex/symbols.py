"""Names and text in LaTeX. The output is always ASCII, and needs only TeX's own fonts."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from gwdsl.physics.names import STANDARD
from gwdsl.results.text import escaping

_LETTERS = {
    unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name.replace('mbda', 'mda')}"
    ): name
    for name in escaping.GREEK
}
_CONSTANTS = {
    "pi": r"\pi",
    "inf": r"\infty",
    "frequency": "f",
    "speed_of_light": "c",
    "newton_constant": "G",
}
_UNITS = {"Msun": r"M_\odot", "us": r"\mu\mathrm{s}"}
_UNBROKEN = 20  # characters


def typewriter(text: str) -> str:
    """Any text as it was typed, for mathematics or prose. A long one may break across lines."""
    letters = [_typed(letter) for letter in escaping.printable(text)]
    size = _UNBROKEN if text.isascii() else _UNBROKEN // 6  # some show as U+XXXX
    pieces = ["".join(letters[i : i + size]) for i in range(0, len(letters), size)]
    return r"\allowbreak".join(rf"\texttt{{{piece}}}" for piece in pieces)


def _typed(letter: str) -> str:
    """A typewriter font has each ASCII symbol at its own code, and lacks most of their commands."""
    if letter == " ":
        return r"\ "
    if not letter.isascii():
        return escaping.latex(letter)
    plain = letter.isalnum() or letter in ".,:;/*+-=()[]@"
    return letter if plain else rf"\symbol{{{ord(letter)}}}"


def upright(name: str) -> str:
    if not (re.fullmatch(r"[A-Za-z0-9_]+", name) and len(name) <= 24):
        return typewriter(name)
    return r"\mathrm{" + name.replace("_", r"\_") + "}"


def unit(powers: Iterable[tuple[str, object]]) -> str:
    return r"\,".join(
        _UNITS.get(name, upright(name)) + f"^{{{power}}}" * (str(power) != "1")
        for name, power in powers
    )


def symbol(name: str) -> str:
    """`sigma_tilt` is σ with a subscript, and `break_mass` stays a word."""
    found = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]{1,10})|(\d{1,4}))?", name)
    if not found or not (base := _letter(found[1])):
        return upright(name)
    if not (index := found[2] or found[3]):
        return base
    subscript = index if re.fullmatch("[0-9]+", index) else _letter(index) or upright(index)
    return f"{base}_{{{subscript}}}"


def _letter(word: str) -> str:
    word = _LETTERS.get(word, word)
    return f"\\{word}" if word in escaping.GREEK else word * (len(word) == 1 and word.isascii())


def assigned(names: Iterable[str], declared: Iterable[str]) -> dict[str, str]:
    """A symbol for each name, and no two alike. Built-in and standard names choose first."""
    hidden = set(declared)
    usual = {name: each.label for name, each in STANDARD.items()}
    usual |= {name: each for name, each in _CONSTANTS.items() if name not in hidden}
    names = list(names)
    return extended({name: usual[name] for name in names if name in usual}, names)


def extended(symbols: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """`symbols`, extended to `names`. A name whose symbol is taken is written as typed."""
    result = dict(symbols)
    taken = set(map(_look, result.values()))
    for name in names:
        if name not in result:
            result[name] = typewriter(name) if _look(symbol(name)) in taken else symbol(name)
            taken.add(_look(result[name]))
    return result


def _look(latex: str) -> str:
    return re.sub(r"\\rm|\\mathrm|[{} ]", "", latex)
