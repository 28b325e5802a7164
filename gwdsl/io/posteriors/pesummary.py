"""PESummary's metafiles, as released for GWTC-2 to 4. They use bilby's parameter names."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.errors import error, listing
from gwdsl.io.hdf5 import as_text, opened
from gwdsl.io.posteriors.labels import chosen
from gwdsl.io.tables.columns import Columns, Readers, Run, finite, in_hdf5, pairs, renamed

ALIGNED = pairs("spin_#z:chi_#")


def labels(file: Any) -> list[str]:
    if _is_old(file):
        return list(file["posterior_samples"])
    groups = (name for name in file if _is_group(file.get(name)))
    return [name for name in groups if {"posterior_samples", "mcmc_chains"} & {*file[name]}]


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _is_old(file: Any) -> bool:
    """Early files are sorted by content, and then by label."""
    return _is_group(file.get("posterior_samples"))


def _part(file: Any, label: str, name: str) -> Any:
    if not _is_old(file):
        return file.get(f"{label}/{name}")
    first, slash, rest = name.partition("/")
    return file.get(f"{name}/{label}", file.get(f"{first}/{label}{slash}{rest}"))


def read(path: Path, file: Any, wanted: Sequence[str]) -> Columns:
    samples = _part(file, label := chosen(path, labels(file), wanted), "posterior_samples")
    readers: Readers
    if samples is None:
        groups = file[label]["mcmc_chains"].values()
        counts, chains = zip(*(in_hdf5(path, each) for each in groups), strict=True)
        shared = [name for name in chains[0] if all(name in each for each in chains)]
        count, readers = sum(counts), {name: partial(_joined, chains, name) for name in shared}
    elif _is_group(samples):
        names, table = list(map(as_text, samples["parameter_names"])), samples["samples"]
        count = len(table)
        readers = {n: partial(_column, path, table.name, i) for i, n in enumerate(names)}
    else:
        count, readers = in_hdf5(path, samples)
    metadata = (_part(file, label, "meta_data") or {}).get("sampler") or {}
    keys = "ln_evidence", "ln_evidence_error", "ln_noise_evidence"
    evidence, error, noise = (finite(metadata.get(key)) for key in keys)
    run = Run("PESummary", evidence, error, noise)
    return Columns(str(path), count, renamed(readers, ALIGNED), run=run)


def _joined(chains: Sequence[Readers], name: str) -> np.ndarray:
    return np.concatenate([each[name]() for each in chains])


def _column(path: Path, table: str, index: int) -> np.ndarray:
    with opened(path, "a PESummary file") as file:
        return file[table][:, index]


def read_curve(
    path: Path, groups: Sequence[str], kind: str, detector: str | None, wanted: Sequence[str]
) -> np.ndarray:
    """A detector's table, from the first of an analysis's `groups` that has one."""
    with opened(path, "a PESummary file") as file:
        held = {
            (label, name): each
            for label in labels(file)
            for place in reversed(groups)
            if _is_group(group := _part(file, label, place))
            for name, each in group.items()
            if not _is_group(each) and (len(each.shape) == 2 or each.dtype.names)
        }
        tables = {label: _rows(x) for (label, name), x in held.items() if name == detector}
        if not tables:
            if not held:
                raise error(f"{path} holds no {kind}", "name a file of text in its place")
            names = listing(sorted({name for _, name in held}))
            hint = "name another file" if detector else 'add, say, detector = "H1"'
            raise error(f"{path} holds {kind} for {names}, and not for {detector or 'all'}", hint)
        first, *rest = tables.values()
        if not wanted and all(np.array_equal(first, each) for each in rest):
            return first
        return tables[chosen(path, tables, wanted)]


def _rows(table: Any) -> np.ndarray:
    return np.array(table[()].tolist(), float)
