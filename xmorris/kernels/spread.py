"""Choose the trajectories that lie farthest apart."""

import numpy as np

from .jit import kernel

STARTS = 1000
POLISHED = 100


@kernel
def write_distances(points: np.ndarray, others: np.ndarray, a: int, out: np.ndarray) -> None:
    """Fill row and column ``a`` of ``out`` with squared distances to the earlier trajectories.

    ``points`` is over ``(trajectory, step, parameter)`` and ``others`` is the same data over
    ``(step, parameter, trajectory)``. Successive points share nearly all coordinates, so each
    distance between points is an update of the one before.
    """
    steps, parameters = points.shape[1:]
    squares, total = np.empty(a), np.zeros(a)
    for other in range(steps):
        squares[:] = 0.0
        for p in range(parameters):
            x, start = others[other, p], points[a, 0, p]
            for b in range(a):
                squares[b] += (start - x[b]) ** 2
        for step in range(steps):
            for p in range(parameters):
                old, new = points[a, max(step - 1, 0), p], points[a, step, p]
                if new != old:
                    x = others[other, p]
                    for b in range(a):
                        squares[b] += (new - old) * (new + old - 2 * x[b])
            for b in range(a):
                total[b] += np.sqrt(abs(squares[b]))
    for b in range(a):
        out[a, b] = out[b, a] = total[b] ** 2


def _grow(weights: np.ndarray, first: int, size: int) -> list[int]:
    chosen, gain = [first], weights[first].copy()
    while len(chosen) < size:
        gain[chosen[-1]] = -np.inf
        chosen.append(int(gain.argmax()))
        gain += weights[chosen[-1]]
    return sorted(chosen)


def _polish(weights: np.ndarray, start: tuple[int, ...]) -> list[int]:
    chosen = list(start)
    while True:
        rows = weights[chosen]
        pull = rows.sum(axis=0)
        gain = pull - rows - pull[chosen, None]
        gain[:, chosen] = 0
        leaving, joining = divmod(int(gain.argmax()), len(weights))
        if gain[leaving, joining] <= 1e-12 * pull.max():
            return sorted(chosen)
        chosen[leaving] = joining


def best_subset(weights: np.ndarray, size: int) -> list[int]:
    """Seek the subset with the largest sum of pairwise weights: greedy starts, then swaps."""

    def score(chosen: tuple[int, ...] | list[int]) -> float:
        return float(weights[np.ix_(chosen, chosen)].sum())

    firsts = np.argsort(-weights.sum(axis=0), kind="stable")[:STARTS]
    grown = sorted({tuple(_grow(weights, int(first), size)) for first in firsts})
    best = sorted(grown, key=score, reverse=True)[:POLISHED]
    return max((_polish(weights, start) for start in best), key=score)
