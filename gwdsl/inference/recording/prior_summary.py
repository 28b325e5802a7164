"""The summary of the prior that a result stores, for `compare` and `reweight`."""

from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.base import Univariate
from gwdsl.distributions.families.bounded import Tabulated
from gwdsl.distributions.families.fields import GaussianField
from gwdsl.distributions.mixture import Mixture
from gwdsl.distributions.prior import Prior, Values
from gwdsl.distributions.reweighting.reweighted import Reweighted
from gwdsl.graph.nodes import ordered, variable
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.results.comparison.savage_dickey import SCORES

_MAX_TABULATED = 64  # columns
_MAX_CELLS = 10_000  # of a table


def structure(checked: Checked) -> dict[str, Any]:
    """Entries for the provenance. A `box` prior is positive everywhere within its bounds."""
    prior = checked.prior
    boxes = (_is_box(each.distribution) for each in prior.parameters)
    return {
        "sampled": list(checked.sampled.columns),
        "parents": {each.name: sorted(each.parents) for each in prior.parameters if each.parents},
        "box": not prior.requirements and all(boxes),
        **({"prior_tables": tables} if (tables := _tables(checked)) else {}),
    }


def _tables(checked: Checked) -> dict[str, dict[str, list[float]]]:
    """The columns that the prior reads, so that it can be compiled again from the result alone."""
    prior, found = checked.prior, {}
    densities = (each.distribution.log_density(each.node) for each in prior.parameters)
    used = set(ordered([*prior.requirements, *densities])) if checked.origins.tables else set()
    for name, columns in checked.origins.tables.items():
        own = {title: node for title, node in columns.items() if node in used}
        if 0 < sum(node.size for node in own.values()) <= _MAX_CELLS:
            found[name] = {title: node.detail.tolist() for title, node in own.items()}
    return found


def _is_box(distribution: Univariate) -> bool:
    if isinstance(distribution, Reweighted | Mixture | Tabulated):
        return False
    fixed = not any(bound.inputs for bound in distribution.support())
    return fixed and (not hasattr(distribution, "base") or _is_box(distribution.base))


def prior_quantiles(prior: Prior) -> Values:
    """The quantiles at the normal `SCORES` of each column whose prior is independent."""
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
        free &= not isinstance(each.distribution, GaussianField)
        if free and len(tables) + each.node.size <= _MAX_TABULATED:
            node = each.distribution.quantile(variable("cdf"), variable("sf"))
            tails = {"cdf": ndtr(SCORES), "sf": ndtr(-SCORES)}
            found = evaluate_all({"": node}, tails, len(SCORES))[""].reshape(len(SCORES), -1)
            found = np.broadcast_to(found, (len(SCORES), each.node.size))
            tables |= dict(zip(each.columns, found.T.copy(), strict=True))
    return tables
