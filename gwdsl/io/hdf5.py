"""Helpers for the readers of HDF5 files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.text import damaged, reading, starts_with


def is_hdf5(path: Path) -> bool:
    return starts_with(path, b"\x89HDF")


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    """Open a file. Any departure from the layout that its reader expects becomes a ModelError."""
    import h5py

    with reading(path) as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except (OSError, RuntimeError):
            raise damaged(path) from None
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as exc:
            message = f"{path} does not have the layout of {kind}: {exc}"
            raise error(message, "use the file as it was released") from None


def as_text(value: Any) -> str:
    """Writers store a string as text, as bytes, or as an array of one of those."""
    (value,) = np.ravel(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
