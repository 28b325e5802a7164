"""Detection by a threshold on the signal-to-noise ratio, as injections that gwdsl makes itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import pi

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import fault, listing
from gwdsl.graph.interpreter import Interpreter
from gwdsl.graph.nodes import variable
from gwdsl.graph.sweep import on_samples
from gwdsl.likelihoods.population.completion import Completion
from gwdsl.likelihoods.population.coordinates import DEPTHS, event, events, expand, reach
from gwdsl.likelihoods.population.density import Block, Line, Population
from gwdsl.likelihoods.population.drawing import draw
from gwdsl.likelihoods.population.proposal import propose
from gwdsl.likelihoods.population.samples import Batch, Factor, Injections, Samples
from gwdsl.physics import waveforms
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.detectors import Array
from gwdsl.physics.waveforms import Approximant, Grid, Waveform

SPACING = 1 / 8  # Hz, of the grid on which the noise is summed
_FREQUENCIES = 64  # at which a waveform is computed; its power is interpolated between them
_SKY_POSITIONS = 256  # for each waveform
_NEGLIGIBLE = 1e-12  # a detection probability
_ROWS_AT_ONCE = 512
_TURNS, _SKY = ("theta_jn", "phase", "phi_jl", "phi_12"), ("dec", "psi")


@dataclass(frozen=True, eq=False)
class Threshold:
    """p_det = erfc((snr - ρ_opt) / √2) / 2, averaged over orientations (Thrane & Talbot).

    An angle that the population has keeps its value, except ra, through which the Earth turns.
    """

    array: Array
    approximant: Approximant
    grid: Grid
    psd: np.ndarray  # (detectors, frequencies), 1/Hz
    snr: float
    time: float  # s
    draws: int
    seed: int

    def refuse_lacking(self, completion: Completion) -> None:
        known = reach(completion.names)
        if lacking := [name for name in ("mass_1", "mass_2", DEPTHS[1]) if name not in known]:
            message = f"a signal-to-noise ratio needs {listing(lacking)}"
            raise fault(message, "give the population two masses and a redshift")
        if joint := [f.names for f in completion.physical if f.distribution is None]:
            message = f"gwdsl cannot draw {listing(joint[0])} from the events' prior"
            raise fault(message, "add them to the population")

    def injections(
        self, population: Population, completion: Completion, points: Values, cosmology: Cosmology
    ) -> Injections:
        """Draws from a proposal, each weighted by its detection probability."""
        rng, kept = np.random.default_rng(self.seed), completion.physical
        lines = [Line(factor.names, factor.distribution) for factor in kept if factor.distribution]

        def completed(values: Values) -> Values:
            count = len(next(iter(values.values())))
            own = {f"@{name}": values[f"@{name}"] for name in completion.own}
            names = (*completion.own, *(name for line in lines for name in line.names))
            return own | draw(Block(names, cosmology, tuple(lines)), own, count, rng)

        def chance(values: Values) -> np.ndarray:
            return self._chance(completed(values), cosmology, rng)

        names = [*completion.own, *completion.effective]
        proposal = propose(population, names, points, rng, chance, completion.effective)
        values, log_density = proposal.draw(self.draws, rng)
        values = completed(values)
        weights = self._chance(values, cosmology, rng)
        if not (found := weights > _NEGLIGIBLE).any():
            message = f"none of {self.draws} binaries from the population reaches the threshold"
            raise fault(message, "check snr, the noise and the population's distances")
        columns = {name[1:]: each[found] for name, each in values.items()}
        columns["proposal"] = log_density[found]
        origin, count = "the simulated injections", int(found.sum())
        samples = Samples(
            origin, origin, count, columns.__contains__, columns.__getitem__, str, weights[found]
        )
        prior = (Factor(completion.own, event("#proposal")), *kept)
        return Injections(Batch((samples,), prior, cosmology), self.draws, self.time)

    def _chance(self, values: Values, cosmology: Cosmology, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import erfc

        known = [name[1:] for name in values]
        angles = [name for name in (*_TURNS, *_SKY) if name in reach(known)]
        names = ["mass_1", "mass_2", DEPTHS[1], *self._further(reach(known)), *angles]
        nodes = [expand(event(name), events(known), cosmology) for name in names]
        binaries = dict(zip(names, on_samples(nodes, values, {}), strict=True))
        count, stated = len(binaries["mass_1"]), {name: binaries.pop(name) for name in angles}
        if "chi_eff" in binaries:
            binaries["chi_1"] = binaries["chi_2"] = binaries.pop("chi_eff")
        turning = ["phase", *(("phi_jl", "phi_12") if "a_1" in binaries else ())]
        binaries |= {name: rng.uniform(0, 2 * pi, count) for name in turning}
        binaries["theta_jn"] = np.arccos(rng.uniform(-1, 1, count))
        binaries = {name: stated.get(name, each) for name, each in binaries.items()}
        distances, chance = binaries.pop(DEPTHS[1]), np.zeros(count)
        # The proposal's histograms are independent, so they also hold some impossible binaries.
        masses = binaries["mass_1"], binaries["mass_2"]
        possible = np.flatnonzero((masses[1] > masses[0] / 1000) & (masses[1] <= masses[0]))
        for start in range(0, len(possible), _ROWS_AT_ONCE):
            rows = possible[start : start + _ROWS_AT_ONCE]
            powers = self._powers({name: each[rows] for name, each in binaries.items()})
            sky = {name: stated[name][rows] for name in _SKY if name in stated}
            squares = (self._responses(sky, rng) @ powers[..., None])[..., 0]
            snr = np.sqrt(np.maximum(squares, 0)) / distances[rows, None]
            chance[rows] = erfc((self.snr - snr) / np.sqrt(2)).mean(axis=1) / 2
        return chance

    def _further(self, known: set[str]) -> Sequence[str]:
        """The spins and tides that the events have, and that the approximant can take."""
        spins: Sequence[str] = ()
        precessing = ("tilt_1", "tilt_2", "a_1", "a_2")
        if self.approximant.precesses and known.issuperset(precessing):
            spins = precessing
        elif self.approximant.spins and known.issuperset(waveforms.ALIGNED):
            spins = waveforms.ALIGNED
        elif self.approximant.spins and "chi_eff" in known:
            spins = ["chi_eff"]
        elif self.approximant.spins:
            spins = [name for name in waveforms.ALIGNED if name in known]
        tidal = known.issuperset(waveforms.TIDAL) and "tidal" in self.approximant.name.lower()
        return [*spins, *waveforms.TIDAL * tidal]

    def _powers(self, binaries: Values) -> np.ndarray:
        """⟨h+, h+⟩, ⟨h×, h×⟩ and 2⟨h+, h×⟩ at 1 Mpc, of shape (binaries, 3 × detectors)."""
        bins = np.unique(np.geomspace(*self.grid.band, _FREQUENCIES).round().astype(int))
        grid = replace(self.grid, bins=bins, sparse=True)
        waveform = Waveform(self.approximant, tuple(binaries), 20.0, None, grid)
        plus, cross = waveform(*binaries.values())[:, :, 0].swapaxes(0, 1)
        products = np.stack([abs(plus) ** 2, abs(cross) ** 2, 2 * (plus * cross.conj()).real], 1)
        # What is interpolated is the power over an inspiral's f^(-7/3).
        hats = np.array([np.interp(self.grid.bins, bins, row) for row in np.eye(len(bins))])
        hats *= (self.grid.bins / bins[:, None]) ** (-7 / 3)
        return (products @ (hats @ (4 * SPACING / self.psd).T)).reshape(len(plus), -1)

    def _responses(self, sky: Values, rng: np.random.Generator) -> np.ndarray:
        """F+², F×² and F+ F×, of shape (binaries or 1, places, 3 × detectors).

        The places are spread over those angles that `sky` does not give for each binary.
        """
        from scipy.stats import qmc

        u = qmc.Sobol(3, rng=rng).random(_SKY_POSITIONS)
        angles = {"ra": 2 * pi * u[:, 0], "dec": np.arcsin(2 * u[:, 1] - 1), "psi": pi * u[:, 2]}
        angles |= {name: each[:, None] for name, each in sky.items()}
        columns = [each.ravel() for each in np.broadcast_arrays(*angles.values(), 0.0)]
        inputs = dict(zip((*angles, "time"), columns, strict=True))
        patterns = self.array.antenna(*map(variable, inputs))
        plus, cross = Interpreter(patterns)(inputs, len(columns[0]))
        return np.hstack([plus**2, cross**2, plus * cross]).reshape(-1, len(u), 3 * plus.shape[1])
