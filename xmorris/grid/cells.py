"""Find the coordinates that place and weigh the cells of an output, by their roles."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import xarray as xr

from ..description.deciding import described
from ..description.outputs import Area, area_of
from ..description.profiles import kind_of_dim
from ..description.roles import BECAUSE, GIVEN, methods_of, role_of
from ..description.times import is_time
from ..schema import cf

#: The pairs of coordinates that place a cell, as CF names them.
GEOGRAPHIC = ("latitude", "longitude")
ROTATED = ("grid_latitude", "grid_longitude")
PROJECTED = ("projection_y_coordinate", "projection_x_coordinate")
_WHERE = re.compile(r"\bwhere (\w+)\b(?! over)(?:[^(]*\([^)]*mask=(\w+))?")
_WHOLE_CELLS = ("sea", "all_area_types")


def axis_of(coord: xr.Variable) -> str | None:
    """Give the role of a coordinate of numbers. The axes of a map have their CF standard name."""
    standard = coord.attrs.get("standard_name")
    if coord.dtype.kind not in "biuf":
        return None
    return str(standard) if standard in (*ROTATED, *PROJECTED) else role_of(coord)


class Mesh(NamedTuple):
    """A UGRID mesh. ``faces`` lists the nodes of each face, and ``nodes`` has their y and x."""

    name: str
    faces: xr.Variable
    nodes: list[xr.Variable]
    flat: bool


@dataclass
class Grid:
    """The cells of ``array``, whose bounds and mesh are among ``variables``."""

    array: xr.DataArray
    variables: Mapping[Any, xr.Variable] = field(default_factory=dict)

    @cached_property
    def coords(self) -> Mapping[Any, xr.Variable]:
        """The coordinates of the output, with their roles."""
        return described(self.array).coords.variables

    @cached_property
    def _roles(self) -> dict[Hashable, str | None]:
        # A latitude over two dimensions is the true one, and one along an axis is then nominal.
        bounds = cf.linked_as(self.coords, "bounds")
        ranked = sorted(self.coords, key=lambda name: -self.coords[name].ndim)
        return {name: axis_of(self.coords[name]) for name in ranked if name not in bounds}

    def named(self, role: str | None) -> list[Hashable]:
        """List the coordinates that have a role, or none, the best first."""
        return [name for name, found in self._roles.items() if found == role]

    def pair(self, roles: tuple[str, str]) -> tuple[Hashable | None, Hashable | None]:
        """Name a latitude and the longitude that goes with it, or the two axes of a map."""
        north, east = map(self.named, roles)
        east.sort(key=lambda n: bool(north) and self.coords[n].dims != self.coords[north[0]].dims)
        return next(iter(north), None), next(iter(east), None)

    @cached_property
    def area(self) -> Area | None:
        """The coordinates that hold the areas."""
        return area_of(self.array, {n: c for n, c in self.coords.items() if c.dtype.kind in "iuf"})

    @cached_property
    def surface(self) -> tuple[str, str] | None:
        """The surface that a value is the mean of, and the name of its fraction."""
        found = _WHERE.search(methods_of(self.array))
        return found and (found[1], found[2] or f"{found[1]}_area_fraction")

    @cached_property
    def fractions(self) -> tuple[list[Hashable], bool]:
        """The coordinates that multiply the areas, and whether they allow for the `surface`.

        The fraction of one kind of surface serves only the outputs that are a mean over it.
        """
        attrs = {n: self.coords[n].attrs for n in self.named("fraction") if self.coords[n].ndim}
        kinds = {name: str(attrs[name].get("standard_name")) for name in attrs}
        given = [name for name in attrs if attrs[name].get(BECAUSE) == GIVEN]
        common = [n for n in attrs if n in given or not kinds[n].endswith("_area_fraction")]
        if self.surface is None or given or (common and self.surface[0] in ("land", "sea")):
            return common, True
        surface, mask = self.surface
        own = [name for name in attrs if name == mask or kinds[name] == f"{surface}_area_fraction"]
        # The cells of an ocean model are all sea.
        return list(dict.fromkeys(common + own[:1])), bool(own) or surface in _WHOLE_CELLS

    @cached_property
    def mesh(self) -> Mesh | None:
        """The mesh that the output lies on."""
        name = cf.links_of(self.array).get("mesh", "")
        links = cf.linked_names(self.variables[name].attrs) if name in self.variables else {}
        faces = self.variables.get(" ".join(links.get("face_node_connectivity", [])))
        names = self.variables.keys() & links.get("node_coordinates", [])
        nodes = described(xr.Dataset(coords={n: self.variables[n] for n in names}))
        axes = {axis_of(node): node for node in nodes.variables.values()}
        for pair in (GEOGRAPHIC, PROJECTED):
            if faces is not None and faces.ndim == 2 and axes.keys() >= set(pair):
                return Mesh(name, faces, [axes[role] for role in pair], pair is PROJECTED)
        return None

    @cached_property
    def dims(self) -> set[Hashable]:
        """The dimensions that the coordinates show to be horizontal."""
        names = [n for role in (*GEOGRAPHIC, *ROTATED, *PROJECTED) for n in self.named(role)]
        names += self.area.names if self.area else []
        dims = {dim for name in names for dim in self.coords[name].dims}
        # A fraction may also change with the season, or with the kind of plant.
        parts = {dim for name in self.fractions[0] for dim in self.coords[name].dims}
        dims = dims or {dim for dim in parts if kind_of_dim(dim) in ("axis", "cells")} or parts
        if "mesh" in cf.links_of(self.array):  # UGRID asks that the cells of a mesh come last.
            on_mesh = self.mesh and {*self.mesh.faces.dims, *self.mesh.nodes[0].dims}
            dims |= (on_mesh or set()) & set(self.array.dims) or dims or {*self.array.dims[-1:]}
        return {dim for dim in dims if not is_time(dim, self.coords) and dim not in self.levels}

    @cached_property
    def likely_dims(self) -> list[Hashable]:
        """The horizontal dimensions, with those that only their usual name shows to be so."""
        known = self.dims
        # Beside a whole grid, a dimension such as `pft` counts something else.
        if len(known) < 2 and not (known and all(map(self.named, GEOGRAPHIC))):
            known = known | {d for d in self.array.dims if kind_of_dim(d) in ("axis", "cells")}
        return [dim for dim in self.array.dims if dim in known]

    @cached_property
    def levels(self) -> list[Hashable]:
        """The dimensions that are vertical."""
        axes = {self.coords[name].dims for name in (*self.named("level"), *self.named("thickness"))}
        return [d for d in self.array.dims if (d,) in axes or kind_of_dim(d) == "level"]

    def is_sites(self, dim: Hashable) -> bool:
        """Tell whether a dimension lists places that have no size, such as gauges."""
        along = [coord for coord in self.coords.values() if coord.dims == (dim,)]
        named = any(c.dtype.kind in "OSU" or "cf_role" in c.attrs for c in along)
        return kind_of_dim(dim) == "sites" or (named and not kind_of_dim(dim))

    def bounds(self, name: Hashable) -> tuple[str, xr.Variable] | None:
        """Name and give the bounds of a coordinate, with their own dimension last."""
        coord = self.coords[name]
        link = cf.links_of(coord).get("bounds", "")
        if (bounds := self.variables.get(link)) is None or not set(coord.dims) <= set(bounds.dims):
            return None
        own = [dim for dim in bounds.dims if dim not in self.array.dims]
        fits = len(own) == 1 and bounds.sizes[own[0]] > 1
        return (link, bounds.transpose(..., *own)) if fits else None
