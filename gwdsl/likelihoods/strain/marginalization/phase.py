"""Numerical phase marginalization, for several harmonics or a non-uniform prior.

    z(φ) = Σ_m z_m exp(i m φ),    ρ²(φ) = Σ_mm' G_mm' exp(i (m' - m) φ).

The log likelihood ratio is smooth and periodic in the phase, however sharp the ratio itself. So it
is evaluated at a few dozen phases, and interpolated to the points of a quadrature rule. One
harmonic under a uniform prior needs only a Bessel function: see `time_phase_distance`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.likelihoods.strain.marginalization.marginals import Harmonics
from gwdsl.likelihoods.strain.marginalization.quadrature import gauss_rule
from gwdsl.likelihoods.strain.numerics import lagrange_weights

_MIN_PHASES, _MAX_PHASES = 32, 2048
_PANEL = 2 * np.pi / 512  # of the quadrature rule, which then resolves an SNR of 200


@dataclass(frozen=True, eq=False)
class PhaseIntegral:
    """Its methods take z of shape (rows, harmonics, any), G of (rows, harmonics, harmonics), and
    any further arguments of `inner` after its own z and ρ², with as many rows or with one."""

    harmonics: Harmonics
    inner: Callable[..., np.ndarray]
    tolerance: float  # on the change that the last doubling made; the error is far smaller

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        return gauss_rule(self.harmonics.prior, _PANEL)

    def log_ratio(self, z: np.ndarray, gram: np.ndarray, *rest: np.ndarray) -> np.ndarray:
        return np.array([_log_sum(self._terms(z, gram, rest, row)) for row in range(len(z))])

    def quantile(
        self, z: np.ndarray, gram: np.ndarray, uniforms: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray:
        points, found = self._rule[0], np.empty(len(z))
        cells = np.r_[points[0], (points[1:] + points[:-1]) / 2, points[-1]]
        for row, u in enumerate(uniforms):
            terms = self._terms(z, gram, rest, row)
            cdf = np.r_[0, np.cumsum(np.exp(terms - terms.max()))]
            found[row] = np.interp(u * cdf[-1], cdf, cells)
        return found

    def _terms(
        self, z: np.ndarray, gram: np.ndarray, rest: tuple[np.ndarray, ...], row: int
    ) -> np.ndarray:
        """ln(ratio × prior × weight) at each point of the rule."""
        orders = self.harmonics.lowest + np.arange(z.shape[1])
        others = [each[min(row, len(each) - 1)][None] for each in rest]

        def at(turns: np.ndarray) -> np.ndarray:
            factors = np.exp(2j * np.pi * np.outer(turns, orders))
            norms = np.einsum("jm,mn,jn->j", factors.conj(), gram[row], factors).real
            return self.inner(factors @ z[row], np.maximum(norms, 0), *others)

        values = at(np.arange(_MIN_PHASES) / _MIN_PHASES)
        if not np.isfinite(values).all():
            return np.full(len(self._rule[0]), values.min())
        terms = self._interpolated(values)
        while len(values) < _MAX_PHASES:
            between = at((np.arange(len(values)) + 0.5) / len(values))
            values, before = np.column_stack([values, between]).ravel(), _log_sum(terms)
            terms = self._interpolated(values)
            if abs(_log_sum(terms) - before) < self.tolerance:
                break
        return terms

    def _interpolated(self, values: np.ndarray) -> np.ndarray:
        points, log_weights = self._rule
        cells, within = np.divmod(points * len(values) / (2 * np.pi), 1)
        neighbours = values.take(cells.astype(int) + np.arange(-3, 5)[:, None], mode="wrap")
        return np.einsum("tp,tp->p", np.array(lagrange_weights(within)), neighbours) + log_weights


def _log_sum(terms: np.ndarray) -> float:
    top = terms.max()
    return top + np.log(np.exp(terms - top).sum()) if np.isfinite(top) else top
