"""The phase, integrated numerically: for higher modes, precession, and priors of any shape."""

import numpy as np
import pytest
from helpers import START, TRUTH, compiled, errors, event, slow_among
from scipy import special, stats

DISTANCE, TIME = "luminosity_distance", "geocent_time"
UNEQUAL = {"mass_ratio": 0.25, "theta_jn": 1.1}
DATA = '["H1", "L1"], duration = 4 s, band = [25 Hz, 300 Hz]'
TILTED = "a_1 = 0.7, a_2 = 0.4, tilt_1 = 1.2, tilt_2 = 2, phi_12 = 1, phi_jl = 4"
CASES = {
    "higher modes": ('cbc("IMRPhenomXHM")', "Uniform(0, 2 * pi)", (0, 2 * np.pi)),
    "another split": ('cbc("IMRPhenomHM")', "Uniform(-pi, pi)", (-np.pi, np.pi)),
    "precession": (f'cbc("IMRPhenomXPHM", {TILTED})', "Uniform(0, 2 * pi)", (0, 2 * np.pi)),
    "a peaked prior": ('cbc("IMRPhenomXAS")', "Normal(1, 1.5) in [-3, 7]", (-3, 7)),
    "part of a turn": ('cbc("IMRPhenomXHM")', "Uniform(1, 2.52)", (1, 2.52)),
}


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "case", slow_among(CASES, lambda case: case in ("another split", "precession"))
)
def test_the_integral_and_its_draws_match_quadrature(case):
    signal, prior, ends = CASES[case]
    options = {"signal": signal, "priors": {"phase": prior}, "truth": UNEQUAL, "data": DATA}
    plain, model = (compiled(event(["phase"], names, **options)) for names in ([], ["phase"]))
    edges = np.linspace(*ends, 1201)
    phases = {"phase": (edges[1:] + edges[:-1]) / 2}
    terms = plain.log_likelihood(phases, exact=True) + plain.log_prior(phases)
    expected = special.logsumexp(terms, b=edges[1] - edges[0])
    assert model.log_likelihood({}, exact=True) == pytest.approx(expected, abs=0.01)
    assert model.log_likelihood({}) == pytest.approx(expected, abs=0.03)
    drawn = model._fast.reconstruct({}, 1000, np.random.default_rng(0))["phase"]
    cdf = np.r_[0, np.cumsum(special.softmax(terms))]
    assert stats.kstest(drawn, lambda x: np.interp(x, edges, cdf)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("far", [4000.0, 400.0], ids=["quiet", "loud"])
def test_with_the_time_and_the_distance(far):
    """Those two are held to quadrature elsewhere."""
    options = {"signal": 'cbc("IMRPhenomXHM")', "truth": UNEQUAL | {DISTANCE: far}, "data": DATA}
    free = ["phase", TIME, DISTANCE]
    inner, model = (compiled(event(free, names, **options)) for names in (free[1:], free))
    terms = inner.log_likelihood({"phase": np.arange(600) * np.pi / 300})
    expected = special.logsumexp(terms) - np.log(600)
    assert model.log_likelihood({}) == pytest.approx(expected, abs=0.03)
    assert model.log_likelihood({}, exact=True) == pytest.approx(expected, abs=0.03)
    # At draws of three parameters, 2 ln L falls short of its peak as a chi-square.
    drawn = model._fast.reconstruct({}, 400, np.random.default_rng(0))
    heights = compiled(event(free, **options)).log_likelihood(drawn)
    assert far > 1000 or abs(heights.max() - heights.mean() - 1.5) < 4 * stats.sem(heights)


@pytest.mark.slow(ci=True)
def test_a_long_signal_with_higher_modes_is_heterodyned_mode_by_mode():
    truth = {"chirp_mass": 4.0, "mass_ratio": 0.2, "theta_jn": 1.1, DISTANCE: 200.0}
    priors = {"chirp_mass": "Uniform(3.99 Msun, 4.01 Msun)"}
    data = '["H1"], duration = 16 s, band = [30 Hz, 512 Hz]'
    free = ["chirp_mass", "phase", "theta_jn"]
    text = event(free, (), priors, truth, 'cbc("IMRPhenomXHM")', data=data)
    model = compiled(text.replace(f"start = {START}", f"start = {START - 12}"))
    assert model._fast.method.endswith("mode by mode")
    points = TRUTH | truth | {"chirp_mass": 4 + np.linspace(-3e-5, 3e-5, 7)}
    exact = model.log_likelihood(points, exact=True)
    np.testing.assert_allclose(model.log_likelihood(points), exact, rtol=0, atol=0.1)


def test_what_cannot_be_split_into_modes_is_refused():
    signal = f'cbc("IMRPhenomXO4a", {TILTED})'
    assert "cannot be taken apart" in errors(event(["phase"], ["phase"], signal=signal))
    twice = 'cbc("IMRPhenomXHM") * exp(1j * phase)'
    assert "not simply proportional" in errors(event(["phase"], ["phase"], signal=twice))
