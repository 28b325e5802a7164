"""The redshift, integrated out under priors on source-frame masses; and L(d | D_L)."""

import json
from functools import cache

import numpy as np
import pytest
from astropy.cosmology import Planck15
from helpers import START, compiled, errors
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import gwdsl
from gwdsl.cli.main import main

PRIORS = {
    "one mass": """
        param chirp_mass_source ~ PowerLaw(-2.3, 15 Msun, 22 Msun)
        let mass_ratio = 0.8""",
    "ordered masses": """
        param mass_1_source, mass_2_source ~ iid(Uniform(10 Msun, 27 Msun))
        require mass_2_source <= mass_1_source
        require chirp_mass_source > 16 Msun""",
    "a population's": """
        param mass_1_source ~ Mixture(3: PowerLaw(-2, 12 Msun, 60 Msun),
                                      1: Normal(24 Msun, 0.3 Msun) in [12 Msun, 60 Msun])
        param mass_ratio ~ PowerLaw(1, 11 Msun / mass_1_source, 1)""",
    "evolving": """
        param chirp_mass_source ~ Normal(15 Msun + 10 Msun * redshift, 1 Msun) in [10 Msun, 40 Msun]
        let mass_ratio = 0.8""",
}
REDSHIFT = "param redshift ~ UniformSourceFrame(0.05, 1.2)"
DISTANCE = "param luminosity_distance ~ PowerLaw(2, 250 Mpc, 8 Gpc)"
SEEN = {"chirp_mass": 30.0, "mass_ratio": 0.8, "mass_1": 38.576, "mass_2": 30.861}
ANGLES = {"ra": 1.4, "dec": -0.6, "theta_jn": 0.7, "psi": 1.2, "phase": 2.5}


def model_of(case, far=REDSHIFT, marginalize="", angles=None):
    fixed = "".join(
        f"let {n} = {x}\n" for n, x in ANGLES.items() if f"param {n}" not in (angles or "")
    )
    return f"""{PRIORS.get(case, case)}
        {far}
        {fixed}{angles or ""}
        let geocent_time = {START + 3} s
        let chi_1 = 0
        let chi_2 = 0
        data network = simulate(["H1", "L1"], psd = "aLIGOZeroDetHighPower", noise = "gaussian",
            seed = 1, start = {START} s, duration = 4 s, band = [25 Hz, 256 Hz],
            signal = cbc("IMRPhenomXAS", mass_1 = 38.576 Msun, mass_2 = 30.861 Msun,
                         luminosity_distance = 3 Gpc, phase = 2.5, psi = 1.2, theta_jn = 0.7))
        observe network ~ GaussianNoise(cbc("IMRPhenomXAS"))
        {"marginalize " * bool(marginalize)}{marginalize}"""


@cache
def redshifts(far):
    """The middles of fine cells in the declared parameter, their width, and 1 + z there."""
    name, ends = (
        ("redshift", (0.05, 1.2)) if far == REDSHIFT else ("luminosity_distance", (250, 8000))
    )
    edges = np.linspace(*ends, 20001)
    middles = z = (edges[1:] + edges[:-1]) / 2
    if far == DISTANCE:
        table = np.linspace(0, 1.5, 3001)
        z = np.interp(middles, Planck15.luminosity_distance(table).value, table)
    return name, middles, edges[1] - edges[0], 1 + z


def joint(case, far, seen):
    """ln of the prior's mass in each cell at these detector-frame masses, and the points."""
    plain, (name, middles, width, stretch) = compiled(model_of(case, far)), redshifts(far)
    masses = [each for each in plain.parameter_names if each.endswith("_source")]
    points = seen | {each: seen[each[:-7]] / stretch for each in masses} | {name: middles}
    return plain.log_prior(points) + np.log(width / stretch ** len(masses)), points, plain


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "case, far", [*((case, REDSHIFT) for case in PRIORS), ("ordered masses", DISTANCE)]
)
def test_the_prior_the_likelihood_and_the_draws_match_quadrature(case, far):
    name, middles = redshifts(far)[:2]
    model, (log_prior, points, plain) = compiled(model_of(case, far, name)), joint(case, far, SEEN)
    assert not any(each.endswith("_source") for each in model.parameter_names)
    assert model.log_prior(SEEN) == pytest.approx(special.logsumexp(log_prior), abs=2e-3)
    some = {key: x[::100] if np.ndim(x) else x for key, x in points.items()}
    smooth = np.polynomial.Chebyshev.fit(
        np.log(middles[::100]), plain.log_likelihood(some, exact=True), 30
    )
    terms = log_prior - special.logsumexp(log_prior) + smooth(np.log(middles))
    assert model.log_likelihood(SEEN, exact=True) == pytest.approx(
        special.logsumexp(terms), abs=5e-3
    )
    assert model.log_likelihood(SEEN) == pytest.approx(special.logsumexp(terms), abs=0.03)

    at = {each: np.full(1000, SEEN[each]) for each in model.parameter_names}
    drawn = model._fast.reconstruct(at, 1000, np.random.default_rng(0))
    cdf = np.cumsum(special.softmax(terms))
    assert stats.kstest(drawn[name], lambda x: np.interp(x, middles, cdf)).pvalue > 1e-3
    for each in {*plain.parameter_names} - {*at, name}:
        np.testing.assert_allclose(drawn[each], np.interp(drawn[name], middles, points[each]), 1e-5)


@cache
def marginalized(case):
    return compiled(model_of(case, marginalize="redshift"))


@pytest.mark.slow(ci=True)
@settings(max_examples=20)
@given(st.floats(10, 65), st.floats(0.3, 1.05))
def test_the_marginal_prior_anywhere(mass, ratio):
    seen = {"mass_1": mass, "mass_2": mass * ratio}
    expected = np.exp(special.logsumexp(joint("ordered masses", REDSHIFT, seen)[0]))
    found = np.exp(marginalized("ordered masses").log_prior(seen))
    assert found == pytest.approx(expected, rel=2e-3, abs=2e-6)


@pytest.mark.parametrize("case", ["one mass", "ordered masses"])
def test_the_marginal_prior_has_unit_integral_and_the_transform_draws_from_it(case):
    model, rng = marginalized(case), np.random.default_rng(0)
    names = model.parameter_names
    box = stats.qmc.Sobol(len(names), rng=0).random(2**13) * 52 + 10
    assert np.exp(model.log_prior(box)).mean() * 52 ** len(names) == pytest.approx(1, abs=0.01)
    drawn, wanted = (
        model.prior_transform(rng.random((500, len(names)))),
        model.sample_prior(20000, 1),
    )
    assert np.isfinite(model.log_prior(drawn)).all()
    assert all(stats.ks_2samp(drawn[name], wanted[name]).pvalue > 1e-3 for name in names)


@pytest.mark.slow
def test_within_the_monte_carlo_integral():
    angles = "param psi ~ Uniform(0, pi)\nparam phase ~ Uniform(0, 2 * pi)"
    inner, model = (
        compiled(model_of("one mass", REDSHIFT, names, angles))
        for names in ("redshift, phase", "extrinsic")
    )
    terms = inner.log_likelihood(SEEN | {"psi": np.arange(200) * np.pi / 200})
    logs = model.log_likelihood({"chirp_mass": 30 + 1e-9 * np.arange(300)})
    ratios = np.exp(logs - special.logsumexp(terms, b=1 / 200))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) + 0.02
    assert (
        model.log_likelihood({"chirp_mass": 60.0}) == model.log_prior({"chirp_mass": 60}) == -np.inf
    )


@cache
def run_of(marginalize):
    text = model_of("one mass", marginalize=marginalize) + "\nsampler dynesty(nlive = 400)"
    return compiled(text).run(seed=1)


@pytest.mark.slow
def test_a_run_agrees_with_one_that_samples_the_redshift():
    first, second = run_of(""), run_of("redshift")
    error = np.hypot(first.log_evidence_error, second.log_evidence_error)
    assert abs(first.log_evidence - second.log_evidence) < 4 * error
    assert first.parameter_names == second.parameter_names
    for name in ("chirp_mass_source", "redshift", "chirp_mass"):
        assert stats.ks_2samp(first.samples[name][::2], second.samples[name][::2]).pvalue > 1e-3
    model, some = marginalized("one mass"), {"chirp_mass": second.samples["chirp_mass"][:9]}
    np.testing.assert_allclose(second.samples["log_likelihood"][:9], model.log_likelihood(some))


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("marginalize", ["", "redshift"])
def test_the_likelihood_of_the_distance_matches_quadrature(marginalize, tmp_path, capsys):
    result = run_of(marginalize)
    result.save(tmp_path / "r.h5")
    curve = gwdsl.load(tmp_path / "r.h5").distance_likelihood()
    shares, masses = curve["likelihood_over_evidence"], np.linspace(15, 22, 1401)
    density = stats.truncpareto(1.3, 22 / 15, scale=15).pdf(masses)
    plain = compiled(model_of("one mass", DISTANCE))
    rows = np.flatnonzero(shares > 0.3 * shares.max())[::8]
    for row in rows:
        at = {"chirp_mass_source": masses, "luminosity_distance": curve["luminosity_distance"][row]}
        ratios = np.exp(plain.log_likelihood(at) - result.log_evidence)
        expected = np.log(np.trapezoid(ratios * density, masses)) + result.log_evidence
        assert abs(curve["log_likelihood"][row] - expected) < 4 * result.log_evidence_error
    assert len(rows) > 3
    assert main(["summary", str(tmp_path / "r.h5"), "--distance-likelihood", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["likelihood_over_evidence"] == shares.tolist()


def test_a_redshift_that_does_more_than_scale_the_signal_is_refused():
    text = model_of("one mass", marginalize="redshift")
    spun = text.replace("let chi_1 = 0", "let chi_1 = chirp_mass_source / 100 Msun")
    spun = spun.replace("luminosity_distance = 3 Gpc", "luminosity_distance = 3 Gpc, chi_1 = 0")
    assert "it changes chi_1" in errors(spun)
    assert "another observe" in errors(
        text + "\nobserve 20 Msun ~ Normal(chirp_mass_source, 1 Msun)"
    )
    with pytest.raises(gwdsl.ModelError, match="no likelihood of the distance"):
        compiled("param x ~ Normal(0, 1)").run(seed=1).distance_likelihood()
