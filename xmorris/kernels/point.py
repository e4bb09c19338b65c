"""Point statistics of elementary effects."""

import numpy as np

from .effects import TILE, fill_row
from .jit import helper, kernel
from .layout import Cells, Differences

NAMES = ("mu", "mu_star", "sigma", "min_abs", "max_abs", "relative_sigma", "mu_star_se")
MU, MU_STAR, SIGMA, MIN_ABS, MAX_ABS, RELATIVE_SIGMA, MU_STAR_SE = range(len(NAMES))
TINY = float(np.finfo(np.float64).tiny)


@helper
def exists(statistic: int, signed: bool) -> bool:
    """Tell whether a statistic has a meaning for effects with or without a sign."""
    return signed or not (statistic == MU or statistic == SIGMA or statistic == RELATIVE_SIGMA)  # noqa: SIM109


@helper
def _accumulate(
    row: np.ndarray, count: np.ndarray, total: np.ndarray, magnitude: np.ndarray
) -> None:
    for c in range(len(row)):
        finite = abs(row[c]) < np.inf
        effect = row[c] if finite else 0.0
        count[c] += 1.0 if finite else 0.0
        total[c] += effect
        magnitude[c] += abs(effect)


@helper
def _deviation(
    tile: np.ndarray,
    absolute: bool,
    centre: np.ndarray,
    size: np.ndarray,
    count: np.ndarray,
    ddof: int,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take the corrected two-pass standard deviation, in units of ``size`` lest it overflow."""
    n = len(out)
    inverse, first, second = work[0], work[1], work[2]
    for c in range(n):
        inverse[c], first[c], second[c] = 1.0 / (size[c] + TINY), 0.0, 0.0
    for t in range(len(tile)):
        row = tile[t]
        for c in range(n):
            offset = ((abs(row[c]) if absolute else row[c]) - centre[c]) * inverse[c]
            offset = offset if abs(offset) < np.inf else 0.0
            first[c] += offset
            second[c] += offset * offset
    for c in range(n):
        squares = max(second[c] - first[c] * first[c] / count[c], 0.0)
        deviation = np.sqrt(squares / (count[c] - ddof)) * (size[c] + TINY)
        out[c] = deviation if count[c] > ddof else np.nan


@helper
def _extreme(tile: np.ndarray, sign: float, out: np.ndarray) -> None:
    out[:] = -sign * np.inf
    for t in range(len(tile)):
        row = tile[t]
        for c in range(len(out)):
            size = abs(row[c])
            out[c] = size if size < np.inf and sign * size > sign * out[c] else out[c]


@kernel
def write_statistics(
    cells: Cells,
    rule: Differences,
    statistics: np.ndarray,
    ddof: int,
    needed: int,
    out: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill ``out[statistic, parameter, cell]``, with NaN given fewer than ``needed`` effects."""
    trajectories, parameters = rule.after.shape
    width = min(TILE, cells.stop - cells.start)
    tile, work = np.empty((trajectories, width + 8)), np.empty((7, width + 8))
    count, mu, mu_star = work[3], work[4], work[5]
    for first in range(cells.start, cells.stop, TILE):
        n = min(TILE, cells.stop - first)
        column, computed = cells.offset + first - cells.start, work[6][:n]
        for parameter in range(parameters):
            for c in range(n):
                count[c], mu[c], mu_star[c] = 0.0, 0.0, 0.0
            for t in range(trajectories):
                fill_row(cells, rule, t, parameter, first, tile[t][:n])
                _accumulate(tile[t][:n], count, mu, mu_star)
            counted = counts[parameter][column:]
            for c in range(n):
                counted[c] = count[c]
                mu[c] /= count[c]
                mu_star[c] /= count[c]
            for slot, statistic in enumerate(statistics):
                values = mu if statistic == MU else mu_star if statistic == MU_STAR else computed
                if not exists(statistic, rule.signed[parameter]):
                    values = computed
                    values[:] = np.nan
                elif statistic == MIN_ABS or statistic == MAX_ABS:  # noqa: SIM109
                    _extreme(tile, 1.0 if statistic == MAX_ABS else -1.0, values)
                elif statistic > MU_STAR:
                    error = statistic == MU_STAR_SE
                    centre, lost = (mu_star, 0) if error else (mu, ddof)
                    _deviation(tile, error, centre, mu_star, count, lost, work, values)
                    if statistic != SIGMA:
                        for c in range(n):
                            values[c] /= np.sqrt(count[c]) if error else mu_star[c]
                target = out[slot, parameter][column:]
                for c in range(n):
                    target[c] = values[c] if count[c] >= needed else np.nan
