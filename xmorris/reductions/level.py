"""Means and integrals over depth, height or pressure."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np

from ..base.checks import check_choice
from ..base.errors import InputError, quoted, warn
from ..description.doubts import giving
from ..grid.areas import Weights, thicknesses
from ..grid.cells import Grid
from ..grid.means import WeightsLike, cell_weights, grid_key
from .area import TOTALS, Extent, Request
from .outputs import Runs, which

LevelHow = Literal["mean", "integral"]


def _layers(grid: Grid, asked: Request) -> Weights:
    """Weigh the levels of an output, and warn if their thickness is not known."""
    weights = asked.weights
    given = weights is None or set(getattr(weights, "dims", ())) & set(grid.levels)
    if given or thicknesses(grid, grid.levels).kind != "equal":
        return cell_weights(grid, grid.levels, weights if given else "auto")
    found = thicknesses(grid, grid.levels, needed=True)
    unknown = f"The levels {quoted(grid.levels)} have no bounds and no thickness"
    advice = "Give a variable the role 'thickness', or pass it as `weights`."
    if found.kind == "equal" and not asked.total.mean:
        raise InputError(f"{unknown}, which an integral needs. {advice}")
    if found.kind == "equal":
        warn(f"{unknown}, so they count equally. {advice}")
    elif not (asked.total.mean and np.allclose(found.values, found.values[0])):
        warn(f"{unknown}, so each reaches halfway to its neighbours. {advice}")
    return found


def reduce_level(responses: Any, how: LevelHow = "mean", *, weights: WeightsLike = "auto") -> Any:
    """Reduce each run over depth, height or pressure. Each level counts by its thickness.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs. Only a Dataset can hold the bounds of levels. Outputs without levels pass through.
    how : {"mean", "integral"}
        The integral is the sum of the values times their thickness, in the units of the levels.
        Missing cells, such as those below the sea floor, are left out of both.
    weights : "auto", None, str or xarray.DataArray
        ``"auto"`` takes the variable with the role ``thickness``, or else the bounds of the levels.
        Without either, each level reaches halfway to its neighbours, and you get a warning. None
        weights all levels alike. Name a variable for a thickness that differs between runs.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Responses in float64, lazy if the input was. Failed runs stay missing.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> dz = ("depth", [10, 90], {"standard_name": "cell_thickness"})
    >>> heat = xr.DataArray([[20.0, 10.0]], {"dz": dz}, ("run", "depth"))
    >>> xm.reduce_level(heat).values, xm.reduce_level(heat, "integral").values
    (array([11.]), array([1100.]))
    """
    check_choice("how", how, TOTALS)
    asked = Request.of(Runs.of(responses, "reduce_level"), how, weights)
    runs = asked.runs
    outputs, sources = runs.outputs, dict[Hashable, str]()
    for group in runs.groups(grid_key):
        grid = Grid(runs.dataset[next(iter(group))], runs.dataset.variables)
        if not grid.levels:
            continue
        found, extent = _layers(grid, asked), Extent("vertical", str(grid.levels[0]), True)
        for name, new in asked.reduce(group, grid, grid.levels, found).items():
            outputs[name], sources[name] = asked.describe(name, new, extent, found), found.source
    if not sources:
        own = [name for name in runs.dataset.dims if name not in runs.dims]
        warn(
            f"No output has levels, so nothing was reduced. Their dimensions are: "
            f"{quoted(own) or 'none'}. If one is vertical, say so: {giving('NAME', 'level')}."
        )
        return responses
    sentence = f"The vertical {how} was taken of {which(sources, runs)}"
    return runs.finish(outputs, f"{sentence}, with {' or '.join(dict.fromkeys(sources.values()))}.")
