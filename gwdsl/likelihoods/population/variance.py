"""The Monte Carlo variance of the hierarchical likelihood, and its effective sample sizes."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import Node
from gwdsl.graph.sample_sum import SampleSum
from gwdsl.likelihoods.population import event_report
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.estimates import Estimates

_NEAR_CUT = 0.9  # of max_variance, above which a sample is near the cut
_WARNING_FRACTION = 0.1  # of the posterior near the cut, above which a run warns


@dataclass(frozen=True, eq=False)
class VarianceReport:
    """Diagnostics of the Monte Carlo sums, over equal-weight posterior samples."""

    catalog: Catalog
    sums: SampleSum
    estimates: Estimates
    log_factors: Node  # by which each event multiplies L
    signals: Node  # each event's probability of being a signal
    max_variance: float
    rate_prior: str
    compiled: bool

    def __call__(self, samples: Values, size: int) -> tuple[dict[str, Any], list[str]]:
        catalog, found, limit = self.catalog, self.estimates, self.max_variance
        nodes = found.event_variances, found.event_counts, found.detectable_variance
        evaluate = Interpreter([*nodes, self.log_factors, self.signals])
        variances, counts, spread, log_factors, signals = evaluate(samples, size)
        from_selection = signals.sum(axis=1) ** 2 * spread
        variance = np.sum(signals**2 * variances, axis=1) + from_selection
        typical = dict(zip(catalog.names, np.median(counts, axis=0).tolist(), strict=True))
        limiting = min(typical, key=typical.__getitem__)
        near_cut = float(np.mean(variance > _NEAR_CUT * limit))
        pairs = zip(catalog.names, catalog.log_evidences, strict=True)
        report = {
            "events": len(catalog.names),
            "events_with_evidence": [name for name, known in pairs if known is not None],
            "rate_prior": self.rate_prior,
            "variance": float(np.median(variance)),
            "selection_variance": float(np.median(from_selection)),
            "max_variance": limit if limit < inf else None,
            "share_near_max_variance": near_cut,
            "selection_n_effective": float(1 / np.median(spread)) if spread.any() else None,
            "limiting_event": limiting,
            "event_n_effective": typical,
        }
        by_selection = np.median(from_selection / np.maximum(variance, 1e-300)) > 0.5
        hint = "use more injections" if by_selection else f"use more samples, first for {limiting}"
        warnings = []
        if near_cut > _WARNING_FRACTION:
            warnings.append(
                f"{near_cut:.0%} of the posterior is within a tenth of max_variance = {limit:g}, "
                f"so that cut shapes the result; {hint}"
            )
        elif np.median(variance) > 4:
            warnings.append(
                f"the Monte Carlo variance of ln L is about {np.median(variance):.3g}, so the "
                f"posterior may follow its noise; {hint}"
            )
        if not self.compiled:
            warnings.append(
                "the population could not be compiled, so this run was far slower than it might "
                "be; write it without Python functions, or arrays that vary from sample to sample"
            )
        events: dict[str, Any] = {
            "event": list(catalog.names),
            **event_report.leave_one_out(log_factors),
            "n_effective": list(typical.values()),
            **({"p_astro": signals.mean(axis=0).tolist()} if self.signals.inputs else {}),
            **event_report.estimate_errors(catalog, samples, size),
        }
        if errors := events.get("density_estimate_error"):
            report["density_estimate_error"] = whole = float(np.linalg.norm(errors))
            if whole > 1:
                warnings.append(
                    f"the events' density estimates leave an error of {whole:.2g} in ln L; use "
                    f"more samples, first for {catalog.names[np.argmax(errors)]}"
                )
        shares = event_report.memberships(catalog, self.sums, samples, size)
        events |= {f"p({name})": each for name, each in shares.items()}
        return {"catalog": report, "events": {"table": events}}, warnings
