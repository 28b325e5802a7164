"""An event's likelihood at a variable λ that follows exactly from the others, θ.

The samples give L(θ, λ) = c(λ | θ) ∫ L dλ, where c is their conditional density once their prior is
divided out. ln c is fitted by maximum likelihood as a polynomial in λ, whose coefficients vary with
θ, on the region that the samples fill. Unlike a kernel estimate, it is unbiased at a prior's edge.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import inf

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.functions import add_all, all_of, where
from gwdsl.graph.nodes import Node, constant, variable

MAX_VARIABLES, MIN_SAMPLES = 2, 100
_DEGREES = {1: 8, 2: 4}  # by the number of variables
_FITTED, _FOR_CURVATURE, _IN_CACHE = 5000, 300, 32  # samples
_NODES = {1: (96,), 2: (24, 36)}
_MARGIN = 0.25  # of the samples' range, added where they thin out
_CLIPPED = 3.0  # standard deviations of θ, beyond which c no longer changes


def _column(*parts: object) -> Node:
    return variable("@#" + " ".join(map(str, parts)))


def _powers(count: int, raised: int) -> list[tuple[int, ...]]:
    """Those of the monomials, from the lowest degree."""
    every = product(range(1 + (degree := _DEGREES[count] + raised)), repeat=count)
    return sorted((each for each in every if 0 < sum(each) <= degree), key=sum)


def log_conditional(values: Sequence[Node], raised: int = 0) -> Node:
    """ln c at λ = `values`, from the columns that `fit` gives."""
    inside, scaled = [], []
    for i, value in enumerate(values):
        residual = value - (_column("slope") * values[0] if i else 0)
        scaled.append((residual - _column("centre", i)) * _column("scale", i))
        inside += [value >= _column("low", i), value <= _column("high", i), abs(scaled[i]) <= 1]
    terms = [_column("constant")]
    for powers in _powers(len(values), raised):
        monomial = constant(1.0)
        for u, power in zip(scaled, powers, strict=True):
            monomial = monomial * u**power if power else monomial
        terms.append(_column("coefficient", *powers) * monomial)
    return where(all_of(inside), add_all(terms), -inf)


def fit(
    given: np.ndarray,
    related: np.ndarray,
    log_weights: np.ndarray,
    bounds: Sequence[tuple[float, float]],
    raised: int = 0,
    resampling: np.random.Generator | None = None,
) -> Values:
    """Columns for `log_conditional`, from θ of shape (samples, any) and λ of (samples, 1 or 2).

    `log_weights` undo the prior, and `bounds` are the values that each λ can take. To test the
    estimate, its degree can be `raised`, and the samples given a Bayesian bootstrap: `resampling`.
    """
    features, count = _features(given), related.shape[1]
    columns, scaled_nodes, volumes, scaled = _region(related, bounds)
    powers = np.array(_powers(count, raised))
    at_nodes, at_samples = ((u[:, None] ** powers).prod(axis=2) for u in (scaled_nodes, scaled))
    rows = np.flatnonzero(log_weights > -inf)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _FITTED)).astype(int)]
    # Any function of θ may multiply the weights, so take out their trend to make them more even.
    logs = (
        log_weights[rows] - features[rows] @ np.linalg.lstsq(features[rows], log_weights[rows])[0]
    )
    weights = np.exp(logs - logs.max()) * (
        resampling.exponential(size=len(rows)) if resampling else 1
    )
    # The mean and covariance of λ follow θ, and the mean follows its squares too.
    linear = (features.shape[1] + 1) // 2
    reach = np.where(powers.sum(1) == 1, features.shape[1], np.where(powers.sum(1) == 2, linear, 1))
    free = np.arange(features.shape[1])[:, None] < reach
    # Each monomial is made orthogonal to the lower ones, which keeps single precision adequate.
    mean = at_samples.mean(axis=0)
    mixing = np.linalg.inv(np.linalg.qr(at_samples - mean, "r")) * np.sqrt(len(given))
    observed, basis = ((each - mean) @ mixing for each in (at_samples[rows], at_nodes))
    matrix = _most_likely(features[rows], observed, weights, basis, volumes, free)
    coefficients = features @ matrix @ mixing.T
    masses = np.empty((_IN_CACHE, len(volumes)), "float32")
    parts = np.array_split(coefficients, 1 + len(coefficients) // _IN_CACHE)
    logs = np.hstack([_at(part, at_nodes, volumes, masses[: len(part)])[0] for part in parts])
    columns[_column("constant").detail] = -logs
    for own, each in zip(powers, coefficients.T, strict=True):
        columns[_column("coefficient", *own).detail] = each
    return {name: np.broadcast_to(each, len(given)) for name, each in columns.items()}


def _features(given: np.ndarray) -> np.ndarray:
    """One, the whitened θ, and their squares."""
    varying = given[:, np.ptp(given, axis=0) > 0]
    scores = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    directions, sizes, _ = np.linalg.svd(scores, full_matrices=False)
    white = directions[:, sizes > 1e-9 * sizes.max(initial=0)] * np.sqrt(len(given))
    white = white.clip(-_CLIPPED, _CLIPPED)
    return np.column_stack([np.ones(len(given)), white, white**2 - 1])


def _ends(values: np.ndarray) -> tuple[float, float]:
    """Just past samples that stop abruptly, at a prior's edge; and well past ones that thin out."""
    ordered, step, ends = np.sort(values), max(8, int(len(values) ** 0.5)), []
    for side in ordered, ordered[::-1]:
        outer, inner = side[0] - side[step], side[step] - side[2 * step]
        abrupt = abs(outer) < 1.7 * abs(inner)
        ends.append(side[0] + (2 * outer / step if abrupt else _MARGIN * (side[0] - side[-1])))
    return ends[0], ends[1]


def _region(
    related: np.ndarray, bounds: Sequence[tuple[float, float]]
) -> tuple[Values, np.ndarray, np.ndarray, np.ndarray]:
    """A box, cut to a band along the samples' trend: its columns; the scaled nodes of a Gauss rule
    in it, and their weights; and the scaled samples."""
    count = related.shape[1]
    slope = np.polyfit(related[:, 0], related[:, -1], 1)[0] * (count > 1)
    shear = np.array([[1, -slope], [0, 1]])[:count, :count]
    box = np.array([np.clip(_ends(x), *own) for x, own in zip(related.T, bounds, strict=True)])
    band = np.array([box[0], *map(_ends, (related @ shear).T[1:])])
    centres, scales = band.mean(axis=1), 2 / np.ptp(band, axis=1)
    nodes, volumes = np.empty((1, 0)), np.ones(1)
    for i, size in enumerate(_NODES[count]):
        places, weights = np.polynomial.legendre.leggauss(size)
        low, high = (band[i] + slope * nodes.sum(axis=1, keepdims=True)).clip(*box[i]).T[:, :, None]
        nodes = np.column_stack(
            [nodes.repeat(size, 0), (low + (high - low) * (places + 1) / 2).flat]
        )
        volumes = (volumes[:, None] * (high - low) / 2 * weights).ravel()
    nodes, volumes = nodes[volumes > 0], volumes[volumes > 0]
    named = {"centre": centres, "scale": scales, "low": box[:, 0], "high": box[:, 1]}
    columns = {_column(name, i).detail: x for name in named for i, x in enumerate(named[name])}
    scaled_nodes, scaled = ((each @ shear - centres) * scales for each in (nodes, related))
    return columns | {_column("slope").detail: slope}, scaled_nodes, volumes, scaled


def _at(
    coefficients: np.ndarray, basis: np.ndarray, volumes: np.ndarray, masses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ln of each sample's normalization; and the sums of its `masses` at the nodes, filled here."""
    tops = np.empty(len(coefficients))
    for start in range(0, len(tops), _IN_CACHE):
        logs = coefficients[rows := slice(start, start + _IN_CACHE)] @ basis.T
        tops[rows] = top = logs.max(axis=1)
        np.subtract(logs, top[:, None], out=masses[rows])
    # Subnormal numbers would slow every later product.
    np.exp(np.maximum(masses, -50, out=masses), out=masses)
    masses *= (volumes / (largest := volumes.max())).astype("float32")
    sums = masses.sum(axis=1).astype(float)
    return np.log(sums * largest) + tops, sums


def _most_likely(
    features: np.ndarray,
    observed: np.ndarray,
    weights: np.ndarray,
    basis: np.ndarray,
    volumes: np.ndarray,
    free: np.ndarray,
) -> np.ndarray:
    """The matrix from features to coefficients, by Newton's method. The problem is convex."""
    effective, weights = weights.sum() ** 2 / (weights @ weights), weights / weights.sum()
    goal, few = (
        (features.T * weights) @ observed,
        slice(0, None, 1 + len(weights) // _FOR_CURVATURE),
    )
    single, masses = basis.astype("float32"), np.empty((len(features), len(basis)), "float32")
    pairs = (single[:, :, None] * single[:, None]).reshape(len(basis), -1)
    matrix, step, best, places = (
        np.zeros(free.shape),
        np.zeros(free.shape),
        -inf,
        np.flatnonzero(free),
    )
    for _ in range(500):
        logs, sums = _at((features @ (matrix + step)).astype("float32"), single, volumes, masses)
        if not (value := np.sum(goal * (matrix + step)) - weights @ logs) > best - 1e-5:
            step /= 2
            continue
        matrix, best = matrix + step, value
        means = masses @ single / sums[:, None]
        slopes = (goal - (features.T * weights) @ means).ravel()[places]
        moments = (masses[few] @ pairs / sums[few, None]).reshape(-1, *[len(basis.T)] * 2)
        moments -= means[few, :, None] * means[few, None]
        outer = features[few, :, None] * features[few, None] * weights[few, None, None]
        curvature = np.tensordot(outer, moments, (0, 0)).transpose(0, 2, 1, 3) / weights[few].sum()
        curvature = curvature.reshape(free.size, -1)[np.ix_(places, places)]
        step = np.zeros(free.shape)
        step.flat[places] = np.linalg.solve(
            curvature + 1e-6 * np.diag(curvature.diagonal()), slopes
        )
        if 0 <= effective * (slopes @ step.flat[places]) < 0.05:  # far inside the sampling error
            break
    return matrix
