"""Reduce responses along some dimensions, piece by piece, so that no whole run is ever held."""

import copy
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr

from .blocks import (
    SHORTEST_READ_BYTES,
    Box,
    block_shape,
    boxes,
    cells_of,
    cut_box,
    even_share,
    float_type,
)
from .direct import Group, Selection, families
from .graphs import edges, from_tasks, new_name

#: A reduction gets this much at a time, so that its temporary arrays stay in the CPU's cache.
PIECE_BYTES = 1_000_000
#: This much of a run is read at a time, and this much of all runs by one task.
READ_BYTES = 4_000_000
TASK_BYTES = 64_000_000
#: A block of the result may be this many times its limit, if that spares staging compressed files.
OVERSIZE = 8

Where = tuple[slice, ...]
#: The name of a new dimension, and for each group on it the places of its steps, in their order.
By = tuple[str, Sequence[np.ndarray]] | None
#: The state of a reduction, by group and by first row.
States = dict[tuple[int, int], Any]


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
        """Return the result, over ``(row, *sizes, *kept)``, or a record for each row."""


def _stretches(places: np.ndarray) -> list[tuple[int, int]]:
    """Give the start and the stop of each stretch of places that lie side by side."""
    parts = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts if part.size]


def _as_bytes(array: np.ndarray) -> np.ndarray:
    """View records as plain bytes, which NumPy copies far faster."""
    return array.view(f"V{array.itemsize}") if array.dtype.names else array


@dataclass(frozen=True)
class _Job:
    """A reduction of arrays over ``(*runs, *reduced, *kept)``, where the two numbers count axes.

    ``stretches`` has rows of a group, a start and a stop along the first reduced axis. ``groups``
    are those that are wanted. A piece has at most ``rows`` rows and ``steps`` steps. All runs are
    cut at the same steps, so that equal runs have equal rounding errors.
    """

    reduction: Reduction
    runs: int
    reduced: int
    stretches: np.ndarray
    groups: range
    rows: int = 1
    steps: int = 1

    def for_blocks(self, shape: Sequence[int], dtype: np.dtype) -> "_Job":
        """Size the pieces for blocks whose rows have at most this shape."""
        step = max(math.prod(shape[1:]) * float_type(dtype).itemsize, 1)
        steps = max(min(PIECE_BYTES // step, shape[0]), 1)
        # A piece ends with its group, so short groups leave room for more rows.
        longest = int(np.diff(self.stretches[:, 1:]).max(initial=1))
        steps = min(steps, max(longest, steps // 8))
        return replace(self, rows=max(PIECE_BYTES // (step * steps), 1), steps=steps)

    def within(self, part: slice) -> list[list[int]]:
        """List the wanted stretches in a part of the steps, counted from its start."""
        groups, ends = self.stretches[:, 0], self.stretches[:, 1:].clip(part.start, part.stop)
        wanted = (self.groups.start <= groups) & (groups < self.groups.stop)
        return np.column_stack([groups, ends - part.start])[
            wanted & (ends[:, 0] < ends[:, 1])
        ].tolist()

    def add(self, states: States, block: np.ndarray, where: Where) -> None:
        """Add a block to the states. All its axes ahead of ``where`` count rows."""
        lead, first = block.ndim - len(where), where[0].start
        values = block.reshape(math.prod(block.shape[:lead]), *block.shape[lead:])
        stretches = self.within(where[0])
        for row in range(0, len(values), self.rows):
            rows = values[row : row + self.rows]
            for group, start, stop in stretches:
                if (group, row) not in states:
                    shape = (len(rows), *rows.shape[1 + self.reduced :])
                    states[group, row] = self.reduction.start(shape)
                for at in range(start, stop, self.steps):
                    end = min(at + self.steps, stop)
                    piece = rows[:, at:end].astype(float_type(rows.dtype), copy=False)
                    place = (slice(first + at, first + end), *where[1:])
                    self.reduction.add(states[group, row], piece, place)

    def empty(self, lead: Sequence[int], kept: Sequence[int]) -> np.ndarray:
        """Make room for a result over ``(*lead, group, *sizes, *kept)``. ``lead`` counts rows."""
        blank = self.reduction.finish(self.reduction.start((0, *kept)))
        dtype = blank.dtype if blank.dtype.names else self.reduction.dtype
        return np.empty((*lead, len(self.groups), *blank.shape[1:]), dtype)

    def finish(
        self, lead: Sequence[int], kept: Sequence[int], states: States, out: Any = None
    ) -> np.ndarray:
        """Return the result. It goes into ``out``, if that was made with `empty` before."""
        out = self.empty(lead, kept) if out is None else out
        reduction, count = self.reduction, math.prod(lead)
        rows = _as_bytes(out).reshape(count, *out.shape[len(lead) :])
        for row, group in itertools.product(range(0, count, self.rows), self.groups):
            shape, known = (min(self.rows, count - row), *kept), (group, row) in states
            result = reduction.finish(states[group, row] if known else reduction.start(shape))
            rows[row : row + self.rows, group - self.groups.start] = _as_bytes(result)
        return out


def _in_memory(job: _Job, array: np.ndarray) -> np.ndarray:
    runs, cells = array.shape[: job.runs], array.shape[job.runs :]
    job, kept = job.for_blocks(cells, array.dtype), cells[job.reduced :]
    out = job.empty(runs, kept)
    for box in boxes(runs, block_shape(runs, job.rows)):
        block, states = array[box], States()
        job.add(states, block, tuple(slice(0, n) for n in cells))
        out[box] = job.finish(block.shape[: job.runs], kept, states)
    return out


def _add_block(job: _Job, where: Where, block: Any, before: States) -> States:
    touched = {group for group, *_ in job.within(where[0])}  # Copied, as a task may run twice.
    states = {key: copy.deepcopy(s) if key[0] in touched else s for key, s in before.items()}
    job.add(states, np.asarray(block), where)
    return states


def _in_blocks(job: _Job, array: Any) -> Any:
    """Pass the states from each block of a dask array to the next along the reduced axes."""
    name, tasks = new_name("reduce"), dict[Any, Any]()
    places, first, last = edges(array.chunks), job.runs, job.runs + job.reduced
    job = job.for_blocks(array.chunksize[first:], array.dtype)
    made = (len(job.groups), *job.reduction.sizes.values())
    others = array.chunks[:first] + array.chunks[last:]
    inner = [i for i in np.ndindex(array.numblocks[first:last]) if job.within(places[first][i[0]])]
    for outer in np.ndindex(*map(len, others)):
        before: Any = (dict,)
        for along in inner:
            index = (*outer[:first], *along, *outer[first:])
            where = tuple(axis[i] for axis, i in zip(places, index, strict=True))[first:]
            key = (f"add-{name}", *index)
            tasks[key], before = (
                (partial(_add_block, job, where), (array.name, *index), before),
                key,
            )
        shape = [lengths[i] for lengths, i in zip(others, outer, strict=True)]
        finish = partial(job.finish, shape[:first], shape[first:])
        tasks[name, *outer[:first], *[0] * len(made), *outer[first:]] = (finish, before)
    chunks = (*others[:first], *((n,) for n in made), *others[first:])
    return from_tasks(name, tasks, chunks, job.reduction.dtype, [array])


def _wanted_parts(job: _Job, cut: range, origin: int, unit: int) -> list[range]:
    """Keep the stretches of ``cut`` that hold wanted steps, in whole stored chunks of ``unit``."""
    chunk, wanted = np.array(cut) // unit, np.zeros(len(cut), bool)
    for _, start, stop in job.within(slice(cut.start - origin, cut.stop - origin)):
        wanted[start:stop] = True
    needed = np.flatnonzero(np.isin(chunk, chunk[wanted]))
    return [cut[start:stop] for start, stop in _stretches(needed)]


def _reduce_files(job: _Job, box: Box, stage: bool, runs: list[int], group: Group) -> np.ndarray:
    """Reduce a box of some runs, to an array over ``(run, variable, group, *sizes, *kept)``."""
    first, count = group.first, len(group.variables)
    _, cuts, staged = replace(first, box=box, runs=np.array(0)).plan(1, READ_BYTES // count)
    for axis in first.axes[job.reduced :]:
        cuts[axis] = [box[axis]]
    shape = [max(map(len, cuts[axis])) for axis in first.axes]
    job, origin = job.for_blocks(shape, first.stored.dtype), [r.start for r in first.box]
    along, step_bytes = first.axes[0], math.prod(shape[1:]) * first.stored.dtype.itemsize
    unit = first.stored.unit[along] if first.stored.unit else -(-SHORTEST_READ_BYTES // step_bytes)
    cuts[along] = [p for cut in cuts[along] for p in _wanted_parts(job, cut, origin[along], unit)]
    readers = [
        (
            group.reader(piece, stage or staged),
            tuple(slice(piece[a].start - origin[a], piece[a].stop - origin[a]) for a in first.axes),
        )
        for piece in itertools.product(*cuts)
    ]
    at_once, kept = max(job.rows // count, 1), shape[job.reduced :]
    out = job.empty((len(runs), count), kept)
    for i in range(0, len(runs), at_once):
        batch, states = runs[i : i + at_once], States()
        for read, where in readers:
            job.add(states, read(batch), where)
        job.finish((len(batch), count), kept, states, out[i : i + at_once])
    return out


def _plan_result(job: _Job, first: Selection, count: int) -> tuple[int, int, list[list[range]]]:
    """Choose how many variables and groups a block of the result has, and cut the kept axes."""
    kept, groups, unit = first.axes[job.reduced :], len(job.groups), first.stored.unit
    per_cell = math.prod(job.reduction.sizes.values()) * np.dtype(job.reduction.dtype).itemsize
    room = max(first.limit // max(first.runs.size * per_cell, 1), 1)
    together, cuts, _ = replace(first, runs=np.array(0)).plan(count, READ_BYTES)
    box = tuple(wanted if axis in kept else range(1) for axis, wanted in enumerate(first.box))
    if unit:
        in_chunk = math.ceil(groups * min(unit[first.axes[0]] / first.shape[job.runs], 1))
        room = max(room, min(cells_of(unit, box) * in_chunk, OVERSIZE * room))
    cells = math.prod(max(map(len, cuts[axis])) for axis in kept)
    if cells > room:
        cuts, cells = cut_box(box, room, unit), room
    cuts = [cuts[axis] if axis in kept else [wanted] for axis, wanted in enumerate(first.box)]
    together = even_share(count, min(together, room // (cells * groups)))
    return together, even_share(groups, room // cells), cuts


def _gather_runs(variable: int, places: np.ndarray, *batches: np.ndarray) -> np.ndarray:
    """Join what the batches of runs gave for one variable, and put each run in its places."""
    whole = np.concatenate([_as_bytes(batch)[:, variable] for batch in batches])
    in_order = np.array_equal(places.ravel(), np.arange(len(whole)))
    whole = whole.reshape(places.shape + whole.shape[1:]) if in_order else whole[places]
    return whole.view(batches[0].dtype)


def _from_files(job: _Job, selections: Sequence[Selection]) -> Iterator[Any]:
    """Let each task read a few runs, with all their variables, and reduce them as it goes."""
    first, sizes = selections[0], tuple(job.reduction.sizes.values())
    together, share, cuts = _plan_result(job, first, len(selections))
    parts = [job.groups[i : i + share] for i in range(0, len(job.groups), share)]
    jobs, (chunks, blocks) = [replace(job, groups=part) for part in parts], first.blocks(cuts)
    distinct, places = np.unique(first.runs, return_inverse=True)
    largest = tuple(max(parts, key=len) for parts in cuts)
    stage = 2 * cells_of(first.stored.unit, largest) <= cells_of(first.stored.unit, first.box)
    run_bytes = together * math.prod(map(len, largest)) * first.stored.dtype.itemsize // len(parts)
    at_once = even_share(len(distinct), min(TASK_BYTES // max(run_bytes, 1), len(distinct) // 2))
    batches = [distinct[i : i + at_once].tolist() for i in range(0, len(distinct), at_once)]
    tiles = {
        (p, *[0] * len(sizes), *index[job.reduced :]): (part, box)
        for p, part in enumerate(jobs)
        for index, box in blocks.items()
    }
    chunks = (tuple(map(len, parts)), *((n,) for n in sizes), *chunks[job.reduced :])
    for start in range(0, len(selections), together):
        shared, members = new_name("reduce"), selections[start : start + together]
        tasks: dict[Any, Any] = {f"runs-{shared}": Group(members)}
        for (b, runs), (index, (part, box)) in itertools.product(enumerate(batches), tiles.items()):
            tasks[shared, b, *index] = (
                partial(_reduce_files, part, box, stage, runs),
                f"runs-{shared}",
            )
        reduced = from_tasks(shared, tasks, (tuple(map(len, batches)), *chunks), object)
        for variable in range(len(members)):
            name = new_name("reduced")
            gather = partial(_gather_runs, variable, places.reshape(first.runs.shape))
            tasks = {
                (name, *[0] * job.runs, *index): (
                    gather,
                    *((shared, b, *index) for b in range(len(batches))),
                )
                for index in tiles
            }
            whole = tuple((n,) for n in first.runs.shape)
            yield from_tasks(name, tasks, whole + chunks, job.reduction.dtype, [reduced])


def reduce_runs(
    variables: Sequence[xr.Variable],
    runs: Sequence[Hashable],
    dims: Sequence[Hashable],
    reduction: Reduction,
    by: By = None,
    settle: Callable[[int, Any], Any] = lambda _, array: array,
) -> list[xr.Variable]:
    """Apply one reduction along ``dims`` to variables that have the same dimensions and sizes.

    ``runs`` are the dimensions that count the runs. The kept dimensions are all others, in the
    order of the first variable. ``by`` has groups of steps along ``dims[0]``, which may overlap.
    Each is reduced on its own.

    The results are over ``(*runs, by, *reduction.sizes, *kept)``, have no attributes, and are lazy
    if the variables are. If the reduction gives records, ``settle(i, array)`` must make the result
    for ``variables[i]`` from them, as `across_runs` does.
    """
    kept = [dim for dim in variables[0].dims if dim not in (*runs, *dims)]
    label, groups = by or (" group", [np.arange(variables[0].sizes[dims[0]])])
    stretches = [(i, *ends) for i, places in enumerate(groups) for ends in _stretches(places)]
    table = np.array(stretches, int).reshape(-1, 3)
    job = _Job(reduction, len(runs), len(dims), table, range(len(groups)))
    arrays: dict[int, Any] = {}
    for family in families(variables, runs, [*dims, *kept]):
        arrays |= zip(family, _from_files(job, list(family.values())), strict=True)
    for i, variable in enumerate(variables):
        if i not in arrays:
            data = variable.transpose(*runs, *dims, *kept).data
            arrays[i] = (_in_memory if variable.chunks is None else _in_blocks)(job, data)
    results = [
        xr.Variable((*runs, label, *reduction.sizes, *kept), settle(i, arrays[i]))
        for i in range(len(arrays))
    ]
    return results if by else [result.isel({label: 0}) for result in results]


def _judged(note: Any, judge: Any, shape: tuple[int, ...], *blocks: np.ndarray) -> tuple[Any, Any]:
    nested = np.empty(len(blocks), object)
    for i, block in enumerate(blocks):
        nested[i] = note(block)
    notes = np.block(nested.reshape(shape).tolist())
    return notes[..., None], judge(notes)


def _noted(judged: tuple[Any, Any], *_: Any) -> np.ndarray:
    return judged[0]


def _cleaned(clean: Any, runs: Where, records: np.ndarray, judged: tuple[Any, Any]) -> np.ndarray:
    return clean(records, judged[1][runs])


def across_runs(
    records: Any,
    runs: int,
    note: Callable[[np.ndarray], np.ndarray],
    judge: Callable[[np.ndarray], np.ndarray],
    clean: Callable[[np.ndarray, np.ndarray], np.ndarray],
    dtypes: tuple[Any, Any],
) -> tuple[Any, Any]:
    """Make a result from records, each block by what all the runs show in the same cells.

    The first ``runs`` axes count the runs. ``note(block)`` sums up each run of a block,
    ``judge(notes)`` answers for each run from the notes on all, and ``clean(block, answers)`` gives
    the block of the result. No block waits for other cells, so memory stays flat. Returns the
    result, and the notes with a last axis for the parts of the cells, which have the ``dtypes``.
    """
    if isinstance(records, np.ndarray):
        notes = note(records)
        return clean(records, judge(notes)), notes[..., None]
    judged, cleaned, noted = new_name("judge"), new_name("reduced"), new_name("notes")
    counts, places = records.numblocks[:runs], edges(records.chunks[:runs])
    tiles = list(np.ndindex(records.numblocks[runs:]))
    tasks, picking = dict[Any, Any](), dict[Any, Any]()
    for part, tile in enumerate(tiles):
        keys = {index: (records.name, *index, *tile) for index in np.ndindex(counts)}
        tasks[judged, part] = (partial(_judged, note, judge, counts), *keys.values())
        # Each waits for the one before, so dask reads in the order that a next reduction needs.
        before = [(noted, *[0] * runs, part - 1)] if part else []
        picking[noted, *[0] * runs, part] = (_noted, (judged, part), *before)
        for index, key in keys.items():
            own = tuple(axis[i] for axis, i in zip(places, index, strict=True))
            tasks[cleaned, *index, *tile] = (partial(_cleaned, clean, own), key, (judged, part))
    result = from_tasks(cleaned, tasks, records.chunks, dtypes[0], [records])
    chunks = (*((size,) for size in records.shape[:runs]), (1,) * len(tiles))
    return result, from_tasks(noted, picking, chunks, dtypes[1], [result])
