"""The posterior in probit space z = Φ⁻¹(u), where the prior is a standard normal.

In z a tail can be followed to 37σ, and in the unit cube only to 8σ.
"""

import numpy as np
from scipy.special import ndtr

from gwdsl.distributions.fitted import DefensiveMixture, StudentMixture, probit, seams
from gwdsl.distributions.weights import resample
from gwdsl.samplers.protocol import Chain, Target

_FARTHEST, _BOUNDARY = 37.0, 7.8
_SAMPLES = 2000


class ProbitSpace:
    """`density` is fitted to a sampler's output, and `chain` is a held-out part of that output."""

    def __init__(
        self, target: Target, chain: Chain, density: DefensiveMixture, rng: np.random.Generator
    ) -> None:
        self.target, self.density, self.calls = target, density, 0
        rows = resample(chain.weights, _SAMPLES, rng)
        self.seam = seams(chain.cube[rows], target.periodic)
        self.samples = probit(chain.cube[rows], self.seam)
        whole = np.atleast_2d(np.cov(self.samples.T))
        self.covariance = whole + np.diag(1e-6 * np.diag(whole) + 1e-24)

        values = chain.log_likelihood[rows] + _log_prior(self.samples)
        self.fitted_at_samples = self.fitted(self.samples)
        ratios = np.minimum(values - self.fitted_at_samples, values.max() + 1e3)
        self._low, self._usual = np.quantile(values, 0.02), np.quantile(ratios, 0.9)
        # If the sampler gives no evidence, 1/Z is the mean of q / L π (Gelfand & Dey 1994).
        self.log_evidence = (
            float(np.log(_SAMPLES) - np.logaddexp.reduce(-ratios))
            if chain.log_evidence is None
            else chain.log_evidence + target.log_fraction
        )

    def tails(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u and 1 - u."""
        cube = np.where(self.target.periodic, (ndtr(z) + self.seam) % 1, ndtr(z))
        return cube, np.where(self.target.periodic, 1 - cube, ndtr(-z))

    def log_likelihood(self, z: np.ndarray) -> np.ndarray:
        inside, values = abs(z).max(axis=1) < _FARTHEST, np.full(len(z), -np.inf)
        values[inside] = self.target.far_log_likelihood(*self.tails(z[inside]))
        self.calls += len(z)
        return values

    def log_post(self, z: np.ndarray) -> np.ndarray:
        """ln L π."""
        return self.log_likelihood(z) + _log_prior(z)

    def fitted(self, z: np.ndarray) -> np.ndarray:
        """ln q, the density fitted to the samples."""
        return self.from_cube(self.density, z)

    def from_cube(self, density: DefensiveMixture | StudentMixture, z: np.ndarray) -> np.ndarray:
        """ln of a density on the cube, in z."""
        values = density.log_density(self.tails(z)[0])
        inside = np.isfinite(values) & (abs(z).max(axis=1) < _BOUNDARY)
        return np.where(inside, values + _log_prior(z), -np.inf)

    def is_sampled(self, z: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Whether a point's posterior is as high as the samples', and enough of them are nearby."""
        return (values > self._low) & (values < self.fitted(z) + self._usual + 0.5)


def _log_prior(z: np.ndarray) -> np.ndarray:
    return -np.sum(z * z + np.log(2 * np.pi), axis=1) / 2
