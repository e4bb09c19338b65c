"""Exact quantiles of many series at once, one series in each SIMD lane.

A buffer of values is read as a table of ``DEPTH`` rows. Once its columns are sorted, nearly all
of a tail lies in the outer rows, so only those are merged into a sorted list of the extremes.
Infinity marks a value that is left out.
"""

import numpy as np

from .simd import any_less, helper, if_less, load, minimum, network, splat, store

DEPTH = 16


def _odd_even_merge_sort() -> list[tuple[int, int]]:
    return [
        (i, i + gap)
        for run in (1, 2, 4, 8)
        for gap in (8, 4, 2, 1)
        if gap <= run
        for start in range(gap % run, DEPTH - gap, 2 * gap)
        for i in range(start, min(start + gap, DEPTH - gap))
        if i // (2 * run) == (i + gap) // (2 * run)
    ]


_order_pair = network([(0, 1)])
_sort_any = network(_odd_even_merge_sort())
_sort_bitonic = network([(i, i + gap) for gap in (8, 4, 2, 1) for i in range(DEPTH) if not i & gap])


def table_size(values: int) -> int:
    """Round up to whole columns: an odd number of them, which spreads rows over the cache."""
    return DEPTH * (-(-values // DEPTH) | 1)


def tail_size(values: int, quantiles: np.ndarray) -> int:
    """Count the extremes at one end that the quantiles can touch."""
    reach = np.minimum(quantiles, 1 - quantiles).max()
    return int(reach * (values - 1) + 1e-6) + 2


def list_size(tail: int) -> int:
    """Round up to the power of two that bitonic merges need."""
    return max(DEPTH, 1 << (tail - 1).bit_length())


@helper
def _finish_merge(rows: np.ndarray, gap: int) -> None:
    """Sort each bitonic run of ``2 * gap`` rows."""
    while gap >= DEPTH:
        for start in range(0, len(rows), 2 * gap):
            for i in range(start, start + gap):
                _order_pair(rows, i, gap)
        gap //= 2
    for start in range(0, len(rows), DEPTH):
        _sort_bitonic(rows, start, 1)


@helper
def _absorb(kept: np.ndarray, waiting: np.ndarray) -> None:
    """Leave in ``kept``, sorted, the smaller half of both buffers."""
    size = len(kept)
    for start in range(0, size, DEPTH):
        _sort_any(waiting, start, 1)
    run = DEPTH
    while run < size:
        for start in range(0, size, 2 * run):
            for i in range(run):
                _order_pair(waiting, start + i, 2 * (run - i) - 1)
        _finish_merge(waiting, run // 2)
        run *= 2
    for i in range(size):
        store(kept, i, minimum(load(kept, i), load(waiting, size - 1 - i)))
    _finish_merge(kept, size // 2)


@helper
def _collect_tail(
    table: np.ndarray, sign: int, tail: int, kept: np.ndarray, waiting: np.ndarray
) -> None:
    """Put the ``tail`` smallest values of ``sign * table`` at the start of ``kept``."""
    infinity, lowest, factor = splat(table, np.inf), splat(table, -np.inf), splat(table, sign)
    largest = splat(table, np.finfo(table.dtype).max)
    for i in range(len(kept)):
        store(kept, i, infinity)
    columns = len(table) // DEPTH
    bar = infinity
    row = 0 if sign > 0 else len(table) - 1
    filled = quiet = 0
    # Once every column in turn has missed the bar, all that lies deeper misses it too.
    while quiet < columns and 0 <= row < len(table):
        value = load(table, row) * factor
        present = if_less(lowest, value, value, infinity)
        store(waiting, filled, present)
        filled += any_less(present, bar)
        quiet = (quiet + 1) * (not any_less(value, minimum(bar, largest)))
        if filled == len(kept):
            _absorb(kept, waiting)
            bar, filled = load(kept, tail - 1), 0
        row += sign
    if filled:
        for i in range(filled, len(kept)):
            store(waiting, i, infinity)
        _absorb(kept, waiting)


@helper
def select(
    table: np.ndarray,
    quantiles: np.ndarray,
    nearest: bool,
    root: bool,
    tail: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write NumPy's quantiles of each lane, or of its square roots, to ``out[quantile, lane]``.

    The table is reordered. ``work`` is two buffers of ``list_size(tail)`` rows.
    """
    kept, waiting = work[0], work[1]
    columns, lanes = len(table) // DEPTH, table.shape[1]
    infinity, one, zero = splat(table, np.inf), splat(table, 1), splat(table, 0)
    for column in range(columns):
        _sort_any(table, column, columns)
    left_out = zero
    for last in range(len(table) - columns, -1, -columns):
        in_row = zero
        for row in range(last, last + columns):
            in_row = in_row + if_less(load(table, row), infinity, zero, one)
        left_out = left_out + in_row
        if not any_less(zero, in_row):
            break
    for sign in (1, -1):
        collected = False
        for q in range(len(quantiles)):
            if (quantiles[q] <= 0.5) != (sign > 0):
                continue
            if not collected:
                _collect_tail(table, sign, tail, kept, waiting)
                store(waiting, 0, left_out)
                collected = True
            for lane in range(lanes):
                last = len(table) - 1 - int(waiting[0, lane])
                if last < 0:
                    out[q, lane] = np.nan
                    continue
                place = np.rint(quantiles[q] * last) if nearest else quantiles[q] * last
                below, above = int(place), int(np.ceil(place))
                a = sign * np.float64(kept[below if sign > 0 else last - below, lane])
                b = sign * np.float64(kept[above if sign > 0 else last - above, lane])
                if root:
                    a, b = np.sqrt(a), np.sqrt(b)
                out[q, lane] = a + (b - a) * (place - below)
