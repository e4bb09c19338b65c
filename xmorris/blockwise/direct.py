"""Dask arrays that remember which stored values they stand for.

Such an array works like any other. But a selection from it reads only what was selected, and an
analysis or a reduction can choose its own blocks, and read many variables in one go.
"""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import dask.array
import numpy as np
import xarray as xr

from .graphs import Chunks, from_tasks, new_name
from .planning import Box, plan_blocks

#: Called as ``read(runs, out)``, to fill ``out[run, variable, *box]``. Run -1 gives NaN.
Read = Callable[[Sequence[int], np.ndarray], None]

#: Blocks of all runs are small, since a later selection reads each block that it touches.
BLOCK_BYTES = 1_000_000
ONE_RUN_BLOCK_BYTES = 8_000_000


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
    """A box of some runs of a stored variable, as an array over ``(*runs.shape, *axes)``.

    ``axes`` lists the stored axes in the array's order, without those that an index has dropped.
    Blocks have at most ``limit`` bytes, and are not cut along the stored axis ``whole``.
    """

    stored: StoredRuns
    runs: np.ndarray
    box: Box
    axes: tuple[int, ...]
    limit: int
    whole: int | None = None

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

    def cut(self, key: Sequence[int | slice]) -> "Selection":
        """Select along the cells, with an index or a plain slice for each axis."""
        box, pairs = list(self.box), list(zip(self.axes, key, strict=True))
        for axis, index in pairs:
            part = box[axis][index]
            box[axis] = range(part, part + 1) if isinstance(part, int) else part
        axes = tuple(axis for axis, index in pairs if isinstance(index, slice))
        return replace(self, box=tuple(box), axes=axes)

    def array(self) -> "DirectArray":
        """Make the dask array."""
        target = BLOCK_BYTES if self.runs.ndim else ONE_RUN_BLOCK_BYTES
        _, cuts, stage = self.plan(1, target)
        chunks, boxes = self.blocks(cuts)
        name, first = new_name("read"), (0,) * self.runs.ndim
        tasks: dict[Any, Any] = {f"runs-{name}": Group([self])}
        for index, box in boxes.items():
            tasks[name, *first, *index] = (partial(_read_one, box, stage), f"runs-{name}")
        chunks = (*((n,) for n in self.runs.shape), *chunks)
        array = from_tasks(name, tasks, chunks, self.stored.dtype, kind=DirectArray)
        array.recipe = name, self
        return array


class Group:
    """The same selection from several variables of one family."""

    def __init__(self, selections: Sequence[Selection]) -> None:
        self.first, self.variables = selections[0], [s.stored for s in selections]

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
        """Make a dask array of all that. Equal ones get the same name, and so are read once."""
        first, names = self.first, [variable.name for variable in self.variables]
        facts = repr((names, first.runs.tolist(), first.axes, cuts, stage))
        name, lead = (
            f"read-{hashlib.sha1(facts.encode()).hexdigest()}",
            (*first.runs.shape, len(names)),
        )
        chunks, boxes = first.blocks(cuts)
        tasks: dict[Any, Any] = {f"runs-{name}": self}
        for index, box in boxes.items():
            read = partial(Group.read, box=box, stage=stage)
            tasks[name, *[0] * len(lead), *index] = (read, f"runs-{name}")
        return from_tasks(name, tasks, (*((n,) for n in lead), *chunks), first.stored.dtype)


def _read_one(box: Box, stage: bool, group: Group) -> np.ndarray:
    return group.read(box, stage).squeeze(group.first.runs.ndim)


def _plain_index(index: Any, size: int) -> int | slice | None:
    """Give an index as a number, or as a slice without gaps that is not empty, if it is one."""
    if isinstance(index, int | np.integer) and not isinstance(index, bool):
        return int(index) if -size <= index < size else None
    if isinstance(index, slice):
        part = range(size)[index]
        return slice(part.start, part.stop) if part and part.step == 1 else None
    if (
        isinstance(index, np.ndarray)
        and index.ndim == 1
        and index.dtype.kind in "iu"
        and index.size
    ):
        joined = index[0] >= 0 and index[-1] < size and (np.diff(index.astype(int)) == 1).all()
        return slice(int(index[0]), int(index[-1]) + 1) if joined else None
    return None


def plain_key(key: Any, shape: Sequence[int]) -> list[Any] | None:
    """Give a key as a number or a slice for each axis, or None if that cannot be done."""
    key = key if isinstance(key, tuple) else (key,)
    key = key[:-1] if key and key[-1] is Ellipsis else key
    if len(key) > len(shape) or sum(isinstance(index, np.ndarray) for index in key) > 1:
        return None
    plain = list(map(_plain_index, (*key, *[slice(None)] * len(shape)), shape))
    return None if None in plain else plain


class _CountsAsDask(type):
    """Makes a class equal to dask's array, since xarray refuses to mix two types of array."""

    def __eq__(cls, other: object) -> bool:
        return other is dask.array.Array or isinstance(other, _CountsAsDask)

    def __hash__(cls) -> int:
        return hash(dask.array.Array)


class RememberingArray(dask.array.Array, metaclass=_CountsAsDask):
    """A dask array with a ``recipe``: its name when it was made, and what it was made from."""

    recipe: tuple[str, Any] = ("", None)

    @property
    def made_from(self) -> Any:
        """What the array was made from, or None once it has been changed in place."""
        return self.recipe[1] if self.recipe[0] == self.name else None

    def copy(self) -> Any:
        """Copy the array with its recipe."""
        meta = np.empty((0,) * self.ndim, self.dtype)
        twin = type(self)(self.dask, self.name, self.chunks, meta=meta)
        twin.recipe = self.recipe
        return twin

    __copy__ = copy


class DirectArray(RememberingArray):
    """The dask array of a `Selection`."""

    def __getitem__(self, key: Any) -> Any:
        selection, plain = self.made_from, plain_key(key, self.shape)
        if selection is None or plain is None:
            return super().__getitem__(key)
        lead = selection.runs.ndim
        runs = selection.runs[(*plain[:lead], ...)]
        return replace(selection.cut(plain[lead:]), runs=runs).array()

    def within(self, limit: int) -> Any:
        """Give the same values in blocks of at most ``limit`` bytes, or None without a recipe."""
        selection = self.made_from
        if selection is None:
            return None
        return self if selection.limit <= limit else replace(selection, limit=limit).array()

    def transpose(self, *axes: Any) -> Any:
        """Reorder the axes. The recipe is kept if the runs stay ahead of the cells."""
        order = list(axes[0] if len(axes) == 1 and np.ndim(axes[0]) else axes)
        selection = self.made_from
        lead = selection.runs.ndim if selection else 0
        whole = len(order) == self.ndim and set(order) == set(range(self.ndim))
        if selection is None or not whole or max(order[:lead], default=-1) >= lead:
            return super().transpose(*axes)
        moved = tuple(selection.axes[axis - lead] for axis in order[lead:])
        return replace(selection, runs=selection.runs.transpose(order[:lead]), axes=moved).array()


def selection_of(variable: xr.Variable) -> Selection | None:
    """Find which stored values a variable stands for, if it comes straight from files."""
    data = variable.data if variable.chunks is not None else None
    return data.made_from if isinstance(data, DirectArray) else None


def is_direct(variable: xr.Variable) -> bool:
    """Tell whether a variable comes straight from files, with nothing done to it but selecting."""
    return selection_of(variable) is not None


def families(
    variables: Sequence[xr.Variable], runs: Sequence[Hashable]
) -> list[dict[int, Selection]]:
    """Sort the variables that can be read together into groups, by their place in the list.

    Those that do not come straight from files, with the dimensions ``runs`` first, are left out.
    """
    found: dict[Any, dict[int, Selection]] = defaultdict(dict)
    for i, variable in enumerate(variables):
        s = selection_of(variable)
        if s and variable.dims[: s.runs.ndim] == tuple(runs) and math.prod(variable.shape):
            found[s.stored.family, s.runs.shape, s.runs.tobytes(), s.box, s.axes, s.limit][i] = s
    return list(found.values())
