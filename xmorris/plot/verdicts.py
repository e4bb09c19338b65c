"""What `xmorris.screen` returns: each parameter's share and bounds, coloured by its verdict."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..schema.designs import restore_dims
from . import canvas, text
from .style import INK
from .views import leading

#: They differ in lightness too, so that grey print tells them apart.
VERDICT_COLORS = {"keep": "#0072b2", "undecided": "#e69f00", "fix": "#dddddd"}


def is_screening(given: object) -> bool:
    """Tell whether something came from `xmorris.screen`."""
    return isinstance(given, xr.Dataset) and {"verdict", "share"} <= set(given.data_vars)


def draw_verdicts(screened: xr.Dataset, top: int | None, ax: Axes | None, *, bars: bool) -> Axes:
    """Draw the shares as bars or as points. The verdicts are shown as given, never worked out."""
    screened = restore_dims(screened, "parameter")
    order, left_out = leading(screened["share"].values, top)
    shown = screened.isel(parameter=order)
    share, verdicts, rows = shown["share"].values, shown["verdict"].values, np.arange(len(order))
    entries: list[tuple[Any, str]] = [
        (Patch(facecolor=color, edgecolor=INK, linewidth=0.4), f"{verdict} ({count})")
        for verdict, color in VERDICT_COLORS.items()
        if (count := int((screened["verdict"] == verdict).sum()))
    ]
    labels = [text.shown(name) for name in shown["parameter"].values]
    ax = canvas.rows(ax, labels, 4.4 + canvas.legend_width(["threshold, 0.05"], 1.4))
    colors = [VERDICT_COLORS[verdict] for verdict in verdicts]
    if bars:
        ax.barh(rows, share, 0.76, color=colors, edgecolor=INK, linewidth=0.4)
    else:
        ax.scatter(share, rows, c=colors, edgecolors=INK, linewidths=0.5, zorder=3)
    canvas.error_bars(ax, rows, np.stack([shown["share_lower"], shown["share_upper"]]))
    for row in np.flatnonzero(np.isnan(share)).tolist():
        canvas.remark(ax, row, f"{verdicts[row]}: no data")
    if (threshold := screened.attrs.get("threshold")) is not None:
        line = ax.axvline(threshold, color=INK, ls="--", lw=0.9)
        entries.append((line, f"threshold, {threshold:g}"))
    ax.set_xlim(0 if bars else -0.02, 1.03)
    canvas.value_axis(ax, "μ* as a share of the largest")
    canvas.side_legend(ax, entries, 1.4)
    confidence = screened.attrs.get("confidence")
    notes = [f"one-sided {100 * confidence:g}% bounds" if confidence else "", left_out]
    canvas.set_title(ax, "Verdicts, each from the output that decides it", notes, 4.2)
    return ax
