"""Draws from a population: exact ones, and approximate ones that need no integral."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.rows import Rows, is_mean_over_cells
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.prior import Values
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.errors import error
from gwdsl.graph.backends.interpreter import Interpreter, is_repeated, rows_of
from gwdsl.graph.functions import add_all, all_of, where
from gwdsl.graph.groups import keys_in
from gwdsl.graph.integrals import is_normalization
from gwdsl.graph.nodes import Node, constant, variable
from gwdsl.graph.passes.rewriting import rewrite, simplify
from gwdsl.likelihoods.population.model.coordinates import event
from gwdsl.likelihoods.population.model.density import Factorized, Population, Subpopulations

_LEVEL, _PICK = variable("#share"), variable("#pick")
_TRIES, _MAX_ROUNDS = 4096, 500
_COPIED = 2**24  # numbers


def unnormalized(node: Node) -> Node:
    """`node`, with each normalization set to one. A density keeps its zeros and its rough shape."""

    def rule(new: Node, _: Node) -> Node:
        return constant(1.0) if is_normalization(new) or is_mean_over_cells(new) else new

    return rewrite([node], rule)[0]


def draw(
    population: Population, points: Values, count: int, rng: Generator, tail: float | None = None
) -> Values:
    """One event, as columns "@name", for each of the `count` hyper-parameter `points`.

    With a `tail`, restrictions and the weight of any `D * weight` are ignored; and unless it is
    zero, a tenth of the values are pushed out to the quantiles `tail` and 1 - `tail`.
    """
    rough = tail is not None

    def value(node: Node, inputs: Values) -> np.ndarray:
        return evaluate(unnormalized(node) if rough else node, points | inputs, count)

    # A population that uses the events' own data is that of an event picked at random.
    keys = random_keys(keys_in(population.graphs), count, rng)
    if picks := {k: x for k, x in keys.items() if k not in points}:
        return picks | draw(population, points | picks, count, rng, tail)
    drawn: Values = {}
    if isinstance(population, Factorized):
        if population.restrictions and not rough:
            return _by_rejection(population, points, count, rng)
        for name, conditional in population.conditionals.items():
            node = population.expanded(_quantile(conditional, _PICK, rough))
            numbers = {_LEVEL.detail: _levels(count, rng, tail), _PICK.detail: rng.random(count)}
            drawn[event(name).detail] = np.array(value(node, drawn | numbers))
        return drawn
    assert isinstance(population, Subpopulations)
    indices = [partial(lambda i, _: constant(float(i)), i) for i in range(len(population.parts))]
    chosen = value(_picked(population.weights, indices, _PICK), {_PICK.detail: rng.random(count)})
    drawn = {event(name).detail: np.full(count, np.nan) for name in population.names}
    for index, part in enumerate(population.parts):
        if size := len(rows := np.flatnonzero(chosen == index)):
            own = rows_of(points, rows)
            own |= draw(part, own, size, rng, tail)
            for name, column in drawn.items():
                column[rows] = evaluate(part.expanded(variable(name)), own, size)
    return drawn


def random_keys(keys: dict[str, int], count: int, rng: Generator) -> Values:
    """For each table, from the number of its groups."""
    return {key: 1.0 * rng.integers(groups, size=count) for key, groups in keys.items()}


def draw_roughly(
    population: Population, points: Values, count: int, rng: Generator, tail: float
) -> Values:
    """`draw` with a `tail`, and with NaN where the density is zero."""
    drawn = draw(population, points, count, rng, tail)
    density = evaluate(unnormalized(population.log_density), points | drawn, count)
    own = (event(name).detail for name in population.names)
    return drawn | {name: np.where(density == -np.inf, np.nan, drawn[name]) for name in own}


def count_of(points: Values) -> int:
    """A model with no hyper-parameters has one point."""
    return max(map(len, points.values()), default=1)


def cycled(points: Values, count: int) -> Values:
    """`count` rows, taken from `points` in turn. A very large array repeats its first row."""
    rows = np.arange(count) % count_of(points)
    return {
        name: np.broadcast_to(x[:1], (count, *x.shape[1:]))
        if x.ndim > 1 and (len(x) == 1 or x[0].size * count > _COPIED)
        else x[rows]
        for name, x in points.items()
    }


def evaluate(node: Node, values: Values, count: int) -> np.ndarray:
    distinct = {name: x[:1] if is_repeated(x) else x for name, x in values.items()}
    return Interpreter(simplify([node]))(distinct, count)[0]


def _levels(count: int, rng: Generator, tail: float | None) -> np.ndarray:
    if tail is None:
        return rng.random(count)
    ends, plain = rng.choice([tail, 1 - tail], count), rng.uniform(tail, 1 - tail, count)
    return np.where(rng.random(count) < 0.1 * (tail > 0), ends, plain)


def _by_rejection(block: Factorized, points: Values, count: int, rng: Generator) -> Values:
    drawn = {event(name).detail: np.empty(count) for name in block.names}
    left, free = np.arange(count), replace(block, restrictions=())
    for _ in range(_MAX_ROUNDS):
        rows = np.resize(left, max(len(left), _TRIES))
        tried = rows_of(points, rows)
        tried |= draw(free, tried, len(rows), rng)
        valid = evaluate(all_of(block.restrictions), tried, len(rows))
        for name, column in drawn.items():
            column[rows[valid]] = tried[name][valid]
        if not len(left := np.setdiff1d(left, rows[valid])):
            return drawn
    hint = "write its lines so that they keep within their ranges"
    raise error("almost none of this population is valid, so it cannot be drawn from", hint)


def _quantile(distribution: Univariate, pick: Node, rough: bool) -> Node:
    if isinstance(distribution, Mixture):
        options = [partial(_quantile, each, rough=rough) for each in distribution.components]
        return _picked(distribution.fractions, options, pick)
    if rough and isinstance(distribution, Reweighted):
        return _quantile(distribution.base, pick, rough)
    if isinstance(distribution, Rows):
        return distribution.drawn(pick, lambda each: each.quantile(_LEVEL, 1 - _LEVEL))
    return distribution.quantile(_LEVEL, 1 - _LEVEL)


def _picked(weights: Sequence[Node], options: Sequence[Callable[..., Node]], pick: Node) -> Node:
    """The option that the uniform variate `pick` selects. Each gets a uniform variate in turn."""
    result, left = constant(np.nan), pick * add_all(weights)
    for weight, option in zip(weights, options, strict=True):
        result = where((left >= 0) & (weight > 0), option(left / weight), result)
        left = left - weight
    return result
