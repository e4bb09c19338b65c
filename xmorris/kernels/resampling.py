"""Statistics of every resample, for one series of effects in each SIMD lane.

``counts[resample, trajectory]`` says how often a trajectory was drawn, so each sum over a
resample is one row of a matrix product. Its rows are padded with zeros to a multiple of eight.
"""

import numpy as np

from .quantiles import table_size
from .simd import any_less, buffers, helper, if_less, kernel, load, maximum, minimum, splat, store

# A sum of squares that cancels to less than this share of itself is computed again, in two passes.
CANCELLATION = 2.0**-8


def count_draws(indices: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Count how often each resample draws each trajectory, with empty resamples as padding."""
    rows, trajectories = table_size(len(indices)), indices.shape[1]
    flat = (indices + trajectories * np.arange(len(indices))[:, None]).ravel()
    return np.bincount(flat, minlength=rows * trajectories).reshape(rows, -1).astype(dtype)


@helper
def weighted_sums(counts: np.ndarray, terms: np.ndarray, out: np.ndarray) -> None:
    """Compute ``counts @ terms``, eight resamples at a time to keep the multipliers busy."""
    for b in range(0, len(counts), 8):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(out, 0)
        for t in range(counts.shape[1]):
            term = load(terms, t)
            s0 = s0 + term * splat(out, counts[b, t])
            s1 = s1 + term * splat(out, counts[b + 1, t])
            s2 = s2 + term * splat(out, counts[b + 2, t])
            s3 = s3 + term * splat(out, counts[b + 3, t])
            s4 = s4 + term * splat(out, counts[b + 4, t])
            s5 = s5 + term * splat(out, counts[b + 5, t])
            s6 = s6 + term * splat(out, counts[b + 6, t])
            s7 = s7 + term * splat(out, counts[b + 7, t])
        for i, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            store(out, b + i, total)


@helper
def reciprocals(sizes: np.ndarray, lost: int, out: np.ndarray) -> None:
    """Compute ``1 / (sizes - lost)``, or NaN where a resample is too small."""
    one, nan, floor = splat(out, 1), splat(out, np.nan), splat(out, lost)
    for b in range(len(out)):
        size = load(sizes, b)
        store(out, b, if_less(floor, size, one / (size - floor), nan))


@helper
def products(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Multiply two buffers, marking NaN as left out."""
    infinity = splat(out, np.inf)
    for row in range(len(out)):
        store(out, row, minimum(load(a, row) * load(b, row), infinity))


@helper
def variances(
    counts: np.ndarray,
    terms: np.ndarray,
    present: np.ndarray,
    sums: np.ndarray,
    per_size: np.ndarray,
    per_freedom: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn the sums of squared ``terms`` in ``out`` into variances."""
    infinity, share = splat(out, np.inf), splat(out, CANCELLATION)
    for b in range(len(out)):
        total, raw = load(sums, b), load(out, b)
        mean = total * load(per_size, b)
        squares = raw - total * mean
        if any_less(squares, raw * share):
            again = splat(out, 0)
            for t in range(counts.shape[1]):
                offset = (load(terms, t) - mean) * load(present, t)
                again = again + offset * offset * splat(out, counts[b, t])
            squares = if_less(squares, raw * share, again, squares)
        store(out, b, minimum(squares * load(per_freedom, b), infinity))


@helper
def divide_by_squared_means(sums: np.ndarray, per_size: np.ndarray, out: np.ndarray) -> None:
    """Turn variances into squared coefficients of variation."""
    infinity = splat(out, np.inf)
    for b in range(len(out)):
        mean = load(sums, b) * load(per_size, b)
        store(out, b, minimum(load(out, b) / mean / mean, infinity))


@helper
def extremes(
    counts: np.ndarray, magnitudes: np.ndarray, present: np.ndarray, largest: bool, out: np.ndarray
) -> None:
    """Find the smallest or largest magnitude that each resample drew."""
    zero, infinity = splat(out, 0), splat(out, np.inf)
    none = splat(out, -np.inf) if largest else infinity
    for b in range(len(out)):
        best = none
        for t in range(counts.shape[1]):
            drawn = load(present, t) * splat(out, counts[b, t])
            value = if_less(zero, drawn, load(magnitudes, t), none)
            best = maximum(best, value) if largest else minimum(best, value)
        store(out, b, if_less(best, zero, infinity, best))


@helper
def medians(
    draws: np.ndarray,
    magnitudes: np.ndarray,
    present: np.ndarray,
    order: np.ndarray,
    found: np.ndarray,
    out: np.ndarray,
) -> None:
    """Find each resample's median, one lane at a time. Here a vector holds several resamples.

    ``draws[trajectory]`` is a buffer that says how often each resample drew the trajectory.
    """
    zero, half, lanes = splat(out, 0), splat(out, 0.5), out.shape[1]
    for lane in range(lanes):
        used = 0
        for t in range(len(magnitudes)):
            if present[t, lane]:
                place, used = used, used + 1
                while place and magnitudes[order[place - 1], lane] > magnitudes[t, lane]:
                    order[place], place = order[place - 1], place - 1
                order[place] = t
        for row in range(draws.shape[1]):
            ahead = zero
            for t in order[:used]:
                ahead = ahead + load(draws[t], row)
            ahead, low, high = ahead * half, splat(out, np.inf), splat(out, np.inf)
            for t in order[:used]:
                value = splat(out, magnitudes[t, lane])
                low = if_less(zero, ahead, value, low)
                high = if_less(ahead, zero, high, value)
                ahead = ahead - load(draws[t], row)
            store(found, 0, (low + high) * half)  # Where nothing was drawn, `low` stays infinite.
            for i in range(lanes):
                out[row * lanes + i, lane] = found[0, i]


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
    weighted_sums(counts, terms, out)
    weighted_sums(counts, present, sizes)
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
    dtype, counts = effects.dtype, count_draws(indices, effects.dtype)
    out = np.empty((parameters, cells), dtype)
    terms = buffers(2 * parameters, trajectories, dtype)
    means, tallies = buffers(parameters + 1, BATCH, dtype), buffers(2, parameters, dtype)
    _tally(effects, counts, terms, means, tallies, buffers(1, n, dtype)[0], out)
    return out
