"""Pictures of an output's cells: a panel for each parameter, or a map of the leading one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from ..base.checks import check_between, check_count
from ..base.errors import FileError, InputError, require
from ..grid.aligning import on_grid
from ..schema.results import Output, warn_if_physical
from ..screening import ranking
from . import canvas, text
from .grids import Dims, Layout, drawn_dims, lay_out, merge_places
from .rankings import bar
from .style import COLORS, DISTINCT, INK, MISSING, OUTLINE, Look, color_scale
from .views import DOTS, EVERYWHERE, View, choose, choose_one, computed, settle_statistic

_STRIPES = "////"
_UNFILLED: dict[str, Any] = {"facecolor": "none", "edgecolor": INK, "linewidth": 0}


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
        if self.projection is not None:
            return float(np.ptp(self.projection.y_limits) / np.ptp(self.projection.x_limits))
        return 0.18 if self.layout.is_line else min(self.layout.aspect, 1.3)

    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        y = self.layout.y.edges
        return self.layout.x.edges, y.clip(-90, 90) if self.layout.geographic else y

    def spread(self, values: np.ndarray) -> np.ma.MaskedArray:
        """Give the value of each rectangle or dot, from those of the cells."""
        return np.ma.masked_invalid(np.append(values, np.nan)[self.layout.index])

    def _dot_size(self, inches: float) -> float:
        return float(np.clip(25 * inches / np.sqrt(self.layout.index.size), 3, 2.4 * inches)) ** 2

    def paint(self, ax: Axes, values: np.ndarray, inches: float, scale: ScalarMappable) -> None:
        """Colour the cells by their values, in a panel of some width. Missing ones are grey."""
        shown, dots = self.spread(values), self.layout.dots
        cmap = scale.get_cmap().with_extremes(bad="none" if dots is None else MISSING)
        style = {"cmap": cmap, "norm": scale.norm, **self.where}
        if dots is None:
            ax.set_facecolor(MISSING)
            ax.pcolormesh(*self._edges(), shown, rasterized=True, **style)
        else:
            style |= {"plotnonfinite": True, "zorder": 2.5, **OUTLINE}
            ax.scatter(dots[0], dots[1], self._dot_size(inches), shown, **style)

    def hatch(self, ax: Axes, cells: np.ndarray, inches: float, pattern: str) -> None:
        """Hatch or stipple exactly the cells that are marked."""
        marked = self.spread(cells).filled(0) > 0
        if not marked.any():
            return
        style = _UNFILLED | self.where
        if self.layout.dots is not None:
            x, y = self.layout.dots[:, marked]
            ax.scatter(x, y, self._dot_size(inches), hatch=pattern * 2, zorder=2.6, **style)
            return
        x, y = self._edges()
        rows, ends = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
        left, right, low, high = x[ends[::2]], x[ends[1::2]], y[rows[::2]], y[rows[::2] + 1]
        corners = np.transpose([[left, right, right, left], [low, low, high, high]])
        patch = PathPatch(Path.make_compound_path_from_polys(corners), hatch=pattern, **style)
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


#: A map looks flat if its values span less than this share of the colour scale.
_FLAT = 0.02


def _line(
    ax: Axes, layout: Layout, values: np.ndarray, bounds: np.ndarray, dots: np.ndarray, look: Look
) -> None:
    """Draw numbers along one dimension, with their interval. A profile stands upright."""
    ruler, upright = layout.x, layout.is_profile
    values, bounds = values[ruler.order], bounds[:, ruler.order]
    points = np.stack([values, ruler.places] if upright else [ruler.places, values])
    if ruler.unordered:  # A line between names would suggest an order.
        ax.plot(*points, **look.point())
        ax.vlines(ruler.places, *bounds, color=look.color, lw=1)
    else:
        joined = np.pad(np.isfinite(values), 1)
        marked = (~joined[:-2] & ~joined[2:]) | (len(values) <= 12)
        ax.plot(*points, color=look.color, lw=1.4, marker=".", markevery=marked.tolist())
        if np.isfinite(bounds).any():
            band = ax.fill_betweenx if upright else ax.fill_between
            band(ruler.places, *bounds, color=look.color, alpha=0.3, lw=0)
    if dots.any():
        ax.plot(*points[:, dots[ruler.order]], ".", color="black", ms=4)


def _remark(values: np.ndarray, gap: str, zero: str, scale: float) -> str:
    """Say why a panel is empty, or of one colour on a ``scale`` of some length."""
    known = values[np.isfinite(values)]
    if not known.size:
        return gap
    if np.ptp(known) >= _FLAT * scale:
        return ""
    ends = dict.fromkeys(f"{end:.3g}" for end in (known.min(), known.max()))
    return f"all values: {' to '.join(ends)}" if known.any() else zero


def _frame_line(ax: Axes, layout: Layout, ends: Any, label: str, width: float) -> None:
    """Give a panel with a line its limits, ticks and labels. ``ends`` are those of the values."""
    ruler, height = layout.x, width * layout.aspect
    along: tuple[Axis, float] = ax.xaxis, width
    across: tuple[Axis, float] = ax.yaxis, height
    edges = ruler.edges[[0, -1]]
    if layout.is_profile:
        along, across = across, along
        ax.set(xlim=ends, ylim=edges[::-1] if ruler.downward else edges)
    else:
        ax.set(xlim=edges, ylim=ends)
    ruler.mark(*along)
    axis, inches = across
    axis.set_label_text(text.wrap(label, inches, "small"), size="small")
    canvas.mark_numbers(axis)
    axis.grid(color="0.92")
    ax.tick_params(labelsize="small")
    ax.set_axisbelow(True)
    canvas.open_frame(ax)


def field(
    result: xr.Dataset,
    *,
    output: str | None = None,
    statistic: str = "mu_star",
    stipple: xr.Dataset | xr.DataArray | None = None,
    dims: Dims = None,
    top: int | None = None,
    columns: int | None = None,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    coastlines: bool = False,
    projection: Any = None,
    weights: Any = "auto",
    fig: Figure | None = None,
) -> Figure:
    """Draw a statistic over an output's cells: a panel for each parameter, on one scale.

    The panels are sorted by mean mu*. An output along one dimension gives lines with interval
    bands. Regular, curvilinear and unstructured grids give maps, with missing cells in grey.
    An output that is one number gives the picture of `bar`.

    Values that share a place, such as CLM's patches, are averaged by their weights. A nest that
    moves is drawn at its mean position, and the axes say so.

    Parameters
    ----------
    result : xarray.Dataset
        From `xmorris.analyze` or `xmorris.summarize`.
    output : str, optional
        The output to draw. By default the first that is a field.
    statistic : str
        Any statistic that the result holds. ``"mu"`` gets a diverging scale about 0.
    stipple : xarray.Dataset or xarray.DataArray, optional
        From `xmorris.significance`, or any array of True and False. Cells where it is true get
        dots. Where a dimension is averaged, it must be true all along it.
    dims : str or pair of str, optional
        The dimension to draw along, or two as ``(y, x)``. By default those of the map, if there is
        one. The other dimensions are averaged, and the title says so.
    top : int, optional
        Draw only this many parameters, the most influential first. By default at most 60.
    columns : int, optional
        The number of panels in a row.
    limits : pair of float, optional
        The ends of the shared scale.
    cmap : str or matplotlib.colors.Colormap, optional
        The colours of maps.
    coastlines : bool
        Draw coastlines on maps. This needs the ``maps`` extra.
    projection : cartopy.crs.Projection, optional
        Draw maps in this projection.
    weights : "auto", None, str or xarray.DataArray
        For averaging, as in `xmorris.aggregate`.
    fig : matplotlib.figure.Figure, optional
        An empty figure or subfigure to draw in. By default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure drawn in. Its ``axes`` are the panels, and then the colour bar of maps.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, trajectories=5, rng=0)
    >>> shape = xr.DataArray([1.0, 3.0, 2.0], coords={"lat": [-60, 0, 60]})
    >>> fig = xm.plot.field(xm.analyze(design, design.value.sum("parameter") * shape))
    >>> [ax.get_title() for ax in fig.axes]
    ['b', 'a']
    """
    chosen = choose_one(result, output, weights, field=True)
    statistic, keep = settle_statistic(statistic, chosen), drawn_dims(chosen, dims)
    if not keep:
        ax = None if fig is None else canvas.figure(fig, 0, 0).add_subplot()
        options = {"statistic": statistic, "top": top, "weights": weights, "ax": ax}
        return bar(result, output=chosen.name, **options).figure  # type: ignore[return-value]
    warn_if_physical([chosen], "This picture")
    wanted = [statistic, f"{statistic}_ci"] if len(keep) == 1 else [statistic]
    if stipple is not None:
        chosen = chosen.stippled(stipple)
        wanted.append(DOTS)
    view = chosen.sorted_view(wanted, keep, top)
    count = len(view.looks)
    if columns is None:
        columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), 5)
    columns = min(check_count("columns", columns), count)
    width, rows = {1: 4.8, 2: 3.1}.get(columns, 2.3), math.ceil(count / columns)
    if isinstance(fig, FigureBase):
        width = min(width, max(fig.bbox.width / fig.dpi - 1.4, 1) / columns)
    on_earth = coastlines or projection is not None
    layout = lay_out(chosen, keep, int(200 * width), dims is not None, on_earth)
    view = merge_places(view, layout, chosen)
    chart, lines = Map(layout, coastlines, projection), layout.is_line
    values, label, gaps = view[statistic], view.label(statistic), view.why_missing(statistic)
    dots = np.isfinite(values) & (False if stipple is None else view[DOTS] > EVERYWHERE)
    bounds, interval = view.interval(statistic) if lines else (np.empty(0), "")
    scale = color_scale([values, bounds], statistic, cmap, limits)
    low, high = scale.get_clim()
    margin = 0.04 * high if limits is None else 0
    span = 0 if lines else high - low

    height = width * (layout.aspect if lines else chart.aspect)
    inner = width - 0.1 - (0.7 if count > 1 else 0)  # A title leaves room for the letter.
    titles = [text.wrap(look.label, inner, "small") for look in view.looks]
    across = columns * (width + 0.15) + (0.8 if lines else 1.7)
    across += text.width(layout.y.names or [], "small")
    notes = [view.averaging(statistic), view.thinning, interval, view.left_out]
    notes.append("" if stipple is None else "dots: the effect stands out from the noise")
    heading = canvas.title(view.heading(statistic), notes, across - 0.4)
    above = text.height(max(title.count("\n") for title in titles) + 2, "small")
    down = rows * (height + above) + text.height(heading.count("\n") + 4) + layout.x.depth(width)
    fig = canvas.figure(fig, across, down, maps=not lines)
    grid, axes = fig.add_gridspec(rows, columns, wspace=0.07), []
    for place, title in enumerate(titles):
        ax = fig.add_subplot(grid[place], projection=projection)
        if count > 1:
            canvas.letter(ax, place)
        ax.set_title(title, size="small", pad=4, y=None if lines else 1)
        if lines:
            _line(ax, layout, values[place], bounds[:, place], dots[place], view.looks[place])
            _frame_line(ax, layout, (low - margin, high + margin), label, width)
        else:
            chart.paint(ax, values[place], width, scale)
            chart.hatch(ax, dots[place], width, "....")
            chart.frame(ax, width, height)
        if remark := _remark(values[place], gaps[place], view.why_zero(statistic), span):
            middle: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "va": "center"}
            paper = {"facecolor": "white", "alpha": 0.85, "linewidth": 0}
            ax.text(0.5, 0.5, remark, color=INK, size="small", bbox=paper, **middle)
        for axis, outer in ((ax.xaxis, place + columns >= count), (ax.yaxis, not place % columns)):
            if not outer:
                axis.set_tick_params(label1On=False)
                axis.set_label_text("")
                axis.offsetText.set_visible(False)
        if place < (rows - 1) * columns:
            ax.set_xlabel("")
        axes.append(ax)
    if not lines:
        canvas.colorbar(scale, axes, label, rows * height, values)
    fig.suptitle(heading, size="medium")
    return fig


_WIDTH, _HEIGHT = 5.6, 4.6  # The most that the map takes, in inches.


def _certainty(
    output: Output, probability: xr.Dataset | None, confidence: float
) -> tuple[dict[str, xr.Variable], str]:
    """Find how certain the lead is, from the best source, and the words for the legend.

    That is a ``chance`` of leading, or else a ``lower`` and an ``upper`` bound of mu*.
    """
    from scipy.special import ndtri

    if output.measure != "mu_star":
        return {}, ""
    mu_star = output["mu_star"].variable
    if probability is not None:
        given = choose(probability)
        (found,) = choose(probability, output.name) if len(given) > 1 or given[0].prefix else given
        if "top_probability" not in found or probability.attrs.get("top", 1) != 1:
            raise InputError(
                f"`top_probability` does not hold the probabilities of being first for "
                f"{output.name!r}. Give it what top_probability(effects, n=1) returns."
            )
        chance = on_grid(found["top_probability"], output["mu_star"], "top_probability")
        if set(chance.dims) != set(mu_star.dims):
            raise InputError(
                f"`top_probability` is over {chance.dims}, but {output.name!r} is over "
                f"{mu_star.dims}. Derive both from the same effects."
            )
        return {"chance": chance}, f"leads in under {100 * confidence:g}%\nof resamples"
    if "mu_star_ci" in output and output["mu_star_ci"].sizes.get("quantile", 0) > 1:
        bounds = output["mu_star_ci"].sortby("quantile").variable
        lower, upper = bounds.isel(quantile=0), bounds.isel(quantile=-1)
    elif "mu_star_se" in output or ("sigma" in output and "n_effects" in output):
        count = output["n_effects"].variable if "n_effects" in output else 2
        if "mu_star_se" in output:
            error = output["mu_star_se"].variable
        else:
            error = output["sigma"].variable / np.maximum(count, 1) ** 0.5
        # Where the standard error is unknown, take the largest that it can be, which is mu*.
        error = error.where(error.notnull() & (count > 1), mu_star) * ndtri((1 + confidence) / 2)
        lower, upper = mu_star - error, mu_star + error
    else:
        return {}, ""
    return {"lower": lower, "upper": upper}, "lead uncertain"


def _uncertain(view: View, leader: np.ndarray, confidence: float) -> np.ndarray:
    """Mark the cells whose leader is too seldom first, or whose bounds meet a rival's."""
    leads = np.arange(len(view.looks)).reshape(-1, *[1] * leader.ndim) == leader
    if "chance" in view.output:
        sure = np.where(leads, view["chance"], 0).sum(axis=0) >= np.float32(confidence)
    elif "lower" in view.output:
        rivals = np.where(leads | np.isnan(view["upper"]), -np.inf, view["upper"]).max(axis=0)
        sure = np.where(leads, view["lower"], 0).sum(axis=0) > rivals
    else:
        sure = np.ones(leader.shape, bool)
    return ~sure & np.isfinite(leader)


def _mark_regions(ax: Axes, chart: Map, leader: np.ndarray, looks: dict[int, Look]) -> None:
    """Put each parameter's marker deep inside the area that it leads."""
    from scipy.ndimage import distance_transform_edt

    layout, shown = chart.layout, chart.spread(leader).filled(-1)
    for code, look in looks.items():
        if layout.dots is not None:
            x, y = layout.dots[:, shown == code]
        elif (shown == code).any():
            depth = distance_transform_edt(np.pad(shown == code, 1))[1:-1, 1:-1]
            deepest = np.argwhere(depth == depth.max())
            row, column = deepest[len(deepest) // 2]
            x, y = layout.x.places[column], layout.y.places[row]
        else:
            continue
        ax.plot(
            x, y, scalex=False, scaley=False, **look.point(mfc="white", zorder=3), **chart.where
        )


def leaders(view: View) -> np.ndarray:
    """Give the place of each cell's leading parameter, or NaN where nothing has an effect."""
    return ranking.dominant(view.output[view.output.measure].to_dataset()).to_dataarray().values[0]


def dominant(
    result: xr.Dataset,
    *,
    output: str | None = None,
    top_probability: xr.Dataset | None = None,
    confidence: float = 0.95,
    dims: Dims = None,
    coastlines: bool = False,
    projection: Any = None,
    weights: Any = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Colour each cell by the parameter with the largest mu*, and hatch where that is uncertain.

    A lead is uncertain where the leader's interval of mu* meets another parameter's. Without a
    bootstrap, these are normal intervals from ``mu_star_se``, or else from sigma / √n. The last
    hatches too much where effects change sign, and always hatches a leader that has no sigma.
    Averaging over a dimension such as time also hatches too much, because the bounds are averaged.
    To avoid both, pass ``summarize(aggregate(effects, "time"), interval="moments")``.
    Cells that are missing, or where nothing has an effect, are grey.

    Parameters
    ----------
    result : xarray.Dataset
        From `xmorris.analyze` or `xmorris.summarize`.
    output : str, optional
        The output to draw. By default the first that is a field.
    top_probability : xarray.Dataset, optional
        From `xmorris.top_probability` with ``n=1``. It takes the place of the intervals: a lead
        is uncertain where the leader is first in less than ``confidence`` of the resamples.
    confidence : float
        The probability that a leader must reach, or the level of intervals that are not in the
        result already.
    dims, coastlines, projection, weights
        As for `field`.
    ax : matplotlib.axes.Axes, optional
        Where to draw, which may be cartopy's. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1), "c": (0, 1)}, rng=0)
    >>> slopes = xr.DataArray([[2, 1], [1, 3], [0, 0]], dims=("parameter", "site"))
    >>> ax = xm.plot.dominant(xm.analyze(design, design.value.dot(slopes)))
    >>> [entry.get_text() for entry in ax.get_legend().get_texts()]
    ['a', 'b']
    """
    confidence = check_between("confidence", confidence)
    chosen = choose_one(result, output, weights, field=True)
    certainty, doubt = _certainty(chosen, top_probability, confidence)
    keep, shown_in = drawn_dims(chosen, dims), getattr(ax, "projection", projection)
    on_earth = coastlines or shown_in is not None
    layout = lay_out(chosen, keep, int(160 * _WIDTH), dims is not None, on_earth)
    (view,) = computed(chosen.extended(certainty).view([chosen.measure, *certainty], keep))
    view = merge_places(view, layout, chosen)
    leader = leaders(view)
    uncertain = _uncertain(view, leader, confidence)
    chart = Map(layout, coastlines, shown_in)

    looks = view.looks
    present = {code: looks[code] for code in np.unique(leader[np.isfinite(leader)]).astype(int)}
    marked = any(look.color not in COLORS[:DISTINCT] for look in present.values())
    entries: canvas.Entries = []
    for look in present.values():
        patch = Patch(facecolor=look.color, **OUTLINE)
        marker = Line2D([], [], **look.point(mfc="white"))
        entries.append(((patch, marker) if marked else patch, look.label))
    if uncertain.any():
        entries.append((Patch(hatch=_STRIPES, **_UNFILLED), doubt))
    if chart.spread(leader).count() < layout.index.size:
        entries.append((Patch(facecolor=MISSING), "no data or no effect"))
    labels = [label for _, label in entries]
    inner = min(_WIDTH, _HEIGHT / chart.aspect)
    height = inner * chart.aspect
    room = max(height, text.height(1.1 * min(len(labels), 22), "small"))
    width = inner + 0.8 + text.width(layout.y.names or [], "small")
    width += canvas.legend_width(labels, room)
    down = room + text.height(6) + layout.x.depth(inner)
    ax = canvas.axes(ax, width, down, projection=projection)

    colors = ListedColormap([look.color for look in looks])
    chart.paint(ax, leader, inner, ScalarMappable(Normalize(-0.5, len(looks) - 0.5), colors))
    chart.hatch(ax, uncertain, inner, _STRIPES)
    if marked:
        _mark_regions(ax, chart, leader, present)
    chart.frame(ax, inner, height)
    canvas.side_legend(ax, entries, room)
    notes = [view.averaging(chosen.measure), view.thinning]
    notes.append("" if doubt else "certainty of the lead unknown")
    canvas.set_title(ax, view.heading("Leading parameter for"), notes, inner)
    return ax
