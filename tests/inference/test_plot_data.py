"""A result's plot data, against direct calculations."""

from dataclasses import replace

import numpy as np
import pytest
from catalogs import HIERARCHY, ROOT, STD, hierarchy
from figures import result_of
from helpers import START, TRUTH, compiled, event
from scipy import integrate, stats

import gwdsl
from gwdsl.inference.likelihood import Likelihood, evaluate_all
from gwdsl.inference.recording import plot_data as module
from gwdsl.likelihoods.table import TableTerm
from gwdsl.plots.kinds import kinds_of, omissions
from gwdsl.results.plot_data import text_in


def kept(model, seed=0, count=100, **point):
    """The plot data of a posterior that lies at `point`, and elsewhere is the prior."""
    columns = model.sample_prior(count, seed=0)
    result = result_of(**columns | {name: np.resize(x, count) for name, x in point.items()})
    checked, rng = model._checked, np.random.default_rng(seed)
    found = module.plot_data(checked, Likelihood.exact(checked, 0), result, rng)
    return replace(result, exhibits=found)


def strain(text, count=4, **point):
    model = compiled(text)
    point = {name: x for name, x in TRUTH.items() if name in model.parameter_names} | point
    return model, kept(model, count=count, **point).exhibits["strain 1"]


def test_whitened_strain_is_the_stated_sum():
    model, found = strain(event(["phase"], noise="zero"))
    network = model._checked.terms[0].network
    f, top = network.grid.frequencies, found["band"][1]
    gain = np.where(f < 1.25 * top, np.cos(2 * np.pi * (f / top - 1).clip(0)) ** 2, 0)
    waves = np.exp(2j * np.pi * np.outer(f, found["time"]))
    plain = ((gain * network.data * np.sqrt(4 / 4 / network.psd)) @ waves).real
    for name, expected in zip(("H1", "L1"), plain / np.linalg.norm(gain), strict=True):
        assert found[f"{name} data"] == pytest.approx(expected, abs=1e-4)
        assert found[f"{name} signal"][-1] == pytest.approx(expected, abs=1e-4)
    # ⟨h, h⟩ = 2 B ∫ w² dt, for a band of width B.
    squares = sum(np.sum(found[f"{name} data"] ** 2) for name in ("H1", "L1"))
    shown = 2 * (gain @ gain / 4) * squares * np.diff(found["time"])[0]
    assert shown / network.powers.sum() == pytest.approx(found["share"][0], rel=1e-4)
    assert 0.9 < found["share"][0] < 1


@pytest.mark.parametrize("scale", [1, 4])
def test_whitened_noise_has_unit_variance(scale):
    text = event(["phase"], truth={"luminosity_distance": 1e6, "chirp_mass": 10.0})
    text = text.replace('"L1"]', '"L1", "V1", "K1"]').replace("[20 Hz", "[30 Hz")
    found = strain(text.replace("Noise(signal)", f"Noise(signal, psd_scale = {scale})"))[1]
    noise = np.array([found[f"{name} data"] for name in ("H1", "L1", "V1", "K1")])
    independent = 4 * 2 * np.ptp(found["band"]) * np.ptp(found["time"])
    assert independent > 1000
    assert noise.var() * scale == pytest.approx(1, abs=4 * np.sqrt(2 / independent))


def test_a_pulse_is_shown_when_it_reaches_each_detector():
    import lal

    pulse = "polarizations(plus = 1e-23 s * exp(-((frequency - 200 Hz) / 60 Hz)^2), cross = 0 s)"
    text = event(["geocent_time"], signal=pulse, noise="zero")
    needed = ("ra", "dec", "psi", "signal")
    lines = [x for x in text.split("\n") if x[:3] != "let" or x.split()[1] in needed]
    found = strain("\n".join(lines))[1]
    for name in ("H1", "L1"):
        place = lal.cached_detector_by_prefix[name].location
        delay = lal.TimeDelayFromEarthCenter(place, TRUTH["ra"], TRUTH["dec"], START + 3)
        for series in (found[f"{name} data"], found[f"{name} signal"][0]):
            middle = np.average(found["time"], weights=series.astype(float) ** 2)
            assert found["start"][0] - START + middle == pytest.approx(3 + delay, abs=1e-5)


def test_a_signal_of_source_frame_masses_whose_distance_is_integrated():
    text = event(["luminosity_distance"], ["luminosity_distance"], noise="zero")
    prior = "param chirp_mass_source ~ Uniform(20 Msun, 30 Msun)"
    text = text.replace("let chirp_mass = 30.0 Msun", prior)
    model = compiled(text.replace("inject(signal,", "inject(signal, chirp_mass_source = 24 Msun,"))
    truth = {name: np.array([x]) for name, x in model._checked.injected.items()}
    truth |= evaluate_all({"chirp_mass": model._checked.columns["chirp_mass"].node}, truth, 1)
    found = kept(model, count=2, **truth).exhibits["strain 1"]
    assert found["L1 signal"][1] == pytest.approx(found["L1 data"], abs=1e-3)


@pytest.mark.slow
def test_a_long_signal_stays_small_and_shows_its_merger():
    model = gwdsl.compile(ROOT / "models" / "neutron_stars.gw")
    found = kept(model, **model._checked.injected).exhibits["strain 1"]
    assert sum(array.nbytes for array in found.values()) < 300_000
    assert found["time"][0] < 125.9 < 126 < found["time"][-1]


def population(text, **point):
    """A model with arbitrary events, which do not matter here."""
    rng = np.random.default_rng(0)
    columns = {"x": rng.uniform(0.5, 0.9, 9), "y": rng.uniform(0.1, 0.4, 9), "one": np.ones(9)}
    model = compiled(
        f"""{STD}{text}
        data events = posteriors(prior = column("one", over = [x, y]))
        observe events ~ Catalog(p, max_variance = inf)
        selection none""",
        data={"events": [columns]},
    )
    return kept(model, count=3, **point)


def test_densities_of_a_variable_and_of_one_that_depends_on_it():
    text = "hyper k ~ Uniform(0, 3)\npopulation p {\nx ~ PowerLaw(k, 0, 1)\ny ~ Uniform(0, x) }"
    found = population(text, k=[2.0, 1.0]).exhibits
    x, y = found["population 1 x"], found["population 1 y"]
    assert x["density"][:2] == pytest.approx(np.array([3 * x["x"] ** 2, 2 * x["x"]]), rel=1e-6)
    assert y["density"][0] == pytest.approx(1.5 * (1 - y["x"] ** 2), abs=0.015)


def test_a_density_with_a_weight_in_a_mixture_of_populations():
    text = """hyper f ~ Uniform(0, 1)
        population a {
            x ~ Uniform(0, 1)
            y ~ Uniform(0, 1) * (1 + 5 * x * y) }
        population b { x, y ~ iid(Beta(3, 9)) }
        population p = Mixture(f: a, 1 - f: b)"""
    curve = population(text, f=0.4).exhibits["population 1 y"]
    at, half = curve["x"], curve["width"] / 2
    first = [integrate.quad(lambda x, y=y: (1 + 5 * x * y) / (1 + 2.5 * x), 0, 1)[0] for y in at]
    second = (stats.beta(3, 9).cdf(at + half) - stats.beta(3, 9).cdf(at - half)) / (2 * half)
    assert curve["density"][0] == pytest.approx(0.4 * np.array(first) + 0.6 * second, rel=0.02)


@pytest.mark.parametrize(
    ("stated", "exact"),
    [("Cauchy(m, 2)", stats.cauchy(1, 2)), ("LogUniform(1e-6, m)", stats.loguniform(1e-6, 1))],
)
def test_a_population_that_spans_decades(stated, exact):
    text = f"hyper m ~ Uniform(0.9, 2)\npopulation p {{\nx ~ {stated}\ny ~ Uniform(0, 1) }}"
    curve = population(text, m=1.0).exhibits["population 1 x"]
    below = np.cumsum(curve["density"][0] * curve["width"])
    assert below == pytest.approx(exact.cdf(curve["x"] + curve["width"] / 2), abs=0.02)


def test_a_density_that_the_grid_misses_is_left_out_with_its_reason():
    text = """hyper w ~ Uniform(1e-5, 1e-4)
        population p {
            x ~ Uniform(0, 1) * (1 / (1 + ((x - 0.7) / w)^2))
            y ~ Uniform(0, 1) }"""
    result = population(text, w=2e-5)
    assert "population 1 y" in result.exhibits and "population 1 x" not in result.exhibits
    assert omissions(result)["population"] == "the density of x is too sharp for a quick grid"


@pytest.mark.parametrize("selection", ["x > 1", "found"])
def test_replicas_are_reweighted_events_and_detected_ones(selection):
    data, errors, events = hierarchy(events=20, samples=1000)
    given, text = {"events": events}, f"{HIERARCHY}selection {selection}\n"
    if selection == "found":
        text += "data found = injections(prior = flat, total = 100000)"
        given["found"] = {"x": np.linspace(1, 50, 49_000)}
    found = kept(compiled(text, data=given), mu=2.0).exhibits["catalog 1 x"]
    assert found["observed"].shape == (100, 20) and (np.diff(found["predicted"]) >= 0).all()
    assert (
        stats.kstest(found["predicted"].ravel(), stats.truncnorm(-0.5, 9, 2, 2).cdf).pvalue > 1e-3
    )
    variances = 1 / (1 / 4 + errors**-2)
    each = stats.norm(variances * (2 / 4 + data / errors**2), np.sqrt(variances))
    test = stats.kstest(found["observed"].ravel(), lambda x: each.cdf(x[:, None]).mean(axis=1))
    assert test.pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["population", "sirens"])
def test_a_catalogues_plot_data_agree_with_its_predictions(name):
    model = gwdsl.compile(ROOT / "models" / f"{name}.gw")
    result = model.run(seed=1, sampler="emcee")
    assert not omissions(result) and {"population", "check"} <= kinds_of(result).keys()
    predictions = model.predictions(
        replace(result, equal_weight_rows=result.equal_weight_rows[:100])
    )
    detected = predictions.draw(20_000, detected=True, seed=1)
    for variable in ("mass_1_source", "mass_ratio", "redshift"):
        curve = result.exhibits[f"population 1 {variable}"]
        edges = curve["x"][0] - curve["width"][0] / 2 + np.r_[0, np.cumsum(curve["width"])]
        expected = predictions.density(variable, bins=edges)["mean"]
        misses = np.cumsum((curve["density"].mean(axis=0) - expected) * curve["width"])
        print(f"\n{name}, {variable}: the cumulative density is within {abs(misses).max():.4f}")
        assert abs(misses).max() < 0.01
        replicas = result.exhibits[f"catalog 1 {variable}"]["predicted"].ravel()
        assert stats.ks_2samp(replicas, detected[variable]).pvalue > 1e-3


TABLE = "param m ~ Normal(0 s, 1 s)\nobserve [1 s, 2 s, 30 s] ~ Normal(m, [1 s, 2 s, 3 s])"


def test_a_tables_replicas_and_that_a_seed_fixes_them():
    model = compiled(TABLE)
    found, again, other = (kept(model, s, 400, m=5.0).exhibits["table 1 0"] for s in (0, 0, 1))
    assert (text_in(found, "unit"), found["observed"].tolist()) == ("s", [1, 2, 30])
    assert stats.kstest(((found["predicted"] - 5) / [1, 2, 3]).ravel(), "norm").pvalue > 1e-3
    assert (found["predicted"] == again["predicted"]).all()
    assert (found["predicted"] != other["predicted"]).all()


def test_a_failure_in_plot_data_does_not_fail_the_run(monkeypatch, tmp_path):
    def broken(*arguments):
        raise MemoryError("no room")

    monkeypatch.setattr(TableTerm, "draw", broken)
    compiled(TABLE + "\nsampler dynesty(nlive = 50)").run(seed=1).save(tmp_path / "a.h5")
    with pytest.raises(gwdsl.ModelError, match="has no check plot: .*no room"):
        gwdsl.plot(tmp_path / "a.h5", "check")
