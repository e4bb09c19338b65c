"""Make a design of samples that another tool, or the caller, drew."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import MAX_DESIGN_VALUES, check_limit
from ..base.errors import DesignError, plural, quoted, warn
from ..base.files import PathLike
from ..parameters.parameter import Parameter, Parameters
from ..reading.tables.files import Sheet
from ..reading.tables.samples import (
    ROUNDING,
    Samples,
    finite_numbers,
    in_counted_order,
    load_samples,
    match_columns,
    numbers_of,
    values_of,
)
from ..schema.designs import MINMAX
from ..schema.moves import Factors, read_moves, trace
from .dataset import build, declared, factors_of, with_runs
from .minmax import SAME_VALUE, find_ends
from .trajectory import infer_grid

#: What may part two copies of one value, as a share of it and of its column's spread. The
#: strictest that makes the samples one-at-a-time is used, so that no small step is lost.
TOLERANCES = ((0, 0), (1e-12, 0), (1e-12, 1e-14), (ROUNDING, 1e-14), (ROUNDING, ROUNDING))


def _snap(value: np.ndarray, relative: float, absolute: float) -> np.ndarray:
    """Make values equal that are near a parameter's first in their block, or near its second."""
    spread = np.ptp(value, axis=(0, 1))
    slack = np.minimum(relative * np.abs(value) + absolute * spread, spread / 100)
    unmoved = np.abs(value - value[:, :1]) <= slack
    second = np.take_along_axis(value, unmoved.argmin(axis=1)[:, None], axis=1)
    return np.where(unmoved, value[:, :1], np.where(np.abs(value - second) <= slack, second, value))


def _find_radial(blocks: np.ndarray, runs: np.ndarray, factors: Factors) -> np.ndarray:
    """Mark the radial blocks, or raise if some block is not one-at-a-time."""
    try:
        return trace(blocks, runs, factors)[2]
    except DesignError:
        # SALib's radial_sobol has steps of length zero, where two Sobol points share a coordinate.
        with suppress(DesignError):
            if (radial := trace(blocks, runs, factors, "radial", idle=True)[2]).all():
                return radial
        raise


def _blocks(
    samples: Samples, value: np.ndarray, factors: Factors
) -> tuple[np.ndarray, np.ndarray, str]:
    """Cut rows into one-at-a-time blocks. Give their points, their runs, and the design's kind."""
    if (rows := find_ends(value, factors)) is not None:
        return _snap(value[rows], SAME_VALUE, 0), samples.runs[rows], MINMAX
    steps = min(len(factors.labels) + 1, len(value))
    whole = len(value) - len(value) % steps
    blocks, runs = value[:whole].reshape(-1, steps, value.shape[1]), samples.runs[:whole]
    errors = []
    for tolerance in TOLERANCES:
        snapped = _snap(blocks, *tolerance)
        try:
            radial = _find_radial(snapped, runs.reshape(-1, steps), factors)
        except DesignError as error:
            errors.append(error)
            continue
        if whole == len(value):
            kind = "radial" if radial.all() else "mixed" if radial.any() else "trajectory"
            return snapped, runs.reshape(-1, steps), kind
        break
    left = (
        f" There are {plural(len(value), 'row')}, which is not a multiple of the "
        f"{len(factors.labels) + 1} runs that a trajectory takes. Check for lost or extra rows. "
        "If the design shares runs, its table is too short to rebuild it: use its .nc file."
    )
    fault = f" {errors[-2]}" if len(errors) == len(TOLERANCES) else ""
    left = left if len(value) % (len(factors.labels) + 1) else ""
    raise DesignError(f"Cannot make a design of {samples.source}.{fault}{left}")


def _guess(samples: Samples, name: str) -> Parameter | None:
    """Declare a parameter that spans its column, unless that never varies."""
    column = samples.columns[name]
    if np.isnan(numbers_of(column)).mean() > 0.5:
        choices = sorted(set(map(str, column)))
        return Parameter(name, choices=choices) if len(choices) > 1 else None
    value = finite_numbers(samples, name, column)
    return Parameter(name, float(value.min()), float(value.max())) if np.ptp(value) else None


def _guess_parameters(samples: Samples) -> list[Parameter]:
    """Take the leading columns that make a design as parameters. Outputs may follow them."""
    names = in_counted_order(list(samples.columns)) or list(samples.columns)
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
    columns = [values_of(samples, p, samples.columns[p.name]) for p in guessed]
    for count in [len(guessed)] * bool(guessed and not errors) + fitting:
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


def _is_unit_cube(
    samples: Samples, parameters: Sequence[Parameter], columns: list[np.ndarray], file: bool
) -> bool:
    """Tell whether samples can only be positions, as gsa-module's are. Warn if they may be."""
    if samples.named or not all(
        ((n := numbers_of(c)) >= 0).all() and n.max() <= 1 for c in columns
    ):
        return False
    pairs = [(p, numbers_of(column)) for p, column in zip(parameters, columns, strict=True)]
    if any(_outside(p, value).any() for p, value in pairs):
        if certain := file and all(np.ptp(value) > 0.3 for _, value in pairs):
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


def _read_points(
    samples: Samples, parameters: Sequence[Parameter], columns: list[np.ndarray], unit_cube: bool
) -> np.ndarray:
    """Check the columns against their parameters, and join them."""
    points = []
    for p, column in zip(parameters, columns, strict=True):
        if unit_cube:
            value = finite_numbers(samples, p.name, column)
            why = "which is outside the unit cube. If these are values, pass unit_cube=False."
            samples.refuse(p.name, np.abs(value - 0.5) > 0.5 + ROUNDING, column, why)
        else:
            value = values_of(samples, p, column)
            why = (
                f"which is outside its bounds, {p.support[0]:g} to {p.support[1]:g}. Check the "
                "parameters and their order. For positions in the unit cube, pass unit_cube=True."
            )
            samples.refuse(p.name, _outside(p, value), column, why)
        points.append(value)
    return np.stack(points, axis=1)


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
        columns = match_columns(table, [p.name for p in listed])
        if unit_cube is None:
            file = isinstance(samples, str | os.PathLike)
            unit_cube = _is_unit_cube(table, listed, columns, file)
    else:
        if unit_cube:
            names = in_counted_order(list(table.columns)) or table.columns
            listed = [Parameter(name, 0, 1) for name in names]
        listed = listed or _guess_parameters(table)
        columns = [table.columns[p.name] for p in listed]
    points = _read_points(table, listed, columns, bool(unit_cube))
    points, runs, kind = _blocks(table, points, factors_of(listed))
    placed = [_place(p, points[..., i], bool(unit_cube)) for i, p in enumerate(listed)]
    value, position = (np.stack(arrays, axis=-1) for arrays in zip(*placed, strict=True))
    if kind == MINMAX:
        listed[:] = map(_with_default, listed, value[0, 0].tolist())
    design = build(listed, value, position, {"kind": kind}, "design_from_samples()")
    design = with_runs(design, runs)
    moves = read_moves(design)
    grid = infer_grid(listed, moves, position) if kind == "trajectory" else None
    # The grid is known only if the samples visit all its levels.
    if grid is not None and len(np.unique(position.round(4))) >= grid[0].max():
        for name, entries in zip(("levels", "jump"), grid, strict=True):
            attrs = {"long_name": f"parameter {name}"}
            design.coords[f"parameter_{name}"] = ("parameter", entries, attrs)
    return design
