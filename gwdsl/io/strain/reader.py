"""A file of strain, in a format that is detected from its first bytes."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from gwdsl.errors import error
from gwdsl.io import hdf5, npy
from gwdsl.io.strain import frames
from gwdsl.io.strain.hdf5 import read_hdf5_strain
from gwdsl.io.strain.time_series import RawStrain, from_array
from gwdsl.io.tables.reader import table_from
from gwdsl.text import decoded, read_unzipped, starts_with, tidy


def read_strain(path: Path, channel: str | None = None) -> RawStrain:
    if starts_with(path, frames.SIGNATURE):
        return frames.read_frames(path, channel)
    if hdf5.is_hdf5(path):
        return read_hdf5_strain(path, channel)
    return from_array(str(path), npy.read_npy(path)) if npy.is_npy(path) else _read_text(path)


def _read_text(path: Path) -> RawStrain:
    content = read_unzipped(path)
    top = " ".join(tidy(decoded(content[:2000], str(path))).split())  # GWOSC's header
    rate = re.search(r"has (\d+) samples per second", top)
    span = re.search(r"starting GPS (\d+) duration (\d+)", top)
    found = from_array(str(path), _numbers(path, content, counted=bool(rate and span)))
    if not (rate and span):
        return found
    if len(found.values) != (expected := int(rate[1]) * int(span[2])):
        message = f"{path} has {len(found.values):,} samples, and its header says {expected:,}"
        raise error(message, "it is cut short or was edited; copy or download it again")
    detector = re.search(r"strain for .*?\b([A-Z]\d) \(", top)
    name = detector[1] if detector else None
    return RawStrain(found.values, name, int(span[1]), int(rate[1]), public=True)


def _numbers(path: Path, content: bytes, counted: bool) -> np.ndarray:
    """A lost or added row shifts later samples, and only times or a stated count reveal it."""
    # NumPy reads plain columns many times faster, and in a tenth of the memory.
    if top := re.match(rb"((?:#.*\n)*)(?!0\s*\n)\s*[-+\dn]", content):
        with suppress(ValueError):
            array = np.loadtxt(io.BytesIO(content), ndmin=2, encoding="latin-1")
            if len(array) == content.rstrip().count(b"\n", top.end(1)) + 1:  # it skipped no line
                return array

    warnings: list[str] = []
    table = table_from(path, content, lambda message, _: warnings.append(message))
    array = np.column_stack([table.numbers(column, gaps=True) for column in table.positions()])
    if table.width == 1 and not counted:
        if table.rows[0] == ["0"] and not table.headers and array[1:].all() and len(array) % 2:
            message = f"{path}, line {table.lines[0]}: this 0 may be a sample, or pandas's header"
            raise error(message, "remove it, or write 0.0 if it is a sample")
        if warnings:
            raise error(warnings[0], "give each sample and nothing else, with nan for a gap")
    return array
