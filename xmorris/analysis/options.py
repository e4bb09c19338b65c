"""The keywords of a summary: checked once, and recorded in the result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from ..base.checks import (
    MAX_DRAWS,
    MAX_RESAMPLES,
    Seed,
    check_choice,
    check_count,
    check_limit,
    is_number,
    seeded,
)
from ..base.errors import InputError, quoted
from ..base.statistics import STATISTICS, Statistic
from ..kernels.layout import Moments, Request
from ..schema.names import Method

Interval = Literal["percentile", "moments"]


def resample(bootstrap: Any, trajectories: int, rng: Seed) -> tuple[np.ndarray, dict[str, Any]]:
    """Give indices over ``(resample, trajectory)``, and the attributes that repeat them."""
    small = np.min_scalar_type(trajectories)
    if np.ndim(bootstrap) == 0:
        count = check_count("bootstrap", 0 if bootstrap is None else bootstrap, 0, MAX_RESAMPLES)
        check_limit(
            "Resamples times trajectories", count * trajectories, MAX_DRAWS, "Lower `bootstrap`."
        )
        if not count and rng is None:
            return np.empty((0, trajectories), small), {"bootstrap": 0}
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


def _statistics(given: Any) -> tuple[Statistic, ...]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in listed:
        check_choice("statistics", name, [*STATISTICS, "n_effects", "all"])
    names = STATISTICS if "all" in listed else dict.fromkeys(listed)
    return tuple(STATISTICS[name] for name in names if name in STATISTICS)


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
    """What to compute from the effects, and the attributes that record it.

    ``with_intervals`` are the statistics that get one: from ``moments`` if that is not None, and
    else from the resamples ``indices``.
    """

    statistics: tuple[Statistic, ...]
    with_intervals: tuple[Statistic, ...]
    request: Request
    moments: Moments | None
    indices: np.ndarray
    quantiles: np.ndarray
    nearest: bool
    record: dict[str, Any]


def _for_kernels(statistics: tuple[Statistic, ...]) -> tuple[np.ndarray, np.ndarray]:
    kernels = np.array([statistic.kernel for statistic in statistics], np.intp)
    return kernels, np.array([statistic.needs_sign for statistic in statistics], bool)


def _moments(
    statistics: tuple[Statistic, ...], quantiles: np.ndarray, trajectories: int, resamples: int
) -> Moments:
    from scipy.special import ndtri, stdtrit

    if resamples:
        raise InputError(
            "interval='moments' uses no resamples, but `bootstrap` asks for some. Give only one "
            "of the two."
        )
    if not statistics:
        having = [name for name, statistic in STATISTICS.items() if statistic.has_moment_interval]
        raise InputError(
            f"interval='moments' gives intervals for {quoted(having)}, but `statistics` has none "
            "of them. Add one, or use `bootstrap=1000` instead."
        )
    if not ((quantiles > 0) & (quantiles < 1)).all():
        raise InputError(
            f"`quantiles` is {quantiles.tolist()}, but with interval='moments' they must be above "
            "0 and below 1. A 95% interval is (0.025, 0.975)."
        )
    student = stdtrit(np.maximum(np.arange(trajectories + 1) - 1, 1), quantiles[:, None])
    return Moments(*_for_kernels(statistics), student, ndtri(quantiles))


def settle(
    planned: np.ndarray,
    statistics: Any,
    ddof: int,
    skipna: bool,
    bootstrap: Any,
    quantiles: Any,
    method: str,
    interval: str,
    rng: Seed,
) -> Options:
    """Check the keywords and draw the resamples, for effects ``planned[trajectory, parameter]``."""
    check_choice("method", method, get_args(Method))
    check_choice("interval", interval, get_args(Interval))
    chosen, levels = _statistics(statistics), _quantiles(quantiles)
    ddof = check_count("ddof", ddof, 0)
    indices, drawn = resample(bootstrap, len(planned), rng)
    names = " ".join(statistic.name for statistic in chosen)
    record = {"statistics": names, "ddof": ddof, "skipna": int(bool(skipna)), **drawn}
    bounded, moments = chosen if len(indices) else (), None
    if interval == "moments":
        bounded = tuple(statistic for statistic in chosen if statistic.has_moment_interval)
        moments = _moments(bounded, levels, len(planned), len(indices))
        record |= {"quantiles": levels, "interval": interval}
    elif len(indices):
        record |= {"quantiles": levels, "method": method}
    needed = np.maximum(planned.sum(axis=0, dtype=np.intp) * (not skipna), 1)
    request = Request(*_for_kernels(chosen), ddof, needed)
    return Options(chosen, bounded, request, moments, indices, levels, method == "nearest", record)
