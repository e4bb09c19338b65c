"""Join the files of one run, which may be split by variable, along one dimension, or both."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import xarray as xr

from ...base.errors import BadFileError, ResponseError
from ...description.comparing import is_part, same_values
from ...description.dates import holds_dates
from ...description.roles import role_of
from ...description.times import STEP_EDGES, time_bounds, time_coordinate
from ...responses.run_numbers import names_members
from ...schema import cf
from ..inventory import Field, Inventory
from ..stored.sources import Expanded, Joined
from .agreement import check_alike, mismatch, other_coordinate
from .separating import separate_grids, separate_times, two_frequencies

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
