"""One verdict for each parameter over all the outputs: keep it, fix it, or run more."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.statistics import summarize
from ..base.checks import check_between
from ..base.errors import InputError, plural
from ..base.seeds import Seed
from ..blockwise.blocks import gather
from ..blockwise.computing import compute_together
from ..grid.means import Mean, WeightsLike, plan_means
from ..schema.results import Output, assemble, effect_outputs, warn_if_physical
from .cells import across_parameters, largest
from .noise import Floor, in_cells_of, match_floors, within_noise
from .resamples import (
    FEWEST_EFFECTS,
    bounds,
    draw,
    magnitudes_of,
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
    "lost_share": "largest share of the effects on an output that were lost",
}
_OF_DECIDING_OUTPUT = ("share", "share_lower", "share_upper", "within_noise")

#: An output's figures, each over the parameters.
Figures = dict[str, np.ndarray]


def _reduce(
    output: Output, mean: Mean, floor: xr.Variable | None, threshold: float
) -> dict[str, xr.Variable]:
    """Describe lazily all that is needed of an output's cells."""
    effects = gather(output["effects"].variable, ("trajectory", "parameter"))
    local = summarize(xr.DataArray(effects), statistics="mu_star").variables
    mu_star, n = local["mu_star"], local["n_effects"]
    top = across_parameters(lambda v: largest(v)[..., 0], mu_star, dtype=float, reduces=True)
    above, alive = mu_star > threshold * top, top.notnull()
    reduced = {"magnitudes": magnitudes_of(effects, mean), "alive": alive.any()}
    if floor is not None:
        floor = in_cells_of(floor, mu_star)
        above = above & ~within_noise(mu_star, floor, n)
        reduced["floor"] = mean(floor)
    lost = 1 - n / effects.sizes["trajectory"]
    return reduced | {"area_share": mean(above.where(alive)), "lost_share": mean(lost.where(alive))}


def _figures(reduced: Figures, indices: np.ndarray, confidence: float) -> Figures:
    magnitudes = reduced["magnitudes"]
    mu_star, n = mean_of_finite(magnitudes), np.isfinite(magnitudes).sum(axis=0, dtype=np.int32)
    lower, upper = bounds(shares(resampled(magnitudes, indices)), [1 - confidence, confidence])
    return {
        "share": shares(mu_star),
        "share_lower": lower,
        "share_upper": upper,
        "within_noise": within_noise(mu_star, reduced.get("floor", 0), n),
        "area_share": reduced["area_share"],
        "n_effects": n,
        "lost_share": reduced["lost_share"].round(12),  # Exactly a quarter must stay exact.
    }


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


def _varies(table: Figures) -> np.ndarray:
    return largest(table["share"])[:, 0] > 0


def _decide(table: Figures, names: np.ndarray, fields: np.ndarray, threshold: float) -> Figures:
    """Turn figures over ``(output, parameter)`` into verdicts, and the figures behind them."""
    present, varies = table["n_effects"].max(axis=1) > 0, _varies(table)
    # One effect gives the same share in every resample, which is no ground for confidence.
    keeps = (table["share_lower"] > threshold) & ~table["within_noise"] & (table["n_effects"] > 1)
    kept = keeps.max(axis=0)
    strength = np.where(kept, keeps * table["share"], table["share_upper"])
    deciding = np.where(varies[:, None], np.nan_to_num(strength, nan=-1), -2).argmax(axis=0)
    columns = {"output": np.where(varies, names, "")[deciding]}
    columns |= {key: table[key][deciding, np.arange(len(kept))] for key in _OF_DECIDING_OUTPUT}
    for key, extreme, choices in (
        ("area_share", np.fmax, (fields & varies, varies)),
        ("n_effects", np.fmin, (present,)),
        ("lost_share", np.fmax, (present,)),
    ):
        among = next((choice for choice in choices if choice.any()), ...)
        columns[key] = extreme.reduce(table[key][among])
    rows = [{key: column[p] for key, column in columns.items()} for p in range(len(kept))]
    said = np.array([_verdict(row, k, threshold) for row, k in zip(rows, kept, strict=True)])
    return {"verdict": said[:, 0], "reason": said[:, 1], **columns}


def _listed(names: Sequence[str] | np.ndarray) -> str:
    return ", ".join(dict.fromkeys(names))


def screen(
    effects: xr.Dataset | xr.DataArray,
    *,
    threshold: float = 0.1,
    confidence: float = 0.95,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    bootstrap: int | np.ndarray = 1000,
    rng: Seed = None,
) -> xr.Dataset:
    """Decide for each parameter, over all the outputs, whether to keep it or to fix it.

    A parameter's share is its aggregated mu* over the largest. The verdict is ``"keep"`` when the
    share is surely above the threshold for some output, ``"fix"`` when it is surely below for
    every output, and else ``"undecided"``. Outputs that never vary are passed over. A parameter
    with fewer than five effects, or with over a quarter of them lost, is never fixed.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        From `elementary_effects`. Lazy effects are computed, in one pass.
    threshold : float
        The share that parts influential parameters from the rest.
    confidence : float
        How sure to be: the level of each one-sided bootstrap bound on the share.
    weights : "auto", None or xarray.DataArray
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
    threshold = check_between("threshold", threshold)
    confidence = check_between("confidence", confidence, 0.5)
    outputs = effect_outputs(effects)
    indices, record = draw(bootstrap, outputs[0]["effects"].sizes["trajectory"], rng)
    means, floors = plan_means(effects, outputs, None, weights), match_floors(floor, outputs)
    warn_if_physical(outputs, "screen")
    pairs = zip(outputs, means, strict=True)
    reduced = compute_together([_reduce(o, m, floors.get(o.name), threshold) for o, m in pairs])
    for output, mean, numbers in zip(outputs, means, reduced, strict=True):
        if numbers["alive"] and np.isnan(numbers["magnitudes"]).all():
            raise InputError(
                f"{output.name!r} has effects only in cells that have no weight, going by "
                f"{mean.source}. Give other `weights`, or leave that output out."
            )
    each = [_figures(numbers, indices, confidence) for numbers in reduced]
    table = {key: np.stack([figures[key] for figures in each]) for key in each[0]}
    names = np.array([output.name for output in outputs])
    columns = _decide(table, names, np.array([bool(mean.dims) for mean in means]), threshold)
    variables: dict[str, xr.Variable] = {
        key: xr.Variable("parameter", values, {"long_name": _LONG_NAMES[key]})
        for key, values in columns.items()
    }
    call = f"screen(threshold={threshold}, confidence={confidence})"
    made = assemble([variables], parameters_of(effects), call)
    return made.assign_attrs(
        threshold=threshold,
        confidence=confidence,
        aggregation_weights=_listed([mean.source for mean in means if mean.dims]),
        outputs_without_effects=_listed(names[~_varies(table)]),
        **record,
    )
