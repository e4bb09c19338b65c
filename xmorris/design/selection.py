"""Keep the trajectories that lie farthest apart."""

import numpy as np
import xarray as xr

from ..base.checks import MAX_CANDIDATES, check_count, check_limit
from ..base.errors import DesignError
from ..kernels.spread import best_subset, squared_distances
from ..schema.designs import is_refined, tidy_design
from ..schema.results import history
from .dataset import numbering
from .sharing import share_runs


def best_spread(position: np.ndarray, count: int) -> list[int]:
    """Choose ``count`` trajectories with a large sum of squared distances between them."""
    total = len(position)
    if count in (1, total):
        return list(range(count))
    check_limit("The number of candidates", total, MAX_CANDIDATES, "Choose among fewer.")
    return best_subset(squared_distances(position), count)


def select_trajectories(design: xr.Dataset, trajectories: int) -> xr.Dataset:
    """Keep the best-spread trajectories of a design, and number their runs from 0 again.

    The distance between two trajectories is the sum of the distances between all their points.
    The search, greedy starts and then swaps, seeks the largest sum of squared distances.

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
    if is_refined(design):
        raise DesignError(
            "This design was refined, so its runs depend on each other and some have been made. "
            "Use select_trajectories before the first round."
        )
    count = check_count("trajectories", trajectories, 1, design.sizes["trajectory"])
    kept = design.isel(trajectory=best_spread(design["position"].values, count))
    kept = kept.assign_coords(numbering(np.arange(count), design.sizes["step"]))
    kept = share_runs(kept) if design.attrs.get("unique") else kept
    return kept.assign_attrs(history=history(design.attrs, f"select_trajectories({count})"))
