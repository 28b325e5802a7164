"""A marginalized parameter's prior may hold a spike that a uniform grid would miss."""

import numpy as np
import pytest
from catalogs import gauss
from helpers import START, TRUTH, compiled, errors, event
from scipy import special

TIME, DISTANCE, PHASE = "geocent_time", "luminosity_distance", "phase"
BROAD, MOMENT = "PowerLaw(2, 100 Mpc, 5 Gpc)", START + 3
DISTANCES = np.r_[np.geomspace(100, 5000, 60), np.arange(1470, 1540, 2.0)]
CASES = {
    "a component": (DISTANCE, f"Mixture(1: Normal(1500 Mpc, 2 Mpc), 1: {BROAD})", DISTANCES),
    "a window": (DISTANCE, f"{BROAD} * (1 + 1000 * (1500 Mpc < {DISTANCE} < 1506 Mpc))", DISTANCES),
    "a bump": (
        DISTANCE,
        f"{BROAD} * (1 + 1000 * exp(-(({DISTANCE} - 1500 Mpc) / 5 Mpc)^2 / 2))",
        DISTANCES,
    ),
    "in time": (
        TIME,
        f"Mixture(1: Normal({MOMENT} s, 1 ms), 1: Uniform({MOMENT - 0.5} s, {MOMENT + 0.4} s))",
        MOMENT + np.linspace(-0.004, 0.004, 81),
    ),
    "in phase": (
        PHASE,
        "Mixture(1: Normal(1, 0.001), 1: Uniform(0, 2 * pi))",
        np.r_[np.linspace(0, 2 * np.pi, 100), np.linspace(0.99, 1.01, 11)],
    ),
}
NEAR = TRUTH | {DISTANCE: 1500.0, TIME: MOMENT, PHASE: 1.0}


@pytest.mark.slow(ci=True)
@pytest.mark.parametrize("case", CASES)
def test_a_spike_is_integrated(case):
    name, prior, edges = CASES[case]
    plain, marginal = (
        compiled(event([name], each, {name: prior}, NEAR, noise="zero")) for each in ([], [name])
    )
    places, weights = gauss(edges, order=6)
    terms = plain.log_likelihood({name: places}, exact=True) + plain.log_prior({name: places})
    expected = special.logsumexp(terms, b=weights)
    assert marginal.log_likelihood({}, exact=True) == pytest.approx(expected, abs=2e-3)
    assert marginal.log_likelihood({}) == pytest.approx(expected, abs=0.02)


def test_a_phase_of_endless_turns_is_refused():
    assert "over 100 turns" in errors(event([PHASE], [PHASE], {PHASE: "Cauchy(1, 0.1)"}))
