"""Choose the quickest way to the inner products that is accurate on some probes."""

from dataclasses import dataclass, replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.inner_products import Overlaps, WholeGrid
from gwdsl.likelihoods.strain.numerics import interpolation_error
from gwdsl.likelihoods.strain.relative_binning.nodes import choose_nodes, reference_waveforms
from gwdsl.likelihoods.strain.relative_binning.summary_data import heterodyne
from gwdsl.physics.waveforms import Grid, WaveformError

_TESTED = (1000, 6000, 30_000)  # frequencies at which to test a spline; more if it needs many nodes
_PROBE_ELEMENTS = 2**22  # a limit on their memory
_SPARSE_SLACK = 10.0  # LAL's own grids are interpolated too, so they may differ by this much more


@dataclass(frozen=True)
class Probes:
    """Points at which the fast path must be right. The first gives the reference waveform."""

    values: Values
    errors: np.ndarray  # the |δh| / |h| that each may have
    loudness: float  # the first's signal-to-noise ratio


@dataclass(frozen=True, eq=False)
class Nodes:
    references: np.ndarray  # (harmonics, all frequencies)
    grid: Grid


def fast_overlaps(
    expansion: Expansion, nodes: Nodes | None, probes: Probes, window: tuple[float, float]
) -> tuple[Overlaps, str]:
    """The overlaps, for arrivals within `window`, and a description of the method."""
    length, size = _series_length(expansion, probes), len(expansion.network.grid.bins)
    if nodes is None:
        return WholeGrid(expansion, length), f"all {size} frequencies"
    method = f"heterodyned on {len(nodes.grid.bins)} of {size} frequencies"
    method += ", mode by mode" * (expansion.harmonics.size > 1)
    method += ", though LAL makes them all" * (not nodes.grid.sparse)
    return heterodyne(expansion, nodes.references, nodes.grid, window, length), method


def find_nodes(expansion: Expansion, probes: Probes) -> Nodes | None:
    """None if the whole grid is as quick."""
    if not expansion.signal.binaries:
        return None
    # Splines are linear, so a calibration's parts need only be right in their sum.
    expansion, network = replace(expansion, calibration=False), expansion.network
    (best,) = _basis(expansion, network.grid, probes, slice(1))
    powers = np.einsum("kf,kmpf->kp", network.weights, abs(best) ** 2)
    if not powers.max() > 0:
        return None
    detector, part = np.unravel_index(powers.argmax(), powers.shape)
    f = network.grid.frequencies
    references = reference_waveforms(f, best[detector, :, part], network.weights[detector])
    sparse = _sparse_agrees(expansion, probes)
    for count in _TESTED:
        grid, weights = network.thinned(count)
        stride = 1 + len(probes.errors) * best[..., 0].size * len(grid.bins) // _PROBE_ELEMENTS
        rows = slice(0, None, min(stride, 1 + len(probes.errors) // 8))
        basis = _basis(expansion, replace(grid, sparse=sparse), probes, rows)
        weights = weights[:, None, None]
        if (basis == basis[:, :1]).all():
            basis, weights = basis[:, :1], weights.sum(axis=0, keepdims=True)
        allowed = probes.errors[rows] ** 2 * np.sum(weights * abs(basis) ** 2, axis=(1, 2, 3, 4))
        thin = references[:, None, grid.bins - grid.band[0]]
        scale = np.multiply.outer(
            1 / np.where(allowed > 0, allowed, np.inf), weights * abs(thin) ** 2
        )
        flat = len(basis), -1, len(grid.bins)
        scale = np.broadcast_to(scale, basis.shape).reshape(flat)
        indices = choose_nodes(grid.frequencies, np.nan_to_num(basis / thin).reshape(flat), scale)
        if indices is not None:
            return Nodes(references, replace(grid, bins=grid.bins[indices], sparse=sparse))
        if len(grid.bins) == len(f):
            break
    return None


def _basis(expansion: Expansion, grid: Grid, probes: Probes, rows: slice) -> np.ndarray:
    evaluate = Interpreter(optimize([expansion.basis(grid)]))
    return evaluate(rows_of(probes.values, rows), len(probes.errors[rows]))[0]


def _series_length(expansion: Expansion, probes: Probes) -> int:
    """The fewest samples of z in a duration, for which interpolating them keeps the tolerance."""
    grid, weights = expansion.network.thinned(300)
    rows = slice(0, None, 1 + len(probes.errors) // 4)
    power = np.einsum("kf,nkmpf->nf", weights, abs(_basis(expansion, grid, probes, rows)) ** 2)
    power = np.nan_to_num(power / (power.sum(axis=1, keepdims=True) + 1e-300))
    length = grid.band[1] + 1
    while True:
        error = interpolation_error(2 * np.pi * grid.bins / length)
        # The signal in the data adds up coherently, and the noise in quadrature.
        total = probes.loudness * power @ error + np.sqrt(power @ error**2)
        if (total <= probes.errors[rows]).all():
            return length
        length = int(1.1 * length) + 1


def _sparse_agrees(expansion: Expansion, probes: Probes) -> bool:
    """Whether LAL makes this waveform at chosen frequencies, and makes it as on its own grid."""
    grid, weights = expansion.network.thinned(100)
    # LAL may leave the last few bins of its grid empty, and here one would stand for thousands.
    weights[:, -1] = 0
    rows = slice(0, None, 1 + len(probes.errors) // 4)
    try:
        sparse = _basis(expansion, replace(grid, sparse=True), probes, rows)
    except WaveformError:
        return False
    picked = _basis(expansion, grid, probes, rows)
    misfit, norm = (
        np.einsum("kf,nkmpf->n", weights, abs(h) ** 2) for h in (sparse - picked, picked)
    )
    return bool((misfit <= (_SPARSE_SLACK * probes.errors[rows]) ** 2 * norm).all())
