"""Populations: each against its formula, and for unit integral, plainly and fused."""

import numpy as np
import pytest
from astropy.cosmology import Planck15
from catalogs import densities, gauss
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, special, stats

KNOTS = np.geomspace(2, 100, 8)
HEIGHTS = np.array([0, 0.5, -1, 1.2, 0.3, -0.4, 0.8, 0])
MASS, MASS_WEIGHTS = gauss(np.geomspace(2, 300, 90), [5, 9, 35, 80, 100], KNOTS)


def taper(m, low, width):
    u = np.clip((m - low) / width, 1e-12, 1 - 1e-12)
    return special.expit(1 / (1 - u) - 1 / u)


def normalized(values, weights=MASS_WEIGHTS):
    return values / (values @ weights)


def slope(alpha, high=80):
    return normalized(MASS**-alpha * ((MASS >= 5) & (high >= MASS)))


def broken(high):
    return normalized(np.where(MASS < 35, slope(1.5, high), slope(1.5, high) * (MASS / 35) ** -3))


def peak(mean, width, high=100):
    return normalized(stats.norm(mean, width).pdf(MASS) * ((MASS >= 5) & (high >= MASS)))


def assert_density(found, expected, weights):
    plain, fused = found
    assert np.sum(plain * weights) == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(plain, expected, rtol=2e-6, atol=1e-12)
    np.testing.assert_allclose(fused, plain, rtol=1e-6, atol=1e-30)


RISE = taper(MASS, 5, 4)
MASSES = {
    "TruncatedPowerLaw(alpha, 5 Msun, 80 Msun)": slope(1.5),
    "PowerLawPeak(alpha, 5 Msun, 80 Msun, 0.1, 34 Msun, 4 Msun, 4 Msun)": RISE
    * (0.9 * slope(1.5) + 0.1 * peak(34, 4)),
    "BrokenPowerLaw(alpha, 4.5, 35 Msun, 5 Msun, 80 Msun, 4 Msun)": RISE * broken(80),
    "MultiPeak(alpha, 5 Msun, 80 Msun, 0.2, 0.75, 9 Msun, 1 Msun, 70 Msun, 20 Msun, 4 Msun)": RISE
    * (0.8 * slope(1.5) + 0.15 * peak(9, 1) + 0.05 * peak(70, 20)),
    "BrokenPowerLawTwoPeaks(alpha, 4.5, 35 Msun, 5 Msun, [0.36, 0.59, 0.05], 10 Msun, 0.7 Msun,"
    " 33 Msun, 4 Msun, 4 Msun)": RISE
    * (0.36 * broken(300) + 0.59 * peak(10, 0.7, 300) + 0.05 * peak(33, 4, 300)),
    f"PowerLawSpline(alpha, 5 Msun, 80 Msun, 4 Msun, {KNOTS.tolist()} * 1 Msun,"
    f" alpha / 1.5 * {HEIGHTS.tolist()})": RISE
    * slope(1.5)
    * np.exp(interpolate.CubicSpline(np.log(KNOTS), HEIGHTS, bc_type="natural")(np.log(MASS))),
}


@pytest.mark.parametrize("text", MASSES, ids=lambda text: text.partition("(")[0])
def test_standard_masses(text):
    model = f"hyper alpha ~ Uniform(1, 2)\npopulation p {{ mass_1_source ~ {text} }}"
    found = densities(model, {"alpha": 1.5}, mass_1_source=MASS)
    assert_density(found, normalized(MASSES[text]), MASS_WEIGHTS)


@pytest.mark.parametrize(
    "text, shape",
    [
        ("PowerLawRedshift(k, 2)", lambda z: (1 + z) ** 2.7),
        ("MadauDickinson(k, 3, 1.2, 2)", lambda z: (1 + z) ** 2.7 / (1 + ((1 + z) / 2.2) ** 5.7)),
    ],
)
def test_standard_redshifts(text, shape):
    z, weights = gauss(0, 0.1, 0.5, 1, 2, 3)
    volume = Planck15.differential_comoving_volume(z).value / (1 + z) * (z < 2)
    model = f"hyper k ~ Uniform(0, 5)\npopulation p {{ redshift ~ {text} }}"
    found = densities(model, {"k": 2.7}, redshift=z)
    assert_density(found, normalized(volume * shape(z), weights), weights)


def cut_normal(mean, width, low, high):
    return stats.truncnorm((low - mean) / width, (high - mean) / width, mean, width).pdf


def correlated(x, y):
    covariance = [[0.09, -0.6 * 0.3 * 0.2], [-0.6 * 0.3 * 0.2, 0.04]]
    return stats.multivariate_normal([0.1, 0.25], covariance).pdf(np.stack([x, y], -1))


def both(density):
    return lambda x, y: density(x) * density(y)


@pytest.mark.parametrize(
    "names, lows, text, formula",
    [
        ("a_1, a_2", (0, 0), "DefaultMagnitudes(s, 0.21 / 11)", both(stats.beta(3, 7).pdf)),
        ("a_1, a_2", (0, 0), "GaussianMagnitudes(0.1, s)", both(cut_normal(0.1, 0.3, 0, 1))),
        (
            "cos_tilt_1, cos_tilt_2",
            (-1, -1),
            "DefaultTilts(0.6, s)",
            lambda x, y: 0.6 * both(cut_normal(1, 0.3, -1, 1))(x, y) + 0.1,
        ),
        pytest.param(
            "chi_eff, chi_p",
            (-1, 0),
            "GaussianEffectiveSpins(0.1, s, 0.25, 0.2, -0.6)",
            correlated,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_standard_spins(names, lows, text, formula):
    (x, u), (y, v) = (gauss(low, 0.4, 1) for low in lows)
    places, weights = np.meshgrid(x, y, indexing="ij"), np.outer(u, v)
    model = f"hyper s ~ Uniform(0.2, 0.4)\npopulation p {{ {names} ~ {text} }}"
    found = densities(model, {"s": 0.3}, **dict(zip(names.split(", "), places, strict=True)))
    assert_density(found, formula(*places) / np.sum(formula(*places) * weights), weights)


PAIRED = """
hyper beta ~ Uniform(-2, 7)
hyper low ~ Uniform(2 Msun, 10 Msun)
hyper rise ~ Uniform(0, 10 Msun)
population p {
    mass_1_source ~ Uniform(1 Msun, 101 Msun)
    mass_ratio ~ Pairing(beta, mass_1_source, low, rise)
}"""


@pytest.mark.slow
@settings(max_examples=6)
@given(st.sampled_from([-2, -1, 0.3, 7]), st.floats(2, 10), st.sampled_from([0, 1e-3, 3, 10]))
def test_the_mass_ratio_is_normalized_for_each_primary(beta, low, rise):
    primaries = np.r_[low + max(rise, 0.01) * np.geomspace(0.02, 1.5, 40), np.linspace(30, 100, 30)]
    steps = np.linspace(0, 1, 25)
    rules = [
        gauss(low + min(rise, 0.999 * (m - low)) * steps[1:] ** 0.5, np.geomspace(low, m, 24))
        for m in primaries
    ]
    owners = np.repeat(np.arange(len(rules)), [len(places) for places, _ in rules])
    (secondaries, weights), m = np.hstack(rules), primaries[owners]
    point = {"beta": beta, "low": low, "rise": rise}
    for density in densities(PAIRED, point, mass_1_source=m, mass_ratio=secondaries / m):
        # A primary below `low` can have no companion, so the others share all the probability.
        # Nor can one at the foot of the taper, where exp(-rise / (m - low)) underflows.
        marginal = np.bincount(owners, density * weights / m)
        np.testing.assert_allclose(marginal, marginal[0], 3e-6)
        assert -3e-4 < 101 - low - 1 / marginal[0] < rise / 600 + 3e-4


@pytest.mark.slow
def test_crossed_bounds_give_zero():
    point = {"beta": 1, "low": 8, "rise": 2}
    for density in densities(PAIRED, point, mass_1_source=[4, 8, 50], mass_ratio=[0.9, 1, 0.9]):
        assert density[0] == density[1] == 0 < density[2]


@pytest.mark.slow(ci=True)
def test_a_tapered_mixture_that_moves_with_another_variable():
    (x, u), (y, v) = gauss(0, 0.5, 1), gauss(np.linspace(1, 9, 33))
    x, y = np.meshgrid(x, y, indexing="ij")
    model = """
        hyper drift ~ Uniform(0, 3)
        population p {
            y ~ Mixture(x: Normal(2 + drift * x, 0.4) in [1, 9], 1: PowerLaw(-2, 1, 9)) *
                taper(y, 1, 2)
            x ~ Uniform(0, 1)
        }"""
    shape = (x * cut_normal(2 + 1.5 * x, 0.4, 1, 9)(y) + 9 / 8 / y**2) * taper(y, 1, 2)
    found = densities(model, {"drift": 1.5}, x=x, y=y)
    assert_density(found, shape / (shape @ v)[:, None], np.outer(u, v))


@pytest.mark.parametrize(
    "window", ["sum((c * [1, 2] < y < c * [1, 2] + 0.01))", "(abs(y - c - 0.005) < 0.005) * 2"]
)
def test_narrow_windows_are_found(window):
    line = f"Uniform(0, 10) * (1 + 500 * {window})"
    model = f"hyper c ~ Uniform(1, 4)\npopulation p {{ y ~ {line} }}"
    for found in densities(model, {"c": 3.21}, y=[1.0, 9.0]):
        np.testing.assert_allclose(found, 1 / 20, rtol=1e-6)


def test_a_window_whose_ends_cannot_be_solved_for():
    line = "Uniform(0, x) * (1 + 20 * (c < x * y^3 + y < 1.1 * c))"
    model = f"hyper c ~ Uniform(1, 4)\npopulation p {{ x ~ Uniform(2, 3)\ny ~ {line} }}"
    x = np.linspace(2.01, 2.99, 40)
    low, high = ([np.roots([each, 0, 1, -c]).real.max() for each in x] for c in (2, 2.2))
    for found in densities(model, {"c": 2}, x=x, y=0 * x + 0.1):
        np.testing.assert_allclose(found, 1 / (x + 20 * np.subtract(high, low)), rtol=2e-5)


def test_nested_mixtures_are_cut_and_reweighted_as_a_whole():
    y, weights = gauss(np.linspace(1, 5, 17))
    inner = "Mixture(1: Uniform(0, 2) * y, s: Normal(3, 1), 2: PowerLaw(-2, 1, 9))"
    line = f"(Mixture(1: {inner} * (1 + y^2), 3: Uniform(0, 4)) in [1, 5]) * y"

    def tilted(y):
        return (1 + y**2) * ((y < 2) * y / 2 + 0.5 * stats.norm(3).pdf(y) + 9 / 4 * (y > 1) / y**2)

    whole = 3 + 0.5 * 11 + 2 * 10
    shape = y * (tilted(y) / whole + 0.75 * (y < 4))
    found = densities(f"hyper s ~ Uniform(0, 1)\npopulation p {{ y ~ {line} }}", {"s": 0.5}, y=y)
    assert_density(found, normalized(shape, weights), weights)


def test_whole_populations_mix_in_different_coordinates():
    (m, u), (q, v) = gauss(10, 20, 40), gauss(0.25, 0.5, 1)
    m, q = np.meshgrid(m, q, indexing="ij")
    model = """
        hyper f ~ Uniform(0, 1)
        population field {
            mass_1_source ~ Uniform(10 Msun, 20 Msun)
            mass_ratio ~ PowerLaw(2, 0.25, 1)
        }
        population cluster {
            mass_1_source ~ LogUniform(10 Msun, 40 Msun)
            mass_2_source ~ Uniform(mass_1_source / 2, mass_1_source)
        }
        population p = Mixture(f: field, 1 - f: cluster)"""
    field, cluster = (m < 20) * 0.3 * q**2 / (1 - 0.25**3), (q > 0.5) * 2 / m / np.log(4)
    found = densities(model, {"f": 0.3}, mass_1_source=m, mass_ratio=q)
    assert_density(found, 0.3 * field + 0.7 * cluster, np.outer(u, v))


FAMILIES = [
    "Uniform(s * x, 3 + s)",
    "LogUniform(0.1 + x, 9 * s)",
    "PowerLaw(-s - x, 0.2, 8)",
    "Normal(3 * x, s)",
    "Normal(1 + s * x, 0.004)",
    "LogNormal(x, s)",
    "Cauchy(s, 0.1 + x)",
    "StudentT(2 + s, x, 1 + x)",
    "Exponential(s + x)",
    "Gamma(s + x, 2)",
    "Beta(1 + s, 1 + 4 * x)",
    "Tabulated([0, 1, 2, 5], [0, 3, 0.2, 1]) in [s / 9, 5]",
    "Mixture(s: Normal(1, 0.05), x: Exponential(2))",
]
FORMS = [
    "{}",
    "{} in [0.6 * s, 4 - x]",
    "{} * (taper(y, 0.5 * s, 1 + x) / (1 + y^2))",
    "({} in [0, 6]) * (if y < 0.9 + s * x then 1 else 0.1)",
    "Mixture(s: ({} in [0, 4]) * (1 + y)^s, 1: Normal(s, 1)) in [0.5, 5]",
]


def assert_fused_is_plain(family, form):
    rng, line = np.random.default_rng(0), form.format(family)
    model = f"hyper s ~ Uniform(0.5, 1)\npopulation p {{ x ~ Uniform(0, 1)\ny ~ {line} }}"
    x, y = rng.random(600), rng.uniform(-0.5, 4.5, 600)
    for s in (0.51, 0.93):
        y[:200] = 1 + s * x[:200] + rng.normal(0, 0.01, 200)
        plain, fused = densities(model, {"s": s}, x=x, y=y)
        assert np.isfinite(plain).all() and plain.any()
        np.testing.assert_allclose(fused, plain, rtol=1e-5, atol=1e-200)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("index", range(len(FAMILIES)))
def test_each_family_as_a_conditional(index):
    assert_fused_is_plain(FAMILIES[index], FORMS[index % len(FORMS)])


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_in_each_form(family, form):
    assert_fused_is_plain(family, form)
