"""Join the files of one run, which may be split by variable, along one dimension, or both.

First they get the same names for the same cells and times, and only for those.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ...base.errors import BadFileError, ResponseError
from ...description.dates import dates_of, holds_dates
from ...description.labels import is_part, same_values
from ...description.roles import role_of
from ...description.times import STEP_EDGES, time_bounds, time_coordinate
from ...responses.run_numbers import names_members
from ...schema import cf
from ..inventory import Field, Inventory
from ..stored.sources import Expanded, Joined, Picked
from .agreement import check_alike, mismatch, other_coordinate

_FEW_DATES = 5
_FREQUENCIES = (
    (365, "yearly"),
    (30, "monthly"),
    (1, "daily"),
    (1 / 24, "hourly"),
    (1 / 1440, "min"),
    (1 / 86400, "s"),
)


def _clashing_dims(a: Inventory, b: Inventory) -> set[str]:
    """Name the dimensions, other than time, that two files label differently."""
    return {
        str(dim)
        for name, coord in a.coords.items()
        if name in b.coords and not any(a.is_time(str(dim)) for dim in coord.dims)
        if not same_values(b.coords[name], coord, name)
        for dim in coord.dims
    }


def _suffixed(part: Inventory, dims: set[str], suffix: str) -> Inventory:
    """Add a suffix to some dimensions, and to the geometry that lies along them."""
    geometry: dict[str, Any] = part.coords | part.cells
    along = [name for name, variable in geometry.items() if dims & set(variable.dims)]
    return _renamed(part, {name: f"{name}_{suffix}" for name in (*dims, *along)})


def _renamed(part: Inventory, new: Mapping[Any, Any]) -> Inventory:
    def described(variable: Field | xr.Variable) -> tuple[tuple[Any, ...], dict[Any, Any]]:
        links = {key: variable.attrs[key].split() for key in cf.linked_names(variable.attrs)}
        texts = {key: " ".join(new.get(w, w) for w in words) for key, words in links.items()}
        return tuple(new.get(str(dim), dim) for dim in variable.dims), variable.attrs | texts

    def fields(given: Mapping[str, Field]) -> dict[str, Field]:
        return {new.get(name, name): Field(*described(f), f.source) for name, f in given.items()}

    coords = {}
    for name, coord in part.coords.items():
        own_dims, attrs = described(coord)
        coords[new.get(name, name)] = xr.Variable(own_dims, coord.data, attrs, coord.encoding)
    return replace(
        part,
        outputs=fields(part.outputs),
        cells=fields(part.cells),
        coords=coords,
        roles={new.get(name, name): found for name, found in part.roles.items()},
    )


def _like(first: Inventory, part: Inventory) -> Inventory:
    """Rename the dimensions along which a file, such as one of the grid, has another's cells."""
    new: dict[Any, Any] = {}
    for name in first.coords.keys() & part.coords.keys():
        ours, theirs = part.coords[name], first.coords[name]
        other_dims = ours.shape == theirs.shape and not {*ours.dims} & {*theirs.dims}
        if other_dims and same_values(xr.Variable(theirs.dims, ours.data, ours.attrs), theirs):
            new |= dict(zip(ours.dims, theirs.dims, strict=True))
    return _renamed(part, new) if new else part


def _timeless(part: Inventory) -> Inventory:
    """Drop the one time step of a file that holds only the grid, as NEMO's mesh_mask does."""
    firsts = {f.dims[0] for f in part.cells.values() if f.source.shape[:1] == (1,)}
    if part.outputs or not (dims := set(filter(part.is_time, firsts))):
        return part
    cells = {
        name: Field(f.dims[1:], f.attrs, Picked(f.source, 0, 0)) if dims & {*f.dims[:1]} else f
        for name, f in part.cells.items()
    }
    at = dict.fromkeys(dims, 0)
    coords = {n: c.isel(at, missing_dims="ignore") for n, c in part.coords.items()}
    return replace(part, cells=cells, coords=coords)


def _series(
    parts: Sequence[Inventory], outputs: Callable[[Inventory], Collection[str]]
) -> list[list[Inventory]]:
    """Put together the files that share one of their ``outputs``, as pieces of one series do."""
    series: list[tuple[set[str], list[Inventory]]] = []
    for part in parts:
        own = set(outputs(part))
        if (found := next((s for s in series if own & s[0]), None)) is None:
            series.append(found := (own, []))
        found[1].append(part)
    return [pieces for _, pieces in series]


def separate_grids(parts: Sequence[Inventory]) -> list[Inventory]:
    """Rename a grid that an earlier file has the names of, after the first output on it.

    NEMO's grid_T and grid_U files share their names in this way.
    """
    parts = sorted(map(_timeless, parts), key=lambda part: not part.outputs)
    earlier: list[tuple[Inventory, set[str]]] = []
    separate: list[Inventory] = []
    for pieces in _series([_like(parts[0], part) for part in parts], lambda part: part.outputs):
        first = pieces[0]
        dims = {dim for other, own in earlier for dim in _clashing_dims(other, first) - own}
        earlier += [(first, dims)] if first.outputs else []
        suffix = next(iter(first.outputs), f"file{len(separate)}")
        separate += [_suffixed(part, dims, suffix) if dims else part for part in pieces]
    return separate


def _days(dates: xr.Variable, coord: xr.Variable) -> np.ndarray:
    """Count days to the first few of some dates, which are written like those of ``coord``."""
    read = dates_of(dates[:_FEW_DATES], coord.attrs, coord.encoding)
    return np.empty((0, *dates.shape[1:])) if read is None else np.vectorize(_day)(read)


def _day(date: Any) -> float:
    return date.toordinal(fractional=True)


def _dates(parts: Sequence[Inventory], dim: str) -> np.ndarray:
    axes = [part.coords[dim] for part in parts if dim in part.coords]
    return np.unique(np.concatenate([[], *(_days(axis, axis) for axis in axes)]))


def _step(parts: Sequence[Inventory], dim: str) -> float | None:
    """Give the usual length in days of the dated steps that some files have along a dimension."""
    axis = parts[0].coords.get(dim)
    bounds = None if axis is None else time_bounds(axis, parts[0].coords)
    steps = np.diff(_dates(parts, dim) if axis is None or bounds is None else _days(bounds, axis))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def _plain_step(part: Inventory, dim: str) -> float | None:
    """Give the usual length of steps that are plain numbers."""
    times = part.coords[dim].values if dim in part.coords else np.empty(0)
    numbers = times.dtype.kind in "iuf" and times.size > 1
    return float(np.median(np.diff(times))) if numbers else None


def _frequency(days: float) -> str:
    """Put the length of a step into a word, such as ``daily`` or ``6hourly``."""
    length, word = next((unit for unit in _FREQUENCIES if days > 0.9 * unit[0]), _FREQUENCIES[-1])
    return word if (count := round(days / length)) <= 1 else f"{count}{word}"


def _differ(one: float | None, other: float | None) -> bool:
    return one is not None and other is not None and max(one, other) > 1.5 * min(one, other)


def two_frequencies(name: str, a: Inventory, b: Inventory, dim: str) -> str:
    """Explain why two files that hold one variable overlap, if it is by their frequencies."""
    if not _differ(ours := _step([a], dim), theirs := _step([b], dim)):
        return ""
    return (
        f"They hold {name!r} at two frequencies, {_frequency(ours or 0)} and "
        f"{_frequency(theirs or 0)}. Name only the files of one kind, as in 'm{{run}}/*.h0.*', or "
        "choose outputs that have one frequency with `variables`."
    )


def _timed_outputs(part: Inventory) -> list[str]:
    dims = set(filter(part.is_time, {dim for field in part.outputs.values() for dim in field.dims}))
    return [name for name, field in part.outputs.items() if dims & set(field.dims)]


def _time_suffix(first: list[Inventory], other: list[Inventory], dim: str) -> str | None:
    """Name the steps of a series if they are not those of the ``first``, nor a part of them."""
    own = _timed_outputs(other[0])[0]
    if dim not in other[0].coords and other[0].rows not in (0, first[0].rows):
        return own  # The bare rows of two tables need not belong together.
    if len(first) == len(other) and first[0].coords.get(dim) is other[0].coords.get(dim):
        return None
    if (step := _step(other, dim)) is None:
        return own if _differ(_plain_step(first[0], dim), _plain_step(other[0], dim)) else None
    if _differ(_step(first, dim), step):
        return _frequency(step)
    # Means may be dated in the middle of their steps, and snapshots at the end.
    ours, theirs = _dates(first, dim), _dates(other, dim)
    shifted = ours.size and step / 50 < abs(ours[0] - theirs[0]) < 0.75 * step
    return own if shifted else None


def _shared_keys(table: Inventory, parts: Sequence[Inventory]) -> dict[str, str]:
    """Give new names to a table's coordinates, such as ``year``, that others have elsewhere."""
    return {
        name: f"{name}_{next(iter(table.outputs), 'table')}"
        for name, coord in table.coords.items()
        if name not in coord.dims and coord.ndim
        if any(part.coords.get(name, coord).dims != coord.dims for part in parts)
    }


def separate_times(parts: Sequence[Inventory]) -> list[Inventory]:
    """Rename the time of outputs that have other steps than earlier ones, as in ``time_daily``."""
    firsts: dict[str, list[Inventory]] = {}
    separate: list[Inventory] = []
    for pieces in _series(parts, _timed_outputs):
        used = {dim for field in pieces[0].outputs.values() for dim in field.dims}
        for dim in filter(pieces[0].is_time, sorted(used)):
            if suffix := _time_suffix(firsts.setdefault(dim, pieces), pieces, dim):
                pieces = [_suffixed(part, {dim}, suffix) for part in pieces]
        separate += pieces
    return [
        _renamed(part, _shared_keys(part, separate)) if part.rows else part for part in separate
    ]


_CUT = "Remove one, or cut the overlap with `preprocess`."


def _field(part: Inventory, name: str) -> Field:
    return part.outputs.get(name) or part.cells[name]


def _split_along(name: str, holders: Sequence[Inventory]) -> str | None:
    """Find the dimension whose coordinate differs among the files that hold a variable."""
    first, field, split = holders[0], _field(holders[0], name), None
    for part in holders[1:]:
        other = _field(part, name)
        check_alike(name, part.name, other, first.name, field)
        for dim in field.dims:
            labelled = dim in part.coords and dim in first.coords
            if labelled and not same_values(part.coords[dim], first.coords[dim]):
                if split not in (None, dim):
                    raise mismatch(part.name, first.name, f"both {split!r} and {dim!r}")
                split = dim
            elif other.sizes[dim] != field.sizes[dim]:
                sizes = f"{other.sizes} against {field.sizes}"
                raise mismatch(part.name, first.name, f"the grid of {name!r}: {sizes}")
    return split


def _check_bounds(name: str, last: Inventory, part: Inventory, dim: str) -> None:
    """Refuse two files whose steps cover some of the same time, as daily and monthly means do."""
    if "climatology" in last.coords[dim].attrs:  # Such bounds span all the years.
        return
    before, after = (time_bounds(each.coords[dim], each.coords) for each in (last, part))
    if before is not None and after is not None:
        end, start = before[-1, 1], after[0, 0]
        if end.values > start.values and not same_values(end, start):
            raise ResponseError(
                f"{last.name!r} and {part.name!r} overlap in the bounds of {dim!r}, from "
                f"{start.values} to {end.values}. "
                + (two_frequencies(name, last, part, dim) or "Name only the files of one kind.")
            )


def _pieces(name: str, holders: Sequence[Inventory], dim: str | None) -> list[Inventory]:
    """Put the files in order along ``dim``. Those that cover the same stretch must agree."""
    if dim is not None:
        filled = [part for part in holders if dim in part.coords and part.coords[dim].size]
        try:
            holders = sorted(filled, key=lambda part: part.coords[dim].values[0])
        except TypeError:
            raise mismatch(filled[0].name, filled[-1].name, f"the calendar of {dim!r}") from None
    pieces = list(holders[:1])
    for last, part in pairwise(holders):
        if dim is not None and not same_values(part.coords[dim], last.coords[dim]):
            before, after = last.coords[dim].values, part.coords[dim].values
            members = before.dtype.kind in "US" or names_members(dim, part.coords[dim].attrs)
            if not members and max(before) >= min(after):
                raise ResponseError(
                    f"{last.name!r} and {part.name!r} overlap in {dim!r}, from {min(after)} to "
                    f"{max(before)}. " + (two_frequencies(name, last, part, dim) or _CUT)
                )
            _check_bounds(name, last, part, dim)
            pieces.append(part)
        elif name in part.outputs:
            ours, theirs = (p.outputs[name].load() for p in (part, last))
            if not ours.transpose(*theirs.dims).equals(theirs):
                raise ResponseError(
                    f"{last.name!r} and {part.name!r} belong to the same run and hold different "
                    f"values of {name!r}, but no coordinate tells them apart. Remove one, leave it "
                    "out with `variables`, or use `preprocess` to give each file a time dimension, "
                    "or a dimension 'member' if they are replicates."
                )
    return pieces


def _coords_of(pieces: Sequence[Inventory], dims: Sequence[str], dim: str | None) -> list[tuple]:
    """List the coordinates that go with a variable, each with the file that it comes from."""
    along = {key: coord for key, coord in pieces[0].coords.items() if dim in coord.dims}
    listed = [
        (key, part.name, coord)
        for part in pieces
        for key, coord in part.coords.items()
        if dim not in coord.dims and (set(coord.dims) & set(dims) or not _is_timed(coord, part))
    ]
    for key, coord in along.items():
        if all(key in part.coords for part in pieces):
            joined = xr.Variable.concat([part.coords[key] for part in pieces], str(dim))
            # The first file's type may be too narrow for the later dates.
            joined.encoding = {k: v for k, v in coord.encoding.items() if k != "dtype"}
            listed.append((key, pieces[0].name, joined))
    return listed


def _is_timed(coord: xr.Variable, part: Inventory) -> bool:
    return any(part.is_time(str(dim)) for dim in coord.dims)


def _merge_coords(run: Inventory, listed: Sequence[tuple]) -> None:
    origins: dict[str, str] = {}
    conflicting = set()
    for key, origin, coord in listed:
        kept = run.coords.setdefault(key, coord)
        other = origins.setdefault(key, origin)
        if same_values(coord, kept, key):
            continue
        if not coord.ndim and "grid_mapping_name" not in coord.attrs:
            conflicting.add(key)  # Such as the heights of 2 m and 10 m, which no cell depends on.
            continue
        short, full = sorted((coord, kept), key=lambda variable: variable.size)
        timed = coord.dims == (key,) and run.is_time(key)
        if timed and short.size < full.size and is_part(short, full):
            fault = f"is short of time steps: {short.size:,} of {full.size:,}"
            raise BadFileError(origin if short is coord else other, fault)
        raise other_coordinate(key, origin, coord, other, kept)
    for key in conflicting:
        del run.coords[key]


def _with_time_axis(part: Inventory, single: set[str]) -> Inventory:
    """Give a file's dates a dimension of their own, where they are ``single`` or lie beside one."""
    coords, outputs = dict(part.coords), part.outputs
    for key, coord in part.coords.items():
        if coord.ndim == 1 and (dim := str(coord.dims[0])) not in coords:
            name: Any = time_coordinate(dim, part.coords) or (key if holds_dates(coord) else None)
            if name is not None:
                coords[dim] = part.coords[name]  # As WRF's XTIME lies beside Time.
    for key in single & coords.keys():
        if coords[key].ndim:  # The file has this dimension, but its outputs do not.
            coords |= {n: c.isel({key: 0}) for n, c in coords.items() if key in c.dims}
        edges = {*cf.linked_as({key: coords[key]}, "bounds"), *(key + s for s in STEP_EDGES)}
        for name in {key, *edges} & coords.keys():
            coords[name] = coords[name].set_dims((key, *coords[name].dims))
        outputs = {
            n: Field((key, *f.dims), f.attrs, Expanded(f.source)) for n, f in outputs.items()
        }
    return replace(part, coords=coords, outputs=outputs)


def _single_dates(parts: Sequence[Inventory]) -> set[str]:
    """Name the single date, if any, that tells apart files which hold the same outputs."""
    first, *others = (part for part in parts if part.outputs.keys() == parts[0].outputs.keys())
    used = {dim for field in first.outputs.values() for dim in field.dims}
    single = {k: c for k, c in first.coords.items() if c.size == 1 and {*c.dims} <= {k} - used}
    dated = [key for key, c in single.items() if holds_dates(c) and not key.endswith(STEP_EDGES)]
    dated.sort(key=lambda key: role_of(single[key]) != "time")
    varying = [
        key
        for key in dated
        if any(
            not same_values(part.coords.get(key, first.coords[key]), first.coords[key])
            for part in others
        )
    ]
    return set(varying[:1])


def join(parts: Sequence[Inventory]) -> Inventory:
    """Describe several files as one. It goes by the name of the first."""
    if len(parts) == 1:
        return parts[0]
    single = _single_dates(parts)
    parts = separate_times([_with_time_axis(part, single) for part in separate_grids(parts)])
    run = Inventory(parts[0].name, attrs=parts[0].attrs)
    run.growing = {dim for part in parts for dim in part.growing}
    run.skipped = {key: None for part in parts for key in part.skipped}
    run.roles = {key: found for part in parts for key, found in part.roles.items()}
    run.possible_ids = {key: ids for part in parts for key, ids in part.possible_ids.items()}
    listed = {}
    for name in dict.fromkeys(key for part in parts for key in (*part.outputs, *part.cells)):
        holders = [part for part in parts if name in part.outputs or name in part.cells]
        dim = _split_along(name, holders)
        pieces = _pieces(name, holders, dim)
        field = _field(pieces[0], name)
        if dim is not None:
            sources = [_field(part, name).over(field.dims) for part in pieces]
            field = Field(field.dims, field.attrs, Joined(sources, field.dims.index(dim)))
        (run.outputs if name in pieces[0].outputs else run.cells)[name] = field
        if name in run.outputs and (key := (field.dims, *map(id, pieces))) not in listed:
            listed[key] = _coords_of(pieces, field.dims, dim)
    entries = [entry for group in listed.values() for entry in group]
    _merge_coords(run, sorted(entries, key=lambda entry: entry[2].dims != (entry[0],)))
    dims = {dim for field in run.outputs.values() for dim in field.dims}
    for part in parts:  # A file without outputs may hold the geometry of the others.
        for label, coord in part.coords.items():
            fits = coord.ndim and dims >= set(coord.dims) and label not in run.coords
            fits = fits and (label not in dims or coord.ndim == 1)
            if fits and not part.outputs and not _is_timed(coord, part):
                run.coords[label] = coord
    return run
