"""The benchmarks run with this repository alone. Nothing here is timed."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gwdsl

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture(scope="module")
def benchmark_module():
    """Import a script, which imports its neighbours by their bare names."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(BENCHMARKS)
        yield importlib.import_module


@pytest.fixture(scope="module")
def data(benchmark_module, tmp_path_factory):
    return benchmark_module("simulated").write(tmp_path_factory.mktemp("simulated"))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


def test_simulated_data_are_reproducible(benchmark_module, data, tmp_path):
    first, second = contents(data), contents(benchmark_module("simulated").write(tmp_path))
    assert first.keys() == second.keys()
    assert [name for name in first if first[name] != second[name]] == []


def test_the_models_have_a_finite_likelihood_on_simulated_data(benchmark_module, data):
    simulated, common = benchmark_module("simulated"), benchmark_module("common")
    models = {path.stem: path for path in (data / "cases").glob("*.gw")}
    del models["gw150914_common"], models["gwtc3_data"]  # only for import
    models = {name: gwdsl.compile(path) for name, path in models.items()}

    # The signal is where gwdsl looks for it: ln L exceeds the noise's by about SNR² / 2.
    truth = common.read_points(data / "cases/gw150914_points.csv")[0] | simulated.BINARY
    signal, noise = (
        models["gw150914"].log_likelihood(point, exact=True)
        for point in (truth, truth | {"luminosity_distance": 1e9})
    )
    snr = simulated.NETWORK_SNR
    assert signal - noise == pytest.approx(snr**2 / 2, abs=3 * snr)

    points = common.read_points(data / "cases/gwtc3_points.csv")
    assert np.isfinite(models["gwtc3"].log_likelihood(points[0], exact=True))
    for name in "gw150914_precessing", "regression", "eight_schools":
        point = models[name].sample_prior(1, seed=1)
        assert np.isfinite(models[name].log_likelihood(point, exact=True)).all(), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("likelihood.py --rounds 1", "| set-up |"),
        ("populations.py --only calls --rounds 1", "| set-up |"),
        ("population_models.py --rounds 1", "| spectral sirens |"),
        ("event_data.py --rounds 1 --galaxies 400", "| an equation of state"),
        ("flexible.py --only gradients", "| `gwtc3_pixels.gw` |"),
        ("signals.py --only ringdown", "| gwdsl |"),
        ("events.py --quick", "ln BF = "),
        ("commands.py eight_schools.gw", "ln Z = "),
        ("catalogs.py --only samples", "| 0.01 Msun |"),
        ("backends.py", "| `gw150914_extrinsic.gw` |"),
        ("backends.py models/line.gw --runs 1", "| empty |"),
    ],
)
def test_a_benchmark_runs_on_simulated_data(command, expected, tmp_path):
    script, *arguments = command.split()
    words = [sys.executable, BENCHMARKS / script, *arguments]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout
    assert " nan " not in done.stdout and "inf |" not in done.stdout
