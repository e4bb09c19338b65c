"""The classic picture of a Morris study: sigma against mu*."""

from itertools import compress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..base.checks import check_between
from ..schema.results import warn_if_physical
from ..screening.classification import RATIOS
from ..screening.noise import FLOOR, Floor, within_noise
from . import canvas, text
from .intervals import summary
from .labels import PointLabels
from .style import DISTINCT, FAINT, INK
from .verdicts import draw_verdicts, is_screening
from .views import choose_one, computed, outputs_of

_SIDE = 4.4  # inches

Entries = list[tuple[Any, str]]


def _largest(*arrays: np.ndarray) -> float:
    numbers = np.concatenate([array.ravel() for array in arrays])
    return float(numbers[np.isfinite(numbers)].max(initial=0))


def _span(*arrays: np.ndarray, least: float) -> tuple[float, float]:
    """Fit an axis to some numbers. It starts at 0 unless that would leave over half of it empty."""
    high = max(_largest(*arrays), least)
    low = min(np.where(np.isfinite(array), array, high).min(initial=high) for array in arrays)
    if not high / 2 < low < 0.999 * high or high == least:
        return -0.025 * high, 1.1 * high
    margin = max(0.12 * (high - low), 0.02 * high)
    return low - margin, high + margin


def _guides(ax: Axes, largest: float, threshold: float | None, floors: np.ndarray) -> Entries:
    """Draw the lines that the points are read against, and give their legend entries."""
    entries: Entries = []
    ends, (low, high) = np.array(ax.get_xlim()).clip(0), ax.get_ylim()
    for ratio, dashes in zip(RATIOS[::-1], ("-", "--", ":"), strict=True):
        (line,) = ax.plot(ends, ratio * ends, ls=dashes, color="0.6", lw=0.8, zorder=1)
        if ratio * ends[0] < high and ratio * ends[1] > low:
            entries.append((line, f"σ / μ* = {ratio:g}"))
    if threshold is not None:
        edge = threshold * largest
        (line,) = ax.plot([0, edge, edge], [edge, edge, 0], color=INK, ls="-.", lw=0.9, zorder=1)
        entries.append((line, f"{100 * threshold:g}% of the largest μ*"))
    if (floors > 0).any():
        band = ax.axvspan(0, np.nanmedian(floors), color="#f3e9d2", lw=0, zorder=0)
        entries.append((band, "below the noise floor"))
    return entries


def scatter(
    result: xr.Dataset | xr.DataArray,
    *,
    output: str | None = None,
    threshold: float | None = None,
    floor: Floor = None,
    top: int | None = None,
    weights: Any = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw sigma against mu*, with their intervals and lines where sigma / mu* is 0.1, 0.5 and 1.

    Parameters are named at their points. With more than ten, or with many long names, a legend
    lists them all by mu*, and only points with room beside them are named. Parameters without a
    sigma, such as unsigned groups, lie in a strip below.

    Parameters
    ----------
    result : xarray.Dataset
        A result or effects. Effects always give intervals, also for a field. What
        `xmorris.screen` returns has no sigma, and gives each share as a point with its bounds.
    output : str, optional
        The output to draw. By default the first. A field is averaged.
    threshold : float, optional
        Mark the corner where mu* and sigma are both below this share of the largest mu*.
    floor : float, xarray.DataArray or xarray.Dataset, optional
        From `xmorris.noise_floor`. Parameters that cannot be told from noise get hollow markers,
        and the median of the parameters' floors is shaded.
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
    >>> design = xm.trajectory_design(xm.tutorial.uniform_parameters(5), trajectories=8, rng=0)
    >>> result = xm.analyze(design, xm.tutorial.sobol_g(design))
    >>> xm.plot.scatter(result, threshold=0.1).get_xlabel()
    'μ*'
    """
    if is_screening(result):
        return draw_verdicts(result, top, ax, bars=False)  # type: ignore[arg-type]
    threshold = None if threshold is None else check_between("threshold", threshold)
    chosen = choose_one(outputs_of(result, effects=True), output)
    if "effects" not in chosen:
        chosen["sigma"]  # If it is absent, raise the error before anything is computed.
    warn_if_physical([chosen], "This picture")
    (view,) = computed(summary(result, chosen, ["mu_star", "sigma"], weights, floor))
    view = view.sorted(view["mu_star"], top)
    known = np.isfinite(view["mu_star"])
    looks = list(compress(view.looks, known))
    absent = [look.label for look in compress(view.looks, ~known)]
    x, y = (view[name][known].astype(float) for name in ("mu_star", "sigma"))
    across, up = (view.interval(name)[0][:, known] for name in ("mu_star", "sigma"))
    floors = view[FLOOR][known] if FLOOR in view.output else np.zeros(len(x))
    noisy = within_noise(x, floors, view["n_effects"][known] if floors.any() else 1)

    names = [look.label for look in looks]
    crowded = len(names) > DISTINCT or len(names) * text.width(names, "small") > 3 * _SIDE
    listed = names if crowded else []
    labels = [text.wrap(name, 0.55 * _SIDE, "small") for name in names]
    side = _SIDE + 1.2 * crowded
    keys = ["100% of the largest μ*" if threshold or floors.any() else "σ / μ* = 0.1"] * 6
    height = max(side, canvas.lines(1.1 * min(len(listed) + 6, 46), "small"))
    ax = canvas.axes(ax, side + 0.9 + canvas.legend_width(keys + listed, height), height + 0.9)

    for axis in (ax.xaxis, ax.yaxis):
        canvas.mark_numbers(axis)
    unsigned = ~np.isfinite(y)
    origin = np.zeros(int(threshold is not None or floors.any() or unsigned.any()))
    left, right = _span(x, across, floors[floors > 0], origin, least=0 if _largest(x) else 1)
    low, high = _span(y, up, origin, least=max(0.01 * right, (threshold or 0) * _largest(x)))
    strip = -0.09 * high
    y = np.where(unsigned, strip, y)
    ax.set(xlim=(left, right), ylim=(-0.14 * high if unsigned.any() else low, high))
    if unsigned.any():
        ax.axhspan(-0.14 * high, -0.04 * high, color="0.93", lw=0, zorder=0)
        ticks = [t for t in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, high) if t <= high]
        ax.set_yticks([strip, *ticks], ["no σ", *(f"{tick:g}" for tick in ticks)])
    entries = _guides(ax, _largest(x), threshold, floors)
    bars = np.concatenate([np.transpose([across, [y, y]]), np.transpose([[x, x], up])])
    colors = [look.color for look in looks]
    ax.hlines(y, across[0], across[1], colors=colors, linewidth=1)
    ax.vlines(x, up[0], up[1], colors=colors, linewidth=1)
    points: list[Line2D] = []
    for look, hollow, *point in zip(looks, noisy, x, y, strict=True):
        style: dict[str, Any] = look.point | (
            {"mfc": "white", "mec": look.color, "mew": 1.2} if hollow else {}
        )
        points += ax.plot(*point, ls="", zorder=3 - len(points) / 1e4, label=look.label, **style)
    if noisy.any():
        ring = Line2D([], [], ls="", marker="o", mfc="white", mec=FAINT, mew=1.2)
        entries.append((ring, "within the noise"))
    entries = [*zip(points, listed, strict=False), *entries]
    if entries:
        canvas.side_legend(ax, entries, height)
    bars = bars[np.isfinite(bars).all(axis=(1, 2))]
    PointLabels(ax, np.stack([x, y], axis=1), labels, bars, optional=crowded)

    ax.set(xlabel=view.label("mu_star"), ylabel=view.label("sigma"))
    ax.locator_params(axis="x", nbins=6)
    canvas.open_frame(ax)
    missing = ", ".join(absent) if len(absent) <= 3 else f"{len(absent)} parameters"
    notes = [view.averaging("mu_star", "sigma"), view.interval("mu_star")[1], view.left_out]
    notes.append(f"no data for {missing}" * bool(absent))
    canvas.set_title(ax, view.heading("μ* and σ of"), notes, side)
    return ax
