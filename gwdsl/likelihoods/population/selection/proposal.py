"""An importance-sampling proposal for integrals over a population, at any hyper-parameters.

Each variable has its own histogram, which is refitted to weighted samples as in Lepage's VEGAS
(1978). Part of each is uniform, so that no weight can be large.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.groups import by_group, keys_in
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleEvaluator, on_samples
from gwdsl.likelihoods.population.model import draws
from gwdsl.likelihoods.population.model.coordinates import event
from gwdsl.likelihoods.population.model.density import Population
from gwdsl.physics.names import STANDARD

_ROUGH_DRAWS = 2**14
_PILOT = 2**12
_POINTS = 48  # of the hyper-parameters, to which the histograms are fitted
_BINS = 32
_EVEN = 0.15
_TAIL = 1e-7


@dataclass(frozen=True, eq=False)
class Proposal:
    edges: dict[str, np.ndarray]
    masses: dict[str, np.ndarray]  # of each bin
    keys: dict[str, int]  # the events' tables, with their numbers of groups; any is as likely

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Values, np.ndarray]:
        """Columns "@name" from a scrambled Sobol sequence, and ln of their density."""
        from scipy.stats import qmc

        cube = qmc.Sobol(len(self.edges), rng=rng).random_base2((count - 1).bit_length())[:count]
        values, log_density = {}, np.zeros(count)
        for (name, edges), u in zip(self.edges.items(), cube.T + 2.0**-31, strict=True):
            cdf = np.r_[0, np.cumsum(self.masses[name])]
            values[name] = np.interp(u, cdf, edges)
            bins = np.searchsorted(cdf[1:-1], u, "right")
            log_density += np.log(self.masses[name] / np.diff(edges))[bins]
        keys = draws.random_keys(self.keys, count, rng)
        return values | keys, log_density

    def refitted(self, values: Values, weights: np.ndarray) -> Proposal:
        masses = {}
        for name, edges in self.edges.items():
            found = np.histogram(values[name], edges, weights=weights)[0]
            smoothed = np.convolve(np.pad(found, 1, "edge"), [1, 2, 1], "valid")
            masses[name] = 0.25 * self.masses[name] + 0.75 * smoothed / smoothed.sum()
        return Proposal(self.edges, masses, self.keys)


def propose(
    population: Population,
    names: Sequence[str],
    points: Values,
    rng: np.random.Generator,
    importance: Callable[[Values], np.ndarray] | None = None,
    left_out: Sequence[str] = (),
) -> Proposal:
    """In the coordinates `names`, for the hyper-parameters `points`, and weighted by `importance`.

    The result has no histogram for those of `names` that are `left_out`.
    """
    many, columns = draws.cycled(points, _ROUGH_DRAWS), []
    nodes = [population.expanded(event(name)) for name in names]
    for tail in (0, _TAIL):
        drawn = many | draws.draw_roughly(population, many, _ROUGH_DRAWS, rng, tail)
        columns.append([draws.evaluate(node, drawn, _ROUGH_DRAWS) for node in nodes])
    edges, masses = {}, {}
    for name, usual, extreme in zip(names, *columns, strict=True):
        edges[f"@{name}"], masses[f"@{name}"] = _histogram(name, usual, extreme)
    density = draws.unnormalized(population.log_density_over(names))
    proposal = Proposal(edges, masses, keys_in([density]))
    log_density = SampleEvaluator([by_group(density)], frozenset([*edges, *proposal.keys]))
    for _ in range(2):
        values, log_proposed = proposal.draw(_PILOT, rng)
        factor, weights = importance(values) if importance else 1.0, np.zeros(_PILOT)
        for row in range(min(draws.count_of(points), _POINTS)):
            logs = log_density(values, rows_of(points, slice(row, row + 1)))[0] - log_proposed
            if (finite := np.isfinite(logs)).any():
                own = np.exp(np.where(finite, logs - logs[finite].max(), -np.inf))
                weights += own * factor / (np.sum(own * factor) or 1)
        if weights.any():
            proposal = proposal.refitted(values, weights)
    kept = {f"@{name}": edges[f"@{name}"] for name in names if name not in left_out}
    return Proposal(kept, {name: proposal.masses[name] for name in kept}, proposal.keys)


def importance_of(probability: Node, points: Values) -> Callable[[Values], np.ndarray]:
    """`probability` at given samples, averaged over a few of the hyper-parameter `points`."""

    def importance(values: Values) -> np.ndarray:
        rows = range(min(8, draws.count_of(points)))
        values = dict.fromkeys(keys_in([probability]), 0 * next(iter(values.values()))) | values
        each = (on_samples([probability], values, rows_of(points, slice(r, r + 1))) for r in rows)
        return sum(np.nan_to_num(p_det).clip(0) for (p_det,) in each) + np.zeros(1)

    return importance


def _histogram(name: str, usual: np.ndarray, extreme: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    usual, extreme = (each[np.isfinite(each)] for each in (usual, np.r_[usual, extreme]))
    if len(usual) < _BINS or np.array_equal(extreme, extreme.round()):
        hint = "it must be continuous, and the population must seldom be empty"
        raise error(f"gwdsl cannot build a proposal for {name}", hint)
    low, high = extreme.min(), extreme.max()
    # A weight that is zero at a bound, such as a taper, hides the draws there.
    margin = 0.01 * (high - low)
    low, high = max(low - margin, 0.9 * low) if low > 0 else low - margin, high + margin
    if name in STANDARD:
        low, high = max(low, STANDARD[name].low), min(high, STANDARD[name].high)
    spacing = np.geomspace if 0 < 10 * low < high < 1e4 * low else np.linspace
    even, levels = spacing(low, high, _BINS + 1), np.linspace(0, 1, _BINS + 1)
    edges = np.unique(np.r_[even, np.quantile(usual, levels[1:-1])])
    counts = np.histogram(usual, edges)[0]
    flat = np.diff(np.interp(edges, even, levels))
    return edges, (1 - _EVEN) * counts / counts.sum() + _EVEN * flat
