"""The segment that cases/gw150914_common.gw analyses, read without gwdsl."""

from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from scipy import signal

DETECTORS = "H1", "L1"
TRIGGER_TIME = 1126259462.4  # GPS s
SEGMENT_START = 1126259460  # GPS s
SEGMENT_LENGTH = 4  # s
ROLL_OFF = 1  # s, at each end
F_MIN, F_MAX = 20, 896  # Hz


class Segment(NamedTuple):
    frequencies: np.ndarray  # Hz, from zero to the Nyquist frequency
    strain: np.ndarray  # the Fourier transform after a Tukey window, in s
    psd: np.ndarray  # one-sided, in 1/Hz; not scaled by the window's power


def read_segment(data: Path, detector: str) -> Segment:
    (path,) = data.glob(f"data/strain/?-{detector}_*-1126259446-32.hdf5")
    with h5py.File(path, "r") as file:
        series = file["strain/Strain"]
        step = series.attrs["Xspacing"]
        offset = round((SEGMENT_START - series.attrs["Xstart"]) / step)
        samples = series[offset:][: round(SEGMENT_LENGTH / step)]
    window = signal.windows.tukey(samples.size, alpha=2 * ROLL_OFF / SEGMENT_LENGTH)
    frequencies = np.fft.rfftfreq(samples.size, step)
    table = np.loadtxt(data / "cases" / f"GW150914_{detector}_psd.txt")
    psd = np.interp(frequencies, table[:, 0], table[:, 1])
    return Segment(frequencies, step * np.fft.rfft(window * samples), psd)
