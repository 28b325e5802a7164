"""Models at the edge of what a double or a waveform can hold."""

import numpy as np
import pytest
from helpers import compiled, errors, event
from scipy import integrate, stats

from gwdsl.graph.nodes import ordered

HEAVY = "param s ~ StudentT(3, 0, 2.5)\nobserve [0.3, -1.2, 0.8] ~ Normal(0, exp(s))\n"
VAGUE = "param p ~ Gamma(0.001, rate = 0.001)\nobserve [1, -1, 2, 0.5] ~ Normal(0, 1 / sqrt(p))\n"


def test_a_heavy_tailed_prior_on_a_scale():
    def joint(s):
        return stats.t(3, 0, 2.5).pdf(s) * stats.norm(0, np.exp(s)).pdf([0.3, -1.2, 0.8]).prod()

    result = compiled(HEAVY + "sampler dynesty(nlive = 250)").run(seed=1)
    assert result.converged
    expected = np.log(integrate.quad(joint, -5, 20)[0])
    assert abs(result.log_evidence - expected) < 4 * result.log_evidence_error


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("sampler", ["dynesty", "emcee"])
def test_a_vague_prior_on_a_precision(sampler):
    result = compiled(VAGUE + "sampler dynesty(nlive = 250)").run(seed=1, sampler=sampler)
    posterior = stats.gamma(2.001, scale=1 / 3.126)
    assert result.converged
    error = posterior.std() / np.sqrt(result.n_effective)
    assert result.samples["p"].mean() == pytest.approx(posterior.mean(), abs=5 * error)


def test_a_width_that_is_really_negative_is_still_refused():
    assert "must be positive" in errors("param s ~ StudentT(3, 0, 1)\nobserve 1 ~ Normal(0, s)")


def test_a_name_declared_twice_is_shown_at_both_places():
    text = errors(
        "param a ~ Normal(0, 1)\nparam a, b ~ iid(Normal(0, 1))\nobserve 1 ~ Normal(a + b, 1)"
    )
    assert ":2:7" in text and ":1:1" in text


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("index", ["1e3", "1e6", "1e9", "1e12", "1e18", "-1e18", "1e300"])
def test_a_steep_prior_on_the_distance_is_integrated_or_refused_at_its_place(index):
    name, prior = "luminosity_distance", f"PowerLaw({index}, 1400 Mpc, 1500 Mpc)"
    text = event(["chirp_mass", name], [name], {name: prior})
    try:
        model = compiled(text)
    except Exception:
        assert prior in errors(text)
    else:
        fixed = compiled(event(["chirp_mass"]))
        point = {"chirp_mass": 30}
        assert model.log_likelihood(point) == pytest.approx(fixed.log_likelihood(point), abs=0.05)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("marginalize", [(), ("luminosity_distance", "phase"), ("extrinsic",)])
def test_a_binary_that_merges_below_the_band_has_no_signal(marginalize):
    free = [
        "chirp_mass",
        "luminosity_distance",
        "phase",
        "geocent_time",
        "ra",
        "dec",
        "theta_jn",
        "psi",
    ]
    priors, truth = {"chirp_mass": "Uniform(40 Msun, 2000 Msun)"}, {"chirp_mass": 130.0}
    model = compiled(event(free, marginalize, priors, truth))
    point = model.prior_transform(np.full(len(model.parameter_names), 0.5)) | {"chirp_mass": 1990}
    for exact in (False, True):
        found = model.log_likelihood(point, exact=exact)
        assert found == pytest.approx(model._checked.noise_log_evidence, abs=0.02)


def test_an_approximant_that_lacks_its_data_file(monkeypatch, tmp_path):
    monkeypatch.setenv("LAL_DATA_PATH", str(tmp_path))
    text = errors(event(["chirp_mass"], signal='cbc("SEOBNRv4_ROM")'))
    assert ".hdf5" in text and "LAL_DATA_PATH" in text


def test_no_double_integral_is_evaluated_at_every_draw_of_the_prior():
    model = compiled("""hyper s ~ Uniform(0.2, 0.3)
        population p { x, y ~ iid(Normal(0, s)) * (x^2 + y^2 < 1) }
        param z ~ Normal(0, exp(s))""")
    operations = {node.op for node in ordered([model._checked.overflows])}
    assert "exp" in operations and "integral" not in operations
