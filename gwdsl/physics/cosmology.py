"""Distances and volumes in a flat universe, as graph nodes (Hogg 1999, astro-ph/9905116)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwdsl.graph.backends.interpreter import value_of
from gwdsl.graph.digests import READ, digest
from gwdsl.graph.functions import clip, exp, expm1, log, log1p, smooth, sqrt, where
from gwdsl.graph.integrals import integral
from gwdsl.graph.nodes import Axis, Node, Operand, as_node, constant, total, variable
from gwdsl.graph.passes.chebyshev import with_series
from gwdsl.graph.passes.reverse import NoGradient, gradient
from gwdsl.graph.passes.rewriting import bind
from gwdsl.physics.constants import KM_PER_S_PER_MPC, SPEED_OF_LIGHT

_DISTANCE = variable("#distance")
REDSHIFT = variable("#redshift")
_NEWTON_STEPS, _STEP = 6, 1e-4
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
    def graphs(self) -> list[Node]:
        """Those that define it."""
        return [as_node(self.hubble), as_node(self.matter)]

    @property
    def varies(self) -> bool:
        return any(each.inputs - {REDSHIFT.detail} for each in self.graphs)

    def at(self, values: Mapping[str, Node]) -> Cosmology:
        """With its parameters fixed."""
        hubble, matter = (bind(each, values) for each in self.graphs)
        return replace(self, hubble=hubble, matter=matter)

    def is_same(self, other: Cosmology) -> bool:
        return not self.varies and self.numbers() == other.numbers()

    @property
    def hubble_distance(self) -> Node:
        return SPEED_OF_LIGHT / KM_PER_S_PER_MPC / as_node(self.hubble)

    def expansion_rate(self, z: Node) -> Node:
        """E(z) = sqrt(Ω_r(z) (1+z)^4 + Ω_m (1+z)^3 + Ω_Λ)."""
        vacuum = 1 - as_node(self.matter) - self._radiation(constant(0.0))
        return sqrt((self._radiation(z) * (1 + z) + self.matter) * (1 + z) ** 3 + vacuum)

    def hubble_rate(self, z: Node) -> Node:
        """H(z), in 1/s."""
        return KM_PER_S_PER_MPC * as_node(self.hubble) * self.expansion_rate(z)

    def lookback_time(self, z: Node) -> Node:
        """t = ∫ dz / ((1+z) H), in s: the rule of `comoving_distance`, or its series."""

        def mean(span: Node) -> Node:
            s = 1 - span * constant((_POINTS + 1) / 2, _LINE_OF_SIGHT)
            terms = constant(_WEIGHTS, _LINE_OF_SIGHT) / (s * self.expansion_rate(1 / s**2 - 1))
            return smooth(total(terms, _LINE_OF_SIGHT))

        root, x = sqrt(1 + z), variable("#span")
        span = z / (root * (1 + root))
        series = bind(with_series(mean(x), x, 0, 1, tolerance=1e-9), {x.detail: span})
        return span * series / (KM_PER_S_PER_MPC * as_node(self.hubble))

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


@dataclass(frozen=True, kw_only=True)
class Flat(Cosmology):
    """Any flat cosmology. Gravitational waves see the luminosity distance times `ratio`."""

    rate: Node  # H in km/s/Mpc, as a function of `REDSHIFT`
    ratio: Node

    @classmethod
    def of(cls, rate: Node, ratio: Node) -> Flat:
        return cls("Flat", _at(rate, constant(0.0)), math.nan, rate=rate, ratio=ratio)

    @property
    def graphs(self) -> list[Node]:
        return [self.rate, self.ratio]

    def at(self, values: Mapping[str, Node]) -> Cosmology:
        return Flat.of(*(bind(each, values) for each in self.graphs))

    def expansion_rate(self, z: Node) -> Node:
        return _at(self.rate, z) / self.hubble

    def comoving_distance(self, z: Node) -> Node:
        """D_C = (c/H0) z ⟨1/E⟩, where the mean is from 0 to z."""
        return self.hubble_distance * z * _mean(lambda at: 1 / self.expansion_rate(at), z)

    def lookback_time(self, z: Node) -> Node:
        mean = _mean(lambda at: 1 / ((1 + at) * self.expansion_rate(at)), z)
        return z * mean / (KM_PER_S_PER_MPC * as_node(self.hubble))

    def luminosity_distance(self, z: Node) -> Node:
        return _at(self.ratio, z) * (1 + z) * self.comoving_distance(z)

    def luminosity_slope(self, z: Node) -> Node:
        return self._distance_and_slope(z)[1]

    def _distance_and_slope(self, z: Node) -> tuple[Node, Node]:
        comoving, ratio = self.comoving_distance(z), _at(self.ratio, z)
        slope = comoving + (1 + z) * self.hubble_distance / self.expansion_rate(z)
        light = (1 + z) * comoving
        return ratio * light, ratio * slope + light * _at(self._ratio_slope, z)

    @cached_property
    def _ratio_slope(self) -> Node:
        try:
            return gradient(self.ratio, [REDSHIFT])[0]
        except NoGradient:  # it holds an integral, or a Python function
            near, far = (_at(self.ratio, REDSHIFT + step) for step in (_STEP, 2 * _STEP))
            return (4 * near - 3 * self.ratio - far) / (2 * _STEP)

    def redshift(self, distance: Node) -> Node:
        if distance.axes:
            return self._solved(distance)
        return bind(self._redshift, {_DISTANCE.detail: distance})

    @cached_property
    def _redshift(self) -> Node:
        return self._solved(_DISTANCE)

    def _solved(self, distance: Node) -> Node:
        """As for ΛCDM, but with bounded steps, and NaN unless they converge."""
        z = distance / self.hubble_distance
        z = 2 * z / (1 + sqrt(1 + 2 * z))
        for _ in range(_NEWTON_STEPS):
            reached, slope = self._distance_and_slope(z)
            z = z * exp(step := clip(log(distance / reached) * reached / (z * slope), -1.5, 1.5))
        return smooth(where(distance > 0, where(abs(step) < 1e-4, z, math.nan), 0 * distance))

    def numbers(self) -> dict[str, object]:
        return {**super().numbers(), "Om0": None, "functions": digest(self.graphs, READ)}


def _at(function: Node, z: Node) -> Node:
    return bind(function, {REDSHIFT.detail: z})


def _mean(function: Callable[[Node], Node], z: Node) -> Node:
    return smooth(integral(lambda u: function(u * z), constant(0.0), constant(1.0)))


COSMOLOGIES = {
    cosmology.name: cosmology
    for cosmology in (
        Cosmology("Planck15", 67.74, 0.3075, 2.7255, 3.046, (0.0, 0.0, 0.06)),
        Cosmology("Planck18", 67.66, 0.30966, 2.7255, 3.046, (0.0, 0.0, 0.06)),
        Cosmology("Planck15_LAL", 67.90, 0.3065),
    )
}
