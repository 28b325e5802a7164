"""Data keep the field's unit through arithmetic, where that is not the unit used inside."""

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
def test_a_parameter_whose_prior_rests_on_data_is_in_the_fields_unit(unit):
    text = model("param y ~ Normal(t.y[0], t.sd[0])\nobserve 70 UNIT ~ Normal(y, x)", unit)
    made = compiled(text, data=DATA)
    found = made.log_likelihood({"x": 60, "y": 69}, exact=True)
    assert found == pytest.approx(stats.norm(69, 60).logpdf(70))


@pytest.mark.parametrize("factor", ["t.sd^2", "sqrt(t.sd)", "max(t.sd, 0)"])
def test_a_rate_times_an_expression_in_columns_is_refused(factor):
    text = model(f"observe 3 ~ Poisson(sum(x * {factor}))", "Gpc^-3 yr^-1")
    assert "could be in any unit" in errors(text, data=DATA)
