"""Small studies whose effects are known: y is the sum of each parameter times its slope."""

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import xmorris as xm

LAT = xr.DataArray(np.arange(-85.0, 90, 10), dims="lat", attrs={"units": "degrees_north"})
LON = xr.DataArray(np.arange(10.0, 360, 20), dims="lon", attrs={"units": "degrees_east"})
AWKWARD = ["$R_{ref}$", "a$b", r"$\notacommand{x}$", "_hidden", "cost in $ or US$ or C$"]


def long_names(count):
    return [f"convective_entrainment_rate_coefficient_{i:02d}" for i in range(count)]


def design_of(names, trajectories=6):
    return xm.trajectory_design(dict.fromkeys(names, (0, 1)), trajectories, rng=0)


def linear(slopes, dims=(), coords=None, units="K"):
    """A design and its responses, from each parameter's slope in every cell."""
    design = design_of(slopes)
    values = np.array(np.broadcast_arrays(*map(np.asarray, slopes.values())), float)
    pattern = xr.DataArray(values, coords, ("parameter", *dims))
    y = (design.value * pattern).sum("parameter", skipna=False)
    y.attrs = {"units": units, "long_name": "temperature"}
    return design, y.rename("tas")


def zones():
    """The poles have more rows and the larger plain mean, but the tropics the larger area."""
    low = (abs(LAT) < 40).values[:, None] & np.ones(LON.size, bool)
    slopes = {"poles": -2.0 * ~low, "idle": 0.0, "tropics": 2.0 * low}
    return linear(slopes, ("lat", "lon"), {"lat": LAT, "lon": LON})


def crowded(names, **coords):
    """A non-linear study in which few parameters matter, each most in a region of its own."""
    design, rng = design_of(names, 10), np.random.default_rng(1)
    strength = xr.DataArray(rng.permutation(len(names)) + 1.0, dims="parameter") ** -1.0
    phase = xr.DataArray(rng.uniform(0, 2 * np.pi, len(names)), dims="parameter")
    shape = 1
    for order, (dim, values) in enumerate(coords.items(), 1):
        place = xr.DataArray(np.linspace(0, 2 * np.pi, len(values)), {dim: values}, dim)
        shape = shape * (1.05 + np.sin(place + order * phase)) ** 2
    y = (strength * shape * np.sin(2 * design.value + phase / 3)).sum("parameter")
    y.attrs = {"units": "W m-2", "long_name": "Net downward radiative flux at the top of the model"}
    return design, y


def texts(drawn):
    """Render a picture, and give every text in it that shows, with its box."""
    figure = drawn.figure
    FigureCanvasAgg(figure)
    shown, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            shown[id(text)] = text.get_text(), text.get_window_extent(renderer)

    Text.draw = record
    try:
        figure.canvas.draw()
    finally:
        Text.draw = draw
    return list(shown.values())


def faults(drawn, found):
    """List the texts that are cut off, and the pairs that overlap."""
    frame = drawn.figure.bbox.padded(0.5)
    cut = [t for t, box in found if not (frame.contains(*box.min) and frame.contains(*box.max))]
    return cut + [
        (text, other)
        for i, (text, box) in enumerate(found)
        for other, second in found[:i]
        if box.padded(-0.5).overlaps(second)
    ]


def analyzed(study, **options):
    return xm.analyze(*study, **options)


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


def marks(ax):
    """The lines of an Axes that stand for a parameter, by name."""
    return {line.get_label(): line for line in ax.lines if "_child" not in line.get_label()}


def value_at(ax, x, y):
    """Read the number that a map paints at a place. Nothing gives NaN."""
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    row, column = np.searchsorted(corners[:, 0, 1], y), np.searchsorted(corners[0, :, 0], x)
    return np.ma.filled(mesh.get_array(), np.nan)[row - 1, column - 1]


def hatched(ax, x, y):
    return any(p.get_hatch() and p.get_path().contains_point((x, y)) for p in ax.patches)
