"""The graph of a marginalized likelihood, and of the draws that reconstruct its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import pi

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import cis, conjugate, exp, floor, real, stack
from gwdsl.graph.nodes import Axis, Node, call, constant, ordered, spread, take, total, variable
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.evaluation import Evaluation
from gwdsl.likelihoods.strain.marginalization.extrinsic import integral as extrinsic
from gwdsl.likelihoods.strain.marginalization.extrinsic.samples import ExtrinsicSampler
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.marginalization.phase import PhaseIntegral
from gwdsl.likelihoods.strain.marginalization.quadrature import Quadrature
from gwdsl.likelihoods.strain.marginalization.time_phase_distance import Integrator
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.inner_products import (
    FullGrid,
    InnerProducts,
    Window,
    lag_axis,
    primed,
)
from gwdsl.likelihoods.strain.model.signal import Signal, delayed
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.reparameterization import sky_maps

_THREE = Axis("#extrinsic", 3)
_HALF = constant(0.5)


def exact_integral(
    signal: Signal, whittle: Whittle, marginals: Marginals, window: Window, seed: int
) -> Evaluation:
    """On the full frequency grid, and by the reference quadrature unless it is by Monte Carlo."""
    network, expansion = whittle.network, marginals.expand(signal, whittle.network)
    whole = FullGrid(expansion, whittle, window, 16 * network.grid.band[1])
    harmonics = expansion.harmonics
    integral = marginalized(whole, whittle, marginals, seed, None)
    if marginals.drawn.parameters:
        return integral
    timeless = replace(marginals, time=None).expand(signal, network)  # the time is still free
    quadrature, detectors = Quadrature(marginals, network.grid), network.array.axis
    strain = take(timeless.basis(network.grid), timeless.parts, 0)
    filtered = whittle.filter * delayed(strain, timeless.origin, network.grid)
    gram = _only_part(FullGrid(timeless, whittle, window, 1).gram(), timeless)
    filtered, norms = (total(each / whittle.scale, detectors) for each in (filtered, gram))
    if time := marginals.time:
        # The detectors rotate with the Earth: evaluate their response at the time of the peak.
        typical = bind(total(filtered, harmonics), marginals.references)
        moment = {time.name: time.at(call(quadrature.peak, [typical]))}
        filtered = delayed(filtered, -time.coordinate, network.grid)
        filtered, norms = bind(filtered, moment), bind(norms, moment)
    ratio: Callable[..., np.ndarray] = quadrature.log_ratio
    if marginals.harmonics:
        ratio = PhaseIntegral(marginals.harmonics, ratio, 1e-3).log_ratio
    else:
        filtered = total(filtered, harmonics)
        norms = real(total(norms, harmonics, primed(harmonics)))
    value = _call(ratio, [filtered, norms], marginals)
    return replace(integral, log_likelihood=value + whittle.noise)


def marginalized(
    inner: InnerProducts, whittle: Whittle, marginals: Marginals, seed: int, points: Values | None
) -> Evaluation:
    """A Monte Carlo integral is trained on `points`; without them, on each point anew."""
    if marginals.drawn.parameters:
        found = _by_monte_carlo(inner, whittle, marginals, seed, points)
    else:
        ratio, values = _by_quadrature(inner, whittle, marginals)
        found = Evaluation(ratio + whittle.noise, values)
    declared = marginals.source_frame.declared if marginals.source_frame else {}
    masses = {name: bind(mass, found.reconstructed) for name, mass in declared.items()}
    return replace(found, reconstructed=found.reconstructed | masses)


def unmarginalized(
    signal: Signal, inner: InnerProducts, whittle: Whittle, marginals: Marginals
) -> Evaluation:
    """The likelihood at any values of the marginalized parameters, from the same waveforms."""
    expansion = inner.expansion
    harmonics, parts, factors = expansion.harmonics, expansion.parts, expansion.coefficients
    if distance := marginals.distance:
        factors *= exp(-distance.coordinate)
    if phase := marginals.phase:
        factors *= cis(phase.harmonic * (variable(phase.name) - phase.low))
    if multiple := marginals.harmonics:
        orders = constant(multiple.lowest + np.arange(harmonics.size), harmonics)
        factors *= cis(orders * multiple.prior.coordinate)
    others = factors
    for axis in (harmonics, parts):
        others = take(others, axis, constant(np.arange(axis.size), primed(axis), kind="int"))
    z = take(inner.series(signal.arrival(expansion.network), 1), lag_axis(1), 0)
    image = total(inner.gram() * others, primed(harmonics), primed(parts))
    norms = real(total(conjugate(factors) * image, harmonics, parts))
    return whittle.given(total(factors * z, harmonics, parts), norms)


def _by_quadrature(
    inner: InnerProducts, whittle: Whittle, marginals: Marginals
) -> tuple[Node, dict[str, Node]]:
    integrator, expansion = Integrator(marginals, inner.step), inner.expansion
    harmonics = expansion.harmonics
    series = inner.series(expansion.origin + integrator.first, integrator.count)
    z, gram = (
        total(_only_part(each, expansion) / whittle.scale, expansion.network.array.axis)
        for each in (series, inner.gram())
    )
    values = {}
    if multiple := marginals.harmonics:
        over_phase, phase = PhaseIntegral(multiple, integrator.log_ratio, 0.01), multiple.prior
        ratio = _call(over_phase.log_ratio, [z, gram], marginals)
        angle = _call(over_phase.quantile, [z, gram, variable(f"#{phase.name}")], marginals)
        values[phase.name], orders = phase.at(angle), multiple.lowest + np.arange(harmonics.size)
        phasors = [cis(angle * constant(orders, axis)) for axis in (harmonics, primed(harmonics))]
        z, gram = z * phasors[0], gram * conjugate(phasors[0]) * phasors[1]
    both = [total(z, harmonics), real(total(gram, harmonics, primed(harmonics)))]
    if not multiple:
        ratio = _call(integrator.log_ratio, both, marginals)
    first = variable(f"#{marginals.time.name}") if marginals.time else _HALF
    found = _call(integrator.quantiles, [*both, _uniforms(first, marginals)], marginals, _THREE)
    return ratio, values | _values(marginals, *(take(found, _THREE, i) for i in range(3)))


def _by_monte_carlo(
    inner: InnerProducts, whittle: Whittle, marginals: Marginals, seed: int, points: Values | None
) -> Evaluation:
    expansion, step = inner.expansion, inner.step
    signal, network, drawn = expansion.signal, expansion.network, marginals.drawn
    delays = signal.arrival(network) - expansion.origin if marginals.sky else constant(0.0)
    delays += constant(np.zeros(len(network.array.names)), network.array.axis)
    maps = sky_maps(signal, network, drawn, {})
    sampler = ExtrinsicSampler(drawn, expansion.coefficients, delays, maps)
    rest = Integrator(replace(marginals, time=None), step)
    integral = extrinsic.ExtrinsicIntegral(
        marginals, sampler, expansion.covariance, step, seed, rest
    )
    series = inner.series(expansion.origin + integral.first, integral.count)
    both = [series / whittle.scale, inner.gram() / whittle.scale]
    if expansion.harmonics.size > 1 and not marginals.harmonics:
        both = [_as_one_harmonic(each, expansion.harmonics) for each in both]
    inputs = _inputs(*both, marginals=marginals)
    names = [node.detail for node in inputs]
    if whittle.inputs:
        inputs, names = [*inputs, whittle.noise], [*names, extrinsic.NOISE]
    if points is not None:
        count = len(next(iter(points.values()))) if names else 1
        z, gram, *given = Interpreter(optimize([*both, *inputs]))(points, count)
        integral = integral.trained(z, gram, dict(zip(names, given, strict=True)))

    ratio = call(_Given(integral.log_ratio, names, None), [*both, *inputs], core=(_THREE,))
    columns = Axis("#extrinsic", extrinsic.FIRST_DRAWN + len(drawn.columns))
    uniforms = _uniforms(variable(f"#{drawn.parameters[0].name}"), marginals)
    found = call(_Given(integral.draw, names, None), [*both, uniforms, *inputs], core=(columns,))
    column = partial(take, found, columns)
    values = _values(marginals, *map(column, (extrinsic.TIME, extrinsic.DISTANCE, extrinsic.PHASE)))
    if multiple := marginals.harmonics:
        values[multiple.prior.name] = multiple.prior.at(column(extrinsic.PHASE))
    for each in drawn.parameters:
        start = extrinsic.FIRST_DRAWN + drawn.columns.index(each.columns[0])
        places = np.arange(start, start + each.node.size).reshape(each.node.shape)
        values[each.name] = column(constant(places, *each.node.axes, kind="int"))
    errors = column(extrinsic.OWN_ERROR), column(extrinsic.SHARED_ERROR)
    alone, again = take(ratio, _THREE, extrinsic.RATIO), column(extrinsic.RATIO)
    return Evaluation(alone + whittle.noise, values, errors=errors, described=again + whittle.noise)


def _only_part(node: Node, expansion: Expansion) -> Node:
    return take(take(node, expansion.parts, 0), primed(expansion.parts), 0)


def _as_one_harmonic(node: Node, harmonics: Axis) -> Node:
    for axis in {harmonics, primed(harmonics)}.intersection(node.axes):
        node = spread(total(node, axis), (Axis(axis.name, 1),))
    return node


def _uniforms(first: Node, marginals: Marginals) -> Node:
    distance = variable(f"#{marginals.distance.name}") if marginals.distance else _HALF
    return stack([first, distance, _phase_uniform(marginals) % 1], _THREE)


def _phase_uniform(marginals: Marginals) -> Node:
    """One uniform number picks both the cycle and the place in it; a half is a cycle's middle."""
    phase = marginals.phase
    return variable(f"#{phase.name}") * phase.turns + (1 - phase.turns % 2) / 2 if phase else _HALF


def _values(marginals: Marginals, time: Node, distance: Node, offset: Node) -> dict[str, Node]:
    pairs = (marginals.time, time), (marginals.distance, distance)
    values = {prior.name: prior.at(coordinate) for prior, coordinate in pairs if prior}
    if phase := marginals.phase:
        angle = (offset + 2 * pi * floor(_phase_uniform(marginals))) / phase.harmonic
        values[phase.name] = phase.low + angle % (2 * pi * phase.turns / abs(phase.harmonic))
    return values


def _inputs(*nodes: Node, marginals: Marginals) -> list[Node]:
    """The inputs of `nodes`, and those on which the distance's prior depends."""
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
