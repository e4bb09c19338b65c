"""The median magnitude of the effects, and of each resample of them."""

from typing import Any

import numpy as np

from .jit import helper
from .simd import absolute, if_less, load, maximum, minimum, splat, store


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


@helper
def resampled_medians(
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
