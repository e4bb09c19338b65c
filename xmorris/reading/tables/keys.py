"""Find the columns that tell the rows of a table apart, and make a dimension of each."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...base.checks import MAX_TABLE_BYTES, check_limit
from ...base.errors import quoted, warn
from ...base.formats import key
from ...description.dates import (
    DATE_PARTS,
    DateError,
    date_parts,
    holds_dates,
    is_time_text,
    join_columns,
    names_zones,
)
from ...description.deciding import Found
from ...description.profiles import kind_of_dim
from ...description.roles import PLACES, SIZES, TIMES
from ...responses.run_numbers import names_members
from .columns import Column, check_marks

KEY_ROLES = (*TIMES, "label", *PLACES, "level")
_DATED, _NEEDED = Found("time", "it holds dates"), Found("label", "it tells the rows apart")
_PART = Found("time", "it is a part of the dates")


def _combined(columns: Sequence[Column]) -> tuple[np.ndarray, int]:
    """Give rows the same number if they agree in some columns. Also give a bound on the numbers."""
    numbers, bound = columns[0].ranks, columns[0].count
    for column in columns[1:]:
        numbers, bound = numbers * np.int64(column.count) + column.ranks, bound * column.count
        if bound > 16 * len(numbers):
            numbers, distinct = pd.factorize(numbers)
            bound = len(distinct)
    return numbers, bound


def count(columns: Sequence[Column]) -> int:
    """Count the different rows in some columns."""
    if not columns:
        return 1
    numbers, bound = _combined(columns)
    seen = np.zeros(bound, bool)
    seen[numbers] = True
    return int(np.count_nonzero(seen))


def often_repeated(columns: Sequence[Column]) -> bool:
    """Tell whether so many rows agree in some columns that it is no slip, such as a restart."""
    return not columns or count(columns) <= 0.75 * columns[0].rows


def _parts(columns: Sequence[Column]) -> list[str]:
    return date_parts({c.name: c.texts if c.is_text else c.numbers for c in columns})


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """List the columns that may say when: by their role, as parts of a date, or by their text."""
    free = [column for column in columns if not column.is_given]
    parts = _parts(columns)
    texts = [c for c in free if c.words and is_time_text(c.name, c.words[0]) and c.is_text]
    return [c for c in columns if c.role in TIMES or c in texts or (c in free and c.name in parts)]


def telling_rows(columns: Sequence[Column]) -> np.ndarray:
    """Mark all rows but those with neither a time nor a value, such as a failed run may leave."""
    told, timed = np.zeros(columns[0].rows, bool), bool(time_columns(columns))
    for column in (c.without_gaps() for c in columns if not (timed and c.role == "label")):
        told |= ~np.isnan(column.numbers)
        if told.all():
            break
        told |= column.rows_with(column.remarks)
    return told if told.any() else ~told


def is_label(column: Column) -> bool:
    """Tell ids from the water level under the heading ``well``, which may be whole in one run."""
    plain = column.is_whole and not any(re.search("[.,]", text) for text in column.texts)
    return column.role == "label" and (plain or (bool(column.words) and all(column.texts)))


def _sure_keys(columns: Sequence[Column], times: Sequence[Column]) -> list[Column]:
    """List the keys that the user names, the ids, and the times that come before any output.

    Beside the ids, a first column of text is one too, if it names each row.
    """
    sure, leading = [], True
    first = next((column for column in columns if not is_label(column)), None)
    for column in columns:
        label = is_label(column) or (column.role == "label" and leading and column.is_whole)
        label |= column is first and len(column.words) == column.rows
        timed = column.role in TIMES or (column in times and not column.is_text)
        if column.is_given:
            if column.role in KEY_ROLES:
                sure.append(column)
        elif label or (timed and leading and column is not columns[-1]):
            sure.append(column)
        else:
            leading = False
    return sure


def _fewest(fixed: list[Column], tiers: Sequence[list[Column]]) -> list[Column]:
    """Drop the columns that tell no further rows apart: the least sure and most varied first."""
    kept = [column for tier in tiers for column in tier]
    wanted = count([*fixed, *kept])
    for tier in reversed(tiers):
        for column in sorted(tier, key=lambda column: column.count)[::-1]:
            others = [other for other in kept if other is not column]
            if not column.is_given and count([*fixed, *others]) == wanted:
                kept = others
    return kept


class Keys(NamedTuple):
    """The columns that say when and where. ``needed`` are the fewest that tell the rows apart."""

    times: list[Column]
    labels: list[Column]
    needed: list[Column]


def _tiers(
    fixed: list[Column], sure: list[Column], free: list[Column], times: list[Column]
) -> list[list[Column]]:
    """Add ever less likely columns to the ``sure`` keys, for as long as many rows repeat.

    First come dates, then other times and places, and then any text. Last come numbers of which
    every date, or run, has the same set.
    """
    dates = [c for c in free if c in times and c.is_dated]
    named = [c for c in free if c not in dates and (c in times or c.role in (*PLACES, "level"))]
    texts = [c for c in free if c not in (*dates, *named) and c.is_text]
    numbers = [c for c in free if c not in (*dates, *named, *texts)]
    tiers = [sure]
    for tier in (dates, named, texts, numbers):
        known = [*fixed, *chain(*tiers)]
        so_far = count(known)
        if not often_repeated(known) or (so_far == 1 and set(tier).isdisjoint(times)):
            continue
        usable = [c for c in tier if c in times or 2 * c.count <= c.rows]
        if tier is numbers:
            usable = [c for c in usable if count([*known, c]) >= 0.9 * so_far * c.count]
            usable = usable[: len(numbers) - 1]  # One at least is an output.
            usable = usable if count([*known, *usable]) == known[0].rows else []
        tiers.append(usable)
    return tiers


def _may_be_outputs(when: list[Column], keys: list[Column], columns: Sequence[Column]) -> bool:
    """Tell whether times that do not lead the table may be results, like the day of a harvest."""
    if _dates(when, entries(when)[1]) is not None or any(c.is_dated for c in when):
        return False
    steps, rows = np.diff(when[0].numbers), when[0].rows
    counting = when[0] is not columns[-1] and steps[0] > 0 and np.allclose(steps, steps[0])
    return count(keys) < rows or not (counting or 2 * count(when) <= rows)


def find_keys(columns: Sequence[Column], run: Column | None = None) -> Keys:
    """Take the keys by their roles, and where those leave rows repeated, from the other columns."""
    fixed, times = [run] if run else [], time_columns(columns)
    sure = _sure_keys(columns, times)
    free = [column for column in columns if column not in sure and not column.is_given]
    needed = _fewest(fixed, _tiers(fixed, sure, free, times))
    when = [column for column in times if column in needed or (column in sure and not run)]
    unsure = bool(when) and set(when).isdisjoint(sure)
    # The rest of the date comes along, if it follows from what is needed.
    parts = _parts(columns) if unsure else []
    rest = [c for c in times if when and (c in sure or c.name in parts or names_zones(c.name))]
    when = [c for c in times if c in when or (c in rest and count([*when, c]) == count(when))]
    if unsure and _may_be_outputs(when, [*fixed, *needed], columns):
        return find_keys([column for column in columns if column not in when], run)
    if not (fixed or sure or when):
        return Keys([], [], [])  # The `lat` of a drifter is an output.
    return Keys(when, [c for c in columns if c not in times and c in (*needed, *sure)], needed)


class Axis(NamedTuple):
    """A dimension with its coordinates, and the place along it of each row. -1 is no place."""

    dim: Hashable
    places: np.ndarray
    coords: dict[str, xr.Variable]

    @property
    def size(self) -> int:
        """The length of the dimension."""
        return next(iter(self.coords.values())).size

    def sorted_by(self, values: Any) -> "Axis":
        """Put the entries in order. Those with the same value become one."""
        ranks = pd.factorize(values, sort=True)[0].astype(np.int32)
        kept, first = np.unique(ranks, return_index=True)
        coords = {name: coord[first[kept >= 0]] for name, coord in self.coords.items()}
        return Axis(self.dim, ranks[self.places], coords)


def entries(columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """Give numbers to the different rows of some columns. Also give the first row of each."""
    places = pd.factorize(_combined(columns)[0])[0] if len(columns) > 1 else columns[0].ranks
    first = np.empty(places.max() + 1, np.intp)
    first[places[::-1]] = np.arange(len(places))[::-1]
    return places, first


def _dates(
    columns: Sequence[Column], rows: Any, zone: str | None = None, strict: bool = False
) -> np.ndarray | None:
    """Read the dates in some rows. Years stay numbers, and give None.

    Unless ``strict``, so do dates that are in doubt, and those that need another calendar.
    """
    try:
        dates = join_columns({column.name: column.labels(rows) for column in columns}, zone)
    except DateError as error:
        if not strict:
            return None
        row = np.arange(columns[0].rows)[rows][error.place]
        raise columns[0].table.error(row, str(error)) from None
    parts = {"date" if c.is_dated else DATE_PARTS.get(key(c.name)) for c in columns}
    yearly = parts - {None} == {"year"}
    return None if dates is None or yearly or not (strict or dates.dtype.kind == "M") else dates


def _check_times(column: Column) -> None:
    """Refuse a row without a time, such as the last words of a run that crashed."""
    timely = np.isfinite(column.numbers)
    if column.is_text:
        timely = np.array([bool(re.search(r"\d", text)) for text in column.texts])[column.codes]
    else:
        check_marks([column])
    if timely.any() and not timely.all():
        raise column.error(
            int(timely.argmin()), "is not a time. Correct the row, or put # before it."
        )


def time_coords(
    columns: Sequence[Column], rows: Any, zone: str | None = None, strict: bool = False
) -> tuple[str | None, dict[str, xr.Variable]]:
    """Make coordinates of the times in some rows, and name the one that holds them in full.

    Dates that are spread over several columns, or not written like 2001-01-31, are added as `time`.
    """
    coords, whole = {}, False
    for column in columns:
        _check_times(column)
        edge, name = column.role in ("start", "end"), column.name or "time"
        plain = bool(column.words and re.match(r"\d{4}-\d\d", column.words[0]))
        dates = _dates([column], rows, zone, strict) if edge or plain else None
        attrs = {"units": units} if " since " in (units := column.stated[1]) else {}
        attrs = column.found.written(attrs) if edge and column.found else attrs
        coords[name] = xr.Variable("row", column.labels(rows) if dates is None else dates, attrs)
        whole = dates is not None and len(columns) == 1
    main = [column for column in columns if column.role not in ("start", "end")]
    dates = _dates(main, rows, zone, strict) if main and not whole else None
    if dates is None and len(main) < len(columns):
        return max(columns, key=lambda c: (c.role == "start", c.role == "end")).name, coords
    if dates is not None and (strict or len(pd.unique(dates)) >= count(main)):
        name = "valid_time" if "time" in (*coords, *(columns[0].table.header or ())) else "time"
        for part in coords.values():
            part.attrs = part.attrs or _PART.written({})
        return name, coords | {name: xr.Variable("row", dates, _DATED.written({}))}
    if len(columns) > 1:
        return None, coords
    coords[name].attrs = (columns[0].found or _DATED).written(coords[name].attrs)
    return name, coords


def time_axis(columns: Sequence[Column], zone: str | None = None, strict: bool = False) -> Axis:
    """Make one dimension of all the columns that say when."""
    places, first = entries(columns)
    name, coords = time_coords(columns, first, zone, strict)
    displaced = name == "valid_time" and "time" in coords
    if name and (displaced or (strict and holds_dates(coords[name]))):
        name, coords["time"] = "time", coords.pop(name)
    dim = name or ("row" if "time" in coords else "time")
    along = {n: xr.Variable(dim, coord.values, coord.attrs) for n, coord in coords.items()}
    axis = Axis(dim, places, along)
    return axis.sorted_by(along[name].values) if name and along[name].dtype.kind != "U" else axis


def label_coord(column: Column, dim: Hashable, rows: Any) -> xr.Variable:
    """Make a coordinate of the labels in some rows."""
    wrong = column.rows_with([""])
    if column.role in (*PLACES, "level") and not column.is_text:
        wrong = ~np.isfinite(column.numbers)
    if wrong.any():
        raise column.error(int(wrong.argmax()), "names no site or cell. Give each row its label.")
    attrs = {"units": column.units} if column.units and not column.words else {}
    return xr.Variable(dim, column.labels(rows), (column.found or _NEEDED).written(attrs))


def label_axis(columns: Sequence[Column], dim: Hashable | None = None) -> Axis:
    """Make one dimension of some labels. It is named after the first that names each entry."""
    places, first = entries(columns)
    naming = (c.name or "label" for c in columns if c.count == len(first) and c.role not in PLACES)
    lone = columns[0].name if len(columns) == 1 else "cell"
    dim = dim or next(naming, lone)
    axis = Axis(dim, places, {c.name or "label": label_coord(c, dim, first) for c in columns})
    if all(column.role in (*PLACES, "level") for column in columns):
        return axis.sorted_by(pd.MultiIndex.from_arrays([c.values for c in axis.coords.values()]))
    return axis


def _only_numbers(column: Column) -> bool:
    """Tell whether neither a column's heading nor its cells, such as 0042, look like labels."""
    named = column.found or names_members(column.name, {}) or kind_of_dim(column.name)
    return not (named or column.is_text or any(re.fullmatch(r"0\d+", t) for t in column.texts))


def axes_of(keys: Keys, columns: Sequence[Column]) -> list[Axis]:
    """Give time and each label a dimension. Labels of which few combinations occur share one.

    What else describes the sites, such as their latitudes and areas, becomes their coordinates.
    """
    groups: list[list[Column]] = []
    for column in (column for column in keys.labels if column in keys.needed):
        nested = (g for g in groups if 2 * count([*g, column]) <= count(g) * column.count)
        if group := next(nested, None):
            group.append(column)
        else:
            groups.append([column])
    if doubtful := [column.name for group in groups for column in group if _only_numbers(column)]:
        warn(
            f"The rows of a table repeat, and only the numbers under {quoted(doubtful)} tell them "
            "apart. These are taken for labels. Give each such column the role 'label', or "
            "'output' if it is one."
        )
    for column in columns:
        static = column in keys.labels or column.role in (*PLACES, *SIZES, "geometry")
        if static and column not in keys.needed:
            group = next((g for g in groups if count([*g, column]) == count(g)), None)
            if group:
                group.append(column)
    timed = [] if set(keys.times).isdisjoint(keys.needed) else [time_axis(keys.times)]
    return [*timed, *map(label_axis, groups)]


def spread(
    values: Mapping[Any, xr.Variable], axes: Sequence[Axis], column: Column, remedy: str
) -> xr.Dataset:
    """Lay the rows out along some axes, with NaN where there is none. ``column`` is any one."""
    dims, shape, rows = [a.dim for a in axes], [a.size for a in axes], column.rows
    check_limit(
        f"The numbers of {column.table.path!r}, laid out along {quoted(dims)},",
        math.prod(shape) * len(values),
        MAX_TABLE_BYTES // 2,
        "Check that these columns are labels, or use a NetCDF file.",
    )
    cells, placed = np.zeros(rows, np.intp), np.ones(rows, bool)
    for axis, size in zip(axes, shape, strict=True):
        cells *= size
        cells += axis.places
        placed &= axis.places >= 0
    arrays = {}
    for name, variable in values.items():
        used = placed & ~np.isnan(variable.values)
        array = np.full(math.prod(shape), np.nan)
        array[cells[used]] = variable.values[used]
        if np.count_nonzero(~np.isnan(array)) < np.count_nonzero(used):
            row = np.flatnonzero(used)[pd.Index(cells[used]).duplicated().argmax()]
            labels = (
                f"{label} = {pd.Index(coord.values)[axis.places[row]]}"
                for axis in axes
                for label, coord in axis.coords.items()
                if label == axis.dim or axis.dim not in axis.coords
            )
            where = f" for {', '.join(labels)}" if axes else ""
            raise column.table.error(row, f"{name!r} has more than one value{where}. {remedy}")
        arrays[name] = xr.Variable(dims, array.reshape(shape), variable.attrs)
    return xr.Dataset(arrays, {name: c for axis in axes for name, c in axis.coords.items()})
