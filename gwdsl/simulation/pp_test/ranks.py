"""Where true values fall in their posteriors, and whether those ranks are uniform."""

from collections.abc import Mapping

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.weights import resample
from gwdsl.graph.functions import add_all
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.results.result import Result

_LIKELIHOOD = "log_likelihood"
_LIKELIHOOD_SAMPLES = 128


def rank(
    samples: np.ndarray, weights: np.ndarray, count: float, truth: float, rng: np.random.Generator
) -> float:
    """r = [n F(x < t) + U (n F(x = t) + 1)] / (n + 1), for n effective samples and a uniform U.

    For independent draws from the right posterior this is exactly uniform, with or without ties.
    """
    below = weights[samples < truth].sum() / weights.sum()
    tied = weights[samples == truth].sum() / weights.sum()
    return float((count * below + rng.random() * (count * tied + 1)) / (count + 1))


def ranks_of(
    truth: Mapping[str, float], checked: Checked, result: Result, rng: np.random.Generator
) -> dict[str, float]:
    """The rank of each parameter that has a true value; and of ln L, if they all have one."""
    columns, weights, prior = result.weighted_samples, result.weights, checked.prior
    ranks = {
        name: rank(columns[name], weights, result.n_effective, truth[name], rng)
        for name in result.parameter_names
        if name in truth
    }
    if ranks.keys() >= {*prior.columns}:
        # A posterior that ignored the data would rank every parameter well, but not this.
        rows = resample(weights, _LIKELIHOOD_SAMPLES, rng)
        points = np.column_stack([np.r_[truth[n], columns[n][rows]] for n in prior.columns])
        terms = checked.origins.terms.values()
        node = add_all(term.over_whole_prior(prior).log_likelihood for term in terms)
        logs = evaluate_all({"": node}, prior.split(points), len(points))[""]
        ranks[_LIKELIHOOD] = rank(logs[1:], np.ones(len(rows)), len(rows), logs[0], rng)
    return ranks


def p_values(ranks: np.ndarray) -> tuple[float, float]:
    """Kolmogorov-Smirnov p-values of r and of |2r - 1|, which is more sensitive to the width."""
    from scipy.stats import kstest

    first, second = (float(kstest(each, "uniform").pvalue) for each in (ranks, abs(2 * ranks - 1)))
    return first, second


def bonferroni(p: list[float]) -> float:
    """K min(p), for K tests. It holds however the tests depend on each other."""
    return min(1.0, len(p) * min(p))


def fisher(p: list[float]) -> float:
    """From -2 Σ ln p, which is χ² with 2K degrees of freedom only for independent tests."""
    from scipy.special import gammaincc

    return float(gammaincc(len(p), -np.log(np.maximum(p, 1e-300)).sum()))
