"""`cosmology` and `sampler`."""

from dataclasses import fields
from typing import Any

from gwdsl.compiler.core.expressions import arguments, call_builtin
from gwdsl.compiler.core.scope import Scope
from gwdsl.compiler.core.values import Expr
from gwdsl.compiler.cosmologies import LAMBDA_CDM, MAKERS
from gwdsl.errors import error, nearest
from gwdsl.physics.cosmology import COSMOLOGIES, Cosmology
from gwdsl.samplers.sampler import Sampler
from gwdsl.syntax import tree

UNUSED_HINTS = {"H0": f"for the cosmology to use it, write cosmology {LAMBDA_CDM}(H0, 0.3)"}


def _chosen(scope: Scope, keyword: str, choices: list[str]) -> tree.Call:
    """The directive's value as a call; a bare name has no arguments."""
    value = scope.directives[keyword].value
    call = tree.Call(value.place, value, ()) if isinstance(value, tree.Name) else value
    name = call.function.text if isinstance(call, tree.Call) else value.place.text.strip("\"'")
    if not isinstance(call, tree.Call) or name not in choices:
        hint = f"write {keyword} {name}" if name in choices else nearest(name, choices)
        raise error(f"there is no {keyword} {value.place.text.split('(')[0]}", hint, value.place)
    return call


def cosmology(scope: Scope) -> Cosmology:
    if "cosmology" not in scope.directives:
        return COSMOLOGIES["Planck15"]
    chosen = _chosen(scope, "cosmology", [*COSMOLOGIES, *(each.name for each in MAKERS)])
    if (name := chosen.function.text) in COSMOLOGIES:
        arguments(chosen, scope, {}).bind([], [])
        return COSMOLOGIES[name]
    maker = next(each for each in MAKERS if each.name == name)
    return Expr(call_builtin(maker, chosen, scope, {}), chosen).of(Cosmology)


def sampler(scope: Scope) -> Sampler | None:
    samplers = scope.library.samplers
    if "sampler" not in scope.directives:
        return None
    call = arguments(_chosen(scope, "sampler", list(samplers)), scope, {})
    options = {option.name: option.metadata for option in fields(samplers[call.name])}
    values: dict[str, Any] = {}
    for name, given in call.bind([], [], options).items():
        minimum, limit = options[name]["least"], options[name]["below"]
        values[name] = given.whole(minimum) if isinstance(minimum, int) else given.number()
        if values[name] < minimum:
            raise given.error(f"{name} must be at least {minimum:g}", "raise it")
        if values[name] >= limit:
            raise given.error(f"{name} must be below {limit:g}", "lower it")
    return samplers[call.name](**values)
