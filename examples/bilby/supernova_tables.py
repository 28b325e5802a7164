"""The tables beside bilby's supernova example, as functions for supernova_example.gw."""

from functools import cache
from pathlib import Path

import numpy as np


@cache
def _table(name):
    return np.loadtxt(Path(__file__).with_name(name))


def _rows(frequency):
    return np.rint(3 * frequency).astype(int)  # they are 1/3 Hz apart


def simulated_strain(frequency, polarization):
    table, column = _table("MuellerL15_example_inj.txt"), 2 * polarization.astype(int)
    return table[_rows(frequency), column] + 1j * table[_rows(frequency), column + 1]


def principal_component(frequency, number):
    place = _rows(frequency), number.astype(int)
    return _table("SupernovaRealPCs.txt")[place] + 1j * _table("SupernovaImagPCs.txt")[place]
