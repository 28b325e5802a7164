"""Find the waveforms that fit the data, against which the fast path is built and tested."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, next_fast_len

from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import RunError
from gwdsl.graph.interpreter import Interpreter
from gwdsl.graph.passes import optimize
from gwdsl.likelihoods.strain.network import Network
from gwdsl.likelihoods.strain.signal import Signal

_FIRST_DRAWS, _POPULATION, _MOST_GENERATIONS = 500, 40, 60
_DEPTH = 25.0  # in ln L below the best fit: a posterior reaches no lower
_PROBES = 64
_PROBE_ELEMENTS = 2**22  # a limit on their memory
_QUIETEST = 8.0  # a probe is tested at no lower a signal-to-noise ratio


@dataclass(frozen=True)
class Probes:
    """Points where the posterior may be. The best is first."""

    values: Values
    strains: np.ndarray  # (probes, detectors, frequencies), unshifted, at the loudness that fits
    drops: np.ndarray  # (probes,), in ln L below the best


@dataclass(frozen=True, eq=False)
class Search:
    """It scores a waveform by Σ_k max_t |z_k(t)|² / 2⟨h_k, h_k⟩, over the times in `window`.

    That bounds the log likelihood ratio from above, and leaves only the shape to search over.
    """

    signal: Signal
    network: Network
    window: tuple[float, float]

    def probes(self, prior: Prior, posterior: Values | None) -> Probes:
        strain = Interpreter(optimize([self.signal.unshifted(self.network, self.network.grid)]))
        cube, scores = self._evolve(prior, strain)
        count = int(np.clip(_PROBE_ELEMENTS // self.network.data.size, 12, _PROBES))
        # Evenly in ln L, so that the crowd at the peak leaves room for the outskirts.
        order = np.argsort(-scores, kind="stable")
        drops = scores.max() - scores[order]
        levels = np.linspace(0, drops[drops <= _DEPTH][-1], count)
        chosen = order[np.unique(np.searchsorted(drops, levels).clip(max=len(drops) - 1))]
        values = prior.transform(cube[chosen])[0]
        if posterior:
            values = {
                name: np.concatenate([values[name], posterior[name][:count]]) for name in values
            }
        (strains,) = strain(values, len(next(iter(values.values()), [0])))
        scores = self._score(strains)
        norms = np.sum(self.network.weights * abs(strains) ** 2, axis=(1, 2))
        scale = np.sqrt(np.maximum(2 * scores, _QUIETEST**2) / np.maximum(norms, 1e-300))
        return Probes(values, strains * scale[:, None, None], scores.max() - scores)

    def _evolve(self, prior: Prior, strain: Interpreter) -> tuple[np.ndarray, np.ndarray]:
        """Differential evolution (Storn & Price 1997): every point tried, and its score."""
        rng = np.random.default_rng(0)
        batch = max(1, 2**19 // self.network.data.size)

        def score(cube: np.ndarray) -> np.ndarray:
            scores = np.full(len(cube), -np.inf)
            rows = np.flatnonzero(prior.allows(cube))
            for part in np.array_split(rows, -(-len(rows) // batch)) if rows.size else ():
                scores[part] = self._score(*strain(prior.transform(cube[part])[0], len(part)))
            return scores

        tried = [prior.draw_cube(_FIRST_DRAWS if prior.columns else 1, rng)]
        scored = [score(tried[0])]
        if not np.isfinite(scored[0]).any():
            raise RunError("the signal is not finite at any point drawn from the prior")
        fittest = np.argsort(-scored[0])[:_POPULATION]
        cube, scores = tried[0][fittest], scored[0][fittest]
        for generation in range(_MOST_GENERATIONS if prior.columns else 0):
            if generation >= 10 and scores.max() - np.median(scores) < 1:
                break
            a, b = cube[rng.integers(len(cube), size=(2, len(cube)))]
            leaders = cube[rng.choice(np.argsort(-scores)[: _POPULATION // 4], len(cube))]
            trial = cube + rng.uniform(0.4, 1, (len(cube), 1)) * (leaders - cube + a - b)
            trial = np.where(abs(trial - 0.5) < 0.5, trial, (cube + (trial > 0.5)) / 2)
            tried.append(trial)
            scored.append(score(trial))
            better = scored[-1] > scores
            cube, scores = np.where(better[:, None], trial, cube), np.maximum(scored[-1], scores)
        return np.concatenate(tried), np.concatenate(scored)

    def _score(self, strains: np.ndarray) -> np.ndarray:
        network, grid = self.network, self.network.grid
        whitened = strains * np.sqrt(network.weights)
        norms = np.sum(whitened.real**2 + whitened.imag**2, axis=2, keepdims=True)
        white_data = network.data.conj() * np.sqrt(network.weights)
        filtered = (whitened * white_data / np.sqrt(np.maximum(norms, 1e-300))).astype(np.complex64)
        # |z| does not change when the band is slid down to zero.
        length = next_fast_len(2 * len(grid.bins))
        first, last = np.array(self.window) * length * grid.spacing
        power = (
            abs(fft(filtered, length)[..., np.arange(int(first) - 1, int(last) + 3) % length]) ** 2
        )
        peak = power[..., 1:-1].argmax(axis=2, keepdims=True)
        a, b, c = (np.take_along_axis(power, peak + i, axis=2)[..., 0] for i in range(3))
        between = np.where(b > np.maximum(a, c), (c - a) ** 2 / (8 * (2 * b - a - c) + 1e-30), 0)
        return np.nan_to_num(np.sum(b + between, axis=1, dtype=float) / 2, nan=-np.inf)
