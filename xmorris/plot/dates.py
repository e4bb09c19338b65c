"""Date axes for every calendar. A date is drawn at its days since 1970, as Matplotlib does."""

import datetime
from collections.abc import Sequence
from typing import Any

import cftime
import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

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
