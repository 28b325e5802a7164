"""Relative binning against the exact likelihood, and what happens when it is wrong."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import START, TRUTH, compiled, event
from scipy import stats

from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.inference import verification
from gwdsl.inference.target import CubeTarget
from gwdsl.likelihoods.strain.relative_binning import accuracy

NUDGES = {
    "chirp_mass": 3e-4,
    "mass_ratio": 1e-3,
    "ra": 0.01,
    "luminosity_distance": 0.05,
    "phase": 0.02,
}
NARROW = {"chirp_mass": "Uniform(7 Msun, 9 Msun)"}
CASES = {
    "odd band": {"data": '["H1", "V1", "K1"], duration = 5 s, band = [23.3 Hz, 301.7 Hz]'},
    "one detector": {"data": '"L1", duration = 4 s, band = [30 Hz, 2048 Hz]'},
    "light": {
        "truth": {"chirp_mass": 8.0, "luminosity_distance": 600.0},
        "priors": NARROW,
        "data": '["H1", "L1"], duration = 8 s, band = [32 Hz, 1024 Hz]',
    },
    "loud": {"truth": {"luminosity_distance": 200.0}},
    "no signal to find": {"truth": {"luminosity_distance": 4000.0, "theta_jn": 1.57}},
    "higher modes": {"signal": 'cbc("IMRPhenomXHM")'},
    "dephased": {"signal": 'cbc("IMRPhenomD") * exp(1j * (100 Hz / frequency)^(5/3))'},
    "ends in the band": {
        "signal": 'cbc("TaylorF2")',
        "truth": {"chirp_mass": 8.0},
        "priors": NARROW,
        "data": '["H1", "L1"], duration = 4 s, band = [32 Hz, 512 Hz]',
    },
    "two signals": {
        "signal": f'cbc("IMRPhenomXAS") + cbc("IMRPhenomD", geocent_time = {START + 2} s)'
    },
}


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("case", CASES)
def test_it_is_right_near_the_peak_and_raises_no_false_one(case):
    model = compiled(event(**CASES[case]))
    truth, rng = TRUTH | CASES[case].get("truth", {}), np.random.default_rng(0)
    sizes = np.linspace(0, 1, 40)
    near = {n: x * (1 + NUDGES.get(n, 0) * sizes * rng.normal(size=40)) for n, x in truth.items()}
    exact = model.log_likelihood(near, exact=True)
    close = exact > exact.max() - 15
    assert close.sum() >= 5
    np.testing.assert_allclose(model.log_likelihood(near)[close], exact[close], rtol=0, atol=0.05)
    anywhere = model.sample_prior(200, seed=1)
    ceiling = np.maximum(model.log_likelihood(anywhere, exact=True) + 0.2, exact.max() - 10)
    assert (model.log_likelihood(anywhere) < ceiling).all()


def test_it_is_heterodyned_and_leaves_times_beyond_its_tables_to_the_exact_path():
    model = compiled(event())
    assert model._fast.method.startswith("heterodyned")
    late = TRUTH | {"geocent_time": START + 3.5}
    assert model.log_likelihood(late) == model.log_likelihood(late, exact=True)


def test_a_value_depends_on_its_point_alone():
    model = compiled(event(marginalize=["phase", "geocent_time"]))
    points = model.sample_prior(37, seed=1)
    together = model.log_likelihood(points)
    apart = [model.log_likelihood({name: x[i] for name, x in points.items()}) for i in range(37)]
    assert together.tolist() == apart


def test_sampling_coordinates_keep_the_prior_and_straighten_the_posterior():
    checked = compiled(event())._checked
    target = CubeTarget(checked.sampled, None, checked.terms[0].coordinates(checked.sampled))
    cube = np.random.default_rng(0).random((20000, 11))
    mapped = target._mapped(cube)
    for pair in ([5, 6], [5, 10], [8, 9]):
        counts = np.histogramdd(mapped[:, pair], 8, [(0, 1)] * 2)[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-3
    # Two coordinates fix the arrival in both detectors, wherever on their ring the source is.
    cube = np.tile(cube[0], (50, 1))
    cube[:, 5] = np.linspace(0, 1, 50)
    signal, network = checked.terms[0].signal, checked.terms[0].network
    (arrivals,) = Interpreter([signal.arrival(network)])(target.values(cube), 50)
    assert np.ptp((arrivals - arrivals[0] + 0.02) % 0.04, axis=0).max() < 1e-6


def small_model():
    text = event(
        ["chirp_mass", "phase", "geocent_time"],
        ["phase", "geocent_time"],
        extra="sampler dynesty(nlive = 200)",
    )
    return compiled(text)


def small_run():
    return small_model().run(seed=1)


@pytest.mark.slow
def test_a_run_records_the_error_and_corrects_one_that_matters(monkeypatch):
    good = small_run()
    (check,) = good.diagnostics["fast_path"]
    assert check["action"] == "accepted" and check["rms_error"] < 0.02

    original = accuracy.heterodyne

    def spoiled(factor):
        def heterodyne(*arguments):
            made = original(*arguments)
            return replace(made, filters=made.filters * factor.pop(0)) if factor else made

        return heterodyne

    monkeypatch.setattr(accuracy, "heterodyne", spoiled([1.01]))
    reweighted = small_run()
    (check,) = reweighted.diagnostics["fast_path"]
    assert check["action"] == "reweighted" and check["mean_error"] < -1
    monkeypatch.setattr(accuracy, "heterodyne", spoiled([1.01]))
    monkeypatch.setattr(verification, "CORRECTABLE", 0)
    refined = small_run()
    assert [each["action"] for each in refined.diagnostics["fast_path"]] == ["refined", "accepted"]
    for result in (reweighted, refined):
        assert (
            abs(result.log_evidence - good.log_evidence) < 4 * np.sqrt(2) * good.log_evidence_error
        )
        some = {name: result.samples[name][::25] for name in ("chirp_mass", "log_likelihood")}
        misses = some.pop("log_likelihood") - small_model().log_likelihood(some, exact=True)
        # A correction is made at one draw of time and phase, where ln L scatters by one: 1% of it.
        assert np.sqrt(np.mean(misses**2)) < 0.02
