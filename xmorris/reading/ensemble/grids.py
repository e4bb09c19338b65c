"""Decide whether two files are on the same grid, at the same dates, in the same units."""

import re
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import ResponseError
from ...schema import cf
from ..inventory import Field, Inventory

#: Numbers are the same within this share of the largest, but never beyond a tenth of their spacing.
ROUNDING = 1e-5
#: Dates are the same within a hundredth of their spacing, up to this many seconds.
DATE_ROUNDING = 3600.0

_TIME_NAME = re.compile(r"time|date|year|month|day|hour|step|^row$|^t$", re.IGNORECASE)


def holds_dates(variable: xr.Variable) -> bool:
    """Tell whether a coordinate holds dates, in any calendar."""
    first = variable.values.flat[0] if variable.dtype == object and variable.size else None
    return variable.dtype.kind == "M" or hasattr(first, "calendar") or cf.is_date(variable.attrs)


def has_time_name(name: str) -> bool:
    """Tell whether a dimension or a coordinate is called as if it counted time."""
    return bool(_TIME_NAME.search(name))


def is_time(dim: str, inventory: Inventory) -> bool:
    """Tell whether a run that stops early comes out short along a dimension."""
    coord = inventory.coords.get(dim)
    marked = coord is not None and (holds_dates(coord) or coord.attrs.get("axis") == "T")
    return marked or dim in inventory.growing or has_time_name(dim)


def is_place_or_date(variable: xr.Variable) -> bool:
    """Tell whether a coordinate says where or when, going by its CF attributes."""
    marked = variable.attrs.keys() & {"positive", "grid_mapping_name"}
    degrees = str(variable.attrs.get("units")).startswith("degree")
    return (
        bool(marked)
        or degrees
        or holds_dates(variable)
        or variable.attrs.get("axis") in tuple("XYZT")
    )


def _spacing(values: np.ndarray) -> float:
    gaps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    return max((np.median(g[g > 0]) for g in gaps if (g > 0).any()), default=np.inf)


def _on_one_scale(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Give both as numbers, with the rounding allowed. Text and unlike calendars give None."""
    if a.dtype.kind in "biuf" and b.dtype.kind in "biuf":
        whole = a.dtype.kind != "f" and b.dtype.kind != "f"
        a, b = a.astype(float), b.astype(float)
        size = np.abs(b[np.isfinite(b)]).max(initial=0)
        return (
            a,
            b,
            0.0
            if whole
            else min(ROUNDING * size, _spacing(b) / 10, size if b.size > 1 else size / 1e6),
        )
    if {a.dtype.kind, b.dtype.kind} - set("MmO"):
        return None
    try:
        origin, second = b.flat[0], np.timedelta64(1, "s")
        a, b = (np.asarray(dates - origin, "m8[us]") / second for dates in (a, b))
    except (TypeError, ValueError):
        return None
    return a, b, min(DATE_ROUNDING, _spacing(b) / 100) if b.size > 1 else 60.0


def _units(attrs: dict[Any, Any]) -> str:
    return " ".join(str(attrs.get("units", "")).split())


def same_values(a: xr.Variable, b: xr.Variable) -> bool:
    """Compare two coordinates, allowing for rounding and for another order of dimensions."""
    if a is b:
        return True
    if "grid_mapping_name" in b.attrs:  # It is all in the attributes.
        numbers = [
            k for k, v in b.attrs.items() if k == "grid_mapping_name" or not isinstance(v, str)
        ]
        pairs = ((a.attrs.get(key, ()), b.attrs[key]) for key in numbers)
        return all(same_values(*(xr.Variable("n", np.ravel(v)) for v in pair)) for pair in pairs)
    units = {_units(a.attrs), _units(b.attrs)} - {""}
    if a.sizes != b.sizes or (len(units) > 1 and not all(u.startswith("degree") for u in units)):
        return False
    ours, theirs = a.transpose(*b.dims).values, b.values
    if not b.size:
        return True
    if (scaled := _on_one_scale(ours, theirs)) is None:
        return not holds_dates(b) and np.array_equal(ours.astype(str), theirs.astype(str))
    return bool(np.allclose(*scaled[:2], rtol=0, atol=scaled[2], equal_nan=True))


def is_part(a: xr.Variable | None, b: xr.Variable | None) -> bool:
    """Tell whether all of one axis lies on another, as far as there are coordinates to tell by."""
    if a is None or b is None or not a.size:
        return True
    if (scaled := _on_one_scale(a.values, b.values)) is None:
        return not holds_dates(b) and set(a.values.astype(str)) <= set(b.values.astype(str))
    ours, theirs, allowed = scaled[0], np.sort(scaled[1]), scaled[2]
    nearest = theirs[np.searchsorted(theirs, ours - allowed).clip(max=len(theirs) - 1)]
    return bool((np.abs(nearest - ours) <= allowed).all())


def mismatch(a: str, b: str, what: str) -> ResponseError:
    """Make the error for two files that cannot be compared cell by cell."""
    return ResponseError(
        f"{a!r} and {b!r} differ in {what}. All runs need the same grid, dates and units. Make the "
        "odd one again, convert it with `preprocess`, or leave out the output with `variables`."
    )


def _sketch(variable: xr.Variable) -> str:
    if "grid_mapping_name" in variable.attrs:
        return str(variable.attrs)
    flat = variable.values.ravel()
    span = f"{flat[0]} to {flat[-1]}" if len(flat) > 1 else "".join(map(str, flat))
    extra = variable.encoding.get("calendar") or _units(variable.attrs)
    return f"{len(flat):,} from " * (len(flat) > 1) + f"{span} {extra}".strip()


def other_coordinate(
    name: str, a: str, ours: xr.Variable, b: str, theirs: xr.Variable
) -> ResponseError:
    """Make the error for two files whose coordinate differs."""
    kind = "dates" if holds_dates(theirs) else "grid"
    return mismatch(a, b, f"their {kind}: {name!r} has {_sketch(ours)}, against {_sketch(theirs)}")


def check_alike(name: str, a: str, ours: Field, b: str, theirs: Field) -> None:
    """Refuse an output that has other dimensions or other units in one file than in another."""
    if set(ours.dims) != set(theirs.dims):
        raise mismatch(a, b, f"the grid of {name!r}: {ours.sizes} against {theirs.sizes}")
    if (mine := _units(ours.attrs)) != (other := _units(theirs.attrs)):
        raise mismatch(a, b, f"the units of {name!r}: {mine!r} against {other!r}")
