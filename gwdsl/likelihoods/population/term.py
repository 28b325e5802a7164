"""The hierarchical likelihood of `observe events ~ Catalog(population)`.

ln L = Σ_i ln mean_k w_ik - N ln μ, where w_ik = π(θ_ik | Λ) / sampling prior, and μ is the
detectable fraction of the population.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from gwdsl.distributions.draws import Draws
from gwdsl.distributions.prior import Prior, Values
from gwdsl.errors import Place, WarnAt, error
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.graph.functions import exp, log, maximum, where
from gwdsl.graph.nodes import (
    Axis,
    Node,
    call,
    constant,
    elementwise,
    special,
    take,
    total,
    variable,
)
from gwdsl.graph.sample_sum import SAMPLE_WEIGHT, SampleSum
from gwdsl.likelihoods.evaluation import Approximation, Evaluation, SamplerHints
from gwdsl.likelihoods.population import checks
from gwdsl.likelihoods.population.catalog import DRAWN_SAMPLES, Catalog
from gwdsl.likelihoods.population.predictive.marginal_densities import AdaptiveGrid, curve
from gwdsl.likelihoods.population.predictive.replicated_catalogs import replicas
from gwdsl.likelihoods.population.rate import RateIntegral
from gwdsl.likelihoods.population.recycling.sample_weights import Recycled
from gwdsl.likelihoods.population.selection.coverage import overreach
from gwdsl.likelihoods.population.selection.detection_probability import DetectionProbability
from gwdsl.likelihoods.population.variance import Estimates, VarianceReport
from gwdsl.likelihoods.posterior import PlotData
from gwdsl.likelihoods.prior_context import PriorContext, refusal
from gwdsl.likelihoods.term import Fingerprint, Term
from gwdsl.parallel.batches import Batches
from gwdsl.physics.names import HYPERPARAMETERS, STANDARD
from gwdsl.syntax.units import RATE_DENSITY

_MANY_SAMPLES = 30_000


@dataclass(frozen=True, eq=False)
class CatalogTerm(Term):
    kind, title = "catalog", "catalogue"
    # Its statistics take these names where the model has taken their plain ones.
    reserved = r"catalog_(variance|detectable_fraction|(selection|event)_n_effective)(_\d+)?"
    unrecorded = ("rate_for_observed_count",)  # a result has the rate itself
    implied, marginalized_alone, marginalizes = ("rate",), ("rate",), ("a catalogue's rate",)

    catalog: Catalog
    max_variance: float
    selection_place: Place
    log_volume: Node | None  # `rate.log_volume` at z = 0, if a rate is defined
    rate: Node | None = None  # in Gpc^-3 yr^-1, if it is declared
    marginal: RateIntegral | None = None  # if it is marginalized

    @property
    def inputs(self) -> frozenset[str]:
        selection = self.catalog.selection
        p_det = selection.probability if isinstance(selection, DetectionProbability) else None
        nodes = self.catalog.log_weight, p_det, self.log_volume, self.rate
        names = (name for node in nodes if node is not None for name in node.inputs)
        return frozenset(name for name in names if not name.startswith("@"))

    @property
    def noise_log_evidence(self) -> float | None:
        known = [each for each in self.catalog.log_noise_evidences if each is not None]
        complete = len(known) == len(self.catalog.names) and None not in self.catalog.log_evidences
        return sum(known) if complete else None

    def exact(self, seed: int) -> Evaluation:
        return self._evaluation(self._estimates(lambda sample_sum: sample_sum.node()))

    def fast(self, prior: Prior, seed: int, batches: Batches | None = None) -> Evaluation:
        plain: list[SampleSum] = []

        def run(sample_sum: SampleSum) -> Node:
            if (fused := self.catalog.fused(sample_sum)) is sample_sum:
                plain.append(sample_sum)
            return fused.node()

        estimates = self._estimates(run)
        method = f"{'interpreted' if plain else 'compiled'} sums with tabulated normalizations"
        samples = sum(each.bounds[-1] for each in (self.catalog.events, self.catalog.found) if each)
        cut = (
            f"it is also zero past max_variance = {self.max_variance:g}, so look at the variance "
            "with gwdsl eval, and use more samples or injections"
        )
        costly = samples > _MANY_SAMPLES or isinstance(self.catalog.log_detectable, SampleSum)
        declared, limit = self.rate is not None, self.max_variance
        report = VarianceReport(self.catalog, estimates, limit, declared, not plain)
        return replace(
            self._evaluation(estimates),
            approximation=Approximation(method, checks=8, diagnose=report),
            hints=SamplerHints(parallel=True, costly=costly, cut=cut if limit < inf else ""),
        )

    def over_whole_prior(self, prior: Prior) -> Evaluation:
        return self.fast(prior, 0)

    def check(self, prior: Prior, draws: Draws, place: Place, warn: WarnAt) -> Term:
        """The returned term keeps the hyper-prior's draws, and whether a rate is defined."""
        term = replace(self, catalog=replace(self.catalog, draws=draws.values))
        checks.refuse_unexplained(term.catalog, prior, draws)
        for message in overreach(term.catalog):
            hint = "events there count as undetectable; narrow the population, or cover more"
            warn(message, hint, self.selection_place)
        reason = checks.why_no_rate(self.catalog, self.log_volume, draws)
        if reason and self.rate is not None:
            raise error(f"rate has no meaning here: {reason[0]}", reason[1])
        if reason and self.log_volume is not None:
            warn(f"no rate will be given: {reason[0]}", reason[1], place)
            return replace(term, log_volume=None)
        return term

    def fingerprints(self) -> Iterable[Fingerprint]:
        return self.catalog.fingerprints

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
        integral = RateIntegral(context.parameter("rate").distribution, len(self.catalog.names))
        return replace(self, marginal=integral), context

    def add_plot_data(self, plots: PlotData, evaluation: Evaluation, number: int) -> None:
        population, drawn = self.catalog.population, plots.posterior()
        with plots.trying("population", "check"):
            grid = AdaptiveGrid.of(population, *drawn, plots.rng)
            for name in population.names:
                with plots.trying("population"):
                    found = curve(population, name, grid, *drawn)
                    found["density"] = found["density"].astype(np.float32)
                    plots.add(f"population {number} {name}", found, name)
            with plots.trying("check"):
                made = replicas(self.catalog, evaluation.log_likelihood, grid, *drawn, plots.rng)
                for name, found in made.items():
                    plots.add(f"catalog {number} {name}", found, name)

    def _estimates(self, run: Callable[[SampleSum], Node]) -> Estimates:
        catalog, detectable = self.catalog, self.catalog.log_detectable
        samples = (
            Recycled.joined([catalog.events, catalog.found]) if catalog.found else catalog.events
        )
        scalars = {"volume": self.log_volume, "detectable": detectable}
        present = {key: node for key, node in scalars.items() if isinstance(node, Node)}
        sums = SampleSum(catalog.log_weight, samples.columns, samples.bounds, (*present.values(),))
        entry, count, groups = partial(take, run(sums), sums.axis), len(catalog.names), sums.groups
        found = {key: entry(3 * groups + i) for i, key in enumerate(present)}

        each, rows = Axis("#event", count), np.arange(count)
        logs, squares, shared = (
            entry(constant(rows + k * groups, each, kind="int")) for k in range(3)
        )
        # Σ a² (w / mean - 1)², the variance of a weighted mean; it is Σw²/(Σw)² - 1/n for equal a.
        even = constant(
            np.add.reduceat(catalog.events.base_weights**2, samples.bounds[:count]), each
        )
        variances = (
            squares - 2 * shared + even if SAMPLE_WEIGHT in samples.columns else squares - even
        )

        if catalog.generated:
            log_mu, spread = entry(count), entry(count + groups) - 1 / catalog.generated
        elif isinstance(detectable, SampleSum):
            entry = partial(take, run(detectable), detectable.axis)
            log_mu, spread = entry(0), entry(1) - 1 / DRAWN_SAMPLES
        else:
            log_mu, spread = found["detectable"], constant(0.0)
        counts = where(logs > -inf, 1 / squares, 0)
        both = maximum(variances, 0), maximum(spread, 0)
        return Estimates(logs, both[0], counts, log_mu, both[1], found.get("volume"))

    def _evaluation(self, estimates: Estimates) -> Evaluation:
        count, (each,) = len(self.catalog.names), estimates.log_events.axes
        from_events = total(estimates.event_variances, each)
        variance = from_events + count**2 * estimates.detectable_variance
        # The cut uses the variance under the 1/R prior, so as not to reshape the rate's posterior.
        lost = (variance > self.max_variance) | (estimates.log_detectable <= -inf)
        evidence = sum(known for known in self.catalog.log_evidences if known is not None)
        value = total(estimates.log_events, each) + evidence - count * estimates.log_detectable
        statistics = {
            "variance": variance,
            "detectable_fraction": exp(estimates.log_detectable),
            "selection_n_effective": 1 / estimates.detectable_variance,
            "event_n_effective": call(_row_minima, [estimates.event_counts]),
        }
        reconstructed = {}
        if estimates.log_volume is not None and self.catalog.time:
            scale = np.log(self.catalog.time * RATE_DENSITY.scale)
            # ln of the number of detections that are expected at unit rate.
            log_yield = estimates.log_volume + estimates.log_detectable + scale
            statistics["rate_for_observed_count"] = count * exp(-log_yield)
            if self.marginal:
                value += elementwise(self.marginal.log_integral, log_yield)
                level = variable("#rate")
                reconstructed["rate"] = elementwise(self.marginal.quantile, log_yield, level)
            elif self.rate is not None:
                expected = self.rate * exp(log_yield)
                value += count * log(expected) - expected
                statistics["variance"] = from_events + expected**2 * estimates.detectable_variance
            else:
                expected = special("gammaincinv", count, variable("#rate"))
                reconstructed["rate"] = expected * exp(-log_yield)
        return Evaluation(where(lost, -inf, value), reconstructed, statistics)


def _row_minima(rows: np.ndarray) -> np.ndarray:
    return rows.min(axis=1)
