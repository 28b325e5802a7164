"""Importance nested sampling with screened draws, on targets whose evidence is known."""

import numpy as np
import pytest
from scipy import stats

from gwdsl.distributions.fitted import DefensiveMixture
from gwdsl.samplers import importance
from gwdsl.samplers.adaptive.levels import explore
from gwdsl.samplers.protocol import silent
from gwdsl.samplers.screening import Predicted


class TwoPeaks:
    """Normal peaks of weights 0.75 and 0.25, times noise whose mean is one. So Z = 1."""

    periodic, log_fraction, costly = np.zeros(6, bool), 0.0, True

    def __init__(self, rng):
        self.rng = rng

    def draw(self, count, rng):
        return rng.random((count, 6))

    def features(self, cube):
        return np.zeros((len(cube), 1))

    def log_likelihood(self, cube):
        peaks = (0.75, 0.3, 0.05), (0.25, 0.7, 0.04)
        logs = (np.log(w) + stats.norm.logpdf(cube, at, sd).sum(axis=1) for w, at, sd in peaks)
        return np.logaddexp(*logs) + self.rng.normal(-0.005, 0.1, len(cube))


@pytest.mark.parametrize("wary", [False, True])
def test_a_wrong_surrogate_leaves_the_estimate_unbiased(wary):
    class Wrong:
        def log_density(self, cube):
            return -6 * cube[:, 0]

    rng, flat = np.random.default_rng(0), DefensiveMixture(1, [], np.empty(0))
    cube, log_density = Predicted.of(flat, Wrong(), 20_000, rng).screened(20_000, rng, wary)
    weights = 2 * cube[:, 0] * np.exp(-log_density)
    assert len(cube) == pytest.approx(20_000, rel=0.03) and cube.mean() < 0.4
    assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(len(weights))


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("seed", range(3))
def test_both_peaks_get_their_weights(seed):
    target = TwoPeaks(rng := np.random.default_rng(seed))
    pilot = explore(target, rng, silent)
    chain = importance.finish(target, [pilot], 2000, rng, silent, screened=True)
    assert abs(chain.log_evidence) < 4 * chain.log_evidence_error < 0.1
    second = chain.weights @ (chain.cube.mean(axis=1) > 0.5)
    assert abs(second - 0.25) < 4 * np.sqrt(0.25 * 0.75 / chain.n_effective)
    assert sum(each.diagnostics["likelihood_calls"] for each in (pilot, chain)) < 12_000
