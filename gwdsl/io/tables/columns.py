"""Named columns of another tool's file. Each is read only when it is asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error, nearest
from gwdsl.io.hdf5 import opened

Readers = dict[str, Callable[[], Any]]

WEIGHTS = ("weight", "weights", "mixture_weight")
LOG_WEIGHTS = ("log_weight", "log_weights")


@dataclass(frozen=True)
class Run:
    """What a file says of the run that made its samples."""

    tool: str = "a table"
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    log_noise_evidence: float | None = None
    sampled: tuple[str, ...] = ()
    injected: Mapping[str, float] = field(default_factory=dict)
    converged: bool = True
    warnings: tuple[str, ...] = ()


def finite(value: Any) -> float | None:
    """A finite number, or None: tools write a missing number as NaN, as null or as a word."""
    number = real(value)
    if number is None or number.size != 1 or not np.isfinite(number).all():
        return None
    return number.item()


@dataclass(frozen=True)
class Columns:
    origin: str
    count: int
    readers: Mapping[str, Callable[[], Any]]
    rows: np.ndarray | None = None  # the rows' numbers in the file, if only some are used
    run: Run = Run()

    def has(self, name: str) -> bool:
        return name in self.readers

    def read(self, name: str) -> np.ndarray:
        """Finite numbers, or an error."""
        if name not in self.readers:
            raise error(f"{self.origin} has no column {name}", nearest(name, self.readers))
        values = real(self.readers[name]())
        if values is None or values.shape != (self.count,):
            raise error(f"the column {name} of {self.origin} is not of real numbers", "use another")
        if (bad := ~np.isfinite(values)).any():
            message = f"{self.locate(int(bad.argmax()))}: {name} is {values[bad][0]}"
            raise error(message, "give a finite number, or remove the row")
        return values

    def locate(self, row: int) -> str:
        return f"{self.origin}, row {row if self.rows is None else self.rows[row]}"


def real(values: Any) -> np.ndarray | None:
    try:
        return None if np.iscomplexobj(values) else np.asarray(values, float)
    except (TypeError, ValueError):
        return None


def in_hdf5(path: Path, node: Any) -> tuple[int, Readers]:
    """The length and columns of a compound dataset, or of a group with a dataset for each."""

    def read(name: str, *part: str) -> np.ndarray:
        with opened(path, "a table") as file:
            return file[name][part]

    if fields := getattr(getattr(node, "dtype", None), "names", None):
        return len(node), {name: partial(read, node.name, name) for name in fields}
    shapes = {name: each.shape for name, each in node.items() if getattr(each, "shape", None)}
    readers: Readers = {name: partial(read, f"{node.name}/{name}") for name in shapes}
    return max((shape[0] for shape in shapes.values()), default=0), readers


def renamed(readers: Readers, names: Mapping[str, str]) -> Readers:
    """Add standard names as aliases. If two columns map to one, the first in `names` wins."""
    standard = {new: readers[old] for old, new in reversed([*names.items()]) if old in readers}
    return standard | readers


def computed(formula: Callable[..., np.ndarray], *readers: Callable[[], Any]) -> Callable[[], Any]:
    def read() -> np.ndarray | None:
        columns = [real(each()) for each in readers]
        with np.errstate(all="ignore"):
            return None if any(each is None for each in columns) else formula(*columns)

    return read


def in_plane_spins(readers: Readers, *components: str) -> Readers:
    """The norm of those `components` that exist, in which # stands for each body's number."""
    found: Readers = {}
    for body in "12":
        names = (each.replace("#", body) for each in components)
        if parts := [readers[name] for name in names if name in readers]:
            found[f"chi_{body}_in_plane"] = computed(lambda *x: np.linalg.norm(x, axis=0), *parts)
    return found


def pairs(text: str) -> dict[str, str]:
    """'a:x b#:y#' as a mapping, in which # stands for each body's number."""
    words = (word.replace("#", body) for word in text.split() for body in "12")
    return dict(word.split(":") for word in words)
