"""Lay one dimension of an output along an axis: numbers, names, or dates in any calendar."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from ..description.dates import dates_of
from ..description.deciding import described, plane_axis, runs_downward
from ..description.roles import role_of
from ..description.times import time_coordinate
from ..reductions.periods import SEASONS
from . import canvas, text

_EPOCH = "days since 1970-01-01"
_STEPS = [1, 2, 5, 10]


def to_days(values: np.ndarray) -> np.ndarray:
    """Count the days since 1970, in the dates' own calendar."""
    return np.asarray(cftime.date2num(values, _EPOCH), float)


class CalendarTicks(Locator):
    """Ticks at whole years, months, days or minutes, as many as there is room for."""

    def __init__(self, calendar: str) -> None:
        """Count in one of cftime's calendars."""
        self.calendar, self.pattern = calendar, "%Y"

    def _date(self, days: float) -> Any:
        return cftime.num2date(days, _EPOCH, self.calendar) + datetime.timedelta(seconds=0.5)

    def _dates(self, first: Any, last: Any, most: int) -> tuple[list[Any], str]:
        days = (last - first) / datetime.timedelta(days=1)
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        if days > 60:
            step = next((n for n in (1, 2, 3, 4, 6) if days / 30 / n <= most), 0)
            if step:
                months: Any = range(first.year * 12, last.year * 12 + 12, step)
            else:
                round_years = MaxNLocator(most + 1, steps=_STEPS, integer=True)
                months = [12 * int(year) for year in round_years.tick_values(first.year, last.year)]
            dates = [
                midnight.replace(year=month // 12, month=month % 12 + 1, day=1)
                for month in months
                if first.year <= month // 12 <= last.year and (month // 12 or first.has_year_zero)
            ]
            return dates, "%Y-%m" if step else "%Y"
        lengths = (1, 2, 5, 15, 30, 60, 180, 360, 720, *(1440 * n for n in (1, 2, 5, 10, 15, 30)))
        step = next(n for n in lengths if days * 1440 / n <= max(most - 1, 2) or n == lengths[-1])
        minutes = range(0, int((days + 1) * 1440) + 1, step)
        dates = [midnight + datetime.timedelta(minutes=n) for n in minutes]
        return dates, "%Y-%m-%d" if step >= 1440 else "%H:%M\n%Y-%m-%d"

    def __call__(self) -> Sequence[float]:
        """Choose the ticks for the present limits."""
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        room = int(np.clip(self.axis.get_tick_space() * 0.5, 2, 7))
        for most in range(room, room + 5):  # It takes two ticks to read a scale.
            dates, self.pattern = self._dates(self._date(low), self._date(high), most)
            ticks = [day for day in to_days(np.array(dates)) if low <= day <= high] if dates else []
            if len(ticks) > 1:
                break
        return ticks

    def label(self, days: float, _: int | None = None) -> str:
        """Write a date as finely as the ticks are spaced."""
        return self._date(days).strftime(self.pattern)


def mark_dates(axis: Axis, calendar: str) -> None:
    """Make an axis show its numbers as dates."""
    ticks = CalendarTicks(calendar)
    axis.set_major_locator(ticks)
    axis.set_major_formatter(FuncFormatter(ticks.label))


#: The names along the dimensions that `reduce_time` leaves, in the order of the calendar.
_PERIODS: dict[Hashable, dict[Any, str]] = {
    "season": {name: name for name in SEASONS},
    "month": dict(enumerate("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(), 1)),  # noqa: SIM905
}


def _coordinate(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Find what labels a dimension: its times, its own coordinate, or the best one along it."""
    if (name := time_coordinate(dim, array.coords.variables)) is not None or dim in array.coords:
        return array[name or dim]
    along = [c for c in array.coords.values() if c.dims == (dim,) and (c != c[0]).any()]
    best = [c for c in along if c.dtype.kind in "OSU" or plane_axis(c.name, c.attrs)] or along
    return best[0] if len(best) == 1 else array[dim]


def is_vertical(array: xr.DataArray, dim: Hashable) -> bool:
    """Tell whether a dimension is a height, a depth or a pressure."""
    coord = _coordinate(described(array), dim)
    return role_of(coord) == "level" or runs_downward(coord.name, coord.attrs)


def _written(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def describe_point(coord: xr.DataArray) -> str:
    """Write a coordinate that has one value, such as ``DJF``, ``2001-07-16`` or ``lev 500 hPa``."""
    value = coord.values[()]
    if (date := dates_of(coord.variable)) is not None:
        return date.item().strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
    if str(coord.name).startswith("parameter_"):
        return ""
    if coord.name in (*_PERIODS, "year", "region"):
        return text.shown(_PERIODS.get(coord.name, {}).get(value, _written(value)))
    units = text.typeset(coord.attrs.get("units"))
    return text.shown(f"{coord.name} {_written(value)} {units}".strip())


@dataclass(frozen=True)
class Ruler:
    """The ``places`` of a dimension's cells along an axis, rising. ``order`` sorts the cells so."""

    places: np.ndarray
    order: np.ndarray
    label: str = ""
    calendar: str | None = None
    names: list[str] | None = None
    downward: bool = False
    unordered: bool = False
    degrees: bool = False
    vertical: bool = False

    @classmethod
    def named(cls, names: list[str], label: str = "") -> "Ruler":
        """Space names evenly."""
        steps = np.arange(len(names))
        return cls(steps.astype(float), steps, label, names=names, downward=True, unordered=True)

    @classmethod
    def of(cls, array: xr.DataArray, dim: Hashable) -> "Ruler":
        """Read the coordinate of a dimension."""
        coord = _coordinate(array, dim)
        values, attrs = coord.values, dict(coord.attrs)
        standard = str(attrs.get("standard_name", "")).replace("_", " ")
        label = text.shown(attrs.get("long_name") or standard or coord.name)
        if (periods := _PERIODS.get(dim)) and set(values.tolist()) <= periods.keys():
            order = np.argsort([list(periods).index(value) for value in values.tolist()])
            names = [periods[value] for value in values[order].tolist()]
            return cls(np.arange(len(order), dtype=float), order, label, names=names, downward=True)
        calendar = None
        if (found := dates_of(coord.variable)) is not None:
            values, calendar, label = to_days(found), found[0].calendar, "time"
        elif values.dtype.kind == "m":
            values, attrs["units"] = values / np.timedelta64(1, "D"), "days"
        numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
        if not numeric or len(np.unique(values)) < len(values):
            return cls.named([text.shown(_written(name)) for name in coord.values], label)
        order = np.argsort(values)
        # Depths below 0 are heights.
        downward = runs_downward(coord.name, attrs) and ("positive" in attrs or values.max() > 0)
        degrees = str(attrs.get("units")).startswith("degree")
        label = label if calendar else text.with_units(label, attrs)
        places = values[order].astype(float)
        kind = {"downward": bool(downward), "degrees": degrees, "vertical": is_vertical(array, dim)}
        return cls(places, order, label, calendar, None, **kind)

    @property
    def edges(self) -> np.ndarray:
        """Where the cells meet: halfway between their places."""
        if len(self.places) == 1:
            return self.places + np.array([-0.5, 0.5])
        middles = (self.places[1:] + self.places[:-1]) / 2
        return np.r_[2 * self.places[0] - middles[0], middles, 2 * self.places[-1] - middles[-1]]

    def depth(self, inches: float) -> float:
        """Give the inches that names take below a horizontal axis, if they must be turned."""
        names = self.names or []
        widest = text.width(names, "small")
        return widest if len(names) * (widest + 0.08) > inches else 0.0

    def mark(self, axis: Axis, inches: float) -> None:
        """Label an axis of some length, with no more ticks than there is room for."""
        if self.calendar:
            mark_dates(axis, self.calendar)
        elif self.names is not None:
            step = int(text.height(len(self.names), "small") / inches) + 1
            axis.set_ticks(range(0, len(self.names), step), self.names[::step])
            if isinstance(axis, XAxis) and self.depth(inches):
                axis.set_tick_params(labelrotation=90)
        else:
            whole = bool((self.places % 1 == 0).all())
            span = np.ptp(self.places)
            steps = [1, 1.5, 3, 6, 9, 10] if self.degrees and span > 100 else _STEPS
            digits = len(f"{np.abs(self.places).max():.0f}") + (3 if span < 5 and not whole else 0)
            room = 0.08 * digits + 0.22 if isinstance(axis, XAxis) else 0.28
            bins = int(np.clip(inches / room, 2, 8))
            axis.set_major_locator(MaxNLocator(bins, steps=steps, integer=whole))
            canvas.mark_numbers(axis)
        axis.set_label_text(text.wrap(self.label, inches, "small"), size="small")
        axis.set_tick_params(labelsize="small")
