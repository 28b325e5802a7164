"""The records of `model` and `results`. Both need the checker itself, which a scope supplies."""

from gwdsl.compiler.core.builtins import Binder, Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr
from gwdsl.errors import error
from gwdsl.syntax import tree


def _model(scope: Scope, syntax: tree.Call, names: object) -> object:
    hint = 'write event first = model("event.gw"), and then first.ra for its parameters'
    raise error("model(...) stands only in an event statement", hint, syntax.place)


def results(call: CallSite, path: Expr, *, each: Expr, folder: Expr | None = None) -> object:
    assert call.scope.templates
    return call.scope.templates.results(call, path, each, folder)


FUNCTIONS = [
    Binder(
        "model",
        _model,
        "Another model within this one. Each argument replaces a let, or pins a parameter.",
        arguments="path, name = ...",
    ),
    Function("results", results, "A catalogue: the results of a model for each row of a table."),
]
