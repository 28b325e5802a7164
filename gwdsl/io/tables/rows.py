"""Tell a table's data from its other rows: titles, names, units and comments."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from gwdsl.errors import Warn, error, listing
from gwdsl.io.tables.cells import (
    Cells,
    Row,
    Rows,
    counts_up,
    is_missing,
    is_name,
    is_number,
    is_numeric,
)
from gwdsl.io.tables.unit_rows import is_units

PREVIEW = 20  # rows of data, which show what each column holds


class Layout(NamedTuple):
    preamble: list[Row]  # every line above the data that may name or describe the columns
    headers: list[Row]  # those of them that have a cell for each column
    first: int  # the first row of data


def layout(path: Path, cells: Cells, warn: Warn) -> Layout:
    rows, lines = cells.rows, cells.lines
    if not rows:
        raise error(f"{path} holds no rows", "give it a header line and at least one row")
    width = Counter(map(len, rows[:-50:-1])).most_common(1)[0][0]
    headers, first = _headers(path, cells, width, warn)
    while headers and rows[first:] and is_units(rows[first], rows[first + 1 : first + 1 + PREVIEW]):
        first += 1
    if first >= len(rows):
        raise error(f"{path} holds no rows below its header", "add at least one row")
    for line, row in zip(lines[first:], rows[first:], strict=True):
        if len(row) != width:
            hint = "give each row one cell for each column; start a comment with #"
            raise error(f"{path}, line {line}: expected {width} cells, found {len(row)}", hint)
        if headers and row == headers[0].cells:
            message = f"{path}, line {line}: this repeats the header"
            raise error(message, "remove it, if the rows on both sides of it are of one table")
    found = Layout([Row(*each) for each in zip(lines, rows[:first], strict=False)], headers, first)
    if lost := sorted(_skipped(cells, found)):
        numbers = [*map(str, lost[:5]), *["more"] * (len(lost) > 5)]
        where = f"line{'s' * (len(lost) > 1)} {listing(numbers)}"
        message = f"{path}, {where}: a row among the data is commented out or empty, and is skipped"
        warn(message, "restore it, or delete the line")
    return found


def _headers(path: Path, cells: Cells, width: int, warn: Warn) -> tuple[list[Row], int]:
    """The lines that may name the columns, and the first row below them."""
    rows, lines = cells.rows, cells.lines
    # A title, a header and its units may precede the first full row that contains a number.
    data = (i for i, row in enumerate(rows) if len(row) == width and any(map(is_number, row)))
    first = next(data, 1)
    sample = rows[first : first + PREVIEW]
    above = [Row(*each) for each in zip(lines, rows[:first], strict=False)]

    def commented_above(index: int) -> list[Row]:
        remarks = [each for each in cells.comments if each.line < lines[min(index, len(rows) - 1)]]
        return _commented_header(remarks, width, sample)

    if headers := [each for each in above if len(each.cells) == width and all(each.cells[1:])]:
        # Below a commented header, they are its units, or a row with no plain number.
        top = headers[0].cells
        named = any(is_name(cell) for i, cell in enumerate(top) if is_numeric(sample, i))
        unnamed = not named or is_units(top, sample) or _is_data(top, sample)
        return commented_above(0) * unnamed + headers, lines.index(headers[-1].line) + 1
    if above and len(above[-1].cells) == width - 1 and _has_row_names(cells, first):
        if width > 2 and not cells.first_quoted:
            message = f"{path}, line {above[-1].line}: {width - 1} names stand over {width} columns"
            warn(f"{message}, so the first is taken to label the rows", "name each column")
        return [Row(above[-1].line, ["", *above[-1].cells])], first
    commented = commented_above(0) or commented_above(first)
    if not commented and _names_columns(sample):
        return [Row(lines[first], rows[first])], first + 1
    while first and any(map(is_number, rows[first - 1][:1])):
        first -= 1
    titled = commented and commented[0].line > lines[first - 1]
    if first and len(rows[first - 1]) > 1 and width > 2 and not titled:
        message = f"{path}, line {lines[first - 1]}: this does not name the {width} columns"
        raise error(message, "give one name to each column; start a comment with #")
    return commented, first


def _has_row_names(cells: Cells, first: int) -> bool:
    """R's write.table gives the column of row names no name."""
    rows = cells.rows[first:]
    return bool(rows) and (cells.first_quoted or counts_up(rows) or not is_numeric(rows, 0))


def _commented_header(remarks: list[Row], width: int, sample: Rows) -> list[Row]:
    """The last comment above the table that is not data, and the one before if it is units."""
    found: list[Row] = []
    for line, cells in reversed(remarks):
        names = list(filter(None, cells))
        if len(names) == width - 1 > 0 and (not cells[0] or counts_up(sample)):
            names = ["#", *names]  # the comment's mark is the name of the rows' numbers
        if len(names) != width:
            break
        if not _is_data(names, sample):
            found.insert(0, Row(line, names))
            if not is_units(names, sample):
                break
    return found


def _names_columns(rows: Rows) -> bool:
    """Whether the first row is a header with a number, such as a year, among its names."""
    if len(rows) < 2:
        return False
    words = (i for i, cell in enumerate(rows[0]) if is_name(cell))
    if any(is_numeric(rows[1:], position) for position in words):
        return True
    # pandas numbers the columns that have no names, and writes no float as a whole number.
    skip = int(not rows[0][0])
    floats = all(re.search("[.e]", cell) for row in rows[1:] for cell in row[skip:])
    return len(rows[0]) > 1 and floats and is_column_numbers(rows[0])


def is_column_numbers(cells: Sequence[str]) -> bool:
    names = cells[1:] if not cells[0] else cells
    return list(names) == list(map(str, range(len(names))))


def _is_data(cells: Sequence[str], sample: Rows) -> bool:
    """Whether it has numbers or their stand-ins, and few names, where the sample has numbers."""
    under = [cell for position, cell in enumerate(cells) if is_numeric(sample, position)]
    few_names = 2 * sum(map(is_name, under)) < len(under)
    return few_names and any(is_number(cell) or is_missing(cell) for cell in under)


def _skipped(cells: Cells, found: Layout) -> Iterator[int]:
    """The lines that may once have been rows of data."""
    rows, lines = cells.rows[found.first :], cells.lines[found.first :]
    top, width = found.headers[0].line if found.headers else lines[0], len(rows[0])
    for line, remark in cells.comments:
        filled = remark if len(remark) == width else list(filter(None, remark))
        if width > 1:  # the reason may follow the row
            filled = [re.split(r"\s+(?=[^\d\s])", cell)[0] for cell in filled[:width]]
        if line > top and len(filled) == width and _is_data(filled, rows[:PREVIEW]):
            yield line
    if width == 1:
        # An empty line is an empty cell, unless the whole file is double-spaced.
        single_spaced = any(after == before + 1 for before, after in pairwise(lines))
        between = set(range(lines[0], lines[-1]) if single_spaced else ())
        yield from between - {*lines, *(each.line for each in cells.comments)} | {*cells.empty}
