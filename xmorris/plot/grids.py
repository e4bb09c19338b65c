"""Choose the dimensions of a field to draw, and lay its cells on the plane of a picture."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError, quoted
from ..grid.means import cell_dims, template
from ..grid.roles import geometry_of
from ..grid.times import is_time
from ..schema.results import Output
from .pixels import Neighbourhoods, distinct_places, on_lattice, unwrapped
from .places import Places, places_of
from .rulers import Ruler, is_vertical
from .views import extended_dims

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
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the two axes."""
        x, y = self.x.edges[[0, -1]], self.y.edges[[0, -1]]
        return x, y.clip(-90, 90) if self.geographic else y[::-1] if self.y.downward else y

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
    horizontal = geometry_of(array).dims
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
    west, east, south, north = (
        x.min() - margin,
        x.max() + margin,
        y.min() - margin,
        y.max() + margin,
    )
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
    y, x = ([nothing] * 2 + [Ruler.of(array, dim) for dim in dims])[-2:]
    return Layout(x, y, np.atleast_2d(cells)[np.ix_(y.order, x.order)])
