"""Many small pictures of one output, quickly: the axes are drawn once, and only the data change."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from . import canvas, text
from .fields import Panels, wanted_arrays
from .grids import drawn_dims, lay_out
from .maps import Map, merge_places
from .views import choose_one, outputs_of, sorted_view


def frames(
    result: xr.Dataset,
    *,
    output: str | None = None,
    dim: str | None = None,
    top: int | None = None,
    weights: Any = "auto",
    width: float = 3.6,
    dpi: int = 100,
    format: str = "png",
) -> Iterator[tuple[str, int, bytes]]:
    """Draw the μ* of a field as `field` does, in a picture for each parameter and step of ``dim``.

    This yields the parameter's name, the step and the image, the leading parameter first. All have
    one scale and one size, and no title. The panel is ``width`` inches wide.
    """
    chosen = choose_one(outputs_of(result), output, field=True)
    keep = drawn_dims(chosen, None, without=dim)
    stepped = [] if dim is None else [dim]
    wanted = wanted_arrays("mu_star", keep)
    view = sorted_view(result, chosen, wanted, weights, [*stepped, *keep], top)
    array = view.output["mu_star"]
    layout = lay_out(chosen, keep, int(width * dpi))
    view = merge_places(view, layout, result, chosen, weights)
    panels = Panels(view, "mu_star", Map(layout), None, None)
    height = width * panels.aspect
    across = width + (0.8 if panels.curves else 1.6) + text.width(layout.y.names or [], "small")
    size = across, height + canvas.lines(4) + layout.x.depth(width)
    figure = Figure(size, dpi, layout="compressed")
    paper, ax = FigureCanvasAgg(figure), figure.add_subplot()
    panels.draw(ax, 0, width, [0] * len(stepped))  # This sets the colour behind the cells.
    panels.frame(ax, width)
    panels.add_key([ax], height)
    background = None
    for parameter, *step in np.ndindex(array.shape[: 1 + len(stepped)]):
        for artist in (*ax.collections, *ax.lines, *ax.texts):
            artist.remove()
        if background is None:
            paper.draw()
            background = paper.copy_from_bbox(figure.bbox)
        paper.restore_region(background)
        panels.draw(ax, parameter, width, step)
        for artist in (*ax.collections, *ax.lines, *ax.texts, *ax.spines.values()):
            ax.draw_artist(artist)
        image = io.BytesIO()
        imsave(image, np.asarray(paper.buffer_rgba()), format=format, dpi=dpi)
        yield view.looks[parameter].name, sum(step), image.getvalue()
