"""LALSimulation's compact-binary waveforms, in bilby's conventions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from gwdsl.errors import RunError, fault, nearest
from gwdsl.physics.quiet import quiet_lal

COMMON = ("mass_1", "mass_2", "theta_jn", "phase")
ALIGNED = ("chi_1", "chi_2")
PRECESSING = ("phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
TIDAL = ("lambda_1", "lambda_2")


class WaveformError(RunError):
    """LAL could not make a waveform."""


@dataclass(frozen=True)
class Approximant:
    name: str
    number: int
    spins: bool
    precesses: bool


@cache
def _approximants() -> dict[str, int]:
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

    if name not in _approximants():
        mend = nearest(name, _approximants(), "name one such as IMRPhenomXAS or IMRPhenomXPHM")
        raise fault(f"LALSimulation has no approximant named {name!r}", mend)
    number = _approximants()[name]
    try:
        with quiet_lal():
            support = sim.SimInspiralGetSpinSupportFromApproximant(number)
    except RuntimeError:
        support = sim.SIM_INSPIRAL_CASEBYCASE_SPINSUPPORT
    spins = support != sim.SIM_INSPIRAL_SPINLESS
    return Approximant(name, number, spins, spins and support != sim.SIM_INSPIRAL_ALIGNEDSPIN)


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

    Called with one array of shape (rows,) for each of `names`, it returns (rows, frequencies, 2).
    """

    approximant: Approximant
    names: tuple[str, ...]
    reference_frequency: float
    minimum_frequency: float | None
    grid: Grid

    def __call__(self, *columns: np.ndarray) -> np.ndarray:
        import lal
        import lalsimulation as sim

        result = np.zeros((len(columns[0]), len(self.grid.bins), 2), complex)
        frequencies = None
        if self.grid.sparse:
            frequencies = lal.CreateREAL8Vector(len(self.grid.bins))
            frequencies.data = self.grid.frequencies
        with quiet_lal():
            for out, row in zip(result, np.array(columns).T.tolist(), strict=True):
                point = dict(zip(self.names, row, strict=True))
                try:
                    self._fill(lal, sim, point, frequencies, out)
                except RuntimeError as error:
                    at = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
                    raise WaveformError(
                        f"{self.approximant.name} fails at {at} ({error})"
                    ) from None
        return result

    def _fill(
        self, lal: Any, sim: Any, point: Mapping[str, float], frequencies: Any, out: np.ndarray
    ) -> None:
        masses = point["mass_1"] * lal.MSUN_SI, point["mass_2"] * lal.MSUN_SI
        phase, reference, distance = point["phase"], self.reference_frequency, 1e6 * lal.PC_SI
        inclination = point["theta_jn"]
        spins = [0.0, 0.0, point.get("chi_1", 0.0), 0.0, 0.0, point.get("chi_2", 0.0)]
        if "a_1" in point:
            inclination, *spins = sim.SimInspiralTransformPrecessingNewInitialConditions(
                inclination, *map(point.get, PRECESSING), *masses, reference, phase
            )
        options = None
        if "lambda_1" in point:
            options = lal.CreateDict()
            sim.SimInspiralWaveformParamsInsertTidalLambda1(options, point["lambda_1"])
            sim.SimInspiralWaveformParamsInsertTidalLambda2(options, point["lambda_2"])
        number = self.approximant.number

        if frequencies is not None:
            plus, cross = sim.SimInspiralChooseFDWaveformSequence(
                phase,
                *masses,
                *spins,
                reference,
                distance,
                inclination,
                options,
                number,
                frequencies,
            )
            out[:, 0], out[:, 1] = plus.data.data, cross.data.data
            return

        spacing, bins = self.grid.spacing, self.grid.bins
        # One bin beyond the band, since some approximants leave out the last.
        low, high = self.grid.band[0] * spacing, (self.grid.band[1] + 1) * spacing
        generate = sim.SimInspiralChooseFDWaveform
        if in_time := not sim.SimInspiralImplementedFDApproximants(number):
            # These are sampled at twice the highest frequency, which must pass the ringdown's.
            ringdown = 0.15 / ((point["mass_1"] + point["mass_2"]) * lal.MTSUN_SI)
            generate, high = (
                sim.SimInspiralFD,
                spacing * 2 ** np.ceil(np.log2(max(high, 2 * ringdown) / spacing)),
            )
        both = generate(
            *(*masses, *spins, distance, inclination, phase, 0.0, 0.0, 0.0),
            *(spacing, self.minimum_frequency or low, high, reference, options, number),
        )
        for column, series in enumerate(both):
            held = bins[: np.searchsorted(bins, series.data.length)]
            out[: len(held), column] = series.data.data[held]
        if in_time:
            out *= np.exp(-2j * np.pi * float(both[0].epoch) * self.grid.frequencies)[:, None]
