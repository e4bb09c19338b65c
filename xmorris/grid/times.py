"""Find the dimension that is time, and read its dates in any calendar."""

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..base.formats import key
from ..blockwise.computing import loaded
from ..schema import cf
from ..schema.names import RESERVED
from .models import habit_of

_TIME_WORD = re.compile(
    r"(?:model|sim|n|x)?(?:time(?:step|stamp)?|date(?:time)?"
    r"|year|yr|month|day|doy|hour|[it]?step)s?"
)
_TEXT_DATE = re.compile(
    r"\s*(\d{4,6})-(\d\d?)-(\d\d?)"
    r"(?:[ _T](\d\d?)(?:[:_.](\d\d)(?:[:_.](\d\d))?)?)?(?:\.0*)?Z?[\s\0]*"
)
_LOCAL_MIDNIGHT = re.compile(r"[ T]00:00(?::00(?:\.0*)?)? ?(?:Z|[-+]\d\d(?::?\d\d)?)$")
#: What `step_edges` adds to the name of a time axis.
STEP_EDGES = ("_step_start", "_step_end")
#: The names of columns and coordinates that hold a date, or a part of one.
DATE_PARTS = {
    **dict.fromkeys(("year", "yr", "yyyy"), "year"),
    **dict.fromkeys(("month", "mon", "mm"), "month"),
    **dict.fromkeys(("day", "dd"), "day"),
    **dict.fromkeys(("doy", "dayofyear", "yday"), "doy"),
    **dict.fromkeys(("hour", "hh"), "hour"),
    **dict.fromkeys(("date", "timestamp"), "date"),
}
#: The units in which ICON and CDO write 20000131.5 for noon on 31 January 2000.
DAY_AS_DIGITS = "day as %Y%m%d.%f"
#: MPAS's names for two of CF's calendars.
_CALENDARS = {"gregorian_noleap": "noleap", "360day": "360_day"}


def names_time(column: str) -> bool:
    """Tell whether all of a name means time, as ``Time (s)`` does and ``travel_time`` does not."""
    unit = "(?:s|h|d|yr|sec|seconds|hours|days|years|utc)?"
    return column == "t" or re.fullmatch(_TIME_WORD.pattern + unit, key(column)) is not None


def has_time_name(name: Hashable) -> bool:
    """Tell whether a word of a name means time: ``ocean_time`` does, and ``centimeters`` not."""
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))]
    return name == "t" or any(map(_TIME_WORD.fullmatch, words))


def holds_dates(variable: xr.Variable) -> bool:
    """Tell whether a variable holds dates, decoded or as numbers with units."""
    objects = variable.dtype == object and variable.size and variable.chunks is None
    first = variable.values.flat[0] if objects else None
    return variable.dtype.kind == "M" or hasattr(first, "calendar") or cf.is_date(variable.attrs)


def _calendar(*described: Mapping[Any, Any]) -> str:
    keys = ("calendar", "calendar_type", "config_calendar_type")
    named = (str(attrs[k]).strip().lower() for attrs in described for k in keys if k in attrs)
    name = next(named, "proleptic_gregorian")
    return _CALENDARS.get(name, name)


def _from_fields(fields: list[list[int]], calendar: str) -> np.ndarray:
    """Make dates from years, months, days and so on. A 30 February shows a year of 360 days."""
    import cftime

    date: Any = cftime.datetime
    try:
        return np.array([date(*row, calendar=calendar) for row in fields], object)
    except ValueError:
        return np.array([date(*row, calendar="360_day") for row in fields], object)


def _after_months(counts: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Read ``months since`` and ``years since`` as whole months of the calendar, and parts."""
    import cftime

    unit, origin = units.split(" since ")
    start = cftime.num2date(0, f"days since {origin}", calendar)
    whole, part = np.divmod(counts * (12 if "year" in unit else 1), 1)

    def first_days(months: np.ndarray) -> np.ndarray:
        pairs = (divmod(int(n) + start.month - 1, 12) for n in months)
        return _from_fields([[start.year + y, m + 1, 1] for y, m in pairs], calendar)

    first = first_days(whole)
    return first + (first_days(whole + 1) - first) * part + (start - start.replace(day=1, hour=0))


def _read_dates(values: np.ndarray, units: str, calendar: str) -> np.ndarray | None:
    import cftime

    if values.dtype.kind == "M":
        seconds = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return _read_dates(seconds, "seconds since 1970-01-01", "proleptic_gregorian")
    if values.dtype.kind in "iuf":
        if not np.isfinite(values).all():
            return None
        if units == DAY_AS_DIGITS:
            days, part = np.divmod(values.astype(float), 1)
            fields = [[n // 10000, n // 100 % 100, n % 100] for n in days.astype(int).tolist()]
            clock = np.round(part * 86400).astype("m8[s]").astype(object)
            return _from_fields(fields, calendar) + clock
        if re.match(r"(month|year)s? since ", units):
            return _after_months(values.astype(float), units, calendar)
        return cftime.num2date(values, units, calendar) if " since " in units else None
    if all(isinstance(value, cftime.datetime) for value in values):
        return values
    found = [_TEXT_DATE.fullmatch(text) for text in values.astype(str)]
    fields = [[int(number) for number in match.groups("0")] for match in found if match]
    return _from_fields(fields, calendar) if len(fields) == len(found) else None


def dates_of(variable: xr.Variable, *described: Mapping[Any, Any]) -> np.ndarray | None:
    """Give a variable's values as cftime dates, or None if they are no dates.

    Units and a calendar that the variable does not state are looked for in ``described``.
    """
    stated = [variable.attrs, variable.encoding, *described]
    units = next((str(attrs["units"]).strip() for attrs in stated if cf.is_date(attrs)), "")
    with suppress(ValueError, OverflowError):
        dates = _read_dates(variable.values.ravel(), units, _calendar(*stated))
        return None if dates is None or not dates.size else dates.reshape(variable.shape)
    return None


def decode_dates(variable: xr.Variable, *described: Mapping[Any, Any]) -> xr.Variable:
    """Decode dates that are text or digits, as xarray decodes those of CF. Leave all else."""
    import cftime

    text = variable.dtype.kind in "OSU" and not holds_dates(variable)
    coded = text or variable.attrs.get("units") == DAY_AS_DIGITS
    if not coded or (dates := dates_of(variable, *described)) is None:
        return variable
    coding = {"units": "seconds since 1970-01-01", "calendar": dates.flat[0].calendar}
    seconds = np.asarray(cftime.date2num(dates, coding["units"]), float)
    raw = xr.Variable(variable.dims, seconds, variable.attrs | coding)
    in_range = all(1678 < date.year < 2262 for date in (dates.min(), dates.max()))
    coder = xr.coders.CFDatetimeCoder(use_cftime=None if in_range else True)
    return coder.decode(raw).load()


def _sign_of_time(name: Hashable, variable: xr.Variable, dim: Hashable) -> int:
    """Grade how surely a variable along ``dim`` holds its times, from 0 for not at all."""
    if str(name).endswith(STEP_EDGES):
        return 0
    marked = variable.attrs.get("axis") == "T" or variable.attrs.get("standard_name") == "time"
    habit = habit_of(name)
    role = habit.role if habit else None
    if holds_dates(variable) and (name == dim or marked or role == "time"):
        return 5 + (name == dim)
    if role == "start" or (holds_dates(variable) and has_time_name(dim) and role != "end"):
        return 4
    if role == "time" and variable.dtype.kind in "OSU":
        return 4
    if marked or role == "time" or (name == dim and variable.dtype.kind == "m"):
        return 3
    return 2 if name == dim and has_time_name(dim) else 0


def time_coordinate(dim: Hashable, coords: Mapping[Any, xr.Variable]) -> Hashable | None:
    """Name the coordinate that holds the times along a dimension, if one does."""
    along = {name: c for name, c in coords.items() if c.dims == (dim,)}
    grades = {name: _sign_of_time(name, coord, dim) for name, coord in along.items()}
    return max(filter(grades.get, grades), key=grades.__getitem__, default=None)


def is_time(dim: Hashable, coords: Mapping[Any, xr.Variable]) -> bool:
    """Tell whether a dimension runs through time, by its coordinates or else by its name."""
    return has_time_name(dim) or time_coordinate(dim, coords) is not None


def time_dims(obj: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """List the dimensions of the outputs that run through time, the surest first."""
    coords, grades = obj.coords.variables, {}
    arrays = obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]
    for dim in dict.fromkeys(dim for array in arrays for dim in array.dims):
        if dim not in (*RESERVED, "run") and is_time(dim, coords):
            name = time_coordinate(dim, coords)
            grades[dim] = 1 if name is None else _sign_of_time(name, coords[name], dim)
    return sorted(grades, key=grades.__getitem__, reverse=True)


class TimeAxis(NamedTuple):
    """The steps along ``dim``, from the coordinate ``name``.

    If they are ``dated``, ``values`` and ``bounds`` hold cftime dates, and else what the coordinate
    holds. Without a coordinate the values count the steps. ``bounds`` is over ``(step, 2)``.
    """

    dim: Hashable
    name: Hashable | None
    values: np.ndarray
    bounds: np.ndarray | None
    dated: bool


def stamps(dates: xr.Variable) -> list[str]:
    """Write dates as text, which can be compared whatever their calendars."""
    return list(map(str, loaded(dates).values.ravel()))


def time_bounds(coord: xr.Variable, coords: Mapping[Any, xr.Variable]) -> xr.Variable | None:
    """Find where the steps of a time coordinate start and end, over ``(step, 2)``."""
    links, (dim,) = cf.links_of(coord), coord.dims
    edges = coords.get(links.get("bounds", links.get("climatology")))
    if edges is None and holds_dates(coord):  # NEMO links them to `time_centered` alone.
        times = (c for n, c in coords.items() if c.dims == (dim,) and _sign_of_time(n, c, dim) > 4)
        linked = (coords.get(cf.links_of(c).get("bounds")) for c in times)
        edges = next((e for e in linked if e is not None and holds_dates(e)), None)
    pair = [
        c for s in STEP_EDGES for n, c in coords.items() if str(n).endswith(s) and dim in c.dims
    ]
    # They no longer hold if the user has dated the steps anew.
    if edges is None and len(pair) == 2 and stamps(pair[1]) == stamps(coord):
        edges = xr.Variable.concat([loaded(edge) for edge in pair], " ends")
    if edges is None:
        ends = {h.role: c for n, c in coords.items() if c.dims == (dim,) and (h := habit_of(n))}
        if {"start", "end"} <= ends.keys():
            edges = xr.Variable.concat([ends["start"], ends["end"]], " ends")
    fits = edges is not None and dim in edges.dims and edges.size == 2 * coord.size
    return edges.transpose(dim, ...) if edges is not None and fits else None


def in_utc(texts: Sequence[str], form: str = "ISO8601") -> np.ndarray:
    """Read dates with pandas, as UTC. Whole days keep their local date. Other text gives NaT."""
    days = [_LOCAL_MIDNIGHT.sub("", text) for text in texts]
    whole = all(day != text for day, text in zip(days, texts, strict=True))
    dates = pd.to_datetime(days if whole else list(texts), format=form, errors="coerce", utc=True)
    return dates.tz_localize(None).values


def time_axis(obj: xr.Dataset | xr.DataArray, dim: Hashable | None = None) -> TimeAxis | None:
    """Describe the time along ``dim``, by default the first of `time_dims`. None if there is none.

    A DataArray cannot hold bounds, so pass the Dataset where there is one.
    """
    dim = next(iter(time_dims(obj)), None) if dim is None else dim
    if dim is None:
        return None
    coords = (cf.grid_as_coords(obj) if isinstance(obj, xr.Dataset) else obj).coords.variables
    if (name := time_coordinate(dim, coords)) is None:
        return TimeAxis(dim, None, np.arange(obj.sizes[dim]), None, False)
    coord = coords[name]
    dates, edges = dates_of(coord), time_bounds(coord, coords)
    if dates is None:
        return TimeAxis(dim, name, coord.values, None if edges is None else edges.values, False)
    bounds = None if edges is None else dates_of(edges, coord.attrs, coord.encoding)
    return TimeAxis(dim, name, dates, bounds, True)
