"""What each term of the likelihood adds to a result."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.digests import READ, digest
from gwdsl.inference.likelihood import Likelihood, numbered
from gwdsl.likelihoods.evaluation import Findings
from gwdsl.likelihoods.posterior import WeightedSamples
from gwdsl.likelihoods.term import Fingerprint, Term
from gwdsl.samplers.protocol import Chain


def fingerprints(terms: Sequence[Term]) -> list[Fingerprint]:
    entries = [entry for term in terms for entry in term.fingerprints()]
    pooled = digest(np.sort(np.concatenate([[], *(e.get("pooled", []) for e in entries)])), READ)
    return [entry | {"pooled": pooled} if "pooled" in entry else entry for entry in entries]


def findings(
    checked: Checked,
    likelihood: Likelihood,
    samples: tuple[Values, Values, Chain],
    typical: tuple[Values, int],
    rng: np.random.Generator,
) -> Findings:
    """Diagnostics and warnings from `samples` (parameters, statistics, chain) and `typical`."""
    values, statistics, chain = samples
    best, found = rows_of(values, np.argmax(chain.log_likelihood, keepdims=True)), []
    for index, names in enumerate(likelihood.statistic_names):
        own = {name: statistics[column] for name, column in names.items()}
        further = partial(_marginalized, checked, index)
        weighted = WeightedSamples(values, chain.weights, best, own, rng, further)
        found.append(checked.terms[index].diagnose(weighted))
    for approximation in (each.approximation for each in likelihood.evaluations):
        if approximation and approximation.diagnose:
            found.append(approximation.diagnose(*typical))
    merged: dict[str, dict[str, Any]] = {}
    counts: Counter[str] = Counter()
    for title, entry in (pair for entries, _ in found for pair in entries.items()):
        counts[title] += 1
        merged.setdefault(title, {}).update({numbered(k, counts[title]): entry[k] for k in entry})
    return merged, [warning for _, warnings in found for warning in warnings]


def _marginalized(checked: Checked, index: int, names: Collection[str]) -> Term:
    model = checked.marginalization
    return (model if {*names} <= {*model.names} else model.over(names)).terms[index]


def statistic_columns(
    terms: Sequence[Term], likelihood: Likelihood, statistics: Values, taken: Collection[str]
) -> Values:
    """The statistics to store. A name that the model has `taken` is prefixed by its term's kind."""
    titles: dict[str, str | None] = {name: name for name in statistics}
    for term, names in zip(terms, likelihood.statistic_names, strict=True):
        for name, column in names.items():
            title = f"{term.kind}_" * (column in taken) + column
            titles[column] = None if name in term.unrecorded else title
    return {title: statistics[name] for name, title in titles.items() if title}
