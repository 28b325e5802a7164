"""Noise spectra in text: a column of frequencies and a column of values."""

from pathlib import Path

import numpy as np

from gwdsl.errors import fault
from gwdsl.io.tables import read_table


def read_spectrum(path: Path) -> np.ndarray:
    """Shape (rows, 2): frequency in Hz, and the value there."""
    table = read_table(path)
    if table.width != 2:
        raise fault(
            f"{path} has {table.width} columns, and a noise spectrum has two",
            "keep the frequency in Hz, and the spectral density",
        )
    return np.column_stack([table.numbers(0), table.numbers(1, finite=False)])
