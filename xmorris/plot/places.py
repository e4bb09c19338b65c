"""Find where an output's cells lie: on the Earth, or in the plane of a projection or a mesh."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..grid.roles import geometry_of, in_degrees
from .units import typeset

_METRES = {"m": 1.0, "km": 1000.0}
#: The names of x, y and z in Exodus, in idealised runs of ROMS and MPAS, and in most other files.
_AXIS = re.compile(r"coord([xyz])(?:_.+)?|([xy])(?:_rho|_u|_v|_psi|Cell)?|([XY])")
_STANDARD_AXES = {
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}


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
    geometry = geometry_of(array)
    if geometry.latitude is None or geometry.longitude is None:
        return None
    pair, labels = [], ("longitude [°E]", "latitude [°N]")
    for name in (geometry.longitude, geometry.latitude):
        angle = _numbers(in_degrees(array[name]))
        times = [dim for dim in angle.dims if dim not in geometry.dims]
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
        match = _AXIS.fullmatch(str(name))
        axis = _STANDARD_AXES.get(str(coord.attrs.get("standard_name")))
        axis = axis or (match and "".join(match.groups("")).lower())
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
    unit = f" [{units[0]}]" * bool(units[0])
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
