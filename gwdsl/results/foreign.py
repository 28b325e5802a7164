"""Another tool's posterior samples as a result, for summaries, plots and comparisons."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from gwdsl.distributions.weights import resample
from gwdsl.errors import ModelError, error
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.nodes import Axis, constant
from gwdsl.io.posteriors.reader import read_posterior
from gwdsl.io.tables.cells import is_name
from gwdsl.io.tables.columns import LOG_WEIGHTS, WEIGHTS, Columns
from gwdsl.io.tables.reader import TextTable
from gwdsl.physics.conversions import plan
from gwdsl.physics.names import STANDARD, standard_support, unit_of
from gwdsl.results.contents import STATISTICS
from gwdsl.results.result import Result, is_result, load

_UNCHECKED = "these samples are another tool's, so gwdsl cannot tell whether they have converged"


def read(path: str | os.PathLike[str], label: str | None = None) -> Result:
    """Open a result of gwdsl or of another tool. `label` chooses among a file's analyses."""
    if is_result(file := Path(path)):
        return load(file)
    if file.suffix == ".gw":
        raise error(f"{file} is a model, not a gwdsl result", "name the file that gwdsl run wrote")
    skipped: list[str] = []
    found = read_posterior(file, [label] if label else [], lambda text, _: skipped.append(text))
    table = _as_columns(found) if isinstance(found, TextTable) else found
    columns, warnings = _readable(table)
    weights = _weights(columns, table)
    if not columns:
        message = "; ".join([f"{file} has no column of numbers", *warnings[:1]])
        raise error(message, "name a result, or a table of samples")
    parameters = [name for name in table.run.sampled if name in columns] or _independent(columns)
    columns |= _derived(columns, table.count)
    effective, rng = 1 / float(weights @ weights), np.random.default_rng(0)
    standard = [name for name in columns if name in STANDARD]
    supports = {name: standard_support(name, columns[name]) for name in standard}
    return Result(
        weighted_samples=columns,
        weights=weights,
        equal_weight_rows=resample(weights, round(effective), rng),
        parameter_names=parameters,
        units=dict.fromkeys(columns, "")
        | {n: unit_of(n, STANDARD[n].dimension)[0] for n in standard},
        labels={name: STANDARD[name].label for name in standard},
        injected={name: x for name, x in table.run.injected.items() if name in columns},
        log_evidence=table.run.log_evidence,
        log_evidence_error=table.run.log_evidence_error,
        log_noise_evidence=table.run.log_noise_evidence,
        n_effective=effective,
        converged=table.run.converged,
        warnings=[*table.run.warnings, _UNCHECKED, *skipped, *warnings],
        diagnostics={},
        provenance={"tool": table.run.tool, "file": str(file)},
        supports={name: each for name, each in supports.items() if each},
    )


def _as_columns(table: TextTable) -> Columns:
    """A title that spells a standard name differently, such as 'Mass 1', is replaced by it."""
    table.require_header()
    lines = (each.cells for each in table.headers)  # take the first with the most names
    titles = dict(enumerate(max(lines, key=lambda line: len({*filter(is_name, line)}))))
    for name in (*STANDARD, *STATISTICS, *WEIGHTS, *LOG_WEIGHTS):
        if (position := table.find(name)) is not None:
            titles[position] = name
    readers = {t: partial(table.numbers, i) for i, t in titles.items() if t and table.find(t) == i}
    return Columns(str(table.path), len(table.rows), dict(readers))


def _readable(table: Columns) -> tuple[dict[str, np.ndarray], list[str]]:
    """Each column of finite numbers once, under its standard name if it has one."""
    columns, warnings, seen = {}, [], set()
    for name in sorted(table.readers, key=lambda name: name not in (*STANDARD, *STATISTICS)):
        if table.readers[name] not in seen:
            seen.add(table.readers[name])
            try:
                columns[name.replace("/", "_")] = table.read(name)  # "/" is a path in HDF5
            except ModelError as exc:
                if name in STANDARD or "weight" in name or table.run.tool == "a table":
                    warnings.append(f"{name} is left out: {exc.diagnostics[0].message}")
    return columns, warnings


def _weights(columns: dict[str, np.ndarray], table: Columns) -> np.ndarray:
    """The normalized weights. Their column is removed from `columns`."""
    titles = list(filter(table.has, (*WEIGHTS, *LOG_WEIGHTS)))
    if len(titles) > 1:
        raise error(f"{table.origin} has {len(titles)} columns of weights", "keep one")
    weights = np.ones(table.count)
    for title in titles:
        weights = table.read(title)
        weights = np.exp(weights - weights.max()) if title in LOG_WEIGHTS else weights
        del columns[title]
    if weights.min() < 0 or not weights.any():
        hint = "give weights of zero or more, or remove their column"
        raise error(f"the weights in {table.origin} are negative, or all zero", hint)
    return weights / weights.sum()


def _independent(columns: Mapping[str, np.ndarray]) -> list[str]:
    """Standard names of which none follows from the others; or, if there are none, every name."""
    varying = [name for name, x in columns.items() if np.ptp(x) > 0 and name not in STATISTICS]
    chosen: list[str] = []
    for name in STANDARD:
        if name in varying and name not in plan(chosen) and not name.endswith("_source"):
            chosen.append(name)
    return chosen or varying


def _derived(columns: Mapping[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
    """The derived columns that need no cosmology, since the file's own is not known."""
    axis, found = Axis("", count), {}
    nodes = {name: constant(x, axis) for name, x in columns.items() if name in STANDARD}
    for name, rule in plan(nodes).items():
        if not rule.cosmological and nodes.keys() >= {*rule.needs}:
            values = np.ravel(value_of(rule.formula(*(nodes[need] for need in rule.needs))))
            if np.isfinite(values).all():
                found[name], nodes[name] = values, constant(values, axis)
    return found
