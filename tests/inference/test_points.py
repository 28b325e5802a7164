"""Points that NumPy would turn into other numbers."""

import numpy as np
import pytest
from helpers import compiled
from scipy import stats

import gwdsl

MODEL = "param a ~ Normal(0, 1)\nparam b ~ Normal(0, 1)\nobserve 0.5 ~ Normal(a + b, 1)"


@pytest.mark.parametrize("bad", [None, [1, None], 1j, np.array([1j]), 10**400], ids=range(5))
def test_what_is_not_real_is_refused(bad):
    model = compiled(MODEL)
    for point in {"a": bad, "b": bad}, {"a": bad, "b": 1.0}, [bad, bad]:
        with pytest.raises(gwdsl.ModelError, match="not made of real numbers"):
            model.log_likelihood(point, exact=True)


def test_a_unit_is_not_dropped():
    units, model = pytest.importorskip("astropy.units"), compiled(MODEL)
    for point in {"a": [30] * units.deg, "b": np.ones(1)}, [30, 1] * units.deg:
        with pytest.raises(gwdsl.ModelError, match="carries the unit deg"):
            model.log_prior(point)
    assert model.log_prior({"a": 1 * units.one, "b": 0}) == model.log_prior([1, 0])


def test_a_masked_value_is_not_used():
    point = {"a": np.ma.array([1, 2], mask=[False, True]), "b": np.zeros(2)}
    seen, hidden = compiled(MODEL).log_likelihood(point, exact=True)
    assert seen == pytest.approx(stats.norm.logpdf(0.5)) and np.isnan(hidden)


def test_a_model_of_no_parameters_takes_empty_points():
    model = compiled("observe 0.5 ~ Normal(0, 1)")
    assert model.log_likelihood([], exact=True) == pytest.approx(stats.norm.logpdf(0.5))
    assert model.log_likelihood(np.empty((3, 0)), exact=True).shape == (3,)
