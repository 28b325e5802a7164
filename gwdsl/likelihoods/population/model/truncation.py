"""Find where a population as written loses probability, so that it can be renormalized.

It does where a line's bounds cross for some events, and where it passes a standard name's range,
as when two independent masses put the lighter one first.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import error, listing
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.functions import all_of
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.population.model.coordinates import event, names_in, reach
from gwdsl.likelihoods.population.model.density import (
    MAX_INTEGRATED,
    Factorized,
    Population,
    Subpopulations,
)
from gwdsl.likelihoods.population.model.draws import cycled, draw, evaluate, unnormalized
from gwdsl.physics.names import STANDARD

_DRAWS = 2048
_TAIL = 1e-7
_INTEGRALS = 128  # the maximum for one line
_NEGLIGIBLE = -200.0  # a log density; the foot of a taper is not worth a restriction
_ROUNDING = 1e-9


def restricted(population: Population, points: Values) -> Population:
    """With the restrictions that it needs at any of the hyper-parameter `points` added."""
    if isinstance(population, Subpopulations):
        return replace(population, parts=tuple(restricted(p, points) for p in population.parts))
    assert isinstance(population, Factorized)
    groups: list[tuple[set[str], list[Node]]] = []
    for name, test in _failed_tests(population, points):
        names, tests = {*population.marginal(names_in(test)).names}, [test]
        for group in [each for each in groups if each[0] & names]:
            groups.remove(group)
            names, tests = names | group[0], group[1] + tests
        if len(names) > MAX_INTEGRATED:
            raise error(
                f"{name} has no valid value for part of this population, and renormalizing it "
                f"would need an integral over {listing(sorted(names))}",
                "keep each line within its range and its bounds apart, as with D in [low, high]",
            )
        groups.append((names, tests))
    return replace(population, restrictions=tuple(all_of(tests) for _, tests in groups))


def _failed_tests(block: Factorized, points: Values) -> Iterator[tuple[str, Node]]:
    values = cycled(points, _DRAWS)
    values |= draw(block, values, _DRAWS, np.random.default_rng(0), _TAIL)
    alive = np.ones(_DRAWS, bool)

    def beyond(name: str) -> Iterator[tuple[str, Node]]:
        x, low, high = block.expanded(event(name)), STANDARD[name].low, STANDARD[name].high
        drawn = evaluate(x, values, _DRAWS)
        if (outside := alive & ((drawn < low - _ROUNDING) | (drawn > high + _ROUNDING))).any():
            alive[outside] = False
            yield name, (x >= low) & (x <= high) if high < inf else x >= low

    for line in block.lines:
        density = evaluate(unnormalized(block.expanded(line.log_density)), values, _DRAWS)
        rows = np.flatnonzero(alive & ~(density > -inf))
        # Bounds that cross show without an integral. A weight that is zero throughout does not.
        few = rows[:: 1 + len(rows) // _INTEGRALS]
        for name, conditional in line.conditionals.items():
            exists = block.expanded(conditional.exists())
            if len(rows) and names_in(exists) and names_in(exists).isdisjoint(line.names):
                tries = (unnormalized(exists), rows), (exists, few)
                if not all(evaluate(t, rows_of(values, r), len(r)).all() for t, r in tries):
                    yield name, exists
        alive &= density > _NEGLIGIBLE
        for name in filter(STANDARD.__contains__, line.names):
            yield from beyond(name)
    derived = reach(block.names) - {*block.names}
    for name, standard in STANDARD.items():
        if name in derived and standard.high < inf:
            yield from beyond(name)
