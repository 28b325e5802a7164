"""The functions `cbc`, `polarizations` and `inject`."""

from collections.abc import Mapping, Sequence
from functools import cache

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.scope import Reported
from gwdsl.compiler.core.standard_names import (
    apply_rule,
    declare_hint,
    declared_standard,
    missing_names,
    standard_node,
)
from gwdsl.compiler.core.values import NUMERIC, Expr, Injection, Quantity, unify
from gwdsl.errors import closest, error, listing, nearest
from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import equal
from gwdsl.graph.nodes import Node, constant, ordered
from gwdsl.graph.passes.rewriting import substitute
from gwdsl.likelihoods.strain.model.signal import (
    FREQUENCY,
    Binary,
    Component,
    Polarizations,
    Signal,
)
from gwdsl.physics import waveforms
from gwdsl.physics.conversions import plan, roots
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.syntax import tree, units

_PLACEMENT = ("ra", "dec", "psi", "geocent_time")
_REFERENCE_FREQUENCY = 20.0  # Hz


def cbc(
    call: CallSite,
    approximant: Expr,
    /,
    *,
    reference_frequency: Expr | None = None,
    minimum_frequency: Expr | None = None,
    **stated: Expr,
) -> Signal:
    with call.scope.recording(approximant.place):
        model = waveforms.approximant(approximant.of(str))
    known = {*declared_standard(call.scope), *stated}
    known |= plan(known).keys()
    names = list(waveforms.COMMON)
    if model.precesses and known & {"tilt_1", "tilt_2", "phi_12", "phi_jl"}:
        names += waveforms.PRECESSING
    elif model.spins or known & {*waveforms.ALIGNED}:
        names += waveforms.ALIGNED
    if known & {*waveforms.TIDAL, "lambda_tilde"} or "tidal" in model.name.lower():
        names += waveforms.TIDAL
    nodes = _standard_nodes(call, [*names, "luminosity_distance", *_PLACEMENT], stated)
    for name in [*names, "luminosity_distance"]:
        standard = STANDARD[name]
        within = (nodes[name] >= standard.low) & (nodes[name] <= standard.high)
        message = f"{name} must lie between {standard.low:g} and {standard.high:g}"
        call.scope.demand(within, message, "narrow the priors, or add a require", call.place)
    for name in waveforms.ALIGNED if not model.spins and "chi_1" in names else ():
        hint = f"choose an approximant with spins, or add {name} = 0"
        message = f"for {model.name}, {name} must be zero"
        call.scope.demand(equal(nodes[name], 0), message, hint, call.place)
    if not model.precesses and model.spins and known & {"chi_1_in_plane", "chi_2_in_plane"}:
        _warn_of_tilts(call, model.name, known, stated)
    reference, minimum = (_frequency(given) for given in (reference_frequency, minimum_frequency))
    arguments = {name: nodes[name] for name in names}
    distance = nodes["luminosity_distance"]
    binary = Binary(model, arguments, distance, reference or _REFERENCE_FREQUENCY, minimum)
    return _placed(binary, nodes)


def _warn_of_tilts(call: CallSite, name: str, known: set[str], stated: Mapping[str, Expr]) -> None:
    scope = call.scope
    for in_plane in sorted(known & {"chi_1_in_plane", "chi_2_in_plane"}):
        steps = plan([*declared_standard(scope), *stated], stated)
        own = {key: stated[key] for key in stated.keys() & roots(in_plane, steps)}
        node = _standard_nodes(call, [in_plane], own)[in_plane]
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


def polarizations(call: CallSite, plus: Expr, cross: Expr, /, **stated: Expr) -> Signal:
    why = ", since strain in the frequency domain is in s, or 1/Hz"
    both = unify([plus.scalar(), cross.scalar()], units.TIME, NUMERIC, why)
    source = Polarizations(both[0].node, both[1].node)
    return _placed(source, _standard_nodes(call, _PLACEMENT, stated))


def _placed(source: Binary | Polarizations, nodes: Mapping[str, Node]) -> Signal:
    ra, dec, psi, time = (nodes[name] for name in _PLACEMENT)
    return Signal((Component(source, constant(1.0), ra, dec, psi, time),))


def _standard_nodes(
    call: CallSite, wanted: Sequence[str], stated: Mapping[str, Expr]
) -> dict[str, Node]:
    """Each wanted name: from the call's own arguments if possible, and otherwise from the model."""
    scope, places = call.scope, {word.text: word.place for word, _ in call.keywords}
    if "frequency" in scope.declarations:
        hint = "rename it: in a model with a signal, frequency is the signal's own variable"
        raise error("frequency is declared", hint, scope.declarations["frequency"].place)
    options = ("reference_frequency", "minimum_frequency") if call.name == "cbc" else ()
    for name in stated.keys() - STANDARD.keys():
        hint = nearest(name, [*STANDARD, *options], f"it takes standard names, such as {wanted[0]}")
        raise error(f"{call.name} has no argument named {name}", hint, places[name])

    inherited = [name for name in declared_standard(scope) if name not in stated]
    steps = plan([*inherited, *stated], stated) if stated else scope.derivations
    known, missing = [*inherited, *stated], []
    for name in wanted:
        if name not in known and name not in plan(known):
            missing += (needed := missing_names(name, known))
            known += needed
    if missing:
        if not scope.complete:
            raise Reported
        typo = closest(missing[0], scope.declarations.keys() - STANDARD.keys())
        hint = declare_hint(missing) + f"; is {typo} meant to be {missing[0]}?" * bool(typo)
        raise error(f"{call.name} needs {listing(missing)}", hint)

    origins = {name: roots(name, steps) for name in wanted}
    for name in stated:
        mixed = [each for each in origins.values() if name in each and each - stated.keys()]
        if not any(name in each for each in origins.values()):
            raise error(f"{call.name} has no use for {name} here", "remove it", places[name])
        if mixed and name in plan(inherited):
            message = (
                f"{name} also follows from the model's parameters, so it is unclear which to keep"
            )
            raise error(message, "give the call a complete set, such as both masses", places[name])

    @cache
    def node_of(name: str) -> Node:
        if name in stated:
            return stated[name].without_frequency().scalar().real(STANDARD[name].dimension)
        if roots(name, steps) & stated.keys():
            return apply_rule(steps[name], node_of, scope, call.place)
        scope.imply(name)
        return standard_node(name, scope, call.place)

    return dict(zip(wanted, scope.each(node_of, wanted, call.place), strict=True))


def inject(call: CallSite, signal: Expr, /, **values: Expr) -> Injection:
    """The signal, at the given values of the parameters that it depends on.

    Pinning a parameter changes the model and not the data, so its injected value still counts.
    """
    scope, nodes = call.scope, set(ordered(signal.of(Signal).nodes))
    free = {node.detail for node in nodes if node.op == "input"} - {FREQUENCY.detail}
    numbers: dict[str, float] = {}
    replacements = {}
    for word, given in call.keywords:
        name, declared = word.text, isinstance(scope.declarations.get(word.text), tree.Prior)
        parameter = Expr(scope.look_up(name, word.place), word).of(Quantity) if declared else None
        if parameter is None or parameter.node not in nodes:
            hint = nearest(name, free) if free else "remove it"
            raise error(f"the signal has no parameter {name}", hint, word.place)
        dimension = parameter.dimension or given.quantity().dimension or units.NUMBER
        if name not in {*free, *scope.extras.constants}:
            hint = "inject those that it follows from"
            raise error(f"{name} is not a free parameter", hint, word.place)
        scale, axes = unit_of(name, dimension)[1], parameter.node.axes
        elements = [each.number(dimension) for each in (given.elements() if axes else [given])]
        if len(elements) != parameter.node.size:
            message = f"expected {parameter.node.size} values, found {len(elements)}"
            raise given.error(message, f"give one for each element of {name}")
        columns = [f"{name}[{i}]" for i in range(len(elements))] if axes else [name]
        numbers |= {column: x / scale for column, x in zip(columns, elements, strict=True)}
        replacements[parameter.node] = constant(elements if axes else elements[0], *axes)
    if missing := sorted(free - values.keys()):
        hint = f"add {missing[0]} = ..."
        raise error(f"the injection needs a value for {listing(missing)}", hint)
    return Injection(signal.of(Signal).mapped(lambda node: substitute(node, replacements)), numbers)


FUNCTIONS = [
    Function("cbc", cbc, "A compact binary. It takes the standard names that the model declares."),
    Function(
        "polarizations",
        polarizations,
        "A signal from expressions in frequency, in s, for an arrival at time zero.",
    ),
    Function("inject", inject, "The signal at these values of its parameters, for simulate."),
]
