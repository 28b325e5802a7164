"""Model selection (Thrane & Talbot 2019, section 3): odds = Bayes factor × prior odds."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from gwdsl.errors import Diagnostic, ModelError, error, listing
from gwdsl.results.comparison.comparability import obstacles
from gwdsl.results.comparison.information import divergences, joint_log_likelihood, occam
from gwdsl.results.comparison.interpretation import verdict
from gwdsl.results.comparison.savage_dickey import savage_dickey as density_ratio
from gwdsl.results.contents import catalogs_in
from gwdsl.results.foreign import read
from gwdsl.results.result import Result

NOISE = "noise"


def compare(
    *results: Result | str | os.PathLike[str],
    names: Sequence[str] | None = None,
    prior_odds: float | Sequence[float] | None = None,
    strong: float = 8.0,
    same_data: bool = False,
    savage_dickey: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """What `gwdsl compare --json` prints. One result alone is compared with noise.

    `prior_odds` are those of the first model over the second, or a number for each model.
    """
    named = _named(results, names)
    if not (isinstance(strong, Real) and 0 < strong < math.inf):
        raise error(f"the threshold {strong} is not a positive number", "the default is 8")
    log_priors = _log_priors(prior_odds, max(2, len(named)))
    warnings = [*_check_comparable(named, same_data, bool(savage_dickey)), *_warnings(named)]

    def pair(first: str, second: str, value: float, sd: float, prior: float) -> dict[str, Any]:
        converged = all(named[name].converged for name in (first, second) if name in named)
        return verdict(first, second, value, sd, prior, strong, converged)

    rows, pairs, alone = [], [], len(named) == 1
    for name, each in named.items():
        keys = "log_evidence", "log_evidence_error", "log_bayes_factor", "converged"
        rows.append({"name": name, **{key: getattr(each, key) for key in keys}, **occam(each)})
    if not alone:
        logs = log_priors + [row["log_evidence"] for row in rows]
        log_posteriors = logs - np.logaddexp.reduce(logs)
        for row, prior, odds in zip(rows, log_priors, log_posteriors, strict=True):
            row |= {"prior_probability": math.exp(prior), "posterior_probability": math.exp(odds)}
    for (i, a), (j, b) in combinations(enumerate(rows), 2):
        sd = math.hypot(a["log_evidence_error"] or 0, b["log_evidence_error"] or 0)
        value, prior = a["log_evidence"] - b["log_evidence"], float(log_priors[i] - log_priors[j])
        shared = {"jensen_shannon": divergences(named[a["name"]], named[b["name"]])}
        pairs.append(pair(a["name"], b["name"], value, sd, prior) | shared)
    own_odds = float(log_priors[0] - log_priors[1]) if alone else 0.0
    for row in rows:
        if (value := row["log_bayes_factor"]) is not None:
            prior = 0.0 if savage_dickey else own_odds
            pairs.append(pair(row["name"], NOISE, value, row["log_evidence_error"] or 0, prior))
    return {
        "threshold": float(strong),
        "results": rows,
        "comparisons": pairs,
        "savage_dickey": _nested(named, savage_dickey or {}, own_odds, strong, warnings),
        "warnings": warnings,
    }


def _named(results: Sequence[Any], names: Sequence[str] | None) -> dict[str, Result]:
    if not results or not all(isinstance(each, Result | str | os.PathLike) for each in results):
        raise error("compare takes results or their paths", "write compare(first, second)")
    if names is None:
        numbered = enumerate(results, 1)
        names = [f"result {n}" if isinstance(r, Result) else os.fspath(r) for n, r in numbered]
    if len(names) != len(results):
        raise error(f"there are {len(results)} results and {len(names)} names", "give one each")
    if twice := [name for name in names if [*names, NOISE].count(name) > 1]:
        raise error(f"the name {twice[0]} stands for two models", "give each result once")
    loaded = (each if isinstance(each, Result) else read(each) for each in results)
    return dict(zip(map(str, names), loaded, strict=True))


def _log_priors(odds: Any, count: int) -> np.ndarray:
    try:
        given = np.ones(count) if odds is None else np.array(odds, float, ndmin=1)
    except (TypeError, ValueError):
        given = np.zeros(0)
    given = np.r_[given, 1] if given.shape == (1,) else given
    if given.shape != (count,) or not ((given > 0) & (given < np.inf)).all():
        example = ":".join(["1"] * (count - 1))
        message = f"the prior odds of {count} models are {count} positive numbers"
        raise error(message, f"write, say, --prior-odds {example}:10")
    return np.log(given) - np.logaddexp.reduce(np.log(given))


def _check_comparable(named: Mapping[str, Result], same_data: bool, nested: bool) -> list[str]:
    """Raise for results that cannot be compared. Return warnings for what --same-data waives."""
    errors, waived, alone = [], [], len(named) == 1
    pinning = "for a nested model, give this result alone with --savage-dickey NAME=VALUE"
    for name, each in named.items():
        if each.provenance.get("observed") == []:
            errors.append(Diagnostic(f"{name} observes nothing", "add an observe statement"))
        elif alone and nested:
            continue
        elif each.log_evidence is None or not math.isfinite(each.log_evidence):
            errors.append(Diagnostic(f"{name} has no evidence", f"run it with dynesty; {pinning}"))
        elif alone and each.log_noise_evidence is None:
            message = f"{name} has no noise evidence to be compared with"
            errors.append(Diagnostic(message, f"give a second result; or, {pinning}"))
    for (a, first), (b, second) in combinations({} if errors else named.items(), 2):
        found = list(obstacles(first, second))
        for problem, hint, certain in [each for each in found if each.certain][:1] or found:
            if certain or not same_data:
                hint += "" if certain else "; if you know that they compare, give --same-data"
                errors.append(Diagnostic(f"{a} and {b} {problem}", hint))
            else:
                waived.append(f"{a} and {b} {problem}; they are compared because of --same-data")
    if errors:
        raise ModelError(errors)
    return waived


def _warnings(named: Mapping[str, Result]) -> Iterator[str]:
    catalogs = {}
    for name, each in named.items():
        if not each.converged:
            yield f"{name} HAS NOT CONVERGED, so do not rely on its numbers"
        yield from (f"{name}: {warning}" for warning in each.warnings)
        if each.log_evidence is not None and each.log_evidence_error is None:
            yield f"{name} states no error of its ln Z, so the errors here leave that out"
        own_evidence = each.log_evidence is not None and not each._foreign
        if own_evidence and joint_log_likelihood(each) is None:
            hidden = listing(each.provenance["marginalized"])
            yield f"{name} has no Occam factor: it holds L only with {hidden} marginalized"
        for catalog in catalogs_in(each):
            catalogs[name] = catalog
            if catalog["share_near_max_variance"] > 0.01:
                yield f"{name} reaches its max_variance, where L is cut to zero, so its ln Z is low"
            if each.log_noise_evidence is not None and catalog["rate_prior"] == "1/R":
                yield f"{name} has the improper prior 1/rate, so its odds against noise are nominal"
    if len({each["max_variance"] for each in catalogs.values()}) > 1:
        yield f"{listing(catalogs)} have different values of max_variance"
    if len(catalogs) > 1 and (worst := max(each["variance"] for each in catalogs.values())) > 0.01:
        text = f"the catalogue's Monte Carlo error is up to {math.sqrt(worst):.2g} in ln L, which"
        yield f"{text} is not in the errors here; it cancels as far as the populations are alike"


def _nested(
    named: Mapping[str, Result],
    point: Mapping[str, float],
    log_prior_odds: float,
    strong: float,
    warnings: list[str],
) -> list[dict[str, Any]]:
    """For each result that has the point's columns: the full model over the pinned one."""
    if not isinstance(point, Mapping) or not all(isinstance(x, Real) for x in point.values()):
        raise error("savage_dickey maps names to numbers", 'write, say, {"chi_1": 0}')
    if not point:
        return []
    holders = {name: each for name, each in named.items() if point.keys() <= each.units.keys()}
    pinned, found = ", ".join(f"{key} = {value:.15g}" for key, value in point.items()), []
    for name, each in (holders or named).items():
        value, sd = density_ratio(each, point)
        if derived := [key for key in point if key not in each.parameter_names]:
            text = f"{listing(derived)} is derived, so the pinned model is {name}'s own prior given"
            caveat = "another quantity with the same zero would give another ratio"
            warnings.append(f"{text} {pinned}; {caveat}")
        both = verdict(name, pinned, -value, sd, log_prior_odds, strong, each.converged)
        found.append(both | {"point": {key: float(x) for key, x in point.items()}})
    return found
