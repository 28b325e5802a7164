"""Strain in the HDF5 files of the Gravitational Wave Open Science Center."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwdsl.errors import fault
from gwdsl.text import read_bytes


@dataclass(frozen=True, eq=False)
class TimeSeries:
    detector: str
    start: float  # GPS, s
    rate: float  # samples a second
    values: np.ndarray

    @property
    def end(self) -> float:
        return self.start + len(self.values) / self.rate


def read_gwosc(path: Path) -> TimeSeries:
    import h5py

    content = io.BytesIO(read_bytes(path))
    try:
        with h5py.File(content, "r") as file:
            strain = file["strain/Strain"]
            detector = file["meta/Detector"][()]
            series = TimeSeries(
                detector.decode() if isinstance(detector, bytes) else str(detector),
                float(strain.attrs["Xstart"]),
                1 / float(strain.attrs["Xspacing"]),
                np.asarray(strain, float),
            )
    except OSError:
        raise fault(
            f"{path} is not an HDF5 file, or is cut short", "download GWOSC's HDF5 file again"
        ) from None
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        series = None
    if series is None or series.values.ndim != 1 or not series.rate > 0:
        raise fault(
            f"{path} is not a GWOSC strain file",
            "it needs meta/Detector, and strain/Strain with the attributes Xstart and Xspacing",
        )
    return series


def gwosc_bytes(series: TimeSeries) -> bytes:
    """A file that `read_gwosc` reads back."""
    import h5py

    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        strain = file.create_dataset("strain/Strain", data=series.values, fletcher32=True)
        strain.attrs.update(Xstart=series.start, Xspacing=1 / series.rate, Npoints=len(strain))
        strain.attrs.update(Xunits="second", Yunits="")
        file["meta/Detector"] = series.detector
        file["meta/GPSstart"], file["meta/Duration"] = series.start, len(strain) / series.rate
    return content.getvalue()
