"""The roles that a variable can have, and how they stand in its attributes.

Nothing here looks at a name. `deciding` writes the attributes, and all other code reads them.
"""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from ..schema.results import METHODS

#: The attributes that hold a role which CF's attributes did not give, and the reason for it.
ROLE, BECAUSE = "xmorris_role", "xmorris_because"
#: The attribute with the name and the units that a direction or a size had when it got its role.
#: Arithmetic passes all attributes on, and this one tells the original from what was made of it.
ORIGINAL = "xmorris_original"
#: The value of `ROLE` for an area that only those outputs use whose ``cell_measures`` names it.
NAMED_AREA = "area of the outputs that name it"
GIVEN, BY_CF = "you gave it this role", "its CF attributes"
DERIVED = "it was made from other variables"
#: Why a later column of a table is taken for times. It is an output if the runs differ in it.
RISES = "it has the name of a time, and rises"

RESULTS = ("output", "direction", "accumulated")
TIMES = ("time", "start", "end")
PLACES = ("latitude", "longitude")
#: The roles of numbers that weigh cells. A model that computes them has them as outputs.
SIZES = ("area", "thickness", "fraction")
ROLES = (*RESULTS, *TIMES, "label", *PLACES, "level", *SIZES, "geometry", "bookkeeping", "run")

#: The standard name that CF has for a role.
STANDARD_NAMES = {
    "latitude": "latitude",
    "longitude": "longitude",
    "area": "cell_area",
    "thickness": "cell_thickness",
    "time": "time",
}
_BY_STANDARD_NAME = {name: role for role, name in STANDARD_NAMES.items()}
_BY_STANDARD_NAME |= dict.fromkeys(("land_area_fraction", "sea_area_fraction"), "fraction")
_VERTICAL = re.compile(
    r"depth|altitude|air_pressure|(geopotential_)?height|height_above_\w+|model_level_number|"
    r"(atmosphere|ocean)_\w+_coordinate\w*"
)
#: The attributes in which CF, FMS, GrADS and netCDF-Java name an axis, and their words for each.
_AXIS_KEYS = ("axis", "cartesian_axis", "grads_dim", "_CoordinateAxisType")
_AXES = {
    **dict.fromkeys(("Z", "z", "GeoZ", "Height", "Pressure"), "level"),
    **dict.fromkeys(("T", "t", "Time"), "time"),
    "Lat": "latitude",
    "Lon": "longitude",
}
_MOVING_SURFACE = re.compile(r"\bwhere \w*(snow|sea_ice|ice_she|cloud|fire|rain)\w*\b(?! over)")
_DEGREES = re.compile(r"(°|deg(rees?|s)?)([ _]*(true|t|n|north|from .*|clockwise.*))?")


def full_turn(units: object) -> float | None:
    """Give the full circle in units of angle, 360 or 2π. Other units give None."""
    text = str(units).strip().lower()
    if re.fullmatch("rad(ians?)?", text):
        return math.tau
    return 360.0 if _DEGREES.fullmatch(text) else None


def stated_role(attrs: Mapping[Any, Any], coordinate: bool = True) -> str | None:
    """Read a role from a variable's own CF attributes. Only a ``coordinate`` can be a level."""
    standard, units = str(attrs.get("standard_name", "")), str(attrs.get("units", ""))
    if str(attrs.get("cf_role")).endswith("_id"):
        return "label"
    if role := _BY_STANDARD_NAME.get(standard):
        return role
    if standard in ("grid_latitude", "grid_longitude") or standard.startswith("projection_"):
        return "geometry" if coordinate else None
    if standard.endswith("_direction") and (not units or full_turn(units)):
        return "direction"
    if match := re.fullmatch(r"degrees?_?(n|north|e|east)", units.lower()):
        return "latitude" if match[1][0] == "n" else "longitude"
    role = _AXES.get(next((str(attrs[key]) for key in _AXIS_KEYS if key in attrs), ""))
    if role == "level" or "positive" in attrs or _VERTICAL.fullmatch(standard):
        return "level" if coordinate else None
    return role


def role_of(variable: Any) -> str | None:
    """Give the role of a variable that has been described. A plain output may give None."""
    role = variable.attrs.get(ROLE)
    return "area" if role == NAMED_AREA else role or stated_role(variable.attrs)


def with_role(variables: Mapping[Any, Any], *roles: str) -> list[Hashable]:
    """Name those of some described variables that have one of the roles."""
    return [name for name, variable in variables.items() if role_of(variable) in roles]


def period_of(output: Any) -> float | None:
    """Give the full circle of an output that is a direction, 360 or 2π. Other outputs give None."""
    if role_of(output) != "direction":
        return None
    return full_turn(output.attrs.get("units")) or 360.0


def in_degrees(coord: xr.DataArray) -> xr.DataArray:
    """Give a latitude or a longitude in degrees."""
    if not str(coord.attrs.get("units")).lower().startswith("rad"):
        return coord
    return (coord * (180 / math.pi)).assign_attrs(units="degrees")


def methods_of(output: Any) -> str:
    """Give the ``cell_methods`` of an output, which effects and results keep under another name."""
    return str(output.attrs.get("cell_methods") or output.attrs.get(METHODS, ""))


def is_patchy(output: Any) -> bool:
    """Tell whether an output exists only on a surface that comes and goes, such as snow."""
    return _MOVING_SURFACE.search(methods_of(output)) is not None
