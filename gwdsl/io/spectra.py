"""Noise spectra in text: a column of frequencies and a column of values."""

import re
from pathlib import Path

import numpy as np

from gwdsl.errors import fault
from gwdsl.io.tables import GROUPED, TextTable, read_table

_FREQUENCY = re.compile(r"(f|freq|frequency|frequencies)([\s_(\[].*)?", re.IGNORECASE)


def read_spectrum(path: Path) -> np.ndarray:
    """Shape (rows, 2): frequency in Hz, and the value there."""
    table = read_table(path)
    columns = list(range(table.width))
    if len(columns) > 2:
        columns = list(filter(table.has_numbers, columns))
    if len(columns) != 2:
        raise fault(
            f"{path} has {len(columns)} columns of numbers, and a noise spectrum has two",
            "keep the frequency in Hz, and the spectral density",
        )
    first, second = (
        any(_FREQUENCY.fullmatch(header[each]) for header in table.headers) for each in columns
    )
    frequency, value = columns[::-1] if second and not first else columns
    return np.column_stack([_frequencies(table, frequency), table.numbers(value, finite=False)])


def _frequencies(table: TextTable, position: int) -> np.ndarray:
    """1.000 between 990 and 1.010 is a thousand, though nothing else in the file shows it."""
    found = table.numbers(position)
    if _in_order(found):
        return found
    grouped = np.array([bool(GROUPED.fullmatch(str(row[position]))) for row in table.rows])
    if _in_order(np.where(grouped, 1000 * found, found)):
        row = int(grouped.argmax())
        raise fault(
            f"{table.path}, line {table.lines[row]}: the frequencies are out of order, "
            f"unless the point in {table.rows[row][position]} marks thousands",
            "use decimal points, and no grouping",
        )
    return found


def _in_order(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())
