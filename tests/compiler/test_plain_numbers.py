"""Data keep the field's unit through arithmetic, where that is not the internal unit."""

import pytest
from helpers import compiled, errors
from scipy import stats

DATA = {"t": {"y": [70, 72], "sd": [2, 3], "variance": [4, 9], "one": [1, 1]}}
UNITS = pytest.mark.parametrize("unit", ["km s^-1 Mpc^-1", "Gpc^-3 yr^-1", "Mpc"])


def model(statements, unit):
    text = f"data t = table()\nparam x ~ Uniform(50 UNIT, 90 UNIT)\n{statements}"
    return text.replace("UNIT", unit)


@UNITS
@pytest.mark.parametrize(
    "sd",
    [
        "sqrt(t.variance)",
        "t.variance^0.5",
        "t.sd * sqrt(t.one)",
        "t.sd + 0",
        "max(t.sd, -inf)",
        "if t.one > 0 then t.sd else inf",
        "[t.sd[0], t.sd[1]]",
        "t.sd / 2 + (t.sd * 1 UNIT) / 2",
        "if t.y > (t.sd * 1 UNIT) then min(t.sd, t.y * 1 UNIT) else 0",
    ],
)
def test_an_expression_in_columns_is_in_the_fields_unit(sd, unit):
    made = compiled(model(f"observe t.y ~ Normal(x, {sd})", unit), data=DATA)
    wanted = stats.norm(69, [2, 3]).logpdf([70, 72]).sum()
    assert made.log_likelihood({"x": 69}, exact=True) == pytest.approx(wanted)


@UNITS
def test_a_parameter_whose_prior_depends_on_data_is_in_the_fields_unit(unit):
    text = model("param y ~ Normal(t.y[0], t.sd[0])\nobserve 70 UNIT ~ Normal(y, x)", unit)
    made = compiled(text, data=DATA)
    found = made.log_likelihood({"x": 60, "y": 69}, exact=True)
    assert found == pytest.approx(stats.norm(69, 60).logpdf(70))


@pytest.mark.parametrize("factor", ["t.sd^2", "sqrt(t.sd)", "max(t.sd, 0)"])
def test_a_rate_times_an_expression_in_columns_is_refused(factor):
    text = model(f"observe 3 ~ Poisson(sum(x * {factor}))", "Gpc^-3 yr^-1")
    assert "could be in any unit" in errors(text, data=DATA)


@UNITS
@pytest.mark.parametrize(
    "sd",
    [
        "sqrt(t.sd^2 + (x / 23)^2)",
        "sqrt(t.variance + x * x / 23^2)",
        "sqrt((t.sd * 1 UNIT)^2 + 9 * t.one)",
        "(0.5 / (t.variance + 9 * t.one) + 0.5 / (t.variance + (x / 23)^2))^-0.5",
    ],
)
def test_scatter_adds_in_quadrature(sd, unit):
    made = compiled(model(f"observe t.y ~ Normal(x, {sd})", unit), data=DATA)
    wanted = stats.norm(69, [13**0.5, 18**0.5]).logpdf([70, 72]).sum()
    assert made.log_likelihood({"x": 69}, exact=True) == pytest.approx(wanted)


@UNITS
def test_a_covariance_from_data_is_in_the_square_of_the_fields_unit(unit):
    matrix = "[[t.variance[0], t.one[0]], [t.one[0], t.variance[1]]]"
    text = model(f"observe [t.y[0], t.y[1]] ~ MultivariateNormal([x, x], {matrix})", unit)
    wanted = stats.multivariate_normal([69, 69], [[4, 1], [1, 9]]).logpdf([70, 72])
    assert compiled(text, data=DATA).log_likelihood({"x": 69}, exact=True) == pytest.approx(wanted)


HUBBLE, RATE = "km s^-1 Mpc^-1", "Gpc^-3 yr^-1"


@pytest.mark.parametrize(
    "observed, unit, words",
    [
        ("t.y ~ Poisson(t.sd * 20 UNIT)", RATE, "could be in any unit"),
        ("t.y / 1 UNIT ~ Normal(x / 1 UNIT, 1)", HUBBLE, "could be in any unit"),
        ("t.y ~ Normal(1 / x, 1 Gyr)", HUBBLE, "could be in any unit"),
        ("t.y ~ Normal(x * 1 Mpc, 300 km s^-1)", HUBBLE, "could be in any unit"),
        ("t.y * 1 UNIT ~ Normal(x, t.sd)", "km s^-1", "could be in any unit"),
        ("t.y / speed_of_light ~ Normal(x, 1)", "rad", "could be in any unit"),
        ("t.y ~ Normal(t.y, t.sd) in [0, x]", HUBBLE, "depends on data alone"),
        ("t.y ~ Mixture(1: Normal(x, t.sd), 1: Normal(t.y, t.sd))", RATE, "depends on data alone"),
        ("t.y * 1 UNIT ~ Normal(t.y, t.sd)", HUBBLE, "depends on data alone"),
    ],
)
def test_the_unit_of_a_column_is_never_a_guess(observed, unit, words):
    assert words in errors(model(f"observe {observed}", unit), data=DATA)


@pytest.mark.parametrize(
    "observed, unit",
    [
        ("t.y ~ Normal(x * (t.one * 1 Gpc^3 yr), t.sd)", RATE),
        ("t.y ~ Normal(x / 1 UNIT * t.one, t.sd)", RATE),
        ("t.y ~ Normal(x * 1 Mpc / speed_of_light * 299792.458 Mpc, t.sd)", HUBBLE),
        ("t.y ~ Normal(x, t.sd * 1 UNIT) in [0, inf]", HUBBLE),
        ("t.y * 1 km s^-1 / 1000 m s^-1 ~ Normal(x, t.sd)", "rad"),
    ],
)
def test_a_column_whose_unit_is_plain_or_stated(observed, unit):
    made = compiled(model(f"observe {observed}", unit), data=DATA)
    wanted = stats.norm(69, [2, 3]).logpdf([70, 72]).sum()
    assert made.log_likelihood({"x": 69}, exact=True) == pytest.approx(wanted)
