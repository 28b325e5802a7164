"""Convert source-frame masses to the detector frame, where redshift only scales the signal."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gwdsl.distributions.families.bounded import Tabulated
from gwdsl.distributions.prior import Parameter, Prior, Values, seeded_by
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.functions import add_all, all_of, equal, log, where
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.prior_context import refusal
from gwdsl.likelihoods.strain.marginalization.marginals import log_distance_prior
from gwdsl.likelihoods.strain.marginalization.redshift import ONE_PLUS_Z, SourceFrame
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import TabulatedPrior
from gwdsl.likelihoods.strain.marginalization.validity import require_positive
from gwdsl.likelihoods.strain.model.signal import Binary, Signal
from gwdsl.physics.conversions import derive
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import MASSES, STANDARD

_DRAWS, _KNOTS = 2**14, 40
_EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class DetectorFrame:
    declared: Prior
    proposal: Prior  # in which each parameter coupled to the redshift has a simple, wider prior
    replaced: tuple[Parameter, ...]  # those parameters
    conditional: SourceFrame
    detector_masses: Mapping[str, Node]  # as functions of the declared parameters
    reference: float  # of the redshift or the distance

    @property
    def masses(self) -> Mapping[str, Node]:
        return self.conditional.masses

    def converted(self, values: Values) -> Values:
        return _converted(self.detector_masses, values)

    def signal(self, signal: Signal, draws: Values) -> Signal:
        """The redshift must cancel from the waveform's arguments, which is tested on `draws`."""
        name, components = self.conditional.name, []
        reference = {name: constant(self.reference)}
        for each in signal.components:
            if isinstance(source := each.source, Binary):
                arguments = {key: bind(x, self.masses) for key, x in source.arguments.items()}
                held = {key: bind(x, reference) for key, x in arguments.items()}
                for key in arguments:
                    both = Interpreter([arguments[key], held[key]])(draws, len(draws[name]))
                    if not np.allclose(both[0], both[1], 1e-6, 1e-9):
                        raise refusal(name, f"at given detector-frame masses, it changes {key}")
                each = replace(each, source=replace(source, arguments=held))
            components.append(each)
        return Signal(tuple(components)).bound(self.masses)

    def marginal(self, rest: Prior, names: Collection[str]) -> Prior:
        """The prior of the sampled parameters; `rest` is the proposal without `names`."""
        whole = self.declared.without({*names} - {self.conditional.name})
        return _Marginal(rest.parameters, rest.requirements, self, whole.fraction[0])


@dataclass(frozen=True, eq=False)
class _Marginal(Prior):
    """The unit cube maps to the proposal, and `log_excess` is ln(marginal prior / proposal)."""

    frame: DetectorFrame
    declared_fraction: float

    def log_excess(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        density = add_all(p.distribution.log_density(p.node) for p in self.frame.replaced)
        (log_q,) = Interpreter([density])(values, points)
        log_fraction = np.log(self.declared_fraction / self.fraction[0])
        log_q = np.where(log_q > -inf, log_q, inf) + log_fraction
        return self.frame.conditional.log_marginal(dict(values)) - log_q

    def log_density(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        return super().log_density(values, points) + self.log_excess(values, points)

    def at(self, cube: np.ndarray) -> Values:
        """A maximal coupling: the fewest points move to where the proposal is below the prior."""
        values = {name: np.array(x) for name, x in super().at(cube).items()}
        excess = np.exp(self.log_excess(values, len(cube)))
        for row in range(len(cube)):
            rng = seeded_by(1 - cube[row])
            accepted = rng.random() < excess[row]
            while not accepted:
                others = self.frame.converted(self.frame.declared.draw(32, rng))
                short = np.flatnonzero(self.log_excess(others, 32) > rng.exponential(size=32))
                if accepted := bool(short.size):
                    for name in values:
                        values[name][row] = others[name][short[0]]
        return values


def to_detector_frame(
    parameter: Parameter, prior: Prior, cosmology: Cosmology
) -> DetectorFrame | None:
    """None if no mass is declared in the source frame."""
    name, declared = parameter.name, {each.name for each in prior.parameters}
    renamed = {f"{mass}_source": mass for mass in MASSES if f"{mass}_source" in declared}
    if not renamed:
        return None
    if both := sorted(declared.intersection(renamed.values())):
        raise refusal(name, f"{both[0]} is declared in both frames")
    coupled = {name, *renamed}
    block = [p for p in prior.parameters if p.name in renamed or p.parents & coupled]
    if odd := [p.name for p in block if p.node.axes or p.distribution.discrete]:
        raise refusal(name, f"the prior of {odd[0]}, which is not one real number, depends on it")
    tied = [each for each in prior.requirements if each.inputs & coupled]
    terms = [each.distribution.log_density(each.node) for each in block]
    possible = all_of([*tied, *(~equal(term, -inf) for term in terms)])
    weight = where(possible, add_all(terms) - len(renamed) * log(ONE_PLUS_Z), -inf)
    deredshifted = {source: variable(mass) / ONE_PLUS_Z for source, mass in renamed.items()}
    weight = bind(weight, deredshifted)

    require_positive(parameter)
    own = log_distance_prior(parameter, cosmology)
    one_plus_z = 1 + derive("redshift", {name: parameter.node}, cosmology)
    v, value = np.linspace(own.edges[0], own.edges[-1], 600), own.at(variable("v"))
    logs = optimize([log(value), log(bind(one_plus_z, {name: value}))])
    masses = {source: variable(mass) / one_plus_z for source, mass in renamed.items()}
    table = np.array([v, *Interpreter(logs)({"v": v}, len(v))])
    conditional = SourceFrame(name, TabulatedPrior(own.panels), table, weight, masses)

    m_det = {mass: variable(source) * one_plus_z for source, mass in renamed.items()}
    typical, extreme = (_converted(m_det, values) for values in _draws(prior))
    wide = {}
    for each in block:
        new = renamed.get(each.name, each.name)
        wider = _widened(new, typical[new], extreme[new])
        wide[each.name] = Parameter(variable(new), wider, each.place)
    proposal = Prior(
        tuple(wide.get(each.name, each) for each in prior.parameters),
        tuple(each for each in prior.requirements if not each.inputs & coupled),
    )
    return DetectorFrame(prior, proposal, tuple(wide.values()), conditional, m_det, own.reference)


def _converted(nodes: Mapping[str, Node], values: Values) -> Values:
    arrays = Interpreter(optimize(list(nodes.values())))(values, len(next(iter(values.values()))))
    return values | dict(zip(nodes, arrays, strict=True))


def _draws(prior: Prior) -> tuple[Values, Values]:
    """Prior draws; and points at the prior's edges and corners, ignoring its requirements."""
    rng = np.random.default_rng(0)
    cube = rng.random((_DRAWS, len(prior.columns)))
    moved = rng.random(cube.shape) < rng.random((_DRAWS, 1))
    cube[moved] = rng.choice([_EDGE, 1 - _EDGE], moved.sum())
    values, exists = Prior(prior.parameters, ()).transform(cube)
    return prior.draw(_DRAWS, rng), rows_of(values, exists)


def _widened(name: str, typical: np.ndarray, extreme: np.ndarray) -> Tabulated:
    """A smoothed histogram of `typical`, whose support reaches a little past `extreme`."""
    low, high = min(np.nanmin(extreme), typical.min()), max(np.nanmax(extreme), typical.max())
    slack = 0.002 * np.ptp(typical)
    low, high = low - min(slack, abs(low) / 2), high + slack
    if name in STANDARD:
        low, high = max(low, STANDARD[name].low), min(high, STANDARD[name].high)
    levels = np.r_[0, 0.001, np.linspace(0, 1, _KNOTS)[1:-1], 0.999, 1]
    knots = np.r_[low, np.quantile(typical, levels[1:-1]), high]
    inverse = np.diff(knots) / np.diff(levels)
    return Tabulated(knots, 2 / (np.r_[inverse[0], inverse] + np.r_[inverse, inverse[-1]]))
