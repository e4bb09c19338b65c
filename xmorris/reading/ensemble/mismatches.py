"""The errors for two files that are not on the same grid, at the same dates, in the same units."""

import re
from typing import Any

import xarray as xr

from ...base.errors import ResponseError
from ...description.dates import holds_dates
from ...grid.comparing import units_of
from ..inventory import Field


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
    extra = variable.encoding.get("calendar") or units_of(variable.attrs)
    return f"{len(flat):,} from " * (len(flat) > 1) + f"{span} {extra}".strip()


def other_coordinate(
    name: str, a: str, ours: xr.Variable, b: str, theirs: xr.Variable
) -> ResponseError:
    """Make the error for two files whose coordinate differs."""
    kind = "dates" if holds_dates(theirs) else "grid"
    return mismatch(a, b, f"their {kind}: {name!r} has {_sketch(ours)}, against {_sketch(theirs)}")


def _methods(attrs: dict[Any, Any]) -> str:
    """Give ``cell_methods`` without its comments, which may name a model's own time step."""
    text = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")))
    return " ".join(text.replace(":", ": ").split())


def check_alike(name: str, a: str, ours: Field, b: str, theirs: Field) -> None:
    """Refuse an output that has other dimensions, units or cell methods in one file."""
    if ours.dims != theirs.dims and set(ours.dims) != set(theirs.dims):
        raise mismatch(a, b, f"the grid of {name!r}: {ours.sizes} against {theirs.sizes}")
    if ours.attrs is theirs.attrs:
        return
    if (mine := units_of(ours.attrs)) != (other := units_of(theirs.attrs)):
        raise mismatch(a, b, f"the units of {name!r}: {mine!r} against {other!r}")
    mine, other = _methods(ours.attrs), _methods(theirs.attrs)
    if mine and other and mine != other:
        raise ResponseError(
            f"{a!r} and {b!r} differ in the cell_methods of {name!r}: {mine!r} against {other!r}. "
            "Means and snapshots are not one series. Name only the files of one kind."
        )
