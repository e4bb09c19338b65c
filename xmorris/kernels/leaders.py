"""How often, among the resamples, each parameter is one of the most influential."""

import numpy as np

from . import resampling
from .simd import buffers, helper, if_less, kernel, load, maximum, minimum, splat, store

BATCH = 16


@helper
def _load_magnitudes(effects: np.ndarray, terms: np.ndarray, present: np.ndarray) -> None:
    """Put a column of ``effects[trajectory, series]`` in each lane, scaled to keep sums finite."""
    for t in range(len(effects)):
        for lane in range(min(effects.shape[1], terms.shape[1])):
            size = abs(effects[t, lane])
            terms[t, lane] = size / len(effects) if size < np.inf else 0.0
            present[t, lane] = size < np.inf


@helper
def _means(
    counts: np.ndarray, terms: np.ndarray, present: np.ndarray, sizes: np.ndarray, out: np.ndarray
) -> None:
    resampling.weighted_sums(counts, terms, out)
    resampling.weighted_sums(counts, present, sizes)
    for b in range(len(counts)):
        store(out, b, load(out, b) / load(sizes, b))


@kernel
def _tally(
    effects: np.ndarray,
    counts: np.ndarray,
    terms: np.ndarray,
    means: np.ndarray,
    tallies: np.ndarray,
    best: np.ndarray,
    out: np.ndarray,
) -> None:
    _, parameters, cells = effects.shape
    lanes = terms.shape[2]
    sizes, wins, trials = means[parameters], tallies[0], tallies[1]
    zero, one, infinity = splat(best, 0), splat(best, 1), splat(best, np.inf)
    for first in range(0, cells, lanes):
        used = min(lanes, cells - first)
        for p in range(parameters):
            store(wins, p, zero)
            store(trials, p, zero)
            _load_magnitudes(effects[:, p, first:], terms[2 * p], terms[2 * p + 1])
        for start in range(0, len(counts), BATCH):
            batch = counts[start : start + BATCH]
            for p in range(parameters):
                _means(batch, terms[2 * p], terms[2 * p + 1], sizes, means[p])
            for b in range(BATCH):
                for place in range(len(best)):
                    store(best, place, zero)
                for p in range(parameters):
                    value = maximum(load(means[p], b), zero)
                    for place in range(len(best)):
                        held = load(best, place)
                        store(best, place, maximum(held, value))
                        value = minimum(held, value)
                bar = load(best, len(best) - 1)
                for p in range(parameters):
                    value = load(means[p], b)
                    won = if_less(value, bar, zero, if_less(zero, value, one, zero))
                    store(wins, p, load(wins, p) + won)
                    store(trials, p, load(trials, p) + if_less(value, infinity, one, zero))
        for p in range(parameters):
            for lane in range(used):
                out[p, first + lane] = wins[p, lane] / trials[p, lane]


def top_shares(effects: np.ndarray, indices: np.ndarray, n: int) -> np.ndarray:
    """Find the share of resamples that put each parameter's mu* in the top ``n`` and above 0.

    ``effects`` is over ``(trajectory, parameter, cell)``, and ``indices`` has a row per resample.
    """
    trajectories, parameters, cells = effects.shape
    dtype, counts = effects.dtype, resampling.count_draws(indices, effects.dtype)
    out = np.empty((parameters, cells), dtype)
    terms = buffers(2 * parameters, trajectories, dtype)
    means, tallies = buffers(parameters + 1, BATCH, dtype), buffers(2, parameters, dtype)
    _tally(effects, counts, terms, means, tallies, buffers(1, n, dtype)[0], out)
    return out
