"""Pictures that show each trajectory: its steps, its effects, and how their mean converges."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..base.checks import Seed
from ..base.errors import plural
from ..schema import designs
from ..schema.moves import read_moves
from ..schema.names import SIGNED
from ..schema.results import warn_if_physical
from ..screening import stability
from ..screening.figures import FEWEST_EFFECTS
from . import canvas, text
from .style import DISTINCT, INK, look_at
from .views import choose_one, computed, leading, magnitude

_NO_EFFECT = "#bbbbbb"


def _ranges(design: xr.Dataset) -> list[str]:
    """Describe the values that each parameter takes."""
    values = design["value"].values.reshape(-1, design.sizes["parameter"]).T
    choices = designs.parameter_choices(design)
    units = designs.parameter_column(design, "units", "")
    return [
        plural(len(own), "choice")
        if own
        else text.with_units(f"{value.min():.4g} to {value.max():.4g}", {"units": unit})
        for value, own, unit in zip(values, choices, units, strict=True)
    ]


def design(design: xr.Dataset, *, top: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw every step of a design, to show how well it covers each parameter's range.

    Each parameter has a row, with an arrow for each trajectory. The values that it takes stand
    at the right. The members of a group share their colour. A step that gives no elementary
    effect, because it moves several weak parameters or repeats such a step, is grey.

    Parameters
    ----------
    design : xarray.Dataset
        Any design.
    top : int, optional
        Draw only this many parameters, from the first on. By default at most 60.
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
    >>> xm.plot.design(design).get_title()
    'Design of 5 trajectories, 15 runs'
    """
    design = designs.tidy_design(design)
    moves = read_moves(design)
    start, end = moves.ends(design["position"].values)
    trajectories, total = start.shape
    count = len(leading(np.zeros(total), top)[0])
    groups = designs.parameter_column(design, "group", "")
    labels = [
        text.shown(name) + (f" ({text.shown(group)})" if group else "")
        for name, group in zip(moves.factors.names[:count], groups, strict=False)
    ]
    ranges = _ranges(design)[:count] if designs.has_values(design) else [""] * count
    most = int(moves.moved.sum(axis=0).max(initial=1))
    pitch = float(np.clip(most / 3.5, 1.5, max(60 / count, 1.5)).clip(max=8))
    ax = canvas.rows(ax, labels, 4.2 + text.width(ranges, "small"), pitch)
    size = float(np.clip(16 * pitch / most, 1.5, 4))
    for row, factor in enumerate(moves.factors.index[:count]):
        order = np.lexsort((end[:, row], np.minimum(start, end)[:, row]))
        order = order[moves.moved[order, factor]]
        tail, head = start[order, row], end[order, row]
        lanes = row + 0.8 * ((np.arange(len(order)) + 0.5) / len(order) - 0.5)
        colors = np.where(moves.planned[order, factor], look_at(factor, "").color, _NO_EFFECT)
        ax.hlines(lanes, tail, head, color=colors.tolist(), lw=max(size / 4, 0.7))
        for color in np.unique(colors):
            for marker, way in ((">", head >= tail), ("<", head < tail)):
                these = way & (colors == color)
                ax.plot(head[these], lanes[these], marker, color=color, ms=size, mew=0)
    canvas.make_room(ax, right=text.width(ranges, "small") - 0.2)
    side = ax.secondary_yaxis("right")
    side.set_yticks(range(count), ranges, size="small")
    side.tick_params(length=0)
    ax.set(xlim=(-0.03, 1.03), xlabel="position in the parameter's range")
    runs = plural(len(designs.distinct_runs(design)), "run")
    heading = f"Design of {plural(trajectories, 'trajectory', 'trajectories')}, {runs}"
    heading = f"The defaults and the ends, {runs}" if designs.is_minmax(design) else heading
    notes = [f"first {count} of {total} parameters"] if count < total else []
    if (moves.moved > moves.planned).any():
        notes.append("grey steps give no elementary effect")
    canvas.set_title(ax, heading, notes)
    return ax


#: Multiples of this spread evenly over the unit interval, whatever their number.
_GOLDEN = (5**0.5 - 1) / 2


def effects(
    effects: xr.Dataset | xr.DataArray,
    *,
    output: str | None = None,
    top: int | None = None,
    weights: Any = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw each parameter's elementary effects as points, one for each trajectory, sorted by mu*.

    This shows what statistics hide: an outlier, two clusters, or a change of sign.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        From `xmorris.elementary_effects`.
    output : str, optional
        The output to draw. By default the first. A field gives each trajectory's mean magnitude,
        so select one cell to see signs.
    top, weights, ax
        As for `bar`.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design(xm.tutorial.uniform_parameters(5), trajectories=8, rng=0)
    >>> xm.plot.effects(xm.elementary_effects(design, xm.tutorial.sobol_g(design))).get_xlabel()
    'elementary effect'
    """
    chosen = choose_one(effects, output, weights, effects=True)
    warn_if_physical([chosen], "This picture")
    (view,) = computed(chosen.view(["effects"]))
    view = view.sorted(magnitude(view["effects"].T), top)
    array, values, looks = view.output["effects"], view["effects"].T, view.looks
    signed = (array[SIGNED].values if SIGNED in array.coords else np.ones(len(values))) > 0
    labels = [
        f"{look.label} (no sign)" if signed.any() and not sign else look.label
        for look, sign in zip(looks, signed, strict=True)
    ]
    ax = canvas.rows(ax, labels, 5.2, pitch=1.6 if len(labels) <= 20 else 1.1)
    spread = 0.56 * ((0.5 + _GOLDEN * np.arange(values.shape[1])) % 1 - 0.5)
    for row, (look, points) in enumerate(zip(looks, values, strict=True)):
        finite = np.isfinite(points)
        style = look.point(ms=0.65 * look.point()["ms"], mew=0.3, alpha=0.85)
        ax.plot(points[finite], row + spread[finite], label=look.label, **style)
        if finite.any():
            ax.vlines(points[finite].mean(), row - 0.4, row + 0.4, color=INK, lw=1.4, zorder=3)
        else:
            canvas.remark(ax, row, "no data")
    ax.axvline(0, color="0.7", linewidth=0.8, zorder=1)
    quantity = "elementary effect" if signed.any() else "magnitude of the elementary effect"
    canvas.value_axis(ax, text.with_units(quantity, array.attrs))
    canvas.side_legend(ax, [(Line2D([], [], ls="", marker="|", ms=9, c=INK, mew=1.4), "mean")])
    notes = [view.averaging("|effect|"), view.left_out]
    canvas.set_title(ax, view.heading("Effects on"), notes)
    return ax


def convergence(
    effects: xr.Dataset | xr.DataArray,
    *,
    output: str | None = None,
    top: int | None = DISTINCT,
    weights: Any = "auto",
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = 0,
    fig: Figure | None = None,
) -> Figure:
    """Draw how mu* and the ranking settle as trajectories are added.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        From `xmorris.elementary_effects`, or what `xmorris.convergence` returned.
    output : str, optional
        The output to draw. By default the first.
    top : int, optional
        Draw the mu* of this many leading parameters. The rank statistic always covers all.
    weights, bootstrap, rng
        For `xmorris.convergence`. The fixed seed gives the same picture every time.
    fig : matplotlib.figure.Figure, optional
        An empty figure or subfigure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure drawn in. Its ``axes`` hold mu* and the rank statistic.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design(xm.tutorial.uniform_parameters(5), trajectories=8, rng=0)
    >>> effects = xm.elementary_effects(design, xm.tutorial.sobol_g(design))
    >>> len(xm.plot.convergence(effects, bootstrap=200).axes)
    2
    """
    record = effects
    if stability.DIM not in getattr(effects, "dims", ()):
        one = choose_one(effects, output, weights, effects=True).alone()
        record = stability.convergence(
            one.source, weights=one.weights, bootstrap=bootstrap, rng=rng
        )
    (view,) = computed(choose_one(record, output, None).view(["mu_star", "mu_star_ci", "rho"]))
    view = view.sorted(view["mu_star"][-1], top)
    sizes, (bounds, interval) = record[stability.DIM].values, view.interval("mu_star")
    labels = [look.label for look in view.looks]
    fig = canvas.figure(fig, 5.4 + canvas.legend_width(labels, 3.0), 5.4)
    upper, lower = fig.subplots(2, sharex=True, height_ratios=[2.4, 1])
    entries: canvas.Entries = []
    for parameter, look in enumerate(view.looks):
        marked = slice(len(sizes) - 1, None, -(len(sizes) // 8 + 1))
        style = look.point(ls=None, lw=1.4, markevery=marked, label=look.label)
        (line,) = upper.plot(sizes, view["mu_star"][:, parameter], **style)
        entries.append((line, look.label))
        upper.fill_between(sizes, *bounds[..., parameter], color=look.color, alpha=0.18, lw=0)
    canvas.mark_numbers(upper.yaxis)
    upper.set(ylabel=text.wrap(view.label("mu_star"), 3.0), ylim=(0, None))
    canvas.side_legend(upper, entries, 3.0)
    notes = [view.averaging("mu_star"), interval, view.left_out]
    canvas.set_title(upper, view.heading("μ* of"), notes, 3.9)
    lower.plot(sizes, view["rho"], color=INK, marker=".")
    high = max(1.1 * np.nan_to_num(view["rho"]).max(), 1.5)
    lower.set(xlabel="number of trajectories", ylabel="rank statistic ρ", ylim=(-0.04 * high, high))
    lower.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    if sizes[-1] >= FEWEST_EFFECTS:  # Fewer effects settle nothing.
        ends = [FEWEST_EFFECTS - 0.25, sizes[-1] + 0.25]
        band = lower.fill_between(ends, 0, 1, color="0.9", lw=0, zorder=0)
        canvas.side_legend(lower, [(band, "converged")])
    for place, ax in enumerate((upper, lower)):
        canvas.letter(ax, place)
        canvas.open_frame(ax)
    fig.align_ylabels()
    return fig
