"""The Earth's rotation during an inspiral: how much it matters, and a reduced basis for it.

By stationary phase, the frequency f reaches a detector the time τ(f) before the merger, and meets
the response R(τ, f) = F(t - τ) exp(-2πi f [delay(t - τ) - delay(t)]). To marginalize over the sky,

    R(τ, f; sky) = Σ_j R(τ_j, f_j; sky) B_j(τ, f),

an empirical interpolant (Barrault et al. 2004) whose functions B do not depend on the sky.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import Axis, Node, call, constant
from gwdsl.likelihoods.strain.model.network import Network, frequency_axis
from gwdsl.likelihoods.strain.model.signal import Component
from gwdsl.likelihoods.strain.model.sources import frequencies
from gwdsl.physics.detectors import EARTH_ROTATION, LONGEST_DELAY
from gwdsl.physics.waveforms import Grid

_FREQUENCIES, _TRACKS, _RESPONSES = 60, 12, 300  # on which the basis is trained
_HIGHER_MODES = 0.1  # their power, against the main one's
_MAX_KNOTS = 24


def _tracks(
    component: Component, network: Network, values: Values, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """f, τ and the share of ⟨h, h⟩, each of shape (points, harmonics × frequencies)."""
    grid, weights = network.thinned(_FREQUENCIES)
    (leads,) = Interpreter([component.lead(network, grid)])(values, count)
    leads = np.nan_to_num(leads).clip(0).reshape(count, -1, len(grid.bins))
    lowest = component.source.binaries[0].minimum_frequency or 0
    power = weights.sum(axis=0) * grid.frequencies ** (-7 / 3) * (grid.frequencies >= lowest)
    harmonics = np.where(np.arange(leads.shape[1]) == min(1, leads.shape[1] - 1), 1, _HIGHER_MODES)
    shares = harmonics[:, None] * power / (power.sum() + 1e-300)
    f, shares = (np.broadcast_to(x, leads.shape) for x in (grid.frequencies, shares))
    return f.reshape(count, -1), leads.reshape(count, -1), shares.reshape(count, -1)


def relative_change(component: Component, network: Network, values: Values, count: int) -> float:
    """A typical |δh| / |h| from the rotation, for the longest signal among these points."""
    f, leads, shares = _tracks(component, network, values, count)
    change = np.minimum(EARTH_ROTATION * leads, 1) * np.hypot(1.5, np.pi * f * LONGEST_DELAY)
    return float(np.sqrt(np.sum(shares * change**2, axis=1)).max())


def _responses(rows: np.ndarray, leads: np.ndarray, f: np.ndarray) -> np.ndarray:
    """exp(i [n x - 2π f (a (cos x - 1) + b sin x)]) for x = Ω τ, with the axis of `rows` last.

    With n from -2 to 2, and (a, b) within the Earth's radius, these span every response.
    """
    x, (n, a, b) = EARTH_ROTATION * leads[..., None], rows.T
    return np.exp(1j * (n * x - 2 * np.pi * f[..., None] * (a * (np.cos(x) - 1) + b * np.sin(x))))


@dataclass(frozen=True, eq=False)
class RotationBasis:
    leads: np.ndarray  # τ_j, s
    frequencies: np.ndarray  # f_j, Hz
    rows: np.ndarray  # (knots, 3): the responses of which each B is a combination
    inverse: np.ndarray  # (knots, knots): those combinations
    covariance: np.ndarray  # of the coefficients, over the sky

    @classmethod
    def of(
        cls, components: tuple[Component, ...], network: Network, draws: Values, tolerance: float
    ) -> RotationBasis:
        """The fewest knots for which |δh| / |h| is within `tolerance`, across the prior `draws`."""
        from scipy.linalg import qr

        count, parts = len(next(iter(draws.values()), [0])), []
        for each in (each for each in components if each.rotating):
            f, leads, shares = _tracks(each, network, draws, count)
            order = np.argsort(np.sum(leads * shares, axis=1))
            spanning = order[np.linspace(0, count - 1, _TRACKS).astype(int)]
            parts.append([f[spanning], leads[spanning], shares[spanning]])
        if not all(each.rotating for each in components):
            parts.append([f[:1], 0 * leads[:1], shares[:1]])
        f, leads, shares = map(np.concatenate, zip(*parts, strict=True))
        rng = np.random.default_rng(0)
        offsets = (
            LONGEST_DELAY * rng.random(_RESPONSES) ** 0.3 * np.exp(7j * rng.random(_RESPONSES))
        )
        rows = np.column_stack([np.arange(_RESPONSES) % 5 - 2, offsets.real, offsets.imag])
        responses = _responses(rows, leads.ravel(), f.ravel())
        weighted = responses * np.sqrt(shares.reshape(-1, 1))
        left, _, right = np.linalg.svd(weighted, full_matrices=False)
        for size in range(1, _MAX_KNOTS + 1):
            knots, chosen = (qr(x[:size], pivoting=True)[2][:size] for x in (left.T, right))
            inverse = np.linalg.inv(responses[np.ix_(knots, chosen)])
            misfit = weighted[:, chosen] @ inverse @ responses[knots] - weighted
            if np.linalg.norm(misfit.reshape(*f.shape, -1), axis=1).max() < tolerance:
                break
        covariance = (responses[knots] @ responses[knots].conj().T).real / _RESPONSES
        return cls(leads.ravel()[knots], f.ravel()[knots], rows[chosen], inverse, covariance)

    @property
    def axis(self) -> Axis:
        return Axis("#expansion time", len(self.leads))

    def functions(self, component: Component, network: Network, grid: Grid) -> Node:
        """B_j along a component's track, for each of its harmonics and frequencies."""
        f = frequencies(grid)
        lead = component.lead(network, grid) if component.rotating else 0 * f
        loop = tuple(axis for axis in lead.axes if axis != frequency_axis(grid))
        core = self.axis, frequency_axis(grid)
        return call(self._functions, [lead, f], loop=loop, core=core, kind="complex")

    def _functions(self, leads: np.ndarray, f: np.ndarray) -> np.ndarray:
        return (_responses(self.rows, leads, f) @ self.inverse).swapaxes(1, 2)

    def coefficients(self, component: Component, network: Network, kinds: list[str]) -> list[Node]:
        """R(τ_j, f_j) for each detector and knot, in each polarization."""
        knots = (constant(each, self.axis) for each in (self.leads, self.frequencies))
        ra, dec, psi, time = component.placement(network)
        patterns, doppler = network.array.earlier(ra, dec, psi, time, kinds, *knots)
        return [each * doppler for each in patterns]
