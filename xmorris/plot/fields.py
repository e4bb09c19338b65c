"""A panel for each parameter, all on one scale: lines for 1-D outputs, and else maps."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..base.checks import check_count
from ..schema.results import warn_if_physical
from . import canvas, text
from .canvas import color_scale, colorbar
from .grids import Dims, drawn_dims, lay_out
from .maps import Map, merge_places
from .rankings import bar
from .style import FAINT, Look
from .views import View, choose_one, outputs_of, settle_statistic, sorted_view


class Panels:
    """Draws panels of one view on one scale: lines along one dimension, and else maps."""

    def __init__(self, view: View, statistic: str, chart: Map, cmap: Any, limits: Any) -> None:
        """Find the scale. The first axis of the view's arrays runs over the parameters."""
        self.view, self.chart, self.label = view, chart, view.label(statistic)
        self.values, self.gaps = view[statistic], view.why_missing(statistic)
        self.curves = chart.layout.is_line
        self.bounds: Any
        self.bounds, self.interval = view.interval(statistic) if self.curves else ([], "")
        self.scale = color_scale(np.append(self.values, self.bounds), statistic, cmap, limits)
        self.margin = 0.04 * (limits is None)
        self.aspect = 0.6 if self.curves else chart.aspect

    def draw(self, ax: Axes, parameter: int, width: float, step: Sequence[int] = ()) -> None:
        """Draw a parameter's numbers. ``step`` picks from the dimensions that are not drawn."""
        values = self.values[parameter, *step]
        if self.curves:
            self._line(ax, values, self.bounds[:, parameter, *step], self.view.looks[parameter])
        else:
            self.chart.paint(ax, values, width, **self.scale)
        if not np.isfinite(values).any():
            middle: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "center"}
            ax.text(0.5, 0.5, self.gaps[parameter], color=FAINT, size="small", **middle)

    def _line(self, ax: Axes, values: np.ndarray, bounds: np.ndarray, look: Look) -> None:
        x = self.chart.layout.x
        values, bounds = values[x.order], bounds[:, x.order]
        if x.unordered:  # A line between names would suggest an order.
            ax.plot(x.places, values, ls="", **look.point)
            ax.vlines(x.places, *bounds, color=look.color, lw=1)
            return
        joined = np.pad(np.isfinite(values), 1)
        marked = (~joined[:-2] & ~joined[2:]) | (len(values) <= 12)
        ax.plot(x.places, values, color=look.color, lw=1.4, marker=".", markevery=marked.tolist())
        if self.interval:
            ax.fill_between(x.places, *bounds, color=look.color, alpha=0.3, lw=0)

    def frame(self, ax: Axes, width: float) -> None:
        """Give a panel of some width its limits, ticks and labels."""
        if not self.curves:
            self.chart.frame(ax, width, width * self.aspect)
            return
        x, low, high = self.chart.layout.x, self.scale["norm"].vmin, self.scale["norm"].vmax
        ax.set(xlim=x.edges[[0, -1]], ylim=(low - self.margin * high, high + self.margin * high))
        x.mark(ax.xaxis, width)
        ax.set_ylabel(text.wrap(self.label, width * self.aspect, "small"), size="small")
        canvas.mark_numbers(ax.yaxis)
        ax.tick_params(labelsize="small")
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        canvas.open_frame(ax)

    def add_key(self, panels: list[Axes], inches: float) -> None:
        """Put a colour bar beside maps of some height."""
        if not self.curves:
            colorbar(self.scale, panels, self.label, inches, self.values)


def wanted_arrays(statistic: str, keep: Sequence[Hashable]) -> list[str]:
    """Name what panels over some dimensions show. Only lines have intervals."""
    return [statistic, f"{statistic}_ci"] if len(keep) == 1 else [statistic]


def field(
    result: xr.Dataset,
    *,
    output: str | None = None,
    statistic: str = "mu_star",
    dims: Dims = None,
    top: int | None = None,
    columns: int | None = None,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    coastlines: bool = False,
    projection: Any = None,
    weights: Any = "auto",
    fig: Figure | None = None,
) -> Figure:
    """Draw a statistic over an output's cells: a panel for each parameter, on one scale.

    The panels are sorted by mean mu*. An output along one dimension gives lines with interval
    bands. Regular, curvilinear and unstructured grids give maps, with missing cells in grey.
    An output that is one number gives the picture of `bar`.

    Parameters
    ----------
    result : xarray.Dataset
        From `xmorris.analyze` or `xmorris.summarize`.
    output : str, optional
        The output to draw. By default the first that is a field.
    statistic : str
        Any statistic that the result holds. ``"mu"`` gets a diverging scale about 0.
    dims : str or pair of str, optional
        The dimension to draw along, or two as ``(y, x)``. By default those of the map, if there is
        one. The other dimensions are averaged, and the title says so.
    top : int, optional
        Draw only this many parameters, the most influential first. By default at most 60.
    columns : int, optional
        The number of panels in a row.
    limits : pair of float, optional
        The ends of the shared scale.
    cmap : str or matplotlib.colors.Colormap, optional
        The colours of maps.
    coastlines : bool
        Draw coastlines on maps. This needs the ``maps`` extra.
    projection : cartopy.crs.Projection, optional
        Draw maps in this projection.
    weights : "auto", None, str or xarray.DataArray
        For averaging, as in `xmorris.aggregate`.
    fig : matplotlib.figure.Figure, optional
        An empty figure or subfigure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure drawn in. Its ``axes`` are the panels, and then the colour bar of maps.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, trajectories=5, rng=0)
    >>> shape = xr.DataArray([1.0, 3.0, 2.0], coords={"lat": [-60, 0, 60]})
    >>> fig = xm.plot.field(xm.analyze(design, design.value.sum("parameter") * shape))
    >>> [ax.get_title() for ax in fig.axes]
    ['b', 'a']
    """
    chosen = choose_one(outputs_of(result), output, field=True)
    statistic, keep = settle_statistic(statistic, chosen), drawn_dims(chosen, dims)
    if not keep:
        ax = None if fig is None else fig.add_subplot()
        options = {"statistic": statistic, "top": top, "weights": weights, "ax": ax}
        return bar(result, output=chosen.name, **options).figure  # type: ignore[return-value]
    warn_if_physical([chosen], "This picture")
    view = sorted_view(result, chosen, wanted_arrays(statistic, keep), weights, keep, top)
    count = len(view.looks)
    if columns is None:
        columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 5)
    columns = min(check_count("columns", columns), count)
    width, rows = {1: 4.8, 2: 3.1}.get(columns, 2.3), math.ceil(count / columns)
    if isinstance(fig, FigureBase):
        width = min(width, max(fig.bbox.width / fig.dpi - 1.4, 1) / columns)
    on_earth = coastlines or projection is not None
    layout = lay_out(chosen, keep, int(200 * width), dims is not None, on_earth)
    view = merge_places(view, layout, result, chosen, weights)
    panels = Panels(view, statistic, Map(layout, coastlines, projection), cmap, limits)

    height = width * panels.aspect
    inner = width - 0.1 - 0.7 * (count > 1)  # A title leaves room for the letter.
    titles = [text.wrap(look.label, inner, "small") for look in view.looks]
    across = columns * (width + 0.15) + (0.8 if panels.curves else 1.7)
    across += text.width(layout.y.names or [], "small")
    notes = [view.averaging(statistic), panels.interval, view.left_out]
    heading = canvas.title(view.heading(f"{text.SYMBOLS[statistic]} of"), notes, across - 0.4)
    above = canvas.lines(max(title.count("\n") for title in titles) + 2, "small")
    down = rows * (height + above) + canvas.lines(heading.count("\n") + 4) + layout.x.depth(width)
    fig = canvas.figure(fig, across, down, maps=not panels.curves)
    grid, axes = fig.add_gridspec(rows, columns, wspace=0.07), []
    for place, title in enumerate(titles):
        ax = fig.add_subplot(grid[place], projection=projection)
        if count > 1:
            canvas.letter(ax, place)
        ax.set_title(title, size="small", pad=4, y=None if panels.curves else 1)
        panels.draw(ax, place, width)
        panels.frame(ax, width)
        for axis, outer in ((ax.xaxis, place + columns >= count), (ax.yaxis, not place % columns)):
            if not outer:
                axis.set_tick_params(label1On=False)
                axis.set_label_text("")
                axis.offsetText.set_visible(False)
        if place < (rows - 1) * columns:
            ax.set_xlabel("")
        axes.append(ax)
    panels.add_key(axes, rows * height)
    fig.suptitle(heading, size="medium")
    return fig
