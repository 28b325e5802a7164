"""Occam factor, information gain, and the Jensen-Shannon divergence between two posteriors."""

import re

import numpy as np

from gwdsl.results.intervals import quantiles
from gwdsl.results.result import Result

_BINS = 50


def joint_log_likelihood(result: Result) -> np.ndarray | None:
    """The unmarginalized ln L of each sample; None if the result does not determine it.

    For strain it is ln Z_N + ρ_mf ρ_opt - ρ_opt² / 2.
    """
    columns = result.weighted_samples
    if result._foreign:  # it may have been marginalized
        return None
    if not result.provenance.get("marginalized"):
        return columns["log_likelihood"]
    if result.log_noise_evidence is None or "catalog" in result.diagnostics:
        return None
    total = np.full(len(result.weights), result.log_noise_evidence)
    for name in filter(re.compile(r"network_optimal_snr(_\d+)?").fullmatch, columns):
        optimal, matched = columns[name], columns[name.replace("optimal", "matched_filter")]
        total += optimal * (matched - optimal / 2)
    return total


def occam(result: Result) -> dict[str, float | None]:
    """ln Z = ln L_max + ln(Occam factor) = ⟨ln L⟩ - information, over the posterior."""
    logs, evidence = joint_log_likelihood(result), result.log_evidence
    if logs is None or evidence is None:
        return dict.fromkeys(("max_log_likelihood", "log_occam_factor", "information"))
    logs, weights = logs[result.weights > 0], result.weights[result.weights > 0]
    return {
        "max_log_likelihood": float(logs.max()),
        "log_occam_factor": evidence - float(logs.max()),
        "information": float(weights @ (logs - evidence)),
    }


def divergences(first: Result, second: Result) -> dict[str, float]:
    """The Jensen-Shannon divergence of each common column that is a parameter of either result."""
    return {
        name: jensen_shannon(first, second, name)
        for name in dict.fromkeys([*first.parameter_names, *second.parameter_names])
        if name in first.units and first.units[name] == second.units.get(name)
    }


def jensen_shannon(first: Result, second: Result, name: str) -> float:
    """(KL(p ‖ m) + KL(q ‖ m)) / 2 for m = (p + q) / 2, in bits: from 0 to 1.

    The bins have equal probability under m. The mean bias from sampling noise is subtracted.
    """
    both = first, second
    pooled = np.concatenate([each.weighted_samples[name] for each in both])
    probs = np.linspace(0, 1, _BINS + 1)[1:-1].tolist()
    edges = np.unique(quantiles(pooled, np.concatenate([each.weights for each in both]), probs))
    p, q = (
        np.bincount(np.searchsorted(edges, each.weighted_samples[name]), each.weights, _BINS)
        for each in both
    )
    used = p + q > 0
    p, q, m = p[used], q[used], (p + q)[used] / 2
    raw = sum(x[x > 0] @ np.log(x[x > 0] / m[x > 0]) for x in (p, q)) / 2
    # To second order in the noise, whose variance in a bin is p (1 - p) / n.
    noise = (q * (1 - p) / first.n_effective + p * (1 - q) / second.n_effective) / (8 * m)
    return float(np.clip((raw - noise[p * q > 0].sum()) / np.log(2), 0, 1))
