"""Notice responses that were made at other points than those of the design they are given with."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import ResponseError
from ..schema.designs import (
    distinct_runs,
    first_difference,
    parameter_column,
    run_places,
    run_table,
)

#: Lets a design be read back from text that has seven digits.
KEY_ROUNDING = 1e-5
#: Values that people copy beside their outputs may be off by this share of the range.
COPY_ROUNDING = 0.01


def _keys(design: xr.Dataset, scales: Mapping[str, float]) -> np.ndarray:
    """Sum up each run's point in one number, whatever the order of the parameters."""
    names = [str(name) for name in design["parameter"].values]
    weights = [(1 + zlib.crc32(name.encode()) / 2**32) / scales[name] for name in names]
    return design["value"].values.reshape(-1, len(names))[run_places(design)[0]] @ np.array(weights)


def record_runs(design: xr.Dataset) -> str:
    """Write down where the runs of a tidy design lie, for `check_runs`."""
    bounds = [parameter_column(design, end, 1.0) for end in ("lower", "upper")]
    sizes = np.abs(bounds).max(axis=0)
    scales = dict(zip(map(str, design["parameter"].values), sizes.tolist(), strict=True))
    keys = _keys(design, scales).round(8).tolist()
    return json.dumps({"scales": scales, "runs": distinct_runs(design).tolist(), "keys": keys})


def check_runs(record: str, design: xr.Dataset, what: str) -> None:
    """Refuse a tidy design that has the recorded parameters, and puts a recorded run elsewhere."""
    known = json.loads(record)
    if known["scales"].keys() != set(map(str, design["parameter"].values)):
        return
    given = pd.DataFrame({"key": _keys(design, known["scales"])}, distinct_runs(design))
    recorded = pd.DataFrame({"key": known["keys"]}, known["runs"])
    if moved := first_difference(given, recorded, KEY_ROUNDING * len(known["scales"])):
        raise ResponseError(
            f"{what} belong to another design: run {moved[0]} was made at another point. "
            "Use the design that was run. Drawing again gives other points unless the seed is the "
            "same, and select_trajectories numbers the runs anew, while design.isel does not."
        )


def check_copies(columns: Mapping[Any, Any], design: xr.Dataset) -> None:
    """Refuse parameter values, given over ``(trajectory, step)``, that are not the design's."""
    table = run_table(design).loc[design["run"].values.ravel()]
    for (name, wanted), position in zip(table.items(), design["position"].values.T, strict=True):
        if name not in columns or wanted.dtype.kind not in "iuf":
            continue
        found, values = np.ravel(columns[name]), wanted.to_numpy()
        wrong = np.abs(found - values) > COPY_ROUNDING * np.ptp(values)
        if wrong.any() and (np.abs(found - position.T.ravel()) > COPY_ROUNDING).any():
            row = wrong.argmax()
            raise ResponseError(
                f"Beside the outputs of run {wanted.index[row]}, {name!r} is {found[row]:g}, but "
                f"the design has {values[row]:g}. Check that it is their design, and that the rows "
                "are in its order or have a column 'run'. If that column is an output, rename it."
            )
