"""Take samples from a file, a DataFrame or an array, and match their columns to parameters."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base.errors import DesignError, InputError, quoted, spans
from ...parameters.parameter import Parameter
from ...responses.run_numbers import names_members, run_column
from .cells import to_numbers
from .columns import Column, warn_of_order
from .files import Sheet
from .outputs import is_dakota, notes_among
from .reading import read_table
from .table import Table

#: How far six digits of text can be from a number, as a share of it, with room to spare.
ROUNDING = 6e-6


@dataclass(frozen=True)
class Samples:
    """Columns in the order of their ``runs``. Those without a name are ``x1``, ``x2``, ..."""

    source: str
    columns: dict[str, np.ndarray]
    runs: np.ndarray
    named: bool
    dakota: bool

    def refuse(self, name: str, wrong: np.ndarray, given: np.ndarray, why: str) -> None:
        """Raise about the entries of a column that are ``wrong``, if there are any."""
        if wrong.any():
            raise DesignError(
                f"In {self.source}, {name!r} is {quoted(dict.fromkeys(given[wrong].tolist()), 3)} "
                f"in runs {spans(self.runs[wrong], 5)}, {why}"
            )


def _from_file(
    path: Any, names: Sequence[str], sheet: Sheet
) -> tuple[Table, list[tuple[str, Any]]]:
    table = read_table(path, sheet=sheet).filled().without_totals()
    wanted = {name.casefold() for name in names}
    for line, title in table.titles.items():
        words = {word for cell in title for word in re.split(r"[\s,;|]+", cell.casefold())}
        if table.header is None and 2 * len(wanted & words) > max(len(wanted), len(words)):
            raise DesignError(
                f"{table.path!r}, line {line}: this header does not have one name for each cell "
                "of the rows. Give it the same delimiter, and name every column."
            )
    columns = table.columns()
    table.check_marks([cells for _, cells in columns])
    if table.commented and wanted and not wanted & {name.casefold() for name, _ in columns}:
        columns = [("", cells) for _, cells in columns]
    return table, columns


def _from_memory(samples: Any, what: str) -> list[tuple[str, Any]]:
    if isinstance(samples, xr.DataArray) and samples.ndim == 2:
        samples = samples.transpose(..., *({"parameter"} & set(samples.dims))).to_pandas()
    if isinstance(samples, pd.DataFrame):
        if run_column([str(samples.index.name)]) and samples.index.name not in samples.columns:
            samples = samples.reset_index()
        columns = [(re.sub(r"^Unnamed: 0$", "", str(n)), c.to_numpy()) for n, c in samples.items()]
        if not samples.columns.is_unique:
            raise DesignError(f"In {what}, two columns have one name. Give each its own.")
    else:
        samples = samples if isinstance(samples, np.ndarray) else np.array(samples, object)
        columns = [("", column) for column in np.asarray(samples).T] if samples.ndim == 2 else []
    if not columns or not len(samples):
        raise DesignError(
            f"Got the shape {samples.shape} for {what}, but need a path, a DataFrame, or a 2-D "
            "array with a row per run and a column per parameter."
        )
    return columns


def _shuffles_runs(column: Column) -> bool:
    """Tell whether a column such as ``Job_ID`` counts the runs, in another order than the rows."""
    with suppress(InputError):
        if names_members(column.name, {}):
            runs = column.runs()
            return bool((np.diff(np.sort(runs)) == 1).all() and (np.diff(runs) < 0).any())
    return False


def load_samples(
    samples: Any, names: Sequence[str], what: str = "the samples", *, sheet: Sheet = None
) -> Samples:
    """Set the columns that only number the runs apart, and order the rows by them."""
    if isinstance(samples, str | os.PathLike):
        table, columns = _from_file(samples, names, sheet)
        what = repr(table.path)
    else:
        columns = _from_memory(samples, what)
        table = Table(what, None, [], list(range(1, len(columns[0][1]) + 1)), "")
    header = [name for name, _ in columns]
    named, dakota = any(header), is_dakota(header)
    declared = {name.casefold() for name in names}
    spare = [name for name in header if name.casefold() not in declared]
    others = {n: Column.of(table, n, list(map(str, c))) for n, c in columns if n in spare and named}
    label = run_column(spare)
    label = "" if label is None and named and not header[0] else label
    if label is None:
        label = next((name for name, column in others.items() if _shuffles_runs(column)), None)
    runs = np.arange(len(table.lines))
    if label is None:
        for column in others.values() if len(spare) < len(header) else ():
            warn_of_order(column, "name it 'run'")
    else:
        runs = Column.of(table, label, list(map(str, columns[header.index(label)][1]))).runs()
        runs -= dakota or runs.min() == 1
    if len(repeated := runs[pd.Index(runs).duplicated()]):
        raise DesignError(f"In {what}, runs {spans(repeated)} appear twice. Keep one of each.")
    notes = {label, "", *notes_among(spare)} if named else set()
    order = np.argsort(runs)
    kept = {
        name or f"x{i + 1}": np.asarray(cells, getattr(cells, "dtype", object))[order]
        for i, (name, cells) in enumerate(columns)
        if name not in notes
    }
    return Samples(what, kept, runs[order], named, dakota)


def in_counted_order(names: Sequence[str]) -> list[str] | None:
    """Order names that only count, as ``sampler_0`` and ``X1`` do. For others give None."""
    parts = [re.fullmatch(r"(.*?)([0-9]{1,9})", name) for name in names]
    counted = {
        int(part[2]): part[0] for part in parts if part and parts[0] and part[1] == parts[0][1]
    }
    fits = any(sorted(counted) == list(range(first, first + len(names))) for first in (0, 1))
    return [counted[number] for number in sorted(counted)] if fits else None


def match_columns(samples: Samples, names: Sequence[str]) -> list[np.ndarray]:
    """Find each parameter's column: by name, or by place where the columns have no real names."""
    header = list(samples.columns)
    folded = [name.casefold() for name in header]
    found = {}
    for name in names if samples.named else ():
        if name.strip() in samples.columns:
            found[name] = name.strip()
        elif folded.count(name.casefold()) == 1:
            found[name] = header[folded.index(name.casefold())]
    if len(set(found.values())) == len(names):
        return [samples.columns[found[name]] for name in names]
    counted = in_counted_order(header[: len(names)] if samples.dakota else header)
    if counted and not found and len(counted) == len(names):
        return [samples.columns[name] for name in counted]
    if not samples.named:
        raise DesignError(
            f"There are {len(header)} columns without names in {samples.source}, but "
            f"{len(names)} parameters. Give one column for each, in order, or add a header."
        )
    absent = [name for name in names if name not in found] or names
    raise DesignError(
        f"There is no column for {quoted(absent)} in {samples.source}, which has "
        f"{quoted(header)}. Give the columns the parameters' names."
    )


def numbers_of(column: np.ndarray) -> np.ndarray:
    """Read a column as numbers, with NaN for whatever is not one."""
    if column.dtype.kind in "biuf":
        return column.astype(float)
    return to_numbers(list(map(str, column)))[0]


def finite_numbers(samples: Samples, name: str, column: np.ndarray) -> np.ndarray:
    """Read a column that must be all numbers."""
    value = numbers_of(column)
    samples.refuse(name, np.isnan(value), column, "but must be a number. Correct those rows.")
    why = (
        "which no model can be run with. SALib gives that for an unbounded distribution: "
        "truncate it, or draw the design with trajectory_design, which cuts off the tails."
    )
    samples.refuse(name, np.isinf(value), column, why)
    return value


def values_of(samples: Samples, p: Parameter, column: np.ndarray) -> np.ndarray:
    """Read a column as a design holds it: numbers, or the indices of choices without an order."""
    why = f"but {p!r} cannot take that. Check the parameters."
    if p.choices and not p.ordered:
        places = {str(choice).strip(): place for place, choice in enumerate(p.choices)}
        places = dict.fromkeys(["", "nan"], places.get("None", np.nan)) | places  # type: ignore[assignment]
        value = np.array([places.get(str(entry).strip(), np.nan) for entry in column], float)
        if np.isnan(value).any() and np.isin(numbers_of(column), range(len(p.choices))).all():
            return numbers_of(column)
        samples.refuse(p.name, np.isnan(value), column, why)
        return value
    value = finite_numbers(samples, p.name, column)
    if not np.isfinite(p.count):
        return value
    allowed = np.rint(value) + 0.0
    if p.choices:
        choices = np.array(p.choices, float)
        allowed = choices[np.abs(value[:, None] - choices).argmin(axis=1)]
    near = np.isclose(value, allowed, ROUNDING, 0 if p.choices else 1e-9)
    samples.refuse(p.name, ~near, column, why)
    return allowed
