"""Differences between the time steps of a run, and between a scenario and its control."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..blockwise.applying import chunked_like
from ..blockwise.blocks import float_type
from ..blockwise.folding import fold_blocks
from ..description.deciding import habit_of
from ..description.doubts import giving
from ..description.labels import places_of
from ..description.roles import methods_of, period_of, with_role
from ..description.times import with_step_edges
from ..grid.aligning import on_grid
from ..grid.units import powers_of
from ..responses.failed import listed_errors
from ..responses.status import HEALTHY
from ..schema.names import MISSING_RUNS, POINTS, RUN_ERROR
from .outputs import Runs, as_plain_output, described
from .periods import Steps
from .selecting import as_indexer
from .time import own_time, time_steps


def _totals(runs: Runs, variables: Any) -> list[Hashable]:
    """Name the running totals."""
    outputs = runs.outputs
    names = with_role(outputs, "accumulated") if variables is None else np.ravel(variables).tolist()
    if variables is None and isinstance(runs.given, xr.DataArray):
        return list(outputs)
    if unknown := [name for name in names if name not in outputs]:
        raise InputError(
            f"`variables` has {quoted(unknown)}, but the outputs are: {quoted(outputs)}."
        )
    if not names:
        raise InputError(
            f"None of the outputs {quoted(outputs)} is known to be a running total. Say which is: "
            f"{giving(next(iter(outputs)), 'accumulated')}."
        )
    return names


def _amounts(name: Hashable, later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Subtract, and warn if a total that otherwise only grows falls to a fraction of itself."""
    amounts = np.subtract(later, earlier, dtype=float_type(later.dtype))
    some = slice(None, None, 1 + 2 * (amounts.size // 20_000))  # All cells start anew together.
    after, before = later.flat[some], earlier.flat[some]
    fallen = after < 0.9999 * before
    if fallen.any() and not (after < 0).any() and (2 * after < before)[fallen].mean() > 0.9:
        warn(
            f"The running total {name!r} falls back, as if it started anew. Such a step gets a "
            "negative amount. Join its parts into one total first, with `preprocess`."
        )
    return amounts


def _between_moments(dataset: xr.Dataset, steps: Steps) -> dict[Hashable, xr.Variable]:
    """Let each step but the first last from the moment before it, if it has no bounds."""
    name, dim = steps.axis.name, steps.axis.dim
    if steps.bounds is not None or name is None or dataset[name].dtype.kind in "SU":
        return {}
    coord, link = dataset.variables[name], f"{name}_amount_bounds"
    ends = coord[1:]
    ends.attrs = coord.attrs | {"bounds": link}
    pairs = np.stack([coord.values[:-1], coord.values[1:]], axis=1)
    return {name: ends, link: xr.Variable((dim, f"{dim}_ends"), pairs)}


def deaccumulate(responses: Any, variables: str | Sequence[str] | None = None) -> Any:
    """Turn running totals into the amount in each time step.

    The first step is dropped from all outputs on that time axis, because nothing says when its
    total began. If the totals hold at moments, as WRF's do, each step gets bounds from the moment
    before it. So the rain up to midnight on 1 February counts for January.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs. WRF's buckets, such as ``I_RAINNC``, are part of their totals.
    variables : str or sequence of str, optional
        The running totals. By default, the outputs with the role ``accumulated``.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Responses with the amounts, lazy if the input was. Failed runs stay missing.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> days = xr.date_range("2001-01-01", periods=4)
    >>> runs = xr.Dataset({"rain": (("run", "time"), [[0.0, 5, 5, 12]])}, {"time": days})
    >>> xm.deaccumulate(runs, "rain").rain.values
    array([[5., 0., 7.]])
    """
    runs = Runs.of(responses, "deaccumulate")
    names, axes, outputs = _totals(runs, variables), time_steps(runs), runs.outputs
    totals, coords, later = runs.read(names), dict[Hashable, xr.Variable](), {}
    for name, total in totals.items():
        dim, old = own_time(total, list(axes)), outputs[name]
        if dim is None or len(axes[dim]) < 2 or not axes[dim].in_order:
            raise InputError(
                f"The running total {name!r} needs two or more time steps, in their order. It has "
                f"the dimensions {quoted(d for d in total.dims if d not in runs.dims) or 'none'}."
            )
        later[dim] = slice(1, None)
        pair = [total.isel({dim: later[dim]}), total.isel({dim: slice(-1)})]
        amounts = fold_blocks(partial(_amounts, name), pair, float_type(total.dtype))
        totals[name] = as_plain_output(
            described(name, old, amounts, "amount per step", "time: sum")
        )
        hourly = axes[dim].axis.dated and np.median(axes[dim].lengths) < 0.99
        if hourly or habit_of(name, old) or "time: point" in methods_of(old):
            coords |= _between_moments(runs.dataset, axes[dim])
    shorter = runs.dataset.isel(later).assign_coords(coords)
    shorter = with_step_edges(shorter) if coords else shorter
    outputs = {name: totals.get(name, shorter.variables[name]) for name in outputs}
    sentence = (
        f"The running totals {quoted(names, 5)} were turned into amounts per time step, and the "
        "first step of all outputs on their time axis was dropped."
    )
    return runs.finish(outputs, sentence, shorter.coords.variables)


def _same_runs(runs: Runs, baseline: Any) -> Runs:
    """Put the runs of the baseline in the order of the responses. A single run serves them all."""
    other = Runs.of(baseline, "difference")
    if other.single:
        return other
    picked = {}
    for dim in runs.dims if set(runs.dims) == set(other.dims) else ():
        picked[dim] = places_of(other.dataset[dim].values, runs.dataset[dim].values)
    points = {r.dataset["run"].attrs.get(POINTS) for r in (runs, other) if "run" in r.dataset}
    if not picked or any((p < 0).any() for p in picked.values()) or len(points - {None}) > 1:
        raise InputError(
            "The baseline has other runs than the responses. Open both with the same design."
        )
    moved = {d: p for d, p in picked.items() if list(p) != list(range(other.dataset.sizes[d]))}
    return Runs.of(baseline.isel(moved), "difference") if moved else other


def _places_of_steps(theirs: Steps, ours: Steps) -> slice | np.ndarray:
    """Find our time steps among those of the baseline: by their bounds, or else by their dates."""
    bounded = theirs.bounds is not None and ours.bounds is not None
    have, wanted = (s.spans.T if bounded else s.axis.values[None] for s in (theirs, ours))
    if np.array_equal(have.astype(str), wanted.astype(str)):
        return slice(None)
    places = np.array(list(map(places_of, have, wanted)))
    if (lacking := ((places < 0) | (places != places[0])).any(axis=0)).any():
        raise InputError(
            f"`baseline` has no time step {' to '.join(map(str, wanted[:, lacking][:, 0]))}. It "
            f"goes from {have.min()} to {have.max()}. Choose the same period and steps in both, or "
            "reduce both over time first."
        )
    return as_indexer(places[0])


def _on_same_steps(runs: Runs, other: Runs) -> Runs:
    """Give the baseline the dated steps of the responses, without labels that may differ."""
    ours, theirs, dataset = time_steps(runs), time_steps(other), other.dataset
    for dim in ours.keys() & theirs.keys():
        if ours[dim].axis.dated and theirs[dim].axis.dated:
            labels = [name for name, coord in dataset.coords.items() if coord.dims == (dim,)]
            places = _places_of_steps(theirs[dim], ours[dim])
            dataset = dataset.drop_vars(labels).isel({dim: places})
    return replace(other, dataset=dataset)


def _minus(ours: xr.DataArray, theirs: xr.DataArray) -> xr.Variable:
    """Subtract the baseline of one output, cell by cell."""
    units = [array.attrs.get("units") for array in (ours, theirs)]
    if all(units) and powers_of(units[0]) != powers_of(units[1]):
        raise InputError(
            f"{ours.name!r} is in {units[0]!r}, but in {units[1]!r} in the baseline. Convert one."
        )
    control = on_grid(theirs, ours, "baseline")
    if extra := [dim for dim in control.dims if dim not in ours.dims]:
        raise InputError(
            f"The baseline of {ours.name!r} has the dimension {quoted(extra)}, and the responses "
            "have not. Reduce both in the same way."
        )
    lazy = ours.variable if ours.chunks else chunked_like(ours.variable, control)
    change = fold_blocks(partial(np.subtract, dtype=float), [lazy, control], float)
    return (change + turn / 2) % turn - turn / 2 if (turn := period_of(ours)) else change


def _with_failures(runs: Runs, other: Runs, names: list[Hashable]) -> Runs:
    """Count a run as failed if its control has."""
    if other.single:
        return runs
    ours, theirs = runs.status_of(names), other.status_of(names)
    dataset, errors = runs.dataset, listed_errors(other.dataset, runs.dims)
    if errors is not None:
        errors = errors.where(errors == "", "in the baseline: " + errors)
        if (own := listed_errors(dataset, runs.dims)) is not None:
            errors = own.where(own != "", errors)
        errors.attrs = {"long_name": "why the run failed"}
        dataset = dataset.assign_coords({RUN_ERROR: errors})
        dataset.attrs = dataset.attrs | {MISSING_RUNS: np.unique(runs.numbers.values[errors != ""])}
    return replace(
        runs, dataset=dataset, status=ours.copy(data=ours.where(abs(ours) > HEALTHY, theirs).data)
    )


def difference(responses: Any, baseline: Any) -> Any:
    """Subtract a control from a scenario, run by run.

    Unlike ``responses - baseline``, this keeps the areas, the bounds and the list of failed runs.
    A run that failed in either is missing. Directions differ by the shorter way round.

    Parameters
    ----------
    responses, baseline : xarray.Dataset or xarray.DataArray
        The runs of one design, on one grid. Cells are matched by their labels, and time steps by
        their bounds. Take the time mean first if their years differ. The baseline may lack a
        dimension, such as time, or be a single run.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Responses in float64, lazy if either was. Outputs that the baseline lacks are left out.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> control = xr.DataArray([287.0, 288], {"run": [0, 1]}, name="tas")
    >>> warming = xm.difference(control + [3, 4], control)
    >>> warming.values, warming.long_name
    (array([3., 4.]), 'change of tas')
    """
    runs = Runs.of(responses, "difference")
    other = _on_same_steps(runs, _same_runs(runs, baseline))
    if len(runs.outputs) == len(other.outputs) == 1 and isinstance(baseline, xr.DataArray):
        other = replace(
            other, dataset=other.dataset.rename(dict(zip(other.outputs, runs.outputs, strict=True)))
        )
    names = [name for name in runs.outputs if name in other.outputs]
    if not names:
        raise InputError(
            f"The baseline has the outputs {quoted(other.outputs)}, but none of those of the "
            f"responses: {quoted(runs.outputs)}. Give them the same names."
        )
    if absent := [name for name in runs.outputs if name not in names]:
        warn(f"The baseline lacks {quoted(absent)}, so these outputs are left out.")
    ours, theirs = (r.dataset.assign(r.read(names)) for r in (runs, other))
    theirs = theirs.squeeze(other.dims, drop=True) if other.single else theirs
    outputs = {}
    for name in names:
        new = described(name, runs.outputs[name], _minus(ours[name], theirs[name]), "change", "")
        new.attrs.pop("standard_name", None)
        outputs[name] = as_plain_output(new) if period_of(ours[name]) else new
    sentence = f"The baseline was subtracted from {runs.which(names)}."
    return _with_failures(runs, other, names).finish(outputs, sentence)
