"""The analysis kernels in plain NumPy, for jobs that end sooner than Numba would start.

They take the same arguments as the compiled ones, and agree with them to rounding.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from ..base import statistics as kinds
from .layout import Cells, Differences, Moments, Request

#: Arrays of this many numbers stay in the processor's cache.
BATCH = 50_000


@np.errstate(all="ignore")
def _effects(cells: Cells, rule: Differences, some: slice, columns: slice) -> np.ndarray:
    """Compute ``effects[trajectory, parameter, cell]`` with the digits of `effects.fill_row`."""
    y, divisor = cells.values[:, columns], rule.divisor[:, some, None]
    after, before = y[rule.after[:, some]], y[rule.before[:, some]]
    if (rule.before < 0).all():
        return after * divisor.astype(y.dtype) + (after - after)
    extreme = (abs(rule.divisor) <= 1e-30) | (abs(rule.divisor) >= 1e30)
    working = np.float64 if len(cells.spread) or rule.period or extreme.any() else y.dtype
    change = np.subtract(after, before, dtype=working)
    if rule.period:
        change -= rule.period * np.rint(change / rule.period)
    if len(cells.spread):
        change /= cells.spread[:, None, columns]
    effects = (change / divisor.astype(working) + (change - change)).astype(y.dtype, copy=False)
    return np.abs(effects, out=effects, where=~rule.signed[some, None])


def _batches(
    cells: Cells, rule: Differences, resamples: int = 1
) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """Give some parameters, the place of some cells in the results, and their effects."""
    (trajectories, parameters), count = rule.after.shape, cells.stop - cells.start
    width = max(BATCH // (trajectories * resamples), 1)
    together = max(width // max(count, 1), 1)
    for first, start in product(range(0, count, width), range(0, parameters, together)):
        some, place = slice(start, start + together), cells.offset + first
        effects = _effects(cells, rule, some, slice(first, first + width))
        yield some, slice(place, place + effects.shape[-1]), effects


class _Sample:
    """The statistics along the first axis of effects. NaN is left out."""

    def __init__(self, effects: np.ndarray, ddof: int) -> None:
        self.effects, self.ddof = effects.astype(float, copy=False), ddof
        self.sizes, self.absent = abs(self.effects), np.isnan(effects)
        self.complete = not self.absent.any()
        self.count = len(effects) - self.absent.sum(axis=0)

    def mean(self, values: np.ndarray) -> np.ndarray:
        present = values if self.complete else np.where(self.absent, 0, values)
        return present.sum(axis=0) / self.count

    @cached_property
    def mu_star(self) -> np.ndarray:
        return self.mean(self.sizes)

    @cached_property
    def unit(self) -> np.ndarray:
        return self.mu_star + np.finfo(float).tiny

    def offsets(self, values: np.ndarray) -> np.ndarray:
        """Subtract the mean, in a `unit` in which powers cannot overflow. Equal values give 0."""
        shifted = (values - np.fmax.reduce(values, axis=0)) / self.unit
        return shifted - self.mean(shifted)

    def deviation(self, values: np.ndarray, ddof: int) -> np.ndarray:
        freedom = np.where(self.count > ddof, self.count - ddof, np.nan)
        return np.sqrt(self.mean(self.offsets(values) ** 2) * self.count / freedom) * self.unit

    def statistic(self, kind: int) -> np.ndarray:
        match kind:
            case kinds.MU:
                return self.mean(self.effects)
            case kinds.MU_STAR:
                return self.mu_star
            case kinds.SIGMA:
                return self.deviation(self.effects, self.ddof)
            case kinds.RELATIVE_SIGMA:
                return self.deviation(self.effects, self.ddof) / self.mu_star
            case kinds.MIN_ABS:
                return np.fmin.reduce(self.sizes, axis=0)
            case kinds.MAX_ABS:
                return np.fmax.reduce(self.sizes, axis=0)
            case kinds.MU_STAR_SE:
                return self.deviation(self.sizes, 0) / np.sqrt(self.count)
            case kinds.MEDIAN_ABS:
                return quantiles_of(self.sizes, [0.5])[0]
        raise ValueError("This statistic has no kernel.")

    def hall(self, values: np.ndarray, student: np.ndarray) -> np.ndarray:
        """Give Hall's (1992) bounds for the mean, in a form that does not divide by the skew."""
        n, offsets = self.count, self.offsets(values)
        second, third = self.mean(offsets**2), self.mean(offsets**2 * offsets)
        skew = np.where((second > 0) & (n > 2), third / second**1.5 * np.sqrt(n - 1) / (n - 2), 0)
        reach = student[:, n] + skew / 6
        c = np.cbrt(1 - skew * reach)
        error = self.deviation(values, 1) / np.sqrt(n)
        return self.mean(values) + error * 3 * reach / (c * c + c + 1)

    def bonett(self, z: np.ndarray) -> np.ndarray:
        """Give Bonett's (2006) bounds for sigma, with fourth powers about an estimated median."""
        n, offsets, sigma = self.count, self.offsets(self.effects), self.deviation(self.effects, 1)
        second, third = self.mean(offsets**2), self.mean(offsets**2 * offsets)
        kurtosis = np.fmax(self.mean((offsets + third / second / 6) ** 4) / second**2, 3)
        c, error = n / (n - abs(z)), np.sqrt((kurtosis - 1 + 3 / n) / (n - 1))
        unbounded = np.where(z > 0, np.inf, 0)
        factor = np.where(n > abs(z), np.sqrt(c) * np.exp(z * c * error / 2), unbounded)
        return np.where(sigma > 0, sigma * factor, sigma)

    def bounds(self, kind: int, moments: Moments) -> np.ndarray:
        match kind:
            case kinds.MU:
                return self.hall(self.effects, moments.student)
            case kinds.MU_STAR:
                return np.maximum(self.hall(self.sizes, moments.student), 0)
            case kinds.SIGMA:
                return self.bonett(moments.normal[:, None, None])
        raise ValueError("This statistic has no interval from moments.")


def quantiles_of(
    samples: np.ndarray, quantiles: Sequence[float] | np.ndarray, nearest: bool = False
) -> np.ndarray:
    """Take quantiles along the first axis, leaving out NaN. All NaN gives NaN, silently."""
    ordered, last = np.sort(samples, axis=0), np.maximum((~np.isnan(samples)).sum(axis=0) - 1, 0)
    places = np.multiply.outer(quantiles, last)
    places = np.rint(places) if nearest else places
    low, high = (np.take_along_axis(ordered, f(places).astype(int), 0) for f in (np.floor, np.ceil))
    return low + (high - low) * (places % 1)


def write_effects(cells: Cells, rule: Differences, out: np.ndarray) -> None:
    """Do the work of `effects.write_effects`."""
    for some, place, effects in _batches(cells, rule):
        out[:, some, place] = effects


@np.errstate(all="ignore")
def write_statistics(
    cells: Cells,
    rule: Differences,
    request: Request,
    moments: Moments | None,
    out: np.ndarray,
    counts: np.ndarray,
    bounds: np.ndarray | None = None,
) -> None:
    """Do the work of `point.write_statistics`."""
    for p, place, effects in _batches(cells, rule):
        sample = _Sample(effects, request.ddof)
        counts[p, place] = sample.count
        enough = sample.count >= request.needed[p, None]
        for slot, kind in enumerate(request.kernels):
            known = enough & (rule.signed[p, None] | (not request.needs_sign[slot]))
            out[slot, p, place] = np.where(known, sample.statistic(kind), np.nan)
        if moments is not None and bounds is not None:
            for slot, kind in enumerate(moments.kernels):
                known = enough & (rule.signed[p, None] | (not moments.needs_sign[slot]))
                bounds[slot, :, p, place] = np.where(known, sample.bounds(kind, moments), np.nan)


@np.errstate(all="ignore")
def write_intervals(
    cells: Cells,
    rule: Differences,
    request: Request,
    indices: np.ndarray,
    quantiles: np.ndarray,
    nearest: bool,
    out: np.ndarray,
) -> None:
    """Do the work of `bootstrap.write_intervals`."""
    for p, place, effects in _batches(cells, rule, len(indices)):
        resamples = _Sample(effects[indices.T], request.ddof)
        enough = (~np.isnan(effects)).sum(axis=0) >= request.needed[p, None]
        for slot, kind in enumerate(request.kernels):
            known = enough & (rule.signed[p, None] | (not request.needs_sign[slot]))
            ends = quantiles_of(resamples.statistic(kind), quantiles, nearest)
            out[slot, :, p, place] = np.where(known, ends, np.nan)
