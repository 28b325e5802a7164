"""A specialization must be right wherever its guard holds, even far from its tuning points."""

from functools import cache

import numpy as np
from helpers import arithmetic
from hypothesis import given, settings
from hypothesis import strategies as st

from gwdsl.graph import functions as fn
from gwdsl.graph.backends.llvm.sample_sum import fuse
from gwdsl.graph.nodes import ordered, variable
from gwdsl.graph.passes.interval_analysis import specialize
from gwdsl.graph.sample_sum import SampleSum, on_samples

X, Y, A, B = map(variable, ("@x", "@y", "a", "b"))
TYPICAL = {"a": np.array([0.1, 0.2, 0.15]), "b": np.array([3.0, 2.9, 2.8])}
RNG = np.random.default_rng(0)
BLOCKS = {"@x": np.sort(RNG.uniform(-0.1, 3, 640)), "@y": np.sort(RNG.normal(size=640))[::-1]}
BLOCKS = {name: each.reshape(-1, 16).copy() for name, each in BLOCKS.items()}
BLOCKS["@y"][7, 3], BLOCKS["@y"][20, 0], BLOCKS["@x"][30, 5] = np.nan, np.inf, 0

NUMBERS = st.one_of(st.floats(-4, 4), st.sampled_from([0, np.inf, -np.inf, np.nan]))


def grown(smaller):
    return st.one_of(arithmetic(smaller), smaller.map(lambda node: -node))


EXPRESSIONS = st.recursive(st.sampled_from([X, Y, A, B]), grown, max_leaves=4)


def claims(short, point):
    return on_samples([short.applies], {"": np.zeros(40), **short.extremes}, point)[0]


@settings(max_examples=300)
@given(EXPRESSIONS, EXPRESSIONS, st.booleans(), NUMBERS, NUMBERS)
def test_it_holds_where_it_applies(left, right, strict, a, b):
    weight = fn.where(left < right if strict else left <= right, X * 0 + 1, X * 0 + 2)
    short, point = specialize(weight, BLOCKS, TYPICAL), {"a": np.array([a]), "b": np.array([b])}
    rows = {name: each.ravel() for name, each in BLOCKS.items()}
    found, expected = (x.reshape(-1, 16) for x in on_samples([short.weight, weight], rows, point))
    np.testing.assert_array_equal(found[claims(short, point)], expected[claims(short, point)])


def test_only_tests_that_usually_agree_are_dropped():
    middle = X < B / 2
    short = specialize(fn.where((X < A) | (X > B), 0, fn.where(middle, X, Y)), BLOCKS, TYPICAL)
    assert sum(node.op == "less" for node in ordered([short.weight])) == 1
    inside = ((BLOCKS["@x"] > 0.5) & (BLOCKS["@x"] < 2)).all(axis=1)
    assert 10 < inside.sum() < 30
    np.testing.assert_array_equal(claims(short, {"a": np.r_[0.5], "b": np.r_[2.0]}), inside)


@cache
def sample_sums():
    rng = np.random.default_rng(1)
    columns = {"@x": rng.uniform(0, 3, 3001), "@y": rng.normal(size=3001)}
    outside = (X < A) | (X > B) | (Y > 3 * B) | (A > 2) | (Y < -3)
    log_weight = fn.where(outside, -np.inf, B * Y + fn.log(fn.taper((X - A) * B * 2)))
    plain = SampleSum(log_weight, columns, np.array([0, 5, 700, 3001]))
    return plain, fuse(plain, TYPICAL)


@settings(max_examples=100)
@given(st.floats(-1, 3), st.floats(0.1, 4))
def test_the_compiled_pass_takes_it_only_there(a, b):
    point = {"a": np.array([a]), "b": np.array([b])}
    expected, found = (np.exp(each.log_weights(point)) for each in sample_sums())
    np.testing.assert_allclose(found, expected, 1e-9, 1e-200)
