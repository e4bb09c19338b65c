"""A sketch of the Earth's land, good to a few hundred kilometres."""

import numpy as np

# Outlines as longitude, latitude, longitude, latitude, ...
# fmt: off
_OUTLINES = {
    "North America": (
        -166, 68, -156, 71, -128, 70, -110, 72, -80, 74, -63, 66, -77, 63, -94, 61, -82, 53,
        -76, 61, -64, 60, -55, 51, -70, 43, -81, 31, -96, 29, -97, 20, -87, 21, -78, 8, -84, 9,
        -105, 19, -117, 32, -124, 41, -125, 50, -140, 60, -162, 57,
    ),
    "Greenland": (-70, 78, -40, 84, -17, 81, -22, 70, -44, 60, -53, 66, -57, 75),
    "South America": (
        -78, 8, -72, 12, -61, 10, -50, 1, -35, -6, -41, -22, -48, -26, -57, -38, -66, -46, -66, -55,
        -75, -52, -70, -19, -81, -5,
    ),
    "Africa": (
        -17, 14, -15, 25, -6, 35, 10, 37, 19, 31, 32, 31, 43, 12, 51, 11, 39, -5, 40, -15, 32, -29,
        20, -35, 12, -18, 13, -9, 9, 4, -8, 4,
    ),
    "Eurasia": (
        -9, 37, -9, 43, -1, 44, -4, 48, 9, 55, 5, 61, 22, 71, 42, 67, 68, 70, 102, 78, 130, 72,
        180, 69, 180, 64, 158, 52, 156, 60, 137, 55, 140, 48, 128, 37, 119, 38, 122, 28, 107, 20,
        108, 11, 100, 8, 92, 22, 81, 15, 77, 7, 70, 22, 57, 26, 59, 21, 44, 13, 34, 29, 36, 37,
        24, 38, 13, 44, 3, 42, -1, 37,
    ),
    "Australia": (114, -22, 130, -12, 143, -12, 153, -26, 149, -38, 140, -38, 131, -32, 115, -34),
    "Antarctica": (
        -180, -90, -180, -79, -140, -75, -75, -72, -61, -64, -58, -77, -30, -77, 0, -70, 60, -67,
        140, -66, 170, -72, 180, -79, 180, -90,
    ),
}
# fmt: on


def land_fraction(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Estimate the share of land in the cells of a regular grid, from 16 points in each."""
    from matplotlib.path import Path

    offsets = (np.arange(4) - 1.5) / 4
    y, x = ((axis[:, None] + offsets * (axis[1] - axis[0])).ravel() for axis in (lat, lon))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    inside = [
        Path(np.reshape(ring, (-1, 2))).contains_points(points) for ring in _OUTLINES.values()
    ]
    return np.any(inside, axis=0).reshape(len(lat), 4, len(lon), 4).mean(axis=(1, 3))
