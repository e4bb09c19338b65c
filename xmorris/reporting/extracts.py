"""Reduce the effects, lazily, to the few numbers that the report's pictures need."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.statistics import summarize
from ..blockwise.plans import Plan
from ..grid.times import time_axis, time_dims
from ..plot.grids import drawn_dims
from ..plot.rulers import describe_point
from ..plot.views import extended_dims, isolated
from ..schema import cf
from ..schema.results import Output, result_outputs
from ..screening.aggregation import aggregate

#: The dimension along which the maps of an output are stacked, and the name of the first map.
PERIOD, ALL_TIMES = "xmorris_period", "all times"
SEASONS = ("DJF", "MAM", "JJA", "SON")
#: The most time steps that each get a map. More are put into seasons, or sampled.
MOST_STEPS = 12
#: The most values that are held for all maps and series together, and for one of them.
MOST_VALUES, MOST_CELLS = 40_000_000, 200_000
#: Maps of single periods are given up before any map becomes coarser than this.
FEWEST_CELLS = 4_000


@dataclass(frozen=True)
class Field:
    """μ* of one output over the parameters and the dimensions of a picture.

    Maps are stacked along `PERIOD`, one for each of ``periods``. A series has no periods.
    ``averaged`` names the other dimensions, and every ``stride``-th cell was kept.
    """

    result: xr.Dataset
    output: str
    periods: list[str]
    averaged: list[Hashable]
    stride: int


@dataclass(frozen=True)
class Extracts:
    """The ``magnitudes`` of effects and the ``means`` of statistics over all cells, and fields."""

    magnitudes: xr.Dataset
    means: xr.Dataset
    fields: list[Field]


def _periods(result: xr.Dataset, dim: Hashable) -> dict[str, Any]:
    """Name the parts of a time axis that get a map, each with its steps."""
    axis, size = time_axis(result, dim), result.sizes[dim]
    assert axis is not None
    if axis.dated and size > MOST_STEPS:
        ends = np.stack([axis.values] * 2, axis=1) if axis.bounds is None else axis.bounds
        season = np.array([(start + (end - start) / 2).month % 12 // 3 for start, end in ends])
        if len(set(season)) > 1:
            return {SEASONS[s]: np.flatnonzero(season == s) for s in np.unique(season)}
    steps = np.unique(np.linspace(0, size - 1, min(size, MOST_STEPS)).round().astype(int))
    names = [describe_point(result[axis.name or dim][step]).replace(r"\$", "$") for step in steps]
    if len(set(names)) < len(names):
        names = [f"step {step}" for step in steps]
    return {name: [step] for name, step in zip(names, steps, strict=True)}


def _thinned(result: xr.Dataset, dims: list[Hashable], cells: int) -> tuple[xr.Dataset, int]:
    """Keep every so many cells, to have about ``cells`` at most. Their bounds no longer meet."""
    stride = math.ceil((math.prod(result.sizes[dim] for dim in dims) / cells) ** (1 / len(dims)))
    if stride == 1:
        return result, 1
    bounds = [cf.links_of(coord).get("bounds") for coord in result.coords.values()]
    result = cf.mend_links(result.drop_vars(filter(None, bounds), errors="ignore"))
    return result.isel(dict.fromkeys(dims, slice(None, None, stride))), stride


def _fields(result: xr.Dataset, output: Output, weights: Any, room: int) -> list[Field]:
    """Describe an output's maps and its series, in about ``room`` values for each parameter."""
    name, own = output["mu_star"].name, extended_dims(output)
    alone, weights = isolated(result, replace(output, arrays={"": output["mu_star"]}), weights)
    time = "season" if "season" in own else next((d for d in time_dims(alone) if d in own), None)

    def mean(part: xr.Dataset, keep: list[Hashable]) -> xr.Dataset:
        gone = [dim for dim in own if dim not in keep]
        return aggregate(part, gone, weights=weights) if gone else part

    fields = []
    if space := drawn_dims(output, None, without=time):
        periods = {} if time is None else _periods(alone, time)
        cells = min(math.prod(result.sizes[dim] for dim in space), FEWEST_CELLS)
        periods = periods if cells * (len(periods) + 1) <= room else {}
        maps = [mean(alone, space), *(mean(alone.isel({time: s}), space) for s in periods.values())]
        stacked = maps[0].assign(
            {name: xr.Variable.concat([m[name].variable for m in maps], PERIOD)}
        )
        stacked, stride = _thinned(stacked, space, min(room // len(maps), MOST_CELLS))
        averaged = [dim for dim in own if dim not in (*space, time)]
        labels = [ALL_TIMES, *periods] if time is not None else [""]
        fields.append(Field(stacked, output.name, labels, averaged, stride))
    if time is not None:
        series, stride = _thinned(mean(alone, [time]), [time], min(room, MOST_CELLS))
        fields.append(Field(series, output.name, [], [dim for dim in own if dim != time], stride))
    return fields


def plan_extracts(effects: xr.Dataset, weights: Any) -> Plan[Extracts]:
    """Ask for all that the pictures show. Its size does not grow with the size of the runs."""
    result = summarize(effects, statistics=("mu_star", "sigma"))
    outputs = [output for output in result_outputs(result) if extended_dims(output)]
    room = max(MOST_VALUES // (max(len(outputs), 1) * result.sizes["parameter"]), 100)
    fields = [field for output in outputs for field in _fields(result, output, weights, room)]
    lazy = [aggregate(source, weights=weights) for source in (effects, result)]
    lazy += [field.result for field in fields]
    values = yield [{str(name): part.variables[name] for name in part.data_vars} for part in lazy]
    magnitudes, means, *parts = (
        part.copy(data=numbers) for part, numbers in zip(lazy, values, strict=True)
    )
    fields = [replace(field, result=part) for field, part in zip(fields, parts, strict=True)]
    return Extracts(magnitudes, means, fields)
