"""Work out when each time step is, and how long."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..blockwise.computing import loaded
from ..description.dates import months_of
from ..description.times import TimeAxis, counts_months, dated_axis
from ..schema import cf

DAY = timedelta(days=1)
#: The days of a year, in the real calendar and in the others.
_YEAR, _YEARS = 365.25, {"noleap": 365, "all_leap": 366, "360_day": 360}
#: The attribute of a coordinate `month` that holds the mean length of each of the twelve, in days.
MONTH_LENGTHS = "month_lengths_in_days"
_USUAL_MONTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def month_start(date: Any, month: int) -> Any:
    """Give the start of a month in the calendar of ``date``. Months count from year 0."""
    year, month = divmod(int(month), 12)
    return date.replace(
        year=year, month=month + 1, day=1, hour=0, minute=0, second=0, microsecond=0
    )


def in_days(durations: Iterable[timedelta]) -> np.ndarray:
    """Turn differences between dates into days."""
    return np.array([duration / DAY for duration in durations], float)


@dataclass(frozen=True)
class Steps:
    """The time steps along one dimension. ``bounds_lost`` says that they had bounds, now gone.

    ``month_lengths`` has the days of the twelve months, if the steps are months of no one year.
    """

    axis: TimeAxis
    bounds_lost: bool
    month_lengths: np.ndarray | None = None

    @classmethod
    def along(cls, dataset: xr.Dataset, dim: Hashable) -> "Steps":
        """Read the time steps of a Dataset."""
        lazy = {n: c for n, c in dataset.coords.variables.items() if c.chunks and dim in c.dims}
        small = {n: loaded(c) for n, c in lazy.items() if c.size <= 2 * c.sizes[dim]}
        dataset = dataset.assign_coords(small)
        axis = dated_axis(dataset, dim)
        if not len(axis.values):
            raise InputError(f"There are no time steps along {dim!r}. Check the selection.")
        linked = axis.name is not None and "bounds" in cf.links_of(dataset[axis.name])
        if counts_months(axis):
            lengths = dataset[axis.name].attrs.get(MONTH_LENGTHS, _USUAL_MONTHS)
            return cls(axis, False, np.asarray(lengths, float))
        return cls(axis, linked and axis.bounds is None)

    def __len__(self) -> int:
        return len(self.axis.values)

    def need_dates(self, purpose: str) -> None:
        """Refuse an axis without dates."""
        if not self.axis.dated:
            named = self.axis.name is not None
            holds = f"holds {quoted(self.axis.values, 3)}" if named else "has no coordinate"
            raise InputError(
                f"{purpose} needs dates, but the time axis {self.axis.dim!r} {holds}. Give it "
                "dates, or units such as 'days since 2000-01-01', for example with `preprocess`. "
                "In a table, head Excel's numbers of days 'date (days since 1899-12-30)'."
            )

    def _lengths(self, durations: np.ndarray) -> np.ndarray:
        if self.axis.dated:
            return in_days(durations)
        return durations / np.timedelta64(1, "D") if durations.dtype.kind == "m" else durations

    @cached_property
    def bounds(self) -> np.ndarray | None:
        """The bounds, unless they have no length, or overlap as those of a climatology do."""
        if self.axis.bounds is None:
            return None
        bounds = np.sort(self.axis.bounds, axis=1)
        ordered = bounds[np.argsort(bounds[:, 0], kind="stable")]
        lengths = self._lengths(ordered[:, 1] - ordered[:, 0])
        overlaps = self._lengths(ordered[:-1, 1] - ordered[1:, 0])
        usable = lengths.sum() > 0 and not (overlaps > lengths[1:] / 2 + lengths.max() / 100).any()
        return bounds if usable else None

    @cached_property
    def gaps(self) -> np.ndarray:
        """The days, or the axis's own units, from each stamp to the next."""
        with suppress(TypeError):  # Text has no spacing.
            return self._lengths(np.diff(np.unique(self.axis.values)))
        return np.empty(0)

    @property
    def in_order(self) -> bool:
        """Whether each step is later than the one before."""
        values = self.axis.values
        return bool((values[1:] > values[:-1]).all())

    @cached_property
    def months_each(self) -> int:
        """1 for monthly and 12 for yearly data that have no bounds, and else 0."""
        if self.bounds is not None or not self.axis.dated or not self.gaps.size:
            return 0
        if len(set(months_of(self.axis.values))) < len(self):
            return 0
        shortest = self.gaps.min()
        return 1 if 27.5 < shortest < 31.6 else 12 if 359 < shortest < 367 else 0

    @cached_property
    def spans(self) -> np.ndarray:
        """Where each dated step starts and ends: at its bounds, its month or year, or its stamp."""
        stamps, size = self.axis.values, self.months_each
        if self.bounds is not None:
            return self.bounds
        if not size:
            return np.stack([stamps, stamps], axis=1)
        on_firsts = size == 1 and stamps[0].day == stamps[-1].day == 1
        if self.bounds_lost and on_firsts and stamps[0].month > 1:
            warn(
                f"The bounds of {self.axis.name!r} are gone, so the step dated {stamps[0]} counts "
                "as the month that starts then. Some models date a mean at its end. To keep the "
                "bounds, select from the Dataset with their name: responses[['tas', 'time_bnds']]."
            )
        firsts = months_of(stamps) // size * size
        return np.array([[month_start(stamps[0], m + n) for n in (0, size)] for m in firsts])

    @cached_property
    def middles(self) -> np.ndarray:
        """The date to which each step belongs."""
        return self.spans[:, 0] + (self.spans[:, 1] - self.spans[:, 0]) / 2

    @cached_property
    def lengths(self) -> np.ndarray:
        """How long each step is, in days if it is dated. Stamps alone get their usual spacing."""
        edges = self.spans if self.months_each else self.bounds
        if edges is not None:
            return self._lengths(edges[:, 1] - edges[:, 0]).astype(float)
        return np.full(len(self.axis.values), np.median(self.gaps) if self.gaps.size else 0.0)

    @cached_property
    def weights(self) -> np.ndarray:
        """What each step counts for in a mean."""
        if self.month_lengths is not None:
            return self.month_lengths[self.axis.values.astype(int) - 1]
        if self.bounds is not None or self.months_each == 1:
            return self.lengths
        uneven = abs(self.gaps - self.lengths[0]) > self.lengths[0] / 10
        if uneven.sum() > max(len(uneven) / 4, 1):
            warn(
                f"The steps along {self.axis.dim!r} are unevenly spaced and have no bounds, so "
                "each counts the same. To weigh them by their length, give them bounds."
            )
        return np.ones(len(self.lengths))

    def days_in(self, months: np.ndarray) -> np.ndarray:
        """Give the lengths of months in the calendar of the steps. Months count from year 0."""
        date, flat = self.middles[0], months.ravel()
        flat = flat + 12 * (flat < 12)  # Some calendars have no year 0.
        lengths = in_days(month_start(date, m + 1) - month_start(date, m) for m in flat)
        return lengths.reshape(months.shape)

    def mean_month_lengths(self) -> np.ndarray:
        """Give the days of each of the twelve months, on average over the years of dated steps."""
        januaries = np.unique(months_of(self.middles) // 12 * 12)
        return self.days_in(np.add.outer(januaries, np.arange(12))).mean(axis=0)

    def years(self) -> np.ndarray:
        """Give the time of each step in years of its calendar, counted from the middle of all."""
        if self.axis.values.dtype.kind == "m":
            years = self._lengths(self.axis.values) / _YEAR
        else:
            self.need_dates("A trend")
            length = _YEARS.get(self.middles[0].calendar, _YEAR)
            years = in_days(self.middles - self.middles[0]) / length
        if np.median(self.lengths) > 359:  # Leap days do not make whole years uneven.
            years = years.round(2)
        return years - years.mean()
