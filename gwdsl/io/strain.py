"""A file of strain, in whichever format its first bytes show."""

import io
import re
from pathlib import Path
from tokenize import TokenError

import numpy as np

from gwdsl.errors import fault
from gwdsl.io import frames, hdf5
from gwdsl.io.series import MOST_SAMPLES, Recording, from_array
from gwdsl.io.strain_hdf5 import read_hdf5_strain
from gwdsl.io.tables import table_from
from gwdsl.text import decoded, read_unzipped, reading, tidy


def read_strain(path: Path, channel: str | None = None) -> Recording:
    with reading(path) as file:
        first = file.read(8)
    if first.startswith(frames.SIGNATURE):
        return frames.read_frames(path, channel)
    if first.startswith(hdf5.SIGNATURE):
        return read_hdf5_strain(path, channel)
    return _read_npy(path) if first.startswith(b"\x93NUMPY") else _read_text(path)


def _read_npy(path: Path) -> Recording:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, TypeError, OverflowError, SyntaxError, TokenError):
        array = None
    if array is None or array.dtype.kind != "f" or array.size > MOST_SAMPLES:
        message = (
            f"{path} is cut short, or is not an array of at most {MOST_SAMPLES:,} real numbers"
        )
        raise fault(message, "save the strain again with numpy.save")
    return from_array(str(path), np.array(array, float))


def _read_text(path: Path) -> Recording:
    content = read_unzipped(path)
    found = from_array(str(path), _numbers(path, content))
    top = " ".join(tidy(decoded(content[:2000], str(path))).split())  # GWOSC's lines of comment
    rate = re.search(r"has (\d+) samples per second", top)
    span = re.search(r"starting GPS (\d+) duration (\d+)", top)
    if not (rate and span):
        return found
    if len(found.values) != (expected := int(rate[1]) * int(span[2])):
        message = f"{path} has {len(found.values):,} samples, and its header says {expected:,}"
        raise fault(message, "it is cut short or was edited; copy or download it again")
    detector = re.search(r"strain for .*?\b([A-Z]\d) \(", top)
    return Recording(found.values, detector[1] if detector else None, int(span[1]), int(rate[1]))


def _numbers(path: Path, content: bytes) -> np.ndarray:
    """NumPy reads plain columns many times faster, and in a tenth of the memory."""
    if re.match(rb"(#.*\n)*\s*[-+\dn]", content):
        try:
            return np.loadtxt(io.BytesIO(content), ndmin=2, encoding="latin-1")
        except ValueError:
            pass
    table = table_from(path, content)
    return np.column_stack([table.numbers(column, gaps=True) for column in range(table.width)])
