"""Odds between two models, in numbers and in words."""

import math
from typing import Any


def verdict(
    first: str,
    second: str,
    log_bayes_factor: float,
    error: float | None,
    log_prior_odds: float,
    strong: float,
    converged: bool,
) -> dict[str, Any]:
    """The odds of `first` over `second`. With no `error`, the Bayes factor is a lower limit."""
    odds, limit = log_bayes_factor + log_prior_odds, error is None
    size, margin = odds if limit else abs(odds), 2 * (error or 0)
    ahead, behind = (first, second) if odds > 0 else (second, first)
    ratio = f"{'at least ' * limit}{_ratio(size)} to 1"
    if size >= strong:
        text = f"Strong evidence for {ahead} over {behind}: the odds are {ratio}."
    elif limit:
        text = f"{second} lies too far in the tail of {first} to measure the odds"
        text += f", which are {ratio} against it." if size > 0 else "."
        text += " Run the model with --set, and compare the evidences."
    elif size > margin:
        text = f"No strong preference: the odds are {ratio} for {ahead} over {behind}."
    else:
        text = f"No preference between {first} and {second}, within the error."
    if abs(size - strong) < margin:
        text += " The threshold is within twice the error."
    return {
        "first": first,
        "second": second,
        "log_bayes_factor": log_bayes_factor,
        "log_bayes_factor_error": error,
        "lower_limit": limit,
        "log_prior_odds": log_prior_odds,
        "log_posterior_odds": odds,
        "preferred": ahead if size > margin else None,
        "strong": bool(size >= strong),
        "verdict": text if converged else f"NOT CONVERGED, so unreliable. {text}",
    }


def _ratio(log_odds: float) -> str:
    if log_odds > math.log(1e6):
        return f"10^{log_odds / math.log(10):.0f}"
    return f"{float(f'{math.exp(log_odds):.2g}'):,g}"
