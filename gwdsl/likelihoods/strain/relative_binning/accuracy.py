"""Choose the cheapest frequency nodes and time step that are accurate at the test points."""

from dataclasses import dataclass, replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import spread
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.inner_products import (
    FullGrid,
    InnerProducts,
    Window,
    loudest_time,
)
from gwdsl.likelihoods.strain.model.network import frequency_axis
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.numerics import interpolation_error
from gwdsl.likelihoods.strain.relative_binning.nodes import choose_nodes, reference_waveforms
from gwdsl.likelihoods.strain.relative_binning.summary_data import heterodyne
from gwdsl.physics.waveforms import Grid, WaveformError

_TESTED = (1000, 6000, 30_000)  # frequencies at which to test a spline; more if it needs many nodes
_MAX_ELEMENTS = 2**22  # limits the memory of the test waveforms
_SPARSE_SLACK = 10.0  # LAL's own grids are interpolated too, so they may differ by this much more


@dataclass(frozen=True)
class TestPoints:
    """Points at which relative binning must be accurate. The first is the reference waveform."""

    values: Values
    errors: np.ndarray  # the |δh| / |h| allowed at each
    snr: float  # of the first


@dataclass(frozen=True, eq=False)
class SplineNodes:
    references: np.ndarray  # (harmonics, all frequencies)
    grid: Grid


def inner_products(
    expansion: Expansion,
    whittle: Whittle,
    nodes: SplineNodes | None,
    points: TestPoints,
    window: Window,
) -> tuple[InnerProducts, str]:
    """The inner products, for arrival times within `window`, and a description of the method."""
    length, size = _series_length(expansion, points), len(expansion.network.grid.bins)
    if nodes is None:
        return FullGrid(expansion, whittle, window, length), f"all {size} frequencies"
    method = f"heterodyned on {len(nodes.grid.bins)} of {size} frequencies"
    method += ", mode by mode" * (expansion.harmonics.size > 1)
    if not nodes.grid.sparse:
        in_python = all(each.approximant.in_python for each in expansion.signal.binaries)
        method += f", though {'the Python function' if in_python else 'LAL'} makes them all"
    time, network = 0.0, expansion.network
    if network.gates:
        (best,) = _basis(_summed(expansion), network.grid, points, slice(1))
        time = loudest_time(network, best.reshape(len(best), -1, size), window)
    summary = heterodyne(expansion, whittle, nodes.references, nodes.grid, window, length, time)
    return summary, method


def _summed(expansion: Expansion) -> Expansion:
    """Splines are linear, so the parts for knots need only be right in their sum."""
    if expansion.rotation:
        return Expansion(expansion.signal, expansion.network)
    return replace(expansion, calibration=False)


def find_nodes(expansion: Expansion, whittle: Whittle, points: TestPoints) -> SplineNodes | None:
    """None if the full frequency grid is as fast."""
    if not expansion.signal.costly:
        return None
    expansion, network = _summed(expansion), expansion.network
    (best,) = _basis(expansion, network.grid, points, slice(1))
    powers = np.einsum("kf,kmpf->kp", network.weights, abs(best) ** 2)
    if not powers.max() > 0:
        return None
    detector, part = np.unravel_index(powers.argmax(), powers.shape)
    f = network.grid.frequencies
    references = reference_waveforms(f, best[detector, :, part], network.weights[detector])
    sparse = _sparse_agrees(expansion, points)
    for count in _TESTED:
        grid, weights = network.thinned(count)
        stride = 1 + len(points.errors) * best[..., 0].size * len(grid.bins) // _MAX_ELEMENTS
        rows = slice(0, None, min(stride, 1 + len(points.errors) // 8))
        basis = _basis(expansion, replace(grid, sparse=sparse), points, rows)
        # A Python function that is not pointwise would be wrong on these frequencies.
        picked = best[..., grid.bins - grid.band[0]]
        if not expansion.signal.binaries and not np.allclose(
            basis[0], picked, 1e-2, 1e-3 * abs(best).max()
        ):
            return None
        weights = weights[:, None, None]
        if whittle.shape is not None:
            shape = Interpreter(
                [spread(whittle.shape_on(grid), (whittle.axes[0], frequency_axis(grid)))]
            )
            basis = basis / shape(rows_of(points.values, rows), len(basis))[0][:, :, None, None]
        if (basis == basis[:, :1]).all():
            basis, weights = basis[:, :1], weights.sum(axis=0, keepdims=True)
        allowed = points.errors[rows] ** 2 * np.sum(weights * abs(basis) ** 2, axis=(1, 2, 3, 4))
        thin = references[:, None, grid.bins - grid.band[0]]
        inverse = 1 / np.where(allowed > 0, allowed, np.inf)
        scale = np.multiply.outer(inverse, weights * abs(thin) ** 2)
        flat = len(basis), -1, len(grid.bins)
        scale = np.broadcast_to(scale, basis.shape).reshape(flat)
        indices = choose_nodes(grid.frequencies, np.nan_to_num(basis / thin).reshape(flat), scale)
        if indices is not None:
            return SplineNodes(references, replace(grid, bins=grid.bins[indices], sparse=sparse))
        if len(grid.bins) == len(f):
            break
    return None


def _basis(expansion: Expansion, grid: Grid, points: TestPoints, rows: slice) -> np.ndarray:
    evaluate = Interpreter(optimize([expansion.basis(grid)]))
    return evaluate(rows_of(points.values, rows), len(points.errors[rows]))[0]


def _series_length(expansion: Expansion, points: TestPoints) -> int:
    """The minimum number of samples of z per segment that interpolate within the tolerance."""
    grid, weights = expansion.network.thinned(300)
    rows = slice(0, None, 1 + len(points.errors) // 4)
    power = np.einsum("kf,nkmpf->nf", weights, abs(_basis(expansion, grid, points, rows)) ** 2)
    power = np.nan_to_num(power / (power.sum(axis=1, keepdims=True) + 1e-300))
    length = grid.band[1] + 1
    while True:
        error = interpolation_error(2 * np.pi * grid.bins / length)
        # The signal in the data adds up coherently, and the noise in quadrature.
        total = points.snr * power @ error + np.sqrt(power @ error**2)
        if (total <= points.errors[rows]).all():
            return length
        length = int(1.1 * length) + 1


def _sparse_agrees(expansion: Expansion, points: TestPoints) -> bool:
    """Whether LAL can evaluate this waveform at chosen frequencies, and matches its full grid."""
    grid, weights = expansion.network.thinned(100)
    # LAL may leave the last few bins of its grid empty, and here one would stand for thousands.
    weights[:, -1] = 0
    rows = slice(0, None, 1 + len(points.errors) // 4)
    try:
        sparse = _basis(expansion, replace(grid, sparse=True), points, rows)
    except WaveformError:
        return False
    picked = _basis(expansion, grid, points, rows)
    both = sparse - picked, picked
    misfit, norm = (np.einsum("kf,nkmpf->n", weights, abs(h) ** 2) for h in both)
    allowed = (_SPARSE_SLACK * points.errors[rows]) ** 2 * norm
    # LAL's own interpolation fails now and then, for a precessing binary.
    return bool(np.mean(misfit <= allowed) > 0.5 and (misfit <= _SPARSE_SLACK**2 * allowed).all())
