"""Open one table that has a row for each run."""

import warnings
from typing import Any

import xarray as xr

from ...base.errors import InputError, ResponseError, quoted
from ...description.deciding import check_roles
from ...responses.arranging import match_responses
from ...responses.outputs import mark_outputs
from ...responses.run_numbers import check_copies
from ..tables.files import Sheet
from ..tables.outputs import read_outputs
from .reader import Reader, apply_preprocess


def _check_parameters(path: str, sheet: Sheet, design: xr.Dataset, **matching: Any) -> None:
    """Hold the columns that repeat the parameters to the design, as far as they can be read."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = match_responses(read_outputs(path, sheet=sheet), design, **matching)[0]
    except InputError:
        return
    parameters = design["parameter"].values.tolist()
    lower = {name.lower() for name in parameters} <= set(table.data_vars)  # As PEST++ writes them.
    columns = {p: p.lower() if lower and p not in table else p for p in parameters}
    check_copies({p: table[name] for p, name in columns.items() if name in table}, design)


def open_table(path: str, design: xr.Dataset, reader: Reader, **matching: Any) -> xr.Dataset:
    """Match the outputs in a table to a tidy design. Dakota's count from 1 without being told."""
    parameters = [str(name) for name in design["parameter"].values]
    table = read_outputs(path, exclude=parameters, sheet=reader.sheet, roles=reader.roles)
    names = [*table.encoding.get("columns", ()), *table.variables]
    matching["first_run"] = matching["first_run"] or int(table.attrs.get("first_run", 0))
    if reader.preprocess is not None:
        table = apply_preprocess(reader.preprocess, table, path).assign_attrs(table.attrs)
    if unknown := [name for name in reader.variables or () if name not in table.data_vars]:
        raise ResponseError(
            f"{path!r} has no numbers under {quoted(unknown)}, only "
            f"{quoted(table.data_vars, 50)}. Check `variables`."
        )
    roles = {name: role for name, role in reader.roles.items() if role != "run"}
    check_roles(roles, dict.fromkeys([*names, *table.variables]))
    mark_outputs(table, reader.variables or (), ["run"])
    roles = {name: role for name, role in roles.items() if name in table.variables}
    matched = match_responses(table, design, roles=roles, **matching)[0]
    _check_parameters(path, reader.sheet, design, **matching)
    matched.attrs["first_run"] = matching["first_run"]
    return matched[list(reader.variables)] if reader.variables else matched
