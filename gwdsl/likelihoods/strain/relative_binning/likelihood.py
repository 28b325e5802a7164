"""The relative binning likelihood: find a reference waveform, heterodyne, and marginalize."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.likelihoods.evaluation import Approximation, Evaluation, Findings, SamplerHints
from gwdsl.likelihoods.strain import signal_duration
from gwdsl.likelihoods.strain.marginalization.likelihood import marginalized, unmarginalized
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.model.inner_products import Window
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.relative_binning import reference_waveform_finder as finder
from gwdsl.likelihoods.strain.relative_binning.accuracy import TestPoints, inner_products
from gwdsl.parallel.batches import Batches

_TOLERANCE = 0.005  # in ln L, at the best fit
_TIGHTENING = 5.0  # divides the tolerance, once a run has found the error too large
_MIN_SNR = 8.0  # accuracy is tested at this SNR or above
_TRAINING_POINTS = 16  # for the extrinsic samples
_MIRRORS = {"theta_jn": (np.pi, -1), "cos_theta_jn": (0, -1), "phi_jl": (np.pi, 1)}


def relative_binning(
    signal: Signal,
    whittle: Whittle,
    marginals: Marginals,
    window: Window,
    prior: Prior,
    seed: int,
    place: Place,
    batches: Batches,
    costly: bool,
) -> Evaluation:
    network, fits = whittle.network, finder.search(signal, whittle, window, prior, batches)
    best = rows_of(fits.values, slice(1))
    (fraction,), (length,) = signal_duration.lost_power(signal, network, best, 1)
    lost, hint = fits.snr * np.sqrt(fraction), signal_duration.hint(length, network)
    message = f"the signal that fits best {signal_duration.loss(fraction, length)}"
    if fraction > signal_duration.NOTICEABLE and lost > 2:
        raise error(message, hint, place)
    warning = f"{message}; {hint}" if lost > 2 else ""
    return RelativeBinning(
        signal, whittle, marginals, window, fits, seed, warning, costly
    ).evaluation()


@dataclass(frozen=True, eq=False)
class RelativeBinning:
    signal: Signal
    whittle: Whittle
    marginals: Marginals
    window: Window
    fits: finder.BestFits
    seed: int
    warning: str
    costly: bool

    def evaluation(self, posterior: Values | None = None, strict: bool = False) -> Evaluation:
        """Accurate wherever the posterior may be; and at `posterior`, if samples are known."""
        points = self._test_points(posterior, _TOLERANCE / (_TIGHTENING if strict else 1))
        whittle, marginals = self.whittle, self.marginals
        expansion = marginals.expand(self.signal, whittle.network)
        expansion, nodes = finder.best_nodes(expansion, whittle, points)
        products, method = inner_products(expansion, whittle, nodes, points, self.window)
        whole = plain = unmarginalized(self.signal, products, whittle, marginals)
        if marginals.names:
            whole = marginalized(products, whittle, marginals, self.seed, self._training(posterior))
        checks = int(np.clip(2**24 // whittle.network.data.size, 48, 128))
        features = tuple(x for each in self.signal.binaries for x in each.phasing)
        return replace(
            whole,
            statistics=plain.statistics,
            complete=plain.log_likelihood,
            approximation=Approximation(method, checks, self.evaluation, self._diagnose),
            hints=SamplerHints(costly=self.costly, best_fits=self.fits.cube, features=features),
        )

    def _diagnose(self, samples: Values, count: int) -> Findings:
        return {}, [self.warning] * bool(self.warning)

    def _test_points(self, posterior: Values | None, tolerance: float) -> TestPoints:
        """An error δh changes ln L by about |δh|, so more is allowed further below the peak."""
        values, drops = self.fits.values, self.fits.scores[0] - self.fits.scores
        if posterior:
            values = {name: np.concatenate([x, posterior[name]]) for name, x in values.items()}
            drops = np.r_[drops, np.full(len(next(iter(posterior.values()))), 3.0)]
        snr = max(self.fits.snr, _MIN_SNR)
        return TestPoints(values, tolerance * (1 + drops / 5) / snr, snr)

    def _training(self, posterior: Values | None) -> Values:
        """The points to which the extrinsic samples are adapted."""
        if posterior:
            return rows_of(posterior, slice(2 * _TRAINING_POINTS))
        values = rows_of(self.fits.values, slice(_TRAINING_POINTS))
        sampled = values.keys() - self.marginals.names
        if sampled.isdisjoint({"theta_jn", "cos_theta_jn"}):
            return values
        # The search cannot tell a binary from its mirror image, which lies elsewhere on the sky.
        mirrors = {name: _MIRRORS.get(name, (0, 1)) for name in values}
        return {n: np.concatenate([values[n], a + b * values[n]]) for n, (a, b) in mirrors.items()}
