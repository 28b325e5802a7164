"""Made-up files that release 0.1 misread or refused, each with its right result."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import compiled, errors
from scipy.stats import norm

import gwdsl
from gwdsl.cli.main import main

FILES = Path(__file__).parent / "files"


@pytest.fixture(autouse=True)
def command(tmp_path, monkeypatch, capsys):
    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_a_metafiles_envelope_is_the_one_that_its_run_was_given(command):
    def snr(flags=""):
        (found,) = json.loads(
            command(f"eval metafile_envelope.gw --at chirp_mass=30 --json {flags}")[1]
        )
        return found["network_optimal_snr"]

    assert snr() == pytest.approx(21.80, abs=0.005) == snr('--set file="envelope.txt"')
    with h5py.File("calibrated_metafile.h5", "r+") as file:
        del file["C01:IMRPhenomXPHM/priors/calibration_raw"]
    assert snr() == pytest.approx(21.80, abs=0.005)
    with h5py.File("calibrated_metafile.h5", "r+") as file:
        del file["C01:IMRPhenomXPHM/priors/calibration"]
    assert "holds no input calibration envelopes" in command("check metafile_envelope.gw")[2]


@pytest.mark.parametrize(
    "file, words",
    [
        ("first_row.csv", "line 2: column y holds '<0.5'"),
        ("footer.csv", "line 4: the rows 'Mean' and 'Std'"),
    ],
)
def test_a_row_that_is_not_data(command, file, words):
    status, _, log = command(f'eval table.gw --at mu=0 --set file="{file}"')
    assert status == 2 and words in log


@pytest.mark.parametrize(
    "file, y",
    [("hash_header.csv", [8, -3]), ("year_header.csv", [8, -3]), ("r_table.txt", [2, 4, 6])],
)
def test_an_unusual_header(command, file, y):
    _, out, log = command(f'eval table.gw --at mu=0 --json --set file="{file}"')
    assert json.loads(out)[0]["log_likelihood"] == pytest.approx(norm.logpdf(y).sum()) and not log


def test_a_commented_row_gets_a_warning(command):
    Path("first_row.csv").write_text("name,y\nA,1\n#B,8\nC,-3\n")
    status, _, log = command("check table.gw")
    assert status == 0 and "warning: first_row.csv, line 3" in log


@pytest.mark.parametrize(
    "model, site, psd",
    [
        ("psd_columns.gw", "H1", 1e-46),
        ("psd_columns.gw", "L1", 4e-46),
        ("psd_xml.gw", "H1", 1e-46),
        ("asd_npy.gw", "H1", 1e-46),
    ],
)
def test_spectra(model, site, psd):
    (term,) = compiled(Path(model).read_text().replace("H1", site))._checked.terms
    np.testing.assert_allclose(term.network.psd, psd, 1e-12)


@pytest.mark.parametrize("model", ["psd_columns.gw", "psd_xml.gw"])
def test_no_detector_gets_anothers_spectrum(model):
    assert "and not of V1" in errors(Path(model).read_text().replace("H1", "V1"))


def test_pycbc_of_2018(command):
    found = json.loads(command("summary pycbc_2018.hdf --json")[1])["parameters"]
    medians = [found[name]["median"] for name in ("mass_1", "mass_2", "luminosity_distance")]
    assert medians == pytest.approx([40, 20, 500])


def test_pesummarys_chains():
    slope = gwdsl.read("chains.h5").weighted_samples["slope"]
    assert len(slope) == 202 and np.median(slope) == pytest.approx(2)


def test_hints_say_what_to_do():
    negative = errors("param x ~ Tabulated([0, 1, 2], [-3, -1, -2])")
    assert "not its logarithm" in negative
    np.save("h.npy", np.ones(8))
    impossible = errors('data H1 = strain("h.npy", start = 0 s, sampling_frequency = 0 Hz)')
    assert "a rate of 0 Hz" in impossible and "a positive rate, as in" in impossible
