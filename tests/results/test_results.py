"""The result file."""

import hashlib
import os
from dataclasses import fields, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

import gwdsl
from gwdsl.resources import shipped
from gwdsl.results.export.samples import export

STORED = Path(__file__).parent / "formats"


@pytest.fixture(scope="module")
def result():
    return gwdsl.compile("models/line.gw").run(seed=3)


@pytest.mark.slow(ci=True)
def test_a_result_round_trips(result, tmp_path):
    result.save(tmp_path / "r.h5")
    loaded = gwdsl.load(tmp_path / "r.h5")
    for field in fields(result):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(result, field.name))
    assert list(loaded.samples) == ["slope", "intercept", "crossing", "log_likelihood", "log_prior"]
    assert os.listdir(tmp_path) == ["r.h5"]


def test_it_records_where_it_came_from(result):
    origin, models = result.provenance, shipped("models")
    assert origin["sources"][0]["text"] == (models / "line.gw").read_text()
    assert list(origin["data_sha256"].values()) == [
        hashlib.sha256((models / "line.csv").read_bytes()).hexdigest()
    ]
    assert (origin["seed"], origin["cosmology"]["H0"]) == (3, 67.74)
    assert origin["versions"]["gwdsl"] == gwdsl.__version__


def test_every_stored_format_still_opens():
    loaded = gwdsl.load(STORED / "version_1.h5")
    assert loaded.parameter_names == ["x"] and loaded.provenance["seed"] == 1
    # It is of x ~ Normal(0, 1), with 1 observed as Normal(x, 1).
    assert abs(loaded.log_evidence + 0.25 + 0.5 * np.log(4 * np.pi)) < 4 * loaded.log_evidence_error
    assert loaded.summary()["parameters"]["x"]["median"] == pytest.approx(0.5, abs=0.15)
    np.testing.assert_allclose(loaded.samples["twice"], 2 * loaded.samples["x"])


def test_a_stored_result_of_format_2_opens_whole():
    loaded = gwdsl.load(STORED / "version_2.h5")
    # It is of x ~ Uniform(0, 5), with 1 observed as Normal(x, 1).
    evidence = np.log((stats.norm.cdf(4) - stats.norm.cdf(-1)) / 5)
    assert abs(loaded.log_evidence - evidence) < 4 * loaded.log_evidence_error
    assert loaded.supports == {"x": {"lower": 0, "upper": 5}}
    assert loaded.exhibits.keys() >= {"prior", "prior_quantiles", "excluded", "nested"}
    (ratio,) = gwdsl.compare(loaded, savage_dickey={"x": 1})["savage_dickey"]
    expected = evidence - stats.norm.logpdf(0)
    assert abs(ratio["log_bayes_factor"] - expected) < 4 * ratio["log_bayes_factor_error"]
    text = loaded.provenance["sources"][0]["text"]
    again = gwdsl.compile(source=text).reweight(loaded)
    assert again.log_evidence == pytest.approx(loaded.log_evidence)
    assert gwdsl.compare(loaded, again)["warnings"] == []  # the digests are still the same


@pytest.mark.slow(ci=True)
def test_intervals_use_the_weights(result):
    x = np.linspace(0, 1, 10001)
    ramp = replace(result, weighted_samples={"x": x}, weights=x / x.sum())
    assert list(ramp.summary(0.5)["parameters"]["x"].values()) == pytest.approx(
        np.sqrt([0.5, 0.25, 0.75]), abs=2e-4
    )


@pytest.mark.slow(ci=True)
def test_a_file_is_replaced_only_on_request(result, tmp_path):
    path = tmp_path / "r.h5"
    path.write_text("precious")
    with pytest.raises(gwdsl.ModelError, match="already exists"):
        result.save(path)
    assert path.read_text() == "precious"
    result.save(path, overwrite=True)
    assert gwdsl.load(path).log_evidence == result.log_evidence


def test_a_failed_write_leaves_the_old_file_and_nothing_else(result, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.h5").write_text("precious")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gwdsl.ModelError, match="No space left"):
        result.save(tmp_path / "r.h5", overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"r.h5": "precious"}


def test_a_name_taken_during_the_write_is_left_alone(result, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: (tmp_path / "r.h5").write_text("theirs"))
    with pytest.raises(gwdsl.ModelError, match="already exists"):
        result.save(tmp_path / "r.h5")
    assert (tmp_path / "r.h5").read_text() == "theirs"


def test_damaged_foreign_and_newer_files_are_named(result, tmp_path):
    path = tmp_path / "r.h5"
    result.save(path)
    whole = path.read_bytes()
    spot = whole.index(result.weights[100:102].tobytes())
    for content in (b"", b"text", whole[:5000], whole[:spot] + b"\1" * 8 + whole[spot + 8 :]):
        path.write_bytes(content)
        with pytest.raises(gwdsl.ModelError, match="or is damaged"):
            gwdsl.load(path)
    path.write_bytes(whole)
    for key, words in (("format_version", "upgrade gwdsl"), ("format", "is not a gwdsl result")):
        with h5py.File(path, "r+") as file:
            file.attrs[key] = 99
        with pytest.raises(gwdsl.ModelError, match=words):
            gwdsl.load(path)


def test_a_column_name_cannot_become_a_formula(result, tmp_path):
    odd = replace(result, weighted_samples={"=1+1": result.weights})
    with pytest.raises(gwdsl.ModelError, match="column named"):
        export(odd, tmp_path / "out.csv", False)
