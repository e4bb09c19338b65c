"""Tell the effects of parameters from the weather, with the noise that the runs themselves show.

The mean of a run over its years is screened. Contrasts between its years hold no climate, so their
effects show what noise alone gives. The weaker half of the parameters measure it for all. A mean
magnitude M with this floor F has a true mu* between two ends. It is at least M - F, and at least
the mean along the sign that the other trajectories have. It is at most the size that Gaussian
noise turns into M. The estimate is the middle. No verdict may rest on a share whose ends,
widened by their errors, reach past the zone around the threshold.

For runs without years or replicates, `weather_hint` only says that the effects look like weather.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..analysis.effects import effects_of
from ..analysis.preparation import prepare, rule_for_responses
from ..base.errors import InputError, quoted, remedy, warn
from ..blockwise.computing import Plan
from ..blockwise.folding import fold_blocks, ratio, weighted_sums
from ..grid.means import Mean, WeightsLike, plan_means
from ..kernels.layout import Differences
from ..reductions.repeats import CONTRAST, Repeats, contrasts_of
from ..responses.arranging import responses_to
from ..schema.designs import refuse_minmax
from ..schema.moves import Moves
from ..schema.results import effect_outputs
from .figures import (
    FEWEST_EFFECTS,
    ROWS,
    Figures,
    Summary,
    largest,
    mean_of_finite,
    resampled,
    split_figures,
    sums_of_cells,
)
from .rounds import STEPS_TO_KEEP, ZONE, Judgement

#: The chance that noise alone gets any parameter kept, in any output.
WRONG_KEEP = 0.01
#: More trajectories are advised if four times as many narrow the bounds to this share of the room.
TO_SPARE = 0.7
#: Effects look like weather if neighbouring steps are opposed by the first number of standard
#: errors, and one of the weakest third, though not negligible, has a mean within the second of 0.
OPPOSED, UNSURE = 2.3, 2.0
#: The hint looks at about this many cells of each block.
HINT_CELLS = 200
#: The mean magnitude of a standard normal variable.
_HALF_NORMAL = np.sqrt(2 / np.pi)
#: The figures over ``(trajectory, parameter)`` that follow those of `split_figures`.
_FIGURES = ("size", "along", "slow", "fast", "slow_along")


def over_cells(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Give an array over ``(trajectory, parameter)`` an axis for each further one of ``like``."""
    return values.reshape(values.shape + (1,) * (like.ndim - 2))


def total_and_count(effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add up and count the finite values along the trajectories. The count is NaN for none."""
    finite = np.isfinite(effects)
    total = (effects if finite.all() else np.where(finite, effects, 0)).sum(axis=0)
    count = finite.sum(axis=0, dtype=effects.dtype)
    return total, np.where(count > 0, count, np.nan)


def without_mean(effects: np.ndarray) -> np.ndarray:
    """Take out what all trajectories share, such as a spin-up, and keep the variance of noise."""
    total, n = total_and_count(effects)
    return (effects - total / n) * np.sqrt(n / np.where(n > 1, n - 1, np.nan))


@cache
def _inflations(repeats: Repeats) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate for red noise how large the slow contrast is beside the fast, and the mean."""
    weights, count = repeats.contrasts, repeats.count
    lags = np.arange(min(count, 200))  # Nothing is left of a correlation after more.
    shared = np.array([(weights[:, lag:] * weights[:, : count - lag]).sum(axis=1) for lag in lags])
    sizes = np.sqrt(2 * (np.linspace(0, 0.9, 46)[:, None] ** lags) @ (shared / shared[0]) - 1)
    return sizes[:, 1] / sizes[:, 2], sizes[:, 0] / sizes[:, 1]


class Level(NamedTuple):
    """The noise of one output, as it shows in a difference of runs, by the ``weak`` parameters.

    ``floor`` is its mean magnitude, and ``spread`` and ``spread_along`` say how much the ``size``
    and ``along`` of one step vary. ``error`` is the relative error of the floor.
    ``inflation`` allows for the correlation of the years.
    """

    weak: np.ndarray
    inflation: float
    floor: float
    spread: float
    spread_along: float
    error: float
    freedom: int


@dataclass(frozen=True)
class Gauge:
    """Measures the noise in effects over `CONTRAST`. It is small, so it can go into dask's tasks.

    ``gain`` turns a difference of runs into an effect. It and ``planned`` are over
    ``(trajectory, parameter)``.
    """

    repeats: Repeats
    gain: np.ndarray
    planned: np.ndarray

    @cached_property
    def null_gain(self) -> np.ndarray:
        """The ``gain`` of `without_mean`, which mixes the steps of all the trajectories."""
        squares = np.where(self.planned, self.gain**2, np.nan)
        n = self.planned.sum(axis=0)
        mixed = squares * (n - 2) + mean_of_finite(squares)
        return np.sqrt(mixed / np.where(n > 1, n - 1, np.nan))

    def only_planned(self, effects: np.ndarray) -> np.ndarray:
        """Leave out the pooled steps and their follow-ups."""
        if self.planned.all():
            return effects
        return np.where(over_cells(self.planned, effects), effects, np.nan)

    def _sums(self, threshold: float, effects: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weights, own = weights[:, :, 0], self.only_planned(effects)
        mean, slow, fast = own[:, :, 0], without_mean(own[:, :, 1]), without_mean(own[:, :, 2])
        sign, size = np.sign(total_and_count(mean)[0] - mean), abs(slow)
        # The share of the area counts only what is above the noise of its own cell.
        total, n = total_and_count(size / over_cells(self.null_gain, size).astype(size.dtype))
        noise = np.sort(np.where(total > 0, total / n, np.nan), axis=0)
        noise = np.take_along_axis(noise, np.isfinite(noise).sum(axis=0, keepdims=True) // 2, 0)
        floor = np.nan_to_num(noise) * over_cells(mean_of_finite(self.gain)[None], size)
        rows = (abs(effects[:, :, 0]), sign * mean, size, abs(fast), sign * slow)
        sums = [weighted_sums(values, weights, [0, 1]) for values in rows]
        return np.concatenate([sums_of_cells(mean, weights, floor, threshold), *sums], axis=1)

    def figures(self, effects: xr.Variable, mean: Mean, threshold: float) -> xr.Variable:
        """Average one output's figures over its cells, as one array. See `split`."""
        effects = effects.transpose("trajectory", "parameter", CONTRAST, ...)
        sums, variables = partial(self._sums, threshold), [effects, mean.weights]
        rows: dict[Any, int] = {"trajectory": (1 + len(_FIGURES)) * len(self.gain) + len(ROWS)}
        return fold_blocks(sums, variables, float, effects.dims[2:], finish=ratio, resized=rows)

    def split(self, values: np.ndarray) -> Figures:
        """Name the parts of the computed `figures`."""
        first = len(self.gain) + len(ROWS)
        own = dict(zip(_FIGURES, np.split(values[first:], len(_FIGURES)), strict=True))
        return split_figures(values[:first]) | own | {"floor": np.zeros(values.shape[1])}

    def level(self, figures: Figures) -> Level:
        """Measure the noise of an output."""
        magnitudes, slow, fast, along = (
            figures[key] / self.null_gain for key in ("magnitudes", "slow", "fast", "slow_along")
        )
        # A step that changes nothing at all gives the same weather twice, and so shows no noise.
        known = np.isfinite(slow) & (figures["magnitudes"] > 0)
        if not (usable := known.any(axis=0)).any():
            return Level(usable, 1, 0, 0, 0, 0, 1)
        strength = np.where(usable, mean_of_finite(magnitudes), np.inf)
        weak = np.argsort(np.argsort(strength, kind="stable")) < (usable.sum() + 1) // 2
        known &= weak
        # The first row has all trajectories, and each further row leaves out one.
        rows = np.flatnonzero(known.any(axis=1))
        among = np.vstack([np.ones(len(rows)), 1 - np.eye(len(rows))])
        count, slows, fasts = (
            among @ np.where(known, x, 0)[rows].sum(axis=1) for x in (1, slow, fast)
        )
        inflation = np.ones(len(among))
        if self.repeats.in_sequence:
            redness = slows / np.where(fasts > 0, fasts, np.inf)
            inflation = np.interp(redness, *_inflations(self.repeats))
        floors = inflation * slows / count.clip(1)
        spread, spread_along = inflation[0] * slow[known].std(), inflation[0] * along[known].std()
        error = max(floors[1:].std() * np.sqrt(len(rows) - 1), spread / np.sqrt(count[0]))
        error /= floors[0] or 1
        freedom = int(count[0] - weak.sum())
        return Level(weak, inflation[0], floors[0], spread, spread_along, error, freedom)


def contrasted(
    design: xr.Dataset, moves: Moves, responses: Any, noise: Any, dim: str, missing: str
) -> tuple[xr.Dataset, Any, Gauge]:
    """Give the `contrasts_of` the responses to a tidy design, their effects, and their gauge.

    The effects are of every step, pooled ones too, and keep their sign even for groups.
    """
    refuse_minmax(design, "A test against noise")
    matched, lone = responses_to(design, responses, dim, missing)
    reduced = contrasts_of(matched, noise)
    if moves.planned.sum(axis=0).max() < 2:
        raise InputError("It takes at least 2 trajectories to measure the noise. Add more.")
    given = next(iter(reduced.values())) if lone else reduced
    study = prepare(design, given, "unit", dim, missing, None)
    rule = rule_for_responses(design, moves.as_planned(), "unit")
    differences = rule.differences._replace(signed=np.ones_like(rule.differences.signed))
    effects = effects_of(replace(study, rule=replace(rule, differences=differences)))
    gauge = Gauge(reduced.attrs[CONTRAST], 1 / abs(differences.divisor), moves.planned)
    return reduced, effects, gauge


@cache
def _magnitudes() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the mean of abs(a + Z) against a, where Z is standard normal."""
    from scipy.special import erf

    a = np.linspace(0, 6, 601)
    return a * erf(a / np.sqrt(2)) + _HALF_NORMAL * np.exp(-(a**2) / 2), a


def _at_most(size: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Give the largest true mu* that noise with this floor turns into a mean magnitude."""
    deviation = floor / _HALF_NORMAL
    near = size < 6 * deviation
    return np.where(
        near, deviation * np.interp(size / np.where(near, deviation, np.inf), *_magnitudes()), size
    )


def _at_least(size: np.ndarray, along: np.ndarray, floor: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(size - floor, along), 0)


def _share(mu_star: np.ndarray, leaders: np.ndarray, nothing: float) -> np.ndarray:
    top = largest(leaders)
    return np.where(top > 0, np.minimum(mu_star, top) / np.where(top > 0, top, 1), nothing)


@dataclass(frozen=True)
class Weather(Summary):
    """A summary whose mu* has the noise taken out. ``levels`` has the noise of each output."""

    gauge: Gauge
    levels: list[Level]

    def _gains(self, output: int, key: str) -> np.ndarray:
        """Give each step's gain for noise: 0 if it changed nothing, and NaN if it has no figure."""
        return self.gauge.gain * np.sign(self.outputs[output][key])

    def _floors(self, output: int, key: str = "magnitudes") -> np.ndarray:
        return self.levels[output].floor * self._gains(output, key)

    def mu_star(self, output: int, indices: np.ndarray | None = None) -> np.ndarray:
        """Give the middle of what the true mu* may be."""
        figures = self.outputs[output]
        mean = mean_of_finite if indices is None else partial(resampled, indices=indices)
        size, floor = mean(figures["magnitudes"]), mean(self._floors(output))
        # Resampling takes magnitudes, and this sum is never negative.
        along = mean(figures["magnitudes"] + figures["along"]) - size
        return (_at_least(size, along, floor) + _at_most(size, floor)) / 2

    def sizes(self) -> np.ndarray:
        """Give each step's size without its noise. That of a pooled step is the most it may be."""
        sizes = []
        for output, figures in enumerate(self.outputs):
            seen = mean_of_finite(figures["magnitudes"])
            own = figures["size"] * self.mu_star(output) / np.where(seen > 0, seen, 1)
            most = _at_most(figures["size"], self._floors(output, "size"))
            sizes.append(np.where(self.gauge.planned, own, most))
        return np.stack(sizes)

    def _mean(self, output: int, key: str, more: float) -> tuple[np.ndarray, ...]:
        """Give a figure's mean, its mean gain, and what turns one step's spread into its error."""
        sizes = self.outputs[output][key]
        gain, count = self._gains(output, key), np.isfinite(sizes).sum(axis=0).clip(1)
        reach = np.sqrt(mean_of_finite(gain**2) / (count * more))
        return mean_of_finite(sizes), mean_of_finite(gain), reach

    def _ends(self, more: float) -> tuple[np.ndarray, np.ndarray]:
        """Bound each share by what noise allows, as if with ``more`` times the trajectories."""
        from scipy.special import stdtrit

        tests, lower, upper = self.counts.shape[1] * max(self.varies.sum(), 1), [], []
        for output, level in enumerate(self.levels):
            size, gain, reach = self._mean(output, "magnitudes", more)
            along, floor = mean_of_finite(self.outputs[output]["along"]), level.floor * gain
            # A floor that came out too low makes the spread too low as well.
            doubt = level.error / np.sqrt(more)
            z = stdtrit(max(level.freedom, 1) * more, 1 - WRONG_KEEP / tests) * (1 + 2 * doubt)
            error = np.hypot(level.spread * reach, doubt * floor)
            least = _at_least(
                size - z * error, along - z * level.spread_along * reach * 2**0.5, floor
            )
            lower.append(_share(least, _at_most(size, floor), 0))
            leaders, most = _at_least(size, along, floor), np.full_like(size, np.inf)
            for key in ("magnitudes", "size"):  # A pooled step has at least each member's effect.
                size, gain, reach = self._mean(output, key, more)
                error, floor = level.spread * reach, level.floor * gain
                most = np.fmin(most, _at_most(np.maximum(size + error, floor) + error, floor))
            upper.append(_share(most, leaders, 1))
        return np.array(lower), np.array(upper)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each share may be, over ``(output, parameter)``."""
        return self._ends(1)

    @cached_property
    def stands_out(self) -> np.ndarray:
        """The outputs in which some effect is surely more than noise."""
        return np.asarray((self.bounds[0] > 0).any(axis=1))

    @property
    def drowned(self) -> np.ndarray:
        """The outputs that vary, but in which nothing stands out."""
        return self.varies & ~self.stands_out

    @property
    def silent(self) -> np.ndarray:
        """The parameters whose verdict waits for such an output."""
        return self.drowned.any() & (self.shares[self.stands_out] <= self.threshold).all(axis=0)

    def allowed(self, keeps: np.ndarray, fixes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take back what noise could have given. ``keeps`` is over ``(output, parameter)``."""
        least, most = self.bounds
        weak = (most[self.varies] < self.threshold * ZONE).all(axis=0)
        return keeps & (least > self.threshold / ZONE), fixes & weak & ~self.drowned.any()

    def excess(self, more: float) -> np.ndarray:
        """Say how many times too wide for a verdict each parameter's `_ends` are."""
        (least, most), share, threshold = self._ends(more), self.shares, self.threshold
        above, counted = share > threshold, self.stands_out[:, None]
        room = np.where(above, share - threshold / ZONE, threshold * ZONE - share)
        excess = np.nan_to_num(np.where(above, share - least, most - share) / room)
        to_keep = excess.min(axis=0, where=above & counted, initial=np.inf)
        return np.where(to_keep < np.inf, to_keep, excess.max(axis=0, where=counted, initial=0))

    def times_longer(self) -> np.ndarray:
        """Say how many times as long the runs must be. It is NaN unless that helps most."""
        now, later = self.excess(1), self.excess(4)
        helps = (now >= 1) & (later >= TO_SPARE) & ~self.silent
        return np.where(helps, np.ceil(2 * now**2), np.nan)

    def reopen(self, judged: Judgement) -> Judgement:
        """Step again what the noise leaves open, until it is clear that only longer runs help."""
        keeps, fix = self.allowed(judged.keeps.T, judged.fix)
        keep = keeps.any(axis=0)
        stuck = (self.silent | (self.excess(4) >= 1)) & (judged.count >= STEPS_TO_KEEP)
        reopened = (judged.keep & ~keep) | (judged.fix & ~fix)
        going = keep | fix | ~stuck
        return replace(
            judged,
            keeps=keeps.T,
            fix=fix,
            weak=judged.weak & ~reopened & going,
            unclear=(judged.unclear | reopened) & going,
            unexplained=judged.unexplained & going,
        )


def plan_weather(
    effects: Any, gauge: Gauge, threshold: float, weights: WeightsLike
) -> Plan[Weather]:
    """Average each output's `contrasted` effects, and those of its noise, over its cells."""
    outputs, on_mean = effect_outputs(effects), effects.isel({CONTRAST: 0})
    means = plan_means(on_mean, effect_outputs(on_mean), None, weights)
    computed = yield [
        {"cells": gauge.figures(output["effects"].variable, mean, threshold)}
        for output, mean in zip(outputs, means, strict=True)
    ]
    figures = [gauge.split(numbers["cells"]) for numbers in computed]
    names, levels = np.array([output.name for output in outputs]), list(map(gauge.level, figures))
    weather = Weather(on_mean, threshold, names, means, figures, gauge, levels)
    if bare := [name for name in names[weather.varies] if name in gauge.repeats.without]:
        warn(
            f"{quoted(bare)} has no dimension {gauge.repeats.dim!r}, so it is taken to have no "
            "noise. If it has some, leave it out, or it may keep parameters that do nothing."
        )
    return weather


def _likeness(before: np.ndarray, sign: np.ndarray, effects: np.ndarray) -> np.ndarray:
    cells = effects.shape[2:] or (1,)
    stride = np.prod(cells) // HINT_CELLS + 1
    places: Any = (..., *np.unravel_index(np.arange(0, np.prod(cells), stride), cells))
    some = effects.reshape(*sign.shape, *cells)[places].astype(float)
    with np.errstate(all="ignore"):
        (total, n), rest = total_and_count(some), without_mean(some)
        rest /= np.sqrt(total_and_count(rest**2)[0] / n)
        pairs = rest * rest[np.arange(len(sign))[:, None], before] * sign[..., None]
        means = [abs(total) / np.sqrt(n), total_and_count(abs(some))[0] / n]
    return weighted_sums(np.concatenate([means, pairs]), np.full((1, 1, 1), stride), [0, 1])


def likeness(moves: Moves, differences: Differences, effects: xr.Variable) -> xr.Variable:
    """Describe, lazily, how much some effects look like noise.

    Noise in one run enters the step to it and the step from it with opposite signs. Of the models
    without noise, only very rough ones do that. The rows are each parameter's mean effect times the
    root of its count, its mu*, and for each trajectory the correlation with the step before.
    """
    direction = np.where(differences.signed, np.sign(differences.divisor), np.nan)
    before = (moves.after[:, None, :] == moves.after[:, :, None] - 1).argmax(axis=-1)
    sign = direction * np.take_along_axis(direction, before, 1)
    sign[moves.radial] *= -1
    function = partial(_likeness, before, np.where(moves.after > 1, sign, np.nan))
    rows: dict[Any, int] = {"trajectory": len(sign) + 2}
    return fold_blocks(function, [effects], float, effects.dims[2:], finish=ratio, resized=rows)


def _like_weather(likeness: np.ndarray, share: np.ndarray, threshold: float) -> bool:
    (mean, mu_star), pairs = likeness[:2], likeness[2:][np.isfinite(likeness[2:])]
    acting = np.argsort(share)[np.sort(share) > 0]
    weakest = acting[: -(-len(acting) // 3)]
    return bool(
        len(pairs) >= FEWEST_EFFECTS
        and ((share > threshold / 2) & (mean < UNSURE * mu_star))[weakest].any()
        and pairs.mean() < -OPPOSED * pairs.std() / np.sqrt(len(pairs))
    )


def weather_hint(summary: Summary) -> str:
    """Give a hint if the weakest effects on an output look like weather and may decide verdicts."""
    if "likeness" not in summary.outputs[0] or summary.counts.max() < FEWEST_EFFECTS:
        return ""
    each = zip(summary.names, summary.stack("likeness"), summary.shares, strict=True)
    names = [name for name, own, share in each if _like_weather(own, share, summary.threshold)]
    if not names:
        return ""
    keyword = remedy("give yearly means and noise='year'", "add --time mean --noise year")
    return (
        f"The weakest effects on {quoted(names, 3)} look like weather, which can get idle "
        f"parameters kept. If the model is chaotic, {keyword}."
    )
