"""The reference catalogue, against answers that were computed without gwdsl."""

import json
import re

import numpy as np
import pytest
from astropy.cosmology import Planck15
from scipy.interpolate import CubicSpline

import gwdsl
from gwdsl.cli.main import main


def table(path):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return {name: rows[name] for name in rows.dtype.names}


@pytest.mark.parametrize(
    "exact", [pytest.param(True, marks=pytest.mark.slow), False], ids=["exact", "fast"]
)
def test_at_given_points(cases, exact, capsys):
    command = ["eval", str(cases / "gwtc3.gw"), "--at", str(cases / "gwtc3_points.csv"), "--json"]
    assert main(command + ["--exact"] * exact) == 0
    rows = json.loads(capsys.readouterr().out)
    for name, expected in table(cases / "gwtc3_expected.csv").items():
        tolerance = {"atol": 1e-4, "rtol": 0} if name == "log_likelihood" else {"rtol": 1e-4}
        np.testing.assert_allclose([row[name] for row in rows], expected, **tolerance)


def as_observed(columns):
    """In mass_1, mass_2 and luminosity_distance, with the Jacobian written out."""
    mass, ratio, z = (columns.pop(name) for name in ("mass_1_source", "mass_ratio", "redshift"))
    grid = np.linspace(0, 4, 4001)
    distance = z * CubicSpline(grid[1:], Planck15.luminosity_distance(grid[1:]).value / grid[1:])(z)
    slope = distance / (1 + z) + (1 + z) * Planck15.hubble_distance.value / Planck15.efunc(z)
    return columns | {
        "mass_1": mass * (1 + z),
        "mass_2": mass * ratio * (1 + z),
        "luminosity_distance": distance,
        "prior": columns["prior"] / (mass * (1 + z) ** 2 * slope),
    }


@pytest.mark.slow
def test_in_other_coordinates(cases):
    folder, text = cases.parent / "data" / "gwtc3", (cases / "gwtc3.gw").read_text()
    text = re.sub(r'"\.\./data/[^"]*", ', "", text).replace(
        "[mass_1_source, mass_ratio, redshift,", "[mass_1, mass_2, luminosity_distance,"
    )
    data = {
        "events": [as_observed(table(path)) for path in sorted(folder.glob("events/*.csv"))],
        "found": as_observed(table(folder / "injections.csv")),
    }
    np.testing.assert_allclose(
        gwdsl.compile(source=text, data=data).log_likelihood(table(cases / "gwtc3_points.csv")),
        table(cases / "gwtc3_expected.csv")["log_likelihood"],
        atol=1e-4,
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["dynesty", "emcee"])
def test_the_posterior(cases, sampler):
    model = gwdsl.compile(cases / "gwtc3.gw")
    result = model.run(seed=2, sampler=sampler, workers=2)
    misses = {
        name: abs(np.median(result.samples[name]) - np.median(published)) / published.std()
        for name, published in table(cases.parent / "data/gwtc3/lvk_power_law_peak.csv").items()
    }
    masses = model.predictions(result).density("mass_1_source", bins=np.arange(25, 50.1, 0.5))
    peak = masses["low"][masses["median"].argmax()] + 0.25
    print(result, result.log_evidence, result.log_evidence_error, misses, peak, result.diagnostics)
    assert result.converged and result.n_effective >= 2000
    assert (result.log_evidence is not None) == (sampler == "dynesty")
    assert max(misses.values()) < 1, misses
    assert 32 < peak < 36
