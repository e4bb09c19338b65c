"""Statistics of each run over time, or over each year, season or month. Each has one record."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from ..base.checks import check_choice
from ..base.errors import InputError, quoted, remedy, warn
from ..blockwise.applying import by_run, excess_bytes
from ..blockwise.reducing import Reduction, Where, reduce_runs
from ..description.roles import role_of, with_role
from ..description.times import time_dims_of
from ..grid.units import product_of
from ..kernels.plain import quantiles_of
from ..schema import cf
from .outputs import Outputs, Runs, as_plain_output, described
from .periods import INCOMPLETE, Periods, Sorted, Steps


@dataclass(frozen=True, kw_only=True)
class _OverTime:
    """What the reductions share. Pieces are over ``(row, step, *kept)``."""

    skipna: bool
    dtype: Any = np.float64
    sizes: ClassVar[dict[str, int]] = {}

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
class _Sum(_OverTime):
    """A weighted sum, or NaN where nothing went in. A ``mean`` divides it by the weights."""

    weights: np.ndarray
    mean: bool

    def start(self, shape: tuple[int, ...]) -> SimpleNamespace:
        return SimpleNamespace(total=np.zeros(shape), weight=0.0)

    def add(self, state: SimpleNamespace, values: np.ndarray, where: Where) -> None:
        total, weight = self.sums(values, self.weights[where[0]])
        state.total += total
        state.weight += weight

    def finish(self, state: SimpleNamespace) -> np.ndarray:
        return state.total / np.where(state.weight > 0, state.weight if self.mean else 1, np.nan)


@dataclass(frozen=True)
class _Extreme(_OverTime):
    """The least or the greatest value, as ``pick`` chooses it from two."""

    pick: np.ufunc

    def start(self, shape: tuple[int, ...]) -> SimpleNamespace:
        return SimpleNamespace(extreme=np.full(shape, np.nan), begun=False)

    def add(self, state: SimpleNamespace, values: np.ndarray, where: Where) -> None:
        extreme = self.pick.reduce(values, axis=1)
        state.extreme = self.pick(state.extreme, extreme) if state.begun else extreme
        state.begun = True

    def finish(self, state: SimpleNamespace) -> np.ndarray:
        return state.extreme


@dataclass(frozen=True)
class _Spread(_OverTime):
    """The weighted standard deviation.

    Values are summed as differences from each cell's first, so that a large mean costs no digits.
    """

    weights: np.ndarray

    def start(self, shape: tuple[int, ...]) -> SimpleNamespace:
        return SimpleNamespace(total=np.zeros(shape), square=np.zeros(shape), weight=0, first=None)

    def add(self, state: SimpleNamespace, values: np.ndarray, where: Where) -> None:
        if state.first is None:
            state.first = values[:, 0].astype(float)
        if self.skipna and (unset := np.isnan(state.first)).any():
            state.first = np.where(unset, np.fmax.reduce(values, axis=1), state.first)
        differences, weights = values - state.first[:, None], self.weights[where[0]]
        total, weight = self.sums(differences, weights)
        state.total += total
        state.square += self.sums(np.square(differences, out=differences), weights)[0]
        state.weight += weight

    def finish(self, state: SimpleNamespace) -> np.ndarray:
        weight = _positive(state.weight)
        return np.sqrt(np.maximum(state.square / weight - (state.total / weight) ** 2, 0))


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
        lambda steps, skip: _Sum(steps.weights, True, skipna=skip),
        weighted=True,
        directions="circle",
    ),
    "sum": Statistic(
        "sum", "sum", lambda steps, skip: _Sum(np.ones(len(steps)), False, skipna=skip)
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


def own_time(variable: xr.Variable, dims: Sequence[Hashable]) -> Hashable | None:
    """Pick the time axis of one output."""
    return next((dim for dim in dims if dim in variable.dims), None)


def no_time(runs: Runs) -> str:
    """Say that there is no time axis, and what to do."""
    return (
        f"No output has a time axis. {runs.listing} If one of these is time, give its coordinate "
        "the role 'time'."
    )


def time_steps(runs: Runs) -> dict[Hashable, Steps]:
    """Read each time axis that an output lies along."""
    dims = [dim for dim in time_dims_of(runs.dataset) if dim not in runs.dims]
    used = {own_time(variable, dims) for variable in runs.outputs.values()}
    return {dim: Steps.along(runs.dataset, dim) for dim in dims if dim in used}


def steady_geometry(dataset: xr.Dataset, steps: Steps, periods: Sorted | None = None) -> Outputs:
    """Average the coordinates that lie along time and space. Fractions keep the ``periods``."""
    bounds, dim = cf.linked_as(dataset.variables, "bounds", "climatology"), steps.axis.dim
    steady, whole = {}, Sorted({}, {dim: None})
    for name, coord in dataset.coords.variables.items():
        if {dim} < set(coord.dims) and coord.dtype.kind in "biuf" and name not in bounds:
            own = periods if periods and role_of(coord) in ("fraction", "thickness") else whole
            run = coord.set_dims([" run", *coord.dims])
            mean = _Sum(steps.weights, True, skipna=True)
            (result,) = reduce_runs([run], [" run"], [dim], mean, own.by[dim])
            steady[name] = own.unfolded(result)[0]
            steady[name].attrs = coord.attrs
    return steady


def _warn_of_roles(outputs: Outputs, statistic: Statistic) -> None:
    """Name the outputs for which a statistic is hardly what the user wants."""
    if statistic.method != "maximum" and (totals := with_role(outputs, "accumulated")):
        warn(
            f"{quoted(totals)} holds a running total, so early steps count more in its "
            f"{statistic.noun} over time than late ones. Take the amounts per step first, with "
            f"{remedy('deaccumulate', '--deaccumulate')}."
        )
    if statistic.directions == "warn" and (directions := with_role(outputs, "direction")):
        warn(
            f"{quoted(directions)} is a direction, but its {statistic.noun} takes it as a plain "
            "number, so from 359° to 1° is 358°. Use its sine and cosine instead."
        )


def _with_all_steps(outputs: Outputs, dim: Hashable) -> Outputs:
    """Give blocks that hold all time steps, and warn if those do not fit the memory budget."""
    if held := {name: size for name, v in outputs.items() if (size := excess_bytes(v, dim))}:
        warn(
            f"The percentile of {quoted(held)} holds at least {max(held.values()) / 1e9:.2g} GB at "
            "once, beyond the memory budget, because its values were changed after reading. Make "
            f"such changes with {remedy('`preprocess`', '--preprocess')}. For WRF's buckets, a "
            "function that returns its Dataset unchanged is enough."
        )
    return {name: by_run(variable, dim) for name, variable in outputs.items()}


def _described(
    name: Hashable, old: xr.Variable, new: xr.Variable, statistic: Statistic, periods: Periods
) -> xr.Variable:
    what = f"{periods.adjective} {statistic.noun}"
    new = described(name, old, new, what, f"time: {statistic.method}")
    if statistic.units not in (None, "1"):
        new.attrs.pop("standard_name", None)
        if "units" in new.attrs:
            new.attrs["units"] = product_of(new.attrs["units"], statistic.units)
    spent = role_of(new) == "accumulated" and not periods.by
    return as_plain_output(new) if spent or (statistic.units and role_of(new)) else new


def reduce_time(
    responses: Any,
    how: str = "mean",
    *,
    by: str | Sequence[str] | None = None,
    skipna: bool = False,
    year_start: int = 1,
    seasons: Sequence[str] | None = None,
) -> Any:
    """Reduce each run over time, or over each year, season or calendar month.

    In a mean, a time step weighs as much as its bounds are long. It belongs to the period in which
    the middle of its bounds lies. Monthly data without bounds use the lengths of the months, and so
    do months 1 to 12. Other steps without bounds count equally.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs, with their time bounds if they have any. Outputs without time pass through.
    how : {"mean", "sum", "min", "max", "std", "trend", "p95"}
        ``"sum"`` adds the values as they are, in their units. ``"std"`` divides by n, and is
        weighted like the mean. The others have no weights. ``"trend"`` is the least-squares slope,
        per year of the calendar. ``"p95"`` stands for any percentile, by NumPy's method ``linear``.
        ``"median"`` is ``"p50"``.

        A percentile needs all steps of a cell at once. It keeps to the `memory` of `open_ensemble`
        if the responses come straight from files. After arithmetic, it warns if it cannot.
    by : {"year", "season", "month"}, optional
        Keep a dimension of this name, labelled 2001, ``"DJF"`` or 1 to 12. Seasons and months pool
        all years. A period that the runs cover only partly gives a warning. Periods need dates, for
        which coordinates such as ``year`` and ``doy`` serve too.

        ``("year", "season")`` and ``("year", "month")`` keep both. A season then is one piece, and
        belongs to the year in which it ends. One that the runs cover only partly is missing.
    skipna : bool
        Leave out missing steps. By default, a cell with a missing step is missing.
    year_start : int
        The month in which a year starts. A year is labelled by the one in which it ends.
    seasons : sequence of str, optional
        Seasons of your own, as the first letters of their months: ``["JJAS", "NDJF"]``. They may
        overlap.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Responses in float64, lazy if the input was. Failed runs stay missing.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> months = xr.date_range("2001-01-01", periods=2, freq="MS")
    >>> rain = xr.DataArray([[0.0, 59.0]], {"run": [0], "time": months}, name="rain")
    >>> mean = xm.reduce_time(rain)
    >>> mean.values, mean.long_name
    (array([28.]), 'time mean of rain')
    """
    statistic, periods = statistic_named(how), Periods.of(by, year_start, seasons)
    runs = Runs.of(responses, "reduce_time")
    if not (axes := time_steps(runs)):
        if periods.by:
            raise InputError(no_time(runs))
        warn(no_time(runs))
        return responses
    for kept in periods.by:
        runs.check_new_dim(kept, axes)
    found = periods.sort(axes)
    coords, outputs, reduced = dict(found.coords), runs.outputs, Outputs()
    for dim, steps in axes.items():
        coords |= steady_geometry(runs.dataset, steps, found)
        if INCOMPLETE in runs.dataset[dim].attrs and not skipna:
            warn(
                "Some years lack a whole season or month, which is then missing in the result. To "
                "use the years that have it, pass skipna=True."
            )
    for group in runs.groups(lambda variable: variable.dims):
        if (dim := own_time(next(iter(group.values())), list(axes))) is None:
            continue
        reduction, circle = statistic.build(axes[dim], skipna), statistic.directions == "circle"
        read = _with_all_steps(group, dim) if statistic.all_steps else group
        for name, new in runs.reduce(read, [dim], reduction, found.by[dim], mean=circle).items():
            outputs[name] = _described(name, group[name], found.unfolded(new), statistic, periods)
        reduced |= group
    _warn_of_roles(reduced, statistic)
    sentence = f"The {statistic.noun} over time was taken of {runs.which(reduced)}{periods.phrase}"
    if statistic.weighted and any(np.ptp(steps.weights) for steps in axes.values()):
        sentence += ", with time steps weighted by their length"
    return runs.finish(outputs, sentence + ".", coords)
