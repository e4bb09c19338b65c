"""Open one table that holds all the runs."""

import warnings
from typing import Any

import xarray as xr

from ...base.errors import InputError, ResponseError, quoted
from ...description.deciding import check_roles
from ...description.outputs import mark_outputs
from ...responses.arranging import match_responses
from ...responses.run_numbers import check_copies
from ..tables.outputs import HEADINGS, read_runs
from .reader import Reader, apply_preprocess


def _check_parameters(copies: xr.Dataset, design: xr.Dataset, **matching: Any) -> None:
    """Hold the columns that repeat the parameters to the design, as far as they can be read."""
    try:
        with warnings.catch_warnings(action="ignore"):
            copies = match_responses(copies, design, **matching)[0]
    except InputError:
        return
    check_copies(copies.data_vars, design)


def open_table(path: str, design: xr.Dataset, reader: Reader, **matching: Any) -> xr.Dataset:
    """Match the outputs in a table to a tidy design. Dakota's count from 1 without being told."""
    parameters = [str(name) for name in design["parameter"].values]
    table, copies = read_runs(path, parameters, reader.sheet, reader.roles, reader.gaps)
    names = [*table.encoding[HEADINGS], *table.variables]
    matching["first_run"] = matching["first_run"] or int(table.attrs.get("first_run", 0))
    if reader.preprocess is not None:
        table = apply_preprocess(reader.preprocess, table, path).assign_attrs(table.attrs)
    if unknown := [name for name in reader.variables or () if name not in table.data_vars]:
        raise ResponseError(
            f"{path!r} has no numbers under {quoted(unknown)}, only "
            f"{quoted(table.data_vars, 50)}. Check `variables`."
        )
    roles = check_roles(reader.roles, dict.fromkeys([*names, *table.variables]))
    mark_outputs(table, reader.variables or (), ["run"])
    roles = {
        name: role for name, role in roles.items() if name in table.variables and role != "run"
    }
    try:
        matched = match_responses(table, design, roles=roles, **matching)[0]
    except ResponseError as error:
        if "run" in table.indexes and table.indexes["run"].is_unique:
            raise
        raise ResponseError(
            f"{error} If each run has several rows, give the role 'run' to the column that numbers "
            "the runs, and 'time' or 'label' to those that tell a run's rows apart. It has "
            f"{quoted(filter(None, dict.fromkeys(names)))}."
        ) from None
    _check_parameters(copies, design, **matching)
    matched.attrs["first_run"] = matching["first_run"]
    return matched[list(reader.variables)] if reader.variables else matched
