"""A population's result, as popsummary reads it and as its table of events."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import compiled

import gwdsl
from gwdsl.cli.main import main

MODELS = Path(__file__).parents[2] / "models"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("population") / "result.h5"
    text = f"""
        import "std/redshifts.gw"
        import "{(MODELS / "survey.gw").as_posix()}"
        hyper alpha ~ Uniform(1, 3)
        population p {{
            mass_1_source ~ PowerLaw(-alpha, 5 Msun, 60 Msun)
            mass_ratio ~ PowerLaw(1, 5 Msun / mass_1_source, 1)
            redshift ~ PowerLawRedshift(2, 1.5)
        }}
        observe events ~ Catalog(p, max_variance = inf)"""
    compiled(text).run(seed=1).save(path)
    return path


def test_popsummary_reads_it(saved, tmp_path):
    reader, result = pytest.importorskip("popsummary.popresult"), gwdsl.load(saved)
    assert main(["export", str(saved), str(tmp_path / "out.h5")]) == 0
    theirs = reader.PopulationResult(fname=str(tmp_path / "out.h5"))
    alpha, rate = theirs.get_hyperparameter_samples(hyperparameters=["alpha", "rate"]).T
    assert alpha.tolist() == result.samples["alpha"].tolist()
    assert list(theirs.get_metadata("events")) == list(result.events()["event"])
    (z,), rates = theirs.get_rates_on_grids("redshift")
    assert rates == pytest.approx(np.outer(rate[: len(rates)], (1 + z) ** 2), 1e-3)
    (m,), rates = theirs.get_rates_on_grids("mass_1_source")
    power, inside = 1 - alpha[: len(rates), None], (m > 8) & (m < 50)
    expected = rate[: len(rates), None] * power * m ** (power - 1) / (60**power - 5**power)
    assert rates[:, inside] == pytest.approx(expected[:, inside], 0.03)


def test_the_command_prints_the_events(saved, capsys):
    assert main(["summary", str(saved), "--events"]) == 0
    rows, table = (
        [*csv.DictReader(capsys.readouterr().out.splitlines())],
        gwdsl.load(saved).events(),
    )
    assert [row["event"] for row in rows] == list(table["event"])
    assert [float(row["leave_one_out"]) for row in rows] == pytest.approx(
        table["leave_one_out"], 1e-3
    )
    assert main(["summary", str(saved), "--events", "--catalog", "2"]) == 2
    assert "catalogue" in capsys.readouterr().err
