"""Tanh-sinh quadrature (Takahasi & Mori 1974) between breakpoints that may move.

The nodes move with the breakpoints, so differentiating the sum gives the terms of moving limits.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gwdsl.graph.backends.jax.elementwise import FUNCTIONS
from gwdsl.graph.backends.jax.roots import root

_REACH = 3.2  # in t; the last node is 2e-17 of the width from its end
_FEW_PIECES = 16  # with more, each is narrow, and takes half as many nodes
_PROBES = np.linspace(1e-9, 1 - 1e-9, 129)  # where a test's outcome is compared
_times = FUNCTIONS["multiply"]


def nodes_in_each(pieces: int, resolution: int) -> int:
    return resolution * (56 if pieces <= _FEW_PIECES else 32) + 1


def sorted_edges(edges: Array) -> Array:
    """From the limits and then the breakpoints, along a first axis. The line is split at zero."""
    low, high = edges[0], edges[1]
    origin = jnp.where(jnp.isinf(low), jnp.where(jnp.isinf(high), 0, high), low)
    inside = jnp.sort(jnp.where((low < edges[1:]) & (edges[1:] < high), edges[1:], origin), axis=0)
    return jnp.concatenate([low[None], inside, jnp.maximum(low, high)[None]])


def integrate(integrand: Callable[[Array], Array], edges: Array, resolution: int) -> Array:
    """∫ integrand dx across `sorted_edges`. Further axes hold separate integrals."""
    t, step = np.linspace(-_REACH, _REACH, nodes_in_each(len(edges), resolution), retstep=True)
    u, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(t))) for sign in (-1, 1))
    x, slope = _mapped(edges, u, rest)
    values = jax.vmap(jax.vmap(integrand))(x)
    # Rounding puts the last nodes on an edge, where the integrand may be singular.
    inside = (edges[:-1, None] < x) & (x < edges[1:, None])
    # Far out in an infinite tail, a factor may overflow where its partner has underflowed.
    inside &= jnp.isfinite(edges[:-1, None]) & jnp.isfinite(edges[1:, None]) | (values != jnp.inf)
    values = jnp.where(inside | (jnp.isfinite(values) & (slope > 0)), values, 0)
    weights = (step * np.pi * np.cosh(t) * u * rest).reshape(-1, *[1] * (edges.ndim - 1))
    return _times(values, slope * weights).sum(axis=(0, 1))


def _mapped(edges: Array, u: np.ndarray, rest: np.ndarray) -> tuple[Array, Array]:
    """x(u) and dx/du in each piece, of shape (pieces, nodes, ...), where `rest` is 1 - u.

    The map is linear; geometric across a wide positive range; or algebraic into an infinite tail.
    """
    u, rest = (each.reshape(-1, *[1] * (edges.ndim - 1)) for each in (u, rest))
    a, b = edges[:-1, None], edges[1:, None]
    down, up = a == -jnp.inf, b == jnp.inf
    a, b = jnp.where(down, b, a), jnp.where(up, a, b)
    a, b = (jnp.where(jnp.isfinite(each), each, 0) for each in (a, b))
    wide = (a > 0) & (4 * a < b)
    span = jnp.log(jnp.where(wide, b, 1)) - jnp.log(jnp.where(wide, a, 1))
    line = jnp.where(u < 0.5, a + (b - a) * u, b - (b - a) * rest)
    curve = a * jnp.exp(span * u)
    scale = lax.stop_gradient(b.max(axis=0) - a.min(axis=0))
    scale = jnp.where(scale > 0, scale, jnp.where(a == 0, 1, lax.stop_gradient(abs(a))))
    cases = [jnp.broadcast_to(each, line.shape) for each in (up, down, wide)]
    above, below = scale * np.sqrt(u / rest), scale * np.sqrt(rest / u)
    slopes = [above / (2 * u * rest), below / (2 * u * rest), span * curve]
    return jnp.select(cases, [a + above, b - below, curve], line), jnp.select(cases, slopes, b - a)


def crossings(tests: Callable[[Array], Array], edges: Array, count: int) -> Array:
    """The first `count` places across `edges` where each test changes sign, or NaN if it does not.

    `tests` maps an array with the shape of one edge to their values, along a new first axis.
    """
    x = lax.stop_gradient(_mapped(edges, _PROBES, 1 - _PROBES)[0]).reshape(-1, *edges.shape[1:])
    values = lax.stop_gradient(jax.vmap(tests)(x))
    changes = ((values[:-1] < 0) != (values[1:] < 0)) & ~jnp.isnan(values[:-1] + values[1:])
    left = jnp.argsort(~changes, axis=0, stable=True)[:count]
    found, first, low, high = (
        jnp.take_along_axis(each, left, axis=0).reshape(-1, *edges.shape[1:])
        for each in (changes, values, x[:, None], x[1:, None])
    )

    def excess(places: Array) -> Array:
        rows = np.arange(len(places))
        return jnp.where(first < 0, 1, -1) * jax.vmap(tests)(places)[rows, rows % values.shape[1]]

    return jnp.where(found, root(excess, low, high), jnp.nan)
