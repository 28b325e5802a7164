"""The result of a run, and its HDF5 file (docs/results.md gives the format)."""

from __future__ import annotations

import io
import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gwdsl.distributions.prior import column_names
from gwdsl.errors import error
from gwdsl.io.hdf5 import is_hdf5, opened
from gwdsl.results.arrays import arrays_in, selected, stem
from gwdsl.results.contents import Contents
from gwdsl.results.files import write_atomic
from gwdsl.results.intervals import interval, interval_probs, quantiles, unwrapped
from gwdsl.results.text import tables
from gwdsl.text import reading

FORMAT = "gwdsl result"
FORMAT_VERSION = 3
_PACKED_BEYOND = 100  # elements; a larger array is one dataset, which takes format 3
_SUMMARIZED = ("catalog", "integration", "data_quality")
_MISSING = "this result has no column"
_ARRAYS = ("weights", "equal_weight_rows")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Contents):
    """What `Model.run` and `gwdsl.load` return."""

    def interval(
        self, name: str, level: float = 0.9, kind: str = "symmetric"
    ) -> list[tuple[float, float]]:
        """The pieces of a credible interval: "symmetric", a "lower" or "upper" limit, or "hdi"."""
        column, support = self._column(name), self.supports.get(name, {})
        return interval(column, self.weights, level, kind, support, self.n_effective)

    def _column(self, name: str) -> np.ndarray:
        if name not in self.weighted_samples:
            first = selected([name], self.weighted_samples, _MISSING)[0]
            raise error(f"{name} is not one column", f"name one element, as {first}")
        return self.weighted_samples[name]

    def _summarized(self, name: str, level: float, kind: str) -> dict[str, Any]:
        column = unwrapped(self._column(name), self.weights, self.supports.get(name, {}))
        median, *ends = quantiles(column, self.weights, interval_probs(level))
        pieces = [ends] if kind == "symmetric" else [*map(list, self.interval(name, level, kind))]
        found = {"median": median, "lower": pieces[0][0], "upper": pieces[-1][1]}
        return found | ({"pieces": pieces} if kind == "hdi" else {})

    def summary(
        self, level: float = 0.9, kind: str = "symmetric", parameters: Sequence[str] | None = None
    ) -> dict[str, Any]:
        """The evidences, and each column's median and credible interval.

        Among the `parameters`, an array's name stands for its elements.
        """
        asked, every = (
            [parameters] if isinstance(parameters, str) else parameters,
            self.weighted_samples,
        )
        names = every if asked is None else selected(asked, every, _MISSING)
        found = {name: self._summarized(name, level, kind) for name in names}
        steps = self.provenance.get("reweighted", [])
        ratio = "n_effective", "log_evidence_ratio", "log_evidence_ratio_error"
        reported = "log_evidence log_evidence_error log_bayes_factor n_effective converged warnings"
        return {
            **{key: getattr(self, key) for key in reported.split()},
            "level": level,
            "interval": kind,
            "parameters": found,
            **({"reweighted_from": {key: steps[-1][key] for key in ratio}} if steps else {}),
            **{key: self.diagnostics[key] for key in _SUMMARIZED if key in self.diagnostics},
        }

    def distance_likelihood(self) -> dict[str, np.ndarray]:
        """L(d | D_L) / Z, with all other parameters marginalized; and ln L, if Z is known."""
        if "distance_likelihood" not in self.diagnostics:
            message = "this result has no likelihood of the distance"
            raise error(message, "it needs a single event whose distance could be marginalized")
        curve = {name: np.array(x) for name, x in self.diagnostics["distance_likelihood"].items()}
        if self.log_evidence is not None:
            with np.errstate(divide="ignore"):
                logs = np.log(curve["likelihood_over_evidence"])
            curve["log_likelihood"] = logs + self.log_evidence
        return curve

    def events(self, catalog: int = 1) -> dict[str, np.ndarray]:
        """A table of a catalogue's events: ln L, its leave-one-out value, and so on."""
        if not (tables := [*self.diagnostics.get("events", {}).values()]):
            message = "this result has no table of events"
            raise error(message, "it needs a Catalog, in a run of this release or a later one")
        if catalog not in range(1, len(tables) + 1):
            raise error(f"the result has no catalogue {catalog}", f"count from 1 to {len(tables)}")
        return {title: np.array(column) for title, column in tables[int(catalog) - 1].items()}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        import h5py

        contents = {each.name: getattr(self, each.name) for each in fields(self)}
        groups, content = (self.weighted_samples, *self.exhibits.values()), io.BytesIO()
        packed = any(arrays_in(group, _PACKED_BEYOND) for group in groups)
        with h5py.File(content, "w") as file:
            file.attrs.update(format=FORMAT, format_version=3 if packed else 2)
            _write_group(file, "weighted_samples", contents.pop("weighted_samples"))
            exhibits = file.create_group("exhibits", track_order=True)
            for name, arrays in contents.pop("exhibits").items():
                _write_group(exhibits, name, arrays)
            for name in _ARRAYS:
                file.create_dataset(name, data=contents.pop(name), fletcher32=True)
            text = np.frombuffer(json.dumps(contents, indent=1).encode(), np.uint8)
            file.create_dataset("metadata", data=text, fletcher32=True)
        write_atomic(Path(path), [content.getbuffer()], overwrite)

    def __repr__(self) -> str:
        evidence = "" if self.log_evidence is None else f", ln Z = {self.log_evidence:.2f}"
        state = "" if self.converged else ", NOT CONVERGED"
        return f"<gwdsl.Result: {self.n_effective:.0f} effective samples{evidence}{state}>"

    def _repr_html_(self) -> str:
        return tables.html(self, self.summary())


def _write_group(parent: Any, name: str, arrays: Mapping[str, np.ndarray]) -> None:
    group = parent.create_group(name, track_order=True)
    packed = arrays_in(arrays, _PACKED_BEYOND)
    for key, values in arrays.items():
        if not (array := packed.get(stem(key))) or key == array.name:
            group.create_dataset(key, data=values, fletcher32=True)
        elif key == array.columns[0]:
            title = f"{array.name}[{','.join(':' * len(array.shape))}]"
            group.create_dataset(title, data=array.stacked(arrays), fletcher32=True)


def _read_group(group: Any) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for name, dataset in group.items():
        if name.endswith(":]"):
            shape, rest = dataset.shape[: name.count(":")], dataset.shape[name.count(":") :]
            rows = dataset[()].reshape(math.prod(shape), *rest)
            found |= dict(zip(column_names(stem(name), shape), rows, strict=True))
        else:
            found[name] = dataset[()]
    return found


def refuse_foreign(result: Result, use: str) -> None:
    if result._foreign:
        message = f"{use} takes a result of gwdsl, and this is of {result.provenance['tool']}"
        raise error(message, "another tool's result works with summary, plot, compare and export")


def is_result(path: Path) -> bool:
    """Whether gwdsl wrote this file."""
    if not is_hdf5(path):
        return False
    with opened(path, "a result") as file:
        return str(file.attrs.get("format")) == FORMAT


def load(path: str | os.PathLike[str]) -> Result:
    """Open a saved result. The file holds numbers and JSON only, so no code in it can run."""
    with reading(Path(path)) as content:
        return _loaded(content, path)


def _loaded(content: BinaryIO, path: str | os.PathLike[str]) -> Result:
    import h5py

    try:
        with h5py.File(content, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise error(f"{path} is not a gwdsl result", "name a file that gwdsl run wrote")
            if (version := file.attrs["format_version"]) not in range(1, FORMAT_VERSION + 1):
                message = f"{path} is in format {version}, and this gwdsl reads up to"
                raise error(f"{message} {FORMAT_VERSION}", "upgrade gwdsl")
            result = Result(
                weighted_samples=_read_group(file["weighted_samples"]),
                exhibits={n: _read_group(each) for n, each in file.get("exhibits", {}).items()},
                **{name: file[name][()] for name in _ARRAYS},
                **json.loads(file["metadata"][()].tobytes()),
            )
            columns = result.weighted_samples
            if not {*result.parameter_names} <= columns.keys() == result.units.keys():
                raise KeyError
            for column in {np.shape(each): each for each in columns.values()}.values():
                column[result.equal_weight_rows]  # raises unless they are its rows
            return result
    except (OSError, LookupError, TypeError, ValueError, RuntimeError):
        message = f"{path} is not a gwdsl result, or is damaged"
        raise error(message, "name a file that gwdsl run wrote, or copy it again") from None
