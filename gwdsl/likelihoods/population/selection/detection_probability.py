"""Detection probability and sensitive volume, for μ(Λ) = ∫ p_det(θ) π(θ | Λ) dθ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gwdsl.errors import error, listing
from gwdsl.graph.functions import add_all, all_of, clip, where
from gwdsl.graph.nodes import Axis, Node, constant, search, take
from gwdsl.likelihoods.population.model.coordinates import event


@dataclass(frozen=True, eq=False)
class DetectionProbability:
    """p_det as an expression in event variables and hyper-parameters. `none` makes it one."""

    probability: Node
    time: float | None = None  # s


@dataclass(frozen=True, eq=False)
class Volumes:
    """The sensitive volume-time VT, in Mpc³ s, on a grid. It is zero outside the grid."""

    origin: str
    knots: Mapping[str, np.ndarray]
    values: np.ndarray = field(repr=False)  # a dimension for each of `knots`
    time: float

    def interpolated(self) -> Node:
        """VT at an event's variables, by multilinear interpolation."""
        cells, inside = Axis("#cell", self.values.size), []
        corners = [(constant(0.0), constant(1.0))]
        for name, knots in self.knots.items():
            x, axis = clip(event(name), knots[0], knots[-1]), Axis("#knot", len(knots))
            left = search(knots, x)
            start, end = (take(constant(knots, axis), axis, left + side) for side in (0, 1))
            t = (x - start) / (end - start)
            corners = [
                (index * len(knots) + left + side, weight * (t if side else 1 - t))
                for index, weight in corners
                for side in (0, 1)
            ]
            inside.append((event(name) >= knots[0]) & (event(name) <= knots[-1]))
        table = constant(self.values.ravel(), cells)
        return where(all_of(inside), add_all(w * take(table, cells, i) for i, w in corners), 0)


def on_grid(
    origin: str, coordinates: Mapping[str, np.ndarray], values: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Rows in any order, as a grid. One over both masses may hold only the half with m2 <= m1."""
    names = list(coordinates)
    knots = {name: np.unique(column) for name, column in coordinates.items()}
    shape = [len(each) for each in knots.values()]
    hint = f"give one row for each combination of the values of {listing(names)}"
    if min(shape) < 2 or np.prod(shape, dtype=float) > 4 * len(values):
        raise error(f"the rows of {origin} do not make a grid", hint)
    cells = np.ravel_multi_index([np.searchsorted(knots[n], coordinates[n]) for n in names], shape)
    counts, grid = np.bincount(cells, minlength=np.prod(shape)), np.full(shape, np.nan)
    grid.flat[cells] = values
    if pair := _mass_pair(names, knots):
        grid = np.where(np.isnan(grid), grid.swapaxes(*pair), grid)
    for wrong, found in ((counts > 1, "two rows"), (np.isnan(grid).ravel(), "no row")):
        if wrong.any():
            cell = zip(names, np.unravel_index(wrong.argmax(), shape), strict=True)
            place = ", ".join(f"{name} = {knots[name][index]:g}" for name, index in cell)
            raise error(f"{origin} has {found} for {place}", hint)
    return knots, grid


def _mass_pair(names: Sequence[str], knots: Mapping[str, np.ndarray]) -> tuple[int, int] | None:
    pair = "mass_1_source", "mass_2_source"
    if {*pair} <= {*names} and np.array_equal(knots[pair[0]], knots[pair[1]]):
        return names.index(pair[0]), names.index(pair[1])
    return None
