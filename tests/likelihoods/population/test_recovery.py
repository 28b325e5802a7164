"""True values from catalogues that gwdsl did not simulate; and the biases of wrong models.

Each model has one hyper-parameter, so its posterior is taken on a grid.
"""

import runpy
from pathlib import Path

import numpy as np
import pytest
from astropy.cosmology import Planck15
from helpers import compiled
from scipy import stats

ROOT = Path(__file__).parents[3]
NEARBY = runpy.run_path(str(ROOT / "examples/simulate_nearby.py"))
pytestmark = pytest.mark.slow(ci=True)


def deviation(model, name, truth, low, high, **fixed):
    """The posterior mean less the truth, in standard deviations; and the last over the truth."""
    points = {name: (grid := np.linspace(low, high, 120))} | fixed
    logarithms = model.log_likelihood(points) + model.log_prior(points)
    mean = np.average(grid, weights=(weights := np.exp(logarithms - logarithms.max())))
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    return (mean - truth) / sd, sd / truth


def worked(name, data, selection=True):
    """A worked model, for data in memory."""
    survey = (ROOT / "models/nearby.gw").read_text().replace('"nearby/events/*.csv", ', "")
    if not selection:
        survey = survey[: survey.index("\nselection")] + "\nselection none"
    text = (ROOT / f"models/{name}.gw").read_text().replace('import "nearby.gw"', survey)
    for old in '"nearby/hosts.csv"', '"nearby/galaxies.csv"', ", max_variance = 4":
        text = text.replace(old, "")
    return compiled(text[: text.rindex(")")] + ", max_variance = inf)", data=data)


@pytest.mark.parametrize("name, table", [("bright_sirens", "hosts"), ("dark_sirens", "galaxies")])
def test_the_hubble_constant(name, table):
    events, hosts, galaxies = NEARBY["survey"](events=300, samples=500, galaxies=10, seed=2)
    data = {"events": events, table: hosts if table == "hosts" else galaxies}
    score, precision = deviation(worked(name, data), "H0", 67.74, 50, 90)
    assert abs(score) < 3 and precision < 0.04
    assert abs(deviation(worked(name, data, selection=False), "H0", 67.74, 50, 100)[0]) > 4


def test_the_equation_of_state():
    events, *_ = NEARBY["survey"](events=40, samples=1500, seed=2)
    model = worked("equation_of_state", {"events": events})
    score, precision = deviation(model, "lambda_14", 400, 250, 550, mean=1.4)
    assert abs(score) < 3 and precision < 0.08


def test_modified_propagation():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 2001)
    within = np.cumsum(Planck15.differential_comoving_volume(grid).value / (1 + grid))
    z = np.interp(rng.random(3000), within / within[-1], grid)
    distance = Planck15.luminosity_distance(z).value * (1.8 - 0.8 / (1 + z) ** 2)
    seen = rng.normal(np.log([rng.normal(30, 3, len(z)) * (1 + z), distance]).T, [0.05, 0.2])
    events = [
        dict(zip(("mass_1", "luminosity_distance"), rng.lognormal(x, [0.05, 0.2], (1000, 2)).T,
                 strict=True))
        for x in seen[seen[:, 1] < np.log(5000)][:200]
    ]  # fmt: skip
    text = """
        import "std/cosmologies.gw"
        hyper xi0 ~ Uniform(0.7, 4)
        cosmology Flat(wcdm(redshift, 67.74 km s^-1 Mpc^-1, 0.309, -1), xi_ratio(redshift, xi0, 2))
        population flat {
            mass_1 ~ LogUniform(1 Msun, 500 Msun)
            luminosity_distance ~ LogUniform(1 Mpc, 100 Gpc)
        }
        population p {
            mass_1_source ~ Normal(30 Msun, 3 Msun) in [5 Msun, 60 Msun]
            redshift ~ UniformSourceFrame(0, 1)
        }
        data events = posteriors(prior = flat, cosmology = Planck15)
        observe events ~ Catalog(p, max_variance = inf)
        selection cdf(Normal(0, 0.2), log(5 Gpc / luminosity_distance))"""
    score, precision = deviation(compiled(text, data={"events": events}), "xi0", 1.8, 0.8, 3)
    assert abs(score) < 3 and precision < 0.1


def test_a_rate_from_two_runs():
    rng, grid, events = np.random.default_rng(0), np.linspace(0, 0.5, 2001), []
    shells = 4e-9 * np.pi * Planck15.differential_comoving_volume(grid).value / (1 + grid) / 4000
    for years, reach in (2, 500), (0.5, 1200):
        z = rng.choice(grid, rng.poisson(100 * years * shells.sum()), p=shells / shells.sum())
        seen = rng.normal(np.log(Planck15.luminosity_distance(z).value), 0.15)
        events += [rng.lognormal(x, 0.15, 200) for x in seen[seen < np.log(reach)]]
    text = """
        hyper rate ~ LogUniform(1 Gpc^-3 yr^-1, 1000 Gpc^-3 yr^-1)
        population flat { luminosity_distance ~ LogUniform(1 Mpc, 100 Gpc) }
        population p { redshift ~ UniformSourceFrame(0, 0.5) }
        data events = posteriors(prior = flat)
        def within(reach, distance) = cdf(Normal(0, 0.15), log(reach / distance))
        observe events ~ Catalog(p, max_variance = inf)
        selection observing_run(within(500 Mpc, luminosity_distance), time = 2 yr) +
                  observing_run(within(1200 Mpc, luminosity_distance), time = 0.5 yr)"""
    model = compiled(text, data={"events": [{"luminosity_distance": each} for each in events]})
    score, precision = deviation(model, "rate", 100, 50, 160)
    assert abs(score) < 3 and precision == pytest.approx(len(events) ** -0.5, rel=0.25)


def test_a_third_of_the_events_are_noise():
    """The search assumed a mean of 1, and the truth is 2. Its statistic has unit noise."""
    rng = np.random.default_rng(0)
    seen = np.r_[rng.normal(2, 2**0.5, 200), rng.normal(-1, 2, 100)]
    loudness = np.r_[rng.normal(1, 1, 200), rng.normal(0, 1, 100)]
    odds = (
        2 * stats.norm.pdf(seen, 1, 2**0.5) / stats.norm.pdf(seen, -1, 2) * np.exp(loudness - 0.5)
    )
    events = {f"e{i}": {"x": rng.normal(x, 1, 1000)} for i, x in enumerate(seen)}
    data = {"events": events, "t": {"event": list(events), "p": odds / (1 + odds)}}
    text = """
        hyper mu ~ Uniform(-1, 4)
        population flat { x ~ Uniform(-50, 50) }
        population p { x ~ Normal(mu, 1) }
        population assumed { x ~ Normal(1, 1) }
        data events = posteriors(prior = flat)
        data t = table()
        selection none
        observe events ~ Catalog(p, max_variance = inf"""
    noise = ", p_astro = t.p, reference = assumed, reference_count = 200)"
    assert abs(deviation(compiled(text + noise, data=data), "mu", 2, 0, 3)[0]) < 3
    assert deviation(compiled(text + ")", data=data), "mu", 2, 0, 3)[0] < -8
