"""What the hunt has found, each in its smallest form."""

import numpy as np
import pytest
from helpers import compiled, errors, event
from scipy import stats

from gwdsl import RunError
from gwdsl.distributions.algebra import expectation, reweight, truncate
from gwdsl.distributions.families.bounded import Uniform
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.reweighting.normalization import Normalization
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import log
from gwdsl.graph.lookup_table import LookupTable
from gwdsl.graph.nodes import constant, variable
from gwdsl.physics.waveforms import COMMON, Grid, Waveform, approximant


@pytest.mark.parametrize("duration", [4, 2.5, 1.5])
@pytest.mark.parametrize("name", ["IMRPhenomD", "TaylorF2", "IMRPhenomXHM"])
def test_the_whole_band_is_what_lal_makes_at_those_frequencies(name, duration):
    for low in range(60, 100):
        bins = np.arange(low, low + int(100 * duration) + 1)
        grids = (Grid(1 / duration, (low, int(bins[-1])), bins, x) for x in (False, True))
        whole, chosen = (
            Waveform(approximant(name), COMMON, 20.0, None, grid)(*np.array([[10, 8, 1, 1.0]]).T)
            for grid in grids
        )
        np.testing.assert_allclose(whole, chosen, rtol=1e-2)


@pytest.mark.parametrize("bound", ["90 m s^-1 kpc^-1", "90_000 km Gpc^-1 s^-1"])
def test_a_hubble_rate_is_one_in_any_multiple_of_the_parsec(bound):
    made = compiled(f"param h ~ Uniform(0, {bound})")
    assert made.prior_transform([0.5])["h"] == pytest.approx(45)


def test_a_mean_over_a_truncated_mixture_needs_no_root(monkeypatch):
    """Within another integral, as for two masses in order, those roots took minutes."""
    parts = Uniform(constant(0.0), constant(1.0)), Uniform(constant(0.0), constant(3.0))
    cut = truncate(Mixture((constant(1.0), constant(3.0)), parts), constant(0.5), constant(2.0))
    monkeypatch.delattr("gwdsl.distributions.mixture.invert")
    assert value_of(expectation(cut, variable("x"), "x")) == pytest.approx(9 / 8)
    twice = truncate(cut, constant(0.0), constant(9.0))
    density = reweight(twice, variable("x"), "x").log_density(constant(1.5))
    assert np.exp(value_of(density)) == pytest.approx(0.5 * 1.5 / (9 / 8))


def test_a_duration_in_other_units_gives_the_same_waveform():
    """LAL's multibanding goes by whether it is a power of two."""
    text = event(["chirp_mass"], signal='cbc("IMRPhenomXHM")')
    texts = text, text.replace("duration = 4 s", "duration = 0.0666666666666667 min")
    first, second = (compiled(x).log_likelihood({"chirp_mass": 29}, exact=True) for x in texts)
    assert first == pytest.approx(second, abs=1e-7)


@pytest.mark.parametrize("start, rate", [("-1e308", "512"), ("0", "1e308"), ("0", "1e-308")])
def test_strain_at_a_wild_time_or_rate(start, rate):
    text = f"""
        data H1 = strain(start = {start} s, sampling_frequency = {rate} Hz)
        data network = segment([H1], start = 10 s, duration = 4 s, band = [20 Hz, 100 Hz])"""
    assert "give a GPS time" in errors(text, data={"H1": np.ones(100)})


def test_a_concentration_that_leaves_nothing_is_refused_without_a_search():
    assert "later shares" in errors("param a, b, c ~ Dirichlet([1e30, 1, 1])")


def test_a_signal_whose_amplitude_was_forgotten():
    text = event(["chirp_mass", "geocent_time"], ["geocent_time"])
    model = compiled(text.replace("GaussianNoise(signal)", "GaussianNoise(signal * 1e22)"))
    with pytest.raises(RunError, match="too loud"):
        model.log_likelihood({"chirp_mass": 30}, exact=True)


@pytest.mark.slow(ci=True)
def test_a_small_share_of_a_prior_with_costly_quantiles():
    model = compiled("param a ~ Gamma(2, 1)\nparam b ~ Gamma(2, 0.02)\nrequire a < b")
    found, error = model._checked.prior.fraction
    assert found == pytest.approx(stats.beta(2, 2).cdf(0.02 / 1.02), abs=6 * error)
    assert error < 2e-3 * found


def test_a_mixtures_quantile_integrates_each_weight_once_for_each_point(monkeypatch):
    text = "param x ~ Mixture(1: Normal(m, 1), 1: Uniform(0, 9)) * (1 + x^2)"
    model, rows = compiled(f"param m ~ Uniform(1, 2)\n{text}"), []
    cube, table = np.random.default_rng(0).random((300, 2)), Normalization._table
    first = model.prior_transform(cube[:40])["x"]
    monkeypatch.setattr(Normalization, "_table", lambda *x: rows.append(x[2]) or table(*x))
    np.testing.assert_array_equal(model.prior_transform(cube)["x"][:40], first)
    assert sum(rows) < 6 * len(cube)


@pytest.mark.parametrize("power", ["1e308", "100", "-100"])
def test_a_wild_power_of_a_unit(power):
    text = f"param r ~ Uniform(1 Gpc^-3 yr^-1, 2 Gpc^-3 yr^-1)\nlet x = r^{power}"
    assert "beyond the range of a double" in errors(text)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_a_table_over_places_whose_product_leaves_a_double(scale):
    places = scale * np.geomspace(1, 1e5, 500)
    table = LookupTable(log(variable("x")))
    np.testing.assert_allclose(table(places), np.log(places), rtol=1e-8)


def test_tables_of_quantiles_allow_what_the_quantiles_do():
    text = "param a, b, c ~ Dirichlet([1.7, 0.6, 2])\nparam x ~ Gamma(2, b)\nrequire x < a * c"
    prior, cube = compiled(text)._checked.prior, np.random.default_rng(0).random((20_000, 3))
    (nearly,) = prior._nearly_allows(prior._cube_inputs(cube), len(cube))
    assert 0.05 < nearly.mean() < 0.95 and (nearly == prior.allows(cube)).all()


def test_a_draw_that_is_too_rare_to_find_is_an_error(monkeypatch):
    model = compiled("param x ~ Uniform(0, 1)\nrequire x < 1e-4")
    monkeypatch.setattr("gwdsl.distributions.prior.SMALLEST_FRACTION", 0.5)
    model._checked.prior.__dict__.pop("min_fraction")
    with pytest.raises(RunError, match="too little of the prior"):
        model.prior_transform([0.5])


@pytest.mark.parametrize("weight", ["1 / abs(x - c + 0.001j)^2", "1 / ((x - c)^2 + 1e-6)"])
def test_a_resonance_written_with_a_complex_number(weight):
    model = compiled(f"param c ~ Uniform(0.2, 0.8)\nparam x ~ Uniform(0, 1) * ({weight})")
    line = stats.cauchy(0.3, 0.001)
    expected = np.log(line.pdf(0.5) / np.diff(line.cdf([0, 1]))[0] / 0.6)
    assert model.log_prior({"c": 0.3, "x": 0.5}) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "weight",
    [
        "abs(exp(1j * x) + c)",
        "(abs(x + 1j * c) < 0.9)",
        "abs(log(x + 1j) - c)",
        "real((x + 1j * c)^2) + 1",
    ],
)
def test_other_complex_weights_have_unit_integral(weight):
    model = compiled(f"param c ~ Uniform(0.2, 0.8)\nparam x ~ Uniform(0, 1) * ({weight})")
    x = (np.arange(20_000) + 0.5) / 20_000
    assert np.exp(model.log_prior({"c": 0.3, "x": x})).mean() * 0.6 == pytest.approx(1, abs=1e-4)


def test_marginalizing_a_name_that_one_line_declares_twice():
    assert "already declared" in errors("param a, a ~ iid(Uniform(0, 1))\nmarginalize a")


def test_an_equality_of_a_continuous_parameter_is_refused_without_a_search():
    assert "x is continuous" in errors("param x ~ Normal(0, 1)\nrequire x == 0")
    assert compiled("param n ~ Poisson(3)\nrequire n == 2").prior_transform([0.9])["n"] == 2
    assert (
        compiled("param x ~ Uniform(0, 2)\nrequire floor(x) == 1").prior_transform([0.9])["x"] > 1
    )
