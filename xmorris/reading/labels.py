"""Read which parameter each run moves, and to which end, from a table or a file of runs."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import DesignError, quoted, warn
from ..base.formats import is_netcdf, is_zarr, key
from ..description.labels import as_text
from ..responses.run_numbers import (
    DEFAULT,
    Label,
    end_labels,
    label_names,
    names_members,
    numbers_in,
    run_numbers,
)
from .saved import open_saved
from .tables.reading import Sheet, read_table

MAX_BYTES = 50_000_000


def _columns(labels: Any, sheet: Sheet) -> dict[str, Any]:
    if isinstance(labels, pd.DataFrame):
        index = labels.index.to_frame()
        return {**index.rename(columns={0: "index"}), **labels}
    if isinstance(labels, xr.Dataset):
        names = label_names(labels.variables) or list(labels.variables)
        dims = {dim for name in names for dim in labels[name].dims}
        # Such a file holds the runs too. Of its other labels, only their numbers have a say.
        names += [n for n in ("run", *dims) if n in labels and labels[n].dtype.kind in "iu"]
        return {str(name): labels.variables[name].values for name in names}
    if not isinstance(labels, str | os.PathLike):
        raise DesignError(
            f"`labels` is a {type(labels).__name__}, but must be a DataFrame, a Dataset or a path."
        )
    if is_netcdf(labels) or is_zarr(labels):
        with open_saved(labels, "file of runs") as saved:
            return _columns(saved, None)

    def likeness(header: list[str]) -> float:
        return float(bool(label_names(header)))

    table = read_table(labels, recognise=likeness, limit=MAX_BYTES, sheet=sheet)
    return dict(table.filled().columns())


def _numbers(columns: dict[str, Any], count: int) -> np.ndarray:
    """Take the runs' numbers from a column ``run``, or else count the rows."""
    for name, cells in columns.items():
        if key(str(name)) == "run":
            numbers = run_numbers(list(cells), f"the column {name!r}")
            if len(set(numbers)) < count:
                raise DesignError(f"The column {name!r} repeats a number. Give each run its own.")
            return numbers - (numbers.min() == 1)
    for name, cells in columns.items():
        if names_members(str(name), {}) or key(str(name)) in ("key", "id", "index", ""):
            found = numbers_in(list(map(str, cells)))
            if found is not None and (np.diff(found) < 0).any():
                warn(
                    f"The runs count from 0 in the order of the labels, but {name or 'index'!r} "
                    "is in another order. If it numbers the runs, name it 'run'."
                )
    return np.arange(count)


def read_labels(labels: Any, sheet: Sheet = None) -> dict[Label, int]:
    """Give the number of the run that has each label."""
    columns = _columns(labels, sheet)
    names = label_names(columns)
    shapes = {np.shape(columns[name]) for name in names}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise DesignError(
            f"The labels have {quoted(columns) or 'no columns'}, but need two with one entry for "
            "each run: 'param', the parameter's name, and 'minmax', which is default, min or max."
        )
    found = end_labels(*(columns[name] for name in names))
    numbered = dict(zip(found, _numbers(columns, len(found)).tolist(), strict=True))
    if DEFAULT not in numbered:
        raise DesignError(
            "No run is labelled 'default', but the ends are compared with that run. Add a row for "
            "it, with default in both columns."
        )
    if len(numbered) == 1:
        raise DesignError("The labels have only the default run. Add those of the other runs.")
    names = pd.Series([name for name, _ in numbered]).drop_duplicates(keep=False)
    if (alike := names.map(as_text).str.casefold().duplicated(keep=False)).any():
        warn(
            f"The labels {quoted(names[alike])} count as different parameters, each with one end. "
            "If they are the same, spell them alike."
        )
    return numbered
