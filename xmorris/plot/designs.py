"""The steps of a design."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..base.errors import plural
from ..schema.designs import (
    distinct_runs,
    has_values,
    is_minmax,
    parameter_choices,
    parameter_column,
    tidy_design,
)
from ..schema.moves import read_moves
from . import canvas, text
from .style import look_at
from .views import leading

_NO_EFFECT = "#bbbbbb"


def _ranges(design: xr.Dataset) -> list[str]:
    """Describe the values that each parameter takes."""
    values = design["value"].values.reshape(-1, design.sizes["parameter"]).T
    columns = zip(
        values, parameter_choices(design), parameter_column(design, "units", ""), strict=True
    )
    return [
        plural(len(choices), "choice")
        if choices
        else text.with_units(f"{value.min():.4g} to {value.max():.4g}", {"units": units})
        for value, choices, units in columns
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
    design = tidy_design(design)
    moves = read_moves(design)
    start, end = moves.ends(design["position"].values)
    trajectories, total = start.shape
    count = len(leading(np.zeros(total), top)[0])
    labels = [
        text.shown(name) + (f" ({text.shown(group)})" if group else "")
        for name, group in zip(
            moves.factors.names[:count], parameter_column(design, "group", ""), strict=False
        )
    ]
    ranges = _ranges(design)[:count] if has_values(design) else [""] * count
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
    runs = plural(len(distinct_runs(design)), "run")
    heading = f"Design of {plural(trajectories, 'trajectory', 'trajectories')}, {runs}"
    heading = f"The defaults and the ends, {runs}" if is_minmax(design) else heading
    notes = [f"first {count} of {total} parameters" * (count < total)]
    notes.append("grey steps give no elementary effect" * bool((moves.moved > moves.planned).any()))
    canvas.set_title(ax, heading, notes, 4.2)
    return ax
