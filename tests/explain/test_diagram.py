"""The picture has the model's real dependencies, and nothing in it overlaps."""

import shutil
import subprocess
from itertools import combinations, pairwise

import numpy as np
import pytest
import unusual
from helpers import compiled, event
from hypothesis import given, settings
from hypothesis import strategies as st

import gwdsl
from gwdsl.explain.explanation import diagram
from gwdsl.explain.outline import Outline
from gwdsl.plots.graph.diagram import Box, Diagram
from gwdsl.plots.graph.layout import lay_out


def drawn(model):
    """By their titles: the boxes, and the arrows."""
    made = diagram(Outline(model._checked))
    arrows = {(made.boxes[start].title, made.boxes[end].title) for start, end in made.arrows}
    return {box.title: box for box in made.boxes.values()}, arrows


def into(arrows, title):
    return {start for start, end in arrows if end == title}


def test_a_hierarchy_over_a_table():
    source = """data t = table("t")
        hyper mu ~ Normal(0, 5)
        hyper tau ~ Exponential(1)
        let alias = tau
        let fixed = 2
        def scaled(x) = x * fixed + mu
        param theta[t] ~ Normal(mu, alias)
        let centre = scaled(theta) * t.x
        observe t.y ~ Normal(centre, 1)"""
    model = compiled(source, data={"t": {"x": [1.0, 2.0], "y": [3.0, 4.0], "z": [0.0, 0.0]}})
    boxes, arrows = drawn(model)
    assert arrows == {
        *[("mu", "theta"), ("tau", "theta"), ("tau", "alias")],
        *[("theta", "centre"), ("mu", "centre"), ("t.x", "centre")],
        *[("centre", "likelihood of t.y"), ("t.y", "likelihood of t.y")],
    }
    plated = {title for title, box in boxes.items() if box.plate == "2 rows of t"}
    assert plated == {"theta", "centre", "t.x", "t.y", "likelihood of t.y"}
    assert boxes["mu"].kind == "hyper-parameter" and boxes["t.x"].kind == "data"


def test_an_event_with_a_pinned_and_a_marginalized_parameter():
    boxes, arrows = drawn(compiled(event(marginalize=["phase"]), constants={"chi_2": 0}))
    assert into(arrows, "waveform") == {
        *"mass_1 mass_2 chi_1 theta_jn phase luminosity_distance".split()
    }
    assert into(arrows, "antenna pattern, delay") == {"ra", "dec", "psi", "geocent_time"}
    assert into(arrows, "mass_1") == {"chirp_mass", "mass_ratio"} and "chi_2" not in boxes
    assert [title for title, box in boxes.items() if box.kind == "marginalized"] == ["phase"]


def test_a_population_with_a_varying_cosmology():
    boxes, arrows = drawn(gwdsl.compile("models/sirens.gw"))
    assert into(arrows, "mass_1_source") == {"alpha", "lam", "mpp"}
    assert into(arrows, "mass_ratio") == {"mass_1_source"}
    assert into(arrows, "redshift") == {"kappa", "H0"} and "H0" in into(arrows, "population")
    assert into(arrows, "detectable fraction") == {"population", "found injections"}
    assert boxes["rate"].kind == "marginalized" and boxes["events"].plate == "42 events"


def test_every_parameter_that_moves_the_likelihood_has_a_path_to_it():
    model = unusual.table()
    _, arrows = drawn(model)
    reached = {"likelihood of points.y", "likelihood of 3"}
    while more := {start for start, end in arrows if end in reached} - reached:
        reached |= more
    assert reached >= {name.split("[")[0] for name in model.parameter_names}
    assert "require" not in reached and into(arrows, "require") == {"u", "v", "x1", "x_1"}


@pytest.mark.parametrize(
    "source",
    [
        "let x = 1",
        "param x ~ Sine()",
        "param s[2] ~ Joint(Sine(), Sine()) * exp(-t * s[1])\nlet t = 2 * s[0]",
    ],
)
def test_the_smallest_and_the_most_tangled_are_drawn(source):
    figure = compiled(source).explain().figure()
    assert figure.axes[0].patches and np.all(figure.get_size_inches() > 0.5)


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(["", "", "a", "b"]), min_size=1, max_size=9),
    st.sets(st.tuples(st.integers(0, 8), st.integers(0, 8)), max_size=20),
)
def test_nothing_overlaps_and_each_plate_holds_just_its_own(plates, pairs):
    boxes = {str(i): Box("data", "", "", plate) for i, plate in enumerate(plates)}
    arrows = [(str(a), str(b)) for a, b in sorted(pairs) if a < b < len(plates)]
    layout = lay_out(Diagram(boxes, arrows), dict.fromkeys(boxes, 20))
    columns, heights = layout.columns, layout.heights
    for route in layout.routes:
        assert all(columns[b] == columns[a] + 1 for a, b in pairwise(route))
    for a, b in combinations(columns, 2):
        room = 10 * ((a in boxes) + (b in boxes))
        assert columns[a] != columns[b] or abs(heights[a] - heights[b]) > room
    for name, (first, last, top, bottom) in layout.plates.items():
        for key, box in boxes.items():
            touches = first <= columns[key] <= last and top - 10 < heights[key] < bottom + 10
            assert touches == (box.plate == name)
            assert not touches or top + 10 < heights[key] < bottom - 10


@pytest.mark.skipif(not shutil.which("dot"), reason="there is no Graphviz")
def test_graphviz_reads_the_same_graph():
    model = unusual.catalog("1 / (1 + exp(-effect))")
    made, source = diagram(Outline(model._checked)), model.explain().dot().encode()
    plain = subprocess.run(["dot", "-Tplain"], input=source, capture_output=True, check=True)
    kinds = [line.split()[0] for line in plain.stdout.decode().splitlines()]
    assert not plain.stderr and kinds.count("node") == len(made.boxes) > 10
    assert kinds.count("edge") == len(made.arrows)
