"""Credible intervals, against closed forms."""

from math import inf, pi

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made import result_of
from scipy import optimize, stats

import gwdsl
from gwdsl.results.density import density

COUNT = 10_000
TURN = {"lower": 0.0, "upper": 2 * pi, "periodic": True}


def two_peaks(x):
    return 0.6 * stats.norm.pdf(x, -3, 1) + 0.4 * stats.norm.pdf(x, 3, 0.5)


def highest(pdf, grid, level):
    """The ends of the region where `pdf` is above a line."""
    heights = pdf(grid)
    line = optimize.brentq(
        lambda line: heights[heights > line].sum() / heights.sum() - level, 0, heights.max()
    )
    changes = np.flatnonzero(np.diff(np.r_[0, heights > line, 0]))
    return grid[changes.clip(max=len(grid) - 1)], line / np.trapezoid(heights, grid)


CASES = {
    "skewed": (stats.gamma(3).pdf, 0, 40, {"lower": 0.0}),
    "long-tailed": (stats.lognorm(1).pdf, 0, 400, {"lower": 0.0}),
    "bounded": (stats.halfnorm().pdf, 0, 8, {"lower": 0.0}),
    "bounded twice": (lambda x: 0.1 + (2 * x - 1) ** 2, 0, 1, {"lower": 0.0, "upper": 1.0}),
    "two-peaked": (two_peaks, -10, 10, {}),
    "periodic": (lambda x: np.exp(3 * np.cos(x - 0.3)), 0, 2 * pi, TURN),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("level", [0.68, 0.9])
@pytest.mark.parametrize("case", CASES)
def test_highest_density_regions(case, level, weighted):
    pdf, low, high, support = CASES[case]
    grid, rng = np.linspace(low, high, 200_001), np.random.default_rng(1)
    # Weighted samples come from a broader density.
    source = pdf(grid) ** (0.6 if weighted else 1)
    x = np.interp(rng.random(COUNT), np.cumsum(source) / source.sum(), grid)
    result = result_of({"x": x}, pdf(x) ** (0.4 * weighted), supports={"x": support})
    ends, line = highest(pdf, grid, level)
    found = np.ravel(result.interval("x", level, "hdi"))
    assert len(found) == len(ends)
    # A quantile's error is at most 0.5 / √n over the density there.
    np.testing.assert_allclose(found, ends, atol=3 * 0.5 / np.sqrt(result.n_effective) / line)
    for bound in {low, high}.intersection(ends):
        assert bound in found


@pytest.mark.parametrize("draw", ["random", "standard_normal", "standard_cauchy"])
def test_noise_does_not_split_a_region(draw):
    for seed in range(8):
        x = getattr(np.random.default_rng(seed), draw)(1500)
        assert len(result_of({"x": x}).interval("x", 0.6, "hdi")) == 1
    # A chain repeats its samples.
    assert len(result_of({"x": np.repeat(x, 9)}, n_effective=1500).interval("x", 0.6, "hdi")) == 1


def test_a_small_narrow_peak_at_a_gps_time():
    rng, start = np.random.default_rng(2), 1126259462.4
    x = np.r_[rng.normal(0, 1e-3, 9500), rng.normal(0.04, 2e-5, 500)]
    broad, narrow = np.array(result_of({"t": start + x}).interval("t", 0.9, "hdi")) - start
    np.testing.assert_allclose(broad, [-1.628e-3, 1.628e-3], atol=1e-4)
    # Eight samples should lie beyond each end, and the density's cells hold six or more.
    below = 500 * stats.norm.cdf(narrow, 0.04, 2e-5)
    np.testing.assert_allclose(below, [8, 492], atol=12)


def test_counts_and_constants():
    counts = np.repeat([0, 1, 2, 3, 7], [40, 25, 4, 1, 30])
    result = result_of({"k": counts, "c": np.full(100, 2.5), "gone": np.full(100, -inf)})
    assert result.interval("k", 0.9, "hdi") == [(0, 1), (7, 7)]
    assert result.interval("c", 0.9, "hdi") == [(2.5, 2.5)]
    assert result.interval("gone", 0.9, "hdi") == [(-inf, -inf)]
    many = np.random.default_rng(3).poisson(400, COUNT)
    (found,) = result_of({"k": many}).interval("k", 0.9, "hdi")
    assert found == pytest.approx((367, 433), abs=3) and found[0] % 1 == found[1] % 1 == 0


def test_limits_reach_to_the_bounds():
    x = np.linspace(0, 1, 10001)
    ramp = result_of({"x": x}, x, supports={"x": {"lower": 0.0}})
    assert ramp.interval("x", 0.81, "upper") == [(0, pytest.approx(0.9, abs=2e-4))]
    assert ramp.interval("x", 0.75, "lower") == [(pytest.approx(0.5, abs=2e-4), inf)]
    for arguments, words in (
        (["y"], "no column y"),
        (["x", 90], "not between 0 and 1"),
        (["x", 0.9, "hpd"], "no interval called hpd"),
    ):
        with pytest.raises(gwdsl.ModelError, match=words):
            ramp.interval(*arguments)


@settings(max_examples=40)
@given(
    st.lists(st.floats(-1e6, 1e6).map(lambda x: round(x, 6)), min_size=1, max_size=80),
    st.floats(0.05, 0.995),
    st.booleans(),
)
def test_any_region_holds_its_level(values, level, periodic):
    x = np.array(values) % (2 * pi) if periodic else np.array(values)
    result = result_of(
        {"x": x}, 1 + np.arange(len(x)) % 3.0, supports={"x": TURN if periodic else {}}
    )
    pieces = result.interval("x", level, "hdi")
    inside = np.any([(low - 1e-9 <= x) & (x <= high + 1e-9) for low, high in pieces], axis=0)
    assert result.weights[inside].sum() >= level - 1e-9
    assert (np.diff(np.ravel(pieces)) >= 0).all()


def test_the_density_is_not_halved_at_a_bound():
    x = np.random.default_rng(4).exponential(size=COUNT)
    found, at = density(x, np.ones(COUNT), {"lower": 0.0}), np.array([0, 0.5, 2])
    errors = np.interp(at, found.edges[:-1], found.errors)
    assert (abs(np.log(found(at)) + at) < 3 * errors).all() and errors.max() < 0.2
    assert found(np.array([-0.01]))[0] == 0


def test_a_run_records_bounds_and_periods():
    result = gwdsl.compile(
        source="""param ra ~ Uniform(-pi, pi)
        param psi ~ Uniform(0, 1)
        param mass_1 ~ Uniform(10 Msun, 20 Msun)
        param mass_2 ~ Uniform(5 Msun, mass_1)
        param free ~ Normal(0, 1)
        param k[2] ~ Poisson(3)"""
    ).run(seed=1)
    found = result.supports
    assert found["ra"] == {"lower": -pi, "upper": pi, "periodic": True}
    assert found["psi"] == found["mass_ratio"] == {"lower": 0, "upper": 1}
    assert found["mass_2"] == {"lower": 5} and "free" not in found
    assert found["k[1]"] == {"lower": 0, "discrete": True}


def test_an_interval_across_the_branch_cut_of_an_angle():
    text = "param ra ~ Uniform(0, 2 * pi)\nobserve 0 ~ Normal(atan2(sin(ra), cos(ra)), 0.02)\n"
    result = gwdsl.compile(source=text + "sampler dynesty(nlive = 300)").run(seed=1)
    ((low, high),) = result.interval("ra")
    # The error of a 5% quantile is 2.1 σ / √n.
    error = 4 * 2.1 * 0.02 / np.sqrt(result.n_effective)
    centred = (np.array([low, high]) + np.pi) % (2 * np.pi) - np.pi
    assert 0 < high - low < 0.1 and centred == pytest.approx([-0.0329, 0.0329], abs=error)
