"""JAX forms of the numerical routines that graphs reach through a `call`, each for one row."""

from collections.abc import Callable
from functools import partial
from math import pi, sqrt
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from gwdsl.distributions.inversion import Solver
from gwdsl.distributions.reweighting.normalization import Normalization
from gwdsl.graph.backends.jax.elementwise import FUNCTIONS
from gwdsl.graph.backends.jax.evaluator import JaxEvaluator, Unconvertible, numbered
from gwdsl.graph.backends.jax.integrands import Integrand, X
from gwdsl.graph.backends.jax.quadrature import integrate
from gwdsl.graph.backends.jax.roots import root
from gwdsl.graph.functions import clip, exp, where
from gwdsl.graph.nodes import constant, variable
from gwdsl.likelihoods.population.rate import RateIntegral

_OTHER = "a waveform, or another routine that is not written in the language"
_FARTHEST = 37.0  # normal score
_SATURATED = 7.0  # past this score, rounding may put x on a bound where its weight is infinite


def translate(evaluator: JaxEvaluator, function: Any) -> Callable[..., Array]:
    owner = getattr(function, "__self__", function)
    forms = _FORMS.get((type(owner), getattr(function, "__name__", "")))
    if forms is None:
        name = getattr(owner, "name", "")
        raise Unconvertible(f"the Python function {name}" if name else _OTHER)
    return partial(forms, evaluator, owner)


def _inverted(
    evaluator: JaxEvaluator, solver: Solver, low: Array, high: Array, *rest: Array
) -> Array:
    def excess(x: Array) -> Array:
        return evaluator(solver.closure.outputs[:1], numbered(rest) | {X: x})[0]

    return root(excess, low, high)


def _below(evaluator: JaxEvaluator, integral: Normalization, rest: tuple[Array, ...]) -> Callable:
    """s → ∫ φ w ds up to s, where w is the weight as a function of the normal score."""
    (weight, *cuts), s = integral.closure.outputs, variable(X)
    lost = (abs(s) > _SATURATED) & ~(weight < jnp.inf)
    body = where(lost, 0, weight * exp(-0.5 * s * s) / sqrt(2 * pi))
    fixed = map(constant, (-_SATURATED, -3.0, 3.0, _SATURATED))
    limits = cuts[:2] if integral.limited else [constant(-_FARTHEST), constant(_FARTHEST)]
    ends = [clip(each, -_FARTHEST, _FARTHEST) for each in limits]
    integrand = Integrand.of(body, [*ends, *cuts, *fixed])
    function, edges = evaluator.pieces(integrand, rest)
    return lambda end: integrate(
        function, jnp.where(edges < end, edges, jnp.maximum(end, edges[0])), evaluator.resolution
    )


def _cdf(evaluator: JaxEvaluator, integral: Normalization, s: Array, *rest: Array) -> Array:
    below = _below(evaluator, integral, rest)
    return FUNCTIONS["divide"](below(s), below(_FARTHEST))


def _quantile(evaluator: JaxEvaluator, integral: Normalization, p: Array, *rest: Array) -> Array:
    below = _below(evaluator, integral, rest)
    goal = p * below(_FARTHEST)
    return root(lambda s: below(s) - goal, -_FARTHEST, _FARTHEST)


def _total(evaluator: JaxEvaluator, integral: Normalization, _: Array, *rest: Array) -> Array:
    return _below(evaluator, integral, rest[: len(integral.closure.arguments)])(_FARTHEST)


def _over_rates(_: JaxEvaluator, integral: RateIntegral, log_expected: Array) -> Array:
    rates, heights = integral.cells[1:]
    terms = heights - FUNCTIONS["multiply"](FUNCTIONS["exp"](log_expected), rates)
    known = jnp.isfinite(log_expected)
    return logsumexp(jnp.where(known, terms, 0)) + integral.count * log_expected


_FORMS: dict[tuple[type, str], Callable[..., Array]] = {
    (Solver, ""): _inverted,
    (Normalization, "cdf"): _cdf,
    (Normalization, "quantile"): _quantile,
    (Normalization, "sign"): _total,
    (RateIntegral, "log_integral"): _over_rates,
}
