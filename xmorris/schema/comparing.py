"""Tell whether two designs put their runs at the same points."""

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import quoted, spans
from .declarations import input_difference
from .designs import run_table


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
