"""Credible areas on the sky, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from gwdsl.results.sky import SQUARE_DEGREES, SkyDensity, angles, directions

LEVELS = np.array([0.5, 0.9])


def towards(ra, dec, vectors):
    """Turn the north pole to (ra, dec)."""
    return Rotation.from_euler("yz", [np.pi / 2 - dec, ra]).apply(vectors)


def blob(width, ra=1.0, dec=0.3):
    """von Mises and Fisher's: a cap of area 2π (1 - cos θ) holds (1 - e^(κ (cos θ - 1))) / norm."""
    kappa = width**-2

    def drop(share):
        return -np.log1p(share * np.expm1(-2 * kappa)) / kappa

    def draw(count, rng):
        heights = np.arcsin(1 - drop(rng.random(count)))
        return towards(ra, dec, directions(rng.uniform(0, 2 * np.pi, count), heights))

    return draw, 2 * np.pi * drop(LEVELS)


def ring(height=0.6, width=0.004):
    """The height along its axis is normal, and area is 2π times height."""

    def draw(count, rng):
        heights = np.arcsin(rng.normal(height, width, count))
        return towards(0.2, 0.7, directions(rng.uniform(0, 2 * np.pi, count), heights))

    return draw, 2 * np.pi * 2 * width * ndtri((1 + LEVELS) / 2)


def two_modes(shares=(0.7, 0.3), widths=(0.01, 0.05)):
    """Above the density p, a mode of peak h holds 1 - p/h of its mass, in 2πσ² ln(h/p)."""
    cells = 2 * np.pi * np.square(widths)
    peaks = np.array(shares) / cells

    def draw(count, rng):
        first, second = blob(widths[0])[0](count, rng), blob(widths[1], 4, -1)[0](count, rng)
        return np.where(rng.random((count, 1)) < shares[0], first, second)

    def area(level):
        edge = brentq(lambda p: shares @ (1 - p / peaks).clip(0) - level, 1e-9, peaks.max())
        return cells @ np.log(peaks / edge).clip(0)

    return draw, np.array([area(level) for level in LEVELS])


SKIES = {
    "small blob": blob(1e-4),
    "across ra = 0": blob(0.05, ra=0.0),
    "at a pole": blob(0.05, dec=-np.pi / 2),
    "half the sky": blob(0.8),
    "thin ring": ring(),
    "two modes": two_modes(),
}


def ratios(name, count, seed):
    draw, exact = SKIES[name]
    found = SkyDensity.of(*angles(draw(count, np.random.default_rng(seed))), np.ones(count))
    return found.regions(LEVELS)[1] / SQUARE_DEGREES / exact


@pytest.mark.parametrize("name", [name for name in SKIES if name != "half the sky"])
def test_areas_match_closed_forms(name):
    # 2,000 samples place these areas to 4%, and to 6% for two modes.
    assert ratios(name, 2000, 0) == pytest.approx(1, abs=0.2 if name == "two modes" else 0.12)


@pytest.mark.slow
@pytest.mark.parametrize("name", SKIES)
def test_areas_are_nearly_unbiased(name):
    found = np.array([ratios(name, 4000, seed) for seed in range(8)])
    mean, scatter = found.mean(axis=0), found.std(axis=0, ddof=1)
    print(f"\n{name}: over the exact area, {mean.round(3)}, with a scatter of {scatter.round(3)}")
    assert (abs(mean - 1) < 0.04 + 3 * scatter / np.sqrt(len(found))).all()


def test_weights_count_and_repeats_do_not():
    rng = np.random.default_rng(1)
    vectors = blob(0.04)[0](4000, rng)
    weights = np.exp((0.02**-2 - 0.04**-2) * (vectors @ directions(1.0, 0.3) - 1))
    once = SkyDensity.of(*angles(vectors), weights).regions(LEVELS)[1]
    assert once / SQUARE_DEGREES == pytest.approx(blob(0.02)[1], rel=0.12)
    thrice = SkyDensity.of(*angles(np.tile(vectors, (3, 1))), np.tile(weights, 3))
    assert thrice.regions(LEVELS)[1] == pytest.approx(once, rel=1e-3)


def test_the_density_is_a_plain_sum_of_kernels_and_integrates_to_one():
    found = SkyDensity.of(*angles(blob(0.6)[0](150, np.random.default_rng(2))), np.ones(150))
    steps = np.arange(20_000) + 0.5  # Fibonacci's lattice
    points = directions(np.pi * (1 + 5**0.5) * steps, np.arcsin(2 * steps / len(steps) - 1))
    plain = np.zeros(len(points))
    for centre, weight, axes, widths in zip(
        found.centres, found.weights, found.axes, found.widths, strict=True
    ):
        front = (cosines := points @ centre) > 0
        u = points[front] @ axes.T / cosines[front, None] / widths
        normal = np.exp(-(u**2).sum(axis=1) / 2) / (2 * np.pi * widths.prod())
        plain[front] += weight * normal / cosines[front] ** 3
    assert found(points) == pytest.approx(plain, abs=1e-4 * plain.max())
    assert 4 * np.pi * plain.mean() == pytest.approx(1, abs=1e-3)
