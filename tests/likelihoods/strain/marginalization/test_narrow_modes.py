"""Three detectors, and a signal that also fits edge on, in a few tiny regions of the angles."""

from functools import cache

import numpy as np
import pytest
from helpers import START, compiled, event, repeated, slow_among
from scipy import stats

OPTIONS = {
    "data": '["H1", "L1", "V1"], duration = 4 s, band = [20 Hz, 512 Hz]',
    "truth": {"luminosity_distance": 3500.0},
    "priors": {
        "luminosity_distance": "PowerLaw(2, 50 Mpc, 12 Gpc)",
        "geocent_time": f"Uniform({START + 2.97} s, {START + 3.05} s)",
    },
}
POINT = {"chirp_mass": 28.9, "mass_ratio": 0.69, "chi_1": 0.14, "chi_2": -0.32}
# Corners in ra, sin dec, cos theta_jn and psi, where the prior is uniform; and log2 of the nodes.
BOXES = {
    "the far side": ([5.2, 0.64, -0.48, 0], [6.1, 0.89, 0.48, np.pi], 16),
    "edge on": ([0, -1, -0.3, 0], [2 * np.pi, 1, 0.3, np.pi], 20),
}


@cache
def log_likelihood_in(box):
    """By quadrature over the angles, with no extrinsic samples."""
    model = compiled(event(marginalize=["phase", "luminosity_distance", "geocent_time"], **OPTIONS))
    low, high, power = BOXES[box]
    cube = stats.qmc.Sobol(4, seed=0).random_base2(power)
    ra, sine, cosine, psi = stats.qmc.scale(cube, low, high).T
    angles = {"ra": ra, "dec": np.arcsin(sine), "theta_jn": np.arccos(cosine), "psi": psi}
    mass = np.prod(np.subtract(high, low)) / (8 * np.pi**2)
    return np.logaddexp.reduce(model.log_likelihood(POINT | angles)) + np.log(mass / len(cube))


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("seed", slow_among(range(8), lambda seed: seed > 0))
@pytest.mark.parametrize("box", slow_among(BOXES, lambda box: box == "edge on"))
def test_narrow_modes_get_their_probability_from_many_samples(box, seed):
    model, count = compiled(event(marginalize=["extrinsic"], **OPTIONS)), 4000
    values = repeated(model, POINT, count)
    likelihood, (low, high, _) = model._likelihood(False, seed), BOXES[box]
    drawn, statistics = likelihood.describe(values, count, np.random.default_rng(0))
    places = np.column_stack(
        [drawn["ra"], np.sin(drawn["dec"]), np.cos(drawn["theta_jn"]), drawn["psi"]]
    )
    inside = ((places > low) & (places < high)).all(axis=1)
    whole = np.logaddexp.reduce(likelihood(values, count)) - np.log(count)
    mass = np.exp(log_likelihood_in(box) - whole)
    shared = np.mean(statistics["#shared_error"] ** 2)
    assert shared < 0.015**2
    assert abs(inside.mean() - mass) < 4 * np.sqrt(mass * (1 / count + shared)) < mass / 2
    assert np.unique(places, axis=0, return_counts=True)[1].max() < 0.01 * count
