"""Means and integrals over the horizontal grid, over regions of it, or over levels."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import check_choice, check_limit
from ..base.errors import InputError, quoted, remedy, warn
from ..blockwise.folding import ratio, weighted_sums
from ..blockwise.reducing import Where, reduce_runs
from ..description.deciding import decide
from ..description.doubts import giving
from ..description.labels import as_text
from ..description.roles import RESULTS, period_of
from ..description.times import is_time
from ..grid.aligning import in_memory, not_negative, on_grid, with_names_of
from ..grid.areas import Weights, thicknesses
from ..grid.cells import GEOGRAPHIC, Grid
from ..grid.means import (
    Dims,
    WeightsLike,
    as_dims,
    cell_weights,
    check_dims,
    find_weights,
    grid_key,
    run_dims,
    shared_by_runs,
)
from ..grid.units import product_of
from ..schema import cf
from .outputs import Outputs, Runs, described, laid_out, piece_of

MAX_REGIONS = 10_000
AreaHow = Literal["mean", "integral", "zonal"]
LevelHow = Literal["mean", "integral"]


class Regions(NamedTuple):
    """The names of regions, with a map of each cell's place among them, or else a mask for each."""

    names: list[Any]
    maps: list[xr.DataArray]
    labelled: bool

    def dims_in(self, array: xr.DataArray) -> set[Hashable]:
        """Give the dimensions of the regions, under the names that an output has for them."""
        dims = {dim for grid in self.maps for dim in with_names_of(grid, array).dims}
        return {dim for dim in dims if dim in array.dims or dim not in array.coords}

    def members(self, array: xr.DataArray, dims: list[Hashable], weights: xr.Variable) -> Any:
        """Make the matrix of each cell's share in each region, and refuse a region without any."""
        import scipy.sparse

        sizes, entries = {dim: array.sizes[dim] for dim in dims}, []
        for place, grid in enumerate(self.maps):
            on_cells = not_negative(on_grid(grid, array, "regions", partly=True), "`regions`")
            values = on_cells.set_dims(sizes).values.ravel()
            cells = np.flatnonzero(values >= 0 if self.labelled else values > 0)
            if self.labelled:
                entries.append((cells, values[cells].astype(int), np.ones(len(cells))))
            else:
                entries.append((cells, np.full(len(cells), place), values[cells]))
        cells, places, shares = map(np.concatenate, zip(*entries, strict=True))
        members = scipy.sparse.csc_array((shares, (places, cells)), (len(self.names), values.size))
        counting = (weights > 0).any([dim for dim in weights.dims if dim not in dims])
        counts = members @ counting.set_dims(sizes).values.ravel()
        if empty := [self.names[place] for place in np.flatnonzero(counts == 0)]:
            raise InputError(
                f"The region {quoted(empty)} has no cell on the grid of {array.name!r}, or none "
                "with any weight. Check its coordinates, or leave it out."
            )
        return members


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


def _read_regions(regions: Any) -> Regions:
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


@dataclass(frozen=True)
class _AreaSum:
    """A weighted sum of the finite cells. With ``mean``, it is divided by the sum of their weights.

    The cells have the ``shape``. ``members`` is a sparse matrix over ``(region, cell)``, or None.
    """

    weights: np.ndarray
    shape: tuple[int, ...]
    members: Any
    mean: bool
    dtype: Any = np.float64

    @property
    def sizes(self) -> dict[str, int]:
        return {} if self.members is None else {"region": self.members.shape[0]}

    def start(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.zeros((2, shape[0], *self.sizes.values(), *shape[1:]))

    def add(self, state: np.ndarray, values: np.ndarray, where: Where) -> None:
        count, weights = len(self.shape), piece_of(self.weights, where)[None]
        if (members := self.members) is None:
            state += weighted_sums(values, weights, [0, *range(1 + count, values.ndim)])
            return
        if values.shape[1 : 1 + count] != self.shape:
            box = np.ix_(*(np.arange(n)[part] for n, part in zip(self.shape, where, strict=False)))
            cells = np.ravel_multi_index(box, self.shape).ravel()
            in_a_row = cells[-1] - cells[0] < len(cells)
            members = members[:, slice(cells[0], cells[-1] + 1) if in_a_row else cells]

        def by_region(array: np.ndarray) -> np.ndarray:
            flat = array.reshape(*array.shape[:-count], -1)
            totals = members @ flat.reshape(-1, flat.shape[-1]).T
            return totals.reshape(-1, *flat.shape[:-1]).swapaxes(0, 1)

        values, weights = (
            np.moveaxis(array, range(1, 1 + count), range(-count, 0)) for array in (values, weights)
        )
        with np.errstate(invalid="ignore"):
            product = np.multiply(values, weights, order="C")
            total = by_region(product)
        if not np.isfinite(total).all():
            finite = np.isfinite(product)
            total, weights = by_region(np.where(finite, product, 0)), finite * weights
        state[0] += total
        state[1] += by_region(
            np.broadcast_to(weights, weights.shape[:-count] + values.shape[-count:])
        )

    def finish(self, state: np.ndarray) -> np.ndarray:
        return ratio(state) if self.mean else np.where(state[1] > 0, state[0], np.nan)

    def counted(self, state: np.ndarray) -> np.ndarray:
        return state[1]


class _Extent(NamedTuple):
    """What is reduced: its word for people, and its ``axis`` in ``cell_methods``."""

    word: str
    axis: str
    vertical: bool = False


def _extent(grid: Grid, dims: list[Hashable]) -> _Extent:
    """Name some horizontal dimensions. Along a zonal one, the latitude stays the same."""

    def changes(name: Hashable | None) -> bool:
        coord = None if name is None else grid.coords[name].to_base_variable()
        if coord is None or dims[0] not in coord.dims:
            return False
        return coord.ndim == 1 or bool((abs(coord - coord.isel({dims[0]: 0})) > 1e-4).any())

    if len(dims) == 1 and len(grid.likely_dims) > 1:
        north, east = map(changes, grid.pair(GEOGRAPHIC))
        if north != east:
            return _Extent("zonal", "longitude") if east else _Extent("meridional", "latitude")
    return _Extent("area", "area")


@dataclass(frozen=True)
class _Request:
    """Checked arguments for a ``mean`` of cells, or else an integral.

    ``by_run`` holds weights that differ between runs.
    """

    runs: Runs
    mean: bool
    regions: Regions | None
    weights: WeightsLike
    by_run: xr.DataArray | None
    dim: Dims

    @classmethod
    def of(
        cls, runs: Runs, how: str, weights: WeightsLike, regions: Any = None, dim: Dims = None
    ) -> "_Request":
        """Check the arguments, and look up the weights."""
        by_run = None
        own = runs.own_dims
        check_dims("dim", [] if dim is None else as_dims(dim), own)
        if isinstance(found := find_weights(runs.given, weights), xr.DataArray):
            if (dims := run_dims(found)) and in_memory(found.max(dims) > found.min(dims)).any():
                by_run = xr.align(runs.dataset, found, join="left", exclude=own, copy=False)[1]
                of_runs = [name for name, c in by_run.coords.items() if set(c.dims) & set(dims)]
                by_run = with_names_of(by_run.drop_vars(of_runs), runs.dataset)
            elif (
                found.name in runs.dataset.data_vars
                and len(runs.dataset.data_vars) > 1
                and (dims or isinstance(weights, str))
            ):
                runs = replace(runs, dataset=runs.dataset.drop_vars([found.name]))
            found = shared_by_runs(found)
            found = with_names_of(found, runs.dataset)
            check_dims("weights", [d for d in found.dims if d not in runs.dataset.coords], own)
        areas = None if regions is None else _read_regions(regions)
        return cls(runs, how != "integral", areas, found, by_run, dim)

    def grids(self) -> Iterator[tuple[Grid, Outputs]]:
        """Yield each grid, with the outputs that lie on it."""
        dataset = self.runs.dataset
        for group in self.runs.groups(grid_key):
            yield Grid(dataset[next(iter(group))], dataset.variables), group

    def cell_dims(self, grid: Grid) -> list[Hashable]:
        """Find an output's horizontal dimensions, if need be from the regions or the weights."""
        array, dims = grid.array, set(grid.likely_dims)
        if self.dim is not None:
            return [dim for dim in array.dims if dim in as_dims(self.dim)]
        if self.regions is not None:
            dims |= self.regions.dims_in(array)
        elif not dims and isinstance(self.weights, xr.DataArray):
            dims = set(self.weights.dims)
        own = [dim for dim in array.dims if dim in dims and dim not in self.runs.dims]
        return [dim for dim in own if not is_time(dim, grid.coords)]

    def reduce(self, group: Outputs, grid: Grid, dims: list[Hashable], found: Weights) -> Outputs:
        """Reduce outputs that lie on one grid."""
        array, mean = grid.array, self.mean
        members = self.regions and self.regions.members(array, dims, found.values)
        order = [*dims, *(dim for dim in array.dims if dim not in (*dims, *self.runs.dims))]
        shape, by_run = tuple(array.sizes[dim] for dim in dims), self.by_run

        def total(weights: xr.Variable, divide: bool) -> _AreaSum:
            return _AreaSum(laid_out(weights, order), shape, members, divide)

        if by_run is None or found.kind != "given" or not {*by_run.dims} <= {*array.dims}:
            return self.runs.reduce(group, dims, total(found.values, mean), mean=mean)
        own = not_negative(on_grid(by_run, array, "weights"), "`weights`")
        added = total(thicknesses(grid, set(dims) - set(own.dims)).values, False)

        def weighted(variable: xr.Variable) -> xr.Variable:
            parts = [variable * own, variable * 0 + own] if mean else [variable * own]
            sums = reduce_runs(parts, self.runs.dims, dims, added)
            return sums[0] / sums[1].where(sums[1] > 0) if mean else sums[0]

        def reduce(variable: xr.Variable) -> xr.Variable:
            if not (turn := mean and period_of(variable)):
                return weighted(variable)
            angles = variable.astype(float) * (2 * np.pi / turn)
            sine, cosine = weighted(xr.ufuncs.sin(angles)), weighted(xr.ufuncs.cos(angles))
            return xr.ufuncs.arctan2(sine, cosine) * (turn / (2 * np.pi)) % turn

        return {name: reduce(variable) for name, variable in self.runs.read(list(group)).items()}

    def describe(
        self, name: Hashable, new: xr.Variable, extent: _Extent, found: Weights
    ) -> xr.Variable:
        """Give a reduced output its attributes."""
        old, method = self.runs.dataset.variables[name], "mean" if self.mean else "sum"
        noun = method if self.mean or found.kind == "equal" else "integral"
        what = f"{'regional' if self.regions else extent.word} {noun}"
        new = described(name, old, new, what, f"{extent.axis}: {method}", extent.vertical)
        new.attrs["level_weights" if extent.vertical else "area_weights"] = found.source
        if not self.mean:
            new.attrs.pop("standard_name", None)
            if "units" in new.attrs and found.units != "1":
                new.attrs["units"] = product_of(new.attrs["units"], found.units)
        return new


def _along_longitude(grid: Grid) -> list[Hashable]:
    """Give the dimension of a zonal mean, or none for an output without longitudes."""
    dims, east = grid.likely_dims, grid.pair(GEOGRAPHIC)[1]
    if zonal := [dim for dim in dims if dim == east or _extent(grid, [dim]).word == "zonal"]:
        return zonal[:1]
    if len(dims) > 1 or (dims and east is not None and grid.coords[east].ndim):
        raise InputError(
            f"A zonal mean needs rows of equal latitude, which {grid.array.name!r} has not along "
            f"{quoted(dims)}. Take the mean in bands of latitude, given as `regions`."
        )
    return []


def reduce_area(
    responses: Any,
    how: AreaHow = "mean",
    *,
    regions: Any = None,
    weights: WeightsLike = "auto",
    dim: Dims = None,
) -> Any:
    """Reduce each run over its horizontal grid, or over each of some regions.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs. Only a Dataset can hold cell bounds. Outputs without a grid pass through.
    how : {"mean", "integral", "zonal"}
        The integral is the sum of the values times the areas of their cells in square metres.
        ``"zonal"`` is the mean along longitude. Missing cells are left out.
    regions : xarray.DataArray, xarray.Dataset or mapping, optional
        Labels on the grid, as text or as numbers that CF's ``flag_meanings`` may name, or a mapping
        from name to mask. Masks may overlap. What regionmask returns works as it is.
    weights : "auto", None, str or xarray.DataArray
        ``"auto"`` takes the same areas as `aggregate`. None weights all cells alike. A DataArray,
        or the name of a variable, replaces the areas.
    dim : str or sequence of str, optional
        The dimensions of the cells, if they are not found by their coordinates or their names.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Responses in float64, lazy if the input was, with a dimension ``region`` if there are
        regions. Failed runs stay missing.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> tas = xr.DataArray([[300.0, 270.0]], {"run": [0], "lat": [0, 60]})
    >>> xm.reduce_area(tas).values.round(9)
    array([290.])
    >>> xm.reduce_area(tas, regions={"north": tas.lat > 30}).sel(region="north").values.round(9)
    array([270.])
    """
    check_choice("how", how, get_args(AreaHow))
    if zonal := how == "zonal":
        how = "mean"
    asked = _Request.of(Runs.of(responses, "reduce_area"), how, weights, regions, dim)
    runs, areas = asked.runs, asked.regions
    outputs, sources, unfit, extents = runs.outputs, {}, list[Hashable](), set()
    for grid, group in asked.grids():
        if not (dims := _along_longitude(grid) if zonal and dim is None else asked.cell_dims(grid)):
            continue
        if areas is not None and not areas.dims_in(grid.array) <= set(dims):
            if zonal and areas.dims_in(grid.array) <= set(grid.likely_dims):
                raise InputError(
                    "A zonal mean keeps the latitudes, so its `regions` may lie only along "
                    f"{quoted(dims)}. Take the mean in each region, or leave the regions out."
                )
            unfit += group
            continue
        if areas is not None:
            runs.check_new_dim("region", dims)
        found = cell_weights(grid, dims, asked.weights, true=not asked.mean)
        extent = _extent(grid, dims)
        for name, new in asked.reduce(group, grid, dims, found).items():
            outputs[name] = asked.describe(name, new, extent, found)
            sources[name] = found.source
        extents.add(extent.word)
    if areas is not None and (unfit or not sources):
        lying = f"`regions` lies along {quoted(areas.maps[0].dims)}"
        if not sources:
            raise InputError(
                f"{lying}, but no output does. {runs.listing} Put the regions on the grid of the "
                "outputs."
            )
        warn(f"{lying}, so these outputs on another grid are left out: {quoted(unfit)}.")
    if not sources:
        warn(
            f"No output has a horizontal grid, so nothing was reduced. {runs.listing} Name the "
            "dimensions of the cells with `dim`, or give their areas as `weights`."
        )
        return responses
    coords = {} if areas is None else {"region": ("region", areas.names, {"long_name": "region"})}
    sentence = f"The {' or '.join(sorted(extents))} {how} was taken of {runs.which(sources)}"
    sentence += f", in each of the regions {quoted(areas.names, 8)}" if areas else ""
    sentence += f", with {' or '.join(dict.fromkeys(sources.values()))}."
    return runs.finish({n: v for n, v in outputs.items() if n not in unfit}, sentence, coords)


def _layers(grid: Grid, asked: _Request) -> Weights:
    """Weigh the levels of an output, and warn if their thickness is not known."""
    weights = asked.weights
    given = weights is None or set(getattr(weights, "dims", ())) & set(grid.levels)
    if given or thicknesses(grid, grid.levels).kind != "equal":
        return cell_weights(grid, grid.levels, weights if given else "auto")
    found = thicknesses(grid, grid.levels, needed=True)
    unknown = f"The levels {quoted(grid.levels)} have no bounds and no thickness"
    advice = f"Give a variable the role 'thickness'{remedy(', or pass it as `weights`', '')}."
    if found.kind == "equal" and not asked.mean:
        raise InputError(f"{unknown}, which an integral needs. {advice}")
    if found.kind == "equal":
        warn(f"{unknown}, so they count equally. {advice}")
    elif found.doubts or not (asked.mean and np.allclose(found.values, found.values[0])):
        warn(f"{unknown}, so each reaches halfway to its neighbours. {advice}")
    return found


def reduce_level(responses: Any, how: LevelHow = "mean", *, weights: WeightsLike = "auto") -> Any:
    """Reduce each run over depth, height or pressure. Each level counts by its thickness.

    Parameters
    ----------
    responses : xarray.Dataset or xarray.DataArray
        The runs. Only a Dataset can hold the bounds of levels. Outputs without levels pass through.
    how : {"mean", "integral"}
        The integral is the sum of the values times their thickness, in the units of the levels.
        Missing cells, such as those below the sea floor, are left out of both.
    weights : "auto", None, str or xarray.DataArray
        ``"auto"`` takes the variable with the role ``thickness``, or else the bounds of the levels.
        Without either, each level reaches halfway to its neighbours, and you get a warning. None
        weights all levels alike. Name a variable for a thickness that differs between runs.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        Responses in float64, lazy if the input was. Failed runs stay missing.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> dz = ("depth", [10, 90], {"standard_name": "cell_thickness"})
    >>> heat = xr.DataArray([[20.0, 10.0]], {"dz": dz}, ("run", "depth"))
    >>> xm.reduce_level(heat).values, xm.reduce_level(heat, "integral").values
    (array([11.]), array([1100.]))
    """
    check_choice("how", how, get_args(LevelHow))
    asked = _Request.of(Runs.of(responses, "reduce_level"), how, weights)
    runs = asked.runs
    outputs, sources = runs.outputs, dict[Hashable, str]()
    for grid, group in asked.grids():
        if not grid.levels:
            continue
        found, extent = _layers(grid, asked), _Extent("vertical", str(grid.levels[0]), True)
        for name, new in asked.reduce(group, grid, grid.levels, found).items():
            outputs[name], sources[name] = asked.describe(name, new, extent, found), found.source
    if not sources:
        warn(
            f"No output has levels, so nothing was reduced. {runs.listing} If one is vertical, say "
            f"so: {giving('NAME', 'level')}."
        )
        return responses
    sentence = f"The vertical {how} was taken of {runs.which(sources)}"
    return runs.finish(outputs, f"{sentence}, with {' or '.join(dict.fromkeys(sources.values()))}.")
