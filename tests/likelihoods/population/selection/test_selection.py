"""Each form of selection against another, and the rate against the Poisson likelihood."""

import lal
import lalsimulation
import numpy as np
import pytest
from astropy.cosmology import Planck15
from catalogs import HIERARCHY, STD, columns_at, gauss, hierarchy
from helpers import compiled, share_below
from scipy import integrate, special, stats

EVENTS = {"events": hierarchy(events=5)[2]}


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(
    "p_det, expected",
    [
        ("x > 2", stats.norm(0.5, 2).sf(2)),
        ("erfc((2 - x) / sqrt(2)) / 2", stats.norm(0.5, 5**0.5).sf(2)),
        ("if x > mu then 0.2 else 0.6", 0.4),
        ("0.3", 0.3),
    ],
)
def test_an_expression(p_det, expected, exact):
    found = columns_at(compiled(f"{HIERARCHY}selection {p_det}", data=EVENTS), exact, mu=0.5)
    plain = compiled(HIERARCHY + "selection none", data=EVENTS).log_likelihood({"mu": 0.5})
    assert found["detectable_fraction"] == pytest.approx(expected, rel=1e-6)
    assert found["log_likelihood"] == pytest.approx(plain - 5 * np.log(expected), abs=1e-5)


@pytest.mark.parametrize("names", ["xy", "xyz"])
def test_an_expression_of_several_variables(names):
    rng, listed = np.random.default_rng(0), ", ".join(names)
    table = {name: rng.normal(size=50) for name in names}
    text = f"""hyper mu ~ Uniform(-1, 1)
        population p {{ {listed} ~ iid(Normal(mu, 1)) }}
        population wide {{ {listed} ~ iid(Normal(0, 5)) }}
        data events = posteriors(prior = wide)
        observe events ~ Catalog(p)
        selection erfc((3 - ({" + ".join(names)})) / sqrt(2)) / 2"""
    model = compiled(text, data={"events": [table]})
    for exact in (False, True):
        found = columns_at(model, exact, mu=-0.3)
        error = found["selection_n_effective"] ** -0.5
        assert error == 0 if len(names) == 2 else 0 < error < 0.02
        expected = stats.norm(-0.3 * len(names), np.sqrt(len(names) + 1)).sf(3)
        assert found["detectable_fraction"] == pytest.approx(expected, rel=1e-6 + 4 * error)


@pytest.mark.parametrize("power", [1, 1.5])
def test_an_expression_need_make_no_sense_beyond_the_population(power):
    text = f"""hyper a ~ Uniform(0, 1)
        population p {{ x, y, z ~ iid(PowerLaw(a, 0, 1)) }}
        population flat {{ x, y, z ~ iid(Uniform(0, 1)) }}
        data events = posteriors(prior = flat)
        observe events ~ Catalog(p)
        selection (1 - x)^{power} * y * z"""
    table = dict(zip("xyz", np.random.default_rng(0).random((3, 50)), strict=True))
    model = compiled(text, data={"events": [table]})
    for exact in (False, True):
        found = columns_at(model, exact, a=0)["detectable_fraction"]
        assert found == pytest.approx(1 / 4 / (power + 1), rel=0.005)


Z = np.linspace(0, 1, 2001)
DISTANCE = Planck15.luminosity_distance(Z).value
VOLUME = 4 * np.pi * Planck15.differential_comoving_volume(Z).value / 1e9 / (1 + Z)  # Gpc^3
BINARIES = f"""{STD}
hyper alpha ~ Uniform(0, 3)
population p {{
    mass_1_source ~ PowerLaw(-alpha, 10 Msun, 40 Msun)
    mass_ratio ~ Uniform(0.5, 1)
    redshift ~ PowerLawRedshift(0, 1)
}}
population drawn {{
    mass_1_source ~ Uniform(10 Msun, 40 Msun)
    mass_ratio ~ Uniform(0.5, 1)
    redshift ~ Uniform(0, 1)
}}
data events = posteriors(prior = drawn)
observe events ~ Catalog(p, max_variance = inf)
"""
NAMES = ("mass_1_source", "mass_ratio", "redshift")


def binaries(count, rng):
    return dict(zip(NAMES, rng.uniform([10, 0.5, 0], [40, 1, 1], (count, 3)).T, strict=True))


def some_events(count=4):
    return [binaries(30, np.random.default_rng(seed)) for seed in range(count)]


class Survey:
    """Signal-to-noise ratios in two detectors, from LAL alone."""

    def __init__(self, rng, count):
        from scipy.interpolate import RegularGridInterpolator

        frequencies = np.arange(20, 512.1, 0.25)
        noise = np.array([lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(f) for f in frequencies])

        def face_on(mass, ratio):
            masses = mass * lal.MSUN_SI, mass * ratio * lal.MSUN_SI
            plus, _ = lalsimulation.SimInspiralChooseFDWaveform(
                *masses, *[0] * 6, 1e6 * lal.PC_SI, *[0] * 5, 0.25, 20, 1024, 20, None,
                lalsimulation.IMRPhenomD,
            )  # fmt: skip
            return np.sqrt(np.sum(abs(plus.data.data[80:2049]) ** 2 / noise))

        axes = np.geomspace(9.9, 81, 16), np.linspace(0.5, 1, 5)
        table = [[face_on(mass, ratio) for ratio in axes[1]] for mass in axes[0]]
        self.face_on = RegularGridInterpolator(axes, table, "cubic")
        power = np.zeros(count)
        for row, (a, b, c, cosine) in enumerate(rng.uniform(-1, 1, (count, 4))):
            for name in ("H1", "L1"):
                response = lal.cached_detector_by_prefix[name].response
                plus, cross = lal.ComputeDetAMResponse(
                    response, np.pi * a, np.arcsin(b), np.pi * c, 0
                )
                power[row] += (plus * (1 + cosine**2) / 2) ** 2 + (cross * cosine) ** 2
        self.projections = np.sqrt(power)

    def best_snr(self, mass, ratio, z):
        return self.face_on((mass * (1 + z), ratio)) / np.interp(z, Z, DISTANCE)


@pytest.mark.slow
def test_a_threshold_a_table_of_volumes_and_injections_agree():
    rng, total = np.random.default_rng(0), 200_000
    survey, drawn = Survey(rng, total), binaries(total, rng)
    seen = rng.normal(survey.best_snr(*drawn.values()) * survey.projections) > 25

    snrs = np.geomspace(1, 1e7, 400)
    spread = np.quantile(survey.projections, (np.arange(2000) + 0.5) / 2000)
    p_det = special.ndtr(np.outer(snrs, spread) - 25).mean(axis=1)
    mass, ratio = (x.ravel() for x in np.meshgrid(np.linspace(10, 40, 25), np.linspace(0.5, 1, 9)))
    best = survey.best_snr(mass[:, None], ratio[:, None], Z[1:])
    vt = 2 * np.interp(np.log(best), np.log(snrs), p_det) @ VOLUME[1:] * Z[1]

    forms = {
        "injections(prior = drawn, total = 200000, time = 2 yr)": {
            name: column[seen] for name, column in drawn.items()
        },
        "volumes(over = [mass_1_source, mass_ratio], time = 2 yr)": {
            "mass_1_source": mass,
            "mass_ratio": ratio,
            "vt": vt,
        },
        'snr_threshold(["H1", "L1"], "IMRPhenomD", snr = 25, band = [20 Hz, 512 Hz], time = 2 yr,'
        ' psd = "aLIGOZeroDetHighPower")': None,
    }
    models = [
        compiled(
            f"{BINARIES}{'data' if table else 'let'} found = {form}\nselection found",
            data={"events": some_events()} | ({"found": table} if table else {}),
        )
        for form, table in forms.items()
    ]
    for alpha in (0.2, 2.8):
        rows = [columns_at(model, alpha=alpha) for model in models]
        print(alpha, [row["detectable_fraction"] for row in rows])
        # The table has the error of the mean cubed projection, and of its interpolation.
        errors = [max(row["selection_n_effective"] ** -0.5, 0.003) for row in rows]
        assert max(errors) < 0.015
        for first, second in ((0, 1), (0, 2), (1, 2)):
            for column in ("detectable_fraction", "rate_for_observed_count"):
                tolerance = 3.5 * np.hypot(errors[first], errors[second])
                assert rows[first][column] == pytest.approx(rows[second][column], rel=tolerance)


TIMED = BINARIES.replace("= inf)", "= inf, time = 2 yr)") + "selection exp(-redshift / 0.05)\n"
YIELD = 2 * integrate.simpson(VOLUME * np.exp(-Z / 0.05), x=Z)  # detections at unit rate
RATE = "hyper rate ~ {}\nlet unit = 1 Gpc^-3 yr^-1\n"


def test_a_declared_rate_gives_the_poisson_likelihood():
    data = {"events": some_events(6)}
    shape = columns_at(compiled(TIMED, data=data), alpha=1)
    assert shape["rate_for_observed_count"] == pytest.approx(6 / YIELD, rel=1e-6)
    model = compiled(TIMED + RATE.format("Uniform(0, 100 * unit)"), data=data)
    for rate in (1, 40):
        expected = shape["log_likelihood"] + 6 * np.log(rate * YIELD) - rate * YIELD
        assert model.log_likelihood({"alpha": 1, "rate": rate}) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("count", [1, 60])
@pytest.mark.parametrize(
    "text, prior",
    [
        ("LogUniform(0.1 * unit, 1000 * unit)", stats.loguniform(0.1, 1000)),
        ("Uniform(0, 20 * unit)", stats.uniform(0, 20)),
        ("Uniform(300 * unit, 400 * unit)", stats.uniform(300, 100)),
        ("Normal(50 * unit, 0.5 * unit) in [0, inf]", stats.norm(50, 0.5)),
    ],
)
def test_a_marginalized_rate_against_quadrature(text, prior, count):
    data, text = {"events": some_events(count)}, TIMED + RATE.format(text)
    rates, weights = gauss(np.geomspace(*np.maximum(prior.ppf([1e-15, 1 - 1e-15]), 1e-6), 80))
    rows = np.r_[len(rates) // 2]
    (middle,) = compiled(text, data=data).log_likelihood({"alpha": 1, "rate": rates[rows]})
    poisson = count * np.log(rates / rates[rows]) - (rates - rates[rows]) * YIELD
    terms = middle + poisson + prior.logpdf(rates) + np.log(weights)
    found = compiled(text + "marginalize rate", data=data).log_likelihood({"alpha": 1})
    assert found == pytest.approx(special.logsumexp(terms), abs=2e-4)


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize(
    "lines, power",
    [
        ("", 0),
        (RATE.format("Uniform(0, 200 * unit)"), 1),
        (RATE.format("Uniform(0, 200 * unit)") + "marginalize rate", 1),
    ],
    ids=["undeclared", "declared", "marginalized"],
)
def test_the_posterior_of_the_rate(lines, power):
    text = TIMED.replace("(0, 1)\n}\npopulation drawn", "(2, 1)\n}\npopulation drawn")
    model = compiled(
        f"{text}{lines}\nsampler dynesty(nlive = 400)", data={"events": some_events(6)}
    )
    result, levels = model.run(seed=1), np.array([0.05, 0.5, 0.95])
    seen = 2 * integrate.simpson(VOLUME * (1 + Z) ** 2 * np.exp(-Z / 0.05), x=Z)
    shares = share_below(result.samples["rate"], stats.gamma(6 + power).ppf(levels) / seen)
    assert (abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / result.n_effective)).all()
    assert result.units["rate"] == "Gpc^-3 yr^-1"
    later = model.predictions(result).rate(0.2)
    np.testing.assert_allclose(later, result.samples["rate"] * 1.2**2, rtol=1e-6)


def test_a_population_beyond_the_injections_is_warned_of():
    found = binaries(3000, np.random.default_rng(0))
    text = BINARIES + "data found = injections(prior = drawn, total = 9000, time = 1 yr)\n"
    stated = 'prior = column("p", over = [mass_1_source, mass_ratio, redshift]), total'
    data = {"events": some_events(), "found": found | {"p": np.full(3000, 1 / 15)}}
    for each in (text, text.replace("prior = drawn, total", stated)):
        each += "selection found"
        assert not compiled(each, data=data).warnings
        wider = each.replace("-alpha, 10 Msun, 40 Msun", "-alpha, 10 Msun, 60 Msun")
        (warning,) = compiled(wider, data=data).warnings
        assert "reaches mass_1_source = 60" in warning.message and "ends at 40" in warning.message


@pytest.mark.slow(ci=True)
def test_a_posterior_that_presses_on_max_variance_says_so():
    events = {f"event {i}": each for i, each in enumerate(hierarchy(events=4, samples=200)[2])}
    events["sparse"] = {"x": np.linspace(2, 9, 12)}
    text = HIERARCHY + "selection none\nsampler dynesty(nlive = 300)"
    free = compiled(text, data={"events": events}).run(seed=1)
    health = free.diagnostics["catalog"]
    assert health["limiting_event"] == "sparse" and health["share_near_max_variance"] == 0
    assert health["variance"] == pytest.approx(np.median(free.samples["variance"]), rel=0.1)
    assert not free.warnings
    limit = np.quantile(free.samples["variance"], 0.2)
    text = text.replace("(p)", f"(p, max_variance = {limit})")
    cut = compiled(text, data={"events": events}).run(seed=1)
    assert cut.samples["variance"].max() <= limit
    assert "that cut shapes the result; use more samples, first for sparse" in cut.warnings[0]


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("exact", [False, True])
def test_a_selection_far_in_the_tails(exact):
    events = [each | {"y": each["x"][::-1] / 10} for each in EVENTS["events"]]
    text = HIERARCHY.replace("x ~ Uniform(-50, 50)", "x, y ~ iid(Uniform(-50, 50))").replace(
        "x ~ Normal(mu, 2)", "x ~ Normal(mu, 0.5)\ny ~ Normal(0, 0.3)"
    )
    model = compiled(text + "selection x + y > 0.9", data={"events": events})
    found = columns_at(model, exact, mu=-3)["detectable_fraction"]
    assert found == pytest.approx(stats.norm(-3, np.hypot(0.5, 0.3)).sf(0.9), rel=1e-4)


@pytest.mark.slow(ci=True)
def test_a_narrow_component_of_a_marginalized_rates_prior_counts_whole():
    data, parts = (
        {"events": some_events(6)},
        ("Normal(9 * unit, 0.001 * unit)", "Uniform(0, 50 * unit)"),
    )
    priors = f"{parts[0]} in [0, inf]", parts[1], f"Mixture(1: {parts[0]}, 9: {parts[1]})"
    narrow, broad, mixed = (
        compiled(TIMED + RATE.format(each) + "marginalize rate", data=data).log_likelihood([1])
        for each in priors
    )
    assert mixed == pytest.approx(special.logsumexp([narrow, broad], b=[0.1, 0.9]), abs=2e-4)
