"""Draws from a proposal q, thinned by a surrogate before the likelihood is called.

A draw is kept with a probability p that follows its predicted weight, and then counts as a draw
from q p / ⟨p⟩. This Russian roulette is unbiased however poor the surrogate is.
"""

from dataclasses import dataclass, replace

import numpy as np

from gwdsl.distributions.fitted import DefensiveMixture, fit_weighted
from gwdsl.distributions.weights import truncated
from gwdsl.samplers.surrogate import Surrogate

# Of the calls: those chosen by the predicted weight, by its square root, and without regard to it.
_POWERS, _TRUSTING, _WARY = (1.0, 0.5, 0.0), (0.72, 0.2, 0.08), (0.35, 0.45, 0.2)
_MAX_MIXED = 12  # coordinates; any more are taken to be nearly normal
_SURPLUS = 25  # draws for each call
_FITTED = 600  # the least effective number of draws in a fit


@dataclass(frozen=True)
class Predicted:
    """Independent draws from q, with their weights under the surrogate."""

    cube: np.ndarray
    log_density: np.ndarray
    log_weights: np.ndarray  # -inf outside the prior

    @classmethod
    def of(
        cls, density: DefensiveMixture, surrogate: Surrogate, calls: int, rng: np.random.Generator
    ) -> "Predicted":
        """Enough from which to choose so many `calls`."""
        cube, log_density = density.draw(_SURPLUS * calls, rng)
        return cls(cube, log_density, surrogate.log_density(cube) - log_density)

    def under(self, surrogate: Surrogate) -> "Predicted":
        return replace(self, log_weights=surrogate.log_density(self.cube) - self.log_density)

    def screened(
        self, calls: int, rng: np.random.Generator, wary: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """About `calls` of the points, and ln of the density that they were drawn from."""
        possible = self.log_weights > -np.inf
        if not possible.any():
            return self.cube[:calls], self.log_density[:calls]
        weights = np.exp(np.fmax(self.log_weights - self.log_weights.max(), -700))
        parts = [possible * _capped(weights**power, calls) for power in _POWERS]
        chances = np.minimum(
            np.dot(_WARY if wary else _TRUSTING, [calls * x / x.sum() for x in parts]), 1
        )
        kept = rng.random(len(chances)) < chances
        return self.cube[kept], self.log_density[kept] + np.log(chances[kept] / chances.mean())

    def fitted(self, periodic: np.ndarray, rng: np.random.Generator) -> DefensiveMixture:
        """A proposal for the surrogate's distribution, with a part for its square root."""
        rows, parts = np.flatnonzero(self.log_weights > -np.inf), []
        logs = self.log_weights[rows]
        for own in (logs, (logs - self.log_density[rows]) / 2):
            weights = truncated(own, _FITTED)
            parts.append(
                fit_weighted(
                    self.cube[rows], weights, periodic, rng, mixed(self.cube[rows], weights)
                )
            )
        return DefensiveMixture(len(periodic), parts, np.array([0.7, 0.25]))


def _capped(weights: np.ndarray, count: int) -> np.ndarray:
    """A point cannot be kept more than once, however heavy it is."""
    for _ in range(3):
        weights = np.minimum(weights, weights.sum() / count)
    return weights


def mixed(cube: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The coordinates that a proposal's mixture covers: those furthest from uniform."""
    if cube.shape[1] <= _MAX_MIXED:
        return np.ones(cube.shape[1], bool)
    return np.argsort(np.argsort(-abs(weights @ np.exp(2j * np.pi * cube)))) < _MAX_MIXED
