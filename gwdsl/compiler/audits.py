"""Checks that need the whole model: its use of each parameter, and its values over the prior."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwdsl.compiler.outputs import Column
from gwdsl.compiler.scope import Condition, Scope
from gwdsl.compiler.standard import cosmology_of, declared_standard, standard_node
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Diagnostic, Place, fault, listing, nearest
from gwdsl.graph.functions import all_of, equal
from gwdsl.graph.interpreter import Interpreter
from gwdsl.graph.nodes import Node
from gwdsl.graph.passes import optimize
from gwdsl.likelihoods.strain.term import StrainTerm
from gwdsl.likelihoods.term import Term
from gwdsl.physics.conversions import derive, plan, roots
from gwdsl.physics.detectors import LONGEST_DELAY
from gwdsl.physics.names import STANDARD
from gwdsl.physics.waveforms import WaveformError
from gwdsl.syntax import tree

FRAGILE = "mass_ratio chi_1 chi_2 a_1 a_2 cos_tilt_1 cos_tilt_2 lambda_1 lambda_2".split()
_UNDEFINED = "look for 0/0, or the root or logarithm of a negative; then narrow the priors"
_DRAWS = 128
_EDGE = 1e-9  # how far into a prior's tails the checks look


@dataclass(frozen=True)
class Draws:
    """Points that the prior allows: ordinary ones first, then some at its edges and corners."""

    values: Values
    count: int

    def of(self, node: Node, count: int | None = None) -> np.ndarray:
        values = {name: array[:count] for name, array in self.values.items()}
        return Interpreter(optimize([node]))(values, count or self.count)[0]

    def describe(self, row: int, names: Iterable[str]) -> str:
        scalars = [name for name in sorted(names) if self.values[name].ndim == 1]
        shown = ", ".join(f"{name} = {self.values[name][row]:.10g}" for name in scalars[:8])
        return f"at {shown}" if shown else "at some points of the prior"


def draw(prior: Prior, place: Place) -> Draws:
    rng = np.random.default_rng(0)
    cube = prior.draw_cube(_DRAWS, rng)
    if not len(cube):
        raise fault(
            "the requirements and bounds leave nothing of the prior, or under a millionth of it",
            "loosen them, or narrow the priors to where they hold",
            place,
        )
    edges = np.tile(cube, (3, 1))
    moved = rng.random(edges.shape) < rng.uniform(0, 0.7, (len(edges), 1))
    edges[moved] = rng.choice([_EDGE, 1 - _EDGE], moved.sum())
    cube = np.concatenate([cube, edges[prior.allows(edges)]])
    return Draws(prior.transform(cube)[0], len(cube))


def check_values(prior: Prior, draws: Draws, scope: Scope, top: Place) -> set[str]:
    """Try every condition on the draws. Return the parameters that are in no failed one."""
    trusted = set(draws.values)
    for condition in scope.conditions:
        # The others are of the frequency, or of a parameter whose fault is on record.
        inputs = condition.holds.inputs
        if inputs <= trusted and not scope.passes(
            condition.place, _check_condition, condition, draws
        ):
            trusted -= inputs
    for each in prior.parameters:
        defined = Condition(
            equal(each.node, each.node), f"{each.name} must be a number", _UNDEFINED, each.place
        )
        if {each.name, *each.parents} <= trusted and not scope.passes(
            each.place, _check_condition, defined, draws
        ):
            trusted.remove(each.name)
    if not scope.failed:
        statements = {name: scope.declarations.get(name) for name in declared_standard(scope)}
        for name, statement in statements.items():
            if not isinstance(statement, tree.Prior) or name in scope.extras.constants:
                place = statement.place if statement else top
                scope.attempt(place, _check_agreement, name, scope, draws, place)
        if "mass_ratio" in scope.derivations:
            named = [statements[name] for name in sorted(roots("mass_ratio", scope.derivations))]
            place = next((statement.place for statement in named if statement), top)
            scope.attempt(place, _check_mass_order, scope, draws, place)
    return trusted


def _check_condition(condition: Condition, draws: Draws) -> None:
    holds = draws.of(all_of([condition.holds]))
    if not holds.all():
        where = draws.describe(int(holds.argmin()), condition.holds.inputs)
        raise fault(f"{condition.message}, and is not {where}", condition.mend, condition.place)


def demand_range(name: str, scope: Scope, place: Place) -> None:
    node, standard = standard_node(name, scope, place), STANDARD[name]
    if standard.low > -np.inf:
        limits = (
            f"between {standard.low:g} and {standard.high:g}"
            if standard.high < np.inf
            else "at least 0"
        )
        mend = "cut its prior with in [low, high]" if node.inputs else "change its value"
        mend += "; or, if it means something else, rename it"
        slack = 1e-12 * (standard.high < np.inf)
        within = (node >= standard.low - slack) & (node <= standard.high + slack)
        scope.demand(within, f"{name}, a standard name, must be {limits}", mend, place)


def demand_physical(name: str, scope: Scope, place: Place) -> None:
    """Independent priors on other coordinates can leave a derived name no sensible value."""
    node, standard = standard_node(name, scope, place), STANDARD[name]
    high = np.inf if name == "mass_ratio" else standard.high  # the masses' order is only warned of
    origins = listing(sorted(roots(name, scope.derivations)))
    message = f"{name}, which follows from {origins}, must be between {standard.low:g} and {high:g}"
    within = (node >= standard.low - 1e-12) & (node <= high + 1e-12)
    scope.demand(
        within, message, f"add require {standard.low:g} <= {name} <= {standard.high:g}", place
    )


def refuse_surplus_parameters(scope: Scope) -> None:
    """No standard parameter may follow from the others."""
    sampled = [
        name
        for name, statement in scope.declarations.items()
        if name in STANDARD
        and isinstance(statement, tree.Prior)
        and name not in scope.extras.constants
    ]
    kept: list[str] = []
    for name in sampled:
        if name in (steps := plan(kept)):
            origins = listing(sorted(roots(name, steps)))
            message = f"{name} follows from {origins}, so it cannot have a prior too"
            mend = f"remove one of them; to limit {name}, write require low < {name} < high"
            scope.report(Diagnostic(message, mend, scope.declarations[name].place))
        else:
            kept.append(name)


def _check_agreement(name: str, scope: Scope, draws: Draws, place: Place) -> None:
    """A standard name that is given a value must agree with any that the others imply."""
    others = [other for other in declared_standard(scope) if other != name]
    if name not in (steps := plan(others)):
        return
    origins = sorted(roots(name, steps))
    nodes = {origin: standard_node(origin, scope, place) for origin in origins}
    implied = draws.of(derive(name, nodes, cosmology_of(scope, place)), min(16, draws.count))
    stated = draws.of(standard_node(name, scope, place), len(implied))
    if not np.allclose(stated, implied, rtol=1e-4, atol=1e-9, equal_nan=True):
        message = f"{name} also follows from {listing(origins)}, and has another value there"
        raise fault(message, "remove one of them, or choose another name", place)


def _check_mass_order(scope: Scope, draws: Draws, place: Place) -> None:
    if (draws.of(standard_node("mass_ratio", scope, place)) > 1 + 1e-9).any():
        message = "mass_2 can exceed mass_1, so each binary appears twice and mass_ratio passes 1"
        scope.warn(message, "add require mass_ratio <= 1", place)


def refuse_unused(
    prior: Prior, terms: Sequence[Term], columns: Mapping[str, Column], scope: Scope
) -> None:
    """A parameter is used if the likelihood, or the prior of one that is used, depends on it."""
    used = set().union(*(term.log_likelihood.inputs for term in terms))
    ties = [(requirement.inputs, requirement.inputs) for requirement in prior.requirements]
    ties += [(frozenset([each.name]), each.parents) for each in prior.parameters]
    while more := {name for first, others in ties if first & used for name in others} - used:
        used |= more
    lets = [
        c for name, c in columns.items() if isinstance(scope.declarations.get(name), tree.Binding)
    ]
    # The elements of a vector count together.
    vectors = {name.split("[")[0] for name in used}
    for parameter in prior.parameters:
        name = parameter.name.split("[")[0]
        if name in vectors:
            continue
        statement = scope.declarations[name]
        assert isinstance(statement, tree.Prior)
        place = next(target.place for target in statement.targets if target.name.text == name)
        if any(parameter.name in column.node.inputs for column in lets):
            message = f"no observation depends on {name}, so its posterior will be its prior"
            scope.warn(message, "use it in an observe statement, if that is what you meant", place)
        else:
            spare = STANDARD.keys() - scope.declarations.keys() if name not in STANDARD else ()
            mend = nearest(name, spare, "use it, or remove it")
            scope.report(Diagnostic(f"nothing depends on the parameter {name}", mend, place))


def check_term(term: Term, draws: Draws) -> Term:
    """The term is a number where it is tried. A strain term learns when its signal can arrive."""
    if isinstance(term, StrainTerm):
        term = replace(term, times=_arrival_times(term, draws))
    count = 1 if isinstance(term, StrainTerm) else min(16, draws.count)
    try:
        undefined = draws.of(~equal(term.log_likelihood, term.log_likelihood), count)
        if isinstance(term, StrainTerm):
            _refuse_ignored_tides(term, draws)
    except WaveformError as error:
        raise fault(
            str(error), "keep the priors within the approximant's domain, or choose another"
        ) from None
    if undefined.any():
        where = draws.describe(int(undefined.argmax()), term.log_likelihood.inputs)
        raise fault(
            f"this likelihood is not a number {where}",
            _UNDEFINED,
        )
    return term


def _arrival_times(term: StrainTerm, draws: Draws) -> tuple[float, float]:
    network = term.network
    times = np.array([draws.of(each.time - network.start) for each in term.signal.components])
    first, last = (
        network.roll_off + LONGEST_DELAY,
        network.duration - network.roll_off - LONGEST_DELAY,
    )
    if not first <= times.min() <= times.max() <= last:
        gps = [f"{network.start + time:.3f}" for time in (times.min(), times.max(), first, last)]
        raise fault(
            f"geocent_time runs from {gps[0]} to {gps[1]} s, but only a signal from {gps[2]} to "
            f"{gps[3]} s stays clear of the segment's tapered ends",
            "narrow its prior, move or lengthen the segment, or shorten the roll_off",
        )
    return float(times.min()), float(times.max())


def _refuse_ignored_tides(term: StrainTerm, draws: Draws) -> None:
    for binary in term.signal.binaries:
        if "lambda_2" in binary.arguments and any(
            draws.of(binary.arguments[f"lambda_{i}"]).any() for i in (1, 2)
        ):
            stiffer = replace(
                binary,
                arguments={**binary.arguments, "lambda_2": binary.arguments["lambda_2"] + 50},
            )
            plus, other = (draws.of(each.on(term.network.grid)[0], 1) for each in (binary, stiffer))
            if np.array_equal(plus, other):
                mend = "use a tidal approximant such as IMRPhenomD_NRTidalv2, or remove them"
                raise fault(f"{binary.approximant.name} ignores lambda_1 and lambda_2", mend)
