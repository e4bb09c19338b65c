"""Write the pictures that suit a result into a folder."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import check_choice, check_count
from ..base.errors import FileError, InputError, quoted, warn
from ..base.files import PathLike, replacing
from ..grid.means import template
from ..schema.designs import tidy_design
from ..schema.results import Output, effect_outputs, is_effects
from ..screening import ranking
from ..screening.aggregation import aggregate
from . import canvas
from .comparison import along, heatmap
from .designs import design
from .fields import field
from .grids import drawn_dims, places_of
from .leaders import dominant
from .plane import scatter
from .rankings import bar, is_screening, radar
from .samples import convergence, effects
from .style import DISTINCT
from .views import Names, choose, extended_dims, isolated, outputs_of, settle_statistic, view_of

FORMATS = ("png", "pdf", "svg", "jpg", "tif", "webp")
#: A lazy result up to this size is computed once, and not for every picture.
_LOADED_BYTES = 1_000_000_000
_DRAWN: tuple[str, ...] = (
    "mu",
    "mu_star",
    "sigma",
    "mu_star_se",
    "n_effects",
    "mu_star_ci",
    "sigma_ci",
)
_DRAWN += ("total_index",)
#: The most outputs that one bar chart or radar can tell apart, and the most panels of a field.
_SIDE_BY_SIDE, _PANELS = 4, 12

Pictures = Iterator[tuple[str, Callable[[], Any]]]


def _prefixes(outputs: Sequence[Output]) -> list[str]:
    """Turn the names of outputs into safe starts of file names, distinct even in lower case."""
    taken, prefixes = set(), []
    for output in outputs:
        stem = name = re.sub(r"[^A-Za-z0-9]+", "_", output.name).strip("_")[:60] or "output"
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.lower())
        prefixes.append(f"{name}_" if output.prefix else "")
    return prefixes


def _named(outputs: list[Output], names: Names) -> list[tuple[Output, str]]:
    """Pick outputs with the starts of their file names, which do not depend on the choice."""
    prefixes = dict(zip((output.name for output in outputs), _prefixes(outputs), strict=True))
    return [(output, prefixes[output.name]) for output in choose(outputs, names)]


def _several_lead(result: xr.Dataset, output: Output) -> bool:
    """Tell whether the leading parameter differs among the cells that `dominant` draws."""
    view = view_of(result, output, ["mu_star"], "auto", drawn_dims(output, None))
    (leader,) = ranking.dominant(view.output["mu_star"].to_dataset()).data_vars.values()
    return len(np.unique(leader.values[np.isfinite(leader.values)])) > 1


def _tell_of_constant(names: list[str]) -> None:
    if names:
        warn(f"There is no picture of {quoted(names)}, whose effects are all zero or missing.")


def _of_result(result: xr.Dataset, names: Names, top: int | None, coastlines: bool) -> Pictures:
    named = _named(outputs_of(result), names)
    main = settle_statistic("mu_star", named[0][0])
    if lacking := [output.name for output, _ in named if main not in output]:
        raise InputError(
            f"The result has no 'mu_star' for {quoted(lacking)}, which the pictures are sorted "
            "by. Analyse again with it among `statistics`."
        )
    used = [output[key].name for output, _ in named for key in _DRAWN if key in output]
    everything = [array.name for output in outputs_of(result) for array in output.arrays.values()]
    result = result.drop_vars(set(everything) - set(used))
    result = result.compute() if result.nbytes <= _LOADED_BYTES else result
    varying = {o.name: o for o in outputs_of(result) if (o[main] > 0).any()}
    _tell_of_constant([output.name for output, _ in named if output.name not in varying])
    for output, prefix in [(varying[o.name], prefix) for o, prefix in named if o.name in varying]:
        one: dict[str, Any] = {"result": result, "output": output.name}
        if "sigma" in output and output["sigma"].notnull().any():
            yield f"{prefix}scatter", partial(scatter, **one, top=top)
        yield f"{prefix}bar", partial(bar, **one, top=top)
        if extended_dims(output):
            places = places_of(template(output), on_earth=True)
            cells = one.copy()
            cells["coastlines"] = bool(coastlines and places and places.geographic)
            panels = partial(field, **cells, top=top or _PANELS)
            yield f"{prefix}field", panels
            if "mu" in output and (output["mu"] < 0).any():  # Else it repeats the picture of mu*.
                yield f"{prefix}field_mu", partial(panels, statistic="mu")
            if "mu_star" in output and _several_lead(result, output):
                yield f"{prefix}dominant", partial(dominant, **cells)
        all_shown = len(extended_dims(output)) == 1 and result["parameter"].size <= _PANELS
        if along(result, output) is not None and not all_shown:
            yield f"{prefix}heatmap", partial(heatmap, **one, top=top)
    together: dict[str, Any] = {"output": list(varying), "top": top}
    if len(varying) > 1:
        yield "heatmap", partial(heatmap, result, **together)
    if 1 < len(varying) <= _SIDE_BY_SIDE:
        yield "bar", partial(bar, result, **together)
        if result["parameter"].size > 2:
            yield "radar", partial(radar, result, **together)


def _of_effects(given: xr.Dataset | xr.DataArray, names: Names, top: int | None) -> Pictures:
    constant = []
    for output, prefix in _named(effect_outputs(given), names):
        alone = isolated(given, output, "auto")[0]
        alone = (aggregate(alone) if extended_dims(output) else alone).compute()
        if (abs(template(effect_outputs(alone)[0])) > 0).any():
            yield f"{prefix}effects", partial(effects, alone, top=top)
            yield f"{prefix}convergence", partial(convergence, alone, top=top or DISTINCT)
        else:
            constant.append(output.name)
    _tell_of_constant(constant)


def gallery(
    result: xr.Dataset | xr.DataArray,
    folder: PathLike,
    *,
    format: str = "png",
    output: Names = None,
    top: int | None = None,
    coastlines: bool = False,
    dpi: int = 200,
) -> list[Path]:
    """Write the pictures that suit a result, effects or a design. It needs no display.

    Each output of a result gets `scatter` and `bar`, and a field also `field`, `dominant` and, with
    a time or another such dimension, `heatmap`. Several outputs are also drawn together. Effects
    get `effects` and `convergence`, and a design gets `design`. A picture that would say nothing
    is left out, such as that of an output which never changes.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result, effects, a design, or what `xmorris.screen` returns.
    folder : str or path
        Made if it is absent. Pictures of the same names in it are replaced.
    format : {"png", "pdf", "svg", "jpg", "tif", "webp"}
        The kind of file.
    output : str or list of str, optional
        The outputs to draw. By default all.
    top : int, optional
        Draw only this many parameters, the most influential first. By default at most 60, and
        12 panels of a field.
    coastlines : bool
        Draw coastlines on maps. This needs the ``maps`` extra.
    dpi : int
        Pixels per inch.

    Returns
    -------
    list of pathlib.Path
        The files written, such as ``tas_scatter.png``.

    Examples
    --------
    >>> import tempfile
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, trajectories=5, rng=0)
    >>> result = xm.analyze(design, design.value.sum("parameter"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in xm.plot.gallery(result, folder)]
    ['scatter.png', 'bar.png']
    """
    check_choice("format", format, FORMATS)
    dpi = check_count("dpi", dpi, 20, 1200)
    top = None if top is None else check_count("top", top)
    pictures: Any
    if isinstance(result, xr.Dataset) and "step" in result.dims:
        pictures = [("design", partial(design, tidy_design(result), top=top))]
    elif is_screening(result):
        pictures = [("verdicts", partial(bar, result, top=top))]
    elif is_effects(result):
        pictures = list(_of_effects(result, output, top))
    else:
        pictures = list(_of_result(result, output, top, coastlines))  # type: ignore[arg-type]
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"Cannot make the folder {str(folder)!r}: {error.strerror}. Choose another place."
        ) from error
    paths = []
    for name, draw in pictures:
        paths.append(folder / f"{name}.{format}")
        with canvas.offscreen(), replacing(paths[-1]) as temporary:
            draw().figure.savefig(temporary, format=format, dpi=dpi)
    return paths
