"""Reweighting against closed forms, and the cases that it must refuse."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import compiled
from scipy import integrate, stats

import gwdsl
from gwdsl.cli.main import main

OLD = """param x ~ Uniform(-6, 6)
let twice = 2 * x
observe 1 ~ Normal(x, 1)
sampler dynesty(nlive = 500)"""


@cache
def run(text):
    return compiled(text).run(seed=1)


def carried(old, new, start=OLD, **constants):
    assert old in start
    return compiled(start.replace(old, new), constants=constants).reweight(run(start))


@pytest.mark.parametrize(
    "old, new, prior, likelihood",
    [
        ("Uniform(-6, 6)", "Normal(0, 1)", stats.norm(0, 1), stats.norm(1, 1)),
        ("Uniform(-6, 6)", "Uniform(-20, 20)", stats.uniform(-20, 40), stats.norm(1, 1)),
        ("let", "require x > 0.5\nlet", stats.uniform(0.5, 5.5), stats.norm(1, 1)),
        ("1 ~ Normal(x, 1)", "1.5 ~ Normal(x, 0.7)", stats.uniform(-6, 12), stats.norm(1.5, 0.7)),
    ],
)
def test_against_quadrature(old, new, prior, likelihood):
    found = carried(old, new)
    x = np.linspace(-20, 20, 40_001)
    joint = prior.pdf(x) * likelihood.pdf(x)
    evidence = integrate.trapezoid(joint, x)
    mean = np.average(x, weights=joint)
    spread = np.sqrt(np.average((x - mean) ** 2, weights=joint))
    assert found.converged
    assert abs(found.log_evidence - np.log(evidence)) < 3 * found.log_evidence_error < 0.25
    columns = found.weighted_samples
    assert abs(found.weights @ columns["x"] - mean) < 4 * spread / np.sqrt(found.n_effective)
    np.testing.assert_allclose(columns["log_prior"], prior.logpdf(columns["x"]), atol=3e-3)
    np.testing.assert_allclose(columns["log_likelihood"], likelihood.logpdf(columns["x"]))
    assert found.exhibits["prior"]["x"].std() == pytest.approx(prior.std(), rel=0.05)
    assert "nested" not in found.exhibits and "identity" not in found.provenance


def test_the_same_model_changes_nothing_but_what_is_derived():
    found, old = carried("2 * x", "3 * x"), run(OLD)
    assert found.log_evidence == pytest.approx(old.log_evidence)
    assert found.log_evidence_error == pytest.approx(old.log_evidence_error)
    assert found.n_effective == pytest.approx(old.n_effective, rel=1e-3)
    np.testing.assert_allclose(found.samples["twice"], 3 * found.samples["x"])


def test_there_and_back():
    back = compiled(OLD).reweight(carried("Uniform(-6, 6)", "Cauchy(0, 3) in [-6, 6]"))
    assert back.log_evidence == pytest.approx(run(OLD).log_evidence)
    assert len(back.provenance["reweighted"]) == 2


MIRROR = "param x ~ Uniform(-6, 6)\nrequire x > 0\nobserve 16 ~ Normal(x^2, 2)\n"
EDGED = "param x ~ Uniform(-6, 6)\nobserve 0 ~ Uniform(x - 1, x + 1)\n"
SAMPLER = "sampler dynesty(nlive = 300)"


@pytest.mark.parametrize(
    "start, old, new, words",
    [
        (OLD.replace("-6, 6", "0, 6"), "0, 6", "-6, 6", "beyond the result's, in x"),
        (MIRROR + SAMPLER, "require x > 0", "", "so does part of its posterior"),
        (EDGED + SAMPLER, "Uniform(x - 1, x + 1)", "Normal(x, 1)", "the result excluded"),
        (OLD, "Normal(x, 1)", "Normal(x, s)\nparam s ~ Uniform(1, 2)", "no samples of the param"),
        (OLD, "param x ~ Uniform(-6, 6)", "let x = 1", "lacks x"),
        (OLD, "Uniform(-6, 6)", "Poisson(2)", "discrete in only one"),
    ],
)
def test_what_the_samples_cannot_cover_is_refused(start, old, new, words):
    with pytest.raises(gwdsl.ModelError, match=words):
        carried(old, new, start)


@pytest.mark.slow(ci=True)
def test_poor_overlap_is_flagged_or_refused():
    with pytest.raises(gwdsl.RunError, match="effective samples"):
        carried("Normal(x, 1)", "Normal(x, 0.002)")
    assert not carried("Normal(x, 1)", "Normal(x, 0.05)").converged
    # The weights are even here, and yet most of the posterior is beyond the last sample.
    narrow = OLD.replace("Normal(x, 1)", "Normal(x, 0.05)")
    assert "outermost" in " ".join(carried("0.05", "0.3", narrow).warnings)
    stale = compiled(OLD).reweight(replace(run(OLD), converged=False, log_evidence=None))
    assert not stale.converged and stale.log_evidence is None


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(OLD).save("old.h5")
    Path("new.gw").write_text(OLD.replace("Uniform(-6, 6)", "Normal(0, s)\nlet s = 9"))
    arguments = ["reweight", "old.h5", "new.gw", "--set", "s=1", "-o"]
    assert main([*arguments, "new.h5", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["log_evidence"] == gwdsl.load("new.h5").log_evidence
    ratio, expected = found["reweighted_from"], np.log(12 * stats.norm(0, 2**0.5).pdf(1))
    assert abs(ratio["log_evidence_ratio"] - expected) < 4 * ratio["log_evidence_ratio_error"]
    assert main(["compare", "new.h5", "old.h5"]) == main(["summary", "new.h5"]) == 0
    assert "Reweighted from" in capsys.readouterr().out
    assert main([*arguments, "new.h5"]) == main([*arguments, "old.h5", "--force"]) == 2
    first = str(Path(__file__).parents[1] / "results" / "formats" / "version_1.h5")
    assert main(["reweight", first, "new.gw"]) == 2 and "too old" in capsys.readouterr().err
