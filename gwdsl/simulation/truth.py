"""The true values of a simulation: those chosen, and the rest drawn from the prior."""

import math
from collections.abc import Mapping
from graphlib import TopologicalSorter
from numbers import Real
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.weights import resample
from gwdsl.errors import error, listing, nearest
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import variable

_TRIES = (2**12, 2**18)  # random numbers to draw, in each attempt


def chosen_values(at: Mapping[str, Any], columns: list[str]) -> dict[str, float]:
    """By column. A vector may be given whole."""
    if not hasattr(at, "items"):
        raise error("at is not a mapping", 'write, say, at={"slope": 2}')
    chosen: dict[str, Any] = {}
    for name, value in at.items():
        elements = [column for column in columns if column.startswith(f"{name}[")]
        if elements and _shape(value) == (len(elements),):
            chosen |= dict(zip(elements, value, strict=True))
        elif elements:
            hint = f"give {len(elements)} values, or name its elements, as in {elements[0]}"
            raise error(f"{name} is a vector", hint)
        elif name in columns:
            chosen[name] = value
        else:
            hint = nearest(str(name), columns, "name a param or a hyper; a let changes by --set")
            raise error(f"a true value is given for {name}, which is no free parameter", hint)
    for name, value in chosen.items():
        if not _is_finite(value):
            message = f"the true value of {name} is {value!r}, which is no finite number"
            raise error(message, "give a plain number, with no unit")
    return {name: float(value) for name, value in chosen.items()}


def _shape(value: Any) -> tuple[int, ...] | None:
    try:
        return np.shape(value)
    except ValueError:  # it is ragged
        return None


def _is_finite(value: Any) -> bool:
    try:
        return isinstance(value, Real) and math.isfinite(value)
    except OverflowError:
        return False


def draw_truth(prior: Prior, chosen: Mapping[str, float], rng: np.random.Generator) -> Values:
    """One point of the prior, given the `chosen` columns.

    Parameters are drawn parents first. A chosen one weights the candidates by its density instead.
    """
    if chosen.keys().isdisjoint(prior.columns):
        return prior.draw(1, rng)
    for numbers in _TRIES:
        count = max(256, numbers // len(prior.columns))
        values, log_weights = _candidates(prior, chosen, count, rng)
        if (allowed := prior.log_density(values, count) > -np.inf).any():
            log_weights = np.where(allowed, np.nan_to_num(log_weights, posinf=1e300), -np.inf)
            return rows_of(values, resample(np.exp(log_weights - log_weights.max()), 1, rng))
    given = listing(f"{name} = {value:g}" for name, value in chosen.items())
    raise error(f"the prior rules out {given}", "choose values inside it, or widen it")


def _candidates(
    prior: Prior, chosen: Mapping[str, float], count: int, rng: np.random.Generator
) -> tuple[Values, np.ndarray]:
    parameters = {each.name: each for each in prior.parameters}
    parents = {name: sorted(each.parents) for name, each in parameters.items()}
    values: Values = {}
    log_weights = np.zeros(count)
    for each in map(parameters.__getitem__, TopologicalSorter(parents).static_order()):
        u, shape = variable("#share", each.node.axes), (count, *each.node.shape)
        quantile = Interpreter([each.distribution.quantile(u, 1 - u)])
        (drawn,) = quantile(values | {u.detail: rng.random(shape)}, count)
        fixed = np.reshape([chosen.get(column, np.nan) for column in each.columns], shape[1:])
        values[each.name] = np.where(np.isnan(fixed), drawn, fixed)
        if each.parents and not np.isnan(fixed).all():
            (logs,) = Interpreter([each.distribution.log_density(each.node)])(values, count)
            log_weights += np.where(np.isnan(fixed), 0, logs).reshape(count, -1).sum(axis=1)
    return values, log_weights
