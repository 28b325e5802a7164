"""The LVK's grids of sensitive volume in HDF5: datasets of one shape, among them m1 and q."""

from pathlib import Path

import numpy as np

from gwdsl.io.hdf5 import opened
from gwdsl.io.tables.columns import Columns, computed, in_hdf5, renamed


def read_grid(path: Path) -> Columns:
    with opened(path, "a grid of sensitive volumes") as file:
        count, (_, readers) = file["m1"].size, in_hdf5(path, file)
    flat = {name: computed(np.ravel, each) for name, each in readers.items()}
    return Columns(str(path), count, renamed(flat, {"m1": "mass_1_source", "q": "mass_ratio"}))
