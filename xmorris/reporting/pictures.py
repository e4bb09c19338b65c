"""Draw the report's pictures, the most useful first, until their room in the file is used."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import Any

import xarray as xr

from .. import plot
from ..analysis.statistics import summarize
from ..base.errors import plural, quoted
from ..plot import canvas, text
from ..plot.frames import frames
from ..schema.results import Output, result_outputs
from .extracts import ALL_TIMES, PERIOD, Extracts, Field

#: The most outputs that get pictures, the most maps and series, and the bytes of all pictures.
MOST_OUTPUTS, MOST_FRAMES, MOST_BYTES = 20, 600, 6_000_000
#: The most parameters in a chart of one output, and in a chart of convergence.
MOST_RANKED, MOST_FOLLOWED = 20, 8
DPI = 120


@dataclass(frozen=True)
class Picture:
    """An image for one ``section`` of the page, and the reader's choices that show it."""

    section: str
    output: str
    caption: str
    image: bytes
    parameter: str | None = None
    period: str | None = None

    @property
    def source(self) -> str:
        """The image as an address that needs no network."""
        return "data:image/webp;base64," + base64.b64encode(self.image).decode()


def _image(drawn: Any) -> bytes:
    image = io.BytesIO()
    drawn.figure.savefig(image, format="webp", dpi=DPI, pil_kwargs={"lossless": True})
    return image.getvalue()


def _charts(extracts: Extracts, output: Output, converged: xr.Dataset) -> Iterator[Picture]:
    """Draw an output's ranking, its convergence, and sigma against μ*."""
    name, magnitudes = output.name, extracts.magnitudes[[output.name]]
    ranked = summarize(magnitudes, statistics="mu_star", interval="moments")
    caption = f"μ* of each parameter for {name}, with 95% intervals."
    yield Picture("ranking", name, caption, _image(plot.bar(ranked, top=MOST_RANKED)))
    if output["sigma"].notnull().any():
        caption = (
            f"σ against μ* for {name}. A large σ means that the effect is not linear, or depends "
            "on other parameters."
        )
        interval = result_outputs(ranked)[0]["mu_star_ci"]
        means = extracts.means.assign({interval.name: interval.reset_coords(drop=True)})
        drawn = plot.scatter(means, output=name, top=MOST_RANKED)
        yield Picture("ranking", name, caption, _image(drawn))
    if converged.sizes["n_trajectories"] > 1:
        caption = f"μ* for {name} as trajectories are added."
        followed = plot.convergence(converged, output=name, top=MOST_FOLLOWED)
        yield Picture("convergence", name, caption, _image(followed))


def _frames(field: Field, label: str, top: int) -> Iterator[Picture]:
    """Draw a field's maps or its series, the leading parameter first."""
    dim = PERIOD if field.periods else None
    drawn = frames(field.result, dim=dim, top=top, width=4.4, dpi=DPI, format="webp")
    for parameter, step, image in drawn:
        period = field.periods[step] if field.periods else None
        caption = f"μ* of {label} for {parameter}"
        caption += f", {period}." if period and period != ALL_TIMES else "."
        if over := [*map(str, field.averaged), *["time"] * (period == ALL_TIMES)]:
            caption += f" This is the mean of the local μ* over {', '.join(over)}."
        if field.stride > 1:
            caption += f" One in {field.stride} values along each axis is drawn."
        yield Picture("field", field.output, caption, image, parameter, period or None)


def _in_turn(sources: Sequence[Iterator[Picture]]) -> Iterator[Picture]:
    """Take one picture from each source, then the next from each, so that all get their share."""
    return filter(None, chain.from_iterable(zip_longest(*sources)))


def draw(
    extracts: Extracts, converged: xr.Dataset, varying: list[str]
) -> tuple[list[Picture], list[str]]:
    """Draw the first of the outputs that vary. Also say, in sentences, what has no picture."""
    known = {output.name: output for output in result_outputs(extracts.means)}
    chosen, count = varying[:MOST_OUTPUTS], extracts.means.sizes["parameter"]
    fields = [field for field in extracts.fields if field.output in chosen]
    each = sum(max(len(field.periods), 1) for field in fields)
    top = min(max(MOST_FRAMES // max(each, 1), 2), count)
    charts = [_charts(extracts, known[name], converged) for name in chosen]
    maps = [_frames(field, known[field.output].label, top) for field in fields]
    pictures, size, left_out = [], 0, []
    with canvas.offscreen(), text.names_as_text():
        for picture in chain(_in_turn(charts), _in_turn(maps)):
            if (size := size + len(picture.source)) > MOST_BYTES:
                left_out.append("Further maps and series, because the file would be too large.")
                break
            pictures.append(picture)
    if rest := varying[MOST_OUTPUTS:]:
        left_out.append(f"Pictures of {plural(len(rest), 'output')}: {quoted(rest)}.")
    if fields and top < count:
        left_out.append(f"Maps and series of all but the {top} leading parameters of each output.")
    if chosen and count > MOST_FOLLOWED:
        left_out.append(
            f"Weaker parameters in charts. Rankings show {min(count, MOST_RANKED)} parameters, and "
            f"charts of convergence show {MOST_FOLLOWED}."
        )
    if whole := [field.output for field in fields if field.periods == [ALL_TIMES]]:
        left_out.append(f"Maps of single seasons or times of {quoted(whole)}.")
    return pictures, left_out
