"""Tables in Arrow's feather format, such as cogwheel's samples."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.io.tables.columns import Columns, Readers, Run, in_plane_spins, pairs, renamed
from gwdsl.text import damaged, reading

SIGNATURE = b"ARROW1"

# Its times count from the trigger, its ln L is a ratio, and its phase has a convention of its own.
_NAMES = pairs(
    """m#:mass_# mchirp:chirp_mass mtot:total_mass m#_source:mass_#_source
    mchirp_source:chirp_mass_source mtot_source:total_mass_source q:mass_ratio s#z:chi_#
    chieff:chi_eff l#:lambda_# d_luminosity:luminosity_distance z:redshift"""
)


def read(path: Path) -> Columns:
    try:
        import pyarrow
    except ImportError:
        message = f"{path} is a feather file, and reading one needs pyarrow"
        raise error(message, "install it: pip install pyarrow") from None
    with reading(path) as file:
        try:
            table = pyarrow.ipc.open_file(file).read_all()
            table.validate(full=True)
            names = table.column_names
        except (pyarrow.ArrowException, OSError, ValueError):
            raise damaged(path) from None
    readers: Readers = {name: partial(_column, table, i) for i, name in enumerate(names)}
    if not {"m1", "d_luminosity"} <= readers.keys():
        return Columns(str(path), table.num_rows, readers)
    readers |= (in_plane := in_plane_spins(readers, "s#x_n", "s#y_n"))
    tilted = any(np.any(size()) for size in in_plane.values())
    # iota is the inclination of the orbit, which equals theta_jn only for aligned spins.
    standard = _NAMES | ({} if tilted else {"iota": "theta_jn"})
    return Columns(str(path), table.num_rows, renamed(readers, standard), run=Run("cogwheel"))


def _column(table: Any, position: int) -> np.ndarray:
    return table.column(position).to_numpy()
