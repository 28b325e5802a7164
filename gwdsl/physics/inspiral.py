"""The time that a binary takes to merge."""

import numpy as np

from gwdsl.physics.constants import SOLAR_TIME


def chirp_time(
    f: np.ndarray,
    mass_1: np.ndarray,
    mass_2: np.ndarray,
    chi_1: np.ndarray | float = 0.0,
    chi_2: np.ndarray | float = 0.0,
) -> np.ndarray:
    """τ = 5M / (256 η v⁸) × (1 + ...) in s, for v³ = π M f, to second post-Newtonian order.

    Poisson & Will (1995), gr-qc/9502040, without the term between the two spins.
    """
    mass = mass_1 + mass_2
    eta, v = mass_1 * mass_2 / mass**2, np.cbrt(np.pi * SOLAR_TIME * mass * f)
    beta = (
        113 * (mass_1**2 * chi_1 + mass_2**2 * chi_2) / mass**2 + 75 * eta * (chi_1 + chi_2)
    ) / 12
    x, second = np.minimum(v, 0.3), 3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2
    series = 1 + x * x * (743 / 252 + 11 / 3 * eta + x * (1.6 * (beta - 4 * np.pi) + x * second))
    return 5 * SOLAR_TIME * mass / (256 * eta * v**8) * series
