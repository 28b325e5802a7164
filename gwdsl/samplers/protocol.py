"""A sampler's input, the `Target`, and its output, the `Chain`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from gwdsl.errors import RunError
from gwdsl.parallel.batches import Batches
from gwdsl.samplers.nuts.density import Density

# Receives the stage of a run, the fraction that is done if known, and a line of detail.
Progress = Callable[[str, float | None, str], None]

MAX_SEARCHED = 40  # the most coordinates in which other modes are sought after NUTS
_MAX_FIRST_DRAWS = 2_000_000


def silent(stage: str, done: float | None, detail: str) -> None:
    """A `Progress` that reports nothing."""


class ReproducibleFailure(RunError):
    """A failure that would recur if the run were repeated."""


class ZeroLikelihood(ReproducibleFailure):
    """The likelihood is zero nearly everywhere."""


class GaveUp(Exception):
    """A sampler has found that it does not suit the posterior. The next of the plan takes over."""

    def __init__(
        self, reason: str, calls: int, multimodal: bool = False, peaks: np.ndarray | None = None
    ) -> None:
        """`peaks` are points of the cube, from which the final search for modes will also start."""
        super().__init__(reason, calls, multimodal, peaks)
        self.reason, self.calls, self.multimodal, self.peaks = reason, calls, multimodal, peaks


class Target(Protocol):
    """A likelihood on the unit cube, where the prior is uniform over an allowed region."""

    @property
    def periodic(self) -> np.ndarray:
        """For each coordinate, whether it is periodic."""

    @property
    def log_fraction(self) -> float:
        """ln of the allowed region's volume."""

    @property
    def costly(self) -> bool:
        """Whether a likelihood call costs as much as dozens of proposals."""

    @property
    def calls_in_a_second(self) -> int:
        """A rough rate, from a count of operations, so that a run does not depend on a clock."""

    @property
    def batches(self) -> Batches:
        """For work that the run's workers share, and that its journal records."""

    def density(self) -> Density:
        """The same posterior with its gradient. It may raise `NoGradient`."""

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Uniform draws from the allowed region, of shape (count, coordinates)."""

    def features(self, cube: np.ndarray) -> np.ndarray:
        """Quantities on which ln L depends simply, of shape (points, any); NaN if not allowed."""

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        """ln L at each row of `cube`; -inf outside the allowed region; never NaN."""

    def far_log_likelihood(self, cube: np.ndarray, complement: np.ndarray) -> np.ndarray:
        """The same, given `complement` = 1 - cube to reach far tails; -inf where it fails."""


@dataclass(frozen=True)
class Chain:
    cube: np.ndarray  # (samples, coordinates)
    log_likelihood: np.ndarray
    log_weights: np.ndarray
    n_effective: float  # the effective sample size
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    problems: tuple[str, ...] = ()  # why the run has not converged
    # A thinned record of the sampler's path, to plot. Its "cube" has the coordinates last.
    trace: dict[str, np.ndarray] = field(default_factory=dict)
    # The parameters themselves, if the sampler reaches tails that the cube does not resolve.
    # The trace then has "points" too, in place of "cube". Past MAX_SEARCHED, `cube` is empty.
    points: np.ndarray | None = None

    @property
    def weights(self) -> np.ndarray:
        """The weights, normalized to sum to one."""
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()

    def only(self, rows: np.ndarray, log_weights: np.ndarray) -> "Chain":
        points = None if self.points is None else self.points[rows]
        kept = replace(self, cube=self.cube[rows], log_likelihood=self.log_likelihood[rows])
        return replace(kept, log_weights=log_weights, points=points)


def first_points(
    target: Target, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Prior draws with L > 0, their ln L, and ln of that prior fraction with its variance."""
    cubes, values, found, tried = [], [], 0, 0
    limit = _MAX_FIRST_DRAWS / (100 if target.costly else 1)
    while found < count:
        if tried > limit + 20 * _MAX_FIRST_DRAWS * found / count:
            raise ZeroLikelihood(
                f"the likelihood is zero at all but {found} of {tried} draws from the prior; "
                "narrow the priors to where the data are possible"
            )
        cube = target.draw(min(max(count, tried // 2), 50_000), rng)
        log_likelihood = target.log_likelihood(cube)
        cubes.append(cube[log_likelihood > -np.inf])
        values.append(log_likelihood[log_likelihood > -np.inf])
        found, tried = found + len(values[-1]), tried + len(cube)
    cube, fraction = np.concatenate(cubes)[:count], found / tried
    return cube, np.concatenate(values)[:count], np.log(fraction), (1 - fraction) / found
