"""A map of the leading parameter, hatched where its lead is uncertain."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from ..base.checks import check_between
from ..base.errors import InputError
from ..grid.aligning import on_grid
from ..schema.results import Output
from ..screening import ranking
from . import canvas, text
from .grids import Dims, drawn_dims, lay_out
from .maps import HATCH, Map, merge_places
from .style import COLORS, DISTINCT, INK, MISSING, Look
from .views import View, choose, choose_one, computed, extended, outputs_of, view_of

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
        given = outputs_of(probability)
        (found,) = choose(given, output.name) if len(given) > 1 or given[0].prefix else given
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
        style: dict[str, Any] = look.point | {
            "mfc": "white",
            "zorder": 3,
        }
        ax.plot(x, y, ls="", scalex=False, scaley=False, **style, **chart.where)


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
    chosen = choose_one(outputs_of(result), output, field=True)
    certainty, doubt = _certainty(chosen, top_probability, confidence)
    keep, shown_in = drawn_dims(chosen, dims), getattr(ax, "projection", projection)
    on_earth = coastlines or shown_in is not None
    layout = lay_out(chosen, keep, int(160 * _WIDTH), dims is not None, on_earth)
    both = extended(result, chosen, certainty)
    (view,) = computed(view_of(*both, [chosen.measure, *certainty], weights, keep))
    view = merge_places(view, layout, result, chosen, weights)
    (decided,) = ranking.dominant(view.output[chosen.measure].to_dataset()).data_vars.values()
    leader = decided.values
    uncertain = _uncertain(view, leader, confidence)
    chart = Map(layout, coastlines, shown_in)

    looks = view.looks
    present = {code: looks[code] for code in np.unique(leader[np.isfinite(leader)]).astype(int)}
    marked = any(look.color not in COLORS[:DISTINCT] for look in present.values())
    entries: list[tuple[Any, str]] = []
    for look in present.values():
        patch = Patch(facecolor=look.color, edgecolor=INK, linewidth=0.4)
        entries.append(((patch, look.handle(mfc="white")) if marked else patch, look.label))
    if uncertain.any():
        entries.append((Patch(**HATCH), doubt))
    if chart.spread(leader).count() < layout.index.size:
        entries.append((Patch(facecolor=MISSING), "no data or no effect"))
    labels = [label for _, label in entries]
    inner = min(_WIDTH, _HEIGHT / chart.aspect)
    height = inner * chart.aspect
    room = max(height, canvas.lines(1.1 * min(len(labels), 22), "small"))
    width = inner + 0.8 + text.width(layout.y.names or [], "small")
    width += canvas.legend_width(labels, room)
    down = room + canvas.lines(6) + layout.x.depth(inner)
    ax = canvas.axes(ax, width, down, projection=projection)

    colors = ListedColormap([look.color for look in looks])
    chart.paint(ax, leader, inner, cmap=colors, norm=Normalize(-0.5, len(looks) - 0.5))
    chart.hatch(ax, uncertain, inner)
    if marked:
        _mark_regions(ax, chart, leader, present)
    chart.frame(ax, inner, height)
    canvas.side_legend(ax, entries, room)
    notes = [
        view.averaging(chosen.measure),
        view.thinning,
        "certainty of the lead unknown" * (not doubt),
    ]
    canvas.set_title(ax, view.heading("Leading parameter for"), notes, inner)
    return ax
