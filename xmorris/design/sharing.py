"""Give equal points of a design one run number, so that the model is run there once."""

import numpy as np
import pandas as pd
import xarray as xr


def number_points(value: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Give run numbers to the points of ``value[trajectory, step, parameter]``.

    The first trajectories keep the numbers ``known``, and new numbers follow the largest of those.
    Equal points share a number.
    """
    rows = value.reshape(-1, value.shape[-1]) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    labels = pd.factorize(np.array([row.tobytes() for row in rows], object))[0]
    first = np.unique(labels, return_index=True)[1]
    old = first < known.size
    new = known.max(initial=-1) + 1 + np.arange((~old).sum())
    numbers = np.concatenate([known.ravel()[first[old]], new])[labels]
    numbers[: known.size] = known.ravel()
    return numbers.reshape(value.shape[:2])


def share_runs(design: xr.Dataset) -> xr.Dataset:
    """Renumber the runs of a new design from 0, with one number for all equal points.

    The attribute ``unique`` makes `extend_design` and `refine_design` share their points too.
    """
    runs = number_points(design["value"].values, np.empty(0, int))
    return design.assign_coords(run=design["run"].variable.copy(data=runs)).assign_attrs(unique=1)
