"""How the analysis kernels are told where to read and write. This does not load Numba."""

from typing import NamedTuple

import numpy as np


class Differences(NamedTuple):
    """How rows of a ``(row, cell)`` array become effects.

    The effect at ``[trajectory, parameter]`` is ``(y[after] - y[before]) / divisor``. Where
    ``before`` is negative, ``y[after]`` is an effect already.
    """

    after: np.ndarray
    before: np.ndarray
    divisor: np.ndarray
    signed: np.ndarray


class Cells(NamedTuple):
    """The columns ``start:stop`` of ``y``, whose results go to columns from ``offset`` on.

    ``spread[trajectory, cell - start]`` divides the effects. It has one row if all trajectories
    share it, and none if there is nothing to divide by.
    """

    y: np.ndarray
    start: int
    stop: int
    offset: int
    spread: np.ndarray
