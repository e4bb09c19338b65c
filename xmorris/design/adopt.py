"""Make a design of samples that another tool, or the caller, drew."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import MAX_DESIGN_VALUES, check_limit
from ..base.errors import DesignError, InputError, plural, quoted, spans, warn
from ..base.files import PathLike
from ..parameters.parameter import Parameter, Parameters
from ..reading.tables.columns import Column, warn_of_order
from ..reading.tables.outputs import is_dakota, notes_among
from ..reading.tables.reading import Sheet, read_table
from ..reading.tables.table import Table, to_numbers
from ..responses.run_numbers import names_members, run_column
from ..schema.designs import MINMAX
from ..schema.moves import Factors, read_moves, trace
from .dataset import build, declared, factors_of, parameter_coords
from .minmax import SAME_VALUE, find_ends
from .trajectory import infer_grid

#: How far six digits of text can be from a number, as a share of it, with room to spare.
ROUNDING = 6e-6
#: What may part two copies of one value, as a share of it and of its column's spread. The
#: strictest that makes the samples one-at-a-time is used, so that no small step is lost.
TOLERANCES = ((0, 0), (1e-12, 0), (1e-12, 1e-14), (ROUNDING, 1e-14), (ROUNDING, ROUNDING))


def _in_counted_order(names: Sequence[str]) -> list[str] | None:
    """Order names that only count, as ``sampler_0`` and ``X1`` do. For others give None."""
    parts = [re.fullmatch(r"(.*?)([0-9]{1,9})", name) for name in names]
    counted = {
        int(part[2]): part[0] for part in parts if part and parts[0] and part[1] == parts[0][1]
    }
    fits = any(sorted(counted) == list(range(first, first + len(names))) for first in (0, 1))
    return [counted[number] for number in sorted(counted)] if fits else None


@dataclass(frozen=True)
class Samples:
    """Columns in the order of their ``runs``. Those without a name are ``x1``, ``x2``, ..."""

    source: str
    columns: dict[str, np.ndarray]
    runs: np.ndarray
    named: bool
    dakota: bool

    def matched(self, names: Sequence[str]) -> "Samples":
        """Keep a column for each parameter: by name, or by place if they have no real names."""
        header = list(self.columns)
        folded = [name.casefold() for name in header]
        found = {}
        for name in names if self.named else ():
            if name.strip() in self.columns:
                found[name] = name.strip()
            elif folded.count(name.casefold()) == 1:
                found[name] = header[folded.index(name.casefold())]
        counted = _in_counted_order(header[: len(names)] if self.dakota else header)
        if counted and not found and len(counted) == len(names):
            found = dict(zip(names, counted, strict=True))
        if len(set(found.values())) == len(names):
            return replace(self, columns={name: self.columns[found[name]] for name in names})
        if not self.named:
            raise DesignError(
                f"There are {len(header)} columns without names in {self.source}, but "
                f"{len(names)} parameters. Give one column for each, in order, or add a header."
            )
        absent = [name for name in names if name not in found] or names
        raise DesignError(
            f"There is no column for {quoted(absent)} in {self.source}, which has "
            f"{quoted(header)}. Give the columns the parameters' names."
        )

    def refuse(self, name: str, wrong: np.ndarray, why: str) -> None:
        """Raise about the entries of a column that are ``wrong``, if there are any."""
        if wrong.any():
            given = quoted(dict.fromkeys(self.columns[name][wrong].tolist()), 3)
            runs = spans(self.runs[wrong], 5)
            raise DesignError(f"In {self.source}, {name!r} is {given} in runs {runs}, {why}")

    def numbers(self, name: str) -> np.ndarray:
        """Read a column as numbers, with NaN for whatever is not one."""
        column = self.columns[name]
        if column.dtype.kind in "biuf":
            return column.astype(float)
        return to_numbers(list(map(str, column)))[0]

    def finite(self, name: str) -> np.ndarray:
        """Read a column that must be all numbers."""
        value = self.numbers(name)
        self.refuse(name, np.isnan(value), "but must be a number. Correct those rows.")
        why = (
            "which no model can be run with. SALib gives that for an unbounded distribution: "
            "truncate it, or draw the design with trajectory_design, which cuts off the tails."
        )
        self.refuse(name, np.isinf(value), why)
        return value

    def values(self, p: Parameter) -> np.ndarray:
        """Read a column as a design holds it: numbers, or the indices of choices with no order."""
        why = f"but {p!r} cannot take that. Check the parameters."
        if p.choices and not p.ordered:
            places = {str(choice).strip(): place for place, choice in enumerate(p.choices)}
            places = dict.fromkeys(["", "nan"], places.get("None", np.nan)) | places  # type: ignore[assignment]
            texts = [str(entry).strip() for entry in self.columns[p.name]]
            value = np.array([places.get(text, np.nan) for text in texts], float)
            if np.isnan(value).any() and np.isin(self.numbers(p.name), range(len(p.choices))).all():
                return self.numbers(p.name)
            self.refuse(p.name, np.isnan(value), why)
            return value
        value = self.finite(p.name)
        if not np.isfinite(p.count):
            return value
        allowed = np.rint(value) + 0.0
        if p.choices:
            choices = np.array(p.choices, float)
            allowed = choices[np.abs(value[:, None] - choices).argmin(axis=1)]
        self.refuse(p.name, ~np.isclose(value, allowed, ROUNDING, 0 if p.choices else 1e-9), why)
        return allowed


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
        runs = runs - 1 if dakota or runs.min() == 1 else runs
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


def _snap(value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
    """Make values equal that are near a parameter's first in their block, or near its second."""
    spread = np.ptp(value, axis=(0, 1))
    slack = np.minimum(relative * np.abs(value) + absolute * spread, spread / 100)
    unmoved = np.abs(value - value[:, :1]) <= slack
    second = np.take_along_axis(value, unmoved.argmin(axis=1)[:, None], axis=1)
    return np.where(unmoved, value[:, :1], np.where(np.abs(value - second) <= slack, second, value))


def _kind_of(blocks: np.ndarray, runs: np.ndarray, factors: Factors) -> str:
    """Name the kind of design that some blocks are, or raise if one is not one-at-a-time."""
    try:
        radial = trace(blocks, runs, factors)[2]
    except DesignError:
        # SALib's radial_sobol has steps of length zero, where two Sobol points share a coordinate.
        with suppress(DesignError):
            if trace(blocks, runs, factors, "radial", idle=True)[2].all():
                return "radial"
        raise
    return "radial" if radial.all() else "mixed" if radial.any() else "trajectory"


def _blocks(
    samples: Samples, value: np.ndarray, factors: Factors
) -> tuple[np.ndarray, np.ndarray, str]:
    """Cut rows into one-at-a-time blocks. Give their points, their runs, and the design's kind."""
    if (rows := find_ends(value, factors)) is not None:
        return _snap(value[rows], SAME_VALUE, 0), samples.runs[rows], MINMAX
    needed = len(factors.labels) + 1
    steps = min(needed, len(value))
    whole = len(value) - len(value) % steps
    runs = samples.runs[:whole].reshape(-1, steps)
    errors = []
    for tolerance in TOLERANCES:
        snapped = _snap(value[:whole].reshape(*runs.shape, -1), *tolerance)
        try:
            kind = _kind_of(snapped, runs, factors)
        except DesignError as error:
            errors.append(error)
            continue
        if whole == len(value):
            return snapped, runs, kind
        break
    fault = f" {errors[-2]}" if len(errors) == len(TOLERANCES) else ""
    if len(value) % needed:
        fault += (
            f" There are {plural(len(value), 'row')}, which is not a multiple of the {needed} runs "
            "that a trajectory takes. Check for lost or extra rows. If the design shares runs, its "
            "table is too short to rebuild it: use its .nc file."
        )
    raise DesignError(f"Cannot make a design of {samples.source}.{fault}")


def _guess(samples: Samples, name: str) -> Parameter | None:
    """Declare a parameter that spans its column, unless that never varies."""
    if np.isnan(samples.numbers(name)).mean() > 0.5:
        choices = sorted(set(map(str, samples.columns[name])))
        return Parameter(name, choices=choices) if len(choices) > 1 else None
    value = samples.finite(name)
    return Parameter(name, float(value.min()), float(value.max())) if np.ptp(value) else None


def _guess_parameters(samples: Samples, names: list[str]) -> list[Parameter]:
    """Take the leading columns that make a design as parameters. Outputs may follow them."""
    guessed, errors = [], []
    for name in names:
        try:
            guessed += [p] if (p := _guess(samples, name)) else []
        except DesignError as error:  # Failed runs leave gaps in outputs.
            errors.append(error)
            break
    # Any two rows are a step in one parameter, so one column alone proves nothing.
    fewest = 1 if samples.dakota and len(guessed) == 2 else 2
    counts = range(len(guessed) - (not errors), fewest - 1, -1) if samples.named else range(0)
    rows = len(samples.runs)
    fitting = [n for n in counts if rows % (n + 1) == 0 or n < rows <= 2 * n + 1]
    columns = [samples.values(p) for p in guessed]
    for count in [len(guessed), *fitting] if guessed and not errors else fitting:
        try:
            _blocks(samples, np.stack(columns[:count], axis=1), factors_of(guessed[:count]))
        except DesignError as error:
            errors.append(error)
            continue
        used = {p.name for p in guessed[:count]}
        rest = quoted(name for name in names if name not in used)
        warn(
            f"The bounds were taken from {samples.source}, and may be narrower than the true ones, "
            "which scales the effects. Pass `parameters=` to set them."
            + (f" These columns were not taken as parameters: {rest}." if rest else "")
        )
        return guessed[:count]
    raise errors[0] if errors else DesignError(f"Nothing varies in {samples.source}. Check them.")


def _outside(p: Parameter, value: np.ndarray) -> np.ndarray:
    """Mark values that a parameter cannot have, even after rounding. Tails are allowed."""
    low, high = p.support
    slack = ROUNDING * max(map(abs, p.bounds))
    return (value < low - slack) | (value > high + slack)


def _is_unit_cube(samples: Samples, parameters: Sequence[Parameter], file: bool) -> bool:
    """Tell whether samples can only be positions, as gsa-module's are. Warn if they may be."""
    if samples.named:
        return False
    numbers = np.array([samples.numbers(p.name) for p in parameters])
    if not ((numbers >= 0) & (numbers <= 1)).all():
        return False
    if any(_outside(p, value).any() for p, value in zip(parameters, numbers, strict=True)):
        if certain := file and bool(np.ptp(numbers, axis=1).min() > 0.3):
            warn(
                f"The numbers in {samples.source} do not fit the bounds but fill the unit cube, "
                "and were taken as positions in it. If so, pass unit_cube=True."
            )
        return certain
    if any(p.bounds[1] - p.bounds[0] > 1 and not p.choices for p in parameters):
        warn(
            f"All numbers in {samples.source} are from 0 to 1, and were taken as the parameters' "
            "values. If they are positions in the unit cube, as gsa-module's are, pass "
            "unit_cube=True, and otherwise unit_cube=False."
        )
    return False


def _points(samples: Samples, p: Parameter, unit_cube: bool) -> np.ndarray:
    """Read the column of a parameter, and check that it lies within its range."""
    if unit_cube:
        value = samples.finite(p.name)
        why = "which is outside the unit cube. If these are values, pass unit_cube=False."
        samples.refuse(p.name, np.abs(value - 0.5) > 0.5 + ROUNDING, why)
    else:
        value = samples.values(p)
        why = (
            f"which is outside its bounds, {p.support[0]:g} to {p.support[1]:g}. Check the "
            "parameters and their order. For positions in the unit cube, pass unit_cube=True."
        )
        samples.refuse(p.name, _outside(p, value), why)
    return value


def _place(p: Parameter, points: np.ndarray, unit_cube: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the values and the positions of one parameter's points."""
    if not unit_cube:
        return points, p.position_of(points.clip(*p.support))
    value = p.value_at(points.clip(0, 1))
    return value, p.position_of(value) if np.isfinite(p.count) else points.clip(0, 1)


def _with_default(p: Parameter, value: float) -> Parameter:
    """Give a parameter that has no default its value in the default run."""
    if p.default is not None:
        return p
    if p.ordered:
        return replace(p, default=np.asarray(p.model_value(value)).tolist())
    return replace(p, default=(p.choices or ())[int(value)])


def design_from_samples(
    samples: Any,
    parameters: Parameters | PathLike | None = None,
    *,
    unit_cube: bool | None = None,
    sheet: Sheet = None,
) -> xr.Dataset:
    """Adopt the samples of another tool, or of a sampler of your own, as a design.

    The numbers show whether the blocks of rows are trajectories or radial, and which parameter
    each step moves. Six digits are enough. In radial blocks a step may have length zero, as in
    SALib's ``radial_sobol``. It gives no effect, and its row stays a run of its own.
    A default run, with each parameter alone below or above it, gives a design like `minmax_design`.

    Parameters
    ----------
    samples : 2-D array, DataFrame or path
        A row per run. Columns are matched by name, or by place if they have none or only count
        (``X1``, ``sampler_0``). A column such as ``run`` orders the rows. Others are ignored.
    parameters : list of Parameter, mapping, SALib problem or path, optional
        Their bounds, distributions and groups. Without them, the bounds are those of the samples.
    unit_cube : bool, optional
        Whether the samples are positions from 0 to 1, as gsa-module writes them, and not values.
        By default only a file that cannot hold values is taken so, with a warning.
    sheet : str or int, optional
        The sheet that holds the samples, if they are in a workbook.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``position`` over ``(trajectory, step, parameter)``. Runs keep their numbers,
        except that those which count from 1 now count from 0.

    Examples
    --------
    >>> import xmorris as xm
    >>> samples = [[0, 10], [1, 10], [0, 15]]
    >>> design = xm.design_from_samples(samples, {"a": (0, 2), "b": (10, 20)})
    >>> design.attrs["kind"], design.position.values.tolist()
    ('radial', [[[0.0, 0.0], [0.5, 0.0], [0.0, 0.5]]])
    """
    listed = declared(parameters)
    table = load_samples(samples, [p.name for p in listed], sheet=sheet)
    size = len(table.runs) * len(table.columns)
    check_limit("Runs times parameters", size, MAX_DESIGN_VALUES, "Adopt fewer trajectories.")
    if listed:
        table = table.matched([p.name for p in listed])
        if unit_cube is None:
            unit_cube = _is_unit_cube(table, listed, isinstance(samples, str | os.PathLike))
    else:
        names = _in_counted_order(list(table.columns)) or list(table.columns)
        listed = [Parameter(name, 0, 1) for name in names] if unit_cube else []
        listed = listed or _guess_parameters(table, names)
    points = np.stack([_points(table, p, bool(unit_cube)) for p in listed], axis=1)
    points, runs, kind = _blocks(table, points, factors_of(listed))
    placed = [_place(p, points[..., i], bool(unit_cube)) for i, p in enumerate(listed)]
    value, position = (np.stack(arrays, axis=-1) for arrays in zip(*placed, strict=True))
    if kind == MINMAX:
        listed[:] = map(_with_default, listed, value[0, 0].tolist())
    design = build(listed, value, position, {"kind": kind}, "design_from_samples()", runs)
    moves = read_moves(design)
    grid = infer_grid(listed, moves, position) if kind == "trajectory" else None
    # The grid is known only if the samples visit all its levels.
    if grid is not None and len(np.unique(position.round(4))) >= grid[0].max():
        return design.assign_coords(parameter_coords(levels=grid[0], jump=grid[1]))
    return design
