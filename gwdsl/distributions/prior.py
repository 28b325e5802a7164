"""A model's joint prior: conditional distributions in order, restricted by requirements."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise, product
from math import inf

import numpy as np
from scipy.special import ndtr, ndtri

from gwdsl.distributions.base import Univariate
from gwdsl.distributions.reweighting.normalization import signs_only
from gwdsl.errors import Place, RunError
from gwdsl.graph.backends.interpreter import Interpreter
from gwdsl.graph.functions import add_all, all_of, equal, where
from gwdsl.graph.integrals import is_integral
from gwdsl.graph.nodes import Node, constant, elementwise, ordered, total, variable
from gwdsl.graph.passes.rewriting import bind, optimize, substitute

Values = dict[str, np.ndarray]  # for each parameter, an array of shape (points, *its shape)

SMALLEST_FRACTION = 1e-6  # of a prior, that `require` may leave allowed
_DRAWS_BEFORE_TABLES = 2**15
_FEW = 64  # dimensions
_NUMBERS_AT_ONCE, _MOST_NUMBERS = 2**22, 2**29  # random ones, to find the allowed fraction
_SCORES = np.linspace(-6.5, 6.5, 2**17)  # normal scores; a table over them is good to about 1e-9


def column_names(name: str, shape: Sequence[int]) -> list[str]:
    """x, or x[0], x[1], ..., or x[0,0], x[0,1], ... in row-major order."""
    places = product(*(map(str, range(size)) for size in shape))
    return [f"{name}[{','.join(place)}]" for place in places] if shape else [name]


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar, an array of independent elements, or a `GaussianField`."""

    node: Node  # an input
    distribution: Univariate
    place: Place  # of the distribution
    period: float | None = None

    @property
    def name(self) -> str:
        return self.node.detail

    @cached_property
    def columns(self) -> list[str]:
        return column_names(self.name, self.node.shape)

    @cached_property
    def parents(self) -> frozenset[str]:
        """The other parameters that its distribution depends on."""
        return self.distribution.log_density(variable("#x")).inputs - {"#x"}


@dataclass(frozen=True, eq=False)
class Prior:
    """π(θ) = Π p(θ_i | parents) [requirements] / fraction.

    The unit cube has a coordinate for each column, in the order of `parameters`.
    """

    parameters: tuple[Parameter, ...]
    requirements: tuple[Node, ...]

    @cached_property
    def columns(self) -> list[str]:
        return [column for parameter in self.parameters for column in parameter.columns]

    @cached_property
    def periodic(self) -> np.ndarray:
        """For each column, whether its coordinate in the cube is periodic."""
        return np.array([bool(p.period) for p in self.parameters for _ in p.columns], bool)

    def without(self, names: Collection[str]) -> Prior:
        """The prior of the rest, which must be independent of `names`."""
        return Prior(
            tuple(each for each in self.parameters if each.name not in names),
            tuple(each for each in self.requirements if each.inputs.isdisjoint(names)),
        )

    def split(self, array: np.ndarray) -> Values:
        """From one array of shape (points, columns) to one for each parameter."""
        parts = zip(self.parameters, self._places, strict=True)
        return {p.name: array[:, at].reshape(len(array), *p.node.shape) for p, at in parts}

    @cached_property
    def _places(self) -> list[slice]:
        starts = accumulate((each.node.size for each in self.parameters), initial=0)
        return [slice(*ends) for ends in pairwise(starts)]

    def join(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        """The inverse of `split`."""
        parts = (np.reshape(values[p.name], (points, p.node.size)) for p in self.parameters)
        return np.hstack([np.empty((points, 0)), *parts])

    @cached_property
    def _allowed(self) -> Node:
        """Bounds that cross rule out their parents' values, just as a requirement would."""
        exist = (signs_only(each.distribution.exists()) for each in self.parameters)
        return optimize([all_of([*self.requirements, *exist])])[0]

    @cached_property
    def _transforms(self) -> dict[str, Node]:
        """Each parameter in terms of the cube, whose coordinates u are inputs named '#name'.

        1 - u is the input '#1-name', so that an upper tail keeps its precision.
        """
        done: dict[str, Node] = {}
        while len(done) < len(self.parameters):
            for each in self.parameters:
                if each.name not in done and each.parents <= done.keys():
                    tails = (variable(f"#{side}{each.name}", each.node.axes) for side in ("", "1-"))
                    done[each.name] = bind(each.distribution.quantile(*tails), done)
        return done

    @property
    def graphs(self) -> list[Node]:
        """The graphs that `transform` evaluates."""
        return [self._allowed, *self._transforms.values()]

    def _on_cube(self, nodes: Sequence[Node]) -> Interpreter:
        return Interpreter(optimize([bind(node, self._transforms) for node in nodes]))

    def _cube_inputs(self, cube: np.ndarray, complement: np.ndarray | None = None) -> Values:
        sides = {"": cube, "1-": 1 - cube if complement is None else complement}
        return {f"#{s}{name}": x for s in sides for name, x in self.split(sides[s]).items()}

    @cached_property
    def _transform(self) -> Interpreter:
        return self._on_cube([self._allowed, *(parameter.node for parameter in self.parameters)])

    def transform(
        self, cube: np.ndarray, complement: np.ndarray | None = None
    ) -> tuple[Values, np.ndarray]:
        """The prior transform of `cube`, of shape (points, columns), and which points are allowed.

        `complement` is 1 - cube, for tails beyond the cube's resolution.
        """
        allowed, *arrays = self._transform(self._cube_inputs(cube, complement), len(cube))
        return {p.name: array for p, array in zip(self.parameters, arrays, strict=True)}, allowed

    @cached_property
    def _allows(self) -> Interpreter:
        return self._on_cube([self._allowed])

    def allows(self, cube: np.ndarray) -> np.ndarray:
        return self._allows(self._cube_inputs(cube), len(cube))[0]

    @cached_property
    def min_fraction(self) -> float:
        """Where `draw_cube` gives up. An integral at each of millions of draws would take hours."""
        tests = [*self.requirements, *(each.distribution.exists() for each in self.parameters)]
        costly = any(node.inputs and is_integral(node) for node in ordered(tests))
        return SMALLEST_FRACTION * (100 if costly else 1)

    def draw_cube(
        self, count: int, rng: np.random.Generator, mapping: Callable = np.asarray
    ) -> np.ndarray:
        """`count` points that `mapping` takes to allowed ones, or fewer if those are too rare."""
        found, tried, size = np.empty((0, len(self.columns))), 0, count
        while len(found) < count and tried * self.min_fraction < 3 + 10 * len(found):
            cube = rng.random((size, len(self.columns)))
            if tried > max(_DRAWS_BEFORE_TABLES, 100 * len(found)):
                cube = cube[self._nearly_allows(self._cube_inputs(mapping(cube)), size)[0]]
            if len(cube):
                found = np.concatenate([found, cube[self.allows(mapping(cube))]])
            tried += size
            size = min(4 * size, max(count, _NUMBERS_AT_ONCE // max(1, len(self.columns))))
        return found[:count]

    def draw(self, count: int, rng: np.random.Generator) -> Values:
        return self.transform(self._exactly(count, rng))[0]

    def _exactly(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if len(cube := self.draw_cube(count, rng)) < count:
            raise RunError("too little of the prior meets its requirements to draw from it")
        return cube

    def at(self, cube: np.ndarray) -> Values:
        """`transform`, with each point that is ruled out replaced by a draw that it seeds."""
        cube = cube.copy()
        for row in np.flatnonzero(~self.allows(cube)):
            cube[row] = self._exactly(1, seeded_by(cube[row]))[0]
        return self.transform(cube)[0]

    def log_excess(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        """ln of the density over the one that `transform` implies, where the two can differ."""
        return np.zeros(points)

    @cached_property
    def fraction(self) -> tuple[float, float]:
        """The allowed fraction of the cube, and its error, by scrambled Sobol sequences."""
        if not self._allowed.inputs:
            return 1.0, 0.0
        # Only the coordinates that decide the matter are drawn.
        inputs = bind(self._allowed, self._transforms).inputs
        needed = {name.removeprefix("#").removeprefix("1-") for name in inputs}
        used = Prior(tuple(each for each in self.parameters if each.name in needed), ())
        width = len(used.columns)
        size = 2 ** min(12, (_NUMBERS_AT_ONCE // width).bit_length() - 1)
        if not self.requirements:  # bounds seldom cross, which a Latin hypercube shows at less cost
            strata = np.tile((np.arange(size)[:, None] + 0.5) / size, width)
            rng = np.random.default_rng(0)
            cubes = (rng.permuted(strata, axis=0) for _ in range(2**12 // size))
            if all(self._allows(used._cube_inputs(cube), size)[0].all() for cube in cubes):
                return 1.0, 0.0
        sequences = [_sequence(width, seed) for seed in range(8)]
        hits = np.zeros(len(sequences))
        for rounds in range(
            1, (2**11 if width <= _FEW else _MOST_NUMBERS // (8 * size * width)) + 1
        ):
            early = rounds * hits.size * size <= 8 * _DRAWS_BEFORE_TABLES
            allows = self._allows if early else self._nearly_allows
            for index, sequence in enumerate(sequences):
                hits[index] += allows(used._cube_inputs(sequence(size)), size)[0].sum()
            fractions = hits / (rounds * size)
            mean, error = fractions.mean(), fractions.std(ddof=1) / np.sqrt(len(sequences))
            # Beyond a few dimensions each draw costs more, and gains less.
            if rounds.bit_count() == 1 and error < (1e-3 if width <= _FEW else 3e-3) * mean:
                break
        return float(mean), float(error)

    @cached_property
    def _nearly_allows(self) -> Interpreter:
        """`_allows`, with costly quantiles tabulated, for when few draws are allowed."""
        tables = {}
        for each in self.parameters:
            if each.node.axes or each.distribution.discrete or each.distribution.gaps:
                continue
            tails = {f"#{each.name}": ndtr(_SCORES), f"#1-{each.name}": ndtr(-_SCORES)}
            for part in _costly_parts(self._transforms[each.name], frozenset(tails)):
                (values,) = Interpreter([part])(tails, len(_SCORES))
                tables[part] = elementwise(partial(_looked_up, values), variable(f"#{each.name}"))
        return Interpreter(optimize([substitute(bind(self._allowed, self._transforms), tables)]))

    @cached_property
    def log_density_graph(self) -> Node:
        terms = [total(p.distribution.log_density(p.node), *p.node.axes) for p in self.parameters]
        # A parent outside its support may leave its children's densities undefined.
        possible = all_of([self._allowed, *(~equal(term, -inf) for term in terms)])
        density = add_all(terms) - constant(np.log(self.fraction[0]))
        return optimize([where(possible, density, -inf)])[0]

    @cached_property
    def _log_density(self) -> Interpreter:
        return Interpreter([self.log_density_graph])

    def log_density(self, values: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        return self._log_density(values, points)[0]


def _sequence(width: int, seed: int) -> Callable[[int], np.ndarray]:
    """A source of points in the cube. Sobol's gains nothing in very many dimensions."""
    from scipy.stats import qmc

    if width > 10 * _FEW:
        rng = np.random.default_rng(seed)
        return lambda size: rng.random((size, width))
    sobol = qmc.Sobol(width, rng=seed)
    return lambda size: sobol.random(size) + 2.0**-31


def _costly_parts(quantile: Node, own: frozenset[str]) -> list[Node]:
    """The costly nodes that depend on a parameter's `own` coordinate, and not on its parents."""
    parts = ordered([quantile], stop=lambda node: node.inputs <= own)
    return [
        part
        for part in parts
        if part.inputs <= own and part.kind == "real" and not part.axes
        if any((node.by_rows or node.op == "special") and node.inputs for node in ordered([part]))
    ]


def _looked_up(quantiles: np.ndarray, u: np.ndarray) -> np.ndarray:
    place = (ndtri(u).clip(-6.4, 6.4) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    left = quantiles[steps := place.astype(int)]
    return left + (place - steps) * (quantiles[steps + 1] - left)


def seeded_by(point: np.ndarray) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(hashlib.sha256(point.tobytes()).digest()))
