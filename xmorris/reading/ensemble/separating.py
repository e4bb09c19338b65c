"""Give the files of one run the same names for the same cells and times, and only for those."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...description.comparing import same_values
from ...description.dates import dates_of
from ...description.times import time_bounds
from ...schema import cf
from ..inventory import Field, Inventory
from ..stored.scratch import Scratch
from ..stored.sources import Source
from ..stored.strided import Box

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
        name: Field(f.dims[1:], f.attrs, _First(f.source)) if dims & {*f.dims[:1]} else f
        for name, f in part.cells.items()
    }
    at = dict.fromkeys(dims, 0)
    coords = {n: c.isel(at, missing_dims="ignore") for n, c in part.coords.items()}
    return replace(part, cells=cells, coords=coords)


class _First:
    """A source without its first axis, which has the length one."""

    def __init__(self, source: Source) -> None:
        self.source, self.dtype, self.fills = source, source.dtype, source.fills
        self.shape, self.unit = source.shape[1:], source.unit[1:]

    def read(self, box: Box, out: np.ndarray, scratch: Scratch) -> None:
        """Fill ``out``."""
        self.source.read((range(1), *box), out[None], scratch)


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
