"""Point statistics of elementary effects, and their intervals from moments, in one pass.

The intervals are Hall's (1992) for a mean, and Bonett's (2006) for sigma. A tile holds the effects
of many cells, as columns of vectors.
"""

from typing import Any

import numpy as np

from ..base import statistics as kinds
from .effects import TILE, fill_row
from .layout import Cells, Differences, Moments, Request
from .simd import (
    BYTES,
    absolute,
    buffers,
    helper,
    if_less,
    kernel,
    load,
    maximum,
    minimum,
    root,
    rough_cube_root,
    splat,
    store,
)


@helper
def median(tile: np.ndarray, rows: range, count: Any, ordered: np.ndarray) -> Any:
    """Sort the magnitudes in one column of a tile by Batcher's network, and take the middle."""
    size, half = len(ordered), splat(tile, 0.5)
    for t, row in enumerate(rows):
        store(ordered, t, minimum(absolute(load(tile, row)), splat(tile, np.inf)))
    run = 1
    while run < size:
        gap = run
        while gap:
            for start in range(gap % run, size - gap, 2 * gap):
                for i in range(start, min(start + gap, size - gap)):
                    if i ^ (i + gap) < 2 * run:
                        a, b = load(ordered, i), load(ordered, i + gap)
                        store(ordered, i, minimum(a, b))
                        store(ordered, i + gap, maximum(a, b))
            gap //= 2
        run *= 2
    low = high = splat(tile, np.nan)
    for t in range(size // 2 + 1):
        low = if_less(splat(tile, 2 * t), count, load(ordered, t), low)
        high = if_less(splat(tile, 2 * t - 1), count, load(ordered, t), high)
    return low + (high - low) * half


# What `measure` keeps of each column. The three of mu* follow the three of mu. LOG_ERROR is
# the standard error of the logarithm of the variance.
MEAN, ERROR, SKEW, DEVIATION, LOG_ERROR, STUDENT = 0, 1, 2, 6, 7, 8
FIGURES = 9


@helper
def measure(
    tile: np.ndarray, rows: range, count: Any, mu: Any, mu_star: Any, figures: np.ndarray
) -> None:
    """Keep what the intervals need of one column of the tile."""
    zero, one, two, three = splat(tile, 0), splat(tile, 1), splat(tile, 2), splat(tile, 3)
    unit = mu_star + splat(tile, np.finfo(tile.dtype).tiny)  # Fourth powers could overflow.
    below, inverse = splat(tile, -1), one / unit
    s1 = s2 = s3 = s4 = m1 = m2 = m3 = zero
    for row in rows:
        size = absolute(load(tile, row))
        s = if_less(below, size, (load(tile, row) - mu) * inverse, zero)
        m = if_less(below, size, (size - mu_star) * inverse, zero)
        s1, s2, s3, s4 = s1 + s, s2 + s * s, s3 + s * s * s, s4 + (s * s) * (s * s)
        m1, m2, m3 = m1 + m, m2 + m * m, m3 + m * m * m
    column, share = rows.start, one / count
    pairs = if_less(one, count, root(count * (count - one)), splat(tile, np.nan))
    adjustment = if_less(two, count, pairs / (count - two), zero)
    for first, mean, sum1, sum2, sum3 in ((0, mu, s1, s2, s3), (3, mu_star, m1, m2, m3)):
        error = root(maximum(sum2 - sum1 * sum1 * share, zero)) * unit / pairs
        skew = if_less(zero, sum2, sum3 / (sum2 * root(sum2)) * adjustment, zero)
        store(figures[first + MEAN], column, mean)
        store(figures[first + ERROR], column, error)
        store(figures[first + SKEW], column, skew)
    # Bonett takes fourth powers about a trimmed mean. This estimate of the median needs no sorting.
    shift = s3 / (s2 * splat(tile, 6))
    s4 = s4 + shift * (splat(tile, 5) * s3 + count * shift * shift * shift)
    kurtosis = maximum(count * s4 / (s2 * s2), three)
    store(figures[DEVIATION], column, load(figures[ERROR], column) * root(count))
    store(figures[LOG_ERROR], column, root((kurtosis - one + three * share) / (count - one)))


@helper
def _cube_root(like: np.ndarray, x: Any) -> Any:
    """Refine a first guess by two of Halley's steps, to 12 digits."""
    zero, size = splat(like, 0), absolute(x) + splat(like, 1e-30)
    found = rough_cube_root(size)
    for _ in range(2):
        cube = found * found * found
        found = found * ((cube + size + size) / (cube + cube + size))
    return if_less(x, zero, zero - found, found)


@helper
def _exp(like: np.ndarray, x: Any) -> Any:
    """Raise e to a power from 0 up: Padé's approximation at x / 256, then squared eight times."""
    u = minimum(x, splat(like, 700)) * splat(like, 1 / 256)
    odd, even = u * (splat(like, 60) + u * u), splat(like, 120) + splat(like, 12) * u * u
    excess = (odd + odd) / (even - odd)
    for _ in range(8):
        excess = excess * excess + (excess + excess)
    return excess + splat(like, 1)


@helper
def _hall(figures: np.ndarray, first: int, lowest: float, columns: int, out: np.ndarray) -> None:
    """Compute m − se · h(−t), with h in a form that does not divide by the skewness."""
    one, three, sixth = splat(out, 1), splat(out, 3), splat(out, 1 / 6)
    means, errors, skews = figures[first + MEAN], figures[first + ERROR], figures[first + SKEW]
    for column in range(columns):
        skew = load(skews, column)
        reach = load(figures[STUDENT], column) + skew * sixth
        c = _cube_root(out, one - skew * reach)
        bound = load(means, column) + load(errors, column) * (three * reach / (c * c + c + one))
        store(out, column, maximum(splat(out, lowest), bound))


@helper
def _bonett(
    figures: np.ndarray, counts: np.ndarray, z: float, columns: int, out: np.ndarray
) -> None:
    zero, size, half = splat(out, 0), splat(out, abs(z)), splat(out, abs(z) / 2)
    for column in range(columns):
        count, deviation = load(counts, column), load(figures[DEVIATION], column)
        c = count / (count - size)
        factor = _exp(out, half * c * load(figures[LOG_ERROR], column))
        factor = root(c) * factor if z > 0 else root(c) / factor
        factor = if_less(size, count, factor, splat(out, np.inf if z > 0 else 0.0))
        store(out, column, if_less(zero, deviation, deviation * factor, deviation))


@helper
def write_bounds(
    moments: Moments, figures: np.ndarray, counts: np.ndarray, columns: int, out: np.ndarray
) -> None:
    """Fill a buffer of ``out`` for each statistic and quantile, in the first ``columns``."""
    student, levels = figures[STUDENT], len(moments.normal)
    for q in range(levels):
        for column in range(columns):
            for lane in range(counts.shape[1]):
                student[column, lane] = moments.student[q, int(counts[column, lane])]
        for place, statistic in enumerate(moments.kernels):
            target = out[place * levels + q]
            if statistic == kinds.MU:
                _hall(figures, 0, -np.inf, columns, target)
            elif statistic == kinds.MU_STAR:
                _hall(figures, 3, 0.0, columns, target)
            elif statistic == kinds.SIGMA:
                _bonett(figures, counts, moments.normal[q], columns, target)
            else:
                raise ValueError("This statistic has no interval from moments.")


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
