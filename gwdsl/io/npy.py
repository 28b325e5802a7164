"""NumPy's .npy files of real numbers."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from gwdsl.errors import error
from gwdsl.io.strain.time_series import MAX_SAMPLES
from gwdsl.text import starts_with


def is_npy(path: Path) -> bool:
    return starts_with(path, b"\x93NUMPY")


def read_npy(path: Path) -> np.ndarray:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, TypeError, OverflowError, SyntaxError, TokenError):
        array = None
    if array is None or array.dtype.kind != "f" or array.size > MAX_SAMPLES:
        expected = f"an array of at most {MAX_SAMPLES:,} real numbers"
        raise error(f"{path} is cut short, or is not {expected}", "save it again with numpy.save")
    return np.array(array, float)
