"""Numba compilation, with a disk cache whose failure only causes a recompilation.

Numba's own cache raises on an unwritable folder, and trusts whatever machine code it reads.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from gwdsl.cache import read_entry, write_entry

Function = TypeVar("Function", bound=Callable[..., Any])

# Arithmetic may be reordered and fused, but infinities and NaNs keep their meaning.
_REORDERING = dict.fromkeys(("reassoc", "contract", "arcp"), True)


def jit(function: Callable[..., Any], source: bytes, **options: Any) -> Any:
    """Compile `function` when first called. `source` must hold all the code that it uses."""
    dispatcher = numba.njit(function, error_model="numpy", **{"no_cfunc_wrapper": True} | options)
    rules = digest_of(Path(__file__))  # this file decides how the source is compiled
    dispatcher._cache = _DiskCache(rules + source + repr((function.__name__, options)).encode())
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """A hand-written loop. It may call the helpers of any module in its package."""
    return jit(function, digest_of(package_of(function)), fastmath=_REORDERING, nogil=True)


def routine(signature: Any) -> Callable[[Callable[..., Any]], Callable[[], int]]:
    """A `kernel` for other machine code to call. The decorated name returns its address."""

    def decorate(function: Callable[..., Any]) -> Callable[[], int]:
        options = {"fastmath": _REORDERING, "no_cfunc_wrapper": False, "no_cpython_wrapper": True}
        dispatcher = jit(function, digest_of(package_of(function)), **options)

        def address() -> int:
            dispatcher.compile(signature)
            compiled = dispatcher.overloads[signature.args]
            return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)

        return address

    return decorate


def helper(function: Function) -> Function:
    """A part of a kernel. It is compiled only within one, and is plain Python elsewhere.

    It is always inlined. Otherwise each kernel holds a copy, with its own order of arithmetic,
    and all call the first one loaded: a result's rounding would depend on what was cached.
    """
    return register_jitable(error_model="numpy", fastmath=_REORDERING, forceinline=True)(function)


def package_of(function: Callable[..., Any]) -> Path:
    """The folder two levels below gwdsl that holds it, such as likelihoods/strain."""
    return Path(function.__code__.co_filename).parents[max(function.__module__.count(".") - 3, 0)]


@cache
def digest_of(path: Path) -> bytes:
    sources = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


class _DiskCache:
    """The cache interface that a Numba dispatcher expects."""

    def __init__(self, source: bytes) -> None:
        self._source = source

    def _key(self, signature: Any, context: Any) -> bytes:
        machine = (sys.version, numba.__version__, context.codegen().magic_tuple())
        return hashlib.sha256(self._source + repr((str(signature), machine)).encode()).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if content := read_entry(self._key(signature, context)):
                rtsys.initialize(context)  # the only part of the slow `context.refresh` needed here
                result = numba.core.compiler.CompileResult
                return result._rebuild(context, *pickle.loads(content))
        # Numba reuses its own routines, such as the complex product, with the fastmath flags of
        # their first caller. A kernel's rounding would depend on what was compiled before it.
        context.cached_internal_func.clear()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            content = numba.core.serialize.dumps(compiled._reduce())
            write_entry(self._key(signature, compiled.target_context), content)

    def flush(self) -> None:
        """Entries are named by their content, so none is ever stale."""
