"""Tell whether two runs are on the same grid and at the same dates, and match their cells."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import quoted, warn
from .roles import is_id, place_of
from .times import holds_dates, time_coordinate

#: Numbers are the same within this share of the largest, but never beyond a tenth of their spacing.
ROUNDING = 1e-5
#: Dates are the same within a hundredth of their spacing, up to this many seconds.
DATE_ROUNDING = 3600.0
#: The parameters of a grid mapping that are 0 where a file does not give them.
_ZERO_BY_DEFAULT = (
    "north_pole_grid_longitude",
    "false_easting",
    "false_northing",
    "longitude_of_prime_meridian",
)


def _spacing(values: np.ndarray) -> float:
    gaps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    return max((np.median(g[g > 0]) for g in gaps if (g > 0).any()), default=np.inf)


def _on_one_scale(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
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
        a, b = (np.asarray(dates - origin, "m8[us]") / second for dates in (a, b))
    except (TypeError, ValueError):
        return None
    return a, b, min(DATE_ROUNDING, _spacing(b) / 100) if b.size > 1 else 60.0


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
    if b.dims != (name,) and place_of(name, a) and place_of(name, b):
        ours, theirs = _without_blanks(ours, theirs)
    if (scaled := _on_one_scale(ours, theirs)) is None:
        return not holds_dates(b) and np.array_equal(ours.astype(str), theirs.astype(str))
    return bool(np.allclose(*scaled[:2], rtol=0, atol=scaled[2], equal_nan=True))


def kinds_among(runs: Iterable[xr.Variable]) -> list[xr.Variable]:
    """List up to three different sets of values that a variable has in some runs, in any order."""
    kinds: list[xr.Variable] = []
    for run in runs:
        if run.dtype.kind in "iuf":
            run = xr.Variable(run.dims, np.sort(run.values, None).reshape(run.shape), run.attrs)
        kinds += [] if any(same_values(run, kind) for kind in kinds) else [run]
        if len(kinds) > 2:
            break
    return kinds


def changes_like_output(kinds: Sequence[xr.Variable], role: str) -> bool:
    """Tell from `kinds_among` whether a variable is a result. Two kinds may be two grids."""
    if (
        len(kinds) < 2
        or len({kind.shape for kind in kinds}) > 1
        or kinds[0].dtype.kind not in "iuf"
    ):
        return False
    ids = (len(np.unique(kind)) == kind.size and not (kind.values % 1).any() for kind in kinds)
    return len(kinds) > 2 or (role == "label" and not all(ids))


def warn_of_outputs(names: Sequence[Hashable]) -> None:
    """Say that some variables are outputs, although their names are those of a grid."""
    if names:
        warn(
            f"The runs differ in {quoted(names)}. These are taken for outputs, not for the grid or "
            "its weights. If the runs are on different grids, bring them to one with `preprocess`."
        )


def is_part(a: xr.Variable | None, b: xr.Variable | None) -> bool:
    """Tell whether all of one axis lies on another, as far as there are coordinates to tell by."""
    if a is None or b is None or not a.size:
        return True
    if (scaled := _on_one_scale(a.values, b.values)) is None:
        return not holds_dates(b) and set(a.values.astype(str)) <= set(b.values.astype(str))
    ours, theirs, allowed = scaled[0], np.sort(scaled[1]), scaled[2]
    nearest = theirs[np.searchsorted(theirs, ours - allowed).clip(max=len(theirs) - 1)]
    return bool((np.abs(nearest - ours) <= allowed).all())


def _is_label(name: Hashable, coord: xr.Variable) -> bool:
    return is_id(name, coord.attrs) or (coord.dtype.kind in "iuOSU" and not place_of(name, coord))


def only_counts(labels: xr.Variable) -> bool:
    """Tell whether labels are 0, 1, 2, ... or 1, 2, 3, ..., and so may be mere positions."""
    places = np.arange(labels.size)
    return labels.dtype.kind in "iuf" and any(np.array_equal(labels, places + n) for n in (0, 1))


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
        keys = [n for n, c in along.items() if c.dims == (dim,) and n != time and _is_label(n, c)]
        if len(keys) > 1 and dim in keys and counts_in_both(dim, ours, theirs):
            keys.remove(dim)
        keys += [time] if keys and time is not None else []
        if not keys:
            continue
        have, wanted = (
            pd.MultiIndex.from_arrays([coords[name].values for name in keys])
            for coords in (ours, theirs)
        )
        if have.is_unique and wanted.is_unique and not have.equals(wanted):
            order = have.get_indexer(wanted)
            if (order >= 0).all():
                orders[dim] = order
    return orders
