"""How the analysis kernels are told where to read and write. This does not load Numba."""

from typing import NamedTuple

import numpy as np


class Differences(NamedTuple):
    """How rows of a ``(row, cell)`` array become effects.

    The effect at ``[trajectory, parameter]`` is ``(y[after] - y[before]) / divisor``. Where
    ``before`` is negative, ``y[after]`` is an effect already. A divisor of NaN marks an effect
    that the design does not have. If ``period`` is not 0, the output is a direction with that full
    turn, and each change goes the shorter way round the circle.
    """

    after: np.ndarray
    before: np.ndarray
    divisor: np.ndarray
    signed: np.ndarray
    period: float = 0.0


class Request(NamedTuple):
    """The statistics to compute: the kernel of each, and whether it needs effects with a sign.

    A cell with fewer than ``needed[parameter]`` effects gets NaN.
    """

    kernels: np.ndarray
    needs_sign: np.ndarray
    ddof: int
    needed: np.ndarray


class Moments(NamedTuple):
    """The intervals to compute from moments: the statistics, as in `Request`, and the quantiles.

    ``student[quantile, n]`` is Student's t for n effects, and ``normal[quantile]`` the normal z.
    """

    kernels: np.ndarray
    needs_sign: np.ndarray
    student: np.ndarray
    normal: np.ndarray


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

    @property
    def values(self) -> np.ndarray:
        """The columns to work on. A compiled kernel cannot use this, nor `place`."""
        return self.y[:, self.start : self.stop]

    @property
    def place(self) -> slice:
        """The columns that their results go to."""
        return slice(self.offset, self.offset + self.stop - self.start)
