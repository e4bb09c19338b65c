"""Run an array kernel over all the cells of some variables.

A dask variable gets one task for each block. One in memory is cut into pieces for a thread pool.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from ..blockwise.applying import Inspect, apply_to_all
from ..blockwise.blocks import block_shape, boxes, float_type, threads
from ..kernels.layout import Cells

#: A piece is copied if its layout or type does not suit the kernels, so it is kept small.
PIECE_BYTES = 8_000_000
PIECES_PER_THREAD = 16
#: A thread is worth starting for this many cells of resampling, or bytes of lighter work.
FEWEST_CELLS = 64
FEWEST_BYTES = 1_000_000

NO_SPREAD = np.empty((0, 0))


@dataclass(frozen=True)
class Product:
    """An array that a kernel fills: its sizes ahead of the cells, and a type if not the input's.

    With ``count``, the kernel sees that many such arrays as one, along a further first axis.
    """

    sizes: Mapping[str, int]
    dtype: type | None = None
    count: int | None = None


#: Called as ``fill(cells, *arrays)``, with an array ``[..., cell]`` for each `Product`.
Fill = Callable[..., None]


def _fill_block(
    y: np.ndarray, *, fill: Fill, cores: int, products: Sequence[Product], workers: int, heavy: bool
) -> list[np.ndarray]:
    rows, shape, dtype = math.prod(y.shape[:cores]), y.shape[cores:], float_type(y.dtype)
    total = math.prod(shape)
    stacks = [
        np.empty((1 if p.count is None else p.count, *p.sizes.values(), total), p.dtype or dtype)
        for p in products
    ]
    targets = [s[0] if p.count is None else s for p, s in zip(products, stacks, strict=True)]
    direct = y.flags.c_contiguous and y.flags.aligned and y.dtype == dtype

    def fill_piece(box: tuple[slice, ...]) -> None:
        offset = int(np.ravel_multi_index([edge.start for edge in box], shape)) if box else 0
        count = math.prod(edge.stop - edge.start for edge in box)
        source = y if direct else np.array(y[(slice(None),) * cores + box], dtype, order="C")
        source, start = source.reshape(rows, -1), offset if direct else 0
        source.flags.writeable = False  # Numba would compile again for a read-only input.
        fill(Cells(source, start, start + count, offset, NO_SPREAD), *targets)

    most = PIECE_BYTES // (rows * dtype.itemsize)
    fewest = FEWEST_CELLS if heavy else FEWEST_BYTES // (rows * dtype.itemsize)
    share = total if workers == 1 else max(total // (workers * PIECES_PER_THREAD), fewest)
    pieces = list(boxes(shape, block_shape(shape, min(most, share))))
    if workers == 1 or len(pieces) < 2:
        for box in pieces:
            fill_piece(box)
    else:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(fill_piece, pieces))
    return [array.reshape(array.shape[:-1] + shape) for stack in stacks for array in stack]


def over_cells(
    fill: Fill,
    variables: Sequence[xr.Variable],
    core: Sequence[Hashable],
    products: Sequence[Product],
    *,
    heavy: bool = False,
    inspect: Inspect | None = None,
) -> list[list[xr.Variable]]:
    """Apply ``fill`` to the cells of each variable, whose chunks must be whole along ``core``.

    The kernel sees the ``core`` dimensions, flattened, as the rows of a float array. ``heavy`` says
    that it resamples, so that even a few cells are worth sharing among threads. ``inspect`` is as
    for `apply_to_all`.
    """
    workers = threads() if all(variable.chunks is None for variable in variables) else 1
    made = [(p.sizes, p.dtype) for p in products for _ in range(1 if p.count is None else p.count)]
    function = partial(
        _fill_block, fill=fill, cores=len(core), products=products, workers=workers, heavy=heavy
    )
    return apply_to_all(function, variables, core, made, inspect)
