"""The best fit, and its Fisher errors."""

import numpy as np
import pytest
from helpers import TRUTH, compiled, event, network_of, strain_at


def test_a_line_is_that_of_least_squares():
    x, y = np.arange(6.0), np.array([0.1, 1.3, 1.9, 3.2, 3.8, 5.1])
    text = "param a, b ~ iid(Uniform(-50, 50))\nlet end = a + 5 * b\n"
    text += f"observe {y.tolist()} ~ Normal(a + b * {x.tolist()}, 0.2)"
    fit, design = compiled(text).fit(), np.c_[np.ones(6), x]
    covariance = 0.04 * np.linalg.inv(design.T @ design)
    assert [fit.best["a"], fit.best["b"]] == pytest.approx(np.linalg.lstsq(design, y)[0], abs=1e-3)
    assert fit.covariance == pytest.approx(covariance, rel=1e-3)
    assert fit.errors["end"] ** 2 == pytest.approx([1, 5] @ covariance @ [1, 5], rel=1e-3)
    assert fit.warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "param x ~ Uniform(0, 5)\nobserve 0.2 ~ Normal(x, 1)",  # at a bound
        "param x, y ~ iid(Uniform(-5, 5))\nobserve [0, 0] ~ Normal([x, y - x^2], [1, 0.1])",
        "param x ~ Uniform(-5, 5)\nobserve 4 ~ Normal(x^2, 0.1)",  # two modes
        "param x, y ~ iid(Uniform(-5, 5))\nobserve 0 ~ Normal(x + y, 0.1)",
    ],
)
def test_a_poor_approximation_is_reported(text):
    assert compiled(text).fit().warnings


@pytest.mark.parametrize("marginalize", [(), ("phase", "luminosity_distance")])
def test_the_errors_of_a_loud_signal(marginalize):
    steps = {"chirp_mass": 1e-4, "luminosity_distance": 1e-2, "phase": 1e-4}
    truth = {"luminosity_distance": 300.0}
    model = compiled(event(steps, marginalize, {"phase": "Uniform(1, 4)"}, truth, noise="zero"))
    fit, point = model.fit(), TRUTH | truth
    slopes = [
        (strain_at(model, point | {name: point[name] + step}) - strain_at(model, point)) / step
        for name, step in steps.items()
    ]
    fisher = np.einsum("akf,kf,bkf->ab", np.conj(slopes), network_of(model).weights, slopes).real
    errors = np.sqrt(np.diag(np.linalg.inv(fisher)))
    assert [fit.errors[name] for name in steps] == pytest.approx(errors, rel=0.02)
    assert np.abs([fit.best[name] - point[name] for name in steps] / errors).max() < 0.1
