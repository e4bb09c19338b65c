"""Put an array that the user gave, such as weights, on the cells of an output."""

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted


def on_grid(given: xr.DataArray, array: xr.DataArray, keyword: str) -> xr.Variable:
    """Pick from ``given`` the cells of ``array``: by label where both have labels."""
    for dim in given.dims:
        if dim in given.indexes and dim in array.coords and array[dim].dims in ((), (dim,)):
            have, wanted = given.indexes[dim], array[dim].variable.set_dims([dim]).to_index()
            if not have.equals(wanted):
                places = have.get_indexer(wanted) if have.is_unique else np.full(len(wanted), -1)
                if (places < 0).any():
                    raise InputError(
                        f"`{keyword}` has no single value for {dim} = "
                        f"{quoted(wanted[places < 0], 4)}. Put it on the grid of the output, or "
                        "copy the labels with assign_coords if they differ only by rounding."
                    )
                given = given.isel({dim: places})
            given = given if dim in array.dims else given.isel({dim: 0})
        elif dim in array.dims and given.sizes[dim] != array.sizes[dim]:
            raise InputError(
                f"`{keyword}` has {given.sizes[dim]} values along {dim!r}, but the output has "
                f"{array.sizes[dim]}. Put it on the grid of the output."
            )
    return given.variable.to_base_variable()


def not_negative(variable: xr.Variable, what: str) -> xr.Variable:
    """Give floats with NaN for what is not finite. Lazy ones are checked when computed."""
    if variable.dtype.kind not in "biuf":
        raise InputError(f"{what} holds {variable.dtype}, but must hold numbers.")

    def check(values: np.ndarray) -> np.ndarray:
        if (values < 0).any():
            raise InputError(f"{what} holds {np.nanmin(values):g}, but cannot be negative.")
        return np.where(np.isfinite(values), values, np.nan)

    floats = variable.astype(float)
    return xr.apply_ufunc(
        check, floats, dask="parallelized", output_dtypes=[float], keep_attrs=False
    )
