"""Make the report's pictures, the most useful first, until their room in the file is used.

Matplotlib draws the few charts. Maps and series are many, so the page gets their numbers, and
``template/maps.js`` draws those that the reader chooses.
"""

import base64
import io
import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from .. import plot
from ..base.errors import plural, quoted
from ..plot import canvas, style, text
from ..plot.grids import Layout, lay_out, merge_places
from ..plot.rulers import Ruler
from ..plot.views import DOTS, EVERYWHERE, View, choose, interval_of_mean, leading
from ..schema.results import Output, result_outputs
from .extracts import ALL_TIMES, MOST_OUTPUTS, PERIOD, Extracts, Field

#: The bytes of all pictures in the page, less those that each parameter takes in the tables.
MOST_BYTES, PARAMETER_BYTES = 6_500_000, 1_500
#: The most parameters in a chart of one output, and in a chart of convergence.
MOST_RANKED, MOST_FOLLOWED = 20, 8
#: Charts are sharp enough for print while there are few. Many get fewer pixels and colours.
DPI, DPI_OF_MANY, FEW_OUTPUTS = 200, 120, 5
#: The width in inches that ticks are chosen for, and the pixels across an irregular grid.
WIDTH, PIXELS = 5.0, 780
#: The steps between the smallest and the largest value of a map, and of a line.
SHADES, HEIGHTS = 127, 4_000
_STATISTICS = {
    "mu": "effect with its sign, μ",
    "mu_star": "size of the effect, μ*",
    **{name: text.SYMBOLS[name] for name in ("high", "low", "swing")},
}


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


@dataclass(frozen=True)
class Chart:
    """A PNG image for one ``section`` of the page, of the ``output`` at some place in its menus."""

    section: str
    output: int
    name: str
    caption: str
    image: bytes
    width: int

    @property
    def source(self) -> str:
        """The image as an address that needs no network."""
        return "data:image/png;base64," + _base64(self.image)


@dataclass
class Pictures:
    """The charts, and the packed fields and their layouts. Both name outputs by their place."""

    outputs: list[str]
    parameters: list[str]
    charts: list[Chart] = field(default_factory=list)
    fields: list[dict[str, Any]] = field(default_factory=list)
    layouts: list[dict[str, Any]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def menu(self, places: Iterable[int]) -> list[tuple[int, str]]:
        """List some outputs, each once."""
        return [(place, self.outputs[place]) for place in sorted(set(places))]

    @property
    def drawn(self) -> list[tuple[int, str]]:
        """The parameters that have a map or a series."""
        places = {place for packed in self.fields for place in packed["parameters"]}
        return [(place, self.parameters[place]) for place in sorted(places)]

    @property
    def periods(self) -> list[tuple[str, str]]:
        """The choices of seasons and times."""
        return list({name: name for packed in self.fields for name in packed["choices"]}.items())

    @property
    def statistics(self) -> dict[str, str]:
        """The statistics that have maps or series."""
        return {key: _STATISTICS[key] for packed in self.fields for key in packed["statistics"]}

    @property
    def stippled(self) -> bool:
        """Whether any picture has dots where an effect stands out from the noise."""
        return any(DOTS in own for packed in self.fields for own in packed["parameters"].values())

    def for_browser(self) -> dict[str, Any]:
        """Give all that ``maps.js`` needs."""
        colors = {}
        for key, name in (("sizes", style.SIZES), ("signed", style.SIGNS)):
            colors[key] = _base64(mpl.colormaps[name](np.arange(256), bytes=True)[:, :3].tobytes())
        shown = {"fields": self.fields, "layouts": self.layouts}
        return {"parameters": self.parameters, "colors": colors, **shown}


def _charts(
    extracts: Extracts, output: Output, converged: xr.Dataset | None
) -> Iterator[tuple[str, str, str, Any]]:
    """Draw an output's charts. Each comes with its section, its kind and its caption."""
    name, means = output.name, extracts.means
    if converged is None or extracts.magnitudes is None or extracts.spreads is None:
        caption = f"The change in {name} at the two ends of each parameter."
        yield "ranking", "tornado", caption, plot.tornado(means, output=name, top=MOST_RANKED)
        return
    for key, parts in (("mu_star", extracts.magnitudes), ("sigma", extracts.spreads)):
        interval = interval_of_mean(parts.variables[name], key)
        means = means.assign(output.variable(f"{key}_ci", interval, "interval"))
    means = means.assign_coords(quantile=interval["quantile"])
    caption = f"μ* of each parameter for {name}, with 95% intervals."
    yield "ranking", "bar", caption, plot.bar(means, output=name, top=MOST_RANKED)
    if output["sigma"].notnull().any():
        caption = f"σ against μ* for {name}."
        yield "ranking", "scatter", caption, plot.scatter(means, output=name, top=MOST_RANKED)
    if converged.sizes["n_trajectories"] > 1:
        caption = f"μ* for {name} as trajectories are added."
        followed = plot.convergence(converged, output=name, top=MOST_FOLLOWED)
        yield "convergence", "convergence", caption, followed


def _image(figure: Figure, many: bool) -> bytes:
    figure.savefig(image := io.BytesIO(), format="png", dpi=DPI_OF_MANY if many else DPI)
    if many:
        few_colors = Image.open(image).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        few_colors.save(image := io.BytesIO(), format="png")
    return image.getvalue()


def packed(numbers: np.ndarray, dtype: str) -> str:
    """Write whole numbers compactly. Smooth ones differ little from one to the next."""
    steps = np.diff(numbers.ravel().astype(np.int32), prepend=np.int32(0)).astype(dtype)
    return _base64(zlib.compress(steps.tobytes()))


def _share(places: Any, ends: np.ndarray) -> np.ndarray:
    """Tell how far along an axis some places lie, from 0 to 1."""
    return ((np.asarray(places) - ends.min()) / np.ptp(ends)).clip(0, 1)


def _axis(ruler: Ruler, ends: np.ndarray, upright: bool, inches: float) -> dict[str, Any]:
    """Describe an axis, with the ticks that Matplotlib would give it."""
    ax = Figure(figsize=(inches, inches)).add_axes((0, 0, 1, 1), xlim=ends, ylim=ends)
    axis = ax.yaxis if upright else ax.xaxis
    ruler.mark(axis, inches)
    places, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
    ticks = [
        (round(float(_share(place, ends)), 4), text.plain(words))
        for place, words in zip(places, formatter.format_ticks(list(places)), strict=True)
        if ends.min() <= place <= ends.max()
    ]
    return {
        "ticks": ticks,
        "label": text.plain(f"{ruler.label} {formatter.get_offset()}".strip()),
        "edges": packed(np.rint(65535 * _share(ruler.edges, ends)), "<u2"),
        "places": packed(np.rint(65535 * _share(ruler.places, ends)), "<u2"),
        "downward": ruler.downward,
        "unordered": ruler.unordered,
    }


def _layout(layout: Layout) -> dict[str, Any]:
    """Describe where each cell is drawn."""
    across, up = layout.limits
    stations = None
    if layout.dots is not None:
        stations = np.round([_share(layout.dots[0], across), _share(layout.dots[1], up)], 4)
    return {
        "x": _axis(layout.x, across, layout.is_profile, WIDTH),
        "y": _axis(layout.y, up, True, WIDTH * layout.aspect),
        "index": packed(layout.index, "<i4"),
        "stations": None if stations is None else stations.tolist(),
        "aspect": min(layout.aspect, 2.5),
        "line": layout.is_line,
        "profile": layout.is_profile,
    }


def _values(periods: np.ndarray, levels: int) -> dict[str, Any]:
    """Round each period's values to steps between its extremes. The step 0 is a missing value."""
    steps, ranges = np.zeros(periods.shape, np.int32), []
    for row, values in zip(steps, periods, strict=True):
        finite = np.isfinite(values)
        known = values[finite].astype(float)
        ranges.append([known.min(), known.max()] if known.size else None)
        if known.size:
            row[finite] = 1 + np.rint((known - known.min()) / (np.ptp(known) or 1) * (levels - 1))
    return {"codes": packed(steps, "u1" if levels < 256 else "<u2"), "ranges": ranges}


def _about(view: View, source: Field, statistic: str) -> dict[str, Any]:
    """Give the words of a statistic's pictures: a heading, a label, and a note for each period."""
    symbol, output, signed = text.SYMBOLS[statistic], view.output, statistic in style.SIGNED
    heading = view.heading(statistic)
    if output.name not in output.label.split():
        heading += f" ({output.name})"
    notes = []
    for dims in source.periods.values():
        over = ", ".join(map(str, dims))
        said = [f"This is the mean over {over} of the local {symbol}."] if dims else []
        if view.thinning:
            said.append(f"Only {view.thinning} is drawn.")
        if signed and DOTS in output:
            where = f" all along {over}" if dims else ""
            said.append(f"Black dots: the effect stands out from the noise{where}.")
        notes.append(" ".join(said))
    return {
        "heading": text.plain(heading),
        "label": text.plain(view.label(statistic)),
        "notes": notes,
        "signed": signed,
        "zero": view.why_zero(statistic),
    }


def _pack(
    source: Field, means: Output, pictures: Pictures, layouts: dict[Any, Layout], weights: Any
) -> Iterator[tuple[int, dict[str, Any], int, dict[str, Any]]]:
    """Pack a field, the leading parameter first.

    This yields the bytes that the next parameter adds, the field, and its place and numbers.
    """
    (output,) = choose(source.result, None, weights)
    extra, key = 0, tuple((dim, source.result.sizes[dim]) for dim in source.dims)
    if key not in layouts:
        layouts[key] = lay_out(source.output, source.dims, PIXELS)
        pictures.layouts.append(_layout(layouts[key]))
        extra = len(json.dumps(pictures.layouts[-1]))
    statistics = [name for name in _STATISTICS if name in output]
    view = output.view([*statistics, DOTS], [PERIOD, *source.dims])
    view = merge_places(view, layouts[key], output)
    levels = HEIGHTS if layouts[key].is_line else SHADES
    described = {
        "output": pictures.outputs.index(source.output.name),
        "layout": list(layouts).index(key),
        "cells": view[statistics[0]][0, 0].size,
        "levels": levels,
        "periods": list(source.periods),
        "choices": source.choices,
        "statistics": {name: _about(view, source, name) for name in statistics},
        "parameters": {},
    }
    gaps = {name: view.why_missing(name) for name in statistics}
    sizes = means[means.measure].values
    for row in leading(sizes, len(sizes))[0]:
        numbers: dict[str, Any] = {"color": view.looks[row].color}
        for name in statistics:
            numbers[name] = _values(view[name][row], levels) | {"gap": gaps[name][row]}
        if DOTS in output:
            numbers[DOTS] = packed(view[DOTS][row] > EVERYWHERE, "u1")
        place = pictures.parameters.index(view.looks[row].name)
        yield extra + len(json.dumps(numbers)), described, place, numbers
        extra = 0


def _in_turn(sources: Sequence[Iterator[Any]]) -> Iterator[Any]:
    """Take one item from each source, then the next from each, so that all get their share."""
    return filter(None, chain.from_iterable(zip_longest(*sources)))


def draw(
    extracts: Extracts,
    converged: xr.Dataset | None,
    varying: list[str],
    parameters: list[str],
    weights: Any,
) -> Pictures:
    """Draw the first of the outputs that vary. Also say, in sentences, what has no picture."""
    known = {output.name: output for output in result_outputs(extracts.means)}
    chosen, count = varying[:MOST_OUTPUTS], len(parameters)
    made, size = Pictures(chosen, parameters), PARAMETER_BYTES * count
    fields = [source for source in extracts.fields if source.output.name in chosen]
    layouts: dict[Any, Layout] = {}
    with canvas.offscreen(), text.names_as_text():
        for place, name in enumerate(chosen):
            for section, kind, caption, drawn in _charts(extracts, known[name], converged):
                image = _image(drawn.figure, len(chosen) > FEW_OUTPUTS)
                width = round(90 * drawn.figure.get_figwidth())
                chart = Chart(section, place, f"{name}_{kind}", caption, image, width)
                made.charts.append(chart)
                size += len(chart.source)
        packing = [
            _pack(source, known[source.output.name], made, layouts, weights) for source in fields
        ]
        for added, described, place, numbers in _in_turn(packing):
            if (size := size + added) > MOST_BYTES:
                made.left_out.append(
                    "Maps and series of the weaker parameters, because the file would be too large."
                )
                break
            if not described["parameters"]:
                made.fields.append(described)
            described["parameters"][place] = numbers
    if rest := varying[MOST_OUTPUTS:]:
        made.left_out.append(f"Pictures of {plural(len(rest), 'output')}: {quoted(rest)}.")
    for section, most in (("ranking", MOST_RANKED), ("convergence", MOST_FOLLOWED)):
        if count > most and any(chart.section == section for chart in made.charts):
            made.left_out.append(f"All but the {most} leading parameters in charts of {section}.")
    if whole := [source.output.name for source in fields if list(source.periods) == [ALL_TIMES]]:
        made.left_out.append(f"Maps of single seasons or times of {quoted(whole)}.")
    return made
