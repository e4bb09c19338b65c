"""Find the horizontal coordinates of an output, and the areas of its cells."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..blockwise.computing import loaded
from ..schema import cf
from . import sphere
from .bounds import POLE, bounds_fault
from .geometry import AREA_FACTOR
from .models import habit_of
from .roles import geometry_of, place_of
from .times import is_time
from .units import in_metres, powers_of

#: The pairs of coordinates that place a cell on a sphere, as CF names them.
GEOGRAPHIC = ("latitude", "longitude")
ROTATED = ("grid_latitude", "grid_longitude")
PROJECTED = ("projection_y_coordinate", "projection_x_coordinate")

#: Horizontal dimensions that models often write without coordinates.
_HORIZONTAL_NAME = re.compile(
    r"n?[xy]|[ij]|r?lat(itude)?|r?lon(gitude)?|lsml(at|on)|n?cells?|ncol|nedges|nvertices|lndgrid|"
    r"gridcell|landunit|pft|[hg]ru|num_nodes|num_el(em|_in_blk\d+)|(south_north|west_east)(_stag)?|"
    r"(eta|xi)_(rho|u|v|psi)|[xy]_grid_[tuvw]",
    re.IGNORECASE,
)
_PLACE_NAMES = {"latitude": "y?(lat|gphi)", "longitude": "x?(lon|glam)"}
#: A list of fewer cells does not show whether it comes from a regular grid.
_FEW_CELLS = 100


class Weights(NamedTuple):
    """What each cell counts for in a mean, and where that came from.

    ``kind`` is ``"area"``, ``"given"`` or ``"equal"``. ``square_metres`` turns the values into true
    areas, and is None if they are only in proportion to them.
    """

    values: xr.Variable
    source: str
    kind: str = "area"
    square_metres: float | None = None


EQUAL = Weights(xr.Variable((), 1.0), "equal weights", "equal")


def _on_sphere(areas: xr.Variable, source: str) -> Weights:
    return Weights(areas, source, square_metres=sphere.RADIUS**2)


def role_of(name: Hashable, coord: xr.Variable) -> str | None:
    """Give the CF standard name of a coordinate. Its name counts only if its attributes do not."""
    if coord.dtype.kind not in "iuf":
        return None
    if role := place_of(name, coord) or coord.attrs.get("standard_name"):
        return str(role)
    if not re.match("deg|rad|$", str(coord.attrs.get("units", "")).strip().lower()):
        return None
    word = str(coord.attrs.get("_CoordinateAxisType", name)).lower()
    return next((role for role, start in _PLACE_NAMES.items() if re.match(start, word)), None)


def _roles(coords: Mapping[Any, xr.Variable]) -> dict[str, list[Hashable]]:
    """List the coordinates under their standard names. Bounds are left out."""
    roles: dict[str, list[Hashable]] = {}
    bounds = cf.linked_as(coords, "bounds")
    for name, coord in coords.items():
        if name not in bounds and (role := role_of(name, coord)):
            roles.setdefault(role, []).append(name)
    return roles


def _radians(angles: xr.Variable, name: Hashable, attrs: Mapping[Any, Any]) -> xr.Variable:
    """Load angles that are in the units of the coordinate with this name and these attributes."""
    habit = habit_of(name)
    units = str(attrs.get("units") or (habit.units if habit else "")).strip().lower()
    factor = 1.0 if units.startswith("rad") else np.pi / 180
    return loaded(angles.to_base_variable()).astype(float) * factor


def _is_scattered(latitudes: np.ndarray) -> bool:
    """Tell the cells of a mesh from cells that were picked out of a regular grid, in rows."""
    gaps = np.diff(np.unique(latitudes[np.isfinite(latitudes)].round(6)))
    return latitudes.size >= _FEW_CELLS and gaps.size > 0 and gaps.min() < np.median(gaps) / 2.5


def _measure(
    formula: Callable[..., np.ndarray], *parts: tuple[xr.Variable, list], keep: Iterable = ()
) -> xr.Variable:
    """Apply a formula from `sphere` to variables, each with the dimensions that it works along."""
    variables, cores = zip(*parts, strict=True)
    return xr.apply_ufunc(
        formula, *variables, input_core_dims=cores, output_core_dims=[list(keep)], keep_attrs=False
    )


@dataclass
class Grid:
    """The horizontal grid of ``array``, whose bounds and mesh are among ``variables``."""

    array: xr.DataArray
    variables: Mapping[Any, xr.Variable]

    def __post_init__(self) -> None:
        self.links = cf.links_of(self.array)
        self.roles = _roles(self.array.coords.variables)
        self.geometry = geometry_of(self.array)
        self.faults: dict[Hashable, str] = {}

    @property
    def dims(self) -> set[Hashable]:
        """The dimensions that are horizontal."""
        names = [n for role in (*GEOGRAPHIC, *ROTATED, *PROJECTED) for n in self._named(role)]
        dims = {dim for name in names for dim in self.array[name].dims}
        if mesh := self._faces():
            dims.update(dim for dim in mesh[0].dims if dim in self.array.dims)
        coords = self.array.coords.variables
        return {dim for dim in dims if not is_time(dim, coords)} | set(self.geometry.dims)

    @property
    def likely_dims(self) -> list[Hashable]:
        """The horizontal dimensions, with those that only their name shows to be so."""
        known = self.dims
        named = {dim for dim in self.array.dims if _HORIZONTAL_NAME.fullmatch(str(dim))}
        # Beside a whole grid, a dimension such as `pft` counts something else.
        whole = len(known) > 1 or (known and all(map(self._named, GEOGRAPHIC)))
        return [dim for dim in self.array.dims if dim in (known if whole else known | named)]

    def _named(self, role: str) -> list[Hashable]:
        return self.roles.get(role, [])

    def _angles(self, name: Hashable) -> xr.Variable:
        coord = self.array.coords.variables[name]
        return _radians(coord, name, coord.attrs)

    def _square_metres(self) -> float | None:
        """Give the size of the unit of the model's own areas, if it is known."""
        powers = self.geometry.area
        first = self.array[next(iter(powers))]
        units = first.attrs.get("units", "")
        if AREA_FACTOR in first.attrs:
            return float(first.attrs[AREA_FACTOR])
        if set(first.dims) < self.dims or str(first.name).startswith("MAPFAC"):
            return None
        if len(powers) > 1 or not units:  # Models give the sides of cells in metres.
            return 1.0
        angular = powers_of(units) in ({"rad": 2}, {"sr": 1}, {"steradian": 1})
        return sphere.RADIUS**2 if angular else in_metres(units, 2)

    def _cell_measure(self) -> Weights | None:
        if not (powers := self.geometry.area):
            return None
        parts = (loaded(self.array[name].variable.to_base_variable()) for name in powers)
        with np.errstate(divide="ignore"):
            areas: Any = math.prod(
                p.astype(float) ** n for p, n in zip(parts, powers.values(), strict=True)
            )
        name = " and ".join(map(str, powers))
        if ((areas > 0) & (areas < np.inf)).any():
            what = "the measure " * (list(powers.values()) == [1])
            return Weights(areas, f"cell areas from {what}{name}", "area", self._square_metres())
        self.faults[name] = f"the cell measure {name!r} has no positive value"
        return None

    def _bounds(self, role: str) -> tuple[Hashable, xr.Variable, list[Hashable]] | None:
        """Find a coordinate with usable bounds: its name, the bounds, and their own dimension."""
        for name in self._named(role):
            centre = self.array[name]
            link = cf.links_of(centre).get("bounds")
            bounds = self.variables.get(link)
            if bounds is not None and set(centre.dims) <= set(bounds.dims):
                own = [dim for dim in bounds.dims if dim not in self.array.dims]
                if len(own) == 1 and bounds.sizes[own[0]] > 1:
                    bounds = _radians(bounds, name, centre.attrs).transpose(..., *own)
                    centres = self._angles(name).set_dims(bounds[..., 0].sizes)
                    corners = bounds.values.reshape(-1, bounds.shape[-1])
                    if not (fault := bounds_fault(role, centres.values.ravel(), corners)):
                        return name, bounds, own
                    self.faults[link] = f"the bounds {link!r} {fault}"
        return None

    def _polygons(self, pair: tuple[str, str]) -> Weights | None:
        lat, lon = map(self._bounds, pair)
        if not lat or not lon or lat[1].sizes != lon[1].sizes or lat[1].sizes[lat[2][0]] < 3:
            return None
        areas = _measure(sphere.polygon_area, lat[1:], lon[1:])
        return _on_sphere(areas, f"cell areas from the bounds of {lat[0]} and {lon[0]}")

    def _faces(self) -> tuple[xr.Variable, list[Hashable], list[xr.Variable]] | None:
        """Find a mesh's faces, their own dimension, and the latitudes and longitudes of nodes."""
        mesh = self.variables.get(self.links.get("mesh"))
        if mesh is None or self.links.get("location", "face") != "face":
            return None
        faces = self.variables.get(mesh.attrs.get("face_node_connectivity"))
        names = cf.linked_names(mesh.attrs).get("node_coordinates", [])
        roles = _roles({name: self.variables[name] for name in names if name in self.variables})
        if faces is None or not set(GEOGRAPHIC) <= set(roles):
            return None
        own = [dim for dim in faces.dims if dim not in self.array.dims]
        if len(own) != 1:
            return None
        return faces, own, [self.variables[roles[role][0]] for role in GEOGRAPHIC]

    def _mesh(self) -> Weights | None:
        if not (found := self._faces()):
            return None
        (faces, own, nodes), name = found, self.links["mesh"]
        lat, lon = (_radians(v, "", v.attrs) for v in nodes)
        areas = _measure(
            sphere.mesh_area,
            (loaded(faces).astype(float) - faces.attrs.get("start_index", 0), own),
            *((v, list(v.dims)) for v in (lat, lon)),
        )
        if (areas > 0).any() and not (abs(lat) > POLE).any():
            return _on_sphere(areas, f"cell areas from the faces of {name}")
        self.faults[name] = f"the faces of {name!r} have no area, or lie beyond the poles"
        return None

    def _edges(self, role: str, guess: bool) -> tuple[Hashable, xr.Variable, list[Hashable]] | None:
        """Find the two bounds of each cell on an axis. With ``guess``, place them if need be."""
        found = self._bounds(role)
        if found and found[1].sizes[found[2][0]] == 2:
            return found
        for name in self._named(role) if guess else ():
            if (centres := self._angles(name)).ndim == 1 and centres.size > 1:
                values = np.unwrap(centres.values) if role.endswith("longitude") else centres.values
                edges = xr.Variable((*centres.dims, " end"), sphere.edges_between(values))
                return name, edges, [" end"]
        return None

    def _latitude(self, role: str) -> Hashable | None:
        """Pick a latitude, passing over labels that cannot be one, such as 0 to 179."""
        for name in self._named(role):
            if name not in self.array.xindexes or not (abs(self._angles(name)) > POLE).any():
                return name
        return None

    def _rectangles(self, pair: tuple[str, str], true: bool) -> Weights | None:
        if (name := self._latitude(pair[0])) is None:
            return None
        angles = self._angles(name)
        irregular = any(set(self.array[x].dims) & set(angles.dims) for x in self._named(pair[1]))
        lat, lon = (self._edges(role, true and not irregular) for role in pair)
        if lat:
            areas = _measure(sphere.band_height, lat[1:])
            source = f"cell areas from the bounds of {lat[0]}"
        elif irregular and angles.ndim == 1 and _is_scattered(angles.values):
            return None
        else:
            areas, source = abs(xr.ufuncs.cos(angles)), f"cosine of latitude ({name})"
            source += ", a rough guide to area on an irregular grid" * irregular
        if lon:
            areas = areas * _measure(sphere.sector_width, lon[1:], (self._angles(lon[0]), []))
            source += f" and {'' if lat else 'the bounds of '}{lon[0]}"
        if lat and lon and " end" in (*lat[2], *lon[2]):
            source = f"cell areas from the spacing of {lat[0]} and {lon[0]}"
        return _on_sphere(areas, source) if lat and lon else Weights(areas, source)

    def _plane(self, true: bool) -> Weights | None:
        """On a map projection, the cosine of latitude says nothing of a cell's size."""
        if not all(map(self._named, PROJECTED)):
            return None
        areas, names, sizes = EQUAL.values, [], list[float]()
        for name, bounds, (dim,) in filter(None, (self._edges(role, true) for role in PROJECTED)):
            areas = areas * np.degrees(abs(bounds.isel({dim: 1}) - bounds.isel({dim: 0})))
            names.append(str(name))
            sizes += filter(None, [in_metres(self.array[name].attrs.get("units"), 1)])
        source = f"cell areas from the bounds of {' and '.join(names)}" if names else EQUAL.source
        size = math.prod(sizes) if len(sizes) == 2 else None
        return Weights(areas, f"{source} on the projected grid", "area", size)

    def _curvilinear(self) -> Weights | None:
        lat, lon = self.geometry.latitude, self.geometry.longitude
        if lat is None or lon is None or self.array[lat].dims != self.array[lon].dims:
            return None
        dims = [d for d in self.array[lat].dims if d in self.dims and self.array.sizes[d] > 1]
        if len(dims) != 2:
            return None
        areas = _measure(
            sphere.spaced_area, *((self._angles(n), dims) for n in (lat, lon)), keep=dims
        )
        source = f"cell areas from the spacing of {lat} and {lon}"
        return _on_sphere(areas, source) if (areas > 0).any() else None

    def _candidates(self, true: bool) -> Iterator[Weights | None]:
        """Go through the sources of cell areas, the best first."""
        yield self._cell_measure()
        yield self._polygons(GEOGRAPHIC)
        yield self._mesh()
        yield self._polygons(ROTATED)
        yield self._rectangles(ROTATED, true)
        yield self._plane(true)
        yield self._curvilinear()
        yield self._rectangles(GEOGRAPHIC, true)

    def is_points(self) -> bool:
        """Tell whether the cells are a list of places that have no known size, such as gauges."""
        listed = len(self.likely_dims) < 2 and self.geometry.latitude not in self.dims
        return listed and not (self._cell_measure() or self._polygons(GEOGRAPHIC) or self._mesh())

    def _with_fractions(self, areas: Weights | None) -> Weights | None:
        """Multiply by the part of each cell that a value stands for, such as its land."""
        if not (names := self.geometry.fractions):
            return areas
        parts = math.prod(loaded(self.array[name].variable.to_base_variable()) for name in names)
        scale = 100 ** sum(self.array[n].attrs.get("units") in ("%", "percent") for n in names)
        source = " times ".join(map(str, [areas.source, *names] if areas else names))
        return (areas or Weights(EQUAL.values, ""))._replace(
            values=(areas or EQUAL).values * parts / scale, source=source
        )

    def _warn_of_faults(self, found: Weights | None) -> None:
        if self.faults:
            warn(
                f"In the grid, {' and '.join(self.faults.values())}. The mean goes by "
                f"{(found or EQUAL).source} instead. Arithmetic on a Dataset also changes such "
                f"data variables: call set_coords({list(self.faults)}) on the responses before it."
            )

    def areas(self, dims: Iterable[Hashable]) -> Weights:
        """Give the weights for a mean over ``dims``, from the best that the grid says."""
        reduced = [dim for dim in self.likely_dims if dim in set(dims)]
        if not reduced:
            return EQUAL
        found = self._with_fractions(next(filter(None, self._candidates(true=False)), None))
        self._warn_of_faults(found)
        line = len(reduced) == 1 and re.fullmatch("[xyij]|r?l(at|on).*", str(reduced[0]))
        several = math.prod(self.array.sizes[dim] for dim in reduced) > 1
        if found is None and not self.faults and not line and several:
            warn(
                f"The mean over {quoted(reduced)} gives all cells the same weight, because the "
                "responses have no cell areas, bounds or regular latitudes. Give the cell areas "
                "as `weights`, or pass weights=None if the cells are of one size."
            )
        if found is None:
            return EQUAL
        return found if not found.values.ndim or set(reduced) & set(found.values.dims) else EQUAL

    def true_areas(self) -> Weights:
        """Give the areas of the cells in square metres, for an integral."""
        usable = (found for found in self._candidates(true=True) if found and found.square_metres)
        found = self._with_fractions(next(usable, None))
        if found is None or found.square_metres is None:
            raise InputError(
                f"An integral needs the areas of the cells of {self.array.name!r}, but the "
                "responses have no cell measure, bounds or grid to get them from. Give the areas "
                "as `weights`, or take the mean."
            )
        self._warn_of_faults(found)
        return found._replace(values=found.values * found.square_metres, square_metres=1.0)


def weights_text(dataset: xr.Dataset, name: Hashable) -> str:
    """Say what the cells of an output count for in a mean. No field is read."""
    grid = Grid(dataset[name], dataset.variables)
    if not grid.likely_dims:
        return ""
    return (grid._with_fractions(next(filter(None, grid._candidates(False)), None)) or EQUAL).source
