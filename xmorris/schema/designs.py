"""What makes a Dataset a design, how it is recorded, and whether two designs agree."""

import json
from collections.abc import Hashable
from typing import Any, TypeVar, cast

import dask
import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import is_number
from ..base.errors import DesignError, InputError, quoted, remedy, spans
from .names import DESIGN, FORMAT, RUN_ERROR, RUN_STATUS

DIMS = ("trajectory", "step", "parameter")
RUN_DIMS = DIMS[:2]

# Only a design from `refine_design` has these coordinates.
ROUND = "trajectory_round"
FOLLOWS = "trajectory_follows"
VERDICT = "parameter_verdict"
PURPOSE = "step_purpose"
#: The values of `PURPOSE`. A pooled step moves several weak parameters at once. A follow-up step
#: moves one of them alone, because the pooled step had a large effect.
ORDINARY, POOLED, FOLLOW_UP = range(3)

#: The ``kind`` of a design with one default run, and the end that each of its trajectories goes to.
MINMAX, ENDS = "minmax", ("min", "max")
#: What every answer from such a design says.
NEAR_DEFAULTS = (
    "Each parameter was moved alone from one default run. So this holds only near the defaults, "
    "has no intervals, and cannot see interactions."
)

#: The attribute that holds what `read_declarations` reads, as JSON. A design may lack it.
DECLARATIONS = "xmorris_parameters"
#: The attribute that lists a design's constraints, as JSON.
CONSTRAINTS = "constraints"
#: The format of a design that a release which knows only format 1 would run or extend wrongly.
DECLARED_FORMAT = 2

Labelled = TypeVar("Labelled", bound=xr.Dataset | xr.DataArray)


def check_format(obj: xr.Dataset | xr.DataArray) -> None:
    """Refuse what a later release wrote in a format that this one cannot know."""
    found = obj.attrs.get("xmorris_format", FORMAT)
    if found not in (FORMAT, DECLARED_FORMAT):
        raise InputError(
            f"This has xmorris_format {found}, but this release reads formats up to "
            f"{DECLARED_FORMAT}. Upgrade xmorris."
        )


def restore_dims(obj: Labelled, *dims: str) -> Labelled:
    """Give back, with a length of one, the dimensions from which one label was selected."""
    for dim in dims:
        if dim in obj.coords and not obj[dim].ndim:
            own = [str(name) for name in obj.coords if str(name).startswith(f"{dim}_")]
            if dim == "trajectory":
                own += [
                    name for name in ("run", RUN_ERROR, RUN_STATUS, PURPOSE) if name in obj.coords
                ]
            expanded = {name: obj[name].expand_dims(dim).variable for name in own}
            obj = cast(Labelled, obj.expand_dims(dim).assign_coords(expanded))
    return obj


def load_labels(obj: Labelled, *dims: Hashable) -> Labelled:
    """Load labels along ``dims`` that ``chunk()`` made lazy. The status would read all the runs."""
    loaded = {
        name: coord.compute(scheduler=dask.get)
        for name, coord in obj.coords.variables.items()
        if coord.chunks and set(coord.dims) <= set(dims) and name != RUN_STATUS
    }
    return cast(Labelled, obj.assign_coords(loaded)) if loaded else obj


def is_design(obj: object) -> bool:
    """Tell a design from responses, effects and results, whatever their outputs are called."""
    if not isinstance(obj, xr.Dataset) or not {"value", "position"} <= set(obj.variables):
        return False
    return {"step", "parameter"} <= {*obj["position"].dims, *obj["position"].coords} and (
        "parameter" in obj.dims or "kind" in obj.attrs
    )


def is_refined(design: xr.Dataset) -> bool:
    """Return whether a design has been through `refine_design`."""
    return PURPOSE in design.coords


def is_minmax(obj: xr.Dataset | xr.DataArray) -> bool:
    """Tell whether a design, or what was computed from one, has a default run and the ends."""
    return obj.attrs.get("kind") == MINMAX or f'"kind":"{MINMAX}"' in obj.attrs.get(DESIGN, "")


def has_values(design: xr.Dataset) -> bool:
    """Tell whether a design knows its parameters' values, which one made from labels does not."""
    return not is_minmax(design) or "parameter_lower" in design.coords


def require_values(design: xr.Dataset, what: str) -> None:
    """Refuse to do ``what`` for a design that was made from labels alone."""
    if not has_values(design):
        raise DesignError(
            f"{what} needs the parameters' values, but this design was made from labels alone. "
            "Make it again with the table of ranges and defaults: "
            + remedy(
                "design_from_labels(labels, parameters).",
                "`xmorris design ranges.csv --labels FILE -o design.nc`.",
            )
        )


def refuse_minmax(obj: Any, what: str) -> None:
    """Refuse to do ``what`` for a design with a default run and the ends, or for its effects."""
    if isinstance(obj, xr.Dataset | xr.DataArray) and is_minmax(obj):
        raise DesignError(
            f"{what} needs trajectories from many points, but this design has one default run and "
            "each parameter's two ends. Get its verdicts from "
            + remedy(
                "screen_runs(design, responses), and draw a trajectory_design for kept_parameters.",
                "`xmorris screen --kept kept.csv`, and draw trajectories from that table.",
            )
        )


def _factorize_runs(design: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Put the runs in order: that of the steps, or by number if all start from a default run."""
    return pd.factorize(design.variables["run"].values.ravel(), sort=is_minmax(design))


def distinct_runs(design: xr.Dataset) -> np.ndarray:
    """List the numbers of a tidy design's runs in its order, with a shared run only once."""
    return _factorize_runs(design)[1]


def last_round(design: xr.Dataset) -> np.ndarray:
    """List the runs that a tidy design's last round added. An ordinary design is one round."""
    runs = design.variables["run"].values
    rounds = design.variables[ROUND].values if is_refined(design) else np.ones(len(runs))
    return np.setdiff1d(runs, runs[rounds < rounds.max()])


def run_places(design: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Relate the points of a tidy design to its `distinct_runs`.

    The first array gives the flat place of each run's first point. The second, over
    ``(trajectory, step)``, gives each point's place among the runs.
    """
    among = _factorize_runs(design)[0]
    return np.unique(among, return_index=True)[1], among.reshape(design.variables["run"].shape)


def _check_shared_runs(design: xr.Dataset) -> None:
    first, among = run_places(design)
    if len(first) == among.size:
        return
    value = design.variables["value"].values
    differ = (value != value.reshape(among.size, -1)[first[among]]).any(axis=-1)
    if differ.any() or not design.indexes["trajectory"].is_unique:
        run = design.variables["run"].values[differ][0] if differ.any() else None
        what = "a trajectory" if run is None else f"the run number {run}, at different points,"
        raise DesignError(
            f"The design has {what} more than once. To add trajectories to a design, use "
            "extend_design, which numbers the new runs after the old."
        )


def tidy_design(design: Any) -> xr.Dataset:
    """Check a design, and return it in memory over `DIMS`, labelled, with its steps in order."""
    if not is_design(design):
        got = type(design).__name__
        if isinstance(design, xr.Dataset):
            got = f"Dataset of {quoted(design.data_vars)} over {tuple(design.dims)}"
        raise DesignError(
            f"Expected a design, with the variables 'value' and 'position', but got a {got}. "
            "Check the order of the arguments. Open a saved design with xarray.load_dataset, "
            "and adopt a table of samples with design_from_samples. For runs with the labels "
            f"'param' and 'minmax', use {remedy('design_from_labels', 'xmorris design --labels')}."
        )
    check_format(design)
    design = restore_dims(design, "trajectory", "parameter")
    if set(design.variables["position"].dims) != set(DIMS) or not design.variables["position"].size:
        raise DesignError(
            f"The design has the sizes {dict(design['position'].sizes)}, but needs at least one "
            "trajectory, with all its steps, over ('trajectory', 'step', 'parameter')."
        )
    unlabelled = [dim for dim in RUN_DIMS if dim not in design.coords]
    if unlabelled:
        design = design.assign_coords({dim: np.arange(design.sizes[dim]) for dim in unlabelled})
    if not design.indexes["step"].is_monotonic_increasing:
        design = design.sortby("step")
    variables = design.variables.values()
    if any(v.dims != tuple(dim for dim in DIMS if dim in v.dims) for v in variables):
        design = design.transpose(*DIMS, ...)
    design = design.compute(scheduler=dask.get)
    if "run" not in design.coords:
        shape = design.variables["position"].shape[:2]
        design = design.assign_coords(run=(RUN_DIMS, np.arange(np.prod(shape)).reshape(shape)))
    _check_shared_runs(design)
    return design


def _for_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def encode_design(design: xr.Dataset) -> str:
    """Write a tidy design as JSON, keeping of each run only what differs from the run before."""
    count = design.sizes["parameter"]
    value, position = (
        design.variables[name].values.reshape(-1, count) for name in ("value", "position")
    )
    changed = np.ones(value.shape, bool)
    changed[1:] = (value[1:] != value[:-1]) | (position[1:] != position[:-1])
    record = {
        "attrs": design.attrs,
        "coords": {n: (c.dims, c.values, c.attrs) for n, c in design.coords.variables.items()},
        "changed": np.flatnonzero(changed),
        "value": (value[changed], design.variables["value"].attrs),
        "position": (position[changed], design.variables["position"].attrs),
    }
    return json.dumps(record, default=_for_json, separators=(",", ":"))


def decode_design(text: str) -> xr.Dataset:
    """Undo `encode_design`."""
    record = json.loads(text)
    coords = {name: tuple(parts) for name, parts in record["coords"].items()}
    design = xr.Dataset(coords=coords, attrs=record["attrs"])
    shape = [design.sizes[dim] for dim in DIMS]
    latest = np.zeros((shape[0] * shape[1], shape[2]), np.intp)
    latest.flat[record["changed"]] = np.arange(len(record["changed"]))
    latest = np.maximum.accumulate(latest).reshape(shape)
    for name in ("value", "position"):
        numbers, attrs = record[name]
        design[name] = (DIMS, np.array(numbers, float)[latest], attrs)
    return design


def parameter_column(obj: xr.Dataset | xr.DataArray, field: str, default: Any) -> list[Any]:
    """Read the coordinate ``parameter_<field>``, which a hand-made design may lack."""
    name = f"parameter_{field}"
    if name not in obj.coords:
        return [default] * obj.sizes["parameter"]
    values = obj.coords.variables[name].values.tolist()
    return [default if v != v else v for v in values]  # Some formats give empty text back as NaN.


def parameter_choices(design: xr.Dataset) -> list[list[Any] | None]:
    """Read each parameter's choices, or None where it has none."""
    return [json.loads(text) if text else None for text in parameter_column(design, "choices", "")]


def run_table(design: xr.Dataset) -> pd.DataFrame:
    """Tabulate a tidy design by run, with each value of the type that the model should get."""
    points = design.variables["value"].values.reshape(-1, design.sizes["parameter"])
    values, names = points[run_places(design)[0]], design.variables["parameter"].values
    index = pd.Index(distinct_runs(design), name="run")
    declared = zip(parameter_choices(design), parameter_column(design, "integer", 0), strict=True)
    columns = {}
    for name, column, (choices, whole) in zip(names, values.T, declared, strict=True):
        if choices is None:
            columns[str(name)] = pd.Series(column.astype(np.int64) if whole else column, index)
            continue
        numeric = all(map(is_number, choices))
        lookup = {float(choice if numeric else i): choice for i, choice in enumerate(choices)}
        dtype = None if len(set(map(type, choices))) == 1 else object
        columns[str(name)] = pd.Series([lookup[v] for v in column], index, dtype)
    return pd.DataFrame(columns)


def read_declarations(design: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Read what the coordinates do not say of the parameters, in parts keyed by their names.

    ``screened`` holds the fields that the design's coordinates lack. ``fixed`` holds all the fields
    of each fixed parameter, and its ``place`` in the list. ``left_out`` holds the ``default``,
    ``apply`` and ``target`` that a row of the table has, if it was switched off or not selected.
    ``notes``, if it is there, holds the table's other columns.
    """
    empty: dict[str, dict[str, Any]] = {"screened": {}, "fixed": {}, "left_out": {}}
    return empty | json.loads(design.attrs.get(DECLARATIONS, "{}"))


def _inputs(record: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Keep the fields that change what the model is given."""
    keys = {"screened": ("lower", "upper"), "fixed": ("default", "fixed")}
    return {
        name: {key: fields[key] for key in (*own, "apply", "target") if key in fields}
        for part, own in keys.items()
        for name, fields in record[part].items()
    }


def input_difference(design: xr.Dataset, earlier: xr.Dataset) -> str:
    """Say why two designs would give the model different inputs at the same point, if they do."""
    records = read_declarations(design), read_declarations(earlier)
    new, old = map(_inputs, records)
    for name in records[0]["left_out"].keys() & records[1]["left_out"].keys():
        defaults = [record["left_out"][name].get("default") for record in records]
        if None not in defaults:
            new[name], old[name] = ({"default": default} for default in defaults)
    for name in sorted(new.keys() | old.keys()):
        here, there = new.get(name, {}), old.get(name, {})
        for key in sorted(here.keys() | there.keys()):
            if here.get(key) != there.get(key):
                return (
                    f"{name!r} has {key} {there.get(key)!r:.60} there "
                    f"but {here.get(key)!r:.60} here"
                )
    return ""


def first_difference(
    new: pd.DataFrame, old: pd.DataFrame, tolerance: float = 0
) -> tuple[int, str] | None:
    """Find a run and a column in which two tables of runs differ, among the runs that both have."""
    shared = new.index.intersection(old.index)
    for name in new.columns:
        a, b = (table.loc[shared, name].to_numpy() for table in (new, old))
        differ = np.abs(a - b) > tolerance if tolerance else a.astype(object) != b.astype(object)
        if differ.any():
            return int(shared[differ.argmax()]), name
    return None


def disagreement(design: xr.Dataset, earlier: xr.Dataset) -> str:
    """Say how a tidy design contradicts an earlier one. A part or an extension of it does not."""
    new, old = run_table(design), run_table(earlier)
    if odd := sorted(set(new.columns) ^ set(old.columns)):
        return f"only one of the two has {quoted(odd)}"
    if text := input_difference(design, earlier):
        return text
    if found := first_difference(new, old):
        run, name = found
        there, here = (table.loc[[run], name].tolist()[0] for table in (old, new))
        return f"in run {run}, {name!r} is {there!r} there but {here!r} here"
    if len(new.index.intersection(old.index)) < min(len(new), len(old)):
        return (
            f"it has the runs {spans(old.index)} and this design has {spans(new.index)}, so "
            "neither extends the other"
        )
    return ""


def declared_difference(design: xr.Dataset, earlier: xr.Dataset) -> str:
    """Say how the parameters or constraints of two tidy designs differ, whatever their runs."""
    names, known = (d["parameter"].values.tolist() for d in (design, earlier))
    if odd := sorted(set(names) ^ set(known)):
        return f"only one of the two has {quoted(odd)}"
    earlier = earlier.sel(parameter=names)
    for field in ("lower", "upper", "group", "distribution", "integer", "choices"):
        columns = (parameter_column(d, field, "") for d in (design, earlier))
        for name, here, there in zip(names, *columns, strict=True):
            if (here or 0) != (there or 0):
                return f"{name!r} has {field} {there!r} there but {here!r} here"
    if design.attrs.get(CONSTRAINTS) != earlier.attrs.get(CONSTRAINTS):
        return "their constraints differ"
    return input_difference(design, earlier)
