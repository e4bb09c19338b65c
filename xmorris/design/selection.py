"""Keep the trajectories that lie farthest apart."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..base.checks import MAX_CANDIDATES, check_count, check_limit
from ..base.errors import DesignError
from ..schema.designs import is_refined, refuse_minmax, tidy_design
from ..schema.results import history
from .dataset import numbering, share_runs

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


def _squared_distances(points: np.ndarray) -> np.ndarray:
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


def best_spread(position: np.ndarray, count: int) -> list[int]:
    """Seek the trajectories with the largest sum of squared distances: greedily, then by swaps."""
    total = len(position)
    if count in (1, total):
        return list(range(count))
    check_limit("The number of candidates", total, MAX_CANDIDATES, "Choose among fewer.")
    weights = _squared_distances(position)

    def score(chosen: Sequence[int]) -> float:
        return float(weights[np.ix_(chosen, chosen)].sum())

    firsts = np.argsort(-weights.sum(axis=0), kind="stable")[:STARTS]
    grown = sorted({tuple(_grow(weights, int(first), count)) for first in firsts})
    best = sorted(grown, key=score, reverse=True)[:POLISHED]
    return max((_polish(weights, start) for start in best), key=score)


def select_trajectories(design: xr.Dataset, trajectories: int) -> xr.Dataset:
    """Keep the best-spread trajectories of a design, and number their runs from 0 again.

    The distance between two trajectories is the sum of the distances between all their points.
    The search, greedy starts and then swaps, seeks the largest sum of squared distances. It finds
    a good set, but not always the best.

    Parameters
    ----------
    design : xarray.Dataset
        Any design that has not been run yet. To keep run numbers, use ``design.isel``.
    trajectories : int
        How many to keep.

    Returns
    -------
    xarray.Dataset
        The smaller design.

    Examples
    --------
    >>> import xmorris as xm
    >>> many = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, trajectories=50, rng=0)
    >>> xm.select_trajectories(many, 2).run.values.tolist()
    [[0, 1, 2], [3, 4, 5]]
    """
    design = tidy_design(design)
    refuse_minmax(design, "select_trajectories")
    if is_refined(design):
        raise DesignError(
            "This design was refined, so its runs depend on each other and some have been made. "
            "Use select_trajectories before the first round."
        )
    count = check_count("trajectories", trajectories, 1, design.sizes["trajectory"])
    kept = design.isel(trajectory=best_spread(design["position"].values, count))
    kept = kept.assign_coords(numbering(count, design.sizes["step"]))
    kept = share_runs(kept) if design.attrs.get("unique") else kept
    return kept.assign_attrs(history=history(design.attrs, f"select_trajectories({count})"))
