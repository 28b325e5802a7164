"""Samples as they were given: the events' posteriors, and found injections."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.base import Univariate
from gwdsl.graph.nodes import Node
from gwdsl.physics.cosmology import Cosmology


@dataclass(frozen=True, eq=False)
class Factor:
    """One factor of a sampling prior: the density of `names`, perhaps given other variables.

    A density that the file itself holds is the event variable "#" and its column's name.
    """

    names: tuple[str, ...]
    log_density: Node
    distribution: Univariate | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of one file."""

    name: str
    origin: str  # the file, for messages
    count: int
    has: Callable[[str], bool]
    read: Callable[[str], np.ndarray]  # finite numbers, or an error
    locate: Callable[[int], str]  # a row, for messages
    weights: np.ndarray | None = None
    log_evidence: float | None = None
    log_noise_evidence: float | None = None
    identity: str = ""  # equal for two analyses of the same data, where that is known
    provisional: bool = False  # whether they are prior draws, which stand in for a run to come


@dataclass(frozen=True, eq=False)
class Dataset:
    """Files that share a sampling prior, and the cosmology that they assume."""

    files: tuple[Samples, ...]
    prior: tuple[Factor, ...]
    cosmology: Cosmology

    @property
    def names(self) -> list[str]:
        return [name for factor in self.prior for name in factor.names]


@dataclass(frozen=True, eq=False)
class Posteriors:
    datasets: tuple[Dataset, ...]

    @property
    def files(self) -> list[Samples]:
        return [samples for dataset in self.datasets for samples in dataset.files]


@dataclass(frozen=True, eq=False)
class Injections:
    """The injections that were found, of `total` drawn from the dataset's prior over `time` s."""

    dataset: Dataset
    total: float
    time: float | None
