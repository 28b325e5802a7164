"""The graph of a marginalized likelihood and of its reconstruction, from any overlaps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import pi

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import cis, conjugate, exp, floor, real, stack
from gwdsl.graph.nodes import Axis, Node, call, constant, ordered, spread, take, total, variable
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.strain.marginalization.extrinsic import integral as monte_carlo
from gwdsl.likelihoods.strain.marginalization.extrinsic.integral import Extrinsic
from gwdsl.likelihoods.strain.marginalization.extrinsic.samples import Geometry
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.marginalization.phase import PhaseIntegral
from gwdsl.likelihoods.strain.marginalization.quadrature import Quadrature
from gwdsl.likelihoods.strain.marginalization.time_phase_distance import Integrator
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.inner_products import Overlaps, WholeGrid, lag_axis, twin
from gwdsl.likelihoods.strain.model.signal import Signal, delayed
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.reparameterization import sky_maps

_THREE = Axis("#extrinsic", 3)
_HALF = constant(0.5)


def exact_integral(
    expansion: Expansion, timeless: Expansion, whittle: Whittle, marginals: Marginals, seed: int
) -> Evaluation:
    """`timeless` is `expansion`, but with a marginalized time still free."""
    network, harmonics = expansion.network, expansion.harmonics
    whole = WholeGrid(expansion, 16 * network.grid.band[1])
    integral = integrated(expansion, whole, whittle, marginals, seed, None)
    if marginals.drawn.parameters:
        return integral
    quadrature, detectors = Quadrature(marginals, network.grid), network.array.axis
    strain = take(timeless.basis(network.grid), timeless.parts, 0)
    filtered = whittle.products(delayed(strain, timeless.origin, network.grid))[0]
    gram = _only_part(WholeGrid(timeless, 1).gram(), timeless)
    filtered, norms = (total(each / whittle.scale, detectors) for each in (filtered, gram))
    if time := marginals.time:
        # The detectors turn with the Earth: take them as they stood at the peak.
        typical = bind(total(filtered, harmonics), marginals.references)
        moment = {time.name: time.at(call(quadrature.peak, [typical]))}
        filtered = delayed(filtered, -time.coordinate, network.grid)
        filtered, norms = bind(filtered, moment), bind(norms, moment)
    ratio: Callable[..., np.ndarray] = quadrature.log_ratio
    if marginals.harmonics:
        ratio = PhaseIntegral(marginals.harmonics, ratio, 1e-3).log_ratio
    else:
        filtered, norms = total(filtered, harmonics), real(total(norms, harmonics, twin(harmonics)))
    value = _call(ratio, [filtered, norms], marginals)
    return replace(integral, log_likelihood=value + whittle.noise)


def integrated(
    expansion: Expansion,
    overlaps: Overlaps,
    whittle: Whittle,
    marginals: Marginals,
    seed: int,
    probes: Values | None,
) -> Evaluation:
    """A Monte Carlo integral learns from `probes`; without them, it learns each point afresh."""
    if marginals.drawn.parameters:
        ratio, values, errors = _by_drawing(expansion, overlaps, whittle, marginals, seed, probes)
    else:
        (ratio, values), errors = _by_rules(expansion, overlaps, whittle, marginals), None
    if frame := marginals.source_frame:
        values |= {name: bind(mass, values) for name, mass in frame.masses.items()}
    return Evaluation(ratio + whittle.noise, values, errors=errors)


def unmarginalized(
    signal: Signal, expansion: Expansion, overlaps: Overlaps, whittle: Whittle, marginals: Marginals
) -> Evaluation:
    """The plain likelihood at any values of what is marginalized, from the same waveforms."""
    harmonics, parts, factors = expansion.harmonics, expansion.parts, expansion.coefficients
    if line := marginals.distance:
        factors *= exp(-line.coordinate)
    if phase := marginals.phase:
        factors *= cis(phase.harmonic * (variable(phase.name) - phase.low))
    if several := marginals.harmonics:
        orders = constant(several.lowest + np.arange(harmonics.size), harmonics)
        factors *= cis(orders * several.line.coordinate)
    others = factors
    for axis in (harmonics, parts):
        others = take(others, axis, constant(np.arange(axis.size), twin(axis), kind="int"))
    z = take(overlaps.series(signal.arrival(expansion.network), 1), lag_axis(1), 0)
    image = total(overlaps.gram() * others, twin(harmonics), twin(parts))
    norms = real(total(conjugate(factors) * image, harmonics, parts))
    return whittle.given(total(factors * z, harmonics, parts), norms)


def _by_rules(
    expansion: Expansion, overlaps: Overlaps, whittle: Whittle, marginals: Marginals
) -> tuple[Node, dict[str, Node]]:
    integrator, harmonics = Integrator(marginals, overlaps.step), expansion.harmonics
    series = overlaps.series(expansion.origin + integrator.first, integrator.count)
    z, gram = (
        total(_only_part(each, expansion) / whittle.scale, expansion.network.array.axis)
        for each in (series, overlaps.gram())
    )
    values = {}
    if several := marginals.harmonics:
        turning = PhaseIntegral(several, integrator.log_ratio, 0.01)
        ratio = _call(turning.log_ratio, [z, gram], marginals)
        angle = _call(turning.quantile, [z, gram, variable(f"#{several.line.name}")], marginals)
        values[several.line.name], orders = several.line.at(angle), np.arange(harmonics.size)
        turns = [
            cis(angle * constant(several.lowest + orders, a)) for a in (harmonics, twin(harmonics))
        ]
        z, gram = z * turns[0], gram * conjugate(turns[0]) * turns[1]
    both = [total(z, harmonics), real(total(gram, harmonics, twin(harmonics)))]
    if not several:
        ratio = _call(integrator.log_ratio, both, marginals)
    first = variable(f"#{marginals.time.name}") if marginals.time else _HALF
    found = _call(integrator.quantiles, [*both, _shares(first, marginals)], marginals, _THREE)
    return ratio, values | _values(marginals, *(take(found, _THREE, i) for i in range(3)))


def _by_drawing(
    expansion: Expansion,
    overlaps: Overlaps,
    whittle: Whittle,
    marginals: Marginals,
    seed: int,
    probes: Values | None,
) -> tuple[Node, dict[str, Node], tuple[Node, Node]]:
    signal, network, drawn = expansion.signal, expansion.network, marginals.drawn
    delays = signal.arrival(network) - expansion.origin if marginals.sky else constant(0.0)
    delays += constant(np.zeros(len(network.array.names)), network.array.axis)
    geometry = Geometry(drawn, expansion.coefficients, delays, sky_maps(signal, network, drawn, {}))
    rest = Integrator(replace(marginals, time=None), overlaps.step)
    integral = Extrinsic(marginals, geometry, expansion.knots, overlaps.step, seed, rest)
    series = overlaps.series(expansion.origin + integral.first, integral.count)
    both = [series / whittle.scale, overlaps.gram() / whittle.scale]
    if expansion.harmonics.size > 1 and not marginals.harmonics:
        both = [_as_one_harmonic(each, expansion.harmonics) for each in both]
    inputs = _inputs(*both, marginals=marginals)
    names = [node.detail for node in inputs]
    if probes is not None:
        count = len(next(iter(probes.values()))) if names else 1
        z, gram = Interpreter(optimize(both))(probes, count)
        integral = integral.trained(z, gram, {name: probes[name] for name in names})
        if whittle.scale.inputs:
            # The ratio then no longer tells how near the peak a point is.
            effort = integral.effort._replace(best_ratio=-np.inf)
            integral = replace(integral, effort=effort)

    ratio = call(_Given(integral.log_ratio, names, None), [*both, *inputs], core=(_THREE,))
    columns = Axis("#extrinsic", monte_carlo.FIRST_DRAWN + len(drawn.columns))
    shares = _shares(variable(f"#{drawn.parameters[0].name}"), marginals)
    found = call(_Given(integral.draw, names, None), [*both, shares, *inputs], core=(columns,))
    lines = (
        take(found, columns, i) for i in (monte_carlo.TIME, monte_carlo.DISTANCE, monte_carlo.PHASE)
    )
    values = _values(marginals, *lines)
    if several := marginals.harmonics:
        values[several.line.name] = several.line.at(take(found, columns, monte_carlo.PHASE))
    for each in drawn.parameters:
        start = monte_carlo.FIRST_DRAWN + drawn.columns.index(each.columns[0])
        places = np.arange(start, start + each.node.size).reshape(each.node.shape)
        values[each.name] = take(found, columns, constant(places, *each.node.axes, kind="int"))
    errors = (
        take(found, columns, monte_carlo.OWN_ERROR),
        take(found, columns, monte_carlo.SHARED_ERROR),
    )
    return take(ratio, _THREE, monte_carlo.RATIO), values, errors


def _only_part(node: Node, expansion: Expansion) -> Node:
    return take(take(node, expansion.parts, 0), twin(expansion.parts), 0)


def _as_one_harmonic(node: Node, harmonics: Axis) -> Node:
    for axis in {harmonics, twin(harmonics)}.intersection(node.axes):
        node = spread(total(node, axis), (Axis(axis.name, 1),))
    return node


def _shares(first: Node, marginals: Marginals) -> Node:
    distance = variable(f"#{marginals.distance.name}") if marginals.distance else _HALF
    return stack([first, distance, _spun(marginals) % 1], _THREE)


def _spun(marginals: Marginals) -> Node:
    """One share picks both the turn and the place within it; a half is a turn's middle."""
    phase = marginals.phase
    return variable(f"#{phase.name}") * phase.turns + (1 - phase.turns % 2) / 2 if phase else _HALF


def _values(marginals: Marginals, time: Node, distance: Node, turn: Node) -> dict[str, Node]:
    lines = (marginals.time, time), (marginals.distance, distance)
    values = {line.name: line.at(coordinate) for line, coordinate in lines if line}
    if phase := marginals.phase:
        angle = (turn + 2 * pi * floor(_spun(marginals))) / phase.harmonic
        values[phase.name] = phase.low + angle % (2 * pi * phase.turns / abs(phase.harmonic))
    return values


def _inputs(*nodes: Node, marginals: Marginals) -> list[Node]:
    """Those of `nodes`, and those on which the distance's prior depends."""
    found = {node.detail: node for node in ordered(nodes) if node.op == "input"}
    frame = marginals.source_frame
    found |= {name: variable(name) for name in frame.inputs} if frame else {}
    return [found[name] for name in sorted(found)]


def _call(
    function: Callable[..., np.ndarray], arguments: list[Node], marginals: Marginals, *core: Axis
) -> Node:
    """A call whose function takes the distance's prior last."""
    inputs = _inputs(marginals=marginals)
    given = _Given(function, [node.detail for node in inputs], marginals.distance_panels)
    return call(given, [*arguments, *inputs], core=core)


@dataclass(frozen=True, eq=False)
class _Given:
    """A function whose last argument is the parameters `names`, or what `convert` makes of them."""

    function: Callable[..., np.ndarray]
    names: Sequence[str]
    convert: Callable[[Values], np.ndarray] | None

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        own = len(arrays) - len(self.names)
        given = dict(zip(self.names, arrays[own:], strict=True))
        return self.function(*arrays[:own], self.convert(given) if self.convert else given)
