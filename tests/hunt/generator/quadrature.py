"""Fixed rules, which share no weakness with an adaptive one."""

import numpy as np
from scipy.special import expit, roots_legendre

_STEP = 1 / 48
_T = np.arange(-3, 3 + _STEP / 2, _STEP)[:, None]
_SHARES = expit(np.pi * np.sinh(_T))
_WEIGHTS = _STEP * np.pi * np.cosh(_T) * _SHARES * expit(-np.pi * np.sinh(_T))


def integral(function, low, high, kinks=()):
    """The tanh-sinh rule between each two kinks. Each limit may have a value for each row."""
    edges = np.sort(np.clip(np.broadcast_arrays(low, high, *kinks), low, high), axis=0)
    total = 0
    for a, b in zip(edges, edges[1:], strict=False):
        if np.any(b > a):
            values = function(a + (b - a) * _SHARES)
            # A node may round to an edge, at which the function may be infinite.
            total = total + (b - a) * (_WEIGHTS * np.where(np.isinf(values), 0, values)).sum(axis=0)
    return total


def panels(low, high, count, kinks=()):
    """The nodes and weights of Gauss's rule on `count` equal panels, cut again at each kink."""
    edges = np.unique(np.r_[np.linspace(low, high, count + 1), np.clip(kinks, low, high)])
    nodes, weights = roots_legendre(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
