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
from ..grid.means import KIND, STUDY_DIMS, Mean, cell_dims, find_weights, plan_means, template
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
        if self.output.arrays.keys() & SWINGS:
            where.append("near the defaults only")
        return ", ".join([f"{start} {text.shown(self.output.label)}", *where])

    def averaging(self, *statistics: str) -> str:
        """Say that statistics were found in each cell and then averaged, if they were."""
        attrs = self.output.attrs
        if OVER not in attrs:
            return ""
        mean = _MEANS.get(attrs.get(KIND, ""), "mean")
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


@dataclass(kw_only=True)
class Subject(Output):
    """An output to draw, with the result or effects that hold it, and the weights of its means."""

    source: Any
    weights: Any

    def alone(self) -> "Subject":
        """Leave only the output's own arrays on the grid of its source, and fit the weights.

        As in `aggregate`, weights that are meant for another output give way to ``"auto"``.
        """
        if not isinstance(self.source, xr.Dataset):
            return self
        source, weights = cf.grid_as_coords(self.source), find_weights(self.source, self.weights)
        dims = set(weights.dims) if isinstance(weights, xr.DataArray) else set()
        if dims and dims <= set(source.dims) and not dims & set(cell_dims(self)):
            weights = "auto"
        others = set(source.data_vars) - {array.name for array in self.arrays.values()}
        return replace(self, source=source.drop_vars(others), weights=weights)

    def mean(self, dims: Sequence[Hashable] | None = None) -> Mean:
        """Settle how the cells are averaged over some dimensions, or over all."""
        alone = self.alone()
        return plan_means(alone.source, [self], dims, alone.weights)[0]

    def extended(self, more: Mapping[str, xr.Variable]) -> "Subject":
        """Give the output more arrays, so that they are averaged and sorted with its own."""
        source, arrays = restore_dims(self.source, "parameter"), dict(self.arrays)
        for key, variable in more.items():
            source = source.assign(self.variable(key, variable, key))
            arrays[key] = source[self.prefix + key]
        return replace(self, source=source, arrays=arrays)

    def stippled(self, stipple: Any) -> "Subject":
        """Give the output the array `DOTS`: 1 where ``stipple`` is true, and else 0."""
        given = f"a {type(stipple).__name__}"
        if isinstance(stipple, xr.Dataset):
            marked = {a.attrs.get(OUTPUT): a for a in stipple.values() if STATISTIC in a.attrs}
            given, stipple = quoted(stipple), stipple.get(self.prefix + DOTS, marked.get(self.name))
        if not isinstance(stipple, xr.DataArray):
            raise InputError(
                f"`stipple` has no {self.prefix + DOTS!r}, only {given}. Give it what significance "
                "returns for the same runs, or a DataArray of True and False."
            )
        like = next(a for a in self.arrays.values() if "quantile" not in a.dims)
        dots = on_grid(stipple, like, "stipple")
        if extra := [dim for dim in dots.dims if dim not in like.dims]:
            raise InputError(
                f"`stipple` lies along {quoted(extra)}, but {self.name!r} does not. Select the "
                "same part of both."
            )
        dots = (dots > 0).astype(np.float32).set_dims(like.sizes).transpose(*like.dims)
        return self.extended({DOTS: dots})

    def view(self, wanted: Sequence[str], keep: Sequence[Hashable] = ()) -> View:
        """Average, lazily, the ``wanted`` arrays over all dimensions but ``keep``.

        Only the first array must exist. They come back over
        ``(quantile or trajectory, parameter, *keep)``.
        """
        first = self[wanted[0]]
        if not first.size or "parameter" not in first.dims:
            raise InputError(
                f"{self.name!r} has the sizes {dict(first.sizes)}, but a picture needs at least "
                "one parameter and one cell. Check the selection."
            )
        output = replace(self, arrays={key: self[key] for key in wanted if key in self})
        if gone := [dim for dim in extended_dims(output) if dim not in keep]:
            output = output.alone()
            means = aggregate(output.source, gone, weights=output.weights)
            (output,) = choose(means, effects=is_effects(means))
        order = ("quantile", "trajectory", "n_trajectories", "parameter", *keep)
        for key, array in output.arrays.items():
            array = array.squeeze([dim for dim in array.dims if dim not in order])
            output.arrays[key] = array.transpose(*order, missing_dims="ignore")
        return View(output, looks(self.source, first["parameter"].values))

    def sorted_view(self, wanted: Sequence[str], keep: Sequence[Hashable], top: int | None) -> View:
        """Compute a view of the leading parameters, going by μ* averaged as `aggregate` does."""
        view, size = self.view(wanted, keep), settle_statistic("mu_star", self)
        if size not in self or len(view.looks) == 1:
            (view,) = computed(view)
            return view.sorted(magnitude(view[wanted[0]]), top)
        view, mean = computed(view, self.view([size]))
        return view.sorted(mean[size], top)

    def summary(self, statistics: Sequence[str], floor: Floor = None) -> View:
        """Reduce the output lazily to one value of each statistic for each parameter.

        Effects give intervals by the method of moments. A field's are those of the mean over its
        cells, because each trajectory is averaged over the cells first.
        """
        wanted = [*statistics, *(f"{name}_ci" for name in statistics)]
        local, field = self, "effects" in self and bool(extended_dims(self))
        if "effects" in self:
            alone, asked = self.alone(), sorted({*statistics, "mu", "sigma"} - {"n_effects"})
            interval: Any = "percentile" if field else "moments"
            result = summarize(alone.source, statistics=asked, interval=interval)
            local = choose_one(result, self.name, alone.weights)
        if floor is not None:
            local = choose_one(with_floor(local.source, floor), self.name, local.weights)
            wanted += [FLOOR, "n_effects"]
        view = local.view(wanted)
        for name in statistics:
            if field and name in ("mu_star", "mu", "sigma"):  # No other mean has an interval.
                each = self.mean()(contributions(self["effects"].variable, local, name))
                view.output.arrays[f"{name}_ci"] = interval_of_mean(each, name)
        return view


def choose(
    source: Any, names: Names = None, weights: Any = "auto", *, effects: bool = False
) -> list[Subject]:
    """Pick the outputs of a result, or of ``effects``, by name. By default pick all."""
    whole = restore_dims(source, "parameter") if isinstance(source, xr.Dataset) else source
    known = {
        o.name: Subject(o.name, o.prefix, o.arrays, source=source, weights=weights)
        for o in (effect_outputs(source) if effects else result_outputs(whole))
    }
    if names is None:
        return list(known.values())
    wanted: list[Any] = list(names) if isinstance(names, list | tuple) and names else [names]
    for name in wanted:
        check_choice("output", name, known)
    return [known[name] for name in dict.fromkeys(wanted)]


def choose_one(
    source: Any, name: str | None, weights: Any, *, effects: bool = False, field: bool = False
) -> Subject:
    """Pick one output by name, or else the first. With ``field``, prefer one that has cells."""
    chosen = choose(source, None if name is None else [name], weights, effects=effects)
    return next((output for output in chosen if field and extended_dims(output)), chosen[0])


def extended_dims(output: Output) -> list[Hashable]:
    """List the output's own dimensions that have more than one cell."""
    return [dim for dim in cell_dims(output) if template(output).sizes[dim] != 1]


def settle_statistic(statistic: str, output: Output) -> str:
    """Check ``statistic=``. Without a μ*, its default stands for the swing or the total index."""
    check_choice("statistic", statistic, text.SYMBOLS)
    sizes = (output.measure, "total_index") if statistic == "mu_star" else ()
    return next((name for name in sizes if name in output), statistic)


def computed(*views: View) -> list[View]:
    """Compute several views in one pass over the data that they come from."""
    loaded = compute_together([view.output.arrays for view in views])
    return [view.with_arrays(arrays) for view, arrays in zip(views, loaded, strict=True)]


def magnitude(values: np.ndarray) -> np.ndarray:
    """Give the mean finite magnitude of each row, or -1 for one that is all missing."""
    rows = np.ma.masked_invalid(np.abs(values).reshape(len(values), -1))
    return rows.mean(axis=1, dtype=float).filled(-1.0)


def leading(score: np.ndarray, top: int | None) -> tuple[np.ndarray, str]:
    """Give the places of the parameters to show, the largest first, and a note on any left out."""
    count = min(MOST if top is None else check_count("top", top), len(score))
    order = np.argsort(-np.nan_to_num(score, nan=-1.0), kind="stable")[:count]
    return order, f"leading {count} of {len(score)} parameters" if count < len(score) else ""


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
    every = {array.name for output in choose(result) for array in output.arrays.values()}
    kept = {output[key].name for output in outputs for key in statistics if key in output}
    return result.drop_vars(every - kept)
