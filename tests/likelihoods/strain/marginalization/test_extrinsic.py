"""The Monte Carlo integral over sky and orientation, against brute force; and its error."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from brute_force import extrinsic
from helpers import EVENT, START, TRUTH, compiled, errors, event, repeated, slow_among
from scipy import stats

from gwdsl.cli.main import main
from gwdsl.likelihoods.strain.marginalization.extrinsic import arrival_times
from gwdsl.samplers import importance

INTRINSIC = list(EVENT)[:4]
DISTANCE, TIME = "luminosity_distance", "geocent_time"
QUIET = {DISTANCE: 6500.0}
FAR = {DISTANCE: "PowerLaw(2, 300 Mpc, 9 Gpc)"}
HIGHER = 'cbc("IMRPhenomXHM")'


def network(*names):
    return f"{json.dumps(names)}, duration = 4 s, band = [25 Hz, 200 Hz]"


def without(*names):
    return [name for name in EVENT if name not in names]


CASES = {
    "one detector": {"data": network("H1"), "truth": {DISTANCE: 4500.0}},
    "two detectors": {},
    "four detectors": {"data": network("H1", "L1", "V1", "K1"), "truth": {DISTANCE: 8500.0}},
    "one site": {"data": network("E1", "E2", "E3"), "truth": {DISTANCE: 5000.0}},
    "a counterpart": {"free": without("ra", "dec"), "data": network("H1", "L1", "V1")},
    "narrow priors": {
        "priors": {
            DISTANCE: "Normal(6 Gpc, 100 Mpc)",
            "theta_jn": "Sine() in [0, 0.6]",
            "ra": "Normal(1.4, 0.2)",
            "psi": "Uniform(0.5, 1)",
            TIME: f"Normal({START + 3} s, 0.5 ms)",
        }
    },
    "a requirement": {"extra": "require dec < 0 or theta_jn > 2"},
    "a known phase": {"priors": FAR | {"phase": "Normal(2.4, 0.3)"}},
    "fixed time and distance": {"free": without(TIME, DISTANCE)},
    "higher modes": {"signal": HIGHER, "truth": {DISTANCE: 6000.0, "mass_ratio": 0.25}},
    "dephased": {"signal": 'cbc("IMRPhenomXAS") * exp(1j * mass_ratio * 40 Hz / frequency)'},
}


@cache
def both(case):
    """The model with nothing marginalized, and with all."""
    options = {"truth": QUIET, "priors": FAR, "data": network("H1", "L1")} | CASES[case]
    point = TRUTH | options["truth"]
    return compiled(event(**options)), compiled(event(marginalize=["extrinsic"], **options)), point


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("repeats", [1, pytest.param(24, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", slow_among(CASES, lambda case: case != "two detectors"))
def test_the_integral_its_error_and_its_draws_match_brute_force(case, repeats):
    (plain, model, point), count = both(case), 400 + 200 * repeats
    assert model.parameter_names == INTRINSIC + ["theta_jn"] * (case == "higher modes")
    expected = extrinsic(plain, {name: point[name] for name in model.parameter_names}, repeats)
    values = repeated(model, point, count)
    logs = model.log_likelihood(values) - model._checked.noise_log_evidence
    drawn, statistics = model._fast.describe(values, count, np.random.default_rng(0))
    own, shared = (np.mean(statistics[n] ** 2) for n in ("log_likelihood_error", "#shared_error"))
    ratios = np.exp(logs - expected.log_ratio)
    print(f"L / brute force: {ratios.mean():.3f} ± {expected.error:.3f}")
    assert own < 0.2**2 and 0.5 < ratios.var() / own < 1.6
    assert abs(ratios.mean() - 1) < 4 * np.sqrt(own / count + shared + expected.error**2)

    # The plain likelihood at the draws shows that they belong together, signs included.
    drawn["log_ratio"] = plain.log_likelihood(values | drawn) - model._checked.noise_log_evidence
    for name, (mean, deviation) in expected.moments.items():
        got = np.cos(2 * drawn[name]) if name == "phase" else drawn[name] - START * (name == TIME)
        error = deviation * np.sqrt(1 / count + shared + expected.error**2)
        assert abs(got.mean() - mean) < 4 * error, name


@pytest.mark.slow
def test_the_exact_path_is_a_precise_estimate():
    plain, model, point = both("a counterpart")
    expected = extrinsic(plain, {name: point[name] for name in INTRINSIC}, 2)
    found = model.log_likelihood(point, exact=True) - model._checked.noise_log_evidence
    assert abs(found - expected.log_ratio) < 4 * np.hypot(expected.error, 0.01) < 0.08


@pytest.mark.slow(ci=True)
def test_a_value_depends_on_its_point_and_the_seed_alone():
    model = both("two detectors")[1]
    points = model.sample_prior(9, seed=1)
    together = model.log_likelihood(points, seed=5)
    apart = [model.log_likelihood({n: x[i] for n, x in points.items()}, seed=5) for i in range(9)]
    assert together.tolist() == apart
    assert (model.log_likelihood(points, seed=6) != together).all()
    assert (pickle.loads(pickle.dumps(model)).log_likelihood(points, seed=5) == together).all()


@pytest.mark.slow(ci=True)
def test_a_value_does_not_depend_on_which_kernels_were_cached():
    """A helper left out of line is linked by name, to whichever copy was loaded first."""
    _, model, point = both("two detectors")
    model.log_likelihood(point)
    (overload,) = arrival_times._fit.overloads.values()
    names = [function.name for function in overload.library._get_module_for_linking().functions]
    assert [name for name in names if name.startswith("_ZN5gwdsl")] == [
        overload.fndesc.llvm_func_name
    ]


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(("names", "misfit"), [(("H1", "L1"), 7.94), (("H1", "L1", "V1"), 7.17)])
def test_a_loud_signal_is_still_resolved(names, misfit):
    """`misfit` is the mean of -2 ln L in two dynesty runs that sample the angles directly."""
    data, truth = network(*names), {DISTANCE: 200.0, "theta_jn": 1.2}
    model = compiled(event(marginalize=["extrinsic"], truth=truth, data=data, noise="zero"))
    values = repeated(model, TRUTH, 200)
    drawn, statistics = model._fast.describe(values, 200, np.random.default_rng(0))
    assert statistics["network_optimal_snr"].mean() > 100
    assert np.median(statistics["log_likelihood_error"]) < 0.2
    plain = compiled(event(truth=truth, data=data, noise="zero"))
    misfits = -2 * plain.log_likelihood(values | drawn, exact=True)
    assert abs(misfits.mean() - misfit) < 4 * stats.sem(misfits) < 1.3


@pytest.mark.slow
def test_with_nothing_left_to_sample_each_sample_has_its_own_draws():
    options = {"truth": QUIET, "priors": FAR, "data": network("H1", "L1", "V1")}
    result = compiled(event(without(*INTRINSIC, "ra", "dec"), ["extrinsic"], **options)).run(seed=1)
    expected = extrinsic(both("a counterpart")[0], {n: TRUTH[n] for n in INTRINSIC}, 2)
    error = np.hypot(expected.error, result.log_evidence_error)
    assert abs(result.log_bayes_factor - expected.log_ratio) < 4 * error < 0.1
    assert len(np.unique(result.samples["psi"])) > 5000


@pytest.mark.slow(ci=True)
def test_a_signal_written_in_the_language_keeps_its_inclination():
    wavelet = "1e-24 s * exp(-((frequency - 100 Hz) / 20 Hz)^2 + 2j * phase)"
    signal = f"polarizations({wavelet}, -1j * cos(theta_jn) * {wavelet})"
    options = {"free": without(*INTRINSIC, DISTANCE), "signal": signal, "data": network("H1", "L1")}
    model = compiled(event(marginalize=["extrinsic"], **options))
    assert model.parameter_names == ["theta_jn"]
    assert compiled(event(marginalize=["extrinsic", "theta_jn"], **options)).parameter_names == []
    assert {each.message.split()[0] for each in model.warnings} == {*INTRINSIC, DISTANCE}
    expected = extrinsic(compiled(event(**options)), {"theta_jn": 0.7})
    logs = model.log_likelihood({"theta_jn": 0.7 + 1e-9 * np.arange(200)})
    ratios = np.exp(logs - model._checked.noise_log_evidence - expected.log_ratio)
    assert abs(ratios.mean() - 1) < 4 * np.hypot(expected.error, 0.02)


def test_extrinsic_leaves_out_what_is_not_valid_and_says_so():
    dispersed = 'cbc("IMRPhenomXAS") * exp(1j * luminosity_distance / 1 Gpc * frequency / 300 Hz)'
    model = compiled(event(marginalize=["extrinsic"], signal=dispersed))
    assert model.parameter_names == [*INTRINSIC, DISTANCE]
    assert "luminosity_distance will be sampled" in model.warnings[0].message
    model = compiled(event(marginalize=["extrinsic"], extra="require theta_jn < 3 * mass_ratio"))
    assert model.parameter_names == [*INTRINSIC, "theta_jn"]
    assert "goes together with" in errors(event(marginalize=["psi"]))
    assert "changes the signal's shape" in errors(
        event(marginalize=["extrinsic", "theta_jn"], signal=HIGHER)
    )
    assert "has no signal" in errors("param x ~ Normal(0, 1)\nmarginalize extrinsic")


@pytest.mark.parametrize(
    "options, advice",
    [
        ({}, "luminosity_distance, geocent_time, phase, ra, dec, psi, theta_jn\n"),
        ({"signal": HIGHER, "marginalize": ["phase"]}, "distance, geocent_time, ra, dec, psi\n"),
        ({"marginalize": ["extrinsic"]}, None),
    ],
)
def test_check_names_the_marginalizations_that_are_not_used(options, advice, tmp_path, capsys):
    (tmp_path / "m.gw").write_text(event(**options))
    assert main(["check", str(tmp_path / "m.gw")]) == 0
    printed = capsys.readouterr().out
    assert advice in printed if advice else "not used" not in printed


@pytest.mark.slow
def test_workers_do_not_change_a_run():
    model = both("a counterpart")[1]
    alone, shared = (model.run(seed=3, workers=count) for count in (1, 2))
    assert alone.log_evidence == shared.log_evidence
    assert (alone.samples["psi"] == shared.samples["psi"]).all()


@pytest.mark.slow
def test_a_run_that_cannot_be_finished_by_importance_is_left_to_dynesty(monkeypatch):
    text = event(["chirp_mass", "psi", "phase", TIME], ["extrinsic"], truth=QUIET)
    model = compiled(text + "sampler dynesty(nlive = 150, n_effective = 500)")
    first = model.run(seed=1)
    monkeypatch.setattr(importance, "_MAX_CALLS", 0)
    monkeypatch.setattr(importance, "_FIRST_ROUND", 400)  # fewer than the samples asked for
    second = model.run(seed=1)
    assert ["importance_sampling" in r.diagnostics for r in (first, second)] == [True, False]
    error = np.hypot(first.log_evidence_error, second.log_evidence_error)
    assert abs(first.log_evidence - second.log_evidence) < 4 * error


@pytest.mark.slow(ci=True)
def test_a_run_agrees_with_quadrature_over_the_mass():
    options = {"truth": QUIET, "priors": FAR, "data": network("H1", "L1")}
    model = compiled(event(without(*INTRINSIC[1:]), ["extrinsic"], **options))
    result, masses = model.run(seed=1), np.linspace(25, 35, 8001)[1::2]
    weights = np.exp(model.log_likelihood({"chirp_mass": masses}, seed=1) - result.log_evidence)
    assert result.converged and result.n_effective > 3800
    assert abs(weights.mean() - 1) < 4 * result.log_evidence_error < 0.15
    cdf = np.cumsum(weights) / weights.sum()
    test = stats.kstest(result.samples["chirp_mass"], lambda x: np.interp(x, masses, cdf))
    assert test.pvalue > 1e-3
