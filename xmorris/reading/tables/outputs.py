"""Outputs as text: one table with a row per run, or a table per run with a row per time step."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError, ResponseError, quoted, spans, warn
from ...base.files import PathLike
from ...base.formats import key
from ...description.dates import DATE_PARTS, DateError, join_parts, read_dates
from ...description.deciding import role_of_column
from ...responses.outputs import note_skipped
from ...responses.run_numbers import RUN_KEYS, names_members, run_column, run_numbers
from .cells import is_failure, is_missing, to_numbers
from .files import Sheet
from .layout import UNITS_IN_NAME, is_keyed, is_units, names_time
from .reading import read_table
from .table import Table

Column = tuple[str, Sequence[str]]
Roles = Mapping[str, str] | None


def is_dakota(names: Iterable[str]) -> bool:
    """Tell Dakota's tables, whose runs count from 1, by their first column."""
    return key(next(iter(names), "")) == "evalid"


def run_labels(table: Table, name: str, cells: Sequence[str]) -> np.ndarray:
    """Read a column of labels such as ``17`` or ``LHC0017`` as run numbers."""
    numbers, text = to_numbers(cells)
    lacking = np.flatnonzero(~(np.isfinite(numbers) & (np.rint(numbers) == numbers)))
    if len(text) == len(cells):
        return run_numbers(cells, f"the column {name!r} of {table.path!r}")
    if len(lacking):
        raise table.error(
            lacking[0],
            f"{cells[lacking[0]]!r} in the column {name!r} is not a run number. Give the row its "
            "number, or put # before it.",
        )
    return numbers.astype(np.int64)


def _output(table: Table, name: str, cells: Sequence[str]) -> np.ndarray | None:
    """Read a column of numbers, in which words mark failed runs. A column of text gives None."""
    numbers, text = to_numbers(cells)
    words = [i for i in text if not is_failure(cells[i])]
    count = np.count_nonzero(~np.isnan(numbers))
    if not any(cells) or len(words) > count:
        if count:
            warn(
                f"In {table.path!r}, the column {name!r} holds more text than numbers, and is "
                f"passed over. If it is an output, write NA in place of {cells[words[0]]!r}."
            )
        return None
    if garbled := [i for i in words if re.match(r"[-+<>~.($]*\d", cells[i])]:
        raise table.error(
            garbled[0],
            f"{cells[garbled[0]]!r} in the column {name!r} is not a plain number. Correct it, or "
            "write NA.",
        )
    if len(text):
        warn(
            f"In {table.path!r}, the column {name!r} has {quoted({cells[i]: 0 for i in text}, 4)} "
            f"in place of a number. These lines count as missing: "
            f"{spans(table.lines[i] for i in text)}."
        )
    return numbers


def _outputs(table: Table, columns: list[Column], dim: str, skipped: list[str]) -> xr.Dataset:
    """Make a variable of each column of numbers, and note the others."""
    table.check_marks([cells for _, cells in columns])
    units = dict(zip(table.header or [], table.units, strict=False))
    read = [(name, _output(table, name or "y", cells)) for name, cells in columns]
    unnamed = [i for i, (name, numbers) in enumerate(read) if not name and numbers is not None]
    variables = {}
    for i, (name, numbers) in enumerate(read):
        if numbers is None:
            skipped.append(name or f"column {i + 1}")
            continue
        unit = units.get(name, "").strip("[]()")
        name = name or ("y" if len(unnamed) == 1 else f"y{unnamed.index(i) + 1}")
        if name in variables:
            raise InputError(f"{table.path!r} has a column without a name. Name every column.")
        attrs = {} if is_missing(unit) else {"units": unit}
        if not attrs and (split := UNITS_IN_NAME.fullmatch(name)) and is_units([split[2]]):
            attrs = {"units": split[2], "long_name": split[1]}
        variables[name] = (dim, numbers, attrs)
    if not variables:
        raise ResponseError(
            f"{table.path!r} has no column of outputs, only {quoted(table.header or skipped)}. "
            "Check that it is the right file."
        )
    dataset = xr.Dataset(variables)
    note_skipped(dataset.attrs, skipped)
    return dataset


def _is_index(table: Table, columns: list[Column]) -> bool:
    """Tell whether the first column is the unnamed one in which pandas and R number the rows."""
    return table.header is not None and len(columns) > 1 and not columns[0][0]


def read_outputs(
    path: PathLike, *, exclude: Iterable[str] = (), sheet: Sheet = None, roles: Roles = None
) -> xr.Dataset:
    r"""Read a table of outputs that has a row per run, as SALib, R, Dakota or PEST++ write one.

    Parameters
    ----------
    path : str or path
        Text with any usual delimiter and encoding, or ``.xlsx``.
    exclude : iterable of str
        Columns that are not outputs, such as the parameters: ``design.parameter.values``.
    sheet : str or int, optional
        The sheet of a workbook, by name or counted from 0. It is needed if several hold a table.
    roles : mapping, optional
        From a column's name to its role, as in ``{"key": "run"}``.

    Returns
    -------
    xarray.Dataset
        A variable over ``run`` for each column of numbers. Unnamed columns are ``y``, or ``y1``,
        ``y2``, ... A column such as ``run`` or ``run_id`` labels the runs. Blank cells are NaN,
        and so, with a warning, are words such as ``FAILED``. Columns of text are listed in the
        attribute ``skipped_variables``. A Dakota table has the attribute ``first_run``, 1.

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
    table = read_table(path, sheet=sheet).without_totals()
    names = table.header or []
    unwanted = {exclude} if isinstance(exclude, str) else {str(name) for name in exclude}
    if {name.lower() for name in unwanted} <= set(names):  # As PEST++ writes them.
        unwanted = {name if name in names else name.lower() for name in unwanted}
    given = [name for name in names if (roles or {}).get(name) == "run"]
    free = [name for name in names if name not in {*unwanted, *(roles or ())}]
    label = given[0] if given else run_column(free)
    table = table if label is None else table.filled()
    columns = table.columns()
    runs = None if label is None else run_labels(table, label, dict(columns)[label])
    if _is_index(table, columns):
        _, cells = columns.pop(0)
        constant = len(set(cells)) == 1 < len(cells)
        counted = constant or any(
            list(cells) == [str(i + n) for i in range(len(cells))] for n in (0, 1)
        )
        runs = runs if label or counted else run_labels(table, "", cells)
    blank = [line for line, row in zip(table.lines, table.rows, strict=True) if not any(row)]
    if blank and len(columns) > 1:
        warn(f"In {table.path!r}, these empty rows count as failed runs: lines {spans(blank)}.")
    notes = {"interface"} if is_dakota(names) else set()
    notes |= {"failed_flag", "run_id"} if "input_run_id" in names else set()
    notes |= {"trajectory", "step"} if {"trajectory", "step"} <= set(names) else set()
    kept = [column for column in columns if column[0] not in {label, *unwanted, *notes}]
    dataset = _outputs(table, kept, "run", [name for name in names if name in notes])
    if "failed_flag" in notes and "failed_flag" in names:  # PEST++ gives such runs -1e10.
        dataset = dataset.where(
            xr.Variable("run", to_numbers(dict(columns)["failed_flag"])[0] == 0)
        )
    for name, cells in kept:  # Such text may turn out to label the runs.
        if name not in dataset and names_members(name, {}):
            dataset.coords[name] = ("run", np.array(cells))
    if is_dakota(names):
        dataset.attrs["first_run"] = 1
    return dataset if runs is None else dataset.assign_coords(run=runs)


def _coordinate(table: Table, name: str, cells: Sequence[str]) -> Any:
    """Read a column as numbers, as ISO dates, or else as the labels that it holds."""
    numbers, text = to_numbers(cells)
    numeric = len(text) < len(cells) and not np.isnan(numbers).all()
    timely = np.isfinite(numbers) if numeric else [bool(re.search(r"\d", c)) for c in cells]
    if (numeric or (names_time(name) and any(timely))) and not all(timely):
        row = int(np.argmin(timely))
        raise table.error(
            row,
            f"{cells[row]!r} in the column {name!r} is not a time. Correct the row, or put # "
            "before it.",
        )
    if numeric:
        table.check_marks([cells])
        return numbers if (numbers % 1).any() or abs(numbers).max() > 2**53 else numbers.astype(int)
    iso = all(re.match(r"\d{4}-\d\d", cell) for cell in cells)
    return dates if iso and (dates := _written_date(cells)) is not None else np.array(cells)


def _is_label(name: str, cells: Sequence[str], names: Sequence[str], roles: Roles) -> bool:
    """Tell whether a column names the cells, as ``station_id`` does, by whole numbers or text."""
    found = role_of_column(name, {}, names, roles)
    if found is None or found.role != "label" or not all(cells):
        return False
    numbers, text = to_numbers(cells)
    return len(text) == len(cells) or bool((numbers == np.rint(numbers)).all())


def _joined_date(coords: dict[str, Any]) -> np.ndarray | None:
    """Make dates of columns such as year, month and day, or year and day of the year."""
    parts = {DATE_PARTS.get(key(name)): values for name, values in coords.items()}
    dates = join_parts(coords) if "year" in parts and {"month", "doy"} & set(parts) else None
    return dates if dates is not None and dates.dtype.kind == "M" else None


def _written_date(cells: Iterable[str]) -> np.ndarray | None:
    """Read dates such as ``30/01/2001`` or ``30 Jan 2001``, if they can be read in one way only."""
    with suppress(DateError):
        dates = read_dates(cells)
        return dates if dates is not None and dates.dtype.kind == "M" else None
    return None


def _with_clock(days: np.ndarray, clock: np.ndarray) -> np.ndarray | None:
    """Add a column such as ``10:30`` to a column of dates. Other text gives None."""
    return _written_date(f"{d} {time}" for d, time in zip(days.astype("M8[D]"), clock, strict=True))


def read_run_table(path: PathLike, sheet: Sheet = None, roles: Roles = None) -> xr.Dataset:
    """Read the outputs of one run: a number, a row of them, or a row per time step or cell.

    Leading columns of time, or a first one of text, become coordinates. The first of them is the
    dimension if it tells the rows apart, and otherwise the dimension is ``row``. Columns of ids
    become coordinates too.
    """
    table = read_table(path, sheet=sheet).filled()
    if is_keyed(table.header or []) or re.match(r"\d", table.rows[0][0]):
        table = (
            table.without_totals()
        )  # Among labels such as "rain" and "snow", one may be "total".
    columns, several = table.columns(), len(table.rows) > 1
    if _is_index(table, columns):
        first = columns[0][1]
        if not len(to_numbers(first)[1]) or (several and len(set(first)) == 1):
            del columns[0]
    names = [name for name, _ in columns]
    skipped = [name for name in names if key(name) in RUN_KEYS[:4]]
    ids = {
        n: c for n, c in columns if several and n not in skipped and _is_label(n, c, names, roles)
    }
    if names_time(names[0]) and len(set(columns[0][1])) == len(table.rows):
        # The times tell the rows apart, so `well` is a result, even if it is whole in this run.
        ids = {n: c for n, c in ids.items() if all(re.fullmatch(r"[^.,]*", cell) for cell in c)}
    if (
        ids.get(names[0])
        and len(to_numbers(columns[0][1])[1])
        and len(set(columns[0][1])) == len(table.rows)
    ):
        del ids[names[0]]  # It becomes the dimension.
    skipped += [name for name, cells in ids.items() if len(set(cells)) == 1]
    columns = [column for column in columns if column[0] not in {*skipped, *ids}]
    coords: dict[str, Any] = {}
    while len(columns) > 1:
        name, cells = columns[0]
        labels = (
            several and not coords and len(set(cells)) == len(to_numbers(cells)[1]) == len(cells)
        )
        dating = key(name) == "yyyy" or ("yyyy" in map(key, coords) and key(name) in DATE_PARTS)
        found = role_of_column(name, {}, names, roles)
        timed = found is not None and found.role == "time"
        if not (labels or ((timed or dating) and (several or not coords))):
            break
        values = _coordinate(table, *columns.pop(0))
        coords[name or ("time" if values.dtype.kind == "M" else "label")] = values
    dim = next((n for n in list(coords)[:1] if len(set(coords[n])) == len(table.rows)), "row")
    coords |= {n: _coordinate(table, n, cells) for n, cells in ids.items() if n not in skipped}
    for name, cells in [c for c in columns if key(c[0]) == "date" and len(set(c[1])) > 1]:
        if len(to_numbers(cells)[1]) == len(cells) and not coords.keys() - ids.keys():
            coords[name] = _coordinate(table, *columns.pop(columns.index((name, cells))))
    texts = [v for n, v in coords.items() if names_time(n) and v.dtype.kind == "U"]
    dates = _written_date(texts[0]) if len(texts) == 1 else _joined_date(coords)
    days = [values for values in coords.values() if values.dtype.kind == "M"]
    if len(days) == len(texts) == 1 and (hours := _with_clock(days[0], texts[0])) is not None:
        coords["valid_time"] = hours
    elif dates is not None and not days:
        coords["time" if "time" not in names else "valid_time"] = dates
    dataset = _outputs(table, columns, dim, skipped)
    dataset = dataset.assign_coords({name: (dim, values) for name, values in coords.items()})
    if several and dim == "row":  # Text may turn out to name the cells.
        dataset = dataset.assign(
            {n: (dim, np.array(c)) for n, c in columns if n and n not in dataset}
        )
    return dataset if several or coords else dataset.squeeze(dim)
