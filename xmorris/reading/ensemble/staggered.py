"""Keep apart the grids of one run that share their names, as NEMO's grid_T and grid_U files do."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from ...grid.comparing import same_values
from ...schema import cf
from ..inventory import Field, Inventory


def _clashing_dims(a: Inventory, b: Inventory) -> set[str]:
    """Name the dimensions, other than time, that two files label differently."""
    return {
        str(dim)
        for name, coord in a.coords.items()
        if name in b.coords and not any(a.is_time(str(dim)) for dim in coord.dims)
        if not same_values(b.coords[name], coord, name)
        for dim in coord.dims
    }


def _renamed(part: Inventory, dims: set[str], suffix: str) -> Inventory:
    """Add a suffix to some dimensions, and to the geometry that lies along them."""
    geometry: dict[str, Any] = part.coords | part.cells
    along = [name for name, variable in geometry.items() if dims & set(variable.dims)]
    new = {name: f"{name}_{suffix}" for name in (*dims, *along)}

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


def separate_grids(parts: Sequence[Inventory]) -> list[Inventory]:
    """Rename a grid that an earlier file has the names of, after the first output on it.

    Files that share an output are pieces of one series, and so are renamed alike.
    """
    series: list[tuple[Inventory, set[str]]] = []
    separate: list[Inventory] = []
    for part in sorted(parts, key=lambda part: not part.outputs):
        same = (s for s in series if not s[0].outputs.keys().isdisjoint(part.outputs))
        if (found := next(same, None)) is None:
            found = (
                part,
                {dim for first, own in series for dim in _clashing_dims(first, part) - own},
            )
            series += [found] if part.outputs else []
        first, dims = found
        suffix = next(iter(first.outputs), f"file{len(separate)}")
        separate.append(_renamed(part, dims, suffix) if dims else part)
    return separate
