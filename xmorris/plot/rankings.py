"""Parameters in the order of their influence: as bars, on a wheel, or as rows of colours."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Patch
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from ..base.checks import check_choice
from ..base.errors import InputError, quoted, warn
from ..base.statistics import SWINGS
from ..description.times import is_time
from ..grid.means import cell_dims, output_grid, template
from ..schema.designs import is_minmax, restore_dims
from ..schema.names import SCALE
from ..schema.results import is_effects, warn_if_physical
from . import canvas, text
from .rulers import Ruler
from .style import INK, MARKERS, MISSING, OUTLINE, SIGNED, Look, color_scale, series_colors
from .views import (
    Names,
    Subject,
    View,
    choose,
    choose_one,
    computed,
    extended_dims,
    leading,
    settle_statistic,
)

Normalize = bool | Literal["auto", "max", "sum"]


@dataclass(frozen=True)
class Comparison:
    """``values`` over ``(series, parameter)``, sorted, and ``bounds`` over ``(2, ...)`` the same.

    ``names`` label the series and ``label`` the values. ``gaps`` says by name why a row is empty.
    """

    values: np.ndarray
    bounds: np.ndarray
    gaps: dict[str, str]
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
        for chosen in choose(result, output, weights, effects=is_effects(result)):
            names.append(str(name))
            views.append(chosen.summary([settle_statistic(statistic, chosen)]))
    warn_if_physical([view.output for view in views], "This picture")
    return list(zip(names, computed(*views), strict=True))


def compare(
    results: Any, output: Names, statistic: str, normalize: Normalize, top: int | None, weights: Any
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
    for row, view in enumerate(views):
        places = pd.Index(list(looks)).get_indexer([look.name for look in view.looks])
        numbers[0, row, places] = view[statistic]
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
        name = ": ".join(
            map(text.shown, filter(None, [result, view.output.name if several else ""]))
        )
        units = view.output[statistic].attrs if len(labels) > 1 and not by else {}
        names.append(text.with_units(name or text.shown(view.output.name), units))
    own = labels.pop() if len(labels) == 1 else text.SYMBOLS[statistic]
    intervals = dict.fromkeys(view.interval(statistic)[1] for view in views)
    return Comparison(
        values=numbers[0],
        bounds=numbers[1:],
        gaps=dict(zip(looks, views[0].why_missing(statistic), strict=False)),
        looks=[list(looks.values())[place] for place in order],
        names=names,
        label=share_label(statistic, by) if by else own,
        heading="" if several else views[0].heading(statistic),
        notes=[_averaging(names, views, statistic), cut],
        interval=" or ".join(filter(None, intervals)),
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


def along(output: Subject) -> Hashable | None:
    """Choose an output's time, or else a dimension that is not horizontal, or else its only one."""
    dims, horizontal = extended_dims(output), output_grid(output.source, output).dims
    times = [dim for dim in dims if is_time(dim, template(output).coords.variables)]
    others = [dim for dim in dims if dim not in horizontal or len(dims) == 1]
    return next(iter(times + others), None)


def _write_numbers(ax: Axes, values: np.ndarray, scale: ScalarMappable) -> None:
    pattern = ".2f" if 0.5 < scale.get_clim()[1] < 10 else ".3g"
    for row, column in np.argwhere(np.isfinite(values)):
        value = values[row, column]
        light = np.dot(scale.to_rgba(value)[:3], [0.299, 0.587, 0.114]) > 0.5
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
    outputs = choose(result, output, weights)
    statistic = settle_statistic(statistic, outputs[0])
    if dim is not None:
        check_choice("dim", dim, dict.fromkeys(str(d) for o in outputs for d in cell_dims(o)))
        outputs = [next(o for o in outputs if dim in cell_dims(o))]
    drawn = dim or (along(outputs[0]) if len(outputs) == 1 else None)
    if drawn is None:
        series = compare(result, output, statistic, normalize, top, weights)
        x, values, looks = Ruler.named(series.names), series.values.T, series.looks
        label, heading, notes = series.label, series.heading, series.notes
    else:
        by = settle_scale(normalize, False)
        warn_if_physical([outputs[0]], "This picture")
        view = outputs[0].sorted_view([statistic], [drawn], top=result["parameter"].size)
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
    colors: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
    ax.pcolormesh(x.edges, edges, np.ma.masked_invalid(values), rasterized=True, **colors)
    if numbered:
        _write_numbers(ax, values, scale)
    ax.set(ylim=edges[[-1, 0]], xlim=x.edges[[0, -1]], facecolor=MISSING)
    x.mark(ax.xaxis, width)
    canvas.colorbar(scale, [ax], label, canvas.rows_height(len(looks)), values)
    canvas.set_title(ax, heading, notes, width)
    return ax


#: They differ in lightness too, so that grey print tells them apart.
VERDICT_COLORS = {"keep": "#0072b2", "undecided": "#e69f00", "fix": "#dddddd"}
#: The ends of a tornado: their statistic, their place in a row, their colour and their name.
_ENDS = (("low", -0.19, "#0072b2", "minimum"), ("high", 0.19, "#e69f00", "maximum"))


def is_screening(given: object) -> bool:
    """Tell whether something came from `xmorris.screen`."""
    return isinstance(given, xr.Dataset) and {"verdict", "share"} <= set(given.data_vars)


def draw_verdicts(screened: xr.Dataset, top: int | None, ax: Axes | None, *, bars: bool) -> Axes:
    """Draw the shares as bars or as points. The verdicts are shown as given, never worked out."""
    screened = restore_dims(screened, "parameter")
    order, left_out = leading(screened["share"].values, top)
    shown = screened.isel(parameter=order)
    share, verdicts, rows = shown["share"].values, shown["verdict"].values, np.arange(len(order))
    entries: canvas.Entries = [
        (Patch(facecolor=color, **OUTLINE), f"{verdict} ({count})")
        for verdict, color in VERDICT_COLORS.items()
        if (count := int((screened["verdict"] == verdict).sum()))
    ]
    labels = [text.shown(name) for name in shown["parameter"].values]
    ax = canvas.rows(ax, labels, 4.4 + canvas.legend_width(["threshold, 0.05"]))
    colors = [VERDICT_COLORS[verdict] for verdict in verdicts]
    if bars:
        ax.barh(rows, share, 0.76, color=colors, **OUTLINE)
    else:
        ax.scatter(share, rows, c=colors, edgecolors=INK, linewidths=0.5, zorder=3)
    canvas.error_bars(ax, rows, np.stack([shown["share_lower"], shown["share_upper"]]))
    for row in np.flatnonzero(np.isnan(share)).tolist():
        canvas.remark(ax, row, f"{verdicts[row]}: no data")
    if (threshold := screened.attrs.get("threshold")) is not None:
        line = ax.axvline(threshold, color=INK, ls="--", lw=0.9)
        entries.append((line, f"threshold, {threshold:g}"))
    ax.set_xlim(0 if bars else -0.02, 1.03)
    size = "swing" if is_minmax(screened) else "μ*"
    canvas.value_axis(ax, f"{size} as a share of the largest")
    canvas.side_legend(ax, entries)
    confidence = screened.attrs.get("confidence")
    notes = [f"one-sided {100 * confidence:g}% bounds" if confidence else "", left_out]
    notes.append("near the defaults only" if is_minmax(screened) else "")
    canvas.set_title(ax, "Verdicts, each from the output that decides it", notes)
    return ax


def bar(
    result: Any,
    *,
    output: Names = None,
    statistic: str = "mu_star",
    normalize: Normalize = "auto",
    top: int | None = None,
    weights: Any = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw a statistic as sorted bars, with its intervals.

    One output gets bars in the parameters' colours. Several outputs or results stand side by side.

    Parameters
    ----------
    result : xarray.Dataset, or a list or dict of them
        A result or effects, or several to compare. The keys of a dict name them. Effects always
        give intervals, also for a field. What `xmorris.screen` returns gives bars in the colours
        of the verdicts.
    output : str or list of str, optional
        The outputs to draw. By default all. Fields are averaged.
    statistic : str
        Any statistic that the result holds.
    normalize : {"auto", "max", "sum"} or bool
        Divide each output by its largest value (``"max"`` or True) or by their sum. ``"auto"``
        does the first when the outputs or their units differ.
    top : int, optional
        Draw only this many parameters, the most influential first. By default at most 60.
    weights : "auto", None, str or xarray.DataArray
        For averaging, as in `xmorris.aggregate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, trajectories=5, rng=0)
    >>> ax = xm.plot.bar(xm.analyze(design, design.value.sum("parameter")))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['b', 'a']
    """
    if is_screening(result):
        return draw_verdicts(result, top, ax, bars=True)
    series = compare(result, output, statistic, normalize, top, weights)
    count, labels = len(series.names), [look.label for look in series.looks]
    widest = max(0.3 * count, 50 / len(labels), 1)
    pitch = float(np.clip(0.45 * count + 0.4, 1, widest))
    legend = series.names if count > 1 else []
    room = max(text.height(pitch * len(labels)), canvas.LEAST_HEIGHT)
    ax = canvas.rows(ax, labels, 4.4 + canvas.legend_width(legend, room), pitch)
    thickness, colors = 0.76 / count, series_colors(count)
    for i, values in enumerate(series.values):
        y = np.arange(len(labels)) + thickness * (i - (count - 1) / 2)
        color = colors[i] if count > 1 else [look.color for look in series.looks]
        ax.barh(y, values, thickness, color=color, **OUTLINE)
        canvas.error_bars(ax, y, series.bounds[:, i])
    for row in np.flatnonzero(np.isnan(series.values).all(axis=0)).tolist():
        canvas.remark(ax, row, series.gaps.get(series.looks[row].name, "no data"))
    if (series.values < 0).any() or (series.bounds < 0).any():
        ax.axvline(0, color=INK, linewidth=0.8)
    else:
        ax.set_xlim(0, None if (series.values > 0).any() else 1)
    if legend:
        canvas.side_legend(ax, zip([Patch(facecolor=c) for c in colors], legend, strict=True), room)
    canvas.value_axis(ax, series.label)
    canvas.set_title(ax, series.heading, [*series.notes, series.interval])
    return ax


def tornado(
    result: xr.Dataset,
    *,
    output: str | None = None,
    top: int | None = None,
    weights: Any = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw how far each parameter's two ends move an output from the default run.

    The parameter with the largest swing is at the top. In a field, changes of opposite sign cancel
    in the mean, so a marker also shows the mean of the local swing.

    Parameters
    ----------
    result : xarray.Dataset
        From `xmorris.swing`.
    output : str, optional
        The output to draw. By default the first. A field is averaged.
    top, weights, ax
        As for `bar`.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import xmorris as xm
    >>> ranges = [xm.Parameter("a", 0, 1, default=0.5), xm.Parameter("b", 0, 10, default=2)]
    >>> design = xm.minmax_design(ranges)
    >>> ax = xm.plot.tornado(xm.swing(design, design.value.sum("parameter")))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['b', 'a']
    """
    chosen = choose_one(result, output, weights)
    if not chosen.arrays.keys() >= SWINGS.keys():
        raise InputError(
            f"The result has only {quoted(chosen.arrays)} for {chosen.name!r}, but a tornado needs "
            "the two ends. Pass what swing(design, responses) returns, or draw this with `bar`."
        )
    (view,) = computed(chosen.view(list(SWINGS)))
    view, averaging = view.sorted(view["swing"], top), view.averaging("changes")
    labels, rows = [look.label for look in view.looks], np.arange(len(view.looks))
    ax = canvas.rows(ax, labels, 4.4 + canvas.legend_width(["mean local swing"]), pitch=1.25)
    entries: canvas.Entries = []
    for key, shift, color, end in _ENDS:
        ax.barh(rows + shift, view[key], 0.38, color=color, **OUTLINE)
        entries.append((Patch(facecolor=color, **OUTLINE), f"at its {end}"))
    if averaging:
        (marker,) = ax.plot(view["swing"], rows, "D", ms=4, color=INK)
        entries.append((marker, "mean local swing"))
    for row in rows.tolist():
        if lacking := [end for key, *_, end in _ENDS if np.isnan(view[key][row])]:
            canvas.remark(ax, row, f"no data at its {' or '.join(lacking)}")
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.use_sticky_edges = False
    canvas.value_axis(ax, text.with_units("change from the default run", view.output.attrs))
    canvas.side_legend(ax, entries)
    notes = [averaging, "no intervals, and no interactions", view.left_out]
    canvas.set_title(ax, view.heading("Change in"), notes)
    return ax


def _name_spokes(ax: Axes, angles: np.ndarray, looks: list[Look], gap: float, marked: bool) -> None:
    """Write the names horizontally down both sides of the wheel, at least ``gap`` radii apart."""
    right = angles <= np.pi + 1e-9
    for side, spokes in ((1, np.flatnonzero(right)), (-1, np.flatnonzero(~right)[::-1])):
        x, y = 1.12 * np.sin(angles[spokes]), 1.12 * np.cos(angles[spokes])
        if len(y) > 1 and -np.diff(y).max() < gap:
            y = np.linspace(1.15, -1.15, len(y))
            x = side * np.sqrt(1.19**2 - y**2)
        for spoke, *end in zip(spokes, x, y, strict=True):
            rim = np.sin(angles[spoke]), np.cos(angles[spoke])
            path = (np.transpose([rim, end]) + 1) / 2
            shared: dict[str, Any] = {"transform": ax.transAxes, "clip_on": False}
            ax.plot(*path, color="0.75", lw=0.6, **shared)
            if marked:
                ax.plot(*path[:, 1], **looks[spoke].point(), **shared)
            ax.annotate(
                looks[spoke].label,
                tuple(path[:, 1]),
                ((7 if marked else 2) * side, 0),
                xycoords="axes fraction",
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                size="small",
            )


def radar(
    result: Any,
    *,
    output: Names = None,
    statistic: str = "mu_star",
    normalize: Normalize = "auto",
    top: int | None = None,
    weights: Any = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw a statistic on a spoke for each parameter, sorted clockwise from the top.

    Each output or result is one outline.

    Parameters
    ----------
    result, output, normalize, top, weights
        As for `bar`.
    statistic : str
        Any statistic that the result holds, but not ``"mu"``, which can be negative.
    ax : matplotlib.projections.polar.PolarAxes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.projections.polar.PolarAxes
        The Axes drawn on.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design(xm.tutorial.uniform_parameters(5), trajectories=8, rng=0)
    >>> result = xm.analyze(design, xm.tutorial.sobol_g(design))
    >>> other = xm.analyze(design, xm.tutorial.sobol_g(design, a=[1] * 5))
    >>> xm.plot.radar({"uneven": result, "even": other}).name
    'polar'
    """
    check_choice("statistic", statistic, [name for name in text.SYMBOLS if name not in SIGNED])
    if ax is not None and not isinstance(ax, PolarAxes):
        raise InputError(
            f"`ax` is {ax!r}, but a radar needs polar Axes. Make them with "
            "figure.add_subplot(projection='polar')."
        )
    series = compare(result, output, statistic, normalize, top, weights)
    count, spokes = len(series.names), len(series.looks)
    line = text.height(1.3, "small")
    wheel = max(3.0, line * spokes / 2)
    side = text.width([look.label for look in series.looks], "small") + 0.12 * wheel + 0.25
    heading = ", ".join(filter(None, [series.heading, series.label]))
    title = canvas.title(heading, series.notes, wheel + 2 * side - 0.2)
    columns = max(int((wheel + 2 * side) / (text.width(series.names, "small") + 0.6)), 1)
    rim = 0.08 * wheel + line
    above = rim + text.height(title.count("\n") + 2)
    below = rim + line * (math.ceil(count / columns) + 1) if count > 1 else rim
    if ax is None:
        width = max(wheel + 2 * side, text.width(series.names, "small") + 0.8)
        height = wheel + above + below
        fig = canvas.figure(None, width, height)
        fig.set_layout_engine("none")  # The automatic layout fails on a circle with labels.
        box = (0.5 - wheel / width / 2, below / height, wheel / width, wheel / height)
        ax = fig.add_axes(box, projection="polar")
    else:
        canvas.make_room(ax, side - 0.4, side - 0.4)
    assert isinstance(ax, PolarAxes)

    angles = 2 * np.pi * np.arange(spokes) / spokes
    ring = np.append(np.arange(spokes), 0)
    outlines = []
    for i, (values, color) in enumerate(zip(series.values, series_colors(count), strict=True)):
        marker = MARKERS[i % len(MARKERS)]
        outlines += ax.plot(angles[ring], values[ring], color=color, marker=marker, ms=4, lw=1.4)
        if np.isfinite(values).all():
            ax.fill(angles, values, color=color, alpha=0.25 / count, lw=0)
    levels = MaxNLocator(4).tick_values(0, np.nan_to_num(series.values).max() or 1)
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(-1)
    ax.set_xticks(angles, [""] * spokes)
    ax.set_ylim(0, 1.04 * levels[-1])
    ax.set_yticks(levels[1:], [f"{v:g}" for v in levels[1:]], size="small", ha="right", va="top")
    ax.set_rlabel_position(-min(180 / spokes, 10))
    ax.grid(color="0.87", linewidth=0.6)
    ax.spines["polar"].set_color("0.75")
    _name_spokes(ax, angles, series.looks, 2 * line / wheel, marked=count == 1)
    ax.set_title(title, fontsize="medium", y=1 + rim / wheel)
    if count > 1:
        anchor = {"loc": "upper center", "bbox_to_anchor": (0.5, -rim / wheel), "ncols": columns}
        canvas.legend(ax, outlines, series.names, **anchor)
    return ax
