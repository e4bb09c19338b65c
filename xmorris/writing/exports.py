"""Results, designs and parameters for other programs: pandas, spreadsheets, MOOSE and SALib."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import MAX_TEXT_VALUES, check_choice, check_limit, is_number
from ..base.errors import InputError, ParameterError, quoted
from ..base.files import PathLike, replacing
from ..base.formats import FORMULA, join
from ..base.statistics import STATISTICS
from ..blockwise.computing import compute_together
from ..parameters import distributions
from ..parameters.parameter import JSON_PREFIX, Parameter, Parameters, all_parameters, as_parameters
from ..schema.designs import decode_design, is_design, restore_dims, run_table, tidy_design
from ..schema.names import DESIGN, VERSION
from ..schema.results import PLANNED, Output, effect_outputs, is_effects, result_outputs

COLUMNS = ["name", "lower", "upper", "default", "fixed", "active", "apply", "target", "units"]
COLUMNS += ["group", "distribution", "tail", "integer", "levels", "choices"]
#: The endings of formats that a CSV file cannot be read as.
NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".ods", ".nc", ".zarr", ".parquet", ".json", ".gz", ".zip")

#: Text that cannot be taken for a number, a list, a comment or a missing value.
_WORDS = re.compile(
    r"(?!(?:na|n/a|nan|null|none|inf|infinity)$)[^\W\d][\w./^*-]*(?: [\w./^*-]+)*", re.I
)


def _outputs_of(result: xr.Dataset) -> list[Output]:
    """List a result's outputs, also after one parameter or quantile was selected."""

    def whole(statistic: str, array: xr.DataArray) -> xr.DataArray:
        array = restore_dims(array, "parameter")
        return restore_dims(array, "quantile") if statistic.endswith("_ci") else array

    return [
        replace(output, arrays={name: whole(name, a) for name, a in output.arrays.items()})
        for output in result_outputs(result)
    ]


def _computed(outputs: list[Output]) -> list[Output]:
    """Compute all outputs together, so that their input is read once."""
    arrays = compute_together([output.arrays for output in outputs])
    return [replace(output, arrays=own) for output, own in zip(outputs, arrays, strict=True)]


def _check_size(outputs: list[Output], form: str) -> None:
    """Refuse outputs that are too large for a text file, before they are computed."""
    size = sum(array.size for output in outputs for array in output.arrays.values())
    remedy = "Save it as NetCDF, or select or aggregate cells first."
    check_limit(f"The numbers in this {form} file", size, MAX_TEXT_VALUES, remedy)


def _failed_runs(report: xr.Dataset) -> pd.DataFrame:
    """Tabulate what `failures` returns: a row for each failed run, with its reason and values."""
    own = restore_dims(report[["value", "reason"]], "parameter", "failed_run")
    own = own.transpose("failed_run", ...).rename(failed_run="run")
    table = run_table(own).rename(
        columns=lambda n: f"parameter_{n}" if n in ("run", "reason") else n
    )
    table.insert(0, "reason", own["reason"].values)
    return table.reset_index()


def _frame(output: Output) -> tuple[pd.DataFrame, list[str]]:
    """Tabulate one output. Also name the columns that hold its statistics."""
    columns = {}
    for statistic, array in output.arrays.items():
        if "quantile" in array.dims:
            for i, level in enumerate(array["quantile"].values):
                columns[f"{statistic}_{level:.12g}"] = array.isel(quantile=i, drop=True)
        elif "flag_meanings" in array.attrs:  # Codes mean nothing without their attributes.
            words = zip(
                array.attrs["flag_values"], array.attrs["flag_meanings"].split(), strict=True
            )
            named = pd.Series(array.values.ravel()).map(dict(words)).to_numpy(object)
            columns[statistic] = array.copy(data=named.reshape(array.shape))
        else:
            columns[statistic] = array
    sizes = {dim: size for array in columns.values() for dim, size in array.sizes.items()}
    sizes = {dim: sizes[dim] for dim in sorted(sizes, key=lambda dim: dim != "parameter")}
    labels = {dim: xr.Variable((dim,), np.arange(size)) for dim, size in sizes.items()}
    for array in columns.values():
        labels |= {
            name: coord.variable
            for name, coord in array.coords.items()
            if coord.ndim and not str(name).startswith("parameter_")
        }
    # A coordinate may have the name of one of the table's own columns.
    labels = {f"output_{n}" if n in (*columns, "output") else n: v for n, v in labels.items()}
    variables = labels | {name: array.variable for name, array in columns.items()}
    flat = {n: v.to_base_variable().set_dims(sizes).values.ravel() for n, v in variables.items()}
    frame = pd.DataFrame(({"output": output.name} if output.name else {}) | flat)
    if PLANNED in frame and "trajectory" in frame:  # Only planned effects get a row.
        frame = frame[frame.pop(PLANNED).astype(bool)]
    return frame, list(columns)


def _joined(outputs: list[Output]) -> pd.DataFrame:
    """Compute outputs, and put their tables one below the other."""
    frames, figures = zip(*map(_frame, _computed(outputs)), strict=True)
    last = dict.fromkeys(name for names in figures for name in names)
    shared = set.intersection(*(set(frame) for frame in frames))
    # Whole labels stay whole where another output has none.
    whole = [{n: "Int64" for n in set(f) - shared if f[n].dtype.kind in "iu"} for f in frames]
    table = pd.concat([f.astype(w) for f, w in zip(frames, whole, strict=True)], ignore_index=True)
    return table[[*(name for name in table if name not in last), *last]]


def _tabulate(obj: xr.Dataset, form: str | None = None) -> pd.DataFrame:
    """Make the table of `to_pandas`. For a file of some ``form``, first check that it would fit."""
    names = set(obj.variables) if isinstance(obj, xr.Dataset) else set()
    if {"failed_run", "reason", "value"} <= names:
        return _failed_runs(obj)
    if is_effects(obj):
        outputs = effect_outputs(obj)
    elif "verdict" in names:  # A verdict belongs to no one output.
        arrays = restore_dims(obj, "parameter").data_vars
        outputs = [Output("", "", {str(name): array for name, array in arrays.items()})]
    else:
        outputs = _outputs_of(obj)
    if form:
        _check_size(outputs, form)
    return _joined(outputs)


def to_pandas(result: xr.Dataset) -> pd.DataFrame:
    """Make a tidy table of a result, with a row for each output, parameter and cell.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze`, `summarize`, `rank`, `screen`, `convergence` or `failures`; or effects.
        It is computed if it is lazy.

    Returns
    -------
    pandas.DataFrame
        The columns are ``output``, ``parameter``, the cells' coordinates, and the statistics. An
        interval has a column for each quantile, such as ``mu_star_ci_0.025``. From `screen` there
        is a row for each parameter, with its ``verdict``. From `failures` there is a row for each
        failed run, with its ``reason`` and its parameter values, the likeliest culprit first.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, levels=3, rng=0)
    >>> xm.to_pandas(xm.analyze(design, -2 * design.value.sel(parameter="a").rename("tas")))
      output parameter   mu  mu_star  sigma  n_effects
    0    tas         a -2.0      2.0    0.0         10
    1    tas         b  0.0      0.0    0.0         10
    """
    return _tabulate(result)


def csv_cell(entry: Any) -> str:
    """Write a cell. An apostrophe keeps a spreadsheet from running text, and `split` removes it."""
    text = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    return "'" + text if not is_number(entry) and FORMULA.match(text) else text


def _lines(table: pd.DataFrame, blank_gaps: bool) -> Iterator[str]:
    yield join([csv_cell(name) for name in table]) + "\n"
    for start in range(0, len(table), 10_000):
        columns = []
        for _, column in table.iloc[start : start + 10_000].items():
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
                cells = column.to_numpy().astype(str).astype(object)
            else:
                cells = np.array([join([csv_cell(entry)]) for entry in column], object)
            columns.append(np.where(column.isna() & blank_gaps, "", cells))
        yield from (",".join(row) + "\n" for row in zip(*columns, strict=True))


def run_lines(design: xr.Dataset) -> Iterator[str]:
    """Give the lines of a design's CSV: ``run``, then a column per parameter."""
    return _lines(run_table(tidy_design(design)).reset_index(), blank_gaps=False)


def write_csv(obj: Any, path: PathLike) -> None:
    """Write the runs of a design with every digit, or else the table of `to_pandas`."""
    lines = run_lines(obj) if is_design(obj) else _lines(_tabulate(obj, "CSV"), blank_gaps=True)
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.writelines(lines)


def _nested(array: xr.DataArray, cells: list[Any]) -> list[Any]:
    """List numbers by parameter, then quantile, then cell, with None for what is not finite."""
    lead = [dim for dim in ("parameter", "quantile") if dim in array.dims]
    values = array.transpose(*lead, *cells).values
    values = values.reshape(*values.shape[: len(lead)], -1) if cells else values
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _reporter(result: xr.Dataset, first: Output) -> dict[str, Any]:
    """Describe the study as MOOSE's MorrisReporter does, as far as the result records it."""
    attrs, array = result.attrs, next(iter(first.arrays.values()))
    reporter = {"type": "MorrisReporter", "num_params": array.sizes["parameter"]}
    if "trajectories" in attrs:
        reporter["num_trajectories"] = np.size(attrs["trajectories"])
    design = decode_design(attrs[DESIGN]) if DESIGN in attrs else xr.Dataset()
    if len(levels := np.unique(design.get("parameter_levels", []))) == 1:
        reporter["levels"] = int(levels[0])
    if intervals := [a for a in first.arrays.values() if "quantile" in a.dims]:
        seed = str(attrs.get("seed", ""))
        reporter["confidence_intervals"] = {
            "method": attrs.get("interval", "percentile"),
            "levels": intervals[0]["quantile"].values.tolist(),
            "replicates": int(attrs.get("bootstrap", 0)),
            "seed": int(seed) if seed.isdigit() else None,
        }
    return reporter


def write_json(result: Any, path: PathLike) -> None:
    """Write a result as MOOSE does. The key ``xmorris`` adds the names and shapes that it lacks."""
    outputs = _outputs_of(result)
    for output in outputs:
        output.arrays = {
            s: a for s, a in output.arrays.items() if s.removesuffix("_ci") in STATISTICS
        }
        if not set(output.arrays) & set(STATISTICS):
            raise InputError(
                f"MOOSE's JSON holds statistics such as mu_star, and {output.name!r} has none. "
                "Save this as CSV or NetCDF."
            )
    _check_size(outputs, "JSON")
    types, values, shapes = {}, {}, {}
    for output in _computed(outputs):
        points = {name: array for name, array in output.arrays.items() if name in STATISTICS}
        first = next(iter(points.values()))
        cells = [dim for dim in first.dims if dim != "parameter"]
        shapes[output.name] = {str(dim): first.sizes[dim] for dim in cells}
        kind = "std::vector<double>" if cells else "double"
        types[output.name] = {"type": f"MorrisSensitivity<{kind}>"}
        nested = {name: _nested(array, cells) for name, array in output.arrays.items()}
        none: list[Any] = [[]] * first.sizes["parameter"]
        values[output.name] = {s: [nested[s], nested.get(f"{s}_ci", none)] for s in points}
    names = first["parameter"].values.tolist()
    document = {
        "reporters": {"morris": _reporter(result, outputs[0]) | {"values": types}},
        "time_steps": [{"time": 0.0, "time_step": 0, "morris": values}],
        "xmorris": {
            "version": VERSION,
            "parameters": names,
            "scale": result.attrs.get("scale"),
            "sizes": shapes,
        },
    }
    Path(path).write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def _standard_error(output: Output, ddof: int) -> np.ndarray:
    """Find the standard error of mu*: as it was computed, from the moments, or from an interval."""
    if "mu_star_se" in output:
        return output["mu_star_se"].values
    error = np.full(output["mu_star"].shape, np.nan)
    if all(name in output for name in ("mu", "sigma", "n_effects")):
        names = ("mu", "mu_star", "sigma", "n_effects")
        mu, mu_star, sigma, n = (output[name].values.astype(float) for name in names)
        n = np.where(n > 0, n, np.nan)
        error = np.sqrt((sigma**2 * (n - ddof) / n + (mu**2 - mu_star**2)).clip(0) / n)
    if "mu_star_ci" in output:
        interval = output["mu_star_ci"]
        inner = sorted(level for level in interval["quantile"].values if 0 < level < 1)
        if len(inner) > 1:
            width = interval.sel(quantile=inner[-1]).values - interval.sel(quantile=inner[0]).values
            normal = NormalDist().inv_cdf(inner[-1]) - NormalDist().inv_cdf(inner[0])
            error = np.where(np.isnan(error), width / normal, error)
    return error


def to_salib(result: xr.Dataset, output: str | None = None) -> dict[str, Any]:
    """Make the dict that SALib's Morris plots take, for one output that is one number per run.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze` or `summarize`. Of a field, select one cell or `aggregate` first.
    output : str, optional
        Which output, if there are several.

    Returns
    -------
    dict
        ``names``, ``mu``, ``mu_star``, ``sigma``, and ``mu_star_conf``, which is 1.96 standard
        errors of ``mu_star``. For groups that needs ``mu_star_se`` or a bootstrap, and else is NaN.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, levels=3, rng=0)
    >>> indices = xm.to_salib(xm.analyze(design, -2 * design.value.sel(parameter="a")))
    >>> indices["names"], indices["mu_star"]
    (['a', 'b'], array([2., 0.]))
    """
    outputs = {each.name: each for each in _outputs_of(result)}
    output = next(iter(outputs)) if output is None and len(outputs) == 1 else output
    check_choice("output", output, outputs)
    chosen = outputs[str(output)]
    sizes = chosen["mu_star"].sizes
    others = [dim for dim in sizes if dim != "parameter"]
    if wide := [dim for dim in others if sizes[dim] != 1]:
        raise InputError(
            f"SALib takes one number for each parameter, but {output!r} also varies over "
            f"{quoted(wide)}. Select one cell with .sel, or use aggregate."
        )
    arrays = {name: array.squeeze(others) for name, array in chosen.arrays.items()}
    (chosen,) = _computed([replace(chosen, arrays=arrays)])
    indices = {"names": chosen["mu_star"]["parameter"].values.tolist()}
    absent = np.full(sizes["parameter"], np.nan)
    for name in ("mu", "mu_star", "sigma"):
        indices[name] = chosen[name].values.astype(float) if name in chosen else absent
    error = _standard_error(chosen, int(result.attrs.get("ddof", 1)))
    return indices | {"mu_star_conf": NormalDist().inv_cdf(0.975) * error}


def _entry(p: Parameter) -> tuple[str, list[float]] | None:
    """Find SALib's name and numbers for a parameter's range, if SALib has that kind."""
    if p.choices is not None:
        return None
    if p.distribution is None:
        return "unif", list(p.bounds)
    given = distributions.arguments_of(p.distribution)
    loc, scale = given.get("loc", given.get("mu", 0)), given.get("scale", given.get("sigma", 1))
    match given.get("name"):
        case "uniform" | "Uniform":
            return "unif", list(p.bounds)
        case "loguniform" | "reciprocal" if loc == 0:
            return "logunif", list(p.bounds)
        case "triang":
            return "triang", [*p.bounds, given["c"]]
        case "norm" | "Normal" | "StandardNormal":
            return "norm", [loc, scale]
        case "truncnorm":
            return "truncnorm", [*p.support, loc, scale]
        case "lognorm" if loc == 0:
            return "lognorm", [math.log(scale), given["s"]]
        case "weibull_min":
            return "weibull", [given["c"], scale, loc]
    return None


def to_salib_problem(parameters: Parameters) -> dict[str, Any]:
    """Make SALib's problem dict for the parameters that are not fixed, as for a Sobol analysis.

    Bounds that are arrays become 0 to 1, the fraction that `write_inputs` takes. SALib draws
    fractions for an integer too, which `write_inputs` rounds. Its two end values are then drawn
    half as often as the others.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        Such as the list from `kept_parameters`.

    Returns
    -------
    dict
        ``num_vars``, ``names`` and ``bounds``, with ``dists`` and ``groups`` where they are needed.

    Examples
    --------
    >>> import xmorris as xm
    >>> xm.to_salib_problem([xm.Parameter("a", 0, 2), xm.Parameter("g", default=9.8, fixed=True)])
    {'num_vars': 1, 'names': ['a'], 'bounds': [[0.0, 2.0]]}
    """
    listed = as_parameters(parameters)
    entries = {p.name: entry for p in listed if (entry := _entry(p))}
    if unfit := [p.name for p in listed if p.name not in entries]:
        raise ParameterError(
            f"SALib cannot sample {quoted(unfit)}: it has no choices, and only the distributions "
            f"{quoted(distributions.SALIB_ARGUMENTS)}. Fix these parameters, or give them bounds."
        )
    kinds, bounds = map(list, zip(*entries.values(), strict=True))
    problem = {"num_vars": len(listed), "names": list(entries), "bounds": bounds}
    if set(kinds) != {"unif"}:
        problem["dists"] = kinds
    if any(p.group for p in listed):
        problem["groups"] = [p.group or p.name for p in listed]
    return problem


def check_csv_name(path: PathLike) -> None:
    """Refuse a name that promises another format than CSV."""
    if (suffix := Path(path).suffix.lower()) in NOT_TEXT:
        raise InputError(
            f"This table is written as CSV, but {str(path)!r} would pass for a {suffix} file. Name "
            f"it {str(Path(path).with_suffix('.csv'))!r}."
        )


def _cell(value: Any) -> str:
    """Write one value, as JSON if plain text would be read as something else."""
    if is_number(value):
        return str(int(value)) if hasattr(value, "__index__") else repr(float(value))
    if isinstance(value, str) and _WORDS.fullmatch(value):
        return value
    return JSON_PREFIX + json.dumps(value, ensure_ascii=False)


def _note(text: str) -> str:
    """Write a cell of the user's own. A negative number is no formula."""
    return text if re.fullmatch(r"[-+][\d.]+(?:[eE][-+]?\d+)?", text) else csv_cell(text)


def _row(p: Parameter) -> dict[str, str]:
    row = {key: _cell(value) for key, value in p.declared().items() if key != "distribution"}
    row |= {"name": csv_cell(p.name), "fixed": "yes" if p.fixed else "no"}
    row |= {"integer": "yes"} if p.integer else {}
    for key in ("lower", "upper", "default"):
        if isinstance(getattr(p, key), tuple):
            row[key] = json.dumps(getattr(p, key))
    if p.units == "1":
        row["units"] = p.units
    if p.choices and not any(JSON_PREFIX in _cell(choice) for choice in p.choices):
        row["choices"] = f"[{'|'.join(map(_cell, p.choices))}]"
    if p.target and not re.search(r"[|;]|,[^\]]*(?:\[|$)", "".join(p.target)):
        targets = [p.target] if isinstance(p.target, str) else p.target
        if all(_WORDS.fullmatch(target.partition("[")[0]) for target in targets):
            row["target"] = " | ".join(targets)
    if p.distribution is not None:
        if not (given := distributions.arguments_of(p.distribution)):
            raise ParameterError(
                f"The distribution of {p.name!r} is not one of SciPy's own, so a table cannot hold "
                "it. Give the parameter bounds, or one of SciPy's distributions."
            )
        name = given.pop("name")
        row["distribution"] = f"{name}({', '.join(f'{k}={v!r}' for k, v in given.items())})"
        if name == "loguniform" and given.keys() == {"a", "b"}:
            row |= {"lower": _cell(given["a"]), "upper": _cell(given["b"]), "distribution": name}
    return row


def write_parameters(parameters: Parameters, path: PathLike) -> None:
    """Write parameters as a CSV table that `read_parameters` reads back the same.

    A value is written as ``json:"1"`` if plain text would be read as something else.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        Such as the list from `kept_parameters`. Rows that their own table had switched off, or
        that were not selected, are written with ``active`` set to no, and still fill templates.
        The columns of that table which xmorris does not use, such as ``long_name``, are kept.
    path : str or path
        The file to write.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xmorris as xm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "kept.csv")
    ...     xm.write_parameters([xm.Parameter("a", 0, 2, default=1, fixed=True)], path)
    ...     print(path.read_text(), end="")
    name,lower,upper,default,fixed
    a,0,2,1,yes
    """
    check_csv_name(path)
    listed = all_parameters(parameters)
    rows = [_row(p) | ({"active": "yes"} if listed.left_out else {}) for p in listed]
    for name, fields in listed.left_out.items():
        cells = {key: _cell(value) for key, value in fields.items()}
        rows.append({"name": csv_cell(name), "active": "no", **cells})
    header = [key for key in COLUMNS if key in COLUMNS[:5] or any(key in row for row in rows)]
    notes = [listed.notes.get(name, {}) for name in (*(p.name for p in listed), *listed.left_out)]
    others = list(dict.fromkeys(column for cells in notes for column in cells))
    lines = [[*header, *map(csv_cell, others)]]
    for row, cells in zip(rows, notes, strict=True):
        lines.append([row.get(k, "") for k in header] + [_note(cells.get(k, "")) for k in others])
    with replacing(path) as temporary:
        temporary.write_text("".join(join(line) + "\n" for line in lines), "utf-8", newline="")
