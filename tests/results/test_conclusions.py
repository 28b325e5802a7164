"""Odds and reweighting for real and worked models, against direct runs."""

from dataclasses import replace
from functools import cache
from math import hypot

import numpy as np
import pytest
from helpers import compiled, event

import gwdsl
from gwdsl import compare
from gwdsl.results.comparison.information import divergences, joint_log_likelihood

pytestmark = pytest.mark.slow

SIGNAL = 'cbc("IMRPhenomXAS", reference_frequency = 20 Hz)'
DEPHASED = f"{SIGNAL} * exp(1j * departure * (frequency / 100 Hz)^3)"


@pytest.fixture(scope="module")
def gw150914(cases):
    """Variants of the reference case, by replacements in its text; and their runs."""
    text = (cases / "gw150914.gw").read_text().replace('import "', f'import "{cases}/')

    def model(old="", new="", extra="marginalize extrinsic", **constants):
        assert old in text
        return gwdsl.compile(source=f"{text.replace(old, new)}\n{extra}", constants=constants)

    return model, cache(lambda *changes, **constants: model(*changes, **constants).run(seed=1))


def agree(found):
    """The ratio from the first result's samples, and that from the two evidences."""
    evidences, (ratio,) = found["comparisons"][0], found["savage_dickey"]
    error = hypot(evidences["log_bayes_factor_error"], ratio["log_bayes_factor_error"])
    print(evidences["log_bayes_factor"], evidences["log_bayes_factor_error"], ratio)
    assert abs(evidences["log_bayes_factor"] - ratio["log_bayes_factor"]) < 3 * error < 1.5
    return evidences


def alike(reweighted, direct):
    error = hypot(reweighted.log_evidence_error, direct.log_evidence_error)
    found = divergences(reweighted, direct)
    print(reweighted, direct, reweighted.log_evidence - direct.log_evidence, error)
    assert reweighted.converged
    assert abs(reweighted.log_evidence - direct.log_evidence) < 4 * error
    # The scatter that 50 bins leave in a divergence. What a Monte Carlo integral reconstructs has
    # that of its draws too: 0.005 between two seeds of one model.
    scatter = np.sqrt(98) / 8 / np.log(2) * (1 / reweighted.n_effective + 1 / direct.n_effective)
    for name, value in found.items():
        assert value < 5 * scatter + 0.01 * (name in direct.provenance["marginalized"]), name


def test_gw150914_is_a_signal_with_no_strong_preference_for_spin(gw150914):
    _, run = gw150914
    found = compare(run(), run(chi_1=0, chi_2=0), savage_dickey={"chi_1": 0, "chi_2": 0})
    assert not agree(found)["strong"]
    signal = found["comparisons"][1]
    assert signal["second"] == "noise" and signal["strong"] and signal["log_bayes_factor"] > 200


def test_gw150914_shows_no_departure_from_general_relativity(gw150914):
    _, run = gw150914
    free = run(SIGNAL, DEPHASED, "marginalize extrinsic\nparam departure ~ Uniform(-2, 2)")
    assert not agree(compare(free, run(), savage_dickey={"departure": 0}))["strong"]


def test_the_occam_factor_is_of_the_likelihood_with_nothing_marginalized(gw150914):
    model, run = gw150914
    some = {name: column[::200] for name, column in run().weighted_samples.items()}
    plain = model(extra="").log_likelihood(some, exact=True)
    np.testing.assert_allclose(joint_log_likelihood(run())[::200], plain, rtol=0, atol=0.1)


def test_an_injected_departure_is_found():
    free, fixed, noise = (
        gwdsl.compile(f"models/compare/{name}.gw", constants={"true_departure": 1.5}).run(seed=1)
        for name in ("dephasing", "signal", "noise")
    )
    found = compare(free, fixed, noise, savage_dickey={"departure": 0})
    departure, (ratio,) = found["comparisons"][0], found["savage_dickey"]
    print(departure, ratio, free.interval("departure", 0.99))
    assert departure["strong"] and departure["preferred"] == "result 1"
    assert 0 < ratio["log_bayes_factor"] < departure["log_bayes_factor"] + 1
    ((low, high),) = free.interval("departure", 0.99)
    assert 0 < low < 1.5 < high
    assert found["comparisons"][1]["log_bayes_factor"] == pytest.approx(free.log_bayes_factor)


@pytest.mark.parametrize(
    "change",
    [
        ("PowerLaw(2, 50 Mpc, 2 Gpc)", "LogUniform(10 Mpc, 5 Gpc)"),
        ("IMRPhenomXAS", "IMRPhenomD"),
    ],
    ids=["distance prior", "approximant"],
)
def test_a_marginalized_event_is_reweighted(gw150914, change):
    model, run = gw150914
    alike(model(*change).reweight(run()), run(*change))


def test_an_event_is_reweighted_to_a_model_that_marginalizes_less(gw150914):
    model, run = gw150914
    change = "PowerLaw(2, 50 Mpc, 2 Gpc)", "LogUniform(10 Mpc, 5 Gpc)"
    narrower = model(change[0], "LogUniform(50 Mpc, 2 Gpc)", "marginalize phase")
    found = narrower.reweight(run())
    assert found.provenance["marginalized"] == []
    # The two priors have one shape where the posterior is.
    evidence = found.log_evidence + np.log(np.log(40) / np.log(500))
    alike(replace(found, log_evidence=evidence), run(*change))


def test_source_frame_masses_are_reweighted_with_the_distance_marginalized():
    text = event(["chirp_mass", "luminosity_distance", "phase"], ["luminosity_distance", "phase"])
    text = text.replace("chirp_mass ~ Uniform(25", "chirp_mass_source ~ Uniform(15")
    text = text.replace("chirp_mass = 30.0", "chirp_mass_source = 23.0")
    old = compiled(f"{text}\nsampler dynesty(nlive = 400)")
    new = compiled(text.replace("PowerLaw(2, 50 Mpc, 4 Gpc)", "Uniform(100 Mpc, 3 Gpc)"))
    result, grid = old.run(seed=1), {"chirp_mass": np.linspace(28, 32, 801)}
    before, after = (
        np.logaddexp.reduce(each.log_prior(grid) + each.log_likelihood(grid)) for each in (old, new)
    )
    found = new.reweight(result).summary()["reweighted_from"]
    print(found, after - before, result.log_evidence - before - np.log(0.005))
    # The integrals over the distance are good to a part in a thousand.
    error = found["log_evidence_ratio_error"] + 1e-3
    assert abs(found["log_evidence_ratio"] - after + before) < 4 * error
    with pytest.raises(gwdsl.ModelError, match="beyond the result's, in luminosity_distance"):
        compiled(text.replace("4 Gpc", "5 Gpc")).reweight(result)


@pytest.fixture(scope="module")
def peaked():
    return gwdsl.compile("models/population.gw").run(seed=1)


def test_two_populations(peaked):
    plain = gwdsl.compile("models/compare/power_law.gw").run(seed=1)
    assert agree(compare(peaked, plain, savage_dickey={"lam": 0}))["preferred"] == "result 1"


def test_a_population_is_reweighted(peaked):
    folder = gwdsl.resources.shipped("models")
    text = peaked.provenance["sources"][0]["text"].replace('"survey.gw"', f'"{folder}/survey.gw"')
    text = text.replace("Uniform(-4, 8)", "Normal(2.7, 2) in [-4, 8]").replace("60 Msun", "64 Msun")
    model = gwdsl.compile(source=text)
    found = model.reweight(peaked)
    alike(found, model.run(seed=2))
    assert len(model.predictions(found).draw(5, seed=1)["redshift"]) == 5
