"""Put an array that the user gave, such as weights or observations, on the cells of an output."""

import itertools
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..blockwise.computing import loaded
from ..description.deciding import described
from ..description.labels import only_counts, places_of
from ..description.profiles import kind_of_dim
from ..description.roles import PLACES, in_degrees, role_of, with_role
from .cells import GEOGRAPHIC, ROTATED, Grid, axis_of

#: The cells of two grids are the same if their centres are within so many degrees.
_DEGREES = 1e-3


def in_memory(array: xr.DataArray) -> xr.DataArray:
    """Load an array that describes the grid, with its coordinates."""
    lazy = {n: loaded(c) for n, c in array.coords.variables.items() if c.chunks is not None}
    return array.copy(deep=False, data=loaded(array.variable).data).assign_coords(lazy)


def with_names_of(given: xr.DataArray, array: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Rename the axes of ``given`` that are ``latitude`` in one and ``lat`` in the other."""
    given, array = described(given), described(array)
    for dim in set(given.dims) - set(given.coords):  # A plain `latitude(lat)` labels its axis.
        along = [name for name in with_role(given.coords, *PLACES) if given[name].dims == (dim,)]
        if (
            len(along) == 1
            and dim in array.xindexes
            and role_of(given[along[0]]) == role_of(array[dim])
        ):
            given = given.assign_coords({dim: given[along[0]].variable}).drop_vars(along)
    ours, theirs = (
        {axis_of(a[dim].variable): dim for dim in a.dims if dim in a.coords} for a in (given, array)
    )
    shared = [role for role in (*GEOGRAPHIC, *ROTATED) if role in ours and role in theirs]
    return given.rename({ours[r]: theirs[r] for r in shared if theirs[r] not in given.coords})


def _labels(array: xr.DataArray, dim: Hashable) -> dict[Hashable, pd.Index]:
    """List the coordinates that may name the cells along a dimension: text, or whole numbers."""
    return {
        name: coord.to_index()
        for name, coord in array.coords.variables.items()
        if coord.dims == (dim,) and coord.to_index().is_unique
        if coord.dtype.kind != "f" or name == dim or role_of(coord) == "label"
    }


def _label_names(
    dim: Hashable, given: xr.DataArray, array: xr.DataArray, partly: bool
) -> tuple[Hashable, Hashable] | None:
    """Name the coordinate that labels a dimension in each array, such as ``station_id``.

    The two may have different names, if their values show that they are the same ids.
    """
    indexed = dim in given.coords and dim in array.coords and array[dim].dims in ((), (dim,))
    if indexed and (not array[dim].ndim or not only_counts(array[dim].variable)):
        return dim, dim
    ours, theirs = _labels(given, dim), _labels(array, dim)
    shared = [name for name in ours if name in theirs and name != dim]
    if shared := [name for name in shared if not indexed or role_of(array[name]) == "label"]:
        return shared[0], shared[0]
    if indexed and (places_of(array[dim], given[dim]) >= 0).all():
        return dim, dim
    ours, theirs = (
        {
            n: i
            for n, i in labels.items()
            if n == dim or role_of(a[n]) == "label" or i.dtype.kind == "O"
        }
        for a, labels in ((given, ours), (array, theirs))
    )
    for (own, have), (other, wanted) in itertools.product(ours.items(), theirs.items()):
        found = places_of(have, wanted) >= 0
        counting = any(
            n == dim and only_counts(a[n].variable) for n, a in ((own, given), (other, array))
        )
        if found.all() if counting or not partly else found.any():
            return own, other
    return (dim, dim) if indexed else None


def _is_window(have: pd.Index, wanted: pd.Index, places: np.ndarray) -> bool:
    """Tell whether two axes have the same cells where they overlap."""
    steps = [np.median(np.diff(np.sort(axis))) for axis in (have, wanted) if len(axis) > 1]
    lacking = wanted[places < 0]
    inside = ((lacking > have.min()) & (lacking < have.max())).any()
    return not inside and (len(steps) < 2 or max(steps) < 1.25 * min(steps))


def _check_centres(given: xr.DataArray, array: xr.DataArray, keyword: str) -> None:
    """Refuse cells that were paired by their position, but lie elsewhere on the Earth."""
    # Of several latitudes, the one over the most dimensions is the true one.
    ours, theirs = (
        {role_of(c): c for c in sorted(a.coords.values(), key=np.ndim) if c.ndim}
        for a in (given, array)
    )
    for key in ours.keys() & theirs.keys() & {*PLACES}:
        own, other = ours[key], theirs[key]
        if own.name in given.dims or not set(other.dims) <= set(own.dims):
            continue
        difference = loaded(in_degrees(own).variable - in_degrees(other).variable)
        if (abs((difference + 180) % 360 - 180) > _DEGREES).mean() > 0.5:
            raise InputError(
                f"`{keyword}` is on another grid than {array.name!r}: its {key}s differ. "
                "Regrid it to the cells of the output first."
            )


def _warn_of_spare(spare: pd.Index, wanted: pd.Index, name: Hashable) -> None:
    if len(spare):
        warn(
            f"The observations for {name} = {quoted(spare)} are left out, because the runs have no "
            f"such label. They have {quoted(wanted, 6)}. Correct the labels, or remove these."
        )


def on_grid(
    given: xr.DataArray, array: xr.DataArray, keyword: str, partly: bool = False
) -> xr.Variable:
    """Pick from ``given`` the cells of ``array``: by label where both have labels.

    With ``partly``, it may cover only a part of the grid or some of the sites. The rest is NaN.
    """
    given, array, lacking = with_names_of(given, array), described(array), []
    named = set()
    for dim in given.dims:
        if (names := _label_names(dim, given, array, partly)) is not None:
            own, name = names
            have, wanted = (
                c.variable.set_dims([dim]).to_index() for c in (given[own], array[name])
            )
            role = axis_of(Grid(array).coords[name])
            if not have.equals(wanted):
                places = places_of(have, wanted, role == "longitude")
                found = places >= 0
                fits = bool(found.any() if partly else found.all())
                if fits and partly and role in (*GEOGRAPHIC, *ROTATED):
                    fits = _is_window(have, wanted, places)
                if not fits:
                    raise InputError(
                        f"`{keyword}` is on another grid than the output. It has {dim} = "
                        f"{quoted(have, 4)}, but must have one value each for {dim} = "
                        f"{quoted(wanted if found.all() else wanted[~found], 4)}. Regrid it, or "
                        "give it the labels of the output."
                    )
                if (
                    partly
                    and not role
                    and array[name].ndim
                    and kind_of_dim(dim) not in ("time", "axis")
                ):
                    _warn_of_spare(have.delete(places[found]), wanted, name)
                given = given.isel({dim: places})
                lacking += [xr.Variable(dim, ~found)] * (not found.all())
            named |= {dim} if have.dtype.kind not in "iu" or name != dim else set()
            given = given if dim in array.dims else given.isel({dim: 0})
        elif dim in array.dims and given.sizes[dim] != array.sizes[dim]:
            raise InputError(
                f"`{keyword}` has {given.sizes[dim]} values along {dim!r}, but the output has "
                f"{array.sizes[dim]}. Put it on the grid of the output."
            )
    if not lacking:  # A gauge may lie beside its cell. Only its name has to match.
        beside = [name for name, coord in given.coords.items() if named & set(coord.dims)]
        _check_centres(given.drop_vars(beside), array, keyword)
    variable = given.variable.to_base_variable()
    for absent in lacking:
        variable = variable.where(~absent)
    return variable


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
