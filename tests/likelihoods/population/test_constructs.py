"""Each construct of a population analysis, under each thing that is done with a model."""

import pickle

import numpy as np
import pytest
from catalogs import hierarchy
from differences import disagreements

import gwdsl
from gwdsl.cli.main import main

NAMES = [f"e{i}" for i in range(8)]
PLAIN = """
hyper mu ~ Uniform(-2, 3)
population flat { x ~ Uniform(-50, 50) }
data events = posteriors("e*.csv", prior = flat)
"""
ALL = "\nobserve events ~ Catalog(p, max_variance = inf)\nselection none"
EACH = '\ndata t = table("{}.csv")' + ALL.replace("(p,", "(p, each = t,")
NORMAL = "population p { x ~ Normal(mu, 2) }\n"
WIDE = """
population flat {
    x ~ Uniform(-50, 50)
    y ~ Uniform(-20, 20)
}
"""
PAIRS = PLAIN.replace("population flat { x ~ Uniform(-50, 50) }", WIDE)
# The model, and a phrase of its explanation.
MODELS = {
    "integral": (
        PLAIN + "population p { x ~ Normal(mu, 2) in [-9, 9] * "
        "integral(t, -10, x, 2 + sin(t * mu)) }" + ALL, "an adaptive integral, tabulated"),
    "distribution functions": (
        PLAIN + "population p { x ~ Normal(quantile(Gamma(3, 1), (mu + 3) / 7) - 2, 2) * "
        "(cdf(Normal(mu, 3), x) + pdf(Normal(0, 1), x)) }" + ALL, "an adaptive integral"),
    "expectation": (
        PLAIN + NORMAL + "observe 4.5 ~ Normal(expectation(p, x^2), 2)" + ALL,
        "expectation(p, x^2)"),
    "copula": (
        PAIRS + 'import "std/copulas.gw"\n'
        "population p { x, y ~ FrankCopula(Normal(mu, 2), Normal(0, 3), mu) }" + ALL,
        "x, y: an adaptive integral, once"),
    "rows": (
        PLAIN + 'data t = table("long.csv")\n'
        "population p { x ~ Mixture(t.s: Normal(t.y + mu, 2), over = t) }" + ALL,
        "normalized with no integral"),
    "runs": (
        PLAIN + NORMAL + "observe events ~ Catalog(p, max_variance = inf)\n"
        'selection injections("found.csv", prior = flat, total = 5000, time = 1 yr) + '
        "observing_run(cdf(Normal(0, 2), 5 - x), time = 2 yr)", "66.7%"),
    "catalogues": (
        PLAIN + NORMAL + 'data more = posteriors("m*.csv", prior = flat)\n'
        "observe events ~ Catalog(p, max_variance = inf, selection = none)\n"
        "observe more ~ Catalog(p, max_variance = inf, selection = exp(-x^2 / 50))",
        "Likelihood of more"),
    "counterparts": (
        PLAIN + "population p {\nx ~ Normal(mu, 2)\nt.y ~ Normal(x, 2 * t.s)\n}"
        + EACH.format("short"), "They are data"),
    "covariates": (
        PLAIN + "population p { x ~ Normal(mu + t.y, 2) }" + EACH.format("short"),
        "its own detectable fraction"),
    "galaxies": (
        PLAIN + "population p { x ~ Mixture(1: Normal(t.y, t.s), over = t) * exp(mu * x / 9) }"
        + EACH.format("long"),
        "its own detectable fraction"),
    "noise": (
        PLAIN + NORMAL + "population assumed { x ~ Normal(0, 4) }"
        + EACH.format("short").replace("(p,", "(p, p_astro = t.p, reference = assumed,"),
        "may be noise"),
    "relation": (
        PAIRS + "population p {\nx ~ Normal(mu, 2)\ny = mu + x / 4\n}" + ALL, "density estimate"),
    "cosmology": ("""
        import "std/cosmologies.gw"
        hyper mu ~ Uniform(0.4, 3)
        cosmology Flat(wcdm(redshift, 70 km s^-1 Mpc^-1, 0.3, -1), xi_ratio(redshift, mu, 2))
        population flat { luminosity_distance ~ LogUniform(1 Mpc, 100 Gpc) }
        data events = posteriors("e*.csv", prior = flat, cosmology = Planck15)
        population p { redshift ~ UniformSourceFrame(0, 1) * exp(-lookback_time(redshift) / 3 Gyr) }
        """ + ALL, "the model's varies"),
}  # fmt: skip


def save(path, columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("constructs"), np.random.default_rng(0)
    for name, event in zip([*NAMES, "m0", "m1"], hierarchy(10, 400)[2], strict=True):
        x = event["x"]
        more = {"y": rng.normal(1 + x.mean() / 4, 2, len(x))}
        more["luminosity_distance"] = rng.lognormal(7.5 + x.mean() / 9, 0.2, len(x))
        save(folder / f"{name}.csv", {"x": x, **more})
    for name, count in ("short", 1), ("long", 12):
        y, s, p = rng.uniform([-4, 0.5, 0.3], [5, 1.5, 1], (8 * count, 3)).T
        save(folder / f"{name}.csv", {"event": NAMES * count, "y": y, "s": s, "p": p})
    save(folder / "found.csv", {"x": np.linspace(-49.99, 3.99, 2700)})
    return folder


@pytest.fixture(scope="module", params=MODELS)
def case(request, folder):
    path, (text, phrase) = folder / f"{request.param}.gw", MODELS[request.param]
    path.write_text(text)
    return path, gwdsl.compile(path), phrase


def grid_moments(model):
    mus = np.sort(model.prior_transform((np.arange(200)[:, None] + 0.5) / 200)["mu"])
    weights = np.exp((values := model.log_likelihood({"mu": mus})) - values.max())
    mean = np.average(mus, weights=weights)
    return mean, np.average((mus - mean) ** 2, weights=weights) ** 0.5


@pytest.mark.slow(ci=True)
def test_its_gradient(case):
    assert not disagreements(case[1], np.array([0.7]), noise=1e-6)


@pytest.mark.slow
def test_nuts_finds_the_posterior_of_a_grid(case):
    _, model, _ = case
    result, (mean, sd) = model.run(sampler="nuts", seed=1), grid_moments(model)
    assert abs(np.mean(result.samples["mu"]) - mean) < 4 * sd / result.n_effective**0.5
    assert len(result.events()["event"]) == 8
    predictions = model.predictions(result)
    density = predictions.density(predictions.variables[0])
    assert (density["high"] - density["low"]) @ density["mean"] == pytest.approx(1, abs=0.03)


def test_it_is_explained_formatted_and_pickled(case, capsys):
    path, model, phrase = case
    assert main(["explain", str(path)]) == 0
    assert phrase in capsys.readouterr().out
    for form in "latex", "dot":
        assert main(["explain", str(path), "--format", form]) == 0
        assert "mu" in capsys.readouterr().out
    assert main(["fmt", str(path)]) == main(["fmt", "--check", str(path)]) == 0
    for other in gwdsl.compile(path), pickle.loads(pickle.dumps(model)):
        assert other.log_likelihood({"mu": 0.7}) == model.log_likelihood({"mu": 0.7})


def test_a_simulation_holds_its_truth(case, tmp_path):
    path, model, _ = case
    simulated = model.simulate(seed=3, at={"mu": 1.2}).model
    mean, sd = grid_moments(simulated)
    assert abs(mean - 1.2) < 4 * sd
    command = ["simulate", str(path), "--seed", "3", "--at", "mu=1.2", "-o", str(tmp_path / "out")]
    assert main(command) == 0
    (written,) = (tmp_path / "out").glob("*.gw")
    assert gwdsl.compile(written).log_likelihood({"mu": 1}) == pytest.approx(
        simulated.log_likelihood({"mu": 1}), abs=1e-4
    )
