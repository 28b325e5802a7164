"""A model as a sampler sees it: a likelihood on the unit cube."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwdsl.distributions.prior import Prior, Values
from gwdsl.graph.backends.interpreter import Interpreter, rows_of
from gwdsl.graph.nodes import ordered
from gwdsl.graph.passes.rewriting import optimize
from gwdsl.inference.likelihood import Likelihood
from gwdsl.likelihoods.term import CubeMap
from gwdsl.physics.waveforms import WaveformError
from gwdsl.samplers.protocol import ReproducibleFailure

_OPERATIONS = 200_000_000  # in a second
_CALL = 100_000  # operations, in a waveform, a sum over samples or an integral
_NAMED = 8
_OVERHEAD = 400  # operations, in handling a point
# LAL or a user's function may refuse an end of the prior, which no sampler would reach.
REFUSALS = WaveformError, ArithmeticError, AssertionError, LookupError, RuntimeError, ValueError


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
        return self.likelihood.costly

    @property
    def calls_in_a_second(self) -> int:
        graphs = [*self.prior.graphs, *(e.log_likelihood for e in self.likelihood.evaluations)]
        nodes = [node for node in ordered(graphs) if node.inputs]
        return _OPERATIONS // (sum(n.size + _CALL * n.by_rows for n in nodes) + _OVERHEAD)

    def _mapped(self, cube: np.ndarray) -> np.ndarray:
        for mapping in self.maps:
            cube = mapping(cube)
        return cube

    def values(self, cube: np.ndarray) -> Values:
        return self.prior.transform(self._mapped(cube))[0]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.prior.draw_cube(count, rng, self._mapped)

    @cached_property
    def _features(self) -> Interpreter:
        nodes = (node for each in self.likelihood.evaluations for node in each.hints.features)
        names = {each.name for each in self.prior.parameters}
        return Interpreter(optimize([x for x in nodes if x.inputs and x.inputs <= names]))

    def features(self, cube: np.ndarray) -> np.ndarray:
        values, allowed = self.prior.transform(self._mapped(cube))
        found = np.column_stack(self._features(values, len(cube)) or [np.zeros(len(cube))])
        return np.where(allowed[:, None], np.nan_to_num(found, False, 0, 0, 0), np.nan)

    def values_and_excess(self, cube: np.ndarray) -> tuple[Values, np.ndarray]:
        """The parameters, and what the prior adds to ln L: -inf where it rules them out."""
        values, allowed = self.prior.transform(self._mapped(cube))
        return values, self._excess(values, allowed)

    def _excess(self, values: Values, allowed: np.ndarray) -> np.ndarray:
        result = np.full(len(allowed), -np.inf)
        if allowed.any():
            result[allowed] = self.prior.log_excess(rows_of(values, allowed), int(allowed.sum()))
        return result

    def _at(self, values: Values, allowed: np.ndarray) -> np.ndarray:
        result = self._excess(values, allowed)
        if (allowed := result != -np.inf).any():
            result[allowed] += self.likelihood(rows_of(values, allowed), int(allowed.sum()))
        return result

    def _far(self, cube: np.ndarray, complement: np.ndarray) -> tuple[Values, np.ndarray]:
        mapped = self._mapped(cube)
        return self.prior.transform(mapped, np.where(mapped == cube, complement, 1 - mapped))

    def named(self, cube: np.ndarray, complement: np.ndarray) -> str:
        """The first parameters of one point, in words."""
        (point,) = self.prior.join(self._far(cube, complement)[0], 1)
        pairs = zip(self.prior.columns[:_NAMED], point, strict=False)
        return ", ".join(f"{name} = {x:.{4 if abs(x) < 1e8 else 13}g}" for name, x in pairs)

    def far_log_likelihood(self, cube: np.ndarray, complement: np.ndarray) -> np.ndarray:
        if not len(cube):
            return np.empty(0)
        try:
            with np.errstate(all="ignore"):
                values, allowed = self._far(cube, complement)
                finite = np.isfinite(self.prior.join(values, len(cube))).all(axis=1)
                result = self._at(values, allowed & finite)
        except REFUSALS:
            if len(cube) == 1:
                return np.array([-np.inf])
            halves = zip(np.array_split(cube, 2), np.array_split(complement, 2), strict=True)
            return np.concatenate([self.far_log_likelihood(*half) for half in halves])
        return np.where(result < np.inf, result, -np.inf)

    def log_likelihood(self, cube: np.ndarray) -> np.ndarray:
        if not len(cube):
            return np.empty(0)
        values, allowed = self.prior.transform(self._mapped(cube))
        result = self._at(values, allowed)
        if not (result < np.inf).all():
            row = int(np.argmin(result < np.inf))
            point = self.prior.join(values, len(cube))[row]
            shown = [f"{n}={x!r}" for n, x in zip(self.prior.columns, point.tolist(), strict=True)]
            raise ReproducibleFailure(
                f"the log likelihood is {result[row]} at {' '.join(shown[:20])}; look for 0/0, "
                "or the root or logarithm of a negative; then narrow the priors or add a require"
            )
        return result
