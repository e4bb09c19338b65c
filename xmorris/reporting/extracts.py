"""Reduce the effects, lazily, to the few numbers that the report's pictures need."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.statistics import summarize
from ..blockwise.blocks import Memory, block_bytes
from ..blockwise.computing import Plan
from ..blockwise.folding import weighted_mean
from ..description.times import time_axis, time_dims
from ..grid.means import cell_dims, plan_means, template
from ..plot import text
from ..plot.grids import drawn_dims
from ..plot.rulers import Ruler, describe_point
from ..plot.views import DOTS, STRIDE, Subject, choose, contributions, extended_dims, only, thinned
from ..reductions.periods import SEASONS
from ..schema.results import Output, effect_outputs, result_outputs
from ..screening.aggregation import aggregate

#: The dimension along which the maps of an output are stacked, and the name of the first map.
PERIOD, ALL_TIMES = "xmorris_period", "all times"
#: The most outputs that get pictures, and the most time steps that each get a map.
MOST_OUTPUTS, MOST_STEPS = 20, 12
#: The most values that are held for all maps and series, for one parameter's, and for one map.
MOST_VALUES, MOST_OF_PARAMETER, MOST_CELLS = 40_000_000, 3_000_000, 200_000
#: The bytes that the sums for one output's maps may take, unless a budget is given.
MOST_SUMMED = 2_000_000_000
#: Maps of single periods are given up before any map becomes coarser than this.
FEWEST_CELLS = 4_000


@dataclass(frozen=True)
class Field:
    """The statistics of one output over the parameters and the ``dims`` of a picture.

    They are stacked along `PERIOD`, which ``periods`` names, each with the dimensions that were
    averaged for it. ``choices`` gives the places of the periods that the reader can see together.
    ``output`` is not averaged, so it has all the coordinates of the cells, also those that move.
    """

    result: xr.Dataset
    output: Output
    dims: list[Hashable]
    periods: dict[str, list[Hashable]]
    choices: dict[str, list[int]]


@dataclass(frozen=True)
class Extracts:
    """What the pictures show: ``fields``, and the ``means`` of statistics over all cells.

    Effects also give each trajectory's mean ``magnitudes``, and its mean `contributions` to σ as
    ``spreads``.
    """

    fields: list[Field]
    means: xr.Dataset
    magnitudes: xr.Dataset | None = None
    spreads: xr.Dataset | None = None


def _periods(result: xr.Dataset, dim: Hashable) -> dict[str, dict[str, Any]]:
    """Name the parts of a time axis that get a map, each with its steps, in sets.

    A season is a mask along the axis, and a single step is its number.
    """
    axis, size = time_axis(result, dim), result.sizes[dim]
    assert axis is not None
    sets: dict[str, dict[str, Any]] = {}
    if axis.dated and size > len(SEASONS):
        ends = np.stack([axis.values] * 2, axis=1) if axis.bounds is None else axis.bounds
        season = np.array([(start + (end - start) / 2).month % 12 // 3 for start, end in ends])
        if len(set(season)) > 1:
            sets["seasons"] = {
                SEASONS[s]: xr.Variable((dim,), season == s) for s in np.unique(season)
            }
    if size <= MOST_STEPS or not sets:
        steps = np.unique(np.linspace(0, size - 1, min(size, MOST_STEPS)).round().astype(int))
        steps = Ruler.of(result[dim], dim).order[steps]
        names = [text.plain(describe_point(result[axis.name or dim][step])) for step in steps]
        if len(set(names)) < len(names):
            names = [f"step {step}" for step in steps]
        parts = dict(zip(names, steps, strict=True))
        sets["seasons" if dim == "season" else "times"] = parts
    return sets


def _bytes_to_average(output: Output, dims: list[Hashable]) -> int:
    """Estimate what one cell of one map takes, while blocks are summed in pairs over the rest."""
    chunks = template(output).chunksizes
    blocks = math.prod(len(chunks.get(dim, [0])) for dim in cell_dims(output) if dim not in dims)
    values = len(output.arrays) * template(output).sizes["parameter"]
    return 16 * values * blocks.bit_length() if blocks > 1 else 1


def _field(
    output: Subject, dims: list[Hashable], steps: dict[str, Any], room: int, summed: int
) -> Field:
    """Average an output that is `alone` over all but ``dims``, for each selection of ``steps``.

    An array gets about ``room`` values, and the sums on the way may take ``summed`` bytes. The
    cells are thinned first, so that these sums are no larger than the maps.
    """
    masks = {
        period: [mask for mask in selection.values() if isinstance(mask, xr.Variable)]
        for period, selection in steps.items()
    }
    means = 1 + sum(map(len, masks.values()))
    cells = min(room // len(steps), summed // (means * _bytes_to_average(output, dims)))
    cells = min(max(cells, 100), MOST_CELLS)
    whole, over = output.source, [dim for dim in extended_dims(output) if dim not in dims]
    weights = output.mean(over).weights
    made = thinned(aggregate(whole, over, weights=output.weights) if over else whole, dims, cells)
    (thin,) = result_outputs(thinned(whole, dims, cells))
    kept = dict.fromkeys(dims, slice(None, None, thin.attrs.get(STRIDE)))
    maps: dict[Hashable, list[xr.Variable]] = {name: [] for name in made.data_vars}
    averaged = {}
    for period, selection in steps.items():
        # Steps are left out by their weights. Picking them would read the blocks out of order.
        picked = kept if masks[period] else kept | selection
        own = math.prod(masks[period], start=weights.isel(picked, missing_dims="ignore"))
        averaged[period] = gone = [dim for dim in over if dim not in picked]
        for name, stack in maps.items():
            part = whole.variables[name].isel(picked)
            part = weighted_mean(part, own, gone).astype(part.dtype) if gone else part
            stack.append(part.transpose(*made[name].dims))
    stacked = {name: xr.Variable.concat(stack, PERIOD) for name, stack in maps.items()}
    made = made.assign({n: (v.dims, v.data, made[n].attrs) for n, v in stacked.items()})
    return Field(made, thin, dims, averaged, {})


def _fields(output: Subject, room: int, summed: int) -> Iterator[Field]:
    """Describe the maps and the series of an output that is `alone`."""
    alone, own = output.source, extended_dims(output)
    time = "season" if "season" in own else next((d for d in time_dims(alone) if d in own), None)
    if space := drawn_dims(output, None, without=time):
        parts: dict[str, Any] = {ALL_TIMES if time else "": {}}
        choices = {ALL_TIMES: [0]} if time else {}
        cells = min(math.prod(alone.sizes[dim] for dim in space), FEWEST_CELLS)
        for kind, periods in _periods(alone, time).items() if time else ():
            if cells * (len(parts) + len(periods)) <= room:
                places = list(range(len(parts), len(parts) + len(periods)))
                choices[f"{kind} side by side"] = places
                for place, (name, steps) in zip(places, periods.items(), strict=True):
                    parts[name] = {time: steps}
                    choices[name] = [place]
        yield replace(_field(output, space, parts, room, summed), choices=choices)
    if time is not None:
        series = _field(output, [time], {"": {}}, room, summed)
        if DOTS in output and len(own) > 1:  # A mean over cells is not stippled.
            series = replace(series, result=series.result.drop_vars([output[DOTS].name]))
        yield series


def plan_extracts(
    mapped: xr.Dataset, weights: Any, memory: Memory, **means: xr.Dataset
) -> Plan[Extracts]:
    """Ask for the fields of a result, and for some ``means``. Their size has a fixed limit."""
    outputs = [output for output in choose(mapped, None, weights) if extended_dims(output)]
    arrays = max(sum(len(output.arrays) for output in outputs), 1)
    held = min(block_bytes(memory) // 3, MOST_VALUES) if memory else MOST_VALUES
    in_file = MOST_OF_PARAMETER * max(len(outputs), MOST_OUTPUTS) // MOST_OUTPUTS
    room = max(min(held // mapped.sizes["parameter"], in_file) // arrays, 100)
    summed = 3 * block_bytes(memory) if memory else MOST_SUMMED
    fields = [f for output in outputs for f in _fields(output.alone(), room, summed)]
    lazy = [*(field.result for field in fields), *means.values()]
    values = yield [{str(name): part.variables[name] for name in part.data_vars} for part in lazy]
    parts = (part.copy(data=numbers) for part, numbers in zip(lazy, values, strict=True))
    fields = [replace(field, result=next(parts)) for field in fields]
    return Extracts(fields, **dict(zip(means, parts, strict=True)))


def plan_of_effects(
    effects: xr.Dataset, weights: Any, memory: Memory = None, significant: xr.Dataset | None = None
) -> Plan[Extracts]:
    """Ask for all that the pictures of elementary effects show."""
    result = summarize(effects, statistics=("mu", "mu_star", "sigma"))
    raw, local = effect_outputs(effects), result_outputs(result)
    each = zip(raw, local, plan_means(effects, raw, None, weights), strict=True)
    spreads = {
        output.name: mean(contributions(output["effects"].variable, own, "sigma"))
        for output, own, mean in each
    }
    mapped = only(result, local, "mu_star", "mu")
    if significant is not None:
        for output in choose(mapped):
            mapped = replace(output, source=mapped).stippled(significant).source
    return plan_extracts(
        mapped,
        weights,
        memory,
        means=aggregate(only(result, local, "mu_star", "sigma"), weights=weights),
        magnitudes=aggregate(effects, weights=weights),
        spreads=xr.Dataset(spreads),
    )
