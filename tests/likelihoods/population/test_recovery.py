"""Simulated surveys that see a small, heavy and nearby part of their population."""

import numpy as np
import pytest
from catalogs import SURVEY, simulation
from helpers import compiled

pytestmark = pytest.mark.slow

INJECTIONS, YEARS = 16_000_000, 3
FOUND = f"""
population injected {{
    mass_1 ~ PowerLaw(-1.5, 4 Msun, 250 Msun)
    mass_ratio ~ PowerLaw(1, 0, 1)
    luminosity_distance ~ PowerLaw(1, 0, 20 Gpc)
}}
data found = injections(prior = injected, cosmology = Planck15,
                        total = {INJECTIONS}, time = {YEARS} yr)
selection found
"""
POPULATION = """
hyper alpha ~ Uniform(-2, 6)
hyper lam ~ Uniform(0, 1)
hyper mpp ~ Uniform(20 Msun, 45 Msun)
hyper beta ~ Uniform(-1, 6)
hyper kappa ~ Uniform(-20, 8)
population p {
    mass_1_source ~ PowerLawPeak(alpha, 5 Msun, 60 Msun, lam, mpp, 3 Msun, delta_m = 0)
    mass_ratio ~ PowerLaw(beta, 5 Msun / mass_1_source, 1)
    redshift ~ PowerLawRedshift(kappa, z_max = 1.5)
}
observe events ~ Catalog(p, max_variance = inf)
sampler emcee(n_effective = 1000)
"""
SIRENS = "hyper H0 ~ Uniform(30 km s^-1 Mpc^-1, 150 km s^-1 Mpc^-1)\n"
SIRENS += "cosmology FlatLambdaCDM(H0, 0.3075)\n"


def posterior(text, seed):
    events, found = simulation.survey(YEARS, samples=1000, injections=INJECTIONS, seed=seed)
    data = {"events": events} | ({"found": found} if "selection found" in text else {})
    result = compiled(SURVEY + text, data=data).run(seed=seed, workers=2)
    assert result.converged
    return result.samples


def scores(samples):
    """The truth's distance from each mean, in standard deviations. The rate's is in its log."""
    found = {}
    for name in samples.keys() & simulation.TRUTH.keys():
        scale = np.log if name == "rate" else np.asarray
        values = scale(samples[name])
        found[name] = float((values.mean() - scale(simulation.TRUTH[name])) / values.std())
    print({name: (np.median(samples[name]), samples[name].std(), found[name]) for name in found})
    return found


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_truth_is_recovered(seed):
    found = scores(posterior(POPULATION + FOUND, seed))
    assert found.keys() == {"alpha", "lam", "mpp", "beta", "kappa", "rate"}
    assert max(map(abs, found.values())) < 3.2, found  # 1 time in 40, over all 18


@pytest.mark.parametrize("seed", [2, 3])
def test_the_hubble_constant_is_recovered(seed):
    text = POPULATION.replace("hyper beta ~ Uniform(-1, 6)", "let beta = 1.5")
    samples = posterior(text + FOUND + SIRENS, seed)
    assert max(map(abs, scores(samples).values())) < 3.2
    assert samples["H0"].std() < 20  # the prior's is 35


def test_without_selection_the_population_seems_heavy_and_near():
    found = scores(posterior(POPULATION + "selection none", 2))
    assert found["alpha"] < -5 and found["lam"] > 3 and found["kappa"] < -5
