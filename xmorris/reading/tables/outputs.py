"""Outputs as text: one table that holds all the runs, or a table for each run."""

import re
from collections.abc import Container, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError, ResponseError, quoted, spans, warn
from ...base.files import PathLike
from ...base.formats import key
from ...description.dates import is_date
from ...description.deciding import Found, check_roles
from ...description.labels import only_counts
from ...description.outputs import note_skipped
from ...description.roles import RISES, SIZES
from ...responses.run_numbers import RUN_KEYS, holds_ends, label_names, names_members, run_column
from .columns import Column, Gaps, Roles, check_marks, columns_of, warn_of_order
from .keys import (
    Axis,
    Keys,
    axes_of,
    count,
    entries,
    find_keys,
    is_label,
    label_coord,
    often_repeated,
    spread,
    telling_rows,
    time_columns,
    time_coords,
)
from .layout import is_keyed, is_units, names_time
from .reading import Sheet, read_table
from .table import Table

#: The keys of a Dataset's ``encoding`` that hold its table's headings, and the count of its rows.
HEADINGS, ROWS = "columns", "rows"
#: Numbers as a spreadsheet may show them: (1.5), 1.5-, 15% or $15.
_ACCOUNTED = re.compile(r"\([\d.,]+\)|-?[\d.,]+ ?[-%€]|[$€£][\d.,]+")


def is_dakota(names: Iterable[str]) -> bool:
    """Tell Dakota's tables, whose runs count from 1, by their first column."""
    return key(next(iter(names), "")) == "evalid"


def notes_among(names: Sequence[str]) -> set[str]:
    """Name the columns in which Dakota and xmorris note where a run comes from."""
    places = {"trajectory", "step"} if {"trajectory", "step"} <= set(names) else set()
    return places | {"interface"} if is_dakota(names) else places


def _holds_numbers(column: Column) -> bool:
    """Tell a column of numbers, in which words mark failed runs, from one of text."""
    path, name = column.table.path, column.name or "y"
    words, known = column.remarks, np.count_nonzero(~np.isnan(column.numbers))
    if (words and column.rows_with(words).sum() > known) or not (known or any(column.texts)):
        if known or (words and all(map(_ACCOUNTED.fullmatch, words))):
            warn(
                f"In {path!r}, the column {name!r} holds more text than numbers, and is "
                f"passed over. If it is an output, write a plain number or NA in place of "
                f"{words[0]!r}, or name that in `gaps`."
            )
        return False
    if garbled := [word for word in words if re.match(r"[-+<>~.($]*\d", word)]:
        row = int(column.rows_with(garbled).argmax())
        raise column.error(row, "is not a plain number. Correct it, or write NA.")
    if column.words:
        warn(
            f"In {path!r}, the column {name!r} has {quoted(column.words, 4)} in place of a number. "
            f"These lines count as missing: {spans(np.asarray(column.table.lines)[column.wordy])}."
        )
    return True


def _outputs(columns: Sequence[Column], table: Table) -> dict[Hashable, xr.Variable]:
    """Make a variable over ``row`` of each column of numbers."""
    columns = [column.without_gaps() for column in columns]
    check_marks(columns)
    columns = list(filter(_holds_numbers, columns))
    unnamed = [column for column in columns if not column.name]
    variables: dict[Hashable, xr.Variable] = {}
    for column in columns:
        name = column.name or ("y" if len(unnamed) == 1 else f"y{unnamed.index(column) + 1}")
        if name in variables:
            raise InputError(f"{table.path!r} has a column without a name. Name every column.")
        attrs = {"units": column.units} if column.units else {}
        bare, units = column.stated
        if not attrs and is_units([units]):
            attrs = {"units": units, "long_name": bare}
        if column.found and column.is_given:
            attrs = column.found.written(attrs)
        variables[name] = xr.Variable("row", column.numbers, attrs)
    if not variables:
        raise ResponseError(
            f"{table.path!r} has no column of outputs, only {quoted(table.header or ['text'])}. "
            "Check that it is the right file."
        )
    return variables


def _noting(dataset: xr.Dataset, every: Sequence[Column], used: Container[Any]) -> xr.Dataset:
    """Record a table's columns, and which of them are neither variables nor otherwise ``used``."""
    names = {column: column.name or f"column {i + 1}" for i, column in enumerate(every)}
    unused = [c for c in every if (c.name or c.is_text) and c not in used]
    note_skipped(dataset.attrs, [names[c] for c in unused if c.name not in dataset.variables])
    dataset.encoding |= {HEADINGS: [column.name for column in every], ROWS: every[0].rows}
    return dataset


def _has_index(columns: Sequence[Column]) -> bool:
    """Tell whether the first column is the unnamed one in which pandas and R number the rows."""
    return columns[0].table.header is not None and len(columns) > 1 and not columns[0].name


def _along(axes: Sequence[Axis], keys: Keys, columns: Sequence[Column]) -> xr.Dataset:
    """Lay out along some axes the columns that are none of their coordinates."""
    used = {name for axis in axes for name in axis.coords}
    rest = [column for column in columns if column not in keys.needed and column.name not in used]
    remedy = "Keep one row of each, or give the column that tells them apart the role 'label'."
    dataset = spread(_outputs(rest, columns[0].table), axes, columns[0], remedy)
    for column in columns:  # An area may turn out to change from run to run, like an output.
        if column.name in used and column.role in SIZES and not column.is_given:
            dataset = dataset.reset_coords(column.name)
            dataset[column.name].attrs = {"units": column.units} if column.units else {}
    return dataset


def _long_keys(run: Column, others: Sequence[Column]) -> Keys | None:
    """Find the keys of a table in which each run has several rows. Other tables give None."""
    keys = find_keys(others, run) if others and often_repeated([run]) else None
    return keys if keys and keys.needed else None


def _labels_long_table(column: Column, columns: Sequence[Column]) -> bool:
    """Tell whether a column such as ``case`` labels the runs, of which each has the same rows."""
    named = names_members(column.name, {}) and not column.is_given and column.count > 1
    if not (named and (column.is_whole or column.is_text)):
        return False
    keys = _long_keys(column, [other for other in columns if other is not column])
    return keys is not None and column.rows >= 0.75 * column.count * count(keys.needed)


def _long(run: Column, columns: Sequence[Column]) -> xr.Dataset | None:
    """Read a table with a row for each run and date, run and site, or all three, if it is one."""
    if not (columns and often_repeated([run])):
        return None
    told = telling_rows(columns)
    columns = [column.take(told) for column in columns]
    if (keys := _long_keys(run.take(told), columns)) is None:
        return None
    places, first = entries([run])
    runs = Axis("run", places[told], {"run": xr.Variable("run", run.runs()[first])})
    columns = [column for column in columns if column.role != "run"]
    path, names = run.table.path, quoted(column.name for column in keys.needed)
    rows, whole = np.bincount(runs.places, minlength=runs.size), count(keys.needed)
    if 2 * rows.max() <= whole:
        raise ResponseError(
            f"In {path!r}, each run has several rows, but the runs differ in {names}, so they "
            "cannot be compared. Keep one row of each run. Or give the role 'time' or 'label' to "
            "a column that they share, such as the year, and 'bookkeeping' to the others."
        )
    dataset = _along([runs, *axes_of(keys, columns)], keys, columns)
    if (rows < whole).any():
        warn(
            f"In {path!r}, these runs lack rows for some {names} that other runs have: "
            f"{spans(runs.coords['run'].values[rows < whole])}. Those values count as missing."
        )
    return dataset


def _wide(columns: Sequence[Column]) -> xr.Dataset | None:
    """Read a table with a column for each run, such as ``run_01``. Other tables give None."""
    split = {c: found for c in columns if (found := re.fullmatch(r"(\D*?)[_ .]?(\d{1,9})", c.name))}
    stem, *others = {found[1] for found in split.values()} or [""]
    if len(split) < 2 or others or not names_members(stem, {}):
        return None
    keys = find_keys(columns)
    keyed = keys.needed and set(columns) == {*split, *keys.times, *keys.labels}
    if not keyed or not (keys.times or key(stem) == "run"):
        return None
    table = _along(axes_of(keys, columns), keys, columns)
    runs = xr.Variable("run", [int(found[2]) for found in split.values()])
    return xr.concat([table[column.name] for column in split], runs).to_dataset(name="y")


def _short(run: Column | None, columns: Sequence[Column], table: Table) -> xr.Dataset:
    """Read a table with a row for each run."""
    dataset = xr.Dataset(_outputs(columns, table)).rename_dims(row="run")
    ends = label_names(column.name for column in columns)
    labelled = any(c.name in ends[1:] and holds_ends(c.words) for c in columns)
    for column in columns:
        labels_runs = names_members(column.name, {}) or (labelled and column.name in ends)
        if labels_runs and column.name not in dataset:
            dataset.coords[column.name] = ("run", column.labels())  # It may label the runs.
        elif run is None and not names_members(column.name, {}):
            warn_of_order(column, "name it 'run', or give it that role")
    days = columns[0].words if columns[0].count == columns[0].rows > 1 else []
    if run is None and days and all(is_date(day) and ":" not in day for day in days):
        warn(
            f"In {table.path!r}, each row is taken for a run, and the dates under "
            f"{columns[0].name!r} are not used. If the table has a column for each run, head these "
            "run_0, run_1 and so on. If not, give the dates the role 'bookkeeping'."
        )
    return dataset if run is None else dataset.assign_coords(run=run.runs())


def _run_among(index: Column | None, columns: Sequence[Column]) -> Column | None:
    """Find the labels of the runs in a table in which no heading says `run` or the like."""
    if index and index.count > 1 and not only_counts(index.numbers):
        return index
    return next((column for column in columns if _labels_long_table(column, columns)), None)


def read_runs(
    path: PathLike, exclude: Iterable[str], sheet: Sheet, roles: Roles, gaps: Gaps | None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Read a table of all the runs. Give its outputs, and apart from them the excluded numbers."""
    table = read_table(path, sheet=sheet, bulk=True).without_totals()
    names, roles = table.header or [], check_roles(roles)
    unwanted = {exclude: exclude} if isinstance(exclude, str) else {str(n): str(n) for n in exclude}
    if {name.lower() for name in unwanted} <= set(names):  # As PEST++ writes them.
        unwanted = {name if name in names else name.lower(): name for name in unwanted}
    given = (name for name in names if roles.get(name) == "run")
    label = next(given, None) or run_column(n for n in names if n not in {*unwanted, *roles})
    table = table if label is None else table.filled()
    every = columns_of(table, roles, gaps)
    blank = [line for line, row in zip(table.lines, table.rows, strict=True) if not any(row)]
    if blank and len(every) > 1:
        warn(f"In {table.path!r}, these empty rows count as failed runs: lines {spans(blank)}.")

    named = {column.name: column for column in every}
    notes = notes_among(names) | ({"failed_flag", "run_id"} if "input_run_id" in names else set())
    columns = [c for c in every if c.name not in {*unwanted, *notes} and c.role != "bookkeeping"]
    index = columns.pop(0) if _has_index(every) and not time_columns(every[:1]) else None
    run = named[label] if label else _run_among(index, columns)
    columns = [column for column in columns if column is not run]
    rows: Any = slice(None)
    if run and (long := _long(run, columns)) is not None:
        dataset, rows = long, entries([run])[1]
    elif run is None and (wide := _wide(columns)) is not None:
        return _noting(wide, every, every), xr.Dataset()
    else:
        dataset = _short(run, columns, table)

    if "failed_flag" in notes and "failed_flag" in names:  # PEST++ gives such runs -1e10.
        dataset = dataset.where(xr.Variable("run", named["failed_flag"].numbers[rows] == 0))
    if is_dakota(names):
        dataset.attrs["first_run"] = 1
    excluded = [column for column in every if column.name in unwanted]
    copies = {unwanted[c.name]: ("run", c.numbers[rows]) for c in excluded if not c.is_text}
    labels = {
        n: v for n, v in dataset.variables.items() if v.ndim == 1 and names_members(str(n), {})
    }
    return _noting(dataset, every, [run, index, *excluded]), xr.Dataset(copies, labels)


def read_outputs(
    path: PathLike,
    *,
    exclude: Iterable[str] = (),
    sheet: Sheet = None,
    roles: Roles = None,
    gaps: Gaps | None = None,
) -> xr.Dataset:
    r"""Read a table of outputs with a row for each run, or for each run, date and site.

    Parameters
    ----------
    path : str or path
        Text with any usual delimiter and encoding, or ``.xlsx``.
    exclude : iterable of str
        Columns that are not outputs, such as the parameters: ``design.parameter.values``.
    sheet : str or int, optional
        The sheet of a workbook, by name or counted from 0. It is needed if several hold a table.
    roles : mapping, optional
        From a column's name to its role, as in ``{"key": "run", "unit": "label"}``.
    gaps : number, str or list, optional
        What the table has in place of a missing value, such as ``-99``, besides blanks and ``NA``.

    Returns
    -------
    xarray.Dataset
        A variable over ``run`` for each column of numbers. Unnamed columns are ``y``, or ``y1``,
        ``y2``, ... A column such as ``run`` or ``run_id`` labels the runs. If each run has several
        rows, the dates and the labels that tell them apart become dimensions. Blank cells are NaN,
        and so, with a warning, are words such as ``FAILED``. Other columns of text are listed in
        the attribute ``skipped_variables``. A Dakota table has the attribute ``first_run``, 1.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xmorris as xm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "outputs.csv")
    ...     _ = path.write_text("run;tas\n1;287,5\n0;NA\n")
    ...     outputs = xm.read_outputs(path)
    >>> outputs.tas.sel(run=[0, 1]).values
    array([  nan, 287.5])
    """
    return read_runs(path, exclude, sheet, roles, gaps)[0]


def _along_rows(keys: Keys, columns: Sequence[Column], table: Table) -> xr.Dataset:
    """Keep the rows as they come. A first key that tells them apart names their dimension."""
    rest = [column for column in columns if column not in (*keys.times, *keys.labels)]
    outputs, rows = _outputs(rest, table), rest[0].rows
    times = keys.times
    late = len(times) == 1 and columns.index(times[0]) > columns.index(rest[0])
    if late and not (times[0].is_given or times[0].is_text):
        times = [replace(times[0], found=Found("time", RISES))]
    coords = time_coords(times, slice(None))[1] if times else {}
    if rows > 1 and count(keys.times) == 1:  # Such rows are cells, and no steps of time.
        coords = {name: coord[0] for name, coord in coords.items()}
    coords |= {c.name or "label": label_coord(c, "row", slice(None)) for c in keys.labels}
    dataset = xr.Dataset(outputs, coords)
    named = [c for c in columns[:1] if c.is_text and c.count == rows]
    first = next(c for c in columns if c in named or not (c in keys.labels and c.role == "label"))
    naming = first.is_text or first.is_given or names_time(first.name)
    if naming and first not in rest and first.count == rows:
        return dataset.swap_dims(row=first.name or ("time" if first in keys.times else "label"))
    texts = {c.name: ("row", c.labels()) for c in rest if c.name and c.name not in dataset}
    # Text may turn out to name the cells.
    return dataset.assign(texts) if rows > 1 else dataset.squeeze("row")


def _has_holes(keys: Keys) -> bool:
    """Tell whether some sites lack some times, and not just the last rows, as after a crash."""
    times, sites = entries(keys.times)[0], entries(keys.labels)[0]
    orders = ((times, sites), (sites, times))
    return all((a.astype(np.int64) * (b.max() + 1) + b).max() >= len(a) for a, b in orders)


def read_run_table(
    path: PathLike, sheet: Sheet = None, roles: Roles = None, gaps: Gaps | None = None
) -> xr.Dataset:
    """Read the outputs of one run: a number, a row of them, or a row for each time, site or both.

    If it takes several keys to tell the rows apart, each becomes a dimension. Otherwise they are
    coordinates along the rows.
    """
    table = read_table(path, sheet=sheet, bulk=True).filled()
    # Among labels such as "rain" and "snow", one may be "total".
    undated = any(map(is_date, table.rows[0])) and not any(map(is_date, table.rows[-1]))
    if is_keyed(table.header or []) or re.match(r"\d", table.rows[0][0]) or undated:
        table = table.without_totals()
    every = columns_of(table, roles, gaps)
    rows, first = every[0].rows, every[0]
    index = every[:1] if _has_index(every) and (not first.words or first.count == 1 < rows) else []
    columns = [
        column
        for column in every[len(index) :]
        if column.role not in ("run", "bookkeeping")
        if column.is_given or key(column.name) not in RUN_KEYS[:4]
        if not (is_label(column) and column.count == 1 < rows)
    ]
    keys = Keys([c for c in columns[:-1][:1] if c.role == "time"], [], [])
    keys = find_keys(columns) if rows > 1 and columns else keys
    axes = axes_of(keys, columns) if len(keys.needed) > 1 and count(keys.needed) == rows else []
    dataset = _along(axes, keys, columns) if axes[1:] else _along_rows(keys, columns, table)
    if axes[1:] and keys.times and _has_holes(keys):
        warn(
            f"In the runs' tables, some {quoted(axis.dim for axis in axes[1:])} lack rows for some "
            "times. Those values count as missing, and so does their mean over time."
        )
    return _noting(dataset, every, [*index, *keys.times, *keys.labels])
