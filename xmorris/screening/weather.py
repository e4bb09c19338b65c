"""Tell the effects of parameters from the weather, with the noise that the runs themselves show.

The mean of a run over its years is screened. Contrasts between its years hold no climate, so their
effects show what noise alone gives. The weaker half of the parameters measure it for all. A mean
magnitude M with this floor F has a true mu* between two ends. It is at least M - F, and at least
the mean along the sign that the other trajectories have. It is at most the size that Gaussian
noise turns into M. The estimate is the middle, and `with_weather` lets no verdict rest on a share
whose ends, widened by their errors, reach past the zone around the threshold.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..analysis.effects import effects_of
from ..analysis.preparation import prepare, rule_for_responses
from ..base.errors import InputError, quoted, warn
from ..blockwise.computing import Plan
from ..blockwise.folding import fold_blocks, ratio, weighted_sums
from ..grid.means import Mean, WeightsLike, plan_means
from ..reductions.repeats import CONTRAST, Repeats, contrasts_of
from ..responses.arranging import responses_to
from ..schema.designs import refuse_minmax
from ..schema.moves import Moves
from ..schema.results import effect_outputs
from . import rounds
from .figures import (
    ROWS,
    Figures,
    Summary,
    largest,
    mean_of_finite,
    resampled,
    split_figures,
    sums_of_cells,
)
from .rounds import ZONE
from .verdicts import Doubt, Evidence

#: The chance that noise alone gets any parameter kept, in any output.
WRONG_KEEP = 0.01
#: More trajectories are advised if four times as many narrow the bounds to this share of the room.
TO_SPARE = 0.7
#: The mean magnitude of a standard normal variable.
_HALF_NORMAL = np.sqrt(2 / np.pi)
#: The figures over ``(trajectory, parameter)`` that follow those of `split_figures`.
_FIGURES = ("size", "along", "slow", "fast", "slow_along")


@dataclass(frozen=True)
class Contrasted:
    """The `contrasts_of` some ``responses``, and their ``effects`` over `CONTRAST`.

    These are of every step, pooled ones too, and keep their sign even for groups. ``gain`` turns a
    difference of runs into an effect. It and ``planned`` are over ``(trajectory, parameter)``.
    """

    repeats: Repeats
    responses: xr.Dataset
    effects: Any
    gain: np.ndarray
    planned: np.ndarray

    @classmethod
    def of(
        cls, design: xr.Dataset, moves: Moves, responses: Any, noise: Any, dim: str, missing: str
    ) -> "Contrasted":
        """Prepare the responses to a tidy design, without reading any lazy data."""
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
        return cls(
            reduced.attrs[CONTRAST],
            reduced,
            effects,
            1 / abs(rule.differences.divisor),
            moves.planned,
        )

    @cached_property
    def means(self) -> Any:
        """The effects on the mean over the repeats."""
        return self.effects.isel({CONTRAST: 0})

    @cached_property
    def null_gain(self) -> np.ndarray:
        """The ``gain`` of `without_mean`, which mixes the steps of all the trajectories."""
        squares = np.where(self.planned, self.gain**2, np.nan)
        n = self.planned.sum(axis=0)
        mixed = squares * (n - 2) + mean_of_finite(squares)
        return np.sqrt(mixed / np.where(n > 1, n - 1, np.nan))

    def figures(self, effects: xr.Variable, mean: Mean, threshold: float) -> xr.Variable:
        """Average one output's figures over its cells, as one array. See `_split`."""
        sums = partial(_sums, self.planned, self.gain, self.null_gain, threshold)
        rows: dict[Any, int] = {"trajectory": (1 + len(_FIGURES)) * len(self.gain) + len(ROWS)}
        variables = [effects.transpose("trajectory", "parameter", CONTRAST, ...), mean.weights]
        return fold_blocks(
            sums, variables, float, variables[0].dims[2:], finish=ratio, resized=rows
        )

    @property
    def level(self) -> Callable[[np.ndarray], "Level"]:
        """A small function that measures the noise from the computed `figures`."""
        return partial(_level, self.null_gain, self.repeats)


def _level(null_gain: np.ndarray, repeats: Repeats, values: np.ndarray) -> "Level":
    return Level.of(_split(values, len(null_gain)), null_gain, repeats)


def _split(values: np.ndarray, trajectories: int) -> Figures:
    first = trajectories + len(ROWS)
    own = dict(zip(_FIGURES, np.split(values[first:], len(_FIGURES)), strict=True))
    return split_figures(values[:first]) | own | {"floor": np.zeros(values.shape[1])}


def over_cells(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Give an array over ``(trajectory, parameter)`` an axis for each further one of ``like``."""
    return values.reshape(values.shape + (1,) * (like.ndim - 2))


def only_planned(effects: np.ndarray, planned: np.ndarray) -> np.ndarray:
    """Leave out the pooled steps and their follow-ups."""
    return effects if planned.all() else np.where(over_cells(planned, effects), effects, np.nan)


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


def _sums(
    planned: np.ndarray,
    gain: np.ndarray,
    null_gain: np.ndarray,
    threshold: float,
    effects: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    weights, own = weights[:, :, 0], only_planned(effects, planned)
    mean, slow, fast = own[:, :, 0], without_mean(own[:, :, 1]), without_mean(own[:, :, 2])
    sign, size = np.sign(total_and_count(mean)[0] - mean), abs(slow)
    # The share of the area counts only what is above the noise of its own cell.
    total, n = total_and_count(size / over_cells(null_gain, size).astype(size.dtype))
    noise = np.sort(np.where(total > 0, total / n, np.nan), axis=0)
    noise = np.take_along_axis(noise, np.isfinite(noise).sum(axis=0, keepdims=True) // 2, 0)
    floor = np.nan_to_num(noise) * over_cells(mean_of_finite(gain)[None], size)
    rows = (abs(effects[:, :, 0]), sign * mean, size, abs(fast), sign * slow)
    sums = [weighted_sums(values, weights, [0, 1]) for values in rows]
    return np.concatenate([sums_of_cells(mean, weights, floor, threshold), *sums], axis=1)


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

    @classmethod
    def of(cls, figures: Figures, null_gain: np.ndarray, repeats: Repeats) -> "Level":
        """Measure it from the figures of an output."""
        slow, fast, along = (figures[key] / null_gain for key in ("slow", "fast", "slow_along"))
        # A step that changes nothing at all gives the same weather twice, and so shows no noise.
        known = np.isfinite(slow) & (figures["magnitudes"] > 0)
        if not (usable := known.any(axis=0)).any():
            return cls(usable, 1, 0, 0, 0, 0, 1)
        strength = np.where(usable, mean_of_finite(figures["magnitudes"] / null_gain), np.inf)
        weak = np.argsort(np.argsort(strength, kind="stable")) < (usable.sum() + 1) // 2
        known &= weak
        # The first row has all trajectories, and each further row leaves out one.
        rows = np.flatnonzero(known.any(axis=1))
        among = np.vstack([np.ones(len(rows)), 1 - np.eye(len(rows))])
        count, slows, fasts = (
            among @ np.where(known, x, 0)[rows].sum(axis=1) for x in (1, slow, fast)
        )
        inflation = np.ones(len(among))
        if repeats.in_sequence:
            inflation = np.interp(slows / np.where(fasts > 0, fasts, np.inf), *_inflations(repeats))
        floors, spread = inflation * slows / count.clip(1), inflation[0] * slow[known].std()
        error = max(floors[1:].std() * np.sqrt(len(rows) - 1), spread / np.sqrt(count[0]))
        spread_along = inflation[0] * along[known].std()
        return cls(
            weak,
            inflation[0],
            floors[0],
            spread,
            spread_along,
            error / (floors[0] or 1),
            int(count[0] - weak.sum()),
        )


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
    """A summary whose mu* has the noise taken out."""

    contrasted: Contrasted

    @cached_property
    def levels(self) -> list[Level]:
        """The noise of each output."""
        own = self.contrasted
        return [Level.of(figures, own.null_gain, own.repeats) for figures in self.outputs]

    def _gains(self, output: int, key: str) -> np.ndarray:
        """Give each step's gain for noise: 0 if it changed nothing, and NaN if it has no figure."""
        return self.contrasted.gain * np.sign(self.outputs[output][key])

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
            sizes.append(np.where(self.contrasted.planned, own, most))
        return np.stack(sizes)

    def _mean(self, output: int, key: str, more: float) -> tuple[np.ndarray, ...]:
        """Give a figure's mean, its mean gain, and what turns one step's spread into its error."""
        sizes = self.outputs[output][key]
        gain, count = self._gains(output, key), np.isfinite(sizes).sum(axis=0).clip(1)
        reach = np.sqrt(mean_of_finite(gain**2) / (count * more))
        return mean_of_finite(sizes), mean_of_finite(gain), reach

    def ends(self, more: float = 1) -> tuple[np.ndarray, np.ndarray]:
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

    def _excess(self, share: np.ndarray, more: float) -> np.ndarray:
        """Say how many times too wide the noise makes each parameter's bounds for a verdict."""
        (least, most), threshold = self.ends(more), self.threshold
        above, counted = share > threshold, self.stands_out[:, None]
        room = np.where(above, share - threshold / ZONE, threshold * ZONE - share)
        excess = np.nan_to_num(np.where(above, share - least, most - share) / room)
        to_keep = excess.min(axis=0, where=above & counted, initial=np.inf)
        return np.where(to_keep < np.inf, to_keep, excess.max(axis=0, where=counted, initial=0))

    @cached_property
    def stands_out(self) -> np.ndarray:
        """The outputs in which some effect is surely more than noise."""
        return np.asarray((self.ends()[0] > 0).any(axis=1))

    @cached_property
    def limits(self) -> "Limits":
        """What the noise allows to be said of each parameter."""
        (least, most), share = self.ends(), self.shares
        keeps = least > self.threshold / ZONE
        weak = (most < self.threshold * ZONE) | ~self.varies[:, None]
        drowned = self.varies & ~self.stands_out
        silent = drowned.any() & (share[self.stands_out] <= self.threshold).all(axis=0)
        excess, later = self._excess(share, 1), self._excess(share, 4)
        times = np.where((excess >= 1) & (later >= TO_SPARE) & ~silent, 2 * excess**2, np.nan)
        fixes = weak.all(axis=0) & ~drowned.any()
        return Limits(least, most, keeps, fixes, silent, times, silent | (later >= 1))


class Limits(NamedTuple):
    """What the noise allows: the ``least`` and the ``most`` share, and which ``keeps`` and fixes.

    The first three are over ``(output, parameter)``. A parameter is ``silent`` if its verdict waits
    for an output in which nothing stands out. ``times_longer`` is NaN unless longer runs help most.
    For a parameter that is ``stuck``, four times the trajectories would not be enough.
    """

    least: np.ndarray
    most: np.ndarray
    keeps: np.ndarray
    fixes: np.ndarray
    silent: np.ndarray
    times_longer: np.ndarray
    stuck: np.ndarray


def plan_weather(contrasted: Contrasted, threshold: float, weights: WeightsLike) -> Plan[Weather]:
    """Average each output's effects, and those of its noise, over its cells."""
    means = plan_means(contrasted.means, effect_outputs(contrasted.means), None, weights)
    outputs = effect_outputs(contrasted.effects)
    computed = yield [
        {"cells": contrasted.figures(output["effects"].variable, mean, threshold)}
        for output, mean in zip(outputs, means, strict=True)
    ]
    figures = [_split(numbers["cells"], len(contrasted.gain)) for numbers in computed]
    names = np.array([output.name for output in outputs])
    weather = Weather(contrasted.means, threshold, names, means, figures, contrasted)
    if bare := [name for name in names[weather.varies] if name in contrasted.repeats.without]:
        warn(
            f"{quoted(bare)} has no dimension {contrasted.repeats.dim!r}, so it is taken to have "
            "no noise. If it has some, leave it out, or it may keep parameters that do nothing."
        )
    return weather


def with_weather(evidence: Evidence, weather: Weather) -> Evidence:
    """Take back the verdicts that noise could have given, and say what would decide them."""
    limits, figures = weather.limits, dict(evidence.figures)
    keeps, below = evidence.keeps & limits.keeps, evidence.below & limits.fixes
    figures["share_lower"] = np.minimum(figures["share_lower"], limits.least)
    figures["share_upper"] = np.maximum(figures["share_upper"], limits.most)
    figures["share_upper"][~weather.varies] = 0
    figures["within_noise"] = (limits.least == 0) & (limits.most > 0) & weather.varies[:, None]
    undecided = ~keeps.any(axis=0) & ~below
    times = np.where(undecided, np.ceil(limits.times_longer), np.nan)
    drowned = weather.names[weather.varies & ~weather.stands_out]
    where = f" in {quoted(drowned, 3)}" if weather.stands_out.any() else ""
    failures = [doubt for doubt in evidence.doubts if doubt.rule != "rounds"]
    doubts = [
        *failures,
        Doubt("only_noise", undecided & limits.silent, f"nothing stands out from the noise{where}"),
        Doubt("longer_runs", times > 0, [f"needs runs about {x:.0f} times as long" for x in times]),
        *(doubt for doubt in evidence.doubts if doubt.rule == "rounds"),
        Doubt("weather", undecided, "its bounds lie either side of the threshold"),
    ]
    repeats = weather.contrasted.repeats
    attrs = evidence.attrs | {"noise": str(repeats.dim), "noise_count": repeats.count}
    columns = evidence.columns | {"times_longer": times}
    return replace(
        evidence, figures=figures, keeps=keeps, below=below, doubts=doubts, attrs=attrs,
        columns=columns, also=("weather",),
    )  # fmt: skip


def rounds_with_weather(judged: rounds.Judgement, weather: Weather) -> rounds.Judgement:
    """Step again what the noise leaves open, until it is clear that only longer runs would help."""
    limits = weather.limits
    keeps = judged.keeps & limits.keeps.T
    keep, fix = keeps.any(axis=1), judged.fix & limits.fixes
    stuck = limits.stuck & (judged.count >= rounds.STEPS_TO_KEEP)
    reopened = (judged.keep & ~keep) | (judged.fix & ~fix)
    going = ~(stuck & ~keep & ~fix)
    return replace(
        judged,
        keeps=keeps,
        keep=keep,
        fix=fix,
        weak=judged.weak & ~reopened & going,
        unclear=(judged.unclear | reopened) & going,
        unexplained=judged.unexplained & going,
    )
