"""Choose the reference waveform, and the frequencies at which to compute the ratio to it."""

import numpy as np
from scipy.interpolate import make_interp_spline

from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.search import Probes

_FIRST_NODES = 12
_MOST_NODES = 1500


def allowances(probes: Probes, tolerance: float) -> np.ndarray:
    """The norm |δh| that each probe's error may have; it moves ln L by about as much."""
    return tolerance * (1 + probes.drops / 5)


def reference_waveform(probes: Probes, network: Network) -> np.ndarray:
    """f^(-7/6) exp(iΦ), with Φ a smooth fit to the best probe's phase; shape (frequencies,).

    The best waveform itself would not do: it has zeros and an end, where others do not.
    """
    f = network.grid.frequencies
    powers = network.weights * abs(probes.strains[0]) ** 2
    loudest = powers.sum(axis=1).argmax()
    best, power = probes.strains[0, loudest], powers[loudest]
    # A signal lies before its merger, so its phase rises by up to a turn in each bin.
    steps = (np.angle(best[1:] * best[:-1].conj()) + 0.2 * np.pi) % (2 * np.pi) - 0.2 * np.pi
    phase = np.r_[0, np.cumsum(steps)]
    end = max(2, np.searchsorted(np.cumsum(power), 0.9999 * power.sum()) + 1)
    x = f[:end] / f[0]
    series = np.column_stack([np.log(x), *(x ** (k / 3) for k in (-5, -3, -2, -1, 0, 1, 2, 3))])
    weight = np.sqrt(power[:end] + 0.01 * power[:end].mean())
    fitted = series @ np.linalg.lstsq(series * weight[:, None], phase[:end] * weight, 1e-12)[0]
    beyond = fitted[-1] + (fitted[-1] - fitted[-2]) * np.arange(1, len(f) - end + 1)
    return (f / f[0]) ** (-7 / 6) * np.exp(1j * np.r_[fitted, beyond])


def choose_nodes(
    probes: Probes, reference: np.ndarray, network: Network, tolerance: float
) -> np.ndarray | None:
    """Indices of frequencies through which a cubic spline in ln f follows every probe's ratio.

    The intervals that hold the most error are halved until each probe is within its allowance.
    None if that takes so many that the whole grid is as quick.
    """
    x = np.log(network.grid.frequencies)
    ratios = probes.strains / reference
    scale = (
        network.weights * abs(reference) ** 2 / allowances(probes, tolerance)[:, None, None] ** 2
    )
    nodes = np.unique(
        np.searchsorted(x, np.linspace(x[0], x[-1], _FIRST_NODES)).clip(max=len(x) - 1)
    )
    while 4 <= len(nodes) <= min(_MOST_NODES, len(x) // 4):
        misfit = make_interp_spline(x[nodes], ratios[..., nodes], axis=2)(x) - ratios
        squares = np.sum(scale * (misfit.real**2 + misfit.imag**2), axis=1)
        errors = np.add.reduceat(squares, nodes[:-1], axis=1)
        failing = errors.sum(axis=1) > 1
        if not failing.any():
            return nodes
        worst = errors[failing].max(axis=0) * (np.diff(nodes) > 1)
        halved = np.argsort(-worst)[: 1 + len(nodes) // 6]
        halved = halved[worst[halved] > 0.02 * worst.max()]
        if not halved.size:
            break
        nodes = np.union1d(nodes, (nodes[halved] + nodes[halved + 1]) // 2)
    return None
