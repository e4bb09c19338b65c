"""Means, sums and extremes over time, and the choice of a period."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import xarray as xr

from ..base.checks import check_choice
from ..base.errors import InputError, quoted, warn
from ..blockwise.reducing import Reduction, Where, reduce_runs
from ..description.dates import day_numbers, period_ends
from ..description.roles import ROLE, role_of, with_role
from ..description.times import time_dims_of
from ..schema import cf
from .calendar import MONTH_LENGTHS, SEASONS, Steps
from .outputs import Runs, described, which, with_step

TimeHow = Literal["mean", "sum", "min", "max"]
By = Literal["year", "season", "month"]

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


class Statistic(NamedTuple):
    """A reduction over time: its word in names and in ``cell_methods``, and how it is built.

    ``build`` gets the time steps, and whether to skip missing ones. In a ``weighted`` statistic
    the steps count by their length, and directions go round the circle.
    """

    noun: str
    build: Callable[[Steps, bool], Reduction]
    weighted: bool = False


STATISTICS = {
    "mean": Statistic("mean", lambda steps, skip: _Sum(steps.weights, True, skip), weighted=True),
    "sum": Statistic("sum", lambda steps, skip: _Sum(np.ones(len(steps)), False, skip)),
    "min": Statistic("minimum", lambda _, skip: _Extreme(np.fmin if skip else np.minimum)),
    "max": Statistic("maximum", lambda _, skip: _Extreme(np.fmax if skip else np.maximum)),
}


def _own_time(variable: xr.Variable, dims: Sequence[Hashable]) -> Hashable | None:
    return next((dim for dim in dims if dim in variable.dims), None)


def _no_time(runs: Runs) -> str:
    dims = [dim for dim in runs.dataset.dims if dim not in runs.dims]
    return (
        f"No output has a time axis. Their dimensions are: {quoted(dims) or 'none'}. If one of "
        "these is time, give its coordinate the role 'time'."
    )


def time_steps(runs: Runs) -> dict[Hashable, Steps]:
    """Read each time axis that an output lies along."""
    dims = [dim for dim in time_dims_of(runs.dataset) if dim not in runs.dims]
    used = {_own_time(variable, dims) for variable in runs.outputs.values()}
    return {dim: Steps.along(runs.dataset, dim) for dim in dims if dim in used}


def steady_geometry(
    dataset: xr.Dataset, steps: Steps, by: tuple[str, np.ndarray] | None = None
) -> dict[Hashable, xr.Variable]:
    """Average the coordinates that lie along time and space. Fractions keep the periods ``by``."""
    bounds, dim = cf.linked_as(dataset.variables, "bounds", "climatology"), steps.axis.dim
    steady = {}
    for name, coord in dataset.coords.variables.items():
        if {dim} < set(coord.dims) and coord.dtype.kind in "biuf" and name not in bounds:
            periods = by if role_of(coord) in ("fraction", "thickness") else None
            one_run, mean = coord.set_dims([" run", *coord.dims]), _Sum(steps.weights, True, True)
            steady[name] = reduce_runs([one_run], [" run"], [dim], mean, periods)[0][0]
            steady[name].attrs = coord.attrs
    return steady


def _warn_of_running_totals(outputs: Mapping[Hashable, xr.Variable], how: str) -> None:
    if how in ("mean", "sum") and (totals := with_role(outputs, "accumulated")):
        warn(
            f"{quoted(totals)} holds a running total, so early steps count more in its {how} over "
            "time than late ones. Its maximum is the total at the end."
        )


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
    check_choice("how", how, STATISTICS)
    if by is not None:
        check_choice("by", by, get_args(By))
    runs, statistic = Runs.of(responses, "reduce_time"), STATISTICS[how]
    if not (axes := time_steps(runs)):
        if by is not None:
            raise InputError(_no_time(runs))
        warn(_no_time(runs))
        return responses
    coords, places = dict[Hashable, xr.Variable](), {}
    if by is not None:
        runs.check_new_dim(by, axes)
        groups = {dim: steps.groups(by) for dim, steps in axes.items()}
        labels = np.unique(np.concatenate(list(groups.values())))
        places = {dim: (by, np.searchsorted(labels, group)) for dim, group in groups.items()}
        named = np.array(SEASONS)[labels] if by == "season" else labels
        coords[by] = xr.Variable(by, named, {"long_name": by})
        if by == "month":
            coords[by].attrs[MONTH_LENGTHS] = next(iter(axes.values())).mean_month_lengths()

    def whole(new: xr.Variable) -> xr.Variable:
        """Add the periods that only another time axis has."""
        short = len(labels) - new.sizes[by] if by in new.dims else 0
        return new.pad({by: (0, short)}, keep_attrs=True) if short else new

    for dim, steps in axes.items():
        steady = steady_geometry(runs.dataset, steps, places.get(dim))
        coords |= {name: whole(coord) for name, coord in steady.items()}
    outputs, reduced = runs.outputs, list[Hashable]()
    what, method = f"{_ADJECTIVES[by]} {statistic.noun}", f"time: {statistic.noun}"
    for group in runs.groups(lambda variable: variable.dims):
        if (dim := _own_time(next(iter(group.values())), list(axes))) is None:
            continue
        reduction = statistic.build(axes[dim], skipna)
        made = runs.reduce(group, [dim], reduction, places.get(dim), mean=statistic.weighted)
        for name, new in made.items():
            outputs[name] = described(name, group[name], whole(new), what, method)
            if role_of(new := outputs[name]) == "accumulated" and by is None:
                new.attrs[ROLE] = "output"
        reduced += group
    _warn_of_running_totals({name: runs.dataset.variables[name] for name in reduced}, how)
    sentence = f"The {statistic.noun} over time was taken of {which(reduced, runs)}"
    sentence += f", for each {by}" + " with all years pooled" * (by != "year") if by else ""
    if statistic.weighted and any(np.ptp(steps.weights) for steps in axes.values()):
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
    if not (axes := time_steps(runs)):
        raise InputError(_no_time(runs))
    for dim, steps in axes.items():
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
