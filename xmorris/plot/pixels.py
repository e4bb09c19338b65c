"""Draw an irregular grid as pixels that each show the nearest cell. No seam can streak them."""

import numpy as np

#: A place that more cells of a curvilinear grid share is a stand-in, as NEMO writes over land.
_MOST_AT_ONE_PLACE = 4
#: Scattered cells that fill at least this share of a regular grid are part of that grid.
_LEAST_FILLED = 0.02


def unwrapped(lon: np.ndarray) -> np.ndarray:
    """Shift longitudes by whole turns, so that no seam cuts through a region."""
    ring = np.unique(lon % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    if np.ptp(lon) <= 360 and 360 - np.ptp(lon) + 2 * np.median(gaps) + 2 >= gaps.max():
        return lon
    shifted = np.where(lon % 360 <= ring[gaps.argmax()], lon % 360 + 360, lon % 360)
    return shifted - 360 * np.floor((shifted.min() + 180) / 360)


def distinct_places(
    x: np.ndarray, y: np.ndarray, geographic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Give the first cell at each known place, and each cell's place among them, or -1."""
    known = np.isfinite(x + y) & (not geographic or (np.abs(y) <= 90.001) & (np.abs(x) <= 720))
    both = np.where(known, x + 1j * y, np.inf).ravel()
    found = np.unique(both, return_index=True, return_inverse=True, return_counts=True)
    places, first, place, counts = found
    counts = np.where(np.isfinite(places), counts, 0)
    kept = counts > 0
    if x.ndim == 2 and counts.max() > _MOST_AT_ONE_PLACE:
        kept[counts.argmax()] = False
    return first[kept], np.where(kept, kept.cumsum() - 1, -1)[place]


def on_lattice(x: np.ndarray, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """Recognise cells picked from a regular grid, as a land model's are.

    For each axis, this gives the centres of that grid and each cell's index among them.
    """
    axes = []
    for values in (x, y):
        used = np.unique(values)
        if len(used) < 2:
            return None
        steps = np.diff(used) / np.median(np.diff(used))
        if (np.abs(steps - steps.round()) > 0.1).any() or steps.min() < 0.5:
            return None
        numbers = np.append(0, steps.round().cumsum())
        axes.append((used, numbers, numbers[used.searchsorted(values)].astype(int)))
    if len(x) < _LEAST_FILLED * np.prod([numbers[-1] + 1 for _, numbers, _ in axes]):
        return None
    return [(np.interp(np.arange(n[-1] + 1), n, used), index) for used, n, index in axes]


def _points(x: np.ndarray, y: np.ndarray, geographic: bool) -> np.ndarray:
    """Put places in a space where short distances are true, and in the units of y."""
    if not geographic:
        return np.stack([x, y], axis=-1)
    lon, lat = np.radians(x), np.radians(y)
    return np.degrees(
        np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    )


class Neighbourhoods:
    """Some ``cells`` of a grid, each with the ``reach`` up to which it may colour pixels."""

    def __init__(self, x: np.ndarray, y: np.ndarray, cells: np.ndarray, geographic: bool) -> None:
        """Measure the cells by the distances to their neighbours."""
        from scipy.spatial import KDTree

        self.cells, self.geographic = cells, geographic
        known = np.isin(np.arange(x.size), cells).reshape(x.shape)
        centres = _points(np.where(known, x, np.nan), np.where(known, y, np.nan), geographic)
        self.tree = KDTree(centres.reshape(x.size, -1)[cells])
        if x.ndim == 2:
            sides = []
            for axis in (0, 1):
                steps = np.diff(centres, axis=axis, prepend=np.nan, append=np.nan)
                steps = np.linalg.norm(steps, axis=-1)
                side = np.fmin(np.delete(steps, 0, axis), np.delete(steps, -1, axis)).ravel()[cells]
                sides.append(np.ma.masked_invalid(side))
            self.reach = 0.58 * np.hypot(*(np.ma.filled(s, np.ma.median(s) or 0) for s in sides))
        else:
            # A lone island is far from its neighbours, but no larger than they are.
            distances, neighbours = self.tree.query(self.tree.data, k=7)
            self.reach = 1.1 * np.median(distances[neighbours, -1], axis=1)

    def nearest(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Find the cell to show in each pixel of a grid, or -1."""
        across, up = np.meshgrid(x, y)
        targets = _points(across, up, self.geographic)
        distance, found = self.tree.query(targets, distance_upper_bound=self.reach.max())
        return np.where(
            distance <= np.append(self.reach, 0)[found], np.append(self.cells, -1)[found], -1
        )
