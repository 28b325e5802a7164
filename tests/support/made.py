"""Results made of given samples, with no run."""

from dataclasses import replace

import numpy as np

from gwdsl import Result


def result_of(columns, weights=None, **changes):
    count = len(next(iter(columns.values())))
    weights = np.ones(count) if weights is None else weights
    plain = Result(
        weighted_samples={name: np.asarray(column, float) for name, column in columns.items()},
        weights=weights / weights.sum(),
        equal_weight_rows=np.arange(count),
        parameter_names=list(columns),
        units=dict.fromkeys(columns, ""),
        labels={},
        injected={},
        log_evidence=-10.0,
        log_evidence_error=0.1,
        log_noise_evidence=None,
        n_effective=float(weights.sum() ** 2 / (weights @ weights)),
        converged=True,
        warnings=[],
        diagnostics={},
        provenance={"sampler": {"name": "dynesty"}, "seed": 1},
    )
    return replace(plain, **changes)
