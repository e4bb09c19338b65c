"""Compute lazy arrays: several in one pass, or a small one at once."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import dask
import xarray as xr
from dask.base import get_scheduler


def loaded(variable: xr.Variable) -> xr.Variable:
    """Load a small part of a grid in this thread, unless a cluster already holds it."""
    distributed: Any = sys.modules.get("distributed")
    if variable.chunks is None:
        return variable
    remote = distributed is not None and distributed.futures_of(variable.data)
    return variable.compute(scheduler=None if remote else dask.get)


def compute_together(
    groups: Sequence[Mapping[str, xr.Variable | xr.DataArray]],
) -> list[dict[str, Any]]:
    """Compute every array of every group in one dask pass, so that the input is read once.

    A DataArray comes back with its labels, and a Variable as a NumPy array.
    """
    (done,) = dask.compute([{key: a.data for key, a in group.items()} for group in groups])
    return [
        {
            key: a.copy(deep=False, data=values[key])
            if isinstance(a, xr.DataArray)
            else values[key]
            for key, a in group.items()
        }
        for group, values in zip(groups, done, strict=True)
    ]


def active_client() -> Any:
    """Return the dask.distributed client that computations go to, or None if they stay here."""
    distributed: Any = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        client = distributed.get_client()
    except ValueError:
        client = None
    scheduler = get_scheduler()
    clients = (client, dask.config.get("scheduler", None))
    return next(
        (c for c in clients if isinstance(c, distributed.Client) and scheduler == c.get), None
    )
