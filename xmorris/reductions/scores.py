"""Scores of each run against observations."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.checks import check_choice
from ..base.errors import quoted
from ..blockwise.folding import zeroed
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
from ..reading.tables.reading import Sheet
from ..responses.failed import listed_errors
from ..schema import cf
from .observations import match_observations, pair_with_outputs, read_observations
from .outputs import Runs, laid_out, piece_of
from .periods import Steps
from .time import own_time, steady_geometry


class Moments:
    """Means over the matched values, built up as ``sums``. Anomalies count from ``centre``."""

    def __init__(self, terms: set[str], shape: tuple[int, ...]) -> None:
        self.sums = {term: np.zeros(shape) for term in terms}
        self.weight, self.centre = np.zeros(shape), np.zeros(shape[1:])

    def __getitem__(self, term: str) -> np.ndarray:
        return self.sums[term] / self.weight

    @property
    def observed(self) -> np.ndarray:
        """The mean of the observations."""
        return self.centre + self["anomaly"]

    @property
    def observed_variance(self) -> np.ndarray:
        """The variance of the observations. That of a constant is only rounding, and is missing."""
        variance = self["anomaly anomaly"] - self["anomaly"] ** 2
        return np.where(variance > 1e-28 * self.centre**2, variance, np.nan)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the run with the observations."""
        return self.observed_variance + self["error anomaly"] - self["error"] * self["anomaly"]

    @property
    def variance(self) -> np.ndarray:
        """The variance of the run, which is missing for a constant too."""
        theirs, squared = self.observed_variance, self["error error"]
        ours = 2 * self.covariance - theirs + squared - self["error"] ** 2
        return np.where(ours > 1e-13 * (squared + theirs), ours, np.nan)


def _correlation(m: Moments) -> np.ndarray:
    return m.covariance / np.sqrt(m.variance * m.observed_variance)


def _nse(m: Moments) -> np.ndarray:
    return 1 - m["error error"] / m.observed_variance


def _kge(m: Moments) -> np.ndarray:
    spread, bias = np.sqrt(m.variance / m.observed_variance), m["error"] / m.observed
    return 1 - np.sqrt((_correlation(m) - 1) ** 2 + (spread - 1) ** 2 + bias**2)


class Score(NamedTuple):
    """A score's name for people, its formula, and its ``units``, or None for those of the output.

    ``terms`` are the products whose means the formula needs. Their factors are the ``error``, its
    ``magnitude``, and the ``anomaly`` of the observations. With ``logs``, these are of the
    logarithms of the values plus 1% of the observed mean.
    """

    title: str
    units: str | None
    formula: Callable[[Moments], np.ndarray]
    terms: tuple[str, ...]
    logs: bool = False


_OF_NSE = ("error error", "anomaly", "anomaly anomaly")
_OF_CORRELATION = (*_OF_NSE, "error", "error anomaly")
SCORES = {
    "rmse": Score("RMSE", None, lambda m: np.sqrt(m["error error"]), ("error error",)),
    "bias": Score("bias", None, lambda m: m["error"], ("error",)),
    "mae": Score("mean absolute error", None, lambda m: m["magnitude"], ("magnitude",)),
    "correlation": Score("correlation", "1", _correlation, _OF_CORRELATION),
    "nse": Score("NSE", "1", _nse, _OF_NSE),
    "log_nse": Score("NSE of the logarithms", "1", _nse, _OF_NSE, logs=True),
    "kge": Score("KGE", "1", _kge, _OF_CORRELATION),
    "pbias": Score(
        "percent bias", "%", lambda m: 100 * m["error"] / m.observed, ("error", "anomaly")
    ),
}


@dataclass(frozen=True)
class _Target:
    """Observations, or their logarithms, and the ``terms`` to add up against them.

    They are held as their ``anomaly`` from ``centre``, their mean, so that variances are exact
    where the mean is large. The logarithms are of the values plus ``shift``. ``turn`` is the full
    circle of an output that is a direction.
    """

    terms: set[str]
    observed: np.ndarray
    anomaly: np.ndarray
    centre: np.ndarray
    shift: np.ndarray | None
    turn: float | None

    @classmethod
    @np.errstate(invalid="ignore", divide="ignore")
    def of(
        cls, scores: list[Score], observed: np.ndarray, reduced: int, turn: float | None
    ) -> "_Target":
        """Prepare for scores that all take logarithms, or of which none does."""
        axes, shift = tuple(range(reduced)), None
        count = np.isfinite(observed).sum(axes, keepdims=True)
        centre = np.nansum(observed, axes, keepdims=True) / count.clip(1)
        if scores[0].logs:
            shift, turn = centre / 100, None
            observed, centre = np.log(observed + shift), np.log(centre + shift)
        terms = {term for score in scores for term in score.terms}
        return cls(terms, observed, observed - centre, centre, shift, turn)

    def factors(self, values: np.ndarray, where: Where) -> dict[str, np.ndarray]:
        """Give the factors of the terms, for a piece of the runs."""
        error = values.astype(float)
        if self.shift is not None:
            error += piece_of(self.shift, where)
            np.log(error, out=error)
        error -= self.observed[where]
        if self.turn:
            error = (error + self.turn / 2) % self.turn - self.turn / 2
        magnitude = {"magnitude": abs(error)} if "magnitude" in self.terms else {}
        return {"error": error, "anomaly": self.anomaly[where][None], **magnitude}


@dataclass(frozen=True)
class _Scoring:
    """The ``scores`` over the first ``reduced`` axes, and after them the count of values used.

    ``known`` marks the values that were observed. ``targets`` is keyed by ``Score.logs``.
    """

    scores: tuple[str, ...]
    targets: dict[bool, _Target]
    known: np.ndarray
    weights: np.ndarray
    reduced: int
    dtype: Any = np.float64

    @property
    def sizes(self) -> dict[str, int]:
        return {" score": len(self.scores) + 1}

    def start(self, shape: tuple[int, ...]) -> tuple[np.ndarray, dict[bool, Moments]]:
        return np.zeros(shape), {k: Moments(t.terms, shape) for k, t in self.targets.items()}

    def _sum(self, *factors: np.ndarray) -> np.ndarray:
        axes = [0, *range(1, 1 + self.reduced), ...]
        operands: list[Any] = [item for factor in factors for item in (factor, axes)]
        return np.einsum(*operands, [0, ...], dtype=float)

    @np.errstate(invalid="ignore", divide="ignore")
    def add(self, state: tuple[np.ndarray, dict[bool, Moments]], values: Any, where: Where) -> None:
        count, moments = state
        used, weights = np.isfinite(values) & self.known[where], piece_of(self.weights, where)[None]
        axes = tuple(range(1, 1 + self.reduced))
        weighted = [] if (weights == 1).all() else [weights]
        # Most sums have all of their values or none, as on land, and then need no mask.
        some = used.any(axes)
        patchy = (some & ~used.all(axes)).any()
        added = self._sum(used) if patchy else some * (used.size // some.size)
        count += added
        for logs, target in self.targets.items():
            own = moments[logs]
            own.centre = piece_of(target.centre, where)[(0,) * self.reduced]
            own.weight += self._sum(used, weights) if weighted else added
            factors = target.factors(values, where)
            if patchy:
                factors = {name: zeroed(factor, used) for name, factor in factors.items()}
            for term in target.terms:
                total = self._sum(*weighted, *(factors[name] for name in term.split()))
                own.sums[term] += np.where(some, total, 0)

    @np.errstate(invalid="ignore", divide="ignore")
    def finish(self, state: tuple[np.ndarray, dict[bool, Moments]]) -> np.ndarray:
        count, moments = state
        scores = [SCORES[name].formula(moments[SCORES[name].logs]) for name in self.scores]
        table = np.stack([*scores, count], axis=1)
        return np.where(np.isfinite(table), table, np.nan)


def _score(
    runs: Runs,
    output: xr.DataArray,
    observed: xr.Variable,
    dims: list[Hashable],
    weights: xr.Variable,
    scores: tuple[str, ...],
) -> dict[str, xr.Variable]:
    """Score one output against observations that lie on its cells."""
    if not dims:  # One number is compared with one number.
        dims, output = [" one"], output.expand_dims(" one", -1)
        observed = observed.set_dims([*observed.dims, " one"])
    rows = np.flatnonzero(observed.notnull().any([d for d in observed.dims if d != dims[0]]))
    window = {dims[0]: slice(rows[0], rows[-1] + 1)}  # Nothing outside it has to be read.
    variable, observed, weights = (
        v.isel(window, missing_dims="ignore") for v in (output.variable, observed, weights)
    )
    order = [*dims, *(dim for dim in observed.dims if dim not in dims)]
    values, asked = laid_out(observed, order), [SCORES[name] for name in scores]
    targets = {
        logs: _Target.of([s for s in asked if s.logs == logs], values, len(dims), period_of(output))
        for logs in {score.logs for score in asked}
    }
    scoring = _Scoring(scores, targets, np.isfinite(values), laid_out(weights, order), len(dims))
    (table,) = runs.reduce({output.name: variable}, dims, scoring).values()
    # A run that lacks values which other runs have would get a score that cannot be compared.
    counts = table.isel({" score": -1}).fillna(0)
    if (errors := listed_errors(runs.dataset, runs.dims)) is not None:
        counts = counts.where(errors == "", 0)
    table = table.where(counts == counts.max(runs.dims, skipna=False))
    return {name: table.isel({" score": i}) for i, name in enumerate(scores)}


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
    dim = own_time(array.variable, time_dims_of(dataset))
    return None if dim is None else Steps.along(dataset, dim)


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
        That mean has no weights.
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
    check_dims("dim", [] if dim in (None, ...) else as_dims(dim), runs.own_dims)
    if isinstance(weights := find_weights(responses, weights), xr.DataArray):
        weights = shared_by_runs(weights)
    coords = dict[Hashable, xr.Variable]()
    given, unread = read_observations(observations, dataset, sheet, roles, gaps, time_zone)
    unnamed = isinstance(responses, xr.DataArray) and responses.name is None
    pairs, spare = pair_with_outputs(given, dataset)
    for output_name, observed in pairs.items():
        output = dataset[output_name]
        cells, ours = [d for d in output.dims if d not in runs.dims], _own_steps(output, dataset)
        matched = match_observations(observed, _own_steps(observed, given), output, ours, cells)
        if dim is None and ours is not None:
            chosen = [ours.axis.dim]
        else:
            chosen = cells if dim in (None, ...) else as_dims(dim)
        dims = [d for d in cells if d in chosen]
        grid = Grid(output, dataset.variables)
        sites = isinstance(weights, str) and not has_areas(grid)  # They count the same.
        found = cell_weights(grid, [d for d in dims if not sites or d in grid.levels], weights)
        if ours is not None and ours.axis.dim in dims:
            coords |= steady_geometry(dataset, ours)
        count, on_grid = int(matched.count()), not grid.dims & set(dims)
        for name, new in _score(runs, output, matched, dims, found.values, scores).items():
            new = _described(grid, new, SCORES[name], on_grid)
            new.attrs["observations_matched"] = count
            outputs[name if unnamed else f"{output_name}_{name}"] = new
        counted.append(
            f"{count:,} of {int(np.isfinite(observed).sum()):,} observed values of {output_name!r} "
            f"were matched{'' if found.kind == 'equal' else f', and weighted by {found.source}'}"
        )
    titles = ", ".join(SCORES[name].title for name in scores)
    sentence = f"Each run was scored against observations ({titles}): {'; '.join(counted)}."
    if unused := [*spare, *unread]:
        sentence += f" Of the observations, {quoted(unused)} went unused."
    left = {dim for output in outputs.values() for dim in output.dims}
    coords = {name: coord for name, coord in coords.items() if set(coord.dims) <= left}
    return runs.finish(outputs, sentence, coords, lone=False)
