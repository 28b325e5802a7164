"""A catalogue's Monte Carlo errors, as a run reports them."""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.nodes import Node
from gwdsl.likelihoods.population.catalog import Catalog

_PRESSING = 0.9  # of max_variance
_PRESSED_SHARE = 0.1  # of the posterior, that earns a warning


class Estimates(NamedTuple):
    """Monte Carlo integrals, and their variances over their squares."""

    log_events: Node  # for each event
    event_variances: Node
    event_counts: Node  # effective
    log_detectable: Node
    detectable_variance: Node
    log_volume: Node | None


@dataclass(frozen=True, eq=False)
class VarianceReport:
    """How far the Monte Carlo sums can be trusted, over equal-weight posterior samples."""

    catalog: Catalog
    estimates: Estimates
    max_variance: float
    rate_declared: bool
    compiled: bool

    def __call__(self, samples: Values, size: int) -> tuple[dict[str, Any], list[str]]:
        catalog, found, limit = self.catalog, self.estimates, self.max_variance
        nodes = found.event_variances, found.event_counts, found.detectable_variance
        variances, counts, spread = Interpreter(nodes)(samples, size)
        from_selection = len(catalog.names) ** 2 * spread
        variance = variances.sum(axis=1) + from_selection
        typical = dict(zip(catalog.names, np.median(counts, axis=0).tolist(), strict=True))
        limiting = min(typical, key=typical.__getitem__)
        pressing = float(np.mean(variance > _PRESSING * limit))
        pairs = zip(catalog.names, catalog.log_evidences, strict=True)
        report = {
            "events": len(catalog.names),
            "events_with_evidence": [name for name, known in pairs if known is not None],
            "rate_prior": "declared" if self.rate_declared else "1/R",
            "variance": float(np.median(variance)),
            "selection_variance": float(np.median(from_selection)),
            "max_variance": limit if limit < inf else None,
            "share_near_max_variance": pressing,
            "selection_n_effective": float(1 / np.median(spread)) if spread.any() else None,
            "limiting_event": limiting,
            "event_n_effective": typical,
        }
        by_selection = np.median(from_selection / np.maximum(variance, 1e-300)) > 0.5
        hint = "use more injections" if by_selection else f"use more samples, first for {limiting}"
        warnings = []
        if pressing > _PRESSED_SHARE:
            warnings.append(
                f"{pressing:.0%} of the posterior is within a tenth of max_variance = {limit:g}, "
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
                "be; write it without Python functions, complex numbers or vectors of vectors"
            )
        return {"catalog": report}, warnings
