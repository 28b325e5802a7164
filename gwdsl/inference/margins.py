"""What a result keeps of its prior and of its posterior's edges, for `compare` and `reweight`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.base import Univariate
from gwdsl.distributions.bounded import Tabulated
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.reweighted import Reweighted
from gwdsl.distributions.weights import resample
from gwdsl.graph.interpreter import rows_of
from gwdsl.graph.nodes import variable
from gwdsl.inference.likelihood import Likelihood, evaluate_all
from gwdsl.likelihoods.strain.term import NoiseTerm
from gwdsl.results.savage_dickey import SCORES

STEPS = 1000
ROW = "#row"
_MOST_TABULATED = 64  # columns


def structure(checked: Checked) -> dict[str, Any]:
    """For the provenance. A prior that is a `box` is positive all through its columns' bounds."""
    prior = checked.prior
    solid = (_is_solid(each.distribution) for each in prior.parameters)
    return {
        "sampled": list(checked.sampled.columns),
        "parents": {each.name: sorted(each.parents) for each in prior.parameters if each.parents},
        "box": not prior.requirements and all(solid),
    }


def _is_solid(distribution: Univariate) -> bool:
    if isinstance(distribution, Reweighted | Mixture | Tabulated):
        return False
    fixed = not any(bound.inputs for bound in distribution.support())
    return fixed and (not hasattr(distribution, "base") or _is_solid(distribution.base))


def prior_quantiles(prior: Prior) -> Values:
    """At the normal `SCORES`, of each column whose prior is independent of the others'."""
    from scipy.special import ndtr

    tied: set[str] = set()
    if prior.fraction[0] < 1:
        tests = [*prior.requirements, *(each.distribution.exists() for each in prior.parameters)]
        tied = {name for test in tests for name in test.inputs}
    while more := {n for p in prior.parameters if p.name in tied for n in p.parents} - tied:
        tied |= more
    tables: Values = {}
    for each in prior.parameters:
        free = not (each.parents or each.name in tied or each.distribution.discrete)
        if free and len(tables) + each.node.size <= _MOST_TABULATED:
            node = each.distribution.quantile(variable("below"), variable("above"))
            shares = {"below": ndtr(SCORES), "above": ndtr(-SCORES)}
            found = evaluate_all({"": node}, shares, len(SCORES))[""].reshape(len(SCORES), -1)
            found = np.broadcast_to(found, (len(SCORES), each.node.size))
            tables |= dict(zip(each.columns, found.T.copy(), strict=True))
    return tables


def excluded(
    checked: Checked,
    likelihood: Likelihood,
    values: Values,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> Values:
    """Those of `STEPS` symmetric steps from posterior samples that end where the posterior is zero.

    It gives their ends, and the `ROW` that each began at. No weight can tell of such places.
    """
    prior = checked.sampled
    points = prior.join(values, len(weights))
    rows, ahead, behind = (resample(weights, STEPS, rng) for _ in range(3))
    steps = (points[ahead] - points[behind]) / np.sqrt(max(1, len(prior.columns)))
    counts = [each.distribution.discrete for each in prior.parameters for _ in each.columns]
    ends = points[rows] + np.where(counts, rng.integers(-1, 2, steps.shape), steps)
    zero = ~(prior.log_density(prior.split(ends), STEPS) > -np.inf)
    if not zero.all() and not all(isinstance(term, NoiseTerm) for term in checked.terms):
        inside = rows_of(prior.split(ends), ~zero)
        zero[~zero] = likelihood(inside, int((~zero).sum())) == -np.inf
    found = dict(zip(prior.columns, ends[zero].T.copy(), strict=True))
    return {**found, ROW: rows[zero]} if zero.any() else {}


def values_in(columns: Mapping[str, np.ndarray], prior: Prior, count: int) -> Values:
    return prior.split(
        np.column_stack([np.empty((count, 0)), *map(columns.__getitem__, prior.columns)])
    )
