"""Keep failed runs missing, whatever was done to the responses since they were opened."""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask.array
import numpy as np
import xarray as xr

from ..base.errors import spans, warn
from ..blockwise.applying import blank_runs
from ..blockwise.blocks import float_type
from ..blockwise.direct import is_direct
from ..schema import cf
from ..schema.names import MISSING_RUNS, RUN_ERROR
from .packing import DEFAULT_FILLS

Responses = TypeVar("Responses", xr.Dataset, xr.DataArray)

LISTED = f"listed in the attribute {MISSING_RUNS!r}"
#: The extremes of the number types, and netCDF's default fill, to six digits.
_EXTREMES = {
    f"{n:.6g}" for n in (32767, 32768, 65535, 2**31, 3.402823e38, 1.797693e308, 9.96921e36)
}
#: How many cells of each run `warn_of_markers` looks at before it looks at all of them.
PROBES = 16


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


def listed_errors(responses: Responses, dims: Sequence[Hashable] = ()) -> xr.Variable | None:
    """Give the reason why each run failed, which is empty if it worked, or None if none is listed.

    The coordinate ``run_error`` survives nearly all that xarray does. Without it, the attribute
    ``missing_runs`` is used. Given the run ``dims``, the answer is over exactly these.
    """
    holder = responses.variables if isinstance(responses, xr.Dataset) else responses.coords
    if RUN_ERROR in holder:
        given = holder[RUN_ERROR]
        errors = xr.Variable(given.dims, np.vectorize(_as_text, [object])(given.values))
    elif MISSING_RUNS in responses.attrs and "run" in holder:
        listed = np.isin(holder["run"].values, responses.attrs[MISSING_RUNS])
        errors = xr.Variable(holder["run"].dims, np.where(listed, LISTED, "").astype(object))
    else:
        return None
    if not dims:
        return errors
    # Joining responses may have spread it over more dimensions. Any text sorts after no text.
    errors = errors.set_dims({**errors.sizes, **{dim: responses.sizes[dim] for dim in dims}})
    values = errors.transpose(*dims, ...).values
    return xr.Variable(dims, values.reshape(*values.shape[: len(dims)], -1).max(axis=-1))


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


def is_marker(value: float) -> bool:
    """Tell whether programs write this number in place of a result: -9999, -999.9, 1e18, 32767."""
    if not 99 <= abs(value) < np.inf:
        return False
    digits = f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    repeated = re.fullmatch("9{3,}|8{4,}|7{4,}", digits) is not None or value == -99
    huge = len(digits) == 1 and abs(value) >= 1e10
    repeated |= re.fullmatch("9{7,}", f"{abs(value):.0f}") is not None
    return repeated or huge or f"{abs(value):.6g}" in _EXTREMES


def marked_runs(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Find the runs that hold nothing but a marker, from each run's least and greatest value.

    Where every run holds one value only, the marker must also lie far from the other runs' values.
    """
    marked = np.array(np.isclose(low, high, rtol=1e-12, atol=0))  # Means differ by their rounding.
    marked[marked] = np.isin(low[marked], [v for v in np.unique(low[marked]) if is_marker(v)])
    others = ~marked & (low <= high)
    if not others.any():  # A constant output says nothing about any run.
        return np.zeros_like(marked)
    if (low[others] < high[others]).any():
        return marked
    least, most = low[others].min(), high[others].max()
    margin = (most - least) / 2
    return marked & ((low < least - margin) | (low > most + margin) | ((low < 0) & (least >= 0)))


def warn_of_markers(block: np.ndarray, runs: np.ndarray, name: str) -> None:
    """Warn of runs that hold only a marker in a block over ``(trajectory, step, ...)``.

    It looks at a few cells only, unless these raise a suspicion.
    """
    cells = block.shape[2:]
    if not block.size:
        return
    places = np.linspace(0, np.prod(cells) - 1, PROBES).astype(np.int64)
    index: Any = (..., *np.unravel_index(places, cells)) if cells else (..., None)
    probes = block[index]
    for values in (probes, block):
        axes = tuple(range(2, values.ndim))
        low, high = (f.reduce(values, axes).astype(float) for f in (np.fmin, np.fmax))
        if not (marked := marked_runs(low, high)).any():
            return
    warn(
        f"In {name!r}, run {spans(runs[marked])} holds nothing but {low[marked][0]:g}, which looks "
        "like the mark of a failed run and gives false effects. To leave such runs out, use "
        "responses.where(~failures(design, responses).failed), or --drop-runs."
    )
