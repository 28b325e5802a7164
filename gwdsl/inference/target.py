"""A model as a sampler sees it: a likelihood on the unit cube."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.interpreter import rows_of
from gwdsl.inference.likelihood import Likelihood
from gwdsl.likelihoods.term import CubeMap
from gwdsl.samplers.protocol import Hopeless


@dataclass(frozen=True, eq=False)
class CubeTarget:
    prior: Prior
    likelihood: Likelihood
    maps: Sequence[CubeMap]  # from the sampler's cube to the prior's

    @property
    def periodic(self) -> np.ndarray:
        return self.prior.periodic

    @property
    def log_fraction(self) -> float:
        return float(np.log(self.prior.fraction[0]))

    @property
    def costly(self) -> bool:
        return any(each.costly for each in self.likelihood.evaluations)

    def _mapped(self, cube: np.ndarray) -> np.ndarray:
        for mapping in self.maps:
            cube = mapping(cube)
        return cube

    def values(self, cube: np.ndarray) -> Values:
        return self.prior.transform(self._mapped(cube))[0]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.prior.draw_cube(count, rng, self._mapped)

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        result = np.full(len(cube), -np.inf)
        if not len(cube):
            return result
        values, allowed = self.prior.transform(self._mapped(cube))
        if allowed.any():
            result[allowed] = self.prior.log_excess(rows_of(values, allowed), int(allowed.sum()))
        if (allowed := result != -np.inf).any():
            result[allowed] += self.likelihood(rows_of(values, allowed), int(allowed.sum()))
        if not (result < np.inf).all():
            row = int(np.argmin(result < np.inf))
            point = self.prior.join(values, len(cube))[row]
            shown = [
                f"{name}={x!r}" for name, x in zip(self.prior.columns, point.tolist(), strict=True)
            ]
            raise Hopeless(
                f"the log likelihood is {result[row]} at {' '.join(shown[:20])}; look for 0/0, "
                "or the root or logarithm of a negative; then narrow the priors or add a require"
            )
        return result
