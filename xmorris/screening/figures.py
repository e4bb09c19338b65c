"""The figures that verdicts rest on: effects averaged over their cells, and resamples of them."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.effects import elementary_effects
from ..analysis.statistics import resample
from ..base.checks import Seed
from ..base.errors import InputError, plural, quoted, warn
from ..blockwise.applying import gather
from ..blockwise.computing import Plan
from ..blockwise.folding import fold_blocks, ratio, weighted_sums
from ..description.doubts import giving
from ..description.roles import BECAUSE, GIVEN
from ..design.dataset import design_of
from ..grid.means import Mean, WeightsLike, plan_means
from ..schema.designs import restore_dims
from ..schema.names import EFFECT_DIMS, SCALE
from ..schema.results import STUDY_ATTRS, Output, effect_outputs, planned_effects, warn_if_physical
from .noise import Floor, match_floors, within_noise

#: With fewer effects than this, resamples say too little to fix a parameter or trust a ranking.
FEWEST_EFFECTS = 5
#: Named arrays, over ``parameter`` or over ``(output, parameter)``.
Figures = dict[str, np.ndarray]

#: The rows that follow the mean magnitudes of the trajectories.
ROWS = ("area_share", "mean_count", "floor", "alive")


def draw(
    bootstrap: Any, trajectories: int, rng: Seed, least: int = 1
) -> tuple[np.ndarray, dict[str, Any]]:
    """Draw the same resamples as `summarize` does, but insist on having some.

    Without a seed it is 0, so that the same runs always give the same answer.
    """
    indices, record = resample(bootstrap, trajectories, 0 if rng is None else rng)
    if len(indices) < least:
        raise InputError(
            f"`bootstrap` gives {plural(len(indices), 'resample')}, but this needs at least "
            f"{least}. Use bootstrap=1000."
        )
    return indices, record


def parameters_of(effects: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Keep of effects only the record of their study, and what describes the parameters."""
    coords = restore_dims(effects, "parameter").coords
    own = {name: c.variable for name, c in coords.items() if c.dims == ("parameter",)}
    record = {key: effects.attrs[key] for key in STUDY_ATTRS if key in effects.attrs}
    return xr.Dataset(coords=own, attrs=record)


def mean_of_finite(magnitudes: np.ndarray) -> np.ndarray:
    """Average the finite ``magnitudes[trajectory, parameter]`` over the trajectories."""
    finite = np.isfinite(magnitudes)
    sizes = finite.sum(axis=0)
    return magnitudes.sum(axis=0, where=finite, dtype=float) / np.where(sizes > 0, sizes, np.nan)


def resampled(magnitudes: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Give mu* over ``(resample, parameter)``: NaN where a resample has no finite effect."""
    present = np.isfinite(magnitudes)
    sizes = np.where(present, abs(magnitudes), 0).astype(float) / len(magnitudes)
    totals = np.zeros((len(indices), magnitudes.shape[1]))
    counts = np.zeros(totals.shape, int)
    for drawn in indices.T:  # A matrix product could round equal columns differently.
        totals += sizes[drawn]
        counts += present[drawn]
    return totals / np.where(counts > 0, counts, np.nan) * len(magnitudes)


def largest(values: np.ndarray) -> np.ndarray:
    """Find the largest value along the last axis, which is kept. All NaN gives NaN, silently."""
    return np.fmax.reduce(values, axis=-1, keepdims=True)


def shares(mu_star: np.ndarray) -> np.ndarray:
    """Divide by the largest along the last axis. Where all are 0, so are the shares."""
    top = largest(mu_star)
    return mu_star / np.where(top > 0, top, 1)


def sums_of_cells(
    effects: np.ndarray, weights: np.ndarray, floor: np.ndarray, threshold: float
) -> np.ndarray:
    """Give the `weighted_sums` behind `cell_figures` for one block."""
    magnitudes = np.abs(effects)
    finite = np.isfinite(magnitudes)
    n = finite.sum(axis=0, keepdims=True)
    total = magnitudes.sum(axis=0, dtype=float, keepdims=True, where=finite)
    mu_star = total / np.where(n > 0, n, np.nan)
    top = np.fmax.reduce(mu_star, axis=1, keepdims=True)
    above, alive = (mu_star > threshold * top) & ~within_noise(mu_star, floor, n), ~np.isnan(top)
    rows = [np.where(on, x, np.nan) for on, x in ((alive, above), (alive, n), (n > 0, floor))]
    sums = [weighted_sums(values, weights, [0, 1]) for values in (magnitudes, *rows)]
    return np.concatenate([*sums, np.full_like(sums[-1], alive.any())], axis=1)


def cell_figures(
    effects: xr.Variable, mean: Mean, floor: xr.Variable | None, threshold: float
) -> xr.Variable:
    """Describe the figures as one array, lazily if the effects are lazy. See `split_figures`."""
    effects = gather(effects, EFFECT_DIMS).transpose(*EFFECT_DIMS, ...)
    variables = [effects, mean.weights, xr.Variable((), 0.0) if floor is None else floor]
    rows: dict[Hashable, int] = {"trajectory": effects.shape[0] + len(ROWS)}
    function = partial(sums_of_cells, threshold=threshold)
    return fold_blocks(function, variables, float, effects.dims[2:], finish=ratio, resized=rows)


def split_figures(values: np.ndarray) -> dict[str, np.ndarray]:
    """Name the parts of the computed `cell_figures`. All but ``alive`` are means over the cells.

    ``magnitudes`` is over ``(trajectory, parameter)``. For each parameter, ``area_share`` is where
    its local mu* is above the threshold and the noise, ``mean_count`` its number of effects, and
    ``floor`` its noise floor, or 0. ``alive`` says whether any cell has an effect.
    """
    figures = dict(zip(ROWS, values[-len(ROWS) :], strict=True))
    return figures | {"magnitudes": values[: -len(ROWS)], "alive": np.asarray(values[-1, 0] > 0)}


@dataclass(frozen=True)
class Summary:
    """Effects whose cells have been averaged. ``outputs`` has `split_figures` for each output."""

    effects: xr.Dataset | xr.DataArray
    threshold: float
    names: np.ndarray
    means: list[Mean]
    outputs: list[Figures]

    def __post_init__(self) -> None:
        for name, mean, numbers in zip(self.names.tolist(), self.means, self.outputs, strict=True):
            if numbers["alive"] and np.isnan(numbers["magnitudes"]).all():
                raise InputError(
                    f"{name!r} has effects only in cells that have no weight, going by "
                    f"{mean.source}. Give other `weights`, or leave that output out."
                )

    def mu_star(self, output: int, indices: np.ndarray | None = None) -> np.ndarray:
        """Give one output's mu* over ``parameter``, or over ``(resample, parameter)``."""
        sizes = self.outputs[output]["magnitudes"]
        return mean_of_finite(sizes) if indices is None else resampled(sizes, indices)

    @cached_property
    def estimates(self) -> np.ndarray:
        """Each mu*, over ``(output, parameter)``."""
        return np.array([self.mu_star(output) for output in range(len(self.names))])

    @cached_property
    def shares(self) -> np.ndarray:
        """Each mu* over the largest of its output."""
        return shares(self.estimates)

    @cached_property
    def varies(self) -> np.ndarray:
        """The outputs on which some parameter has an effect."""
        return np.asarray((self.stack("magnitudes") > 0).any(axis=(1, 2)))

    def sizes(self) -> np.ndarray:
        """Give every step's size, pooled ones too, over ``(output, trajectory, parameter)``."""
        return np.stack([numbers.get("size", numbers["magnitudes"]) for numbers in self.outputs])

    def stack(self, key: str) -> np.ndarray:
        """Give one figure of all the outputs, which lie along the first axis."""
        return np.stack([numbers[key] for numbers in self.outputs])

    @property
    def counts(self) -> np.ndarray:
        """The trajectories that gave an effect, over ``(output, parameter)``."""
        return np.isfinite(self.stack("magnitudes")).sum(axis=1, dtype=np.int32)

    @property
    def n_effects(self) -> np.ndarray:
        """Each parameter's smallest count among the outputs that have effects."""
        return self._worst(np.fmin, self.counts)

    @property
    def lost_share(self) -> np.ndarray:
        """Each parameter's largest share of lost effects among the outputs that have any."""
        planned = planned_effects(self.effects).sum(axis=0)
        lost = (planned - self.stack("mean_count")) / np.maximum(planned, 1)
        return self._worst(np.fmax, lost.round(12) + 0.0)  # A quarter stays exact.

    def _worst(self, extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
        present = self.counts.any(axis=1)
        return extreme.reduce(values[present | ~present.any()])


def plan_summary(
    effects: xr.Dataset | xr.DataArray,
    threshold: float,
    weights: WeightsLike,
    floor: Floor,
    moves: xr.Dataset | xr.DataArray | None = None,
    likeness: Callable[[xr.Variable], xr.Variable] | None = None,
) -> Plan[Summary]:
    """Average each output's effects over its cells.

    ``moves`` are the effects of all steps, pooled ones too. Their mean magnitudes become ``size``.
    ``likeness`` makes the figure of that name from an output's effects.
    """
    outputs = effect_outputs(effects)
    means, floors = plan_means(effects, outputs, None, weights), match_floors(floor, outputs)
    warn_if_physical(outputs, "screen")
    asked = [
        {"cells": cell_figures(o["effects"].variable, mean, floors.get(o.name), threshold)}
        for o, mean in zip(outputs, means, strict=True)
    ]
    if moves is not None:
        for own, output, mean in zip(asked, effect_outputs(moves), means, strict=True):
            own["size"] = mean(output["effects"].variable, np.abs)
    if likeness is not None:
        for own, output in zip(asked, outputs, strict=True):
            own["likeness"] = likeness(output["effects"].variable)
    computed = yield asked
    reduced = [numbers | split_figures(numbers["cells"]) for numbers in computed]
    return Summary(effects, threshold, np.array([o.name for o in outputs]), means, reduced)


def _is_copy(summary: Summary, output: Output, factor: str, magnitudes: np.ndarray) -> bool:
    """Tell whether an output has a parameter's name, or the effects that its values would have."""
    if output.name.lower() == factor.lower():
        return True
    with suppress(InputError, KeyError):  # The effects may have lost their design.
        design = design_of(summary.effects)
        values = design["value"].sel(parameter=factor, drop=True)
        own = elementary_effects(design, xr.DataArray(values.variable), scale=output.attrs[SCALE])
        sizes = abs(own.sel(parameter=factor, trajectory=summary.effects["trajectory"].values))
        known = np.isfinite(magnitudes)
        return bool(np.allclose(magnitudes[known], sizes.values[known], rtol=1e-3, atol=0))
    return False


def warn_of_copies(summary: Summary, keeps: np.ndarray) -> None:
    """Name the copies that alone keep a parameter. ``keeps`` is over ``(output, parameter)``."""
    magnitudes = summary.stack("magnitudes")
    factors = np.atleast_1d(summary.effects["parameter"].values)
    moved = np.asarray((magnitudes > 0).any(axis=1))
    single = moved.sum(axis=1) == 1
    alone = keeps & single[:, None] & ~keeps[~single].any(axis=0)
    if moved.any(axis=1).sum() < 2 or not alone.any():
        return
    outputs = effect_outputs(summary.effects)
    copies = {
        o: p
        for o, p in zip(*np.nonzero(alone), strict=True)
        if outputs[o].attrs.get(BECAUSE) != GIVEN
        if _is_copy(summary, outputs[o], str(factors[p]), magnitudes[o, :, p])
    }
    results = np.delete(np.arange(len(outputs)), list(copies))
    copies = {o: p for o, p in copies.items() if not keeps[results, p].any()}
    if copies and moved[results].any():
        names, kept = summary.names[list(copies)].tolist(), factors[list(copies.values())]
        warn(
            f"{quoted(kept)} would not be kept without {quoted(names)}, which only repeats its "
            f"values. If that is no result, say so: {giving(names[0], 'bookkeeping')}. If it is "
            "one, give it the role 'output'."
        )
