"""Sort the parameters of every cell by how much they matter, and in what way."""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from ..base.checks import check_between, check_choice
from ..schema.results import assemble
from .cells import across_parameters, compared_outputs, largest
from .noise import Floor, in_cells_of, match_floors, within_noise
from .ranking import flags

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
        between the two clusters of log mu*.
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
