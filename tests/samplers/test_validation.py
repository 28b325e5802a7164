"""A run that says it has converged has every mode, with its right weight."""

import numpy as np
import pytest
from helpers import compiled, share_below
from scipy import stats
from scipy.special import logsumexp

from gwdsl.results.text.summary import remarks

SAMPLERS = "dynesty", "emcee"
TWO_MODES = f"""
    param x[10] ~ Uniform(-10, 10)
    observe {[0] * 10} ~ Mixture(
        0.8: Joint({", ".join(f"Normal(x[{i}] + 4, 0.3)" for i in range(10))}),
        0.2: Joint({", ".join(f"Normal(x[{i}] - 4, 0.9)" for i in range(10))}))
"""
FAR = f"param a ~ Normal(0, 1)\nobserve {[12] * 10} ~ Cauchy(a, 0.1)"


def has_both_modes(result):
    """Its main mode is the higher in a thousandth of the prior."""
    share, error = np.mean(result.samples["x[0]"] < 0), 0.4 * np.sqrt(2 / result.n_effective)
    miss = 0 if result.log_evidence is None else result.log_evidence + 10 * np.log(20)
    return abs(share - 0.8) < 4 * error and abs(miss) <= 4 * (result.log_evidence_error or 0)


def names_the_far_mode(result):
    return not result.converged and "at a = 11.9" in " ".join(result.warnings)


@pytest.mark.slow(ci=True)
def test_a_missed_mode_is_repaired():
    result = compiled(TWO_MODES + "sampler dynesty(nlive = 300)").run(seed=1)
    assert result.converged and has_both_modes(result)
    assert result.diagnostics["mode_search"]["action"] == "repaired"
    assert any("importance sampling has repaired" in each for each in remarks(result))


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_mode_beyond_the_samplers_reach_is_reported(sampler):
    assert names_the_far_mode(compiled(FAR).run(seed=1, sampler=sampler))


def test_a_function_that_refuses_the_far_tails_loses_no_run():
    def tabulated(x):
        if (abs(x) > 7).any():
            raise ValueError("outside the table")
        return x

    text = "param a ~ Normal(0, 1)\nobserve 1 ~ Normal(f(a), 1)\nsampler dynesty(nlive = 300)"
    result = compiled(text, functions={"f": tabulated}).run(seed=1)
    assert result.converged and result.diagnostics["mode_search"]["action"] == "accepted"


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "text, is_right",
    [(TWO_MODES, has_both_modes), (FAR, names_the_far_mode)],
    ids=["two modes", "far"],
)
def test_on_nine_seeds_in_ten(text, is_right, sampler):
    model = compiled(text)
    right = [is_right(model.run(seed=seed, sampler=sampler)) for seed in range(1, 11)]
    print(f"{is_right.__name__}, {sampler}: {sum(right)} of 10")
    assert sum(right) >= 9


TIMES = np.round(np.sort(np.random.default_rng(1).uniform(0, 300, 12)), 3)
WAVE = np.round(np.sin(17.3 * TIMES + 1) + np.random.default_rng(2).normal(0, 0.3, 12), 3)
DRAWS = [-2.1, -1.7, -2.4, 1.9, 2.2, 2.4, 1.6, 2.0]
COUNTS = [1, 0, 2, 6, 7, 5, 1, 0, 1, 6, 8, 5]


def normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def evenly(low, high, count):
    """The midpoints, and the log of a uniform prior's mass about each."""
    return low + (high - low) * (np.arange(count) + 0.5) / count, np.full(count, -np.log(count))


def under(law, low, high, count):
    x, _ = evenly(low, high, count)
    return x, law.logpdf(x) + np.log((high - low) / count)


# The text, a grid for each of `a` and `b`, and ln L.
PLANES = {
    "aliased frequencies": (
        "param a ~ Uniform(0, 30)\nparam b ~ Uniform(0, 2 * pi)\n"
        f"observe {WAVE.tolist()} ~ Normal(sin(a * {TIMES.tolist()} + b), 0.3)",
        [evenly(0, 30, 120_000), evenly(0, 2 * np.pi, 60)],
        lambda a, b: sum(
            normal(y, np.sin(a * t + b), 0.3) for t, y in zip(TIMES, WAVE, strict=True)
        ),
    ),
    "switched labels": (
        "param a, b ~ iid(Normal(0, 5))\n"
        f"observe {DRAWS} ~ Mixture(0.4: Normal(a, 0.3), 0.6: Normal(b, 0.3))",
        [under(stats.norm(0, 5), -6, 6, 800)] * 2,
        lambda a, b: sum(
            np.logaddexp(np.log(0.4) + normal(y, a, 0.3), np.log(0.6) + normal(y, b, 0.3))
            for y in DRAWS
        ),
    ),
    "an egg box": (
        "param a, b ~ iid(Uniform(0, 30))\nobserve 1 ~ Normal(cos(a) * cos(b), 0.01)",
        [evenly(0, 30, 2000)] * 2,
        lambda a, b: normal(1, np.cos(a) * np.cos(b), 0.01),
    ),
    "two shells": (
        "param a, b ~ iid(Uniform(-6, 6))\n"
        "observe 0 ~ Mixture(0.5: Normal(hypot(a - 3, b) - 2, 0.1),"
        " 0.5: Normal(hypot(a + 3, b) - 1, 0.02))",
        [evenly(-6, 6, 2000)] * 2,
        lambda a, b: (
            np.logaddexp(normal(2, np.hypot(a - 3, b), 0.1), normal(1, np.hypot(a + 3, b), 0.02))
            - np.log(2)
        ),
    ),
    "a change point": (
        f"param a ~ Binomial(12, 0.5)\nparam b ~ LogUniform(0.1, 20)\n"
        f"observe {COUNTS} ~ Poisson(if {list(range(12))} < a then b else 4)",
        [(np.arange(13), stats.binom(12, 0.5).logpmf(np.arange(13)))]
        + [under(stats.loguniform(0.1, 20), 0.1, 20, 8000)],
        lambda a, b: sum(
            stats.poisson.logpmf(n, np.where(i < a, b, 4)) for i, n in enumerate(COUNTS)
        ),
    ),
    "a prior against the data": (
        "param a, b ~ iid(Normal(0, 1))\nobserve [5.5, 5.5, 5.5] ~ Cauchy(a, 0.3)\n"
        "observe 0 ~ Normal(b - a / 5, 0.5)",
        [under(stats.norm, -7, 8, 3000), under(stats.norm, -6, 6, 300)],
        lambda a, b: 3 * stats.cauchy.logpdf(5.5, a, 0.3) + normal(b, a / 5, 0.5),
    ),
    "two islands": (
        "param a, b ~ iid(Uniform(-1, 1))\nrequire a < -0.99 or a > 0\n"
        "observe 1 ~ Normal(a^2 + b^2, 0.01)",
        [
            (x := np.r_[evenly(-1, -0.99, 20)[0], evenly(0, 1, 2000)[0]], 0 * x - np.log(2020)),
            evenly(-1, 1, 2000),
        ],
        lambda a, b: normal(1, a**2 + b**2, 0.01),
    ),
    "a mode on the seam": (
        "param ra ~ Uniform(0, 2 * pi)\nparam b ~ Uniform(-1, 1)\nlet a = ra\n"
        "observe [1, 0] ~ Normal([cos(3 * ra), b - cos(ra) / 2], [0.001, 0.01])",
        [evenly(0, 2 * np.pi, 6000), evenly(-1, 1, 1000)],
        lambda a, b: normal(1, np.cos(3 * a), 0.001) + normal(b, np.cos(a) / 2, 0.01),
    ),
    "a spike on a slab": (
        "param a, b ~ iid(Uniform(-5, 5))\n"
        "observe [0, 0] ~ Mixture(0.5: Joint(Normal(a, 1), Normal(b, 1)),"
        " 0.5: Joint(Normal(a - 1, 0.01), Normal(b - 1, 0.01)))",
        [evenly(-5, 5, 2000)] * 2,
        lambda a, b: (
            np.logaddexp(normal(a, 0, 1) + normal(b, 0, 1), normal(a, 1, 0.01) + normal(b, 1, 0.01))
            - np.log(2)
        ),
    ),
    "a hyperbola": (
        "param a, b ~ iid(Normal(0.3, 2))\nobserve 2 ~ Normal(a * b, 0.05)",
        [under(stats.norm(0.3, 2), -9, 9, 3000)] * 2,
        lambda a, b: normal(2, a * b, 0.05),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("name", PLANES)
def test_against_quadrature(name, sampler):
    text, ((a, log_a), (b, log_b)), log_likelihood = PLANES[name]
    marginal = logsumexp(log_likelihood(a[:, None], b) + log_b, axis=1) + log_a
    log_evidence = logsumexp(marginal)
    result = compiled(text).run(seed=1, sampler=sampler)
    print(name, sampler, result.diagnostics["mode_search"], result.warnings)
    below = np.cumsum(np.exp(marginal - log_evidence))
    rows = np.searchsorted(below, np.linspace(0.04, 0.96, 24)).clip(max=len(a) - 2)
    miss = share_below(result.samples["a"], (a[rows] + a[rows + 1]) / 2) - below[rows]
    # Among a thousand narrow peaks, dynesty rightly warns that its evidence may be wrong.
    assert result.converged or all("close to their starts" in each for each in result.warnings)
    # Kolmogorov's bound at 10⁻⁴, for samples that are drawn again from weighted ones.
    assert abs(miss).max() < 2.2 * np.sqrt(2 / result.n_effective)
    if result.converged and result.log_evidence is not None:
        assert abs(result.log_evidence - log_evidence) < 4 * result.log_evidence_error
