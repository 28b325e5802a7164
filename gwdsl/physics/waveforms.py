"""LALSimulation's compact-binary waveforms, in bilby's conventions."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gwdsl.errors import RunError, error, nearest
from gwdsl.physics.quiet import lal_messages, quiet_lal

COMMON = ("mass_1", "mass_2", "theta_jn", "phase")
ALIGNED = ("chi_1", "chi_2")
PRECESSING = ("phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
TIDAL = ("lambda_1", "lambda_2")

Modes = tuple[tuple[int, int], ...]  # each is (l, m), in the co-precessing frame
_USUAL = (((2, 1),), ((2, 2), (3, 2)), ((3, 3),), ((4, 4),))
# The ways in which approximants may group their modes into the harmonics m = 1, 2, 3 and 4.
SPLITS: tuple[tuple[Modes, ...], ...] = (
    _USUAL,
    tuple((*modes, *((degree, -m) for degree, m in modes)) for modes in _USUAL),
    (*_USUAL[:2], ((3, 3), (4, 3)), _USUAL[3]),
)

# The masses of two neutron stars, a mixed pair and two black holes: few approximants cover all.
_TRIAL_MASSES = ((1.6, 1.4), (7.0, 1.4), (30.0, 20.0))

# At this M f, with G = c = 1, even the fastest spinning remnant's ringdown is over.
_END_OF_RINGDOWN = 0.15
_TABULATED = re.compile("ROM|Sur|surrogate")  # approximants that may read files of data


class WaveformError(RunError):
    """LAL could not make a waveform."""


@dataclass(frozen=True)
class Approximant:
    name: str
    number: int
    spins: bool
    precesses: bool


@cache
def approximants() -> dict[str, int]:
    import lalsimulation as sim

    with quiet_lal():
        return {
            sim.GetStringFromApproximant(number): number
            for number in range(sim.NumApproximants)
            if sim.SimInspiralImplementedFDApproximants(number)
            or sim.SimInspiralImplementedTDApproximants(number)
        }


def approximant(name: str) -> Approximant:
    import lalsimulation as sim

    if name not in approximants():
        hint = nearest(name, approximants(), "name one such as IMRPhenomXAS or IMRPhenomXPHM")
        raise error(f"LALSimulation has no approximant named {name!r}", hint)
    number = approximants()[name]
    try:
        with quiet_lal():
            support = sim.SimInspiralGetSpinSupportFromApproximant(number)
    except RuntimeError:
        support = sim.SIM_INSPIRAL_CASEBYCASE_SPINSUPPORT
    spins = support != sim.SIM_INSPIRAL_SPINLESS
    if _TABULATED.search(name) and (lacking := _missing_data(number)):
        hint = "fetch it from lalsuite-waveform-data, and set LAL_DATA_PATH to its folder"
        raise error(f"{name} needs {lacking}, which is not in LAL_DATA_PATH", hint)
    return Approximant(name, number, spins, spins and support != sim.SIM_INSPIRAL_ALIGNEDSPIN)


@cache
def _missing_data(number: int) -> str:
    """LAL names the file only the first time that it looks for it."""
    import lal
    import lalsimulation as sim

    for masses in reversed(_TRIAL_MASSES):
        binary = *(lal.MSUN_SI * mass for mass in masses), *[0.0] * 6, 1e6 * lal.PC_SI, *[0.0] * 5
        low = 2000 / sum(masses)
        with lal_messages() as printed, suppress(RuntimeError):
            sim.SimInspiralFD(*binary, 1.0, low, 4096.0, low, None, number)
            return ""
        if "LAL_DATA_PATH" in (reported := printed.getvalue()):
            file = re.search(r"[\w.-]+\.(hdf5|h5|dat|bin)\b", reported)
            return f"the file {file[0]}" if file else "a file of data"
    return ""


@dataclass(frozen=True, eq=False)
class Grid:
    """Frequencies that are the multiples `bins` of `spacing`, within a band of bins."""

    spacing: float
    band: tuple[int, int]
    bins: np.ndarray
    sparse: bool = False  # whether to ask LAL for just these, rather than for the whole band

    @property
    def frequencies(self) -> np.ndarray:
        return self.bins * self.spacing


@dataclass(frozen=True, eq=False)
class Waveform:
    """h+ and hx at 1 Mpc, in 1/Hz, for a merger at time zero.

    Called with one array of shape (rows,) for each of `names`, it returns
    (rows, 2, harmonics, frequencies). A harmonic is one group of `split`, if that is given.
    """

    approximant: Approximant
    names: tuple[str, ...]
    reference_frequency: float
    minimum_frequency: float | None
    grid: Grid
    split: tuple[Modes, ...] = ()

    def __call__(self, *columns: np.ndarray) -> np.ndarray:
        import lal
        import lalsimulation as sim

        shape = 2, len(self.split) or 1, len(self.grid.bins)
        result, frequencies = np.zeros((len(columns[0]), *shape), complex), None
        if self.grid.sparse:
            # Some approximants set their time by the last frequency, so it is that of `_on_band`.
            frequencies = lal.CreateREAL8Vector(len(self.grid.bins) + 1)
            frequencies.data = np.r_[self.grid.frequencies, self._band[1]]
        with quiet_lal():
            for out, row in zip(result, np.array(columns).T.tolist(), strict=True):
                point = dict(zip(self.names, row, strict=True))
                try:
                    self._fill(out, point, frequencies, lal, sim)
                except RuntimeError as exc:
                    seconds = (point["mass_1"] + point["mass_2"]) * lal.MTSUN_SI
                    if _END_OF_RINGDOWN <= seconds * self._band[0] < np.inf:
                        out[...] = 0  # it is over before it reaches the band
                        continue
                    with lal_messages() as printed, suppress(RuntimeError):
                        self._fill(out, point, frequencies, lal, sim)
                    reported = re.search(r"XLAL Error - .*?\): *(.+)", printed.getvalue())
                    at = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
                    reason = reported[1].strip() if reported else exc
                    message = f"{self.approximant.name} fails at {at} ({reason})"
                    raise WaveformError(message) from None
        return result

    def _fill(
        self, out: np.ndarray, point: Mapping[str, float], frequencies: Any, lal: Any, sim: Any
    ) -> None:
        bodies, inclination = self._in_lal_terms(point, lal, sim)
        distance = 1e6 * lal.PC_SI
        for harmonic, modes in enumerate(self.split or ((),)):
            options = _options(point, modes, lal, sim)
            if self.grid.sparse:
                leading = point["phase"], *bodies, self.reference_frequency, distance, inclination
                plus, cross = sim.SimInspiralChooseFDWaveformSequence(
                    *leading, options, self.approximant.number, frequencies
                )
                out[0, harmonic] = plus.data.data[:-1]
                out[1, harmonic] = cross.data.data[:-1]
            else:
                leading = *bodies, distance, inclination, point["phase"]
                self._on_band(leading, options, lal, sim, out[:, harmonic])

    @property
    def _band(self) -> tuple[float, float]:
        """In Hz, with two bins more, since some approximants leave out as many at the end."""
        (first, last), spacing = self.grid.band, self.grid.spacing
        low = first * spacing
        # LAL divides by the spacing again, and may round up.
        return math.nextafter(low, 0) if low / spacing > first else low, (last + 2) * spacing

    def _in_lal_terms(
        self, point: Mapping[str, float], lal: Any, sim: Any
    ) -> tuple[list[float], float]:
        """The masses in kg followed by the spin vectors; and the inclination."""
        masses = [point["mass_1"] * lal.MSUN_SI, point["mass_2"] * lal.MSUN_SI]
        inclination = point["theta_jn"]
        spins = [0.0, 0.0, point.get("chi_1", 0.0), 0.0, 0.0, point.get("chi_2", 0.0)]
        if "a_1" in point:
            tilted = [(point[f"a_{body}"], point[f"tilt_{body}"]) for body in (1, 2)]
            # Rounding leaves aligned spins an in-plane part, whose direction would set the phase.
            if all(size == 0 or tilt in (0, math.pi) for size, tilt in tilted):
                spins[2::3] = [size * math.cos(tilt) for size, tilt in tilted]
                return masses + spins, inclination
            values, frequency = map(point.get, PRECESSING), self.reference_frequency
            inclination, *spins = sim.SimInspiralTransformPrecessingNewInitialConditions(
                inclination, *values, *masses, frequency, point["phase"]
            )
        return masses + spins, inclination

    def _on_band(
        self, leading: tuple[float, ...], options: Any, lal: Any, sim: Any, out: np.ndarray
    ) -> None:
        spacing, bins, number = self.grid.spacing, self.grid.bins, self.approximant.number
        low, high = self._band
        generate = sim.SimInspiralChooseFDWaveform
        if in_time := not sim.SimInspiralImplementedFDApproximants(number):
            # These are sampled at twice the highest frequency, which must pass the ringdown's.
            ringdown = 0.3 * lal.MSUN_SI / (sum(leading[:2]) * lal.MTSUN_SI)
            generate = sim.SimInspiralFD
            high = spacing * 2 ** np.ceil(np.log2(max(high, ringdown) / spacing))
        if not math.log2(spacing).is_integer():
            # At such a spacing, LAL's multibanding of higher modes writes past the end of an array.
            options = options or lal.CreateDict()
            sim.SimInspiralWaveformParamsInsertPhenomXHMThresholdMband(options, 0)
            sim.SimInspiralWaveformParamsInsertPhenomXPHMThresholdMband(options, 0)
        band = spacing, self.minimum_frequency or low, high, self.reference_frequency
        both = generate(*leading, 0.0, 0.0, 0.0, *band, options, number)
        for row, series in zip(out, both, strict=True):
            held = bins[: np.searchsorted(bins, series.data.length)]
            row[: len(held)] = series.data.data[held]
        if in_time:
            out *= np.exp(-2j * np.pi * float(both[0].epoch) * self.grid.frequencies)


def trial(approximant: Approximant, grid: Grid, **further: float) -> np.ndarray | None:
    """The waveform of the first typical binary that the approximant can generate on `grid`."""
    waveform = Waveform(approximant, (*COMMON, *further), 20.0, None, grid)
    for masses in _TRIAL_MASSES:
        with suppress(WaveformError):
            return waveform(*np.array([[*masses, 1.0, 1.0, *further.values()]]).T)
    return None


def has_tides(approximant: Approximant, grid: Grid) -> bool:
    """LAL does not list these approximants, and the others either refuse tides or ignore them."""
    rigid, soft = (trial(approximant, grid, lambda_1=0, lambda_2=each) for each in (0, 500))
    return rigid is not None and soft is not None and not np.array_equal(rigid, soft)


def _options(point: Mapping[str, float], modes: Modes, lal: Any, sim: Any) -> Any:
    """The tides, and which modes to make. LAL may write to these, so each call has its own."""
    options = lal.CreateDict() if modes or "lambda_1" in point else None
    if "lambda_1" in point:
        sim.SimInspiralWaveformParamsInsertTidalLambda1(options, point["lambda_1"])
        sim.SimInspiralWaveformParamsInsertTidalLambda2(options, point["lambda_2"])
    if modes:
        array = sim.SimInspiralCreateModeArray()
        for mode in modes:
            sim.SimInspiralModeArrayActivateMode(array, *mode)
        sim.SimInspiralWaveformParamsInsertModeArray(options, array)
    return options
