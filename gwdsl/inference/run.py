"""A run: sample, check the fast path on the samples, and search for other modes."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.distributions.weights import resample
from gwdsl.inference import verification
from gwdsl.inference.exhibits import exhibits as make_exhibits
from gwdsl.inference.identity import identity
from gwdsl.inference.likelihood import ERROR, SHARED_ERROR, Likelihood
from gwdsl.inference.record import record
from gwdsl.inference.spread import Spread
from gwdsl.inference.target import CubeTarget
from gwdsl.plots.kept import path_key
from gwdsl.results.result import Result
from gwdsl.samplers import importance
from gwdsl.samplers.protocol import Chain, NoLikelihood, Progress, silent
from gwdsl.samplers.settings import Dynesty, Settings
from gwdsl.samplers.validation import Validation
from gwdsl.scale.base import Crew
from gwdsl.scale.batches import Batches
from gwdsl.scale.journal import FORGETFUL, Journal

_DIRECT_DRAWS = 10_000
_NEGLIGIBLE_WEIGHT = 1e-7  # all told, of the samples that are not kept
_PROBES = 48
_WORTH_REFINING = 0.03  # the error in ln L that all points share
_SPARE = 1.1  # of the effective samples asked for, since thinning loses some
_MOST_TRACED = 32  # parameters


def run(
    checked: Checked,
    likelihood: Likelihood,
    settings: Settings,
    seed: int,
    *,
    crew: Crew | None = None,
    progress: Progress = silent,
    journal: Journal = FORGETFUL,
    exhibits: bool = True,
) -> Result:
    began, crew = time.perf_counter(), crew or Crew()
    sampling, checking, finishing, searching = np.random.default_rng(seed).spawn(4)
    maps = next(filter(None, (term.coordinates(checked.sampled) for term in checked.terms)), [])
    unlocked = all(each.parallel for each in likelihood.evaluations)
    batches = Batches(crew.unlocked() if unlocked else crew, journal)
    target = Spread(CubeTarget(checked.sampled, likelihood, maps), batches)
    job = _Job(target, settings, sampling, checking, progress, journal, [])
    # BLAS threads would cost more than they save on these small matrices, and change the rounding.
    with threadpool_limits(1):
        chain = job.validated(job.chain(), searching)
        progress("Finishing", None, "")
        likelihood, count = job.likelihood, len(chain.cube)
        values = target.whole.values(chain.cube)
        reconstructed, statistics = job.target.describe(values, count, finishing)
        complete = values | reconstructed
        if job.checks and job.checks[-1]["action"] == "reweighted":
            progress("Reweighting to the exact likelihood", None, "")
            chain = verification.reweighted(chain, job.target.errors_at(complete, count))
    if likelihood.random:
        errors = statistics[ERROR], statistics.pop(SHARED_ERROR)
        chain = verification.with_integration_error(chain, *errors)
    timed = {"fast_path": job.checks, "seconds": time.perf_counter() - began}
    chain = replace(chain, diagnostics=chain.diagnostics | timed)
    result = record(checked, likelihood, complete, statistics, chain, settings, seed, finishing)
    result = replace(
        result, provenance={**result.provenance, "identity": identity(checked, settings, seed)}
    )
    if not exhibits:
        return result
    with threadpool_limits(1):
        shown = make_exhibits(checked, likelihood, result, finishing)
    return replace(result, exhibits=shown | _traced(chain, target.whole))


def _traced(chain: Chain, target: CubeTarget) -> dict[str, Values]:
    """The sampler's path, by the parameters' names."""
    if not chain.trace:
        return {}
    trace, prior = dict(chain.trace), target.prior
    *shape, size = (cube := trace.pop("cube")).shape
    flat = cube.reshape(trace["log_likelihood"].size, size)
    columns = prior.join(target.values(flat), len(flat)).T[:_MOST_TRACED]
    group = "walkers" if "step" in trace else "nested"
    pairs = zip(prior.columns, columns, strict=False)
    return {group: {path_key(group, name): x.reshape(shape) for name, x in pairs} | trace}


@dataclass(eq=False)
class _Job:
    """The working state of one run. Its target changes when the fast path is refined."""

    target: Spread
    settings: Settings
    rng: np.random.Generator
    checking: np.random.Generator
    progress: Progress
    journal: Journal
    checks: list[dict[str, Any]]

    @property
    def likelihood(self) -> Likelihood:
        return self.target.whole.likelihood

    def chain(self) -> Chain:
        if chain := self._direct():
            self._passes(chain, last=True)
            return chain
        if isinstance(self.settings, Dynesty) and self.likelihood.random:
            if chain := self._by_importance(self.settings):
                return chain
            self.checks = [each for each in self.checks if each["action"] == "refined"]
        while not self._passes(sampled := _trimmed(self._sampled())):
            pass
        return sampled

    def validated(self, chain: Chain, rng: np.random.Generator) -> Chain:
        if "likelihood_calls" not in chain.diagnostics:  # the draws came straight from the prior
            return chain

        def work() -> dict[str, Any]:
            # This goes farther into the tails than the sampler, and must not lose a finished run.
            target = replace(self.target, lenient=True)
            return vars(Validation(target, rng, self.progress, target.whole.named).of(chain))

        chain = Chain(**self.journal.once("validation", work))
        if chain.diagnostics["mode_search"]["moved"]:
            self._passes(chain, last=True)
        return chain

    def _direct(self) -> Chain | None:
        """If the posterior is the prior, the evidence is the one value of L."""
        if any(each.log_likelihood.inputs for each in self.likelihood.evaluations):
            return None
        cube = self.target.draw(_DIRECT_DRAWS, self.rng)
        value, count = float(self.target.log_likelihood(cube[:1])[0]), len(cube)
        chain = Chain(cube, np.full(count, value), np.zeros(count), count, value, 0.0)
        return chain if value > -np.inf else None

    def _sampled(self, hasty: bool = False) -> Chain:
        def sample() -> dict[str, Any]:
            given = self.rng, self.progress
            if isinstance(self.settings, Dynesty):
                from gwdsl.samplers.nested import run_dynesty

                return vars(run_dynesty(self.target, self.settings, *given, hasty, self.journal))
            from gwdsl.samplers.ensemble import run_emcee

            return vars(run_emcee(self.target, self.settings, *given, self.journal))

        try:
            return Chain(**self.journal.once("sampler", sample, self.rng.bit_generator))
        except NoLikelihood as error:
            cuts = (each.cut for each in self.likelihood.evaluations if each.cut)
            raise NoLikelihood("; ".join([str(error), *cuts])) from None

    def _by_importance(self, settings: Dynesty) -> Chain | None:
        """dynesty maps the posterior, and independent draws measure it; None if they cannot."""
        explored = self._sampled(hasty=True)
        guides, prior = [explored], self.target.whole.prior
        for hints in (each.hints for each in self.likelihood.evaluations):
            if hints and not self.target.whole.maps:
                cube = prior.join(hints, len(next(iter(hints.values()))))
                guides += importance.around(self.target, cube, explored, self.rng)
        if self._passes(guides[-1], early=True):
            posterior, statistics = self._probes(guides[-1])
            if np.mean(statistics[SHARED_ERROR] ** 2) > _WORTH_REFINING**2:
                self._refine(posterior, strict=False)
            self.checks.pop()
        goal = int(_SPARE * settings.n_effective)
        chain = importance.finish(self.target, guides, goal, self.rng, self.progress)
        assert explored.log_evidence is not None and explored.log_evidence_error is not None
        nested_error = explored.log_evidence_error
        least = explored.log_evidence - 1 - 4 * nested_error  # a hasty run's is often a little high
        if chain.n_effective < goal or chain.log_evidence is None or chain.log_evidence < least:
            return None
        both = explored.diagnostics, chain.diagnostics
        nested = {"nested_log_evidence": explored.log_evidence, "nested_error": nested_error}
        diagnostics = {
            **{key: explored.diagnostics[key] for key in ("nlive", "iterations", "information")},
            "likelihood_calls": sum(each["likelihood_calls"] for each in both),
            "importance_sampling": chain.diagnostics | nested,
        }
        chain = replace(
            importance.thinned_draws(chain, self.rng), diagnostics=diagnostics, trace=explored.trace
        )
        self._passes(chain, last=True)
        return chain

    def _passes(self, chain: Chain, last: bool = False, early: bool = False) -> bool:
        """Whether the fast path will do. If not, it is refined: once, and unless this is `last`.

        If it is `early`, refining wastes no work, so a smaller error is reason enough.
        """
        likelihood = self.likelihood
        if not likelihood.reference:
            return True
        self.progress("Checking the fast path", None, "")
        errors = verification.measure(chain, self.target, self.checking)
        action = "accepted" if errors["rms_error"] <= verification.NEGLIGIBLE else "reweighted"
        large = early or errors["scatter"] > verification.CORRECTABLE
        if action == "reweighted" and large and not (last or self.checks):
            self._refine(self._probes(chain)[0], strict=True)
            action = "refined"
        self.checks.append({"method": likelihood.method, **errors, "action": action})
        return action != "refined"

    def _probes(self, chain: Chain) -> tuple[Values, Values]:
        """Posterior samples with their reconstructed parameters; and their statistics."""
        values = self.target.whole.values(
            chain.cube[resample(chain.weights, _PROBES, self.checking)]
        )
        drawn, statistics = self.target.describe(values, _PROBES, self.checking)
        return values | drawn, statistics

    def _refine(self, posterior: Values, strict: bool) -> None:
        self.progress("Refining the fast path", None, "")
        likelihood = self.likelihood.refined(posterior, strict)
        whole = replace(self.target.whole, likelihood=likelihood)
        self.target = replace(self.target, whole=whole)


def _trimmed(chain: Chain) -> Chain:
    weights = chain.weights
    order = np.argsort(weights, kind="stable")
    rows = np.sort(order[np.cumsum(weights[order]) > _NEGLIGIBLE_WEIGHT])
    return chain.only(rows, chain.log_weights[rows])
