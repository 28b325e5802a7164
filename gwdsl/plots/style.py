"""The style and rendering of figures. matplotlib's global settings are left unchanged."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Okabe & Ito (2008), "Color Universal Design", less their yellow, which is too pale for lines.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES: Any = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), (0, (3, 3)))
GREY = "#777777"
COLUMN, PAGE = 3.5, 7.1  # a journal's widths, in inches

_SETTINGS = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both come with matplotlib
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "lines.linewidth": 1.2,
    "legend.fontsize": 9,
    "legend.frameon": False,
    **{f"{axis}tick.labelsize": 9 for axis in "xy"},
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3
    "ps.fonttype": 42,
    "svg.hashsalt": "gwdsl",
}
_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # it shows as a box
        yield


class _Figure(Figure):
    """Some settings are read only on saving."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


def new_figure(width: float, height: float, layout: Any = "constrained") -> Figure:
    return _Figure((width, height), layout=layout)


def panels(count: int, columns: int = 3, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """`count` axes, in rows of at most `columns`, each `height` inches high. Four make a square."""
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    figure = new_figure(PAGE if columns > 1 else 1.3 * COLUMN, rows * height + 0.5)
    return figure, [figure.add_subplot(rows, columns, 1 + place) for place in range(count)]


def result_line(index: int) -> Line2D:
    return Line2D([], [], color=COLOURS[index], linestyle=DASHES[index])


def legend(figure: Figure, entries: Sequence[tuple[Any, str]]) -> None:
    """Put the legend under the panels, where it hides nothing."""
    handles, texts = zip(*entries, strict=True)
    widths, room = [9 + len(text) for text in texts], 18 * figure.get_figwidth()  # in letters
    fitting = len(texts) if sum(widths) < room else int(room / max(widths))
    figure.legend(handles, texts, loc="outside lower center", ncols=max(1, fitting))


def rendered(figure: Figure, suffix: str, dpi: float = 200) -> bytes:
    """The file's bytes, as "png", "pdf" or "svg". Identical figures give identical bytes."""
    content = io.BytesIO()
    figure.savefig(content, format=suffix, dpi=dpi, metadata=_UNDATED[suffix])
    return content.getvalue()
