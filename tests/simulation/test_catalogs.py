"""Catalogues drawn from a population, through its selection."""

import numpy as np
import pytest
from astropy.cosmology import Planck18
from helpers import compiled
from scipy import stats

import gwdsl
from gwdsl.cli.main import main
from gwdsl.simulation.catalogs import draw_catalog
from gwdsl.simulation.simulate import simulate

TOY = """
hyper mu ~ Uniform(-1, 1)
population flat { x ~ Uniform(-20, 20) }
population wide { x ~ Normal(0, 2) }
population sources { x ~ Normal(mu, 1) }
data events = posteriors(prior = flat)
observe events ~ Catalog(sources)
"""
EXPRESSION = "selection 0.5 + 0.5 * erf(x / sqrt(2))"
INJECTIONS = "data found = injections(prior = wide, total = 40000)\nselection found"


def toy(selection, events=5, text=TOY):
    rng = np.random.default_rng(0)
    data = {"events": [{"x": rng.normal(0, 0.7, 50)} for _ in range(events)]}
    if "injections" in selection:
        x = rng.normal(0, 2, 40000)
        data["found"] = {"x": x[rng.random(len(x)) < stats.norm.cdf(x)]}
    return compiled(text + selection, data=data)


@pytest.mark.parametrize("selection", [EXPRESSION, INJECTIONS])
def test_events_are_selected_and_their_posteriors_are_right(selection):
    """Sources of Normal(0, 1), seen with the probability Φ(x), are skew-normal."""
    (term,) = toy(selection, 600)._checked.origins.terms.values()
    drawn = draw_catalog(term, {"mu": np.zeros(1)}, None, np.random.default_rng(1))
    assert stats.kstest(drawn.sources["x"], stats.skewnorm(1).cdf).pvalue > 1e-3
    ranks, scores = [], []
    for true, each in zip(drawn.sources["x"], drawn.posteriors, strict=True):
        weights = each.get("weight", 1) * stats.norm.pdf(each["x"]) / np.exp(each["log_prior"])
        ranks.append(np.average(each["x"] < true, weights=weights))
        scores.append(np.average(each["x"], weights=weights) - 1 / np.sqrt(np.pi))
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    # d ln L / d mu is zero on average at the truth; without p_det in the samples it is not.
    assert abs(np.mean(scores)) < 3.3 * stats.sem(scores)
    assert 0.4 < np.std(scores) < np.std(drawn.sources["x"])


def test_the_selection_is_the_same_in_the_new_model():
    model = toy(INJECTIONS)
    fractions = []
    for each in model, model.simulate(seed=1).model:
        found = each._checked.terms[0].catalog.found
        fractions.append(np.exp(found.columns["@#offset"]) @ stats.norm.pdf(found.columns["@x"]))
    assert fractions[1] == pytest.approx(fractions[0], 1e-12) == pytest.approx(0.5, abs=0.01)


SURVEY = """
population flat { redshift ~ Uniform(0, 5) }
population sources { redshift ~ UniformSourceFrame(0, 0.1) }
data events = posteriors(prior = flat)
observe events ~ Catalog(sources, time = 2 yr)
selection 0.5
"""


def test_a_rate_makes_the_count_poisson():
    from astropy.cosmology import Planck15

    z = np.linspace(0, 0.1, 1001)
    slope = 4 * np.pi * Planck15.differential_comoving_volume(z).to_value("Gpc3 / sr") / (1 + z)
    expected = 100 * np.trapezoid(slope, z) * 2 * 0.5
    events = [{"redshift": [0.05, 0.06]}]
    (term,) = compiled(SURVEY, data={"events": events})._checked.origins.terms.values()
    rng = np.random.default_rng(1)
    counts = [len(draw_catalog(term, {}, 100, rng).posteriors) for _ in range(12)]
    assert abs(np.mean(counts) - expected) < 3.3 * np.sqrt(expected / 12)
    assert len({*counts}) > 1

    declared = SURVEY + "hyper rate ~ Uniform(0, 1e6 Gpc^-3 yr^-1)"
    model = compiled(declared, data={"events": events})
    assert len(model.simulate(seed=1, at={"rate": 1}).events["redshift"]) in (1, 2, 3)
    for rate, words in (1e-9, "no event was detected"), (1e5, "events are expected"):
        with pytest.raises(gwdsl.ModelError, match=words):
            model.simulate(seed=1, at={"rate": rate})


def test_a_cut_at_the_true_values_is_a_warning():
    model = toy(INJECTIONS, text=TOY.replace("(sources)", "(sources, max_variance = 1e-4)"))
    assert "posterior will leave them out" in model.simulate(seed=1).model.warnings[-1].message
    assert not toy(INJECTIONS).simulate(seed=1).model.warnings


def test_a_selection_that_no_detector_could_make_is_refused():
    with pytest.raises(gwdsl.ModelError, match="changes with the hyper-parameters"):
        toy("selection 0.5 + 0.5 * erf(x - mu)").simulate(seed=1)


def test_another_models_events_leave_this_ones_selection():
    blind, seeing = toy("selection none")._checked, toy(INJECTIONS)._checked
    made = simulate(blind, 1, source=seeing)
    assert np.array_equal(made.events["x"], simulate(seeing, 1).events["x"])
    assert made.checked.terms[0].catalog.found is None


def test_another_models_redshifts_keep_their_cosmology():
    text = SURVEY + "hyper mu ~ Normal(0, 1)\nobserve 0 ~ Normal(mu, 1)\ncosmology "
    named, own = (
        compiled(text + each, data={"events": [{"redshift": [0.05, 0.06]}]})._checked
        for each in ("Planck18", "FlatLambdaCDM(40 km s^-1 Mpc^-1, 0.3)")
    )
    made = simulate(own, 1, source=named)
    (drawn, *_) = made.rewriting.data["data/events/event_*.csv"].values()
    distances = made.checked.terms[0].catalog.events.columns["@luminosity_distance"]
    expected = Planck18.luminosity_distance(drawn["redshift"]).value
    np.testing.assert_allclose(distances[: len(expected)], expected, rtol=1e-5)
    with pytest.raises(gwdsl.ModelError, match="a cosmology of its own"):
        simulate(named, 1, source=own)


@pytest.mark.slow
def test_a_catalogue_under_a_varying_cosmology_survives_the_files(tmp_path):
    line = ["simulate", "models/sirens.gw", "--seed", "1", "-o", str(tmp_path), "--at", "rate=3"]
    assert main(line) == 0
    made = gwdsl.compile("models/sirens.gw").simulate(seed=1, at={"rate": 3})
    saved = gwdsl.compile(tmp_path / "model.gw")
    values = [each.log_likelihood(made.truth, exact=True) for each in (made.model, saved)]
    assert np.isfinite(values[0]) and values[0] == values[1]
    assert len((tmp_path / "true_events.csv").read_text().split()) == 1 + len(made.events["mass_1"])
