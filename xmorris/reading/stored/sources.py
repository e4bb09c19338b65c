"""Things that can fill any box with decoded numbers, and can be sent to another process."""

import hashlib
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import dask
import numpy as np
import xarray as xr

from ...base.errors import FileError
from ...base.netcdf_lock import open_netcdf
from ...blockwise.blocks import float_type
from ...description.packing import Packing, mask_fills
from .files import Box, File, c_strides, chunks_in, damaged, read_box, slices
from .hdf5 import Compressed, Layout, Partial, hdf5_layouts
from .scratch import Scratch


class Source(Protocol):
    """An array somewhere. ``unit`` is the shape that it decodes at once, if there is one.

    ``fills`` are the values that still mean "missing" after `read`. It is quicker to look for them
    in a whole block than in each file's part of it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    unit: tuple[int, ...]

    @property
    def fills(self) -> tuple[float, ...]:
        """The values to replace by NaN."""

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``."""


def read_masked(source: Source, box: Box, out: np.ndarray, scratch: Scratch) -> None:
    """Fill ``out``, with NaN where values are missing."""
    source.read(box, out, scratch)
    mask_fills(out, source.fills)


def _read_by_unit(
    source: Source,
    key: str,
    load: Callable[[Box], np.ndarray],
    box: Box,
    out: np.ndarray,
    scratch: Scratch,
) -> None:
    """Read through a library, staging each chunk of which little is wanted."""
    chunks = chunks_in(box, source.shape, source.unit) if source.unit and scratch.staging else []
    if not any(small for *_, small in chunks):
        out[...] = load(box)
        return
    for index, part, place, _ in chunks:
        axes = zip(index, source.unit, source.shape, strict=True)
        held = tuple(range(i * u, min((i + 1) * u, n)) for i, u, n in axes)
        decode = partial(lambda b: [np.ascontiguousarray(load(b), out.dtype).data], held)
        strides = c_strides(list(map(len, held)), out.itemsize)
        scratch.read(f"{key}{out.dtype.char}{index}", decode, strides, part, out[place])


@dataclass
class InNetCDF:
    """A variable of a NetCDF file. ``name`` is its path there, if it lies in a group."""

    file: File
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    unit: tuple[int, ...]
    packing: Packing
    #: The shape of each variable that is wanted from the file. They are all located at once.
    wanted: dict[str, tuple[int, ...]] = field(repr=False)

    @property
    def fills(self) -> tuple[float, ...]:
        """The values to replace by NaN."""
        return self.packing.fills if self.packing.only_masks else ()

    def layout(self) -> Layout | None:
        """Find where the values lie, if that is known for sure."""
        if self.file.layouts is None:
            self.file.layouts = hdf5_layouts(
                self.file.path, self.file.stamp, tuple(self.wanted.items())
            )
        return self.file.layouts.get(self.name)

    def _load(self, path: str, box: Box) -> np.ndarray:
        layout, out = self.layout(), np.full(list(map(len, box)), np.nan, self.dtype)
        if isinstance(layout, Partial):  # Asked for more than is written, netCDF shifts the values.
            box = tuple(r[: max(n - r.start, 0)] for r, n in zip(box, layout.shape, strict=True))
        if all(box):
            with open_netcdf(path) as file:
                variable = file[self.name]
                variable.set_auto_maskandscale(False)
                raw = np.asarray(variable[slices(box) or ...])
            written: Any = (*map(slice, raw.shape), ...)
            self.packing.unpack(raw, out[written])
        return out

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``, or name the file."""
        file = scratch.files.get(self.file.path, self.file)
        with file.reading(self.name) as opened:
            layout = self.layout()
            key = hashlib.sha1(repr((file.path, file.stamp, self.name)).encode()).hexdigest()
            if layout is None or isinstance(layout, Partial):
                _read_by_unit(self, key, partial(self._load, file.path), box, out, scratch)
                return
            raw = out if out.dtype == layout.dtype else np.empty(out.shape, layout.dtype)
            if isinstance(layout, Compressed):
                layout.read(opened, key, box, raw, scratch)
            else:
                for offset, strides, part, place in layout.parts(box):
                    read_box(opened, offset + file.shift, strides, part, raw[place])
        if not self.packing.only_masks:
            self.packing.unpack(raw, out)
        elif raw is not out:
            out[...] = raw


class InXarray:
    """A variable in memory, in a Zarr store, or lazily computed by ``preprocess``.

    With ``packing``, its values are as they were stored.
    """

    fills = ()

    def __init__(
        self, path: str, name: str, variable: xr.Variable, packing: Packing | None = None
    ) -> None:
        self.path, self.name, self.variable, self.key = path, name, variable, uuid.uuid4().hex
        self.shape, self.packing = variable.shape, packing
        self.dtype = packing.dtype if packing else float_type(variable.dtype)
        stored = variable.encoding.get("chunks", ())
        self.unit = tuple(map(max, variable.chunks)) if variable.chunks else tuple(stored)

    def _load(self, box: Box) -> np.ndarray:
        try:
            values = self.variable[slices(box)].compute(scheduler=dask.get).values
        except (FileError, MemoryError):
            raise
        except Exception as error:  # Each Zarr codec has errors of its own.
            raise damaged(self.path, self.name, error) from error
        return self.packing.unpack(values) if self.packing else values

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``, or name the file."""
        _read_by_unit(self, self.key, self._load, box, out, scratch)


class Twin:
    """A source that is read from other files, which are laid out like those it was found in."""

    def __init__(self, source: Source, files: Mapping[str, File]) -> None:
        self.source, self.files, self.fills = source, files, source.fills
        self.shape, self.dtype, self.unit = source.shape, source.dtype, source.unit

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``."""
        self.source.read(box, out, scratch.within(self.files))


class Transposed:
    """A source with its axes in another order, given as for `numpy.transpose`."""

    def __init__(self, source: Source, axes: Sequence[int]) -> None:
        self.source, self.back, self.dtype = source, np.argsort(axes).tolist(), source.dtype
        self.shape = tuple(source.shape[axis] for axis in axes)
        self.fills = source.fills
        self.unit = source.unit and tuple(source.unit[axis] for axis in axes)

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``."""
        self.source.read(tuple(box[axis] for axis in self.back), out.transpose(self.back), scratch)


class Expanded:
    """A source with a further first axis, of length one."""

    def __init__(self, source: Source) -> None:
        self.source, self.dtype, self.fills = source, source.dtype, source.fills
        self.shape: tuple[int, ...] = (1, *source.shape)
        self.unit: tuple[int, ...] = source.unit and (1, *source.unit)

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``."""
        self.source.read(box[1:], out[0, ...], scratch)


class Picked:
    """A source at one ``index`` of an axis, which is gone."""

    def __init__(self, source: Source, axis: int, index: int) -> None:
        self.source, self.axis, self.index = source, axis, index
        self.dtype, self.fills = source.dtype, source.fills
        self.shape = (*source.shape[:axis], *source.shape[axis + 1 :])
        self.unit = (*source.unit[:axis], *source.unit[axis + 1 :])

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``."""
        whole = (*box[: self.axis], range(self.index, self.index + 1), *box[self.axis :])
        self.source.read(whole, np.expand_dims(out, self.axis), scratch)


class Joined:
    """Sources end to end along one axis."""

    fills = ()

    def __init__(self, sources: Sequence[Source], axis: int) -> None:
        self.sources, self.axis, self.unit = sources, axis, sources[0].unit
        self.dtype = np.result_type(*(source.dtype for source in sources))
        shape = list(sources[0].shape)
        shape[axis] = sum(source.shape[axis] for source in sources)
        self.shape = tuple(shape)

    def parts(self, box: Box, out: np.ndarray) -> Iterator[tuple[Source, Box, np.ndarray]]:
        """Yield each source that a box reaches, the box within it, and its part of ``out``."""
        axis, first = self.axis, box[self.axis].start
        for source in self.sources:
            part = range(max(first, 0), min(first + len(box[axis]), source.shape[axis]))
            if part:
                place = (slice(None),) * axis + (slice(part.start - first, part.stop - first),)
                yield source, (*box[:axis], part, *box[axis + 1 :]), out[place]
            first -= source.shape[axis]

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``."""
        for source, part, place in self.parts(box, out):
            read_masked(source, part, place, scratch)


class Reordered:
    """A source with the cells along one axis in another order."""

    def __init__(self, source: Source, axis: int, order: np.ndarray) -> None:
        self.source, self.axis, self.order = source, axis, order
        self.shape, self.dtype, self.fills = source.shape, source.dtype, source.fills
        self.unit = source.unit

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Read the stretch that holds the wanted cells, and fill ``out`` from it."""
        places = self.order[np.asarray(box[self.axis], np.intp)]
        if places.size:
            stretch = range(places.min(), places.max() + 1)
            wide = (*box[: self.axis], stretch, *box[self.axis + 1 :])
            held = np.empty([len(axis) for axis in wide], out.dtype)
            self.source.read(wide, held, scratch)
            out[...] = held.take(places - stretch.start, self.axis)
