"""Lay a graph out from left to right, after Sugiyama et al. (1981) and Gansner et al. (1993).

Linear programs choose the columns and the heights, and sweeps of barycentres the order in each
column. An arrow that skips columns gets a waypoint in each, shared by all arrows to its end.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from statistics import fmean

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from gwdsl.plots.graph.diagram import Diagram

GAP, MARGIN, CAPTION = 7.0, 7.0, 17.0  # in points: between boxes; in a plate, above and below
_SWEEPS, _STARTS = 8, 12
_SLOPES = 2.0 ** np.arange(2, 11)  # of the tangents that approximate the quadratic cost of a rise

Key = Hashable  # a box's own, or a waypoint's (end, column)
Bound = tuple[Mapping[Key, float], float]  # Σ coefficient × variable >= number


@dataclass(frozen=True)
class Layout:
    columns: Mapping[Key, int]
    heights: Mapping[Key, float]  # of the centres, downwards
    routes: Sequence[Sequence[Key]]  # of each arrow
    plates: Mapping[str, tuple[int, int, float, float]]  # first and last column, top and bottom


def lay_out(diagram: Diagram, sizes: Mapping[str, float]) -> Layout:
    """`sizes` are the boxes' heights."""
    columns = _columns(diagram)
    plate: dict[Key, str] = {key: box.plate for key, box in diagram.boxes.items()}
    spans = {}
    for name in diagram.plates:
        own = [columns[key] for key in diagram.boxes if plate[key] == name]
        spans[name] = range(min(own), max(own) + 1)
    routes: list[list[Key]] = []
    for start, end in diagram.arrows:
        between = range(columns[start] + 1, columns[end])
        for column in between:
            columns[end, column] = column
            plate[end, column] = plate[end] * (column in spans.get(plate[end], ()))
        routes.append([start, *((end, column) for column in between), end])
    links = list(dict.fromkeys(pair for route in routes for pair in pairwise(route)))

    def half(key: Key) -> float:
        return sizes[key] / 2 if isinstance(key, str) else 0

    bounds: list[Bound] = []
    for order in _orders(columns, links, plate, spans):
        for upper, lower in pairwise(order):
            room = MARGIN if upper == ("#top", plate.get(lower)) else GAP
            room = CAPTION if lower == ("#bottom", plate.get(upper)) else room
            bounds.append(({lower: 1, upper: -1}, half(upper) + room + half(lower)))
    for link in links:
        for slope in (*_SLOPES, *-_SLOPES):
            minimum = (_SLOPES[0] ** 2 - slope**2) / 2
            bounds.append(({("#cost", link): 1, link[0]: slope, link[1]: -slope}, minimum))
    costs: dict[Key, float] = {("#cost", link): 1 for link in links}
    costs |= dict.fromkeys(columns, 1e-4)  # which keeps unconnected parts together
    for name in spans:
        costs |= {("#bottom", name): 20, ("#top", name): -20}
    heights = _minimize(costs, bounds)
    plates = {
        name: (span[0], span[-1], heights["#top", name], heights["#bottom", name])
        for name, span in spans.items()
    }
    return Layout(columns, {key: heights[key] for key in columns}, routes, plates)


def _columns(diagram: Diagram) -> dict[Key, int]:
    """The columns that minimize the arrows' total length. The optimum is always at integers."""
    costs: dict[Key, float] = dict.fromkeys(diagram.boxes, 1e-3)
    for start, end in diagram.arrows:
        costs[start], costs[end] = costs[start] - 1, costs[end] + 1
    found = _minimize(costs, [({end: 1, start: -1}, 1) for start, end in diagram.arrows])
    return {key: round(x) for key, x in found.items()}


def _minimize(costs: Mapping[Key, float], bounds: Sequence[Bound]) -> dict[Key, float]:
    """Solve the linear program: the non-negative variables of minimum cost within the bounds."""
    if not bounds:
        return dict.fromkeys(costs, 0.0)
    index = {key: i for i, key in enumerate(costs)}
    entries = [(-c, row, index[k]) for row, (each, _) in enumerate(bounds) for k, c in each.items()]
    values, *places = zip(*entries, strict=True)
    matrix = coo_array((values, tuple(places)), (len(bounds), len(costs)))
    solution = linprog(list(costs.values()), matrix, [-minimum for _, minimum in bounds])
    return dict(zip(costs, solution.x.tolist(), strict=True))


def _orders(
    columns: Mapping[Key, int],
    links: Sequence[tuple[Key, Key]],
    plate: Mapping[Key, str],
    spans: Mapping[str, range],
) -> list[list[Key]]:
    """Each column from the top, with the edges of the plates that cross it."""
    layers = [[k for k in columns if columns[k] == c] for c in range(max(columns.values()) + 1)]
    place = {key: (i + 0.5) / len(layer) for layer in layers for i, key in enumerate(layer)}
    rng = np.random.default_rng(0)
    neighbours: list[dict[Key, list[Key]]] = [defaultdict(list), defaultdict(list)]
    for start, end in links:
        neighbours[0][start].append(end)
        neighbours[1][end].append(start)

    def arranged(column: int, levels: Mapping[str, float]) -> list[Key]:
        """A plate has one level in all its columns, so no two plates cross."""
        keys = sorted(layers[column], key=place.__getitem__)
        blocks: list[tuple[float, list[Key]]] = [(place[k], [k]) for k in keys if not plate[k]]
        for name in (name for name in spans if column in spans[name]):
            inside = [key for key in keys if plate[key] == name]
            blocks.append((levels[name], [("#top", name), *inside, ("#bottom", name)]))
        return [key for _, block in sorted(blocks, key=lambda b: b[0]) for key in block]

    tried = []
    for sweep in range(_SWEEPS * (_STARTS if len(links) < 200 else 1)):
        if sweep and not sweep % _SWEEPS:
            place |= dict(zip(place, rng.random(len(place)).tolist(), strict=True))
        levels = {n: fmean(place[k] for k in place if plate[k] == n) for n in spans}
        orders = {}
        for column in range(len(layers))[:: 1 if sweep % 2 else -1]:
            for key in layers[column]:
                if others := neighbours[sweep % 2][key]:
                    place[key] = fmean(place[other] for other in others) + 1e-6 * place[key]
            orders[column] = arranged(column, levels)
            keys = [key for key in orders[column] if key in place]
            place |= {key: (i + 0.5) / len(keys) for i, key in enumerate(keys)}
        crossings = sum(
            columns[a] == columns[c] and (place[a] - place[c]) * (place[b] - place[d]) < 0
            for (a, b), (c, d) in combinations(links, 2)
        )
        tried.append((crossings, list(orders.values())))
    return min(tried, key=lambda each: each[0])[1]
