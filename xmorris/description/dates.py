"""What date is this? Read dates from text, from digits, from their parts and from CF's units."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..base.formats import key
from ..schema import cf
from .roles import BECAUSE, ROLE

#: The names of columns and coordinates that hold a date, or a part of one.
DATE_PARTS = {
    **dict.fromkeys(("year", "yr", "yyyy"), "year"),
    **dict.fromkeys(("month", "mon", "mo", "mm"), "month"),
    **dict.fromkeys(("day", "dd"), "day"),
    **dict.fromkeys(("doy", "dayofyear", "yday", "jday"), "doy"),
    **dict.fromkeys(("hour", "hr", "hh"), "hour"),
    **dict.fromkeys(("minute", "min"), "minute"),
    **dict.fromkeys(("date", "timestamp"), "date"),
}
#: The units in which ICON and CDO write 20000131.5 for noon on 31 January 2000.
DAY_AS_DIGITS = "day as %Y%m%d.%f"
#: The units of dates in the I/O API of air quality models.
_DAY_AND_CLOCK = "<YYYYDDD,HHMMSS>"
#: The names that MPAS and FMS have for CF's calendars.
CALENDARS = {"gregorian_noleap": "noleap", "360day": "360_day", "thirty_day_months": "360_day"}
_USUAL_CALENDAR = "proleptic_gregorian"

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)
}
_NAME, _GAP = rf"(?P<name>{'|'.join(_MONTH_NUMBERS)})", r"[-/., ]{0,2}"
_DAYS = (
    r"(?P<year>\d{4,6})(?P<by>[-/. ])(?P<month>\d\d?)(?P=by)(?P<day>\d\d?)",
    r"(?P<year>\d{4})[-/](?P<month>\d\d?)$",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[ _T])",
    r"(?P<day>\d\d?)(?P<either>[-/. ])(?P<month>\d\d?)(?P=either)(?P<year>\d{4}|\d\d)",
    rf"(?:(?P<day>\d\d?){_GAP})?{_NAME}{_GAP}(?P<year>\d{{4}})",
    rf"(?P<day>\d\d?){_GAP}{_NAME}{_GAP}(?P<year>\d\d)",
    rf"{_NAME}{_GAP}(?P<day>\d\d?)[-/., ]{{1,2}}(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}}){_GAP}{_NAME}(?:{_GAP}(?P<day>\d\d?))?",
)
#: The hours by which some zones are ahead of UTC.
_ZONES = {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10, "CET": 1, "EET": 2}
_ZONES |= {"EDT": -4, "CDT": -5, "MDT": -6, "PDT": -7, "AKDT": -8, "CEST": 2, "EEST": 3, "JST": 9}
_CLOCK = (
    r"(?:(?:,? +|[_T])(?P<hour>[01]?\d|2[0-4])"
    r"(?:[:_.]?(?P<minute>[0-5]\d)(?:[:_.]?(?P<second>[0-6]\d(?:\.\d*)?))?)? ?(?P<half>[AP]M)?)?"
    rf" ?(?P<zone>Z|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|UTC|GMT|{'|'.join(_ZONES)})?"
)
_FORMS = [re.compile(day + _CLOCK, re.IGNORECASE | re.ASCII) for day in _DAYS]
_OFFSET = re.compile(r"(?:Z|UTC|GMT)?(?:([-+])(0?\d|1[0-4])(?::?([0-5]\d))?)?", re.IGNORECASE)
#: The least and the greatest value of each part of a date, and the parts of which it needs one.
_PART_RULES = {
    "year": (-np.inf, np.inf, ["year"]),
    "month": (1, 12, ["year"]),
    "day": (0, 366, ["year"]),
    "doy": (0, 366, ["year"]),
    "hour": (0, 24, ["day", "doy", "date"]),
    "minute": (0, 59, ["hour"]),
}
_PERIOD_END = re.compile(r"(\d{1,6})(?:-(0?[1-9]|1[0-2])(?:-(0?[1-9]|[12]\d|3[01]))?)?")


class DateError(InputError):
    """One of several dates cannot be read. ``place`` says which."""

    def __init__(self, message: str, place: int = 0) -> None:
        super().__init__(message)
        self.place = place


def _durations(seconds: Any, dates: np.ndarray) -> np.ndarray:
    """Turn seconds into what can be added to ``dates``."""
    durations = np.rint(np.asarray(seconds, float) * 1e6).astype("m8[us]")
    return durations.astype(object) if dates.dtype == object else durations


def _days(year: Any, month: Any, day: Any, calendar: str | None = None) -> np.ndarray:
    """Make dates. Without a ``calendar`` they are NumPy's, where NumPy can hold them.

    A 30 February shows a year of 360 days.
    """
    year, month, day = (part.astype(np.int64) for part in np.broadcast_arrays(year, month, day))
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    real = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    if calendar is None and real.all() and ((year > 1678) & (year < 2262)).all():
        return days.astype("M8[ns]")
    import cftime

    date: Any = cftime.datetime
    fields = np.stack([year, month, day], axis=1).tolist()
    for name in (calendar or _USUAL_CALENDAR, "360_day"):
        with suppress(ValueError):
            return np.array([date(*row, calendar=name) for row in fields], object)
    raise DateError("is not a date. Correct it.", int(real.argmin()))


class _Written(NamedTuple):
    """A date as it was written. ``either`` is the mark after a day that could be the month."""

    year: int
    month: int
    day: int
    seconds: float
    zone: str
    either: str
    short_year: bool


@lru_cache(maxsize=2**16)  # The runs of a study have the same dates.
def _written(text: str) -> _Written | None:
    text = text.strip(" \t\0")
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    found = match.groupdict("")
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    return _Written(
        int(found["year"]),
        _MONTH_NUMBERS[found["name"].lower()] if "name" in found else int(found["month"]),
        int(found.get("day") or 1),
        3600 * hour + 60 * int(found["minute"] or 0) + float(found["second"] or 0),
        found["zone"],
        found.get("either", ""),
        len(found["year"]) < 4,
    )


def is_date(text: str) -> bool:
    """Tell whether text is written like a date."""
    return _written(text) is not None


def _month_and_day(written: Sequence[_Written]) -> tuple[np.ndarray, np.ndarray]:
    """Tell 31/01/2001 from 01/31/2001 by a number above 12. Between points the day is first."""
    month, day = np.array([(date.month, date.day) for date in written]).T
    marks = np.array([date.either for date in written])
    either = marks != ""
    day_first, month_first = (day[either] > 12).any(), (month[either] > 12).any()
    if day_first == month_first and (either & (marks != ".")).any():
        raise DateError(
            "could start with the day or with the month. Write the dates as 2001-01-31.",
            int(either.argmax()),
        )
    if month_first and not day_first:
        month[either], day[either] = day[either], month[either]
    return month, day


def _in_zone(dates: np.ndarray, zone: str) -> np.ndarray:
    offset = _OFFSET.fullmatch(zone)
    if offset or zone.upper() in _ZONES:
        sign, hours, minutes = offset.groups("0") if offset else ("+", _ZONES[zone.upper()], 0)
        return dates - _durations(
            (-1 if sign == "-" else 1) * (3600 * int(hours) + 60 * int(minutes)), dates
        )
    try:
        local = pd.DatetimeIndex(dates).tz_localize(ZoneInfo(zone), "NaT", "NaT")
    except (KeyError, OSError, TypeError, ValueError):
        raise DateError(
            f"{zone!r} is no time zone that is known for these dates. Give `time_zone` as a "
            "distance from UTC, such as '-05:00', or as a name, such as 'America/New_York'."
        ) from None
    if (unclear := local.isna()).any():
        times = quoted(map(str, dates[unclear].astype("M8[m]")), 3)
        warn(
            f"The clocks of {zone} skip or repeat {times}, so these times are left out. For a "
            "record without summer time, give `time_zone` as a distance from UTC, such as '-05:00'."
        )
    return local.tz_convert(None).to_numpy()


def _whole_days(dates: np.ndarray) -> bool:
    if dates.dtype.kind == "M":
        return bool((dates == dates.astype("M8[D]")).all())
    return not any(date.hour or date.minute or date.second for date in dates)


def in_utc(dates: np.ndarray, zones: Any) -> np.ndarray:
    """Take local times in UTC, given one zone or a zone for each. Whole days keep their date."""
    zones, moved = np.broadcast_to(zones, dates.shape), dates.copy()
    named, timed = np.unique(zones).tolist(), not _whole_days(dates)
    if timed and {zone.upper() for zone in named} & {"CST", "CDT"} == {"CST"}:
        warn(
            "The time zone CST is taken for that of the central United States, but China has one "
            "of that name too. To say which it is, give `time_zone` as '-06:00' or '+08:00'."
        )
    for zone in filter(None, named):
        local = (zones == zone) & timed
        moved[local] = _in_zone(dates[local], zone)
    return moved


def _local_dates(texts: list[str], calendar: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Read dates as their clocks show them, and the zone that each names."""
    found = list(map(_written, texts))
    try:
        for place, date in enumerate(found):
            if date is None or date.short_year:
                fault = "is not a date" + " with a year of four digits" * (date is not None)
                raise DateError(f"{fault}. Write the dates as 2001-01-31.", place)
        written = list(filter(None, found))
        days = _days([date.year for date in written], *_month_and_day(written), calendar)
    except DateError as error:
        raise DateError(f"{texts[error.place]!r} {error}", error.place) from None
    clock = _durations([date.seconds for date in written], days)
    return days + clock, np.array([date.zone for date in written])


def read_dates(texts: Iterable[str], calendar: str | None = None) -> np.ndarray | None:
    """Read dates such as 2001-01-31, 31.01.2001 or 31 Jan 2001, with or without a time of day.

    Times with a zone are taken in UTC, but whole days keep their local date. The answer is None if
    no text is a date, and a `DateError` if only some are, or if they can be read in two ways.
    """
    texts = list(texts)
    return in_utc(*_local_dates(texts, calendar)) if any(map(is_date, texts)) else None


def without_zone(dates: pd.DatetimeIndex, zone: str | None = None) -> np.ndarray:
    """Take pandas's dates in UTC. ``zone`` is for those without one. Whole days keep their date."""
    if dates.tz is None:
        return in_utc(dates.to_numpy(), zone or "")
    return (dates if dates.is_normalized else dates.tz_convert("UTC")).tz_localize(None).to_numpy()


def _digits(numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Split numbers such as 200101, 2001031, 20010131 or 200101311230 into the parts of a date."""
    size = len(str(numbers.max()))
    if size not in (6, 7, 8, 10, 12, 14) or len(str(numbers.min())) != size:
        return {}
    year, rest = np.divmod(numbers, 10 ** (size - 4))
    names = ("month", "day", "hour", "minute", "second")[: size // 2 - 2]
    parts = {name: rest // 100**place % 100 for place, name in enumerate(reversed(names))}
    if size == 7:
        return {"year": year, "doy": rest} if 0 < rest.min() <= rest.max() <= 366 else {}
    if size == 6 and not np.ptp(rest):  # 190101 and 190201 may be months of 2019.
        return {}
    clock = all(parts[name].max() <= (24 if name == "hour" else 59) for name in names[2:])
    return parts | {"year": year} if clock else {}


def _named_parts(columns: Mapping[Any, np.ndarray]) -> dict[str, tuple[Any, np.ndarray]]:
    """Find the name and the numbers of each part of a date. A month may be a word."""
    parts: dict[str, tuple[Any, np.ndarray]] = {}
    for name, values in columns.items():
        part = DATE_PARTS.get(key(str(name)))
        part = "minute" if part == "month" and {"month", "hour"} <= parts.keys() else part  # MM, mm
        if part == "month" and values.dtype.kind in "OU":
            values = np.array([_MONTH_NUMBERS.get(str(word).lower(), np.nan) for word in values])
        if part and values.size and values.dtype.kind in "iuf" and np.isfinite(values).all():
            if part == "hour":
                parts[part] = name, values
            elif (values % 1 == 0).all():
                parts[part] = name, values.astype(np.int64)
    return parts


def date_parts(columns: Mapping[Any, np.ndarray]) -> list[Any]:
    """Name the columns that are parts of a date together. Without an hour, ``min`` is no minute."""
    parts = _named_parts(columns)
    present = {*parts, *(DATE_PARTS.get(key(str(name))) for name in columns)}
    return [
        parts[part][0]
        for part, (least, most, needs) in _PART_RULES.items()
        if part in parts and present.intersection(needs)
        if least <= parts[part][1].min() and parts[part][1].max() <= most
    ]


def _with_clock(days: np.ndarray, parts: Mapping[str, np.ndarray]) -> np.ndarray:
    minutes = 60.0 * parts["hour"] + parts.get("minute", 0) if "hour" in parts else 0
    return days + _durations(np.full(len(days), 60 * minutes + parts.get("second", 0)), days)


def join_parts(columns: Mapping[Any, np.ndarray]) -> np.ndarray | None:
    """Make dates of numbers, going by their names in `DATE_PARTS`. Give None if they make none.

    They are a date as digits, or a year with any of its month, day, day of the year, hour and
    minute. A day without a month counts from the start of the year.
    """
    parts = {part: values for part, (_, values) in _named_parts(columns).items()}
    parts |= _digits(parts["date"]) if "date" in parts else {}
    if "year" not in parts:
        return None
    doy = parts.get("doy", None if "month" in parts else parts.get("day"))
    within = (parts.get("month", 1), parts.get("day", 1)) if doy is None else (1, 1)
    try:
        days = _days(parts["year"], *within)
    except DateError:
        return None
    if doy is not None:  # Some models count them from 0.
        days = days + _durations(86400 * (doy - min(doy.min(), 1)), days)
    return _with_clock(days, parts)


def _clock(text: str) -> _Written | None:
    return _written(f"2000-01-01 {text}") if ":" in text else None


def names_zones(name: str) -> bool:
    """Tell whether a heading is that of a column of time zones."""
    return key(name) in ("tz", "tzcd", "timezone")


def is_time_text(name: str, text: str) -> bool:
    """Tell from its heading and a cell whether a column holds dates, times of day or zones."""
    return is_date(text) or _clock(text) is not None or names_zones(name)


def join_columns(columns: Mapping[str, np.ndarray], zone: str | None = None) -> np.ndarray | None:
    """Make dates in UTC of the columns of a table that say when. Give None if they hold no dates.

    The day is text, digits or parts, and other columns may add the time of day and the zone.
    ``zone`` is for times that do not name their own, and overrules a column of zones.
    """
    texts = {name: cells.tolist() for name, cells in columns.items() if cells.dtype.kind == "U"}
    written = next((cells for cells in texts.values() if any(map(is_date, cells))), None)
    if written is not None:
        dates, zones = _local_dates(written, None)
        clock = {p: v for p, (_, v) in _named_parts(columns).items() if p in ("hour", "minute")}
        dates = _with_clock(dates, clock) if _whole_days(dates) else dates
    else:
        digits = [v for v in columns.values() if v.dtype.kind == "i" and v.min() > 10**7]
        if (joined := join_parts({"date": digits[0], **columns} if digits else columns)) is None:
            return None
        dates, zones = joined, np.array("")
    for name, cells in texts.items():
        if names_zones(name) and not zone:
            american = key(name) == "tzcd"  # As the USGS heads them.
            zones = np.array(["-06:00" if american and cell == "CST" else cell for cell in cells])
        elif _whole_days(dates) and all(clocks := list(map(_clock, cells))):
            times = list(filter(None, clocks))
            dates = dates + _durations([time.seconds for time in times], dates)
            zones = np.where([bool(t.zone) for t in times], [t.zone for t in times], zones)
    return in_utc(dates, np.where(zones == "", zone or "", zones))


def holds_dates(variable: xr.Variable) -> bool:
    """Tell whether a variable holds dates, decoded or as numbers with units."""
    objects = variable.dtype == object and variable.size and variable.chunks is None
    first = variable.values.flat[0] if objects else None
    return variable.dtype.kind == "M" or hasattr(first, "calendar") or cf.is_date(variable.attrs)


def _calendar(*described: Mapping[Any, Any]) -> str:
    keys = ("calendar", "calendar_type", "config_calendar_type")
    named = (str(attrs[k]).strip().lower() for attrs in described for k in keys if k in attrs)
    name = next(named, _USUAL_CALENDAR)
    return CALENDARS.get(name, name)


def _after_months(counts: np.ndarray, units: str, calendar: str) -> np.ndarray:
    """Read ``months since`` and ``years since`` as whole months of the calendar, and parts."""
    import cftime

    unit, origin = units.split(" since ")
    start = cftime.num2date(0, f"days since {origin}", calendar)
    whole, part = np.divmod(counts * (12 if "year" in unit else 1), 1)

    def first_days(months: np.ndarray) -> np.ndarray:
        years, months = np.divmod(months + start.month - 1, 12)
        return _days(start.year + years, months + 1, 1, calendar)

    first = first_days(whole)
    return first + (first_days(whole + 1) - first) * part + (start - start.replace(day=1, hour=0))


def _in_calendar(values: np.ndarray, units: str, calendar: str) -> np.ndarray | None:
    import cftime

    if values.dtype.kind == "M":
        seconds = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return _in_calendar(seconds, "seconds since 1970-01-01", _USUAL_CALENDAR)
    if values.dtype.kind not in "iuf":
        dated = all(isinstance(value, cftime.datetime) for value in values)
        return values if dated else read_dates(values.astype(str).tolist(), calendar)
    if not np.isfinite(values).all():
        return None
    if units == DAY_AS_DIGITS:
        digits, part = np.divmod(values.astype(float), 1)
        days = _days(digits // 10000, digits // 100 % 100, digits % 100, calendar)
        return days + _durations(np.round(part * 86400), days)
    if re.match(r"(month|year)s? since ", units):
        return _after_months(values.astype(float), units, calendar)
    return cftime.num2date(values, units, calendar) if " since " in units else None


def dates_of(variable: xr.Variable, *described: Mapping[Any, Any]) -> np.ndarray | None:
    """Give a variable's values as cftime dates, or None if they are no dates.

    Units and a calendar that the variable does not state are looked for in ``described``.
    """
    stated = [variable.attrs, variable.encoding, *described]
    units = next((str(attrs["units"]).strip() for attrs in stated if cf.is_date(attrs)), "")
    with suppress(ValueError, OverflowError):
        dates = _in_calendar(variable.values.ravel(), units, _calendar(*stated))
        return None if dates is None or not dates.size else dates.reshape(variable.shape)
    return None


def _from_day_and_clock(variable: xr.Variable) -> xr.Variable:
    """Read pairs such as 2001031 and 123000, which are repeated for each variable of their file."""
    day, clock = variable.values.reshape(len(variable), -1)[:, :2].astype(np.int64).T
    dates = (day // 1000 - 1970).astype("M8[Y]") + (day % 1000 - 1).astype("m8[D]")
    seconds = 3600 * (clock // 10000) + 60 * (clock // 100 % 100) + clock % 100
    kept = {key: variable.attrs[key] for key in (ROLE, BECAUSE) if key in variable.attrs}
    return xr.Variable(variable.dims[0], dates + seconds.astype("m8[s]"), kept)


def decode_dates(variable: xr.Variable, *described: Mapping[Any, Any]) -> xr.Variable:
    """Decode dates that are digits, or text like 2001-01-31, as xarray decodes those of CF.

    All else is left. A label such as 1234-05 only looks like a date.
    """
    import cftime

    if variable.attrs.get("units") == _DAY_AND_CLOCK and variable.size:
        return _from_day_and_clock(variable)
    coded = variable.attrs.get("units") == DAY_AS_DIGITS
    if variable.dtype.kind in "OSU" and variable.size and not holds_dates(variable):
        first = variable.values.flat[0]
        text = first.decode(errors="replace") if isinstance(first, bytes) else str(first)
        coded = re.match(r"\s*\d{4,6}-\d\d?-\d", text) is not None
    if not coded or (dates := dates_of(variable, *described)) is None:
        return variable
    coding = {"units": "seconds since 1970-01-01", "calendar": dates.flat[0].calendar}
    seconds = np.asarray(cftime.date2num(dates, coding["units"]), float)
    raw = xr.Variable(variable.dims, seconds, variable.attrs | coding)
    in_range = all(1678 < date.year < 2262 for date in (dates.min(), dates.max()))
    coder = xr.coders.CFDatetimeCoder(use_cftime=None if in_range else True)
    return coder.decode(raw).load()


def months_of(dates: np.ndarray) -> np.ndarray:
    """Count the months from year 0 to each date."""
    return np.array([12 * date.year + date.month - 1 for date in dates], np.int64)


def day_numbers(dates: np.ndarray) -> np.ndarray:
    """Turn dates into numbers that are in order, and are the same in every calendar."""
    seconds = [60 * (60 * d.hour + d.minute) + d.second + d.microsecond / 1e6 for d in dates]
    return 31 * months_of(dates) + [date.day - 1 for date in dates] + np.array(seconds) / 86400


def period_ends(period: Any) -> tuple[float, float]:
    """Read a period as the `day_numbers` of its first moment, and of the first after it."""
    ends = [period.start, period.stop] if isinstance(period, slice) else str(period).split(":")
    texts = ["" if end is None else str(end).strip() for end in ends]
    found = [_PERIOD_END.fullmatch(text) for text in texts]
    if len(ends) > 2 or not any(found) or list(map(bool, texts)) != list(map(bool, found)):
        raise InputError(
            f"The period is {period!r}, but must be like '2001:2010', '2001-03:2002-02', "
            "'2001-03-15:' or '2005'."
        )

    def number(match: re.Match[str], month: int, day: int) -> int:
        return 31 * (12 * int(match[1]) + int(match[2] or month) - 1) + int(match[3] or day)

    first, last = found[0], found[-1]
    start = number(first, 1, 1) - 1 if first else -np.inf
    stop = number(last, 12, 31) if last else np.inf
    if start >= stop:
        raise InputError(f"The period {period!r} ends before it starts. Give the start first.")
    return start, stop
