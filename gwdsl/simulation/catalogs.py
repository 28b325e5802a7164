"""Catalogues: events drawn from the population, through the model's own selection."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.errors import Diagnostic
from gwdsl.inference.likelihood import evaluate_all
from gwdsl.simulation.catalog_events import draw_catalog, has_rate
from gwdsl.simulation.catalog_files import put_catalogs
from gwdsl.simulation.rewriting import Rewriting
from gwdsl.simulation.simulator import Drawn, Simulator, Summary


class CatalogSimulator(Simulator):
    kind = "catalog"

    def implied(self) -> list[str]:
        return [t.rate_name for t in self.terms.values() if has_rate(t) and t.rate is None]

    def draw(self, truth: Values, chosen: Mapping[str, float], rng: np.random.Generator) -> Drawn:
        return {
            s: draw_catalog(t, truth, chosen.get(t.rate_name), rng) for s, t in self.terms.items()
        }

    def put(self, drawn: Drawn, rewriting: Rewriting) -> None:
        put_catalogs(drawn, self.terms, rewriting)

    def summarize(self, drawn: Drawn, truth: Values, summary: Summary) -> None:
        catalogs = [drawn[statement] for statement in self.terms]
        summary.facts["events"] = sum(len(each.posteriors) for each in catalogs)
        shared = (name for name in catalogs[0].sources if all(name in c.sources for c in catalogs))
        summary.events = {name: np.hstack([c.sources[name] for c in catalogs]) for name in shared}
        for catalog, term in zip(catalogs, self.terms.values(), strict=True):
            named = term.rate_name and term.rate_name not in self.checked.origins.restated
            if catalog.rate is not None and named:
                summary.truth.setdefault(term.rate_name, float(catalog.rate))

    def warning(self, truth: Mapping[str, float]) -> Diagnostic | None:
        prior = self.checked.prior
        for statement, term in self.terms.items():
            if term.max_variance == np.inf or not truth.keys() >= {*prior.columns}:
                continue
            point = prior.split(np.array([[truth[name] for name in prior.columns]]))
            nodes = {"": replace(term, rate=None).exact(0).statistics["variance"]}
            if (variance := evaluate_all(nodes, point, 1)[""][0]) > term.max_variance:
                limit = (
                    f"max_variance = {term.max_variance:g}, so the posterior will leave them out"
                )
                message = f"at the true values the variance of ln L is {variance:.3g}, past {limit}"
                hint = "use more injections or fewer events, or narrow the hyper-priors"
                return Diagnostic(message, hint, statement.place, "warning")
        return None
