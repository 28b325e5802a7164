"""bilby's samplers on a compiled model."""

import pickle

import numpy as np
import pytest
from helpers import TRUTH, compiled, event
from scipy import integrate, stats

import gwdsl

bilby = pytest.importorskip("bilby")

# A dependent prior and a requirement, neither of which bilby could take one parameter at a time.
MODEL = """
param b ~ Uniform(0, a)
param a ~ Uniform(0, 2)
require a > 0.5
observe 0.5 ~ Normal(b, 0.3)
"""


def moment(power):
    def integrand(b, a):
        return b**power * stats.norm(b, 0.3).pdf(0.5) / (1.5 * a)

    return integrate.dblquad(integrand, 0.5, 2, 0, lambda a: a)[0]


def test_the_priors_are_the_models():
    _, priors = pickle.loads(pickle.dumps(compiled(MODEL).to_bilby()))
    bilby.core.utils.random.seed(1)
    draws = priors.copy().sample(2000)
    assert stats.kstest(draws["a"], stats.uniform(0.5, 1.5).cdf).pvalue > 1e-3
    np.testing.assert_allclose(priors.prob(draws, axis=0), 1 / (1.5 * draws["a"]), 2e-3)
    assert priors.ln_prob({"a": 0.4, "b": 0.1}) == -np.inf
    assert priors.rescale(["a", "b"], [0.5, 0.25]) == [1, 0.25]
    with pytest.raises(gwdsl.ModelError, match="asked for alone"):
        priors["b"].sample()


@pytest.mark.parametrize(
    "edit",
    [
        lambda priors: priors.update(a=bilby.core.prior.Uniform(0, 1)),
        lambda priors: priors.update(a=1.0),
        lambda priors: priors.pop("a"),
        lambda priors: setattr(priors["a"], "maximum", 1),
    ],
)
def test_an_edit_of_the_priors_is_not_ignored(edit, tmp_path):
    likelihood, priors = compiled(MODEL).to_bilby()
    edit(priors)
    with pytest.raises(gwdsl.ModelError, match="have been edited"):
        bilby.run_sampler(likelihood, priors, "a", str(tmp_path), "emcee")


def test_strain_has_a_ratio_and_periods():
    model = compiled(event(["phase"], noise="zero"))
    likelihood, priors = model.to_bilby()
    assert priors["phase"].boundary == "periodic"
    ratio = likelihood.log_likelihood_ratio({"phase": TRUTH["phase"]})
    assert ratio == pytest.approx(-model._checked.noise_log_evidence, abs=0.01)


@pytest.mark.parametrize(
    "sampler, options",
    [
        ("nestle", {"nlive": 200, "method": "single"}),
        ("emcee", {"nwalkers": 20, "nsteps": 500, "nburn": 100}),
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_run(sampler, options, tmp_path):
    bilby.core.utils.random.seed(1)
    np.random.seed(1)  # noqa: NPY002 (both samplers draw from this)
    result = bilby.run_sampler(*compiled(MODEL).to_bilby(), "a", str(tmp_path), sampler, **options)
    evidence, mean = moment(0), moment(1) / moment(0)
    # Either gives over 150 independent samples, of a width under 0.3.
    assert result.posterior["b"].mean() == pytest.approx(mean, abs=4 * 0.3 / np.sqrt(150))
    if sampler == "nestle":
        assert result.log_evidence == pytest.approx(
            np.log(evidence), abs=4 * result.log_evidence_err
        )
    assert bilby.read_in_result(tmp_path / "a_result.json").priors["a"].maximum == 2
    assert gwdsl.read(tmp_path / "a_result.json").parameter_names == ["b", "a"]
