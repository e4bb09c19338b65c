"""The verdicts that `refine_design` records in a design, so that its effects can show them too.

Pooled steps are not among the elementary effects, so the effects alone cannot give these verdicts.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import check_between
from ..base.errors import warn
from ..schema.designs import ROUND
from .resamples import mean_of_finite, shares

#: The attribute of the coordinate `ROUND` that holds the record, as JSON.
RECORD = "xmorris_verdicts"
_REMEDY = "Use screen_runs(design, responses), which also sees the pooled steps."


class _Default(float):
    """A number that the caller did not give."""


#: The default threshold. A refined design has its own, which takes the place of this one.
THRESHOLD = _Default(0.1)


def read_record(study: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """Read the record from a refined design or its effects. It is empty for any other."""
    attrs = study.coords.variables[ROUND].attrs if ROUND in study.coords else {}
    return json.loads(attrs.get(RECORD, "{}"))


def settle_threshold(threshold: float | None, study: Any) -> float:
    """Check a threshold. If none was given, take the one that the study was refined with."""
    if threshold is not None and threshold is not THRESHOLD:
        return check_between("threshold", threshold)
    record = read_record(study) if isinstance(study, xr.Dataset | xr.DataArray) else {}
    return float(record.get("threshold", THRESHOLD))


def fingerprint(magnitudes: Sequence[np.ndarray]) -> np.ndarray:
    """Give each parameter's largest share, from each output's effects over its trajectories."""
    return np.nan_to_num([shares(mean_of_finite(values)) for values in magnitudes]).max(axis=0)


def matching_record(
    effects: xr.Dataset | xr.DataArray,
    magnitudes: Sequence[np.ndarray],
    threshold: float | None = None,
) -> dict[str, Any]:
    """Give the record if it was made from these effects. Warn if it is out of date or another's."""
    if not (record := read_record(effects)):
        return {}
    names = np.atleast_1d(effects["parameter"].values).tolist()
    if sorted(names) == sorted(record.get("parameters", ())):  # The effects may have been sorted.
        order = [record["parameters"].index(name) for name in names]
        record["fingerprint"] = [record["fingerprint"][i] for i in order]
        record["columns"] = {key: [c[i] for i in order] for key, c in record["columns"].items()}
    judged = np.atleast_1d(effects[ROUND].values) <= record["round"]
    found, known = fingerprint([values[judged] for values in magnitudes]), record["fingerprint"]
    same = len(found) == len(known) and np.allclose(found, known, 1e-3, 1e-6)
    if not same or threshold not in (None, record["threshold"]):
        what = "another threshold" if same else "other outputs, weights or runs"
        warn(
            f"The design was refined for {what}, so its verdicts do not apply here. Weak "
            f"parameters have few effects, and may stay undecided. {_REMEDY}"
        )
        return {}
    if not judged.all():
        warn(f"These are the design's verdicts from before its last round was run. {_REMEDY}")
    return record
