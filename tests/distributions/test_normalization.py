"""Normalizations with features that an adaptive rule would step over."""

import numpy as np
import pytest
from catalogs import densities
from helpers import compiled, warnings_of
from scipy import stats

from gwdsl.cli.main import main
from gwdsl.distributions.reweighting import normalization

SPIKES = {
    "normal": "exp(-(z - at)^2 / (2 * w^2)) / (w * sqrt(2 * pi))",
    "laplace": "exp(-abs(z - at) / w) / (2 * w)",
    "in the logarithm": "exp(-log(z / at)^2 / (2 * w^2)) / (z * w * sqrt(2 * pi))",
    "in the square": "2 * z * exp(-(z^2 - at^2)^2 / (2 * w^2)) / (w * sqrt(2 * pi))",
}


def galaxies(count, shape="normal", width="hyper w ~ Uniform(0.0001, 0.01)"):
    """Spikes of unit area on a floor of 0.1 from 0 to 2, so that the floor's density is 1/12."""
    places = np.random.default_rng(count).uniform(0.1, 1.3, count).round(5).tolist()
    return f"""{width}
        let at = {places}
        dist Hosts() over z = Uniform(0, 2) * (0.1 + mean({SPIKES[shape]}))
        observe 1.9 ~ Hosts()"""


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("count, shape", [*((30, shape) for shape in SPIKES), (150, "normal")])
def test_narrow_spikes_are_integrated(count, shape):
    model = compiled(galaxies(count, shape))
    assert not model.warnings
    found = model.log_likelihood({"w": np.array([1e-4, 1e-3, 1e-2])})
    np.testing.assert_allclose(found, -np.log(12), atol=1e-4)


def test_a_spike_whose_place_is_written_may_be_very_narrow():
    model = compiled(galaxies(3, width="hyper w ~ LogUniform(1e-8, 0.01)"))
    assert model.log_likelihood({"w": 1e-8}) == pytest.approx(-np.log(12), abs=1e-6)


def test_a_constant_weight_checks_itself():
    text = galaxies(150, width="let w = 0.0001") + "\nparam u ~ Uniform(0, 1)\nlet v = u"
    assert compiled(text).log_likelihood({"u": 0.5}) == pytest.approx(-np.log(12), abs=1e-4)


@pytest.mark.slow(ci=True)
def test_a_prior_of_spikes_is_drawn_from():
    text = galaxies(30, "in the square").replace("observe 1.9", "param z")
    drawn = compiled(text + "\nobserve 0 ~ Normal(z, 1)").sample_prior(400, seed=1)["z"]
    assert stats.binomtest(int(np.sum(drawn > 1.4)), 400, 0.6 / 12).pvalue > 1e-3


@pytest.mark.slow(ci=True)
def test_a_miss_is_reported_by_check_eval_and_run(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(normalization, "_PANELS", (1,))  # so that refining cannot help
    text = galaxies(5, "in the square", "hyper w ~ Uniform(0.0001, 0.0002)")
    assert "normalization here differ" in warnings_of(text)[0]
    (file := tmp_path / "m.gw").write_text(text)
    assert main(["eval", str(file), "--at", "w=0.0001"]) == 2
    assert "at this point" in capsys.readouterr().err
    result = compiled(text + "\nsampler dynesty(nlive = 50, dlogz = 3)").run(seed=1)
    assert not result.converged and any("on the posterior" in each for each in result.warnings)


def test_a_population_with_a_spike_that_compiled_code_would_miss():
    text = """hyper at ~ Uniform(0.5, 1)
        let w = 0.0005
        population p { z ~ Uniform(0, 2) * (0.1 + %s) }
        population flat { z ~ Uniform(0, 2) }
        data events = posteriors(prior = flat)
        observe events ~ Catalog(p)
        selection none"""
    model = compiled(text % SPIKES["in the square"], data={"events": [{"z": np.full(50, 1.9)}]})
    found = model.log_likelihood({"at": np.linspace(0.5, 1, 20)})
    np.testing.assert_allclose(found, np.log(2 / 12), atol=1e-4)


def test_a_spike_whose_place_is_written_stays_compiled():
    text = "hyper at ~ Uniform(0.5, 1)\nlet w = 0.0001\n"
    text += f"population p {{ z ~ Uniform(0, 2) * (0.1 + {SPIKES['normal']}) }}"
    np.testing.assert_allclose(densities(text, {"at": 0.7}, z=np.array([1.9])), 1 / 12, rtol=1e-5)


def test_a_prior_is_known_to_exist_without_integrating_it_everywhere(monkeypatch):
    model = compiled("""param m ~ Uniform(6, 80)
        param q ~ PowerLaw(1, 5 / m, 1) * taper(q * m, 5, 4)
        observe 0 ~ Normal(q, 1)""")
    rows, integrate = [], normalization.integrate
    monkeypatch.setattr(
        normalization, "integrate", lambda *given: rows.append(len(given[1])) or integrate(*given)
    )
    assert np.isfinite(model.log_prior({"m": 30, "q": 0.8})) and 0 < sum(rows) < 10


@pytest.mark.slow(ci=True)
def test_a_weight_that_vanishes_for_some_parents_rules_them_out():
    model = compiled("""param m ~ Uniform(0, 4)
        param x ~ Uniform(0, m) * (x > 1)
        observe 0 ~ Normal(x, 1)""")
    assert model.log_prior({"m": 3, "x": 2}) == pytest.approx(np.log(1 / 3 / 2), abs=2e-3)
