"""The reference waveforms, and the frequency nodes (bin edges) for the ratios to them."""

import numpy as np
from scipy.interpolate import make_interp_spline

_FIRST_NODES = 12
_FITTED = 4000  # frequencies, at most


def reference_waveforms(f: np.ndarray, strains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """f^(-7/6) exp(iΦ_m), with Φ_m a smooth fit to each harmonic's phase.

    `strains` and the result have the shape (harmonics, frequencies), for m from 1 up if there are
    several. The best fit itself is unsuitable: it has zeros and a cutoff where others do not.
    """
    main = min(1, len(strains) - 1)
    # A signal lies before its merger, so its phase rises by up to a turn in each bin.
    phases = [_smooth_phase(f, strains[main], weights, 0.2 * np.pi)] * len(strains)
    steps = np.gradient(phases[main])
    for row in {*range(len(strains))} - {main}:
        # Harmonic m passes f when the main one passes 2f/m, and earlier as f^(-8/3).
        then = 2 * f / (row + 1)
        guess = np.cumsum(np.interp(then, f, steps) * np.minimum(then / f[0], 1) ** (-8 / 3))
        phases[row] = guess + _smooth_phase(f, strains[row] * np.exp(-1j * guess), weights, np.pi)
    return (f / f[0]) ** (-7 / 6) * np.exp(1j * np.array(phases))


def _smooth_phase(
    f: np.ndarray, strain: np.ndarray, weights: np.ndarray, fall: float
) -> np.ndarray:
    """A post-Newtonian series, for a phase that falls by less than `fall` in each bin."""
    power = weights * abs(strain) ** 2
    steps = (np.angle(strain[1:] * strain[:-1].conj()) + fall) % (2 * np.pi) - fall
    phase = np.r_[0, np.cumsum(steps)]
    end = max(2, np.searchsorted(np.cumsum(power), 0.9999 * power.sum()) + 1)
    x, some = f[:end] / f[0], slice(0, end, 1 + end // _FITTED)
    series = np.column_stack([np.log(x), *(x ** (k / 3) for k in (-5, -3, -2, -1, 0, 1, 2, 3))])
    weight = np.sqrt(power[some] + 0.01 * power[some].mean())
    solution = np.linalg.lstsq(series[some] * weight[:, None], phase[some] * weight, 1e-12)[0]
    fitted = series @ solution
    return np.r_[fitted, fitted[-1] + (fitted[-1] - fitted[-2]) * np.arange(1, len(f) - end + 1)]


def choose_nodes(f: np.ndarray, ratios: np.ndarray, scale: np.ndarray) -> np.ndarray | None:
    """Indices of the nodes at which a cubic spline in ln f fits every test point's ratios.

    The intervals with the most error are bisected until Σ scale |error|² < 1 at each point.
    `ratios` and `scale` have the shape (points, waveforms, frequencies). None if that takes a
    quarter of the frequencies.
    """
    x = np.log(f)
    ratios, scale = (np.ascontiguousarray(np.moveaxis(a, 2, 0)) for a in (ratios, scale))
    uniform = np.linspace(x[0], x[-1], _FIRST_NODES)
    nodes = np.unique(np.searchsorted(x, uniform).clip(max=len(x) - 1))
    while 4 <= len(nodes) <= len(x) // 4:
        misfit = make_interp_spline(x[nodes], ratios[nodes].view(float))(x) - ratios.view(float)
        misfit *= misfit
        squares = np.einsum("fpw,fpw->fp", scale, misfit[..., ::2] + misfit[..., 1::2])
        errors = np.add.reduceat(squares, nodes[:-1])
        failing = errors.sum(axis=0) > 1
        if not failing.any():
            return nodes
        worst = errors[:, failing].max(axis=1) * (np.diff(nodes) > 1)
        count = 1 + len(nodes) // (6 if errors.sum(axis=0).max() < 300 else 2)
        halved = np.argsort(-worst)[:count]
        halved = halved[worst[halved] > 0.02 * worst.max()]
        if not halved.size:
            break
        nodes = np.union1d(nodes, (nodes[halved] + nodes[halved + 1]) // 2)
    return None
