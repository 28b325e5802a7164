"""A model's names, where they meet those that gwdsl keeps beside them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import compiled, errors

import gwdsl
from gwdsl.plots.kinds import kinds_of

MODEL = """
param {} ~ Uniform(100, 101)
param {} ~ Uniform(200, 201)
observe [100.5, 200.5] ~ Normal([{}, {}], 0.2)
sampler {}
"""
SAMPLERS = {"nested": "dynesty(nlive = 50, dlogz = 1)", "walkers": "emcee(n_effective = 50)"}


def run(group, *names):
    return compiled(MODEL.format(*names, *names, SAMPLERS[group])).run(seed=1)


def drawn(result, kind):
    return [
        np.asarray(points)
        for panel in gwdsl.plot(result, kind).axes[: 2 if kind == "trace" else None]
        for points in [
            *(each.get_xydata() for each in panel.lines),
            *(each.get_offsets() for each in panel.collections),
        ]
    ]


@pytest.mark.parametrize(
    ("group", "names", "keys"),
    [
        ("walkers", ["step", "log_weight"], {"#step", "log_weight"}),
        ("nested", ["log_volume", "log_weight"], {"#log_volume", "#log_weight"}),
        ("nested", ["step", "cube"], {"step", "cube"}),
    ],
)
def test_a_parameters_name_changes_no_trace(tmp_path, group, names, keys):
    run(group, *names).save(tmp_path / "r.h5")
    named, plain = gwdsl.load(tmp_path / "r.h5"), run(group, "a", "b")
    assert keys <= named.exhibits[group].keys()
    for kind in ("trace", "diagnostics"):
        for found, expected in zip(drawn(named, kind), drawn(plain, kind), strict=True):
            assert np.allclose(found, expected)


def test_a_path_that_was_not_kept_is_not_drawn_from_the_samplers_own():
    result = run("nested", "log_volume", "b")
    path = {key: x for key, x in result.exhibits["nested"].items() if key != "#log_volume"}
    figure = gwdsl.plot(replace(result, exhibits={"nested": path}), "trace")
    assert [panel.get_ylabel() for panel in figure.axes[:-1]] == ["b"]
    del path["b"]
    assert "trace" not in kinds_of(replace(result, exhibits={"nested": path}))


def test_the_second_name_of_a_catalogues_column_is_reserved():
    assert "a column that gwdsl adds" in errors("param catalog_variance ~ Normal(0, 1)")
