"""The radial design on Sobol points."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..base.checks import check_count, check_limit
from ..parameters.parameter import Parameter, Parameters, as_parameters
from .dataset import build, count_trajectories, factors_of, walk


def draw_stars(
    parameters: Sequence[Parameter], count: int, shift: int, same_direction: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Lay out the values and positions of the first ``count`` radial blocks."""
    from scipy.stats import qmc

    size, factors = len(parameters), factors_of(parameters)
    check_limit("The number of parameters", size, qmc.Sobol.MAXDIM // 2, "Use trajectory_design.")
    bases, others = (qmc.Sobol(2 * size, scramble=False) for _ in range(2))
    others.fast_forward(shift)
    end = np.empty((count, size))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        start = bases.random(count)[:, :size]
        for block in range(count):
            end[block] = others.random(1)[0, size:]
            while (end[block] == start[block]).any():
                end[block] = others.random(1)[0, size:]
    if same_direction:
        ordered = np.array([p.ordered for p in parameters])
        leaders = np.unique(factors.index, return_index=True)[1][factors.index]
        against = ((end > start) != (end > start)[:, leaders]) & ordered
        start, end = np.where(against, end, start), np.where(against, start, end)
    turn = np.broadcast_to(factors.index + 1, start.shape)
    return walk(parameters, start, end, turn, radial=True)


def radial_design(
    parameters: Parameters,
    trajectories: int = 10,
    *,
    shift: int = 4,
    max_runs: int | None = None,
    same_direction: bool = False,
) -> xr.Dataset:
    """Lay out radial blocks, whose steps all leave from one Sobol point, as gsa-module does.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        A mapping goes from name to ``(lower, upper)`` or a SciPy distribution.
    trajectories : int
        The number of blocks.
    shift : int
        How many rows further down the Sobol sequence a block finds the ends of its steps.
    max_runs : int, optional
        A budget, in place of ``trajectories``: as many as fit are made.
    same_direction : bool
        Move all members of a group the same way, so that it has a ``mu`` and a ``sigma``.

    Returns
    -------
    xarray.Dataset
        ``value`` and ``position`` over ``(trajectory, step, parameter)``. Nothing in it is random.

    Examples
    --------
    >>> import xmorris as xm
    >>> xm.radial_design({"a": (0, 1), "b": (0, 1)}, trajectories=2).value[1].values.tolist()
    [[0.5, 0.5], [0.125, 0.5], [0.5, 0.375]]
    """
    listed = as_parameters(parameters)
    count = count_trajectories(listed, trajectories, max_runs)
    shift = check_count("shift", shift, 1, 2**20)
    attrs = {"kind": "radial", "shift": shift, "same_direction": int(same_direction)}
    points = draw_stars(listed, count, shift, same_direction)
    return build(listed, *points, attrs, f"radial_design(trajectories={count})")
