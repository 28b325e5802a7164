"""Priors of several parameters: conditional, joint, vector and constrained."""

import numpy as np
import pytest
from helpers import compiled, errors, slow_among
from scipy import integrate, stats


def tilt(x):
    return stats.truncnorm(-4, 0, 1, 0.5).pdf(x)


# Text; the normalized density of (a, b); and a box that holds it.
PAIRS = {
    "param a, b ~ Joint(Uniform(0, 2), Beta(2, 2))": (lambda a, b: 3 * b * (1 - b), [0, 2, 0, 1]),
    "param b ~ Normal(a, 0.5)\nparam a ~ Uniform(0, 1)": (
        lambda a, b: stats.norm(a, 0.5).pdf(b),
        [0, 1, -3, 4],
    ),
    "param a, b ~ MultivariateNormal([1, -1], [[2, 0.6], [0.6, 0.5]])": (
        lambda a, b: stats.multivariate_normal([1, -1], [[2, 0.6], [0.6, 0.5]]).pdf(
            np.stack([a, b], -1)
        ),
        [-7, 9, -5, 3],
    ),
    "param a, b, c ~ Dirichlet([2, 3, 4])": (
        lambda a, b: 3360 * a * b**2 * np.maximum(1 - a - b, 0) ** 3,
        [0, 1, 0, 1],
    ),
    # A mixture of products, which is not the product of mixtures.
    "param a, b ~ Mixture(0.3: iid(Normal(1, 0.5) in [-1, 1]), 0.7: iid(Uniform(-1, 1)))": (
        lambda a, b: 0.3 * tilt(a) * tilt(b) + 0.7 / 4,
        [-1, 1, -1, 1],
    ),
    "param a, b ~ Mixture(1: iid(Uniform(0, 1)), 3: iid(Uniform(1, 2)))": (
        lambda a, b: 0.25 * (a < 1) * (b < 1) + 0.75 * (a > 1) * (b > 1),
        [0, 2, 0, 2],
    ),
    # Renormalized for each a, or once for both.
    "param a ~ Uniform(0, 1)\nparam b ~ Uniform(0, 1) * (a + b)": (
        lambda a, b: (a + b) / (a + 0.5),
        [0, 1, 0, 1],
    ),
    "param a, b ~ iid(Uniform(0, 1)) * (a + b)": (lambda a, b: a + b, [0, 1, 0, 1]),
    "dist Tilted(k) over x, y = iid(Uniform(0, 1)) * (x + k * y)\nparam a, b ~ Tilted(3)": (
        lambda a, b: (a + 3 * b) / 2,
        [0, 1, 0, 1],
    ),
    "dist Ramp() over x = Uniform(0, 1) * x\nparam a, b ~ iid(Ramp())": (
        lambda a, b: 4 * a * b,
        [0, 1, 0, 1],
    ),
    "param a, b ~ iid(Uniform(0, 1))\nrequire b < a": (lambda a, b: 2.0 * (b < a), [0, 1, 0, 1]),
    "param a ~ Uniform(0, 1)\nparam b ~ if a < 0.5 then Beta(2, 1) else Beta(1, 2)": (
        lambda a, b: 2 * np.where(a < 0.5, b, 1 - b),
        [0, 1, 0, 1],
    ),
    # Bounds that cross for half of a.
    "param a ~ Uniform(0, 2)\nparam b ~ Uniform(0, 2) in [0, 2 * (a < 1)]": (
        lambda a, b: 0.5 * (a < 1),
        [0, 2, 0, 2],
    ),
}


def grid(box, count):
    steps = (np.arange(count) + 0.5) / count, (np.arange(count + 2) + 0.5) / (count + 2)
    a, b = np.meshgrid(box[0] + (box[1] - box[0]) * steps[0], box[2] + (box[3] - box[2]) * steps[1])
    return a, b, (box[1] - box[0]) * (box[3] - box[2]) / a.size


@pytest.mark.parametrize(
    "text", slow_among(PAIRS, lambda text: ") * (a" in text or ") * (x" in text)
)
def test_density_is_right_and_has_unit_integral(text):
    density, box = PAIRS[text]
    a, b, cell = grid(box, 60)
    found = np.exp(compiled(text).log_prior({"a": a, "b": b}))
    np.testing.assert_allclose(found, density(a, b) + 0 * a, rtol=3e-3, atol=1e-12)
    assert found.sum() * cell == pytest.approx(1, abs=3e-3)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("text", PAIRS)
def test_draws_have_the_moments_of_the_density(text):
    density, box = PAIRS[text]
    a, b, cell = grid(box, 400)
    draws = compiled(text).sample_prior(3000, seed=2)
    for i, j in [(1, 0), (0, 1), (1, 1), (0, 2)]:
        terms = draws["a"] ** i * draws["b"] ** j
        expected = np.sum(density(a, b) * a**i * b**j) * cell
        assert abs(terms.mean() - expected) < 4 * terms.std() / np.sqrt(terms.size)


@pytest.mark.slow
def test_derived_names_vary_within_a_weight():
    model = compiled(
        "param mass_1 ~ Uniform(5.5 Msun, 50 Msun)\n"
        "param mass_ratio ~ PowerLaw(1, 5 Msun / mass_1, 1) * taper(mass_2, 5 Msun, 4 Msun)"
    )
    for mass in (5.6, 8, 50):
        q = np.linspace(5 / mass, 1, 4001)
        density = np.exp(model.log_prior({"mass_1": mass, "mass_ratio": q})) * 44.5
        assert integrate.simpson(density, x=q) == pytest.approx(1, abs=1e-6)
    assert density[1] < 1e-100 < density[400]


@pytest.mark.slow
def test_crossed_bounds_give_zero_density_and_no_nan():
    model = compiled("param m ~ Uniform(1, 10)\nparam q ~ PowerLaw(2, 4 / m, 1) * q")
    assert model.log_prior({"m": 2, "q": 0.9}) == -np.inf
    assert model.sample_prior(200, seed=1)["m"].min() > 4
    assert model._checked.prior.fraction[0] == pytest.approx(2 / 3, rel=3e-3)


@pytest.mark.slow
def test_a_rare_region_is_measured_and_drawn_from():
    model = compiled("param x[3] ~ Uniform(-1, 1)\nrequire sum(x^2) < 0.1^2")
    fraction, error = model._checked.prior.fraction
    assert abs(fraction - 4 / 3 * np.pi * 1e-3 / 8) < 4 * error < 0.01 * fraction
    cube = np.random.default_rng(1).random((300, 3))
    points = model.prior_transform(cube)
    radii = np.linalg.norm(list(points.values()), axis=0)
    assert stats.kstest((radii / 0.1) ** 3, "uniform").pvalue > 1e-3
    assert model.prior_transform(cube[7])["x[1]"] == points["x[1]"][7]


def test_a_requirement_acts_through_derived_names():
    text = "param chirp_mass ~ Uniform(20 Msun, 40 Msun)\nparam mass_ratio ~ Uniform(0.1, 1)\n"
    draws = compiled(text + "require total_mass < 60 Msun").sample_prior(500, seed=1)
    assert 59 < (draws["mass_1"] + draws["mass_2"]).max() < 60
    assert "does not follow" in errors(text + "require total_mass_source < 60 Msun")


def test_vectors():
    model = compiled(
        "data t = table()\nparam x[t] ~ Normal(t.mean, [1, 2]) * exp(x)\n"
        "param w[3] ~ Dirichlet([1, 2, 3])\nparam y[2] ~ MultivariateNormal(x, [[1, 0], [0, 4]])",
        data={"t": {"mean": [0, 10]}},
    )
    assert model.parameter_names == ["x[0]", "x[1]", "w[0]", "w[1]", "y[0]", "y[1]"]
    expected = stats.norm([1, 14], [1, 2]).logpdf([0.5, 13]).sum()
    expected += stats.dirichlet([1, 2, 3]).logpdf([0.2, 0.3, 0.5])
    expected += stats.norm([0.5, 13], [1, 2]).logpdf([0, 12]).sum()
    point = {"x": [0.5, 13], "w": [0.2, 0.3, 0.5], "y[0]": 0, "y[1]": 12}
    assert model.log_prior(point) == pytest.approx(expected, abs=1e-7)
    draws = model.sample_prior(10, seed=1)
    np.testing.assert_allclose(draws["w[0]"] + draws["w[1]"] + draws["w[2]"], 1)


@pytest.mark.parametrize("name, unit", [("rate", "Gpc^-3 yr^-1"), ("H0", "km s^-1 Mpc^-1")])
def test_densities_are_in_the_fields_units(name, unit):
    model = compiled(f"hyper {name} ~ Uniform(0, 10 {unit}) * ({name} < 4 {unit})")
    assert model.log_prior({name: 3}) == pytest.approx(-np.log(4))
    assert model.prior_transform([0.5])[name] == pytest.approx(2)


def test_a_narrow_normal_far_outside_its_interval_rules_out_nothing():
    model = compiled(
        "hyper m ~ Uniform(-1, 1)\nhyper s ~ LogUniform(1e-3, 1)\nparam x ~ Normal(m, s) in [0, 1]"
    )
    assert model._checked.prior.fraction[0] == 1
    assert np.isfinite(model.log_prior(model.sample_prior(500, seed=1))).all()
    assert "1e-300" in errors("param x ~ Exponential(1) in [2000, 3000]")


def test_an_empty_component_gives_up_its_weight_for_every_variable():
    text = "param a, b ~ Mixture(1: Joint(Uniform(0, 1), Uniform(c, 1)), 1: iid(Uniform(0, 2)))"
    model = compiled(f"{text}\nparam c ~ Uniform(0, 2)")
    np.testing.assert_allclose(
        model.log_prior({"a": [0.5, 1.5], "b": 0.5, "c": 1.5}), np.log(1 / 8)
    )


def test_a_branch_need_be_valid_only_where_it_is_taken():
    model = compiled(
        "param x ~ Uniform(-1, 1)\nparam y ~ if x > 0 then Normal(0, x) else Normal(0, 2)"
    )
    expected = stats.norm(0, [2, 0.5]).logpdf(1) - np.log(2)
    np.testing.assert_allclose(model.log_prior({"x": [-0.5, 0.5], "y": 1}), expected)
    assert np.isfinite(model.sample_prior(50, seed=1)["y"]).all()


@pytest.mark.parametrize("weight", ["1 / abs(x)", "1 / x^2", "1 / (x - 0.3)^2", "sqrt(x)"])
def test_a_weight_that_does_not_integrate_is_refused(weight):
    assert "cannot be normalized" in errors(f"param x ~ Uniform(-1, 2) * ({weight})")


def test_a_singular_weight_that_integrates_is_normalized():
    model = compiled("param x ~ Uniform(-1, 1) / sqrt(abs(x))")
    assert model.log_prior([0.25]) == pytest.approx(np.log(0.5), abs=1e-5)


@pytest.mark.parametrize("prior", ["Uniform(0, sqrt(x))", "Normal(0, 1) in [0, sqrt(x)]"])
def test_an_undefined_bound_is_an_error_and_not_a_requirement(prior):
    assert "error" in errors(f"param x ~ Uniform(-1, 1)\nparam y ~ {prior}")


def test_a_weight_may_be_divided_by_its_unit():
    model = compiled("param d ~ Uniform(0, 2 Mpc) * d^2 / (1 Mpc)^2")
    assert model.log_prior({"d": 1}) == pytest.approx(np.log(3 / 8))


def test_a_mixture_cut_to_the_gap_between_its_components():
    model = compiled("param x ~ Mixture(1: Normal(0, 0.3), 1: Normal(10, 0.3)) in [3, 7]")
    tail = stats.truncnorm(10, 7 / 0.3, scale=0.3)
    assert model.log_prior([3.05]) == pytest.approx(tail.logpdf(3.05) - np.log(2))
    found = model.prior_transform([[0.1], [0.9]])["x"]
    np.testing.assert_allclose(found, [tail.ppf(0.2), 10 - tail.ppf(0.2)], rtol=1e-9)


def test_a_narrow_window_for_each_element():
    weight = "1 + 1000 * ([1, 7] < x < [1.01, 7.03])"
    model = compiled(f"param x[2] ~ Uniform(0, 10) * ({weight})")
    assert model.log_prior([5, 5]) == pytest.approx(-np.log(20 * 40))
