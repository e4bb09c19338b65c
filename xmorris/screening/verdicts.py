"""One verdict for each parameter over all the outputs: keep it, fix it, or run more."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import Seed, check_between
from ..base.errors import InputError, plural
from ..blockwise.plans import Plan, carry_out
from ..grid.means import Mean, WeightsLike, plan_means
from ..schema.results import assemble, effect_outputs, planned_effects, warn_if_physical
from .cell_figures import cell_figures, split_figures
from .noise import Floor, match_floors, within_noise
from .record import THRESHOLD, matching_record, settle_threshold
from .resamples import (
    FEWEST_EFFECTS,
    bounds,
    draw,
    largest,
    mean_of_finite,
    parameters_of,
    resampled,
    shares,
)

#: A parameter that lost more than this share of its effects is never fixed.
MOST_LOST = 0.25

_LONG_NAMES = {
    "verdict": "keep, fix or undecided",
    "reason": "reason for the verdict",
    "output": "output that decides the verdict",
    "share": "aggregated mu* as a share of the largest",
    "share_lower": "one-sided lower confidence bound of the share",
    "share_upper": "one-sided upper confidence bound of the share",
    "within_noise": "whether the aggregated mu* cannot be told from noise",
    "area_share": "share of the area where the parameter is locally above the threshold",
    "n_effects": "smallest number of trajectories that gave an effect on an output",
    "n_steps": "smallest number of steps, alone or pooled, that gave an effect on an output",
    "lost_share": "largest share of the effects on an output that were lost",
}
_OF_ONE_OUTPUT = ("share", "share_lower", "share_upper", "within_noise")

#: Named arrays, over ``parameter`` or over ``(output, parameter)``.
Figures = dict[str, np.ndarray]
#: The verdicts, and the shares over ``(output, parameter)`` that they rest on.
Screened = tuple[xr.Dataset, xr.DataArray]


def _verdict(row: dict[str, Any], kept: bool, threshold: float) -> tuple[str, str]:
    if kept:
        return "keep", "above the threshold"
    if row["n_effects"] < FEWEST_EFFECTS:
        return "undecided", f"only {plural(row['n_effects'], 'effect')}"
    if row["lost_share"] > MOST_LOST:
        return "undecided", f"{row['lost_share']:.0%} of its effects were lost"
    if not row["output"]:
        return "undecided", "no output varies"
    if row["share_upper"] < threshold:
        return "fix", "below the threshold for every output"
    if row["within_noise"]:
        return "undecided", "cannot be told from noise"
    return "undecided", "its bounds lie either side of the threshold"


def _listed(names: Sequence[str] | np.ndarray) -> str:
    return ", ".join(dict.fromkeys(names))


@dataclass(frozen=True)
class Summary:
    """Effects whose cells have been averaged. ``outputs`` holds each output's numbers."""

    effects: xr.Dataset | xr.DataArray
    threshold: float
    names: np.ndarray
    means: list[Mean]
    outputs: list[Figures]

    def _stack(self, key: str) -> np.ndarray:
        return np.stack([numbers[key] for numbers in self.outputs])

    def deciding(self, figures: Figures, keeps: np.ndarray) -> Figures:
        """Reduce figures over ``(output, parameter)`` to those that explain each verdict."""
        varies, kept = largest(figures["share"])[:, 0] > 0, keeps.any(axis=0)
        strength = np.where(kept, keeps * figures["share"], figures["share_upper"])
        best = np.where(varies[:, None], np.nan_to_num(strength, nan=-1), -2).argmax(axis=0)
        columns = {"output": np.where(varies, self.names, "")[best]}
        columns |= {key: values[best, np.arange(len(best))] for key, values in figures.items()}
        n = np.isfinite(self._stack("magnitudes")).sum(axis=1, dtype=np.int32)
        planned = planned_effects(self.effects).sum(axis=0)
        lost = (planned - self._stack("mean_count")) / np.maximum(planned, 1)
        fields, present = np.array([bool(mean.dims) for mean in self.means]), n.max(axis=1) > 0
        for key, values, extreme, choices in (
            ("area_share", self._stack("area_share"), np.fmax, (fields & varies, varies)),
            ("n_effects", n, np.fmin, (present,)),
            ("lost_share", lost.round(12) + 0.0, np.fmax, (present,)),  # A quarter stays exact.
        ):
            among = next((choice for choice in choices if choice.any()), ...)
            columns[key] = extreme.reduce(values[among])
        return columns

    def screened(self, columns: Figures, share: np.ndarray, confidence: float) -> Screened:
        """Label the columns of the verdicts, and the shares behind them."""
        variables = {
            key: xr.Variable("parameter", values, {"long_name": _LONG_NAMES[key]})
            for key, values in columns.items()
        }
        call = f"screen(threshold={self.threshold}, confidence={confidence})"
        made = assemble([variables], parameters_of(self.effects), call).assign_attrs(
            threshold=self.threshold,
            confidence=confidence,
            aggregation_weights=_listed([mean.source for mean in self.means if mean.dims]),
            outputs_without_effects=_listed(self.names[~(largest(share)[:, 0] > 0)]),
        )
        labels = {"output": self.names, "parameter": made["parameter"].values}
        attrs = {"long_name": _LONG_NAMES["share"]}
        return made, xr.DataArray(share, labels, list(labels), "share", attrs)

    def by_bootstrap(self, confidence: float, bootstrap: int | np.ndarray, rng: Seed) -> Screened:
        """Decide from resamples of the trajectories."""
        indices, record = draw(bootstrap, len(self.outputs[0]["magnitudes"]), rng)
        rows, counts = [], []
        for numbers in self.outputs:
            sizes = numbers["magnitudes"]
            mu_star, n = mean_of_finite(sizes), np.isfinite(sizes).sum(axis=0)
            ends = bounds(shares(resampled(sizes, indices)), [1 - confidence, confidence])
            rows.append((shares(mu_star), *ends, within_noise(mu_star, numbers["floor"], n)))
            counts.append(n)
        figures = dict(zip(_OF_ONE_OUTPUT, map(np.stack, zip(*rows, strict=True)), strict=True))
        # One effect gives the same share in every resample, which is no ground for confidence.
        keeps = (figures["share_lower"] > self.threshold) & (np.stack(counts) > 1)
        keeps &= ~figures["within_noise"]
        columns = self.deciding(figures, keeps)
        said = [
            _verdict({key: column[p] for key, column in columns.items()}, kept, self.threshold)
            for p, kept in enumerate(np.asarray(keeps.any(axis=0)))
        ]
        verdict, reason = np.array(said).T
        columns = {"verdict": verdict, "reason": reason, **columns}
        made, share = self.screened(columns, figures["share"], confidence)
        return made.assign_attrs(record), share


def plan_summary(
    effects: xr.Dataset | xr.DataArray,
    threshold: float,
    weights: WeightsLike,
    floor: Floor,
    extra: Callable[[int, Mean], dict[str, xr.Variable]] = lambda *_: {},
) -> Plan[Summary]:
    """Average each output's effects over its cells.

    ``extra`` gets each output's place and mean, and gives more arrays to compute in the same pass.
    """
    outputs = effect_outputs(effects)
    means, floors = plan_means(effects, outputs, None, weights), match_floors(floor, outputs)
    warn_if_physical(outputs, "screen")
    computed = yield [
        {"cells": cell_figures(o["effects"].variable, mean, floors.get(o.name), threshold)}
        | extra(place, mean)
        for place, (o, mean) in enumerate(zip(outputs, means, strict=True))
    ]
    reduced = [numbers | split_figures(numbers["cells"]) for numbers in computed]
    for output, mean, numbers in zip(outputs, means, reduced, strict=True):
        if numbers["alive"] and np.isnan(numbers["magnitudes"]).all():
            raise InputError(
                f"{output.name!r} has effects only in cells that have no weight, going by "
                f"{mean.source}. Give other `weights`, or leave that output out."
            )
    return Summary(effects, threshold, np.array([o.name for o in outputs]), means, reduced)


def screen(
    effects: xr.Dataset | xr.DataArray,
    *,
    threshold: float | None = THRESHOLD,
    confidence: float = 0.95,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
) -> xr.Dataset:
    """Decide for each parameter, over all the outputs, whether to keep it or to fix it.

    A parameter's share is its aggregated mu* over the largest. The verdict is ``"keep"`` when the
    share is surely above the threshold for some output, ``"fix"`` when it is surely below for
    every output, and else ``"undecided"``. Outputs that never vary are ignored. A parameter
    with fewer than five effects, or with over a quarter of them lost, is never fixed.

    For the effects of a refined design, this gives the verdicts that `refine_design` reached.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        From `elementary_effects`. Lazy effects are computed, in one pass.
    threshold : float
        The share above which a parameter is influential. By default 0.1, or a refined design's own.
    confidence : float
        How sure to be: the level of each one-sided bootstrap bound on the share.
    weights : "auto", None, str or xarray.DataArray
        As for `aggregate`.
    floor : xarray.DataArray or xarray.Dataset, optional
        From `noise_floor`. An effect that cannot be told from noise is no reason to keep.
    bootstrap, rng
        As for `summarize`.

    Returns
    -------
    xarray.Dataset
        Over ``parameter``: the ``verdict`` and its ``reason``; the deciding ``output``, with its
        ``share``, ``share_lower``, ``share_upper`` and ``within_noise``; and the most cautious
        values among the outputs of ``area_share``, ``n_effects`` and ``lost_share``.
        ``area_share`` is the share of the area where the local mu* is above the threshold.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 0.01)}, rng=0)
    >>> effects = xm.elementary_effects(design, design.value.sum("parameter"))
    >>> screened = xm.screen(effects, rng=0)
    >>> screened.verdict.values.tolist(), screened.share.values.round(9).tolist()
    (['keep', 'fix'], [1.0, 0.01])
    """
    threshold = settle_threshold(threshold, effects)
    confidence = check_between("confidence", confidence, 0.5)
    (summary,) = carry_out(plan_summary(effects, threshold, weights, floor))
    screened = summary.by_bootstrap(confidence, bootstrap, rng)[0]
    magnitudes = [numbers["magnitudes"] for numbers in summary.outputs]
    if record := matching_record(effects, magnitudes, threshold):
        if not set(record["columns"]["output"]) <= {"", *summary.names}:  # They were renamed.
            del record["columns"]["output"]
        for key, values in record["columns"].items():
            screened[key] = ("parameter", values, {"long_name": _LONG_NAMES[key]})
        screened.attrs |= record["attrs"]
    return screened
