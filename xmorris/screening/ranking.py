"""Compare the parameters in every cell: their ranks, the leader, and their shares."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..base.checks import check_choice
from ..base.statistics import STATISTICS
from ..blockwise.blocks import chunked_like, float_type
from ..schema.names import UNITS_TEXT
from ..schema.results import assemble
from .cells import across_parameters, compared_outputs, largest
from .noise import FLOOR, NORMALIZED

#: The statistics that are in the units of the effects.
_DIMENSIONAL = {FLOOR, *(name for name, statistic in STATISTICS.items() if statistic.has_units)}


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
        The statistic that decides. ``"mu"`` counts by its magnitude.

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
    check_choice("by", by, STATISTICS)
    parts = [
        output.variable(
            "ranking",
            across_parameters(ranks, output[by].variable),
            f"rank by the {STATISTICS[by].description} on {output.label}",
            units="1",
        )
        for output in compared_outputs(result, "rank")
    ]
    return assemble(parts, result, f"rank(by={by!r})", without=("quantile",))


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
            across_parameters(_leader, output["mu_star"].variable, reduces=True),
            f"parameter with the largest mu* on {output.label}",
            **flags(output["mu_star"]["parameter"].values.tolist()),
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
    whole = f"the {'largest' if by == 'max' else 'sum of'} mu*"
    parts = []
    for output in compared_outputs(result, "normalize"):
        divisor = across_parameters(
            partial(_divisor, by=by), output["mu_star"].variable, dtype=float, reduces=True
        )
        for statistic, array in output.arrays.items():
            variable, attrs = array.variable, dict(array.attrs)
            text = str(attrs.pop("long_name", statistic))
            if statistic.removesuffix("_ci") in _DIMENSIONAL:
                variable = variable / chunked_like(divisor, variable)
                variable = variable.astype(float_type(array.dtype))
                text += f", as a share of {whole}"
                attrs |= {"units": "1", "units_metadata": None, UNITS_TEXT: None, NORMALIZED: by}
            variable = variable.transpose("quantile", ..., missing_dims="ignore")
            parts.append(output.variable(statistic, variable, text, **attrs))
    return assemble(parts, result, f"normalize(by={by!r})")
