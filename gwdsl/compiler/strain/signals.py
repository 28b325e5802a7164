"""The functions `polarizations`, `glitch` and `inject`."""

from gwdsl.compiler.core.builtins import Function
from gwdsl.compiler.core.calls import CallSite
from gwdsl.compiler.core.values import NUMERIC, Expr, Injection, Quantity, unify
from gwdsl.compiler.strain.detectors import one_site
from gwdsl.compiler.strain.standard_arguments import PLACEMENT, placed, standard_nodes
from gwdsl.errors import error, listing, nearest
from gwdsl.graph.nodes import Node, constant, ordered
from gwdsl.graph.passes.rewriting import substitute
from gwdsl.likelihoods.strain.model.signal import Glitch, Signal
from gwdsl.likelihoods.strain.model.sources import Polarizations
from gwdsl.physics.detectors import POLARIZATIONS
from gwdsl.physics.names import unit_of
from gwdsl.syntax import tree, units


def _spectra(*givens: Expr) -> list[Node]:
    why = ", since strain in the frequency domain is in s, or 1/Hz"
    return [q.node for q in unify([each.scalar() for each in givens], units.TIME, NUMERIC, why)]


def polarizations(
    call: CallSite,
    plus: Expr | None = None,
    cross: Expr | None = None,
    /,
    *,
    vector_x: Expr | None = None,
    vector_y: Expr | None = None,
    breathing: Expr | None = None,
    longitudinal: Expr | None = None,
    **stated: Expr,
) -> Signal:
    givens = plus, cross, vector_x, vector_y, breathing, longitudinal
    present = {kind: given for kind, given in zip(POLARIZATIONS, givens, strict=True) if given}
    for first, second in POLARIZATIONS[:2], POLARIZATIONS[2:4]:
        # The polarization angle mixes the two, so a missing one is not taken to be zero.
        if len(missing := [kind for kind in (first, second) if kind not in present]) == 1:
            raise error(
                f"polarizations needs {missing[0]}", f"add {missing[0]} = 0, if that is meant"
            )
    nodes = standard_nodes(call, PLACEMENT, stated, POLARIZATIONS)
    if not present:
        raise error("polarizations needs plus and cross", "give those, or another polarization")
    written = dict(zip(present, _spectra(*present.values()), strict=True))
    return placed(Polarizations.of(written), nodes)


def glitch(call: CallSite, detector: Expr, strain: Expr, *, time: Expr) -> Signal:
    name = detector.value if isinstance(detector.value, str) else one_site(detector).name
    when = time.without_frequency().scalar().real(units.TIME)
    return Signal((), (Glitch(name, _spectra(strain)[0], when),))


def inject(call: CallSite, signal: Expr, /, **values: Expr) -> Injection:
    """The signal, at the given values of the parameters that it depends on.

    Pinning a parameter changes the model and not the data, so its injected value still counts.
    """
    scope, nodes = call.scope, set(ordered(signal.of(Signal).nodes))
    free = signal.of(Signal).inputs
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
    fixed = signal.of(Signal).mapped(lambda node: substitute(node, replacements))
    if missing := sorted(fixed.inputs):
        hint = f"add {missing[0]} = ..."
        if missing[0] not in scope.declarations or missing[0] in scope.extras.constants:
            hint = "declare what the event is given with param, and give its true value here"
        names = listing(name.lstrip("^") for name in missing)
        raise error(f"the injection needs a value for {names}", hint)
    return Injection(fixed, numbers)


FUNCTIONS = [
    Function(
        "polarizations",
        polarizations,
        "A signal from expressions in frequency, in s, for an arrival at time zero.",
    ),
    Function(
        "glitch", glitch, "A transient in one detector: an expression in frequency, at a GPS time."
    ),
    Function("inject", inject, "The signal at these values of its parameters, to add to data."),
]
