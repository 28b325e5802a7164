"""The merger rate density: its relation to a population, and its marginalization."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.distributions.base import Univariate
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import log
from gwdsl.graph.nodes import Node, as_node, variable
from gwdsl.likelihoods.population.model.coordinates import DISTANCES
from gwdsl.likelihoods.population.model.density import Population

Z_LOCAL = 1e-9  # the redshift that stands for the limit z → 0
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_TAIL = 1e-14


def log_volume(population: Population, z: float | Node) -> Node | None:
    """ln [dV_C/dz / (1+z) / p(z)] in Mpc³: the number of mergers over their rate at z, and time."""
    at = as_node(z)
    has_distance = any(name in population.names for name in DISTANCES)
    density = population.log_density_of("redshift", at) if has_distance else None
    if density is None:
        return None
    return log(population.cosmology.differential_volume(at) / (1 + z)) - density


@dataclass(frozen=True, eq=False)
class RateIntegral:
    """∫ π(R) (aR)^N exp(-aR) dR, where a is the expected number of detections at unit rate.

    Gauss-Legendre quadrature in ln R, on cells narrower than the Poisson peak, and finer still
    beside the prior's edges, where the integrand may be steep.
    """

    prior: Univariate
    count: int

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cell edges in ln R; and R and ln(R^N × prior × weight), both of shape (cells, nodes)."""
        p, x = variable("p"), variable("x")
        tails = np.r_[np.geomspace(_TAIL, 0.01, 25), np.linspace(0.02, 0.5, 25)]
        both = Interpreter([self.prior.quantile(p, 1 - p), self.prior.quantile(1 - p, p)])
        quantiles = np.concatenate(both({"p": tails}, len(tails)))
        split_points = np.hstack([value_of(each) for each in self.prior.split_points()])
        inside = (quantiles.min() < split_points) & (split_points < quantiles.max())
        quantiles = np.r_[quantiles, split_points[inside]]
        kinks = np.hstack([value_of(each) for each in self.prior.breakpoints()])
        kinks = np.log(kinks[(kinks > 0) & (kinks < np.inf)])
        nodes = np.r_[np.log(quantiles.clip(1e-30, 1e30)), kinks]
        step = 1 / np.sqrt(self.count + 4)
        beside = kinks[:, None] + step * np.outer([-1, 1], 0.6 ** np.arange(1, 28)).ravel()
        edges = np.r_[nodes, np.arange(nodes.min(), nodes.max(), step), beside[:40].ravel()]
        edges = np.unique(edges.clip(nodes.min(), nodes.max()))
        halves = np.diff(edges)[:, None] / 2
        logs = edges[:-1, None] + halves * (_PLACES + 1)
        rates = np.exp(logs)
        (density,) = Interpreter([self.prior.log_density(x)])({"x": rates.ravel()}, rates.size)
        heights = density.reshape(logs.shape) + (self.count + 1) * logs + np.log(halves * _WEIGHTS)
        return edges, rates, heights

    def _terms(self, log_expected: float) -> tuple[np.ndarray, float]:
        """The terms of the sum divided by the largest, and ln of the largest."""
        _, rates, heights = self.cells
        logs = heights - np.exp(log_expected) * rates
        terms = np.zeros(logs.shape)
        np.exp(logs - (top := logs.max()), out=terms, where=logs > top - 40)
        return terms, top + self.count * log_expected

    def log_integral(self, log_expected: np.ndarray) -> np.ndarray:
        sums = [np.log(terms.sum()) + top for terms, top in map(self._terms, log_expected)]
        return np.array(sums)

    def quantile(self, log_expected: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The quantiles of R given a. Each term is spread over its own part of its cell."""
        edges = self.cells[0]
        within = np.outer(np.diff(edges), _WEIGHTS.cumsum() / 2)
        ends = np.r_[edges[0], (edges[:-1, None] + within).flat]
        rates = np.empty(len(levels))
        for row, (terms, _) in enumerate(map(self._terms, log_expected)):
            cdf = np.r_[0, terms.cumsum()]
            rates[row] = np.exp(np.interp(levels[row] * cdf[-1], cdf, ends))
        return rates
