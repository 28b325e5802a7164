"""Compile an LLVM module for this processor, and load it."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from gwdsl.cache import cached_bytes
from gwdsl.graph.backends.llvm import adaptive
from gwdsl.graph.backends.llvm.lowering import Unsupported


def load(function: ir.Function) -> Any:
    """The loaded function takes addresses and integers, releases the GIL, and has an `address`."""
    for name in function.module.globals:
        if name.startswith("gwdsl."):
            llvm.add_symbol(name, getattr(adaptive, name.removeprefix("gwdsl."))())
        elif name.startswith("scipy."):
            llvm.add_symbol(name, _special_function(name.removeprefix("scipy.")))
        elif name.startswith("blas."):
            llvm.add_symbol(name, _blas_routine(name.removeprefix("blas.")))
    pointers = [arg.type.is_pointer for arg in function.args]
    return load_text(str(function.module), function.name, pointers)


def load_text(text: str, name: str, pointers: Sequence[bool]) -> Any:
    """`load`, from a module's assembly. `pointers` says which of the arguments are addresses."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(*cpu, opt=2, reloc="pic", codemodel="small", jit=True)

    def compiled() -> bytes:
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(1))
        builder.getModulePassManager().run(module, builder)
        with _in_written_order():
            return machine.emit_object(module)

    code = cached_bytes(
        repr((text, cpu, machine.triple, llvm.llvm_version_info)).encode(), compiled
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    kinds = [ctypes.c_void_p if each else ctypes.c_int64 for each in pointers]
    address = engine.get_function_address(name)
    loaded: Any = ctypes.CFUNCTYPE(None, *kinds)(address)
    loaded.address, loaded.engine = address, engine  # the engine owns the code
    return loaded


@contextmanager
def _in_written_order() -> Iterator[None]:
    """Interleaving a block's registers hides their latency. LLVM's scheduler would undo that."""
    llvm.set_option("gwdsl", "-enable-misched=false")
    try:
        yield
    finally:
        llvm.set_option("gwdsl", "-enable-misched=true")


def _special_function(name: str) -> int:
    """The address of scipy's C function of doubles, from its interface for Cython."""
    from scipy.special import cython_special

    for key, capsule in cython_special.__pyx_capi__.items():
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name:
            signature, address = _opened(capsule)
            if signature.replace(b"double, ", b"") == b"double (int __pyx_skip_dispatch)":
                return address
    raise Unsupported


def _blas_routine(name: str) -> int:
    from scipy.linalg import cython_blas, cython_lapack

    return _opened((cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name])[1]


def _opened(capsule: Any) -> tuple[bytes, int]:
    """The signature and the address of a Cython function."""

    def api(result: Any, function: str, *others: Any) -> Any:
        return ctypes.PYFUNCTYPE(result, ctypes.py_object, *others)((function, ctypes.pythonapi))

    signature = api(ctypes.c_char_p, "PyCapsule_GetName")(capsule)
    pointer = api(ctypes.c_void_p, "PyCapsule_GetPointer", ctypes.c_char_p)
    return signature, pointer(capsule, signature)
