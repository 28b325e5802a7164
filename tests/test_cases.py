"""Reference models, against answers that were computed without gwdsl."""

import csv
import json

import numpy as np
import pytest
from brute_force import extrinsic
from helpers import share_below, slow_among

import gwdsl
from gwdsl.cli.main import main

ENDINGS = ["plain", "phase", "distance", "time", "phase_distance_time", "phase_redshift_time"]
ENDINGS += ["precessing"]
SAMPLERS = "dynesty", "emcee", "importance", "nuts"


@pytest.mark.parametrize("exact", [True, False], ids=["exact", "fast"])
@pytest.mark.parametrize("ending", slow_among(ENDINGS, lambda ending: ending == "precessing"))
def test_gw150914_at_given_points(cases, ending, exact, capsys):
    model = cases / f"gw150914_{ending}.gw".replace("_plain", "")
    points = cases / f"gw150914{'_precessing' * (ending == 'precessing')}_points.csv"
    assert main(["eval", str(model), "--at", str(points), "--json", *["--exact"] * exact]) == 0
    found = json.loads(capsys.readouterr().out)
    table = csv.DictReader((cases / "gw150914_expected.csv").read_text().splitlines())
    rows = [row for row in table if row["model"] == ending]
    assert rows
    for row in rows:
        got, ratio = found[int(row["row"])], float(row["log_likelihood_ratio"])
        assert got["log_prior"] == pytest.approx(float(row["log_prior"]), abs=0.01)
        assert got["log_likelihood"] - got["log_likelihood_ratio"] == pytest.approx(
            -6171.805, abs=1e-3
        )
        if exact or row["near_peak"] == "1":
            assert got["log_likelihood_ratio"] == pytest.approx(ratio, abs=0.002 if exact else 0.03)
        else:
            assert got["log_likelihood_ratio"] < ratio + 10
        if ending in ("plain", "precessing"):
            optimal, matched = got["network_optimal_snr"], got["network_matched_filter_snr"]
            assert optimal * (matched - optimal / 2) == pytest.approx(got["log_likelihood_ratio"])


def evaluated(cases, name, points, capsys, *flags):
    assert main(["eval", str(cases / name), "--at", str(cases / points), "--json", *flags]) == 0
    rows = json.loads(capsys.readouterr().out)
    return {key: np.array([row[key] for row in rows], float) for key in rows[0]}


@pytest.mark.parametrize("flags", [["--exact"], []], ids=["exact", "fast"])
@pytest.mark.parametrize(
    "name",
    slow_among(
        ["gw150914_options", "gw150914_polarizations", "rotating_earth"], "rotating_earth".__eq__
    ),
)
def test_waveforms_and_detectors(name, flags, cases, capsys):
    rows = [*csv.DictReader((cases / f"{name}_expected.csv").read_text().splitlines())]
    found = evaluated(cases, f"{name}.gw", f"{name}_points.csv", capsys, *flags)
    for key in found.keys() & rows[0].keys():
        expected = np.array([float(row[key]) for row in rows])
        near = (expected > expected.max() - 100) | bool(flags) | key.endswith("snr")
        assert found[key][near] == pytest.approx(expected[near], 1e-4, 0.02), key
    assert found.keys() >= rows[0].keys()


@pytest.mark.slow
def test_gw150914_with_every_extrinsic_parameter_integrated(cases, capsys):
    table = csv.DictReader((cases / "gw150914_expected.csv").read_text().splitlines())
    rows = [row for row in table if row["model"] == "extrinsic"]
    expected = np.array([float(row["log_likelihood_ratio"]) for row in rows])
    both = "gw150914_extrinsic.gw", "gw150914_points.csv"
    runs = [evaluated(cases, *both, capsys, "--seed", str(seed)) for seed in range(8)]
    found, errors = (
        np.array([run[key][: len(rows)] for run in runs])
        for key in ("log_likelihood_ratio", "log_likelihood_error")
    )
    assert runs[0]["log_prior"][0] == pytest.approx(float(rows[0]["log_prior"]), abs=0.01)
    # One call in 600 has a heavy draw and an error above 0.2, so two of 48 have a chance of 0.3%.
    assert np.sum(errors > 0.2) < 2 and np.mean(errors**2) < 0.1**2
    assert abs(found - expected).max() < 0.5
    scores = (found - expected) / errors
    assert abs(scores.mean()) < 4 / np.sqrt(scores.size)
    assert abs(scores.std() - 1) < 4 / np.sqrt(2 * scores.size)


GW151226 = """
let trigger = 1135136350.65 s
data H1 = strain("{folder}/H-H1_LOSC_4_V2-1135136334-32.hdf5")
data L1 = strain("{folder}/L-L1_LOSC_4_V2-1135136334-32.hdf5")
data network = segment([H1, L1], start = trigger - 6 s, duration = 8 s, band = [20 Hz, 1024 Hz])
param chirp_mass ~ Uniform(8 Msun, 15 Msun)
param mass_ratio ~ Uniform(0.125, 1)
param chi_1, chi_2 ~ iid(Uniform(-0.8, 0.8))
param luminosity_distance ~ PowerLaw(2, 50 Mpc, 2 Gpc)
param ra ~ Uniform(0, 2 * pi)
param dec ~ Cosine()
param theta_jn ~ Sine()
param psi ~ Uniform(0, pi)
param phase ~ Uniform(0, 2 * pi)
param geocent_time ~ Uniform(trigger - 100 ms, trigger + 100 ms)
observe network ~ GaussianNoise(cbc("IMRPhenomXAS"))
marginalize extrinsic
"""


@pytest.mark.slow
def test_gw151226_has_its_published_chirp_mass(cases):
    """Abbott et al. (2016), arXiv:1606.04856."""
    model = gwdsl.compile(source=GW151226.format(folder=cases.parent / "data" / "strain"))
    result = model.run(seed=1)
    mass = result.summary()["parameters"]["chirp_mass"]
    print(result, result.log_bayes_factor, mass, result.diagnostics["seconds"])
    assert result.converged and mass["median"] == pytest.approx(9.7, abs=0.1)


@pytest.mark.slow
def test_the_scatter_of_gw150914s_evidence_is_its_reported_error(cases):
    model = gwdsl.compile(cases / "gw150914_extrinsic.gw")
    results = [model.run(seed=seed) for seed in range(10)]
    factors, errors = np.array([(r.log_bayes_factor, r.log_evidence_error) for r in results]).T
    print(factors.mean(), factors.std(ddof=1), errors.mean(), [r.n_effective for r in results])
    # The 0.1% and 99.9% points of a deviation from ten values.
    assert 0.36 < factors.std(ddof=1) / errors.mean() < 1.76 and errors.max() < 0.1
    assert factors.mean() == pytest.approx(247.08, abs=4 * 0.02)


@pytest.mark.slow
def test_the_precessing_posterior_survives_the_exact_likelihood(cases):
    result = gwdsl.compile(cases / "gw150914_precessing_extrinsic.gw").run(seed=1)
    plain, samples = gwdsl.compile(cases / "gw150914_precessing.gw"), result.samples
    optimal, matched = samples["network_optimal_snr"], samples["network_matched_filter_snr"]
    fast = result.log_noise_evidence + optimal * (matched - optimal / 2)
    weights = np.exp(plain.log_likelihood(samples, exact=True) - fast)
    kept = weights.mean() ** 2 / np.mean(weights**2)
    print(result, result.log_bayes_factor, kept, result.diagnostics["seconds"])
    assert result.converged and result.n_effective > 2000 and kept > 0.95


@pytest.mark.slow
def test_the_precessing_integral_matches_brute_force(cases, capsys):
    """The brute force keeps to the times and distances that hold all but a millionth of it."""
    points, trigger = "gw150914_precessing_points.csv", 1126259462.4
    narrowed = {
        "geocent_time": lambda u: trigger - 0.005 + 0.04 * u,
        "luminosity_distance": lambda u: np.cbrt(100**3 + u * (1000**3 - 100**3)),
    }
    share = 0.04 / 0.2 * (1000**3 - 100**3) / (2000**3 - 50**3)
    name, plain = (
        "gw150914_precessing_extrinsic.gw",
        gwdsl.compile(cases / "gw150914_precessing.gw"),
    )
    runs = [evaluated(cases, name, points, capsys, "--seed", str(seed)) for seed in range(6)]
    exact = evaluated(cases, name, points, capsys, "--exact")
    table, names = (
        np.genfromtxt(cases / points, delimiter=",", names=True),
        gwdsl.compile(cases / name).parameter_names,
    )
    for row in (0, 3, 5, 7):
        point = {each: table[each][row] for each in names}
        expected = extrinsic(plain, point, 40, times=80, narrowed=narrowed)
        value = expected.log_ratio + np.log(share)
        found, errors = np.array(
            [(run["log_likelihood_ratio"][row], run["log_likelihood_error"][row]) for run in runs]
        ).T
        print(row, value, expected.error, exact["log_likelihood_ratio"][row], found, errors)
        error = np.hypot(expected.error, exact["log_likelihood_error"][row])
        assert abs(exact["log_likelihood_ratio"][row] - value) < 4 * error < 0.4
        assert errors.max() < 0.2 and (abs(found - value) < 4 * np.hypot(errors, error)).all()


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("name", ["gwtc3_pairing", "gwtc3_delays", "gwtc3_modified_gravity"])
def test_published_populations_at_given_points(cases, name, capsys):
    found = evaluated(cases, f"{name}.gw", f"{name}_points.csv", capsys)
    expected = np.genfromtxt(cases / f"{name}_expected.csv", delimiter=",", names=True)
    np.testing.assert_allclose(found["log_likelihood"], expected["log_likelihood"], atol=1e-4)
    for key in "variance", "detectable_fraction":
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-4)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("name", ["gwtc3_splines", "gwtc3_pixels"])
def test_flexible_populations_at_given_points(cases, name, capsys):
    found = evaluated(cases, f"{name}.gw", f"{name}_points.csv", capsys)
    expected = np.genfromtxt(cases / f"{name}_expected.csv", delimiter=",", names=True)
    for key in "log_prior", "log_likelihood":
        np.testing.assert_allclose(found[key], expected[key], atol=0.005, rtol=0)
    np.testing.assert_allclose(found["variance"], expected["variance"], rtol=0.005)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "name, tolerance",
    [
        ("posteriordb_gp_pois_regr", 0.06),
        ("posteriordb_nes2000", 0.06),
        ("posteriordb_sblrc", 0.06),
        pytest.param("gwtc3_splines", 0.1, marks=pytest.mark.slow),
        pytest.param("gwtc3_pixels", 0.1, marks=pytest.mark.slow),
    ],
)
def test_a_posterior_with_default_settings(cases, name, tolerance):
    reference = json.loads((cases / f"{name}_posterior.json").read_text())
    result = gwdsl.compile(cases / f"{name}.gw").run(seed=2)
    levels = reference.get("levels", [0.05, 0.5, 0.95])
    misses = [
        abs(share_below(result.samples[column], quantiles) - levels).max()
        for column, quantiles in reference["quantiles"].items()
    ]
    print(name, result, result.log_evidence_error, max(misses), result.diagnostics)
    assert result.converged and result.log_evidence is not None and max(misses) < tolerance


@pytest.mark.slow
def test_the_scatter_of_gwtc3s_evidence_is_its_reported_error(cases):
    model = gwdsl.compile(cases / "gwtc3.gw")
    results = [model.run(seed=seed) for seed in range(10)]
    values, errors = np.array([(r.log_evidence, r.log_evidence_error) for r in results]).T
    print(values, values.std(ddof=1), errors, [r.diagnostics["seconds"] for r in results])
    assert all(r.converged and r.n_effective >= 2000 for r in results)
    assert 0.36 < values.std(ddof=1) / errors.mean() < 1.76


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("sampler", slow_among(SAMPLERS, lambda name: name == "dynesty"))
def test_eight_schools(cases, sampler):
    reference = json.loads((cases / "eight_schools_posterior.json").read_text())
    result = gwdsl.compile(cases / "eight_schools.gw").run(seed=1, sampler=sampler)
    assert result.converged
    if sampler != "emcee":
        assert result.log_evidence == pytest.approx(reference["log_evidence"], abs=0.2)
    for name, quantiles in reference["quantiles"].items():
        np.testing.assert_allclose(
            share_below(result.samples[name], quantiles), [0.05, 0.5, 0.95], atol=0.05
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, sampler",
    [
        ("gw150914_phase_distance_time", "dynesty"),
        ("gw150914_phase_distance_time", "emcee"),
        ("gw150914", "dynesty"),
        ("gw150914_extrinsic", "dynesty"),
        ("gw150914_extrinsic", "emcee"),
    ],
)
def test_the_posterior_of_gw150914(cases, name, sampler):
    reference = json.loads((cases / "gw150914_posterior.json").read_text())
    result = gwdsl.compile(cases / f"{name}.gw").run(seed=2, sampler=sampler)
    misses = {
        parameter: abs(
            share_below(result.samples[parameter], quantiles) - reference["levels"]
        ).max()
        for parameter, quantiles in reference["quantiles"].items()
    }
    print(name, result, result.log_bayes_factor, max(misses.values()), result.diagnostics)
    assert result.converged and result.n_effective >= 2000
    assert max(misses.values()) < 0.05, misses
    if sampler == "dynesty":
        assert result.log_bayes_factor == pytest.approx(reference["log_bayes_factor"], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--exact"], []], ids=["exact", "fast"])
def test_two_events_in_one_model(cases, flags, capsys):
    found = evaluated(cases, "catalog_pair.gw", "catalog_pair_points.csv", capsys, *flags)
    expected = np.loadtxt(cases / "catalog_pair_expected.csv", skiprows=1)
    print(found["log_likelihood_ratio"])
    np.testing.assert_allclose(found["log_likelihood_ratio"], expected, atol=0.5)


@pytest.mark.slow
def test_from_strain_to_a_population(cases, tmp_path):
    model, output = cases / "catalog_population.gw", tmp_path / "population.h5"
    assert main(["run", str(model), "-o", str(output), "--seed", "1"]) == 0
    result = gwdsl.load(output)
    reference = json.loads((cases / "catalog_population_posterior.json").read_text())
    assert result.log_bayes_factor == pytest.approx(reference["log_bayes_factor"], abs=1)
    events = result.diagnostics["event_results"]["events"]
    factors = {each["name"]: each["log_bayes_factor"] for each in events}
    assert factors == pytest.approx(reference["events"], abs=0.3)
    for name, quantiles in reference["quantiles"].items():
        below = [np.mean(result.samples[name] < each) for each in quantiles]
        np.testing.assert_allclose(below, reference["levels"], atol=0.06, err_msg=name)
