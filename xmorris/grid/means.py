"""Weighted means over the cells of an output."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted
from ..blockwise.blocks import chunked_like
from ..schema.names import OVER, WEIGHTS
from ..schema.results import Output
from .aligning import not_negative, on_grid
from .areas import EQUAL, Grid, Weights

WeightsLike = Literal["auto"] | xr.DataArray | None
Dims = Hashable | Iterable[Hashable] | None

#: Dimensions that belong to the study, not to an output.
STUDY_DIMS = ("trajectory", "parameter", "quantile", "n_trajectories")


@dataclass(frozen=True)
class Mean:
    """The mean of one output over ``dims``. ``source`` says where the weights came from."""

    dims: list[Hashable]
    weights: xr.Variable
    source: str

    def __call__(self, variable: xr.Variable) -> xr.Variable:
        """Average the finite cells, in float64, so that no float32 field can overflow."""
        dims = [dim for dim in self.dims if dim in variable.dims]
        finite = xr.ufuncs.isfinite(variable)
        if not dims:
            return variable.where(finite).astype(float)
        weights = chunked_like(self.weights, variable)
        total, area = (
            xr.dot(part, weights, dim=self.dims) for part in (variable.where(finite, 0), finite)
        )
        return (total / area.where(area > 0)).transpose(*variable.dims, missing_dims="ignore")

    def record(self, before: Mapping[Any, Any]) -> dict[Any, str]:
        """Give the attributes that describe this mean, after any earlier one in ``before``."""
        now = {OVER: ", ".join(map(str, self.dims)), WEIGHTS: self.source} if self.dims else {}
        steps = {key: filter(None, [before.get(key), now.get(key)]) for key in (OVER, WEIGHTS)}
        return {key: text for key, parts in steps.items() if (text := "; ".join(parts))}

    def fewest(self, counts: xr.Variable) -> xr.Variable:
        """Find the smallest count among the cells that enter the mean, or 0 if none does."""
        none = np.iinfo(np.int32).max
        enters = (counts > 0) & (chunked_like(self.weights, counts) > 0)
        least = counts.where(enters, none).min(self.dims)
        return least.where(least < none, 0).astype(np.int32)


def template(output: Output) -> xr.DataArray:
    """Pick an array that stands for the grid of an output."""
    return next(iter(output.arrays.values()))


def cell_dims(output: Output) -> list[Hashable]:
    """List an output's own dimensions."""
    return [dim for dim in template(output).dims if dim not in STUDY_DIMS]


def _check_dims(keyword: str, dims: Iterable[Hashable], known: list[Hashable]) -> None:
    if unknown := [dim for dim in dims if dim not in known]:
        raise InputError(
            f"`{keyword}` has the dimension {quoted(unknown)}, but the outputs' own dimensions "
            f"are: {quoted(known) or 'none'}. Use only those."
        )


def _given(weights: xr.DataArray, array: xr.DataArray, dims: list[Hashable]) -> Weights | None:
    values = not_negative(on_grid(weights, array, "weights"), "`weights`")
    if not set(values.dims) & set(dims):
        return None
    name = "" if weights.name is None else f" ({weights.name})"
    absent = [dim for dim in values.dims if dim not in array.dims]
    return Weights(values.sum(absent) if absent else values, f"the given weights{name}")


def plan_means(source: Any, outputs: list[Output], dim: Dims, weights: WeightsLike) -> list[Mean]:
    """Check ``dim`` and ``weights``, and settle the mean of each output of ``source``."""
    known = list(dict.fromkeys(d for output in outputs for d in cell_dims(output)))
    if dim is None or dim is ...:
        chosen = known
    else:
        chosen = list(dim) if isinstance(dim, Iterable) and not isinstance(dim, str) else [dim]
    _check_dims("dim", chosen, known)
    if isinstance(weights, xr.DataArray):
        selected = [name for name, coord in source.coords.items() if not coord.ndim]
        _check_dims("weights", [d for d in weights.dims if d not in selected], known)
    elif weights is not None and not (isinstance(weights, str) and weights == "auto"):
        got = repr(weights) if isinstance(weights, str) else f"a {type(weights).__name__}"
        raise InputError(f"`weights` is {got}, but must be 'auto', None or a DataArray.")
    means = []
    for output in outputs:
        array, dims = template(output), [d for d in cell_dims(output) if d in chosen]
        if empty := [d for d in dims if not array.sizes[d]]:
            raise InputError(
                f"{output.name!r} has no cells along {quoted(empty)}, so it has no mean. Check "
                "the selection: a slice must run in the same direction as its coordinate."
            )
        found = EQUAL if weights is None or not dims else None
        if found is None and isinstance(weights, xr.DataArray):
            found = _given(weights, array, dims)
        values, text = found or output_grid(source, output).areas(dims)
        means.append(Mean(dims, not_negative(values, f"The array of {text}").fillna(0), text))
    return means


def output_grid(source: xr.Dataset | xr.DataArray, output: Output) -> Grid:
    """Find the horizontal grid of one output of ``source``."""
    holder = source if isinstance(source, xr.Dataset) else source.coords
    return Grid(template(output), holder.variables)
