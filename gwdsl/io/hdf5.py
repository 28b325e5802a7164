"""What the readers of HDF5 share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error
from gwdsl.text import damaged, reading

SIGNATURE = b"\x89HDF"


def is_hdf5(path: Path) -> bool:
    with reading(path) as file:
        return file.read(4) == SIGNATURE


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    """Whatever the file lacks of the layout that its reader expects becomes an error."""
    import h5py

    with reading(path) as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except (OSError, RuntimeError):
            raise damaged(path) from None
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as exc:
            message = f"{path} is not laid out as {kind} is: {exc}"
            raise error(message, "use the file as its maker released it") from None


def as_text(value: Any) -> str:
    """Writers store a string as text, as bytes, or as an array of one of those."""
    (value,) = np.ravel(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
