"""Decide what each variable is: an output, a time axis, a label of cells, geometry or bookkeeping.

CF attributes decide first, and then the habits in `models`. Only names, dimensions and attributes
are needed, so a file's header is enough.
"""

import math
import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from ..schema import cf
from ..schema.results import METHODS
from .models import ANY, HABITS, Role, habit_of
from .times import has_time_name, is_time

#: The attribute that settles a variable's role. With the value "output", nothing else is asked.
ROLE = "xmorris_role"
#: The value of `ROLE` for an area that only those outputs use whose ``cell_measures`` names it.
NAMED_AREA = "area of the outputs that name it"

TIMES = ("time", "start", "end")
#: The roles of numbers that weigh cells. A model that computes them has them as outputs.
SIZES = ("area", "fraction")
PLACES = ("latitude", "longitude")

_STANDARD_NAMES: dict[str, Role] = {
    "latitude": "latitude",
    "longitude": "longitude",
    "cell_area": "area",
    "time": "time",
}
#: The kind of surface that CF's ``cell_methods`` may name, by the standard name of its share.
_SURFACES = {"land_area_fraction": "where land", "sea_area_fraction": "where sea"}
_DIRECTION = re.compile(
    r"(?<![a-z])(direction|(wind|wave|w)?dir|mwd|wd|azimuth|bearing|heading)(?![a-z])"
)


class Found(NamedTuple):
    """A variable's role. A ``guess`` is wrong if the variable changes from run to run."""

    role: Role
    guess: bool = False


def _stated_role(attrs: Mapping[Any, Any]) -> Role | None:
    """Read a role from a variable's own CF attributes."""
    if role := _STANDARD_NAMES.get(str(attrs.get("standard_name"))):
        return role
    if match := re.fullmatch(r"degrees?_?(n|north|e|east)", str(attrs.get("units")).lower()):
        return "latitude" if match[1][0] == "n" else "longitude"
    return "time" if attrs.get("axis") == "T" else None


def methods_of(output: Any) -> str:
    """Give the ``cell_methods`` of an output, which effects and results keep under another name."""
    return str(output.attrs.get("cell_methods") or output.attrs.get(METHODS, ""))


def _is_surface_of(share: Any, output: Any) -> bool:
    """Tell whether a variable is the share of each cell that an output is a mean over."""
    surface = _SURFACES.get(str(share.attrs.get("standard_name")))
    methods = methods_of(output)
    return surface is not None and re.search(rf"{surface}\b(?! over)", methods) is not None


def _guess_fits(role: Role, dims: set[Hashable], timed: set[Hashable], shared: bool) -> bool:
    """Tell whether a variable has the shape for a role. The ``lat`` of a drifter has not."""
    if role == "time":
        return len(dims) == 1 and shared
    if role == "label":
        return len(dims) == 1 and shared and not dims & timed
    return bool(dims) and not dims & timed


def find_roles(
    variables: Mapping[Any, Any], run_dims: Collection[Hashable] = ()
) -> dict[Any, Found]:
    """Give the role of each variable that is no output, from the ``dims`` and ``attrs`` of all."""
    own = {name: set(v.dims) - set(run_dims) for name, v in variables.items()}
    every_dim = {dim for dims in own.values() for dim in dims}
    names, linked = {*variables, *every_dim}, cf.grid_variables(variables)
    measures = {name for v in variables.values() for name in cf.area_measures(v)}
    timed = {d for d in every_dim if has_time_name(d)}
    timed |= {d for d in every_dim & variables.keys() if cf.is_date(variables[d].attrs)}
    roles = {}
    for name, variable in variables.items():
        attrs, dims = variable.attrs, own[name]
        if attrs.get(ROLE) == "output":
            continue
        habit, role = habit_of(name, names), _stated_role(attrs)
        if str(attrs.get("cf_role")).endswith("_id"):
            roles[name] = Found("label")
        elif name in measures:
            roles[name] = Found("area")
        elif habit and habit.model != ANY:
            roles[name] = Found(
                habit.role,
                guess=habit.role == "label" or (not dims and habit.role != "bookkeeping"),
            )
        elif name in linked:
            roles[name] = Found("geometry")
        elif re.search(r"wall.?clock|cpu time", str(attrs.get("long_name")).lower()):
            roles[name] = Found("bookkeeping")
        else:
            beside_time = cf.is_date(attrs) and dims <= timed and not dims & variables.keys()
            if attrs.get("standard_name") in _SURFACES:
                used = any(_is_surface_of(variable, other) for other in variables.values())
                role = "fraction" if used else role
            role = role or (habit.role if habit else "time" if beside_time else None)
            shared = role is not None and any(dims <= d for n, d in own.items() if n != name)
            if role and _guess_fits(role, dims, timed, shared):
                sure = role == "time" and dims <= timed
                roles[name] = Found(role, guess=not sure and name not in dims)
    return roles


def is_id(name: Hashable, attrs: Mapping[Any, Any] | None = None) -> bool:
    """Tell whether a name such as ``station_id``, or a CF attribute, marks labels of cells."""
    habit = habit_of(name) or habit_of(str(name).lower().replace(" ", "_"))
    return (habit and habit.role) == "label" or str((attrs or {}).get("cf_role")).endswith("_id")


def place_of(name: Hashable, variable: xr.Variable) -> Role | None:
    """Tell whether a coordinate is a ``"latitude"`` or a ``"longitude"`` on the Earth."""
    if variable.dtype.kind not in "iuf":
        return None
    habit, role = habit_of(name), _stated_role(variable.attrs)
    angle = re.match("deg|rad|$", str(variable.attrs.get("units", "")).lower())
    rotated = variable.attrs.get("standard_name") in ("grid_latitude", "grid_longitude")
    role = role or (habit.role if habit and angle else None)
    return role if role in PLACES and not rotated else None


def in_degrees(coord: xr.DataArray) -> xr.DataArray:
    """Give a latitude or a longitude in degrees. ICON and MPAS keep theirs in radians."""
    habit = habit_of(coord.name)
    units = str(coord.attrs.get("units") or (habit.units if habit else ""))
    if not units.lower().startswith("rad"):
        return coord
    return (coord * (180 / math.pi)).assign_attrs(units="degrees")


class Geometry(NamedTuple):
    """The names of the coordinates that place and weigh the cells of one output.

    A cell's area is in proportion to the product of the coordinates in ``area``, each raised to its
    power there. ``area`` is empty if the files give none. The product of ``fractions`` is the part
    of the cell that a value stands for. ``dims`` are the horizontal dimensions.
    """

    latitude: Hashable | None
    longitude: Hashable | None
    area: dict[Hashable, int]
    fractions: list[Hashable]
    dims: tuple[Hashable, ...]


def _area(array: xr.DataArray, coords: Mapping[Any, xr.Variable]) -> dict[Hashable, int]:
    if named := cf.area_measures(array):
        return {name: 1 for name in named[:1] if name in coords}
    free = {name: c for name, c in coords.items() if c.attrs.get(ROLE) != NAMED_AREA}
    for name, coord in free.items():
        if coord.attrs.get("standard_name") == "cell_area":
            return {name: 1}
    for habit in HABITS:
        if habit.role == "area" and free.keys() >= set(habit.names.split()):
            return dict.fromkeys(habit.names.split(), habit.power)
    return {}


def geometry_of(array: xr.DataArray) -> Geometry:
    """Find the geometry of an output among its coordinates, in responses, effects or a result."""
    every = array.coords.variables
    coords = {name: c for name, c in every.items() if c.ndim and c.dtype.kind in "biuf"}
    # A latitude over two dimensions is the true one, and one along an axis beside it is nominal.
    ranked = sorted(coords, key=lambda name: -coords[name].ndim)
    lats, lons = ([n for n in ranked if place_of(n, coords[n]) == role] for role in PLACES)
    lons.sort(key=lambda name: bool(lats) and coords[name].dims != coords[lats[0]].dims)
    area = _area(array, coords)
    fractions = [name for name in coords if (h := habit_of(name)) and h.role == "fraction"]
    fractions = fractions or [name for name in coords if _is_surface_of(coords[name], array)][:1]
    used = {dim for name in (*lats[:1], *lons[:1], *area, *fractions) for dim in coords[name].dims}
    dims = tuple(dim for dim in array.dims if dim in used and not is_time(dim, every))
    return Geometry(next(iter(lats), None), next(iter(lons), None), area, fractions, dims)


def period_of(name: Hashable, attrs: Mapping[Any, Any]) -> float | None:
    """Give the full circle of an output that is a direction, 360 or 2π. Other outputs give None."""
    standard, units = str(attrs.get("standard_name", "")), str(attrs.get("units", "")).lower()
    words = f"{name} {standard} {attrs.get('long_name', '')}"
    if not _DIRECTION.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", words).lower()):
        return None
    if re.fullmatch(r"rad(ians?)?", units.strip()):
        return math.tau
    reckoned = "true|t|n|north|from .*|clockwise.*"
    degrees = re.fullmatch(rf"(°|deg(rees?|s)?)([ _]*({reckoned}))?", units.strip())
    return 360.0 if degrees or (not units and standard.endswith("_direction")) else None
