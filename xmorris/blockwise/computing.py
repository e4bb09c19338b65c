"""Compute lazy arrays: several in one pass, or a small one at once."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.base import get_scheduler


def loaded(variable: xr.Variable) -> xr.Variable:
    """Load a small part of a grid in this thread, unless a cluster already holds it."""
    distributed: Any = sys.modules.get("distributed")
    if variable.chunks is None:
        return variable
    remote = distributed is not None and distributed.futures_of(variable.data)
    return variable.compute(scheduler=None if remote else dask.get)


def compute_together(groups: Sequence[Mapping[str, xr.Variable]]) -> list[dict[str, np.ndarray]]:
    """Compute every variable of every group in one dask pass, so that the input is read once."""
    named = {f"{i} {key}": v for i, group in enumerate(groups) for key, v in group.items()}
    done = xr.Dataset(named).compute().variables
    return [{key: done[f"{i} {key}"].values for key in group} for i, group in enumerate(groups)]


def active_client() -> Any:
    distributed = sys.modules.get("distributed")
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if distributed and isinstance(owner, distributed.Client) else None
