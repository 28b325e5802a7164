"""A sampler's target, evaluated in batches on the worker pool and recorded in the journal."""

from dataclasses import dataclass, field

import numpy as np

from gwdsl.distributions.prior import Values
from gwdsl.graph.backends.interpreter import rows_of
from gwdsl.inference.likelihood import VALUE
from gwdsl.inference.target import CubeTarget
from gwdsl.parallel.batches import Batches, Rows
from gwdsl.samplers.nuts.density import Density
from gwdsl.samplers.protocol import Chain

_EXACT_AT_ONCE = 32  # rows; the exact likelihood of a long signal can take a second


@dataclass(frozen=True, eq=False)
class BatchedTarget:
    whole: CubeTarget
    batches: Batches
    lenient: bool = False  # whether a failed evaluation counts as L = 0

    @property
    def periodic(self) -> np.ndarray:
        return self.whole.periodic

    @property
    def log_fraction(self) -> float:
        return self.whole.log_fraction

    @property
    def costly(self) -> bool:
        return self.whole.costly

    @property
    def calls_in_a_second(self) -> int:
        return self.whole.calls_in_a_second

    def density(self) -> Density:
        from gwdsl.inference.gradients.density import Posterior

        return Posterior(self.whole.prior, self.whole.likelihood)

    def values(self, chain: Chain, rows: np.ndarray | slice = slice(None)) -> Values:
        """The sampled parameters at some of the chain's points."""
        if chain.points is None:
            return self.whole.values(chain.cube[rows])
        return self.whole.prior.split(chain.points[rows])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.whole.draw(count, rng)

    def features(self, cube: np.ndarray) -> np.ndarray:
        return self.whole.features(cube)

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        if self.lenient:
            return self.far_log_likelihood(cube, 1 - cube)
        return self.batches(_log_likelihood, self.whole, {"": cube}, len(cube))[""]

    def far_log_likelihood(self, cube: np.ndarray, complement: np.ndarray) -> np.ndarray:
        return self.batches(_far, self.whole, {"": cube, "above": complement}, len(cube))[""]

    def describe(
        self, values: Values, count: int, rng: np.random.Generator
    ) -> tuple[Values, Values]:
        """As `Likelihood.describe`."""
        rows = values | self.whole.likelihood.quantiles(count, rng)
        return _separated(self.batches(_described, self.whole, rows, count))

    def errors_at(self, complete: Values, count: int) -> np.ndarray:
        """As `Likelihood.errors_at`."""
        return self.batches(_errors, self.whole, complete, count, _EXACT_AT_ONCE)[""]


@dataclass(frozen=True, eq=False)
class DescribingTarget(BatchedTarget):
    """It describes each point as it evaluates it, so that the samples need no second call."""

    rng: np.random.Generator = field(kw_only=True)
    _rows: dict[bytes, int] = field(default_factory=dict)
    _found: list[Rows] = field(default_factory=list)

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        if not len(cube):
            return np.empty(0)
        rows = {"": cube} | self.whole.likelihood.quantiles(len(cube), self.rng)
        found = self.batches(_evaluated_and_described, self.whole, rows, len(cube))
        first = sum(len(each[""]) for each in self._found)
        self._rows.update({point.tobytes(): row for row, point in enumerate(cube, first)})
        self._found.append(found)
        return found[""]

    def description(self, cube: np.ndarray) -> tuple[Values, Values] | None:
        """What `describe` would give, if all these points have been evaluated."""
        if min(rows := [self._rows.get(point.tobytes(), -1) for point in cube]) < 0:
            return None
        names = filter(None, self._found[0])
        return _separated({n: np.concatenate([x[n] for x in self._found])[rows] for n in names})


def _separated(found: dict[str, np.ndarray]) -> tuple[Values, Values]:
    statistics = {name[1:]: found.pop(name) for name in [*found] if name.startswith("#")}
    return found, statistics


def _evaluated_and_described(target: CubeTarget, rows: Rows, count: int) -> Rows:
    values, log_prior = target.values_and_excess(rows[""])
    inside, likelihood = log_prior > -np.inf, target.likelihood
    if not inside.any():
        found = {name: np.empty((0, *shape)) for name, shape in likelihood.shapes.items()}
        return _scattered(found, inside) | {"": log_prior}
    points = rows_of(values | dict(rows), inside)
    drawn, statistics = likelihood.describe_at(points, int(inside.sum()), with_value=True)
    log_prior[inside] += statistics.pop(VALUE)
    if (doubtful := ~(log_prior < np.inf)).any():
        log_prior[doubtful] = target.log_likelihood(rows[""][doubtful])
    drawn |= {f"#{name}": column for name, column in statistics.items()}
    return _scattered(drawn, inside) | {"": log_prior}


def _scattered(columns: Values, where: np.ndarray) -> Values:
    whole = {name: np.zeros((len(where), *x.shape[1:])) for name, x in columns.items()}
    for name, column in columns.items():
        whole[name][where] = column
    return whole


def _log_likelihood(target: CubeTarget, rows: Rows, count: int) -> Rows:
    return {"": target.log_likelihood(rows[""])}


def _far(target: CubeTarget, rows: Rows, count: int) -> Rows:
    return {"": target.far_log_likelihood(rows[""], rows["above"])}


def _described(target: CubeTarget, rows: Rows, count: int) -> Rows:
    drawn, statistics = target.likelihood.describe_at(dict(rows), count)
    return drawn | {f"#{name}": column for name, column in statistics.items()}


def _errors(target: CubeTarget, rows: Rows, count: int) -> Rows:
    return {"": target.likelihood.errors_at(dict(rows), count)}
