"""`integral`, `pdf`, `cdf`, `quantile` and `expectation`, against SciPy and closed forms."""

import numpy as np
import pytest
from differences import disagreements
from helpers import compiled, errors, value, warnings_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

INTEGRALS = {
    "integral(x, 0, 2, x^3)": 4,
    "integral(x, 2, 0, x^3)": -4,
    "integral(x, 1, 1, 1 / x)": 0,
    "integral(x, 0, 3, 2)": 6,
    "integral(x, 0, 20, sin(x))": 1 - np.cos(20),
    "integral(x, -1, 1, sin(x) / x)": 2 * special.sici(1)[0],
    "integral(x, 0, 1, x^-0.5)": 2,
    "integral(x, 0, 1, x^-0.9)": 10,
    "integral(x, 0, 1, log(x))": -1,
    "integral(x, -inf, inf, exp(-x^2))": np.sqrt(np.pi),
    "integral(x, 1, inf, x^-1.2)": 5,
    "integral(x, 0, inf, x^20 * exp(-x))": special.gamma(21),
    "integral(x, -inf, -2, 1 / (1 + x^2))": np.arctan(0.5),
    "integral(x, 0, 1000, exp(-((x - 500.3) / 1e-4)^2))": 1e-4 * np.sqrt(np.pi),
    "integral(x, 0, 10, 3.3 < x < 3.3001)": 1e-4,
    "integral(x, 0, 4, floor(x^1.5))": sum(4 - k ** (2 / 3) for k in range(1, 8)),
    "integral(x, 0, 1, integral(y, 0, x, x * y))": 1 / 8,
    "integral(x, 0, 1, x * integral(x, 0, 2, x))": 1,
    "integral(t, 0 s, inf, exp(-t / 3 Gyr) * t / 1 Gyr) / 1 Gyr": 9,
    "integral(h, 0, inf, h * exp(-h / 1e-22)) / 1e-44": 1,
    "integral(m, 1 Msun, 3 Msun, m) / 1 Msun^2": 4,
    "imag(integral(x, 0, pi, exp(1j * x)))": 2,
    "integral(x, 0, [1, 2], x)[1]": 2,
    "integral(x, 0, 1, sum(x^[1, 2]) * x * [1, 10])[1]": 10 * (1 / 3 + 1 / 4),
    "integral(x, 0, 3, interpolate(x, [0, 1, 3], [0, 2, -2]))": 1,
}


@pytest.mark.parametrize("text", INTEGRALS)
def test_an_integral(text):
    assert value(text) == pytest.approx(INTEGRALS[text], rel=1e-8, abs=1e-14)


def likelihoods(text, points):
    """Of `observe 0 ~ Normal(f, 1)`, as |f|: exactly, and by the compiled code."""
    model = compiled(f"param a ~ Uniform(0.5, 2)\n{text}\nobserve 0 ~ Normal(f, 1)")
    rows = np.reshape(points, (-1, 1))
    logs = [model.log_likelihood(rows, exact=exact) for exact in (True, False)]
    return model, np.sqrt(-2 * np.array(logs) - np.log(2 * np.pi))


BUMP = "dist Bump(a) over t = Uniform(0, 3) * (1 + a * t^2)\n"
MIXED = "Mixture(1: Normal(a, 0.5), 2: Normal(4, a))"


def mixed_quantile(a, p):
    from scipy.optimize import brentq

    return brentq(lambda x: stats.norm.cdf(x, [a, 4], [0.5, a]) @ [1, 2] / 3 - p, -30, 30)


def bump_cdf(a, x):
    return (x + a * x**3 / 3) / (3 + 9 * a)


VARYING = {
    "let f = integral(x, a, a^2 + 1, cos(a * x)) + 3": lambda a: (
        (np.sin(a**3 + a) - np.sin(a * a)) / a + 3
    ),
    "let f = integral(x, 0, 1, (a - 1.25) * x) + 1": lambda a: (a - 1.25) / 2 + 1,
    "let f = integral(x, 0, 3, if x < a then x else -1) + 5": lambda a: a * a / 2 + a + 2,
    "let f = integral(t, 0 s, inf, exp(-t / (a * 1 Gyr))) / 1 Gyr": lambda a: a,
    "let f = integral(x, 0, a, integral(y, x, a, x * y)) + 1": lambda a: a**4 / 8 + 1,
    f"{BUMP}let f = cdf(Bump(a), a) + pdf(Bump(a), 1)": lambda a: (
        bump_cdf(a, a) + (1 + a) / (3 + 9 * a)
    ),
    f"{BUMP}let f = quantile(Bump(a), cdf(Bump(a), a))": lambda a: a,
    f"let f = quantile({MIXED}, a / 3)": lambda a: mixed_quantile(a, a / 3),
    f"let f = quantile({MIXED}, 1e-9) + 20": lambda a: mixed_quantile(a, 1e-9) + 20,
    "population p {\n x ~ Normal(a, 1)\n y ~ Uniform(x, x + a)\n}\n"
    "let f = expectation(p, x * y - 1)": lambda a: 1.5 * a * a,
}


@pytest.mark.parametrize("text", VARYING)
def test_compiled_values_and_gradients(text):
    points = [0.6, 1.25, 1.9]
    model, found = likelihoods(text, points)
    assert found == pytest.approx(np.tile([*map(VARYING[text], points)], (2, 1)), rel=2e-6)
    assert not any(disagreements(model, np.array([a])) for a in points)


@pytest.mark.parametrize("text", [*VARYING][::2])
def test_jax_agrees(text):
    jax = pytest.importorskip("jax")
    model, _ = likelihoods(text, [1.0])
    with jax.enable_x64():
        converted = model.to_jax()
        found = jax.value_and_grad(lambda a: converted.log_likelihood({"a": a}))(1.3)
    assert found[0] == pytest.approx(model.log_likelihood({"a": 1.3}), rel=1e-6)
    assert found[1] == pytest.approx(model.gradient({"a": 1.3})["a"], rel=1e-4)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=6), st.integers(-9, 9), st.integers(-9, 9))
def test_polynomials(coefficients, low, high):
    terms = " + ".join(f"({c}) * x^{n}" for n, c in enumerate(coefficients))
    whole = np.polynomial.Polynomial(coefficients).integ()
    found = value(f"integral(x, {low}, {high}, {terms})")
    assert found == pytest.approx(whole(high) - whole(low), abs=1e-6)


FAMILIES = {
    "Normal(1, 2)": stats.norm(1, 2),
    "Normal(1, 2) in [0, 3]": stats.truncnorm(-0.5, 1, 1, 2),
    "Gamma(3, 0.5)": stats.gamma(3, scale=0.5),
    "StudentT(3, 0, 1)": stats.t(3),
    "PowerLaw(-2.5, 1, inf)": stats.pareto(1.5),
    "Tilted(2)": stats.beta(3, 1, scale=3),
    "Tilted(2) in [0, 2.5]": stats.beta(3, 1, scale=2.5),
    "Mixture(1: Tilted(2), 3: Tilted(2))": stats.beta(3, 1, scale=3),
    "Mixture([1, 2, 3][0]: Normal(1, 2))": stats.norm(1, 2),
    "Poisson(2.5)": stats.poisson(2.5),
}


@pytest.mark.parametrize("text", FAMILIES)
def test_distribution_functions(text):
    known, tilted = FAMILIES[text], "dist Tilted(n) over x = Uniform(0, 3) * x^n"
    density = getattr(known, "pdf", None) or known.pmf
    expected = [density(2), known.cdf(2), known.cdf(-1), known.ppf(0.3), known.ppf(0.999)]
    calls = "pdf({}, 2)", "cdf({}, 2)", "cdf({}, -1)", "quantile({}, 0.3)", "quantile({}, 0.999)"
    assert [value(each.format(text), tilted) for each in calls] == pytest.approx(expected, rel=1e-8)


def test_units_shapes_and_tails():
    masses = "Normal(30 Msun, 5 Msun)"
    assert value(f"pdf({masses}, 30 Msun) * 1 Msun") == pytest.approx(stats.norm.pdf(0, 0, 5))
    assert value("quantile(Uniform(1 Gyr, 3 Gyr), 0.5) / 1 Gyr") == pytest.approx(2)
    rate = "Uniform(0 Gpc^-3 yr^-1, 4 Gpc^-3 yr^-1)"
    assert value(f"pdf({rate}, 1 Gpc^-3 yr^-1) * 1 Gpc^-3 yr^-1") == pytest.approx(0.25)
    assert value("cdf(Normal([0, 1], 1), 1)[1]") == value("cdf(Normal(1, 1), [0, 1])[1]") == 0.5
    assert value(f"quantile(Normal(0, 1), cdf({masses}, 130 Msun))") == pytest.approx(20)
    # The weight's a is the x outside, and not the distribution's own variable.
    shifted = "dist D(a) over t = Uniform(0, 1) * (t + a)"
    assert value("integral(x, 1, 2, pdf(D(x), x - 1))", shifted) == pytest.approx(
        integrate.quad(lambda x: (2 * x - 1) / (x + 0.5), 1, 2)[0]
    )


POPULATION = """
hyper slope ~ Uniform(-2.01, -2)
population p {
    mass_1_source ~ PowerLaw(-2, 5 Msun, 50 Msun)
    mass_2_source ~ Uniform(5 Msun, 50 Msun)
    a_1 ~ Beta(2, 0.05)
    count ~ Poisson(3)
}
population other { x ~ Normal(slope, 1) }
population both = Mixture(1: other, 3: shifted)
population shifted { x ~ Normal(6, 1) }
let kept = slope
"""


def test_expectations():
    def mean(f):
        return integrate.dblquad(lambda b, a: f(a, b) / a**2, 5, 50, 5, lambda a: a)[0]

    whole = mean(lambda a, b: 1)  # the lighter mass comes second, so the block is renormalized
    cases = {
        "p, chirp_mass_source / 1 Msun": mean(lambda a, b: (a * b) ** 0.6 / (a + b) ** 0.2) / whole,
        "p, mass_ratio - a_1": mean(lambda a, b: b / a) / whole - 2 / 2.05,
        "p, mass_1_source > 20 Msun and a_1 < 0.9": (
            (np.log(2.5) - 0.15) / whole * stats.beta.cdf(0.9, 2, 0.05)
        ),
        "p, (count - 4)^3": -7,
        "both, x^[1, 2]": 0.25 * 5 + 0.75 * 37,
    }
    for text, expected in cases.items():
        found = value(f"expectation({text})" + "[1]" * ("[" in text), POPULATION)
        assert found == pytest.approx(expected, rel=1e-3 if "both" in text else 1e-6), text


@pytest.mark.parametrize(
    "text, message",
    [
        ("integral(x, 0, 1, 1 / x)", "1:9: error: this integral must be finite"),
        ("integral(x, -1, 2, 1 / x)", "must be finite"),
        ("integral(x, 1, inf, 1 / x)", "must be finite"),
        ("integral(x, 0, inf, sin(x))", "must be finite"),
        ("integral(x, 0, 1, 1 / (1 - x))", "must be finite"),
        ("integral(x, -1, 1, sqrt(x))", "must be finite"),
        ("integral(x, 0, 1, x^-a)", "must be finite, and is not at a = 1."),
        ("integral(x, 0, 1, x) + x", "x is not declared"),
        ("integral(x, 0, x, 1)", "x is not declared"),
        ("integral(2, 0, 1, 1)", "a name for the variable"),
        ("integral(x, 0, 1)", "write integral(x, low, high, expr)"),
        ("integral(x, 1 s, 2 Msun, 1)", "expected a time, found a mass"),
        ("cdf(Normal(1 s, 1 s), 1 Msun)", "expected a mass"),
        ("cdf(3, 1)", "expected a distribution"),
        ("pdf(Dirichlet([1, 1]), 0.5)", "of several variables"),
        ("quantile(Normal(0, 1), a)", "a probability must be from 0 to 1"),
        ("expectation(Normal(0, 1), 1)", "expected a population"),
        ("expectation(p, redshift)\npopulation p { x ~ Normal(a, 1) }", "does not have"),
    ],
)
def test_bad_input(text, message):
    assert message in errors(f"let f = {text}\nparam a ~ Uniform(0.5, 2)\nlet g = a * f")


def test_a_feature_that_the_rule_would_miss_is_found_or_reported():
    spike = "let f = 1 + integral(x, 0, a, 1000 * exp(-1e6 * sin(x - 0.3)^2))"
    assert likelihoods(spike, [1.0])[1] == pytest.approx(1 + np.sqrt(np.pi), rel=1e-5)


def test_the_variable_hides_a_name_and_does_not_use_it():
    text = "let x = 3\ndef f(a) = integral(x, 0, a, x)\nparam a ~ Uniform(0, 1)"
    assert warnings_of(f"{text}\nobserve 0 ~ Normal(f(a), 1)") == [
        "x has no effect on the likelihood"
    ]


def test_a_models_own_definitions_keep_these_names():
    assert (
        value(
            "integral(1, 2, 3, x) + cdf(1)",
            "let x = 4\ndef integral(a, b, c, d) = a + b + c + d\ndef cdf(a) = a",
        )
        == 11
    )
