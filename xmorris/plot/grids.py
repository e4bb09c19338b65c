"""Choose the dimensions of a field to draw, and lay its cells on the plane of a picture.

An irregular grid is drawn as pixels that each show the nearest cell. No seam can streak them.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted
from ..description.deciding import plane_axis
from ..description.roles import in_degrees
from ..description.times import is_time
from ..grid.cells import GEOGRAPHIC, Grid
from ..grid.means import cell_dims, template
from ..schema.names import OVER
from ..schema.results import Output
from .rulers import Ruler, is_vertical
from .text import typeset
from .views import Subject, View, extended_dims

_METRES = {"m": 1.0, "km": 1000.0}


class Places(NamedTuple):
    """The centres of the cells. If they are ``geographic``, x and y are in degrees."""

    x: xr.Variable
    y: xr.Variable
    labels: tuple[str, str]
    geographic: bool

    @property
    def dims(self) -> set[Hashable]:
        """The dimensions that the map covers."""
        return {*self.x.dims, *self.y.dims}

    @property
    def regular(self) -> bool:
        """Whether x and y each have a dimension of their own."""
        return self.x.ndim == self.y.ndim == 1 and self.x.dims != self.y.dims


def _numbers(coord: xr.DataArray) -> xr.Variable:
    return coord.variable.to_base_variable().squeeze().astype(float).compute()


def _varies(variable: xr.Variable) -> bool:
    finite = variable.values[np.isfinite(variable.values)]
    return bool(finite.size and np.ptp(finite))


def _on_earth(array: xr.DataArray) -> Places | None:
    grid = Grid(array)
    names = grid.pair(GEOGRAPHIC)
    if not all(name is not None and grid.coords[name].ndim for name in names):
        return None
    pair, labels = [], ("longitude [°E]", "latitude [°N]")
    for name in reversed(names):
        angle = _numbers(in_degrees(xr.DataArray(grid.coords[name].to_base_variable())))
        times = [dim for dim in angle.dims if dim not in grid.dims]
        first = angle.isel(dict.fromkeys(times, 0))
        moved = (angle - first + 180) % 360 - 180
        if (abs(moved) > 1e-4).any():  # As in a nest that follows a storm.
            first, labels = first + moved.mean(times), ("mean longitude [°E]", "mean latitude [°N]")
        pair.append(first)
    x, y = pair
    for dim in {*x.dims} & {*y.dims}:  # Such as a depth, along which the places only repeat.
        if all(v.broadcast_equals(v.isel({dim: 0})) for v in (x, y)):
            x, y = x.isel({dim: 0}), y.isel({dim: 0})
    if not (x.ndim and y.ndim and (_varies(x) or _varies(y))):
        return None
    places = Places(x, y, labels, True)
    usable = (abs(y) <= 90.001) & np.isfinite(x)
    return places if (usable.all() if places.regular else usable.any()) else None


def _in_plane(array: xr.DataArray, only_lengths: bool) -> Places | None:
    axes = {}
    for name, coord in array.coords.items():
        axis = plane_axis(name, coord.attrs)
        if axis and coord.dtype.kind in "iuf" and _varies(_numbers(coord)):
            axes[axis] = coord
    if len(axes) != 2:  # A solid has no map.
        return None
    names = sorted(axes)
    x, y = (_numbers(axes[name]) for name in names)
    units = [typeset(axes[name].attrs.get("units")) for name in names]
    if _METRES.keys() >= set(units):
        x, y = x * _METRES[units[0]], y * _METRES[units[1]]
        unit = "km" if max(float(v.max() - v.min()) for v in (x, y)) >= 2000 else "m"
        labels = f"{names[0]} [{unit}]", f"{names[1]} [{unit}]"
        return Places(x / _METRES[unit], y / _METRES[unit], labels, False)
    if only_lengths:
        return None
    if axes[names[0]].attrs.get("standard_name") == "grid_longitude":
        return Places(x, y, ("rotated longitude [°]", "rotated latitude [°]"), False)
    unit = f" [{units[0]}]" if units[0] else ""
    alike = units[0] == units[1] and (x.dims == y.dims or "standard_name" in x.attrs)
    return Places(x, y, (names[0] + unit, names[1] + unit), False) if alike else None


def places_of(array: xr.DataArray, *, on_earth: bool = False) -> Places | None:
    """Find the places of a field that makes a map.

    A projected grid is drawn in its own plane, where its cells are exact, unless ``on_earth``.
    """
    earth = _on_earth(array)
    plane = _in_plane(array, only_lengths=earth is not None)
    projected = plane and plane.regular and not on_earth and not (earth and earth.regular)
    return plane if projected else earth or plane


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


Dims = str | Sequence[str] | None

#: Up to this many scattered cells are taken for stations, and drawn as dots.
_STATIONS = 500
#: The heights of a panel, as shares of its width, between which a map keeps its true shape.
_FLATTEST, _TALLEST = 0.1, 5.0


@dataclass(frozen=True)
class Layout:
    """Rectangles between the edges of two rulers, each showing the cell in ``index``, or -1.

    Cells are counted as in the flattened field. Stations have ``dots`` over ``(2, cell)`` instead.
    A map has ``places``. If some of its cells lie at one place, ``shared`` numbers each cell's.
    """

    x: Ruler
    y: Ruler
    index: np.ndarray
    places: Places | None = None
    dots: np.ndarray | None = None
    shared: np.ndarray | None = None

    @property
    def geographic(self) -> bool:
        """Whether the axes are longitude and latitude."""
        return self.places is not None and self.places.geographic

    @property
    def is_line(self) -> bool:
        """Whether the cells lie along one axis only."""
        return self.y.names == []

    @property
    def is_profile(self) -> bool:
        """Whether the cells lie along a height or a depth only."""
        return self.is_line and self.x.vertical

    @property
    def aspect(self) -> float:
        """The height over the width that suits a panel."""
        if self.is_line:
            return 1.0 if self.is_profile else 0.6
        return self.shape or 0.62

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the two axes."""
        x, y = self.x.edges[[0, -1]], self.y.edges[[0, -1]]
        y = y[::-1] if self.y.downward else y
        return x, y.clip(-90, 90) if self.geographic else y

    @property
    def shape(self) -> float | None:
        """The height over the width at which a map is not stretched."""
        if self.places is None:
            return None
        x, y = self.limits
        shrink = np.cos(np.radians(y.mean())) if self.geographic else 1
        return float(np.clip(np.ptp(y) / np.ptp(x) / shrink, _FLATTEST, _TALLEST))


def drawn_dims(output: Output, dims: Dims, without: Hashable = None) -> list[Hashable]:
    """Check ``dims=``, or else choose those of a map, or at most two others, as ``(y, x)``."""
    array, own = template(output), [dim for dim in extended_dims(output) if dim != without]
    if dims is not None:
        given: list[Hashable] = list(dims) if isinstance(dims, list | tuple) else [dims]
        if len(given) > 2 or len(set(given) & set(cell_dims(output))) < len(given):
            raise InputError(
                f"`dims` is {dims!r}, but must be one or two of the dimensions of "
                f"{output.name!r}, which has {quoted(cell_dims(output)) or 'none'}."
            )
        return given
    if places := places_of(array):
        return [dim for dim in own if dim in places.dims]
    times = [dim for dim in own if is_time(dim, array.coords.variables)]
    horizontal = Grid(array).dims
    kept = sorted(own, key=lambda dim: (dim in horizontal, dim not in times))[-2:]
    kept = [dim for dim in own if dim in kept]
    return sorted(kept, key=lambda dim: (dim in times, not is_vertical(array, dim)))


def _rulers(places: Places, across: np.ndarray, up: np.ndarray) -> tuple[Ruler, Ruler]:
    """Make the two axes of a map, on which equal centres count once."""
    x, y = (
        Ruler(*np.unique(centres, return_index=True), label, degrees=places.geographic)
        for centres, label in zip((across, up), places.labels, strict=True)
    )
    return x, y


def _even(low: float, high: float, count: int) -> np.ndarray:
    return low + (np.arange(count) + 0.5) * (high - low) / count


def _irregular(places: Places, sizes: dict[Hashable, int], pixels: int) -> Layout:
    """Lay out curvilinear or scattered cells: as dots, on their own grid, or pixel by pixel."""
    all_x, all_y = (v.set_dims(sizes).transpose(*sizes).values for v in (places.x, places.y))
    earth, scattered = places.geographic, len(sizes) != 2
    cells, place = distinct_places(all_x, all_y, earth)
    shared = place if scattered and len(cells) < (place >= 0).sum() else None
    x, y = all_x.ravel()[cells], all_y.ravel()[cells]
    x = unwrapped(x) if earth else x
    stations = len(cells) <= (_STATIONS if scattered else 1)
    if scattered and not stations and (lattice := on_lattice(x, y)):
        (across, columns), (up, rows) = lattice
        index = np.full((len(up), len(across)), -1)
        index[rows, columns] = cells
        return Layout(*_rulers(places, across, up), index, places, shared=shared)
    near = None if stations else Neighbourhoods(all_x, all_y, cells, earth)
    margin = 0.6 * np.median(near.reach) if near else 0.06 * max(np.ptp(x), np.ptp(y))
    margin = margin or 1.0
    west, east = x.min() - margin, x.max() + margin
    south, north = y.min() - margin, y.max() + margin
    if earth:
        south, north = max(south, -90), min(north, 90)
    if earth and near and east - west > 355:
        west = np.round((west + east) / 20) * 10 - 180
        east = west + 360
    height = int(pixels * np.clip((north - south) / (east - west), 0.5, 1.3))
    across, up = _even(west, east, pixels), _even(south, north, height)
    index, dots = (near.nearest(across, up), None) if near else (cells, np.stack([x, y]))
    return Layout(*_rulers(places, across, up), index, places, dots, shared)


def lay_out(
    output: Output,
    dims: Sequence[Hashable],
    pixels: int,
    chosen: bool = False,
    on_earth: bool = False,
) -> Layout:
    """Lay out an output's cells over some of its dimensions, as a map if they make one.

    Irregular cells are sampled ``pixels`` wide, unless their dimensions were ``chosen`` as axes.
    """
    array = template(output)
    sizes = {dim: array.sizes[dim] for dim in dims}
    cells = np.arange(np.prod([*sizes.values()], dtype=int)).reshape([*sizes.values()])
    places = places_of(array, on_earth=on_earth)
    if places and places.dims == set(dims) and places.regular:
        across = unwrapped(places.x.values) if places.geographic else places.x.values
        x, y = _rulers(places, across, places.y.values)
        cells = cells if dims[0] == places.y.dims[0] else cells.T
        return Layout(x, y, cells[np.ix_(y.order, x.order)], places)
    if places and places.dims == set(dims) and not chosen:
        return _irregular(places, sizes, pixels)
    nothing = replace(Ruler.named([""]), names=[])
    x = Ruler.of(array, dims[-1]) if dims else nothing
    y = Ruler.of(array, dims[0]) if len(dims) == 2 else nothing
    return Layout(x, y, np.atleast_2d(cells)[np.ix_(y.order, x.order)])


def merge_places(view: View, layout: Layout, output: Subject) -> View:
    """Give cells at one place their weighted mean, as the patches of a land model's cell need."""
    from scipy.sparse import csr_array

    if layout.shared is None or layout.places is None:
        return view
    dims = [dim for dim in template(view.output).dims if dim in layout.places.dims]
    own = output.mean(dims).weights
    own = own.mean([dim for dim in own.dims if dim not in dims])
    own = own.set_dims({dim: output.source.sizes[dim] for dim in dims}).transpose(*dims)
    place = layout.shared + 1
    adding = csr_array((own.values.ravel(), (np.arange(len(place)), place)))
    merged = {}
    for key, array in view.output.arrays.items():
        values = array.values.reshape(-1, len(place))
        finite = np.isfinite(values)
        total, weight = np.where(finite, values, 0) @ adding, finite @ adding
        means = (total / np.where(weight > 0, weight, np.nan))[:, place].reshape(array.shape)
        over = "; ".join(filter(None, [array.attrs.get(OVER), "the patches at each place"]))
        merged[key] = array.copy(data=means).assign_attrs({OVER: over})
    return view.with_arrays(merged)
