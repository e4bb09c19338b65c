"""A panel for each parameter, all on one scale: lines for 1-D outputs, and else maps."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase

from ..base.checks import check_count
from ..schema.results import warn_if_physical
from . import canvas, text
from .canvas import color_scale, colorbar
from .grids import Dims, Layout, drawn_dims, lay_out
from .maps import Map, merge_places
from .rankings import bar
from .style import INK, Look
from .views import (
    DOTS,
    EVERYWHERE,
    choose_one,
    outputs_of,
    settle_statistic,
    sorted_view,
    with_stipple,
)

#: A map looks flat if its values span less than this share of the colour scale.
_FLAT = 0.02


def _line(
    ax: Axes, layout: Layout, values: np.ndarray, bounds: np.ndarray, dots: np.ndarray, look: Look
) -> None:
    """Draw numbers along one dimension, with their interval. A profile stands upright."""
    ruler, upright = layout.x, layout.is_profile
    values, bounds = values[ruler.order], bounds[:, ruler.order]
    points = np.stack([values, ruler.places] if upright else [ruler.places, values])
    if ruler.unordered:  # A line between names would suggest an order.
        ax.plot(*points, ls="", **look.point)
        ax.vlines(ruler.places, *bounds, color=look.color, lw=1)
    else:
        joined = np.pad(np.isfinite(values), 1)
        marked = (~joined[:-2] & ~joined[2:]) | (len(values) <= 12)
        ax.plot(*points, color=look.color, lw=1.4, marker=".", markevery=marked.tolist())
        if np.isfinite(bounds).any():
            band = ax.fill_betweenx if upright else ax.fill_between
            band(ruler.places, *bounds, color=look.color, alpha=0.3, lw=0)
    if dots.any():
        ax.plot(*points[:, dots[ruler.order]], ".", color="black", ms=4)


def _remark(values: np.ndarray, gap: str, zero: str, scale: float) -> str:
    """Say why a panel is empty, or of one colour on a ``scale`` of some length."""
    known = values[np.isfinite(values)]
    if not known.size:
        return gap
    if np.ptp(known) >= _FLAT * scale:
        return ""
    ends = dict.fromkeys(f"{end:.3g}" for end in (known.min(), known.max()))
    return f"all values: {' to '.join(ends)}" if known.any() else zero


def _frame_line(ax: Axes, layout: Layout, ends: np.ndarray, label: str, width: float) -> None:
    """Give a panel with a line its limits, ticks and labels. ``ends`` are those of the values."""
    ruler, height = layout.x, width * layout.line_aspect
    along: tuple[Axis, float] = ax.xaxis, width
    across: tuple[Axis, float] = ax.yaxis, height
    edges = ruler.edges[[0, -1]]
    if layout.is_profile:
        along, across = across, along
        ax.set(xlim=ends, ylim=edges[::-1] if ruler.downward else edges)
    else:
        ax.set(xlim=edges, ylim=ends)
    ruler.mark(*along)
    axis, inches = across
    axis.set_label_text(text.wrap(label, inches, "small"), size="small")
    canvas.mark_numbers(axis)
    axis.grid(color="0.92")
    ax.tick_params(labelsize="small")
    ax.set_axisbelow(True)
    canvas.open_frame(ax)


def field(
    result: xr.Dataset,
    *,
    output: str | None = None,
    statistic: str = "mu_star",
    stipple: xr.Dataset | xr.DataArray | None = None,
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

    Values that share a place, such as CLM's patches, are averaged by their weights. A nest that
    moves is drawn at its mean position, and the axes say so.

    Parameters
    ----------
    result : xarray.Dataset
        From `xmorris.analyze` or `xmorris.summarize`.
    output : str, optional
        The output to draw. By default the first that is a field.
    statistic : str
        Any statistic that the result holds. ``"mu"`` gets a diverging scale about 0.
    stipple : xarray.Dataset or xarray.DataArray, optional
        From `xmorris.significance`, or any array of True and False. Cells where it is true get
        dots. Where a dimension is averaged, it must be true all along it.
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
    wanted = [statistic, f"{statistic}_ci"] if len(keep) == 1 else [statistic]
    if stipple is not None:
        result, chosen = with_stipple(result, chosen, stipple)
        wanted.append(DOTS)
    view = sorted_view(result, chosen, wanted, weights, keep, top)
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
    chart, lines = Map(layout, coastlines, projection), layout.is_line
    values, label, gaps = view[statistic], view.label(statistic), view.why_missing(statistic)
    dots = np.isfinite(values) & (stipple is not None and view[DOTS] > EVERYWHERE)
    bounds, interval = view.interval(statistic) if lines else (np.empty(0), "")
    scale = color_scale([values, bounds], statistic, cmap, limits)
    ends = np.array([scale["norm"].vmin, scale["norm"].vmax])
    span = 0 if lines else np.ptp(ends)
    ends = ends + np.array([-0.04, 0.04]) * ends[1] * (limits is None)

    height = width * (layout.line_aspect if lines else chart.aspect)
    inner = width - 0.1 - 0.7 * (count > 1)  # A title leaves room for the letter.
    titles = [text.wrap(look.label, inner, "small") for look in view.looks]
    across = columns * (width + 0.15) + (0.8 if lines else 1.7)
    across += text.width(layout.y.names or [], "small")
    notes = [view.averaging(statistic), view.thinning, interval, view.left_out]
    notes.append("dots: the effect stands out from the noise" * (stipple is not None))
    heading = canvas.title(view.heading(statistic), notes, across - 0.4)
    above = canvas.lines(max(title.count("\n") for title in titles) + 2, "small")
    down = rows * (height + above) + canvas.lines(heading.count("\n") + 4) + layout.x.depth(width)
    fig = canvas.figure(fig, across, down, maps=not lines)
    grid, axes = fig.add_gridspec(rows, columns, wspace=0.07), []
    for place, title in enumerate(titles):
        ax = fig.add_subplot(grid[place], projection=projection)
        if count > 1:
            canvas.letter(ax, place)
        ax.set_title(title, size="small", pad=4, y=None if lines else 1)
        if lines:
            _line(ax, layout, values[place], bounds[:, place], dots[place], view.looks[place])
            _frame_line(ax, layout, ends, label, width)
        else:
            chart.paint(ax, values[place], width, **scale)
            chart.hatch(ax, dots[place], width, "....")
            chart.frame(ax, width, height)
        if remark := _remark(values[place], gaps[place], view.why_zero(statistic), span):
            middle: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "center"}
            paper = {"facecolor": "white", "alpha": 0.85, "linewidth": 0}
            ax.text(0.5, 0.5, remark, color=INK, size="small", bbox=paper, **middle)
        for axis, outer in ((ax.xaxis, place + columns >= count), (ax.yaxis, not place % columns)):
            if not outer:
                axis.set_tick_params(label1On=False)
                axis.set_label_text("")
                axis.offsetText.set_visible(False)
        if place < (rows - 1) * columns:
            ax.set_xlabel("")
        axes.append(ax)
    if not lines:
        colorbar(scale, axes, label, rows * height, values)
    fig.suptitle(heading, size="medium")
    return fig
