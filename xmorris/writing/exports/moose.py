"""A result as the JSON of MOOSE's MorrisReporter."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import InputError
from ...base.files import PathLike
from ...base.statistics import STATISTICS
from ...schema.designs import decode_design
from ...schema.names import DESIGN, VERSION
from ...schema.results import Output
from .common import check_size, computed, outputs_of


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


def write_json(result: xr.Dataset, path: PathLike) -> None:
    """Write a result as MOOSE does. The key ``xmorris`` adds the names and shapes that it lacks."""
    outputs = outputs_of(result)
    for output in outputs:
        output.arrays = {
            s: a for s, a in output.arrays.items() if s.removesuffix("_ci") in STATISTICS
        }
        if not set(output.arrays) & set(STATISTICS):
            raise InputError(
                f"MOOSE's JSON holds statistics such as mu_star, and {output.name!r} has none. "
                "Save this as CSV or NetCDF."
            )
    check_size(outputs, "JSON")
    types, values, shapes = {}, {}, {}
    for output in computed(outputs):
        points = {name: array for name, array in output.arrays.items() if name in STATISTICS}
        first = next(iter(points.values()))
        cells = [dim for dim in first.dims if dim != "parameter"]
        shapes[output.name] = {str(dim): first.sizes[dim] for dim in cells}
        kind = "std::vector<double>" if cells else "double"
        types[output.name] = {"type": f"MorrisSensitivity<{kind}>"}
        none: list[Any] = [[]] * first.sizes["parameter"]
        values[output.name] = {
            s: [
                _nested(a, cells),
                _nested(output[f"{s}_ci"], cells) if f"{s}_ci" in output else none,
            ]
            for s, a in points.items()
        }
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
