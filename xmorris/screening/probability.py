"""How sure it is, in every cell, that a parameter is among the most influential."""

from functools import partial

import numpy as np
import xarray as xr

from ..analysis.engine import Product, over_cells
from ..base.checks import Seed, check_count
from ..blockwise.blocks import gather
from ..kernels.layout import Cells
from ..schema.results import assemble, effect_outputs, warn_if_physical
from .resamples import draw

_CORE = ("trajectory", "parameter")


def _fill(cells: Cells, out: np.ndarray, *, indices: np.ndarray, n: int) -> None:
    from ..kernels.leaders import top_shares

    effects = cells.y[:, cells.start : cells.stop].copy().reshape(indices.shape[1], len(out), -1)
    out[:, cells.offset : cells.offset + effects.shape[2]] = top_shares(effects, indices, n)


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
        As for `summarize`, which draws the same resamples from the same seed.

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
    outputs = effect_outputs(effects)
    sizes = outputs[0]["effects"].sizes
    n = check_count("n", n, 1, sizes["parameter"])
    indices, record = draw(bootstrap, sizes["trajectory"], rng)
    warn_if_physical(outputs, "top_probability")
    product = Product({"parameter": sizes["parameter"]})
    sources = [gather(output["effects"].variable, _CORE) for output in outputs]
    shares = over_cells(partial(_fill, indices=indices, n=n), sources, _CORE, [product], heavy=True)
    parts = []
    for output, (share,) in zip(outputs, shares, strict=True):
        text = f"probability of being among the top {n} by mu* on {output.label}"
        parts.append(output.variable("top_probability", share, text, units="1"))
    made = assemble(parts, effects, f"top_probability(n={n})", without=("trajectory",))
    return made.assign_attrs(top=n, **record)
