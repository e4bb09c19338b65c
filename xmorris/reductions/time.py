"""Means, sums and extremes over time, and the choice of a period."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from ..base.checks import check_choice
from ..base.errors import InputError, quoted, warn
from ..blockwise.reducing import Where, reduce_runs
from ..description.dates import day_numbers, period_ends
from ..schema import cf
from .calendar import MONTH_LENGTHS, SEASONS, Steps, time_dims_of
from .markers import reduce_unmarked
from .outputs import Runs, described, means_of, which, with_step

TimeHow = Literal["mean", "sum", "min", "max"]
By = Literal["year", "season", "month"]

_METHODS = {"mean": "mean", "sum": "sum", "min": "minimum", "max": "maximum"}
_ADJECTIVES = {None: "time", "year": "annual", "season": "seasonal", "month": "monthly"}


@dataclass(frozen=True)
class _Sum:
    """A weighted sum over time in float64. With ``mean``, it is divided by the sum of weights."""

    weights: np.ndarray
    mean: bool
    skipna: bool
    dtype: Any = np.float64

    @property
    def sizes(self) -> dict[str, int]:
        return {}

    def start(self, shape: tuple[int, ...]) -> list[Any]:
        return [np.zeros(shape), 0.0]

    def add(self, state: list[Any], values: np.ndarray, where: Where) -> None:
        weights = self.weights[where[0]]
        total, weight = np.einsum("rt...,t->r...", values, weights), weights.sum()
        if self.skipna and np.isnan(total).any():
            known = ~np.isnan(values)
            total, weight = (
                np.einsum("rt...,t->r...", part, weights)
                for part in (np.where(known, values, 0), known)
            )
        state[0] += total
        state[1] = state[1] + weight

    def finish(self, state: list[Any]) -> np.ndarray:
        total, weight = state
        return total / np.where(weight > 0, weight if self.mean else 1, np.nan)


@dataclass(frozen=True)
class _Extreme:
    """The least or the greatest value over time, as ``pick`` chooses it from two."""

    pick: np.ufunc
    dtype: Any = np.float64

    @property
    def sizes(self) -> dict[str, int]:
        return {}

    def start(self, shape: tuple[int, ...]) -> list[Any]:
        return [np.full(shape, np.nan), False]

    def add(self, state: list[Any], values: np.ndarray, where: Where) -> None:
        extreme = self.pick.reduce(values, axis=1)
        state[:] = self.pick(state[0], extreme) if state[1] else extreme, True

    def finish(self, state: list[Any]) -> np.ndarray:
        return state[0]


def _reduction(how: str, steps: Steps, skipna: bool) -> _Sum | _Extreme:
    if how in ("min", "max"):
        picks = {"min": (np.minimum, np.fmin), "max": (np.maximum, np.fmax)}
        return _Extreme(picks[how][bool(skipna)])
    weights = steps.weights() if how == "mean" else np.ones(len(steps.axis.values))
    return _Sum(weights, how == "mean", skipna)


def _own_time(variable: xr.Variable, dims: Sequence[Hashable]) -> Hashable | None:
    return next((dim for dim in dims if dim in variable.dims), None)


def _no_time(runs: Runs) -> str:
    dims = [dim for dim in runs.dataset.dims if dim not in runs.dims]
    return (
        f"No output has a time axis. Their dimensions are: {quoted(dims) or 'none'}. If one of "
        "these is time, rename it to 'time' and give it dates."
    )


def _steady_geometry(dataset: xr.Dataset, dims: Sequence[Hashable]) -> dict[Hashable, xr.Variable]:
    """Average the coordinates that lie along time and space, such as the weights of patches."""
    bounds, steady = cf.linked_as(dataset.variables, "bounds", "climatology"), {}
    for name, coord in dataset.coords.variables.items():
        dim = _own_time(coord, dims)
        if dim and coord.ndim > 1 and coord.dtype.kind in "biuf" and name not in bounds:
            steady[name] = coord.mean([dim], keep_attrs=True)
    return steady


def reduce_time(
    responses: Any, how: TimeHow = "mean", *, by: By | None = None, skipna: bool = False
) -> Any:
    """Reduce each run over time, or over each year, season or calendar month.

    In a mean, a time step weighs as much as its bounds are long. It belongs to the period in which
    the middle of its bounds lies. Monthly data without bounds use the lengths of the months.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs, with their time bounds if they have any. Outputs without time pass through.
    how : {"mean", "sum", "min", "max"}
        ``"sum"`` adds the values as they are, without weights.
    by : {"year", "season", "month"}, optional
        Keep a dimension of this name, labelled 2001, ``"DJF"`` or 1 to 12. Seasons and months pool
        all years. A period that the runs cover only partly gives a warning.
    skipna : bool
        Leave out missing steps. By default, a cell with a missing step is missing.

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
    check_choice("how", how, get_args(TimeHow))
    if by is not None:
        check_choice("by", by, get_args(By))
    runs = Runs.of(responses, "reduce_time")
    dims = [dim for dim in time_dims_of(runs.dataset) if dim not in runs.dims]
    if not dims:
        if by is not None:
            raise InputError(_no_time(runs))
        warn(_no_time(runs))
        return responses
    used = {_own_time(variable, dims) for variable in runs.outputs.values()}
    axes = {dim: Steps.along(runs.dataset, dim) for dim in dims if dim in used}
    coords, places = _steady_geometry(runs.dataset, list(axes)), {}
    if by is not None:
        runs.check_new_dim(by, axes)
        groups = {dim: steps.groups(by) for dim, steps in axes.items()}
        labels = np.unique(np.concatenate(list(groups.values())))
        places = {dim: (by, np.searchsorted(labels, group)) for dim, group in groups.items()}
        named = np.array(SEASONS)[labels] if by == "season" else labels
        coords[by] = xr.Variable(by, named, {"long_name": by})
        if by == "month":
            coords[by].attrs[MONTH_LENGTHS] = next(iter(axes.values())).mean_month_lengths()
    reductions = {dim: _reduction(how, steps, skipna) for dim, steps in axes.items()}
    outputs, reduced = runs.outputs, list[Hashable]()
    what, method = f"{_ADJECTIVES[by]} {_METHODS[how]}", f"time: {_METHODS[how]}"
    for group in runs.groups(lambda variable: variable.dims):
        if (dim := _own_time(next(iter(group.values())), dims)) is None:
            continue

        def reduce(variables: Sequence[xr.Variable], dim: Hashable = dim) -> list[xr.Variable]:
            if how == "sum":
                return reduce_unmarked(variables, runs, [dim], reductions[dim], places.get(dim))
            return reduce_runs(variables, runs.dims, [dim], reductions[dim], places.get(dim))

        made = (
            means_of(group, reduce)
            if how == "mean"
            else dict(zip(group, reduce([*group.values()]), strict=True))
        )
        for name, new in made.items():
            if by is not None and (
                short := len(labels) - new.sizes[by]
            ):  # Another axis ends later.
                new = new.pad({by: (0, short)})
            outputs[name] = described(name, group[name], new, what, method)
        reduced += group
    sentence = f"The {_METHODS[how]} over time was taken of {which(reduced, runs)}"
    sentence += f", for each {by}" + " with all years pooled" * (by != "year") if by else ""
    if how == "mean" and any(
        np.ptp(reduction.weights)
        for reduction in reductions.values()
        if isinstance(reduction, _Sum)
    ):
        sentence += ", with time steps weighted by their length"
    return runs.finish(outputs, sentence + ".", coords)


def select_period(responses: Any, period: str | int | slice) -> Any:
    """Keep the time steps whose middle lies in a period, for example to drop a spin-up.

    Unlike ``responses.sel(time=...)``, this goes by the time bounds. It keeps December's mean in
    its year even if the model dates it 1 January.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs.
    period : str, int or slice
        Years, months or days, with both ends included: ``"2001:2010"``, ``"2001-03:2002-02"``,
        ``2005``. One end may be left out: ``"2003:"``.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same responses, with fewer time steps.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> months = xr.date_range("2001-01-01", periods=36, freq="MS")
    >>> rain = xr.DataArray([range(36)], {"run": [0], "time": months})
    >>> xm.select_period(rain, "2002-11:2003-02").values
    array([[22, 23, 24, 25]])
    """
    start, stop = period_ends(period)
    runs, chosen = Runs.of(responses, "select_period"), dict[Hashable, Any]()
    dims = [dim for dim in time_dims_of(runs.dataset) if dim not in runs.dims]
    if not dims:
        raise InputError(_no_time(runs))
    used = {_own_time(variable, dims) for variable in runs.outputs.values()}
    for dim in (dim for dim in dims if dim in used):
        steps = Steps.along(runs.dataset, dim)
        steps.need_dates("A period")
        days = day_numbers(steps.middles)
        inside = np.flatnonzero((start <= days) & (days < stop))
        covered = " to ".join(str(date)[:10] for date in (steps.spans.min(), steps.spans.max()))
        if not inside.size:
            raise InputError(
                f"The period {period!r} has no time step of the runs, which go from {covered}. "
                "Choose a period within these dates."
            )
        beyond = [days.min() - start, stop - days.max()]
        if any(steps.lengths.max() * 1.04 + 3 < days < np.inf for days in beyond):
            warn(f"The runs go from {covered}, so they cover only a part of the period {period!r}.")
        in_a_row = inside[-1] - inside[0] == inside.size - 1
        chosen[dim] = slice(inside[0], inside[-1] + 1) if in_a_row else inside
        first, last = (
            str(date)[: 10 if steps.lengths.max() < 27 else 7]
            for date in (steps.middles[inside].min(), steps.middles[inside].max())
        )
    selected = responses.isel(chosen)
    sentence = f"Only the time steps from {first} to {last} were used."
    return with_step(selected, sentence) if isinstance(selected, xr.Dataset) else selected
