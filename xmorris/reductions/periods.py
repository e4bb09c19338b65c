"""When each time step is, how long it is, and in which year, season or month it lies."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.checks import check_choice, check_count
from ..base.errors import InputError, quoted, remedy, spans, warn
from ..blockwise.computing import loaded
from ..blockwise.reducing import By
from ..description.dates import months_of
from ..description.times import TimeAxis, counts_months, dated_axis
from ..schema import cf

DAY = timedelta(days=1)
#: The days of a year, in the real calendar and in the others.
_YEAR, _YEARS = 365.25, {"noleap": 365, "all_leap": 366, "360_day": 360}
#: The attribute of a coordinate `month` that holds the mean length of each of the twelve, in days.
MONTH_LENGTHS = "month_lengths_in_days"
_USUAL_MONTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
SEASONS = ("DJF", "MAM", "JJA", "SON")
#: The attribute of a coordinate `year` which says that some of its seasons or months are missing.
INCOMPLETE = "incomplete_periods"
#: The dimension along which the periods lie at first, in one row.
PERIOD = " period"
_ADJECTIVES = {"year": "annual", "season": "seasonal", "month": "monthly"}
_INITIALS = "JFMAMJJASOND"


def month_start(date: Any, month: int) -> Any:
    """Give the start of a month in the calendar of ``date``. Months count from year 0."""
    year, month = divmod(int(month), 12)
    return date.replace(
        year=year, month=month + 1, day=1, hour=0, minute=0, second=0, microsecond=0
    )


def _in_days(durations: Iterable[timedelta]) -> np.ndarray:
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
            return _in_days(durations)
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
        return np.full(len(self), np.median(self.gaps) if self.gaps.size else 0.0)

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
        lengths = _in_days(month_start(date, m + 1) - month_start(date, m) for m in flat)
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
            years = _in_days(self.middles - self.middles[0]) / length
        if np.median(self.lengths) > 359:  # Leap days do not make whole years uneven.
            years = years.round(2)
        return years - years.mean()


class Part(NamedTuple):
    """A part of the year: ``length`` months from the month ``first``, which counts from 0."""

    label: Any
    first: int
    length: int

    @property
    def months(self) -> np.ndarray:
        """Its months, from 0 to 11."""
        return (self.first + np.arange(self.length)) % 12


def _season(name: Any) -> Part:
    letters = name.upper() if isinstance(name, str) and len(name) <= 12 else ""
    firsts = [month for month in range(12) if (2 * _INITIALS).startswith(letters, month)]
    if len(firsts) != 1:
        raise InputError(
            f"`seasons` has {name!r}, but a season is the first letters of months in a row, as in "
            "'JJAS' or 'NDJF', which fit only one part of the year."
        )
    return Part(name, firsts[0], len(letters))


def _lacking(steps: Steps, inside: np.ndarray, starts: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Mark the steps ``inside`` whose period lacks a step. Its months are ``starts + later``."""
    firsts, index = np.unique(starts, return_inverse=True)
    whole = steps.days_in(np.add.outer(firsts, later)).sum(axis=1)
    covered = np.bincount(index, steps.lengths[inside])
    return (whole - covered > 0.85 * np.median(steps.lengths))[index]


@dataclass(frozen=True)
class Periods:
    """The periods that a reduction over time keeps apart. ``by`` names their dimensions."""

    by: tuple[str, ...]
    year_start: int
    parts: list[Part]

    @classmethod
    def of(cls, by: Any, year_start: Any = 1, seasons: Any = None) -> "Periods":
        """Check the keywords of `reduce_time`."""
        dims = () if by is None else tuple(by) if isinstance(by, list | tuple) else (by,)
        for dim in dims:
            check_choice("by", dim, _ADJECTIVES)
        if len(dims) > 1 + ("year" in dims) or len(set(dims)) < len(dims):
            raise InputError(f"`by` is {by!r}, but only 'year' can go with 'season' or 'month'.")
        year_start = check_count("year_start", year_start, 1, 12)
        if year_start > 1 and "year" not in dims:
            raise InputError("`year_start` needs years. Add by='year'.")
        if seasons is not None and "season" not in dims:
            raise InputError("`seasons` needs by='season'. Add that.")
        names = SEASONS if seasons is None else np.ravel(seasons).tolist()
        if not names or len(set(names)) < len(names):
            raise InputError(f"`seasons` is {seasons!r}, but must name each season once.")
        parts = [Part(None, year_start - 1, 12)]
        if "season" in dims:
            parts = list(map(_season, names))
        elif "month" in dims:
            parts = [Part(month + 1, month, 1) for month in range(12)]
        return cls(dims, year_start, parts)

    @property
    def within(self) -> str | None:
        """The dimension that divides the year, if there is one."""
        return next((dim for dim in self.by if dim != "year"), None)

    @property
    def adjective(self) -> str:
        """The word for a statistic of these periods, as in ``annual mean``."""
        return _ADJECTIVES[self.within or "year"] if self.by else "time"

    @property
    def phrase(self) -> str:
        """Describe the periods, as a part of a sentence."""
        if not self.by:
            return ""
        text, labels = f", for each {self.within or 'year'}", [part.label for part in self.parts]
        if self.within == "season" and labels != list(SEASONS):
            text += f" ({', '.join(labels)})"
        if self.within and "year" in self.by:
            text += " of each year that the runs cover whole"
        elif self.within:
            text += " with all years pooled"
        if self.year_start > 1:
            text += f", with years from month {self.year_start} named by the year of their end"
        return text

    def _members(self, steps: Steps) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield the place of each part, its steps, and the year in which each step's part ends."""
        name = self.within or "year"
        steps.need_dates(f"by={name!r}")
        if (usual := np.median(steps.lengths)) > 31.5 * min(part.length for part in self.parts):
            raise InputError(
                f"The steps along {steps.axis.dim!r} are {usual:.0f} days long, and cannot be "
                f"split by {name}. Choose a longer period, or none."
            )
        months, partial = months_of(steps.middles), []
        for place, part in enumerate(self.parts):
            inside = np.flatnonzero(np.isin(months % 12, part.months))
            starts = months[inside] - (months[inside] - part.first) % 12
            years = (starts + part.length - 1 + (13 - self.year_start) % 12) // 12
            lacking = _lacking(steps, inside, starts, np.arange(part.length))
            if len(self.by) > 1:
                inside, years = inside[~lacking], years[~lacking]
            elif not self.within:
                partial += years[lacking].tolist()
            else:  # Whole calendar years hold whole winters, once they are pooled.
                januaries = months[inside] // 12 * 12
                if lacking.any() and _lacking(steps, inside, januaries, part.months).any():
                    partial.append(part.label)
            if inside.size:
                yield place, inside, years if "year" in self.by else np.zeros_like(years)
        if partial:
            names = ", ".join(partial) if name == "season" else spans(partial)
            names += " in some years" if self.within else ""
            warn(
                f"The runs cover only a part of the {name} {names}, so its value comes from that "
                f"part. To use whole {name}s only, choose them first with "
                f"{remedy('select_period', '--period')}."
            )

    def sort(self, axes: Mapping[Hashable, Steps]) -> "Sorted":
        """Give the steps of some time axes their periods."""
        if not self.by:
            return Sorted({}, dict.fromkeys(axes))
        members = {dim: list(self._members(steps)) for dim, steps in axes.items()}
        every = [member for own in members.values() for member in own]
        used = sorted({place for place, _, _ in every})
        absent = [part.label for place, part in enumerate(self.parts) if place not in used]
        if not used or (self.within == "season" and set(absent) - set(SEASONS)):
            what = f"whole {self.within}" if len(self.by) > 1 else self.within
            raise InputError(
                f"The runs hold no {what} {quoted(absent)}. Choose periods within their dates."
            )
        years = np.unique(np.concatenate([years for _, _, years in every]))
        groups: dict[Hashable, By] = {}
        for dim, own in members.items():
            found = {(y, place): inside[of == y] for place, inside, of in own for y in set(of)}
            nothing = np.empty(0, int)
            groups[dim] = PERIOD, [found.get((y, place), nothing) for y in years for place in used]
        labels = {"year": years, self.within: [self.parts[place].label for place in used]}
        ordered = sorted(self.by, key=lambda dim: dim != "year")
        coords = {dim: xr.Variable(dim, labels[dim], {"long_name": dim}) for dim in ordered}
        if "month" in coords:
            coords["month"].attrs[MONTH_LENGTHS] = next(iter(axes.values())).mean_month_lengths()
        filled = {(place, year) for place, _, own in every for year in set(own.tolist())}
        if len(filled) < len(years) * len(used):
            coords["year"].attrs[INCOMPLETE] = len(years) * len(used) - len(filled)
        return Sorted(coords, groups)


class Sorted(NamedTuple):
    """The ``coords`` of some periods, and for each time axis the ``by`` of `reduce_runs`."""

    coords: dict[Any, xr.Variable]
    by: dict[Hashable, By]

    def unfolded(self, result: xr.Variable) -> xr.Variable:
        """Turn the one row of periods in a result into their dimensions."""
        if not self.coords:
            return result
        sizes = {dim: coord.size for dim, coord in self.coords.items()}
        axis = result.get_axis_num(PERIOD)
        dims = (*result.dims[:axis], *sizes, *result.dims[axis + 1 :])
        return xr.Variable(dims, result.data.reshape([{**result.sizes, **sizes}[d] for d in dims]))
