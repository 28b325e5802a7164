"""Distributions of several variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gwdsl.distributions.base import Conditions, Distribution, Univariate, finite, positive
from gwdsl.distributions.families.bounded import Beta
from gwdsl.distributions.families.unbounded import Normal
from gwdsl.distributions.transformed import Scaled
from gwdsl.graph.functions import add_all, all_of, sqrt
from gwdsl.graph.nodes import Node


@dataclass(frozen=True, eq=False)
class Joint(Distribution):
    """Independent variables, with one part for each."""

    parts: tuple[Distribution, ...]

    @property
    def size(self) -> int:
        return len(self.parts)

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        return self.parts[len(previous)].conditional([])


@dataclass(frozen=True, eq=False)
class Dirichlet(Distribution):
    """p(x) ∝ Π x_i^(α_i - 1) with Σ x_i = 1, by stick-breaking with Beta fractions."""

    concentrations: tuple[Node, ...]

    @property
    def size(self) -> int:
        return len(self.concentrations) - 1

    def conditions(self) -> Conditions:
        for concentration in self.concentrations:
            yield positive(concentration, "each concentration")
        for index, own in enumerate(self.concentrations[:-2]):
            if not (ratio := own / add_all(self.concentrations[index + 1 :])).inputs:
                yield ratio < 1e22, "no concentration may make the later shares underflow"

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        own, *later = self.concentrations[len(previous) :]
        return Scaled(Beta(own, add_all(later)), 1 - add_all(previous))

    def completed(self, free: Sequence[Node]) -> list[Node]:
        return [*free, 1 - add_all(free)]


@dataclass(frozen=True, eq=False)
class MultivariateNormal(Distribution):
    """x = mean + L z, with z standard normal and L L' the covariance."""

    mean: tuple[Node, ...]
    covariance: tuple[tuple[Node, ...], ...]

    @property
    def size(self) -> int:
        return len(self.mean)

    @cached_property
    def _cholesky(self) -> list[list[Node]]:
        rows: list[list[Node]] = []
        for i in range(self.size):
            rows.append([])
            for j in range(i + 1):
                rest = self.covariance[i][j] - add_all(rows[i][k] * rows[j][k] for k in range(j))
                rows[i].append(sqrt(rest) if i == j else rest / rows[j][j])
        return rows

    def conditions(self) -> Conditions:
        for mean in self.mean:
            yield finite(mean, "each mean")
        matrix = self.covariance
        mirrored = (
            abs(matrix[i][j] - matrix[j][i]) <= 1e-10 * abs(matrix[i][j])
            for i in range(self.size)
            for j in range(i)
        )
        yield all_of(mirrored), "the covariance must be symmetric"
        yield all_of(r[-1] > 0 for r in self._cholesky), "the covariance must be positive definite"

    def conditional(self, previous: Sequence[Node]) -> Univariate:
        scores: list[Node] = []
        for i, row in enumerate(self._cholesky[: len(previous) + 1]):
            centre = self.mean[i] + add_all(map(Node.__mul__, row, scores))
            scores += [(value - centre) / row[i] for value in previous[i : i + 1]]
        return Normal(centre, row[-1])
