"""Pick the outputs to draw, average over what a picture has no axis for, and compute the rest."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.statistics import summarize
from ..base.checks import check_choice, check_count
from ..base.errors import InputError, quoted
from ..base.statistics import SWINGS
from ..blockwise.computing import compute_together
from ..description.deciding import described
from ..description.roles import SIZES, with_role
from ..description.times import is_time_name
from ..grid.aligning import on_grid
from ..grid.means import STUDY_DIMS, cell_dims, find_weights, plan_means, template
from ..schema import cf
from ..schema.designs import restore_dims
from ..schema.names import OUTPUT, OVER, SIGNED, STATISTIC
from ..schema.results import Output, effect_outputs, is_effects, result_outputs
from ..screening.aggregation import aggregate
from ..screening.noise import FLOOR, NORMALIZED, Floor, with_floor
from . import text
from .rulers import describe_point
from .style import Look, looks

#: The most parameters that a picture shows, unless it is asked for more.
MOST = 60
_STARTS = {
    "low": "At the parameter's minimum: change in",
    "high": "At the parameter's maximum: change in",
    "swing": "Swing of",
}
_MEANS = {"area": "area-weighted mean", "given": "weighted mean", "thickness": "weighted mean"}
#: The array of an output that says where it is stippled, and the mean of it that counts as 1.
DOTS, EVERYWHERE = "significant", 0.9999
#: The attribute that says how far apart the cells are that `thinned` has kept.
STRIDE = "xmorris_stride"

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class View:
    """What a picture shows of one output. ``left_out`` says whether some parameters are cut."""

    output: Output
    looks: list[Look]
    left_out: str = ""

    def __getitem__(self, statistic: str) -> np.ndarray:
        return self.output[statistic].values

    def heading(self, start: str) -> str:
        """Name the output after a statistic or other words, with any season or place selected."""
        if start in text.SYMBOLS:
            start = _STARTS.get(start, f"{text.SYMBOLS[start]} of")
        coords = described(template(self.output)).coords
        hidden = {*with_role(coords, *SIZES, "bookkeeping"), *cf.grid_variables(coords.variables)}
        points = [c for n, c in coords.items() if not c.ndim and n not in (*STUDY_DIMS, *hidden)]
        points.sort(key=lambda coord: coord.name != "region" and not is_time_name(coord.name))
        where = [words for coord in points if (words := describe_point(coord))][:3]
        where += ["near the defaults only"] * bool(self.output.arrays.keys() & SWINGS)
        return ", ".join([f"{start} {text.shown(self.output.label)}", *where])

    def averaging(self, *statistics: str) -> str:
        """Say that statistics were found in each cell and then averaged, if they were."""
        attrs = self.output.attrs
        if OVER not in attrs:
            return ""
        mean = _MEANS.get(attrs.get("aggregation_kind", ""), "mean")
        mean = "smallest" if statistics == ("n_effects",) else mean
        quantity = " and ".join(text.SYMBOLS.get(name, name) for name in statistics)
        return f"{mean} of local {quantity} over {text.shown(attrs[OVER])}"

    @property
    def thinning(self) -> str:
        """Say that not all cells are drawn, if the output was `thinned`."""
        stride = self.output.attrs.get(STRIDE)
        return f"one in {stride} values along each axis" if stride else ""

    def label(self, statistic: str) -> str:
        """Name a statistic with its units."""
        attrs = self.output[statistic].attrs
        if NORMALIZED in attrs:
            whole = "largest" if attrs[NORMALIZED] == "max" else "summed"
            return f"{text.SYMBOLS[statistic]} as a share of the {whole} μ*"
        return text.with_units(text.SYMBOLS[statistic], attrs)

    def interval(self, statistic: str) -> tuple[np.ndarray, str]:
        """Give the two ends of a statistic's widest interval and its name, or NaN and no name."""
        bounds = self.output.arrays.get(f"{statistic}_ci")
        if bounds is None or bounds.sizes.get("quantile", 0) < 2:
            return np.broadcast_to(np.nan, (2, *self.output[statistic].shape)), ""
        levels = bounds["quantile"].values
        name = f"{100 * np.ptp(levels):.4g}% intervals"
        return bounds.values[[levels.argmin(), levels.argmax()]], name

    def why_missing(self, statistic: str) -> list[str]:
        """Say for each parameter why it would have no value."""
        array = self.output[statistic]
        signed = array[SIGNED].values if SIGNED in array.coords else [1] * len(self.looks)
        return ["no data" if s or statistic in ("mu_star", *SWINGS) else "no sign" for s in signed]

    def why_zero(self, statistic: str) -> str:
        """Say what a value of 0 in every cell means. An end may also have had no run."""
        return "same as the default run" if statistic in ("low", "high") else "no effect anywhere"

    def with_arrays(self, arrays: dict[str, xr.DataArray]) -> "View":
        """Show other numbers of the same output."""
        return replace(self, output=replace(self.output, arrays=arrays))

    def sorted(self, score: np.ndarray, top: int | None) -> "View":
        """Keep the parameters with the highest score, the highest first."""
        order, left_out = leading(score, top)
        arrays = self.output.arrays.items()
        kept = {key: array.isel(parameter=order, missing_dims="ignore") for key, array in arrays}
        return View(self.with_arrays(kept).output, [self.looks[i] for i in order], left_out)


def extended_dims(output: Output) -> list[Hashable]:
    """List the output's own dimensions that have more than one cell."""
    return [dim for dim in cell_dims(output) if template(output).sizes[dim] != 1]


def choose(outputs: list[Output], names: Names) -> list[Output]:
    """Pick outputs by name, or else all."""
    if names is None:
        return outputs
    known = {output.name: output for output in outputs}
    wanted: list[Any] = list(names) if isinstance(names, list | tuple) and names else [names]
    for name in wanted:
        check_choice("output", name, known)
    return [known[name] for name in dict.fromkeys(wanted)]


def choose_one(outputs: list[Output], name: str | None, *, field: bool = False) -> Output:
    """Pick one output by name, or else the first. With ``field``, prefer one that has cells."""
    chosen = choose(outputs, None if name is None else [name])
    return next((output for output in chosen if field and extended_dims(output)), chosen[0])


def outputs_of(source: Any, *, effects: bool = False) -> list[Output]:
    """List the outputs of a result, or of ``effects`` too, also after selecting one parameter."""
    if effects and is_effects(source):
        return effect_outputs(source)
    dataset = isinstance(source, xr.Dataset)
    return result_outputs(restore_dims(source, "parameter") if dataset else source)


def settle_statistic(statistic: str, output: Output) -> str:
    """Check ``statistic=``. Without a μ*, its default stands for the swing or the total index."""
    check_choice("statistic", statistic, text.SYMBOLS)
    sizes = (output.measure, "total_index") if statistic == "mu_star" else ()
    return next((name for name in sizes if name in output), statistic)


def extended(
    result: xr.Dataset, output: Output, arrays: Mapping[str, xr.Variable]
) -> tuple[xr.Dataset, Output]:
    """Give an output more arrays, so that they are averaged and sorted with its own."""
    result = restore_dims(result, "parameter")
    for key, variable in arrays.items():
        ((name, variable),) = output.variable(key, variable, key).items()
        result = result.assign({name: variable})
        output = replace(output, arrays=output.arrays | {key: result[name]})
    return result, output


def with_stipple(result: xr.Dataset, output: Output, stipple: Any) -> tuple[xr.Dataset, Output]:
    """Give an output the array `DOTS`: 1 where ``stipple`` is true, and else 0."""
    if isinstance(stipple, xr.Dataset):
        marked = {a.attrs.get(OUTPUT): a for a in stipple.values() if STATISTIC in a.attrs}
        stipple = stipple.get(output.prefix + DOTS, marked.get(output.name, stipple))
    if not isinstance(stipple, xr.DataArray):
        given = (
            quoted(stipple) if isinstance(stipple, xr.Dataset) else f"a {type(stipple).__name__}"
        )
        raise InputError(
            f"`stipple` has no {output.prefix + DOTS!r}, only {given}. Give it what significance "
            "returns for the same runs, or a DataArray of True and False."
        )
    like = next(a for a in output.arrays.values() if "quantile" not in a.dims)
    dots = on_grid(stipple, like, "stipple")
    if extra := [dim for dim in dots.dims if dim not in like.dims]:
        raise InputError(
            f"`stipple` lies along {quoted(extra)}, but {output.name!r} does not. Select the same "
            "part of both."
        )
    dots = (dots > 0).astype(np.float32).set_dims(like.sizes).transpose(*like.dims)
    return extended(result, output, {DOTS: dots})


def isolated(source: Any, output: Output, weights: Any) -> tuple[Any, Any]:
    """Leave only the arrays of ``output`` on the grid of their ``source``, and fit ``weights``.

    As in `aggregate`, weights that are meant for another output give way to ``"auto"``.
    """
    if not isinstance(source, xr.Dataset):
        return source, weights
    source, weights = cf.grid_as_coords(source), find_weights(source, weights)
    dims = set(weights.dims) if isinstance(weights, xr.DataArray) else set()
    if dims and dims <= set(source.dims) and not dims & set(cell_dims(output)):
        weights = "auto"
    own = {array.name for array in output.arrays.values()}
    return source.drop_vars([name for name in source.data_vars if name not in own]), weights


def view_of(
    source: xr.Dataset | xr.DataArray,
    output: Output,
    wanted: Sequence[str],
    weights: Any,
    keep: Sequence[Hashable] = (),
) -> View:
    """Average, lazily, an output's ``wanted`` arrays over all dimensions but ``keep``.

    Only the first array must exist. They come back over
    ``(quantile or trajectory, parameter, *keep)``.
    """
    first = output[wanted[0]]
    if not first.size or "parameter" not in first.dims:
        raise InputError(
            f"{output.name!r} has the sizes {dict(first.sizes)}, but a picture needs at least one "
            "parameter and one cell. Check the selection."
        )
    output = replace(output, arrays={key: output[key] for key in wanted if key in output})
    if gone := [dim for dim in extended_dims(output) if dim not in keep]:
        alone, weights = isolated(source, output, weights)
        (output,) = outputs_of(aggregate(alone, gone, weights=weights), effects=True)
    order = ("quantile", "trajectory", "n_trajectories", "parameter", *keep)
    output.arrays = {
        key: array.squeeze([dim for dim in array.dims if dim not in order]).transpose(
            *order, missing_dims="ignore"
        )
        for key, array in output.arrays.items()
    }
    return View(output, looks(source, first["parameter"].values))


def computed(*views: View) -> list[View]:
    """Compute several views in one pass over the data that they come from."""
    loaded = compute_together([view.output.arrays for view in views])
    return [view.with_arrays(arrays) for view, arrays in zip(views, loaded, strict=True)]


def magnitude(values: np.ndarray) -> np.ndarray:
    """Give the mean finite magnitude of each row, or -1 for one that is all missing."""
    rows = np.ma.masked_invalid(np.abs(values).reshape(len(values), -1))
    return rows.mean(axis=1, dtype=float).filled(-1.0)


def sorted_view(
    result: xr.Dataset,
    output: Output,
    wanted: Sequence[str],
    weights: Any,
    keep: Sequence[Hashable],
    top: int | None,
) -> View:
    """Compute a view of the leading parameters, going by μ* averaged as `aggregate` does."""
    view = view_of(result, output, wanted, weights, keep)
    size = settle_statistic("mu_star", output)
    if size not in output or len(view.looks) == 1:
        (view,) = computed(view)
        return view.sorted(magnitude(view[wanted[0]]), top)
    view, mean = computed(view, view_of(result, output, [size], weights))
    return view.sorted(mean[size], top)


def leading(score: np.ndarray, top: int | None) -> tuple[np.ndarray, str]:
    """Give the places of the parameters to show, the largest first, and a note on any left out."""
    count = min(MOST if top is None else check_count("top", top), len(score))
    order = np.argsort(-np.nan_to_num(score, nan=-1.0), kind="stable")[:count]
    return order, f"leading {count} of {len(score)} parameters" * (count < len(score))


#: The statistics whose mean over a field has an interval.
_ADDITIVE = ("mu_star", "mu", "sigma")


def _part_of_sigma(effects: Any, mu: Any, sigma: Any, n: Any) -> np.ndarray:
    """Apply the delta method: half of σ + (effect − μ)² n / (n − 1) / σ."""
    part = effects - mu
    part /= np.where(sigma > 0, sigma, 1)
    part *= part
    part *= sigma * n / np.where(n > 1, 2 * (n - 1), np.nan)
    part += sigma / 2
    return part


def contributions(effects: xr.Variable, local: Output, statistic: str) -> xr.Variable:
    """Give a number for each trajectory, such that the mean of these numbers is the statistic."""
    if statistic == "mu_star":
        return abs(effects)
    mu, sigma, n = (local[key].variable for key in ("mu", "sigma", "n_effects"))
    if statistic == "mu":
        return effects.where(mu.notnull())
    lazily: dict[str, Any] = {"dask": "parallelized", "output_dtypes": [effects.dtype]}
    return xr.apply_ufunc(_part_of_sigma, effects, mu, sigma, n, **lazily)


def interval_of_mean(each: xr.Variable, statistic: str) -> xr.DataArray:
    """Find a statistic's interval from each trajectory's mean `contributions`."""
    kind = "mu" if statistic == "mu" else "mu_star"
    return summarize(xr.DataArray(each), statistics=kind, interval="moments")[f"{kind}_ci"]


def thinned(result: xr.Dataset, dims: Sequence[Hashable], cells: int) -> xr.Dataset:
    """Keep every so many cells, to have about ``cells`` at most. Their bounds no longer meet."""
    stride = math.ceil((math.prod(result.sizes[dim] for dim in dims) / cells) ** (1 / len(dims)))
    if stride == 1:
        return result
    along = [coord for coord in result.coords.values() if set(coord.dims) & set(dims)]
    bounds = [cf.links_of(coord).get("bounds") for coord in along]
    result = cf.mend_links(result.drop_vars(filter(None, bounds), errors="ignore"))
    result = result.isel(dict.fromkeys(dims, slice(None, None, stride)))
    return result.assign({name: a.assign_attrs({STRIDE: stride}) for name, a in result.items()})


def only(result: xr.Dataset, outputs: Sequence[Output], *statistics: str) -> xr.Dataset:
    """Drop all statistics but some, of some outputs."""
    every = {array.name for output in outputs_of(result) for array in output.arrays.values()}
    kept = {output[key].name for output in outputs for key in statistics if key in output}
    return result.drop_vars(every - kept)


def summary(
    source: Any, output: Output, statistics: Sequence[str], weights: Any, floor: Floor = None
) -> View:
    """Reduce an output lazily to one value of each statistic for each parameter.

    Effects give intervals by the method of moments. A field's are those of the mean over its
    cells, because each trajectory is averaged over the cells first.
    """
    wanted = [*statistics, *(f"{name}_ci" for name in statistics)]
    result, field = source, "effects" in output and bool(extended_dims(output))
    if "effects" in output:
        source, weights = isolated(source, output, weights)
        asked = sorted({*statistics, "mu", "sigma"} - {"n_effects"})
        result = summarize(source, statistics=asked, interval="percentile" if field else "moments")
    if floor is not None:
        result, wanted = with_floor(result, floor), [*wanted, FLOOR, "n_effects"]
    local = output if result is source else choose_one(outputs_of(result), output.name)
    view = view_of(result, local, wanted, weights)
    for name in (name for name in statistics if field and name in _ADDITIVE):
        (mean,) = plan_means(source, [output], None, weights)
        each = mean(contributions(output["effects"].variable, local, name))
        view.output.arrays[f"{name}_ci"] = interval_of_mean(each, name)
    return view
