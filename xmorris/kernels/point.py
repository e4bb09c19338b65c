"""Point statistics of elementary effects."""

from typing import Any

import numpy as np

from .effects import TILE, fill_row
from .jit import helper, kernel
from .layout import Cells, Differences
from .simd import BYTES, absolute, buffers, if_less, load, maximum, minimum, root, splat, store

NAMES = ("mu", "mu_star", "sigma", "min_abs", "max_abs", "relative_sigma", "mu_star_se")
MU, MU_STAR, SIGMA, MIN_ABS, MAX_ABS, RELATIVE_SIGMA, MU_STAR_SE = range(len(NAMES))
#: A longer sum in float32 could be off by more than a few millionths.
SINGLE_TERMS = 256


@helper
def exists(statistic: int, signed: bool) -> bool:
    """Tell whether a statistic has a meaning for effects with or without a sign."""
    return signed or not (statistic == MU or statistic == SIGMA or statistic == RELATIVE_SIGMA)  # noqa: SIM109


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
    column: int,
    width: int,
    statistics: np.ndarray,
    ddof: int,
    needed: int,
    made: np.ndarray,
) -> None:
    """Put the statistics of one column of vectors in ``made``, followed by the count."""
    rows, nan = range(column, len(tile), width), splat(tile, np.nan)
    count, total, magnitude = _sums(tile, rows)
    mu, mu_star, share = total / count, magnitude / count, splat(tile, 1) / count
    unit, freedom = mu_star + splat(tile, np.finfo(tile.dtype).tiny), count - splat(tile, ddof)
    for slot in range(len(statistics)):
        statistic = statistics[slot]
        if statistic <= MU_STAR:
            value = mu if statistic == MU else mu_star
        elif statistic == MIN_ABS or statistic == MAX_ABS:  # noqa: SIM109
            value = _extreme(tile, rows, statistic == MAX_ABS)
        elif statistic == MU_STAR_SE:
            value = root(_squares(tile, rows, True, mu_star, unit, share)) * unit * share
        else:
            value = root(_squares(tile, rows, False, mu, unit, share) / freedom) * unit
            value = if_less(splat(tile, 0), freedom, value, nan)
            value = value if statistic == SIGMA else value / mu_star
        store(made, slot * width + column, if_less(count, splat(tile, needed), nan, value))
    store(made, len(statistics) * width + column, count)


@kernel
def _statistics(
    cells: Cells,
    rule: Differences,
    statistics: np.ndarray,
    ddof: int,
    needed: int,
    tile: np.ndarray,
    made: np.ndarray,
    out: np.ndarray,
    counts: np.ndarray,
) -> None:
    trajectories, parameters = rule.after.shape
    width, lanes = len(tile) // trajectories, tile.shape[1]
    effects, results = tile.reshape(trajectories, -1), made.reshape(len(statistics) + 1, -1)
    for first in range(cells.start, cells.stop, width * lanes):
        n, place = min(width * lanes, cells.stop - first), cells.offset + first - cells.start
        for parameter in range(parameters):
            for t in range(trajectories):
                fill_row(cells, rule, t, parameter, first, effects[t][:n])
            for column in range(-(-n // lanes)):
                _reduce(tile, column, width, statistics, ddof, needed, made)
            for slot in range(len(statistics)):
                meant = exists(statistics[slot], rule.signed[parameter])
                source, target = results[slot], out[slot, parameter][place:]
                for c in range(n):
                    target[c] = source[c] if meant else np.nan
            source, counted = results[-1], counts[parameter][place:]
            for c in range(n):
                counted[c] = source[c]


def write_statistics(
    cells: Cells,
    rule: Differences,
    statistics: np.ndarray,
    ddof: int,
    needed: int,
    out: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill ``out[statistic, parameter, cell]``, with NaN given fewer than ``needed`` effects."""
    trajectories = len(rule.after)
    dtype = out.dtype if trajectories <= SINGLE_TERMS else np.dtype(float)
    # An odd number of vectors spreads the rows of a column over the cache.
    width = min(TILE, cells.stop - cells.start) * dtype.itemsize // BYTES | 1
    tile, made = (buffers(1, n * width, dtype)[0] for n in (trajectories, len(statistics) + 1))
    _statistics(cells, rule, statistics, ddof, needed, tile, made, out, counts)
