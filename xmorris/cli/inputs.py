"""Open the design and the responses that ``xmorris analyze`` is given, whatever their form."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from ..base.errors import InputError, plural, spans
from ..base.formats import is_netcdf, is_zarr
from ..design.adopt import design_from_samples
from ..reading.ensemble import open_ensemble
from ..reading.ensemble.listing import find_files
from ..reading.saved import load_design
from ..responses.arranging import label_runs, run_errors
from ..running.store import is_store, open_store
from ..running.suspects import suspect_runs
from ..schema.designs import RUN_DIMS
from ..schema.names import RECORD
from . import common


def is_saved(path: str) -> bool:
    """Tell a design that xmorris saved from a table of samples."""
    return is_netcdf(path) or is_zarr(path)


def open_design(path: str, parameters: str | None, unit_cube: bool | None) -> xr.Dataset:
    """Read a saved design, or adopt another tool's samples."""
    if not is_saved(path):
        return design_from_samples(path, parameters, unit_cube=unit_cube)
    if parameters is not None or unit_cube is not None:
        raise click.UsageError(
            f"--parameters and --unit-cube go with a table of samples, but {path!r} is a saved "
            "design."
        )
    return load_design(path)


def open_responses(
    given: Sequence[str], design: xr.Dataset, **keywords: Any
) -> tuple[xr.Dataset, list[Any]]:
    """Open a store or any other ensemble. Also list the files that it is made of."""
    if len(given) == 1 and is_store(given[0]):
        kept = [Path(given[0], RECORD), *Path(given[0]).glob("run_*.nc")]
        return open_store(given[0], design, **keywords), kept
    if len(given) > 1 and (
        odd := [n for n in given if not os.path.exists(n) and not set(n) & set("{*?")]
    ):
        raise InputError(
            f"There is no file {odd[0]!r}. Values of a flag go together, as in tas,pr."
        )
    # Several names are most likely a glob that the shell has sorted, so their order says nothing.
    files = given[0] if len(given) == 1 else set(given)
    responses = open_ensemble(files, design, **keywords)
    runs = design["run"].values + keywords["first_run"]
    found = find_files(files, runs, joint=keywords["dim"] is not None)
    groups = [found] if isinstance(found, list) else found.values()
    return responses, [path for group in groups for path in group if os.path.exists(path)]


def drop_runs(responses: xr.Dataset, design: xr.Dataset, which: str, first_run: int) -> xr.Dataset:
    """Count as failed the runs that are listed, or with ``"auto"`` those that look crashed."""
    runs = design["run"].values
    if which == "auto":
        reasons = suspect_runs(design, responses)
    else:
        listed = common.run_list(which, (runs + first_run).ravel().tolist(), "--drop-runs")
        reasons = {run - first_run: "left out by --drop-runs" for run in listed}
    if len(reasons) == runs.size:
        raise InputError("--drop-runs would leave no run at all. Check the responses.")
    numbers = spans(run + first_run for run in reasons)
    common.say(f"Leaving out {plural(len(reasons), 'run')}{': ' * bool(reasons)}{numbers}.")
    kept = xr.Variable(RUN_DIMS, ~np.isin(runs, list(reasons)))
    masked = {name: array.variable.where(kept) for name, array in responses.data_vars.items()}
    for name, variable in masked.items():
        variable.attrs = responses[name].attrs
    return label_runs(responses.assign(masked), design, reasons | run_errors(responses))
