"""Put the fast path together: search, heterodyne, and integrate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.likelihoods.evaluation import Approximation, Evaluation, Findings, SamplerHints
from gwdsl.likelihoods.strain import signal_duration
from gwdsl.likelihoods.strain.marginalization.likelihood import integrated, unmarginalized
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.model.expansion import Expansion
from gwdsl.likelihoods.strain.model.signal import Signal
from gwdsl.likelihoods.strain.model.whittle import Whittle
from gwdsl.likelihoods.strain.relative_binning.accuracy import Probes, fast_overlaps
from gwdsl.likelihoods.strain.relative_binning.reference_waveform_finder import (
    Fits,
    fewest_nodes,
    search,
)
from gwdsl.parallel.batches import Batches
from gwdsl.physics.detectors import LONGEST_DELAY

_TOLERANCE = 0.005  # in ln L, at the best fit
_TIGHTENING = 5.0  # of the tolerance, when a run has shown that it must be
_QUIETEST = 8.0  # a probe is tested at no lower a signal-to-noise ratio
_FOR_THE_BANK = 16  # probes
_MIRRORS = {"theta_jn": (np.pi, -1), "cos_theta_jn": (0, -1), "phi_jl": (np.pi, 1)}


@dataclass(frozen=True, eq=False)
class RelativeBinning:
    signal: Signal
    expansion: Expansion
    whittle: Whittle
    marginals: Marginals
    window: tuple[float, float]  # of the arrivals
    fits: Fits
    seed: int
    warning: str

    @classmethod
    def searched(
        cls,
        signal: Signal,
        expansion: Expansion,
        whittle: Whittle,
        marginals: Marginals,
        times: tuple[float, float],
        prior: Prior,
        seed: int,
        place: Place,
        batches: Batches,
    ) -> RelativeBinning:
        network, window = whittle.network, (times[0] - LONGEST_DELAY, times[1] + LONGEST_DELAY)
        fits = search(Expansion(signal, network), window, prior, batches)
        (share,), (length,) = signal_duration.lost_power(
            signal, network, rows_of(fits.values, slice(1)), 1
        )
        lost, hint = fits.loudness * np.sqrt(share), signal_duration.hint(length, network)
        message = f"the signal that fits best {signal_duration.loss(share, length)}"
        if share > signal_duration.NOTICEABLE and lost > 2:
            raise error(message, hint, place)
        warning = f"{message}; {hint}" if lost > 2 else ""
        return cls(signal, expansion, whittle, marginals, window, fits, seed, warning)

    def evaluation(self, posterior: Values | None = None, strict: bool = False) -> Evaluation:
        """Accurate wherever the posterior may be; and at `posterior`, if samples are known."""
        probes = self._probes(posterior, _TOLERANCE / (_TIGHTENING if strict else 1))
        expansion, nodes = fewest_nodes(self.expansion, probes)
        overlaps, method = fast_overlaps(expansion, nodes, probes, self.window)
        plain = unmarginalized(self.signal, expansion, overlaps, self.whittle, self.marginals)
        whole = plain
        if self.marginals.names:
            likely = self._likely(posterior)
            whole = integrated(expansion, overlaps, self.whittle, self.marginals, self.seed, likely)
        checks = int(np.clip(2**24 // expansion.network.data.size, 48, 128))
        return replace(
            whole,
            statistics=plain.statistics,
            complete=plain.log_likelihood,
            approximation=Approximation(method, checks, self.evaluation, self._diagnose),
            hints=SamplerHints(best_fits=self.fits.cube),
        )

    def _diagnose(self, samples: Values, count: int) -> Findings:
        return {}, [self.warning] * bool(self.warning)

    def _probes(self, posterior: Values | None, tolerance: float) -> Probes:
        """An error δh moves ln L by about |δh|, which may grow as ln L falls."""
        values, drops = self.fits.values, self.fits.scores[0] - self.fits.scores
        if posterior:
            values = {name: np.concatenate([x, posterior[name]]) for name, x in values.items()}
            drops = np.r_[drops, np.full(len(next(iter(posterior.values()))), 3.0)]
        loudness = max(self.fits.loudness, _QUIETEST)
        return Probes(values, tolerance * (1 + drops / 5) / loudness, loudness)

    def _likely(self, posterior: Values | None) -> Values:
        """Points for a bank to learn from."""
        if posterior:
            return rows_of(posterior, slice(2 * _FOR_THE_BANK))
        values = rows_of(self.fits.values, slice(_FOR_THE_BANK))
        sampled = values.keys() - self.marginals.names
        if sampled.isdisjoint({"theta_jn", "cos_theta_jn"}):
            return values
        # The search cannot tell a binary from its mirror image, which lies elsewhere on the sky.
        mirrors = {name: _MIRRORS.get(name, (0, 1)) for name in values}
        return {n: np.concatenate([values[n], a + b * values[n]]) for n, (a, b) in mirrors.items()}
