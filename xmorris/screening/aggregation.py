"""Reduce the dimensions of outputs, weighting cells by their area."""

from typing import Any

import numpy as np
import xarray as xr

from ..analysis.preparation import SIGN_ATTRS
from ..base.errors import InputError
from ..blockwise.blocks import float_type
from ..grid.means import (
    HORIZONTAL_LINKS,
    Dims,
    Mean,
    WeightsLike,
    cell_dims,
    output_grid,
    plan_means,
    without_leftovers,
)
from ..schema import cf
from ..schema.designs import restore_dims
from ..schema.names import OVER, SIGNED, STATISTIC
from ..schema.results import STUDY_ATTRS, Output, assemble, effect_outputs, result_outputs
from .noise import FLOOR


def _statistics(source: Any) -> list[Output]:
    """List the outputs of a result, of one of its variables, or of a noise floor."""
    arrays = [source] if isinstance(source, xr.DataArray) else []
    if isinstance(source, xr.Dataset):
        arrays = [array for array in source.values() if array.attrs.get(STATISTIC) == FLOOR]
        arrays = arrays if len(arrays) == len(source) else []
    marked = [array for array in arrays if STATISTIC in array.attrs]
    outputs = [Output(str(a.name or "y"), "", {a.attrs[STATISTIC]: a}) for a in marked]
    return outputs or result_outputs(source)


def _reduce(array: xr.DataArray, statistic: str, mean: Mean, on_grid: bool) -> xr.Variable:
    attrs = array.attrs | cf.links_of(array)
    if statistic == "n_effects":
        made, word = mean.fewest(array.variable) if mean.dims else array.variable, "smallest"
    else:
        unsigned = statistic == "effects"
        made = mean(array.variable, np.abs if unsigned else np.asarray)
        made = made.astype(float_type(array.dtype))
        word = "mean"
        if unsigned and "long_name" in attrs and OVER not in attrs:
            attrs["long_name"] = f"magnitude of the {attrs['long_name']}"
    if mean.dims:
        text = attrs.get("long_name", array.name or statistic)
        attrs["long_name"] = f"{text} ({word} over {', '.join(map(str, mean.dims))})"
    attrs |= mean.record(attrs)
    kept = {key: value for key, value in attrs.items() if on_grid or key not in HORIZONTAL_LINKS}
    return xr.Variable(made.dims, made.data, kept)


def _reduce_output(source: Any, output: Output, mean: Mean) -> dict[str, xr.Variable]:
    on_grid = not mean.dims or (
        len(mean.dims) < len(cell_dims(output))
        and not output_grid(source, output).dims & set(mean.dims)
    )
    return {
        str(array.name or output.name): _reduce(array, statistic, mean, on_grid)
        for statistic, array in output.arrays.items()
        if not (mean.dims and (statistic.endswith("_ci") or "flag_values" in array.attrs))
    }


def aggregate(result_or_effects: Any, dim: Dims = None, *, weights: WeightsLike = "auto") -> Any:
    """Average a result, or the magnitudes of effects, over dimensions of the outputs.

    This is the mean of local sensitivities, in which opposite effects do not cancel. For the
    sensitivity of a global mean, use `reduce_area` on the responses before the analysis.

    Parameters
    ----------
    result_or_effects : xarray.Dataset or xarray.DataArray
        From `analyze`, `summarize` or `elementary_effects`. One variable of a result works too,
        and so does a `noise_floor`.
    dim : str or sequence of str, optional
        The dimensions to reduce, in the outputs that have them. By default, all.
    weights : "auto", None, str or xarray.DataArray
        ``"auto"`` weights each output's cells by their own area, and by the land fraction and
        patch weights where the model has them. None weights all cells alike. A DataArray, or the
        name of a coordinate, replaces the areas in every output that is reduced along one of its
        dimensions. A variable of the responses works too.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Like the input, and lazy if it was. Missing cells are left out. The attributes
        ``aggregated_over`` and ``aggregation_weights`` say what was done.

        A result loses the intervals of the outputs that were reduced, because a mean of bounds is
        no interval, and ``n_effects`` becomes the smallest count among the cells in the mean.
        Effects become each trajectory's mean magnitude, from which `summarize` gives valid
        intervals for ``mu_star``. They have no sign, so ``mu`` and ``sigma`` are then NaN.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1)}, trajectories=4, rng=0)
    >>> slope = xr.DataArray([3.0, -6.0], coords={"lat": [0, 60]})
    >>> result = xm.analyze(design, design.value.sum("parameter") * slope)
    >>> mean = xm.aggregate(result)
    >>> mean.mu_star.values.round(9), mean.mu_star.aggregation_weights
    (array([4.]), 'cosine of latitude (lat)')
    """
    given = source = result_or_effects
    if isinstance(source, xr.Dataset):
        source = cf.grid_as_coords(source)
    study = [d for d in ("trajectory", "parameter") if d in getattr(source, "coords", ())]
    source = restore_dims(source, *study)
    effects = "trajectory" in getattr(source, "dims", ())
    outputs = effect_outputs(source) if effects else _statistics(source)
    means = plan_means(source, outputs, dim, weights)
    parts = [_reduce_output(source, o, mean) for o, mean in zip(outputs, means, strict=True)]
    if not any(parts):
        raise InputError(
            "There is nothing to average: intervals and categories have no mean. "
            "Aggregate the result or the effects first, and derive them from that."
        )
    dims = tuple(dict.fromkeys(d for mean in means for d in mean.dims))
    used = list(dict.fromkeys(mean.source for mean in means if mean.dims))
    made = assemble(parts, source, f"aggregate(dim={list(dims)}, weights={used})", without=dims)
    made = without_leftovers(
        made, cf.grid_variables(source.variables) if isinstance(source, xr.Dataset) else set()
    )
    if effects:
        unsigned = np.zeros(made.sizes["parameter"], np.int8)
        made = made.assign_coords({SIGNED: ("parameter", unsigned, SIGN_ATTRS)})
    made = made.isel({d: 0 for d in study if d not in given.dims})
    if isinstance(given, xr.Dataset):
        return made
    (array,) = made.data_vars.values()
    record = {key: made.attrs[key] for key in STUDY_ATTRS if key in made.attrs}
    return array.assign_attrs(record).rename(given.name)
