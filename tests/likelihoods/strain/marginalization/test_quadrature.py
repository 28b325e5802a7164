"""Every marginalization against direct quadrature of the plain likelihood, and its inverse."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from helpers import START, compiled, event
from helpers import TRUTH as USUAL
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from gwdsl.graph.backends.llvm.tracing import WIDTH, Complex, vectorized
from gwdsl.likelihoods.strain import numerics
from gwdsl.likelihoods.strain.marginalization import distance

NAMES = TIME, DISTANCE, PHASE = "geocent_time", "luminosity_distance", "phase"
SUBSETS = [subset for size in (1, 2, 3) for subset in combinations(NAMES, size)]
PRIORS = {
    TIME: f"Normal({START + 3.0004} s, 1 ms) in [{START + 2.997} s, {START + 3.001} s]",
    DISTANCE: "Mixture(1: LogUniform(300 Mpc, 1.4 Gpc), "
    "2: Normal(2 Gpc, 300 Mpc) in [1.4 Gpc, 4 Gpc])",
    PHASE: "Uniform(-pi, pi)",
}
TRUTH = USUAL | {DISTANCE: 2500.0}  # quiet enough for a brute-force grid


def over_three(marginalized=()):
    data = '["H1", "L1"], duration = 4 s, band = [25 Hz, 200 Hz]'
    return compiled(event(NAMES, marginalized, PRIORS, TRUTH, data=data))


def gauss(edges):
    x, w = np.polynomial.legendre.leggauss(4)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (x + 1)).ravel(), (halves * w).ravel()


@cache
def brute_force():
    """ln(L × prior × weight) over time, distance and phase, with the truth last on each axis.

    The plain likelihood is quadratic in 1/D, so three distances give it at all.
    """
    rules = {
        TIME: gauss(START + np.linspace(2.997, 3.001, 21)),
        DISTANCE: gauss(np.r_[np.geomspace(300, 1400, 16), np.geomspace(1400, 4000, 12)[1:]]),
        PHASE: (np.arange(192) * np.pi / 96 - np.pi, np.full(192, np.pi / 96)),
    }
    x = {name: np.r_[points, TRUTH[name]] for name, (points, _) in rules.items()}
    plain = over_three()
    at = {TIME: x[TIME][:, None], PHASE: x[PHASE]}
    far = plain._checked.noise_log_evidence
    one, half = (
        plain.log_likelihood(at | {DISTANCE: d}, exact=True)[:, None] - far for d in (1e3, 2e3)
    )
    s = 1e3 / x[DISTANCE][:, None]
    values = far + s * (4 * half - one) + s**2 * (2 * one - 4 * half)
    log_weights = {
        name: np.log(weights) + compiled(f"param {name} ~ {PRIORS[name]}").log_prior({name: points})
        for name, (points, weights) in rules.items()
    }
    return x, values, log_weights


def integrand(subset):
    x, values, log_weights = brute_force()
    values = values[tuple(slice(-1) if name in subset else slice(-1, None) for name in NAMES)]
    for name in subset:
        values = values + log_weights[name].reshape([-1 if name == other else 1 for other in NAMES])
    return values


@pytest.mark.parametrize("subset", SUBSETS, ids="+".join)
def test_both_paths_match_direct_quadrature(subset):
    model, expected = over_three(subset), special.logsumexp(integrand(subset))
    assert set(model.parameter_names) == set(NAMES) - set(subset)
    assert model.log_likelihood(TRUTH, exact=True) == pytest.approx(expected, abs=2e-3)
    assert model.log_likelihood(TRUTH) == pytest.approx(expected, abs=0.02)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("subset", SUBSETS, ids="+".join)
def test_reconstructed_points_follow_the_posterior(subset):
    model, count = over_three(subset), 2000
    sampled = {name: np.full(count, TRUTH[name]) for name in model.parameter_names}
    drawn = model._fast.reconstruct(sampled, count, np.random.default_rng(1))
    x, weights = brute_force()[0], special.softmax(integrand(subset))
    mesh = dict(zip(NAMES, np.ix_(*(x[name][:-1] for name in NAMES)), strict=True))

    def features(at):
        t, d, phase = at[TIME] - TRUTH[TIME], at[DISTANCE], at[PHASE]
        return {TIME: [t, t**2], DISTANCE: [d, d**2], PHASE: [phase, np.sin(2 * phase)]}

    for name in subset:
        for got, wanted in zip(features(sampled | drawn)[name], features(mesh)[name], strict=True):
            assert abs(got.mean() - np.sum(weights * wanted)) < 4 * stats.sem(got)
    # The plain likelihood there shows that the three belong together, signs included.
    plain = over_three().log_likelihood(sampled | drawn, exact=True)
    values = brute_force()[1][tuple(slice(-1) if n in subset else slice(-1, None) for n in NAMES)]
    assert abs(plain.mean() - np.sum(weights * values)) < 4 * stats.sem(plain)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("duration", [4, pytest.param(16, marks=pytest.mark.slow)])
@pytest.mark.parametrize("far", [3000, 600, 120], ids=["quiet", "loud", "very loud"])
@pytest.mark.parametrize("subset", [(TIME,), NAMES], ids=["time", "all"])
def test_the_time_integral_does_not_depend_on_where_the_samples_fall(subset, far, duration):
    data = f'["H1", "L1"], duration = {duration} s, band = [20 Hz, 512 Hz]'
    results = []
    for shift in (0, 0.00013, 0.00031):
        truth = {DISTANCE: far, TIME: START + 3 + shift}
        model = compiled(event(subset, subset, truth=truth, noise="zero", data=data))
        results += [model.log_likelihood({}), model.log_likelihood({}, exact=True)]
    assert np.ptp(results) < 0.02
    if subset == (TIME,):
        # A zero-noise peak has the width 1 / (2π f ρ), whatever the segment's length.
        network = model._checked.terms[0].network
        power = np.sum(network.weights * abs(network.data) ** 2, axis=0)
        width = 1 / (2 * np.pi * np.sqrt(power @ network.grid.frequencies**2))
        times = model._fast.reconstruct({}, 2000, np.random.default_rng(0))[TIME]
        assert (times - truth[TIME]).std() == pytest.approx(width, rel=0.07)
        assert results[0] == pytest.approx(np.log(np.sqrt(2 * np.pi) * width / 0.04), abs=0.03)


@pytest.mark.slow(ci=True)
def test_redshift_is_integrated_under_its_own_prior():
    text = event([DISTANCE]).replace(
        "param luminosity_distance ~ PowerLaw(2, 50 Mpc, 4 Gpc)", "param redshift ~ Beta(2, 3)"
    )
    text = text.replace("luminosity_distance = 1500.0 Mpc", "redshift = 0.3")
    z, weights = gauss(np.linspace(0, 1, 101))
    plain = compiled(text).log_likelihood({"redshift": z}, exact=True)
    terms = plain + np.log(weights) + stats.beta(2, 3).logpdf(z)
    model = compiled(text + "\nmarginalize redshift")
    assert model.log_likelihood({}, exact=True) == pytest.approx(special.logsumexp(terms), abs=1e-4)
    assert model.log_likelihood({}) == pytest.approx(special.logsumexp(terms), abs=0.02)
    drawn = model._fast.reconstruct({}, 1000, np.random.default_rng(0))["redshift"]
    assert abs(drawn.mean() - special.softmax(terms) @ z) < 4 * stats.sem(drawn)


@pytest.mark.parametrize("turn", ["exp(1j * phase)", "exp(-3j * phase + 1j)"])
def test_the_phase_of_a_signal_written_in_the_language(turn):
    wavelet = f"2e-24 s * exp(-((frequency - 100 Hz) / 20 Hz)^2) * {turn}"
    signal = f"polarizations({wavelet}, 0.3j * {wavelet})"
    phases = np.arange(600) * np.pi / 300
    plain = compiled(event([PHASE], signal=signal)).log_likelihood({PHASE: phases}, exact=True)
    model = compiled(event([PHASE], [PHASE], signal=signal))
    assert model.log_likelihood({}) == pytest.approx(
        special.logsumexp(plain) - np.log(600), abs=1e-6
    )
    drawn = model._fast.reconstruct({}, 3000, np.random.default_rng(0))[PHASE]
    cumulative = np.cumsum(special.softmax(plain))
    assert (
        stats.kstest(drawn, lambda x: np.interp(x, phases + np.pi / 600, cumulative)).pvalue > 1e-3
    )


@cache
def tabulated(phase):
    prior = compiled(event([DISTANCE], [DISTANCE], PRIORS))._checked.terms[0].marginals.distance
    return prior, prior.panels, distance.distance_table(phase, prior.panels)


@pytest.mark.slow(ci=True)
@given(st.floats(-20, 150), st.floats(-2, 5), st.booleans())
def test_the_distance_table_matches_a_dense_sum(m, log_rho, phase):
    (prior, panels, table), rho, m = tabulated(phase), np.exp(log_rho), abs(m) if phase else m
    ends = np.geomspace(1e-7, 1e-3, 30)
    v, weights = gauss(
        np.unique(
            np.r_[
                np.linspace(*prior.edges[[0, -1]], 1500),
                prior.edges,
                prior.edges[0] + ends,
                prior.edges[-1] - ends,
            ]
        )
    )
    y = rho * np.exp(-v)
    terms = m * y - y * y / 2 + (np.log(special.i0e(m * y)) if phase else 0)
    expected = special.logsumexp(terms + prior.log_density(v), b=weights)
    assert distance.integrate_distance(m, rho, phase, panels) == pytest.approx(expected, abs=1e-4)
    row = np.empty(table.shape[1])
    distance.table_row(table, rho, row)
    assert not abs(distance.look_up(row, m) - expected) > 3e-3
    (direct,) = distance.log_ratios(np.array([m]), np.array([rho]), phase, panels[None])
    assert direct == pytest.approx(expected, abs=1e-4)
    looked_up(table, float(m * rho), float(rho * rho), bool(phase), block := np.empty(WIDTH))
    assert not (abs(block - expected) > 3e-3).any()
    assert np.isnan(block).all() == np.isnan(distance.look_up(row, m))
    assert np.isfinite(table[:, 150:]).mean() > 0.75


@given(st.floats(0, 30) | st.floats(0, 1e6))
def test_the_scaled_bessel_function(x):
    assert numerics.scaled_bessel(x) == pytest.approx(special.i0e(x), rel=1e-9)


@vectorized
def looked_up(simd, table, z, norm, phase, out):
    zero = simd.zeros().value
    out[0] = distance.from_table(simd, table, Complex(zero + z, zero), zero + norm, phase)
