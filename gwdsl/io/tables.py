"""Tables in text: CSV and its relatives, as people and spreadsheets save them."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import ModelError, fault, nearest
from gwdsl.io.cells import number, read_cells
from gwdsl.text import read_unzipped

GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_TOTAL = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_MISSING = frozenset(["na", "n/a", "#n/a", "null", "none", "missing", "_", "?"])


@dataclass(frozen=True)
class TextTable:
    """Cells as they were written. A column becomes numbers only when it is asked for."""

    path: Path
    headers: list[list[str]]  # the full lines above the data: names, and perhaps a title or units
    rows: list[list[str]]
    lines: Sequence[int]  # of each row, in the file

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, name: str) -> int | None:
        """The position of a column. Letter case and punctuation count only to break a tie."""
        for spelling, header in product((_as_written, _plain), self.headers):
            found = [i for i, title in enumerate(header) if spelling(title) == spelling(name)]
            if len(found) > 1:
                message = f"{self.path} has {len(found)} columns named {name}"
                raise fault(message, "rename all but one")
            if found:
                return found[0]
        return None

    def require_header(self) -> None:
        if not self.headers:
            raise fault(f"{self.path} has no header", "name its columns in the first line")

    def column(self, name: str) -> np.ndarray:
        self.require_header()
        if (position := self.find(name)) is None:
            mend = nearest(name, {_plain(title) for header in self.headers for title in header})
            raise fault(f"{self.path} has no column {name}", mend)
        return self.numbers(position)

    def numbers(self, position: int, finite: bool = True, gaps: bool = False) -> np.ndarray:
        """Unless `finite`, a cell may say inf. With `gaps`, it may say nan."""
        cells = [row[position] for row in self.rows]
        self._refuse_doubtful_marks(position)
        values = _as_numbers(cells)
        bad = ~np.isfinite(values) if finite else np.isnan(values)
        if gaps:
            bad &= np.array([cell.lower().lstrip("+-") != "nan" for cell in cells])
        if bad.any():
            row = int(bad.argmax())
            found = f"holds {cells[row]!r}, which is no finite number" if cells[row] else "is empty"
            raise self._fault(row, position, found, "write a plain number, or remove the row")
        return values

    def has_numbers(self, position: int) -> bool:
        return any(number(str(row[position]), True) is not None for row in self.rows)

    @cached_property
    def _doubtful_mark(self) -> str | None:
        """1,234 may be a thousand or one, and so may 1.234 beside numbers with decimal commas."""
        commas = [c for row in self.rows for c in row if "," in c and number(c, True) is not None]
        if not commas:
            return None
        return "," if all(map(GROUPED.fullmatch, commas)) else "."

    def _refuse_doubtful_marks(self, position: int) -> None:
        if not (doubtful := self._doubtful_mark):
            return
        for index, row in enumerate(self.rows):
            if doubtful in row[position] and GROUPED.fullmatch(row[position]):
                found = f"holds {row[position]}, whose '{doubtful}' may mark thousands or decimals"
                raise self._fault(index, position, found, "use decimal points, and no grouping")

    def _fault(self, index: int, position: int, found: str, mend: str) -> ModelError:
        column = self.headers[0][position] if len(self.headers) == 1 else position + 1
        return fault(f"{self.path}, line {self.lines[index]}: column {column} {found}", mend)


def _as_numbers(cells: list[str]) -> np.ndarray:
    """NaN for a cell that is no number."""
    with suppress(ValueError):
        if "_" not in "".join(cells):
            return np.array([float(cell) for cell in cells])
    return np.array([number(cell, True) for cell in cells], float)


@dataclass(frozen=True)
class _NumberTable(TextTable):
    """One whose `rows` are already an array of finite numbers."""

    def numbers(self, position: int, finite: bool = True, gaps: bool = False) -> np.ndarray:
        return np.asarray(self.rows)[:, position].copy()


def _read_plainest(path: Path, content: bytes) -> TextTable | None:
    """A CSV file as programs write it, many times faster: a header, and then numbers alone."""
    header, _, body = content.partition(b"\n")
    names = header.rstrip(b"\r").decode("ascii", "replace").split(",")
    if not all(name.isidentifier() and number(name, False) is None for name in names):
        return None
    if not body.strip() or body.translate(None, b"0123456789.eE+-,\r\n") or len(names) < 2:
        return None
    try:
        rows: Any = np.loadtxt(io.BytesIO(body), delimiter=",", ndmin=2)
    except ValueError:
        return None
    if rows.shape != (body.rstrip().count(b"\n") + 1, len(names)) or not np.isfinite(rows).all():
        return None
    return _NumberTable(path, [names], rows, range(2, len(rows) + 2))


def read_table(path: Path) -> TextTable:
    return table_from(path, read_unzipped(path))


def table_from(path: Path, content: bytes) -> TextTable:
    """For a caller that has read the file already."""
    if plainest := _read_plainest(path, content):
        return plainest
    rows, lines, remark = read_cells(path, content)
    if not rows:
        raise fault(f"{path} holds no rows", "give it a header line and at least one row")
    width = Counter(map(len, rows[:-50:-1])).most_common(1)[0][0]

    def has_number(row: list[str]) -> bool:
        return any(number(cell, True) is not None for cell in row)

    # Above the first full row with a number in it may stand a title, a header and its units.
    data = (index for index, row in enumerate(rows) if len(row) == width and has_number(row))
    first = next(data, 1)
    headers = [i for i, row in enumerate(rows[:first]) if len(row) == width and all(row[1:])]
    if headers:
        below = rows[min(first, len(rows) - 1)]
        headers = [i for i in headers if not _is_missing_values(rows[i], below)] or headers
        above, first = [rows[i] for i in headers], headers[-1] + 1
    else:
        above = [remark] if len(remark) == width else []
        while first and has_number(rows[first - 1][:1]):
            first -= 1
        if first and len(rows[first - 1]) > 1 and width > 2:
            message = f"{path}, line {lines[first - 1]}: this does not name the {width} columns"
            raise fault(message, "give one name to each column; start a remark with #")
    if above and width > 1 and first < len(rows) and not "".join(rows[first]).strip("-"):
        first += 1  # a rule under the header, or a row of units that has none
    if first >= len(rows):
        raise fault(f"{path} holds no rows below its header", "add at least one row")
    for line, row in zip(lines[first:], rows[first:], strict=True):
        if len(row) != width:
            raise fault(
                f"{path}, line {line}: expected {width} cells, found {len(row)}",
                "give each row one cell for each column; start a remark with #",
            )
    if any(_TOTAL.fullmatch(cell) for cell in rows[-1]):
        mend = "remove it, or start it with #; if it is data, give it another label"
        raise fault(f"{path}, line {lines[-1]}: this row looks like a total", mend)
    return TextTable(path, above, rows[first:], lines[first:])


def _is_missing_values(row: list[str], below: list[str]) -> bool:
    """A row of units may have dashes too, but it has a word over some column of numbers."""
    marks = [_plain(cell) in _MISSING for cell in row]
    pairs = zip(row, marks, below, strict=False)
    words = (cell and not mark and number(under, True) is not None for cell, mark, under in pairs)
    dashes_only = all(cell.strip() == "-" for cell, mark in zip(row, marks, strict=True) if mark)
    return any(marks) and not (dashes_only and any(words))


def _as_written(title: str) -> str:
    return title


def _plain(title: str) -> str:
    """'Mass 1' as a model would spell it: mass_1. An apostrophe may mark a title as no formula."""
    return re.sub(r"[\s\-.]+", "_", re.sub(r"^'(?=[\s=+@-])", "", title).strip().lower())
