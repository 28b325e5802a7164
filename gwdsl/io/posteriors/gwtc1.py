"""The posteriors of GWTC-1 (LIGO-P1800370): a compound dataset for each waveform."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gwdsl.io.posteriors.labels import chosen
from gwdsl.io.tables.columns import Columns, Run, in_hdf5, pairs, renamed

_NAMES = pairs(
    """m#_detector_frame_Msun:mass_# spin#:a_# costilt#:cos_tilt_# lambda#:lambda_#
    luminosity_distance_Mpc:luminosity_distance costheta_jn:cos_theta_jn
    right_ascension:ra declination:dec"""
)


def labels(file: Any) -> list[str]:
    fields = {name: getattr(getattr(file.get(name), "dtype", None), "names", None) for name in file}
    return [name for name, each in fields.items() if "m1_detector_frame_Msun" in (each or ())]


def read(path: Path, file: Any, wanted: Sequence[str]) -> Columns:
    """By default, the release's own combination of its waveforms."""
    held = labels(file)
    overall = [name for name in held if name.lower() == "overall_posterior"]
    count, readers = in_hdf5(path, file[chosen(path, held, wanted or overall)])
    return Columns(str(path), count, renamed(readers, _NAMES), run=Run("GWTC-1"))
