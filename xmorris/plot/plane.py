"""The classic picture of a Morris study: sigma against mu*, with names that cover nothing."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from ..base.checks import check_between
from ..schema.results import is_effects, warn_if_physical
from ..screening.noise import FLOOR, Floor, within_noise
from ..screening.ranking import RATIOS
from . import canvas, text
from .canvas import Entries
from .rankings import draw_verdicts, is_screening
from .style import DISTINCT, FAINT, INK, largest
from .views import choose_one, computed

# In points: how far from its point a label may lie, and the room around markers and labels.
_DISTANCES = np.array([7, 14, 22, 32, 44, 58, 75, 95, 120, 150, 190])
_MARKER = 4.0
_GAP = 1.5
_CLOSE = 30
# Diagonals come first, because error bars run along the axes.
_ANGLES = np.radians([45, 135, -45, -135, 20, 160, -20, -160, 70, 110, -70, -110, 0, 180, 90, -90])


def _overlap(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Count, for each box ``(x0, y0, x1, y1)``, the other boxes that it meets."""
    low = np.maximum(boxes[:, None, :2], others[None, :, :2])
    high = np.minimum(boxes[:, None, 2:], others[None, :, 2:])
    return (high >= low).all(axis=-1).sum(axis=1)


def _dots(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Turn each line into 16 dots, which are boxes of no size, over ``(dot, line, 4)``."""
    along = start + np.linspace(0.1, 1, 16)[:, None, None] * (end - start)
    return np.concatenate([along, along], axis=-1)


def place(
    points: np.ndarray, sizes: np.ndarray, frame: np.ndarray, bars: np.ndarray, worst: float
) -> tuple[np.ndarray, np.ndarray]:
    """Choose a box for each of the first ``len(sizes)`` points, and the end of a line to it.

    In turn, each label takes the nearest spot that lies in the ``frame`` and is clear of the
    markers and the labels before it. Crossing ``bars`` or the lines to other labels counts as
    extra distance. A label with no spot within ``worst`` gets NaN. Lengths are in points.
    """
    rings = _DISTANCES[worst >= _DISTANCES]
    ways = np.tile(np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1), (len(rings), 1))
    reach = np.repeat(rings, len(_ANGLES))
    markers = np.hstack([points - _MARKER, points + _MARKER])
    taken, leaders, ends = np.empty((0, 4)), np.empty((0, 4)), []
    for point, size in zip(points, sizes, strict=False):
        end = point + reach[:, None] * ways
        corner = end + size * (np.clip(ways * 3, -1, 1) - 1) / 2
        corner = np.maximum(np.minimum(corner, frame[2:] - size - _GAP), frame[:2] + _GAP)
        boxes = np.hstack([corner, corner + size])
        padded = boxes + np.array([-_GAP, -_GAP, _GAP, _GAP])
        end = np.clip(point, padded[:, :2], padded[:, 2:])
        dots = _dots(point, end)
        crossed = _overlap(dots.reshape(-1, 4), taken).reshape(len(dots), -1).any(axis=0)
        apart = (points != point).any(axis=1)
        nearest = np.clip(points[apart], padded[:, None, :2], padded[:, None, 2:])
        distance = np.hypot(*(end - point).T)
        misleading = (distance + 2 > np.linalg.norm(nearest - points[apart], axis=-1).T).any(axis=0)
        cost = 1e5 * _overlap(padded, taken) + 1e3 * _overlap(boxes, markers)
        passed = _overlap(dots[4:].reshape(-1, 4), markers[apart])
        cost += 3 * passed.reshape(len(dots) - 4, -1).sum(axis=0)
        cost += 60 * (crossed.astype(int) + (_overlap(padded, leaders) > 0))
        cost += distance.round() + 12 * _overlap(boxes, bars) + 30 * misleading
        best = int(cost.argmin())
        kept = 1 if worst >= cost[best] else np.nan
        taken = np.vstack([taken, kept * boxes[best]])
        leaders = np.vstack([leaders, kept * dots[:, best]])
        ends.append(kept * end[best])
    return taken, np.reshape(ends, (-1, 2))


class PointLabels(Artist):
    """Names for the first of some points, placed anew whenever the Axes is drawn.

    They therefore stay apart when the caller resizes the figure or changes its limits.
    """

    zorder = -10  # It is drawn first, because it moves the labels.

    def __init__(
        self, ax: Axes, points: np.ndarray, labels: Sequence[str], bars: np.ndarray, optional: bool
    ) -> None:
        """Label ``points``, and keep clear of ``bars``, which are rows of two ends.

        ``optional`` labels are left out where there is no room close to their point.
        """
        super().__init__()
        self._ax, self._points, self._bars = ax, points, bars
        self._worst = _CLOSE if optional else np.inf
        paper = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
        style: dict[str, Any] = {"size": "small", "color": INK, "bbox": paper, "zorder": 1.5}
        self._texts = [
            ax.annotate(label, xy, (0, 0), textcoords="offset points", **style)
            for label, xy in zip(labels, points, strict=False)
        ]
        self._leaders = LineCollection([], colors=FAINT, linewidths=0.5)
        ax.add_collection(self._leaders, autolim=False)
        for artist in (self, self._leaders, *self._texts):
            artist.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        """Move the labels, which draw themselves later."""
        scale, data = renderer.points_to_pixels(1.0), self._ax.transData

        def extents(artists: Sequence[Artist]) -> np.ndarray:
            boxes = [artist.get_window_extent(renderer).extents for artist in artists]
            return np.reshape(boxes, (-1, 4)) / scale

        points = data.transform(self._points) / scale
        frame = extents([self._ax])[0]
        inside = np.flatnonzero([Bbox.from_extents(*frame).padded(1).contains(*p) for p in points])
        labelled = inside[inside < len(self._texts)]
        texts = [self._texts[i] for i in labelled]
        for label in texts:
            label.set_visible(True)
        now = extents(texts)
        bars = np.sort(data.transform(self._bars.reshape(-1, 2)).reshape(-1, 2, 2), axis=1) / scale
        sizes = now[:, 2:] - now[:, :2]
        boxes, ends = place(points[inside], sizes, frame, bars.reshape(-1, 4), self._worst)
        for label, shift in zip(texts, boxes[:, :2] - now[:, :2], strict=True):
            label.set_visible(bool(np.isfinite(shift).all()))
            label.xyann = tuple(label.xyann + np.nan_to_num(shift))
        pairs = np.stack([points[labelled], ends], axis=1)
        far = pairs[np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1) > _DISTANCES[0] + 2]
        self._leaders.set_segments([data.inverted().transform(pair * scale) for pair in far])


_SIDE = 4.4  # inches


def _span(*arrays: np.ndarray, least: float) -> tuple[float, float]:
    """Fit an axis to some numbers. It starts at 0 unless that would leave over half of it empty."""
    high = max(largest(*arrays), least)
    low = min(np.where(np.isfinite(array), array, high).min(initial=high) for array in arrays)
    if not high / 2 < low < 0.999 * high or high == least:
        return -0.025 * high, 1.1 * high
    margin = max(0.12 * (high - low), 0.02 * high)
    return low - margin, high + margin


def _guides(ax: Axes, most: float, threshold: float | None, floors: np.ndarray) -> Entries:
    """Draw the lines that the points are read against, and give their legend entries."""
    entries: Entries = []
    ends, (low, high) = np.array(ax.get_xlim()).clip(0), ax.get_ylim()
    for ratio, dashes in zip(RATIOS[::-1], ("-", "--", ":"), strict=True):
        (line,) = ax.plot(ends, ratio * ends, ls=dashes, color="0.6", lw=0.8, zorder=1)
        if ratio * ends[0] < high and ratio * ends[1] > low:
            entries.append((line, f"σ / μ* = {ratio:g}"))
    if threshold is not None:
        edge = threshold * most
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
    chosen = choose_one(result, output, weights, effects=is_effects(result))
    if "effects" not in chosen:
        chosen["sigma"]  # If it is absent, raise the error before anything is computed.
    warn_if_physical([chosen], "This picture")
    (view,) = computed(chosen.summary(["mu_star", "sigma"], floor))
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
    side = _SIDE + 1.2 if crowded else _SIDE
    keys = ["100% of the largest μ*" if threshold or floors.any() else "σ / μ* = 0.1"] * 6
    height = max(side, text.height(1.1 * min(len(listed) + 6, 46), "small"))
    ax = canvas.axes(ax, side + 0.9 + canvas.legend_width(keys + listed, height), height + 0.9)

    for axis in (ax.xaxis, ax.yaxis):
        canvas.mark_numbers(axis)
    unsigned = ~np.isfinite(y)
    origin = np.zeros(int(threshold is not None or floors.any() or unsigned.any()))
    left, right = _span(x, across, floors[floors > 0], origin, least=0 if largest(x) else 1)
    low, high = _span(y, up, origin, least=max(0.01 * right, (threshold or 0) * largest(x)))
    strip = -0.09 * high
    y = np.where(unsigned, strip, y)
    ax.set(xlim=(left, right), ylim=(-0.14 * high if unsigned.any() else low, high))
    if unsigned.any():
        ax.axhspan(-0.14 * high, -0.04 * high, color="0.93", lw=0, zorder=0)
        ticks = [t for t in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, high) if t <= high]
        ax.set_yticks([strip, *ticks], ["no σ", *(f"{tick:g}" for tick in ticks)])
    entries = _guides(ax, largest(x), threshold, floors)
    bars = np.concatenate([np.transpose([across, [y, y]]), np.transpose([[x, x], up])])
    colors = [look.color for look in looks]
    ax.hlines(y, across[0], across[1], colors=colors, linewidth=1)
    ax.vlines(x, up[0], up[1], colors=colors, linewidth=1)
    points: list[Line2D] = []
    for look, hollow, *point in zip(looks, noisy, x, y, strict=True):
        style = look.point(mfc="white", mec=look.color, mew=1.2) if hollow else look.point()
        points += ax.plot(*point, zorder=3 - len(points) / 1e4, label=look.label, **style)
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
    notes.append(f"no data for {missing}" if absent else "")
    canvas.set_title(ax, view.heading("μ* and σ of"), notes, side)
    return ax
