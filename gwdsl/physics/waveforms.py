"""LALSimulation's compact-binary waveforms, in bilby's conventions."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from gwdsl.errors import RunError, error, nearest
from gwdsl.physics.constants import SOLAR_TIME
from gwdsl.physics.quiet import lal_messages, quiet_lal

COMMON = ("mass_1", "mass_2", "theta_jn", "phase")
ALIGNED = ("chi_1", "chi_2")
PRECESSING = ("phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
TIDAL = ("lambda_1", "lambda_2")
ECCENTRIC = ("eccentricity", "mean_anomaly")
INSERT = "SimInspiralWaveformParamsInsert"  # followed by the name of an option

Modes = tuple[tuple[int, int], ...]  # each is (l, m), in the co-precessing frame
_USUAL = (((2, 1),), ((2, 2), (3, 2)), ((3, 3),), ((4, 4),))
# The ways in which approximants may group their modes into the harmonics m = 1, 2, 3 and 4.
SPLITS: tuple[tuple[Modes, ...], ...] = (
    _USUAL,
    tuple((*modes, *((degree, -m) for degree, m in modes)) for modes in _USUAL),
    (*_USUAL[:2], ((3, 3), (4, 3)), _USUAL[3]),
)

# The masses of two neutron stars, a mixed pair and two black holes: few approximants cover all.
TRIAL_MASSES = ((1.6, 1.4), (7.0, 1.4), (30.0, 20.0))

# At this M f, with G = c = 1, even the fastest spinning remnant's ringdown is over.
_END_OF_RINGDOWN = 0.15
_TABULATED = re.compile("ROM|Sur|surrogate")  # approximants that may read files of data


class WaveformError(RunError):
    """A waveform could not be made."""


@dataclass(frozen=True)
class Approximant:
    name: str
    number: int  # LAL's
    spins: bool
    precesses: bool
    options: tuple[tuple[str, int | str], ...] = ()  # real-valued ones are a waveform's arguments
    modes: Modes = ()  # with the signs of m that it expects; all of its own if this is empty
    # If LALSimulation does not make it: (2, harmonics, frequencies), for a waveform and a point.
    external: Callable[[Waveform, Mapping[str, float]], np.ndarray] | None = None
    in_python: bool = False  # whether that is a user's function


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

    for masses in reversed(TRIAL_MASSES):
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


@dataclass(frozen=True)
class Waveform:
    """h+ and hx at 1 Mpc, in 1/Hz, for a merger at time zero.

    Called with one array of shape (rows,) for each of `names`, it returns
    (rows, 2, harmonics, frequencies). A harmonic is one group of `split`, if that is given.
    A name that is not a binary's parameter is that of a real-valued option.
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
            if "eccentricity" in self.names and not self.approximant.in_python:
                raise WaveformError("LAL makes no eccentric waveform at chosen frequencies")
            frequencies = lal.CreateREAL8Vector(len(self.sequence))
            frequencies.data = self.sequence
        with quiet_lal():
            for out, row in zip(result, np.array(columns).T.tolist(), strict=True):
                point = dict(zip(self.names, row, strict=True))
                if external := self.approximant.external:
                    out[...] = external(self, point)
                    continue
                try:
                    self._fill(out, point, frequencies, lal, sim)
                except RuntimeError as exc:
                    seconds = (point["mass_1"] + point["mass_2"]) * SOLAR_TIME
                    if _END_OF_RINGDOWN <= seconds * self.band[0] < np.inf:
                        out[...] = 0  # it is over before it reaches the band
                        continue
                    with lal_messages() as printed, suppress(RuntimeError):
                        self._fill(out, point, frequencies, lal, sim)
                    reported = re.search(r"XLAL Error - .*?\): *(.+)", printed.getvalue())
                    raise self.failure(point, reported[1].strip() if reported else exc) from None
        return result

    def failure(self, point: Mapping[str, float], reason: object) -> WaveformError:
        at = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
        return WaveformError(f"{self.approximant.name} fails at {at} ({reason})")

    @cached_property
    def real_options(self) -> list[str]:
        parameters = *COMMON, *ALIGNED, *PRECESSING, *TIDAL, *ECCENTRIC
        return [name for name in self.names if name not in parameters]

    @cached_property
    def sequence(self) -> np.ndarray:
        """Some approximants set their time by the last frequency, so it is the band's own."""
        return np.r_[self.grid.frequencies, self.band[1]]

    @cached_property
    def _groups(self) -> dict[int, Modes]:
        """The modes of each harmonic that has any."""
        if not self.split:
            return {0: self.approximant.modes}
        chosen = {(degree, abs(m)) for degree, m in self.approximant.modes}
        groups = (
            tuple(each for each in group if not chosen or (each[0], abs(each[1])) in chosen)
            for group in self.split
        )
        return {harmonic: group for harmonic, group in enumerate(groups) if group}

    @cached_property
    def _added(self) -> Modes:
        """Numerical precession cannot start from the m = 1 modes alone, which are a difference."""
        numerical = int(dict(self.approximant.options).get("PhenomXPrecVersion", 0)) >= 300
        return self._groups.get(1, ()) if numerical and 0 in self._groups else ()

    def _fill(
        self, out: np.ndarray, point: Mapping[str, float], frequencies: Any, lal: Any, sim: Any
    ) -> None:
        bodies, inclination = self.in_lal_terms(point, lal, sim)
        distance = 1e6 * lal.PC_SI
        added = self._added
        for harmonic, modes in self._groups.items():
            options = self._options(point, modes if harmonic else modes + added, lal, sim)
            if self.grid.sparse:
                leading = point["phase"], *bodies, self.reference_frequency, distance, inclination
                plus, cross = sim.SimInspiralChooseFDWaveformSequence(
                    *leading, options, self.approximant.number, frequencies
                )
                out[0, harmonic] = plus.data.data[:-1]
                out[1, harmonic] = cross.data.data[:-1]
            else:
                orbit = (point.get(name, 0.0) for name in ECCENTRIC)
                leading = *bodies, distance, inclination, point["phase"], 0.0, *orbit
                self._on_band(leading, options, lal, sim, out[:, harmonic])
        if added:
            out[:, 0] -= out[:, 1]

    @property
    def band(self) -> tuple[float, float]:
        """In Hz, with two bins more, since some approximants leave out as many at the end."""
        (first, last), spacing = self.grid.band, self.grid.spacing
        low = first * spacing
        # LAL divides by the spacing again, and may round up.
        return math.nextafter(low, 0) if low / spacing > first else low, (last + 2) * spacing

    def in_lal_terms(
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
        spacing, number, (low, high) = self.grid.spacing, self.approximant.number, self.band
        generate = sim.SimInspiralChooseFDWaveform
        if in_time := not sim.SimInspiralImplementedFDApproximants(number):
            generate, high = sim.SimInspiralFD, self.nyquist(sum(leading[:2]) / lal.MSUN_SI)
        if not math.log2(spacing).is_integer():
            # At such a spacing, LAL's multibanding of higher modes writes past the end of an array.
            options = options or lal.CreateDict()
            sim.SimInspiralWaveformParamsInsertPhenomXHMThresholdMband(options, 0)
            sim.SimInspiralWaveformParamsInsertPhenomXPHMThresholdMband(options, 0)
        band = spacing, self.minimum_frequency or low, high, self.reference_frequency
        both = generate(*leading, *band, options, number)
        out[...] = self.picked([each.data.data for each in both], in_time * float(both[0].epoch))

    def nyquist(self, total_mass: float) -> float:
        """For a time-domain approximant, whose sampling must resolve the ringdown."""
        highest = max(self.band[1], 0.3 / (total_mass * SOLAR_TIME))
        return self.grid.spacing * 2 ** np.ceil(np.log2(highest / self.grid.spacing))

    def picked(self, spectra: list[np.ndarray], epoch: float) -> np.ndarray:
        """The grid's bins of spectra that start at 0 Hz, and count time from `epoch`."""
        found = np.zeros((len(spectra), len(self.grid.bins)), complex)
        for row, spectrum in zip(found, spectra, strict=True):
            held = self.grid.bins[: np.searchsorted(self.grid.bins, len(spectrum))]
            row[: len(held)] = spectrum[held]
        return found * np.exp(-2j * np.pi * epoch * self.grid.frequencies) if epoch else found

    def _options(self, point: Mapping[str, float], modes: Modes, lal: Any, sim: Any) -> Any:
        """LAL may write to its dictionary, so each call has its own."""
        stated = [*self.approximant.options, *((name, point[name]) for name in self.real_options)]
        if "lambda_1" in point:
            stated += [("TidalLambda1", point["lambda_1"]), ("TidalLambda2", point["lambda_2"])]
        if modes:
            stated.append(("ModeArray", array := sim.SimInspiralCreateModeArray()))
            for mode in modes:
                sim.SimInspiralModeArrayActivateMode(array, *mode)
        options = lal.CreateDict() if stated else None
        for name, value in stated:
            getattr(sim, INSERT + name)(options, value)
        return options


def trial(approximant: Approximant, grid: Grid, **further: float) -> np.ndarray | None:
    """The waveform of the first typical binary that the approximant can generate on `grid`."""
    waveform = Waveform(approximant, (*COMMON, *further), 20.0, None, grid)
    for masses in TRIAL_MASSES:
        with suppress(WaveformError):
            return waveform(*np.array([[*masses, 1.0, 1.0, *further.values()]]).T)
    return None


def has_tides(approximant: Approximant, grid: Grid) -> bool:
    """LAL does not list these approximants, and the others either refuse tides or ignore them."""
    rigid, soft = (trial(approximant, grid, lambda_1=0, lambda_2=each) for each in (0, 500))
    return rigid is not None and soft is not None and not np.array_equal(rigid, soft)
