"""Which cell, site or date is this? Match labels and coordinates, however each is stored."""

import unicodedata
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .dates import holds_dates
from .roles import PLACES, role_of
from .times import time_coordinate

#: Numbers are the same within this share of the largest, but never beyond a tenth of their spacing.
ROUNDING = 1e-5
#: Dates are the same within a hundredth of their spacing, up to this many seconds.
DATE_ROUNDING = 3600.0


def _spacing(values: np.ndarray) -> float:
    gaps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    return max((np.median(g[g > 0]) for g in gaps if (g > 0).any()), default=np.inf)


def on_one_scale(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Give both as numbers, with the rounding allowed. Text and unlike calendars give None."""
    if a.dtype.kind in "biuf" and b.dtype.kind in "biuf":
        narrow = any(values.dtype.kind == "f" and values.itemsize < 8 for values in (a, b))
        a, b = a.astype(float), b.astype(float)
        if not narrow and (a == a.round()).all() and (b == b.round()).all():
            return a, b, 0.0  # Whole numbers, such as ids or 20000101, were not rounded.
        size = np.abs(b[np.isfinite(b)]).max(initial=0)
        return a, b, min(ROUNDING * size, _spacing(b) / 10) if b.size > 1 else size / 1e6
    if {a.dtype.kind, b.dtype.kind} - set("MmO"):
        return None
    try:
        origin, second = b.flat[0], np.timedelta64(1, "s")
        if b.dtype.kind == "O" and not hasattr(origin, "year"):
            return None
        a, b = (np.asarray(dates - origin, "m8[us]") / second for dates in (a, b))
    except (TypeError, ValueError):
        return None
    return a, b, min(DATE_ROUNDING, _spacing(b) / 100) if b.size > 1 else 60.0


def as_text(label: object) -> str:
    """Write a label as text. NetCDF-3 keeps it as bytes, and a table may keep an id as 17.0."""
    if isinstance(label, bytes):
        stored = label
        try:
            label = stored.decode()
        except UnicodeDecodeError:
            label = stored.decode("cp1252", "replace")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    return unicodedata.normalize("NFKC", str(label)).strip(" \t\0")


#: Ways to compare labels as text, the strictest first. 1013500 may be the gauge "01013500".
_SPELLINGS = (str, lambda text: text.lstrip("0"), lambda text: text.lstrip("0").casefold())


def _by_text(have: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Pair labels that are written alike. A looser spelling pairs only what is left, one to one."""
    ours, theirs = ([as_text(label) for label in labels] for labels in (have, wanted))
    places = np.full(len(wanted), -1)
    for spell in _SPELLINGS:
        left = np.setdiff1d(np.arange(len(have)), places), np.flatnonzero(places < 0)
        free, sought = (
            pd.Series(rows, [spell(texts[row]) for row in rows])
            for rows, texts in zip(left, (ours, theirs), strict=True)
        )
        free, sought = (side[~side.index.duplicated(keep=False)] for side in (free, sought))
        places[sought.to_numpy()] = free.reindex(sought.index, fill_value=-1)
    return places


def _nearest(have: np.ndarray, wanted: np.ndarray, allowed: float, circular: bool) -> np.ndarray:
    order = np.argsort(have)
    ordered, places = have[order], np.full(len(wanted), -1)
    allowed = min(allowed, np.nanmin(np.diff(ordered), initial=np.inf) / 10)
    for turn in (-360, 360, 0) if circular else (0,):
        near = np.searchsorted(ordered, wanted + turn - allowed).clip(max=len(order) - 1)
        places = np.where(abs(ordered[near] - wanted - turn) <= allowed, order[near], places)
    return places


def places_of(have: Any, wanted: Any, circular: bool = False) -> np.ndarray:
    """Find each wanted label among those that there are, or give -1. Repeated ones match nothing.

    Numbers and dates match within rounding, and ``circular`` ones also a full turn apart. Text
    matches whatever its encoding and, where that leaves no doubt, its leading zeros and its case.
    """
    have, wanted = np.asarray(have), np.asarray(wanted)
    if not (have.size and wanted.size and pd.Index(have).is_unique):
        return np.full(len(wanted), -1)
    if {have.dtype.kind, wanted.dtype.kind} <= set("iu") and not circular:
        return pd.Index(have).get_indexer(pd.Index(wanted))  # Floats would round long ids.
    if (scaled := on_one_scale(wanted, have)) is not None:
        return _nearest(scaled[1], scaled[0], scaled[2], circular)
    codes, distinct = pd.factorize(wanted, use_na_sentinel=False)
    return _by_text(have, distinct)[codes]


def order_of(have: Sequence[np.ndarray], wanted: Sequence[np.ndarray]) -> np.ndarray | None:
    """Find the indices that put cells in the wanted order. Each has a label in each of the arrays.

    The answer is None unless both sides hold the same cells, each of them once.
    """
    pairs = []
    for ours, theirs in zip(have, wanted, strict=True):
        codes, distinct = pd.factorize(ours, use_na_sentinel=False)
        pairs.append((codes, places_of(distinct, theirs)))
    cells, sought = (pd.MultiIndex.from_arrays(side) for side in zip(*pairs, strict=True))
    if len(cells) != len(sought) or not (cells.is_unique and sought.is_unique):
        return None
    order = cells.get_indexer(sought)
    return order if (order >= 0).all() else None


def only_counts(labels: Any) -> bool:
    """Tell whether labels are 0, 1, 2, ... or 1, 2, 3, ..., and so may be mere positions."""
    places = np.arange(labels.size)
    return labels.dtype.kind in "iuf" and any(np.array_equal(labels, places + n) for n in (0, 1))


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


def in_order(variable: xr.Variable) -> xr.Variable:
    """Sort all the values of a variable, to compare it with one that has them in another order."""
    values = np.sort(variable.values, None).reshape(variable.shape)
    return xr.Variable(variable.dims, values, variable.attrs)


def is_shuffled(lists: Collection[xr.Variable]) -> bool:
    """Tell whether the longest of some lists hold the same ids, in more than one order."""
    longest = max(map(len, lists))
    first, *others = (ids for ids in lists if len(ids) == longest)
    if first.dtype.kind == "f" and (first.values % 1 != 0).any():
        return False
    differing = [ids for ids in others if not ids.equals(first)]
    return bool(differing) and all(in_order(ids).equals(in_order(first)) for ids in differing)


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
