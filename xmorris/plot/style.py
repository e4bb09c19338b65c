"""Colours: each parameter's, which stays the same in every picture, and those of values."""

import functools
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ..base.checks import is_number
from ..base.errors import InputError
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
OUTLINE: dict[str, Any] = {"edgecolor": INK, "linewidth": 0.4}
#: The statistics that have a sign, and the colour maps of the others and of these.
SIGNED, SIZES, SIGNS = ("mu", "low", "high"), "viridis", "RdBu_r"


@dataclass(frozen=True)
class Look:
    """How a parameter appears. ``label`` is its name, ready to draw."""

    name: str
    label: str
    color: str
    marker: str

    def point(self, **changes: Any) -> dict[str, Any]:
        """Give the keywords with which ``plot`` draws the parameter's marker, and no line."""
        size = {"*": 9.5, "D": 5.5}.get(self.marker, 6.5)
        own = {"color": self.color, "marker": self.marker, "ms": size, "mec": INK, "mew": 0.5}
        return {"ls": "", **own, **changes}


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


def largest(*arrays: np.ndarray) -> float:
    """Find the largest finite number in some arrays, or 0 if none is positive."""
    return float(max(np.max(array, initial=0, where=np.isfinite(array)) for array in arrays))


def color_scale(
    arrays: Sequence[np.ndarray], statistic: str, cmap: Any, limits: tuple[float, float] | None
) -> ScalarMappable:
    """Give colours to values: from 0 up, or diverging about 0 for a signed statistic."""
    signed = statistic in SIGNED
    if limits is None:
        reach = largest(*map(np.abs, arrays)) or 1.0
        limits = (-reach if signed else 0.0, reach)
    pair = np.shape(limits) == (2,) and all(map(is_number, limits))
    if not pair or not -np.inf < limits[0] < limits[1] < np.inf:
        raise InputError(f"`limits` is {limits!r}, but must be two numbers, the lower first.")
    colors = mpl.colormaps.get_cmap(cmap or (SIGNS if signed else SIZES))
    return ScalarMappable(Normalize(*limits), colors)
