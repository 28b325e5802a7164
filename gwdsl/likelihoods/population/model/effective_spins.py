"""The density of χ_eff, and of χ_p, that a distribution of component spins implies.

With χ_1 = (1+q) χ_eff - q χ_2, it is one integral over χ_2. Callister (2021), arXiv:2104.09508,
discusses these densities for isotropic spins.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.bounded import AlignedSpin, Sine, Uniform
from gwdsl.errors import error, listing
from gwdsl.graph.backends.interpreter import Interpreter, value_of
from gwdsl.graph.functions import add_all, exp, log
from gwdsl.graph.nodes import Node, constant, elementwise, variable
from gwdsl.likelihoods.population.model.coordinates import event, names_in
from gwdsl.likelihoods.population.recycling.samples import Factor

# The tanh-sinh rule on (0, 1), which handles the logarithmic singularities at each piece's ends.
_STEPS = np.arange(-14, 15) / 5
_PLACES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi * np.cosh(_STEPS) * _PLACES * _PLACES[::-1] / 5
_CHUNK_ROWS = 256


def log_effective_density(effective: Sequence[str], factors: Sequence[Factor]) -> Node:
    """ln p(effective | q), of event variables."""
    independent = (f for f in factors if names_in(f.log_density) <= {*f.names})
    alone = {f.names[0]: f.distribution for f in independent if f.distribution}
    first, second = (_largest_isotropic_spin(alone, i) for i in (1, 2))
    chi_eff, q = event("chi_eff"), event("mass_ratio")
    if first and second and tuple(effective) == ("chi_eff", "chi_p"):
        return log(elementwise(_Isotropic(first, second), chi_eff, event("chi_p"), q))
    if first and second:
        alone |= {"chi_1": AlignedSpin(constant(first)), "chi_2": AlignedSpin(constant(second))}
        if {*effective} <= {"chi_1", "chi_2"}:
            return add_all(alone[name].log_density(event(name)) for name in effective)
    if tuple(effective) == ("chi_eff",) and {"chi_1", "chi_2"} <= alone.keys():
        return log(elementwise(_Aligned(alone["chi_1"], alone["chi_2"]), chi_eff, q))
    raise error(
        f"gwdsl cannot derive the density of {listing(effective)} from this prior on the spins",
        "it can for chi_1 and chi_2, for chi_eff, and for chi_eff with chi_p, from isotropic spins "
        "of uniform magnitude; and for chi_eff from independent chi_1 and chi_2; use one of those, "
        "with the spins' prior as a population or as Catalog(..., others = ...)",
    )


def _largest_isotropic_spin(alone: dict[str, Univariate], i: int) -> float | None:
    def bounds(name: str) -> list[float]:
        each = alone.get(name)
        return [float(value_of(end)) for end in each.support()] if isinstance(each, Uniform) else []

    tilt, size = alone.get(f"tilt_{i}"), bounds(f"a_{i}")
    isotropic = bounds(f"cos_tilt_{i}") == [-1, 1] or (isinstance(tilt, Sine) and not tilt.start)
    return size[1] if isotropic and size[:1] == [0] else None


def _convolve(
    chi_eff: np.ndarray, q: np.ndarray, kinks: tuple[np.ndarray, ...], integrand: Callable
) -> np.ndarray:
    """(1+q) ∫ integrand(χ_1, χ_2, rows) dχ_2. Each of `kinks`, (rows, any), includes its ends."""
    whole = (1 + q) * chi_eff
    first, second = (whole[:, None] - kinks[0]) / q[:, None], kinks[1]
    low, high = np.maximum(first.min(1), second.min(1)), np.minimum(first.max(1), second.max(1))
    edges = np.sort(np.clip(np.hstack([first, second]), low[:, None], high[:, None]))
    result = np.zeros(len(q))
    for start in range(0, len(q), _CHUNK_ROWS):
        widths = np.diff(edges[start : start + _CHUNK_ROWS])
        rows, pieces = np.nonzero(widths > 1e-14)
        widths, rows = widths[rows, pieces], rows + start
        chi_2 = edges[rows, pieces, None] + widths[:, None] * _PLACES
        values = integrand(whole[rows, None] - q[rows, None] * chi_2, chi_2, rows)
        np.add.at(result, rows, widths * (np.where(np.isfinite(values), values, 0) @ _WEIGHTS))
    return (1 + q) * result


@dataclass(frozen=True, eq=False)
class _Aligned:
    first: Univariate
    second: Univariate

    def __call__(self, chi_eff: np.ndarray, q: np.ndarray) -> np.ndarray:
        logs = self.first.log_density(variable("1")) + self.second.log_density(variable("2"))
        density = Interpreter([exp(logs)])

        def integrand(chi_1: np.ndarray, chi_2: np.ndarray, _: np.ndarray) -> np.ndarray:
            inputs = {"1": chi_1.ravel(), "2": chi_2.ravel()}
            return density(inputs, chi_1.size)[0].reshape(chi_1.shape)

        def kinks(each: Univariate) -> np.ndarray:
            places = np.unique(
                np.hstack([value_of(node) for node in each.split_points()]).clip(-1, 1)
            )
            return np.tile(places, (len(q), 1))

        return _convolve(chi_eff, q, (kinks(self.first), kinks(self.second)), integrand)


@dataclass(frozen=True)
class _Isotropic:
    """A spin's components along and across the orbit have the density r / 2A(z² + r²).

    χ_p = max(r_1, k r_2), so one of the two is at χ_p and the other is anywhere below it.
    """

    first: float
    second: float

    def __call__(self, chi_eff: np.ndarray, chi_p: np.ndarray, q: np.ndarray) -> np.ndarray:
        k = q * (4 * q + 3) / (4 + 3 * q)

        def at_and_below(z: np.ndarray, r: np.ndarray, a_max: float) -> tuple[np.ndarray, ...]:
            size = z * z + r * r
            at = np.where(size < a_max**2, r / (2 * a_max * size), 0)
            return at, np.log(np.minimum(size, a_max**2) / (z * z)) / (4 * a_max)

        def integrand(chi_1: np.ndarray, chi_2: np.ndarray, rows: np.ndarray) -> np.ndarray:
            at_1, below_1 = at_and_below(chi_1, chi_p[rows, None], self.first)
            at_2, below_2 = at_and_below(chi_2, (chi_p / k)[rows, None], self.second)
            return at_1 * below_2 + below_1 * at_2 / k[rows, None]

        def kinks(r: np.ndarray, a_max: float) -> np.ndarray:
            rim, one = np.sqrt(np.maximum(a_max**2 - r * r, 0)), np.ones(len(r))
            return np.column_stack([-a_max * one, -rim, 0 * one, rim, a_max * one])

        both = kinks(chi_p, self.first), kinks(chi_p / k, self.second)
        return _convolve(chi_eff, q, both, integrand)
