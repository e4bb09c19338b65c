"""One run at the defaults, and each parameter alone at its two ends.

The design has two radial blocks that share the default run: the first goes to the minima, and the
second to the maxima. Step ``f + 1`` belongs to factor ``f``. Where an end has no run, that step
stays at the default run.
"""

import math
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import DesignError, ParameterError, quoted
from ..base.files import PathLike
from ..parameters.parameter import APPLY, Parameter, Parameters, as_parameters
from ..reading.labels import read_labels
from ..reading.tables.reading import Sheet
from ..responses.run_numbers import DEFAULT, Label
from ..schema.designs import DECLARATIONS, ENDS, MINMAX
from ..schema.moves import Factors
from .dataset import build, count_trajectories, declared, factors_of

#: Numbers that differ by less than this share of their size are one value.
SAME_VALUE = 1e-12


def _array_default(p: Parameter) -> float:
    """Give the fraction that stands for the default of array bounds. See `model_value`."""
    low, high = np.array([p.lower, p.upper])
    fits = np.shape(p.default) in ((), low.shape)
    if not fits or (p.default < low).any() or (p.default > high).any():
        return math.nan
    return 0.0 if (p.default == low).all() else 1.0 if (p.default == high).all() else 0.5


def _three_values(p: Parameter) -> list[float]:
    """Give a parameter's default, minimum and maximum, as a design holds them."""
    if not p.ordered and p.count > 2:
        raise ParameterError(
            f"The choices of {p.name!r} have no order, so they have no two ends. Keep two of "
            "them, or use trajectory_design."
        )
    default: Any = APPLY[p.apply] if p.default is None and p.choices is None else p.default
    value: Any
    if p.choices is not None:
        known = default in p.choices
        value = math.nan if not known else default if p.ordered else p.choices.index(default)
    elif p.is_array and p.default is not None:
        value = _array_default(p)
    else:
        value = default if np.ndim(default) == 0 and not (p.whole and default % 1) else math.nan
    low, high = (value if math.isclose(value, end, rel_tol=SAME_VALUE) else end for end in p.bounds)
    if not low <= value <= high:
        raise ParameterError(
            f"The default {default!r:.60} is not one of the values of {p!r:.200}. Correct the "
            "default, or widen the range."
        )
    return [value, low, high]


def _ends(parameters: Sequence[Parameter]) -> np.ndarray:
    """Give the values over ``(3, parameter)``: the defaults, the minima and the maxima."""
    count_trajectories(parameters, 2)
    bare = [
        p.name
        for p in parameters
        if p.default is None and (p.apply == "set" or p.is_array or p.choices is not None)
    ]
    if bare:
        raise ParameterError(
            f"Every run but one keeps a parameter at its default, but these have none: "
            f"{quoted(bare, 50)}. Give each a `default`, or add that column to the table."
        )
    return np.array([_three_values(p) for p in parameters], float).T


def _moving(parameters: Sequence[Parameter], ends: np.ndarray) -> np.ndarray:
    """Mark, over ``(end, factor)``, the ends that are not the default."""
    return factors_of(parameters).reduce(np.logical_or, ends[1:] != ends[0])


def _lay_out(
    parameters: Sequence[Parameter], ends: np.ndarray, runs: np.ndarray, call: str
) -> xr.Dataset:
    """Make the design from `_ends`, and from the run numbers over ``(end, step)``."""
    own_step = np.arange(runs.shape[1])[:, None] == factors_of(parameters).index + 1
    value = np.where(own_step & (runs != runs[0, 0])[..., None], ends[1:, None], ends[0])
    position = np.stack([p.position_of(value[..., i]) for i, p in enumerate(parameters)], -1)
    return build(parameters, value, position, {"kind": MINMAX}, call, runs)


def find_ends(value: np.ndarray, factors: Factors) -> np.ndarray | None:
    """Give the rows of ``value[row, parameter]`` over ``(end, step)``, if they fit this design."""
    count = len(factors.labels)
    if not count + 1 < len(value) <= 2 * count + 1:  # One row for each factor is a radial block.
        return None
    centre = np.median(value, axis=0)  # Most rows leave a parameter at its default.
    change = np.where(np.isclose(value, centre, SAME_VALUE, 0), 0, value - centre)
    moved = factors.reduce(np.logical_or, change != 0)
    still, rows = (np.flatnonzero(moved.sum(axis=1) == n) for n in (0, 1))
    up = change[rows, (change[rows] != 0).argmax(axis=1)] > 0
    places = np.full((2, count), -1)
    places[up.astype(int), moved[rows].argmax(axis=1)] = rows
    if not len(still) or len(still) + (places >= 0).sum() < len(value) or not moved.any(0).all():
        return None
    # An end that is the default may have been run all the same.
    places.flat[np.flatnonzero(places < 0)[: len(still) - 1]] = still[1:]
    return np.c_[[still[0]] * 2, np.where(places < 0, still[0], places)]


def minmax_design(parameters: Parameters) -> xr.Dataset:
    """Lay out one run at the defaults, and one for each end of a range that is not the default.

    That takes at most 2 k + 1 runs for k parameters. What they show holds only near the defaults,
    has no intervals, and says nothing of interactions. Analyse them with `swing` or `screen_runs`.

    Parameters
    ----------
    parameters : list of Parameter
        Each needs a ``default`` within its range. A factor or an offset without one has 1 or 0.
        The members of a group go to their minima together, and then to their maxima.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``position`` over ``(trajectory, step, parameter)``. Trajectory 0 goes to
        the minima and 1 to the maxima. Run 0 is the default, and each minimum comes just before
        its maximum. For bounds that are arrays, the fraction 0.5 stands for the default.

    Examples
    --------
    >>> import xmorris as xm
    >>> parameters = [xm.Parameter("a", 0, 4, default=1), xm.Parameter("b", 5, 9, default=5)]
    >>> xm.to_frame(xm.minmax_design(parameters)).values.tolist()
    [[1.0, 5.0], [0.0, 5.0], [4.0, 5.0], [1.0, 9.0]]
    """
    listed = as_parameters(parameters)
    ends = _ends(listed)
    moving = _moving(listed, ends)
    runs = moving * moving.T.cumsum().reshape(-1, 2).T
    return _lay_out(listed, ends, np.pad(runs, ((0, 0), (1, 0))), "minmax_design()")


def _without_values(name: str, labels: Container[Label]) -> Parameter:
    """Let positions stand for the values. An end that has no run is the default."""
    default = 0.0 if (name, "min") not in labels else 1.0 if (name, "max") not in labels else 0.5
    return Parameter(name, 0, 1, default=default)


def design_from_labels(
    labels: Any, parameters: Parameters | PathLike | None = None, *, sheet: Sheet = None
) -> xr.Dataset:
    """Make the design of `minmax_design` for runs that exist, from the label of each run.

    Parameters
    ----------
    labels : DataFrame, Dataset or path
        For each run, ``param`` names a parameter, and ``minmax`` is ``default``, ``min`` or
        ``max``. A parameter may have only one end. A file may be a table, NetCDF or Zarr. The runs
        count from 0 in this order, unless a column ``run`` numbers them.
    parameters : list of Parameter or path, optional
        Their ranges and defaults. They are needed only to make runs, and for `kept_parameters`.
    sheet : str or int, optional
        The sheet that holds the labels, if they are in a workbook.

    Returns
    -------
    xarray.Dataset
        As from `minmax_design`. Without ``parameters``, ``value`` is only a position: 0 for a
        minimum, 1 for a maximum, and 0.5 for a default between two ends that were run.

    Examples
    --------
    >>> import pandas as pd
    >>> import xmorris as xm
    >>> labels = {"param": ["default", "a", "b", "a"], "minmax": ["default", "max", "max", "min"]}
    >>> xm.design_from_labels(pd.DataFrame(labels)).run.values.tolist()
    [[0, 3, 0], [0, 1, 2]]
    """
    numbered = read_labels(labels, sheet)
    default = numbered.pop(DEFAULT)
    names = list(dict.fromkeys(name for name, _ in numbered))
    listed = declared(parameters) or [_without_values(name, numbered) for name in names]
    factors, ends = factors_of(listed).labels, _ends(listed)
    if odd := sorted(set(names) ^ set(factors)):
        raise DesignError(
            f"Only one of the labels and the parameters has {quoted(odd)}. List just the "
            "parameters, or groups, that were run, and mark the others `fixed`."
        )
    runs = np.array([[numbered.get((name, end), default) for name in factors] for end in ENDS])
    if (idle := (runs != default) & ~_moving(listed, ends)).any():
        raise DesignError(
            f"The labels have a run for an end of {quoted(np.compress(idle.any(0), factors))}, "
            "but in the parameters that end is the default. Give the values that were run."
        )
    design = _lay_out(listed, ends, np.c_[[default] * 2, runs], "design_from_labels()")
    if parameters is not None:
        return design
    del design.attrs[DECLARATIONS]
    design["value"].attrs["long_name"] = "position in the range; the values are not known"
    return design.drop_vars(["parameter_lower", "parameter_upper"])
