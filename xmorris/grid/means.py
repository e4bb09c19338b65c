"""Weighted means over the cells of an output."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..blockwise.computing import loaded
from ..blockwise.folding import smallest_count, weighted_mean
from ..description.roles import methods_of
from ..description.times import is_time
from ..schema import cf
from ..schema.designs import RUN_DIMS
from ..schema.names import OUTPUT, OVER, RUN_ERROR, WEIGHTS
from ..schema.results import Output
from .aligning import in_memory, not_negative, on_grid, with_names_of
from .areas import EQUAL, Weights, cell_areas, thicknesses, true_areas
from .cells import Grid

#: ``"auto"``, the name of a variable, the weights themselves, or None for equal weights.
WeightsLike = str | xr.DataArray | None
Dims = Hashable | Iterable[Hashable] | None

#: Dimensions that belong to the study, not to an output.
STUDY_DIMS = ("trajectory", "parameter", "quantile", "n_trajectories")
#: The attribute that says what kind of weights a mean had. Of several means, the first kind counts.
KIND = "aggregation_kind"
_KINDS = ("given", "area", "thickness", "equal")
#: Links that describe a horizontal grid as a whole, and mean nothing once part of it is gone.
HORIZONTAL_LINKS = ("cell_measures", "grid_mapping", "geometry", "mesh", "location")


@dataclass(frozen=True)
class Mean:
    """The mean of one output over ``dims``. ``source`` says where the weights came from."""

    dims: list[Hashable]
    weights: xr.Variable
    source: str
    kind: str = "equal"

    def __call__(
        self, variable: xr.Variable, of: Callable[..., np.ndarray] = np.asarray
    ) -> xr.Variable:
        """Average the finite cells of ``of(variable)`` in float64."""
        return weighted_mean(variable, self.weights, self.dims, of)

    def record(self, before: Mapping[Any, Any]) -> dict[Any, str]:
        """Give the attributes that describe this mean, after any earlier one in ``before``."""
        now = {OVER: ", ".join(map(str, self.dims)), WEIGHTS: self.source} if self.dims else {}
        steps = {key: filter(None, [before.get(key), now.get(key)]) for key in (OVER, WEIGHTS)}
        texts = {key: "; ".join(parts) for key, parts in steps.items()}
        kinds = (before.get(KIND), self.kind if self.dims else None)
        texts[KIND] = next((kind for kind in _KINDS if kind in kinds), "")
        return {key: text for key, text in texts.items() if text}

    def fewest(self, counts: xr.Variable) -> xr.Variable:
        """Find the smallest count among the cells that enter the mean, or 0 if none does."""
        return smallest_count(counts, self.weights, self.dims)


def template(output: Output) -> xr.DataArray:
    """Pick an array that stands for the grid of an output."""
    return next(iter(output.arrays.values()))


def cell_dims(output: Output) -> list[Hashable]:
    """List an output's own dimensions."""
    return [dim for dim in template(output).dims if dim not in STUDY_DIMS]


def as_dims(dim: Dims) -> list[Hashable]:
    """List one dimension, or several."""
    return list(dim) if isinstance(dim, Iterable) and not isinstance(dim, str) else [dim]


def check_dims(keyword: str, dims: Iterable[Hashable], known: list[Hashable]) -> None:
    """Refuse dimensions that no output has."""
    if unknown := [dim for dim in dims if dim not in known]:
        raise InputError(
            f"`{keyword}` has the dimension {quoted(unknown)}, but the outputs' own dimensions "
            f"are: {quoted(known) or 'none'}. Use only those."
        )


def run_dims(obj: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """List the dimensions that count the runs, in responses of any layout."""
    return ["run"] if "run" in obj.dims else [dim for dim in RUN_DIMS if dim in obj.dims]


def find_weights(source: xr.Dataset | xr.DataArray, weights: WeightsLike) -> WeightsLike:
    """Look up weights that are given by name. ``"auto"``, None and a DataArray stay as they are."""
    if weights is None or isinstance(weights, xr.DataArray):
        return weights
    if not isinstance(weights, str):
        raise InputError(
            f"`weights` is a {type(weights).__name__}, but must be 'auto', None, the name of a "
            "variable, or a DataArray."
        )
    if weights == "auto":
        return weights
    arrays = dict(source.data_vars) if isinstance(source, xr.Dataset) else {}
    usable = {name: a for name, a in arrays.items() if "parameter" not in a.dims}
    usable |= {n: c for n, c in source.coords.items() if c.ndim and not {*STUDY_DIMS} & {*c.dims}}
    if weights in usable:
        return usable[weights]
    if weights in arrays or any(a.attrs.get(OUTPUT) == weights for a in arrays.values()):
        raise InputError(
            f"`weights` is {weights!r}, which was analysed as an output, so its values are gone. "
            f"Pass the variable of the responses itself: responses[{weights!r}]."
        )
    raise InputError(
        f"`weights` is {weights!r}, but there is no such variable. Use 'auto', None, or one of: "
        f"{quoted(name for name in usable if name not in source.dims) or 'none here'}."
    )


def shared_by_runs(weights: xr.DataArray) -> xr.DataArray:
    """Turn a variable of the responses into weights for all runs, by a mean over the runs."""
    if not (dims := run_dims(weights)):
        return weights
    if RUN_ERROR in weights.coords:
        weights = weights.where(weights[RUN_ERROR].fillna("") == "")
    total, count = weights.astype(float).sum(dims), weights.count(dims)
    return in_memory(total / count.where(count > 0)).assign_attrs(weights.attrs)


def weights_as_coordinate(responses: xr.Dataset, weights: WeightsLike) -> xr.Dataset:
    """If ``weights`` names a data variable, make it a coordinate, so that results keep it."""
    found = find_weights(responses, weights)
    if not isinstance(weights, str) or weights not in responses.data_vars:
        return responses
    assert isinstance(found, xr.DataArray)
    return responses.drop_vars(weights).assign_coords({weights: shared_by_runs(found).variable})


def _repeats_along(values: xr.Variable, dims: list[Hashable]) -> bool:
    """Tell whether weights keep their proportions along some dimensions."""
    whole = loaded(values).fillna(0)
    others = [dim for dim in whole.dims if dim not in dims]
    product = whole.sum(dims) * whole.sum(others)
    return np.allclose(whole * whole.sum(), product.transpose(*whole.dims), rtol=1e-4, atol=0)


def _given(weights: xr.DataArray, grid: Grid, dims: list[Hashable]) -> Weights | None:
    """Put the user's weights on the cells of an output, if they say anything of those."""
    values = not_negative(on_grid(weights, grid.array, "weights"), "`weights`")
    if not set(values.dims) & set(dims):
        return None
    name = "" if weights.name is None else f" ({weights.name})"
    # The weights of a map add up to those of its rows. Volumes do not add up to areas.
    absent, own = [dim for dim in values.dims if dim not in grid.array.dims], Grid(weights)
    other = [dim for dim in absent if dim not in own.likely_dims and not is_time(dim, own.coords)]
    if other and not _repeats_along(values, other):
        warn(
            f"The given weights{name} change along {quoted(other)}. Outputs without that dimension "
            "count by their cell areas instead. To weigh those, average them on their own."
        )
        return None
    values, units = values.sum(absent) if absent else values, str(weights.attrs.get("units", "1"))
    return Weights(values, f"the given weights{name}", "given", units=units)


def cell_weights(
    grid: Grid, dims: list[Hashable], weights: WeightsLike, true: bool = False
) -> Weights:
    """Settle what each cell of one output counts for, along ``dims``, and warn of any doubt.

    ``weights`` comes from `find_weights`. With ``true``, areas are in square metres.
    """
    if empty := [dim for dim in dims if not grid.array.sizes[dim]]:
        raise InputError(
            f"{grid.array.name!r} has no cells along {quoted(empty)}, so it has no mean. Check "
            "the selection: a slice must run in the same direction as its coordinate."
        )
    if weights is None or not dims:
        return EQUAL
    if isinstance(weights, xr.DataArray) and (found := _given(weights, grid, dims)):
        dims = [dim for dim in dims if dim not in found.values.dims]
    else:
        found = true_areas(grid) if true else cell_areas(grid, dims)
    found = found.times(thicknesses(grid, dims))
    for doubt in found.doubts:
        warn(doubt)
    values = not_negative(found.values, f"The array of {found.source}")
    return found._replace(values=values.fillna(0))


def grid_key(variable: xr.Variable | xr.DataArray) -> Hashable:
    """Give a value that is equal for those variables of a Dataset that have the same cells."""
    surface = methods_of(variable)
    links = tuple(sorted(cf.links_of(variable).items()))
    return variable.dims, links, surface if "where" in surface else ""


def plan_means(source: Any, outputs: list[Output], dim: Dims, weights: WeightsLike) -> list[Mean]:
    """Check ``dim`` and ``weights``, and settle the mean of each output of ``source``."""
    known = list(dict.fromkeys(d for output in outputs for d in cell_dims(output)))
    chosen = known if dim is None or dim is ... else as_dims(dim)
    check_dims("dim", chosen, known)
    if isinstance(weights := find_weights(source, weights), xr.DataArray):
        weights = with_names_of(shared_by_runs(weights), source)
        selected = [name for name, coord in source.coords.items() if not coord.ndim]
        check_dims("weights", [d for d in weights.dims if d not in selected], known)
    means: dict[Hashable, Mean] = {}
    for output in outputs:
        if (key := grid_key(template(output))) not in means:
            dims = [d for d in cell_dims(output) if d in chosen]
            found = cell_weights(output_grid(source, output), dims, weights)
            means[key] = Mean(dims, found.values, found.source, found.kind)
    return [means[grid_key(template(output))] for output in outputs]


def output_grid(source: xr.Dataset | xr.DataArray, output: Output) -> Grid:
    """Find the horizontal grid of one output of ``source``."""
    holder = source if isinstance(source, xr.Dataset) else source.coords
    return Grid(template(output).rename(output.name), holder.variables)


def without_leftovers(dataset: xr.Dataset, grid: set[Hashable]) -> xr.Dataset:
    """Drop the coordinates that no variable lies on, and those of ``grid`` that none links to."""
    variables = dataset.variables
    dims = {dim for name in dataset.data_vars for dim in variables[name].dims}
    lying = [name for name in dataset.coords if set(variables[name].dims) <= dims]
    kept = [*dataset.data_vars, *(name for name in lying if name in dims or name not in grid)]
    for name in kept:
        for names in cf.linked_names(variables[name].attrs).values():
            kept += [linked for linked in names if linked in variables and linked not in kept]
    return dataset.drop_vars([name for name in dataset.coords if name not in kept])
