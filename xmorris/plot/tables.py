"""Parameters against outputs, or against time, as a table of colours."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..base.checks import check_choice
from ..grid.means import cell_dims, output_grid, template
from ..grid.times import is_time
from ..schema.results import Output, warn_if_physical
from . import canvas, text
from .comparison import Normalize, compare, divisor, settle_scale, share_label
from .rulers import Ruler
from .shading import color_scale, colorbar
from .style import MISSING
from .views import Names, choose, extended_dims, leading, outputs_of, settle_statistic, sorted_view

#: Up to this many columns of outputs have their numbers written in.
_NUMBERED = 12


def along(result: xr.Dataset, output: Output) -> Hashable | None:
    """Choose an output's time, or else a dimension that is not horizontal, or else its only one."""
    dims, horizontal = extended_dims(output), output_grid(result, output).dims
    times = [dim for dim in dims if is_time(dim, template(output).coords.variables)]
    others = [dim for dim in dims if dim not in horizontal or len(dims) == 1]
    return next(iter(times + others), None)


def _write_numbers(ax: Axes, values: np.ndarray, scale: dict[str, Any], pattern: str) -> None:
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        light = np.dot(scale["cmap"](scale["norm"](value))[:3], [0.299, 0.587, 0.114]) > 0.5
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": "small"}
        ax.text(column, row, format(value, pattern), color="black" if light else "white", **style)


def heatmap(
    result: xr.Dataset,
    *,
    output: Names = None,
    dim: str | None = None,
    statistic: str = "mu_star",
    normalize: Normalize = "auto",
    top: int | None = None,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    weights: Any = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw the sorted parameters against the outputs, or against one output's time.

    Parameters
    ----------
    result : xarray.Dataset
        From `xmorris.analyze` or `xmorris.summarize`.
    output : str or list of str, optional
        The outputs to draw. By default all, with a column each. One output is drawn along its
        time, or along another dimension that is not part of a map.
    dim : str, optional
        The dimension to draw along, in the first of the outputs that has it.
    statistic : str
        Any statistic that the result holds. ``"mu"`` gets a diverging scale about 0.
    normalize : {"auto", "max", "sum"} or bool
        Divide each column by its largest value (``"max"`` or True) or by their sum. ``"auto"``
        does the first when the columns are different outputs.
    top, limits, cmap, weights
        As for `field`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, trajectories=5, rng=0)
    >>> x = design.value
    >>> runs = xr.Dataset({"sum": x.sum("parameter"), "most": x.max("parameter")})
    >>> ax = xm.plot.heatmap(xm.analyze(design, runs))
    >>> [label.get_text() for label in ax.get_xticklabels()]
    ['sum', 'most']
    """
    outputs = choose(outputs_of(result), output)
    statistic = settle_statistic(statistic, outputs[0])
    if dim is not None:
        check_choice("dim", dim, dict.fromkeys(str(d) for o in outputs for d in cell_dims(o)))
        outputs = [next(o for o in outputs if dim in cell_dims(o))]
    drawn = dim or (along(result, outputs[0]) if len(outputs) == 1 else None)
    if drawn is None:
        series = compare(result, output, statistic, normalize, top, weights)
        x, values, looks = Ruler.named(series.names), series.values.T, series.looks
        label, heading, notes = series.label, series.heading, series.notes
    else:
        by = settle_scale(normalize, False)
        warn_if_physical(outputs, "This picture")
        everyone = result["parameter"].size
        view = sorted_view(result, outputs[0], [statistic], weights, [drawn], everyone)
        x = Ruler.of(view.output[statistic], drawn)
        values = view[statistic][:, x.order]
        order, left_out = leading(np.zeros(len(values)), top)  # Shares count those left out too.
        values = (values / divisor(values.T, by).T if by else values)[order]
        looks = view.looks[: len(order)]
        label = share_label(statistic, by) if by else view.label(statistic)
        heading = view.heading(f"{text.SYMBOLS[statistic]} of")
        notes = [view.averaging(statistic), left_out]

    scale = color_scale(values, statistic, cmap, limits)
    count = len(x.places)
    numbered = x.names is not None and count <= _NUMBERED
    width = 4.8 if x.names is None else float(np.clip(count * (0.75 if numbered else 0.2), 2.6, 12))
    names = [look.label for look in looks]
    ax = canvas.rows(ax, names, width + 1.0, below=x.depth(width))
    edges = np.arange(len(looks) + 1) - 0.5
    ax.pcolormesh(x.edges, edges, np.ma.masked_invalid(values), rasterized=True, **scale)
    if numbered:
        _write_numbers(ax, values, scale, ".2f" if 0.5 < scale["norm"].vmax < 10 else ".3g")
    ax.set(ylim=edges[[-1, 0]], xlim=x.edges[[0, -1]], facecolor=MISSING)
    x.mark(ax.xaxis, width)
    height = max(canvas.lines(1.1 * len(looks), text.tick_size()), 1.4)
    colorbar(scale, [ax], label, height, values)
    canvas.set_title(ax, heading, notes, width)
    return ax
