"""Tables in text: CSV and its relatives, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwdsl.errors import ModelError, fault, nearest
from gwdsl.text import read_text

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class TextTable:
    """Cells as they were written. A column becomes numbers only when it is asked for."""

    path: Path
    header: tuple[str, ...]  # empty if the file has none
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]  # of each row, in the file
    decimal_comma: bool

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, name: str) -> int | None:
        """The position of a column. Letter case and punctuation count only to break a tie."""
        for spelling in (str, _plain):
            found = [i for i, title in enumerate(self.header) if spelling(title) == spelling(name)]
            if len(found) > 1:
                raise fault(
                    f"{self.path} has {len(found)} columns named {name}", "rename all but one"
                )
            if found:
                return found[0]
        return None

    def column(self, name: str) -> np.ndarray:
        position = self.find(name)
        if position is None:
            if not self.header:
                raise fault(f"{self.path} has no header", "name its columns in the first line")
            raise fault(
                f"{self.path} has no column {name}", nearest(name, map(_plain, self.header))
            )
        return self.numbers(position)

    def numbers(self, position: int, finite: bool = True) -> np.ndarray:
        values = np.empty(len(self.rows))
        for index, row in enumerate(self.rows):
            cell = row[position]
            value = _number(cell, self.decimal_comma)
            if value is None or np.isnan(value) or (finite and np.isinf(value)):
                found = f"holds {cell!r}, which is no finite number" if cell else "is empty"
                raise self._fault(index, position, found, "write a plain number, or remove the row")
            if self.decimal_comma and "." in cell and _GROUPED.fullmatch(cell):
                found = f"holds {cell}, while other numbers have a decimal comma"
                raise self._fault(index, position, found, "use one decimal mark, and no grouping")
            values[index] = value
        marked = [i for i, row in enumerate(self.rows) if re.search("[.,]", row[position])]
        if self.decimal_comma and marked and self._may_be_thousands():
            found = f"holds {self.rows[marked[0]][position]}, whose comma may mark thousands"
            raise self._fault(marked[0], position, found, "write a decimal point, and no grouping")
        return values

    def _may_be_thousands(self) -> bool:
        cells = (cell for row in self.rows for cell in row if "," in cell)
        return all(_GROUPED.fullmatch(cell) for cell in cells if _number(cell, True) is not None)

    def _fault(self, index: int, position: int, found: str, mend: str) -> ModelError:
        column = self.header[position] if self.header else position + 1
        return fault(f"{self.path}, line {self.lines[index]}: column {column} {found}", mend)


def read_table(path: Path) -> TextTable:
    lines, comments = [], []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.lstrip(' \t"').startswith(("#", "%")) and not line.lstrip().startswith(
            ("#N/A", "#DIV", "#VALUE", "#REF", "#NUM", "#NAME")
        ):
            comments += [] if lines else [line.lstrip(' \t"#%')]
        elif line.strip(' \t,;|"\xa0') and not re.fullmatch("sep=.", line.strip(" ")):
            lines.append((number, line))
    if not lines:
        raise fault(f"{path} holds no rows", "give it a header line and at least one row")
    delimiter = _delimiter([line for _, line in lines])
    rows = _without_empty_columns([_cells(line, delimiter, path) for _, line in lines])
    width = Counter(map(len, rows[-50:][::-1])).most_common(1)[0][0]
    decimal_comma = any(
        "," in cell and _number(cell, True) is not None for row in rows for cell in row
    )

    def is_data(row: list[str]) -> bool:
        return len(row) == width and any(_number(cell, decimal_comma) is not None for cell in row)

    # The header is the last full line above the first with a number in it; a title may be higher.
    first = next((index for index, row in enumerate(rows) if is_data(row)), min(1, len(rows)))
    above = [row for row in rows[:first] if len(row) == width and sum(map(bool, row)) >= width - 1]
    above = [row for row in above if width == 1 or all(row[1:])]
    if above:
        first = rows.index(above[-1]) + 1
    elif comments and not first:
        above = [row for row in [_cells(comments[-1], delimiter, path)] if len(row) == width]
    while not above and first and _starts_with_number(rows[first - 1], decimal_comma):
        first -= 1
    if first >= len(rows):
        raise fault(f"{path} holds no rows below its header", "add at least one row")
    for (number, _), row in zip(lines[first:], rows[first:], strict=True):
        if len(row) != width:
            raise fault(
                f"{path}, line {number}: expected {width} cells, found {len(row)}",
                "give each row one cell for each column; start a remark with #",
            )
    if not above and first:
        raise fault(
            f"{path}, line {lines[first - 1][0]}: this header does not name the {width} columns",
            "give it one name for each column; start a remark with #",
        )
    return TextTable(
        path,
        tuple(above[-1]) if above else (),
        tuple(map(tuple, rows[first:])),
        tuple(number for number, _ in lines[first:]),
        decimal_comma,
    )


def _starts_with_number(row: list[str], decimal_comma: bool) -> bool:
    return _number(row[0], decimal_comma) is not None


def _delimiter(lines: list[str]) -> str | None:
    """The mark that most of the last lines hold outside quotes, or None for white space."""
    sample = [re.sub('"[^"]*"', "q", line).strip(" ") for line in lines[-20:]]
    for mark in ";\t|,":
        if 2 * sum(mark in line.strip("\t") for line in sample) > len(sample):
            # "20,5 1,3e-46" has decimal commas; "20, 1.3e-46" has none.
            words = [word for line in sample[1:] for word in line.split()]
            spaced = len(words) > len(sample) and all(_number(w, True) is not None for w in words)
            if mark == "," and spaced and not any(word.endswith(",") for word in words):
                return None
            return mark
    return None


def _cells(line: str, delimiter: str | None, path: Path) -> list[str]:
    if delimiter is None:
        line, delimiter = " ".join(line.split(" #")[0].split()), " "
    try:
        (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise fault(f"{path} is not a table: {error}", "save it as CSV") from None
    return [cell.strip() for cell in cells]


def _without_empty_columns(rows: list[list[str]]) -> list[list[str]]:
    """Drop the columns that a spreadsheet pads a table with."""
    used = {position for row in rows for position, cell in enumerate(row) if cell}
    return [[cell for position, cell in enumerate(row) if position in used] for row in rows]


def _number(cell: str, decimal_comma: bool) -> float | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    cell = cell.lower().replace("d", "e")  # Fortran's exponent
    if decimal_comma:
        cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else None


def _plain(title: str) -> str:
    """'Mass 1' as a model would spell it: mass_1."""
    return re.sub(r"[\s\-.]+", "_", title.strip().lower())
