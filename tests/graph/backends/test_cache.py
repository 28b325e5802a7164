"""The cache changes no result. If damaged or unwritable, it causes a recompilation."""

import numpy as np
import pytest

from gwdsl.graph import functions as fn
from gwdsl.graph.backends.emitter import NumbaEvaluator
from gwdsl.graph.backends.jit import jit
from gwdsl.graph.nodes import variable


def run_kernel():
    emitted = NumbaEvaluator([fn.exp(variable("x")) * 3])
    assert emitted({"x": np.zeros(1)}, 1)[0] == 3
    return emitted._stages[0][0]._function


def test_a_second_build_is_read_from_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("GWDSL_CACHE", str(tmp_path))
    assert not run_kernel()._cache_hits
    assert run_kernel()._cache_hits


def test_other_rules_of_compilation_do_not_share_an_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("GWDSL_CACHE", str(tmp_path))
    run_kernel()
    monkeypatch.setattr("gwdsl.graph.backends.jit.digest_of", lambda path: b"another release")
    assert not run_kernel()._cache_hits


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + b"x" * 99 + b[999:]]
)
def test_a_damaged_entry_is_rebuilt(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("GWDSL_CACHE", str(tmp_path))
    run_kernel()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert not run_kernel()._cache_hits
    assert run_kernel()._cache_hits


def test_a_cache_that_cannot_be_made_is_skipped(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GWDSL_CACHE", str(tmp_path / "file" / "cache"))
    run_kernel()
    assert not run_kernel()._cache_hits


def test_rounding_does_not_depend_on_what_was_compiled_before(tmp_path, monkeypatch):
    """In single precision, since no other test has then made Numba compile the product."""
    monkeypatch.setenv("GWDSL_CACHE", str(tmp_path))
    z = np.complex64(0.1 + 0.7j)
    jit(lambda a, b: a * b, b"fused", fastmath=True)(z, z)
    product = jit(lambda a, b: a * b, b"product")
    # A fused multiply-add would leave the rounding error of x y in the imaginary part.
    assert product(z, z.conjugate()).imag == 0
