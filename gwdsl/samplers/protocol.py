"""What a sampler is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from gwdsl.errors import RunError

# Told the stage of a run, the share of it that is done if that is known, and a line of detail.
Progress = Callable[[str, float | None, str], None]

_MOST_FIRST_DRAWS = 2_000_000


def silent(stage: str, done: float | None, detail: str) -> None:
    """A `Progress` that tells no one."""


class ReproducibleFailure(RunError):
    """A failure that the same run would meet again."""


class ZeroLikelihood(ReproducibleFailure):
    """The likelihood is zero nearly everywhere."""


class Target(Protocol):
    """A likelihood on the unit cube, where the prior is uniform over an allowed part."""

    @property
    def periodic(self) -> np.ndarray:
        """For each coordinate, whether its two ends are one place."""

    @property
    def log_fraction(self) -> float:
        """ln of the allowed part's volume."""

    @property
    def costly(self) -> bool:
        """Whether a call costs as much as dozens of proposals."""

    @property
    def calls_in_a_second(self) -> int:
        """Very roughly, from its count of operations, so that a run depends on no clock."""

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points of the allowed part, of shape (count, coordinates)."""

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        """One value for each point; -inf outside the allowed part; never NaN."""

    def far_log_likelihood(self, cube: np.ndarray, above: np.ndarray) -> np.ndarray:
        """The same, with `above` = 1 - cube to reach far tails. Where it fails, it is -inf."""


@dataclass(frozen=True)
class Chain:
    cube: np.ndarray  # (samples, coordinates)
    log_likelihood: np.ndarray
    log_weights: np.ndarray
    n_effective: float
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    problems: tuple[str, ...] = ()  # why the run has not converged
    # A thinned record of the sampler's path, to plot. Its "cube" has the coordinates last.
    trace: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def weights(self) -> np.ndarray:
        """They sum to one."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    def only(self, rows: np.ndarray, log_weights: np.ndarray) -> "Chain":
        values = self.log_likelihood[rows]
        return replace(self, cube=self.cube[rows], log_likelihood=values, log_weights=log_weights)


def first_points(
    target: Target, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Draws with L > 0, their ln L, and ln of their share of the prior with its variance."""
    cubes, values, found, tried = [], [], 0, 0
    most = _MOST_FIRST_DRAWS / (100 if target.costly else 1)
    while found < count:
        if tried > most + 20 * _MOST_FIRST_DRAWS * found / count:
            raise ZeroLikelihood(
                f"the likelihood is zero at all but {found} of {tried} draws from the prior; "
                "narrow the priors to where the data are possible"
            )
        cube = target.draw(min(max(count, tried // 2), 50_000), rng)
        log_likelihood = target.log_likelihood(cube)
        cubes.append(cube[log_likelihood > -np.inf])
        values.append(log_likelihood[log_likelihood > -np.inf])
        found, tried = found + len(values[-1]), tried + len(cube)
    share = found / tried
    return (
        np.concatenate(cubes)[:count],
        np.concatenate(values)[:count],
        np.log(share),
        (1 - share) / found,
    )
