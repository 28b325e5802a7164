"""Tables drawn from their models, and true values drawn from priors."""

import pickle

import numpy as np
import pytest
from helpers import compiled
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gwdsl

ROWS = 2000
X = np.linspace(1, 2, ROWS)
HALVES = np.full(ROWS, 0.5)
TABLE = {"x": X, "y": np.ones(ROWS), "z": np.ones(ROWS), "u": HALVES, "v": HALVES}
HEAD = "data t = table()\nparam a ~ Uniform(1, 5)\n"


def simulated(text, seed=1, **at):
    return compiled(HEAD + text, data={"t": TABLE}).simulate(seed=seed, at={"a": 2, **at})


def drawn(text, **at):
    return simulated(text, **at).data["data/t.csv"]


def is_uniform(shares):
    return stats.kstest(shares, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        ("Normal(a * t.x, t.x)", stats.norm(2 * X, X)),
        ("Normal(a, t.x) in [0, inf]", stats.truncnorm(-2 / X, np.inf, 2, X)),
        ("Uniform(0, a) * t.y", stats.powerlaw(2, scale=2)),
    ],
)
def test_a_column_follows_its_distribution(distribution, reference):
    assert is_uniform(reference.cdf(drawn(f"observe t.y ~ {distribution}")["y"]))


def test_counts_are_whole_and_follow_theirs():
    counts, reference = drawn("observe t.y ~ Poisson(a * t.x)")["y"], stats.poisson(2 * X)
    jitter = np.random.default_rng(0).random(ROWS)
    assert (counts % 1 == 0).all()
    assert is_uniform(reference.cdf(counts) - jitter * reference.pmf(counts))


def test_joint_columns_keep_their_correlation():
    table = drawn("observe [t.y, t.z] ~ MultivariateNormal([a, 0], [[1, 0.8], [0.8, 1]])")
    assert is_uniform(stats.norm.cdf(table["y"], 2))
    assert is_uniform(stats.norm.cdf(table["z"], 0.8 * (table["y"] - 2), 0.6))


def test_fractions_sum_to_one():
    table = drawn("observe [t.u, t.v] ~ Dirichlet([a, 3])")
    assert np.allclose(table["u"] + table["v"], 1) and is_uniform(stats.beta.cdf(table["u"], 2, 3))


def test_a_hierarchy_is_drawn_from_the_top():
    made = simulated("param b[t] ~ Normal(a, 3)\nobserve t.y ~ Normal(b, 0.1)")
    effects = np.array([made.truth[f"b[{row}]"] for row in range(ROWS)])
    assert is_uniform(stats.norm.cdf(effects, 2, 3))
    assert is_uniform(stats.norm.cdf(made.data["data/t.csv"]["y"], effects, 0.1))


def test_a_drawn_column_may_be_another_ones_covariate():
    table = drawn("observe t.z ~ Normal(a * t.y, 0.1)\nobserve t.y ~ Normal(0, 5)")
    assert is_uniform(stats.norm.cdf(table["z"], 2 * table["y"], 0.1))


def test_an_expression_becomes_a_column():
    made = simulated("observe t.y * 1 Gpc ~ Normal(a * 1 Gpc, 100 Mpc)")
    column = made.data["data/t.csv"]["observed"]
    assert is_uniform(stats.norm.cdf(column, 2000, 100))
    expected = stats.norm.logpdf(column, 3000, 100).sum()
    assert made.model.log_likelihood({"a": 3}, exact=True) == pytest.approx(expected)


def test_a_column_is_written_in_the_fields_unit():
    unit = "km s^-1 Mpc^-1"
    column = drawn(f"observe t.y ~ Normal(a * 35 {unit}, 2 {unit})")["y"]
    assert is_uniform(stats.norm.cdf(column, 70, 2))


@pytest.mark.parametrize(
    "text",
    [
        "observe 3 s ~ Normal(a * 1 s, 1 ms)",
        "let y = [0, 0, 0]\nobserve y ~ Normal(a, 0.001)",
        "let y = [0, 0]\nobserve y ~ MultivariateNormal([a, a], [[1e-6, 0], [0, 1e-6]])",
        "let k = 0\nobserve k ~ Normal(a - 7, 0.001)\nobserve 0 ~ Normal(k, 0.001)",
    ],
)
def test_plain_numbers_are_replaced_in_the_text(text):
    model = compiled(f"param a ~ Uniform(1, 5)\n{text}").simulate(seed=1, at={"a": 2}).model
    at_truth, beside = model.log_likelihood({"a": [2, 2.1]}, exact=True)
    assert at_truth > 0 and beside < -1000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("observe t.y ~ Normal(a, sqrt(t.y))", "its own distribution depends on it"),
        ("observe log(t.y) ~ Normal(a, t.y)", "its own distribution depends on it"),
        ("param b ~ Normal(sum(t.y), 1)\nobserve t.y ~ Normal(a + b, 1)", "a prior or a req"),
        ("observe t.y ~ Normal(a * t.z, 1)\nobserve t.z ~ Normal(t.y, 1)", "of each other"),
        ("observe t.y ~ Normal(a, 1)\nobserve t.y ~ Normal(0, a)", "observed twice"),
        ("observe log(t.y) ~ Normal(a, 1)\nobserve t.z ~ Normal(t.y, 1)", "another distribution"),
        ("let y = [1, 2]\nobserve y ~ Normal(a, 1 + y^2)\nlet x = t.x", "changes with them"),
        ("let y = [1, 2]\nparam b ~ Normal(y[0], 1)\nobserve y ~ Normal(a + b, 1)", "prior chang"),
        ("let x = t.x", "no observe statement"),
    ],
)
def test_a_draw_that_would_be_invalid_is_refused(text, words):
    with pytest.raises(gwdsl.ModelError, match=words):
        simulated(text)


def test_the_callers_arrays_functions_and_constants_carry_over():
    other = {"w": np.array([2.0, 4.0])}
    text = f"{HEAD}data o = table()\nobserve t.y ~ Normal(double(a) + sum(o.w) + c, 0.001)"
    functions = {"double": np.exp2, "unused": lambda x: x}
    model = compiled(text, data={"t": TABLE, "o": other}, constants={"c": 10}, functions=functions)
    other["w"][:] = 0
    made = pickle.loads(pickle.dumps(model)).simulate(seed=1, at={"a": 2})
    assert np.allclose(made.data["data/t.csv"]["y"], 20, atol=0.01)
    assert made.model.log_likelihood({"a": 2}, exact=True) > 0


@pytest.mark.parametrize(
    "text",
    [
        "let miss = sum(t.y) / 2000 - a\nobserve t.y ~ Normal(a, 1e-3)",
        "let y = 50\nlet miss = y - a\nobserve y ~ Normal(a, 1e-3)",
    ],
)
def test_a_derived_true_value_is_of_the_new_data(text):
    made = simulated(text)
    assert made.truth["miss"] == pytest.approx(0, abs=5e-3)
    assert made.truth["miss"] == made.data["truth.csv"]["miss"][0]
    assert made.truth == made.model._checked.injected


PRIOR = """
param a ~ Normal(0, 1)
param b ~ Normal(a, 0.1)
param c[2] ~ Uniform(0, 1)
require c[0] > c[1]
let sum_ = a + b
observe 0 ~ Normal(sum_ + sum(c), 1)
"""


@settings(max_examples=10)
@given(seed=st.integers(0, 2**40), first=st.floats(0.05, 1))
def test_a_seed_fixes_a_simulation_which_keeps_to_the_prior(seed, first):
    one, two = (compiled(PRIOR).simulate(seed=seed, at={"b": 1, "c[0]": first}) for _ in range(2))
    truth, point = one.truth, {"a": 0, "b": 0, "c": [1, 0]}
    assert truth == two.truth and truth["sum_"] == truth["a"] + 1
    assert truth["c[1]"] < truth["c[0]"] == first
    assert abs(truth["a"] - 0.99) < 5 * 0.1  # given its child
    assert len({each.model.log_likelihood(point, exact=True) for each in (one, two)}) == 1


@pytest.mark.parametrize(
    ("at", "words"),
    [
        ({"c": [0.1, 0.9]}, "the prior rules out"),
        ({"c": 1}, "is a vector"),
        ({"c": [1, [2, 3]]}, "is a vector"),
        ({"a": 10**400}, "no finite number"),
        ({"sum_": 1}, "no free parameter"),
        ({"a": "1 s"}, "no finite number"),
        ({"a": np.nan}, "no finite number"),
        ([1.0], "not a mapping"),
    ],
)
def test_bad_true_values_are_refused(at, words):
    with pytest.raises(gwdsl.ModelError, match=words):
        compiled(PRIOR).simulate(seed=1, at=at)


@pytest.mark.parametrize(
    ("distribution", "means", "deviations"),
    [
        ("Binomial(5, [0.1, 0.5])", [0.5, 2.5], [0.45**0.5, 1.25**0.5]),
        ("Gamma([1, 3], 1) * x", [2, 4], [2**0.5, 2]),
    ],
)
def test_elements_are_drawn_each_with_its_own_special_functions(distribution, means, deviations):
    draws = compiled(f"param x[2] ~ {distribution}").sample_prior(400, seed=1)
    found = np.mean([draws["x[0]"], draws["x[1]"]], axis=1)
    assert (abs(found - means) < 3.5 * np.array(deviations) / 20).all()
