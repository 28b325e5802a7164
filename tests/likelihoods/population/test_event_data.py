"""Each event's own rows: counterparts, and galaxies along the line of sight."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from catalogs import columns_at, gauss, hierarchy
from differences import disagreements
from helpers import compiled, errors, warnings_of
from scipy import stats

POSTERIORS = dict(zip("abcd", hierarchy(4)[2], strict=True))
ROWS = {"event": ["c", "spare", "a", "d", "b"], "y": [0.5, 9, -1, 2, 1], "s": [1, 1, 2, 0.5, 1.5]}
OWN = {name: (y, s) for name, y, s in zip(*ROWS.values(), strict=True)}
BASE = """
hyper mu ~ Normal(0, 3)
population flat { x ~ Uniform(-50, 50) }
data events = posteriors(prior = flat)
data t = table()
observe events ~ Catalog(p, each = t, max_variance = inf)
"""
FOUND = {"x": np.linspace(-49.99, 1.99, 2600)}


def model_of(lines, selection="none", rows=ROWS, events=POSTERIORS, check=compiled):
    text = f"{BASE}population p {{\n{lines}\n}}\nselection {selection}"
    more = {"found": FOUND} if "found" in selection else {}
    text += "\ndata found = injections(prior = flat, total = 5000)" * bool(more)
    return check(text, data={"events": events, "t": rows, **more})


def norm(x, mean, sd):
    return stats.norm.pdf(x, mean, sd)


X, DX = gauss([-30, -8, -4, -2, 0, 2, 4, 8, 30], order=40)
# The density of x, and a further factor for the events alone.
DENSITIES = {
    "x ~ Normal(mu + t.y, t.s)": lambda x, mu, y, s: (norm(x, mu + y, s), 1),
    "x ~ Normal(mu, 2) * exp(-(x - t.y)^2 / t.s)": lambda x, mu, y, s: (
        norm(x, mu, 2) * np.exp(-((x - y) ** 2) / s),
        1,
    ),
    "x ~ Mixture(t.s: Normal(mu, 1), 1: Normal(t.y, 2))": lambda x, mu, y, s: (
        s * norm(x, mu, 1) + norm(x, y, 2),
        1,
    ),
    "x ~ Normal(mu, 2)\nt.y ~ Normal(x + mu, t.s)": lambda x, mu, y, s: (
        norm(x, mu, 2),
        norm(y, x + mu, s),
    ),
}


@pytest.mark.parametrize("selection", ["none", "x < 2", "found"])
@pytest.mark.parametrize("lines", DENSITIES)
def test_one_row_for_each_event(lines, selection):
    model, expected = model_of(lines, selection), 0
    for name, samples in POSTERIORS.items():
        density, factor = DENSITIES[lines](samples["x"], 0.3, *OWN[name])
        if selection == "found":
            detected = DENSITIES[lines](FOUND["x"], 0.3, *OWN[name])[0].sum() / 50
        else:
            detected = DENSITIES[lines](X, 0.3, *OWN[name])[0] @ (
                DX * ((X < 2) | (selection == "none"))
            )
        expected += np.log(100 * np.mean(density * factor) / detected)
    for exact in True, False:
        assert columns_at(model, exact, mu=0.3)["log_likelihood"] == pytest.approx(
            expected, abs=1e-6
        )
    assert model._likelihood(False).method.startswith("compiled")
    assert not disagreements(model, np.array([0.3]))


def test_the_variance_allows_for_the_injections_that_events_share():
    weights = np.array([norm(FOUND["x"], 0.3 + y, s) for y, s in map(OWN.get, POSTERIORS)])
    summed = (weights / weights.sum(axis=1, keepdims=True)).sum(axis=0)
    found = columns_at(model_of("x ~ Normal(mu + t.y, t.s)", "found"), mu=0.3)
    # The correlations are those at a few other values of mu.
    assert 16 / found["selection_n_effective"] == pytest.approx(
        summed @ summed - 16 / 5000, rel=0.3
    )


SIRENS = """
population flat {{ luminosity_distance ~ Uniform(0, 10 Gpc) }}
data events = posteriors(prior = flat, cosmology = Planck15)
data g = table()
hyper H0 ~ Uniform(50 km s^-1 Mpc^-1, 90 km s^-1 Mpc^-1)
cosmology FlatLambdaCDM(H0, 0.3)
population p {{ redshift ~ {} }}
observe events ~ Catalog(p, each = g, max_variance = inf)
selection {}
"""
GALAXIES = "Mixture(g.weight: Normal(g.z, g.error), over = g)"


def line_of_sight(sizes, errors, seed=0):
    rng = np.random.default_rng(seed)
    names = rng.permutation(np.repeat([f"e{i}" for i in range(len(sizes))], sizes))
    table = {"event": names, "z": rng.uniform(0.1**3, 0.2**3, len(names)) ** (1 / 3)}
    table |= {"error": rng.choice(errors, len(names)), "weight": rng.exponential(size=len(names))}
    events = {
        n: {"luminosity_distance": rng.normal(700, 50, 300)} for n in np.unique(names).tolist()
    }
    return {"g": table, "events": events}


def dark_sirens(data, hubble, p_det, power=0, smooth=0):
    """Each galaxy's density at each sample, and its own Gauss rule for the selection."""
    grid = np.linspace(1e-4, 0.5, 50_001)
    distances = FlatLambdaCDM(hubble, 0.3).luminosity_distance(grid).value
    slopes, whole, table = np.gradient(distances, grid), 0, data["g"]
    for name, samples in data["events"].items():
        z, error, weight = (table[k][table["event"] == name] for k in ("z", "error", "weight"))
        at = np.interp(samples["luminosity_distance"], distances, grid)
        weight = (1 - smooth) * weight / weight.sum()
        density = (norm(at[:, None], z, error) @ weight + smooth / 0.3) * (1 + at) ** power
        scores, step = np.linspace(-7, 7, 10**6 // len(z), retstep=True)
        nodes, flat = z[:, None] + error[:, None] * scores, (np.arange(30_000) + 0.5) * 1e-5
        seen = [p_det(np.interp(x, grid, distances)) * (1 + x) ** power for x in (nodes, flat)]
        detected = weight @ seen[0] @ norm(scores, 0, 1) * step + smooth * seen[1].mean()
        whole += np.log(1e4 * np.mean(density / np.interp(at, grid, slopes)) / detected)
    return whole


SELECTIONS = {
    "none": np.ones_like,
    "luminosity_distance < 750 Mpc": lambda d: d < 750,
    "exp(-luminosity_distance / 300 Mpc)": lambda d: np.exp(-d / 300),
}


@pytest.mark.parametrize(
    "sizes, errors, selection",
    [
        ((400, 30, 200), [1e-4], 1),
        ((400, 30, 200), [1e-4, 3e-3, 0.012], 2),
        ((40, 1, 20), [0.01], 1),
        ((3, 1, 8), [1e-2, 2e-2], 1),
        ((2000, 50), [1e-4], 0),
    ],
)
def test_dark_sirens(sizes, errors, selection):
    data, (text, p_det) = line_of_sight(sizes, errors), [*SELECTIONS.items()][selection]
    model = compiled(SIRENS.format(GALAXIES, text), data=data)
    for hubble in 62, 77:
        found = [columns_at(model, exact, H0=hubble)["log_likelihood"] for exact in (True, False)]
        assert found == pytest.approx([dark_sirens(data, hubble, p_det)] * 2, abs=2e-3)
    assert model._likelihood(False).method.startswith("compiled")


def test_an_incomplete_catalogue_and_an_evolving_rate():
    data, (text, p_det) = line_of_sight((300, 100), [2e-3]), [*SELECTIONS.items()][2]
    stated = f"Mixture(0.7: {GALAXIES} in [0, 0.4], 0.3: Uniform(0, 0.3)) * (1 + redshift)^kappa"
    model = compiled(SIRENS.format(stated, text) + "hyper kappa ~ Uniform(0, 9)", data=data)
    found = columns_at(model, H0=70, kappa=6)["log_likelihood"]
    assert found == pytest.approx(dark_sirens(data, 70, p_det, 6, 0.3), abs=1e-4)
    assert not disagreements(model, np.array([70, 6.0]), noise=1e-6)


def test_weights_that_vary():
    data = line_of_sight((300, 100), [2e-3])
    stated = GALAXIES.replace("g.weight", "g.weight^alpha")
    model = compiled(SIRENS.format(stated, "none") + "hyper alpha ~ Uniform(0, 2)", data=data)
    data["g"]["weight"] = data["g"]["weight"] ** 1.7
    found = columns_at(model, H0=70, alpha=1.7)["log_likelihood"]
    assert found == pytest.approx(dark_sirens(data, 70, np.ones_like), abs=1e-4)


def test_names_are_matched_as_catalogues_write_them():
    files = ["IGWN-v2-GW150914_095045_PE", "GW190521_030229", "run/GW190521_074359", "gw170817"]
    names = ["GW190521_074359", "GW150914", " GW170817", "GW190521_030229", "GW1"]
    rows = {"name": names, "y": [0.5, -1, 2, 1, 9], "s": [1, 2, 0.5, 1.5, 1]}
    events, line = dict(zip(files, POSTERIORS.values(), strict=True)), "x ~ Normal(mu + t.y, t.s)"
    assert columns_at(model_of(line, rows=rows, events=events), mu=0) == columns_at(
        model_of(line), mu=0
    )


@pytest.mark.parametrize(
    "lines, rows, message",
    [
        ("x ~ Normal(t.y, 1)", {"event": [*"abdef"]}, "has no row for the event c"),
        ("x ~ Normal(t.y, 1)", {"event": [*"abcdb"]}, "row 4: the event b has a second row"),
        ("x ~ Normal(t.y, 1)", {"event": [*"abcd", ""]}, "row 4: event is empty"),
        ("x ~ Mixture(1: Normal(t.y, 1), over = t) * exp(x / t.s)", {"event": [*"abcdb"]},
         "second row"),
        ("x ~ Normal(sum(t.y), 1)", {"event": [*"abcdb"]}, "sums over all of t"),
        ("x ~ Mixture(1: Normal(0, 1), over = t)", {}, "the same for all rows"),
        ("x ~ Mixture(t.y: Normal(t.y, 1), over = t)", {}, "not negative"),
        ("x ~ Mixture(1: Normal(0, t.y), over = t)", {}, "the width must be positive"),
        ("x ~ Normal(t.y, 1)\nt.y ~ Normal(x, 1)", {}, "t.y is observed in this population"),
        ("x ~ Normal(0, 1)\nt.y ~ Normal(x * 1 km s^-1, 9 km s^-1)", {}, "by the column's unit"),
        ("x ~ Normal(0, 1)\nt.y ~ Normal(redshift, 1)", {}, "depends on redshift"),
    ],
)  # fmt: skip
def test_bad_rows(lines, rows, message):
    assert message in model_of(
        lines.replace("1)", "1 + 0 * mu)", 1), rows=ROWS | rows, check=errors
    )


def test_a_table_must_be_named_and_used():
    text = f"{BASE}population p {{ x ~ Normal(mu + t.y, 1) }}\nselection none"
    data = {"events": POSTERIORS, "t": ROWS}
    assert "write Catalog(..., each = t)" in errors(text.replace("each = t, ", ""), data=data)
    assert "no column of the events' names" in errors(text, data=data | {"t": {"y": [1.0]}})
    assert "uses no column of t" in model_of("x ~ Normal(mu, 1)", check=warnings_of)[0]


def test_a_lone_event_with_its_own_normalization():
    line, samples = "x ~ Uniform(-9, 9) * exp(-(x - mu)^2 / 8 + t.y * x)", POSTERIORS["a"]["x"]
    model = model_of(line, "found", events={"a": POSTERIORS["a"]})
    detected = norm(FOUND["x"], 0.3 - 4, 2) @ (FOUND["x"] > -9) / 50
    expected = np.log(100 * norm(samples, 0.3 - 4, 2).mean() / detected)
    assert model.log_likelihood({"mu": 0.3}) == pytest.approx(expected, abs=1e-6)
