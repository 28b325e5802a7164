"""Detection probability from a threshold on the network SNR, by simulated injections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import pi

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error, listing
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import variable
from gwdsl.graph.sample_sum import on_samples
from gwdsl.likelihoods.population.model.coordinates import DISTANCES, event, events, expand, reach
from gwdsl.likelihoods.population.model.density import Conditional, Factorized, Population
from gwdsl.likelihoods.population.model.draws import draw
from gwdsl.likelihoods.population.recycling.samples import Dataset, Factor, Injections, Samples
from gwdsl.likelihoods.population.recycling.unmodelled import Partition, with_parents
from gwdsl.likelihoods.population.selection.proposal import propose
from gwdsl.physics import waveforms
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.detectors import DetectorArray
from gwdsl.physics.waveforms import Approximant, Grid, Waveform

SPACING = 1 / 8  # Hz, of the grid on which the noise is summed
_FREQUENCIES = 64  # at which a waveform is computed; its power is interpolated between them
_SKY_POSITIONS = 256  # for each waveform
_NEGLIGIBLE = 1e-12  # a detection probability
_CHUNK_ROWS = 512
_SOURCE_ANGLES, _SKY = ("theta_jn", "phase", "phi_jl", "phi_12"), ("dec", "psi")
_SPINS = frozenset(
    name
    for i in (1, 2)
    for name in (f"a_{i}", f"tilt_{i}", f"cos_tilt_{i}", f"chi_{i}", f"chi_{i}_in_plane", "chi_eff")
)
_TIDES = frozenset({*waveforms.TIDAL, "lambda_tilde", "delta_lambda_tilde"})


def sparse(grid: Grid) -> Grid:
    """The frequencies at which a threshold's waveforms are made."""
    bins = np.unique(np.geomspace(*grid.band, _FREQUENCIES).round().astype(int))
    return replace(grid, bins=bins, sparse=True)


def modelled_angles(names: Sequence[str]) -> list[str]:
    """The angles that follow from `names`, over which a threshold therefore does not average."""
    known = reach(names)
    return [name for name in (*_SOURCE_ANGLES, *_SKY) if name in known]


@dataclass(frozen=True, eq=False)
class Threshold:
    """p_det = erfc((snr - ρ_opt) / √2) / 2 (Thrane & Talbot).

    An angle in the population or in a kept factor keeps its value, except ra, which the Earth's
    rotation averages. The rest are isotropic.
    """

    array: DetectorArray
    approximant: Approximant
    grid: Grid
    psd: np.ndarray  # (detectors, frequencies), 1/Hz
    snr: float
    time: float  # s
    draws: int
    seed: int

    def refuse_lacking(self, partition: Partition, related: Sequence[str]) -> None:
        known = reach(partition.names)
        if fixed := [name for name in related if name in _SPINS or modelled_angles([name])]:
            message = f"a threshold cannot follow the relation for {fixed[0]}"
            raise error(message, f"give it a line, as in {fixed[0]} ~ Normal(value, a_small_width)")
        if lacking := [name for name in ("mass_1", "mass_2", DISTANCES[1]) if name not in known]:
            message = f"a signal-to-noise ratio needs {listing(lacking)}"
            raise error(message, "give the population two masses and a redshift")
        drawn = [*partition.physical, *self._unsampled(partition)]
        if joint := [f.names for f in drawn if f.distribution is None]:
            message = f"gwdsl cannot draw {listing(joint[0])} from the events' prior or from others"
            raise error(message, "add them to the population, or give each a line of its own")

    def _unsampled(self, partition: Partition) -> list[Factor]:
        """The spins and tides that only `others` has, if they affect the waveform."""
        names, found = partition.names, []
        for kind in _SPINS, _TIDES:
            factors = [f for f in partition.unsampled if not kind.isdisjoint(f.names)]
            more = [name for factor in factors for name in factor.names]
            # Drawn on their own, they would contradict a summary of them such as chi_eff.
            if not more or any(name in reach({*names, *more} - {name}) for name in names):
                continue
            if self._spins_and_tides(reach([*names, *more])) != self._spins_and_tides(reach(names)):
                found += factors
        needed = with_parents(found, [*partition.kept, *partition.unsampled])
        return [factor for factor in needed if factor not in partition.physical]

    def injections(
        self, population: Population, partition: Partition, points: Values, cosmology: Cosmology
    ) -> Injections:
        """Draws from a proposal, each weighted by its detection probability."""
        rng, kept = np.random.default_rng(self.seed), partition.physical
        drawn = [*kept, *self._unsampled(partition)]
        lines = [Conditional(f.names, f.distribution) for f in drawn if f.distribution]

        def completed(values: Values) -> Values:
            count = len(next(iter(values.values())))
            own = {f"@{name}": values[f"@{name}"] for name in partition.own}
            names = (*partition.own, *(name for line in lines for name in line.names))
            return own | draw(Factorized(names, cosmology, tuple(lines)), own, count, rng)

        def importance(values: Values) -> np.ndarray:
            return self._p_det(completed(values), cosmology, rng)

        names = [*partition.own, *partition.effective]
        proposal = propose(population, names, points, rng, importance, partition.effective)
        values, log_density = proposal.draw(self.draws, rng)
        values = completed(values)
        weights = self._p_det(values, cosmology, rng)
        if not (found := weights > _NEGLIGIBLE).any():
            message = f"none of {self.draws} binaries from the population reaches the threshold"
            raise error(message, "check snr, the noise and the population's distances")
        columns = {name[1:]: each[found] for name, each in values.items()}
        columns["proposal"] = log_density[found]
        origin, count = "the simulated injections", int(found.sum())
        has, read = columns.__contains__, columns.__getitem__
        samples = Samples(origin, origin, count, has, read, str, weights[found])
        prior = (Factor(partition.own, event("#proposal")), *kept)
        return Injections(Dataset((samples,), prior, cosmology), self.draws, self.time)

    def _p_det(self, values: Values, cosmology: Cosmology, rng: np.random.Generator) -> np.ndarray:
        from scipy.special import erfc

        known = [name[1:] for name in values]
        angles = modelled_angles(known)
        names = ["mass_1", "mass_2", DISTANCES[1], *self._spins_and_tides(reach(known)), *angles]
        nodes = [expand(event(name), events(known), cosmology) for name in names]
        binaries = dict(zip(names, on_samples(nodes, values, {}), strict=True))
        count, stated = len(binaries["mass_1"]), {name: binaries.pop(name) for name in angles}
        if "chi_eff" in binaries:
            binaries["chi_1"] = binaries["chi_2"] = binaries.pop("chi_eff")
        if "lambda_tilde" in binaries:
            # Both bodies get the deformability that gives it.
            q = binaries["mass_2"] / binaries["mass_1"]
            weight = 16 / 13 * (1 + 12 * q + (q + 12) * q**4) / (1 + q) ** 5
            binaries["lambda_1"] = binaries["lambda_2"] = binaries.pop("lambda_tilde") / weight
        if binaries.keys() & waveforms.TIDAL:
            binaries |= {name: np.zeros(count) for name in waveforms.TIDAL if name not in binaries}
        azimuths = ["phase", *(("phi_jl", "phi_12") if "a_1" in binaries else ())]
        binaries |= {name: rng.uniform(0, 2 * pi, count) for name in azimuths}
        binaries["theta_jn"] = np.arccos(rng.uniform(-1, 1, count))
        binaries = {name: stated.get(name, each) for name, each in binaries.items()}
        distances, p_det = binaries.pop(DISTANCES[1]), np.zeros(count)
        # The proposal's histograms are independent, so they also hold some impossible binaries.
        masses = binaries["mass_1"], binaries["mass_2"]
        possible = np.flatnonzero((masses[1] > masses[0] / 1000) & (masses[1] <= masses[0]))
        for start in range(0, len(possible), _CHUNK_ROWS):
            rows = possible[start : start + _CHUNK_ROWS]
            powers = self._powers({name: each[rows] for name, each in binaries.items()})
            sky = {name: stated[name][rows] for name in _SKY if name in stated}
            squares = (self._antenna_patterns(sky, rng) @ powers[..., None])[..., 0]
            snr = np.sqrt(np.maximum(squares, 0)) / distances[rows, None]
            p_det[rows] = erfc((self.snr - snr) / np.sqrt(2)).mean(axis=1) / 2
        return p_det

    def _spins_and_tides(self, known: set[str]) -> Sequence[str]:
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
        tides = [name for name in waveforms.TIDAL if name in known]
        if "lambda_tilde" in known and len(tides) < 2:
            tides = ["lambda_tilde"]
        return [*spins, *(tides if tides and self._has_tides else ())]

    @cached_property
    def _has_tides(self) -> bool:
        return waveforms.has_tides(self.approximant, sparse(self.grid))

    def _powers(self, binaries: Values) -> np.ndarray:
        """⟨h+, h+⟩, ⟨h×, h×⟩ and 2⟨h+, h×⟩ at 1 Mpc, of shape (binaries, 3 × detectors)."""
        grid = sparse(self.grid)
        bins = grid.bins
        waveform = Waveform(self.approximant, tuple(binaries), 20.0, None, grid)
        plus, cross = waveform(*binaries.values())[:, :, 0].swapaxes(0, 1)
        products = np.stack([abs(plus) ** 2, abs(cross) ** 2, 2 * (plus * cross.conj()).real], 1)
        # The power is interpolated relative to an inspiral's f^(-7/3).
        hats = np.array([np.interp(self.grid.bins, bins, row) for row in np.eye(len(bins))])
        hats *= (self.grid.bins / bins[:, None]) ** (-7 / 3)
        return (products @ (hats @ (4 * SPACING / self.psd).T)).reshape(len(plus), -1)

    def _antenna_patterns(self, sky: Values, rng: np.random.Generator) -> np.ndarray:
        """Antenna patterns F+², F×² and F+ F×, of shape (binaries or 1, positions, 3 × detectors).

        The positions are spread over the angles that `sky` does not give for each binary.
        """
        from scipy.stats import qmc

        u = qmc.Sobol(3, rng=rng).random(_SKY_POSITIONS)
        angles = {"ra": 2 * pi * u[:, 0], "dec": np.arcsin(2 * u[:, 1] - 1), "psi": pi * u[:, 2]}
        angles |= {name: each[:, None] for name, each in sky.items()}
        columns = [each.ravel() for each in np.broadcast_arrays(*angles.values(), 0.0)]
        inputs = dict(zip((*angles, "time"), columns, strict=True))
        ra, dec, psi, time = map(variable, inputs)
        patterns = self.array.antenna_pattern(ra, dec, psi, time)
        plus, cross = Interpreter(patterns)(inputs, len(columns[0]))
        return np.hstack([plus**2, cross**2, plus * cross]).reshape(-1, len(u), 3 * plus.shape[1])
