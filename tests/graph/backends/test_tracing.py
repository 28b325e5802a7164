"""The traced SIMD kernels' mathematics, gathers and loops, against NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gwdsl.graph.backends.llvm.tracing import WIDTH, Variable, vectorized


@vectorized
def functions(simd, x, out):
    for i in simd.range(x.shape[0], WIDTH):
        turn = simd.cis(own := x.block(i))
        for row, value in enumerate(
            [turn.real, turn.imag, simd.arctan(own), simd.clip(own, -1, 2)]
        ):
            out[row, i] = value


@vectorized
def column_sums(simd, table, rows, scale, out):
    """The sum of table[rows[j], n] over n, for each j that `out` holds."""
    sums, count = simd.zeros(), Variable(table.shape[1])
    for _ in simd.loop_while(lambda: count.value > 0):
        count.value -= 1
        sums.value += scale * table[rows.block(0), count.value]
    out.store_within(simd.constant(0), sums.value)


@settings(deadline=None)
@given(st.lists(st.floats(-700, 700), min_size=2 * WIDTH, max_size=2 * WIDTH))
def test_functions(x):
    functions(x := np.array(x), out := np.empty((4, len(x))))
    expected = np.cos(x), np.sin(x), np.arctan(x), x.clip(-1, 2)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-11)


def test_a_gather_in_a_loop_and_a_store_that_stops_at_the_end():
    rng = np.random.default_rng(0)
    table, rows, whole = rng.random((9, 5)), rng.integers(9, size=WIDTH), np.zeros(WIDTH)
    column_sums(table, rows, 2.0, whole[:11])
    np.testing.assert_allclose(whole, np.r_[2 * table[rows[:11]].sum(axis=1), np.zeros(5)])
