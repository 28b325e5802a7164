"""The recycled likelihood against sums written out by hand, and against closed forms."""

import pickle

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM, Planck15
from catalogs import HIERARCHY, STD, columns_at, gauss, hierarchy, posteriors_of
from helpers import compiled
from scipy import stats

import gwdsl

NONE = HIERARCHY + "selection none\n"


@pytest.mark.parametrize("exact", [False, True])
def test_events_of_different_sizes_weights_and_priors(exact):
    rng, (_, _, events) = np.random.default_rng(1), hierarchy()
    for each in events[:4]:
        each["weight"] = rng.exponential(5, len(each["x"]))
    for each in events[8:]:
        each["lnp"] = stats.norm(0, 9).logpdf(each["x"])
    text = NONE.replace("events = posteriors(prior = flat)", "first = posteriors(prior = flat)")
    text += 'data second = posteriors(prior = column("lnp", over = [x], log = true))\n'
    model = compiled(
        text + "let events = first + second", data={"first": events[:8], "second": events[8:]}
    )
    total = variance = 0
    for each in events:
        w = stats.norm(0.7, 2).pdf(each["x"]) / np.exp(each.get("lnp", np.log(0.01)))
        share = each.get("weight", np.ones(len(w))) / np.sum(each.get("weight", len(w)))
        total += np.log(share @ w)
        variance += np.sum(share**2 * (w / (share @ w) - 1) ** 2)
    found = columns_at(model, exact, mu=0.7)
    assert found["log_likelihood"] == pytest.approx(total, abs=1e-8)
    assert found["variance"] == pytest.approx(variance)


def closed_form(data, errors):
    """ln Z of the hierarchy, with the data's own density as each event's likelihood."""
    return stats.multivariate_normal(cov=9 + np.diag(4 + errors**2)).logpdf(data)


@pytest.mark.slow(ci=True)
def test_a_gaussian_hierarchy_has_its_closed_form_evidence():
    data, errors, events = hierarchy(samples=2000)
    result = compiled(NONE, data={"events": events}).run(seed=1)
    error = np.hypot(result.log_evidence_error, result.diagnostics["catalog"]["variance"] ** 0.5)
    # Each event's own evidence is 1/100, and is left out since it was not given.
    expected = closed_form(data, errors) + len(data) * np.log(100)
    assert abs(result.log_evidence - expected) < 4 * error < 0.3
    precision = 1 / 9 + np.sum(1 / (4 + errors**2))
    assert np.std(result.samples["mu"]) == pytest.approx(precision**-0.5, rel=0.06)


@pytest.mark.slow
def test_own_results_bring_their_priors_and_evidences(tmp_path):
    data, errors, _ = hierarchy(events=3)
    priors = ["Normal(0, 5)", "Uniform(-20, 20)\nrequire x > -15", "Cauchy(1, 4)"]
    variance = 0
    for index, (value, error, prior) in enumerate(zip(data, errors, priors, strict=True)):
        text = f"param x ~ {prior}\nparam nuisance ~ Normal(0, 0.3)\n"
        text += f"observe {value} ~ Normal(x + nuisance, {np.sqrt(error**2 - 0.09)})"
        result = compiled(text).run(seed=index)
        result.save(tmp_path / f"{index}.h5")
        variance += result.log_evidence_error**2
    (tmp_path / "model.gw").write_text(NONE.replace("prior = flat", '"*.h5"'))
    result = gwdsl.compile(tmp_path / "model.gw").run(seed=1)
    error = np.sqrt(variance + result.log_evidence_error**2)
    assert abs(result.log_evidence - closed_form(data, errors)) < 4 * error < 0.5
    assert result.diagnostics["catalog"]["events_with_evidence"] == ["0", "1", "2"]


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_the_reported_variance_is_the_scatter_over_resampled_inputs(weighted):
    (data, errors, _), rng, repeats = hierarchy(events=6), np.random.default_rng(2), 150
    text = HIERARCHY + "data found = injections(prior = flat, total = 20000)\nselection found"
    values, variances = [], []
    for _ in range(repeats):
        events = posteriors_of(data, errors * (1 + weighted), 60, rng)
        for each, value, error in zip(events, data, errors, strict=True) if weighted else ():
            each["weight"] = np.exp(-0.375 * ((each["x"] - value) / error) ** 2)
        drawn = rng.uniform(-50, 50, 20000)
        model = compiled(text, data={"events": events, "found": {"x": drawn[drawn > -1]}})
        found = columns_at(model, exact=True, mu=1)
        values.append(found["log_likelihood"])
        variances.append(found["variance"])
    ratio = np.var(values, ddof=1) / np.mean(variances)
    assert 1e-3 < stats.chi2(repeats - 1).cdf((repeats - 1) * ratio) < 1 - 1e-3


def test_the_likelihood_is_zero_past_max_variance():
    data = {"events": hierarchy(samples=30)[2]}
    free = compiled(NONE.replace("(p)", "(p, max_variance = inf)"), data=data)
    points = {"mu": np.linspace(-12, 12, 49)}
    over = np.array([columns_at(free, mu=mu)["variance"] > 1 for mu in points["mu"]])
    assert 5 < over.sum() < 44
    for exact in (False, True):
        found = compiled(NONE, data=data).log_likelihood(points, exact=exact)
        np.testing.assert_allclose(found, np.where(over, -np.inf, free.log_likelihood(points)))


def test_the_compiled_sum_follows_weights_to_the_end_of_a_double():
    data = {"events": hierarchy(events=3)[2]}
    model = compiled(NONE.replace("(p)", "(p, max_variance = inf)"), data=data)
    points = {"mu": np.array([20, 60, 75, 300.0])}
    exact = model.log_likelihood(points, exact=True)
    assert np.isfinite(exact).all()
    np.testing.assert_allclose(model.log_likelihood(points), [*exact[:3], -np.inf], rtol=1e-9)


BINARIES = f"""{STD}
hyper alpha ~ Uniform(0, 4)
population p {{
    mass_1_source ~ PowerLaw(-alpha, 5 Msun, 80 Msun)
    mass_ratio ~ PowerLaw(1, 0.1, 1)
    redshift ~ PowerLawRedshift(2, 1.5)
}}
observe events ~ Catalog(p, max_variance = inf)
selection found
"""


def restated(rng, count):
    """Binaries, with one density in each of three sets of coordinates. Astropy converts them."""
    m, q, z = rng.uniform([6, 0.2, 0.05], [70, 1, 1.2], (count, 3)).T
    distance, density = Planck15.luminosity_distance(z).value, m / (1 + z)
    slope = distance / (1 + z) + (1 + z) * Planck15.hubble_distance.value / Planck15.efunc(z)
    chirp = (q**3 / (1 + q)) ** 0.2
    return {
        "mass_1_source": m,
        "mass_ratio": q,
        "redshift": z,
        "mass_1": m * (1 + z),
        "mass_2": m * q * (1 + z),
        "chirp_mass": m * chirp * (1 + z),
        "luminosity_distance": distance,
        "source": density,
        "components": density / (m * (1 + z) ** 2 * slope),
        "chirp": density / (chirp * (1 + z) * slope),
    }


COORDINATES = {
    "source": ["mass_1_source", "mass_ratio", "redshift"],
    "components": ["mass_1", "mass_2", "luminosity_distance"],
    "chirp": ["chirp_mass", "mass_ratio", "luminosity_distance"],
}


def in_coordinates(of_events, of_injections, extra=""):
    rng = np.random.default_rng(0)
    tables = [restated(rng, count) for count in (50, 70, 60, 900)]
    kinds = [of_events] * 3 + [of_injections]
    kept = [
        {n: t[n] for n in [kind, *COORDINATES[kind]]} for t, kind in zip(tables, kinds, strict=True)
    ]
    first, second = (
        f'prior = column("{kind}", over = {COORDINATES[kind]}), cosmology = Planck15'.replace(
            "'", ""
        )
        for kind in (of_events, of_injections)
    )
    text = f"{BINARIES}{extra}\ndata events = posteriors({first})\n"
    text += f"data found = injections({second}, total = 5000, time = 1 yr)"
    return compiled(text, data={"events": kept[:3], "found": kept[3]}), tables


@pytest.mark.parametrize("kinds", [("components", "chirp"), ("chirp", "source")])
def test_the_coordinates_of_the_samples_do_not_matter(kinds):
    expected = columns_at(in_coordinates("source", "source")[0], alpha=2)
    assert columns_at(in_coordinates(*kinds)[0], alpha=2) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("hubble, matter", [(50, 0.2), (120, 0.45)])
def test_a_varying_cosmology_against_astropy(hubble, matter, exact):
    extra = """hyper H0 ~ Uniform(40 km s^-1 Mpc^-1, 140 km s^-1 Mpc^-1)
        hyper Om0 ~ Uniform(0.1, 0.5)
        cosmology FlatLambdaCDM(H0, Om0)"""
    model, tables = in_coordinates("source", "chirp", extra)
    cosmology, grid = FlatLambdaCDM(hubble, matter), np.geomspace(1e-3, 4, 20001)

    def volume(z):
        return 4 * np.pi * cosmology.differential_comoving_volume(z).value * (1 + z)

    def total(table):
        distance, (places, weights) = table["luminosity_distance"], gauss(0, 1.5)
        z = np.interp(distance, cosmology.luminosity_distance(grid).value, grid)
        m, q = table["mass_1"] / (1 + z), table["mass_ratio"]
        density = m**-2 / (1 / 5 - 1 / 80) * 2 * q / 0.99 * volume(z) / (volume(places) @ weights)
        slope = distance / (1 + z) + (1 + z) * cosmology.hubble_distance.value / cosmology.efunc(z)
        density *= (m >= 5) & (m <= 80) & (z <= 1.5)
        return np.sum(density / (m * (1 + z) ** 2 * slope) / table["components"])

    expected = sum(np.log(total(each) / len(each["redshift"])) for each in tables[:3])
    expected -= 3 * np.log(total(tables[3]) / 5000)
    found = model.log_likelihood({"alpha": 2, "H0": hubble, "Om0": matter}, exact=exact)
    assert found == pytest.approx(expected, abs=1e-5)


def test_the_standard_priors_have_the_published_shapes():
    table = restated(np.random.default_rng(0), 200)
    z, distance = table["redshift"], table["luminosity_distance"]
    volume = Planck15.differential_comoving_volume(z).value / (1 + z)
    jacobian = table["source"] / table["components"]
    shapes = {
        "euclidean_distance": distance**2 * jacobian,
        "source_frame_distance": table["mass_1_source"] * (1 + z) ** 2 * volume,
    }
    text, points = BINARIES.replace("found", "none"), {"alpha": np.array([0.5, 2, 3.5])}
    stated = 'column("it", over = [mass_1_source, mass_ratio, redshift])'
    for name, shape in shapes.items():
        first, second = (
            compiled(
                f"{text}data events = posteriors(prior = {prior})",
                data={"events": [table | {"it": shape}]},
            ).log_likelihood(points, exact=True)
            for prior in (f"[flat_masses, {name}]", stated)
        )
        assert np.ptp(first - second) < 1e-6


@pytest.mark.parametrize(
    "line",
    [
        "chi_eff ~ Normal(mu, 0.2) in [-1, 1]",
        "chi_eff, chi_p ~ Joint(Normal(mu, 0.2) in [-1, 1], Beta(3, 4))",
        "chi_1, chi_2 ~ iid(Normal(mu, 0.3) in [-0.8, 0.8])",
        "chi_1 ~ Uniform(mu - 0.5, 0.7)",
    ],
)
def test_effective_spins_are_weighed_by_the_prior_that_they_inherit(line):
    """Samples of the prior itself say nothing, so their mean weight is one."""
    rng, count = np.random.default_rng(3), 8000
    names = ["mass_ratio", "a_1", "a_2", "cos_tilt_1", "cos_tilt_2"]
    table = dict(zip(names, rng.uniform([0.1, 0, 0, -1, -1], 1, (count, 5)).T, strict=True))
    text = f"""{STD}
        hyper mu ~ Uniform(-0.1, 0.1)
        population ratio {{ mass_ratio ~ Uniform(0.1, 1) }}
        population p {{
            mass_ratio ~ PowerLaw(1, 0.1, 1)
            {line}
        }}
        data events = posteriors(prior = [ratio, isotropic_spins])
        observe events ~ Catalog(p)
        selection none"""
    found = columns_at(compiled(text, data={"events": [table]}), mu=0.05)
    assert abs(found["log_likelihood"]) < 4 * found["variance"] ** 0.5 < 0.07


def test_what_the_population_leaves_out_is_the_same_for_events_and_injections():
    rng, (_, _, events) = np.random.default_rng(4), hierarchy(events=3)
    events = [each | {"y": rng.random(len(each["x"]))} for each in events]
    x, y = rng.uniform(-50, 50, 10**5), rng.random(10**5) ** 0.5
    text = (
        HIERARCHY.replace("prior = flat", "prior = [flat, level]")
        + """
        population level { y ~ Uniform(0, 1) }
        population rising { y ~ PowerLaw(1, 0, 1) }
        data found = injections(prior = [flat, rising], total = 100000)
        selection found"""
    )
    model = compiled(text, data={"events": events, "found": {"x": x[y > 0.6], "y": y[y > 0.6]}})
    found = columns_at(model, mu=0)
    error = found["selection_n_effective"] ** -0.5
    assert found["detectable_fraction"] == pytest.approx(0.4, rel=4 * error)


@pytest.mark.slow(ci=True)
def test_threads_batches_and_pickling_change_nothing():
    text = NONE + "sampler dynesty(nlive = 100)"
    model = compiled(text, data={"events": hierarchy(samples=50)[2]})
    points = np.linspace(-1, 3, 9)
    copy = pickle.loads(pickle.dumps(model))
    assert model.log_likelihood({"mu": points}).tolist() == [
        copy.log_likelihood({"mu": mu}) for mu in points
    ]
    assert model.run(seed=1).log_evidence == model.run(seed=1, workers=2).log_evidence


def test_a_python_function_in_a_population():
    data, point = {"events": hierarchy()[2]}, {"mu": 0.4}
    text = NONE.replace("Normal(mu, 2)", "Uniform(-30, 30) * bell(x - mu)")
    model = compiled(text, data=data, functions={"bell": lambda x: np.exp(-(x**2) / 8)})
    expected = compiled(NONE, data=data).log_likelihood(point)
    assert model.log_likelihood(point) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_a_run_says_when_its_population_was_not_compiled():
    text = NONE.replace("Normal(mu, 2)", "Uniform(-9, 9) * bell(x - mu)")
    model = compiled(
        text + "sampler emcee(nwalkers = 8, max_steps = 20)",
        data={"events": hierarchy(events=2, samples=50)[2]},
        functions={"bell": lambda x: np.exp(-(x**2) / 8)},
    )
    assert any("could not be compiled" in warning for warning in model.run(seed=1).warnings)
