"""Distances and volumes in a flat universe, as graph nodes (Hogg 1999, astro-ph/9905116)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.functions import exp, expm1, log, log1p, smooth, sqrt, where
from gwdsl.graph.nodes import Axis, Node, Operand, as_node, constant, total
from gwdsl.physics.constants import KM_PER_S_PER_MPC, SPEED_OF_LIGHT

_LINE_OF_SIGHT = Axis("#ray", 20)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(_LINE_OF_SIGHT.size)
_PHOTON_DENSITY = 4.48162008929725e-3  # Omega_gamma H0^2 / T^4, in (km/s/Mpc)^2 / K^4
_BOLTZMANN = 8.617333262e-5  # eV/K


@dataclass(frozen=True)
class Cosmology:
    """Flat ΛCDM. Distances are in Mpc. `hubble` and `matter` may depend on parameters."""

    name: str
    hubble: Operand  # km/s/Mpc
    matter: Operand
    temperature: float = 0.0  # of the microwave background, K; zero for no radiation
    neutrino_species: float = 0.0
    neutrino_masses: tuple[float, ...] = (0.0, 0.0, 0.0)  # eV

    @property
    def varies(self) -> bool:
        return bool(as_node(self.hubble).inputs or as_node(self.matter).inputs)

    def is_same(self, other: Cosmology) -> bool:
        return not self.varies and self.numbers() == other.numbers()

    @property
    def hubble_distance(self) -> Node:
        return SPEED_OF_LIGHT / KM_PER_S_PER_MPC / as_node(self.hubble)

    def expansion_rate(self, z: Node) -> Node:
        """E(z) = sqrt(Ω_r(z) (1+z)^4 + Ω_m (1+z)^3 + Ω_Λ)."""
        vacuum = 1 - as_node(self.matter) - self._radiation(constant(0.0))
        return sqrt((self._radiation(z) * (1 + z) + self.matter) * (1 + z) ** 3 + vacuum)

    def _radiation(self, z: Node) -> Node:
        """Photons and neutrinos, by the fit of Komatsu et al. (2011), eq. 26, as in astropy."""
        if not self.temperature:
            return constant(0.0)
        thermal_energy = _BOLTZMANN * (4 / 11) ** (1 / 3) * self.temperature
        flavours = sum(
            (1 + (0.3173 * mass / thermal_energy / (1 + z)) ** 1.83) ** (1 / 1.83) if mass else 1.0
            for mass in self.neutrino_masses
        )
        neutrinos = 7 / 8 * (4 / 11) ** (4 / 3) * self.neutrino_species / 3 * flavours
        return _PHOTON_DENSITY * self.temperature**4 / as_node(self.hubble) ** 2 * (1 + neutrinos)

    def comoving_distance(self, z: Node) -> Node:
        """D_C = (c/H0) ∫ dz/E, by a Gauss rule in s = (1+z)^(-1/2), where it is nearly flat."""
        span = -expm1(-0.5 * log1p(z))
        s = 1 - span * constant((_POINTS + 1) / 2, _LINE_OF_SIGHT)
        terms = constant(_WEIGHTS, _LINE_OF_SIGHT) / (s**3 * self.expansion_rate(1 / s**2 - 1))
        return smooth(self.hubble_distance * span * total(terms, _LINE_OF_SIGHT))

    def luminosity_distance(self, z: Node) -> Node:
        """D_L = (1+z) D_C."""
        return (1 + z) * self.comoving_distance(z)

    def luminosity_slope(self, z: Node) -> Node:
        """dD_L/dz = D_C + (1+z) (c/H0) / E."""
        return self.comoving_distance(z) + (1 + z) * self.hubble_distance / self.expansion_rate(z)

    def differential_volume(self, z: Node) -> Node:
        """dV_C/dz = 4π D_C² (c/H0) / E, in Mpc³."""
        area = 4 * math.pi * self.comoving_distance(z) ** 2
        return area * self.hubble_distance / self.expansion_rate(z)

    def redshift(self, distance: Node) -> Node:
        """The z at which D_L(z) = distance: Newton's method on ln D_L, nearly linear in ln z."""
        z = distance / self.hubble_distance
        for _ in range(4):
            reached = self.luminosity_distance(z)
            z = z * exp(log(distance / reached) * reached / (z * self.luminosity_slope(z)))
        return smooth(where(distance > 0, z, 0 * distance))

    def numbers(self) -> dict[str, object]:
        """What a result records. A value that is being inferred is recorded as None."""

        def number(value: Operand) -> float | None:
            return None if as_node(value).inputs else float(value_of(as_node(value)))

        return {
            "name": self.name,
            "H0": number(self.hubble),
            "Om0": number(self.matter),
            "Tcmb0": self.temperature,
            "Neff": self.neutrino_species,
            "m_nu": list(self.neutrino_masses),
        }


COSMOLOGIES = {
    cosmology.name: cosmology
    for cosmology in (
        Cosmology("Planck15", 67.74, 0.3075, 2.7255, 3.046, (0.0, 0.0, 0.06)),
        Cosmology("Planck18", 67.66, 0.30966, 2.7255, 3.046, (0.0, 0.0, 0.06)),
        Cosmology("Planck15_LAL", 67.90, 0.3065),
    )
}
