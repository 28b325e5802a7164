"""Odds between models, and the refusal of evidences that do not compare."""

import json
from dataclasses import replace
from math import log, pi
from pathlib import Path

import numpy as np
import pytest
from catalogs import HIERARCHY, hierarchy
from helpers import compiled, event
from made import result_of
from scipy import integrate, stats

import gwdsl
from gwdsl import compare
from gwdsl.cli.main import main
from gwdsl.inference.recording.terms import fingerprints
from gwdsl.results.comparison.information import jensen_shannon

X = {"x": np.linspace(0, 1, 200), "log_likelihood": np.zeros(200)}
Y = {"y": [1.0, 2.0, 4.0], "z": [1.0, 2.0, 5.0], "turned": [4.0, 2.0, 1.0]}
TABLE = "data t = table()\nparam m ~ Uniform(1, 5)\nobserve t.y ~ Normal(m, 1)"
CATALOG = {"events": 2, "events_with_evidence": [], "rate_prior": "1/R", "variance": 0.3}
CATALOG |= {"max_variance": 1.0, "share_near_max_variance": 0.0}


def of(text, **data):
    """A stand-in for a run of this model."""
    return result_of(
        X, provenance={"observed": fingerprints(compiled(text, data=data)._checked.terms)}
    )


def standing(first, second):
    """Whether they compare: 'same', 'unknown' or 'different'."""
    for same_data, word in ((False, "same"), (True, "unknown")):
        try:
            compare(first, second, same_data=same_data)
        except gwdsl.ModelError:
            continue
        return word
    return "different"


@pytest.mark.parametrize(
    "old, new, expected",
    [
        ("Normal(m, 1)", "Cauchy(m * t.z, 2)", "same"),
        ("t.y", "t.z", "different"),
        ("t.y", "log(t.y)", "different"),
        ("t.y", "t.turned", "unknown"),
        ("Normal(m, 1)", "Poisson(m)", "unknown"),
        ("observe", "observe t.z ~ Normal(m, 1)\nobserve", "different"),
    ],
)
def test_tables(old, new, expected):
    assert standing(of(TABLE, t=Y), of(TABLE.replace(old, new), t=Y)) == expected


def test_a_table_is_known_by_its_values_and_not_by_its_file(tmp_path):
    (tmp_path / "other.csv").write_text("name,y\n7,1.0\n8,2\n9,4e0\n")
    moved = TABLE.replace("table()", f'table("{tmp_path}/other.csv")')
    assert standing(of(TABLE, t=Y), of(moved)) == "same"


@pytest.mark.parametrize(
    "old, new, expected",
    [
        ("GaussianNoise(signal)", "GaussianNoise(signal, psd_scale = 2)", "same"),
        ("Uniform(25 Msun", "Uniform(20 Msun", "same"),
        ("512 Hz", "500 Hz", "different"),
        ("seed = 1", "seed = 2", "different"),
        ('"L1"', '"V1"', "different"),
    ],
)
def test_strain(old, new, expected):
    text = event(["chirp_mass"])
    assert old in text and standing(of(text), of(text.replace(old, new))) == expected


def test_another_psd_is_other_data():
    text = event(["chirp_mass"], noise="zero")
    with pytest.raises(gwdsl.ModelError, match="different PSDs"):
        compare(of(text), of(text.replace("aLIGOZeroDetHighPower", "AdvVirgo")), same_data=True)


@pytest.mark.parametrize(
    "old, new, events, expected",
    [
        ("Normal(mu, 2)", "Cauchy(mu, 1)", slice(None, None, -1), "same"),
        ("", "", slice(1, None), "different"),
        ("Uniform(-50, 50)", "Uniform(-60, 60)", slice(None), "unknown"),
        ("selection none", "selection 1 / (1 + exp(-x))", slice(None), "unknown"),
    ],
)
def test_catalogues(old, new, events, expected):
    text, given = HIERARCHY + "selection none", hierarchy(3, 50)[2]
    assert (
        standing(of(text, events=given), of(text.replace(old, new), events=given[events]))
        == expected
    )


def test_catalogues_with_other_rate_priors_evidences_or_cuts():
    def changed(**changes):
        return result_of(X, diagnostics={"catalog": CATALOG | changes})

    assert standing(changed(), changed(rate_prior="declared")) == "different"
    assert standing(changed(), changed(events_with_evidence=["a"])) == "different"
    cut = changed(max_variance=4.0, share_near_max_variance=0.2)
    warnings = " ".join(compare(changed(), cut, same_data=True)["warnings"])
    for words in ("result 2 reaches its max", "different values of max", "up to 0.55", "same-data"):
        assert words in warnings


def test_results_that_record_too_little():
    old = gwdsl.load(Path(__file__).parent / "formats" / "version_1.h5")
    assert standing(old, of(TABLE, t=Y)) == "unknown"
    assert standing(*(replace(old, log_noise_evidence=x) for x in (-5.0, -6.0))) == "different"
    for results, options, words in (
        ([old, replace(old, log_evidence=None)], {"same_data": True}, "result 2 has no evidence"),
        ([old], {}, "no noise evidence"),
        ([old], {"savage_dickey": {"x": 0}}, "does not hold the prior of x"),
        ([of("param x ~ Normal(0, 1)")], {}, "observes nothing"),
        ([old, old], {"prior_odds": [1, 2, 3]}, "2 positive numbers"),
        ([old, old], {"prior_odds": 0}, "2 positive numbers"),
        ([old, old], {"strong": -1}, "threshold"),
        ([[old, old]], {}, "takes results"),
    ):
        with pytest.raises(gwdsl.ModelError, match=words):
            compare(*results, **options)


def test_odds_and_verdicts():
    base = replace(of(TABLE, t=Y), log_noise_evidence=-30.0)
    three = [replace(base, log_evidence=x) for x in (-10.0, -19.0, -10.1)]
    found = compare(*three, names="abc", prior_odds=[1, 100, 1])
    ab, ac, _, noise, *_ = found["comparisons"]
    assert (ab["log_bayes_factor"], ab["preferred"], ab["strong"]) == (9, "a", False)
    assert ab["log_bayes_factor_error"] == pytest.approx(0.1 * 2**0.5)
    assert ab["log_posterior_odds"] == pytest.approx(9 - log(100)) and "81 to 1" in ab["verdict"]
    assert ac["preferred"] is None and (noise["second"], noise["log_bayes_factor"]) == ("noise", 20)
    odds = np.array([1, 100 * np.exp(-9), np.exp(-0.1)])
    assert [e["posterior_probability"] for e in found["results"]] == pytest.approx(
        odds / odds.sum()
    )
    assert compare(*three[:2])["comparisons"][0]["strong"]
    assert not compare(*three[:2], strong=10)["comparisons"][0]["strong"]
    (alone,) = compare(replace(base, converged=False), prior_odds=1e-20)["comparisons"]
    assert alone["preferred"] == "noise" and alone["verdict"].startswith("NOT CONVERGED")


@pytest.mark.parametrize("shift", [0, 0.3, 2, 50])
def test_jensen_shannon_divergence(shift):
    rng, p, q = np.random.default_rng(1), stats.norm().pdf, stats.norm(shift).pdf
    first, second = (result_of({"x": rng.normal(mean, 1, 8000)}) for mean in (0, shift))
    expected = integrate.quad(lambda x: p(x) * np.log2(2 * p(x) / (p(x) + q(x))), -9, 9)[0]
    error = np.sqrt(2 * expected * (1 - expected + 1e-9) / 8000) + 4e-4
    assert jensen_shannon(first, second, "x") == pytest.approx(expected, abs=4 * error)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = "param x ~ Normal(0, 3)\nobserve 1 ~ Normal(x, 1)\nsampler dynesty(nlive = 400)"
    compiled(text).run(seed=1).save("free.h5")
    compiled(text, constants={"x": 0}).run(seed=1).save(odd := "[b]\x1b[2J.h5")
    arguments = ["compare", "free.h5", odd, "--prior-odds", "1:2", "--savage-dickey", "x=0"]
    assert main([*arguments, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    evidence = stats.norm(0, 10**0.5).logpdf(1)
    for each in (*found["comparisons"], *found["savage_dickey"]):
        expected = evidence - stats.norm.logpdf(1)
        assert abs(each["log_bayes_factor"] - expected) < 3 * each["log_bayes_factor_error"] < 0.3
    free = found["results"][0]
    error = 3 * free["log_evidence_error"]
    assert free["log_occam_factor"] == pytest.approx(evidence + log(2 * pi) / 2, abs=error)
    assert free["information"] == pytest.approx((log(10) - 0.9 + 0.09) / 2, abs=error)
    assert main(arguments) == 0
    shown = capsys.readouterr().out
    assert "No strong preference" in shown and "[b]?[2J.h5" in shown and "\x1b" not in shown
    for wrong in (["--prior-odds", "a"], ["--savage-dickey", "y=0"], ["free.h5"], ["gone.h5"]):
        assert main([*arguments[:3], *wrong]) == 2
