"""What is needed to compile a model again on other data."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

from gwdsl.compiler.core.scope import Extras, Scope
from gwdsl.compiler.core.values import Expr, Table
from gwdsl.compiler.population.event_tables import tables_of
from gwdsl.graph.groups import Groups
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.term import Term
from gwdsl.syntax import tree
from gwdsl.syntax.imports import Document


@dataclass(frozen=True, eq=False)
class Origins:
    terms: Mapping[tree.Observe, Term]  # of the declared parameters, with none marginalized
    tables: Mapping[str, Mapping[str, Node]]  # by name, with the columns that are read
    extras: Extras  # copies of those that are used, except strain and events
    restated: Mapping[str, str]  # each override, as model source
    files: Mapping[str, Path]  # the absolute path of each file that was read
    groups: Mapping[str, Groups]  # of the tables whose rows belong to events
    given: Extras  # as they were given, if the model must be checked again once its events have run


def origins(document: Document, terms: Mapping[tree.Observe, Term], scope: Scope) -> Origins:
    tables = {
        each.name.text: {title: column.node for title, column in table.used.items()}
        for each in document.of(tree.Binding)
        if isinstance(table := scope.values.get(each.name.text), Table)
        and not isinstance(each.value, tree.Name)
    }
    parts = (part for statement in document.statements for part in statement.walk())
    called = {part.function.text for part in parts if isinstance(part, tree.Call)}
    called |= {name.removesuffix("()") for name in scope.used_extras if name.endswith("()")}
    extras = Extras(
        scope.kept_data,
        {
            name: x if isinstance(x, Expr) else deepcopy(x)
            for name, x in scope.extras.constants.items()
        },
        {name: each for name, each in scope.extras.functions.items() if name in called},
        spare=True,
        extensions=scope.extras.extensions,
        enclosing=scope.extras.enclosing,
        output_folder=scope.extras.output_folder,
    )
    files = {name: Path(name).absolute() for name in scope.data_hashes if os.path.isfile(name)}
    known = tables_of(scope, scope.each_arguments[0].place) if scope.each_arguments else {}
    matched = {axis.name: each.groups for axis, each in known.items()}
    return Origins(
        terms,
        tables,
        extras,
        scope.restated,
        files,
        matched,
        scope.extras if scope.event_sets else extras,
    )
