"""The hierarchical likelihood of `observe events ~ Catalog(population)`.

ln L = Σ_i ln mean_k w_ik - N ln μ, where w_ik = π(θ_ik | Λ) / sampling prior, and μ is the
detectable fraction of the population.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from typing import Any

import numpy as np

from gwdsl.distributions.draws import Draws
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, WarnAt, error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.digests import digest
from gwdsl.graph.functions import exp, log, log_total, where
from gwdsl.graph.integrals import nesting
from gwdsl.graph.nodes import (
    Axis,
    Node,
    Operand,
    call,
    constant,
    elementwise,
    special,
    total,
    variable,
)
from gwdsl.graph.passes.reverse import NoGradient
from gwdsl.graph.sample_sum import SampleSum
from gwdsl.likelihoods.evaluation import Approximation, Differentiable, Evaluation, SamplerHints
from gwdsl.likelihoods.population import checks
from gwdsl.likelihoods.population.assembly import DESIGNATION
from gwdsl.likelihoods.population.catalog import Catalog
from gwdsl.likelihoods.population.costs import slow_parts
from gwdsl.likelihoods.population.estimates import Estimates, Estimator
from gwdsl.likelihoods.population.model.coordinates import event
from gwdsl.likelihoods.population.model.draws import cycled, draw_roughly, evaluate, unnormalized
from gwdsl.likelihoods.population.noise_events import NoiseEvents
from gwdsl.likelihoods.population.predictive.marginal_densities import AdaptiveGrid, curve
from gwdsl.likelihoods.population.predictive.replicated_catalogs import replicas
from gwdsl.likelihoods.population.rate import Z_LOCAL, RateIntegral, log_volume
from gwdsl.likelihoods.population.selection.coverage import overreach
from gwdsl.likelihoods.population.variance import VarianceReport
from gwdsl.likelihoods.posterior import PlotData
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.term import COUNTED_TWICE, Fingerprint, Term
from gwdsl.parallel.batches import Batches
from gwdsl.physics.names import HYPERPARAMETERS, STANDARD
from gwdsl.syntax.units import RATE_DENSITY

_MANY_SAMPLES, _REDSHIFTS = 30_000, 50
_TRIED_DRAWS, _MODERATE = 8, 100.0  # the second bounds a logarithm


@dataclass(frozen=True, eq=False)
class CatalogTerm(Term):
    kind, title = "catalog", "catalogue"
    # Its statistics take these names where the model has taken their plain ones.
    reserved = r"catalog_(variance|detectable_fraction|(selection|event)_n_effective)(_\d+)?"
    unrecorded = ("rate_for_observed_count",)  # a result has the rate itself
    implied, marginalized_alone, marginalizes = ("rate",), ("rate",), ("a catalogue's rate",)

    catalog: Catalog
    max_variance: float
    log_volume: Node | None  # `rate.log_volume` at z = 0, if a rate is defined
    rate: Node | None = None  # in Gpc^-3 yr^-1, if it is declared
    rate_name: str = "rate"  # under which a result holds the rate; empty for an expression
    noise: NoiseEvents | None = None  # if the events may be noise
    marginal: RateIntegral | None = None  # if the rate is marginalized

    @property
    def inputs(self) -> frozenset[str]:
        nodes = self.catalog.log_weight, self.catalog.probability, self.log_volume, self.rate
        names = (name for node in nodes if node is not None for name in node.inputs)
        return frozenset(name for name in names if not name.startswith("@"))

    @property
    def noise_log_evidence(self) -> float | None:
        known = [each for each in self.catalog.log_noise_evidences if each is not None]
        complete = len(known) == len(self.catalog.names) and None not in self.catalog.log_evidences
        return sum(known) if complete and not self.noise else None

    def exact(self, seed: int) -> Evaluation:
        return self._evaluation(self.estimator.of(self.estimator.sums))

    def fast(self, prior: Prior, seed: int, batches: Batches | None = None) -> Evaluation:
        sums = [self.catalog.fused(each) for each in self.estimator.sums]
        estimates, plain = self.estimator.of(sums), any(s in self.estimator.sums for s in sums)
        method = f"{'interpreted' if plain else 'compiled'} sums with tabulated normalizations"
        limit, evaluation = self.max_variance, self._evaluation(estimates)
        cut = (
            f"it is also zero past max_variance = {limit:g}, so look at the variance "
            "with gwdsl eval, and use more samples or injections"
        )
        costly = sum(each.bounds[-1] for each in sums) > _MANY_SAMPLES
        rate_prior = "declared" if self.rate is not None else "1/√N" if self.noise else "1/R"
        each_event = self._factors(estimates)
        report = VarianceReport(
            self.catalog, sums[0], estimates, *each_event, limit, rate_prior, not plain
        )
        if not plain and (lean := self._lean(sums[0])):
            evaluation = replace(evaluation, log_likelihood=self._evaluation(lean).log_likelihood)
        return replace(
            evaluation,
            approximation=Approximation(method, checks=8, diagnose=report),
            hints=SamplerHints(parallel=True, costly=costly, cut=cut if limit < inf else ""),
            differentiable=partial(self._differentiable, sums),
        )

    def _differentiable(self, sums: Sequence[SampleSum]) -> Differentiable:
        from gwdsl.graph.backends.llvm.sample_sum import FusedSum

        if len(fused := [each for each in sums if isinstance(each, FusedSum)]) < len(sums):
            raise NoGradient("its population cannot be compiled")
        first, *others = fused
        log_scale, empty, cancelled = self._without_normalizations(first)
        nodes = [first.sums(log_scale, empty)]
        nodes += [each.sums(each.factors.log_scale, each.factors.empty) for each in others]
        estimates = self.estimator.of_nodes(nodes, first.scalars, cancelled)
        cuts = (self._variance(estimates) <= self.max_variance,) * (self.max_variance < inf)
        return Differentiable(self._evaluation(estimates, cut=False).log_likelihood, cuts)

    def _lean(self, fused: Any) -> Estimates | None:
        """For ln L alone, if a costly normalization cancels there."""
        if self.rate is not None or nesting(fused.factors.log_scale) < 2:
            return None
        log_scale, empty, cancelled = self._without_normalizations(fused)
        return self.estimator.of([fused.rescaled(log_scale, empty)]) if cancelled.inputs else None

    def _without_normalizations(self, fused: Any) -> tuple[Node, Node, Node]:
        """With injections, a normalization that all samples share cancels, except in the rate.

        Gives the `log_scale` and `empty` of the compiled sum without it, and its logarithm.
        """
        log_scale, empty = fused.factors.log_scale, fused.factors.empty
        cancelled = log_scale - unnormalized(log_scale)
        if self.catalog.probability is None and self._is_moderate(cancelled):
            return unnormalized(log_scale), unnormalized(empty), cancelled
        return log_scale, empty, constant(0.0)

    def _is_moderate(self, log_factor: Node) -> bool:
        """Whether the weights stay far inside the range of a double without this factor."""
        draws = rows_of(self.catalog.draws, slice(_TRIED_DRAWS))
        logs = evaluate(log_factor, draws, max(map(len, draws.values()), default=1))
        return bool((abs(logs[np.isfinite(logs)]) < _MODERATE).all())

    def over_whole_prior(self, prior: Prior) -> Evaluation:
        return self.fast(prior, 0)

    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        """The returned term keeps the hyper-prior's draws, and whether a rate is defined."""
        term = replace(self, catalog=replace(self.catalog, draws=draws.values))
        certain = self.noise.p_astro == 1 if self.noise else np.ones(len(self.catalog.names), bool)
        if not self.catalog.provisional:
            checks.refuse_unexplained(term.catalog, prior, draws, certain)
        for message, hint, line in slow_parts(term.catalog):
            warn(message, hint, line or place)
        for run, message in overreach(term.catalog):
            hint = "events there count as undetectable; narrow the population, or cover more"
            warn(message, hint, run.syntax.place)
        reason = checks.why_no_rate(self.catalog, self.log_volume, draws)
        if reason and self.rate is not None:
            raise error(f"rate has no meaning here: {reason[0]}", reason[1])
        if reason and self.log_volume is not None:
            warn(f"no rate will be given: {reason[0]}", reason[1], place)
            return replace(term, log_volume=None)
        return term

    def fingerprints(self) -> Iterable[Fingerprint]:
        yield from self.catalog.fingerprints
        if noise := self.noise:
            stated = [np.sort(noise.p_astro), noise.expected, np.sort(noise.log_reference)]
            yield {"kind": "p_astro", "what": "p_astro and its reference", "values": digest(stated)}

    def warn_of_repeats(self, place: Place, earlier: Mapping[Place, Any], warn: WarnAt) -> None:
        for other, term in earlier.items():
            seen = {sign for _, signs in term._identities() for sign in signs}
            if both := [name for name, signs in self._identities() if seen & signs]:
                message = f"the catalogue at {other} also holds {both[0]}, {COUNTED_TWICE}"
                warn(message, "put each event in one catalogue", place)

    def _identities(self) -> Iterator[tuple[str, set[str]]]:
        for each in (each for each in self.catalog.fingerprints if each["kind"] == "event"):
            designation = DESIGNATION.search(each["what"])
            yield each["what"], {each["values"], *([designation[0].upper()] if designation else [])}

    def normalized_graphs(self, count: int) -> tuple[list[Node], Values]:
        events, nodes = self.catalog.events, (self.catalog.log_weight, self.log_volume)
        rows = np.random.default_rng(0).integers(events.bounds[-1], size=count)
        return [node for node in nodes if node is not None], rows_of(events.columns, rows)

    def why_unused(self, name: str) -> str | None:
        hint = f"to model each event's {name}, give it a line in the population; or remove this"
        return hint if name in STANDARD and name not in HYPERPARAMETERS else None

    def marginalize(
        self, names: Collection[str], context: PriorContext
    ) -> tuple[Term, PriorContext]:
        if "rate" not in names:
            return super().marginalize(names, context)
        context.require_independence(names)
        if "rate" in replace(self, rate=None).inputs:
            raise refusal("rate", "the population or the selection depends on it")
        if self.noise or not self.rate_name:
            cause = (
                "the events may be noise" if self.noise else "the catalogue has a rate of its own"
            )
            raise refusal("rate", cause)
        integral = RateIntegral(context.parameter("rate").distribution, len(self.catalog.names))
        return replace(self, marginal=integral), context

    def add_plot_data(self, plots: PlotData, evaluation: Evaluation, number: int) -> None:
        population, drawn = self.catalog.population, plots.posterior()
        with plots.trying("population", "check"):
            if self.catalog.is_conditional:
                raise error("each event has a population of its own")
            grid = AdaptiveGrid.of(population, *drawn, plots.rng)
            for name in population.names:
                with plots.trying("population"):
                    found = curve(population, name, grid, *drawn)
                    found["density"] = found["density"].astype(np.float32)
                    plots.add(f"population {number} {name}", found, name)
            if self.log_volume is not None:
                with plots.trying("population"):
                    plots.groups[f"rates {number}"] = self._rates(*drawn)
            with plots.trying("check"):
                if self.noise or self.catalog.sampled and self.catalog.probability is not None:
                    raise error("the catalogue has noise events, or runs of unlike kinds")
                made = replicas(self.catalog, evaluation.log_likelihood, grid, *drawn, plots.rng)
                for name, found in made.items():
                    plots.add(f"catalog {number} {name}", found, name)

    def _rates(self, points: Values, count: int) -> Values:
        """The merger `rate` at the redshifts `x`, of shape (points, redshifts)."""
        assert self.log_volume is not None
        population, axis = self.catalog.population, Axis("#place", _REDSHIFTS)
        drawn = draw_roughly(population, cycled(points, 256), 256, np.random.default_rng(0), 1e-4)
        reached = evaluate(population.expanded(event("redshift")), cycled(points, 256) | drawn, 256)
        x = np.linspace(Z_LOCAL, np.nanmax(reached), axis.size)
        there = log_volume(population, constant(x, axis))
        assert there is not None
        local = variable(self.rate_name) if self.rate is None else self.rate
        return {"x": x, "rate": evaluate(local * exp(self.log_volume - there), points, count)}

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.catalog, self.log_volume)

    def variances(self) -> tuple[Node, Node]:
        """The Monte Carlo variance of ln L: each event's part, and the whole."""
        estimates = self.estimator.of([self.catalog.fused(each) for each in self.estimator.sums])
        signals = self._factors(estimates._replace(log_volume=None))[1]
        return signals * signals * estimates.event_variances, self._variance(estimates)

    def _log_yield(self, estimates: Estimates) -> Node | None:
        """ln of the number of detections that are expected at unit rate."""
        if estimates.log_volume is None or not self.catalog.time:
            return None
        log_mu = estimates.log_detectable + estimates.log_cancelled
        return estimates.log_volume + log_mu + np.log(self.catalog.time * RATE_DENSITY.scale)

    def _expected(self, estimates: Estimates) -> Node | None:
        """The expected number of detections, if the model declares a rate."""
        log_yield = self._log_yield(estimates)
        return None if log_yield is None or self.rate is None else self.rate * exp(log_yield)

    def _factors(self, estimates: Estimates) -> tuple[Node, Node]:
        """For each event, ln of L over L without it; and its probability of being a signal."""
        axis, ratios = self.catalog.axis, estimates.log_events - estimates.log_detectable
        evidences = constant([each or 0.0 for each in self.catalog.log_evidences], axis)
        expected, certain = self._expected(estimates), constant(np.ones(axis.size), axis)
        if not self.noise:
            return evidences + ratios + (0 if expected is None else log(expected)), certain
        if expected is not None:
            factors, signals = self.noise.log_factors(ratios, log(expected), axis)
            return evidences + factors, signals
        _, masses, factors, signals = self.noise.over_counts(ratios, axis)
        inverse = log_total(log(masses) - factors, self.noise.axis) + np.log(axis.size - 0.5)
        return evidences - inverse, total(masses * signals, self.noise.axis)

    def _variance(self, estimates: Estimates, expected: Operand | None = None) -> Node:
        """Of ln L, for an `expected` number of detections; by default, with the rate unknown."""
        axis, variances, count = (
            self.catalog.axis,
            estimates.event_variances,
            len(self.catalog.names),
        )
        signals: Operand = count
        if self.noise:
            each = self._factors(estimates._replace(log_volume=None))[1]
            variances, signals = each * each * variances, total(each, axis)
        expected = signals if expected is None else expected
        return total(variances, axis) + expected**2 * estimates.detectable_variance

    def _evaluation(self, estimates: Estimates, cut: bool = True) -> Evaluation:
        count, each, log_mu = len(self.catalog.names), self.catalog.axis, estimates.log_detectable
        # The cut uses the variance with the rate unknown, lest it reshape the rate's posterior.
        variance, mean_log_mu = self._variance(estimates), total(log_mu, *log_mu.axes) / log_mu.size
        lost = mean_log_mu <= -inf
        lost = (variance > self.max_variance) | lost if cut and self.max_variance < inf else lost
        evidence = sum(known for known in self.catalog.log_evidences if known is not None)
        value = total(estimates.log_events, each) + evidence - count * mean_log_mu
        statistics = {
            "variance": variance,
            "detectable_fraction": exp(mean_log_mu),
            "selection_n_effective": 1 / estimates.detectable_variance,
            "event_n_effective": call(_row_minima, [estimates.event_counts]),
        }
        level, reconstructed = variable(f"#{self.rate_name}"), {}
        log_yield, expected = self._log_yield(estimates), self._expected(estimates)
        drawn = special("gammaincinv", count, level)
        if self.noise and expected is None:
            value, masses, *_ = self.noise.over_counts(estimates.log_events - log_mu, each)
            value, drawn = value + evidence, self.noise.count_at(masses, level)
        if log_yield is not None:
            statistics["rate_for_observed_count"] = count * exp(-log_yield)
            if self.marginal:
                value += call(self.marginal.log_integral, [log_yield], differentiable=True)
                reconstructed["rate"] = elementwise(self.marginal.quantile, log_yield, level)
            elif expected is not None:
                value += count * log(expected) - expected
                value = total(self._factors(estimates)[0], each) - expected if self.noise else value
                statistics["variance"] = self._variance(estimates, expected)
            else:
                reconstructed[self.rate_name] = drawn * exp(-log_yield)
        return Evaluation(where(lost, -inf, value), reconstructed, statistics)


def _row_minima(rows: np.ndarray) -> np.ndarray:
    return rows.min(axis=1)
