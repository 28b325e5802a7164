"""Design sensitivities: LALSimulation's, and the two of bilby's defaults that it lacks."""

import numpy as np

from gwdsl.physics.quiet import quiet_lal

_PREFIX = "SimNoisePSD"
_NOT_WHOLE_CURVES = ("FromFile", "Therm", "Quantum", "Seismic", "Shot", "Ptr")

# LIGO-T2000012 and LIGO-T1500293, as bilby 2.8 distributes them: the range in Hz, and the ASD in
# 1e-24/√Hz at frequencies even in ln f. The values keep the local mean of 1/PSD, so that narrow
# lines are smoothed away and a signal-to-noise ratio stays as it was.
_SMOOTHED = {
    "aLIGO_O4_high": (
        (10.22, 4995.0),
        """
        6365 4358 2783 2206 1549 1641 2616 505.1 390.7 256.5 162.6 102 62.36 44 30.34 22.33
        16.52 13.97 12.24 11.59 10.5 9.769 8.831 8.03 7.35 8.277 6.555 6.491 6.107 5.816 5.622
        5.342 5.366 5.093 5.885 4.695 4.765 4.529 4.487 4.367 4.258 4.172 4.093 4 3.901 3.83
        3.764 3.703 3.641 3.584 3.524 3.47 3.421 3.372 3.331 3.287 3.248 3.212 3.179 3.148 3.141
        3.096 3.102 3.082 3.001 3.226 3.081 3.018 3.052 3.059 3.053 3.069 3.11 3.15 3.211 3.325
        3.252 3.377 3.413 3.465 3.526 3.625 3.723 3.826 3.946 4.071 4.208 4.362 4.548 4.703
        4.941 5.079 5.307 5.537 5.786 6.043 6.322 6.614 6.927 7.264 7.613 7.99 8.393 8.808 9.268
        9.772 10.27 10.75 11.45 12.08 12.73 13.51 14.32 15.09 16.22 17.29 19.4 18.46 24.04 25.23
        """,
    ),
    "Aplus": (
        (5.0, 5000.0),
        """
        19950 10210 5350 2868 1574 889 523.8 332.7 231.8 198 165.2 491.7 346.6 84.47 67.49 49.79
        40.62 33.48 28.17 23.98 20.62 17.87 15.59 13.67 12.05 10.67 9.494 8.478 7.601 6.842
        6.184 5.612 5.115 4.682 4.304 3.975 3.687 3.436 3.216 3.024 2.855 2.706 2.575 2.46 2.358
        2.267 2.186 2.114 2.05 1.992 1.94 1.893 1.85 1.811 1.775 1.743 1.713 1.686 1.661 1.638
        1.618 1.6 1.584 1.571 1.559 1.55 1.543 1.538 1.537 1.537 1.541 1.548 1.557 1.571 1.588
        1.609 1.632 1.667 1.679 1.8 1.778 1.827 1.882 1.943 2.01 2.084 2.164 2.252 2.347 2.451
        2.561 2.689 2.812 2.952 3.101 3.26 3.431 3.614 3.809 4.017 4.238 4.474 4.725 4.993 5.276
        5.579 5.899 6.24 6.602 6.986 7.394 7.827 8.287 8.777 9.289 9.839 10.42 11.04 11.69 12.38
        """,
    ),
}


def design_curves() -> list[str]:
    import lalsimulation

    names = [name.removeprefix(_PREFIX) for name in dir(lalsimulation) if name.startswith(_PREFIX)]
    whole = [name for name in names if name and not any(x in name for x in _NOT_WHOLE_CURVES)]
    return [*whole, *_SMOOTHED]


def design_psd(name: str, frequencies: np.ndarray, spacing: float) -> np.ndarray:
    """The one-sided PSD in 1/Hz at `frequencies`, multiples of `spacing`; zero where undefined."""
    if name in _SMOOTHED:
        return _from_table(*_SMOOTHED[name], frequencies)
    # Below the start of its table, LAL may extrapolate a curve down towards no noise at all.
    # Real noise rises there, so a curve holds only from its highest point at low frequency.
    low = np.arange(4, 200) / 16
    start = low[np.nan_to_num(_from_lal(name, low, 1 / 16)).argmax()]
    return np.where(frequencies >= start, _from_lal(name, frequencies, spacing), 0)


def _from_table(ends: tuple[float, float], table: str, frequencies: np.ndarray) -> np.ndarray:
    logs = 2 * np.log(1e-24 * np.array(table.split(), float))
    knots = np.linspace(np.log(ends[0]), np.log(ends[1]), len(logs))
    return np.exp(np.interp(np.log(frequencies), knots, logs, -np.inf, -np.inf))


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
