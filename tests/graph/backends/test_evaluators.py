"""The Numba back end and the passes against the interpreter, and the interpreter against NumPy."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from gwdsl.graph import functions as fn
from gwdsl.graph.backends.emitter import NumbaEvaluator
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.backends.loops import LoopNest
from gwdsl.graph.nodes import (
    Axis,
    apply,
    call,
    constant,
    elementwise,
    ordered,
    take,
    total,
    variable,
)
from gwdsl.graph.operations import OPERATIONS
from gwdsl.graph.passes.rewriting import optimize

ROW, COLUMN = Axis("row", 4), Axis("column", 3)
X, Y, V = variable("x"), variable("y"), variable("v", (ROW,))
POINTS = 7


def inputs(seed=0):
    rng = np.random.default_rng(seed)
    return {
        "x": rng.normal(size=POINTS),
        "y": rng.random(POINTS),
        "v": rng.normal(size=(POINTS, 4)),
    }


def assert_same(evaluator, outputs, at):
    for got, want in zip(evaluator(at, POINTS), Interpreter(outputs)(at, POINTS), strict=True):
        assert got.dtype == want.dtype
        np.testing.assert_allclose(got, want, rtol=1e-8, atol=1e-9)


def random_graph(seed, steps=40):
    rng = np.random.default_rng(seed)
    pool = [X, Y, V, constant(1.0), constant(0.0), constant(0.5 + 1j)]
    pool += [constant(rng.normal(size=4), ROW), constant(rng.normal(size=(4, 3)), ROW, COLUMN)]
    index = constant(rng.integers(4, size=3), COLUMN)
    makers = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: a * b,
        lambda a, b: a * b * constant(rng.normal()),
        lambda a, b: a / (1 + abs(b)),
        lambda a, b: fn.sin(fn.real(a)) ** 2,
        lambda a, b: fn.where(fn.real(a) < fn.imag(b) + 0.123, a, b),
        lambda a, b: total(a + b, ROW),
        lambda a, b: total(a * b, COLUMN),
        lambda a, b: take(a, ROW, index),
        lambda a, b: take(a, ROW, fn.where(fn.real(b) < 0.123, 0, 3)),
        lambda a, b: elementwise(np.hypot, fn.real(a), fn.imag(b)),
    ]
    for _ in range(steps):
        a, b = (pool[int(len(pool) * rng.random() ** 0.5)] for _ in range(2))
        made = makers[rng.integers(len(makers))](a, b)
        pool.append(made / (1 + abs(made)) if rng.random() < 0.3 else made)
    return pool[-5:]


@pytest.mark.slow(ci=True)
@given(st.integers(0, 10**6))
@settings(max_examples=150)
def test_passes_keep_the_values_of_random_graphs(seed):
    outputs = random_graph(seed)
    assert_same(Interpreter(optimize(outputs)), outputs, inputs(seed))


@pytest.mark.slow(ci=True)
@given(st.integers(0, 10**6))
@settings(max_examples=300)
def test_loop_nests_of_random_graphs_are_right_as_plain_python(seed):
    outputs = random_graph(seed)
    nest, at = LoopNest(outputs), inputs(seed)
    namespace = {"np": np}
    exec(nest.source("kernel"), namespace)
    want = Interpreter(outputs)(at, POINTS)
    got = [np.empty_like(array) for array in want]
    numbers = np.array([node.detail for node in nest.numbers], complex)
    given_values = Interpreter(nest.given)(at, POINTS)
    data = [node.detail for node in nest.data]
    namespace["kernel"](POINTS, nest.sizes, numbers, *data, *given_values, *got)
    for a, b in zip(got, want, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_emitter_matches_interpreter_on_random_graphs(seed):
    outputs = random_graph(seed)
    assert_same(NumbaEvaluator(outputs), outputs, inputs(seed))


def test_every_operation_agrees_at_awkward_values_too():
    awkward = [0.0, -1.5, 0.3, 2.0, np.inf, -np.inf, np.nan]
    at = {"x": np.repeat(awkward, 7), "y": np.tile(awkward, 7)}
    outputs = []
    for name, operation in OPERATIONS.items():
        if name in ("and", "or", "not", "where"):
            args = {"not": [X < Y], "where": [X < Y, X, Y]}.get(name, [X < Y, Y < 1])
        elif name in ("as_int", "lgamma"):
            args = [fn.where(abs(X) < 3, X, 1)]
        else:
            args = [X, Y] if "{1}" in operation.scalar else [X]
        outputs.append(apply(name, *args))
    outputs.append(abs((1 + 1j) / (fn.where(abs(X) < 3, X, 1) * 1j)) < 1)
    pairs = zip(NumbaEvaluator(outputs)(at, 49), Interpreter(outputs)(at, 49), outputs, strict=True)
    for got, want, node in pairs:
        np.testing.assert_allclose(got, want, rtol=1e-12, err_msg=node.op)


@pytest.mark.parametrize("evaluator", [Interpreter, NumbaEvaluator])
def test_an_input_of_one_row_serves_every_point(evaluator):
    at = {"x": np.arange(3.0), "y": np.array([10.0]), "v": np.ones((1, 4))}
    found, alone = evaluator([X + Y + total(V, ROW), Y])(at, 3)
    assert found.tolist() == [14, 15, 16]
    assert alone.tolist() == [10, 10, 10]


def test_axes_line_up_by_name():
    matrix, at = np.arange(12.0).reshape(4, 3), inputs()
    (product,) = Interpreter([total(constant(matrix, ROW, COLUMN) * V, ROW) + X])(at, POINTS)
    np.testing.assert_allclose(product, at["v"] @ matrix + at["x"][:, None])


def test_a_call_sees_its_own_axes_and_loops_over_the_rest():
    scaled, at = V * constant([1.0, 2.0, 3.0], COLUMN), inputs()
    node = call(np.cumsum, [scaled], loop=(COLUMN,), core=(ROW,))
    want = np.cumsum(at["v"][:, None, :] * np.array([1, 2, 3])[:, None]).reshape(POINTS, 3, 4)
    np.testing.assert_allclose(Interpreter([node])(at, POINTS)[0], want)


@pytest.mark.parametrize("evaluator", [Interpreter, NumbaEvaluator])
def test_interpolation_matches_numpy_and_scipy(evaluator):
    knots, at = np.array([-1.0, -0.2, 0.1, 1.0]), inputs()
    nodes = [fn.interpolate(X, knots, V, ROW, cubic) for cubic in (False, True)]
    linear, cubic = evaluator(nodes)(at, POINTS)
    for i, (x, values) in enumerate(zip(at["x"], at["v"], strict=True)):
        assert linear[i] == pytest.approx(np.interp(x, knots, values))
        spline = CubicSpline(knots, values, bc_type="natural")
        assert cubic[i] == pytest.approx(spline(np.clip(x, -1, 1)))


def test_work_on_data_and_on_scalars_leaves_the_loop():
    data = constant([1.0, 2.0, 3.0, 4.0], ROW)
    (output,) = optimize([total(X * data * fn.exp(Y) * fn.log(data) + fn.sqrt(data) - Y, ROW)])
    assert not any(node.axes for node in ordered([output]))


def test_common_subexpressions_become_one():
    (output,) = optimize([fn.exp(X + 2) * fn.sin(fn.exp(X + 2))])
    assert [node.op for node in ordered([output])].count("exp") == 1


def test_a_gps_time_keeps_its_precision():
    (output,) = optimize([(X - 1126259460.0) + 1e-9])
    assert Interpreter([output])({"x": np.array([1126259460.0])}, 1)[0] == 1e-9


def test_large_batches_are_cut_and_rejoined():
    wide = Axis("wide", 100_000)
    node = total(fn.cos(X * constant(np.linspace(0, 1, wide.size), wide)), wide)
    at = inputs()
    want = np.cos(at["x"][:, None] * np.linspace(0, 1, wide.size)).sum(axis=1)
    np.testing.assert_allclose(Interpreter([node])(at, POINTS)[0], want)


def test_a_deep_graph_pickles_and_emits():
    node = X
    for _ in range(600):
        node = fn.sin(node)
    assert_same(Interpreter([pickle.loads(pickle.dumps(node))]), [node], inputs())
    assert LoopNest([node]).source("kernel").count("np.sin") == 600


def test_no_name_of_the_user_reaches_the_source():
    axis = Axis("__import__('os')", 2)
    source = LoopNest([total(variable("open('x')", (axis,)), axis)]).source("kernel")
    assert "import" not in source and "open" not in source
