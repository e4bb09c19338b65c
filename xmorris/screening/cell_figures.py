"""Reduce the cells of effects to the figures that `screen` needs, in one task for each block."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from ..blockwise.blocks import gather
from ..blockwise.folding import fold_blocks, ratio, weighted_sums
from ..grid.means import Mean
from .noise import within_noise

_CORE = ("trajectory", "parameter")
#: The rows that follow the mean magnitudes of the trajectories.
_ROWS = ("area_share", "mean_count", "floor", "alive")


def _sums(
    effects: np.ndarray, weights: np.ndarray, floor: np.ndarray, threshold: float
) -> np.ndarray:
    magnitudes = np.abs(effects)
    finite = np.isfinite(magnitudes)
    n = finite.sum(axis=0, keepdims=True)
    total = magnitudes.sum(axis=0, dtype=float, keepdims=True, where=finite)
    mu_star = total / np.where(n > 0, n, np.nan)
    top = np.fmax.reduce(mu_star, axis=1, keepdims=True)
    above, alive = (mu_star > threshold * top) & ~within_noise(mu_star, floor, n), ~np.isnan(top)
    rows = [np.where(on, x, np.nan) for on, x in ((alive, above), (alive, n), (n > 0, floor))]
    sums = [weighted_sums(values, weights, [0, 1]) for values in (magnitudes, *rows)]
    return np.concatenate([*sums, np.full_like(sums[-1], alive.any())], axis=1)


def cell_figures(
    effects: xr.Variable, mean: Mean, floor: xr.Variable | None, threshold: float
) -> xr.Variable:
    """Describe the figures as one array, lazily if the effects are lazy. See `split_figures`."""
    effects = gather(effects, _CORE)
    effects = effects if effects.dims[:2] == _CORE else effects.transpose(*_CORE, ...)
    variables = [effects, mean.weights, xr.Variable((), 0.0) if floor is None else floor]
    rows: dict[Hashable, int] = {_CORE[0]: effects.shape[0] + len(_ROWS)}
    function = partial(_sums, threshold=threshold)
    return fold_blocks(function, variables, float, effects.dims[2:], finish=ratio, resized=rows)


def split_figures(values: np.ndarray) -> dict[str, np.ndarray]:
    """Name the parts of the computed `cell_figures`. All but ``alive`` are means over the cells.

    ``magnitudes`` is over ``(trajectory, parameter)``. For each parameter, ``area_share`` is where
    its local mu* is above the threshold and the noise, ``mean_count`` its number of effects, and
    ``floor`` its noise floor, or 0. ``alive`` says whether any cell has an effect.
    """
    figures = dict(zip(_ROWS, values[-len(_ROWS) :], strict=True))
    return figures | {"magnitudes": values[: -len(_ROWS)], "alive": np.asarray(values[-1, 0] > 0)}
