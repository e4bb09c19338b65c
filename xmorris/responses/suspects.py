"""Find the runs that failed, and those whose output looks like the mark of a crash."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import quoted
from ..blockwise.plans import Plan, carry_out
from ..blockwise.reducing import reduce_runs
from ..schema.designs import RUN_DIMS, tidy_design
from ..schema.names import PENDING, RUN_ERROR
from .arranging import match_responses
from .failed import marked_runs

IF_NOT_REAL = "If those are not real results, leave them out with --drop-runs, or set them to NaN."


@dataclass(frozen=True)
class Survey:
    """What each run holds. Arrays are over ``(trajectory, step)``, or ``(output, ...)`` of that.

    A run has ``crashed`` if it has an error, lacks an output that others have, or is ``marked``:
    holds only a marker such as -9999 in an output. It is ``zeroed`` if it holds nothing but zeros.
    ``reasons`` is empty for all other runs that ran.
    """

    outputs: list[str]
    all_missing: np.ndarray
    all_zero: np.ndarray
    coverage: np.ndarray
    pending: np.ndarray
    crashed: np.ndarray
    zeroed: np.ndarray
    marked: np.ndarray
    reasons: np.ndarray


class _Measures:
    """A reduction to the count, summed size, least and greatest of the finite values."""

    def __init__(self) -> None:
        self.sizes, self.dtype = {" measure": 4}, np.float64

    def start(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.tile([0, 0, np.inf, -np.inf], (*shape, 1))

    def add(self, state: np.ndarray, values: np.ndarray, where: Any = ()) -> None:
        values = values.reshape(len(values), -1)
        finite = np.isfinite(values)
        count, total, low, high = state.T
        count += np.count_nonzero(finite, axis=1)
        values = values if finite.all() else np.where(finite, values, np.nan)
        with np.errstate(over="ignore"):
            total += np.fmax(np.abs(values), 0).sum(axis=1, dtype=float)
        np.fmin(low, np.fmin.reduce(values, axis=1, initial=np.inf), out=low)
        np.fmax(high, np.fmax.reduce(values, axis=1, initial=-np.inf), out=high)

    def finish(self, state: np.ndarray) -> np.ndarray:
        return state


def _measure(responses: xr.Dataset) -> Plan[np.ndarray]:
    """Give the four `_Measures`, each over ``(output, trajectory, step)``."""
    measures, lazy = _Measures(), {}
    for name in responses.data_vars:
        variable = responses.variables[name].transpose(*RUN_DIMS, ...)
        cells = variable.dims[2:]
        lazy[str(name)] = (
            reduce_runs([variable], RUN_DIMS, cells, measures)[0] if cells else variable
        )
    (done,) = yield [lazy]
    for name, values in done.items():
        if values.ndim == 2:  # An output that is one number was fetched as it is.
            state = measures.start((values.size,))
            measures.add(state, values.ravel().astype(float))
            done[name] = state.reshape(*values.shape, -1)
    return np.moveaxis(np.array(list(done.values())), -1, 0)


def _telling(counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Pick the outputs by which to judge whether a run is all zero.

    A crashed run may still record constants such as cell areas, and numbers such as its wall time.
    So only outputs that differ between runs count, and of these only the fields, if there are any.
    """
    seen = [total[count > 0] for count, total in zip(counts, totals, strict=True)]
    varying = np.array([not np.allclose(total, total[:1], 1e-12, 0) for total in seen])
    fields = varying & (counts.max(axis=(1, 2)) > 1)
    return fields if fields.any() else varying


def short_runs(coverage: np.ndarray) -> np.ndarray:
    """Mark the runs that lack values, given their coverage over ``(..., trajectory, step)``.

    That tells of a blow-up only if most runs are full. A mask of sea ice differs in every run.
    """
    full = np.isclose(coverage, coverage.max(axis=(-2, -1), keepdims=True), rtol=1e-9, atol=0)
    usual = 2 * full.sum(axis=(-2, -1), keepdims=True) > (coverage > 0).sum(
        axis=(-2, -1), keepdims=True
    )
    return ~full & usual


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
        names.tolist(),
        all_missing,
        all_zero,
        coverage,
        pending,
        crashed,
        zeroed,
        np.asarray(marked.any(axis=0)),
        reasons,
    )


def suspect_runs(design: xr.Dataset, responses: Any, *, dim: str = "run") -> dict[int, str]:
    """Map each run that failed, or is all zero or all missing where others are not, to why."""
    design = tidy_design(design)
    (found,) = carry_out(survey(design, responses, dim))
    suspect = found.crashed | found.zeroed
    return dict(zip(design["run"].values[suspect].tolist(), found.reasons[suspect], strict=True))
