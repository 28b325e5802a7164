"""Draw a diagram. Lengths are in points, and heights count downwards."""

from itertools import accumulate, pairwise

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from gwdsl.plots.graph.diagram import LOOKS, Box, Diagram, shortened
from gwdsl.plots.graph.layout import MARGIN, Layout, lay_out
from gwdsl.plots.style import new_figure, styled

_TITLE, _DETAIL = 10.0, 7.5  # font sizes
_PAD, _BETWEEN, _HEAD, _KEY = 7.0, 46.0, 6.0, 30.0
_LINES = "#555555"


def draw(diagram: Diagram) -> Figure:
    with styled():
        sizes = {key: _size(box) for key, box in diagram.boxes.items()}
        layout = lay_out(diagram, {key: height for key, (_, height) in sizes.items()})
        widths = [0.0] * (max(layout.columns.values()) + 1)
        for key, box in diagram.boxes.items():
            column = layout.columns[key]
            widths[column] = max(widths[column], sizes[key][0], _length(box.plate, _DETAIL))
        lefts = list(accumulate((width + _BETWEEN for width in widths), initial=0.0))
        edges = [(left, left + width) for left, width in zip(lefts, widths, strict=False)]

        tops = [layout.heights[key] - height / 2 for key, (_, height) in sizes.items()]
        bottoms = [top + height for top, (_, height) in zip(tops, sizes.values(), strict=True)]
        reach = [*tops, *bottoms, *layout.heights.values()]
        reach += [y for plate in layout.plates.values() for y in plate[2:]]
        used = {box.kind for box in diagram.boxes.values()}
        kinds = [Box(kind, "", kind) for kind in LOOKS if kind in used]
        starts = list(accumulate((_size(each)[0] + _PAD for each in kinds), initial=0.0))
        x_range = -2 * MARGIN, max(edges[-1][1], starts[-1]) + 2 * MARGIN
        y_range = max(reach) + _KEY + MARGIN, min(reach) - MARGIN
        figure = new_figure((x_range[1] - x_range[0]) / 72, (y_range[0] - y_range[1]) / 72, None)
        axes = figure.add_axes((0, 0, 1, 1), xlim=x_range, ylim=y_range)
        axes.set_axis_off()

        for name, (first, last, top, bottom) in layout.plates.items():
            _plate(axes, name, edges[first][0] - MARGIN, edges[last][1] + MARGIN, top, bottom)
        _arrows(axes, layout, edges)
        for key, box in diagram.boxes.items():
            _box(axes, box, *edges[layout.columns[key]], layout.heights[key])
        for each, start in zip(kinds, starts, strict=False):
            _box(axes, each, start, start + _size(each)[0], max(reach) + _KEY - _PAD)
    return figure


def _legible(text: str) -> str:
    """A character that the font lacks is shown as U+XXXX, so that two names cannot look alike."""
    font = get_font(findfont("DejaVu Sans"))
    letters = (c if font.get_char_index(ord(c)) else f"U+{ord(c):04X}" for c in shortened(text))
    return shortened("".join(letters))


def _length(text: str, size: float) -> float:
    font = FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(_legible(text), font, ismath=False)[0]


def _size(box: Box) -> tuple[float, float]:
    width = max(_length(box.title, _TITLE), _length(box.detail, _DETAIL)) + 2 * _PAD
    return width, 5 + 1.25 * (_TITLE * bool(box.title) + _DETAIL * bool(box.detail))


def _write(axes: Axes, text: str, x: float, y: float, size: float, ink: str, side: str) -> None:
    axes.text(x, y, _legible(text), size=size, color=ink, ha=side, parse_math=False)


def _box(axes: Axes, box: Box, left: float, right: float, middle: float) -> None:
    look, height = LOOKS[box.kind], _size(box)[1]
    top, centre = middle - height / 2, (left + right) / 2
    shape = f"round,pad=0,rounding_size={min(height / 2, 9)}" if look.rounded else "square,pad=0"
    patch = FancyBboxPatch((left, top), right - left, height, shape, fc=look.fill, ec="black")
    patch.set(linewidth=0.7, linestyle="--" if look.dashed else "-")
    axes.add_patch(patch)
    _write(axes, box.title, centre, top + _TITLE + 1.5, _TITLE, look.ink, "center")
    _write(axes, box.detail, centre, top + height - 4.8, _DETAIL, look.ink, "center")


def _plate(axes: Axes, name: str, left: float, right: float, top: float, bottom: float) -> None:
    corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
    axes.add_patch(Polygon(corners, fc="#F6F6F6", ec=_LINES, linewidth=0.7))
    _write(axes, name, right - 4, bottom - 5, _DETAIL, "black", "right")


def _arrows(axes: Axes, layout: Layout, edges: list[tuple[float, float]]) -> None:
    for start, end in dict.fromkeys(pair for route in layout.routes for pair in pairwise(route)):
        x, y = edges[layout.columns[start]][1], layout.heights[start]
        (left, right), level = edges[layout.columns[end]], layout.heights[end]
        bend = (x + left - _HEAD) / 2
        last = left - _HEAD if isinstance(end, str) else right  # a waypoint is crossed horizontally
        points = [(x, y), (bend, y), (bend, level), (left - _HEAD, level), (last, level)]
        curve = Path(points, [Path.MOVETO, *[Path.CURVE4] * 3, Path.LINETO])
        axes.add_patch(PathPatch(curve, fill=False, ec=_LINES, linewidth=0.7))
        if isinstance(end, str):
            head = [(left, level), (left - _HEAD, level - 2.4), (left - _HEAD, level + 2.4)]
            axes.add_patch(Polygon(head, fc=_LINES, linewidth=0))
