"""Recognize the row of units or dashes that may stand below a table's header."""

import re
from collections.abc import Sequence

from gwdsl.io.tables.cells import Rows, is_missing, is_name, is_number, is_numeric

_SYMBOL = re.compile(r"[fpnuµμmckMGT]?(m|g|s|Hz|N|J|W|K|V|T|Pa|pc|yr|eV|Jy|rad|as|G)|[chdLÅ%°]|°C")
_WORD = re.compile(
    r"(kilo|mega|giga|milli|micro|nano|centi)?([mlr]_?(sun|sol(ar)?|odot|o|⊙|☉|earth|jup)|solar"
    r"|(sol)?mass(es)?|sec(ond)?|min(ute)?|h(ou)?r|day|year|hertz|hz|met(er|re)|gram|parsec|[kmg]?pc"
    r"|au|ly|deg(ree|_?c)?|rad(ian)?|arc(sec|min)|sr|mag|dex|erg|kelvin|volt|watt|count|ct|adu|db"
    r"|angstrom|event|pix(el)?|strain|gps|utc|mjd|jd|sqrt|rt|rthz|log|ln|per(cent)?|pp[mb]|sq|sigma"
    r"|beam|mole?|bar|ohm|ft|inch|lb|usd|eur|dimensionless|unitless|arb(itrary)?|unit)s?",
    re.IGNORECASE,
)
# As astropy, polars, R and RDB print them.
_TYPE = re.compile(
    r"(double|float|real|u?int|str(ing)?|bytes|char|text|bool|object)\d*|[fiu](32|64)"
)
_FACTOR = re.compile(r"^(10\^|1[eE])[-+]?\d+|^1(?=\s*/)")  # as in 10^3 s, and 1/Hz
_POWER = re.compile(r"(?<=[^\W\d]|[)⊙☉])(\^|\*\*)?\(?[-−]?\d[./]?\d?\)?|[⁻¹²³]+")


def is_units(cells: Sequence[str], sample: Rows) -> bool:
    """Whether a row has only dashes, or has units where the `sample` below it has numbers."""
    if all(map(_is_blank, cells)):
        return list(cells) not in (["-"], ["--"])  # alone, a dash is a missing number
    if all(re.fullmatch(r"\d*[NS]", cell) for cell in cells) and len(cells) > 1:
        return True  # RDB's row of types
    over_numbers = [cell for i, cell in enumerate(cells) if is_numeric(sample, i)]
    over_text = [cell for i, cell in enumerate(cells) if not is_numeric(sample, i)]
    if not all(_is_blank(cell) or _is_unit(cell) for cell in over_text):
        return False
    if not any(map(_is_unit, over_numbers)):
        return all(map(_is_blank, over_numbers)) and cells[0].lower() in ("unit", "units")
    # Beside a known unit, a word is a rarer one, and 1 marks a pure number.
    return all(
        _is_blank(cell) or _is_unit(cell) or is_name(cell) or cell.lower() in ("1", "none", "n/a")
        for cell in over_numbers
    )


def _is_blank(cell: str) -> bool:
    return not cell.strip("-–—=:+_ ") or cell in ("[]", "()", "[-]", "(-)")


def _is_unit(cell: str) -> bool:
    cell = re.sub(r"\\(rm|mathrm)|[\\{}$]", "", cell.replace("\\,", " ")).strip()
    if is_missing(cell):
        return False
    if bracketed := re.fullmatch(r"[^\d(\[]*[(\[](.+)[)\]]|<([a-z]+)>", cell):
        inside = bracketed[1] or bracketed[2]
        if cell[0] in "([<" and (is_name(inside) or inside == "1"):
            return True
        if _is_unit(inside):  # as in Mass (Msun)
            return True
    words = re.split(r"[\s*/.·()\[\]√]+", _POWER.sub(" ", _FACTOR.sub("", cell)))
    known = [_SYMBOL.fullmatch(word) or _WORD.fullmatch(word) for word in words if word]
    if _TYPE.fullmatch(cell) or cell.lower() == "a.u.":
        return True
    return bool(known) and all(known) and not is_number(cell)
