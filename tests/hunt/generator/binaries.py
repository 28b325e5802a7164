"""The coordinates of a binary, from its detector-frame masses and its luminosity distance."""

from dataclasses import dataclass

import numpy as np

MASSES = {
    "mass_1": lambda a, b: a,
    "mass_2": lambda a, b: b,
    "total_mass": lambda a, b: a + b,
    "chirp_mass": lambda a, b: (a * b) ** 0.6 / (a + b) ** 0.2,
    "mass_ratio": lambda a, b: b / a,
    "symmetric_mass_ratio": lambda a, b: a * b / (a + b) ** 2,
}
PAIRS = [
    ("mass_1", "mass_ratio"),
    ("mass_1", "mass_2"),
    ("chirp_mass", "mass_ratio"),
    ("total_mass", "mass_ratio"),
    ("chirp_mass", "symmetric_mass_ratio"),
    ("total_mass", "symmetric_mass_ratio"),
]


def in_source_frame(name):
    return name if "ratio" in name else f"{name}_source"


def unit_of(name):
    return "Mpc" if "distance" in name else "Msun" * ("mass" in name and "ratio" not in name)


# Each system of coordinates: two for the masses, and one for the distance.
SYSTEMS = [
    (*masses, distance)
    for pair in PAIRS
    for masses in (tuple(map(in_source_frame, pair)), pair)
    for distance in ("redshift", "luminosity_distance")
]


@dataclass(frozen=True)
class Binaries:
    mass_1: np.ndarray
    mass_2: np.ndarray
    distance: np.ndarray

    def coordinates(self, universe):
        z = universe.redshift(self.distance)
        detected = {name: mass(self.mass_1, self.mass_2) for name, mass in MASSES.items()}
        source = {in_source_frame(name): x / (1 + z) for name, x in detected.items()}
        return source | detected | {"redshift": z, "luminosity_distance": self.distance}

    def log_jacobian(self, system, universe):
        """ln |∂(system) / ∂(m1, m2, D_L)|. The matrix is triangular but for the masses' block."""
        step, z = 1e-30j, universe.redshift(self.distance)
        (a, b), (c, d) = (
            (mass(self.mass_1 + step, self.mass_2).imag, mass(self.mass_1, self.mass_2 + step).imag)
            for mass in (MASSES[name.removesuffix("_source")] for name in system[:2])
        )
        shifted = sum(name.endswith("_source") for name in system)
        slope = universe.slope(z) if "redshift" in system else 1
        return np.log(np.abs(a * d - b * c) / abs(step) ** 2 / (1 + z) ** shifted / slope)
