"""Mixtures over a table's rows, as priors and as the distributions of data."""

import numpy as np
import pytest
from differences import disagreements
from helpers import compiled
from scipy import integrate, stats


def table(count):
    w, x, s = np.random.default_rng(count).uniform([0.1, -3, 0.2], [2, 3, 1], (count, 3)).T
    return {"w": w, "x": x, "s": s}


@pytest.mark.parametrize("count", [1, 5, 200])
@pytest.mark.parametrize("family, law", [("Normal", stats.norm), ("Laplace", stats.laplace)])
def test_as_a_prior(count, family, law):
    t = table(count)
    model = compiled(
        f"data t = table()\nparam y ~ Mixture(t.w: {family}(t.x, t.s), over = t)\n"
        "observe 0 ~ Normal(y, 1)",
        data={"t": t},
    )
    cube = np.array([0.01, 0.3, 0.9])
    y = model.prior_transform(cube[:, None])["y"]
    parts, shares = law(t["x"], t["s"]), t["w"] / t["w"].sum()
    assert parts.cdf(y[:, None]) @ shares == pytest.approx(cube, abs=1e-6)
    assert np.exp(model.log_prior({"y": y})) == pytest.approx(parts.pdf(y[:, None]) @ shares, 1e-4)
    grid = np.linspace(-25, 25, 20_001)
    assert integrate.trapezoid(np.exp(model.log_prior({"y": grid})), grid) == pytest.approx(1, 1e-4)


@pytest.mark.parametrize("count", [5, 200])
def test_each_component_is_normalized(count):
    t, y = table(count), np.array([0.2, 1.1, 1.9])
    model = compiled(
        "data t = table()\ndata d = table()\nparam a ~ Uniform(0, 2)\n"
        "observe d.y ~ Mixture(t.w^a: Normal(t.x, t.s + a) in [0, 2], over = t)",
        data={"t": t, "d": {"y": y}},
    )
    width, shares = t["s"] + 0.7, t["w"] ** 0.7
    each = stats.truncnorm.pdf(y[:, None], -t["x"] / width, (2 - t["x"]) / width, t["x"], width)
    assert model.log_likelihood({"a": 0.7}) == pytest.approx(
        np.log(each @ shares / shares.sum()).sum()
    )
    assert not disagreements(model, np.array([0.7]))
