"""A run: sample, check the approximate likelihood on the samples, and search for missed modes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.distributions.weights import resample
from gwdsl.graph.passes.reverse import NoGradient
from gwdsl.inference import verification
from gwdsl.inference.batched_target import BatchedTarget, DescribingTarget
from gwdsl.inference.identity import identity
from gwdsl.inference.likelihood import SHARED_ERROR, Likelihood
from gwdsl.inference.plan import Plan
from gwdsl.inference.recording.plot_data import plot_data
from gwdsl.inference.recording.result import record
from gwdsl.inference.target import CubeTarget
from gwdsl.likelihoods.differentiability import refusal
from gwdsl.likelihoods.term import cube_maps
from gwdsl.parallel.batches import Batches
from gwdsl.parallel.journal import NO_JOURNAL, Journal
from gwdsl.parallel.pool import Pool
from gwdsl.results.arrays import SHORT, arrays_in, outside_arrays
from gwdsl.results.plot_data import path_key
from gwdsl.results.result import Result
from gwdsl.samplers import importance
from gwdsl.samplers.protocol import (
    Chain,
    GaveUp,
    Progress,
    ReproducibleFailure,
    ZeroLikelihood,
    silent,
)
from gwdsl.samplers.sampler import Sampler
from gwdsl.samplers.validation import Validation, is_searchable

CUBE = "cube"  # the exhibit with the sampler's coordinates, from which more samples can be drawn

_DIRECT_DRAWS = 10_000
_NEGLIGIBLE_WEIGHT = 1e-7  # the total weight of the samples that are dropped
_PROBES, _MORE_PROBES, _EFFECTIVE = 48, 128, 4000
_WORTH_REFINING = 0.03  # the error in ln L that all points share
_MARGIN = 1.1  # of the effective samples asked for, since thinning loses some
_MAX_TRACED = 32  # parameters


def run(
    checked: Checked,
    likelihood: Likelihood,
    plan: Plan,
    seed: int,
    *,
    pool: Pool | None = None,
    progress: Progress = silent,
    journal: Journal = NO_JOURNAL,
    for_plots: bool = True,
    keep_cube: bool = False,
) -> Result:
    began, pool = time.perf_counter(), pool or Pool()
    sampling, checking, finishing, searching = np.random.default_rng(seed).spawn(4)
    maps = cube_maps(checked.terms, checked.sampled)
    threaded = all(each.hints.parallel for each in likelihood.evaluations)
    batches = Batches(pool.threaded() if threaded else pool, journal)
    target = BatchedTarget(CubeTarget(checked.sampled, likelihood, maps), batches)
    state = _Run(target, plan.sampler, sampling, checking, progress, journal, [])
    # BLAS threads would cost more than they save on these small matrices, and change the rounding.
    with threadpool_limits(1):
        chain = state.direct() or state.following(plan, searching)
        sampler = state.sampler
        progress("Finishing", None, "")
        likelihood, count = state.likelihood, len(chain.cube)
        values = target.values(chain)
        known = state.describing and state.describing.description(chain.cube)
        reconstructed, statistics = known or state.target.describe(values, count, finishing)
        complete = values | reconstructed
        if state.checks and state.checks[-1]["action"] == "reweighted":
            progress("Reweighting to the exact likelihood", None, "")
            chain = verification.reweighted(chain, state.target.errors_at(complete, count))
    if likelihood.random:
        chain = verification.with_integration_error(chain, statistics)
    timed = {"fast_path": state.checks, "seconds": time.perf_counter() - began}
    chain = replace(chain, diagnostics=chain.diagnostics | timed)
    result = record(checked, likelihood, complete, statistics, chain, sampler, seed, finishing)
    provenance = {**result.provenance, "identity": identity(checked, plan.sampler, seed)}
    result = replace(result, provenance=provenance)
    if not for_plots:
        return result
    with threadpool_limits(1):
        shown = plot_data(checked, likelihood, result, finishing)
    if keep_cube and chain.cube.size:
        shown[CUBE] = {"points": chain.cube}
    return replace(result, exhibits=shown | _trace_data(chain, sampler.trace, target.whole))


def _trace_data(chain: Chain, group: str, target: CubeTarget) -> dict[str, Values]:
    """The sampler's trace, by parameter name."""
    if not (chain.trace and group):
        return {}
    trace, prior = dict(chain.trace), target.prior
    shape, count = trace["log_likelihood"].shape, trace["log_likelihood"].size
    if (points := trace.pop("points", None)) is None:
        points = prior.join(target.values(trace.pop("cube").reshape(count, -1)), count)
    columns = dict(zip(prior.columns, points.reshape(count, -1).T, strict=True))
    # Of a long array it keeps three elements, and any that mixes slowest of all.
    arrays = [each.columns for each in arrays_in(columns, SHORT).values()]
    spaced = (own[place] for own in arrays for place in (len(own) // 2, 0, -1))
    slowest = {chain.diagnostics.get("worst_parameter", "")} & columns.keys()
    names = [*dict.fromkeys([*slowest, *outside_arrays(columns), *spaced])][:_MAX_TRACED]
    pairs = ((name, columns[name].copy()) for name in names)
    return {group: {path_key(group, name): x.reshape(shape) for name, x in pairs} | trace}


@dataclass(eq=False)
class _Run:
    """The working state of one run. Its target changes when refined, and its sampler on failure."""

    target: BatchedTarget
    sampler: Sampler
    rng: np.random.Generator
    checking: np.random.Generator
    progress: Progress
    journal: Journal
    checks: list[dict[str, Any]]
    replaceable: bool = False  # whether the plan has a sampler after this one
    spent: int = 0  # calls, in the last attempt at importance sampling
    describing: DescribingTarget | None = None

    @property
    def likelihood(self) -> Likelihood:
        return self.target.whole.likelihood

    def following(self, plan: Plan, searching: np.random.Generator) -> Chain:
        """The validated chain of the first sampler that does not give up."""
        abandoned: list[dict[str, Any]] = []
        multimodal, peaks = False, None
        for self.sampler in (order := (plan.sampler, *plan.fallbacks)):
            if multimodal and not self.sampler.weighs_modes:
                continue
            self.replaceable = self.sampler is not order[-1]
            try:
                chain, strict = self.chain(), self.replaceable and plan.strict
                if strict and (chain.problems or chain.log_evidence is None):
                    reason = (*chain.problems, "it found no evidence")[0].partition(";")[0]
                    raise GaveUp(reason, chain.diagnostics["likelihood_calls"])
                chain = self.validated(chain, searching, peaks, strict)
            except GaveUp as failure:
                found = {"reason": failure.reason, "likelihood_calls": failure.calls}
                abandoned.append({"sampler": self.sampler.name, **found})
                multimodal |= failure.multimodal
                peaks = peaks if failure.peaks is None else failure.peaks
                continue
            history = {"abandoned": abandoned} if abandoned else {}
            return replace(chain, diagnostics=chain.diagnostics | history)
        raise AssertionError("the last sampler of a plan must not give up")

    def chain(self) -> Chain:
        if self.likelihood.random and (pilot := self.sampler.pilot()):
            if chain := self._by_importance(pilot):
                return chain
            self.checks = [each for each in self.checks if each["action"] == "refined"]
            if self.sampler.may_give_up:
                raise GaveUp("its draws were too inefficient", self.spent)
        while not self._passes(sampled := _trimmed(self._sampled(self.sampler))):
            pass
        return sampled

    def validated(
        self, chain: Chain, rng: np.random.Generator, peaks: np.ndarray | None, strict: bool
    ) -> Chain:
        if not is_searchable(chain):
            return chain

        # This goes farther into the tails than the sampler, and must not lose a finished run.
        target = replace(self.target, lenient=True)
        options = self.sampler.search_calls, strict, peaks
        check = Validation(target, rng, self.progress, target.whole.named, *options)
        chain = self._step("validation", partial(check.of, chain), rng)
        if chain.diagnostics["mode_search"]["moved"]:
            self._passes(chain, last=True)
        return chain

    def direct(self) -> Chain | None:
        """If the posterior is the prior, the evidence is the one value of L."""
        if any(each.log_likelihood.inputs for each in self.likelihood.evaluations):
            return None
        cube = self.target.draw(_DIRECT_DRAWS, self.rng)
        value, count = float(self.target.log_likelihood(cube[:1])[0]), len(cube)
        chain = Chain(cube, np.full(count, value), np.zeros(count), count, value, 0.0)
        return chain if value > -np.inf and self._passes(chain, last=True) else None

    def _sampled(self, sampler: Sampler) -> Chain:
        sample = partial(sampler.sample, self.target, self.rng, self.progress, self.journal)
        try:
            return self._step("sampler", sample, self.rng)
        except NoGradient as exc:
            reason = f"there is no gradient, since {exc}"
            raise (GaveUp(reason, 0) if self.replaceable else refusal(str(exc))) from None
        except ReproducibleFailure as exc:
            if self.replaceable and sampler.needs_gradient:
                raise GaveUp(str(exc).partition(";")[0], 0) from None
            if not isinstance(exc, ZeroLikelihood):
                raise
            cuts = (each.hints.cut for each in self.likelihood.evaluations if each.hints.cut)
            raise ZeroLikelihood("; ".join([str(exc), *cuts])) from None

    def _step(self, label: str, work: Callable[[], Chain], rng: np.random.Generator) -> Chain:
        """One step of the journal, which records a failure as it does a chain."""

        def outcome() -> dict[str, Any]:
            try:
                return vars(work())
            except GaveUp as failure:
                return vars(failure)

        if "reason" in (found := self.journal.once(label, outcome, rng.bit_generator)):
            raise GaveUp(**found)
        return Chain(**found)

    def _by_importance(self, pilot: Sampler) -> Chain | None:
        """Importance sampling, with a proposal fitted to a pilot run. None if it fails."""
        explored = self._sampled(pilot)
        guides, prior = [explored], self.target.whole.prior
        for hints in (each.hints.best_fits for each in self.likelihood.evaluations):
            if (
                hints
                and not self.target.whole.maps
                and all(p.name in hints for p in prior.parameters)
            ):
                cube = prior.join(hints, len(next(iter(hints.values()))))
                guides += importance.around_hints(self.target, cube, explored, self.rng)
        if self.target.costly:
            # Precessing waveforms have rare sharp features, and reweighting them would be slow.
            self._refine(self._probes(guides[-1], _MORE_PROBES)[0], strict=False)
        if self._passes(guides[-1], early=True):
            posterior, statistics = self._probes(guides[-1])
            if (
                np.mean(statistics[SHARED_ERROR] ** 2) > _WORTH_REFINING**2
                and not self.target.costly
            ):
                self._refine(posterior, strict=False)
            self.checks.pop()
        goal, target = int(_MARGIN * (self.sampler.n_effective or _EFFECTIVE)), self.target
        if self.likelihood.describes_freely:
            target = self.describing = DescribingTarget(
                target.whole, target.batches, rng=self.checking
            )
        chain = importance.finish(
            target, guides, goal, self.rng, self.progress, screened=target.costly
        )
        self.spent = sum(each.diagnostics["likelihood_calls"] for each in (explored, chain))
        assert explored.log_evidence is not None and explored.log_evidence_error is not None
        nested_error = explored.log_evidence_error
        # A pilot run's evidence is often a little high.
        lowest = explored.log_evidence - 1 - 4 * nested_error
        if chain.n_effective < goal or chain.log_evidence is None or chain.log_evidence < lowest:
            self.describing = None
            return None
        nested = {"nested_log_evidence": explored.log_evidence, "nested_error": nested_error}
        diagnostics = {
            **explored.diagnostics,
            "likelihood_calls": self.spent,
            "importance_sampling": chain.diagnostics | nested,
        }
        chain = importance.thinned_draws(chain, self.rng)
        chain = replace(chain, diagnostics=diagnostics, trace=explored.trace)
        self._passes(chain, last=True)
        return chain

    def _passes(self, chain: Chain, last: bool = False, early: bool = False) -> bool:
        """Check the approximation. False if it was refined: at most once, and never if `last`.

        If it is `early`, refining wastes no work, so a smaller error is reason enough.
        """
        likelihood = self.likelihood
        if not likelihood.reference:
            return True
        self.progress("Checking the approximate likelihood", None, "")
        errors = verification.measure(
            chain, self.target, self.checking, _PROBES if early else np.inf
        )
        action = "accepted" if errors["rms_error"] <= verification.NEGLIGIBLE else "reweighted"
        large = early or errors["scatter"] > verification.CORRECTABLE
        if action == "reweighted" and large and not (last or self.checks):
            self._refine(self._probes(chain)[0], strict=True)
            action = "refined"
        self.checks.append({"method": likelihood.method, **errors, "action": action})
        return action != "refined"

    def _probes(self, chain: Chain, count: int = _PROBES) -> tuple[Values, Values]:
        """Posterior samples with their reconstructed parameters; and their statistics."""
        values = self.target.values(chain, resample(chain.weights, count, self.checking))
        drawn, statistics = self.target.describe(values, count, self.checking)
        return values | drawn, statistics

    def _refine(self, posterior: Values, strict: bool) -> None:
        self.progress("Refining the approximate likelihood", None, "")
        likelihood = self.likelihood.refined(posterior, strict)
        whole = replace(self.target.whole, likelihood=likelihood)
        self.target = replace(self.target, whole=whole)


def _trimmed(chain: Chain) -> Chain:
    weights = chain.weights
    order = np.argsort(weights, kind="stable")
    rows = np.sort(order[np.cumsum(weights[order]) > _NEGLIGIBLE_WEIGHT])
    return chain.only(rows, chain.log_weights[rows]) if len(rows) < len(order) else chain
