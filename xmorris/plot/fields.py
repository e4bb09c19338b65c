"""A panel for each parameter, all on one scale: lines for 1-D outputs, and else maps."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.checks import check_count
from ..schema.results import warn_if_physical
from . import canvas, text
from .grids import Dims, drawn_dims, lay_out
from .maps import Map
from .rankings import bar
from .reduction import (
    check_statistic,
    choose_one,
    leading,
    outputs_of,
    with_score,
)
from .rulers import Ruler
from .shading import color_scale, colorbar
from .style import FAINT, Look


def _line(ax: Axes, x: Ruler, values: np.ndarray, bounds: np.ndarray | None, look: Look) -> None:
    values = values[x.order]
    if x.names is not None:  # A line between names would suggest an order.
        ax.plot(x.places, values, ls="", **look.point)
    else:
        joined = np.pad(np.isfinite(values), 1)
        alone = ~joined[:-2] & ~joined[2:]
        ax.plot(x.places, values, color=look.color, lw=1.4, marker=".", markevery=alone.tolist())
    if bounds is not None and x.names is not None:
        ax.vlines(x.places, *bounds[:, x.order], color=look.color, lw=1)
    elif bounds is not None:
        ax.fill_between(x.places, *bounds[:, x.order], color=look.color, alpha=0.3, lw=0)
    ax.set_xlim(x.edges[0], x.edges[-1])
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    canvas.open_frame(ax)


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

    The panels are sorted by their mean magnitude. An output along one dimension gives lines with
    interval bands. Regular, curvilinear and scattered grids give maps, with missing cells in grey.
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
        Draw only so many leading parameters. By default at most 60.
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
    weights : "auto", None or xarray.DataArray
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
    check_statistic(statistic)
    chosen = choose_one(outputs_of(result), output, field=True)
    keep = drawn_dims(chosen, dims)
    if not keep:
        ax = None if fig is None else fig.add_subplot()
        options = {"statistic": statistic, "top": top, "weights": weights, "ax": ax}
        return bar(result, output=chosen.name, **options).figure  # type: ignore[return-value]
    warn_if_physical([chosen], "This picture")
    wanted = [statistic, f"{statistic}_ci"] if len(keep) == 1 else [statistic]
    view, score = with_score(result, chosen, wanted, weights, keep)
    order, cut = leading(score, top)
    count = len(order)
    if columns is None:
        columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 5)
    columns = min(check_count("columns", columns), count)
    width, rows = {1: 4.8, 2: 3.1}.get(columns, 2.3), math.ceil(count / columns)
    layout = lay_out(view.output[statistic], int(200 * width), chosen=dims is not None)
    chart = Map(layout, coastlines, projection)
    curves = len(keep) == 1 and not layout.geographic
    bounds, interval = view.interval(statistic) if curves else (None, "")
    values = view[statistic][order]
    everything = values if bounds is None else np.append(values, bounds[:, order])
    scale = color_scale(everything, statistic, cmap, limits)

    height = width * (0.6 if curves else chart.aspect)
    looks = [list(view.looks.values())[i] for i in order]
    titles = [text.wrap(look.label, width - 0.1, "small") for look in looks]
    across = columns * (width + 0.15) + (0.8 if curves else 1.7)
    across += text.width(layout.y.names or [], "small")
    heading = text.wrap(canvas.title(view.heading, [view.note, interval, cut]), across - 0.2)
    above = canvas.lines(max(title.count("\n") for title in titles) + 2, "small")
    down = rows * (height + above) + canvas.lines(heading.count("\n") + 4) + layout.x.depth(width)
    fig = canvas.figure(fig, across, down)
    grid, panels, gaps = fig.add_gridspec(rows, columns), [], view.why_missing(statistic)
    for place, (parameter, look) in enumerate(zip(order, looks, strict=True)):
        ax = fig.add_subplot(grid[place], projection=projection)
        ax.set_title(titles[place], size="small", pad=4, y=None if curves else 1)
        if curves:
            _line(
                ax, layout.x, values[place], None if bounds is None else bounds[:, parameter], look
            )
            low, high = scale["norm"].vmin, scale["norm"].vmax
            ax.set_ylim(np.array([low, high]) + (not limits) * 0.04 * np.array([-high, high]))
            layout.x.mark(ax.xaxis, width)
            ax.tick_params(labelsize="small")
            ax.set_xlabel(text.wrap(layout.x.label, width, "small"), size="small")
            ax.set_ylabel(text.wrap(view.label(statistic), height, "small"), size="small")
        else:
            painted = chart.paint(ax, values[place], width, **scale)
            chart.frame(ax, width, height)
        if not np.isfinite(values[place]).any():
            middle = {"transform": ax.transAxes, "ha": "center", "va": "center"}
            ax.text(0.5, 0.5, gaps[parameter], color=FAINT, size="small", **middle)
        for axis, outer in ((ax.xaxis, place + columns >= count), (ax.yaxis, not place % columns)):
            if not outer:
                axis.set_tick_params(label1On=False)
                axis.set_label_text("")
                axis.offsetText.set_visible(False)
        if place < (rows - 1) * columns:
            ax.set_xlabel("")
        panels.append(ax)
    if not curves:
        colorbar(painted, panels, view.label(statistic), rows * height, values)
    fig.suptitle(heading, size="medium")
    return fig
