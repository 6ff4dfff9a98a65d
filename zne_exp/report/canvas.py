"""The look that all plots share.

Margins are fixed in inches and labels are cut to fit them, because automatic layout draws a figure twice. No
text is parsed as mathematics, so a dollar sign in a user's name stays a dollar sign.
"""

import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import matplotlib.rcsetup
import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from zne_exp.report.page import Plot
from zne_exp.support.files import atomic

BLUE, ORANGE, GREY, BAND = "#0072b2", "#d55e00", "#7d868f", "#e7f1e9"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255")
"""Okabe and Ito's colours, and two of Tol's: distinct to colour-blind readers too."""

_STYLE = {
    "figure.dpi": 100,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "font.size": 9.5,
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "legend.frameon": False,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
}
_COLUMN_WIDTH = 3.375
"""Inches, as in the Physical Review."""
COLUMN_PLOT = "for_a_column"


@contextmanager
def styled() -> Iterator[None]:
    """Draw in this style, whatever the user's matplotlibrc says. Also a decorator."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(
    count: int,
    labels: tuple[str, str],
    *,
    columns: int = 3,
    size: tuple[float, float] = (2.7, 1.9),
    left: float = 0.85,
    right: float = 0.25,
    top: float = 0.75,
    gap: tuple[float, float] = (0.65, 0.65),
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of panels, each `size` inches, under common x and y labels."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    bottom = 0.62
    width = left + columns * (size[0] + gap[0]) - gap[0] + right
    height = bottom + rows * (size[1] + gap[1]) - gap[1] + top
    figure = Figure((width, height))
    axes = []
    for index in range(count):
        row, place = divmod(index, columns)
        x, y = left + place * (size[0] + gap[0]), bottom + (rows - 1 - row) * (size[1] + gap[1])
        panel = figure.add_axes((x / width, y / height, size[0] / width, size[1] / height))
        panel.locator_params(nbins=4, steps=[1, 2, 5, 10])
        # Matplotlib measures every tick to place an axis label, even an empty one, unless it has a place.
        panel.xaxis.set_label_coords(0, 0)
        panel.yaxis.set_label_coords(0, 0)
        axes.append(panel)
    figure.text((left + width - right) / 2 / width, 0.1 / height, labels[0], ha="center", va="bottom")
    figure.text(0.1 / width, (bottom + height - top) / 2 / height, labels[1], rotation=90, va="center")
    return figure, axes


def legend_above(figure: Figure, axes: list[Axes]) -> None:
    """Put one legend for all panels along the top."""
    entries: dict[str, Artist] = {}
    for panel in axes:
        handles, names = panel.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    figure.legend(
        entries.values(),
        entries,
        loc="upper center",
        ncols=len(entries),
        columnspacing=1.2,
        handletextpad=0.4,
    )


def finished(figure: Figure, name: str, caption: str) -> Plot:
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return Plot(name, buffer.getvalue(), caption, partial(save_vector, figure))


def save_vector(figure: Figure, path: Path) -> None:
    with atomic(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:])


def save_at_column_width(draw: Callable[[Axes], None], path: Path) -> None:
    """Write a figure that goes into one column of a journal unscaled."""
    with matplotlib.rc_context({"font.size": 8, "axes.titlesize": 8, "legend.fontsize": 7}):
        figure = Figure((_COLUMN_WIDTH, 0.75 * _COLUMN_WIDTH), layout="constrained")
        draw(figure.add_subplot())
        save_vector(figure, path)
