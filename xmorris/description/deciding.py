"""Decide what each variable is. Names, dimensions and attributes are enough, so a header will do.

The first of these that speaks decides: the user's roles, CF and UGRID attributes, the profile of a
model that is recognised, and a short list of usual names.
"""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from difflib import get_close_matches
from fnmatch import translate
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar, cast

import xarray as xr

from ..base.errors import InputError, quoted
from ..base.formats import key
from ..schema import cf
from ..schema.names import RESERVED
from .dates import holds_dates
from .profiles import DEPTHS, HABITS, PLANE_AXES, SIGNS, USUAL, Habit, kind_of_dim
from .roles import (
    BECAUSE,
    BY_CF,
    DERIVED,
    GIVEN,
    NAMED_AREA,
    ORIGINAL,
    PLACES,
    RESULTS,
    RISES,
    ROLE,
    ROLES,
    SIZES,
    STANDARD_NAMES,
    TIMES,
    full_turn,
    stated_role,
)

Described = TypeVar("Described", bound=xr.Dataset | xr.DataArray)
BY_NAME = "a usual name"
UNFIT = "its dimensions do not fit the role {!r}"
#: How CF says what a variable is.
_CF_WORDS = {role: {"standard_name": name} for role, name in STANDARD_NAMES.items()}
_CF_WORDS |= {"time": {"axis": "T"}, "level": {"axis": "Z"}}
_CF_UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
#: The units that agree with a role, where a name suggests it. No units agree with all.
_AGREEING = {
    **dict.fromkeys(PLACES, r"(deg|rad|°|decimal).*"),
    "area": (
        r"[a-z]+ ?(\^|\*\*)? ?[2²]|(square|sq)[ _.]*[a-z]+|[a-z]+[ _]squared?|sr|steradians?|ha|"
        r"hectares?|acres?|1|-|none|unitless|dimensionless|[\d.e^+ ]+ k?m\^?2"
    ),
    "time": (
        r"(milli|micro)?(sec|min|hr|hour|day|week|mon|y).*|[mnu]?s|h|d|[kmg]?(a|yr)|"
        r".*( since |yyyy|step).*|1|-|none|unitless"
    ),
}

_PRESSURES = "Pa hPa kPa mb mbar millibar millibars bar dbar"


class Found(NamedTuple):
    """A variable's role, and why. ``units`` are assumed where the variable has none.

    A ``guess`` is wrong if the variable changes from run to run, as the area of a glacier does.
    ``name`` is that of the variable.
    """

    role: str
    because: str
    guess: bool = False
    units: str = ""
    name: Hashable = ""

    def written(self, attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        """Add the decision to a variable's attributes, in CF's words where it has them."""
        units = "" if attrs.get("units") else self.units or _CF_UNITS.get(self.role)
        added = {"units": units} if units else {}
        if self.because == BY_CF and self.role in ("geometry", "time", stated_role(attrs)):
            return dict(attrs)
        if self.because == GIVEN:  # Take back what said otherwise.
            others = [word for role, word in _CF_WORDS.items() if role != self.role]
            attrs = {
                k: v for k, v in attrs.items() if not (isinstance(v, str) and {k: v} in others)
            }
        if self.role in PLACES or self.because == GIVEN:
            added |= _CF_WORDS.get(self.role, {})
        if self.role in ("direction", *SIZES):
            added[ORIGINAL] = f"{self.name} [{units or attrs.get('units', '')}]"
        kept = attrs.get(ROLE) == NAMED_AREA and self.because != GIVEN
        return {**attrs, **added, ROLE: NAMED_AREA if kept else self.role, BECAUSE: self.because}


@lru_cache(maxsize=1000)
def _pattern(names: str) -> re.Pattern[str]:
    return re.compile("|".join(map(translate, names.split())))


def _by_profile(habit: Habit) -> str:
    return f"the profile of {habit.model}"


def habit_of(name: Hashable, variable: Any) -> Habit | None:
    """Find the line of a profile that gave a described variable its role, if one did."""
    because = variable.attrs.get(BECAUSE)
    lines = (habit for habit in HABITS if _by_profile(habit) == because)
    return next((habit for habit in lines if _pattern(habit.names).match(str(name))), None)


@lru_cache(maxsize=5000)
def _is_among(words: str, names: frozenset[str]) -> bool:
    return any(map(_pattern(words).match, names))


def habits_for(names: Collection[Hashable], attrs: Mapping[Any, Any]) -> list[Habit]:
    """Give the profiles of the models that a file's names and global attributes show."""
    held = frozenset(map(str, names))

    def holds(word: str) -> bool:
        if word.startswith("!"):
            return not holds(word[1:])
        attribute, _, text = word.partition("=")
        if not text:
            return _is_among(word, held)
        return (value := attrs.get(attribute)) is not None and bool(
            _pattern(text).match(str(value))
        )

    # Attributes are looked up only where they matter, since files that differ in them are no twins.
    useful = [h for h in HABITS if _is_among(h.names, held) and _is_among(h.beside, held)]
    known = {
        model
        for model in {habit.model for habit in useful}
        if any(all(map(holds, sign.split())) for sign in SIGNS.get(model, "").split(";"))
    }
    return [habit for habit in useful if habit.model in known]


def agrees(role: str, attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a variable's units allow a role that its name suggests."""
    units = str(attrs.get("units", "")).strip().lower()
    if role == "direction":
        return full_turn(units) is not None
    return not units or re.fullmatch(_AGREEING.get(role, ".*"), units) is not None


def _by_name(name: Hashable, attrs: Mapping[Any, Any], habits: list[Habit]) -> Found | None:
    """Ask the profiles, and then the usual names."""
    for habit in habits:
        whole_area = habit.role == "area" and habit.power == len(habit.names.split()) == 1
        fits = not whole_area or habit.model not in SIGNS or agrees("area", attrs)
        if fits and _pattern(habit.names).match(str(name)):
            role = "geometry" if habit.role in ("row", "column") else habit.role
            return Found(role, _by_profile(habit), role == "label", habit.units)
    usual = USUAL.get(key(str(name)))
    return Found(usual, BY_NAME, usual != "direction") if usual and agrees(usual, attrs) else None


def _by_axis_name(name: Hashable, attrs: Mapping[Any, Any]) -> Found | None:
    kind = kind_of_dim(name)
    return Found(kind, BY_NAME, True) if kind in ("time", "level") and agrees(kind, attrs) else None


class UnknownNameError(InputError):
    """The user's roles are for variables that the runs do not have. ``names`` lists them."""

    names: Sequence[Hashable] = ()


def check_roles(
    roles: Any, names: Collection[Hashable] | None = None, holder: str = "the runs"
) -> dict[Any, str]:
    """Refuse a role that does not exist, or a variable that is not among ``names``."""
    if roles is not None and not isinstance(roles, Mapping):
        raise InputError(
            f"`roles` is {roles!r}, but must map names to roles, as in {{'footprint': 'area'}}."
        )
    for name, role in (roles or {}).items():
        if role not in ROLES:
            raise InputError(
                f"`roles` gives {name!r} the role {role!r}, but the roles are: {quoted(ROLES, 20)}."
            )
    if unknown := [name for name in roles or {} if names is not None and name not in names]:
        close = get_close_matches(str(unknown[0]), list(map(str, names or ())))
        listed = sorted(names or (), key=lambda name: str(name) not in close)
        error = UnknownNameError(
            f"`roles` names {quoted(unknown)}, but {holder} have only: {quoted(listed, 60)}."
        )
        error.names = unknown
        raise error
    return dict(roles or {})


def role_of_column(
    name: str,
    attrs: Mapping[Any, Any],
    names: Collection[str] = (),
    roles: Mapping[str, str] | None = None,
) -> Found | None:
    """Say what a column of a table is, by its heading among the other ``names``, and its units."""
    if name in (roles or {}):
        return Found((roles or {})[name], GIVEN)
    if role := stated_role(attrs, coordinate=False):
        return Found(role, BY_CF)
    return _by_name(name, attrs, habits_for({name, *names}, {})) or _by_axis_name(name, attrs)


def _is_text(variable: Any) -> bool:
    """Tell whether a variable of a Dataset, or one in the header of a file, holds text."""
    return variable.dtype.kind in "OSU" if hasattr(variable, "dtype") else not variable.is_number


class _Evidence:
    """What all the variables of a file say about each of them."""

    def __init__(
        self,
        variables: Mapping[Any, Any],
        attrs: Mapping[Any, Any],
        coords: Collection[Hashable],
        run_dims: Collection[Hashable],
        roles: Mapping[Any, str],
    ) -> None:
        self.variables, self.coords, self.roles = variables, coords, roles
        self.dims = {name: set(v.dims) - set(run_dims) for name, v in variables.items()}
        self.every_dim = {dim for dims in self.dims.values() for dim in dims}
        lists = {f"{n}({dim})" for n, dims in self.dims.items() if len(dims) == 1 for dim in dims}
        self.habits = habits_for({*variables, *self.every_dim, *lists}, attrs)
        self.bounds = cf.linked_as(variables, "bounds", "climatology")
        self.linked = cf.grid_variables(variables)
        self.measures = {name for v in variables.values() for name in cf.area_measures(v)}

    @cached_property
    def timed(self) -> set[Hashable]:
        """The dimensions that run through time."""
        return {dim for dim in self.every_dim if self._is_timed(dim)}

    def _is_timed(self, dim: Hashable) -> bool:
        if self.dims.get(dim) != {dim}:
            return self.roles.get(dim, kind_of_dim(dim)) in TIMES
        return (found := self.find(dim)) is not None and found.role in TIMES

    def _keeps(self, name: Hashable, role: str) -> bool:
        """Tell whether a role in a variable's attributes is its own, and not from arithmetic.

        ``runoff * area`` is no area, and ``speed * sin(direction)`` is no direction.
        """
        attrs = self.variables[name].attrs
        original, _, units = str(attrs.get(ORIGINAL, "")).removesuffix("]").rpartition(" [")
        same_units = units == str(attrs.get("units", ""))
        if role == "direction" and original:  # It may have a new name, or be in radians now.
            is_angle = same_units or full_turn(attrs.get("units")) is not None
            return is_angle and (original == str(name) or original not in self.variables)
        if role in RESULTS or name in self.coords or name in self.linked:
            return True
        return original == str(name) and same_units

    def _earlier(self, name: Hashable) -> Found | None:
        """Read a decision that was written before."""
        attrs = self.variables[name].attrs
        role = "area" if attrs.get(ROLE) == NAMED_AREA else attrs.get(ROLE)
        trusted = role and self._keeps(name, role)
        because = attrs.get(BECAUSE, "xmorris made it")
        return Found(role, because, because == RISES) if role and trusted else None

    def _by_cf(self, name: Hashable) -> Found | None:
        variable, is_coord = self.variables[name], name in self.coords
        if name in self.bounds:
            return Found("geometry", BY_CF)
        role = "area" if name in self.measures else stated_role(variable.attrs, is_coord)
        decoded = isinstance(variable, xr.Variable) and holds_dates(variable)
        dated = decoded or cf.is_date(variable.attrs)
        if role is None and dated and "standard_name" not in variable.attrs:
            beside = not self.dims[name] & self.variables.keys()
            if self.dims[name] == {name} or (beside and self._fits(name, "dates")):
                role = "time"
        sure = name in self.linked or role in ("label", "direction")
        return Found(role, BY_CF, not sure) if role else None

    def _can_be(self, name: Hashable, role: str) -> bool:
        """Rule out that an axis is a result or a size, and that text is a place or a size."""
        if role in (*RESULTS, *SIZES) and self.dims[name] == {name}:
            return False
        return not (role in (*PLACES, *SIZES) and _is_text(self.variables[name]))

    def _fits(self, name: Hashable, role: str) -> bool:
        """Tell whether a variable has the shape for a role. The ``lat`` of a drifter has not."""
        dims = self.dims[name]
        if role == "fraction" and dims:
            return True
        if role not in ("time", "label", "dates"):
            return bool(dims) and not dims & self.timed
        shared = len(dims) == 1 and any(dims <= d for n, d in self.dims.items() if n != name)
        if role == "time":
            return shared
        return shared and (dims <= self.timed) == (role == "dates")

    def find(self, name: Hashable) -> Found | None:
        """Decide on one variable. None means that nothing speaks of it."""
        if role := self.roles.get(name):
            if role in (*RESULTS, *PLACES, *SIZES) and _is_text(self.variables[name]):
                raise InputError(
                    f"{name!r} holds text, but the role {role!r} is for numbers. Convert it first, "
                    "or give it the role 'label'."
                )
            return Found(role, GIVEN)
        if earlier := self._earlier(name):
            return earlier
        if ROLE not in self.variables[name].attrs:
            return self._find(name, self._by_cf(name))
        return self._find(name, None) or Found("output", DERIVED)

    def _find(self, name: Hashable, stated: Found | None) -> Found | None:
        variable = self.variables[name]
        named = _by_name(name, variable.attrs, self.habits)
        stated, named = (f if f and self._can_be(name, f.role) else None for f in (stated, named))
        if named and named.because != BY_NAME:
            # A profile knows more than CF can say, such as that a latitude is no result.
            if not stated or stated.role == named.role or named.role in ("start", "end"):
                single = not self.dims[name] and named.role not in ("bookkeeping", *RESULTS)
                return named._replace(guess=named.guess or single)
            if named.role == "bookkeeping" and stated.role == "time":
                return named
        if not stated and name in self.linked and self.dims[name] != {name}:
            is_place = named is not None and named.role in PLACES
            return named._replace(guess=False) if named and is_place else Found("geometry", BY_CF)
        is_axis = name in self.coords and set(variable.dims) <= {name} and name not in RESERVED
        found = stated or named or (_by_axis_name(name, variable.attrs) if is_axis else None)
        if found is None or not found.guess:
            return found
        if name in self.coords:
            return found._replace(guess=False)
        if not self._fits(name, found.role):
            return Found("output", UNFIT.format(found.role))
        return found._replace(guess=not (found.role == "time" and self.dims[name] <= self.timed))


def decide(
    variables: Mapping[Any, Any],
    attrs: Mapping[Any, Any],
    coords: Collection[Hashable],
    run_dims: Collection[Hashable] = (),
    roles: Mapping[Any, str] | None = None,
) -> dict[Any, Found]:
    """Give the role of each variable that is more than a plain output.

    ``variables`` need only ``dims`` and ``attrs``, and ``attrs`` are those of their file.
    ``coords`` are the variables that the file itself calls coordinates. ``roles`` are the user's.
    """
    evidence = _Evidence(variables, attrs, coords, run_dims, roles or {})
    return {name: found._replace(name=name) for name in variables if (found := evidence.find(name))}


def _is_called(names: str, name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    return _is_among(names, frozenset(map(str, (name, attrs.get("standard_name")))))


def plane_axis(name: Hashable, attrs: Mapping[Any, Any]) -> str | None:
    """Tell whether a coordinate is the ``"x"``, ``"y"`` or ``"z"`` of a projection or a mesh."""
    return next((a for a, names in PLANE_AXES.items() if _is_called(names, name, attrs)), None)


def runs_downward(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a coordinate grows downward, as a depth and a pressure do."""
    if str(attrs.get("units")) in _PRESSURES.split():
        return True
    stated = str(attrs.get("positive", "")).lower()
    return stated == "down" if stated else _is_called(DEPTHS, name, attrs)


def described(obj: Described) -> Described:
    """Write their roles into the coordinates that lack them. It reads nothing, and says nothing."""
    coords = obj.coords.variables
    outputs = obj.data_vars.variables if isinstance(obj, xr.Dataset) else {None: obj.variable}
    found = decide({**outputs, **coords}, obj.attrs, coords.keys())
    written = {name: found[name].written(coords[name].attrs) for name in coords.keys() & found}
    changed = {n: attrs for n, attrs in written.items() if ROLE not in coords[n].attrs}
    changed = {n: attrs for n, attrs in changed.items() if attrs.keys() != coords[n].attrs.keys()}
    if changed:
        obj = cast(Described, obj.copy(deep=False))
        for name, attrs in changed.items():
            obj.coords.variables[name].attrs = attrs
    return obj
