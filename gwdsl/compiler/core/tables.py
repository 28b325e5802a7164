"""`table`, and what all data sources share: files, arrays from Python, and their hashes."""

import glob
import hashlib
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr, Table
from gwdsl.errors import Warn, error, nearest
from gwdsl.graph.nodes import Axis
from gwdsl.io.hdf5 import is_hdf5
from gwdsl.io.tables.columns import Columns
from gwdsl.io.tables.reader import TextTable, read_table
from gwdsl.syntax.imports import locate
from gwdsl.text import read_bytes, reading


def from_caller(scope: Scope, *keys: str) -> Any:
    """The entry of `data=` under the first of `keys` present: a data name or a path as written."""
    for key in keys:
        if key in scope.extras.data:
            scope.used_extras.add(key)
            return scope.extras.data[key]
    return None


def required_path(call: CallSite, path: Expr | None) -> Expr:
    if path is None:
        hint = f'write {call.name}("file"), or pass data= in Python'
        raise error(f"{call.name} needs a path", hint)
    return path


def from_file(call: CallSite, path: Expr | None, read: Callable[[Path, Warn], Any]) -> Any:
    path = required_path(call, path)
    with call.scope.recording(path.place):
        file = locate(path.of(str), path.place.source)
        content = read(file, call.scope.warner(path.place))
        record_hash(call.scope, file)
        return content


def files_named(path: Expr) -> list[Path]:
    """The files that match a path, a glob pattern, or a list of those."""
    files = []
    for each in path.value if isinstance(path.value, tuple) and path.value else [path]:
        text, source = each.of(str), each.place.source
        whole = locate(text, source)
        pattern = locate(text, replace(source, folder=Path(glob.escape(str(source.folder)))))
        matches = [whole] if os.path.isfile(whole) else glob.glob(str(pattern), recursive=True)
        if not (found := sorted(Path(match) for match in matches if not os.path.isdir(match))):
            if text == glob.escape(text) and not os.path.isdir(whole):
                read_bytes(whole)  # raises with the reason, and suggests a similar name
            hint = "check the pattern; it is relative to the file that states it"
            if os.path.isdir(whole):
                hint = f'name the files in it, as in "{text.rstrip("/")}/*.csv"'
            raise each.error(f"no file matches {whole}", hint)
        files += found
    return files


def record_hash(scope: Scope, file: Path) -> None:
    if str(file) not in scope.data_hashes:
        with reading(file) as stream:
            scope.data_hashes[str(file)] = hashlib.file_digest(stream, "sha256").hexdigest()


def private_array(scope: Scope, label: str, values: Any, dimensions: int = 1) -> np.ndarray:
    """Copy a caller's array, and record its hash."""
    array: np.ndarray | None
    try:
        array = np.ma.filled(np.ma.array(values, float, copy=True), np.nan)
    except (TypeError, ValueError):
        array = None
    if array is None or array.ndim != dimensions or np.iscomplexobj(values):
        shape = ("one real number", "a flat array of real numbers", "an array of rows and columns")
        raise error(f"{label} is not {shape[dimensions]}", "pass it in that form")
    scope.data_hashes[label] = hashlib.sha256(array.tobytes()).hexdigest()
    return array


def table(call: CallSite, path: Expr | None = None) -> Table:
    scope, name = call.scope, call.scope.innermost or "the table"
    columns = from_caller(scope, name, *([path.of(str)] if path else []))
    if columns is None:
        return from_file(call, path, lambda file, warn: as_table(read_table(file, warn), name))
    rows = passed_table(scope, f"data[{name!r}]", columns, name)
    key = name if name in scope.extras.data or not path else path.of(str)
    kept = scope.kept_data.setdefault(key, {})
    if not kept:  # a table that is never read still has its length
        kept["#row"] = np.arange(rows.axis.size)

    def text(title: str) -> list[str]:
        kept[title] = np.array(cells := rows.text(title))
        return cells

    return replace(rows, read=lambda title: kept.setdefault(title, rows.read(title)), text=text)


def hdf5_named(call: CallSite, path: Expr | None) -> bool:
    """Whether the data come from an HDF5 file, and not from text or from Python."""
    if path is None or {call.scope.innermost, path.of(str)} & call.scope.extras.data.keys():
        return False
    with call.scope.recording(path.place):
        return is_hdf5(locate(path.of(str), path.place.source))


def _rows(name: str, count: int) -> Axis:
    """A table that stands within a statement has no name of its own."""
    return Axis(name.replace("#~", "the table of ") or "the table", count)


def as_table(found: TextTable | Columns, name: str = "") -> Table:
    if isinstance(found, Columns):
        readers = found.has, found.read, found.locate, lambda title: _cells(found.read(title))
        return Table(_rows(name, found.count), found.origin, *readers)
    return Table(
        _rows(name, len(found.rows)),
        str(found.path),
        lambda title: found.find(title) is not None,
        found.column,
        lambda row: f"{found.path}, line {found.lines[row]}",
        lambda title: _cells(row[found.find(title) or 0] for row in found.rows),
    )


def _cells(values: Iterable[Any]) -> list[str]:
    """As text. A whole number has no decimal point, and a missing value is empty."""

    def cell(x: Any) -> str:
        if isinstance(x, float):
            return "" if np.isnan(x) else f"{x:.15g}"
        return x.decode(errors="replace") if isinstance(x, bytes) else "" if x is None else str(x)

    return [*map(cell, values)]


def titles_of(columns: Any) -> list[Any]:
    """The column names of a structured array, a mapping or a data frame."""
    fields = getattr(getattr(columns, "dtype", None), "names", None)
    return list(fields or (columns.keys() if hasattr(columns, "keys") else ()))


def _length(column: Any) -> int:
    try:
        shape = np.shape(column)
    except ValueError:  # its rows differ in length, which is an error only if it is read
        return len(column)
    return shape[0] if shape else 0


def passed_table(scope: Scope, label: str, columns: Any, name: str = "") -> Table:
    titles = titles_of(columns)
    lengths = {_length(columns[title]) for title in titles}
    if len(lengths) != 1 or 0 in lengths:
        raise error(f"{label} is not a table", "pass a mapping of names to arrays of one length")

    def read(title: str) -> np.ndarray:
        if title not in titles:
            raise error(f"{label} has no column {title}", nearest(title, map(str, titles)))
        array = private_array(scope, f"{label}[{title!r}]", columns[title])
        if (bad := ~np.isfinite(array)).any():
            message = f"{label}[{title!r}] holds {array[bad][0]} in row {bad.argmax()}"
            raise error(message, "give a finite number, or remove the row")
        return array

    def text(title: str) -> list[str]:
        cells = _cells(columns[title])
        scope.data_hashes[f"{label}[{title!r}]"] = hashlib.sha256(repr(cells).encode()).hexdigest()
        return cells

    axis = _rows(name, lengths.pop())
    return Table(axis, label, titles.__contains__, read, lambda row: f"{label}, row {row}", text)


def strings(given: Expr | None) -> list[str]:
    """One string, or a list of them."""
    items = given.value if given and isinstance(given.value, tuple) else [given] * bool(given)
    return [each.of(str) for each in items if each]


FUNCTIONS = [
    Function("table", table, "A table of text, with a header line. Its columns follow a dot.")
]
