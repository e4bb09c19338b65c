"""Whether there are enough trajectories to trust the ranking, in each cell and over the field."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import xarray as xr

from ..analysis.engine import Product, over_cells
from ..base.checks import Seed, check_count
from ..base.errors import plural, quoted
from ..blockwise.applying import gather
from ..blockwise.blocks import threads
from ..blockwise.computing import compute_together
from ..grid.means import Mean, WeightsLike, plan_means
from ..kernels.layout import Cells
from ..kernels.plain import quantiles_of
from ..schema.designs import refuse_minmax
from ..schema.names import EFFECT_DIMS, UNITS_TEXT
from ..schema.results import Output, assemble, effect_outputs, warn_if_physical
from .figures import (
    FEWEST_EFFECTS,
    draw,
    mean_of_finite,
    parameters_of,
    resampled,
    shares,
)
from .ranking import ranks
from .verdicts import matching_record

DIM = "n_trajectories"
QUANTILES = (0.025, 0.975)
#: The fewest and the most numbers of trajectories that are looked at. A study with thousands of
#: curves, one for each parameter and output, gets fewer, so that they have this many points in all.
SIZE_COUNTS, MOST_CURVE_POINTS = (4, 50), 80_000
#: About how many pairs of resamples are compared. All pairs of 1,000 would be 50 times as many.
PAIRS = 10_000
#: Shares that agree to this many decimals tie, or rounding errors would keep swapping their ranks.
DECIMALS = 5


def _fill(cells: Cells, out: np.ndarray, *, indices: np.ndarray, n: int) -> None:
    from ..kernels.resampling import top_shares

    effects = cells.values.copy().reshape(indices.shape[1], len(out), -1)
    out[:, cells.place] = top_shares(effects, indices, n)


def top_probability(
    effects: xr.Dataset | xr.DataArray,
    n: int = 1,
    *,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
) -> xr.Dataset:
    """Find in every cell the share of resamples in which a parameter is among the top ``n``.

    Near 0 or 1, the ranking by mu* can be trusted. In between, more trajectories could change it.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        From `elementary_effects` or `aggregate`.
    n : int
        How many places count as the top. Tied parameters all count, and a mu* of 0 never does.
    bootstrap, rng
        As for `summarize`, which draws the same resamples from the same seed. Without one it is 0.

    Returns
    -------
    xarray.Dataset
        ``top_probability``, or ``tas_top_probability`` and so on, over ``(parameter, ...)``.
        It is NaN where a parameter has no finite effect, and lazy if the effects were.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 3), "c": (0, 2)}, rng=0)
    >>> effects = xm.elementary_effects(design, design.value.sum("parameter"))
    >>> xm.top_probability(effects, 2, rng=0).top_probability.values
    array([0., 1., 1.])
    """
    refuse_minmax(effects, "top_probability")
    outputs = effect_outputs(effects)
    sizes = outputs[0]["effects"].sizes
    n = check_count("n", n, 1, sizes["parameter"])
    indices, record = draw(bootstrap, sizes["trajectory"], rng)
    warn_if_physical(outputs, "top_probability")
    product = Product({"parameter": sizes["parameter"]})
    sources = [gather(output["effects"].variable, EFFECT_DIMS) for output in outputs]
    fill = partial(_fill, indices=indices, n=n)
    found = over_cells(fill, sources, EFFECT_DIMS, [product], heavy=True)
    parts = []
    for output, (share,) in zip(outputs, found, strict=True):
        text = f"probability of being among the top {n} by mu* on {output.label}"
        parts.append(output.variable("top_probability", share, text, units="1"))
    made = assemble(parts, effects, f"top_probability(n={n})", without=("trajectory",))
    return made.assign_attrs(top=n, **record)


def rank_statistic(mu_star: np.ndarray) -> float:
    """Give the 95th percentile of the statistic of Sarrazin et al. (2016), over pairs of rows."""
    index = np.nan_to_num(shares(mu_star))
    places, squares = ranks(index.round(DECIMALS)), index**2
    found = [np.empty(0)]
    for lag in range(1, min(len(index), 2 + PAIRS // len(index))):
        weights = np.maximum(squares[lag:], squares[:-lag])
        moved, total = np.vecdot(np.abs(places[lag:] - places[:-lag]), weights), weights.sum(axis=1)
        found.append(moved[total > 0] / total[total > 0])
    values = np.concatenate(found)
    return float(np.quantile(values, 0.95)) if values.size else np.nan


def _among_first(indices: np.ndarray, size: int) -> np.ndarray:
    """Turn resamples of all the trajectories into resamples of the first ``size``."""
    drawn = indices[:, :size]
    again = np.random.default_rng([size, *indices[0]]).integers(0, size, drawn.shape)
    return np.where(drawn < size, drawn, again)


def _follow(
    output: Output, mean: Mean, magnitudes: np.ndarray, indices: np.ndarray, sizes: np.ndarray
) -> dict[str, xr.Variable]:
    """Give the variables of one output, for each of the ``sizes`` of the study."""
    points, intervals, rho = [], [], []
    for size in sizes:
        samples = resampled(magnitudes[:size], _among_first(indices, size))
        points.append(mean_of_finite(magnitudes[:size]))
        intervals.append(quantiles_of(samples, QUANTILES))
        rho.append(rank_statistic(samples))
    attrs = {
        k: output.attrs[k] for k in ("units", "units_metadata", UNITS_TEXT) if k in output.attrs
    }
    attrs |= mean.record(output.attrs)
    text = f"mean absolute elementary effect on {output.label}"
    interval = xr.Variable(("quantile", DIM, "parameter"), np.stack(intervals, axis=1))
    stability = f"95th percentile of the rank statistic for {output.label}"
    return (
        output.variable("mu_star", xr.Variable((DIM, "parameter"), points), text, **attrs)
        | output.variable("mu_star_ci", interval, f"bootstrap quantile of the {text}", **attrs)
        | output.variable("rho", xr.Variable(DIM, rho), stability, units="1")
    )


def _statement(
    names: Sequence[str], magnitudes: Sequence[np.ndarray], rho: Sequence[float]
) -> tuple[bool, str]:
    count = plural(len(magnitudes[0]), "trajectory", "trajectories")
    varying = [i for i, values in enumerate(magnitudes) if (values > 0).any()]
    if not varying:
        return False, "No output varies, so there is no ranking. Check that the runs differ."
    fewest = min(np.isfinite(magnitudes[i]).sum(axis=0).min() for i in varying)
    if fewest < FEWEST_EFFECTS:
        return False, (
            f"More trajectories are needed: with {count}, a parameter has only "
            f"{plural(fewest, 'effect')}, and it takes {FEWEST_EFFECTS} to judge a ranking."
        )
    worst = np.max([rho[i] for i in varying])
    if unsettled := [names[i] for i in varying if not rho[i] < 1]:
        return False, (
            f"More trajectories are needed: with {count}, the ranking for {quoted(unsettled)} "
            f"has not converged (rank statistic {worst:.2f}, which should be below 1). "
            "To keep or fix parameters, their order need not be settled."
        )
    return True, (
        f"The ranking has converged with {count} (rank statistic {worst:.2f}, below 1). "
        "No more are needed to rank the parameters."
    )


def convergence(
    effects: xr.Dataset | xr.DataArray,
    *,
    weights: WeightsLike = "auto",
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
) -> xr.Dataset:
    """Follow the aggregated mu* and its ranking as trajectories are added, to see if they settle.

    For two resamples with ranks R and shares S of the largest mu*, the rank statistic of Sarrazin,
    Pianosi and Wagener (2016) is Σ abs(R₁ − R₂) max(S₁, S₂)² / Σ max(S₁, S₂)². The ranking has
    converged when its 95th percentile over about 10,000 pairs is below 1 for every output that
    varies, and each parameter has five effects.
    A study in rounds does not aim at a ranking. It has converged when nothing is undecided.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        From `elementary_effects`. Lazy effects are computed, in one pass.
    weights : "auto", None, str or xarray.DataArray
        As for `aggregate`.
    bootstrap, rng
        As for `summarize`. Without a seed it is 0.

    Returns
    -------
    xarray.Dataset
        ``mu_star``, its 95% interval ``mu_star_ci`` and the percentile ``rho``, named like a
        result's variables, for up to 50 values of ``n_trajectories``. The attribute
        ``statement`` says in words whether more are needed, and ``converged`` is 1 or 0.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 3)}, trajectories=8, rng=0)
    >>> effects = xm.elementary_effects(design, design.value.sum("parameter"))
    >>> xm.convergence(effects, rng=0).statement[:46]
    'The ranking has converged with 8 trajectories '
    """
    refuse_minmax(effects, "convergence")
    outputs = effect_outputs(effects)
    total = outputs[0]["effects"].sizes["trajectory"]
    indices, record = draw(bootstrap, total, rng, least=2)
    means = plan_means(effects, outputs, None, weights)
    warn_if_physical(outputs, "convergence")
    asked = [
        {"all": mean(output["effects"].variable, np.abs).transpose(*EFFECT_DIMS)}
        for output, mean in zip(outputs, means, strict=True)
    ]
    magnitudes = [numbers["all"] for numbers in compute_together(asked)]
    count = np.clip(MOST_CURVE_POINTS // (len(outputs) * magnitudes[0].shape[1]), *SIZE_COUNTS)
    sizes = np.unique(np.linspace(min(2, total), total, count).round().astype(np.int32))
    with ThreadPoolExecutor(threads()) as pool:
        follow = partial(_follow, indices=indices, sizes=sizes)
        parts = list(pool.map(follow, outputs, means, magnitudes))
    rho = [float(part[f"{o.prefix}rho"][-1]) for o, part in zip(outputs, parts, strict=True)]
    converged, statement = _statement([output.name for output in outputs], magnitudes, rho)
    if known := matching_record(effects, magnitudes):
        converged = "undecided" not in known["columns"]["verdict"]
        statement = f"This study was run in rounds. {known['attrs']['advice']}"
    made = assemble(parts, parameters_of(effects), "convergence()").assign_coords(
        n_trajectories=(DIM, sizes, {"long_name": "number of trajectories", "units": "1"}),
        quantile=("quantile", list(QUANTILES), {"long_name": "bootstrap quantile", "units": "1"}),
    )
    return made.assign_attrs(statement=statement, converged=int(converged), **record)
