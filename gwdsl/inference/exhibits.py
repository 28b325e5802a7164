"""What a result keeps for its plots, beside its samples. docs/plots.md lists the groups."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from gwdsl.compiler.checked import Checked
from gwdsl.distributions.prior import Values
from gwdsl.errors import ModelError
from gwdsl.graph.interpreter import rows_of, value_of
from gwdsl.graph.nodes import Node
from gwdsl.inference.likelihood import Likelihood, evaluate_all
from gwdsl.inference.points import as_values
from gwdsl.likelihoods.population.curves import Cells, curve
from gwdsl.likelihoods.population.replicas import replicas
from gwdsl.likelihoods.population.term import CatalogTerm
from gwdsl.likelihoods.strain.term import StrainTerm
from gwdsl.likelihoods.strain.whitened import whitened
from gwdsl.likelihoods.table import TableTerm
from gwdsl.physics.names import STANDARD, unit_of
from gwdsl.plots.kept import OMITTED, as_array
from gwdsl.results.result import Result
from gwdsl.syntax.excerpts import one_line

_PRIOR_DRAWS = 4000
_POINTS = 100  # of the posterior
_REPLICAS, _TABLE_VALUES = (60, 400), 20_000  # of a table: the fewest and most; values in all
_MOST_ROWS = 200


def exhibits(
    checked: Checked, likelihood: Likelihood, result: Result, rng: np.random.Generator
) -> dict[str, Mapping[str, np.ndarray]]:
    kept = _Keeper(checked, result, rng)
    with kept.trying("corner"):
        nodes = {name: column.node for name, column in checked.columns.items()}
        if nodes:
            drawn = checked.prior.draw(_PRIOR_DRAWS, rng)
            kept.groups["prior"] = evaluate_all(nodes, drawn, _PRIOR_DRAWS)
    pairs = zip(checked.terms, likelihood.evaluations, strict=True)
    for number, (term, evaluation) in enumerate(pairs, 1):
        if isinstance(term, StrainTerm):
            with kept.trying("waveform"):
                kept.groups[f"strain {number}"] = whitened(term, *kept.posterior())
        elif isinstance(term, CatalogTerm):
            kept.catalog(term, evaluation.log_likelihood, number)
        elif isinstance(term, TableTerm):
            with kept.trying("check"):
                kept.table(term, number)
    reasons = {kind: as_array("; ".join(each)) for kind, each in kept.reasons.items()}
    return {**result.exhibits, **kept.groups, **({OMITTED: reasons} if reasons else {})}


@dataclass(eq=False)
class _Keeper:
    checked: Checked
    result: Result
    rng: np.random.Generator
    groups: dict[str, Values] = field(default_factory=dict)
    reasons: dict[str, list[str]] = field(default_factory=dict)

    def posterior(self, most: int = _POINTS) -> tuple[Values, int]:
        """Samples of equal weight in random order, and their number."""
        rows = self.result.equal_weight_rows[:most]
        columns = rows_of(self.result.weighted_samples, rows)
        # Where the redshift is integrated, a signal is of derived columns: detector-frame masses.
        return columns | as_values(columns, self.checked.prior)[0], len(rows)

    @contextmanager
    def trying(self, *kinds: str) -> Iterator[None]:
        """No picture is worth a finished run, so whatever goes wrong is only recorded."""
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            reason = error.diagnostics[0].message if isinstance(error, ModelError) else repr(error)
            for kind in kinds:
                self.reasons.setdefault(kind, []).append(reason)

    def catalog(self, term: CatalogTerm, log_likelihood: Node, number: int) -> None:
        population = term.catalog.population
        with self.trying("population", "check"):
            drawn = self.posterior()
            cells = Cells.of(population, *drawn, self.rng)
            for name in population.names:
                with self.trying("population"):
                    found = curve(population, name, cells, *drawn)
                    found["density"] = found["density"].astype(np.float32)
                    self.groups[f"population {number} {name}"] = found | _named(name)
            with self.trying("check"):
                made = replicas(term.catalog, log_likelihood, cells, *drawn, self.rng)
                for name, found in made.items():
                    self.groups[f"catalog {number} {name}"] = found | _named(name)

    def table(self, term: TableTerm, number: int) -> None:
        """Row by row, since each has a distribution of its own; of many, rows evenly spaced."""
        size = max(each.node.size for each in term.observed)
        points, count = self.posterior(int(np.clip(_TABLE_VALUES // size, *_REPLICAS)))
        drawn = term.draw(points, count, self.rng)
        for position, (each, values) in enumerate(zip(term.observed, drawn, strict=True)):
            observed = np.broadcast_to(value_of(each.node), values.shape[1:]).ravel()
            rows = np.unique(np.linspace(0, len(observed) - 1, _MOST_ROWS).round().astype(int))
            self.groups[f"table {number} {position}"] = {
                "row": rows,
                "observed": observed[rows],
                "predicted": values.reshape(count, -1)[:, rows],
                **_named(one_line(each.place), each.unit),
            }


def _named(name: str, unit: str = "") -> Values:
    unit = unit_of(name, STANDARD[name].dimension)[0] if name in STANDARD else unit
    return {"name": as_array(name), **({"unit": as_array(unit)} if unit else {})}
