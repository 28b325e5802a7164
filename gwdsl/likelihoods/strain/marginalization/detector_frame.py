"""The distance's conditional prior, in coordinates where it only scales the signal.

Source-frame masses are converted to the detector frame. So is any other parameter that can absorb
the distance, such as the strength of a dispersion.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gwdsl.distributions.families.bounded import PowerLaw, Tabulated
from gwdsl.distributions.prior import Parameter, Prior, Values
from gwdsl.distributions.restated import Restated, converted
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.functions import add_all, all_of, equal, log, where
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.graph.passes.rewriting import bind, optimize
from gwdsl.likelihoods.prior_context import refusal
from gwdsl.likelihoods.strain.marginalization.marginals import log_distance_prior
from gwdsl.likelihoods.strain.marginalization.redshift import FACTORS, SourceFrame
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import TabulatedPrior
from gwdsl.physics.cosmology import Cosmology
from gwdsl.physics.names import STANDARD

_DRAWS, _KNOTS = 2**14, 40
_EDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Rescaling:
    """The coordinate `new` is the parameter `old` times a factor; or plus its logarithm."""

    old: str
    new: str
    factor: Node  # positive, and a function of the redshift or the distance
    redshifts: bool = True  # whether the factor is 1 + z
    shifts: bool = False

    @property
    def forward(self) -> Node:
        old = variable(self.old)
        return old + log(self.factor) if self.shifts else old * self.factor

    def backward(self, factor: Node) -> Node:
        return variable(self.new) - log(factor) if self.shifts else variable(self.new) / factor


@dataclass(frozen=True, eq=False)
class DetectorFrame:
    declared: Prior
    proposal: Prior  # in which each parameter coupled to the redshift has a simple, wider prior
    replaced: tuple[Parameter, ...]  # those parameters
    conditional: SourceFrame
    coordinates: Mapping[str, Node]  # the new ones, as functions of the declared parameters

    @property
    def has_parents(self) -> bool:
        """Whether the declared prior of the distance depends on other parameters."""
        return any(p.parents for p in self.declared.parameters if p.name == self.conditional.name)

    def converted(self, values: Values) -> Values:
        return converted(self.coordinates, values)

    def marginal(self, rest: Prior, names: Collection[str]) -> Prior:
        """The prior of the sampled parameters; `rest` is the proposal without `names`."""
        whole = self.declared.without({*names} - {self.conditional.name})
        own = self.declared, self.coordinates, (self._log_ratio,), whole.fraction[0]
        return Restated(rest.parameters, rest.requirements, *own)

    def _log_ratio(self, values: Values, points: int) -> np.ndarray:
        density = add_all(p.distribution.log_density(p.node) for p in self.replaced)
        (log_q,) = Interpreter([density])(values, points)
        return self.conditional.log_marginal(values) - np.where(log_q > -inf, log_q, inf)


def without_parents(parameter: Parameter, prior: Prior) -> Parameter:
    """The parameter, with a fixed prior that covers each of its conditional ones."""
    if not parameter.parents:
        return parameter
    values = np.concatenate([each[parameter.name] for each in _draws(prior)])
    ends = (constant(x) for x in (-1.0, np.nanmin(values) / 1.01, np.nanmax(values) * 1.01))
    return replace(parameter, distribution=PowerLaw(*ends))


def to_detector_frame(
    fixed: Parameter, prior: Prior, cosmology: Cosmology, rescalings: Sequence[Rescaling]
) -> DetectorFrame:
    """`fixed` is the redshift or the distance, `without_parents`."""
    name, renamed = fixed.name, {each.old: each.new for each in rescalings}
    (parameter,) = (each for each in prior.parameters if each.name == name)
    coupled = {name, *renamed}
    block = [p for p in prior.parameters if p.name in renamed or p.parents & coupled]
    block = [each for each in block if each is not parameter]
    if odd := [p.name for p in block if p.node.axes or p.distribution.discrete]:
        raise refusal(name, f"the prior of {odd[0]}, which is not one real number, depends on it")
    tied = [each for each in prior.requirements if each.inputs & coupled]
    terms = [each.distribution.log_density(each.node) for each in block]
    if parameter.parents:
        conditional_density = parameter.distribution.log_density(parameter.node)
        terms.append(conditional_density - fixed.distribution.log_density(fixed.node))
    possible = all_of([*tied, *(~equal(term, -inf) for term in terms)])
    tabulated = {each: FACTORS[not each.redshifts] for each in rescalings}
    jacobian = add_all(log(factor) for each, factor in tabulated.items() if not each.shifts)
    weight = where(possible, add_all(terms) - jacobian, -inf)
    weight = bind(weight, {each.old: each.backward(factor) for each, factor in tabulated.items()})

    own = log_distance_prior(fixed, cosmology)
    v, value = np.linspace(own.edges[0], own.edges[-1], 600), own.at(variable("v"))
    factors = dict.fromkeys(FACTORS, constant(1.0)) | {x: r.factor for r, x in tabulated.items()}
    logs = optimize([log(value), *(log(bind(x, {name: value})) for x in factors.values())])
    if not np.isfinite(table := np.array([v, *Interpreter(logs)({"v": v}, len(v))])).all():
        raise refusal(name, "its effect on the signal's shape changes sign")
    declared = {each.old: each.backward(each.factor) for each in rescalings}
    conditional = SourceFrame(name, TabulatedPrior(own.panels), table, weight, declared)

    coordinates = {each.new: each.forward for each in rescalings}
    typical, extreme = (converted(coordinates, values) for values in _draws(prior))
    wide = {}
    for each in block:
        new = renamed.get(each.name, each.name)
        wider = _widened(new, typical[new], extreme[new])
        wide[each.name] = Parameter(variable(new), wider, each.place)
    proposal = Prior(
        tuple((wide | {name: fixed}).get(each.name, each) for each in prior.parameters),
        tuple(each for each in prior.requirements if not each.inputs & coupled),
    )
    return DetectorFrame(prior, proposal, tuple(wide.values()), conditional, coordinates)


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
