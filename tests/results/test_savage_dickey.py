"""The Savage-Dickey ratio, against quadrature."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest
from helpers import compiled
from scipy import stats

import gwdsl
from gwdsl import compare
from gwdsl.distributions.weights import effective_count
from gwdsl.results.comparison.savage_dickey import savage_dickey


def observed(prior, log_likelihood):
    """Many prior draws, weighted by a likelihood; and its ln Z."""
    model = compiled(prior)
    draws = model.sample_prior(60_000, seed=1)
    logs = log_likelihood(draws)
    weights = np.exp(logs)
    result = replace(
        model.run(seed=1),
        weighted_samples=draws,
        weights=weights / weights.sum(),
        n_effective=effective_count(logs),
    )
    return result, np.log(weights.mean())


def near(**centres):
    return lambda at: -sum((at[name] - x) ** 2 for name, x in centres.items()) / 2 / 0.3**2


@pytest.mark.parametrize(
    "prior, log_likelihood, point",
    [
        ("param x ~ Normal(1, 2)", near(x=0.5), {"x": 0}),
        ("param x ~ Uniform(0, 3)", near(x=0.3), {"x": 0}),
        ("param x ~ LogUniform(1e-3, 10)", near(x=0.3), {"x": 0.5}),
        ("param x, y ~ iid(AlignedSpin(0.99))", near(x=0.3, y=-0.1), {"x": 0, "y": 0}),
        ("param x ~ Uniform(-3, 3)", lambda at: -((at["x"] ** 2 - 1) ** 2), {"x": 0}),
        ("param ra ~ Uniform(0, 2 * pi)", lambda at: 3 * np.cos(at["ra"] - 1), {"ra": 2 * pi}),
        ("param x, y ~ iid(Uniform(0, 2))\nrequire x < y", near(x=0.5), {"x": 0.2}),
        ("param x, y ~ iid(Normal(0, 1))\nlet s = x + y", near(s=0.4), {"s": 0}),
        ("param k ~ Poisson(2)", lambda at: -abs(at["k"] - 3.0), {"k": 1}),
        ("param k ~ Poisson(1)\nparam x ~ Normal(0, 1)", near(x=0, k=0.4), {"k": 0, "x": 0.1}),
        ("param v[2] ~ Normal([0, 1], 1)", near(**{"v[1]": 0.3}), {"v[1]": 0}),
    ],
)
def test_it_is_the_likelihood_over_the_evidence(prior, log_likelihood, point):
    result, log_evidence = observed(prior, log_likelihood)
    value, error = savage_dickey(result, point)
    assert abs(value - log_likelihood(point) + log_evidence) < 4 * error < 1


def test_a_point_far_in_the_tail_gives_a_limit():
    result, log_evidence = observed("param x ~ Uniform(-4, 4)", near(x=2.5))
    rows = np.random.default_rng(1).choice(len(result.weights), 4000, p=result.weights)
    chain = replace(
        result,
        weighted_samples={"x": result.weighted_samples["x"][rows]},
        weights=np.full(4000, 1 / 4000),
        n_effective=3000.0,
        log_evidence=None,
        provenance={**result.provenance, "observed": None, "marginalized": ["other"]},
    )
    (found,) = compare(chain, savage_dickey={"x": 0})["savage_dickey"]
    assert found["lower_limit"] and found["log_bayes_factor_error"] is None
    assert 4 < found["log_bayes_factor"] < log_evidence - near(x=2.5)({"x": 0})
    assert "too far in the tail" in found["verdict"] and not found["strong"]


def test_models_that_are_not_nested_are_refused():
    text = "param s ~ Uniform(1, 2)\nparam x ~ Normal(0, s)\nlet twice = 2 * s"
    result, _ = observed(text, near(x=0))
    for point, words in (
        ({"s": 0}, "outside its prior"),
        ({"x": 0}, "depends on s"),
        ({"s": 1.5, "twice": 3}, "cannot vary freely"),
    ):
        with pytest.raises(gwdsl.ModelError, match=words):
            savage_dickey(result, point)


@pytest.mark.slow
def test_it_works_with_emcee():
    result = gwdsl.compile("models/line.gw").run(seed=1, sampler="emcee")
    (found,) = compare(result, savage_dickey={"intercept": -2.5})["savage_dickey"]
    x, y, error = np.loadtxt(
        gwdsl.resources.shipped("models") / "line.csv", delimiter=",", skiprows=2
    ).T
    noise = np.diag(error**2) + 100 * np.outer(x, x)
    free = stats.multivariate_normal(0 * x, noise + 100).logpdf(y)
    pinned = stats.multivariate_normal(0 * x - 2.5, noise).logpdf(y)
    assert (
        abs(found["log_bayes_factor"] - free + pinned) < 3 * found["log_bayes_factor_error"] < 0.3
    )
