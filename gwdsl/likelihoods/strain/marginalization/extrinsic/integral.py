"""`marginalize extrinsic`: the Monte Carlo integral from inner products, and its sample size."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.likelihoods.strain.marginalization.extrinsic import arrival_times
from gwdsl.likelihoods.strain.marginalization.extrinsic import importance_sampling as mc
from gwdsl.likelihoods.strain.marginalization.extrinsic.importance_sampling import Budget, Setup
from gwdsl.likelihoods.strain.marginalization.extrinsic.samples import (
    ExtrinsicSampler,
    ExtrinsicSamples,
)
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import HIGH, LOW, in_steps, log_masses
from gwdsl.likelihoods.strain.marginalization.time_phase_distance import Integrator
from gwdsl.likelihoods.strain.numerics import MARGIN, keys_of, writable
from gwdsl.physics.detectors import LONGEST_DELAY

# The columns that `ExtrinsicIntegral` returns. The drawn parameters follow them.
RATIO, OWN_ERROR, SHARED_ERROR, TIME, DISTANCE, PHASE, FIRST_DRAWN = range(7)

_TARGET, _PRECISE_TARGET = 100.0, 10_000.0  # effective sample sizes, for errors of 0.1 and 0.01
_SAMPLES, _PRECISE_SAMPLES = 2**16, 2**18
_MIN_TRIES = 8
_ROWS_AT_ONCE = 256
NOISE = "#noise"  # among the `given`, if the noise has parameters: ln L with no signal


class _Batch(NamedTuple):
    """The kernel's first arguments, for a batch of waveforms."""

    z: np.ndarray  # (rows, detectors, harmonics, parts, times)
    forms: np.ndarray  # (rows, detectors, m' - m, parts, parts): G, summed over m
    scores: np.ndarray  # (rows, detectors, times)
    distances: np.ndarray  # panels of the distance's prior
    keys: np.ndarray
    offsets: np.ndarray  # ln L with no signal, less that at the best training point


@dataclass(frozen=True, eq=False)
class ExtrinsicIntegral:
    """Its methods take z and G from `InnerProducts`, and the sampled parameters as `given`."""

    marginals: Marginals
    sampler: ExtrinsicSampler
    covariance: np.ndarray  # a rough prior of the coefficients of one harmonic
    step: float  # of the series, s
    seed: int
    rest: Integrator  # for the distance, and a phase in closed form, once all else is drawn
    samples: ExtrinsicSamples | None = None  # if None, each point gets its own, for a precise value
    budget: Budget = Budget(4096, _PRECISE_TARGET, -np.inf, -np.inf)
    best_noise: float = 0.0

    @cached_property
    def _span(self) -> np.ndarray:
        """The range of the arrival times, in the time prior's coordinate."""
        edges = self.marginals.time.edges[[0, -1]] if self.marginals.time else np.zeros(2)
        return edges + np.array([-1, 1]) * LONGEST_DELAY * self.marginals.sky

    @property
    def first(self) -> float:
        return self._span[0] - MARGIN * self.step

    @property
    def count(self) -> int:
        return math.ceil(np.ptp(self._span) / self.step) + 2 * MARGIN + 2

    def trained(self, z: np.ndarray, gram: np.ndarray, given: Values) -> ExtrinsicIntegral:
        """With extrinsic samples fitted to these training points, and the budget that they need."""
        rows = self._rows(z, gram, given)
        samples = self._adapted_samples(rows, _SAMPLES if given else _PRECISE_SAMPLES)
        budget = Budget(512, _TARGET / 2, -np.inf, -np.inf)
        found = self._integrate(rows, self._setup_for(samples), budget)
        best = np.argsort(-found[:, mc.LOG_RATIO] - rows.offsets)[:8]
        needed = np.median(_TARGET * found[best, mc.DRAWS] * found[best, mc.ERROR] ** 2)
        noise = float(rows.offsets[best[0]])
        heights = found[best[0], mc.LOG_RATIO], np.max(found[:, mc.SCORE] + (rows.offsets - noise))
        budget = Budget(int(np.clip(needed / 5, 64, 1024)), _TARGET, *heights)
        return replace(self, samples=samples, budget=budget, best_noise=noise)

    def log_ratio(self, z: np.ndarray, gram: np.ndarray, given: Values) -> np.ndarray:
        """ln(L / Z_N), and its independent and shared errors: the first three columns."""
        return self.draw(z, gram, None, given)

    def draw(
        self, z: np.ndarray, gram: np.ndarray, uniforms: np.ndarray | None, given: Values
    ) -> np.ndarray:
        """Every column. Three `uniforms` pick a draw, its distance and its closed-form phase."""
        if len(z) > (most := _ROWS_AT_ONCE if self.samples else 1):
            answers = []
            for some in (slice(start, start + most) for start in range(0, len(z), most)):
                picks = None if uniforms is None else uniforms[some]
                answers.append(self.draw(z[some], gram[some], picks, rows_of(given, some)))
            return np.concatenate(answers)
        empty = ~gram.any(axis=(1, 2, 3, 4, 5))  # no signal in the band, so L is that of noise
        if uniforms is None and empty.all():
            return np.zeros((len(z), 3))
        # With nothing sampled, one value suffices, but each posterior sample needs its own draws.
        salt = {"#salt": uniforms} if not given and uniforms is not None else {}
        rows = self._rows(z, gram, given | salt)
        samples = self.samples or self._adapted_samples(rows, _PRECISE_SAMPLES)
        setup = self._setup if self.samples else self._setup_for(samples)
        budget = self.budget if given or salt else ExtrinsicIntegral.budget
        found = self._integrate(rows, setup, budget, None if uniforms is None else uniforms[:, 0])
        # All points use the same samples, so that part of the error does not average out.
        shared = found[:, mc.ERROR] * np.sqrt(found[:, mc.DRAWS] / len(samples.log_weights))
        finite = np.isfinite(z[..., 0].sum(axis=(1, 2, 3)) + gram.sum(axis=(1, 2, 3, 4, 5)))
        ratio = np.where(finite, found[:, mc.LOG_RATIO], np.nan)
        errors = np.hypot([found[:, mc.ERROR], shared], samples.error)
        columns = [np.where(empty, 0, each) for each in (ratio, *errors)]
        if uniforms is not None:
            dh = found[:, mc.REAL] + 1j * found[:, mc.IMAG]
            rest = self.rest.quantiles(dh[:, None], found[:, mc.NORM], uniforms, rows.distances)
            phase = rest[:, 2] if self.marginals.phase else found[:, mc.PHASE]
            chosen = found[:, mc.SAMPLE].astype(int)
            columns += [self.first + self.step * found[:, mc.TIME], rest[:, 1], phase]
            columns += [values[chosen] for values in samples.values.values()]
        return np.column_stack(columns)

    def _rows(self, z: np.ndarray, gram: np.ndarray, given: Values) -> _Batch:
        """A score is z† (G + λ)⁻¹ z / 2: the log ratio if the coefficients had a normal prior."""
        z, gram = np.nan_to_num(z) if np.isnan(z[..., 0]).any() else z, np.nan_to_num(gram)
        rows, detectors, harmonics, parts, count = z.shape
        size, forms = harmonics * parts, [np.trace(gram, m, 2, 4) for m in range(harmonics)]
        flat, square = z.reshape(rows, detectors, size, count), gram.reshape(rows, -1, size, size)
        covariance = np.kron(np.eye(harmonics), self.covariance)
        whole = np.einsum("rkab,ab->rk", square.real, covariance)[..., None, None]
        snr_squared = np.clip(2 * self.budget.best_score, 100, 1e8)
        ridge = (whole / snr_squared + 1e-200) * np.linalg.inv(covariance)
        whitening = np.linalg.inv(np.linalg.cholesky(square + ridge)).conj()
        white = (whitening @ flat if size > 1 else whitening * flat).view(float)
        squares = np.einsum("rkbt,rkbt->rkt", white, white)
        scores = (squares[..., ::2] + squares[..., 1::2]) / 2
        given = dict(given)
        offsets = given.pop(NOISE, np.zeros(rows)) - self.best_noise
        distances, keys = self.marginals.distance_panels(given), keys_of(self.seed, given, rows)
        arrays = z, np.stack(forms, axis=2), scores, distances, keys, offsets
        return _Batch(*map(writable, arrays))

    def _adapted_samples(self, rows: _Batch, size: int) -> ExtrinsicSamples:
        rng = np.random.default_rng([self.seed, int(rows.keys[0]) % 2**63])

        # A sample gets one time per training point, so points are repeated if there are few.
        again = np.resize(np.arange(len(rows.keys)), max(len(rows.keys), _MIN_TRIES))
        distances = rows.distances[again % len(rows.distances)]
        keys = rng.integers(2**62, size=len(again))
        arrays = rows.z[again], rows.forms[again], rows.scores[again]
        rows = _Batch(*arrays, distances, keys, rows.offsets[again])

        def weigh(samples: ExtrinsicSamples) -> np.ndarray:
            weights = np.empty((len(rows.keys), len(samples.log_weights)))
            self._integrate(rows, self._setup_for(samples), self.budget, weights=weights)
            return weights

        return self.sampler.draw(weigh, size, rng)

    @cached_property
    def _setup(self) -> Setup:
        assert self.samples
        return self._setup_for(self.samples)

    def _setup_for(self, samples: ExtrinsicSamples) -> Setup:
        time, harmonics, none = self.marginals.time, self.marginals.harmonics, np.empty((0, 7))
        times = _prior_sampler(in_steps(time.panels, self.first, self.step) if time else none)
        masses, delays = np.ones(self.count), samples.delays / self.step
        if time:
            ends = times.panels[:, [LOW, HIGH]].ravel(), np.repeat(times.cdf, 2)[1:-1]
            masses = np.diff(np.interp(np.arange(self.count + 1), *ends))
        return Setup(
            writable(samples.coefficients),
            writable(delays),
            samples.log_weights,
            arrival_times.delays_of(delays, masses),
            times,
            -self.first / self.step,
            _prior_sampler(harmonics.prior.panels if harmonics else none),
            self.marginals.phase is not None,
            harmonics.lowest if harmonics else 0,
            self.rest.table,
        )

    def _integrate(
        self,
        rows: _Batch,
        setup: Setup,
        budget: Budget,
        uniforms: np.ndarray | None = None,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        count, size = len(rows.keys), len(setup.log_weights)
        z, norms = np.empty((2, rows.z.shape[2]), complex)
        arrivals = arrival_times.allocate(setup.timing)
        scratch = mc.Scratch(arrivals, z, norms, np.empty((size, mc.COLUMNS)))
        uniforms = np.zeros(count) if uniforms is None else np.maximum(uniforms, 1e-300)
        weights = np.empty((0, 0)) if weights is None else weights
        budget = Budget(min(budget.pilot, size), *map(float, budget[1:]))
        results = np.zeros((count, mc.COLUMNS))
        mc.integrate(*rows, uniforms, setup, budget, scratch, results, weights)
        return results


def _prior_sampler(panels: np.ndarray) -> mc.PriorSampler:
    cdf = np.r_[0, np.cumsum(np.exp(log_masses(panels)))]
    return mc.PriorSampler(writable(panels), panels[:, LOW].copy(), cdf / (cdf[-1] or 1))
