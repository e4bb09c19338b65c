"""Reduce responses along some dimensions, piece by piece, so that no whole run is ever held."""

import copy
import itertools
import math
import uuid
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr

from .blocks import block_shape, boxes, float_type
from .graphs import edges, from_tasks

#: A reduction gets this much at a time, so that its temporary arrays stay in the CPU's cache.
PIECE_BYTES = 1_000_000

Where = tuple[slice, ...]


class Reduction(Protocol):
    """A sum, a mean or a score that is built up from pieces. It must be possible to pickle it.

    Arrays have the axes ``(row, *reduced, *kept)``. A row is one run of one variable.
    """

    @property
    def sizes(self) -> Mapping[str, int]:
        """The dimensions that it makes, such as ``{"region": 5}``. Often there are none."""

    @property
    def dtype(self) -> Any:
        """The type of the result."""

    def start(self, shape: tuple[int, ...]) -> Any:
        """Return the state before any piece, such as zeros. ``shape`` is ``(row, *kept)``."""

    def add(self, state: Any, values: np.ndarray, where: Where) -> None:
        """Add a piece to the state, in place. The values are floats, and must not be changed.

        ``where`` says where the piece lies in the variable, along ``(*reduced, *kept)``.
        """

    def finish(self, state: Any) -> np.ndarray:
        """Return the result, over ``(row, *sizes, *kept)``."""


def _stretches(labels: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Yield the label, the start and the stop of each stretch of equal labels."""
    cuts = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return ((int(labels[a]), a, b) for a, b in itertools.pairwise(cuts) if b > a)


@dataclass(frozen=True)
class _Job:
    """A reduction of arrays over ``(*runs, *reduced, *kept)``, where the two numbers count axes.

    ``labels`` has the group of each step along the first reduced axis.
    """

    reduction: Reduction
    runs: int
    reduced: int
    labels: np.ndarray

    def add(self, states: dict[int, Any], values: np.ndarray, where: Where, groups: range) -> None:
        """Add values over ``(row, *reduced, *kept)`` to the state of each of some groups."""
        shape, first = (len(values), *values.shape[1 + self.reduced :]), where[0].start
        most = max(PIECE_BYTES * values.shape[1] // max(values.nbytes, 1), 1)
        for group, start, stop in _stretches(self.labels[where[0]]):
            if group not in groups:
                continue
            if group not in states:
                states[group] = self.reduction.start(shape)
            for at in range(start, stop, most):
                end = min(at + most, stop)
                piece = values[:, at:end].astype(float_type(values.dtype), copy=False)
                self.reduction.add(
                    states[group], piece, (slice(first + at, first + end), *where[1:])
                )

    def finish(self, states: dict[int, Any], groups: range, shape: tuple[int, ...]) -> np.ndarray:
        """Return the result, with the groups after the runs. ``shape`` is ``(*runs, *kept)``."""
        runs, kept, reduction = shape[: self.runs], shape[self.runs :], self.reduction
        rows, made = math.prod(runs), (len(groups), *reduction.sizes.values(), *kept)
        out = np.empty((rows, *made), reduction.dtype)
        for i, group in enumerate(groups):
            state = states[group] if group in states else reduction.start((rows, *kept))
            out[:, i] = reduction.finish(state)
        return out.reshape(*runs, *made)

    def rows(self, block: np.ndarray) -> np.ndarray:
        """Join the axes of the runs."""
        return block.reshape(math.prod(block.shape[: self.runs]), *block.shape[self.runs :])


def _in_memory(job: _Job, array: np.ndarray, groups: range) -> np.ndarray:
    runs, cells = array.shape[: job.runs], array.shape[job.runs :]
    kept, where = cells[job.reduced :], tuple(slice(0, n) for n in cells)
    out = np.empty((*runs, len(groups), *job.reduction.sizes.values(), *kept), job.reduction.dtype)
    for box in boxes(runs, block_shape(runs, PIECE_BYTES // max(4 * math.prod(cells), 1))):
        block, states = array[box], dict[int, Any]()
        job.add(states, job.rows(block), where, groups)
        out[box] = job.finish(states, groups, block.shape[: job.runs] + kept)
    return out


def _add_block(
    job: _Job, where: Where, groups: range, block: Any, before: dict[int, Any] | None = None
) -> dict[int, Any]:
    states = dict(before or {})
    for group in states.keys() & set(job.labels[where[0]].tolist()):
        states[group] = copy.deepcopy(states[group])  # dask may run a task twice.
    job.add(states, job.rows(np.asarray(block)), where, groups)
    return states


def _in_blocks(job: _Job, array: Any, parts: Sequence[range]) -> Any:
    """Pass the states from each block of a dask array to the next along the reduced axes."""
    name, tasks = f"reduce-{uuid.uuid4().hex}", dict[Any, Any]()
    places, first, last = edges(array.chunks), job.runs, job.runs + job.reduced
    sizes, others = tuple(job.reduction.sizes.values()), array.chunks[:first] + array.chunks[last:]
    for p, groups in enumerate(parts):
        wanted = (job.labels >= groups.start) & (job.labels < groups.stop)
        inner = [
            i for i in np.ndindex(array.numblocks[first:last]) if wanted[places[first][i[0]]].any()
        ]
        for outer in np.ndindex(*map(len, others)):
            before: Any = (dict,)
            for along in inner:
                index = (*outer[:first], *along, *outer[first:])
                where = tuple(axis[i] for axis, i in zip(places, index, strict=True))[first:]
                add = partial(_add_block, job, where, groups)
                tasks[f"add-{name}", p, *index] = (add, (array.name, *index), before)
                before = (f"add-{name}", p, *index)
            shape = tuple(lengths[i] for lengths, i in zip(others, outer, strict=True))
            key = (name, *outer[:first], p, *[0] * len(sizes), *outer[first:])
            tasks[key] = (partial(job.finish, groups=groups, shape=shape), before)
    chunks = (*others[:first], tuple(map(len, parts)), *((n,) for n in sizes), *others[first:])
    return from_tasks(name, tasks, chunks, job.reduction.dtype, [array])


def reduce_runs(
    variables: Sequence[xr.Variable],
    runs: Sequence[Hashable],
    dims: Sequence[Hashable],
    reduction: Reduction,
    by: tuple[str, np.ndarray] | None = None,
) -> list[xr.Variable]:
    """Apply one reduction along ``dims`` to variables that have the same dimensions and sizes.

    ``runs`` are the dimensions that count the runs. The kept dimensions are all others, in the
    order of the first variable. ``by`` is the name of a new dimension, and for each step along
    ``dims[0]`` its place on it, or -1 to leave the step out. Each place is reduced on its own.

    The results are over ``(*runs, by, *reduction.sizes, *kept)``, have no attributes, and are lazy
    if the variables are.
    """
    kept = [dim for dim in variables[0].dims if dim not in (*runs, *dims)]
    label, labels = by or (" group", np.zeros(variables[0].sizes[dims[0]], int))
    job = _Job(reduction, len(runs), len(dims), np.asarray(labels))
    groups = range(job.labels.max(initial=0) + 1)
    results = []
    for variable in variables:
        data = variable.transpose(*runs, *dims, *kept).data
        lazy = variable.chunks is not None
        data = _in_blocks(job, data, [groups]) if lazy else _in_memory(job, data, groups)
        result = xr.Variable((*runs, label, *reduction.sizes, *kept), data)
        results.append(result if by else result.isel({label: 0}))
    return results
