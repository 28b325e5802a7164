"""NumPy's .npy files of real numbers."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from gwdsl.errors import error
from gwdsl.io.strain.time_series import MOST_SAMPLES
from gwdsl.text import reading

_SIGNATURE = b"\x93NUMPY"


def is_npy(path: Path) -> bool:
    with reading(path) as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def read_npy(path: Path) -> np.ndarray:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, TypeError, OverflowError, SyntaxError, TokenError):
        array = None
    if array is None or array.dtype.kind != "f" or array.size > MOST_SAMPLES:
        message = (
            f"{path} is cut short, or is not an array of at most {MOST_SAMPLES:,} real numbers"
        )
        raise error(message, "save it again with numpy.save")
    return np.array(array, float)
