"""A table of events: each row gives the values that replace a template's own."""

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.compiler.core.scope import Extras
from gwdsl.compiler.declarations import declared_words
from gwdsl.compiler.templates.template import within
from gwdsl.errors import Diagnostic, ModelError, Place, Warn, error, nearest
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.io.tables.records import read_records
from gwdsl.physics.names import STANDARD
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document
from gwdsl.version import __version__

_SAFE = re.compile(r"\w([\w+ -]|\.(?!\.)){0,99}(?<![ .])")
_PROBES = 8


@dataclass(frozen=True)
class Row:
    name: str
    where: str  # its table and line, for messages
    values: Mapping[str, str]


def read_rows(path: Path, template: Document, taken: Collection[str], warn: Warn) -> list[Row]:
    """`taken` are the names that are set for all rows."""
    titles, line, records = read_records(path, "name", warn)
    settable = {
        word.text
        for each in template.statements
        if not isinstance(each, tree.Definition | tree.Population)
        for word in declared_words(each)
    }
    names, errors = [_spelled(title, {*settable, *STANDARD, "name"}) for title in titles], []
    for position, name in enumerate(names):
        header, model = f"{path}, line {line}", Path(template.sources[0].name).name
        if name in names[:position]:
            errors.append(Diagnostic(f"{header}: two columns are named {name}", "keep one"))
        elif name in taken:
            errors.append(Diagnostic(f"{header}: {name} is a column, and is also set", "keep one"))
        elif template.complete and name not in {*settable, *STANDARD, "name"}:
            hint = nearest(name, settable, f"declare let {name} = ... there, or remove the column")
            errors.append(
                Diagnostic(f"{header}: the column {name} matches no let of {model}", hint)
            )
    rows, seen = [], dict[str, int]()
    for line, cells in records:
        values, where = dict(zip(names, cells, strict=True)), f"{path}, line {line}"
        name = values["name"] if "name" in settable else values.pop("name")
        for column in (column for column, cell in zip(names, cells, strict=True) if not cell):
            errors.append(Diagnostic(f"{where}: {column} is empty", "give it a value in every row"))
        # Some file systems ignore case.
        if name and (first := seen.setdefault(name.casefold(), line)) != line:
            message = f"{where}: the name {name} is already that of line {first}"
            errors.append(Diagnostic(message, "give each row its own name"))
        if name and not _SAFE.fullmatch(name):
            hint = (
                "use up to 100 letters, digits, _, +, - and dots, starting with a letter or digit"
            )
            errors.append(Diagnostic(f"{where}: {name!r} is not safe as a file's name", hint))
        rows.append(Row(name, f"{where} ({name})", values))
    if errors:
        raise ModelError(errors)
    if not rows:
        raise error(f"{path} holds no rows below its header", "add at least one row")
    return rows


def _spelled(title: str, names: Collection[str]) -> str:
    """Letter case and spaces count only to break a tie."""
    plain = re.sub(r"[\s\-.]+", "_", title).lower()
    similar = [name for name in names if name.lower() == plain]
    return similar[0] if title not in names and len(similar) == 1 else title


def of_rows(
    found: Iterable[tuple[Row, Iterable[Diagnostic]]], place: Place | None = None
) -> Iterator[Diagnostic]:
    """Each diagnostic once, naming the first row that has it."""
    groups: dict[str, tuple[Diagnostic, list[Row]]] = {}
    for row, diagnostics in found:
        for each in diagnostics:
            groups.setdefault(str(each), (each, []))[1].append(row)
    for each, (first, *others) in groups.values():
        more = f" and {len(others)} more row{'s' * (len(others) > 1)}" * bool(others)
        yield within(each, first.where + more, place)


def inputs_digest(checked: Checked) -> str:
    """It changes with anything that changes the posterior, but not with the seed or the folder."""
    texts = [each.text for each in checked.sources]
    parts = [__version__, texts, [*checked.data_hashes.values()], sorted(checked.constants.items())]
    if checked.origins.extras.functions:  # Python functions have no text, so their values serve
        values = checked.prior.draw(_PROBES, np.random.default_rng(0))
        graphs = [term.exact(0).log_likelihood for term in checked.origins.terms.values()]
        arrays = *values.values(), *Interpreter(graphs)(values, _PROBES)
        parts.append([f"{x:.8g}" for each in arrays for x in each.flat])
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def for_row(extras: Extras, row: Row) -> Extras:
    return replace(extras, constants={**extras.constants, **row.values})
