"""Compute lazy arrays: a small one at once, or what several plans ask for in one pass.

A plan is a generator. It describes what it needs as lazy arrays, yields them once, receives their
values, and then returns its answer::

    def plan_peak(array):
        (numbers,) = yield [{"peak": array.max()}]
        return float(numbers["peak"])
"""

import sys
from collections.abc import Generator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import dask
import xarray as xr
from dask.base import get_scheduler

T = TypeVar("T")
Plan: TypeAlias = Generator[
    Sequence[Mapping[str, xr.Variable | xr.DataArray]], list[dict[str, Any]], T
]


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


def _answer(plan: Plan[T], values: list[dict[str, Any]]) -> T:
    try:
        plan.send(values)
    except StopIteration as finished:
        return finished.value
    raise RuntimeError("A plan may ask for values only once.")


def together(*plans: Plan[Any]) -> Plan[list[Any]]:
    """Make one plan of several, whose answer lists the answer of each."""
    requests = [next(plan) for plan in plans]
    values = iter((yield [group for request in requests for group in request]))
    pairs = zip(plans, requests, strict=True)
    return [_answer(plan, list(islice(values, len(request)))) for plan, request in pairs]


def carry_out(*plans: Plan[Any]) -> list[Any]:
    """Compute what all the plans ask for in one pass, and return the answer of each."""
    plan = together(*plans)
    return _answer(plan, compute_together(next(plan)))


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
