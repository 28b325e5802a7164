"""The LVK's calibration envelopes, in text or in a PESummary file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gwdsl.errors import Warn, error, ignore_warning
from gwdsl.io.hdf5 import is_hdf5
from gwdsl.io.posteriors.pesummary import read_curve
from gwdsl.io.tables.reader import read_table

_LAYOUT = "give Hz; then magnitude and phase in rad for the median, for -1 sigma and for +1 sigma"


def read_envelope(
    path: Path, detector: str | None = None, labels: Sequence[str] = (), warn: Warn = ignore_warning
) -> np.ndarray:
    """Shape (rows, 7): the envelope that was the input of the analysis."""
    if is_hdf5(path):
        # A metafile's calibration_envelope is its run's posterior, and not an input.
        groups = "priors/calibration_raw", "priors/calibration"
        return _as_given(read_curve(path, groups, "input calibration envelopes", detector, labels))
    text = read_table(path, warn)
    columns = text.positions()
    _require_shape(str(path), len(text.rows), len(columns))
    return np.column_stack([text.numbers(column) for column in columns])


def _as_given(table: np.ndarray) -> np.ndarray:
    """PESummary may have inverted priors/calibration, which leaves its bounds in reverse order."""
    if table.shape[1:] == (7,) and (table[:, 3] > table[:, 5]).all() and table[:, 1::2].all():
        table[:, 1::2], table[:, 2::2] = 1 / table[:, 1::2], -table[:, 2::2]
    return table


def _require_shape(name: str, rows: int, columns: int) -> None:
    if columns != 7 or rows < 2:
        found = f"{rows} rows of {columns} columns"
        raise error(f"{name} has {found}, and a calibration envelope has rows of seven", _LAYOUT)


def medians_and_errors(name: str, table: np.ndarray) -> np.ndarray:
    """Shape (rows, 5): Hz, the median magnitude and phase, and their standard deviations."""
    _require_shape(name, *table.shape)
    table = table[np.argsort(table[:, 0], kind="stable")]
    median, lower, upper = table[:, 1:3], table[:, 3:5], table[:, 5:7]
    errors = {
        "lists a frequency twice": np.r_[False, np.diff(table[:, 0]) == 0],
        "has a median outside its bounds": ~((lower <= median) & (median <= upper)).all(axis=1),
        "has a magnitude that is not positive": ~(median[:, 0] > 0),
    }
    for cause, rows in errors.items():
        if rows.any():
            raise error(f"{name} {cause}, at {table[rows][0, 0]:g} Hz", _LAYOUT)
    return np.column_stack([table[:, 0], median, (upper - lower) / 2])
