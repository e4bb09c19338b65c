"""Find the dimension that counts the runs, in a file that holds them all."""

import xarray as xr

from ...base.errors import ResponseError, quoted
from ...description.dates import holds_dates
from ...grid.times import has_time_name
from ...responses.run_numbers import names_members, numbers_in
from ..inventory import Inventory


def is_place_or_date(variable: xr.Variable) -> bool:
    """Tell whether a coordinate says where or when, going by its CF attributes."""
    attrs = variable.attrs
    marked = attrs.keys() & {"positive", "grid_mapping_name"} or attrs.get("axis") in tuple("XYZT")
    return bool(marked) or str(attrs.get("units")).startswith("degree") or holds_dates(variable)


def member_dim(inventory: Inventory, runs: int) -> str:
    """Go by the name, then by labels such as ``LHC0001``, and then by the length."""
    sizes = {dim: n for field in inventory.outputs.values() for dim, n in field.sizes.items()}
    if {"trajectory", "step"} <= sizes.keys() and "run" not in sizes:
        return "run"  # They are laid out like a design already.
    coords = inventory.coords
    free = [dim for dim in sizes if dim not in coords or not is_place_or_date(coords[dim])]
    named = [dim for dim in free if names_members(dim, coords[dim].attrs if dim in coords else {})]
    free = [dim for dim in free if not has_time_name(dim)]
    texts = [dim for dim in free if dim in coords and coords[dim].dtype.kind in "OSU"]
    numbered = [
        dim for dim in texts if numbers_in(coords[dim].values.astype(str).tolist()) is not None
    ]
    pool = named or free
    for likely in (
        named if len(named) == 1 else [],
        [dim for dim in pool if dim in numbered and sizes[dim] > runs / 2],
        [dim for dim in pool if sizes[dim] == runs],
        [dim for dim in pool if dim in numbered],
        [dim for dim in pool if runs / 2 < sizes[dim] <= runs + 1 and dim in coords],
        [dim for dim in pool if sizes[dim] == runs + 1],
    ):
        if len(likely) == 1:
            return likely[0]
        if likely:
            raise ResponseError(
                f"In {inventory.name!r} any of the dimensions {quoted(likely)} could count the "
                f"design's {runs:,} runs. Name the right one with dim=."
            )
    raise ResponseError(
        f"{inventory.name!r} has the dimensions {sizes}, and none seems to count the design's "
        f"{runs:,} runs. Name it with dim=. If each run has its own file, give a template such as "
        "'runs/run_{run}.nc'."
    )
