"""Find the horizontal coordinates of an output, and the areas of its cells."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import quoted, warn
from ..blockwise.computing import loaded
from ..schema import cf
from . import sphere
from .bounds import POLE, bounds_fault

#: The pairs of coordinates that place a cell on a sphere, as CF names them.
GEOGRAPHIC = ("latitude", "longitude")
ROTATED = ("grid_latitude", "grid_longitude")
PROJECTED = ("projection_y_coordinate", "projection_x_coordinate")


class Weights(NamedTuple):
    """What each cell counts for in a mean, and where that came from."""

    values: xr.Variable
    source: str


EQUAL = Weights(xr.Variable((), 1.0), "equal weights")


def _roles(coords: Mapping[Any, Any]) -> dict[str, list[Hashable]]:
    """List the coordinates under their CF roles, going by name only where attributes are silent."""
    import cf_xarray  # noqa: F401

    keys = ("standard_name", "units", "_CoordinateAxisType")
    described = {
        name: {key: str(c.attrs[key]) for key in keys if key in c.attrs}
        for name, c in coords.items()
        if isinstance(name, str) and c.dtype.kind in "iuf"
    }
    shell = xr.Dataset(coords={name: ((), 0.0, attrs) for name, attrs in described.items()})
    silent = [
        name
        for name, attrs in described.items()
        if "standard_name" not in attrs and re.fullmatch(r"(deg|rad)[a-z]*|", _units(attrs))
    ]
    guessed = shell.drop_vars(set(described) - set(silent)).cf.guess_coord_axis()
    return guessed.cf.coordinates | shell.cf.standard_names | shell.cf.coordinates


def _units(attrs: Mapping[Any, Any]) -> str:
    return str(attrs.get("units", "")).strip().lower()


def _radians(angles: xr.Variable, attrs: Mapping[Any, Any]) -> xr.Variable:
    factor = 1.0 if _units(attrs).startswith("rad") else np.pi / 180
    return loaded(angles.to_base_variable()).astype(float) * factor


def _measure(formula: Callable[..., np.ndarray], *parts: tuple[xr.Variable, list]) -> xr.Variable:
    """Apply a formula from `sphere` to variables, each with the dimensions that it consumes."""
    variables, cores = zip(*parts, strict=True)
    return xr.apply_ufunc(formula, *variables, input_core_dims=cores, keep_attrs=False)


@dataclass
class Grid:
    """The horizontal grid of ``array``, whose bounds and mesh are among ``variables``."""

    array: xr.DataArray
    variables: Mapping[Any, xr.Variable]

    def __post_init__(self) -> None:
        self.links = cf.links_of(self.array)
        self.roles = _roles(self.array.coords)
        self.faults: dict[Hashable, str] = {}

    @property
    def dims(self) -> set[Hashable]:
        """The dimensions that are horizontal."""
        names = [n for role in (*GEOGRAPHIC, *ROTATED, *PROJECTED) for n in self._named(role)]
        dims = {dim for name in (*names, *self._measures()) for dim in self.array[name].dims}
        if mesh := self._faces():
            dims.update(dim for dim in mesh[0].dims if dim in self.array.dims)
        return dims

    def _named(self, role: str) -> list[Hashable]:
        return self.roles.get(role, [])

    def _measures(self) -> list[Hashable]:
        linked = re.findall(r"area\s*:\s*(\S+)", self.links.get("cell_measures", ""))
        names = (*linked, *self._named("cell_area"))
        return [name for name in names if name in self.array.coords and self.array[name].ndim]

    def _cell_measure(self) -> Weights | None:
        for name in self._measures():
            areas = loaded(self.array[name].variable)
            if areas.dtype.kind not in "biuf" or ((areas > 0) & (areas < np.inf)).any():
                return Weights(areas, f"cell areas from the measure {name}")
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
                    bounds = _radians(bounds, centre.attrs).transpose(..., *own)
                    centres = _radians(centre.variable, centre.attrs).set_dims(bounds[..., 0].sizes)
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
        return Weights(areas, f"cell areas from the bounds of {lat[0]} and {lon[0]}")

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
        lat, lon = (_radians(v, v.attrs) for v in nodes)
        areas = _measure(
            sphere.mesh_area,
            (loaded(faces).astype(float) - faces.attrs.get("start_index", 0), own),
            *((v, list(v.dims)) for v in (lat, lon)),
        )
        if (areas > 0).any() and not (abs(lat) > POLE).any():
            return Weights(areas, f"cell areas from the faces of {name}")
        self.faults[name] = f"the faces of {name!r} have no area, or lie beyond the poles"
        return None

    def _edges(self, role: str) -> tuple[Hashable, xr.Variable, list[Hashable]] | None:
        found = self._bounds(role)
        return found if found and found[1].sizes[found[2][0]] == 2 else None

    def _latitude(self, role: str) -> Hashable | None:
        """Pick a latitude, passing over labels that cannot be one, such as 0 to 179."""
        for name in self._named(role):
            angles = _radians(self.array[name].variable, self.array[name].attrs)
            if name not in self.array.xindexes or not (abs(angles) > POLE).any():
                return name
        return None

    def _rectangles(self, pair: tuple[str, str]) -> Weights | None:
        name, lat, lon = self._latitude(pair[0]), self._edges(pair[0]), self._edges(pair[1])
        if name is None:
            return None
        if lat:
            areas = _measure(sphere.band_height, lat[1:])
            source = f"cell areas from the bounds of {lat[0]}"
        else:
            angles = _radians(self.array[name].variable, self.array[name].attrs)
            areas, source = abs(xr.ufuncs.cos(angles)), f"cosine of latitude ({name})"
            if any(set(self.array[x].dims) & set(angles.dims) for x in self._named(pair[1])):
                source += ", a rough guide to area on an irregular grid"
        if lon:
            centre = _radians(self.array[lon[0]].variable, self.array[lon[0]].attrs)
            areas = areas * _measure(sphere.sector_width, lon[1:], (centre, []))
            source += f" and {'' if lat else 'the bounds of '}{lon[0]}"
        return Weights(areas, source)

    def _plane(self) -> Weights | None:
        """On a map projection, the cosine of latitude says nothing of a cell's size."""
        if not all(map(self._named, PROJECTED)):
            return None
        areas, names = EQUAL.values, []
        for name, bounds, (dim,) in filter(None, map(self._edges, PROJECTED)):
            areas = areas * abs(bounds.isel({dim: 1}) - bounds.isel({dim: 0}))
            names.append(str(name))
        source = f"cell areas from the bounds of {' and '.join(names)}" if names else EQUAL.source
        return Weights(areas, f"{source} on the projected grid")

    def areas(self, dims: Iterable[Hashable]) -> Weights:
        """Give the weights for a mean over ``dims``, from the best that the grid says."""
        reduced = self.dims & set(dims)
        if not reduced:
            return EQUAL
        found = (
            self._cell_measure()
            or self._polygons(GEOGRAPHIC)
            or self._mesh()
            or self._polygons(ROTATED)
            or self._rectangles(ROTATED)
            or self._plane()
            or self._rectangles(GEOGRAPHIC)
        )
        if self.faults:
            warn(
                f"In the grid, {' and '.join(self.faults.values())}. The mean goes by "
                f"{(found or EQUAL).source} instead. Arithmetic on a Dataset also changes such "
                f"data variables: call set_coords({list(self.faults)}) on the responses before it."
            )
        elif found is None and len(reduced) > 1:
            warn(
                f"The mean over {quoted(sorted(reduced, key=str))} gives all cells the same "
                "weight, because no latitude between -90 and 90 was found. Give the cell areas "
                "as `weights`, or pass weights=None if the cells are of one size."
            )
        if found is None:
            return EQUAL
        return found if not found.values.ndim or reduced & set(found.values.dims) else EQUAL
