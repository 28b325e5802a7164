"""Restate source-frame masses in the detector frame, so that the redshift only dims the signal."""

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
from gwdsl.likelihoods.strain.marginalization.marginals import distance_line
from gwdsl.likelihoods.strain.marginalization.redshift import STRETCH, SourceFrame
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import Pieces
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
    cover: Prior  # in which each parameter that the redshift touches has a simple, wider prior
    covered: tuple[Parameter, ...]  # those
    conditional: SourceFrame
    seen: Mapping[str, Node]  # the detector-frame masses, of the declared parameters
    reference: float  # of the redshift or the distance

    @property
    def masses(self) -> Mapping[str, Node]:
        return self.conditional.masses

    def restated(self, values: Values) -> Values:
        return _restated(self.seen, values)

    def signal(self, signal: Signal, draws: Values) -> Signal:
        """The redshift must cancel from the waveform's arguments, which is tried on the draws."""
        name, components = self.conditional.name, []
        for each in signal.components:
            if isinstance(source := each.source, Binary):
                arguments = {key: bind(x, self.masses) for key, x in source.arguments.items()}
                held = {
                    key: bind(x, {name: constant(self.reference)}) for key, x in arguments.items()
                }
                for key in arguments:
                    both = Interpreter([arguments[key], held[key]])(draws, len(draws[name]))
                    if not np.allclose(both[0], both[1], 1e-6, 1e-9):
                        raise refusal(name, f"at given detector-frame masses, it changes {key}")
                each = replace(each, source=replace(source, arguments=held))
            components.append(each)
        return Signal(tuple(components)).bound(self.masses)

    def marginal(self, rest: Prior, names: Collection[str]) -> Prior:
        """The prior of the sampled parameters; `rest` is the cover without those `names`."""
        whole = self.declared.without({*names} - {self.conditional.name})
        return _Marginal(rest.parameters, rest.requirements, self, whole.fraction[0])


@dataclass(frozen=True, eq=False)
class _Marginal(Prior):
    """The cube maps to the cover, and `log_excess` makes up the difference."""

    frame: DetectorFrame
    declared_fraction: float

    def log_excess(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        covered = add_all(p.distribution.log_density(p.node) for p in self.frame.covered)
        (cover,) = Interpreter([covered])(values, points)
        cover = np.where(cover > -inf, cover, inf) + np.log(
            self.declared_fraction / self.fraction[0]
        )
        return self.frame.conditional.log_marginal(dict(values)) - cover

    def log_density(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        return super().log_density(values, points) + self.log_excess(values, points)

    def at(self, cube: np.ndarray) -> Values:
        """A maximal coupling: as few points as can be move to where the cover falls short."""
        values = {name: np.array(x) for name, x in super().at(cube).items()}
        excess = np.exp(self.log_excess(values, len(cube)))
        for row in range(len(cube)):
            rng = seeded_by(1 - cube[row])
            settled = rng.random() < excess[row]
            while not settled:
                others = self.frame.restated(self.frame.declared.draw(32, rng))
                short = np.flatnonzero(self.log_excess(others, 32) > rng.exponential(size=32))
                if settled := bool(short.size):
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
    touched = {name, *renamed}
    block = [p for p in prior.parameters if p.name in renamed or p.parents & touched]
    if odd := [p.name for p in block if p.node.axes or p.distribution.discrete]:
        raise refusal(name, f"the prior of {odd[0]}, which is not one real number, depends on it")
    tied = [each for each in prior.requirements if each.inputs & touched]
    terms = [each.distribution.log_density(each.node) for each in block]
    possible = all_of([*tied, *(~equal(term, -inf) for term in terms)])
    weight = where(possible, add_all(terms) - len(renamed) * log(STRETCH), -inf)
    weight = bind(weight, {source: variable(mass) / STRETCH for source, mass in renamed.items()})

    require_positive(parameter)
    line, stretch = (
        distance_line(parameter, cosmology),
        1 + derive("redshift", {name: parameter.node}, cosmology),
    )
    v, value = np.linspace(line.edges[0], line.edges[-1], 600), line.at(variable("v"))
    logs = Interpreter(optimize([log(value), log(bind(stretch, {name: value}))]))({"v": v}, len(v))
    masses = {source: variable(mass) / stretch for source, mass in renamed.items()}
    conditional = SourceFrame(name, Pieces(line.panels), np.array([v, *logs]), weight, masses)

    seen = {mass: variable(source) * stretch for source, mass in renamed.items()}
    typical, extreme = (_restated(seen, values) for values in _draws(prior))
    covers = {}
    for each in block:
        new = renamed.get(each.name, each.name)
        covers[each.name] = Parameter(
            variable(new), _cover(new, typical[new], extreme[new]), each.place
        )
    cover = Prior(
        tuple(covers.get(each.name, each) for each in prior.parameters),
        tuple(each for each in prior.requirements if not each.inputs & touched),
    )
    return DetectorFrame(prior, cover, tuple(covers.values()), conditional, seen, line.reference)


def _restated(seen: Mapping[str, Node], values: Values) -> Values:
    arrays = Interpreter(optimize(list(seen.values())))(values, len(next(iter(values.values()))))
    return values | dict(zip(seen, arrays, strict=True))


def _draws(prior: Prior) -> tuple[Values, Values]:
    """Ordinary points; and points at the edges and corners, whatever the requirements say."""
    rng = np.random.default_rng(0)
    cube = rng.random((_DRAWS, len(prior.columns)))
    moved = rng.random(cube.shape) < rng.random((_DRAWS, 1))
    cube[moved] = rng.choice([_EDGE, 1 - _EDGE], moved.sum())
    values, exists = Prior(prior.parameters, ()).transform(cube)
    return prior.draw(_DRAWS, rng), rows_of(values, exists)


def _cover(name: str, typical: np.ndarray, extreme: np.ndarray) -> Tabulated:
    """Roughly the histogram of `typical`, reaching a little past `extreme`."""
    low, high = min(np.nanmin(extreme), typical.min()), max(np.nanmax(extreme), typical.max())
    slack = 0.002 * np.ptp(typical)
    low, high = low - min(slack, abs(low) / 2), high + slack
    if name in STANDARD:
        low, high = max(low, STANDARD[name].low), min(high, STANDARD[name].high)
    levels = np.r_[0, 0.001, np.linspace(0, 1, _KNOTS)[1:-1], 0.999, 1]
    knots = np.r_[low, np.quantile(typical, levels[1:-1]), high]
    inverse = np.diff(knots) / np.diff(levels)
    return Tabulated(knots, 2 / (np.r_[inverse[0], inverse] + np.r_[inverse, inverse[-1]]))
