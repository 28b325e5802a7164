"""LALSimulation's design sensitivities."""

import numpy as np

from gwdsl.physics.quiet import quiet_lal

_PREFIX = "SimNoisePSD"
_NOT_WHOLE_CURVES = ("FromFile", "Therm", "Quantum", "Seismic", "Shot", "Ptr")


def design_curves() -> list[str]:
    import lalsimulation

    names = [name.removeprefix(_PREFIX) for name in dir(lalsimulation) if name.startswith(_PREFIX)]
    return [name for name in names if name and not any(x in name for x in _NOT_WHOLE_CURVES)]


def design_psd(name: str, frequencies: np.ndarray, spacing: float) -> np.ndarray:
    """The one-sided PSD in 1/Hz at `frequencies`, multiples of `spacing`; zero where undefined."""
    # Below the start of its table, LAL may extrapolate a curve down towards no noise at all.
    # Real noise rises there, so a curve holds only from its highest point at low frequency.
    low = np.arange(4, 200) / 16
    start = low[np.nan_to_num(_from_lal(name, low, 1 / 16)).argmax()]
    return np.where(frequencies >= start, _from_lal(name, frequencies, spacing), 0)


def _from_lal(name: str, frequencies: np.ndarray, spacing: float) -> np.ndarray:
    import lal
    import lalsimulation

    bins = np.rint(frequencies / spacing).astype(int)
    series = lal.CreateREAL8FrequencySeries("", 0, 0, spacing, lal.Unit(), int(bins[-1]) + 2)
    lowest = frequencies[0] - spacing / 2
    with quiet_lal():
        if formula := getattr(lalsimulation, f"{_PREFIX}{name}Ptr", None):
            lalsimulation.SimNoisePSD(series, lowest, formula)
        else:
            getattr(lalsimulation, _PREFIX + name)(series, lowest)
    return series.data.data[bins]
