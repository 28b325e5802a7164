"""Values set from outside the model: `--set`, `constants=`, a table's row, or `model(...)`."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gwdsl.compiler.core.arithmetic import is_text
from gwdsl.compiler.core.expressions import evaluate
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.shapes import MAX_AXES, aligned, array_axes
from gwdsl.compiler.core.values import NUMERIC, Expr, Quantity, unify
from gwdsl.errors import ModelError, Place, Source, error
from gwdsl.graph.nodes import constant, spread
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.syntax import tree
from gwdsl.syntax.parser import parse
from gwdsl.syntax.units import NUMBER


def replacement(name: str, original: object, scope: Scope) -> object:
    """The value set for `name`. A plain number takes the unit of the `original`."""
    scope.used_extras.add(name)
    setting = scope.extras.constants[name]
    if isinstance(original, str) and isinstance(setting, str) and setting[:1] not in ("'", '"'):
        scope.restated[name] = f"'{setting}'" if '"' in setting else f'"{setting}"'
        return setting
    if is_text(original) and isinstance(original, tuple):
        setting = _listed(setting)
    scope.restated[name], passed = as_text(setting), isinstance(setting, Expr)
    if passed:
        given = setting
    else:
        given = _parsed(name, setting, scope) if isinstance(setting, str) else _array(name, setting)
    if isinstance(original, tuple) and isinstance(given.value, Quantity) and original:
        original = Expr(original, given.syntax).quantity()
    if not isinstance(original, Quantity | None):
        given.of(type(original))
    if not isinstance(given.value, Quantity) and not isinstance(original, Quantity):
        return given.value
    if isinstance(original, Quantity) and original.node.kind == "bool":
        return given.quantity("bool")

    quantity = given.quantity(*NUMERIC, "bool")
    if not (passed and quantity.node.inputs):
        given.fixed(quantity.node)
    dimension = STANDARD[name].dimension if name in STANDARD else None
    if isinstance(original, Quantity):
        dimension = original.dimension
    words = (part.units for part in given.syntax.walk() if isinstance(part, tree.Number))
    bare = quantity.dimension in (NUMBER, None) and not any(words)
    # What a model passes to an event has been given its unit there, unless it is from a table.
    if dimension and bare and not passed:
        quantity = Quantity(quantity.node * unit_of(name, dimension)[1], dimension)
        if dimension.unit:
            factor = f"{setting}" if isinstance(given.syntax, tree.Number) else f"({setting}) * 1"
            scope.restated[name] = f"{factor} {dimension.unit}"
    elif dimension:
        (quantity,) = unify([given], dimension)
    if isinstance(original, Quantity) and isinstance(scope.declarations[name], tree.Prior):
        if not original.node.axes:
            given.scalar("real")
        (node,) = aligned([quantity.node], given.place, *original.node.axes)
        # A node of its own, by which an injection can still tell the parameter from other numbers.
        return Quantity(spread(node, original.node.axes) * 1, quantity.dimension)
    return quantity


def as_text(setting: object) -> str:
    return " ".join(setting.place.text.split()) if isinstance(setting, Expr) else str(setting)


def _listed(setting: Any) -> Any:
    """Words such as H1 L1 V1, or a Python list of them, as a list of strings."""
    if isinstance(setting, str) and setting[:1] != "[":
        setting = re.findall(r"[^\s,;|'\"]+", setting)
    if isinstance(setting, list | tuple) and all(isinstance(each, str) for each in setting):
        return "[" + ", ".join(f"'{x}'" if '"' in x else f'"{x}"' for x in setting) + "]"
    return setting


def _parsed(name: str, text: str, scope: Scope) -> Expr:
    statements, errors = parse(Source("--set", f"let {name} = {text}", Path()))
    if errors:
        raise ModelError(errors)
    if len(statements) != 1 or not isinstance(statements[0], tree.Binding):
        raise error(f"the value set for {name} is not one expression", f"write, say, {name}=1")
    return evaluate(statements[0].value, scope, {})


def _array(name: str, setting: object) -> Expr:
    text = f"{name} = {setting!r}".split("\n")[0][:80]
    word = tree.Word(Place(Source("constants", text, Path()), 0, len(text)), name)
    try:
        array = np.asarray(setting)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc" or array.ndim > MAX_AXES or not array.size:
        hint = "give a number, a list of numbers or a string"
        raise error(f"{name} cannot be set to this", hint, word.place)
    node = constant(array, *array_axes(array.shape))
    return Expr(Quantity(node, NUMBER if node.kind == "bool" else None, plain=True), word)
