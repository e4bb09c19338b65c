"""Variables that come straight from files, as plain dask arrays.

`dask.array.from_array` makes them, so dask passes slices down and reads only what is selected.
An analysis or a reduction does better still if it chooses its own blocks, and reads many variables
in one go. So `selection_of` looks in an array's graph for the stored values that it stands for.
Where it finds none, the array is used as it is, which gives the same numbers.
"""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import dask.array
import dask.core
import numpy as np
import xarray as xr

from .blocks import Box, block_shape, plan_blocks
from .graphs import Chunks, edges, from_tasks

#: Called as ``read(runs, out)``, to fill ``out[run, variable, *box]``. Run -1 gives NaN.
Read = Callable[[Sequence[int], np.ndarray], None]

#: Each block of a variable costs a visit to the files of all runs, so blocks are large.
BLOCK_BYTES = 16_000_000
ONE_RUN_BLOCK_BYTES = 8_000_000

#: How the name of an array that reads starts, and those of dask's arrays that only select.
_READS = "stored-"
_SELECTS = ("getitem-", "transpose-")


class StoredRuns(Protocol):
    """One variable in the files of all runs.

    ``shape`` is that of one run, ``span`` that of one file, and ``unit`` that of a chunk which is
    decoded as a whole, if there is one. Variables of one ``family`` can be read together.
    """

    name: str
    shape: tuple[int, ...]
    span: tuple[int, ...]
    unit: tuple[int, ...]
    dtype: np.dtype
    family: Hashable

    def reader(self, variables: Sequence[Any], box: Box, stage: bool) -> Read:
        """Prepare to read a box. With ``stage``, decoded chunks are kept for other boxes."""


@dataclass(frozen=True, eq=False)
class Selection:
    """A box of some runs of a stored variable, over ``(*runs.shape, *axes)``. It holds no values.

    ``axes`` lists the stored axes in the array's order, without those that an index has dropped.
    Blocks have at most ``limit`` bytes, and are not cut along the stored axis ``whole``.
    """

    stored: StoredRuns
    runs: np.ndarray
    box: Box
    axes: tuple[int, ...]
    limit: int
    whole: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array."""
        return (*self.runs.shape, *(len(self.box[axis]) for axis in self.axes))

    @property
    def place(self) -> tuple[Any, ...]:
        """What is equal for equal selections, of whichever variable."""
        return self.runs.shape, self.runs.tobytes(), self.box, self.axes, self.limit

    def __getitem__(self, key: tuple[Any, ...]) -> "Selection":
        """Select with an index or a slice for each axis. What is no box raises IndexError."""
        if not all(isinstance(index, int | np.integer | slice) for index in key):
            raise IndexError(key)
        lead, box, axes = self.runs.ndim, list(self.box), []
        for axis, index in zip(self.axes, key[lead:], strict=True):
            part = box[axis][index]
            if isinstance(part, int):
                box[axis] = range(part, part + 1)
            elif part.step == 1:
                box[axis] = part
                axes.append(axis)
            else:
                raise IndexError(key)
        return replace(self, runs=self.runs[(*key[:lead], ...)], box=tuple(box), axes=tuple(axes))

    def transpose(self, order: Sequence[int]) -> "Selection":
        """Reorder the axes. The runs must stay ahead of the cells, or IndexError is raised."""
        lead = self.runs.ndim
        if max(order[:lead], default=-1) >= lead:
            raise IndexError(order)
        axes = tuple(self.axes[axis - lead] for axis in order[lead:])
        return replace(self, runs=self.runs.transpose(order[:lead]), axes=axes)

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Turn the last axes of ``values`` from the stored ones into the array's."""
        lead = values.ndim - len(self.box)
        dropped = [lead + axis for axis in range(len(self.box)) if axis not in self.axes]
        moved = values.transpose(*range(lead), *(lead + axis for axis in self.axes), *dropped)
        return moved.reshape(moved.shape[: lead + len(self.axes)])

    def plan(self, variables: int, target: int) -> tuple[int, list[list[range]], bool]:
        """Plan blocks of about ``target`` bytes for so many variables, as `plan_blocks` does."""
        stored, size = self.stored, self.stored.dtype.itemsize
        geometry = (self.box, stored.unit, stored.span, self.whole)
        return plan_blocks(*geometry, variables, size, self.runs.size, target, self.limit)

    def blocks(self, cuts: list[list[range]]) -> tuple[Chunks, dict[tuple[int, ...], Box]]:
        """Give the chunks of the array's cells, and the stored box of each block by its index."""
        indices = itertools.product(*(range(len(parts)) for parts in cuts))
        pairs = zip(indices, itertools.product(*cuts), strict=True)
        chunks = tuple(tuple(map(len, cuts[axis])) for axis in self.axes)
        return chunks, {tuple(index[axis] for axis in self.axes): box for index, box in pairs}

    def array(self) -> Any:
        """Make the dask array."""
        target = BLOCK_BYTES if self.runs.ndim else ONE_RUN_BLOCK_BYTES
        _, cuts, stage = self.plan(1, target)
        chunks = (*((n,) for n in self.runs.shape), *self.blocks(cuts)[0])
        name, meta = Group([self]).name(cuts), np.empty((0,) * len(chunks), self.stored.dtype)
        source = _Source(self, stage)
        return dask.array.from_array(source, chunks, _READS + name, asarray=False, meta=meta)

    def array_by_run(self, place: int) -> Any:
        """Make a dask array whose blocks hold few runs, and are whole along its axis ``place``."""
        one = replace(self, runs=np.array(0), whole=self.axes[place - self.runs.ndim])
        target = min(BLOCK_BYTES, self.limit)
        _, cuts, stage = one.plan(1, target)
        cells = one.blocks(cuts)[0]
        count = target // (math.prod(map(max, cells)) * self.stored.dtype.itemsize)
        chunks = (*block_shape(self.runs.shape, count), *cells)
        name, meta = Group([self]).name(cuts), np.empty((0,) * len(chunks), self.stored.dtype)
        source = _Source(self, stage)
        return dask.array.from_array(source, chunks, f"runs-{name}", asarray=False, meta=meta)


class Group:
    """The same selection from several variables of one family."""

    def __init__(self, selections: Sequence[Selection]) -> None:
        self.first, self.variables = selections[0], [s.stored for s in selections]

    def name(self, cuts: list[list[range]]) -> str:
        """Name an array of it. Equal arrays get the same name, and so are read once."""
        facts = repr(([variable.name for variable in self.variables], self.first.place, cuts))
        return hashlib.sha1(facts.encode()).hexdigest()

    def reader(self, box: Box, stage: bool) -> Callable[[Sequence[int]], np.ndarray]:
        """Prepare to read a box of any runs, as arrays over ``(run, variable, *axes)``."""
        stored, shape = self.first.stored, (len(self.variables), *map(len, box))
        read = stored.reader(self.variables, box, stage)

        def read_runs(runs: Sequence[int]) -> np.ndarray:
            out = np.empty((len(runs), *shape), stored.dtype)
            read(runs, out)
            return self.first.arranged(out)

        return read_runs

    def read(self, box: Box, stage: bool) -> np.ndarray:
        """Read a box of all the selected runs, over ``(*runs.shape, variable, *axes)``."""
        values = self.reader(box, stage)(self.first.runs.ravel().tolist())
        return values.reshape(self.first.runs.shape + values.shape[1:])

    def array(self, cuts: list[list[range]], stage: bool) -> Any:
        """Make a dask array of all that."""
        name, lead = f"read-{self.name(cuts)}", (*self.first.runs.shape, len(self.variables))
        chunks, boxes = self.first.blocks(cuts)
        tasks: dict[Any, Any] = {f"runs-{name}": self}
        for index, box in boxes.items():
            read = partial(Group.read, box=box, stage=stage)
            tasks[name, *[0] * len(lead), *index] = (read, f"runs-{name}")
        return from_tasks(name, tasks, (*((n,) for n in lead), *chunks), self.first.stored.dtype)


def _around(index: Any, size: int) -> tuple[slice, Any]:
    """Give the slice without gaps that holds what an index wants, and the index within that."""
    if isinstance(index, slice):
        wanted = range(size)[index]
        low, high = sorted((wanted[0], wanted[-1])) if wanted else (0, -1)
        return slice(low, high + 1), slice(None, None, wanted.step)
    places = np.arange(size)[index]
    low, high = (int(places.min()), int(places.max())) if places.size else (0, -1)
    return slice(low, high + 1), places - low


class _Source:
    """What `dask.array.from_array` reads."""

    def __init__(self, selection: Selection, stage: bool) -> None:
        self.selection, self.stage = selection, stage
        self.shape, self.dtype = selection.shape, selection.stored.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        pairs = list(map(_around, key, self.shape))
        part = self.selection[tuple(outer for outer, _ in pairs)]
        if 0 in part.shape:
            values = np.empty(part.shape, self.dtype)
        else:
            values = Group([part]).read(part.box, self.stage).squeeze(part.runs.ndim)
        return values[(*(inner for _, inner in pairs), ...)]


def _followed(array: Any, key: Hashable, start: Selection) -> Selection | None:
    """Find what an array selects, by running its graph on a selection in place of the values."""
    keys = list(dask.core.flatten(array.__dask_keys__()))
    try:
        blocks = dask.core.get({**array.dask.cull(set(keys)), key: start}, keys)
        ends = zip(blocks[0].box, blocks[-1].box, strict=True)
        whole = replace(blocks[0], box=tuple(range(a.start, b.stop) for a, b in ends))
        expected = [whole[box].place for box in itertools.product(*edges(array.chunks))]
        tiled = whole.shape == array.shape and [block.place for block in blocks] == expected
    except Exception:  # Some task needs the values, and each kind of task fails in its own way.
        return None
    return whole if tiled else None


def _sources(array: Any, names: Iterable[str]) -> Iterator[tuple[Hashable, _Source]]:
    """Yield what some layers of an array's graph read from files, with its key."""
    below = getattr(array.dask, "dependencies", {})
    for name in names:
        for layer in below.get(name, ()) if name.startswith(_READS) else ():
            yield from (t for t in array.dask.layers[layer].items() if isinstance(t[1], _Source))


def limits_of(array: Any) -> list[int]:
    """List the largest size of a block for each stored variable that a dask array is made from."""
    layers = getattr(array.dask, "layers", ())
    return [source.selection.limit for _, source in _sources(array, layers)]


def selection_of(variable: xr.Variable) -> Selection | None:
    """Find which stored values a variable stands for, if its graph only reads and selects."""
    if variable.chunks is None:
        return None
    array = variable.data
    name, below = array.name, getattr(array.dask, "dependencies", {})
    while name.startswith(_SELECTS) and len(below.get(name, ())) == 1:
        (name,) = below[name]
    for key, source in _sources(array, [name]):
        return source.selection if name == array.name else _followed(array, key, source.selection)
    return None


def is_direct(variable: xr.Variable) -> bool:
    """Tell whether a variable comes straight from files, with nothing done to it but selecting."""
    return selection_of(variable) is not None


def families(
    variables: Sequence[xr.Variable], runs: Sequence[Hashable], cells: Sequence[Hashable] = ()
) -> list[dict[int, Selection]]:
    """Sort the variables that can be read together into groups, by their place in the list.

    The selections are over the dimensions ``runs``, then ``cells``, and then any others. Variables
    that do not come straight from the files of those runs are left out.
    """
    found: dict[Any, dict[int, Selection]] = defaultdict(dict)
    for i, variable in enumerate(variables):
        selection = selection_of(variable) if variable.size else None
        if selection and set(variable.dims[: selection.runs.ndim]) == set(runs):
            dims = tuple(dict.fromkeys((*runs, *cells, *variable.dims)))
            selection = selection.transpose(variable.get_axis_num(dims))
            found[selection.stored.family, dims, selection.place][i] = selection
    return list(found.values())
