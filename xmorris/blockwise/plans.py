"""Let several analyses share one pass over the runs.

A plan is a generator. It describes what it needs as lazy arrays, yields them once, receives their
values, and then returns its answer::

    def plan_peak(array):
        (numbers,) = yield [{"peak": array.max()}]
        return float(numbers["peak"])
"""

from collections.abc import Generator, Mapping, Sequence
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import xarray as xr

from .computing import compute_together

T = TypeVar("T")
Plan: TypeAlias = Generator[
    Sequence[Mapping[str, xr.Variable | xr.DataArray]], list[dict[str, Any]], T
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
