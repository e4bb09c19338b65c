"""Point statistics of elementary effects, and their intervals from moments, in one pass."""

from typing import Any

import numpy as np

from ..base import statistics as kinds
from .effects import TILE, fill_row
from .jit import helper, kernel
from .layout import Cells, Differences, Moments, Request
from .medians import median
from .moments import FIGURES, measure, write_bounds
from .simd import BYTES, absolute, buffers, if_less, load, maximum, minimum, root, splat, store

#: Up to this many effects are added in their own type. A longer sum in float32 could be off by
#: more than a few millionths.
SINGLE_TERMS = 256


@helper
def _sums(tile: np.ndarray, rows: range) -> tuple[Any, Any, Any]:
    """Count and add the effects that are not NaN, and their magnitudes."""
    zero, one, below = splat(tile, 0), splat(tile, 1), splat(tile, -1)
    count = total = magnitude = zero
    for row in rows:
        size = absolute(load(tile, row))
        count = count + if_less(below, size, one, zero)
        total = total + if_less(below, size, load(tile, row), zero)
        magnitude = magnitude + if_less(below, size, size, zero)
    return count, total, magnitude


@helper
def _squares(
    tile: np.ndarray, rows: range, unsigned: bool, centre: Any, unit: Any, share: Any
) -> Any:
    """Take the corrected two-pass sum of squares, in a ``unit`` that keeps it from overflowing."""
    zero, below, inverse = splat(tile, 0), splat(tile, -1), splat(tile, 1) / unit
    first = second = zero
    for row in rows:
        size = absolute(load(tile, row))
        offset = ((size if unsigned else load(tile, row)) - centre) * inverse
        offset = if_less(below, size, offset, zero)
        first, second = first + offset, second + offset * offset
    return maximum(second - first * first * share, zero)


@helper
def _extreme(tile: np.ndarray, rows: range, largest: bool) -> Any:
    best = splat(tile, 0 if largest else np.inf)
    for row in rows:
        size = absolute(load(tile, row))
        best = maximum(size, best) if largest else minimum(size, best)
    return best


@helper
def _reduce(
    tile: np.ndarray,
    rows: range,
    request: Request,
    ordered: np.ndarray | None,
    figures: np.ndarray | None,
    made: np.ndarray,
) -> None:
    """Put the statistics of one column of vectors in ``made``, and the count in its last buffer."""
    nan = splat(tile, np.nan)
    count, total, magnitude = _sums(tile, rows)
    mu, mu_star, share = total / count, magnitude / count, splat(tile, 1) / count
    unit = mu_star + splat(tile, np.finfo(tile.dtype).tiny)
    freedom = count - splat(tile, request.ddof)
    for slot, statistic in enumerate(request.kernels):
        if statistic == kinds.MU:
            value = mu
        elif statistic == kinds.MU_STAR:
            value = mu_star
        elif statistic == kinds.SIGMA or statistic == kinds.RELATIVE_SIGMA:
            value = root(_squares(tile, rows, False, mu, unit, share) / freedom) * unit
            value = if_less(splat(tile, 0), freedom, value, nan)
            value = value if statistic == kinds.SIGMA else value / mu_star
        elif statistic == kinds.MIN_ABS or statistic == kinds.MAX_ABS:
            value = _extreme(tile, rows, statistic == kinds.MAX_ABS)
        elif statistic == kinds.MU_STAR_SE:
            value = root(_squares(tile, rows, True, mu_star, unit, share)) * unit * share
        elif ordered is not None and statistic == kinds.MEDIAN_ABS:
            value = median(tile, rows, count, ordered)
        else:
            raise ValueError("This statistic has no kernel.")
        store(made[slot], rows.start, value)
    store(made[-1], rows.start, count)
    if figures is not None:
        measure(tile, rows, count, mu, mu_star, figures)


@helper
def _copy(source: np.ndarray, counts: np.ndarray, needed: float, target: np.ndarray) -> None:
    least, nan = counts.dtype.type(needed), counts.dtype.type(np.nan)
    for c in range(len(target)):
        value = source[c]
        target[c] = value if counts[c] >= least else nan


@kernel
def _statistics(
    cells: Cells,
    rule: Differences,
    request: Request,
    moments: Moments | None,
    tile: np.ndarray,
    ordered: np.ndarray | None,
    figures: np.ndarray | None,
    made: np.ndarray,
    out: np.ndarray,
    counts: np.ndarray,
    bounds: np.ndarray | None,
) -> None:
    trajectories, parameters = rule.after.shape
    width, lanes = len(tile) // trajectories, tile.shape[1]
    effects, results = tile.reshape(trajectories, -1), made.reshape(len(made), -1)
    found = results[-1]
    for first in range(cells.start, cells.stop, width * lanes):
        n, place = min(width * lanes, cells.stop - first), cells.offset + first - cells.start
        columns = -(-n // lanes)
        for parameter in range(parameters):
            for t in range(trajectories):
                fill_row(cells, rule, t, parameter, first, effects[t][:n])
            for column in range(columns):
                _reduce(tile, range(column, len(tile), width), request, ordered, figures, made)
            needed, signed = request.needed[parameter], rule.signed[parameter]
            for slot in range(len(out)):
                least = needed if signed or not request.needs_sign[slot] else np.inf
                _copy(results[slot], found, least, out[slot, parameter][place : place + n])
            if moments is not None and bounds is not None:
                write_bounds(moments, figures, made[-1], columns, made[len(out) :])
                for slot in range(len(bounds)):
                    least = needed if signed or not moments.needs_sign[slot] else np.inf
                    for q in range(bounds.shape[1]):
                        source = results[len(out) + slot * bounds.shape[1] + q]
                        _copy(source, found, least, bounds[slot, q, parameter][place : place + n])
            counted = counts[parameter][place:]
            for c in range(n):
                counted[c] = found[c]


def write_statistics(
    cells: Cells,
    rule: Differences,
    request: Request,
    moments: Moments | None,
    out: np.ndarray,
    counts: np.ndarray,
    bounds: np.ndarray | None = None,
) -> None:
    """Fill ``out[statistic, parameter, cell]``, and count the effects.

    With ``moments``, also fill ``bounds[statistic, quantile, parameter, cell]``. The kernel is
    compiled without the parts whose arguments are None, so that the usual statistics start sooner.
    """
    trajectories = len(rule.after)
    dtype = out.dtype if trajectories <= SINGLE_TERMS else np.dtype(float)
    # An odd number of vectors spreads the rows of a column over the cache.
    width = min(TILE, cells.stop - cells.start) * dtype.itemsize // BYTES | 1
    slots = len(out) + 1 + (0 if bounds is None else len(bounds) * bounds.shape[1])
    tile, made = buffers(1, trajectories * width, dtype)[0], buffers(slots, width, dtype)
    ordered = buffers(1, trajectories, dtype)[0] if kinds.MEDIAN_ABS in request.kernels else None
    figures = None if moments is None else buffers(FIGURES, width, dtype)
    _statistics(cells, rule, request, moments, tile, ordered, figures, made, out, counts, bounds)
