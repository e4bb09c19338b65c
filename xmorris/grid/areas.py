"""Work out what each cell of an output counts for: its area, times its fractions and its thickness.

The area is the variable with the role ``area``. Without one, it is measured from the corners of the
cells, or else from the spacing of their centres. Where that fails too, the user is told.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, remedy
from ..blockwise.computing import loaded
from ..description.doubts import giving
from ..description.outputs import LOST_BOUNDS
from ..description.profiles import HABITS, kind_of_dim
from ..schema import cf
from . import sphere
from .cells import GEOGRAPHIC, PROJECTED, ROTATED, Grid, axis_of
from .units import in_metres, powers_of, product_of

#: The map projections on which a cell has its true area, to about 0.1%.
_TRUE_TO_AREA = (
    "albers_conical_equal_area",
    "lambert_azimuthal_equal_area",
    "lambert_cylindrical_equal_area",
    "sinusoidal",
    "transverse_mercator",
)
#: On a map of fewer metres across, all cells are distorted alike.
_SMALL_MAP = 500_000
#: A cell this many times as wide as its neighbour suggests that cells between were left out.
_JUMP = 4
#: How the standard names of levels start whose depth is not in proportion to their coordinate.
_STRETCHED = ("ocean_s_coordinate", "ocean_double_sigma", "ocean_sigma_z")
_GIVE_AREAS = "Give a variable with the cell areas the role 'area', or pass them as `weights`."


class Weights(NamedTuple):
    """What each cell counts for in a mean, and where that came from.

    ``kind`` is ``"area"``, ``"thickness"``, ``"given"`` or ``"equal"``. ``square_metres`` turns the
    values into true areas, and is None if they are only in proportion to them. ``doubts`` are
    warnings for the user. An integral gains the ``units``.
    """

    values: xr.Variable
    source: str
    kind: str = "area"
    square_metres: float | None = None
    doubts: tuple[str, ...] = ()
    units: str = "1"

    def times(self, other: "Weights") -> "Weights":
        """Multiply by further weights."""
        doubts = (*self.doubts, *other.doubts)
        if "equal" in (self.kind, other.kind):
            return (other if self.kind == "equal" else self)._replace(doubts=doubts)
        values, source = self.values * other.values, f"{self.source} times {other.source}"
        units = self.units if other.units == "1" else product_of(self.units, other.units)
        return self._replace(values=values, source=source, doubts=doubts, units=units)


EQUAL = Weights(xr.Variable((), 1.0), "equal weights", "equal")


def _numbers(variable: xr.Variable, like: xr.Variable | None = None) -> xr.Variable:
    """Load a variable. If the coordinate ``like`` is an angle, give it in radians."""
    numbers = loaded(variable.to_base_variable()).astype(float)
    if like is None or axis_of(like) not in (*GEOGRAPHIC, *ROTATED):
        return numbers
    radians = str(like.attrs.get("units", "")).strip().lower().startswith("rad")
    return numbers if radians else numbers * (np.pi / 180)


def _measure(
    formula: Callable[..., np.ndarray], *parts: xr.Variable, keep: Iterable[Hashable] = ()
) -> xr.Variable:
    """Apply a formula from `sphere` along the last dimension of each part, or along ``keep``."""
    cores = [list(keep) or part.dims[-1:] for part in parts]
    return xr.apply_ufunc(
        formula, *parts, input_core_dims=cores, output_core_dims=[list(keep)], keep_attrs=False
    )


class _Survey:
    """One search for the sizes of the cells of a grid. With ``true``, their units matter."""

    def __init__(self, grid: Grid, true: bool) -> None:
        self.grid, self.true = grid, true
        self.doubts: list[str] = []
        self.spoilt: dict[Hashable, str] = {}

    def centres(self, name: Hashable) -> xr.Variable:
        return _numbers(self.grid.coords[name], self.grid.coords[name])

    def corners(self, name: Hashable | None) -> xr.Variable | None:
        """Give the bounds of a coordinate, unless they are absent or spoilt."""
        if name is None or not (found := self.grid.bounds(name)):
            return None
        coord = self.grid.coords[name]
        corners = _numbers(found[1], coord)
        centres = self.centres(name).set_dims(corners[..., 0].sizes).values.ravel()
        flat = corners.values.reshape(centres.size, -1)
        if fault := sphere.bounds_fault(str(axis_of(coord)), centres, flat):
            self.spoilt[found[0]] = f"the bounds {found[0]!r} {fault}"
        return None if fault else corners

    def stated(self) -> Weights | None:
        """Take the areas that the responses hold."""
        if (area := self.grid.area) is None:
            return None
        parts, name = [self.grid.coords[n] for n in area.names], " and ".join(map(str, area.names))
        with np.errstate(divide="ignore"):
            areas: Any = math.prod(_numbers(part) ** area.power for part in parts)
        if not ((areas > 0) & (areas < np.inf)).any():
            self.spoilt[name] = f"the cell measure {name!r} has no positive value"
            return None
        size, units = area.square_metres, parts[0].attrs.get("units", "")
        if alone := len(parts) == area.power == 1:
            angular = powers_of(units) in ({"rad": 2}, {"sr": 1}, {"steradian": 1})
            size = sphere.RADIUS**2 if angular else in_metres(units, 2)
        if self.true and self.grid.dims - set(areas.dims):  # Such as the weights of rows.
            return None
        if self.true and alone and not size:
            use = f"the units {units!r}, and are not used" if units else "no units, and count as m2"
            self.doubts.append(
                f"The cell areas {name!r} have {use} in the integral. Give them units such as "
                "'m2', 'km2' or 'sr'."
            )
            size = None if units else 1.0
        source = f"cell areas from {'the measure ' * alone}{name}"
        return Weights(areas, source, "area", size) if size or not self.true else None

    def polygons(self, pair: tuple[str, str]) -> Weights | None:
        """Measure cells whose bounds are their corners."""
        names = self.grid.pair(pair)
        north, east = map(self.corners, names)
        if north is None or east is None or north.sizes != east.sizes or north.shape[-1] < 3:
            return None
        source = f"cell areas from the bounds of {names[0]} and {names[1]}"
        return Weights(_measure(sphere.polygon_area, north, east), source, "area", sphere.RADIUS**2)

    def mesh(self) -> Weights | None:
        """Measure the faces of a mesh. Each face shares its area among its nodes."""
        location = cf.links_of(self.grid.array).get("location", "face")
        if (mesh := self.grid.mesh) is None or location not in ("face", "node"):
            return None
        north, east = (_numbers(node, node) for node in mesh.nodes)
        faces = _numbers(mesh.faces) - mesh.faces.attrs.get("start_index", 0)
        turned = faces.dims[1] in (
            *self.grid.array.dims,
            self.grid.variables[mesh.name].attrs.get("face_dimension"),
        )
        faces = faces.T if turned else faces
        real = (faces.values >= 0) & (faces.values < north.size)  # Any other number is padding.
        index = np.where(real, faces.values, 0).astype(np.intp)
        corners = (np.where(real, axis.values[index], np.nan) for axis in (north, east))
        areas = (sphere.flat_polygon_area if mesh.flat else sphere.polygon_area)(*corners)
        if not (areas > 0).any() or (not mesh.flat and (abs(north) > sphere.POLE).any()):
            fault = f"the faces of {mesh.name!r} have no area, or lie beyond the poles"
            self.spoilt[mesh.name] = fault
            return None
        values = xr.Variable(faces.dims[:1], areas)
        if location == "node":
            shares = real * (areas / real.sum(axis=1).clip(1))[:, None]
            values = xr.Variable(north.dims, np.bincount(index.ravel(), shares.ravel(), north.size))
        metres = in_metres(mesh.nodes[0].attrs.get("units"), 1) if mesh.flat else sphere.RADIUS
        source = f"cell areas from the faces of {mesh.name}"
        found = Weights(values, source, "area", metres and metres**2)
        return found if set(values.dims) <= set(self.grid.array.dims) else None

    def edges(self, name: Hashable, spaced: bool) -> tuple[xr.Variable | None, str]:
        """Give the two edges of each cell on an axis, and how they were found.

        Without bounds they lie halfway between the centres, if the cells are ``spaced`` in a row.
        An even axis needs none for a mean.
        """
        if (bounds := self.corners(name)) is not None and bounds.shape[-1] == 2:
            return bounds, "bounds"
        centres = self.centres(name)
        if not spaced or centres.ndim != 1 or centres.size < 2 or centres.isnull().any():
            return None, ""
        circular = str(axis_of(self.grid.coords[name])).endswith("longitude")
        edges = sphere.edges_between(centres.values, circular)
        if sphere.is_regular(centres.values, edges) and not self.true:
            return None, ""
        reach = abs(edges - centres.values[:, None])
        if (reach.max(axis=1) > _JUMP * 1.01 * reach.min(axis=1)).any():
            self.doubts.append(
                f"The steps of {name!r} are very uneven, so each cell is taken to reach halfway "
                f"to its neighbours. If cells between them were left out, give {name!r} bounds."
            )
        return xr.Variable((*centres.dims, " end"), edges), "spacing"

    def rectangles(self, pair: tuple[str, str]) -> Weights | None:
        """Measure cells between two latitudes and two longitudes, or estimate them by centres."""
        north, east = self.grid.pair(pair)
        if north is None:
            return None
        lat, lon = self.centres(north), EQUAL.values if east is None else self.centres(east)
        if lat.dims == (north,) and (abs(lat) > sphere.POLE).any():  # Labels, such as 0 to 179.
            return None
        sites = any(map(self.grid.is_sites, lat.dims))
        axes = not sites and _is_axis(lat, north) and not set(lat.dims) & set(lon.dims)
        if lat.size > 1 and "nominal" in str(self.grid.coords[north].attrs.get("long_name")):
            self.doubts.append(
                f"The latitude {north!r} is only nominal, so the areas from it are wrong where the "
                f"grid bends, as near a displaced pole. {_GIVE_AREAS}"
            )
        rows, how = self.edges(north, axes)
        if rows is not None:
            areas, sources = _measure(sphere.band_height, rows), {north: how}
        elif found := self.curvilinear(north, east):
            return found
        elif axes or (not sites and sphere.on_regular_grid(np.ravel(lat + 1j * lon))):
            areas, sources = abs(xr.ufuncs.cos(lat)), {}
        else:
            return None
        columns, how = (None, "") if east is None else self.edges(east, axes)
        if columns is not None:
            cores = [columns.dims[-1:], []]
            areas = areas * xr.apply_ufunc(sphere.sector_width, columns, lon, input_core_dims=cores)
            sources[east] = how
        source = f"cell areas from {_told(sources)}"
        if rows is None:
            source = " and ".join(filter(None, [f"cosine of latitude ({north})", _told(sources)]))
        return Weights(areas, source, "area", sphere.RADIUS**2 if len(sources) == 2 else None)

    def curvilinear(self, north: Hashable | None, east: Hashable | None) -> Weights | None:
        """Estimate the cells of a grid in two dimensions from the spacing of their centres."""
        if north is None or east is None:
            return None
        lat, lon = self.centres(north), self.centres(east)
        dims = [dim for dim in lat.dims if dim in self.grid.dims and lat.sizes[dim] > 1]
        if len(dims) != 2 or lat.dims != lon.dims:
            return None
        areas = _measure(sphere.spaced_area, lat, lon, keep=dims)
        source = f"cell areas from the spacing of {north} and {east}"
        return Weights(areas, source, "area", sphere.RADIUS**2) if (areas > 0).any() else None

    def plane(self) -> Weights | None:
        """Measure cells on a map. One that distorts areas gives way to latitudes and longitudes."""
        grid, names = self.grid, list(self.grid.pair(PROJECTED))
        if None in names:  # Axes in metres say as much.
            names = [d for d in grid.likely_dims if d in grid.coords and _metres(grid, d)]
        if len(names) != 2 or len({grid.coords[name].dims for name in names}) < 2:
            return None
        crs = cf.linked_names(cf.links_of(grid.array)).get("grid_mapping", [""])[0]
        mapping = crs in grid.variables and grid.variables[crs].attrs.get("grid_mapping_name")
        if mapping not in _TRUE_TO_AREA and (found := self.curvilinear(*grid.pair(GEOGRAPHIC))):
            return found
        areas, sources, size = EQUAL.values, {}, 1.0
        for name in names:
            edges, how = self.edges(name, True)
            size *= (edges is not None) * (_metres(grid, name) or 0)
            if edges is not None:
                areas, sources[name] = areas * abs(edges[..., 1] - edges[..., 0]), how
        across = max(np.ptp(self.centres(n).values) * (_metres(grid, n) or 1) for n in names)
        if mapping and mapping not in _TRUE_TO_AREA and (self.true or across > _SMALL_MAP):
            self.doubts.append(
                f"The projection {crs!r} ({mapping}) distorts areas, and the cells count by their "
                f"size on the map. {_GIVE_AREAS}"
            )
        source = f"cell areas from {_told(sources)}" if sources else EQUAL.source
        return Weights(areas, f"{source} on the projected grid", "area", size or None)

    def areas(self) -> Weights | None:
        """Follow the rule at the top of this module."""
        exact = self.stated() or self.polygons(GEOGRAPHIC) or self.mesh() or self.polygons(ROTATED)
        return exact or self.rectangles(ROTATED) or self.plane() or self.rectangles(GEOGRAPHIC)

    def report(self, found: Weights) -> Weights:
        """Add to the weights what the user should know of the search."""
        if self.spoilt:
            self.doubts.append(
                f"In the grid, {' and '.join(self.spoilt.values())}. The mean goes by "
                f"{found.source} instead. Arithmetic on a Dataset also changes such data "
                f"variables: call set_coords({list(self.spoilt)}) on the responses before it."
            )
        return found._replace(doubts=(*found.doubts, *self.doubts))


def _metres(grid: Grid, name: Hashable) -> float | None:
    return in_metres(grid.coords[name].attrs.get("units"), 1)


def _is_axis(centres: xr.Variable, name: Hashable) -> bool:
    """Tell the rows of a grid from a list of cells, in which they repeat or are in no order."""
    if centres.dims in ((), (name,)):
        return True
    return centres.ndim == 1 and {*np.sign(np.diff(centres.values))} in (set(), {1}, {-1})


def _told(sources: dict[Any, str]) -> str:
    """Say how the edges of each axis were found: ``the bounds of lat and lon``."""
    ways = {how: [str(n) for n in sources if sources[n] == how] for how in sources.values()}
    return " and ".join(f"the {how} of {' and '.join(names)}" for how, names in ways.items())


def _fractions(grid: Grid, true: bool = False) -> Weights:
    """Give the part of each cell that a value stands for, such as its land."""
    (names, complete), found = grid.fractions, EQUAL
    for name in names:
        percent = powers_of(grid.coords[name].attrs.get("units")) == {"%": 1}
        part = Weights(_numbers(grid.coords[name]) / 100**percent, str(name))
        if true and (most := float(part.values.max())) > 1.01:
            said = f"The fraction {name!r} reaches {most:g}, and multiplies the integral as it is."
            part = part._replace(doubts=(f"{said} If it is in percent, give it the units '%'.",))
        found = found.times(part)
    doubts = [
        f"{name!r} has no role, so it does not weigh the cells. If it should, say so: "
        f"{giving(name, 'fraction')}. If not, give it the role 'geometry'."
        for habit in HABITS
        for name in habit.names.split()
        if habit.role == "fraction" and name in grid.named(None) and not names
    ]
    if not (complete or grid.surface is None or _is_line(grid.likely_dims)):
        doubts.append(
            "Some outputs are a 'mean where {}', but their cells do not count by that part ({}). "
            "Average them apart from other outputs. Give a variable that holds this fraction the "
            "role 'fraction', or pass the areas times the fraction as `weights`.".format(
                *grid.surface
            )
        )
    return found._replace(doubts=(*found.doubts, *doubts))


def _is_line(dims: list[Hashable]) -> bool:
    return len(dims) == 1 and kind_of_dim(dims[0]) == "axis"


def cell_areas(grid: Grid, dims: Iterable[Hashable]) -> Weights:
    """Give the weights for a mean over those of ``dims`` that are horizontal."""
    reduced = [dim for dim in grid.likely_dims if dim in set(dims)]
    if not reduced:
        return EQUAL
    survey = _Survey(grid, true=False)
    found, cells = survey.areas(), math.prod(grid.array.sizes[dim] for dim in reduced)
    line = _is_line(reduced) and not grid.named("latitude")
    if not (found or survey.spoilt or line or cells < 2 or all(map(grid.is_sites, reduced))):
        survey.doubts.append(
            f"The mean over {quoted(reduced)} gives all cells the same weight"
            f"{', apart from their fractions' * bool(grid.fractions[0])}, because their areas are "
            f"not known. {_GIVE_AREAS} If the cells are of one size, "
            + remedy("pass weights=None.", "add --weights none.")
        )
    found = survey.report((found or EQUAL).times(_fractions(grid)))
    varies = not found.values.ndim or set(reduced) & set(found.values.dims)
    return found if varies else EQUAL._replace(doubts=found.doubts)


def true_areas(grid: Grid) -> Weights:
    """Give the areas of the cells in square metres, for an integral."""
    survey = _Survey(grid, true=True)
    if (found := survey.areas()) is None or not found.square_metres:
        raise InputError(
            f"An integral needs the areas of the cells of {grid.array.name!r}, which are not "
            f"known. {' '.join([*survey.doubts, _GIVE_AREAS])} Or take the mean."
        )
    found = found._replace(values=found.values * found.square_metres, units="m2")
    return survey.report(found.times(_fractions(grid, true=True)))


def thicknesses(grid: Grid, dims: Iterable[Hashable], needed: bool = False) -> Weights:
    """Give the weights for a mean over those of ``dims`` that are vertical.

    Levels without bounds count equally. If their thickness is ``needed``, it is estimated.
    """
    survey, found = _Survey(grid, true=False), EQUAL
    for dim in (dim for dim in grid.levels if dim in set(dims)):
        stated = [name for name in grid.named("thickness") if dim in grid.coords[name].dims]
        levels = [name for name in grid.named("level") if grid.coords[name].dims == (dim,)]
        edges = survey.edges(levels[0], spaced=False)[0] if levels and not stated else None
        if stated:
            values, source = _numbers(grid.coords[stated[0]]), f"thickness from {stated[0]}"
        elif edges is not None:
            values = abs(edges[..., 1] - edges[..., 0])
            source = f"thickness from the bounds of {levels[0]}"
        elif needed and levels and grid.array.sizes[dim] > 1:
            values = xr.Variable(dim, sphere.layers_between(survey.centres(levels[0]).values))
            source = f"thickness from the spacing of {levels[0]}"
        else:
            attrs = grid.coords[levels[0]].attrs if levels else {}
            if (lost := attrs.get(LOST_BOUNDS, attrs.get("bounds"))) and lost not in grid.variables:
                survey.doubts.append(
                    f"The levels {dim!r} count equally, because their bounds {lost!r} are gone. To "
                    "weigh them by their thickness, pass the Dataset, and not one of its variables."
                )
            continue
        attrs = grid.coords[(stated or levels)[0]].attrs
        if str(attrs.get("standard_name")).startswith(_STRETCHED):
            survey.doubts.append(
                f"The levels {dim!r} are stretched, so the {source} is not that of their layers. "
                "Give a variable with their true thickness the role 'thickness'."
            )
        units = str(attrs.get("units") or "1")
        found = found.times(Weights(values, source, "thickness", units=units))
    return survey.report(found)


def has_areas(grid: Grid) -> bool:
    """Tell whether the cells have a size. A list of places, such as gauges, has none."""
    survey = _Survey(grid, true=False)
    listed = len(grid.likely_dims) < 2 and grid.pair(GEOGRAPHIC)[0] not in grid.dims
    return not listed or bool(survey.stated() or survey.polygons(GEOGRAPHIC) or survey.mesh())


def weights_text(dataset: xr.Dataset, name: Hashable) -> str:
    """Say what the cells of an output count for in a mean. No field is read."""
    grid = Grid(dataset[name], dataset.variables)
    if not grid.likely_dims and not grid.levels:
        return ""
    areas = cell_areas(grid, grid.likely_dims)
    unknown = " (the areas are not known)" * (areas.kind == "equal" and bool(areas.doubts))
    return areas.times(thicknesses(grid, grid.levels)).source + unknown
