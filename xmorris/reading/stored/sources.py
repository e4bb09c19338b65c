"""Things that can fill any box with decoded numbers, and can be sent to another process."""

import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import dask
import numpy as np
import xarray as xr

from ...base.errors import FileError
from ...base.netcdf_lock import netcdf_library
from ...blockwise.blocks import float_type
from ...responses.packing import Packing, mask_fills
from .classic import Strided
from .hdf5 import INFLATE_ERROR, Chunked, hdf5_layout
from .scratch import Scratch
from .strided import Box, c_strides, chunks_in, slices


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


def _new_key() -> str:
    return uuid.uuid4().hex


def _damaged(path: str, name: str, error: Exception) -> FileError:
    return FileError(
        f"Reading {name!r} from {path!r} failed: {error}. If the file is damaged, run it again, or "
        "move it away and open the ensemble with missing='nan'."
    )


def _read_by_unit(
    source: Source,
    key: str,
    load: Callable[[Box], np.ndarray],
    box: Box,
    out: np.ndarray,
    scratch: Scratch,
) -> None:
    """Read through a library, staging each chunk of which little is wanted."""
    chunks = chunks_in(box, source.shape, source.unit) if source.unit else []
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
    """A variable of a NetCDF file, as it was when it had the size and time in ``stamp``."""

    path: str
    name: str
    stamp: tuple[int, int]
    shape: tuple[int, ...]
    dtype: np.dtype
    unit: tuple[int, ...]
    packing: Packing
    known_layout: Strided | Chunked | None
    key: str = field(default_factory=_new_key)

    @property
    def fills(self) -> tuple[float, ...]:
        """The values to replace by NaN."""
        return self.packing.fills if self.packing.only_masks else ()

    def layout(self) -> Strided | Chunked | None:
        """Find where the values lie, if they can be read without the library."""
        return self.known_layout or hdf5_layout(self.path, self.name, self.shape, self.key)

    def _load(self, box: Box) -> np.ndarray:
        import netCDF4

        with netcdf_library(), netCDF4.Dataset(self.path) as file:
            variable = file.variables[self.name]
            variable.set_auto_maskandscale(False)
            raw = np.asarray(variable[slices(box) or ...])
        return self.packing.unpack(raw)

    def _read(self, descriptor: int, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        status = os.fstat(descriptor)
        if (status.st_size, status.st_mtime_ns) != self.stamp:
            raise FileError(f"{self.path!r} has changed since it was opened. Open the runs again.")
        layout = self.layout()
        if layout is None:
            _read_by_unit(self, self.key, self._load, box, out, scratch)
            return
        raw = out if out.dtype == layout.dtype else np.empty(out.shape, layout.dtype)
        layout.read(descriptor, box, raw, scratch)
        if not self.packing.only_masks:
            self.packing.unpack(raw, out)
        elif raw is not out:
            out[...] = raw

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``, or name the file."""
        try:
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                self._read(descriptor, box, out, scratch)
            finally:
                os.close(descriptor)
        except FileError:
            raise
        except (OSError, RuntimeError, EOFError, INFLATE_ERROR) as error:
            raise _damaged(self.path, self.name, error) from error


class InXarray:
    """A variable in memory, in a Zarr store, or lazily computed by ``preprocess``."""

    fills = ()

    def __init__(self, path: str, name: str, variable: xr.Variable) -> None:
        self.path, self.name, self.variable, self.key = path, name, variable, _new_key()
        self.shape, self.dtype = variable.shape, float_type(variable.dtype)
        stored = variable.encoding.get("chunks", ())
        self.unit = tuple(map(max, variable.chunks)) if variable.chunks else tuple(stored)

    def _load(self, box: Box) -> np.ndarray:
        try:
            return self.variable[slices(box)].compute(scheduler=dask.get).values
        except (FileError, MemoryError):
            raise
        except Exception as error:  # Each Zarr codec has errors of its own.
            raise _damaged(self.path, self.name, error) from error

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``, or name the file."""
        _read_by_unit(self, self.key, self._load, box, out, scratch)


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


class Joined:
    """Sources end to end along one axis."""

    fills = ()

    def __init__(self, sources: Sequence[Source], axis: int) -> None:
        self.sources, self.axis, self.unit = sources, axis, sources[0].unit
        self.dtype = np.result_type(*(source.dtype for source in sources))
        shape = list(sources[0].shape)
        shape[axis] = sum(source.shape[axis] for source in sources)
        self.shape = tuple(shape)

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out`` from the sources that the box reaches."""
        axis, first = self.axis, box[self.axis].start
        for source in self.sources:
            part = range(max(first, 0), min(first + len(box[axis]), source.shape[axis]))
            if part:
                place = (slice(None),) * axis + (slice(part.start - first, part.stop - first),)
                read_masked(source, (*box[:axis], part, *box[axis + 1 :]), out[place], scratch)
            first -= source.shape[axis]
