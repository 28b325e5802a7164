"""`observe events ~ Catalog(population)`: ln L = Σ_i ln mean_k w_ik - N ln μ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gwdsl.distributions.prior import Prior
from gwdsl.graph.functions import exp, log, maximum, special, where
from gwdsl.graph.interpreter import rows_of
from gwdsl.graph.nodes import Axis, Node, call, constant, elementwise, take, total, variable
from gwdsl.graph.sweep import SHARE, Sweep
from gwdsl.likelihoods.population.catalog import MADE_SAMPLES, Catalog
from gwdsl.likelihoods.population.health import Estimates, Health
from gwdsl.likelihoods.population.rate import RateIntegral
from gwdsl.likelihoods.population.recycling import Recycled
from gwdsl.likelihoods.population.selection import Chance
from gwdsl.likelihoods.term import Evaluation, Term
from gwdsl.scale.batches import Batches
from gwdsl.syntax.units import RATE_DENSITY

_TYPICAL_DRAWS = 15
_MANY_SAMPLES = 30_000


@dataclass(frozen=True, eq=False)
class CatalogTerm(Term):
    catalog: Catalog
    max_variance: float
    log_volume: Node | None  # of `rate.log_volume` at z = 0, if a rate has a meaning
    rate: Node | None = None  # in Gpc^-3 yr^-1, if it is declared
    marginal: RateIntegral | None = None  # if it is marginalized

    @property
    def inputs(self) -> frozenset[str]:
        selection = self.catalog.selection
        chance = selection.probability if isinstance(selection, Chance) else None
        nodes = self.catalog.log_weight, chance, self.log_volume, self.rate
        names = (name for node in nodes if node is not None for name in node.inputs)
        return frozenset(name for name in names if not name.startswith("@"))

    @property
    def noise_log_evidence(self) -> float | None:
        known = [each for each in self.catalog.log_noise_evidences if each is not None]
        complete = len(known) == len(self.catalog.names) and None not in self.catalog.log_evidences
        return sum(known) if complete else None

    def exact(self, seed: int) -> Evaluation:
        return self._evaluation(self._estimates(lambda sweep: sweep.node()), "")

    def fast(self, prior: Prior, seed: int, batches: Batches | None = None) -> Evaluation:
        plain: list[Sweep] = []

        def run(sweep: Sweep) -> Node:
            if (fused := self.fused(sweep)) is sweep:
                plain.append(sweep)
            return fused.node()

        estimates = self._estimates(run)
        method = f"{'interpreted' if plain else 'compiled'} sums with tabulated normalizations"
        evaluation = self._evaluation(estimates, method)
        samples = sum(each.bounds[-1] for each in (self.catalog.events, self.catalog.found) if each)
        cut = (
            f"it is also zero past max_variance = {self.max_variance:g}, so look at the variance "
            "with gwdsl eval, and use more samples or injections"
        )
        return replace(
            evaluation,
            checks=8,
            parallel=True,
            costly=samples > _MANY_SAMPLES or isinstance(self.catalog.chance, Sweep),
            cut=cut if self.max_variance < inf else "",
            health=Health(
                self.catalog, estimates, self.max_variance, self.rate is not None, not plain
            ),
        )

    def fused(self, sweep: Sweep) -> Sweep:
        from gwdsl.graph.native.fused import fuse

        return fuse(sweep, rows_of(self.catalog.draws, slice(_TYPICAL_DRAWS)))

    def _estimates(self, run: Callable[[Sweep], Node]) -> Estimates:
        catalog, chance = self.catalog, self.catalog.chance
        samples = (
            Recycled.joined([catalog.events, catalog.found]) if catalog.found else catalog.events
        )
        scalars = {"volume": self.log_volume, "chance": chance}
        present = {key: node for key, node in scalars.items() if isinstance(node, Node)}
        sweep = Sweep(catalog.log_weight, samples.columns, samples.bounds, (*present.values(),))
        sums, count, groups = run(sweep), len(catalog.names), sweep.groups
        found = {key: take(sums, sweep.axis, 3 * groups + i) for i, key in enumerate(present)}

        each = Axis("#event", count)
        logs, squares, shared = (
            take(sums, sweep.axis, constant(np.arange(count) + kind * groups, each, kind="int"))
            for kind in range(3)
        )
        # Σ a² (w / mean - 1)², the variance of a weighted mean; it is Σw²/(Σw)² - 1/n for equal a.
        evenness = constant(np.add.reduceat(catalog.events.shares**2, samples.bounds[:count]), each)
        variances = (
            squares - 2 * shared + evenness if SHARE in samples.columns else squares - evenness
        )

        if catalog.generated:
            log_detectable, spread = (take(sums, sweep.axis, count + k * groups) for k in (0, 1))
            spread = spread - 1 / catalog.generated
        elif isinstance(chance, Sweep):
            made = run(chance)
            log_detectable, spread = take(made, chance.axis, 0), take(made, chance.axis, 1)
            spread = spread - 1 / MADE_SAMPLES
        else:
            log_detectable, spread = found["chance"], constant(0.0)
        counts = where(logs > -inf, 1 / squares, 0)
        both = maximum(variances, 0), maximum(spread, 0)
        return Estimates(logs, both[0], counts, log_detectable, both[1], found.get("volume"))

    def _evaluation(self, estimates: Estimates, method: str) -> Evaluation:
        count, (each,) = len(self.catalog.names), estimates.log_events.axes
        from_events = total(estimates.event_variances, each)
        variance = from_events + count**2 * estimates.detectable_variance
        # The cut is that of the 1/R prior, so that it does not reshape the rate's posterior.
        lost = (variance > self.max_variance) | (estimates.log_detectable <= -inf)
        evidence = sum(known for known in self.catalog.log_evidences if known is not None)
        value = total(estimates.log_events, each) + evidence - count * estimates.log_detectable
        statistics = {
            "variance": variance,
            "detectable_fraction": exp(estimates.log_detectable),
            "selection_n_effective": 1 / estimates.detectable_variance,
            "event_n_effective": call(_least, [estimates.event_counts]),
        }
        reconstructed = {}
        if estimates.log_volume is not None and self.catalog.time:
            scale = np.log(self.catalog.time * RATE_DENSITY.scale)
            # ln of the number of detections that are expected at unit rate.
            log_yield = estimates.log_volume + estimates.log_detectable + scale
            statistics["rate_for_observed_count"] = count * exp(-log_yield)
            if self.marginal:
                value += elementwise(self.marginal.log_integral, log_yield)
                share = variable("#rate")
                reconstructed["rate"] = elementwise(self.marginal.quantile, log_yield, share)
            elif self.rate is not None:
                expected = self.rate * exp(log_yield)
                value += count * log(expected) - expected
                statistics["variance"] = from_events + expected**2 * estimates.detectable_variance
            else:
                expected = special("gammaincinv", count, variable("#rate"))
                reconstructed["rate"] = expected * exp(-log_yield)
        return Evaluation(where(lost, -inf, value), reconstructed, statistics, method)


def _least(rows: np.ndarray) -> np.ndarray:
    return rows.min(axis=1)
