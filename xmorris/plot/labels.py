"""Put names next to points, so that they cover neither each other nor the points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.transforms import Bbox

from .style import FAINT, INK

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
