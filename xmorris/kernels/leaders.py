"""How often each parameter is among the most influential, over resamples."""

import numpy as np

from . import resampling
from .jit import kernel
from .simd import buffers, if_less, load, maximum, minimum, splat, store

BATCH = 16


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
    trajectories, parameters, cells = effects.shape
    lanes = terms.shape[2]
    sizes, wins, trials = means[parameters], tallies[0], tallies[1]
    zero, one, infinity = splat(best, 0), splat(best, 1), splat(best, np.inf)
    for first in range(0, cells, lanes):
        used = min(lanes, cells - first)
        for p in range(parameters):
            store(wins, p, zero)
            store(trials, p, zero)
            for t in range(trajectories):
                for lane in range(used):
                    size = abs(effects[t, p, first + lane])
                    terms[2 * p, t, lane] = size / trajectories if size < np.inf else 0.0
                    terms[2 * p + 1, t, lane] = size < np.inf
        for start in range(0, len(counts), BATCH):
            batch = counts[start : start + BATCH]
            for p in range(parameters):
                mean = means[p]
                resampling.weighted_sums(batch, terms[2 * p], mean)
                resampling.weighted_sums(batch, terms[2 * p + 1], sizes)
                for b in range(BATCH):
                    store(mean, b, load(mean, b) / load(sizes, b))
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


def top_shares(effects: np.ndarray, counts: np.ndarray, n: int) -> np.ndarray:
    """Find the share of resamples that put each parameter's mu* in the top ``n`` and above 0.

    ``effects`` is over ``(trajectory, parameter, cell)``, and ``counts`` is from `count_draws`.
    """
    trajectories, parameters, cells = effects.shape
    dtype = effects.dtype
    out = np.empty((parameters, cells), dtype)
    terms = buffers(2 * parameters, trajectories, dtype)
    means, tallies = buffers(parameters + 1, BATCH, dtype), buffers(2, parameters, dtype)
    _tally(effects, counts, terms, means, tallies, buffers(1, n, dtype)[0], out)
    return out
