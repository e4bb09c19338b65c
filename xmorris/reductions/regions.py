"""Read regions from labels, CF flags, masks, or what regionmask returns."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import check_limit
from ..base.errors import InputError, quoted, remedy
from ..description.deciding import decide
from ..description.labels import as_text
from ..description.roles import RESULTS
from ..grid.aligning import in_memory, not_negative, on_grid, with_names_of
from ..schema import cf

MAX_REGIONS = 10_000


class Regions(NamedTuple):
    """The names of regions, with a map of each cell's place among them, or else a mask for each."""

    names: list[Any]
    maps: list[xr.DataArray]
    labelled: bool

    def dims_in(self, array: xr.DataArray) -> set[Hashable]:
        """Give the dimensions of the regions, under the names that an output has for them."""
        dims = {dim for grid in self.maps for dim in with_names_of(grid, array).dims}
        return {dim for dim in dims if dim in array.dims or dim not in array.coords}

    def members(
        self, array: xr.DataArray, dims: list[Hashable]
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield cells, counted row by row along ``dims``, with their regions and their shares."""
        sizes = {dim: array.sizes[dim] for dim in dims}
        for place, grid in enumerate(self.maps):
            on_cells = not_negative(on_grid(grid, array, "regions", partly=True), "`regions`")
            values = on_cells.set_dims(sizes).values.ravel()
            cells = np.flatnonzero(values >= 0 if self.labelled else values > 0)
            if self.labelled:
                yield cells, values[cells].astype(int), np.ones(len(cells))
            else:
                yield cells, np.full(len(cells), place), values[cells]


def _texts(values: np.ndarray) -> list[str]:
    return [as_text(value).strip() for value in values]


def _is_mask(array: xr.DataArray) -> bool:
    return array.dtype.kind in "biuf" and not ((array < 0) | (array > 1)).any()


def _from_masks(masks: Mapping[Any, Any]) -> Regions:
    for name, mask in masks.items():
        if not isinstance(mask, xr.DataArray) or not _is_mask(mask):
            raise InputError(
                f"The region {name!r} must be a DataArray that is True in its cells, or holds "
                "their shares from 0 to 1, such as responses.lat > 60."
            )
    return Regions(list(masks), list(masks.values()), False)


def _from_labels(labels: xr.DataArray, listed: xr.DataArray | None) -> Regions:
    """Read a map of labels. ``listed`` may hold their names."""
    found, attrs = pd.Index(labels.values.ravel()), labels.attrs
    values = found.dropna().unique().sort_values()
    if labels.dtype.kind not in "iuf":
        values = values[[bool(text) for text in _texts(values)]]
        names: list[Any] = _texts(values)
    elif "flag_meanings" in attrs:
        names = str(attrs["flag_meanings"]).split()
        stated = attrs.get("flag_values", attrs.get("flag_masks", ()))
        stated = stated.replace(",", " ").split() if isinstance(stated, str) else stated
        values = pd.Index(np.ravel(stated).astype(float))
        if len(values) != len(names) or not values.is_unique:
            raise InputError(
                f"`regions` has the flag_meanings {quoted(names)} for the flag_values "
                f"{quoted(values)}. Give one word for each value, joined by _ where needed."
            )
        if "flag_values" not in attrs:
            bits = labels.fillna(0).astype(int)
            return _from_masks({n: bits & int(v) > 0 for n, v in zip(names, values, strict=True)})
    elif (values % 1 != 0).any():
        raise InputError(
            f"`regions` holds {quoted(values[values % 1 != 0], 3)}, but labels are whole numbers "
            "or text. Give shares of cells as a mapping from name to mask."
        )
    elif listed is not None and listed.dims[0] in listed.coords:
        names, values = _texts(listed.values), listed.indexes[listed.dims[0]]
    else:
        names = values.astype(int).tolist()
    places = values.get_indexer(found).reshape(labels.shape)
    return Regions(names, [labels.copy(data=np.where(places < 0, np.nan, places))], True)


def _from_array(array: xr.DataArray, listed: xr.DataArray | None = None) -> Regions:
    if "region" in array.dims:
        texts = [
            c for n, c in array.coords.items() if c.dims == ("region",) and c.dtype.kind in "OSU"
        ]
        texts.sort(key=lambda coord: coord.name not in ("region", "names"))
        listed = texts[0] if texts else listed
        names = array["region"].values.tolist() if listed is None else _texts(listed.values)
        check_limit("The number of regions", len(names), MAX_REGIONS, "Merge some of them.")
        masks = [array.isel(region=i, drop=True) for i in range(len(names))]
        return _from_masks(dict(enumerate(masks)))._replace(names=names)
    if array.dtype.kind == "b":
        return _from_masks({array.name or "inside": array})
    return _from_labels(array, listed)


def _from_dataset(dataset: xr.Dataset) -> Regions:
    """Find the regions among the variables of a file."""
    dataset = cf.grid_as_coords(dataset)
    decided = decide(dataset.variables, dataset.attrs, dataset.coords)
    roles = {name for name, found in decided.items() if found.role not in (*RESULTS, "label")}
    geometry = [n for n in roles if dataset[n].dtype.kind == "f" and n in dataset.data_vars]
    dataset = dataset.set_coords(geometry if len(geometry) < len(dataset.data_vars) else [])
    arrays = {name: array for name, array in dataset.data_vars.items() if array.ndim}
    texts = [
        dataset[n] for n, v in dataset.variables.items() if v.ndim == 1 and v.dtype.kind in "OSU"
    ]
    maps = {n: a for n, a in arrays.items() if a.dtype.kind in "biuf" or a.ndim > 1} or arrays
    maps = {name: array for name, array in maps.items() if "flag_meanings" in array.attrs} or maps
    if len(maps) == 1:
        (array,) = maps.values()
        listed = [t for t in texts if t.dims == ("region",) or t.dims[0] not in array.dims]
        return _from_array(array, listed[0] if listed else None)
    if maps and all(_is_mask(array) for array in maps.values()):
        return _from_masks(maps)
    raise InputError(
        f"The regions must be one variable of labels, or a mask for each region, but there are: "
        f"{quoted(maps) or 'none'}. Choose one{remedy('', ', with --regions FILE:VARIABLE')}."
    )


def read_regions(regions: Any) -> Regions:
    """Read regions in any of the forms that `reduce_area` takes."""
    if isinstance(regions, xr.DataArray):
        found = _from_array(in_memory(regions))
    elif isinstance(regions, xr.Dataset):
        found = _from_dataset(regions.compute())
    elif isinstance(regions, Mapping):
        masks = {n: in_memory(m) if isinstance(m, xr.DataArray) else m for n, m in regions.items()}
        found = _from_masks(masks)
    else:
        raise InputError(
            f"`regions` is a {type(regions).__name__}, but must be a DataArray of labels on the "
            "grid, or a mapping from name to mask. From regionmask, pass what .mask() returns."
        )
    check_limit("The number of regions", len(found.names), MAX_REGIONS, "Merge some of them.")
    if not found.names:
        raise InputError("`regions` has no region with any cell. Check that it covers the grid.")
    if repeated := {name for name in found.names if found.names.count(name) > 1}:
        raise InputError(f"Several regions are named {quoted(repeated)}. Give each its own name.")
    return found
