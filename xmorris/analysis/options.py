"""The keywords of a summary: checked once, and recorded in the result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import xarray as xr

from ..base.checks import (
    MAX_DRAWS,
    MAX_RESAMPLES,
    check_choice,
    check_count,
    check_limit,
    is_number,
)
from ..base.errors import InputError
from ..base.seeds import Seed, seeded
from ..schema.names import STATISTICS, Method


def resample(bootstrap: Any, trajectories: int, rng: Seed) -> tuple[np.ndarray, dict[str, Any]]:
    """Give indices over ``(resample, trajectory)``, and the attributes that repeat them."""
    small = np.min_scalar_type(trajectories)
    if np.ndim(bootstrap) == 0:
        count = check_count("bootstrap", 0 if bootstrap is None else bootstrap, 0, MAX_RESAMPLES)
        check_limit(
            "Resamples times trajectories", count * trajectories, MAX_DRAWS, "Lower `bootstrap`."
        )
        generator, seed = seeded(rng)
        indices = generator.integers(0, trajectories, (count, trajectories)).astype(small)
        return indices, {"bootstrap": count} | ({"seed": seed} if count else {})
    if isinstance(bootstrap, xr.DataArray) and "trajectory" in bootstrap.dims:
        bootstrap = bootstrap.transpose(..., "trajectory")
    indices = np.asarray(bootstrap)
    fits = indices.dtype.kind in "iu" and indices.shape[1:] == (trajectories,) and indices.size
    if not fits or indices.min() < 0 or indices.max() >= trajectories:
        raise InputError(
            f"`bootstrap` is an array of {indices.dtype} with the shape {indices.shape}. It must "
            f"be a number of resamples, or have the shape (resamples, {trajectories}) and hold "
            f"whole indices from 0 to {trajectories - 1}."
        )
    check_limit("The number of resamples", len(indices), MAX_RESAMPLES, "Give fewer rows.")
    record = {"bootstrap": len(indices), "bootstrap_indices": indices.astype(np.int32).ravel()}
    return indices.astype(small), record


def _statistics(given: Any) -> tuple[str, ...]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in listed:
        check_choice("statistics", name, [*STATISTICS, "n_effects", "all"])
    names = STATISTICS if "all" in listed else dict.fromkeys(listed)
    return tuple(name for name in names if name in STATISTICS)


def _quantiles(given: Any) -> np.ndarray:
    listed = np.atleast_1d(np.asarray(given, object)).tolist()
    usable = listed and all(is_number(q) and 0 <= q <= 1 for q in listed)
    if not usable or len(set(listed)) < len(listed):
        raise InputError(
            f"`quantiles` is {given!r}, but must be different numbers from 0 to 1. "
            "A 95% interval is (0.025, 0.975)."
        )
    return np.array(listed, float)


@dataclass(frozen=True)
class Options:
    """What to compute from the effects. A cell needs ``needed`` of them to get a number."""

    statistics: tuple[str, ...]
    ddof: int
    needed: int
    indices: np.ndarray
    quantiles: np.ndarray
    nearest: bool

    @property
    def codes(self) -> np.ndarray:
        """The statistics as the kernels number them."""
        return np.array([list(STATISTICS).index(name) for name in self.statistics], np.intp)


def settle(
    trajectories: int,
    statistics: Any,
    ddof: int,
    skipna: bool,
    bootstrap: Any,
    quantiles: Any,
    method: str,
    rng: Seed,
) -> tuple[Options, dict[str, Any]]:
    """Check the keywords and draw the resamples. Also give the attributes that record them."""
    check_choice("method", method, get_args(Method))
    names, levels, ddof = (
        _statistics(statistics),
        _quantiles(quantiles),
        check_count("ddof", ddof, 0),
    )
    indices, drawn = resample(bootstrap, trajectories, rng)
    record = {"statistics": " ".join(names), "ddof": ddof, "skipna": int(bool(skipna)), **drawn}
    if len(indices):
        record |= {"quantiles": levels, "method": method}
    needed = 1 if skipna else trajectories
    return Options(names, ddof, needed, indices, levels, method == "nearest"), record
