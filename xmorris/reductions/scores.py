"""Scores of each run against observations."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.checks import check_choice
from ..base.errors import quoted
from ..blockwise.reducing import Where
from ..description.roles import ROLE, period_of
from ..description.times import time_dims_of
from ..grid.areas import has_areas
from ..grid.cells import Grid
from ..grid.means import (
    HORIZONTAL_LINKS,
    Dims,
    WeightsLike,
    as_dims,
    cell_weights,
    check_dims,
    find_weights,
    shared_by_runs,
)
from ..reading.tables.columns import Gaps, Roles
from ..reading.tables.files import Sheet
from ..responses.failed import listed_errors
from ..schema import cf
from .calendar import Steps
from .matching import match_observations
from .observations import pair_with_outputs, read_observations
from .outputs import Runs, laid_out, piece_of
from .time import steady_geometry


class Moments(NamedTuple):
    """Means over the matched values of a run and of the observations."""

    error: np.ndarray
    absolute_error: np.ndarray
    squared_error: np.ndarray
    observed: np.ndarray
    observed_variance: np.ndarray
    variance: np.ndarray
    covariance: np.ndarray


def _correlation(m: Moments) -> np.ndarray:
    return m.covariance / np.sqrt(m.variance * m.observed_variance)


def _nse(m: Moments) -> np.ndarray:
    return 1 - m.squared_error / m.observed_variance


def _kge(m: Moments) -> np.ndarray:
    spread, bias = np.sqrt(m.variance / m.observed_variance), m.error / m.observed
    return 1 - np.sqrt((_correlation(m) - 1) ** 2 + (spread - 1) ** 2 + bias**2)


class Score(NamedTuple):
    """A score's name for people, its formula, and its ``units``, or None for those of the output.

    With ``logs``, the formula gets the logarithms of the values plus 1% of the observed mean.
    """

    title: str
    units: str | None
    formula: Callable[[Moments], np.ndarray]
    logs: bool = False


SCORES = {
    "rmse": Score("RMSE", None, lambda m: np.sqrt(m.squared_error)),
    "bias": Score("bias", None, lambda m: m.error),
    "mae": Score("mean absolute error", None, lambda m: m.absolute_error),
    "correlation": Score("correlation", "1", _correlation),
    "nse": Score("NSE", "1", _nse),
    "log_nse": Score("NSE of the logarithms", "1", _nse, logs=True),
    "kge": Score("KGE", "1", _kge),
    "pbias": Score("percent bias", "%", lambda m: 100 * m.error / m.observed),
}


def _add_moments(
    totals: np.ndarray, error: Any, anomaly: Any, used: Any, weights: Any, axes: list[Any]
) -> None:
    """Add the cells that are ``used`` to the eight sums from which `_moments` works."""
    error, anomaly = np.where(used, error, 0), np.where(used, anomaly, 0)
    weighted = weights * error
    terms = [[used], [weights], [weighted], [weights, anomaly], [abs(weighted)]]
    terms += [[weighted, error], [weighted, anomaly], [weights, anomaly, anomaly]]
    for total, factors in zip(totals, terms, strict=True):
        operands: list[Any] = [item for factor in factors for item in (factor, axes)]
        total += np.einsum(*operands, [0, ...], dtype=float)


def _moments(totals: np.ndarray, centre: np.ndarray) -> Moments:
    error, anomaly, absolute, squared, product, observed_squared = totals[2:] / totals[1]
    theirs = observed_squared - anomaly**2
    covariance = theirs + product - error * anomaly
    ours = 2 * covariance - theirs + squared - error**2
    # What is left of the variance of a constant is rounding.
    ours = np.where(ours > 1e-13 * (squared + theirs), ours, np.nan)
    theirs = np.where(theirs > 1e-28 * centre**2, theirs, np.nan)
    return Moments(error, absolute, squared, centre + anomaly, theirs, ours, covariance)


@dataclass(frozen=True)
class _Scoring:
    """The ``scores`` over the first ``reduced`` axes, and after them the count of values used.

    Values are summed as differences from ``centre``, the observed mean, so that variances are exact
    where the mean is large. ``turn`` is the full circle of an output that is a direction.
    """

    observed: np.ndarray
    weights: np.ndarray
    centre: np.ndarray
    reduced: int
    scores: tuple[str, ...]
    turn: float | None
    dtype: Any = np.float64

    @property
    def sizes(self) -> dict[str, int]:
        return {" score": len(self.scores) + 1}

    @property
    def kinds(self) -> set[bool]:
        """Whether the scores need the values, their logarithms, or both."""
        return {SCORES[name].logs for name in self.scores}

    def start(self, shape: tuple[int, ...]) -> dict[bool, list[Any]]:
        return {logs: [np.zeros((8, *shape)), 0.0] for logs in self.kinds}

    @np.errstate(invalid="ignore", divide="ignore")
    def add(self, state: dict[bool, list[Any]], values: np.ndarray, where: Where) -> None:
        observed, centre = self.observed[where], piece_of(self.centre, where)
        error = values - observed
        used = np.isfinite(error)
        weights, axes = used * piece_of(self.weights, where), [0, *range(1, 1 + self.reduced), ...]
        if False in state:
            error = (error + self.turn / 2) % self.turn - self.turn / 2 if self.turn else error
            _add_moments(state[False][0], error, observed - centre, used, weights, axes)
            state[False][1] = centre[(0,) * self.reduced]
        if True in state:
            ours, theirs, middle = (np.log(v + centre / 100) for v in (values, observed, centre))
            _add_moments(state[True][0], ours - theirs, theirs - middle, used, weights, axes)
            state[True][1] = middle[(0,) * self.reduced]

    @np.errstate(invalid="ignore", divide="ignore")
    def finish(self, state: dict[bool, list[Any]]) -> np.ndarray:
        moments = {logs: _moments(*own) for logs, own in state.items()}
        scores = [SCORES[name].formula(moments[SCORES[name].logs]) for name in self.scores]
        table = np.stack([*scores, next(iter(state.values()))[0][0]], axis=1)
        return np.where(np.isfinite(table), table, np.nan)


def _score(
    runs: Runs,
    output: xr.DataArray,
    observed: xr.Variable,
    dims: list[Hashable],
    weights: xr.Variable,
    scores: tuple[str, ...],
) -> list[xr.Variable]:
    """Score one output against observations that lie on its cells."""
    rows = np.flatnonzero(observed.notnull().any([d for d in observed.dims if d != dims[0]]))
    window = {dims[0]: slice(rows[0], rows[-1] + 1)}  # Nothing outside it has to be read.
    variable, observed, weights = (
        v.isel(window, missing_dims="ignore") for v in (output.variable, observed, weights)
    )
    order = [*dims, *(dim for dim in observed.dims if dim not in dims)]
    values, axes = laid_out(observed, order), tuple(range(len(dims)))
    centre = np.nansum(values, axes, keepdims=True) / np.isfinite(values).sum(
        axes, keepdims=True
    ).clip(1)
    turn = period_of(output)
    scoring = _Scoring(values, laid_out(weights, order), centre, len(dims), scores, turn)
    (table,) = runs.reduce({output.name: variable}, dims, scoring).values()
    # A run that lacks values which other runs have would get a score that cannot be compared.
    counts = table.isel({" score": -1}).fillna(0)
    if (errors := listed_errors(runs.dataset, runs.dims)) is not None:
        counts = counts.where(errors == "", 0)
    table = table.where(counts == counts.max(runs.dims, skipna=False))
    return [table.isel({" score": i}) for i in range(len(scores))]


def _described(grid: Grid, new: xr.Variable, score: Score, on_grid: bool) -> xr.Variable:
    output, attrs = grid.array, dict[Hashable, Any]({ROLE: "output"})
    attrs["long_name"] = f"{score.title} of {output.attrs.get('long_name') or output.name}"
    if units := score.units or output.attrs.get("units"):
        attrs["units"] = units
    attrs |= {k: v for k, v in cf.links_of(output).items() if on_grid and k in HORIZONTAL_LINKS}
    if on_grid and grid.surface:  # A map of scores stands for the same part of each cell.
        attrs["cell_methods"] = "area: mean where {} (comment: mask={})".format(*grid.surface)
    return xr.Variable(new.dims, new.data, attrs)


def _own_steps(array: xr.DataArray, dataset: xr.Dataset) -> Steps | None:
    dims = [dim for dim in time_dims_of(dataset) if dim in array.dims]
    return Steps.along(dataset, dims[0]) if dims else None


def skill(
    responses: Any,
    observations: Any,
    scores: str | Sequence[str] = ("rmse",),
    *,
    dim: Dims = None,
    weights: WeightsLike = "auto",
    sheet: Sheet = None,
    roles: Roles = None,
    gaps: Gaps | None = None,
    time_zone: str | None = None,
) -> xr.Dataset:
    """Score each run against observations, so that the scores can be screened.

    Observations are matched by their labels, and each date with the time step that holds it. Their
    gaps are left out, and so are values that no run has. A run that lacks others gets no score.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs. Outputs without observations are left out.
    observations : xarray.Dataset, xarray.DataArray, pandas.DataFrame or path
        Named like the outputs that they observe, and in the same units. A path is a NetCDF file,
        or a table with a column of dates.
    scores : str or sequence of str
        From ``"rmse"``, ``"bias"`` (run minus observed), ``"mae"``, ``"correlation"``, ``"nse"``,
        ``"kge"``, ``"pbias"`` (the bias in percent of the observed mean) and ``"log_nse"``.

        With the correlation r, the ratio a of the standard deviations and the ratio b of the means,
        KGE = 1 - sqrt((r - 1)² + (a - 1)² + (b - 1)²) (Gupta et al. 2009). ``"log_nse"`` is the NSE
        of log(value + a hundredth of the observed mean), and missing where that has no logarithm.
    dim : str or sequence of str, optional
        The dimensions to score over. By default time, or all where there is no time.
    weights : "auto", None, str or xarray.DataArray
        As in `reduce_area`, for a score over a grid. Time steps and sites count equally.
    sheet : str or int, optional
        The sheet that holds the observations, if they are in a workbook.
    roles : mapping, optional
        What the columns of a table of observations are: ``"time"``, ``"start"``, ``"end"``,
        ``"label"``, ``"output"`` for the observed values, or ``"bookkeeping"`` to leave one out.
    gaps : number, str or list, optional
        What the observations have in place of a missing value, as in ``[-99, "Ice"]``. In a table,
        other words and the usual markers, such as -9999, are gaps too, but with a warning.
    time_zone : str, optional
        The zone of observed times that name none: ``"America/New_York"``, ``"-05:00"``, or an
        American or European abbreviation such as ``"EST"``, which has no summer time. They are
        then taken in UTC. It overrules a column of zones. Whole days keep their date.

    Returns
    -------
    xarray.Dataset
        Responses named like ``discharge_kge``, lazy if the input was. The attribute
        ``observations_matched`` of each says how many observed values were matched.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> days = xr.date_range("2001-01-01", periods=3)
    >>> flow = xr.DataArray([[1.0, 2, 3], [3, 9, 5]], {"run": [0, 1], "time": days}, name="flow")
    >>> gauge = xr.DataArray([1.0, 3], {"time": days[::2]})
    >>> scores = xm.skill(flow, gauge, ["rmse", "kge"])
    >>> scores.flow_rmse.values, scores.flow_kge.values
    (array([0., 2.]), array([1., 0.]))
    """
    scores = tuple(dict.fromkeys([scores] if isinstance(scores, str) else scores))
    for name in scores or [""]:
        check_choice("scores", name, SCORES)
    runs = Runs.of(responses, "skill")
    dataset, outputs, counted = runs.dataset, dict[Hashable, xr.Variable](), []
    check_dims(
        "dim",
        [] if dim in (None, ...) else as_dims(dim),
        [d for d in dataset.dims if d not in runs.dims],
    )
    if isinstance(weights := find_weights(responses, weights), xr.DataArray):
        weights = shared_by_runs(weights)
    coords = dict[Hashable, xr.Variable]()
    given = read_observations(observations, dataset, sheet, roles, gaps, time_zone)
    unnamed = isinstance(responses, xr.DataArray) and responses.name is None
    pairs, unused = pair_with_outputs(given, dataset)
    for output_name, observed in pairs.items():
        output = dataset[output_name]
        cells, ours = [d for d in output.dims if d not in runs.dims], _own_steps(output, dataset)
        matched = match_observations(observed, _own_steps(observed, given), output, ours, cells)
        chosen = (
            cells
            if dim is ... or (dim is None and ours is None)
            else [ours.axis.dim]
            if dim is None and ours
            else as_dims(dim)
        )
        dims, scored = [d for d in cells if d in chosen], output
        grid = Grid(output, dataset.variables)
        sites = isinstance(weights, str) and not has_areas(grid)  # They count the same.
        found = cell_weights(grid, [d for d in dims if not sites or d in grid.levels], weights)
        if ours is not None and ours.axis.dim in dims:
            coords |= steady_geometry(dataset, ours)
        if not dims:  # One number is compared with one number.
            dims, scored = [" one"], output.expand_dims(" one", -1)
            matched = matched.set_dims([*cells, " one"])
        count, on_grid = int(matched.count()), not grid.dims & set(dims)
        for name, new in zip(
            scores, _score(runs, scored, matched, dims, found.values, scores), strict=True
        ):
            new = _described(grid, new, SCORES[name], on_grid)
            new.attrs["observations_matched"] = count
            outputs[name if unnamed else f"{output_name}_{name}"] = new
        counted.append(
            f"{count:,} of {int(np.isfinite(observed).sum()):,} observed values of {output_name!r} "
            f"were matched{'' if found.kind == 'equal' else f', and weighted by {found.source}'}"
        )
    titles = ", ".join(SCORES[name].title for name in scores)
    sentence = f"Each run was scored against observations ({titles}): {'; '.join(counted)}."
    sentence += f" Of the observations, {quoted(unused)} went unused." if unused else ""
    left = {dim for output in outputs.values() for dim in output.dims}
    coords = {name: coord for name, coord in coords.items() if set(coord.dims) <= left}
    return runs.finish(outputs, sentence, coords, lone=False)
