"""Write the pictures that suit a result into a folder."""

import gc
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..base.checks import check_choice, check_count
from ..base.errors import FileError, InputError, quoted, warn
from ..base.files import PathLike, replacing
from ..base.statistics import SWINGS
from ..blockwise.blocks import BLOCKS_PER_THREAD, Memory, block_bytes
from ..grid.means import template
from ..schema.designs import tidy_design
from ..schema.results import effect_outputs, is_effects
from ..screening.aggregation import aggregate
from . import canvas
from .fields import dominant, field, leaders
from .grids import drawn_dims, places_of
from .plane import scatter
from .rankings import along, bar, heatmap, is_screening, radar, tornado
from .style import DISTINCT
from .trajectories import convergence, design, effects
from .views import Names, Subject, choose, extended_dims, only, settle_statistic, thinned

FORMATS = ("png", "pdf", "svg", "jpg", "tif", "webp")
#: A lazy result up to this size is computed once, and not for every picture.
_LOADED_BYTES = 1_000_000_000
_DRAWN = ("mu", "mu_star", "sigma", "mu_star_se", "n_effects", "mu_star_ci", "sigma_ci")
#: The bytes that drawing a map takes for each cell: for Matplotlib, and for each parameter.
_PER_CELL, _PER_VALUE = 1_000, 50
#: The most outputs that one bar chart or radar can tell apart, and the most panels of a field.
_SIDE_BY_SIDE, _PANELS = 4, 12

Pictures = Iterator[tuple[str, Callable[[], Any]]]


def _prefixes(outputs: list[Subject]) -> dict[str, str]:
    """Turn the names of outputs into safe starts of file names, distinct even in lower case."""
    taken, prefixes = set(), {}
    for output in outputs:
        stem = name = re.sub(r"[^A-Za-z0-9]+", "_", output.name).strip("_")[:60] or "output"
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.lower())
        prefixes[output.name] = f"{name}_" if output.prefix else ""
    return prefixes


def _tell_of_constant(names: list[str]) -> None:
    if names:
        warn(f"There is no picture of {quoted(names)}, whose effects are all zero or missing.")


def _of_cells(output: Subject, top: int | None, coastlines: bool, memory: Memory) -> Pictures:
    """List the maps or the lines of a field."""
    result = output.alone().source
    if memory is not None:
        room = BLOCKS_PER_THREAD * block_bytes(memory)
        cells = room // (_PER_CELL + _PER_VALUE * result["parameter"].size)
        result = thinned(result, drawn_dims(output, None), max(cells, 1))
    (output,) = choose(result)
    places = places_of(template(output), on_earth=True)
    coastlines = bool(coastlines and places and places.geographic)
    panels = partial(field, result, coastlines=coastlines, top=top or _PANELS)
    yield "field", panels
    if "mu" in output and (output["mu"] < 0).any():  # Else it repeats the picture of mu*.
        yield "field_mu", partial(panels, statistic="mu")
    for end in [end for end in ("low", "high") if end in output]:
        yield f"field_{end}", partial(panels, statistic=end)
    if output.measure in output:
        leader = leaders(output.view([output.measure], drawn_dims(output, None)))
        if len(np.unique(leader[np.isfinite(leader)])) > 1:
            yield "dominant", partial(dominant, result, coastlines=coastlines)


def _of_output(output: Subject, top: int | None, coastlines: bool, memory: Memory) -> Pictures:
    """List the pictures of one output of a result."""
    one: dict[str, Any] = {"result": output.source, "output": output.name, "top": top}
    if "sigma" in output and output["sigma"].notnull().any():
        yield "scatter", partial(scatter, **one)
    if output.arrays.keys() >= SWINGS.keys():
        yield "tornado", partial(tornado, **one)
    yield "bar", partial(bar, **one)
    if extended_dims(output):
        yield from _of_cells(output, top, coastlines, memory)
    all_shown = len(extended_dims(output)) == 1 and output.source["parameter"].size <= _PANELS
    if along(output) is not None and not all_shown:
        yield "heatmap", partial(heatmap, **one)


def _of_result(
    result: xr.Dataset, names: Names, top: int | None, coastlines: bool, memory: Memory
) -> Pictures:
    prefixes, chosen = _prefixes(choose(result)), choose(result, names)
    main = settle_statistic("mu_star", chosen[0])
    if lacking := [output.name for output in chosen if main not in output]:
        raise InputError(
            f"The result has no 'mu_star' for {quoted(lacking)}, which the pictures are sorted "
            "by. Analyse again with it among `statistics`."
        )
    result = only(result, chosen, *_DRAWN, "total_index", *SWINGS)
    loaded = _LOADED_BYTES if memory is None else block_bytes(memory)
    result = result.compute() if result.nbytes <= loaded else result
    varying = [output.name for output in choose(result) if (output[main] > 0).any()]
    _tell_of_constant([output.name for output in chosen if output.name not in varying])
    for output in choose(result, names):
        if output.name in varying:
            for name, draw in _of_output(output, top, coastlines, memory):
                yield prefixes[output.name] + name, draw
    together: dict[str, Any] = {"output": varying, "top": top}
    if len(varying) > 1:
        yield "heatmap", partial(heatmap, result, **together)
    if 1 < len(varying) <= _SIDE_BY_SIDE:
        yield "bar", partial(bar, result, **together)
        if result["parameter"].size > 2:
            yield "radar", partial(radar, result, **together)


def _of_effects(given: xr.Dataset | xr.DataArray, names: Names, top: int | None) -> Pictures:
    prefixes, constant = _prefixes(choose(given, effects=True)), []
    for output in choose(given, names, effects=True):
        prefix, alone = prefixes[output.name], output.alone().source
        alone = (aggregate(alone) if extended_dims(output) else alone).compute()
        if (abs(template(effect_outputs(alone)[0])) > 0).any():
            yield f"{prefix}effects", partial(effects, alone, top=top)
            yield f"{prefix}convergence", partial(convergence, alone, top=top or DISTINCT)
        else:
            constant.append(output.name)
    _tell_of_constant(constant)


def pictures_of(
    given: Any,
    names: Names,
    top: int | None = None,
    coastlines: bool = False,
    memory: Memory = None,
) -> Pictures:
    """Name the pictures that suit a result, effects or a design, each with a way to draw it."""
    if isinstance(given, xr.Dataset) and "step" in given.dims:
        yield "design", partial(design, tidy_design(given), top=top)
    elif is_screening(given):
        yield "verdicts", partial(bar, given, top=top)
    elif is_effects(given):
        yield from _of_effects(given, names, top)
    else:
        yield from _of_result(given, names, top, coastlines, memory)


def write_pictures(
    pictures: Iterable[tuple[str, Callable[[], Any]]],
    folder: PathLike,
    format: str,
    dpi: int,
    memory: Memory = None,
) -> list[Path]:
    """Draw some of `pictures_of` into a folder, one at a time."""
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
        if memory is not None:  # A figure refers to itself, so its arrays would stay for long.
            gc.collect()
    return paths


def gallery(
    result: xr.Dataset | xr.DataArray,
    folder: PathLike,
    *,
    format: str = "png",
    output: Names = None,
    top: int | None = None,
    coastlines: bool = False,
    dpi: int = 200,
    memory: Memory = None,
) -> list[Path]:
    """Write the pictures that suit a result, effects or a design. It needs no display.

    Each output of a result gets `scatter` and `bar`, or `tornado` and `bar` if it is a swing. A
    field also gets `field`, `dominant` and, with a time or another such dimension, `heatmap`.
    Several outputs get a `heatmap` together, and up to four also `bar` and `radar`. Effects get
    `effects` and `convergence`, a design gets `design`, and verdicts get ``verdicts.png``.

    A picture that would say nothing is left out: all of an output that never changes, `dominant` if
    one parameter leads everywhere, ``field_mu`` if mu is nowhere negative, and the heatmap of a
    series of at most 12 parameters. In a file name, anything but ASCII letters and digits becomes
    ``_``, and a name that is then taken gets a number.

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
    memory : int or str, optional
        A budget for the whole process, such as ``"2GB"``. Maps are made coarser to fit it, and
        their titles say so.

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
    pictures = list(pictures_of(result, output, top, coastlines, memory))
    return write_pictures(pictures, folder, format, dpi, memory)
