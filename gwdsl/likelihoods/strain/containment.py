"""How much of an inspiral's power comes before the segment, or under its taper."""

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.interpreter import Interpreter
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.signal import Binary, Signal

NOTICEABLE = 0.03  # of the power
_SOLAR_TIME = 4.925490947641267e-6  # G Msun / c³, s
_LAST_FREQUENCY = 0.07  # over the total mass: about where an inspiral's power law would end


def chirp_time(f: np.ndarray, mass_1: np.ndarray, mass_2: np.ndarray) -> np.ndarray:
    """τ = 5M / (256 η v⁸) × (1 + ...) in s, for v³ = π M f, to second post-Newtonian order.

    Poisson & Will (1995), gr-qc/9502040, without spins.
    """
    mass, eta = (mass_1 + mass_2) * _SOLAR_TIME, mass_1 * mass_2 / (mass_1 + mass_2) ** 2
    v = np.cbrt(np.pi * mass * f)
    x = np.minimum(v, 0.3)
    second = 3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2
    series = 1 + (743 / 252 + 11 / 3 * eta) * x**2 - 32 * np.pi / 5 * x**3 + second * x**4
    return 5 * mass / (256 * eta * v**8) * series


def lost_power(
    signal: Signal, network: Network, values: Values, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each point: the largest share that a binary loses, and how long that one lasts, s."""
    grid, weights = network.thinned(500)
    f, shares, lengths = grid.frequencies, np.zeros(count), np.zeros(count)
    for each in signal.components:
        if not isinstance(binary := each.source, Binary):
            continue
        nodes = [binary.arguments["mass_1"], binary.arguments["mass_2"], each.time - network.start]
        mass_1, mass_2, merger = (x[:, None] for x in Interpreter(nodes)(values, count))
        last = np.maximum(_LAST_FREQUENCY / (_SOLAR_TIME * (mass_1 + mass_2)), 2 * f[0])
        present = (f >= (binary.minimum_frequency or 0)) & (f < last)
        power, before = weights.sum(axis=0) * f ** (-7 / 3) * present, chirp_time(f, mass_1, mass_2)
        window = (
            np.sin(np.pi / 2 * np.clip((merger - before) / (network.roll_off + 1e-9), 0, 1)) ** 2
        )
        lost = np.sum(power * (1 - window**2), axis=1) / (power.sum(axis=1) + 1e-300)
        lengths = np.where(lost > shares, np.max(before * present, axis=1), lengths)
        shares = np.maximum(shares, lost)
    return shares, lengths


def loss(share: float, length: float) -> str:
    where = "outside the segment or under its taper"
    return f"lasts {length:.3g} s, and loses {share:.1%} of its power {where}"


def mend(length: float, network: Network) -> str:
    return (
        f"start the segment at least {np.ceil(length + network.roll_off):g} s before the merger, "
        "or raise the band's lower edge"
    )
