"""Paint, hatch and frame the cells of a layout, on plain Axes or on cartopy's."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..base.errors import FileError, InputError, require
from ..grid.means import plan_means, template
from ..schema.names import OVER
from ..schema.results import Output
from .grids import Layout
from .style import INK, MISSING
from .views import View, isolated

HATCH: dict[str, Any] = {"hatch": "////", "facecolor": "none", "edgecolor": INK, "linewidth": 0}


def _coastlines() -> list[np.ndarray]:
    require("cartopy", "maps", "Drawing coastlines")
    from cartopy.io import shapereader

    try:
        path = shapereader.natural_earth("110m", "physical", "coastline")
    except OSError as error:
        raise FileError(
            f"cartopy could not get its coastlines ({error}). It downloads them on first use: "
            "draw once with a network, or set CARTOPY_DATA_DIR to a folder that has them."
        ) from error
    reader = shapereader.Reader(path)
    shapes = [part for shape in reader.geometries() for part in getattr(shape, "geoms", [shape])]
    return [np.asarray(shape.coords) for shape in shapes]


def merge_places(
    view: View, layout: Layout, source: xr.Dataset, output: Output, weights: Any
) -> View:
    """Give cells at one place their weighted mean, as the patches of a land model's cell need."""
    from scipy.sparse import csr_array

    if layout.shared is None or layout.places is None:
        return view
    dims: Sequence[Hashable] = [d for d in template(view.output).dims if d in layout.places.dims]
    (mean,) = plan_means(source, [output], dims, isolated(source, output, weights)[1])
    own = mean.weights.mean([dim for dim in mean.weights.dims if dim not in dims])
    own = own.set_dims({dim: source.sizes[dim] for dim in dims}).transpose(*dims).values.ravel()
    place = layout.shared + 1
    adding = csr_array((own, (np.arange(len(place)), place)))
    merged = {}
    for key, array in view.output.arrays.items():
        values = array.values.reshape(-1, len(place))
        finite = np.isfinite(values)
        total, weight = np.where(finite, values, 0) @ adding, finite @ adding
        means = (total / np.where(weight > 0, weight, np.nan))[:, place].reshape(array.shape)
        over = "; ".join(filter(None, [array.attrs.get(OVER), "the patches at each place"]))
        merged[key] = array.copy(data=means).assign_attrs({OVER: over})
    return view.with_arrays(merged)


@dataclass
class Map:
    """A layout, and how it is shown: with ``coasts``, or in a cartopy ``projection``."""

    layout: Layout
    coasts: bool = False
    projection: Any = None

    def __post_init__(self) -> None:
        if (self.coasts or self.projection is not None) and not self.layout.geographic:
            raise InputError(
                "`coastlines` and `projection` need a map, but this field is not drawn over "
                "latitude and longitude. Leave them out, or check the coordinates' CF attributes."
            )
        self._lines = _coastlines() if self.coasts else []
        self.where: dict[str, Any] = {}
        if self.projection is not None:
            self.where["transform"] = require("cartopy.crs", "maps", "A projection").PlateCarree()

    @property
    def aspect(self) -> float:
        """The height over the width that suits a panel."""
        if self.projection is None:
            return min(self.layout.shape or (0.18 if self.layout.is_line else 0.62), 1.3)
        return float(np.ptp(self.projection.y_limits) / np.ptp(self.projection.x_limits))

    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        y = self.layout.y.edges
        return self.layout.x.edges, y.clip(-90, 90) if self.layout.geographic else y

    def _dot_size(self, inches: float) -> float:
        return float(np.clip(25 * inches / np.sqrt(self.layout.index.size), 3, 2.4 * inches)) ** 2

    def spread(self, values: np.ndarray) -> np.ma.MaskedArray:
        """Give the value of each rectangle or dot, from those of the cells."""
        return np.ma.masked_invalid(np.append(values, np.nan)[self.layout.index])

    def paint(self, ax: Axes, values: np.ndarray, inches: float, **colors: Any) -> Any:
        """Colour the cells by their values, in a panel of some width. Missing ones are grey."""
        colors["cmap"] = colors["cmap"].with_extremes(bad=(0, 0, 0, 0))
        if self.layout.dots is None:
            ax.set_facecolor(MISSING)
            shown = self.spread(values)
            return ax.pcolormesh(*self._edges(), shown, rasterized=True, **colors, **self.where)
        colors["cmap"] = colors["cmap"].with_extremes(bad=MISSING)
        style: dict[str, Any] = {
            "edgecolors": INK,
            "linewidths": 0.4,
            "plotnonfinite": True,
            **colors,
            **self.where,
        }
        x, y = self.layout.dots
        return ax.scatter(x, y, self._dot_size(inches), self.spread(values), zorder=2.5, **style)

    def hatch(
        self, ax: Axes, cells: np.ndarray, inches: float, pattern: str = HATCH["hatch"]
    ) -> None:
        """Hatch or stipple exactly the cells that are marked."""
        marked = self.spread(cells).filled(0) > 0
        if not marked.any():
            return
        if self.layout.dots is not None:
            style: dict[str, Any] = HATCH | {
                "hatch": pattern * 2,
                "s": self._dot_size(inches),
                "zorder": 2.6,
            }
            x, y = self.layout.dots[:, marked]
            ax.scatter(x, y, **style, **self.where)
            return
        x, y = self._edges()
        rows, ends = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
        left, right, low, high = x[ends[::2]], x[ends[1::2]], y[rows[::2]], y[rows[::2] + 1]
        corners = np.transpose([[left, right, right, left], [low, low, high, high]])
        outline = Path.make_compound_path_from_polys(corners)
        patch = PathPatch(outline, **HATCH | {"hatch": pattern}, **self.where)
        patch.set_in_layout(False)
        ax.add_artist(patch)

    def frame(self, ax: Axes, width: float, height: float) -> None:
        """Add coastlines, limits, ticks and labels to a panel of a size in inches."""
        layout = self.layout
        if self.coasts:
            turns = (0,) if self.where else (-360, 0, 360, 720)
            lines = [line + np.array([turn, 0]) for line in self._lines for turn in turns]
            coasts = LineCollection(lines, colors="black", linewidths=0.5, **self.where)
            ax.add_collection(coasts, autolim=False)
        if not self.where:
            width = min(width, height / layout.shape) if layout.shape else width
            ax.set(xlim=layout.limits[0], ylim=layout.limits[1])
            for axis, ruler, inches in ((ax.xaxis, layout.x, width), (ax.yaxis, layout.y, height)):
                ruler.mark(axis, inches)
            ax.set_box_aspect(layout.shape)
