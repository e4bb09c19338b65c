"""Sizes of grid cells on the unit sphere. Angles are in radians, with the vertices last."""

import numpy as np

TURN = 2 * np.pi
#: The mean radius of the Earth in metres, as CDO has it.
RADIUS = 6_371_000.0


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
    radius = np.cos(latitudes)
    points = np.stack(
        [radius * np.cos(longitudes), radius * np.sin(longitudes), np.sin(latitudes)], axis=-1
    )
    a, b, c = points[..., :1, :], points[..., 1:-1, :], points[..., 2:, :]
    volume = np.vecdot(a, np.cross(b - a, c - a))
    halves = np.arctan2(volume, 1 + np.vecdot(a, b) + np.vecdot(b, c) + np.vecdot(c, a))
    return np.abs(2 * np.nansum(halves, axis=-1))


def mesh_area(nodes: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """Measure faces that list their nodes by index from 0. Any other number is padding."""
    real = (nodes >= 0) & (nodes < latitudes.size)
    index = np.where(real, nodes, 0).astype(np.intp)
    corners = (np.where(real, angles.ravel()[index], np.nan) for angles in (latitudes, longitudes))
    return polygon_area(*corners)


def edges_between(centres: np.ndarray) -> np.ndarray:
    """Put the bounds of two or more cells along an axis halfway between their centres."""
    middles = (centres[:-1] + centres[1:]) / 2
    edges = np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]
    return np.stack([edges[:-1], edges[1:]], axis=-1)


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
    along = _step(latitudes, longitudes)
    across = _step(latitudes.swapaxes(-1, -2), longitudes.swapaxes(-1, -2)).swapaxes(-1, -2)
    return np.abs((along.conj() * across).imag * np.cos(latitudes))
