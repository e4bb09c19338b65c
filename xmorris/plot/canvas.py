"""Make figures that are large enough for their labels, and the parts that they share."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import ScalarFormatter

from ..base.errors import InputError
from . import text
from .style import FAINT, INK

#: The artists of a legend, each with its label.
Entries = list[tuple[Any, str]]
#: The inches that `rows` take at least.
LEAST_HEIGHT = 1.4
_OFFSCREEN = ContextVar("offscreen", default=False)


@contextmanager
def offscreen() -> Iterator[None]:
    """Keep new figures away from pyplot, so that they need no display and no closing."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


class NotebookFigure(Figure):
    """A figure that a notebook shows once, also when it is the last value of a cell."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        # IPython calls this as it shows the figure. At the end of the cell, the inline backend
        # shows every figure that is still open.
        from matplotlib import pyplot

        if "inline" in pyplot.get_backend():
            pyplot.close(self)


class _Numbers(ScalarFormatter):
    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits((-3, 5))

    def get_offset(self) -> str:
        power = super().get_offset().removeprefix("1e").replace("−", "-")
        return "×10" + power.translate(text.RAISED) if power else ""


def figure(fig: Any, width: float, height: float, *, maps: bool = False) -> Any:
    """Give the caller's figure, or else a new one of a size in inches.

    ``maps`` keep their shape, so they need the slower layout that moves labels up to them.
    """
    layout: Any = "compressed" if maps else "constrained"
    if fig is not None:
        if not isinstance(fig, FigureBase):
            raise InputError(
                f"`fig` is of type {type(fig).__name__}, but must be a Matplotlib Figure or "
                "SubFigure, because this picture makes its own Axes. Pass an empty one."
            )
        return fig
    if _OFFSCREEN.get():
        return Figure(figsize=(width, height), layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout, FigureClass=NotebookFigure)


def axes(ax: Axes | None, width: float, height: float, **mapped: Any) -> Axes:
    """Give the caller's Axes, or else those of a new figure. A map gives its ``projection``."""
    if ax is None:
        return figure(None, width, height, maps=bool(mapped)).add_subplot(**mapped)
    if not isinstance(ax, Axes):
        raise InputError(f"`ax` is a {type(ax).__name__}, but must be one Matplotlib Axes.")
    return ax


def make_room(ax: Axes, left: float = 0.0, right: float = 0.0) -> None:
    """Narrow an Axes by some inches for its labels, if its figure has no layout engine to do so."""
    whole: Any = ax.figure.figure
    if whole.get_layout_engine() is None:
        x, y, width, height = ax.get_position(original=True).bounds
        cuts = np.maximum([left, right], 0) * whole.dpi / ax.figure.bbox.width
        cuts = np.minimum(cuts, 0.6 * width * cuts / max(cuts.sum(), 1e-9))
        ax.set_position((x + cuts[0], y, width - cuts.sum(), height))
        ax.set_in_layout(True)


def set_title(ax: Axes, heading: str, notes: Sequence[str], inches: float = 4.2) -> None:
    """Title an Axes, with a second line on what was done to the numbers, within a width."""
    room = min(inches, ax.figure.bbox.width / ax.figure.dpi * ax.get_position().width)
    ax.set_title(title(heading, notes, room), fontsize="medium")


def title(heading: str, notes: Sequence[str], inches: float) -> str:
    """Put notes under a heading, within a width: on one line if they fit, else on one each."""
    notes = list(dict.fromkeys(filter(None, notes)))
    joined = ("; " if text.width(["; ".join(notes)]) <= inches else "\n").join(notes)
    return text.wrap("\n".join(filter(None, [heading, joined])), inches)


def letter(ax: Axes, place: int) -> None:
    """Mark a panel with (a), (b) and so on. After (z) comes (aa)."""
    name = chr(ord("a") + place % 26) * (place // 26 + 1)
    ax.set_title(f"({name})", loc="left", size="small", weight="bold", pad=4)


def remark(ax: Axes, row: int, words: str) -> None:
    """Say in an empty row why it is empty."""
    place = ax.get_yaxis_transform()
    ax.text(0.01, row, words, transform=place, va="center", size="small", color=FAINT)


def rows_height(count: int, pitch: float = 1.0) -> float:
    """Give the inches that the Axes of some `rows` take."""
    return max(text.height(1.1 * pitch * count, mpl.rcParams["ytick.labelsize"]), LEAST_HEIGHT)


def rows(
    ax: Axes | None, labels: Sequence[str], width: float, pitch: float = 1.0, below: float = 0.0
) -> Axes:
    """Give Axes with a labelled row for each parameter, the first at the top, at y = 0.

    ``width`` is the room in inches beside the labels, ``pitch`` widens the rows, and ``below``
    adds inches to the height.
    """
    left = text.width(labels, mpl.rcParams["ytick.labelsize"])
    ax = axes(ax, width + left + 0.4, rows_height(len(labels), pitch) + text.height(8) + below)
    make_room(ax, left=left - 0.4)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return ax


def error_bars(ax: Axes, places: np.ndarray, bounds: np.ndarray) -> None:
    """Draw intervals over ``(2, row)``, with a white rim so that they show on dark bars."""
    if np.isfinite(bounds).any():
        ax.hlines(places, *bounds, color="white", linewidth=1.8, snap=False)
        ax.hlines(places, *bounds, color=INK, linewidth=1, snap=False)


def mark_numbers(axis: Axis) -> None:
    """Write very small and very large numbers with a common factor, as ×10⁻⁷ and not as 1e-7."""
    axis.set_major_formatter(_Numbers())


def value_axis(ax: Axes, label: str) -> None:
    """Finish the horizontal axis of `rows`. A long list has its scale at the top as well."""
    ax.locator_params(axis="x", nbins=5)
    mark_numbers(ax.xaxis)
    ax.set_xlabel(label)
    ax.set_axisbelow(True)
    ax.grid(axis="x", color="0.9")
    ax.tick_params(axis="x", labeltop=len(ax.get_yticks()) > 40)
    open_frame(ax)


def open_frame(ax: Axes) -> None:
    """Leave only the left and the lower edge of the frame."""
    ax.spines[["top", "right"]].set_visible(False)


def _legend_columns(labels: Sequence[str], inches: float) -> int:
    """Count the columns that a legend needs to fit within a height."""
    return math.ceil(text.height(1.1 * len(labels), "small") / inches)


def legend_width(labels: Sequence[str], inches: float = LEAST_HEIGHT) -> float:
    """Measure the `side_legend` that fits within a height."""
    return _legend_columns(labels, inches) * (text.width(labels, "small") + 0.55)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **place: Any) -> None:
    """Give an Axes a compact legend."""
    spacing: dict[str, Any] = {"labelspacing": 0.35, "handletextpad": 0.5, "columnspacing": 1.0}
    blank = [""] * len(labels)
    made = ax.legend(handles, blank, fontsize="small", frameon=False, **spacing, **place)
    # Given at once, a label that starts with an underscore is dropped by Matplotlib 3.9.
    for entry, label in zip(made.get_texts(), labels, strict=True):
        entry.set_text(label)


def side_legend(ax: Axes, entries: Iterable[tuple[Any, str]], inches: float = LEAST_HEIGHT) -> None:
    """Put a legend to the right of an Axes, in as many columns as keep it within a height."""
    handles, labels = zip(*entries, strict=True)
    inches = min(inches, ax.figure.bbox.height / ax.figure.dpi)
    make_room(ax, right=legend_width(labels, inches) - 0.2)
    columns = _legend_columns(labels, inches)
    legend(ax, handles, labels, loc="center left", bbox_to_anchor=(1.01, 0.5), ncols=columns)


def colorbar(
    scale: ScalarMappable, panels: list[Axes], label: str, inches: float, values: np.ndarray
) -> None:
    """Add a scale beside panels of some height, pointed at each end that ``values`` pass."""
    low, high = scale.get_clim()
    extend = ("neither", "min", "max", "both")[(values < low).any() + 2 * (values > high).any()]
    length = min(inches, 3.2)
    shape: dict[str, Any] = {"shrink": length / inches, "aspect": length / 0.14, "pad": 0.02}
    key = panels[0].figure.colorbar(scale, ax=panels, extend=extend, use_gridspec=False, **shape)
    key.set_label(text.wrap(label, length + 0.3, "small"), size="small")
    mark_numbers(key.ax.yaxis)
    key.ax.yaxis.set_offset_position("left")
    key.ax.yaxis.offsetText.set_fontsize("small")
    key.ax.tick_params(labelsize="small")
