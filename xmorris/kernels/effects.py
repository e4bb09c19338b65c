"""Elementary effects of a tile of cells, which every other analysis kernel starts from."""

import numpy as np

from .jit import helper, kernel
from .layout import Cells, Differences

TILE = 1024


@helper
def fill_row(
    cells: Cells, rule: Differences, trajectory: int, parameter: int, first: int, out: np.ndarray
) -> None:
    """Write to the float64 row ``out`` the effects in the cells from ``first`` on."""
    n = len(out)
    after = cells.y[rule.after[trajectory, parameter]][first : first + n]
    if rule.before[trajectory, parameter] < 0:
        for c in range(n):
            out[c] = after[c]
        return
    before = cells.y[rule.before[trajectory, parameter]][first : first + n]
    divisor = rule.divisor[trajectory, parameter]
    signed, scaled = rule.signed[parameter], len(cells.spread) > 0
    spread = cells.spread[trajectory % len(cells.spread)][first - cells.start :] if scaled else out
    for c in range(n):
        effect = (np.float64(after[c]) - np.float64(before[c])) / divisor
        if scaled:
            effect /= spread[c]
        effect = effect + 0.0 if signed else abs(effect)  # Adding zero turns -0.0 into 0.0.
        # Round as stored effects are rounded, so that both routes give the same digits.
        rounded = np.float64(cells.y.dtype.type(effect))
        out[c] = rounded if abs(rounded) < np.inf else effect


@kernel
def write_effects(cells: Cells, rule: Differences, out: np.ndarray) -> None:
    """Fill ``out[trajectory, parameter, cell]``, with NaN where a response is not finite."""
    tile = np.empty(TILE)
    for trajectory in range(out.shape[0]):
        for first in range(cells.start, cells.stop, TILE):
            row = tile[: min(TILE, cells.stop - first)]
            for parameter in range(out.shape[1]):
                fill_row(cells, rule, trajectory, parameter, first, row)
                target = out[trajectory, parameter][cells.offset + first - cells.start :]
                for c in range(len(row)):
                    target[c] = row[c] if abs(row[c]) < np.inf else np.nan


def output_spread(y: np.ndarray, sets: int, use_range: bool) -> np.ndarray:
    """Measure the range or standard deviation of the finite values in each set of rows.

    Where nothing varies the answer is 1, which leaves the effects there at 0.
    """
    y = y.reshape(sets, len(y) // sets, -1).astype(np.float64)
    finite = np.isfinite(y)
    y[~finite] = np.nan
    low = np.fmin.reduce(y, axis=1, keepdims=True)
    spread = np.fmax.reduce(y, axis=1, keepdims=True) - low
    if not use_range:
        count = finite.sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            y -= low
            y /= spread
            y -= y.sum(axis=1, where=finite, keepdims=True) / count
            y *= y
            spread *= np.sqrt(y.sum(axis=1, where=finite, keepdims=True) / count)
    return np.where(spread > 0, spread, 1.0)[:, 0]
