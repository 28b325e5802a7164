"""What `gwdsl eval` shows: the prior, the likelihood and its statistics at given points."""

from contextlib import suppress

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.inference.likelihood import SHARED_ERROR, Likelihood
from gwdsl.physics.waveforms import WaveformError


def point_values(checked: Checked, likelihood: Likelihood, points: np.ndarray) -> Values:
    """Columns for `points`, of shape (points, sampled parameters).

    Signal-to-noise ratios are at the conditional medians of whatever is marginalized. Outside the
    prior, a point for which there is no waveform gets NaN.
    """
    values = checked.sampled.split(points)
    log_prior = checked.sampled.log_density(values, len(points))
    names = ["log_likelihood", *likelihood.statistic_nodes]
    columns = {name: np.full(len(points), np.nan) for name in names}

    def fill(rows: np.ndarray) -> None:
        at = rows_of(values, rows)
        columns["log_likelihood"][rows] = likelihood(at, len(rows))
        for name, column in likelihood.describe(at, len(rows), None)[1].items():
            columns[name][rows] = column

    if (inside := np.flatnonzero(log_prior > -np.inf)).size:
        fill(inside)
    for row in np.flatnonzero(~(log_prior > -np.inf)):
        with suppress(WaveformError):
            fill(np.array([row]))
    columns.pop(SHARED_ERROR, None)
    first = {"log_prior": log_prior, "log_likelihood": columns["log_likelihood"]}
    noises = [term.noise_log_evidence for term in checked.terms if term.has_noise_hypothesis]
    if noises and None not in noises:
        first["log_likelihood_ratio"] = columns["log_likelihood"] - sum(filter(None, noises))
    return first | columns
