"""Whole P-P tests, on seeds that were fixed before they were first run."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import compiled

import gwdsl
from gwdsl.resources import shipped

pytestmark = pytest.mark.slow

POPULATION = shipped("models") / "calibration_population.gw"


def assert_sound(calibration, names):
    summary = calibration.summary()
    assert calibration.passed and calibration.combined_p_value > 0.01
    assert {*calibration.ranks} == {*names, "log_likelihood"}
    assert not (summary["unconverged"] or summary["beyond_max_variance"])


def test_a_hundred_binaries_pass_the_pp_test():
    model = gwdsl.compile("models/calibration_binary.gw")
    extrinsic = "luminosity_distance ra dec theta_jn psi phase geocent_time".split()
    assert_sound(model.calibrate(100, seed=1), [*model.parameter_names, *extrinsic])


@pytest.mark.parametrize("name", ["rotation", "glitch"])
def test_a_binary_with_more_physics_passes(name):
    model = gwdsl.compile(Path(__file__).parents[1] / "models" / f"{name}.gw")
    assert_sound(model.calibrate(50, seed=1), [*model.parameter_names, "ra", "luminosity_distance"])


def test_a_population_with_selection_passes():
    assert_sound(gwdsl.compile(POPULATION).calibrate(100, seed=1), ["alpha", "kappa", "rate"])


def test_it_fails_if_the_selection_is_ignored():
    text = re.sub(r"selection snr_threshold\([^)]*\)", "selection none", POPULATION.read_text())
    blind = compiled(text.replace('"survey/', f'"{Path(POPULATION).parent}/survey/'))
    calibration = blind.calibrate(20, seed=1, truth=gwdsl.compile(POPULATION))
    assert calibration.summary()["verdict"] == "failed" and calibration.p_values["alpha"] < 1e-6


def test_a_poisson_catalogue_under_an_expression_passes():
    text = """
        hyper mu ~ Uniform(-1, 1)
        hyper rate ~ LogUniform(2 Gpc^-3 yr^-1, 60 Gpc^-3 yr^-1)
        marginalize rate
        population flat {
            x ~ Uniform(-20, 20)
            redshift ~ Uniform(0, 5)
        }
        population sources {
            x ~ Normal(mu, 1)
            redshift ~ UniformSourceFrame(0, 0.1)
        }
        data events = posteriors(prior = flat)
        observe events ~ Catalog(sources, time = 2 yr)
        selection 0.5 + 0.5 * erf(x / sqrt(2))
        sampler dynesty(nlive = 200)
    """
    rng = np.random.default_rng(0)
    events = [{"x": rng.normal(0, 0.7, 50), "redshift": rng.uniform(0.04, 0.06, 50)}]
    assert_sound(compiled(text, data={"events": events}).calibrate(60, seed=1), ["mu", "rate"])


def test_a_spline_population_passes_under_nuts():
    """It has no hard edge, beyond which all the samples of an event might fall."""
    text = """
        hyper step ~ Uniform(0.1, 0.6)
        hyper heights[8] ~ RandomWalk(step)
        population flat { x ~ Uniform(-20, 20) }
        population sources {
            x ~ Normal(0, 2) * exp(interpolate(x, linspace(-4, 4, 8), heights, kind = "bspline"))
        }
        data events = posteriors(prior = flat)
        observe events ~ Catalog(sources, max_variance = 4)
        selection 0.6 + 0.4 * erf(x / 3)
        sampler nuts(warmup = 100, n_effective = 400)
    """
    rng = np.random.default_rng(0)
    events = [{"x": rng.normal(0, 0.5, 200)} for _ in range(30)]
    model = compiled(text, data={"events": events})
    assert_sound(model.calibrate(60, seed=1), model.parameter_names)


def test_only_the_likelihoods_rank_shows_that_data_are_ignored():
    """Each posterior is the prior, as a sampler that never looked at the data would give."""
    from gwdsl.simulation.pp_test.ranks import p_values, ranks_of

    model = gwdsl.compile("models/line.gw")
    prior = compiled("param slope, intercept ~ iid(Normal(0, 10))").run(seed=1)
    made, rng = (model.simulate(seed=seed) for seed in range(50)), np.random.default_rng(1)
    ranks = [ranks_of(each.truth, each.model._checked, prior, rng) for each in made]
    tests = {name: p_values(np.array([each[name] for each in ranks]))[0] for name in ranks[0]}
    assert tests.pop("log_likelihood") < 1e-20 and min(tests.values()) > 1e-3
