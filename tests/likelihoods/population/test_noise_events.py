"""Events that may be noise; and what a result says of each event."""

import numpy as np
import pytest
from catalogs import HIERARCHY, columns_at, hierarchy, posteriors_of
from differences import disagreements
from helpers import compiled, errors
from scipy import integrate, special, stats

EVENTS = dict(zip("abcdefgh", hierarchy(8)[2], strict=True))
P = np.array([1, 0.9, 0.5, 0.2, 0, 1, 0.7, 0.99])
TABLE = {"event": [*"hgfedcba"], "p": P[::-1]}
MODEL = """
hyper mu ~ Normal(0, 3)
population p {{ x ~ Normal(mu, 2) }}
population flat {{ x ~ Uniform(-50, 50) }}
population assumed {{ x ~ Normal(0, 5) }}
data events = posteriors(prior = flat)
data t = table()
observe events ~ Catalog(p, max_variance = inf, {})
selection {}
"""


def ratios(mean, sd, limit):
    own = [100 * stats.norm.pdf(each["x"], mean, sd).mean() for each in EVENTS.values()]
    return np.array(own) / stats.norm.cdf(limit, mean, sd)


@pytest.mark.parametrize(
    "arguments, limit, reference, expected",
    [
        ("p_astro = t.p", np.inf, 1, P.sum()),
        ("p_astro = t.p, each = t, reference = assumed", 4, ratios(0, 5, 4), P.sum()),
        (
            f"p_astro = {P.tolist()}, reference = assumed, reference_count = 3",
            4,
            ratios(0, 5, 4),
            3,
        ),
    ],
)
def test_the_likelihood_against_quadrature(arguments, limit, reference, expected):
    text = MODEL.format(arguments, "none" if limit > 9 else f"x < {limit}")
    model, signal = compiled(text, data={"events": EVENTS, "t": TABLE}), P * ratios(0.4, 2, limit)

    def integrand(n):
        return n**-0.5 * np.exp(-n) * np.prod(n * signal + (1 - P) * expected * reference)

    whole = np.log(integrate.quad(integrand, 0, 80)[0]) - special.gammaln(8.5)
    for exact in True, False:
        assert columns_at(model, exact, mu=0.4)["log_likelihood"] == pytest.approx(whole, abs=1e-7)
    assert not disagreements(model, np.array([0.4]))


def test_nearly_certain_events_give_the_usual_likelihood():
    data, text = {"events": EVENTS, "t": TABLE}, MODEL.format("p_astro = {}", "none")
    usual, nearly = (compiled(text.replace("{}", p), data=data) for p in ("1", "1 - 1e-12"))
    assert columns_at(nearly, mu=1) == pytest.approx(columns_at(usual, mu=1))


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("p_astro = t.p", "add reference = its_name"),
        ("p_astro = 2 * t.p", "p_astro is 2 for a"),
        ("p_astro = 0", "zero for every event"),
        ("p_astro = [0.5, 0.5]", "there are 8 events, and 2 values"),
        ("p_astro = abs(mu)", "must be a constant"),
        ("p_astro = t.p, reference = p", "must be fixed, and this depends on mu"),
        ("reference = assumed", "add p_astro"),
    ],
)
def test_bad_input(arguments, message):
    assert message in errors(MODEL.format(arguments, "x < 4"), data={"events": EVENTS, "t": TABLE})


def test_p_astro_is_updated_by_the_population():
    """Against a grid over mu and N."""
    text = MODEL.format("p_astro = t.p, reference = assumed", "none")
    table = compiled(text, data={"events": EVENTS, "t": TABLE}).run(seed=1).events()
    mus, counts = np.linspace(-5, 7, 121), (np.arange(400)[:, None, None] * 0.02 + 0.01) ** 2
    signals = counts * P * np.array([ratios(mu, 2, np.inf) for mu in mus])
    factors = signals + (1 - P) * P.sum() * ratios(0, 5, np.inf)
    masses = (np.exp(-counts) * factors.prod(axis=2, keepdims=True)) * stats.norm.pdf(mus, 0, 3)[
        :, None
    ]
    assert table["p_astro"] == pytest.approx(
        (masses * signals / factors).sum((0, 1)) / masses.sum(), abs=0.01
    )
    left_out = -np.log(7.5 * (masses / factors).sum((0, 1)) / masses.sum())
    assert (abs(table["leave_one_out"] - left_out) < 4 * table["leave_one_out_error"] + 1e-6).all()


def test_leave_one_out_agrees_with_runs_that_leave_the_event_out():
    events = hierarchy(10, 2000)[2]
    whole = compiled(f"{HIERARCHY}selection x < 6", data={"events": events}).run(seed=1)
    table = whole.events()
    for index in 0, int(table["leave_one_out"].argmin()), int(table["leave_one_out"].argmax()):
        rest = {"events": events[:index] + events[index + 1 :]}
        without = compiled(f"{HIERARCHY}selection x < 6", data=rest).run(seed=2)
        errors = (
            table["leave_one_out_error"][index],
            whole.log_evidence_error,
            without.log_evidence_error,
        )
        change = whole.log_evidence - without.log_evidence
        assert abs(table["leave_one_out"][index] - change) < 4 * np.linalg.norm(errors)
    assert (table["leave_one_out"] < table["log_likelihood"]).all()


def test_an_event_that_sets_an_edge_is_flagged():
    rng = np.random.default_rng(0)
    events = posteriors_of([*rng.uniform(0, 3, 12), 9], [0.3] * 13, 1000, rng)
    text = HIERARCHY.replace("Normal(0, 3)", "Uniform(1, 12)").replace(
        "Normal(mu, 2)", "Uniform(-1, mu)"
    )
    table = compiled(f"{text}selection none", data={"events": events}).run(seed=1).events()
    assert (table["pareto_k"] > 0.7).tolist() == [False] * 12 + [True]


@pytest.mark.parametrize(
    "population, titles",
    [
        (
            "population p { x ~ Mixture(f: Normal(-1, 1), 1 - f: Normal(3, 2)) }",
            ["p(x: 1)", "p(x: 2)"],
        ),
        (
            "population a { x ~ Normal(-1, 1) }\npopulation b { x ~ Normal(3, 2) }\n"
            "population p = Mixture(f: a, 1 - f: b)",
            ["p(a)", "p(b)"],
        ),
    ],
)
def test_membership(population, titles):
    text = (
        f"hyper f ~ Uniform(0, 1)\n{population}\n" + HIERARCHY.split("\n", 3)[3] + "selection none"
    )
    table = compiled(text, data={"events": EVENTS}).run(seed=1).events()
    f = np.linspace(0, 1, 400)[:, None]
    first, second = f * ratios(-1, 1, np.inf), (1 - f) * ratios(3, 2, np.inf)
    masses = (first + second).prod(axis=1)
    # Its error is the scatter with f, about 0.15, over the root of 120 posterior samples.
    assert table[titles[0]] == pytest.approx(
        masses @ (first / (first + second)) / masses.sum(), abs=0.05
    )
    assert table[titles[0]] + table[titles[1]] == pytest.approx(1)
