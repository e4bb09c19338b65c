"""Several outputs, results or times side by side, on a common scale."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ..base.checks import check_choice
from ..base.errors import InputError, quoted, warn
from ..description.times import is_time
from ..grid.means import cell_dims, output_grid, template
from ..schema.names import SCALE
from ..schema.results import Output, warn_if_physical
from . import canvas, text
from .canvas import color_scale, colorbar
from .rulers import Ruler
from .style import MISSING, Look
from .views import (
    Names,
    View,
    choose,
    computed,
    extended_dims,
    leading,
    outputs_of,
    settle_statistic,
    sorted_view,
    summary,
)

Normalize = bool | Literal["auto", "max", "sum"]


@dataclass(frozen=True)
class Comparison:
    """``values`` over ``(series, parameter)``, sorted, and ``bounds`` over ``(2, ...)`` the same.

    ``names`` label the series and ``label`` the values. ``gaps`` says why a value would be NaN.
    """

    values: np.ndarray
    bounds: np.ndarray
    gaps: np.ndarray
    looks: list[Look]
    names: list[str]
    label: str
    heading: str
    notes: list[str]
    interval: str


def divisor(values: np.ndarray, by: str) -> np.ndarray:
    """Find the largest magnitude along the last axis, or the sum. Where that is 0, give 1."""
    size = np.abs(np.where(np.isfinite(values), values, 0))
    total = (size.max(axis=-1) if by == "max" else size.sum(axis=-1))[..., None]
    return np.where(total > 0, total, 1)


def settle_scale(normalize: Normalize, mixed: bool) -> str | None:
    """Turn ``normalize=`` into ``"max"``, ``"sum"`` or None."""
    if isinstance(normalize, bool | np.bool_) or normalize is None:
        return "max" if normalize else None
    check_choice("normalize", normalize, ["auto", "max", "sum"])
    return ("max" if mixed else None) if normalize == "auto" else normalize


def share_label(statistic: str, by: str) -> str:
    """Name a normalised statistic."""
    return f"{text.SYMBOLS[statistic]} as a share of the {'largest' if by == 'max' else 'sum'}"


def _views(results: Any, output: Names, statistic: str, weights: Any) -> list[tuple[str, View]]:
    """Compute a view of each output of each result, with the name of that result."""
    if isinstance(results, list | tuple):
        results = {f"result {number}": result for number, result in enumerate(results, 1)}
    elif not isinstance(results, Mapping) or hasattr(results, "dims"):
        results = {"": results}
    if not results:
        raise InputError("The list or dict of results is empty. Give at least one result.")
    names, views = [], []
    for name, result in results.items():
        for chosen in choose(outputs_of(result, effects=True), output):
            names.append(str(name))
            views.append(summary(result, chosen, [settle_statistic(statistic, chosen)], weights))
    warn_if_physical([view.output for view in views], "This picture")
    return list(zip(names, computed(*views), strict=True))


def compare(
    results: Any,
    output: Names,
    statistic: str,
    normalize: Normalize,
    top: int | None,
    weights: Any,
) -> Comparison:
    """Line up the outputs of a result, or of a list or dict of results, by parameter name."""
    settle_scale(normalize, False)
    named = _views(results, output, statistic, weights)
    views = [view for _, view in named]
    statistic = settle_statistic(statistic, views[0].output)
    looks: dict[str, Look] = {}
    for look in (look for view in views for look in view.looks):
        looks.setdefault(look.name, look)
    numbers = np.full((3, len(views), len(looks)), np.nan)
    gaps = np.full(numbers.shape[1:], "no data")
    for row, view in enumerate(views):
        places = pd.Index(list(looks)).get_indexer([look.name for look in view.looks])
        numbers[0, row, places] = view[statistic]
        gaps[row, places] = view.why_missing(statistic)
        numbers[1:, row, places] = view.interval(statistic)[0]
    numbers[~np.isfinite(numbers)] = np.nan

    several = len({view.output.name for view in views}) > 1
    labels = {view.label(statistic) for view in views}
    by = settle_scale(normalize, several or len(labels) > 1)
    scales = dict.fromkeys(view.output.attrs.get(SCALE, "unit") for view in views)
    if len(scales) > 1 and not by:
        warn(
            f"This picture puts effects with the scales {quoted(scales)} on one axis, where their "
            "sizes cannot be compared. Analyse with one `scale`, or pass normalize='max'."
        )
    shares = np.nan_to_num(np.abs(numbers[0]) / divisor(numbers[0], "max"))
    score = shares.max(axis=0) + 1e-6 * shares.mean(axis=0)  # The mean only breaks ties.
    order, cut = leading(np.where(np.isnan(numbers[0]).all(axis=0), np.nan, score), top)
    numbers = (numbers / divisor(numbers[0], by) if by else numbers)[..., order]

    names = []
    for result, view in named:
        name = ": ".join(map(text.shown, filter(None, [result, view.output.name * several])))
        units = view.output[statistic].attrs if len(labels) > 1 and not by else {}
        names.append(text.with_units(name or text.shown(view.output.name), units))
    own = labels.pop() if len(labels) == 1 else text.SYMBOLS[statistic]
    return Comparison(
        values=numbers[0],
        bounds=numbers[1:],
        gaps=gaps[:, order],
        looks=[list(looks.values())[place] for place in order],
        names=names,
        label=share_label(statistic, by) if by else own,
        heading="" if several else views[0].heading(statistic),
        notes=[_averaging(names, views, statistic), cut],
        interval=" or ".join(
            dict.fromkeys(filter(None, (v.interval(statistic)[1] for v in views)))
        ),
    )


def _averaging(names: list[str], views: list[View], statistic: str) -> str:
    """Say what was averaged, and in which series if they differ."""
    notes = [view.averaging(statistic) for view in views]
    if len(set(notes)) == 1:
        return notes[0]
    averaged = [name for name, note in zip(names, notes, strict=True) if note]
    who = ", ".join(averaged) if len(averaged) <= 3 else f"{len(averaged)} of them"
    return f"{who}: mean of local {text.SYMBOLS[statistic]} over all cells"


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
        heading = view.heading(statistic)
        notes = [view.averaging(statistic), left_out]

    scale = color_scale([values], statistic, cmap, limits)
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
