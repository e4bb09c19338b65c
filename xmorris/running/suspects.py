"""Find the runs that failed, and those whose output looks like the mark of a crash."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import quoted
from ..blockwise.plans import Plan, carry_out
from ..responses.arranging import match_responses
from ..responses.failed import marked_runs
from ..schema.designs import RUN_DIMS, tidy_design
from ..schema.names import RUN_ERROR
from .outcome import PENDING


@dataclass(frozen=True)
class Survey:
    """What each run holds. Arrays are over ``(trajectory, step)``, or ``(output, ...)`` of that.

    A run has ``crashed`` if it has an error, or lacks an output that others have, or holds only a
    marker such as -9999 in it. It is ``zeroed`` if it holds nothing but zeros.
    ``reasons`` is empty for all other runs that ran.
    """

    outputs: list[str]
    all_missing: np.ndarray
    all_zero: np.ndarray
    coverage: np.ndarray
    pending: np.ndarray
    crashed: np.ndarray
    zeroed: np.ndarray
    reasons: np.ndarray


def _measure(responses: xr.Dataset) -> Plan[list[np.ndarray]]:
    """Give the count, summed size and extremes of each output's finite values in each run."""
    groups = []
    for array in responses.data_vars.values():
        values, cells = array.transpose(*RUN_DIMS, ...).data, tuple(range(2, array.ndim))
        finite = np.isfinite(values)
        with np.errstate(over="ignore"):
            measures = {
                "count": finite.sum(cells),
                "total": np.abs(np.where(finite, values, 0)).sum(cells, dtype=float),
                "low": np.where(finite, values, np.inf).min(cells),
                "high": np.where(finite, values, -np.inf).max(cells),
            }
        groups.append({key: xr.Variable(RUN_DIMS, data) for key, data in measures.items()})
    done = yield groups
    return [np.array([group[key] for group in done]) for key in done[0]]


def _telling(counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Pick the outputs by which to judge whether a run is all zero.

    A crashed run may still record constants such as cell areas, and numbers such as its wall time.
    So only outputs that differ between runs count, and of these only the fields, if there are any.
    """
    seen = [total[count > 0] for count, total in zip(counts, totals, strict=True)]
    varying = np.array([not np.allclose(total, total[:1], 1e-12, 0) for total in seen])
    fields = varying & (counts.max(axis=(1, 2)) > 1)
    return fields if fields.any() else varying


def survey(design: xr.Dataset, responses: Any, dim: str) -> Plan[Survey]:
    """Look through the responses to a tidy design."""
    matched, _ = match_responses(responses, design, dim=dim, missing="nan")
    names = np.array([str(name) for name in matched.data_vars])
    counts, totals, lows, highs = yield from _measure(matched)
    marked = np.array([marked_runs(low, high) for low, high in zip(lows, highs, strict=True)])
    counts[marked], totals[marked] = 0, 0
    # An output that is missing in every run says nothing, unless nothing else is there either.
    expected = counts.any(axis=(1, 2), keepdims=True) | ~counts.any()
    all_missing = (counts == 0) & expected
    all_zero = (counts > 0) & (totals == 0) & totals.any(axis=(1, 2), keepdims=True)
    reasons = np.full(design["run"].shape, "", object)
    if RUN_ERROR in matched.coords:
        reasons[...] = matched[RUN_ERROR].transpose(*RUN_DIMS).values
    pending = reasons == PENDING
    crashed = ((reasons != "") | all_missing.any(axis=0)) & ~pending
    telling = _telling(counts, totals)
    zeroed = all_zero[telling].all(axis=0) & telling.any() & ~crashed
    for t, step in np.argwhere(marked.any(axis=0) & (reasons == "")):
        own = marked[:, t, step]
        reasons[t, step] = f"nothing but {lows[own, t, step][0]:g} in {quoted(names[own])}"
    for runs, flags, word in ((crashed, all_missing, "missing"), (zeroed, all_zero, "zero")):
        for t, step in np.argwhere(runs & (reasons == "")):
            reasons[t, step] = f"all {word} in {quoted(names[flags[:, t, step]])}"
    coverage = counts.sum(axis=0) / max(counts.sum(axis=0).max(), 1)
    return Survey(
        names.tolist(), all_missing, all_zero, coverage, pending, crashed, zeroed, reasons
    )


def suspect_runs(design: xr.Dataset, responses: Any, *, dim: str = "run") -> dict[int, str]:
    """Map each run that failed, or is all zero or all missing where others are not, to why."""
    design = tidy_design(design)
    (found,) = carry_out(survey(design, responses, dim))
    suspect = found.crashed | found.zeroed
    return dict(zip(design["run"].values[suspect].tolist(), found.reasons[suspect], strict=True))
