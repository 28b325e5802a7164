"""Reference models, against answers that were computed without gwdsl."""

import csv
import json

import numpy as np
import pytest
from helpers import share_below

import gwdsl
from gwdsl.cli.main import main

ENDINGS = ["plain", "phase", "distance", "time", "phase_distance_time", "precessing"]


@pytest.mark.parametrize("exact", [True, False], ids=["exact", "fast"])
@pytest.mark.parametrize("ending", ENDINGS)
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


@pytest.mark.parametrize("sampler", ["dynesty", "emcee"])
def test_eight_schools(cases, sampler):
    reference = json.loads((cases / "eight_schools_posterior.json").read_text())
    result = gwdsl.compile(cases / "eight_schools.gw").run(seed=1, sampler=sampler)
    assert result.converged
    if sampler == "dynesty":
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
