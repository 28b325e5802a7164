"""A distribution, a likelihood term and a sampler that are added through the interfaces alone."""

import pickle
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import gwdsl
from examples.extending import MODEL, PriorSampling, compile_extended
from gwdsl.compiler.core.builtins import Function, TermBuilder
from gwdsl.compiler.core.scope import Extras
from gwdsl.compiler.core.values import Quantity
from gwdsl.driver import checked_model
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.digests import digest
from gwdsl.graph.functions import exp
from gwdsl.graph.nodes import Node, constant, special, variable
from gwdsl.likelihoods.evaluation import Approximation, Evaluation
from gwdsl.likelihoods.term import GraphTerm

ROOT = Path(__file__).parents[1]


def moment(power, scale=1.5):
    def integrand(r):
        return r ** (10 + power) * np.exp(-10 * r) * stats.rayleigh.pdf(r, scale=scale)

    return integrate.quad(integrand, 0, 20, epsabs=0, points=[1])[0]


@pytest.fixture(scope="module")
def result():
    return compile_extended(MODEL).run(seed=1)


def test_the_run_agrees_with_quadrature(result):
    assert result.converged and result.provenance["sampler"]["name"] == "prior_sampling"
    assert abs(result.log_evidence - np.log(moment(0))) < 4 * result.log_evidence_error
    mean = moment(1) / moment(0)
    error = np.sqrt((moment(2) / moment(0) - mean**2) / result.n_effective)
    assert abs(result.weights @ result.weighted_samples["r"] - mean) < 4 * error
    assert result.diagnostics["mode_search"]["action"] == "accepted"


def test_a_saved_result_opens_without_the_extensions(result, tmp_path):
    result.save(tmp_path / "r.h5")
    again = gwdsl.load(tmp_path / "r.h5")
    assert again.summary() == result.summary()
    gwdsl.report(again, tmp_path / "r.html")
    assert "prior_sampling" in (tmp_path / "r.html").read_text()


def test_only_results_of_the_same_data_are_compared(result):
    wider = compile_extended(MODEL.replace("Rayleigh(1.5)", "Rayleigh(3)")).run(seed=2)
    (pair,) = gwdsl.compare(result, wider)["comparisons"]
    expected = np.log(moment(0) / moment(0, scale=3))
    assert abs(pair["log_bayes_factor"] - expected) < 4 * pair["log_bayes_factor_error"]
    other = compile_extended(MODEL.replace("0.4, ", "")).run(seed=2)
    with pytest.raises(gwdsl.ModelError, match="different data: 10 arrival times; against 9"):
        gwdsl.compare(result, other)


def test_the_model_is_explained():
    explained = compile_extended(MODEL).explain()
    assert "PoissonProcess(r, duration = 10)" in str(explained)
    assert "prior_sampling (n_effective = 2000)" in str(explained)
    assert "likelihood of times" in explained.dot() and "->" in explained.dot()
    assert "r^N e^{-rT}" in explained.latex() and "x e^{-x^2/2s^2}" in explained.latex()


def test_the_distribution_is_truncated_mixed_and_simulated_like_any_other():
    text = "param x ~ Mixture(1: Rayleigh(1 s) in [1 s, 2 s], 3: Rayleigh(4 s))"
    x, cut = np.linspace(0.1, 9, 12), np.diff(stats.rayleigh.cdf([1, 2]))
    expected = stats.rayleigh.pdf(x) * (abs(x - 1.5) < 0.5) / cut + 3 * stats.rayleigh.pdf(x, 0, 4)
    np.testing.assert_allclose(compile_extended(text).log_prior({"x": x}), np.log(expected / 4))
    made = compile_extended("param s ~ Uniform(1, 2)\nobserve [1, 2] ~ Rayleigh(s)").simulate(
        seed=1
    )
    assert np.isfinite(made.model.log_likelihood(made.truth))


def test_the_model_pickles_and_resumes(result, tmp_path):
    model = pickle.loads(pickle.dumps(compile_extended(MODEL)))
    for _ in range(2):
        again = model.run(seed=1, checkpoint=tmp_path / "c")
        assert again.log_evidence == result.log_evidence
    assert model.run(seed=1, sampler="dynesty").provenance["sampler"]["name"] == "dynesty"


@pytest.mark.parametrize(
    "text, words",
    [
        (MODEL.replace("Rayleigh(1.5)", "Rayleigh(-1)"), "the scale must be positive"),
        (MODEL.replace("Rayleigh(1.5)", "Normal(1, 1)"), "the rate must be positive"),
        (MODEL.replace("duration =", "length ="), "has no argument named length"),
        (MODEL.replace("n_effective", "nlive"), "has no argument named nlive"),
        (MODEL + "param y ~ PoissonProcess(1, duration = 1)", "is for arrival times alone"),
        (MODEL + "marginalize r", "r cannot be marginalized"),
    ],
)
def test_their_misuse_is_named(text, words):
    with pytest.raises(gwdsl.ModelError, match=words):
        compile_extended(text)


def test_what_a_term_does_not_offer_is_refused():
    with pytest.raises(gwdsl.ModelError, match="cannot simulate data"):
        compile_extended(MODEL).simulate(seed=1)
    unidentified = dataclass(frozen=True)(type("Unidentified", (GraphTerm,), {}))
    with pytest.raises(TypeError, match="fingerprints"):
        unidentified(None)


def test_a_function_is_one_record():
    def logistic(call, x):
        return Quantity(1 / (1 + exp(-x.real())))

    extras = Extras(extensions=(Function("logistic", logistic, "", notation=r"\sigma"),))
    text = "param x ~ Normal(0, 1)\nobserve 3 ~ Binomial(10, logistic(x))"
    model = gwdsl.Model(checked_model(None, text, extras))
    assert model.log_likelihood({"x": 0}) == pytest.approx(stats.binom.logpmf(3, 10, 0.5))
    assert r"\sigma(x)" in model.explain().latex()


def test_nothing_leaks_into_other_models():
    compile_extended(MODEL)
    with pytest.raises(gwdsl.ModelError, match="no function or distribution named Rayleigh"):
        gwdsl.compile(source=MODEL)


def test_the_manual_shows_this_code():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    shown = re.findall(r"^```py\n(.*?)^```", page, re.S | re.M)
    code = (ROOT / "examples" / "extending.py").read_text(encoding="utf-8")
    assert all(block in code for block in shown)
    assert len(re.findall(r"^class ", "".join(shown), re.M)) == 3


@dataclass(frozen=True, eq=False)
class OffsetTerm(GraphTerm):
    """y ~ Normal(mean + offset, 1). It uses the optional parts of the interface."""

    kind = "offset"
    marginalized_alone, marginalizes = ("offset",), ("an offset",)
    y: float
    mean: Node
    width: float = 0.0  # of the offset's normal prior, once that is marginalized

    def fingerprints(self):
        yield {"kind": self.kind, "what": "a number", "values": digest(self.y)}

    def marginalize(self, names, context):
        context.require_independence(names)
        quantile = context.parameter("offset").distribution.quantile
        width = value_of(quantile(*map(constant, stats.norm.cdf([1, -1]))))
        return replace(self, width=float(width)), context

    def exact(self, seed):
        residual, variance = self.y - self.mean, 1 + self.width**2
        statistics = {"pull": residual - variable("offset")}
        if not self.width:
            return Evaluation(self.log_likelihood, statistics=statistics)
        gain = self.width**2 / variance
        offset = gain * residual + np.sqrt(gain) * special("ndtri", variable("#offset"))
        value = -(residual**2 / variance + np.log(2 * np.pi * variance)) / 2
        return Evaluation(value, {"offset": offset}, statistics, complete=self.log_likelihood)

    def fast(self, prior, seed, batches):
        exact, error = self.exact(seed), 0.2 * self.mean
        wrong = {name: getattr(exact, name) for name in ("log_likelihood", "complete")}
        wrong = {name: node + error for name, node in wrong.items() if node is not None}
        return replace(exact, **wrong, approximation=Approximation("a tilted likelihood"))

    def diagnose(self, samples):
        return {"offset": {"pull": float(samples.weights @ samples.statistics["pull"])}}, []


def offset_term(call, observed, mean):
    y, offset = observed.number(), call.scope.look_up("offset", call.place).node
    value = -((y - mean.real() - offset) ** 2 + np.log(2 * np.pi)) / 2
    return OffsetTerm(value, y, mean.real())


@pytest.mark.parametrize("marginalize", ["", "marginalize offset"])
def test_a_term_brings_its_own_marginalization_approximation_and_diagnostics(marginalize):
    record = TermBuilder("Offset", offset_term, "", term=OffsetTerm, data="a number", example="")
    text = "param m ~ Normal(0, 1)\nparam offset ~ Normal(0, 2)\nobserve 3 ~ Offset(m)\n"
    extras = Extras(extensions=(record, PriorSampling))
    model = gwdsl.Model(checked_model(None, text + marginalize, extras))
    assert ("add: marginalize offset" in str(model.explain())) != bool(marginalize)
    result = model.run(seed=1, sampler="prior_sampling")
    assert result.diagnostics["fast_path"][-1]["action"] == "reweighted"
    expected = stats.norm.logpdf(3, 0, np.sqrt(6))
    assert abs(result.log_evidence - expected) < 4 * np.hypot(result.log_evidence_error, 0.002)
    for name, mean, variance in ("m", 0.5, 5 / 6), ("offset", 2, 4 / 3), ("pull", 0.5, 5 / 6):
        found = result.weights @ result.weighted_samples[name]
        assert abs(found - mean) < 4 * np.sqrt(variance / result.n_effective)
    assert result.diagnostics["offset"]["pull"] == pytest.approx(found)
