"""Pairing, copulas, delays and the background, against their papers' formulas in SciPy."""

import numpy as np
import pytest
from astropy import constants, units
from astropy.cosmology import Planck15
from catalogs import columns_at, gauss
from differences import disagreements
from helpers import compiled, warnings_of
from scipy import integrate, stats

CATALOG = """
import "std/{}.gw"
hyper a ~ Uniform(-0.9, 0.9)
population p {{ {} }}
data events = posteriors(prior = column("one", over = [{}]))
observe events ~ Catalog(p, max_variance = inf)
selection none
"""


def model_of(file, line, samples, check=compiled):
    """Each sample is an event, so that ln L is the sum of the log densities."""
    rows = zip(*samples.values(), strict=True)
    events = [
        {name: x * np.array([1, 1 + 1e-12]) for name, x in zip(samples, row, strict=True)}
        | {"one": np.ones(2)}
        for row in rows
    ]
    return check(CATALOG.format(file, line, ", ".join(samples)), data={"events": events})


def assert_density(file, line, samples, density, tolerance=1e-5):
    model = model_of(file, line, samples)
    for a in -0.7, 0.4:
        found = [columns_at(model, exact, a=a)["log_likelihood"] for exact in (True, False)]
        assert found == pytest.approx([np.log(density(a)).sum()] * 2, abs=tolerance)
    assert model._likelihood(False).method.startswith("compiled")
    assert not disagreements(model, np.array([0.4]), noise=1e-6)


def test_the_whole_mass_spectrum():
    def single(m, a):
        dip = 1 - 0.8 / (1 + (2.5 / m) ** 20) / (1 + (m / 6) ** 10)
        ends = (1 + (1.2 / m) ** 30) * (1 + (m / 60) ** 5)
        return (m / 2.5) ** np.where(m < 2.5, -2 - a, -1.3) * dip / ends

    def pair(m1, m2, a):
        return single(m1, a) * single(m2, a) * (m2 / m1) ** np.where(m2 < 5, 0.4, 3 + a)

    def density(a):
        edges = np.unique(np.r_[np.geomspace(1, 100, 60), 2.5, 5])
        m2, dm2 = gauss(edges, order=8)
        inner = [
            pair(x, low, a) @ dx
            for low in m2
            for x, dx in [gauss(np.r_[low, edges[edges > low]], order=8)]
        ]
        return pair(*samples.values(), a) / (inner @ dm2)

    samples = {"mass_1_source": np.r_[1.5, 4, 9, 70], "mass_2_source": np.r_[1.1, 2.6, 8, 20]}
    line = """mass_1_source, mass_2_source ~ PairedByMass(PowerLawDipBreak(2 + a, 1.3, 2.5 Msun,
        6 Msun, 0.8, 20, 10, 1.2 Msun, 30, 60 Msun, 5), 0.4, 3 + a, 5 Msun)"""
    assert_density("mass_spectrum", line, samples, density)


def frank(theta, u, v):
    """The mixed derivative of Frank's distribution function."""

    def joint(u, v):
        return -np.log1p(np.expm1(-theta * u) * np.expm1(-theta * v) / np.expm1(-theta)) / theta

    return sum(i * j * joint(u + i * 1e-4, v + j * 1e-4) for i in (-1, 1) for j in (-1, 1)) / 4e-8


def gaussian(rho, u, v):
    scores = stats.norm.ppf(np.c_[u, v])
    joint = stats.multivariate_normal.pdf(scores, cov=[[1, rho], [rho, 1]])
    return joint / stats.norm.pdf(scores).prod(axis=1)


@pytest.mark.parametrize("name, copula, scale", [("Frank", frank, 8), ("Gaussian", gaussian, 1)])
def test_copulas(name, copula, scale):
    def density(a):
        first, second = stats.beta(3 + a, 2), stats.truncnorm(-(1 + a) * 2, (1 - a) * 2, a, 0.5)
        return first.pdf(x) * second.pdf(y) * copula(scale * a, first.cdf(x), second.cdf(y))

    x, y = np.r_[0.1, 0.4, 0.7, 0.95], np.r_[0.3, -0.8, 0.1, 0.6]
    marginals = "Uniform(0, 1) * (x^(2 + a) * (1 - x)), Normal(a, 0.5) in [-1, 1]"
    line = f"x, y ~ {name}Copula({marginals}, {scale} * a)"
    assert_density("copulas", line, {"x": x, "y": y}, density)


def test_a_copula_whose_formula_overflows_in_its_tails():
    def density(a):  # Clayton's
        u, v, t = stats.norm.cdf(x), stats.norm.cdf(y), 2 + a
        copula = (1 + t) * (u * v) ** (-1 - t) * (u**-t + v**-t - 1) ** (-2 - 1 / t)
        return stats.norm.pdf(x) * stats.norm.pdf(y) * copula

    x, y, (u, v) = np.r_[-2, 0.3], np.r_[-1.5, 1], (f"cdf(Normal(0, 1), {name})" for name in "xy")
    weight = f"({u} * {v})^(-3 - a) * ({u}^(-2 - a) + {v}^(-2 - a) - 1)^(-2 - 1 / (2 + a))"
    assert_density("copulas", f"x, y ~ iid(Normal(0, 1)) * ({weight})", {"x": x, "y": y}, density)


@pytest.mark.parametrize("shortest", [0.01, 3])
def test_delays(shortest):
    grid = np.expm1(np.linspace(0, np.log(16), 20_001))
    times = Planck15.lookback_time(grid).value

    def rate(z, a):
        now = np.interp(z, grid, times)
        logs, steps = gauss(np.linspace(np.log(shortest), np.log(times[-1] - now), 40), order=8)
        formed = 1 + np.interp(now + np.exp(logs), times, grid)
        stars = formed**2.7 / (1 + (formed / 2.9) ** 5.6)
        volume = Planck15.differential_comoving_volume(z).value / (1 + z)
        return volume * (stars * np.exp(-a * logs)) @ steps

    def density(a):
        nodes, weights = gauss(np.linspace(0, 1.5, 4), order=10)
        return np.array([rate(each, a) for each in z]) / ([rate(x, a) for x in nodes] @ weights)

    z, line = np.r_[0.05, 0.4, 1.4], f"DelayedRedshift(1 + a, {shortest} Gyr, 2.7, 2.9, 1.9, 1.5)"
    assert_density("delays", f"redshift ~ {line}", {"redshift": z}, density, 5e-5)


def test_the_background_is_phinneys():
    model = compiled("""
        import "std/background.gw"
        import "std/redshifts.gw"
        hyper kappa ~ Uniform(0, 3)
        population p {
            chirp_mass_source ~ Uniform(10 Msun, 30 Msun)
            mass_ratio ~ Uniform(0.5, 1)
            redshift ~ PowerLawRedshift(kappa, 3)
        }
        observe 0 ~ Normal(inspiral_background(25 Hz, p, 20 Gpc^-3 yr^-1) * 1e9, 1)""")
    history = integrate.quad(lambda z: (1 + z) ** (2 - 4 / 3) / Planck15.efunc(z), 0, 3)[0]
    masses = 3 / 8 * (30 ** (8 / 3) - 10 ** (8 / 3)) / 20 * units.Msun ** (5 / 3)
    energy = (np.pi * constants.G * 25 * units.Hz) ** (2 / 3) * masses / 3
    density = 20 / units.Gpc**3 / units.yr * history / Planck15.H0 * energy
    omega = float(density / Planck15.critical_density0 / constants.c**2)
    assert model.log_likelihood({"kappa": 2}) == pytest.approx(stats.norm.logpdf(1e9 * omega), 1e-4)


RNG = np.random.default_rng(0)
MANY = {"events": [{name: RNG.uniform(0.1, 0.9, 60_000) for name in ("x", "y", "z", "w", "one")}]}
LEANING = """x, y, z ~ iid(Uniform(0, 1))
             w ~ Uniform(0, 1) * exp(a * sin(w * x + {}) + y * w^2)"""


def test_a_normalization_in_two_variables_is_tabulated():
    model = compiled(CATALOG.format("masses", LEANING.format("y"), "x, y, z, w"), data=MANY)
    x, y, _, w, prior = MANY["events"][0].values()
    nodes, weights = gauss([0, 1], order=30)
    shape = [np.exp(0.8 * np.sin(t * x + y) + y * t**2) for t in (w, nodes[:, None])]
    expected = np.log(np.mean(shape[0] / (weights @ shape[1]) / prior))
    assert model.log_likelihood({"a": 0.8}) == pytest.approx(expected, abs=2e-6)
    assert not model.warnings


def test_one_in_three_is_named_with_its_cost():
    text = CATALOG.format("masses", LEANING.format("z"), "x, y, z, w")
    (warning,) = warnings_of(text, data=MANY)
    assert "an integral for each of 60,000 samples" in warning and "a call will take" in warning


def test_a_function_may_take_a_mean_over_its_argument():
    model = compiled("""
        def second_moment(sources) = expectation(sources, x^2)
        hyper mu ~ Normal(0, 1)
        population p { x ~ Normal(mu, 2) }
        observe 4 ~ Normal(second_moment(p), 1)""")
    assert model.log_likelihood({"mu": 1}) == pytest.approx(stats.norm.logpdf(1))
