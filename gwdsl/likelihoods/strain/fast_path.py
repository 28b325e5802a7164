"""Put the fast path together: search, heterodyne, and integrate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, fault
from gwdsl.graph.interpreter import rows_of
from gwdsl.likelihoods.strain import containment
from gwdsl.likelihoods.strain.expansion import Expansion
from gwdsl.likelihoods.strain.fast import Probes, fast_overlaps
from gwdsl.likelihoods.strain.integrals import integrated, unmarginalized
from gwdsl.likelihoods.strain.marginals import Marginals
from gwdsl.likelihoods.strain.search import Fits, fewest_nodes, search
from gwdsl.likelihoods.strain.signal import Signal
from gwdsl.likelihoods.strain.whittle import Whittle
from gwdsl.likelihoods.term import Evaluation
from gwdsl.physics.detectors import LONGEST_DELAY
from gwdsl.scale.batches import Batches

_TOLERANCE = 0.005  # in ln L, at the best fit
_TIGHTENING = 5.0  # of the tolerance, when a run has shown that it must be
_QUIETEST = 8.0  # a probe is tested at no lower a signal-to-noise ratio
_FOR_THE_BANK = 16  # probes
_MIRRORS = {"theta_jn": (np.pi, -1), "cos_theta_jn": (0, -1), "phi_jl": (np.pi, 1)}


@dataclass(frozen=True, eq=False)
class FastPath:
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
    ) -> FastPath:
        network, window = whittle.network, (times[0] - LONGEST_DELAY, times[1] + LONGEST_DELAY)
        fits = search(Expansion(signal, network), window, prior, batches)
        (share,), (length,) = containment.lost_power(
            signal, network, rows_of(fits.values, slice(1)), 1
        )
        lost, mend = fits.loudness * np.sqrt(share), containment.mend(length, network)
        message = f"the signal that fits best {containment.loss(share, length)}"
        if share > containment.NOTICEABLE and lost > 2:
            raise fault(message, mend, place)
        warning = f"{message}; {mend}" if lost > 2 else ""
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
        return replace(
            whole,
            statistics=plain.statistics,
            complete=plain.log_likelihood,
            method=method,
            checks=int(np.clip(2**24 // expansion.network.data.size, 48, 128)),
            refine=self.evaluation,
            hints=self.fits.cube,
            health=partial(_health, self.warning),
        )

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


def _health(warning: str, samples: Values, count: int) -> tuple[dict[str, Any], list[str]]:
    return {}, [warning] * bool(warning)
