"""Where an effect stands out from the weather."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import check_between
from ..base.errors import quoted, warn
from ..blockwise.applying import gather
from ..blockwise.folding import fold_blocks
from ..grid.means import WeightsLike, output_grid, plan_means, weights_as_coordinate
from ..reductions.repeats import CONTRAST
from ..schema.designs import tidy_design
from ..schema.moves import read_moves
from ..schema.names import Missing
from ..schema.results import assemble, effect_outputs
from .weather import Gauge, contrasted, over_cells, total_and_count, without_mean

#: Neighbouring effects share a run, so this many count as one in a variance.
SHARED_RUNS = 1.25


def _moments(gauge: Gauge, effects: np.ndarray) -> np.ndarray:
    """Give, as differences of runs: the count, mean and mean square, and the noise's squares."""
    own = gauge.only_planned(effects)
    mean = own[:, :, 0] / over_cells(gauge.gain, own[:, :, 0])
    null = without_mean(own[:, :, 1]) / over_cells(gauge.null_gain, mean)
    (total, n), squares = total_and_count(mean), total_and_count(mean**2)[0]
    return np.stack([n, total / n, squares / n, *total_and_count(null**2)])


def _weak(gauge: Gauge, figures: np.ndarray) -> np.ndarray:
    level = gauge.level(gauge.split(figures))
    return level.weak * level.inflation**2


def _chances(moments: np.ndarray, weak: np.ndarray) -> np.ndarray:
    """Test the mean effect, and the mean square for effects whose sign changes."""
    from scipy.special import fdtrc

    n, mean, square, null, n_null = moments
    n_null = np.nan_to_num(n_null) * (weak[0] > 0)
    freedom = (n_null - 1).clip(0).sum(axis=0) / SHARED_RUNS
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (null * weak[0]).sum(axis=0) / n_null.sum(axis=0)
        tests = fdtrc(1, freedom, n * mean**2 / variance), fdtrc(n, freedom, square / variance)
    return np.where(square == 0, 1, 2 * np.minimum(*tests))


def _discoveries(rate: float, cells: int, chances: np.ndarray) -> np.ndarray:
    """Apply the rule of Benjamini and Hochberg to each map, whose ``cells`` are the last axes."""
    maps = chances.reshape(*chances.shape[: chances.ndim - cells], -1)
    ordered, count = np.sort(maps, axis=-1), np.isfinite(maps).sum(axis=-1, keepdims=True)
    passing = ordered * count <= rate * np.arange(1, maps.shape[-1] + 1)
    limit = ordered.max(axis=-1, keepdims=True, where=passing, initial=-1)
    return (maps <= limit).reshape(chances.shape)


def significance(
    design: xr.Dataset,
    responses: Any,
    *,
    noise: str,
    rate: float = 0.1,
    weights: WeightsLike = "auto",
    dim: str = "run",
    missing: Missing = "raise",
) -> xr.Dataset:
    """Find the cells in which each parameter's effect stands out from the noise of the runs.

    The weaker half of the parameters give the noise of each cell. Both the mean effect and the mean
    square effect are tested against it, so an effect that changes its sign is found too.

    Parameters
    ----------
    design, responses, dim, missing
        As for `analyze`.
    noise : str
        The dimension whose entries repeat one climate, as for `screen_runs`.
    rate : float
        The false discovery rate: the share of a map's marked cells that may be due to noise
        (Benjamini and Hochberg, 1995). Each parameter, season and level has its own map.
    weights : "auto", None, str or xarray.DataArray
        As for `aggregate`. They only choose the weaker half.

    Returns
    -------
    xarray.Dataset
        ``significant``, or ``tas_significant`` and so on, over ``parameter`` and the cells. It is
        False where there is no effect, and lazy if the responses were.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "idle": (0, 1)}, rng=0)
    >>> signal = design.value.sel(parameter="a") * xr.DataArray([5, 0], dims="site")
    >>> yearly = signal.expand_dims(year=10, axis=-1)
    >>> yearly = yearly + np.random.default_rng(0).normal(size=yearly.shape)
    >>> xm.significance(design, yearly, noise="year").significant.values.tolist()
    [[True, False], [False, False]]
    """
    design, rate = tidy_design(design), check_between("rate", rate)
    if isinstance(responses, xr.Dataset):
        responses = weights_as_coordinate(responses, weights)
    _, contrasts, gauge = contrasted(design, read_moves(design), responses, noise, dim, missing)
    # The report passes contrasts, and its verdicts have a warning of their own for such outputs.
    if gauge.repeats.without and CONTRAST not in getattr(responses, "dims", ()):
        warn(
            f"{quoted(gauge.repeats.without)} has no dimension {noise!r}, so it is taken to have "
            "no noise, and every effect on it is marked. If it has some, leave it out."
        )
    on_mean, parts = contrasts.isel({CONTRAST: 0}), []
    outputs = effect_outputs(on_mean)
    means = plan_means(on_mean, outputs, None, weights)
    for output, whole, mean in zip(outputs, effect_outputs(contrasts), means, strict=True):
        effects = whole["effects"].variable.transpose("trajectory", "parameter", CONTRAST, ...)
        figures = gauge.figures(effects, mean, 1)
        weak = fold_blocks(partial(_weak, gauge), [figures], float, ["trajectory"])
        function = partial(_moments, gauge)
        moments = fold_blocks(function, [effects], float, [CONTRAST], resized={"trajectory": 5})
        chances = fold_blocks(_chances, [moments, weak], float, ["trajectory"])
        cells = output_grid(on_mean, output).likely_dims or mean.dims
        maps = gather(chances.transpose(..., *cells), cells)
        found = fold_blocks(partial(_discoveries, rate, len(cells)), [maps], bool)
        text = f"whether the effect on {output.label} stands out from the noise"
        parts.append(output.variable("significant", found.transpose(*chances.dims), text))
    call = f"significance(noise={noise!r}, rate={rate})"
    made = assemble(parts, on_mean, call, without=("trajectory",))
    return made.assign_attrs(noise=noise, false_discovery_rate=rate)
