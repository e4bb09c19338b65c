"""Build the Dataset of a design, and read its parameters and its runs back."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import MAX_DESIGN_VALUES, check_count, check_limit
from ..base.errors import DesignError, plural
from ..base.files import PathLike
from ..parameters import distributions
from ..parameters.constraints import Constraints
from ..parameters.parameter import Parameter, ParameterList, Parameters, as_parameters
from ..reading.tables.parameters import read_parameters
from ..schema.designs import (
    CONSTRAINTS,
    DECLARATIONS,
    DECLARED_FORMAT,
    DIMS,
    decode_design,
    parameter_choices,
    parameter_column,
    read_declarations,
    require_values,
    run_table,
    tidy_design,
)
from ..schema.moves import Factors
from ..schema.names import DESIGN
from ..schema.results import history, stamp


def factors_of(parameters: Sequence[Parameter]) -> Factors:
    """Find the groups, and the parameters that move alone."""
    return Factors.of([p.name for p in parameters], [p.group for p in parameters])


def declared(parameters: Parameters | PathLike | None) -> list[Parameter]:
    """List the parameters that the caller gave or saved in a file, or else none."""
    if isinstance(parameters, str | os.PathLike):
        parameters = read_parameters(parameters)
    return [] if parameters is None else as_parameters(parameters)


def count_trajectories(
    parameters: Sequence[Parameter],
    trajectories: int,
    max_runs: int | None = None,
    present: int = 0,
) -> int:
    """Work out the number of trajectories, and refuse a design that would be too large."""
    steps = len(factors_of(parameters).labels) + 1
    if max_runs is None:
        trajectories = check_count("trajectories", trajectories)
    elif (trajectories := check_count("max_runs", max_runs) // steps) < 1:
        raise DesignError(
            f"`max_runs` is {max_runs}, but one trajectory takes {steps} runs. Allow at least "
            "that many, or put parameters in groups."
        )
    check_limit(
        f"With {plural(trajectories, 'trajectory', 'trajectories')}, runs times parameters",
        (present + trajectories) * steps * len(parameters),
        MAX_DESIGN_VALUES,
        "Ask for fewer `trajectories`: 10 to 100 is usual.",
    )
    return trajectories


def settle_move(p: Parameter, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the values and positions of a move, rounded to values that the parameter can take."""
    if p.ordered:
        value = p.value_at(np.stack([start, end]))
    else:  # Here the plan is two uniform numbers, which pick a choice and then any other.
        first = np.minimum(np.floor(start * p.count), p.count - 1)
        onward = np.minimum(np.floor(end * (p.count - 1)), p.count - 2) + 1
        value = np.stack([first, (first + onward) % p.count])
    stuck = value[0] == value[1]
    if np.isfinite(p.count):
        # At a bound the start is shifted instead, so that the move keeps its direction.
        up = end > start
        blocked = value[0] == np.where(up, p.bounds[1], p.bounds[0])
        value[0] = np.where(stuck & blocked, p.neighbour(value[0], ~up), value[0])
        value[1] = np.where(stuck & ~blocked, p.neighbour(value[1], up), value[1])
        return value, p.position_of(value)
    if stuck.any() or not np.isfinite(value).all():
        raise DesignError(
            f"A step of {p.name!r} from {value[0][stuck.argmax()]:g} does not reach another "
            "finite value. Widen its range, take larger steps, or declare it with `choices`."
        )
    return value, np.stack([start, end])


def points_between(
    ends: np.ndarray, turn: np.ndarray, steps: int, radial: bool = False
) -> np.ndarray:
    """Go from ``ends[..., trajectory, 0, parameter]`` to the other end, each in its turn.

    A parameter whose turn is 0 stays. A radial design undoes each move again.
    """
    step, turn = np.arange(steps)[:, None], turn[:, None]
    moved = (turn > 0) & (step == turn if radial else step >= turn)
    return np.where(moved, ends[..., 1:, :], ends[..., :1, :])


def walk(
    parameters: Sequence[Parameter],
    start: np.ndarray,
    end: np.ndarray,
    order: np.ndarray | None = None,
    radial: bool = False,
) -> np.ndarray:
    """Stack the values and positions of moves from ``start[trajectory, parameter]`` to ``end``.

    ``order[trajectory, factor]`` says when each factor moves. By default it is their own.
    """
    index = factors_of(parameters).index
    turn = 1 + (index[None] if order is None else order[:, index])
    settled = [settle_move(p, start[:, i], end[:, i]) for i, p in enumerate(parameters)]
    ends = np.stack([np.stack(both) for both in settled], axis=-1).swapaxes(1, 2)
    return points_between(ends, turn, turn.max() + 1, radial)


def numbering(count: int, steps: int, runs: np.ndarray | None = None) -> dict[str, Any]:
    """Give the coordinates that label trajectories, steps and runs. By default all count from 0."""
    runs = np.arange(count * steps).reshape(count, steps) if runs is None else runs
    return {
        "trajectory": ("trajectory", np.arange(count), {"long_name": "trajectory"}),
        "step": ("step", np.arange(steps), {"long_name": "step of the trajectory"}),
        "run": (DIMS[:2], runs, {"long_name": "number of the run"}),
    }


def parameter_coords(**fields: Any) -> dict[str, Any]:
    """Make a coordinate ``parameter_<field>`` of each list."""
    return {
        f"parameter_{field}": ("parameter", entries, {"long_name": f"parameter {field}"})
        for field, entries in fields.items()
    }


def build(
    parameters: Sequence[Parameter],
    value: np.ndarray,
    position: np.ndarray,
    attrs: Mapping[str, Any],
    call: str,
    runs: np.ndarray | None = None,
) -> xr.Dataset:
    """Make a design from arrays over ``(trajectory, step, parameter)``, and any run numbers."""
    fields: dict[str, Any] = {
        "lower": [p.bounds[0] for p in parameters],
        "upper": [p.bounds[1] for p in parameters],
        "units": [p.units or "" for p in parameters],
        "group": [p.group or "" for p in parameters],
    }
    if any(p.distribution is not None for p in parameters):
        fields["distribution"] = [
            "" if p.distribution is None else distributions.describe(p.distribution)
            for p in parameters
        ]
        fields["tail"] = [p.tail for p in parameters]
    if any(p.whole for p in parameters):
        fields["integer"] = np.array([p.whole for p in parameters], np.int8)
    if any(p.choices for p in parameters):
        fields["choices"] = [json.dumps(p.choices) if p.choices else "" for p in parameters]
    coords = numbering(len(value), value.shape[1], runs)
    coords["parameter"] = ("parameter", [p.name for p in parameters], {"long_name": "parameter"})
    variables = {
        "value": (DIMS, value, {"long_name": "value given to the model"}),
        "position": (DIMS, position, {"long_name": "position in the unit cube", "units": "1"}),
    }
    record: dict[Any, Any] = {
        "title": "Morris design",
        **attrs,
        **stamp(),
        **_declarations(parameters),
        "history": history({}, call),
    }
    return xr.Dataset(variables, coords | parameter_coords(**fields), record)


def parameters_of(design: xr.Dataset, *, shapes: bool = True) -> ParameterList:
    """Rebuild the screened parameters of a tidy design. The list remembers the fixed ones.

    Without ``shapes``, a distribution that the design could not save is replaced by its range.
    """
    require_values(design, "Making runs, or a table of the parameters,")
    defaults = {"lower": 0, "upper": 1, "distribution": "", "tail": 0.01}
    defaults |= {"integer": False, "group": "", "units": ""}
    if shapes:  # A design made by hand may have no bounds, and more runs cannot then be drawn.
        defaults |= {"lower": None, "upper": None}
    columns = {field: parameter_column(design, field, value) for field, value in defaults.items()}
    record = read_declarations(design)
    screened = []
    for i, choices in enumerate(parameter_choices(design)):
        name, fields = str(design["parameter"].values[i]), {k: c[i] for k, c in columns.items()}
        fields |= {"choices": choices, "integer": bool(fields["integer"])}
        screened.append(_rebuild(name, fields | record["screened"].get(name, {}), shapes))
    fixed = {
        fields.pop("place"): _rebuild(name, fields, shapes=False)
        for name, fields in record["fixed"].items()
    }
    return ParameterList(screened, fixed, record["left_out"], record.get("notes"))


def constraints_of(design: xr.Dataset) -> Constraints | None:
    """Rebuild the constraints of a tidy design, if it has any."""
    if CONSTRAINTS not in design.attrs:
        return None
    return Constraints(json.loads(design.attrs[CONSTRAINTS]), parameters_of(design, shapes=False))


def _rebuild(name: str, fields: dict[str, Any], shapes: bool) -> Parameter:
    described = fields.pop("distribution", "")
    if described == distributions.CUSTOM and shapes:
        raise DesignError(
            f"The distribution of {name!r} is not one of SciPy's own, so the design does not "
            "hold it. Pass the original list as `parameters=`."
        )
    if described not in ("", distributions.CUSTOM):
        fields["distribution"] = distributions.rebuild(described)
    if "distribution" in fields or fields.get("choices"):
        fields |= {"lower": None, "upper": None}
    return Parameter(name, **fields)


def _declarations(parameters: Sequence[Parameter]) -> dict[str, Any]:
    """Make the attributes for what the coordinates do not hold. See `read_declarations`."""
    record: dict[str, dict[str, Any]] = {"screened": {}, "fixed": {}}
    for p in parameters:
        keys = ("default", "apply", "target", *(("lower", "upper") if p.is_array else ()))
        if fields := {key: value for key, value in p.declared().items() if key in keys}:
            record["screened"][p.name] = fields
    for place, p in getattr(parameters, "fixed", {}).items():
        fields = p.declared() | {"place": place}
        if p.distribution is not None:
            fields["distribution"] = distributions.describe(p.distribution)
            fields["lower"], fields["upper"] = p.bounds
        record["fixed"][fields.pop("name")] = fields
    record["left_out"] = getattr(parameters, "left_out", {})
    record |= {"notes": notes} if (notes := getattr(parameters, "notes", None)) else {}
    if not any(record.values()):
        return {}
    attrs: dict[str, Any] = {DECLARATIONS: json.dumps(record, default=float)}
    if record["fixed"] or any(p.is_array or p.apply != "set" for p in parameters):
        attrs["xmorris_format"] = DECLARED_FORMAT
    return attrs


def to_frame(design: xr.Dataset) -> pd.DataFrame:
    """List the values of a design, with a row per run and a column per parameter.

    Parameters
    ----------
    design : xarray.Dataset
        Any design.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``run``. Integers are whole, and choices are the choices themselves. Array
        bounds give their fraction. Fixed parameters are not listed.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.radial_design({"a": (0, 8), "b": (0, 80)}, trajectories=1)
    >>> xm.to_frame(design).loc[2].to_dict()
    {'a': 0.0, 'b': 70.0}
    """
    return run_table(tidy_design(design))


def design_of(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Give back the design that a result, or effects, were computed from.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result or effects, also when read from a file.

    Returns
    -------
    xarray.Dataset
        The whole design, with every digit.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, rng=0)
    >>> result = xm.analyze(design, design.value.sum("parameter"))
    >>> xm.design_of(result).equals(design)
    True
    """
    try:
        return decode_design(result.attrs[DESIGN])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise DesignError(
            f"This {type(result).__name__} has no whole record of a design in its attribute "
            f"{DESIGN!r}. Pass the Dataset that analyze returned, and not one of its variables."
        ) from error


def number_points(value: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give run numbers to the points of ``value[trajectory, step, parameter]``.

    The first trajectories keep the numbers ``known``, and new numbers follow the largest of those.
    Equal points share a number.
    """
    rows = value.reshape(-1, value.shape[-1]) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    labels = pd.factorize(np.array([row.tobytes() for row in rows], object))[0]
    first = np.unique(labels, return_index=True)[1]
    old = first < known.size
    new = known.max(initial=-1) + 1 + np.arange((~old).sum())
    numbers = np.concatenate([known.ravel()[first[old]], new])[labels]
    numbers[: known.size] = known.ravel()
    return numbers.reshape(value.shape[:2])


def share_runs(design: xr.Dataset) -> xr.Dataset:
    """Renumber the runs of a new design from 0, with one number for all equal points.

    The attribute ``unique`` makes `extend_design` and `refine_design` share their points too.
    """
    runs = number_points(design["value"].values, np.empty(0, int))
    return design.assign_coords(run=design["run"].variable.copy(data=runs)).assign_attrs(unique=1)
