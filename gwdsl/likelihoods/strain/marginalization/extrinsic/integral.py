"""`marginalize extrinsic`: the Monte Carlo integral from inner products, and its sample size."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.backends.llvm.tracing import WIDTH
from gwdsl.likelihoods.strain.marginalization.extrinsic import arrival_times, draws
from gwdsl.likelihoods.strain.marginalization.extrinsic import importance_sampling as mc
from gwdsl.likelihoods.strain.marginalization.extrinsic.arrival_times import Delays
from gwdsl.likelihoods.strain.marginalization.extrinsic.draws import PriorSampler, Setup
from gwdsl.likelihoods.strain.marginalization.extrinsic.importance_sampling import Batch, Budget
from gwdsl.likelihoods.strain.marginalization.extrinsic.samples import (
    ExtrinsicSampler,
    ExtrinsicSamples,
)
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import HIGH, LOW, in_steps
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
        found = mc.integrate(rows, *self._setup_for(samples), budget, None)
        best = np.argsort(-found.log_ratio - rows.offsets)[:8]
        needed = np.median(_TARGET * found.counts[best] * found.error[best] ** 2)
        noise = float(rows.offsets[best[0]])
        heights = found.log_ratio[best[0]], np.max(found.scores + (rows.offsets - noise))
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
        found = mc.integrate(rows, *setup, budget, None if uniforms is None else uniforms[:, 0])
        # All points use the same samples, so that part of the error does not average out.
        shared = found.error * np.sqrt(found.counts / len(samples.log_weights))
        finite = np.isfinite(z[..., 0].sum(axis=(1, 2, 3)) + gram.sum(axis=(1, 2, 3, 4, 5)))
        ratio = np.where(finite, found.log_ratio, np.nan)
        errors = np.hypot([found.error, shared], samples.error)
        columns = [np.where(empty, 0, each) for each in (ratio, *errors)]
        if uniforms is not None:
            one = found.chosen
            dh = one[draws.REAL] + 1j * one[draws.IMAG]
            rest = self.rest.quantiles(dh[:, None], one[draws.NORM], uniforms, rows.distances)
            phase = rest[:, 2] if self.marginals.phase else one[draws.PHASE]
            columns += [self.first + self.step * one[draws.TIME], rest[:, 1], phase]
            columns += [values[found.samples] for values in samples.values.values()]
        return np.column_stack(columns)

    def _rows(self, z: np.ndarray, gram: np.ndarray, given: Values) -> Batch:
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
        scores = arrival_times.scores_of(flat, whitening)
        given = dict(given)
        offsets = given.pop(NOISE, np.zeros(rows)) - self.best_noise
        distances, keys = self.marginals.distance_panels(given), keys_of(self.seed, given, rows)
        arrays = z, np.stack(forms, axis=2), scores, distances, keys, offsets
        return Batch(*map(writable, arrays))

    def _adapted_samples(self, rows: Batch, size: int) -> ExtrinsicSamples:
        rng = np.random.default_rng([self.seed, int(rows.keys[0]) % 2**63])

        # A sample gets one time per training point, so points are repeated if there are few.
        again = np.resize(np.arange(len(rows.keys)), max(len(rows.keys), _MIN_TRIES))
        distances = rows.distances[again % len(rows.distances)]
        keys = rng.integers(2**62, size=len(again))
        arrays = rows.z[again], rows.forms[again], rows.scores[again]
        rows = Batch(*arrays, distances, keys, rows.offsets[again])

        def weigh(samples: ExtrinsicSamples) -> np.ndarray:
            return mc.log_weights(rows, *self._setup_for(samples))

        return self.sampler.draw(weigh, size, rng)

    @cached_property
    def _setup(self) -> tuple[Setup, Delays]:
        assert self.samples
        return self._setup_for(self.samples)

    def _setup_for(self, samples: ExtrinsicSamples) -> tuple[Setup, Delays]:
        time, harmonics, times = self.marginals.time, self.marginals.harmonics, None
        masses, delays = np.ones(self.count), samples.delays / self.step
        if time:
            times = PriorSampler.of(in_steps(time.panels, self.first, self.step))
            ends = times.panels[:, [LOW, HIGH]].ravel(), np.repeat(times.cdf, 2)[1:-1]
            masses = np.diff(np.interp(np.arange(self.count + 1), *ends))
        cyclic = np.arange(len(delays) + WIDTH) % len(delays)
        pairs = np.stack([samples.coefficients.real, samples.coefficients.imag], axis=-1)
        lowest = harmonics.lowest if harmonics else 0
        setup = Setup(
            np.take(np.moveaxis(pairs, 0, -1), cyclic, -1),
            np.take(delays.T, cyclic, -1),
            samples.log_weights[cyclic],
            times,
            -self.first / self.step,
            PriorSampler.of(harmonics.prior.panels) if harmonics else None,
            self.marginals.phase is not None,
            range(lowest, lowest + (len(harmonics.split) or 1 if harmonics else 1)),
            self.rest.table if self.rest.table.size else None,
        )
        return setup, arrival_times.delays_of(delays, masses)
