"""Pick the outputs to draw, average away what a picture has no axis for, and compute the rest."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import check_choice, check_count
from ..base.errors import InputError
from ..blockwise.computing import compute_together
from ..grid.means import cell_dims, template
from ..schema import cf
from ..schema.designs import restore_dims
from ..schema.names import OVER, SIGNED, STATISTICS, WEIGHTS
from ..schema.results import Output, effect_outputs, result_outputs
from ..screening.aggregation import aggregate
from ..screening.noise import NORMALIZED
from . import text
from .style import Look, looks

#: The most parameters that a picture shows, unless it is asked for more.
MOST = 60

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class View:
    """What a picture shows of one output. ``note`` says what was averaged to get it."""

    output: Output
    looks: dict[str, Look]
    note: str

    def __getitem__(self, statistic: str) -> np.ndarray:
        return self.output[statistic].values

    @property
    def heading(self) -> str:
        """The output's long name, ready to draw."""
        return text.shown(self.output.label)

    def label(self, statistic: str) -> str:
        """Name a statistic with its units."""
        attrs = self.output[statistic].attrs
        if NORMALIZED in attrs:
            whole = "largest" if attrs[NORMALIZED] == "max" else "summed"
            return f"{text.SYMBOLS[statistic]} as a share of the {whole} μ*"
        return text.with_units(text.SYMBOLS[statistic], attrs)

    def interval(self, statistic: str) -> tuple[np.ndarray | None, str]:
        """Give the lower and the upper end of a statistic's widest interval, and its name."""
        bounds = self.output.arrays.get(f"{statistic}_ci")
        if bounds is None or bounds.sizes.get("quantile", 0) < 2:
            return None, ""
        levels = bounds["quantile"].values
        name = f"{100 * np.ptp(levels):.4g}% intervals"
        return bounds.values[[levels.argmin(), levels.argmax()]], name

    def why_missing(self, statistic: str) -> list[str]:
        """Say for each parameter why it would have no value."""
        array = self.output[statistic]
        signed = array[SIGNED].values if SIGNED in array.coords else [1] * len(self.looks)
        return ["no data" if s or statistic == "mu_star" else "no sign" for s in signed]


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
    if name is not None:
        check_choice("output", name, [output.name for output in outputs])
    chosen = choose(outputs, name)
    return next((output for output in chosen if field and extended_dims(output)), chosen[0])


def outputs_of(result: Any) -> list[Output]:
    """List the outputs of a result, also after one parameter was selected from it."""
    return result_outputs(
        restore_dims(result, "parameter") if isinstance(result, xr.Dataset) else result
    )


def check_statistic(statistic: str) -> None:
    """Refuse what is not a statistic of a result."""
    check_choice("statistic", statistic, [*STATISTICS, "n_effects"])


def mean_note(attrs: Mapping[Any, Any]) -> str:
    """Say in a few words what `aggregate` recorded on a variable."""
    if OVER not in attrs:
        return ""
    source = str(attrs.get(WEIGHTS))
    kind = "area-weighted " if re.search("cell areas|cosine", source) else ""
    kind = "weighted " if "given weights" in source else kind
    return f"{kind}mean over {text.listed(re.split('[,;] ', attrs[OVER]))}"


def isolated(source: Any, output: Output, weights: Any) -> tuple[Any, Any]:
    """Leave only the arrays of ``output`` on the grid of their ``source``, and fit ``weights``.

    As in `aggregate`, weights that are meant for another output give way to ``"auto"``.
    """
    if not isinstance(source, xr.Dataset):
        return source, weights
    source = cf.grid_as_coords(source)
    dims = set(weights.dims) if isinstance(weights, xr.DataArray) else set()
    if dims and dims <= set(source.dims) and not dims & set(cell_dims(output)):
        weights = "auto"
    own = {array.name for array in output.arrays.values()}
    return source.drop_vars([name for name in source.data_vars if name not in own]), weights


def reduced(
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
        mean = aggregate(alone, gone, weights=weights)
        (output,) = effect_outputs(mean) if "effects" in output else outputs_of(mean)
    order = ("quantile", "trajectory", "n_trajectories", "parameter", *keep)
    output.arrays = {
        key: array.squeeze([dim for dim in array.dims if dim not in order]).transpose(
            *order, missing_dims="ignore"
        )
        for key, array in output.arrays.items()
    }
    return View(
        output, looks(source, first["parameter"].values), mean_note(output[wanted[0]].attrs)
    )


def computed(*views: View) -> list[View]:
    """Compute several views in one pass over the data that they come from."""
    loaded = compute_together([view.output.arrays for view in views])
    return [
        replace(view, output=replace(view.output, arrays=arrays))
        for view, arrays in zip(views, loaded, strict=True)
    ]


def count_shown(top: int | None, total: int) -> int:
    """Settle how many parameters a picture shows."""
    return min(MOST if top is None else check_count("top", top), total)


def magnitude(values: np.ndarray) -> np.ndarray:
    """Give the mean finite magnitude of each row, or -1 for one that is all missing."""
    rows = np.ma.masked_invalid(np.abs(values).reshape(len(values), -1))
    return rows.mean(axis=1, dtype=float).filled(-1.0)


def with_score(
    result: xr.Dataset,
    output: Output,
    wanted: Sequence[str],
    weights: Any,
    keep: Sequence[Hashable],
) -> tuple[View, np.ndarray]:
    """Compute a view, and what sorts its parameters: mu* averaged as `aggregate` does."""
    view = reduced(result, output, wanted, weights, keep)
    if "mu_star" not in output:
        (view,) = computed(view)
        return view, magnitude(view[wanted[0]])
    view, mean = computed(view, reduced(result, output, ["mu_star"], weights))
    return view, mean["mu_star"]


def leading(score: np.ndarray, top: int | None) -> tuple[np.ndarray, str]:
    """Give the places of the parameters to show, the largest first, and a note on any left out."""
    count = count_shown(top, len(score))
    order = np.argsort(-np.nan_to_num(score, nan=-1.0), kind="stable")[:count]
    return order, f"leading {count} of {len(score)} parameters" * (count < len(score))
