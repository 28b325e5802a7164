"""What the tests of plots share."""

from dataclasses import replace

import numpy as np
from matplotlib.text import Text

from gwdsl.results.result import Result


def result_of(weights=None, changes=None, **columns):
    """A result with just these columns, all of them parameters."""
    count = len(next(iter(columns.values())))
    weights = np.ones(count) if weights is None else weights
    weights = weights / weights.sum()
    made = Result(
        weighted_samples={name: np.asarray(x, float) for name, x in columns.items()},
        weights=weights,
        equal_weight_rows=np.arange(count),
        parameter_names=list(columns),
        units=dict.fromkeys(columns, ""),
        labels={},
        injected={},
        log_evidence=None,
        log_evidence_error=None,
        log_noise_evidence=None,
        n_effective=float(1 / (weights @ weights)),
        converged=True,
        warnings=[],
        diagnostics={},
        provenance={},
    )
    return replace(made, **(changes or {}))


def texts(figure):
    return [each.get_text() for each in figure.findobj(Text) if each.get_text()]
