"""Percentile bootstrap intervals for the statistics of elementary effects."""

import numpy as np

from ..base import statistics as kinds
from . import resampling
from .effects import TILE, fill_row
from .layout import Cells, Differences, Request
from .quantiles import list_size, select, tail_size
from .simd import buffers, helper, kernel, load, store

PRESENT, CENTRED, MAGNITUDE, CENTRED_MAGNITUDE, SQUARE = range(5)
TINY = float(np.finfo(np.float64).tiny)


@helper
def _load_series(
    effects: np.ndarray, lane: int, terms: np.ndarray, frame: np.ndarray
) -> tuple[int, bool]:
    """Centre and scale one series into a lane; return its size, and whether its gaps are new.

    The centre is the effect nearest to the mean. Unlike the mean it is not dragged off by one
    huge effect, and it makes equal effects exactly zero.
    """
    size, total, scale = 0, 0.0, TINY
    for effect in effects:
        if abs(effect) < np.inf:
            size, total, scale = size + 1, total + effect, max(scale, abs(effect))
    if size == 0:
        return 0, False
    mean, centre, distance = total / size, 0.0, np.inf
    for effect in effects:
        if abs(effect - mean) < distance:
            centre, distance = effect, abs(effect - mean)
    frame[0, lane], frame[1, lane] = centre, scale
    inverse, changed = 1 / scale, False
    for t, effect in enumerate(effects):
        finite = abs(effect) < np.inf
        changed |= terms[PRESENT, t, lane] != finite
        terms[PRESENT, t, lane] = finite
        terms[CENTRED, t, lane] = (effect - centre) * inverse if finite else 0.0
        terms[MAGNITUDE, t, lane] = abs(effect) * inverse if finite else 0.0
        terms[CENTRED_MAGNITUDE, t, lane] = (abs(effect) - abs(centre)) * inverse if finite else 0.0
    return size, changed


@helper
def _replicate(
    statistic: int,
    counts: np.ndarray,
    draws: np.ndarray | None,
    order: np.ndarray,
    terms: np.ndarray,
    tables: np.ndarray,
) -> bool:
    """Put a statistic of each resample in ``tables[0]``; return whether it is squared."""
    out, per_size, per_freedom = tables[0], tables[1], tables[2]
    sums, magnitudes = tables[3], tables[4]
    if statistic == kinds.MU or statistic == kinds.MU_STAR:
        resampling.products(sums if statistic == kinds.MU else magnitudes, per_size, out)
        return False
    if statistic == kinds.MIN_ABS or statistic == kinds.MAX_ABS:
        largest = statistic == kinds.MAX_ABS
        resampling.extremes(counts, terms[MAGNITUDE], terms[PRESENT], largest, out)
        return False
    if draws is not None and statistic == kinds.MEDIAN_ABS:
        resampling.medians(draws, terms[MAGNITUDE], terms[PRESENT], order, tables[5], out)
        return False
    centred, squares = terms[CENTRED], terms[SQUARE]
    if statistic == kinds.MU_STAR_SE:
        centred, sums, per_freedom = terms[CENTRED_MAGNITUDE], tables[5], per_size
        resampling.weighted_sums(counts, centred, sums)
    for t in range(len(centred)):
        store(squares, t, load(centred, t) * load(centred, t))
    resampling.weighted_sums(counts, squares, out)
    resampling.variances(counts, centred, terms[PRESENT], sums, per_size, per_freedom, out)
    if statistic == kinds.MU_STAR_SE:
        resampling.products(out, per_size, out)
    elif statistic == kinds.RELATIVE_SIGMA:
        resampling.divide_by_squared_means(magnitudes, per_size, out)
    elif statistic != kinds.SIGMA:
        raise ValueError("This statistic has no kernel for resamples.")
    return True


@kernel
def _intervals(
    cells: Cells,
    rule: Differences,
    request: Request,
    counts: np.ndarray,
    draws: np.ndarray | None,
    quantiles: np.ndarray,
    nearest: bool,
    tail: int,
    terms: np.ndarray,
    tables: np.ndarray,
    lists: np.ndarray,
    out: np.ndarray,
) -> None:
    trajectories, parameters = rule.after.shape
    lanes = terms.shape[2]
    tile = np.empty((trajectories, min(TILE, cells.stop - cells.start) + 8))
    columns, frame = np.empty(lanes, np.intp), np.empty((2, lanes))
    bounds, order = np.empty((len(quantiles), lanes)), np.empty(trajectories, np.intp)
    stale = True
    for parameter in range(parameters):
        filled = 0
        for cell in range(cells.stop - cells.start):
            if cell % TILE == 0:
                n = min(TILE, cells.stop - cells.start - cell)
                for t in range(trajectories):
                    fill_row(cells, rule, t, parameter, cells.start + cell, tile[t][:n])
            size, changed = _load_series(tile[:, cell % TILE], filled, terms, frame)
            stale |= changed
            # Missing cells take no lane, and so cost almost nothing.
            if size >= request.needed[parameter]:
                columns[filled] = cells.offset + cell
                filled += 1
            if filled == 0 or (filled < lanes and cells.start + cell + 1 < cells.stop):
                continue
            if stale:  # Neighbours mostly lack the same runs, so the sizes seldom change.
                resampling.weighted_sums(counts, terms[PRESENT], tables[0])
                for lost, target in ((0, 1), (request.ddof, 2)):
                    resampling.reciprocals(tables[0], lost, tables[target])
                stale = False
            resampling.weighted_sums(counts, terms[CENTRED], tables[3])
            resampling.weighted_sums(counts, terms[MAGNITUDE], tables[4])
            for slot, statistic in enumerate(request.kernels):
                if request.needs_sign[slot] and not rule.signed[parameter]:
                    continue
                squared = _replicate(statistic, counts, draws, order, terms, tables)
                select(tables[0], quantiles, nearest, squared, tail, lists, bounds)
                for lane in range(filled):
                    centre = frame[0, lane] if statistic == kinds.MU else 0.0
                    scale = 1.0 if statistic == kinds.RELATIVE_SIGMA else frame[1, lane]
                    for q in range(len(quantiles)):
                        out[slot, q, parameter, columns[lane]] = centre + scale * bounds[q, lane]
            filled = 0


def write_intervals(
    cells: Cells,
    rule: Differences,
    request: Request,
    indices: np.ndarray,
    quantiles: np.ndarray,
    nearest: bool,
    out: np.ndarray,
) -> None:
    """Fill ``out[statistic, quantile, parameter, cell]``; ``indices`` has a row per resample."""
    counts, tail = resampling.count_draws(indices, out.dtype), tail_size(len(indices), quantiles)
    terms = buffers(5, counts.shape[1], out.dtype)
    tables = buffers(6, len(counts), out.dtype)
    lists = buffers(2, list_size(tail), out.dtype)
    out[..., cells.offset : cells.offset + cells.stop - cells.start] = np.nan
    draws = None
    if kinds.MEDIAN_ABS in request.kernels:
        draws = counts.T.copy().reshape(counts.shape[1], -1, terms.shape[2])
    options = (request, counts, draws, quantiles, nearest, tail)
    _intervals(cells, rule, *options, terms, tables, lists, out)
