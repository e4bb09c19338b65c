"""Choose the dimensions of a field to draw, and lay its cells on the plane of a picture."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted
from ..grid.areas import GEOGRAPHIC, Grid
from ..grid.means import cell_dims, template
from ..schema.results import Output
from .reduction import extended_dims
from .rulers import Ruler, is_time, is_vertical

Dims = str | Sequence[str] | None

#: Up to this many scattered cells are taken for stations, and drawn as dots.
_STATIONS = 500
_LONGITUDE, _LATITUDE = "longitude [°E]", "latitude [°N]"


@dataclass(frozen=True)
class Layout:
    """Rectangles between the edges of two rulers, each showing the cell in ``index``, or -1.

    Cells are counted as in the flattened field. Stations have ``dots`` over ``(2, cell)`` instead.
    """

    x: Ruler
    y: Ruler
    index: np.ndarray
    geographic: bool = False
    dots: np.ndarray | None = None

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the two axes."""
        x, y = self.x.edges[[0, -1]], self.y.edges[[0, -1]]
        return x, y.clip(-90, 90) if self.geographic else y[::-1] if self.y.downward else y

    @property
    def aspect(self) -> float:
        """The height over the width that suits a panel."""
        if not self.geographic:
            return 0.62 if len(self.y.places) > 1 else 0.18
        x, y = self.limits
        return float(np.clip(np.ptp(y) / np.ptp(x) / np.cos(np.radians(y.mean())), 0.35, 1.3))


def _geographic(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Find a latitude and a longitude that both vary."""
    roles = Grid(array, array.coords.variables).roles
    found = [[array[n] for n in roles.get(role, []) if array[n].size > 1] for role in GEOGRAPHIC]
    return (found[0][0], found[1][0]) if all(found) else None


def is_map(output: Output) -> bool:
    """Tell whether an output is drawn over latitude and longitude."""
    return _geographic(template(output)) is not None


def drawn_dims(output: Output, dims: Dims) -> list[Hashable]:
    """Check ``dims=``, or else choose those of a map, or at most two others, as ``(y, x)``."""
    array, own = template(output), extended_dims(output)
    if dims is not None:
        given: list[Hashable] = list(dims) if isinstance(dims, list | tuple) else [dims]
        if len(given) > 2 or len(set(given) & set(cell_dims(output))) < len(given):
            raise InputError(
                f"`dims` is {dims!r}, but must be one or two of the dimensions of "
                f"{output.name!r}, which has {quoted(cell_dims(output)) or 'none'}."
            )
        return given
    if pair := _geographic(array):
        return [dim for dim in own if dim in (*pair[0].dims, *pair[1].dims)]
    horizontal = Grid(array, array.coords.variables).dims
    kept = sorted(own, key=lambda dim: (dim in horizontal, not is_time(array, dim)))[-2:]
    kept = [dim for dim in own if dim in kept]
    return sorted(kept, key=lambda dim: (is_time(array, dim), not is_vertical(array, dim)))


def _degrees(coord: xr.DataArray) -> xr.Variable:
    radians = str(coord.attrs.get("units", "")).lower().startswith("rad")
    return coord.variable.to_base_variable().astype(float) * (180 / np.pi if radians else 1)


def _unwrapped(lon: np.ndarray) -> np.ndarray:
    """Shift longitudes by whole turns, so that no seam cuts through a region."""
    ring = np.unique(lon % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    if np.ptp(lon) <= 360 and 360 - np.ptp(lon) + 2 * np.median(gaps) + 2 >= gaps.max():
        return lon
    shifted = np.where(lon % 360 <= ring[gaps.argmax()], lon % 360 + 360, lon % 360)
    return shifted - 360 * np.floor((shifted.min() + 180) / 360)


def _on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _half_diagonals(centres: np.ndarray) -> np.ndarray:
    """Measure the cells of a curvilinear grid by the nearer neighbour along each dimension."""
    sides = []
    for axis in (0, 1):
        steps = np.linalg.norm(np.diff(centres, axis=axis, prepend=np.nan, append=np.nan), axis=-1)
        sides.append(np.fmin(np.delete(steps, 0, axis), np.delete(steps, -1, axis)))
    return np.nan_to_num(np.hypot(*sides)).ravel() / 2


def _even(low: float, high: float, count: int, label: str) -> Ruler:
    return Ruler(low + (np.arange(count) + 0.5) * (high - low) / count, np.arange(count), label)


def _irregular(lon: np.ndarray, lat: np.ndarray, pixels: int) -> Layout:
    """Show in each pixel the nearest cell on the sphere, which no seam or fold can streak."""
    from scipy.spatial import KDTree

    known = np.isfinite(lon) & (np.abs(lat) <= 90.001)
    centres = _on_sphere(np.where(known, lon, np.nan), lat)
    cells = np.flatnonzero(known)
    if not len(cells):
        raise InputError(
            "No cell has a finite longitude and a latitude from -90 to 90. Mend the coordinates, "
            "or name the dimensions to draw along in `dims`."
        )
    x, y = _unwrapped(lon[known]), lat[known]
    stations = lon.ndim != 2 and len(cells) <= _STATIONS
    if stations:
        margin = 0.06 * max(np.ptp(x), np.ptp(y)) or 1.0
    else:
        tree = KDTree(centres[known])
        if lon.ndim == 2:
            reach = 1.15 * _half_diagonals(centres)[cells]
        else:
            reach = tree.query(tree.data, k=[7])[0][:, 0]
        margin = float(np.degrees(np.median(reach))) * 0.6 or 1.0
    west, east = x.min() - margin, x.max() + margin
    if east - west > 355 and not stations:
        west = np.round((west + east) / 20) * 10 - 180
        east = west + 360
    south, north = max(y.min() - margin, -90), min(y.max() + margin, 90)
    rows = int(pixels * np.clip((north - south) / (east - west), 0.5, 1.3))
    across, up = _even(west, east, pixels, _LONGITUDE), _even(south, north, rows, _LATITUDE)
    if stations:
        return Layout(across, up, cells, True, np.stack([x, y]))
    targets = _on_sphere(*np.meshgrid(across.places, up.places))
    distance, nearest = tree.query(targets, distance_upper_bound=reach.max())
    index = np.where(distance <= np.append(reach, 0)[nearest], np.append(cells, -1)[nearest], -1)
    return Layout(across, up, index, True)


def lay_out(array: xr.DataArray, pixels: int, *, chosen: bool) -> Layout:
    """Lay out a field over ``(parameter, ...)``, as a map if it is one.

    Irregular cells are sampled ``pixels`` wide, unless their dimensions were ``chosen`` as axes.
    """
    dims, pair = array.dims[1:], _geographic(array)
    cells = np.arange(array[0].size).reshape(array.shape[1:])
    if pair:
        lat, lon = map(_degrees, pair)
        regular = lat.ndim == lon.ndim == 1 and lat.dims != lon.dims
        if not regular and not chosen:
            sizes = dict(zip(dims, cells.shape, strict=True))
            lon, lat = (angle.set_dims(sizes).transpose(*dims) for angle in (lon, lat))
            return _irregular(lon.values, lat.values, pixels)
        if regular and (np.abs(lat.values) <= 90.001).all() and np.isfinite(lon.values).all():
            x = Ruler(*np.unique(_unwrapped(lon.values), return_index=True), _LONGITUDE)
            y = Ruler(*np.unique(lat.values, return_index=True), _LATITUDE)
            cells = cells if dims[0] == lat.dims[0] else cells.T
            return Layout(x, y, cells[np.ix_(y.order, x.order)], True)
    nothing = replace(Ruler.named([""]), names=[])
    y, x = ([nothing] * 2 + [Ruler.of(array, dim) for dim in dims])[-2:]
    return Layout(x, y, np.atleast_2d(cells)[np.ix_(y.order, x.order)])
