"""Fitted densities, and the importance sampling that finishes a run."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from gwdsl.distributions.fitted import DefensiveMixture, fit_weighted, kernel_mixture
from gwdsl.distributions.weights import thinned
from gwdsl.parallel.journal import NO_JOURNAL
from gwdsl.samplers import importance
from gwdsl.samplers.built_in import Dynesty


def silent(*_):
    pass


@dataclass
class Peaks:
    """Normal peaks with their masses, on the half of the cube where x[0] < 0.5. L may be noisy."""

    centres: np.ndarray
    widths: list
    masses: list
    noise: float = 0.0
    costly = False
    log_fraction = np.log(0.5)

    def __post_init__(self):
        self.periodic, self._rng = np.zeros(self.centres.shape[1], bool), np.random.default_rng(0)

    def draw(self, count, rng):
        return rng.random((count, len(self.periodic))) * np.r_[0.5, np.ones(len(self.periodic) - 1)]

    def log_likelihood(self, cube):
        terms = [
            np.log(mass / 2) + stats.norm(centre, width).logpdf(cube).sum(axis=1)
            for centre, width, mass in zip(self.centres, self.widths, self.masses, strict=True)
        ]
        noise = self._rng.normal(-(self.noise**2) / 2, self.noise, len(cube))
        return np.where(cube[:, 0] < 0.5, special.logsumexp(terms, axis=0) + noise, -np.inf)


@pytest.mark.parametrize("bumpy", [False, True])
@pytest.mark.parametrize("mixed", [[True] * 3, [True, False, False], [False] * 3], ids=str)
def test_a_fitted_density_has_unit_integral_and_draws_from_itself(mixed, bumpy):
    rng = np.random.default_rng(0)
    cube = rng.random((20000, 3))
    weights = np.exp(3 * np.cos(2 * np.pi * cube[:, 0]) - 20 * (cube[:, 1] - cube[:, 2] ** 2) ** 2)
    density = fit_weighted(cube, weights, np.array([True, False, False]), rng, np.array(mixed))
    if bumpy:
        density = kernel_mixture(density, cube[:20], weights[:20], np.linspace(-6, -2, 20))
    heights = np.exp(density.log_density(cube))
    assert abs(heights.mean() - 1) < 4 * stats.sem(heights)
    drawn, logs = DefensiveMixture(3, [density], np.array([0.8])).draw(20000, rng)
    for feature, mean in [(1, 1), *((drawn[:, i] ** 2, 1 / 3) for i in range(3))]:
        terms = feature * np.exp(-logs)
        assert abs(terms.mean() - mean) < 4 * stats.sem(terms)


@given(st.integers(0, 1000), st.floats(0.1, 3))
def test_thinning_keeps_the_total_weight(seed, spread):
    rng = np.random.default_rng(seed)
    weights = rng.lognormal(0, spread, 4000)
    kept, new = thinned(weights, 1000, rng)
    assert len(kept) < 1000 + 5 * 32 and abs(new.sum() / weights.sum() - 1) < 5 / np.sqrt(1000)


@pytest.mark.slow
def test_the_evidence_of_a_noisy_likelihood_is_within_its_error():
    target, scores = (
        Peaks(np.array([[0.2] * 3, [0.35, 0.7, 0.7]]), [0.02, 0.01], [0.9, 0.1], 0.3),
        [],
    )
    for seed in range(12):
        rng = np.random.default_rng(seed)
        explored = Dynesty(nlive=150).pilot().sample(target, rng, silent, NO_JOURNAL)
        chain = importance.finish(target, [explored], 1500, rng, silent)
        scores.append(chain.log_evidence / chain.log_evidence_error)
        share = chain.weights @ (chain.cube[:, 1] > 0.5)
        assert chain.n_effective >= 1500 and abs(share - 0.1) < 4 * np.sqrt(0.09 / 1500) + 0.01
    assert abs(np.mean(scores)) < 4 / np.sqrt(12) and 0.4 < np.std(scores, ddof=1) < 1.7


@pytest.mark.slow(ci=True)
def test_a_hint_finds_a_needle_that_the_sampler_missed():
    centres, rng = np.array([[0.2] * 4, [0.35, 0.8, 0.8, 0.8]]), np.random.default_rng(0)
    target = Peaks(centres, [0.03, 2e-4], [0.5, 0.5])
    explored = Dynesty(nlive=150).pilot().sample(target, rng, silent, NO_JOURNAL)
    assert explored.log_evidence < -0.2
    hints = centres[1] + 2e-4 * np.linspace(0, 3, 40)[:, None] * rng.normal(size=(40, 4))
    chains = [explored, *importance.around_hints(target, hints, explored, rng)]
    chain = importance.finish(target, chains, 2000, rng, silent)
    assert abs(chain.log_evidence) < 4 * chain.log_evidence_error < 0.1
    assert not importance.around_hints(target, explored.cube[-40:], explored, rng)
