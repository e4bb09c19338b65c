"""Elementary effects of a tile of cells, which every other analysis kernel starts from."""

import numpy as np

from .layout import Cells, Differences
from .simd import helper, kernel

TILE = 1024


@helper
def fill_row(
    cells: Cells, rule: Differences, trajectory: int, parameter: int, first: int, out: np.ndarray
) -> None:
    """Write the effects in the cells from ``first`` on, rounded to the type of the responses.

    Adding ``x - x`` makes NaN of what was not finite, and 0.0 of -0.0.
    """
    y, n, stored = cells.y, len(out), cells.y.dtype.type
    after = y[rule.after[trajectory, parameter]][first:]
    before = y[max(rule.before[trajectory, parameter], 0)][first:]
    divisor = rule.divisor[trajectory, parameter]
    if np.isnan(divisor):  # The design has no such effect.
        for c in range(n):
            out[c] = np.nan
    elif rule.before[trajectory, parameter] < 0:
        for c in range(n):
            out[c] = after[c] + (after[c] - after[c])
        return
    elif len(cells.spread) == 0 and rule.period == 0 and 1e-30 < abs(divisor) < 1e30:
        for c in range(n):
            change = after[c] - before[c]
            out[c] = change / stored(divisor) + (change - change)
    else:  # On the way, the numbers might leave the range of float32.
        for c in range(n):
            change = np.float64(after[c]) - np.float64(before[c])
            if rule.period:
                change -= rule.period * np.rint(change / rule.period)
            if len(cells.spread):
                change /= cells.spread[trajectory % len(cells.spread), first - cells.start + c]
            out[c] = stored(change / divisor + (change - change))
    if not rule.signed[parameter]:
        for c in range(n):
            out[c] = abs(out[c])


@kernel
def write_effects(cells: Cells, rule: Differences, out: np.ndarray) -> None:
    """Fill ``out[trajectory, parameter, cell]``, with NaN where a response is not finite."""
    for trajectory in range(out.shape[0]):
        for parameter in range(out.shape[1]):
            row = out[trajectory, parameter][cells.offset : cells.offset + cells.stop - cells.start]
            fill_row(cells, rule, trajectory, parameter, cells.start, row)
