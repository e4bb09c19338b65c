"""Where steps are dated at their end, repeat their bounds as two coordinates along time.

xarray drops the bounds from ``responses.tas``, but keeps these. Without them, January's mean that
is dated 1 February would count for February.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..description.dates import holds_dates
from ..schema import cf
from .times import STEP_EDGES, stamps, time_bounds

_LONG_NAMES = ("start of the time step", "end of the time step")


def _edges(coord: xr.Variable, dataset: xr.Dataset) -> np.ndarray | None:
    """Give the bounds of a time axis over ``(2, step)``, if it is dated at their ends."""
    if not holds_dates(coord) or cf.is_date(coord.attrs) or "climatology" in cf.links_of(coord):
        return None
    edges = time_bounds(coord, dataset.coords.variables)
    if edges is None or edges.chunks or edges.dtype != coord.dtype:
        return None
    start, end = edges.values.T
    # A first record of the initial state has no length.
    at_end = (end == coord.values).all() and (start <= end).all() and (start < end).any()
    return edges.values.T if at_end else None


def _as_coords(name: Hashable, coord: xr.Variable, edges: np.ndarray) -> dict[str, xr.Variable]:
    return {
        f"{name}{suffix}": xr.Variable(coord.dims, dates.reshape(coord.shape), {"long_name": text})
        for suffix, dates, text in zip(STEP_EDGES, edges, _LONG_NAMES, strict=True)
    }


def with_step_edges(dataset: xr.Dataset) -> xr.Dataset:
    """Add the two coordinates to each time axis that needs them."""
    coords, added = dataset.coords.variables, dict[str, xr.Variable]()
    carried = {dim for n, c in coords.items() if str(n).endswith(STEP_EDGES) for dim in c.dims}
    for dim in (coords.keys() & dataset.sizes.keys()) - carried:
        if (edges := _edges(coords[dim], dataset)) is not None:
            added |= _as_coords(dim, coords[dim], edges)
    return dataset.assign_coords(added) if added else dataset


def with_edges_of(original: xr.Dataset, changed: xr.Dataset) -> xr.Dataset:
    """Add them to what was made of a file, where it still has a stretch of the file's steps."""
    dated = {n: c for n, c in changed.coords.variables.items() if c.ndim < 2 and holds_dates(c)}
    dated = {n: c for n, c in dated.items() if c.size and c.dims in ((), (n,))}
    added: dict[str, xr.Variable] = {}
    for dim in original.xindexes if dated else ():
        if (edges := _edges(original.variables[dim], original)) is None:
            continue
        known = stamps(original.variables[dim])
        for name, coord in dated.items():
            own = stamps(coord)
            first = known.index(own[0]) if own[0] in known else len(known)
            stretch = slice(first, first + len(own))
            # One date out of many may be the label of their mean.
            if known[stretch] == own and (len(own) > 1 or len(known) == 1):
                added |= _as_coords(name, coord, edges[:, stretch])
    return changed.assign_coords(added) if added else changed
