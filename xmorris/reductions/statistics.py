"""The statistics that can be taken over time. One record says all about each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..base.checks import check_choice
from ..blockwise.reducing import Reduction, Where
from ..kernels.plain import quantiles_of
from .calendar import Steps


@dataclass(frozen=True, kw_only=True)
class _OverTime:
    """What the reductions share. Pieces are over ``(row, step, *kept)``."""

    skipna: bool
    dtype: Any = np.float64

    @property
    def sizes(self) -> dict[str, int]:
        return {}

    def sums(self, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Any]:
        """Give the weighted sum over a piece in float64, and the sum of the weights in it."""
        total = np.einsum("rt...,t->r...", values, weights)
        if not (self.skipna and np.isnan(total).any()):
            return total, weights.sum()
        known = ~np.isnan(values)
        parts = (np.where(known, values, 0), known)
        total, weight = (np.einsum("rt...,t->r...", part, weights) for part in parts)
        return total, weight


def _positive(divisor: Any) -> np.ndarray:
    return np.where(divisor > 0, divisor, np.nan)


@dataclass(frozen=True)
class Sum(_OverTime):
    """A weighted sum. With ``mean``, it is divided by the sum of the weights."""

    weights: np.ndarray
    mean: bool

    def start(self, shape: tuple[int, ...]) -> list[Any]:
        """Start from zero."""
        return [np.zeros(shape), 0.0]

    def add(self, state: list[Any], values: np.ndarray, where: Where) -> None:
        """Add a piece."""
        total, weight = self.sums(values, self.weights[where[0]])
        state[0] += total
        state[1] = state[1] + weight

    def finish(self, state: list[Any]) -> np.ndarray:
        """Give the result, or NaN where nothing went in."""
        total, weight = state
        return total / np.where(weight > 0, weight if self.mean else 1, np.nan)


@dataclass(frozen=True)
class _Extreme(_OverTime):
    """The least or the greatest value, as ``pick`` chooses it from two."""

    pick: np.ufunc

    def start(self, shape: tuple[int, ...]) -> list[Any]:
        return [np.full(shape, np.nan), False]

    def add(self, state: list[Any], values: np.ndarray, where: Where) -> None:
        extreme = self.pick.reduce(values, axis=1)
        state[:] = self.pick(state[0], extreme) if state[1] else extreme, True

    def finish(self, state: list[Any]) -> np.ndarray:
        return state[0]


@dataclass(frozen=True)
class _Spread(_OverTime):
    """The weighted standard deviation.

    Values are summed as differences from each cell's first, so that a large mean costs no digits.
    """

    weights: np.ndarray

    def start(self, shape: tuple[int, ...]) -> list[Any]:
        return [np.zeros(shape), np.zeros(shape), 0.0, None]

    def add(self, state: list[Any], values: np.ndarray, where: Where) -> None:
        if state[3] is None:
            state[3] = values[:, 0].astype(float)
        if self.skipna and (unset := np.isnan(state[3])).any():
            state[3] = np.where(unset, np.fmax.reduce(values, axis=1), state[3])
        differences, weights = values - state[3][:, None], self.weights[where[0]]
        total, weight = self.sums(differences, weights)
        state[0] += total
        state[1] += self.sums(np.square(differences, out=differences), weights)[0]
        state[2] = state[2] + weight

    def finish(self, state: list[Any]) -> np.ndarray:
        mean, square = (total / _positive(state[2]) for total in state[:2])
        return np.sqrt(np.maximum(square - mean**2, 0))


@dataclass(frozen=True)
class _Trend(_OverTime):
    """The least-squares slope against ``times``."""

    times: np.ndarray

    def start(self, shape: tuple[int, ...]) -> list[Any]:
        return [np.zeros(shape), np.zeros(shape), 0.0, 0.0, 0.0]

    def add(self, state: list[Any], values: np.ndarray, where: Where) -> None:
        times = self.times[where[0]]
        (y, count), (ty, t) = self.sums(values, np.ones(len(times))), self.sums(values, times)
        tt = self.sums(values, times**2)[1] if np.ndim(count) else times @ times
        state[:] = (total + part for total, part in zip(state, (y, ty, count, t, tt), strict=True))

    def finish(self, state: list[Any]) -> np.ndarray:
        y, ty, count, t, tt = state
        centre = t / _positive(np.where(count > 1, count, 0))
        return (ty - centre * y) / _positive(tt - centre * t)


@dataclass(frozen=True)
class _Percentile(_OverTime):
    """The quantile ``share``, between the two nearest values. It holds all steps of its cells."""

    share: float

    def start(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        return [np.full(shape, np.nan)]

    def add(self, state: list[np.ndarray], values: np.ndarray, where: Where) -> None:
        state.append(values)

    def finish(self, state: list[np.ndarray]) -> np.ndarray:
        if len(state) == 1:
            return state[0]
        # Sorting is several times faster where the steps of a cell lie side by side.
        values = np.concatenate([np.moveaxis(part, 1, -1).copy() for part in state[1:]], axis=-1)
        found = quantiles_of(np.moveaxis(values, -1, 0), [self.share])[0]
        return found if self.skipna else np.where(np.isnan(values).any(axis=-1), np.nan, found)


class Statistic(NamedTuple):
    """A statistic's word for people and its CF ``method``, and how to ``build`` it.

    ``build`` gets the time steps, and whether to skip the missing ones. The steps of a
    ``weighted`` statistic count by their length. One with ``units`` is another quantity than the
    output, whose units it multiplies by these. It may need ``all_steps`` of a cell at once.
    ``directions`` says what it does with those: take them round the ``"circle"``, or ``"warn"``.
    """

    noun: str
    method: str
    build: Callable[[Steps, bool], Reduction]
    weighted: bool = False
    units: str | None = None
    all_steps: bool = False
    directions: str = ""


STATISTICS = {
    "mean": Statistic(
        "mean",
        "mean",
        lambda steps, skip: Sum(steps.weights, True, skipna=skip),
        weighted=True,
        directions="circle",
    ),
    "sum": Statistic(
        "sum", "sum", lambda steps, skip: Sum(np.ones(len(steps)), False, skipna=skip)
    ),
    "min": Statistic(
        "minimum", "minimum", lambda _, skip: _Extreme(np.fmin if skip else np.minimum, skipna=skip)
    ),
    "max": Statistic(
        "maximum", "maximum", lambda _, skip: _Extreme(np.fmax if skip else np.maximum, skipna=skip)
    ),
    "std": Statistic(
        "standard deviation",
        "standard_deviation",
        lambda steps, skip: _Spread(steps.weights, skipna=skip),
        weighted=True,
        units="1",
        directions="warn",
    ),
    "trend": Statistic(
        "trend",
        "trend",
        lambda steps, skip: _Trend(steps.years(), skipna=skip),
        units="yr-1",
        directions="warn",
    ),
}


def statistic_named(how: Any, keyword: str = "how") -> Statistic:
    """Look up a statistic. ``p95`` and its like are percentiles."""
    how = "p50" if isinstance(how, str) and how == "median" else how
    if not (isinstance(how, str) and re.fullmatch(r"p(100|\d\d?(\.\d+)?)", how)):
        check_choice(keyword, how, [*STATISTICS, "median", "p5", "p99.9"])
        return STATISTICS[how]
    number = f"{float(how[1:]):g}"
    last = "" if number[-2:-1] in ("1", ".") else number[-1]  # As in 11th and 2.1th.
    ending = {"1": "st", "2": "nd", "3": "rd"}.get(last, "th")
    return Statistic(
        f"{number}{ending} percentile",
        f"percentile (comment: {number}%)",
        lambda _, skip: _Percentile(float(number) / 100, skipna=skip),
        all_steps=True,
        directions="warn",
    )
