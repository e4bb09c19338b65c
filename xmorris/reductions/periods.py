"""Sort time steps into years, seasons or months."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.checks import check_choice, check_count
from ..base.errors import InputError, quoted, remedy, spans, warn
from ..blockwise.reducing import By
from ..description.dates import months_of
from .calendar import MONTH_LENGTHS, Steps

SEASONS = ("DJF", "MAM", "JJA", "SON")
#: The attribute of a coordinate `year` which says that some of its seasons or months are missing.
INCOMPLETE = "incomplete_periods"
#: The dimension along which the periods lie at first, in one row.
PERIOD = " period"
_ADJECTIVES = {"year": "annual", "season": "seasonal", "month": "monthly"}
_INITIALS = "JFMAMJJASOND"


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
            warn(
                f"The runs cover only a part of the {name} {names}"
                f"{' in some years' * bool(self.within)}, so its value comes from that part. "
                f"To use whole {name}s only, choose them first with "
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
            raise InputError(
                f"The runs hold no {'whole ' * (len(self.by) > 1)}{self.within} {quoted(absent)}. "
                "Choose periods within their dates."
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
