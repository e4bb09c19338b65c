"""Tell whether two designs put their runs at the same points."""

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import quoted, spans
from .declarations import CONSTRAINTS, input_difference
from .designs import parameter_column, run_table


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
