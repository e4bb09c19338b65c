"""Intervals from the moments of the effects: Hall's (1992) for a mean, Bonett's (2006) for sigma.

A tile holds the effects of many cells, as ``width`` columns of vectors.
"""

from typing import Any

import numpy as np

from ..base.statistics import MU, MU_STAR, SIGMA
from .jit import helper
from .layout import Moments
from .simd import absolute, if_less, load, maximum, minimum, root, rough_cube_root, splat, store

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
            if statistic == MU:
                _hall(figures, 0, -np.inf, columns, target)
            elif statistic == MU_STAR:
                _hall(figures, 3, 0.0, columns, target)
            elif statistic == SIGMA:
                _bonett(figures, counts, moments.normal[q], columns, target)
            else:
                raise ValueError("This statistic has no interval from moments.")
