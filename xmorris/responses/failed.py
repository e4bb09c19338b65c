"""Keep failed runs missing, whatever was done to the responses since they were opened."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import dask.array
import numpy as np
import xarray as xr

from ..blockwise.applying import blank_runs
from ..blockwise.blocks import float_type
from ..blockwise.direct import is_direct
from ..blockwise.graphs import from_all_blocks
from ..description.packing import DEFAULT_FILLS
from ..schema import cf
from ..schema.names import MISSING_RUNS, RUN_ERROR, RUN_STATUS

Responses = TypeVar("Responses", xr.Dataset, xr.DataArray)

LISTED = f"listed in the attribute {MISSING_RUNS!r}"


def _blank(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Put NaN at some places, in a copy."""
    return np.where(where, float_type(values.dtype).type(np.nan), values)


def _blank_runs(values: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Put NaN in the failed runs. Mostly it is there already, and then nothing is copied."""
    sizes = zip(np.nonzero(failed), failed.shape, strict=True) if failed.ndim else ()
    rows = tuple(places if size > 1 else slice(None) for places, size in sizes)
    done = not failed.any() or np.isnan(values[rows]).all()
    return values if done else _blank(values, failed)


def _blank_fill(values: np.ndarray, fill: Any) -> np.ndarray:
    if not values.size or (fill > 0 and np.fmax.reduce(values, axis=None) < fill):
        return values
    return _blank(values, unwritten) if (unwritten := values == fill).any() else values


def _as_float(*blocks: np.ndarray, function: Callable[..., np.ndarray]) -> np.ndarray:
    return function(*blocks).astype(float_type(blocks[0].dtype), copy=False)


def _by_block(function: Callable[..., np.ndarray], variable: xr.Variable, *masks: Any) -> Any:
    """Apply a function to a variable, lazily if it is lazy. Masks have its axes, or length 1."""
    if variable.chunks is None:
        return variable.copy(deep=False, data=function(variable.values, *masks))
    pieces = []
    for mask in masks:
        chunks = [c if n > 1 else 1 for c, n in zip(variable.chunks, mask.shape, strict=True)]
        pieces.append(dask.array.from_array(mask, tuple(chunks)))
    meta = np.empty((0,) * variable.ndim, float_type(variable.dtype))
    blank = partial(_as_float, function=function)
    data = dask.array.map_blocks(blank, variable.data, *pieces, meta=meta, chunks=variable.chunks)
    return variable.copy(deep=False, data=data)


def _each_output(responses: Responses, change: Callable[[xr.Variable], xr.Variable]) -> Responses:
    """Change the variables that hold numbers and do not describe the grid."""
    if isinstance(responses, xr.DataArray):
        if responses.dtype.kind not in "biuf":
            return responses
        return responses.copy(deep=False, data=change(responses.variable).data)
    grid, variables = cf.grid_variables(responses.variables), responses.variables
    names = [n for n in responses.data_vars if n not in grid and variables[n].dtype.kind in "biuf"]
    return responses.assign({name: change(variables[name]) for name in names})


def _mask_default_fill(variable: xr.Variable) -> xr.Variable:
    encoding = variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    declared = {"_FillValue", "_Unsigned"} & {*encoding, *variable.attrs}
    if (
        is_direct(variable)
        or stored.str[1:] not in DEFAULT_FILLS
        or (declared and stored.kind != "f")
    ):
        return variable
    fill = np.array(DEFAULT_FILLS[stored.str[1:]], stored)
    if packing := {k: encoding[k] for k in ("scale_factor", "add_offset") if k in encoding}:
        fill = xr.decode_cf(xr.Dataset({"fill": ((), fill, packing)}))["fill"].values
    return _by_block(partial(_blank_fill, fill=fill[()]), variable)


def mask_unwritten(responses: Responses) -> Responses:
    """Mask netCDF's default fill in data that xarray opened, since xarray leaves it as a number."""
    parts: Any = responses.variables if isinstance(responses, xr.Dataset) else responses.coords
    if not any("source" in part.encoding for part in (responses, *parts.values())):
        return responses
    return _each_output(responses, _mask_default_fill)


def _as_text(entry: Any) -> str:
    entry = entry.decode(errors="replace") if isinstance(entry, bytes) else entry
    return entry if isinstance(entry, str) else ""


def _one_each(
    variable: xr.Variable, runs: Mapping[Hashable, int], pick: Callable[[np.ndarray], np.ndarray]
) -> xr.Variable:
    """Pick one entry for each run, where joining responses has spread it over more dimensions."""
    if set(variable.dims) == set(runs):
        return variable.transpose(*runs)
    variable = variable.set_dims({**variable.sizes, **runs}).transpose(*runs, ...)
    flat = variable.data.reshape(*runs.values(), -1)
    flat = flat if variable.chunks is None else flat.rechunk(-1)
    data = from_all_blocks(pick, [flat], flat.shape[:-1], variable.dtype)
    return xr.Variable(list(runs), data, variable.attrs)


def _gravest(codes: np.ndarray) -> np.ndarray:
    place = np.nan_to_num(abs(codes)).argmax(-1, keepdims=True)
    return np.take_along_axis(codes, place, -1)[..., 0]


def with_one_status(responses: xr.Dataset, dims: Sequence[Hashable]) -> xr.Dataset:
    """Make ``run_error`` and ``run_status`` coordinates over the run ``dims``, and no others."""
    coords: dict[Hashable, Any] = {}
    if RUN_ERROR in responses.variables:
        coords[RUN_ERROR] = listed_errors(responses, dims)
    if RUN_STATUS in responses.variables:
        runs = {dim: responses.sizes[dim] for dim in dims}
        coords[RUN_STATUS] = _one_each(responses.variables[RUN_STATUS], runs, _gravest)
    return responses.drop_vars(coords).assign_coords(coords) if coords else responses


def listed_errors(responses: Responses, dims: Sequence[Hashable] = ()) -> xr.Variable | None:
    """Give the reason why each run failed, which is empty if it worked, or None if none is listed.

    The coordinate ``run_error`` survives nearly all that xarray does. Without it, the attribute
    ``missing_runs`` is used. Given the run ``dims``, the answer is over exactly these.
    """
    holder = responses.variables if isinstance(responses, xr.Dataset) else responses.coords
    if RUN_ERROR in holder:
        given = holder[RUN_ERROR]
        errors = xr.Variable(
            given.dims, np.vectorize(_as_text, [object])(given.values), given.attrs
        )
    elif MISSING_RUNS in responses.attrs and "run" in holder:
        listed = np.isin(holder["run"].values, responses.attrs[MISSING_RUNS])
        errors = xr.Variable(holder["run"].dims, np.where(listed, LISTED, "").astype(object))
    else:
        return None
    runs = {dim: responses.sizes[dim] for dim in dims}  # Any text sorts after no text.
    return _one_each(errors, runs, partial(np.max, axis=-1)) if dims else errors


def mask_listed(responses: Responses) -> Responses:
    """Put NaN in the runs that `listed_errors` gives a reason for."""
    errors = listed_errors(responses)
    if errors is None or not (failed := errors != "").values.any():
        return responses

    def mask(variable: xr.Variable) -> xr.Variable:
        if not set(failed.dims) <= set(variable.dims):
            return variable
        if is_direct(variable):
            return blank_runs(variable, failed)
        return _by_block(_blank_runs, variable, failed.set_dims(variable.dims).values)

    return _each_output(responses, mask)
