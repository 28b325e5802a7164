"""Strain in HDF5, as the Gravitational Wave Open Science Center and gwpy write it."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.io.hdf5 import as_text, opened
from gwdsl.io.strain.channels import chosen_channel, detector_of
from gwdsl.io.strain.time_series import MAX_SAMPLES, RawStrain, TimeSeries, Veto, vetoes_in

_MASKS = {
    "quality/simple": ("DQmask", "DQShortnames"),
    "quality/injections": ("Injmask", "InjShortnames"),
}


def read_hdf5_strain(path: Path, channel: str | None) -> RawStrain:
    with opened(path, "a file of strain") as file:
        if "strain/Strain" in file:
            strain, detector = file["strain/Strain"], as_text(file["meta/Detector"][()])
            start, step = float(strain.attrs["Xstart"]), float(strain.attrs["Xspacing"])
            vetoes, public = tuple(_vetoes(file, start)), "quality" in file
            return RawStrain(_values(path, strain), detector, start, 1 / step, vetoes, public)
        if not (series := [name for name in file if {"x0", "dx"} <= {*file[name].attrs}]):
            hint = "it needs GWOSC's strain/Strain, or a time series that gwpy wrote"
            raise error(f"{path} holds no strain", hint)
        strain = file[name := chosen_channel(path, series, channel)]
        if (unit := as_text(strain.attrs.get("xunit", "s"))) != "s":
            raise error(f"{name} in {path} is a series in {unit}", "name a time series, in s")
        start, step = float(strain.attrs["x0"]), float(strain.attrs["dx"])
        values = _values(path, strain)
        return RawStrain(values, detector_of(name), start, 1 / step, public="OSC" in name)


def _values(path: Path, strain: Any) -> np.ndarray:
    if strain.ndim != 1 or strain.dtype.kind != "f" or strain.size > MAX_SAMPLES:
        message = f"{path} holds {strain.dtype} of the shape {strain.shape}"
        raise error(message, f"give one row of at most {MAX_SAMPLES:,} real numbers")
    return np.asarray(strain, float)


def _vetoes(file: Any, start: float) -> Iterator[Veto]:
    for group, (bits, names) in _MASKS.items():
        if (mask := file.get(f"{group}/{bits}")) is not None:
            flags = [as_text(each) for each in file[group][names]]
            times = float(mask.attrs.get("Xstart", start)), float(mask.attrs.get("Xspacing", 1))
            yield from vetoes_in(mask[()], flags, *times)


def gwosc_bytes(series: TimeSeries) -> bytes:
    """A file in GWOSC's layout."""
    import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        strain = file.create_dataset("strain/Strain", data=series.values, fletcher32=True)
        strain.attrs.update(Xstart=series.start, Xspacing=1 / series.rate, Npoints=len(strain))
        strain.attrs.update(Xunits="second", Yunits="")
        file["meta/Detector"] = series.detector
        file["meta/GPSstart"], file["meta/Duration"] = series.start, len(strain) / series.rate
    return content.getvalue()
