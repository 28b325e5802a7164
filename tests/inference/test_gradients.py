"""`Model.gradient`, against finite differences of the exact likelihood, and against JAX."""

import json
import re

import numpy as np
import pytest
from catalogs import HIERARCHY, ROOT, STD, hierarchy
from differences import disagreements
from helpers import compiled, errors, event, slow_among

import gwdsl
from gwdsl.cli.main import main
from gwdsl.inference.points import as_values
from tests.hunt.generator import generate, kind

X = "let t = [0.3, 1.1, 1.9, 3.2, 4.0]\nlet y = [0.5, -0.2, 1.4, 0.9, 2.2]\n"
AB = X + "param a, b ~ iid(Uniform(0.5, 2))\n"
TABLES = {
    "special functions": AB + "observe y ~ StudentT(3 * a, erf(b * t), lgamma(a + 3)) in [-b, 5]",
    "a branch with no value": AB + "observe y ~ Normal(if t > a then sqrt(t - a) else b * t, 1)",
    "complex numbers": AB
    + "let z = (a + 1j * t)^b / sqrt(tan(1j * b + t)) + log(cos(a * 1j + t)) * exp(1j * a)\n"
    + "observe y ~ Normal(real(z) + abs(sum(z)) * arg(z[2]), 3)",
    "moving limits": AB
    + "dist D() over x = Normal(a, 1) * (1 + (x - b)^2) * (-a < x < 2 + b)\nobserve y ~ D()",
    "a moving step": AB
    + "dist D() over x = Uniform(-1, 3) * (if x < a then b else exp(-x))\nobserve y ~ D()",
    "an integral for each row": AB
    + "dist D(c) over x = Uniform(-1, 3) * exp(a * sin(c * x * b))\nobserve y ~ D(t)",
    "a covariance": AB
    + 'let d = outer(t, t, "-")\nparam c[2] ~ Normal(0, 1)\n'
    + 'observe y ~ MultivariateNormal(c[0] + c[1] * t, a * exp(-d^2 / b) + outer(t, t, "=="))',
    "a Gaussian process": AB + 'observe y ~ GaussianProcess(t, a, b, kernel = "matern32")',
    "products and sums": X
    + "param m[5, 3] ~ Normal(0, 1)\nparam v[3] ~ Normal(0, 1)\n"
    + "observe y ~ Normal(cumsum(m @ v) + sd(diff(transpose(m) @ t)), 2)",
    "repeated indices": X
    + "param v[3] ~ Normal(0, 1)\nobserve y ~ Normal(v[[0, 2, 2, 1, 0]]^2, 1)",
    "splines": AB
    + "param v[6] ~ Normal(0, 1)\nlet k = linspace(0, 8, 6)\n"
    + 'let f = interpolate(a * t, k, v, kind = "cubic") + binned(t, linspace(0, 5, 7), v)\n'
    + 'observe y ~ Normal(f + interpolate(b * t, k, v, kind = "bspline"), 1)',
}

RANGES = {
    **{"alpha": "1, 3", "alpha_2": "3, 5", "beta": "0, 2", "lam": "0.05, 0.3", "xi": "0.3, 0.9"},
    **{"mmin": "4 Msun, 6 Msun", "mmax": "50 Msun, 70 Msun", "delta": "2 Msun, 6 Msun"},
    **{"peak": "30 Msun, 36 Msun", "bump": "9 Msun, 12 Msun", "width": "2 Msun, 6 Msun"},
    **{"mu": "0.25, 0.4", "variance": "0.02, 0.035", "sigma": "0.3, 1", "rho": "-0.5, 0.5"},
    **{"kappa": "1, 4", "z_peak": "0.5, 2", "Om0": "0.2, 0.4"},
    "H0": "60 km s^-1 Mpc^-1, 80 km s^-1 Mpc^-1",
}
ARRAYS = {
    "shares": "[3] ~ Dirichlet([3, 3, 3])",
    "heights": "[5] ~ AutoregressiveHeights(5, 1, 1, 0.5)",
    "slopes": "[5] ~ Smoothing(5, 4, 1)",
    "square": "[3, 3] ~ ConditionalAutoregressive(1, 0.5)",
    "cube": "[3, 3, 2] ~ BinnedProcess(masses, [0, 0.5, 1.5], 1, 1, 1)",
}
PAIRED = "; mass_ratio ~ Pairing(beta, mass_1_source, mmin, delta)"
KNOTS = "[3 Msun, 8 Msun, 20 Msun, 40 Msun, 100 Msun]"
PLAIN = (
    "mass_1_source ~ TruncatedPowerLaw(alpha, mmin, mmax); redshift ~ PowerLawRedshift(kappa, 1.5)"
)
# The lines of a population; and after a bar, any statements other than `selection found`.
CATALOGS = {
    "peak": "mass_1_source ~ PowerLawPeak(alpha, mmin, mmax, lam, peak, width, delta)" + PAIRED,
    "broken": "mass_1_source ~ BrokenPowerLaw(alpha, alpha_2, peak, mmin, mmax, delta)" + PAIRED,
    "two slopes": "mass_1_source ~ TwoSlopes(alpha, alpha_2, peak, mmin, mmax)",
    "peaks": "mass_1_source ~ MultiPeak(2, mmin, mmax, lam, xi, bump, width, peak, width, delta)",
    "broken with peaks": "mass_1_source ~ BrokenPowerLawTwoPeaks(alpha, alpha_2, peak, mmin, "
    "shares, bump, width, 1.2 * peak, width, delta)",
    "spline": f"mass_1_source ~ PowerLawSpline(alpha, mmin, mmax, delta, {KNOTS}, heights)",
    "default spins": "a_1, a_2 ~ DefaultMagnitudes(mu, variance); "
    "cos_tilt_1, cos_tilt_2 ~ DefaultTilts(xi, sigma)",
    "Gaussian spins": "a_1, a_2 ~ GaussianMagnitudes(mu, sigma); "
    "cos_tilt_1, cos_tilt_2 ~ GaussianTilts(xi, rho, sigma)",
    "chi_eff": "chi_eff ~ GaussianChiEff(mu, sigma)",
    "chi_eff and chi_p": "chi_eff, chi_p ~ GaussianEffectiveSpins(lam, sigma, mu, xi, rho)",
    "Madau-Dickinson": "redshift ~ MadauDickinson(alpha, kappa, z_peak, 1.5)",
    "B-splines": "mass_1_source ~ BSplineMass(3 Msun, 100 Msun, cumsum(slopes)); "
    "a_1 ~ BSpline(0, 1, heights); redshift ~ BSplineRedshift(kappa, 0.01, 1.5, heights)",
    "autoregressive": "mass_1_source ~ AutoregressiveMass(3 Msun, 100 Msun, heights); "
    "a_1 ~ Autoregressive(0, 1, slopes); redshift ~ AutoregressiveRedshift(kappa, 1.5, slopes)",
    "binned": "mass_1_source, mass_2_source, redshift ~ BinnedRates(masses, [0, 0.5, 1.5], cube)",
    "binned masses": "mass_1_source, mass_2_source ~ BinnedMasses(masses, square)",
    "pixels": "a_1, a_2 ~ Pixels(linspace(0, 1, 4), linspace(0, 1, 4), square)",
    "mass and redshift": "mass_1_source, redshift ~ "
    "MassRedshiftPixels(masses, [0, 0.3, 0.6, 1.5], square)",
    "dip": "mass_1_source, mass_2_source ~ PairedByMass(PowerLawDipBreak(alpha, alpha_2, mmin, "
    "bump, xi, 20, 10, 2 Msun, 30, mmax, 5), beta, kappa, 20 Msun)",
    "paired": "mass_1_source, mass_2_source ~ Paired(TruncatedPowerLaw(alpha, mmin, mmax), beta)",
    "Frank": "mass_ratio, a_1 ~ FrankCopula(PowerLaw(beta, 0, 1), Normal(mu, 1) in [0, 1], kappa)",
    "copula": "mass_ratio, a_1 ~ GaussianCopula(PowerLaw(beta, 0, 1), Uniform(0, 1), rho)",
    "delays": "redshift ~ DelayedRedshift(z_peak, xi * 1 Gyr, alpha, kappa, 1.9, 1.5)",
    "dark energy": PLAIN + "; mass_ratio ~ PowerLaw(beta, 0, 1) | cosmology "
    "Flat(w0wa(redshift, H0, Om0, -xi, rho), xi_ratio(redshift, z_peak, 2))",
    "rate": PLAIN + "| hyper rate ~ LogUniform(1 Gpc^-3 yr^-1, 100 Gpc^-3 yr^-1)",
    "rate marginalized": PLAIN
    + "| hyper rate ~ LogNormal(3, 1, unit = 1 Gpc^-3 yr^-1); marginalize rate",
    "cosmology": PLAIN + "; mass_ratio ~ PowerLaw(beta, 0, 1) | cosmology FlatLambdaCDM(H0, Om0)",
    "no selection": PLAIN + "| selection none",
    "selection by quadrature": PLAIN + "| selection exp(-redshift / z_peak * peak / mass_1_source)",
    "selection by sampling": PLAIN
    + "; a_1 ~ Beta(2, alpha) | selection exp(-redshift / z_peak * peak / mass_1_source - a_1)",
    "selection by SNR": PLAIN
    + '; mass_ratio ~ PowerLaw(beta, 0.2, 1) | selection snr_threshold(["H1"], "IMRPhenomXAS", '
    + 'snr = 8, band = [20 Hz, 256 Hz], psd = "aLIGOZeroDetHighPower", time = 1 yr, draws = 1024)',
}


def catalog(name):
    lines, _, more = CATALOGS[name].replace("; ", "\n").partition("|")
    words, rng = set(re.findall(r"\w+", CATALOGS[name])), np.random.default_rng(0)
    text = f"""{STD}
        let masses = [3 Msun, 12 Msun, 30 Msun, 100 Msun]
        population flat {{
            mass_1_source ~ Uniform(2 Msun, 100 Msun)
            mass_ratio, a_1, a_2 ~ iid(Uniform(0, 1))
            redshift ~ Uniform(0, 1.5)
            cos_tilt_1, cos_tilt_2 ~ iid(Uniform(-1, 1))
        }}
        data events = posteriors(prior = flat, cosmology = Planck15)
        population p {{\n{lines}\n}}
        observe events ~ Catalog(p, max_variance = inf)
        {more}
    """
    text += "".join(f"hyper {k} ~ Uniform({v})\n" for k, v in RANGES.items() if k in words)
    text += "".join(f"hyper {key}{prior}\n" for key, prior in ARRAYS.items() if key in words)

    def table(count):
        ranges = dict.fromkeys(["mass_ratio", "a_1", "a_2", "redshift"], (0.05, 1))
        ranges |= {"mass_1_source": (3, 80), "cos_tilt_1": (-1, 1), "cos_tilt_2": (-1, 1)}
        return {key: rng.uniform(*ends, count) for key, ends in ranges.items()}

    data = {"events": [table(count) for count in (30, 47, 64)]}
    if "selection" not in more:
        text += "data found = injections(prior = flat, cosmology = Planck15, total = 1e6, "
        text, data["found"] = text + "time = 1 yr)\nselection found", table(200)
    return compiled(text, data=data)


def typical(model):
    draws = model.sample_prior(1, seed=3)
    return np.array([draws[name][0] for name in model.parameter_names])


def assert_as_in_jax(model, point):
    import jax

    ours = np.array([*model.gradient(point).values()])
    theirs = np.array(jax.jit(jax.grad(model.to_jax().log_likelihood))(point))
    draws = model.sample_prior(200, seed=0)
    widths = np.array([np.ptp(np.quantile(draws[n], [0.25, 0.75])) for n in model.parameter_names])
    np.testing.assert_allclose(ours * widths, theirs * widths, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", TABLES)
def test_tables(name):
    model = compiled(TABLES[name])
    assert not disagreements(model, typical(model))


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("name", slow_among(CATALOGS, lambda name: "selection by" in name))
def test_catalogues(name):
    model = catalog(name)
    assert np.isfinite(model.log_likelihood(point := typical(model)))
    assert not disagreements(model, point, noise=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*TABLES, *CATALOGS])
def test_against_jax(name, doubles):
    model = compiled(TABLES[name]) if name in TABLES else catalog(name)
    assert_as_in_jax(model, typical(model))


def test_every_standard_population_is_tried():
    library = "".join(path.read_text() for path in (ROOT / "models" / "std").glob("*.gw"))
    tried = re.findall(r"\w+", str([CATALOGS, ARRAYS]))
    assert not {*re.findall(r"^dist (\w+)", library, re.M)} - {*tried}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [seed for seed in range(2, 36) if kind(seed) != "strains"])
def test_generated_models(seed, tmp_path, doubles):
    (draft := generate(seed)).save(tmp_path)
    (tmp_path / "model.gw").write_text(draft.text, "utf-8")
    model = gwdsl.compile(tmp_path / "model.gw")
    prior = model._checked.sampled
    points = prior.join(as_values(draft.at(np.arange(draft.count)), prior)[0], draft.count)
    points = points[np.isfinite(model.log_prior(points) + model.log_likelihood(points))]
    if not points.size or any(each.distribution.discrete for each in prior.parameters):
        pytest.skip("it has no continuous parameters, or no allowed point")
    assert not disagreements(model, points[0])
    assert_as_in_jax(model, points[0])


def test_a_wrong_gradient_is_noticed():
    model = compiled(TABLES["a Gaussian process"])
    right = np.array([*model.gradient(point := typical(model)).values()])
    assert [*disagreements(model, point, right * [1, 1.01])] == ["b"]


@pytest.mark.parametrize("index", [-1, -1 + 1e-12, -1 - 1e-7, 0, 2])
def test_a_power_law_at_its_special_indices(index):
    model = compiled("param k ~ Uniform(-3, 3)\nobserve 2 ~ PowerLaw(k, 1, 9)")
    x, weights = np.polynomial.legendre.leggauss(60)
    expected = np.log(2) - np.average(np.log(5 + 4 * x), weights=weights * (5 + 4 * x) ** index)
    assert model.gradient([index])["k"] == pytest.approx(expected, abs=1e-8)


def test_points_are_as_for_the_likelihood_and_a_zero_has_no_gradient():
    model = compiled("param x[2] ~ Uniform(0, 9)\nobserve 3 ~ Uniform(0, x[0] * x[1])")
    assert model.gradient({"x": [2, 4]}) == pytest.approx({"x[0]": -1 / 2, "x[1]": -1 / 4})
    found = model.gradient(np.array([[[2, 4], [1, 1]]]))
    np.testing.assert_allclose(found["x[1]"], [[-1 / 4, np.nan]])


def test_eval_adds_the_gradient(tmp_path, capsys):
    (tmp_path / "m.gw").write_text(
        "param m ~ Uniform(0, 9 Msun)\nobserve 3 Msun ~ Normal(m, 2 Msun)"
    )
    assert main(["eval", str(tmp_path / "m.gw"), "--at", "m=1", "--gradient", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["gradient"] == pytest.approx({"m": 0.5})


def test_a_catalogue_without_hyper_parameters():
    text = HIERARCHY.replace("hyper mu ~ Normal(0, 3)", "let mu = 1") + "selection none"
    model = compiled(text, data={"events": hierarchy()[2]})
    assert model.log_likelihood({}) == pytest.approx(model.log_likelihood({}, exact=True))
    assert model.gradient({}) == {}


def test_an_edge_that_cannot_be_located_gives_no_wrong_gradient():
    text = "dist D() over x = Uniform(-1, 3) * (if x + sin(x) < a then b else 3)\nobserve y ~ D()"
    with pytest.raises(gwdsl.ModelError, match="moving edge"):
        compiled(AB + text).gradient([1, 1])


def test_a_model_with_no_gradient_says_why():
    function = "param x ~ Normal(0, 1)\nobserve 1 ~ Normal(f(x), 1)"
    for text, reason in (
        (function, "calls the Python function f"),
        ("param n ~ Poisson(3)\nobserve 1 ~ Normal(n, 1)", "n is discrete"),
        (event(["chirp_mass"]), "LAL"),
    ):
        extras = {"functions": {"f": np.sin}} if text is function else {}
        assert reason in errors(text + "\nsampler nuts", **extras)
        model = compiled(text, **extras)
        for ask in lambda m=model: m.gradient([1]), lambda m=model: m.run(sampler="nuts"):
            with pytest.raises(gwdsl.ModelError, match=reason):
                ask()
