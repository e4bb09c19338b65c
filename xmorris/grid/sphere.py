"""Measure grid cells by their corners or centres. Angles are in radians, and corners come last."""

import numpy as np

TURN = 2 * np.pi
#: The mean radius of the Earth in metres, as CDO has it.
RADIUS = 6_371_000.0
#: The largest latitude, with room for rounding.
POLE = TURN / 4 + 1e-4
#: By this share of a cell's width, a centre may lie outside it, and even steps may differ.
_SLACK = 0.05
#: So many cells are measured at a time, to keep temporary arrays small.
_BAND = 50_000


def band_height(latitudes: np.ndarray) -> np.ndarray:
    """Measure the band between two latitudes, per radian of longitude."""
    sines = np.sin(np.clip(latitudes, -TURN / 4, TURN / 4))
    return np.abs(sines[..., 1] - sines[..., 0])


def sector_width(longitudes: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Measure the angle between two longitudes. Bounds of 359° and 1° around 0° are 2° apart."""
    width = np.abs(longitudes[..., 1] - longitudes[..., 0])
    inward = (centre - longitudes.min(axis=-1)) % TURN
    holds_centre = (inward > 0) & (inward < width)
    wraps = (width > TURN / 2) & (width < TURN * (1 - 1e-6)) & ~holds_centre
    return np.where(wraps, TURN - width, width)


def polygon_area(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """Add up a fan of spherical triangles. Repeated and missing vertices add nothing."""
    if latitudes.size > _BAND and latitudes.ndim > 1:
        flat = (angles.reshape(-1, angles.shape[-1]) for angles in (latitudes, longitudes))
        bands = (np.array_split(angles, 2 + latitudes.size // _BAND) for angles in flat)
        return np.concatenate(list(map(polygon_area, *bands))).reshape(latitudes.shape[:-1])
    radius = np.cos(latitudes)
    points = np.stack(
        [radius * np.cos(longitudes), radius * np.sin(longitudes), np.sin(latitudes)], axis=-1
    )
    a, b, c = points[..., :1, :], points[..., 1:-1, :], points[..., 2:, :]
    volume = np.vecdot(a, np.cross(b - a, c - a))
    halves = np.arctan2(volume, 1 + np.vecdot(a, b) + np.vecdot(b, c) + np.vecdot(c, a))
    return np.abs(2 * np.nansum(halves, axis=-1))


def flat_polygon_area(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Do as `polygon_area` for corners in a plane."""
    sides = (x + 1j * y)[..., 1:] - (x + 1j * y)[..., :1]
    return np.abs(np.nansum((sides[..., :-1].conj() * sides[..., 1:]).imag, axis=-1)) / 2


def _without_holes(gaps: np.ndarray) -> np.ndarray:
    """Close the holes that a selection leaves in an even axis, as between two polar caps."""
    hole = gaps > 1.5 * gaps.min()
    alone = np.r_[True, hole] & np.r_[hole, True]
    return gaps if alone.any() else np.where(hole, gaps.min(), gaps)


def edges_between(centres: np.ndarray, circular: bool = False) -> np.ndarray:
    """Put the edges of two or more cells along an axis halfway between their centres."""
    places, index = np.unique(centres, return_inverse=True)
    if circular and len(places) > 2:  # An axis may cross the meridian at which numbers start anew.
        gaps = np.diff(places)
        if gaps.max() > TURN / 2 > places[0] + TURN - places[-1] > 0:
            first = gaps.argmax() + 1
            places, index = np.r_[places[first:], places[:first] + TURN], index - first
    gaps = _without_holes(np.diff(places)) if len(places) > 1 else np.zeros(1)
    below, above = np.r_[gaps[0], gaps][index], np.r_[gaps, gaps[-1]][index]
    return np.stack([centres - below / 2, centres + above / 2], axis=-1)


def layers_between(levels: np.ndarray) -> np.ndarray:
    """Give the thickness of layers that reach halfway to their neighbours, but not past zero."""
    edges = edges_between(levels)
    if (levels >= 0).all() or (levels <= 0).all():
        edges = np.where(edges * levels.sum() < 0, 0, edges)
    return edges[:, 1] - edges[:, 0]


def is_regular(centres: np.ndarray, edges: np.ndarray) -> bool:
    """Tell whether the cells along an axis have one width, as those of a Gaussian grid have.

    Up to four cells that lie whole steps apart count as picked out of such an axis.
    """
    widths = np.diff(edges)
    picked = len(centres) <= 4 and _usual_step(centres, share=0) is not None
    return picked or bool(np.ptp(widths) <= _SLACK * widths.max())


def _usual_step(values: np.ndarray, share: float = 0.5) -> float | None:
    """Give the step of an even axis that holds all values, with a ``share`` side by side."""
    gaps = np.diff(np.unique(values))
    if not gaps.size:
        return 0.0
    steps = gaps / gaps.min()
    whole = (abs(steps - steps.round()) <= steps / 50).all()
    return float(gaps.min()) if whole and (steps < 1.5).mean() >= share else None


def on_regular_grid(cells: np.ndarray) -> bool:
    """Tell whether cells, as latitude + longitude * 1j, were picked out of a regular grid."""
    cells = np.unique(cells[np.isfinite(cells)].round(6))  # Row by row.
    rows, row, counts = np.unique(cells.real, return_inverse=True, return_counts=True)
    columns, step = len(np.unique(cells.imag)), _usual_step(cells.imag)
    if step is None or _usual_step(rows) is None:
        return False
    # Rounded centres of a mesh lie on a very fine grid too, of which they fill next to nothing.
    if not len(rows) * columns / 100 <= len(cells) or len(cells) == len(rows) == columns > 1:
        return False
    # A reduced grid has rows in which no two cells are side by side.
    close = row[1:][(np.diff(row) == 0) & (np.diff(cells.imag) < 1.5 * step)]
    return bool(np.isin(np.flatnonzero(counts >= 10), close).all())


def _step(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """Give the way from each cell to the next along the last axis, as east + north * 1j."""
    east = (np.diff(longitudes) + TURN / 2) % TURN - TURN / 2
    ways = east + 1j * np.diff(latitudes)
    gap = np.full((*ways.shape[:-1], 1), np.nan)
    behind, ahead = np.concatenate([gap, ways], axis=-1), np.concatenate([ways, gap], axis=-1)
    # At an edge, at a seam and beside blanked land, only one neighbour can be trusted.
    shorter = np.where(np.isnan(behind) | (abs(ahead) < abs(behind)), ahead, behind)
    return np.where(abs(ahead - behind) < abs(shorter), (ahead + behind) / 2, shorter)


def spaced_area(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """Estimate the cells of a grid over the last two axes from the spacing of their centres."""
    areas, rows = np.empty(latitudes.shape), max(_BAND // latitudes[..., 0, :].size, 1)
    for first in range(0, latitudes.shape[-2], rows):
        above = min(first, 1)  # A band needs the row on each side of it.
        lat, lon = (a[..., first - above : first + rows + 1, :] for a in (latitudes, longitudes))
        across = _step(lat.swapaxes(-1, -2), lon.swapaxes(-1, -2)).swapaxes(-1, -2)
        band = np.abs((_step(lat, lon).conj() * across).imag * np.cos(lat))
        areas[..., first : first + rows, :] = band[..., above : above + rows, :]
    return areas


def bounds_fault(role: str, centres: np.ndarray, bounds: np.ndarray) -> str | None:
    """Say what is wrong with ``bounds[cell, vertex]``, if anything, as after arithmetic.

    Real curvilinear grids have odd cells at their poles and seams, and under land. So polygons are
    at fault only if most of them are.
    """
    placed = np.flatnonzero(np.isfinite(centres))
    placed = placed[:: 1 + len(placed) // _BAND]
    centres, bounds = centres[placed], np.where(np.isfinite(bounds[placed]), bounds[placed], np.nan)
    low, high = np.fmin.reduce(bounds, axis=-1), np.fmax.reduce(bounds, axis=-1)
    width, most = high - low, len(centres) / 2
    allowed = most if bounds.shape[-1] > 2 else 0
    slack = _SLACK * width + 1e-6 * abs(centres)
    inside = (low - slack <= centres) & (centres <= high + slack)
    if role.endswith("longitude"):
        east = (bounds - centres[:, None] + TURN / 2) % TURN - TURN / 2
        inside |= (centres - low + slack) % TURN <= width + 2 * slack
        inside |= (east <= 1e-6).any(axis=-1) & (east >= -1e-6).any(axis=-1)
        if (width > TURN * (1 + _SLACK)).sum() > allowed:
            return "span more than a full circle"
    # A cell that is centred on a pole may reach past it by half its width.
    if role.endswith("latitude") and (np.fmax(-low, high) > POLE + width / 2).sum() > allowed:
        return "lie beyond the poles"
    if (~(width > 0)).sum() > most:
        return "have no width"
    return "do not bracket their centres" if (~inside).sum() > allowed else None
