"""Ranks, their tests, and the P-P plot."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gwdsl.plots.figures.pp_plot import bands
from gwdsl.plots.style import rendered
from gwdsl.simulation.pp_test.outcome import Calibration
from gwdsl.simulation.pp_test.ranks import bonferroni, fisher, p_values, rank
from gwdsl.simulation.pp_test.trials import Trial


def calibration(ranks, *more):
    rows = (dict(zip(ranks, row, strict=True)) for row in zip(*ranks.values(), strict=True))
    trials = (Trial(i, i, ranks=row, converged=True) for i, row in enumerate(rows))
    return Calibration(1, (*trials, *more))


def test_ranks_among_few_tied_samples_are_uniform():
    rng = np.random.default_rng(1)
    ranks = [rank(x[1:], np.ones(4), 4, x[0], rng) for x in rng.poisson(1, (4000, 5))]
    assert min(p_values(np.array(ranks))) > 1e-3


def test_ranks_follow_the_weights():
    rng, grid = np.random.default_rng(1), np.linspace(-6, 6, 20001)
    found = rank(grid, stats.norm.pdf(grid), 1e4, 1.0, rng)
    assert found == pytest.approx(stats.norm.cdf(1), abs=5e-4)


@given(st.lists(st.floats(-9, 9), min_size=1), st.floats(-10, 10), st.floats(1, 1e4))
def test_a_rank_lies_strictly_between_zero_and_one(samples, truth, count):
    weights, rng = np.arange(1.0, len(samples) + 1), np.random.default_rng(0)
    assert 0 < rank(np.array(samples), weights, count, truth, rng) < 1


def test_copies_of_one_parameter_do_not_make_false_alarms():
    """Fisher's method, which takes them as independent, fails these valid posteriors often."""
    rng, count = np.random.default_rng(1), 300
    tests = [p_values(rng.random(30)) for _ in range(count)]
    most = stats.binom.ppf(0.999, count, 0.01)
    assert sum(bonferroni([*pair] * 8) <= 0.01 for pair in tests) <= most
    assert sum(fisher([p] * 8) <= 0.01 for p, _ in tests) > most


def test_fishers_method_is_scipys():
    assert fisher([0.1, 0.5, 0.03]) == pytest.approx(stats.combine_pvalues([0.1, 0.5, 0.03])[1])


def test_a_wrong_width_or_a_bias_fails():
    z = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    narrow, biased = (calibration({"x": stats.norm.cdf(each)}) for each in (1.7 * z, z + 0.6))
    assert calibration({"x": stats.norm.cdf(z)}).passed and not (narrow.passed or biased.passed)
    assert narrow.p_values["x"] > 0.05  # the plain test alone would miss it


def test_a_failed_trial_prevents_a_pass():
    summary = calibration({"x": [0.2, 0.5, 0.8]}, Trial(3, 7, error="why")).summary()
    assert (summary["verdict"], summary["passed"], summary["trials"]) == ("incomplete", False, 4)
    assert summary["failed"] == [{"trial": 3, "seed": 7, "error": "why"}]


def test_the_bands_have_their_coverage():
    counts = (np.random.default_rng(1).random((4000, 100)) < 0.3).mean(axis=1)
    low, high = bands(np.array(0.3), 100, 0.9)
    error = 3.3 * np.sqrt(0.9 * 0.1 / 4000)
    assert np.mean((low < counts) & (counts < high)) - error < 0.9
    assert np.mean((low <= counts) & (counts <= high)) + error > 0.9


def test_the_plot_shows_each_curve_and_names_as_text():
    figure = calibration({r"$\bad{<b>$": [0.7, 0.1], "_x": [0.4, 0.9]}).plot()
    (axes,) = figure.axes
    assert axes.lines[1].get_xydata().tolist() == [[0, 0], [0.1, 0.5], [0.7, 1], [1, 1]]
    assert len(axes.get_legend().texts) == 2 and b"<b>" not in rendered(figure, "svg")
