"""A table whose cells are kept as text, one record to a row."""

import re
from pathlib import Path

from gwdsl.errors import Warn, error
from gwdsl.io.tables.cells import Row, is_number, read_cells
from gwdsl.io.tables.reader import GROUPED
from gwdsl.text import read_unzipped

_BRACKETED = re.compile(r"(.*?)\s*[\[(]([^\[(]*)[\])]")
_ACCOUNTANTS = re.compile(r"\([\d.,]*\d\)")


def read_records(path: Path, key: str, warn: Warn) -> tuple[list[str], int, list[Row]]:
    """The titles, their line, and the rows. The header is the first line that has a cell `key`.

    A unit, in brackets after a title or in a line below it, is joined to each plain number.
    """
    cells = read_cells(path, read_unzipped(path))
    lines = [Row(*each) for each in zip(cells.lines, cells.rows, strict=True)]
    candidates = sorted([*lines, *(x for x in cells.comments if len(x.cells) > 1)])
    named = (x for x in [*lines[:3], *candidates] if key in map(str.lower, x.cells))
    if not (header := next(named, None)):
        hint = f"name the columns in the first line, and call one of them {key}"
        raise error(f"{path} has no column {key}", hint)
    rows, titles = [each for each in lines if each.line > header.line], header.cells
    if rows and len(rows[0].cells) == len(titles) + 1 and cells.first_quoted:
        titles = ["", *titles]  # R gives its row names no title
    for line, row in rows:
        if len(row) != len(titles):
            hint = 'give each row one cell for each column; quote a list, as in "H1, L1"'
            raise error(
                f"{path}, line {line}: expected {len(titles)} cells, found {len(row)}", hint
            )
        if cell := next(filter(_ACCOUNTANTS.fullmatch, row), None):
            message = f"{path}, line {line}: {cell} may be a positive or a negative number"
            raise error(message, "remove the brackets, and write any minus sign")
    for line, remark in cells.comments:
        if line > header.line and len(remark) == len(titles) and any(map(is_number, remark)):
            message = f"{path}, line {line}: a row is commented out, and is skipped"
            warn(message, "restore it, or delete the line")
    pairs = [found.groups() if (found := _BRACKETED.fullmatch(x)) else (x, "") for x in titles]
    titles, units = [title for title, _ in pairs], [unit for _, unit in pairs]
    own = [title.lower() for title in titles].index(key)
    if rows and _are_units(rows[0].cells, own):
        units = [cell.strip("[()]-") for cell in rows.pop(0).cells]
    # pandas and R number the rows in a first column with no title.
    columns = [i for i, title in enumerate(titles) if title or i]
    decimal = _has_decimal_commas(path, rows)

    def value(cell: str, column: int) -> str:
        plain = column != own and is_number(cell)
        number = cell.replace("−", "-").replace("," if decimal else ".", ".")
        return f"{number} {units[column]}".strip() if plain else cell

    records = [Row(line, [value(row[i], i) for i in columns]) for line, row in rows]
    return [titles[i] for i in columns], header.line, records


def _are_units(cells: list[str], key: int) -> bool:
    bracketed = all(re.fullmatch(r"([\[(][^\"']*[\])])?", cell) for cell in cells)
    return bracketed or (cells[key] in ("", "-") and not any(map(is_number, cells)))


def _has_decimal_commas(path: Path, rows: list[Row]) -> bool:
    commas = [(line, cell) for line, row in rows for cell in row if "," in cell and is_number(cell)]
    mark = "," if all(GROUPED.fullmatch(cell) for _, cell in commas) else "."
    for line, cell in ((line, cell) for line, row in rows for cell in row if commas):
        if mark in cell and GROUPED.fullmatch(cell):
            message = f"{path}, line {line}: the '{mark}' of {cell} may mark thousands or decimals"
            raise error(message, "use decimal points, and no grouping")
    return bool(commas)
