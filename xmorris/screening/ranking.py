"""Compare the parameters in every cell: their ranks, the leader, their shares and their kinds."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..base.checks import check_between, check_choice
from ..base.errors import InputError
from ..base.statistics import STATISTICS, SWINGS
from ..blockwise.applying import chunked_like, gather
from ..blockwise.blocks import float_type
from ..blockwise.folding import fold_blocks
from ..schema import cf
from ..schema.designs import restore_dims
from ..schema.names import UNITS_TEXT
from ..schema.results import Output, assemble, result_outputs, warn_if_physical
from .figures import largest
from .noise import FLOOR, NORMALIZED, Floor, in_cells_of, match_floors, within_noise


def compared_outputs(result: Any, doing: str) -> list[Output]:
    """List the outputs of a result whose parameters are about to be compared."""
    if isinstance(result, xr.Dataset) and "parameter" not in result.dims:
        result = restore_dims(cf.grid_as_coords(result), "parameter")
    outputs = result_outputs(result)
    if not result.sizes.get("parameter"):
        raise InputError(
            f"{doing} compares parameters, but the result, over {tuple(result.dims)}, has none. "
            "Keep the dimension 'parameter'."
        )
    warn_if_physical(outputs, doing)
    return outputs


def _along(function: Callable[..., np.ndarray], axis: int, *blocks: np.ndarray) -> np.ndarray:
    made = function(*(np.moveaxis(block, axis, -1) for block in blocks))
    return np.moveaxis(made, -1, axis) if made.ndim == blocks[0].ndim else made


def across_parameters(
    function: Callable[..., np.ndarray],
    first: xr.Variable,
    *others: xr.Variable,
    dtype: Any = np.float32,
    reduces: bool = False,
) -> xr.Variable:
    """Apply a function to arrays whose last axis holds every parameter, under any chunking."""
    along = partial(_along, function, first.dims.index("parameter"))
    variables = [gather(first, ["parameter"]), *others]
    return fold_blocks(along, variables, dtype, ["parameter"] if reduces else [])


#: The statistics that are in the units of the effects.
_DIMENSIONAL = {
    FLOOR,
    *SWINGS,
    *(name for name, statistic in STATISTICS.items() if statistic.has_units),
}


def ranks(values: np.ndarray) -> np.ndarray:
    """Rank magnitudes along the last axis, from 1 for the largest. Ties share the smallest rank."""
    keys = -np.abs(values)
    order = np.argsort(keys, axis=-1)
    ordered = np.take_along_axis(keys, order, axis=-1)
    new = np.ones(values.shape, bool)
    new[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    places = np.arange(1, values.shape[-1] + 1, dtype=np.float32)
    out = np.empty(values.shape, np.float32)
    np.put_along_axis(out, order, np.maximum.accumulate(new * places, axis=-1), axis=-1)
    out[np.isnan(values)] = np.nan
    return out


def flags(meanings: Sequence[Any]) -> dict[str, Any]:
    """Give the CF attributes of float32 codes from 0, with each meaning made into one word."""
    words = [re.sub(r"[^A-Za-z0-9_.+@-]", "_", str(meaning)) for meaning in meanings]
    if len(set(words)) < len(words):
        words = [f"{word}_{code}" for code, word in enumerate(words)]
    return {"flag_values": np.arange(len(words), dtype="f4"), "flag_meanings": " ".join(words)}


def rank(result: xr.Dataset, *, by: str = "mu_star") -> xr.Dataset:
    """Rank the parameters in every cell, 1 being the most influential.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze`, `summarize` or `aggregate`.
    by : str
        The statistic that decides. ``"mu"`` counts by its magnitude. A result of `swing` is ranked
        by its swing.

    Returns
    -------
    xarray.Dataset
        ``ranking``, or ``tas_ranking`` and so on, over ``(parameter, ...)``. Ties share the
        smallest rank, as in 1, 2, 2, 4. It is NaN where the statistic is, and lazy if that was.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design(xm.tutorial.uniform_parameters(4), rng=0)
    >>> y = design.value.sel(parameter="x2") - 5 * design.value.sel(parameter="x3")
    >>> xm.rank(xm.analyze(design, y)).ranking.values
    array([3., 2., 1., 3.], dtype=float32)
    """
    descriptions = {name: statistic.description for name, statistic in STATISTICS.items()} | SWINGS
    check_choice("by", by, descriptions)
    parts = []
    for output in compared_outputs(result, "rank"):
        by = output.measure if by == "mu_star" else by
        places = across_parameters(ranks, output[by].variable)
        text = f"rank by the {descriptions[by]} on {output.label}"
        parts.append(output.variable("ranking", places, text, units="1"))
    return assemble(parts, result, f"rank(by={by!r})", without=("quantile",))


def _spelt(output: Output) -> str:
    return output.measure.replace("_star", "*")


def _leader(mu_star: np.ndarray) -> np.ndarray:
    top = largest(mu_star)
    return np.where(top[..., 0] > 0, (mu_star == top).argmax(axis=-1), np.nan)


def dominant(result: xr.Dataset) -> xr.Dataset:
    """Find the parameter with the largest mu* in every cell.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze`, `summarize` or `aggregate`.

    Returns
    -------
    xarray.Dataset
        ``dominant``, or ``tas_dominant`` and so on: an index from 0 into the coordinate
        ``parameter``, with CF flag attributes. Of tied parameters it is the first. It is NaN
        where no parameter has an effect, and lazy if the result was.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, rng=0)
    >>> slopes = xr.DataArray([[2, 1, 0], [1, 3, 0]], dims=("parameter", "site"))
    >>> leader = xm.dominant(xm.analyze(design, design.value.dot(slopes))).dominant
    >>> leader.values, leader.flag_meanings
    (array([ 0.,  1., nan], dtype=float32), 'a b')
    """
    parts = [
        output.variable(
            "dominant",
            across_parameters(_leader, output[output.measure].variable, reduces=True),
            f"parameter with the largest {_spelt(output)} on {output.label}",
            **flags(output[output.measure]["parameter"].values.tolist()),
        )
        for output in compared_outputs(result, "dominant")
    ]
    return assemble(parts, result, "dominant()", without=("quantile",))


def _divisor(mu_star: np.ndarray, *, by: str) -> np.ndarray:
    top = largest(mu_star)[..., 0]
    whole = top if by == "max" else np.nansum(mu_star, axis=-1, dtype=float)
    return np.where(top == 0, 1.0, np.where(top > 0, whole, np.nan))


def normalize(result: xr.Dataset, *, by: Literal["max", "sum"] = "max") -> xr.Dataset:
    """Express the statistics in every cell as shares of the largest mu*, or of the sum of all.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze`, `summarize` or `aggregate`.
    by : {"max", "sum"}
        What to take of mu* over the parameters.

    Returns
    -------
    xarray.Dataset
        A result with the same variables, and lazy if it was. One number divides all statistics
        and intervals of a cell, so their ratios stay. Where nothing has an effect they stay 0.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 3)}, rng=0)
    >>> result = xm.analyze(design, design.value.sum("parameter"))
    >>> xm.normalize(result, by="sum").mu_star.values.round(9)
    array([0.25, 0.75])
    """
    check_choice("by", by, ("max", "sum"))
    whole = f"the {'largest' if by == 'max' else 'sum of'}"
    parts = []
    for output in compared_outputs(result, "normalize"):
        divisor = across_parameters(
            partial(_divisor, by=by), output[output.measure].variable, dtype=float, reduces=True
        )
        for statistic, array in output.arrays.items():
            variable, attrs = array.variable, dict(array.attrs)
            text = str(attrs.pop("long_name", statistic))
            if statistic.removesuffix("_ci") in _DIMENSIONAL:
                variable = variable / chunked_like(divisor, variable)
                variable = variable.astype(float_type(array.dtype))
                text += f", as a share of {whole} {_spelt(output)}"
                attrs |= {"units": "1", "units_metadata": None, UNITS_TEXT: None, NORMALIZED: by}
            variable = variable.transpose("quantile", ..., missing_dims="ignore")
            parts.append(output.variable(statistic, variable, text, **attrs))
    return assemble(parts, result, f"normalize(by={by!r})")


#: The meanings of the codes from 0. The last is used only with a floor.
CATEGORIES = (
    "negligible",
    "interactions_only",
    "almost_linear",
    "monotonic",
    "almost_monotonic",
    "non_linear_or_interacting",
    "influential_without_sigma",
    "within_noise",
)
NEGLIGIBLE, INTERACTIONS, LINEAR, *_, NO_SIGMA, NOISE = range(len(CATEGORIES))
#: The values of sigma / mu* that part the categories from almost linear to non-linear.
RATIOS = (0.1, 0.5, 1.0)

#: Clustering takes smaller shares as this one, or it would only part the tiny from the tinier.
SMALLEST_SHARE = 0.01
#: Clusters are one unless their geometric means differ by this factor.
SEPARATION = 3.0


def cluster_threshold(shares: np.ndarray) -> np.ndarray:
    """Find the gap between the small and the large shares along the last axis, or 0 if none.

    The best two clusters of numbers on a line lie either side of a cut, so every cut is tried.
    """
    if shares.shape[-1] < 2:
        return np.zeros_like(shares)
    logs = np.sort(np.log(np.maximum(shares, SMALLEST_SHARE)), axis=-1)
    sums = np.nancumsum(logs, axis=-1)
    below = np.arange(1, logs.shape[-1])
    above = np.isfinite(logs).sum(axis=-1, keepdims=True) - below
    apart = (sums[..., -1:] - sums[..., :-1]) / np.maximum(above, 1) - sums[..., :-1] / below
    apart = np.where(above > 0, apart, 0)
    best = (below * above * apart**2).argmax(axis=-1, keepdims=True)
    middle = np.take_along_axis(logs[..., 1:] + logs[..., :-1], best, axis=-1) / 2
    parted = np.take_along_axis(apart, best, axis=-1) >= np.log(SEPARATION)
    return np.where(parted, np.exp(middle), 0)


def _categories(
    mu_star: np.ndarray, sigma: np.ndarray, *noise: np.ndarray, threshold: float | None
) -> np.ndarray:
    top = largest(mu_star).astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        bar = top * (cluster_threshold(mu_star / top) if threshold is None else threshold)
        ratio = sigma / mu_star
    cases = {
        NOISE: within_noise(mu_star, *noise) if noise else np.False_,
        NEGLIGIBLE: (mu_star == 0) | ((mu_star < bar) & ~(sigma >= bar)),
        INTERACTIONS: mu_star < bar,
        NO_SIGMA: np.isnan(sigma),
    }
    codes = np.select(list(cases.values()), list(cases), LINEAR + np.digitize(ratio, RATIOS))
    return np.where(np.isnan(mu_star), np.nan, codes)


def classify(
    result: xr.Dataset, *, threshold: float | Literal["cluster"] = 0.1, floor: Floor = None
) -> xr.Dataset:
    """Give every parameter in every cell a category, from its mu* and sigma.

    A parameter is ``negligible`` when both are below ``threshold`` times the largest mu*, and
    ``interactions_only`` when only its mu* is. Otherwise sigma / mu* decides: ``almost_linear``
    below 0.1, ``monotonic`` below 0.5, ``almost_monotonic`` below 1, and else
    ``non_linear_or_interacting``. Where sigma is NaN, mu* alone decides between ``negligible``
    and ``influential_without_sigma``.

    Parameters
    ----------
    result : xarray.Dataset
        From `analyze`, `summarize` or `aggregate`.
    threshold : float or "cluster"
        A share of the largest mu* in the cell. ``"cluster"`` finds it in each cell, as the gap
        between the two clusters of log mu* that have the least variance within them. Shares under
        1% count as 1%. Clusters whose geometric means are within a factor of 3 have no gap.
    floor : xarray.DataArray or xarray.Dataset, optional
        From `noise_floor`. What cannot be told from noise is ``within_noise``, whatever its size.

    Returns
    -------
    xarray.Dataset
        ``category``, or ``tas_category`` and so on, over ``(parameter, ...)``: codes with CF flag
        attributes. It is NaN where mu* is, and lazy if the result was.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design(xm.tutorial.uniform_parameters(2), rng=0)
    >>> result = xm.analyze(design, design.value.sel(parameter="x1"))
    >>> category = xm.classify(result).category
    >>> [category.flag_meanings.split()[int(code)] for code in category]
    ['almost_linear', 'negligible']
    """
    if isinstance(threshold, str):
        check_choice("threshold", threshold, ["cluster"])
    share = None if isinstance(threshold, str) else check_between("threshold", threshold)
    outputs = compared_outputs(result, "classify")
    floors = match_floors(floor, outputs)
    described = flags(CATEGORIES[: NOISE if floor is None else None])
    parts = []
    for output in outputs:
        inputs = [output["mu_star"].variable, output["sigma"].variable]
        if output.name in floors:
            inputs += [in_cells_of(floors[output.name], inputs[0]), output["n_effects"].variable]
        codes = across_parameters(partial(_categories, threshold=share), *inputs)
        text = f"kind of influence on {output.label}"
        parts.append(output.variable("category", codes, text, **described))
    call = f"classify(threshold={share or threshold!r})"
    return assemble(parts, result, call, without=("quantile",))
