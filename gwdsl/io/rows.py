"""Tell a table's data from its other rows: titles, names, units, summaries and comments."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gwdsl.errors import Warn, fault, listing
from gwdsl.io.cells import Cells, Row, number

_MISSING = frozenset(["na", "n/a", "#n/a", "null", "none", "missing", "?"])
_LIMIT = re.compile(r"[<>≤≥~≈≲≳]=?\s*[-+.\d]")
_SUMMARY = re.compile(
    r"(grand |sub-?|weighted |overall )?(totals?|sums?|means?|averages?|avg|median|std|sd|sem|rms"
    r"|st(d|andard)?[. _]*(dev(iation)?|err(or)?)|var(iance)?|min(imum)?|max(imum)?|count|summe"
    r"|gesamt|mittelwert|moyenne|somme|Σ)(\s+(of\b.*|values?))?\W*(\(.*\))?\W*",
    re.IGNORECASE,
)
_SYMBOL = re.compile(r"[yzafpnuµμmcdhkMGTPE]?(m|g|s|Hz|N|J|W|K|V|T|Pa|pc|yr|eV|Jy|rad|as|G|c|h|d)")
_UNIT_WORD = re.compile(
    r"(kilo|mega|giga|milli|micro|nano|centi)?(m_?(sun|sol(ar)?|odot|o|⊙|☉|earth|jup)|solar|mass(es)?"
    r"|[lr]_?(sun|odot|⊙|☉)|solmass|sec(ond)?|min(ute)?|h(ou)?r|day|year|hertz|hz|met(er|re)|gram"
    r"|parsec|[kmg]?pc|au|ly|deg(ree)?|rad(ian)?|arc(sec|min)|sr|mag|dex|erg|kelvin|volt|count|adu"
    r"|event|pixel|strain|gps|utc|mjd|jd|sqrt|rt|log|ln|per(cent)?|sq|dimensionless|unitless|unit"
    r"|double|float|real|int|str(ing)?|char|text)s?",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    preamble: list[Row]  # every line above the data that may name or describe the columns
    headers: list[Row]  # those of them that have a cell for each column
    first: int  # the first row of data


def layout(path: Path, cells: Cells) -> Layout:
    rows, lines = cells.rows, cells.lines
    if not rows:
        raise fault(f"{path} holds no rows", "give it a header line and at least one row")
    width = Counter(map(len, rows[:-50:-1])).most_common(1)[0][0]
    # Above the first full row with a number in it may stand a title, a header and its units.
    data = (index for index, row in enumerate(rows) if len(row) == width and _has_number(row))
    first = next(data, 1)
    sample = rows[first : first + 20]
    above = [Row(*each) for each in zip(lines, rows[:first], strict=False)]
    remarks = [each for each in cells.comments if each.line < lines[0]]
    if headers := [each for each in above if len(each.cells) == width and all(each.cells[1:])]:
        first = lines.index(headers[-1].line) + 1
        # A line of units may itself be all that is not commented.
        if is_units(headers[0].cells, sample):
            headers = [*_commented_header(remarks, width, sample), *headers]
    elif above and len(above[-1].cells) == width - 1 and _has_row_names(cells, first):
        headers = [Row(above[-1].line, ["", *above[-1].cells])]
    elif not (headers := _commented_header(remarks, width, sample)) and _names_columns(sample):
        headers, first = [Row(lines[first], rows[first])], first + 1
    else:
        while first and _has_number(rows[first - 1][:1]):
            first -= 1
        if first and len(rows[first - 1]) > 1 and width > 2:
            message = f"{path}, line {lines[first - 1]}: this does not name the {width} columns"
            raise fault(message, "give one name to each column; start a remark with #")
    while headers and width > 1 and rows[first:] and is_units(rows[first], rows[first + 1 :][:20]):
        first += 1
    if first >= len(rows):
        raise fault(f"{path} holds no rows below its header", "add at least one row")
    for line, row in zip(lines[first:], rows[first:], strict=True):
        if len(row) != width:
            raise fault(
                f"{path}, line {line}: expected {width} cells, found {len(row)}",
                "give each row one cell for each column; start a remark with #",
            )
    return Layout([Row(*each) for each in zip(lines, rows[:first], strict=False)], headers, first)


def _has_number(row: Sequence[str]) -> bool:
    return any(number(cell, True) is not None for cell in row)


def _numeric(rows: Sequence[Sequence[str]], position: int) -> bool:
    return _has_number([row[position] for row in rows if position < len(row)])


def _counts_up(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first column numbers the rows."""
    firsts = [row[0] for row in rows]
    return firsts in ([str(i + start) for i in range(len(rows))] for start in (0, 1))


def _has_row_names(cells: Cells, first: int) -> bool:
    """R's write.table gives their column no name."""
    rows = cells.rows[first:]
    return bool(rows) and (cells.first_quoted or _counts_up(rows) or not _numeric(rows, 0))


def _commented_header(remarks: list[Row], width: int, sample: list[list[str]]) -> list[Row]:
    """The last comment above the table, unless that is a row of data or of units."""
    for line, cells in reversed(remarks):
        names = list(filter(None, cells))
        if len(names) == width - 1 > 0 and (not cells[0] or _counts_up(sample)):
            names = ["#", *names]  # the comment's mark is the name of the rows' numbers
        if len(names) != width:
            break
        if not _is_data(names, sample) and (line == remarks[0].line or not is_units(names, sample)):
            return [Row(line, names)]
    last = [Row(line, list(filter(None, cells))) for line, cells in remarks[-1:]]
    return [each for each in last if len(each.cells) == width and not _is_data(each.cells, sample)]


def _names_columns(rows: list[list[str]]) -> bool:
    """Whether the first is a header with a number, such as a year, among its names."""
    words = (i for i, cell in enumerate(rows[0] if rows else ()) if _is_name(cell))
    return any(_numeric(rows[1:], position) for position in words)


def _is_name(cell: str) -> bool:
    return cell[:1].isalpha() and number(cell, True) is None and not is_missing(cell)


def _is_data(cells: Sequence[str], sample: Sequence[Sequence[str]]) -> bool:
    """Whether it has a number, and no name, where the sample has numbers."""
    under = [cell for position, cell in enumerate(cells) if _numeric(sample, position)]
    return any(number(cell, True) is not None or _LIMIT.match(cell) for cell in under) and (
        2 * sum(map(_is_name, under)) < len(under)
    )


def is_missing(cell: str) -> bool:
    """Whether it stands in for a number: as a mark that there is none, or as a limit."""
    return cell.lower() in _MISSING or bool(_LIMIT.match(cell))


def is_units(cells: Sequence[str], sample: Sequence[Sequence[str]]) -> bool:
    """Whether each cell is a unit, a rule of dashes, or empty. Text has no unit."""

    def recognized(position: int, cell: str) -> bool:
        if not cell.strip("-–—=:+_ ") or re.fullmatch(r"[(\[].*[)\]]", cell):
            return not re.fullmatch(r"[(\[][-+.,\d\s]+[)\]]", cell) or cell[1:-1] in ("1", "-")
        words = re.findall(r"[^\W\d²³¹]+[⊙☉]?", re.sub(r"\\(rm|mathrm)|[\\{}$]", "", cell))
        if not _numeric(sample, position):
            return bool(words) and all(map(_UNIT_WORD.fullmatch, words))
        known = all(_SYMBOL.fullmatch(each) or _UNIT_WORD.fullmatch(each) for each in words)
        measured = re.match(r"[-+]?[\d.]+(?![\d./^*])", cell)  # as in 3 s, and not 1/Hz or 10^3 s
        return cell in "%°" or (bool(words) and known and not measured and not is_missing(cell))

    return all(recognized(*each) for each in enumerate(cells))


def check_rows(path: Path, cells: Cells, found: Layout, warn: Warn) -> None:
    """Refuse a summary below the data, and tell of any row that may be gained or lost."""
    rows, lines = cells.rows[found.first :], cells.lines[found.first :]
    labels = {i: cell for i, row in enumerate(rows) for cell in row if _SUMMARY.fullmatch(cell)}
    if 0 < len(labels) < len(rows):  # if all are, they are the data
        footer = [*takewhile(labels.__contains__, reversed(range(len(rows))))][::-1]
        shown = footer or list(labels)[:5]
        names = listing([f"{labels[i]!r}" for i in shown])
        message = (
            f"{path}, line {lines[shown[0]]}: the row{'s' * (len(shown) > 1)} {names} "
            f"look{'s' * (len(shown) == 1)} like a total or a summary of the data"
        )
        hint = "remove such rows, or start them with #; if they are data, label them otherwise"
        if footer:
            raise fault(message, hint)
        warn(f"{message}, and will be read as data", hint)
    elif _ends_in_sums(rows):
        message = (
            f"{path}, line {lines[-1]}: this row is the sum of the others, and is read as data"
        )
        warn(message, "if it is a total, remove it")
    if lost := sorted(_skipped(cells, found)):
        numbers = [*map(str, lost[:5]), *["more"] * (len(lost) > 5)]
        where = f"line{'s' * (len(lost) > 1)} {listing(numbers)}"
        message = f"{path}, {where}: a row among the data is commented out or empty, and is skipped"
        warn(message, "restore it, or delete the line")


def _ends_in_sums(rows: list[list[str]]) -> bool:
    """Whether the last row has a label, and totals that could hardly agree by chance."""
    last = [number(cell, True) for cell in rows[-1]]
    columns = [position for position, value in enumerate(last) if value is not None]
    if len(rows) < 4 or not 0 < len(columns) < len(last):
        return False
    for position in columns:
        *values, total = np.array([number(row[position], True) for row in rows], float)
        if not (min(map(abs, values)) > 0 and abs(sum(values) - total) <= 1e-9 * abs(total)):
            return False
    return len(columns) > 1 or len(rows[-1][columns[0]]) > 1


def _skipped(cells: Cells, found: Layout) -> Iterator[int]:
    rows, lines = cells.rows[found.first :], cells.lines[found.first :]
    top, width = found.headers[0].line if found.headers else lines[0], len(rows[0])
    for line, remark in cells.comments:
        filled = remark if len(remark) == width else list(filter(None, remark))
        if line > top and len(filled) == width and _is_data(filled, rows[:20]):
            yield line
    # In a single column, an empty line is an empty cell, unless the whole file is double-spaced.
    if width == 1 and any(after == before + 1 for before, after in pairwise(lines)):
        comments = {each.line for each in cells.comments}
        yield from set(range(lines[0], lines[-1])) - set(lines) - comments
