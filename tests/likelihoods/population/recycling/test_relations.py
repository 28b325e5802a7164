"""Variables that follow exactly from others, against likelihoods that are known."""

import numpy as np
import pytest
from catalogs import columns_at, gauss
from differences import disagreements
from helpers import compiled, errors
from scipy import stats

TIDES = """
hyper size ~ Uniform(20, 900)
population flat {{
    mass_1 ~ Uniform(1 Msun, 2 Msun)
    mass_ratio ~ Uniform(0.5, 1)
    {}
}}
population p {{
    mass_1 ~ Normal(1.4 Msun, 0.2 Msun)
    mass_ratio ~ Uniform(0.5, 1)
    {}
}}
data events = posteriors(prior = flat)
observe events ~ Catalog(p, max_variance = inf)
selection none
"""
FLAT = "lambda_1, lambda_2 ~ iid(Uniform(0, 5000))"
RELATIONS = "lambda_1 = size * (mass_1 / 1.4 Msun)^-6\nlambda_2 = size * (mass_2 / 1.4 Msun)^-6"


def likelihood(m, q, first, second, measured, noise):
    tide = 16 / 13 * ((1 + 12 * q) * first + (q + 12) * q**4 * second) / (1 + q) ** 5
    scores = (
        (m - 1.4 / q**0.4) / 0.02,
        (q - 0.9) / 0.07,
        (tide - measured - 800 * (q - 0.9)) / noise,
    )
    return np.exp(-0.5 * sum(each**2 for each in scores))


def event(measured, noise, count, seed, slope=0):
    """Samples under a prior ∝ Λ₁^slope, and the evidence under that prior."""
    rng, size, top = np.random.default_rng(seed), 4_000_000, min(5000, 4 * (measured + 5 * noise))
    q = rng.uniform(0.5, 1, size)
    m, first = (
        1.4 / q**0.4 + rng.uniform(-0.1, 0.1, size),
        top * rng.random(size) ** (1 / (1 + slope)),
    )
    values = m, q, first, rng.uniform(0, top, size)
    heights = likelihood(*values, measured, noise)
    kept = np.flatnonzero(rng.random(size) < heights)[:count]
    assert len(kept) == count
    names = "mass_1", "mass_ratio", "lambda_1", "lambda_2"
    evidence = heights.mean() * 0.2 * (top / 5000) ** (2 + slope)
    return {name: x[kept] for name, x in zip(names, values, strict=True)}, evidence


def known(size, measured, noise):
    (m, dm), (q, dq) = (
        gauss(np.linspace(1.2, 2, 41), order=8),
        gauss(np.linspace(0.5, 1, 21), order=8),
    )
    m, tides = m[:, None], [size * (each / 1.4) ** -6 for each in (m[:, None], m[:, None] * q)]
    return dm @ (stats.norm.pdf(m, 1.4, 0.2) * 2 * likelihood(m, q, *tides, measured, noise)) @ dq


@pytest.mark.parametrize(
    "measured, noise, slope, sizes",
    [(300, 200, 0, (30, 300, 700)), (400, 25, 0, (300, 400, 450)), (300, 200, 0.3, (100, 300))],
)
def test_the_likelihood_on_a_curve(measured, noise, slope, sizes):
    samples, evidence = event(measured, noise, 4000, 0, slope)
    prior = f"lambda_1 ~ PowerLaw({slope}, 0, 5000)\nlambda_2 ~ Uniform(0, 5000)"
    model = compiled(TIDES.format(prior, RELATIONS), data={"events": [samples]})
    for size in sizes:
        expected = np.log(known(size, measured, noise) / evidence)
        found = [columns_at(model, exact, size=size)["log_likelihood"] for exact in (True, False)]
        # Sixty coefficients from 4,000 samples have an error of about √(60 / 4000) at most.
        assert found[0] == pytest.approx(expected, abs=0.25) and found[1] == pytest.approx(found[0])
    assert not disagreements(model, np.array([float(sizes[1])]))


def test_the_reported_error_is_honest():
    drawn = [event(300, 200, 800, seed) for seed in range(8)]
    model = compiled(TIDES.format(FLAT, RELATIONS), data={"events": [each for each, _ in drawn]})
    result = model.run(seed=1)
    table, sizes = result.events(), result.samples["size"][:60]
    expected = np.mean([np.log(known(size, 300, 200)) for size in sizes]) - np.log(
        [z for _, z in drawn]
    )
    scores = (table["log_likelihood"] - expected) / np.hypot(table["density_estimate_error"], 0.03)
    assert 0.2 < np.sqrt(np.mean(scores**2)) < 2
    assert model.predictions(result).draw(5, seed=0)["lambda_tilde"].min() > 0


def test_one_variable_with_two_modes_in_a_mixture_of_populations():
    rng = np.random.default_rng(0)
    y = rng.choice([-1.5, 1.5], 5000) + rng.normal(0, 0.8, 5000)
    text = """
    hyper a ~ Uniform(-2, 2)
    population flat { x, y ~ iid(Uniform(-10, 10)) }
    population line {
        x ~ Normal(0, 1)
        y = a + 0 * x
    }
    population level {
        x ~ Normal(0, 1)
        y = 1.5
    }
    data events = posteriors(prior = flat)
    observe events ~ Catalog(Mixture(3: line, 1: level))
    selection none"""
    model = compiled(text, data={"events": [{"x": rng.normal(0, 1, 5000), "y": y}]})
    for a in 0, -1.5:
        density = stats.norm.pdf([[a], [1.5]], [-1.5, 1.5], 0.8).mean(axis=1) @ [0.75, 0.25]
        expected = np.log(400 * density * stats.norm.pdf(0, 0, 2**0.5))
        assert columns_at(model, a=a)["log_likelihood"] == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(
    "relations, message",
    [
        (
            "lambda_1 = 1e5 + size",
            "no sample of data['events'][0] supports the relation for lambda_1",
        ),
        ("lambda_1 = size - 100", "lambda_1 must be a finite number from 0 to inf"),
        ("lambda_1 = size * mass_1", "expected a pure number"),
        ("lambda_1 = size * redshift", "depends on redshift"),
        ("lambda_1 = size\nlambda_1 = 2", "already in this population"),
        ("lambda_1 = lambda_2\nlambda_2 = size", "only a later relation"),
        ("redshift = size", "cannot follow exactly"),
        ("y = size", "the prior of data['events'][0] is over"),
        ("lambda_1 = size\nlambda_2 = size\nchi_1 = 0", "at most 2 variables"),
    ],
)
def test_bad_relations(relations, message):
    data = {"events": [event(300, 200, 300, 0)[0]]}
    assert message in errors(TIDES.format(FLAT, relations), data=data)


def test_too_few_samples():
    data = {"events": [event(300, 200, 40, 0)[0]]}
    assert "too few for a density estimate" in errors(TIDES.format(FLAT, RELATIONS), data=data)
