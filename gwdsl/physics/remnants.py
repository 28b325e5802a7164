"""The black hole that a binary leaves: its mass and spin, and its quasinormal modes."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from gwdsl.errors import error
from gwdsl.graph.functions import arcsin, cos, interpolate, maximum, sqrt
from gwdsl.graph.nodes import Axis, Node, constant, elementwise
from gwdsl.physics.constants import SOLAR_TIME
from gwdsl.physics.quiet import lal_messages

REMNANT = tuple(
    "final_mass final_mass_source final_spin radiated_energy radiated_energy_source".split()
)
FASTEST = 0.999  # the spin up to which the modes are tabulated
_LAST_OVERTONE = 4
_SPINS = Axis("#spin", 201)


def remnant(name: str, node_of: Callable[[str], Node], tilted: bool) -> Node:
    """One of `REMNANT`, from a binary's standard parameters. Energies are in solar masses.

    These are the aligned-spin fits of Jiménez-Forteza et al. (2017), arXiv:1611.00332. The spins'
    sum in the orbit's plane is added in quadrature (Johnson-McDaniel et al. 2016, LIGO-T1600168).
    """
    mass_1, mass_2 = node_of("mass_1"), node_of("mass_2")
    mass, arguments = mass_1 + mass_2, (mass_1, mass_2, node_of("chi_1"), node_of("chi_2"))
    if name == "final_spin":
        spin = elementwise(partial(_fit, "SimIMRPhenomXFinalSpin2017"), *arguments)
        if not tilted:
            return abs(spin)
        a, b = (
            node_of(f"chi_{i}_in_plane") * (m / mass) ** 2 for i, m in [(1, mass_1), (2, mass_2)]
        )
        return sqrt(spin * spin + maximum(a * a + b * b + 2 * a * b * cos(node_of("phi_12")), 0))
    kept = elementwise(partial(_fit, "SimIMRPhenomXFinalMass2017"), *arguments)
    value = mass * (kept if name.startswith("final") else 1 - kept)
    return value / (1 + node_of("redshift")) if name.endswith("_source") else value


def _fit(
    name: str, mass_1: np.ndarray, mass_2: np.ndarray, chi_1: np.ndarray, chi_2: np.ndarray
) -> np.ndarray:
    import lalsimulation

    eta = np.minimum(mass_1 * mass_2 / (mass_1 + mass_2) ** 2, 0.25)
    spins = np.where(mass_1 >= mass_2, [chi_1, chi_2], [chi_2, chi_1])
    return np.array(list(map(getattr(lalsimulation, name), eta.tolist(), *spins.tolist())))


def quasinormal_mode(mass: Node, spin: Node, degree: int, m: int, n: int) -> tuple[Node, Node]:
    """The frequency in Hz, and the damping time in s. A negative spin gives the retrograde mode."""
    angles, table = _tabulated(degree, m, n)
    real, imag = (
        interpolate(arcsin(spin), angles, constant(part, _SPINS), _SPINS, cubic=True)
        for part in (table.real, table.imag)
    )
    return abs(real) / (2 * np.pi * SOLAR_TIME * mass), SOLAR_TIME * mass / imag


@cache
def _tabulated(degree: int, m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """M ω, from LAL's tables (after Berti et al. 2006, gr-qc/0512160), on spins sin(angles)."""
    import lal
    import lalsimulation as sim

    angles, held = (
        np.linspace(-1, 1, _SPINS.size) * np.arcsin(FASTEST),
        lal.CreateCOMPLEX16Vector(8),
    )
    # The later tables have more modes, but no overtones.
    for version in ["V2"] * (n <= _LAST_OVERTONE) + ["V5"] * (n == 0):
        with lal_messages(), suppress(RuntimeError, AttributeError):
            table = []
            for spin in np.sin(angles):
                look_up = getattr(sim, f"SimIMREOBGenerateQNMFreq{version}fromFinal")
                look_up(held, 1.0, spin, degree, m, n + 1)
                table.append(held.data[n] * SOLAR_TIME)
            return angles, np.array(table)
    raise error(
        f"there is no table of the mode ({degree}, {m}, {n})",
        f"(2, 2), (2, 1), (2, 0), (3, 3), (4, 4) and (5, 5) have n up to {_LAST_OVERTONE}, and "
        "(3, 2) and (4, 3) have n = 0; for another, interpolate a table of your own",
    )
