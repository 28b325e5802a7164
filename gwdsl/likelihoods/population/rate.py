"""The merger rate: what it means for a population, and its integral under a prior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.distributions.base import Univariate
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import log
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.likelihoods.population.model.coordinates import DEPTHS
from gwdsl.likelihoods.population.model.density import Population

HERE = 1e-9  # the redshift that stands for the limit z → 0
_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_TAIL = 1e-14


def log_volume(population: Population, z: float) -> Node | None:
    """ln [dV_C/dz / (1+z) / p(z)] in Mpc³: the number of mergers over their rate at z, and time."""
    at = constant(z)
    has_depth = any(name in population.names for name in DEPTHS)
    density = population.log_density_of("redshift", at) if has_depth else None
    if density is None:
        return None
    return log(population.cosmology.volume_slope(at) / (1 + z)) - density


@dataclass(frozen=True, eq=False)
class RateIntegral:
    """∫ π(R) (aR)^N exp(-aR) dR, where a is the number expected at unit rate.

    It is a Gauss sum over ln R, on cells narrower than the Poisson peak, and finer still beside
    the prior's edges, where the integrand may be steep.
    """

    prior: Univariate
    count: int

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their edges in ln R; and R and ln(N-th power × prior × weight), both (cells, places)."""
        p, x = variable("p"), variable("x")
        tails = np.r_[np.geomspace(_TAIL, 0.01, 25), np.linspace(0.02, 0.5, 25)]
        both = Interpreter([self.prior.quantile(p, 1 - p), self.prior.quantile(1 - p, p)])
        quantiles = np.concatenate(both({"p": tails}, len(tails)))
        landmarks = np.hstack([value_of(each) for each in self.prior.landmarks()])
        inside = (quantiles.min() < landmarks) & (landmarks < quantiles.max())
        quantiles = np.r_[quantiles, landmarks[inside]]
        bends = np.hstack([value_of(each) for each in self.prior.breakpoints()])
        bends = np.log(bends[(bends > 0) & (bends < np.inf)])
        marks = np.r_[np.log(quantiles.clip(1e-30, 1e30)), bends]
        step = 1 / np.sqrt(self.count + 4)
        beside = bends[:, None] + step * np.outer([-1, 1], 0.6 ** np.arange(1, 28)).ravel()
        edges = np.r_[marks, np.arange(marks.min(), marks.max(), step), beside[:40].ravel()]
        edges = np.unique(edges.clip(marks.min(), marks.max()))
        halves = np.diff(edges)[:, None] / 2
        logs = edges[:-1, None] + halves * (_PLACES + 1)
        rates = np.exp(logs)
        (density,) = Interpreter([self.prior.log_density(x)])({"x": rates.ravel()}, rates.size)
        heights = density.reshape(logs.shape) + (self.count + 1) * logs + np.log(halves * _WEIGHTS)
        return edges, rates, heights

    def _terms(self, log_expected: float) -> tuple[np.ndarray, float]:
        """The terms of the sum over their greatest, and ln of that."""
        _, rates, heights = self._cells
        logs = heights - np.exp(log_expected) * rates
        terms = np.zeros(logs.shape)
        np.exp(logs - (top := logs.max()), out=terms, where=logs > top - 40)
        return terms, top + self.count * log_expected

    def log_integral(self, log_expected: np.ndarray) -> np.ndarray:
        return np.array(
            [np.log(terms.sum()) + top for terms, top in map(self._terms, log_expected)]
        )

    def quantile(self, log_expected: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Of R. Each term is spread over its own part of its cell."""
        edges = self._cells[0]
        ends = np.r_[
            edges[0], (edges[:-1, None] + np.outer(np.diff(edges), _WEIGHTS.cumsum() / 2)).flat
        ]
        rates = np.empty(len(shares))
        for row, (terms, _) in enumerate(map(self._terms, log_expected)):
            below = np.r_[0, terms.cumsum()]
            rates[row] = np.exp(np.interp(shares[row] * below[-1], below, ends))
        return rates
