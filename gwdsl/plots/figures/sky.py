"""The sky map: credible regions on the whole sky, with a close-up if they are small."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gwdsl.errors import error
from gwdsl.plots.request import Request, percent
from gwdsl.plots.style import COLOURS, DASHES, GREY, PAGE, legend, new_figure
from gwdsl.results.result import Result
from gwdsl.results.sky import SkyDensity, angles, directions, east_and_north, sky_density

_SMALL = 0.6  # rad: a region of smaller radius gets a close-up
_TRUTH: dict[str, Any] = {"marker": "+", "color": "black", "linestyle": "", "markersize": 8}


class _Map(NamedTuple):
    density: SkyDensity
    edges: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, result: Result, levels: Sequence[float]) -> "_Map":
        density = sky_density(result)
        return cls(density, *density.regions(levels))

    def draw(self, panel: Axes, x: Any, y: Any, points: np.ndarray, index: int) -> None:
        field = self.density(points.reshape(-1, 3)).reshape(points.shape[:2])
        if len(heights := np.unique(self.edges[self.edges < field.max()])):
            shades = [to_rgba(COLOURS[index], alpha) for alpha in (0.25, 0.55)[: len(heights)]]
            panel.contourf(x, y, field, [*heights, np.inf], colors=shades)
            line: Any = {"colors": COLOURS[index], "linewidths": 0.7, "linestyles": [DASHES[index]]}
            panel.contour(x, y, field, heights, **line)


def draw(request: Request) -> Figure:
    truth = []
    if {"ra", "dec"} <= request.truths.keys():
        ra, dec = request.truths["ra"], request.truths["dec"]
        if abs(dec) > np.pi / 2:
            raise error(f"the true dec, {dec:g}, is beyond a pole", "give ra and dec in radians")
        truth.append(directions(ra, dec))
    maps = [_Map.of(result, request.levels) for result in request.results]
    within = [m.density.centres[m.density.left_out() >= m.edges[-1]] for m in maps]
    middle, radius = _enclosing(np.vstack([*within, *truth]))
    close = radius < _SMALL
    figure = new_figure(PAGE, (2.9 if close else 3.9) + 0.2 * len(maps))
    grid = figure.add_gridspec(1, 1 + close, width_ratios=[2, 1][: 1 + close])
    whole = figure.add_subplot(grid[0], projection="mollweide")
    _whole_sky(whole, maps)
    entries: list[tuple[Any, str]] = []
    if close:
        near = figure.add_subplot(grid[1])
        _close_view(near, maps, middle, 1.3 * radius, truth)
        phi, size = np.linspace(0, 2 * np.pi, 61), max(1.3 * radius, 0.08)
        ring = _from_plane(middle, size * np.cos(phi), size * np.sin(phi))
        whole.plot(*_on_whole_sky(ring), ".", color=GREY, markersize=1.3, markeredgewidth=0)
    for index, (each, label) in enumerate(zip(maps, request.labels, strict=True)):
        pairs = zip(request.levels, each.areas, strict=True)
        areas = ",  ".join(f"{percent(level)}: {_rounded(area)} deg$^2$" for level, area in pairs)
        colour, named = COLOURS[index], len(maps) > 1 or request.labelled
        patch = Patch(facecolor=to_rgba(colour, 0.4), edgecolor=colour, linestyle=DASHES[index])
        entries.append((patch, f"{label}.  " * named + areas))
    for place in truth:
        if not close:
            whole.plot(*_on_whole_sky(place), **_TRUTH)
        entries.append((Line2D([], [], **_TRUTH), "true position"))
    legend(figure, entries)
    return figure


def _rounded(area: float) -> str:
    """The method is good to two figures."""
    return np.format_float_positional(area, 2, fractional=False, trim="-")


def _enclosing(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The middle of a small cap that holds the points, and its chord (Bădoiu & Clarkson 2003)."""
    middle = points[0]
    for step in range(2, 200):
        middle = middle + (points[np.argmax(((points - middle) ** 2).sum(axis=1))] - middle) / step
    middle = middle / (np.linalg.norm(middle) or 1)
    return middle, float(np.linalg.norm(points - middle, axis=1).max())


def _on_whole_sky(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Right ascension grows to the left, as the sky is seen from within."""
    ra, dec = angles(vectors)
    return np.pi - ra, dec


def _whole_sky(panel: Axes, maps: Sequence[_Map]) -> None:
    for index, each in enumerate(maps):
        rows = int(np.clip(1.5 * np.pi / np.median(each.density.widths[:, 0]), 90, 500))
        x, y = np.linspace(-np.pi, np.pi, 2 * rows), np.linspace(-np.pi / 2, np.pi / 2, rows)
        each.draw(panel, x, y, directions(np.pi - x, y[:, None]), index)
    hours, degrees = np.arange(21, 0, -3), np.arange(-60, 90, 30)
    panel.set_xticks(np.pi - hours * np.pi / 12, [rf"${hour}^\mathrm{{h}}$" for hour in hours])
    panel.set_yticks(np.radians(degrees), [rf"${degree}^\circ$" for degree in degrees])
    panel.grid(color="#CCCCCC", linewidth=0.4)
    panel.set(xlabel="right ascension", ylabel="declination")


def _from_plane(middle: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """The inverse of Lambert's azimuthal projection, which preserves areas."""
    steps = np.stack(np.broadcast_arrays(east, north), axis=-1)
    squares = (steps**2).sum(axis=-1, keepdims=True)
    return (1 - squares / 2) * middle + np.sqrt(1 - squares / 4) * steps @ east_and_north(middle)


def _close_view(
    panel: Axes, maps: Sequence[_Map], middle: np.ndarray, half: float, truth: list[np.ndarray]
) -> None:
    steps = np.linspace(-half, half, 200)
    points, degrees = _from_plane(middle, steps, steps[:, None]), np.degrees(steps)
    for index, each in enumerate(maps):
        each.draw(panel, degrees, degrees, points, index)
    for place in truth:
        offsets = east_and_north(middle) @ place * np.sqrt(2 / (1 + place @ middle))
        panel.plot(*np.degrees(offsets), **_TRUTH)
    ra, dec = np.degrees(angles(middle))
    digits = max(1, 2 - int(np.floor(np.log10(degrees[-1]))))
    panel.set_title(rf"from $\alpha = {ra:.{digits}f}^\circ$, $\delta = {dec:.{digits}f}^\circ$")
    panel.set(xlim=degrees[[-1, 0]], ylim=degrees[[0, -1]], aspect=1)
    panel.set(xlabel="east [deg]", ylabel="north [deg]")
