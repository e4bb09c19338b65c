"""Tell whether two runs are on the same grid and at the same dates, and match their cells."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .dates import holds_dates
from .labels import on_one_scale, only_counts, order_of, places_of
from .roles import PLACES, role_of
from .times import time_coordinate

#: The parameters of a grid mapping that are 0 where a file does not give them.
_ZERO_BY_DEFAULT = (
    "north_pole_grid_longitude",
    "false_easting",
    "false_northing",
    "longitude_of_prime_meridian",
)


def units_of(attrs: Mapping[Any, Any]) -> str:
    """Give units in the form in which they are compared."""
    return " ".join(str(attrs.get("units", "")).split())


def _same_mapping(a: Mapping[Any, Any], b: Mapping[Any, Any]) -> bool:
    """Compare two grid mappings, which are all in their attributes."""
    a, b = ({**dict.fromkeys(_ZERO_BY_DEFAULT, 0.0), **attrs} for attrs in (a, b))
    keys = [k for k, v in (a | b).items() if k == "grid_mapping_name" or not isinstance(v, str)]
    pairs = ([xr.Variable("n", np.ravel(attrs.get(key, ()))) for attrs in (a, b)] for key in keys)
    return all(same_values(one, other) for one, other in pairs)


def _without_blanks(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the places that one of two runs left blank.

    Ocean models skip processors that hold only land, and write a fill value, 0 or -1 there.
    """
    marks = (0, -1) if a.ndim > 1 else ()
    blank = np.logical_or(*(~(np.abs(v) < 1e3) | np.isin(v, marks) for v in (a, b)))
    return (a, b) if blank.all() else (np.where(blank, np.nan, a), np.where(blank, np.nan, b))


def same_values(a: xr.Variable, b: xr.Variable, name: Hashable = "") -> bool:
    """Compare two coordinates, allowing for rounding and for another order of dimensions."""
    if a is b:
        return True
    if "grid_mapping_name" in a.attrs or "grid_mapping_name" in b.attrs:
        return _same_mapping(a.attrs, b.attrs)
    units = {units_of(a.attrs), units_of(b.attrs)} - {""}
    if a.sizes != b.sizes or (len(units) > 1 and not all(u.startswith("degree") for u in units)):
        return False
    ours, theirs = (a if a.dims == b.dims else a.transpose(*b.dims)).values, b.values
    if not b.size or (b.dtype.kind in "biufM" and np.array_equal(ours, theirs)):
        return True
    if b.dims != (name,) and b.dtype.kind in "iuf" and {role_of(a), role_of(b)} <= {*PLACES}:
        ours, theirs = _without_blanks(ours, theirs)
    if (scaled := on_one_scale(ours, theirs)) is None:
        return not holds_dates(b) and np.array_equal(ours.astype(str), theirs.astype(str))
    return bool(np.allclose(*scaled[:2], rtol=0, atol=scaled[2], equal_nan=True))


def is_part(a: xr.Variable | None, b: xr.Variable | None) -> bool:
    """Tell whether all of one axis lies on another, as far as there are coordinates to tell by."""
    if a is None or b is None or not a.size:
        return True
    if holds_dates(b) and on_one_scale(a.values, b.values) is None:  # Their calendars differ.
        return False
    return bool((places_of(pd.unique(b.values.ravel()), a.values.ravel()) >= 0).all())


def _is_label(coord: xr.Variable) -> bool:
    role = role_of(coord)
    return role == "label" or (coord.dtype.kind in "iuOSU" and role not in PLACES)


def counts_in_both(
    name: Any, ours: Mapping[Any, xr.Variable], theirs: Mapping[Any, xr.Variable]
) -> bool:
    """Tell whether a dimension's own coordinate only counts the positions in both of two runs."""
    coords = ours.get(name), theirs.get(name)
    return all(c is not None and c.dims == (name,) and only_counts(c) for c in coords)


def tell_apart(coords: Mapping[Any, xr.Variable], dim: Hashable) -> bool:
    """Tell whether the coordinates along a dimension give each cell or step its own label."""
    keys = [c for n, c in coords.items() if c.dims == (dim,) and not (n == dim and only_counts(c))]
    return bool(keys) and pd.MultiIndex.from_arrays([key.values for key in keys]).is_unique


def cell_orders(
    ours: Mapping[Any, xr.Variable], theirs: Mapping[Any, xr.Variable]
) -> dict[Hashable, np.ndarray]:
    """Find the indices that put our cells in their order, for each dimension where it differs.

    Cells are known by the coordinates that are ids, whole numbers or text, and by their time too
    in a table that has a row for each cell and time.
    """
    along = {name: c for name, c in theirs.items() if c.ndim == 1 and name in ours}
    along = {name: c for name, c in along.items() if ours[name].sizes == c.sizes}
    orders = {}
    for dim in {c.dims[0] for name, c in along.items() if not same_values(ours[name], c, name)}:
        time = time_coordinate(dim, along)
        keys = [n for n, c in along.items() if c.dims == (dim,) and n != time and _is_label(c)]
        if len(keys) > 1 and dim in keys and counts_in_both(dim, ours, theirs):
            keys.remove(dim)
        keys += [time] if keys and time is not None else []
        have, wanted = ([coords[name].values for name in keys] for coords in (ours, theirs))
        order = order_of(have, wanted) if keys else None
        if order is not None and (np.diff(order) < 0).any():
            orders[dim] = order
    return orders
