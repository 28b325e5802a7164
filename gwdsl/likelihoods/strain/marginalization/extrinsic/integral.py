"""`marginalize extrinsic`: from inner products to a Monte Carlo integral, and how hard to try."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.likelihoods.strain.marginalization.extrinsic import importance_sampling
from gwdsl.likelihoods.strain.marginalization.extrinsic.arrival_times import delays_of, room_for
from gwdsl.likelihoods.strain.marginalization.extrinsic.importance_sampling import (
    COLUMNS,
    DRAWS,
    ERROR,
    LOG_RATIO,
    Effort,
    Plan,
)
from gwdsl.likelihoods.strain.marginalization.extrinsic.samples import ExtrinsicSamples, Geometry
from gwdsl.likelihoods.strain.marginalization.marginals import Marginals
from gwdsl.likelihoods.strain.marginalization.tabulated_prior import HIGH, LOW, in_steps, log_masses
from gwdsl.likelihoods.strain.marginalization.time_phase_distance import Integrator
from gwdsl.likelihoods.strain.numerics import MARGIN, keys_of, writable
from gwdsl.physics.detectors import LONGEST_DELAY

# The columns of what `Extrinsic` answers. The drawn parameters follow them.
RATIO, OWN_ERROR, SHARED_ERROR, TIME, DISTANCE, PHASE, FIRST_DRAWN = range(7)

_GOAL = 100.0  # effective draws, for an error of 0.1
_PRECISE = 10_000.0
_MEMBERS, _PRECISE_MEMBERS = 2**16, 2**18
_FEWEST_TRIES = 8
_ROWS_AT_ONCE = 256
_CALIBRATION = 0.05  # a typical error


@dataclass(frozen=True, eq=False)
class Rows:
    """Some waveforms, as the integral sees them."""

    z: np.ndarray  # (rows, detectors, harmonics, parts, times)
    forms: np.ndarray  # (rows, detectors, m' - m, parts, parts): G, summed over m
    scores: np.ndarray  # (rows, detectors, times)
    distances: np.ndarray  # panels
    keys: np.ndarray


@dataclass(frozen=True, eq=False)
class Extrinsic:
    """Its methods take z and G as `Overlaps` has them, and the sampled parameters as `given`."""

    marginals: Marginals
    geometry: Geometry
    knots: int  # in the parts of each polarization
    step: float  # of the series, s
    seed: int
    rest: Integrator  # for the distance, and a phase in closed form, once all else is drawn
    bank: ExtrinsicSamples | None = (
        None  # without one, each point gets its own, and a precise answer
    )
    effort: Effort = Effort(4096, _PRECISE, -np.inf, -np.inf)

    @cached_property
    def _span(self) -> np.ndarray:
        """Of the arrivals, in the time prior's coordinate."""
        edges = self.marginals.time.edges[[0, -1]] if self.marginals.time else np.zeros(2)
        return edges + np.array([-1, 1]) * LONGEST_DELAY * self.marginals.sky

    @property
    def first(self) -> float:
        return self._span[0] - MARGIN * self.step

    @property
    def count(self) -> int:
        return math.ceil(np.ptp(self._span) / self.step) + 2 * MARGIN + 2

    def trained(self, z: np.ndarray, gram: np.ndarray, given: Values) -> Extrinsic:
        """With a bank for these probes, and the effort that they needed."""
        rows = self._rows(z, gram, given)
        bank = self._learnt(rows, _MEMBERS if given else _PRECISE_MEMBERS)
        found = self._integrate(
            rows, self._plan_for(bank), Effort(512, _GOAL / 2, -np.inf, -np.inf)
        )
        best = np.argsort(-found[:, LOG_RATIO])[:8]
        needed = np.median(_GOAL * found[best, DRAWS] * found[best, ERROR] ** 2)
        heights = found[best[0], LOG_RATIO], found[:, importance_sampling.SCORE].max()
        effort = Effort(int(np.clip(needed / 5, 64, 1024)), _GOAL, *heights)
        return replace(self, bank=bank, effort=effort)

    def log_ratio(self, z: np.ndarray, gram: np.ndarray, given: Values) -> np.ndarray:
        """The first three columns."""
        return self._answer(z, gram, given, None)

    def draw(
        self, z: np.ndarray, gram: np.ndarray, shares: np.ndarray, given: Values
    ) -> np.ndarray:
        """Every column. The three `shares` pick a draw, its distance, and its closed-form phase."""
        return self._answer(z, gram, given, shares)

    def _answer(
        self, z: np.ndarray, gram: np.ndarray, given: Values, shares: np.ndarray | None
    ) -> np.ndarray:
        if len(z) > (most := _ROWS_AT_ONCE if self.bank else 1):
            answers = []
            for some in (slice(start, start + most) for start in range(0, len(z), most)):
                picks = None if shares is None else shares[some]
                answers.append(self._answer(z[some], gram[some], rows_of(given, some), picks))
            return np.concatenate(answers)
        silent = ~gram.any(axis=(1, 2, 3, 4, 5))  # no signal in the band, so L is that of noise
        if shares is None and silent.all():
            return np.zeros((len(z), 3))
        # With nothing sampled, one precise value serves, but each sample needs its own draws.
        salt = {"#salt": shares} if not given and shares is not None else {}
        rows = self._rows(z, gram, given | salt)
        bank = self.bank or self._learnt(rows, _PRECISE_MEMBERS)
        plan = self._plan if self.bank else self._plan_for(bank)
        effort = self.effort if given or salt else Extrinsic.effort
        found = self._integrate(rows, plan, effort, None if shares is None else shares[:, 0])
        # The bank is common to all points, so its part of the error does not average out.
        shared = found[:, ERROR] * np.sqrt(found[:, DRAWS] / len(bank.log_weights))
        finite = np.isfinite(z[..., 0].sum(axis=(1, 2, 3)) + gram.sum(axis=(1, 2, 3, 4, 5)))
        columns = [
            np.where(finite, found[:, LOG_RATIO], np.nan),
            *np.hypot([found[:, ERROR], shared], bank.error),
        ]
        columns = [np.where(silent, 0, each) for each in columns]
        if shares is not None:
            seen = (found[:, importance_sampling.REAL] + 1j * found[:, importance_sampling.IMAG])[
                :, None
            ]
            rest = self.rest.quantiles(
                seen, found[:, importance_sampling.NORM], shares, rows.distances
            )
            phase = rest[:, 2] if self.marginals.phase else found[:, importance_sampling.PHASE]
            members = found[:, importance_sampling.MEMBER].astype(int)
            columns += [
                self.first + self.step * found[:, importance_sampling.TIME],
                rest[:, 1],
                phase,
            ]
            columns += [values[members] for values in bank.values.values()]
        return np.column_stack(columns)

    def _rows(self, z: np.ndarray, gram: np.ndarray, given: Values) -> Rows:
        """A score is z† (G + λ)⁻¹ z / 2: the log ratio if the coefficients had a normal prior."""
        z, gram = np.nan_to_num(z) if np.isnan(z[..., 0]).any() else z, np.nan_to_num(gram)
        rows, detectors, harmonics, parts, count = z.shape
        size, forms = harmonics * parts, [np.trace(gram, m, 2, 4) for m in range(harmonics)]
        flat, square = z.reshape(rows, detectors, size, count), gram.reshape(rows, -1, size, size)
        # The knots of a calibration all have nearly the same coefficient.
        spread = np.kron(np.eye(size // self.knots), 1 + _CALIBRATION**2 * np.eye(self.knots))
        whole = np.einsum("rkab,ab->rk", square.real, spread)[..., None, None]
        loudness = np.clip(2 * self.effort.best_score, 100, 1e8)
        ridge = (whole / loudness + 1e-200) * np.linalg.inv(spread)
        whitening = np.linalg.inv(np.linalg.cholesky(square + ridge)).conj()
        white = (whitening @ flat if size > 1 else whitening * flat).view(float)
        squares = np.einsum("rkbt,rkbt->rkt", white, white)
        scores = (squares[..., ::2] + squares[..., 1::2]) / 2
        distances, keys = self.marginals.distance_panels(given), keys_of(self.seed, given, rows)
        return Rows(*map(writable, (z, np.stack(forms, axis=2), scores, distances, keys)))

    def _learnt(self, rows: Rows, members: int) -> ExtrinsicSamples:
        rng = np.random.default_rng([self.seed, int(rows.keys[0]) % 2**63])

        # Each member is tried at one time for each probe, so a few probes are tried repeatedly.
        again = np.resize(np.arange(len(rows.keys)), max(len(rows.keys), _FEWEST_TRIES))
        distances = rows.distances[again % len(rows.distances)]
        keys = rng.integers(2**62, size=len(again))
        rows = Rows(rows.z[again], rows.forms[again], rows.scores[again], distances, keys)

        def weigh(bank: ExtrinsicSamples) -> np.ndarray:
            weights = np.empty((len(rows.keys), len(bank.log_weights)))
            self._integrate(rows, self._plan_for(bank), self.effort, weights=weights)
            return weights

        return self.geometry.bank(weigh, members, rng)

    @cached_property
    def _plan(self) -> Plan:
        assert self.bank
        return self._plan_for(self.bank)

    def _plan_for(self, bank: ExtrinsicSamples) -> Plan:
        time, harmonics, none = self.marginals.time, self.marginals.harmonics, np.empty((0, 7))
        times = _line(in_steps(time.panels, self.first, self.step) if time else none)
        masses, delays = np.ones(self.count), bank.delays / self.step
        if time:
            ends = times.panels[:, [LOW, HIGH]].ravel(), np.repeat(times.below, 2)[1:-1]
            masses = np.diff(np.interp(np.arange(self.count + 1), *ends))
        return Plan(
            writable(bank.coefficients),
            writable(delays),
            bank.log_weights,
            delays_of(delays, masses),
            times,
            -self.first / self.step,
            _line(harmonics.line.panels if harmonics else none),
            self.marginals.phase is not None,
            harmonics.lowest if harmonics else 0,
            self.rest.table,
        )

    def _integrate(
        self,
        rows: Rows,
        plan: Plan,
        effort: Effort,
        shares: np.ndarray | None = None,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        count, members = len(rows.keys), len(plan.log_weights)
        z, norms = np.empty((2, rows.z.shape[2]), complex)
        scratch = importance_sampling.Scratch(
            room_for(plan.timing), z, norms, np.empty((members, COLUMNS))
        )
        results = np.zeros((count, COLUMNS))
        importance_sampling.integrate(
            rows.z,
            rows.forms,
            rows.scores,
            rows.distances,
            rows.keys,
            np.zeros(count) if shares is None else np.maximum(shares, 1e-300),
            plan,
            Effort(min(effort.pilot, members), *map(float, effort[1:])),
            scratch,
            results,
            np.empty((0, 0)) if weights is None else weights,
        )
        return results


def _line(panels: np.ndarray) -> importance_sampling.Line:
    below = np.r_[0, np.cumsum(np.exp(log_masses(panels)))]
    return importance_sampling.Line(
        writable(panels), panels[:, LOW].copy(), below / (below[-1] or 1)
    )
