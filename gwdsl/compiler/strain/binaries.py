"""The function `cbc`: a compact binary, from an approximant or a Python function."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.standard_names import declare_hint, declared_standard
from gwdsl.compiler.core.values import Expr
from gwdsl.compiler.strain.options import OPTIONS, with_options
from gwdsl.compiler.strain.standard_arguments import PLACEMENT, placed, standard_nodes
from gwdsl.errors import error, nearest
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import equal
from gwdsl.graph.nodes import Node, constant
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.sources import Binary
from gwdsl.physics import gwsignal, waveforms
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.names import STANDARD
from gwdsl.physics.python_waveforms import PythonWaveform
from gwdsl.physics.waveform_options import Trial, lal_options
from gwdsl.physics.waveforms import Approximant
from gwdsl.syntax import tree, units

_REFERENCE_FREQUENCY = 20.0  # Hz
_DISTANCE = "luminosity_distance"
_NAMED_ECCENTRIC = re.compile("Ecc|EHM|DALI")


def cbc(
    call: CallSite,
    approximant: Expr,
    /,
    *,
    reference_frequency: Expr | None = None,
    minimum_frequency: Expr | None = None,
    modes: Expr | None = None,
    earth_rotation: Expr | None = None,
    **stated: Expr,
) -> Signal:
    reference, minimum = (_frequency(given) for given in (reference_frequency, minimum_frequency))
    if function := call.scope.extras.functions.get(name := approximant.of(str)):
        if modes:
            raise modes.error("a Python waveform chooses its own modes", "remove this")
        limits = {"reference_frequency": reference, "minimum_frequency": minimum}
        model, arguments, nodes = _in_python(call, name, function, stated, limits)
    else:
        with call.scope.recording(approximant.place):
            model = gwsignal.approximant(name)
        model, arguments, nodes = _built_in(call, model, stated, modes)
    distance = constant(1.0) if _DISTANCE in arguments else nodes[_DISTANCE]
    frequencies, turning = (reference or _REFERENCE_FREQUENCY, minimum), earth_rotation
    binary = Binary(model, arguments, distance, *frequencies, not turning or turning.flag())
    return placed(binary, nodes)


def _built_in(
    call: CallSite, model: Approximant, stated: Mapping[str, Expr], modes: Expr | None
) -> tuple[Approximant, dict[str, Node], dict[str, Node]]:
    """The approximant with its options; the waveform's arguments; and the standard names."""
    known = {*declared_standard(call.scope), *stated}
    known |= plan(known).keys()
    names = list(waveforms.COMMON)
    if model.precesses and known & {"tilt_1", "tilt_2", "phi_12", "phi_jl"}:
        names += waveforms.PRECESSING
    elif model.spins or known & {*waveforms.ALIGNED}:
        names += waveforms.ALIGNED
    if known & {*waveforms.TIDAL, "lambda_tilde"} or "tidal" in model.name.lower():
        names += waveforms.TIDAL
    own = stated.keys() - STANDARD.keys() - {*waveforms.ECCENTRIC}
    options = {
        k: x for k, x in stated.items() if k in own and (model.external or k in lal_options())
    }
    rest = {k: x for k, x in stated.items() if k not in (*options, *waveforms.ECCENTRIC)}
    if "mode_array" in own:
        raise stated["mode_array"].error("cbc has no argument named mode_array", "write modes")
    others = (*OPTIONS, *waveforms.ECCENTRIC, *lal_options()) if own else ()
    nodes = _in_range(call, [*names, _DISTANCE, *PLACEMENT], rest, others)
    for name in waveforms.ALIGNED if not model.spins and "chi_1" in names else ():
        hint = f"choose an approximant with spins, or add {name} = 0"
        message = f"for {model.name}, {name} must be zero"
        call.scope.demand(equal(nodes[name], 0), message, hint, call.place)
    if not model.precesses and model.spins and known & {"chi_1_in_plane", "chi_2_in_plane"}:
        _warn_of_tilts(call, model.name, known, rest)
    arguments = {name: nodes[name] for name in names} | _eccentric(call, model, names, stated)
    model, real = with_options(call, model, list(arguments), options, modes)
    return model, arguments | real, nodes


def _in_range(
    call: CallSite, names: list[str], stated: Mapping[str, Expr], others: tuple[str, ...] = ()
) -> dict[str, Node]:
    nodes = standard_nodes(call, names, stated, others)
    for name in (name for name in names if name not in PLACEMENT):
        standard = STANDARD[name]
        within = (nodes[name] >= standard.low) & (nodes[name] <= standard.high)
        message = f"{name} must lie between {standard.low:g} and {standard.high:g}"
        call.scope.demand(within, message, "narrow the priors, or add a require", call.place)
    return nodes


def _from_model(call: CallSite, name: str) -> Expr | None:
    """The value of a name that is not standard, if the model has one."""
    scope = call.scope
    if name in scope.extras.constants or not isinstance(
        scope.declarations.get(name), tree.Definition | None
    ):
        scope.imply(name)
        return Expr(scope.look_up(name, call.place), tree.Name(call.place, name))
    return None


def _eccentric(
    call: CallSite, model: Approximant, names: list[str], stated: Mapping[str, Expr]
) -> dict[str, Node]:
    """A model's own eccentricity may mean anything, unless the approximant has a use for it."""
    scope, found = call.scope, {}
    present = {*stated, *scope.declarations, *scope.extras.constants}
    for name in filter(present.__contains__, waveforms.ECCENTRIC):
        responds = Trial(model, names).responds_to(name)
        if responds or (responds is None and _NAMED_ECCENTRIC.search(model.name)):
            if given := stated.get(name) or _from_model(call, name):
                found[name] = given.without_frequency().scalar().real()
        elif name in stated:
            hint = "remove it, or choose an approximant such as SEOBNRv5EHM"
            hint += ", EccentricFD or TaylorF2Ecc" * (name == "eccentricity")
            raise stated[name].error(f"{model.name} ignores {name}", hint)
    if (e := found.get("eccentricity")) is not None:
        message = "eccentricity must be at least 0, and below 1"
        scope.demand((e >= 0) & (e < 1), message, "narrow its prior", call.place)
    elif _NAMED_ECCENTRIC.search(model.name):
        message = f"{model.name} has no eccentricity here, so its orbit is circular"
        scope.warn(message, "declare eccentricity, or give eccentricity = 0", call.place)
    return found


def _in_python(
    call: CallSite,
    name: str,
    function: Callable[..., Any],
    stated: Mapping[str, Expr],
    limits: Mapping[str, float | None],
) -> tuple[Approximant, dict[str, Node], dict[str, Node]]:
    """As in bilby, the function's own signature says which parameters it takes."""
    call.scope.used_extras.add(f"{name}()")
    try:
        _, *parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        hint = f"define it as def {name}(frequency, mass_1, mass_2, ...)"
        raise error(f"the Python waveform {name} does not name its arguments", hint) from None
    any_name = any(each.kind == each.VAR_KEYWORD for each in parameters)
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    known = {*declared_standard(call.scope), *stated}
    known |= plan(known).keys()
    taken = [n for n, p in named.items() if n in STANDARD and (n in known or p.default is p.empty)]
    standard = {key: x for key, x in stated.items() if key in STANDARD}
    wanted = ["mass_1", "mass_2", *taken]
    nodes = _in_range(call, [*dict.fromkeys([*wanted, _DISTANCE, *PLACEMENT])], standard)
    arguments = {key: nodes[key] for key in wanted}
    constants: dict[str, Any] = {k: x for k, x in limits.items() if x and (any_name or k in named)}
    if limits["reference_frequency"] and "reference_frequency" not in constants:
        raise error(f"the Python waveform {name} takes no reference_frequency", "remove it")
    for key in dict.fromkeys(
        key for key in (*named, *stated) if key not in {*STANDARD, *constants}
    ):
        if key not in named and not any_name:
            message = f"the Python waveform {name} has no argument named {key}"
            raise stated[key].error(message, nearest(key, named, "remove it"))
        if not (given := stated.get(key) or _from_model(call, key)):
            if named[key].default is named[key].empty:
                raise error(f"the Python waveform {name} needs {key}", declare_hint([key]))
        elif isinstance(given.value, str):
            constants[key] = given.value
        else:
            quantity = given.without_frequency().scalar("real").quantity("real")
            arguments[key] = quantity.node / (quantity.dimension or units.NUMBER).scale
    passed = tuple(key for key in arguments if key in named or key not in STANDARD)
    external = PythonWaveform(name, function, passed, constants)
    return Approximant(name, -1, True, True, external=external, in_python=True), arguments, nodes


def _warn_of_tilts(call: CallSite, name: str, known: set[str], stated: Mapping[str, Expr]) -> None:
    scope = call.scope
    for in_plane in sorted(known & {"chi_1_in_plane", "chi_2_in_plane"}):
        steps = plan([*declared_standard(scope), *stated], stated)
        own = {key: stated[key] for key in stated.keys() & roots(in_plane, steps)}
        node = standard_nodes(call, [in_plane], own)[in_plane]
        if node.inputs or abs(value_of(node)) > 1e-6:
            message = f"{name} has aligned spins, and ignores their parts in the orbit's plane"
            hint = (
                "choose a precessing approximant, or declare chi_1 and chi_2, as with AlignedSpin"
            )
            scope.warn(message, hint, call.place)


def _frequency(given: Expr | None) -> float | None:
    if given and given.number(units.FREQUENCY) <= 0:
        raise given.error("this frequency must be positive", "write, say, 20 Hz")
    return given.number(units.FREQUENCY) if given else None


FUNCTIONS = [
    Function("cbc", cbc, "A compact binary. It takes the standard names that the model declares.")
]
