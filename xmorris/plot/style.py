"""The colour and the marker of each parameter, which stay the same in every picture."""

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from ..schema.designs import decode_design, parameter_column
from ..schema.moves import Factors
from ..schema.names import DESIGN
from .text import shown

#: The first seven are Okabe and Ito's. Each later one is the farthest from all before it, in the
#: worst of normal vision, protanopia, deuteranopia and tritanopia.
COLORS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#773311"),
    *("#554466", "#99dd77", "#9988ff", "#225544", "#999955", "#ffbbaa", "#886644", "#3344aa"),
    *("#ddbbdd", "#aa5522", "#773388", "#ee7788", "#bbaa44", "#aa5588", "#991144", "#7788dd"),
    *("#55cc77", "#bbcc44", "#bbccff", "#bb77bb", "#ff88aa", "#447766", "#6666cc", "#779922"),
    *("#cc99cc", "#88aaff", "#990066", "#bbdd66", "#eecc99", "#77bbaa", "#dd88dd", "#bb2233"),
)
#: With 11 markers and 40 colours, 440 parameters all look different.
MARKERS = "os^DvPX<>*p"
#: Up to this many parameters, colour alone tells them apart.
DISTINCT = 10

INK = "0.15"
FAINT = "0.45"
MISSING = "0.85"


@dataclass(frozen=True)
class Look:
    """How a parameter appears. ``label`` is its name, ready to draw."""

    name: str
    label: str
    color: str
    marker: str

    @property
    def point(self) -> dict[str, Any]:
        """The keywords with which ``plot`` draws the parameter's marker."""
        size = {"*": 9.5, "D": 5.5}.get(self.marker, 6.5)
        return {"color": self.color, "marker": self.marker, "ms": size, "mec": INK, "mew": 0.5}

    def handle(self, **changes: Any) -> Line2D:
        """Make the parameter's entry for a legend."""
        return Line2D([], [], ls="", **self.point | changes)


def look_at(place: int, name: object) -> Look:
    """Give the look that goes with a place in the design."""
    return Look(str(name), shown(name), COLORS[place % len(COLORS)], MARKERS[place % len(MARKERS)])


@functools.lru_cache(maxsize=8)
def _original_order(record: str) -> dict[str, int]:
    design = decode_design(record)
    names = [str(name) for name in design["parameter"].values]
    labels = Factors.of(names, parameter_column(design, "group", "")).labels
    return {label: place for place, label in enumerate(labels)}


def looks(source: xr.Dataset | xr.DataArray, names: Iterable[object]) -> list[Look]:
    """Find each parameter's look by its place in the design that ``source`` came from.

    A name that the design lacks, such as a renamed one, takes the first place that is free.
    """
    known = _original_order(source.attrs[DESIGN]) if DESIGN in source.attrs else {}
    texts = [str(name) for name in names]
    taken = {known[name] for name in texts if name in known}
    free = (place for place in itertools.count() if place not in taken)
    return [look_at(known[name] if name in known else next(free), name) for name in texts]


def series_colors(count: int) -> list[Any]:
    """Colour outputs or results, in shades that differ in grey print too."""
    if count <= 4:
        return ["#1c2c4c", "#ddaa33", "#bb5566", "#a8b4c0"][:count]
    return list(mpl.colormaps["viridis"](np.linspace(0, 1, count)))
