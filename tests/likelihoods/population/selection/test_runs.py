"""Several observing runs, and several catalogues."""

import numpy as np
import pytest
from catalogs import columns_at, hierarchy
from differences import disagreements
from helpers import compiled, errors, warnings_of
from scipy import stats

EVENTS = hierarchy()[2]
BASE = """
hyper mu ~ Normal(0, 3)
population p { x ~ Normal(mu, 2) }
population flat { x ~ Uniform(-50, 50) }
data events = posteriors(prior = flat)
"""
RUNS = """
data early = injections(prior = flat, total = 4000, time = 1 yr)
data late = injections(prior = flat, total = 9000, time = 3 yr)
"""


def found(total, limit, seed):
    x = np.random.default_rng(seed).uniform(-50, 50, total)
    return {"x": x[x < limit]}


DATA = {"events": EVENTS, "early": found(4000, 0, 1), "late": found(9000, 3, 2)}


def of_run(name, total, mu):
    """μ and its variance."""
    w = 100 * stats.norm.pdf(DATA[name]["x"], mu, 2) / total
    return np.array([w.sum(), w @ w - w.sum() ** 2 / total])


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("third", [0, 4])
def test_runs_are_weighted_by_their_times(exact, third):
    more = " + observing_run(x < 5, time = 4 yr)" * bool(third)
    text = (
        f"{BASE}{RUNS}observe events ~ Catalog(p, max_variance = inf)\nselection early + late{more}"
    )
    model, shares = compiled(text, data=DATA), np.array([1, 3, third]) / (4 + third)
    runs = np.array(
        [of_run("early", 4000, 0.7), of_run("late", 9000, 0.7), [stats.norm.cdf(5, 0.7, 2), 0]]
    )
    mu, variance = shares @ runs[:, 0], shares**2 @ runs[:, 1]
    got = columns_at(model, exact, mu=0.7)
    assert got["detectable_fraction"] == pytest.approx(mu, 1e-8)
    assert got["selection_n_effective"] == pytest.approx(mu**2 / variance, 1e-7)
    events = sum(np.log(100 * stats.norm.pdf(each["x"], 0.7, 2).mean()) for each in EVENTS)
    assert got["log_likelihood"] == pytest.approx(events - 12 * np.log(mu), abs=1e-7)
    assert not disagreements(model, np.array([0.7]))


def test_runs_of_probabilities_and_none():
    runs = "observing_run(x < 1, time = 1 yr) + observing_run(none, time = 6 * 1 yr)"
    model = compiled(
        f"{BASE}observe events ~ Catalog(p)\nselection {runs}", data={"events": EVENTS}
    )
    assert columns_at(model, mu=1)["detectable_fraction"] == pytest.approx(6.5 / 7)


@pytest.mark.parametrize(
    "selection, message",
    [
        ("early + (x < 3)", "this run has no observing time"),
        ("early + none", "write observing_run(probability, time = 1 yr)"),
        ("early + untimed", "add, say, time = 1 yr to injections"),
        ("early + early", "this run is listed twice"),
        ("early + observing_run(late, time = 1 yr)", "takes its own time"),
        ("early + observing_run(x < 1, time = 0 yr)", "must be positive"),
        ("early + observing_run(x, time = 1 yr)", "must be from 0 to 1"),
        ("early + events", "does not say how events were selected"),
    ],
)
def test_bad_runs(selection, message):
    text = f"{BASE}{RUNS}data untimed = injections(prior = flat, total = 9000)\n"
    text += f"observe events ~ Catalog(p)\nselection {selection}"
    assert message in errors(text, data=DATA | {"untimed": DATA["late"]})


TWO = f"""{BASE}{RUNS}data more = posteriors(prior = flat)
population q {{ x ~ Normal(-mu, 3) }}
observe events ~ Catalog(p, max_variance = inf)
observe more ~ Catalog(q, selection = late, max_variance = inf)
selection early"""
OTHERS = hierarchy(5, seed=3)[2]


def test_two_catalogues_multiply():
    both = columns_at(compiled(TWO, data=DATA | {"more": OTHERS}), mu=0.4)
    alone = f"{BASE}{RUNS}population q {{ x ~ Normal(-mu, 3) }}\nobserve events ~ Catalog({{}})"
    parts = [
        columns_at(compiled(alone.replace("{}", text), data=DATA | {"events": events}), mu=0.4)
        for text, events in [
            ("p, selection = early, max_variance = inf", EVENTS),
            ("q, selection = late, max_variance = inf", OTHERS),
        ]
    ]
    assert both["log_likelihood"] == pytest.approx(sum(each["log_likelihood"] for each in parts))
    assert both["variance_2"] == pytest.approx(parts[1]["variance"])


def test_an_event_in_two_catalogues_is_reported():
    messages = warnings_of(TWO, data=DATA | {"more": [*OTHERS, EVENTS[3]]})
    assert any("also holds more[5], so the data count twice" in each for each in messages)


RATES = """
population flat { redshift ~ Uniform(0, 1) }
data near = posteriors(prior = flat)
data far = posteriors(prior = flat)
hyper kappa ~ Normal(0, 1)
population a { redshift ~ UniformSourceFrame(0, 0.5) * (1 + redshift)^kappa }
population b { redshift ~ UniformSourceFrame(0, 0.5) }
observe near ~ Catalog(a, selection = redshift < 0.1, time = 1 yr)
observe far ~ Catalog(b, selection = redshift < 0.3, time = 2 yr{})
"""
_RNG = np.random.default_rng(0)
LOCATED = {
    name: [{"redshift": _RNG.uniform(0.5 * z, z, 200)} for _ in range(count)]
    for name, z, count in [("near", 0.1, 4), ("far", 0.3, 9)]
}


def test_each_catalogue_has_its_rate_and_its_predictions():
    from astropy.cosmology import Planck15
    from scipy.integrate import quad

    model = compiled(RATES.replace("{}", ""), data=LOCATED)
    result = model.run(seed=1)
    volume = quad(lambda z: Planck15.differential_comoving_volume(z).value / (1 + z), 0, 0.3)[0]
    counts = result.samples["rate_2"] * 2 * 4 * np.pi * volume / 1e9
    assert stats.kstest(counts, stats.gamma(9).cdf).pvalue > 1e-3
    assert result.units["rate_2"] == result.units["rate"] and len(result.events(2)["event"]) == 9
    assert model.predictions(result, catalog=2).rate(0.2) == pytest.approx(result.samples["rate_2"])


def test_two_populations_do_not_share_a_rate_unasked():
    rate = "hyper rate ~ LogUniform(0.1 Gpc^-3 yr^-1, 100 Gpc^-3 yr^-1)\n"
    assert "and the same rate" in errors(rate + RATES.replace("{}", ""), data=LOCATED)
    model = compiled(rate + RATES.replace("{}", ", rate = rate / 3"), data=LOCATED)
    rows = [columns_at(model, rate=each, kappa=0) for each in (3, 6)]
    expected = 3 * 4 / rows[0]["rate_for_observed_count"] + 9 / rows[0]["rate_for_observed_count_2"]
    change = rows[1]["log_likelihood"] - rows[0]["log_likelihood"]
    assert change == pytest.approx(13 * np.log(2) - expected)
