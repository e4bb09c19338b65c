"""Choose the trajectories that lie farthest apart."""

import itertools

import numpy as np

STARTS = 1000
POLISHED = 100
#: Keeps a square that rounding took just below zero from having no root.
CUSHION = 1e-12


def _distance_sums(path: np.ndarray, others: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """Sum the distances from all points of a path to each of ``others``, over (parameter, point).

    Successive points share nearly all coordinates, so each square is an update of the one before.
    """
    squares = norms + np.einsum("p,pn->n", -2 * path[0], others) + (path[0] ** 2).sum()
    squares += CUSHION * len(others)
    total, scratch = np.sqrt(squares), np.empty_like(squares)
    for old, new in itertools.pairwise(path):
        for p in (old != new).nonzero()[0]:
            squares += np.multiply(others[p], 2 * (old[p] - new[p]), out=scratch)
            squares += new[p] ** 2 - old[p] ** 2
        total += np.sqrt(squares, out=scratch)
    return total


def squared_distances(points: np.ndarray) -> np.ndarray:
    """Square the summed distances between the points of each two trajectories.

    ``points`` is over ``(trajectory, step, parameter)``. Compiling this would take longer than
    running it does, and a threaded matrix product crawls on a busy machine.
    """
    count, steps, size = points.shape
    others = points.reshape(-1, size).T.copy()
    norms, sums = (others**2).sum(axis=0), np.zeros((count, count))
    for a in range(1, count):
        total = _distance_sums(points[a], others[:, : a * steps], norms[: a * steps])
        # Rounding keeps the last digits, which differ between machines, from breaking ties.
        sums[a, :a] = sums[:a, a] = total.reshape(a, steps).sum(axis=1).astype(np.float32)
    return np.square(sums, out=sums)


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
