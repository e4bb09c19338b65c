"""Lay one dimension of an output along an axis: numbers, dates or names."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import MaxNLocator

from . import canvas, dates, text

_PRESSURE = ("Pa", "hPa", "kPa", "mb", "mbar", "millibar", "millibars", "bar", "dbar")


def _coordinate(array: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Find what labels a dimension: its own coordinate, or else the only one along it."""
    along = [coord for coord in array.coords.values() if coord.dims == (dim,)]
    return along[0] if dim not in array.coords and len(along) == 1 else array[dim]


def is_time(array: xr.DataArray, dim: Hashable) -> bool:
    """Tell whether a dimension runs through time."""
    coord = _coordinate(array, dim)
    marks = (dim, coord.attrs.get("standard_name"))
    dated = coord.dtype.kind == "m" or (coord.size and dates.calendar_of(coord.values))
    return bool(dated or "time" in marks or coord.attrs.get("axis") == "T")


def is_vertical(array: xr.DataArray, dim: Hashable) -> bool:
    """Tell whether a dimension is a height, a depth or a pressure."""
    attrs = _coordinate(array, dim).attrs
    return "positive" in attrs or attrs.get("axis") == "Z" or attrs.get("units") in _PRESSURE


@dataclass(frozen=True)
class Ruler:
    """The rising ``places`` of a dimension's cells, which ``order`` puts in that sequence."""

    places: np.ndarray
    order: np.ndarray
    label: str = ""
    calendar: str | None = None
    names: list[str] | None = None
    downward: bool = False

    @classmethod
    def named(cls, names: list[str], label: str = "") -> "Ruler":
        """Space names evenly."""
        steps = np.arange(len(names))
        return cls(steps.astype(float), steps, label, names=names, downward=True)

    @classmethod
    def of(cls, array: xr.DataArray, dim: Hashable) -> "Ruler":
        """Read the coordinate of a dimension."""
        coord = _coordinate(array, dim)
        values, attrs = coord.values, dict(coord.attrs)
        label = text.shown(attrs.get("long_name") or attrs.get("standard_name") or coord.name)
        if calendar := dates.calendar_of(values):
            values = dates.to_days(values)
        elif values.dtype.kind == "m":
            values, attrs["units"] = values / np.timedelta64(1, "D"), "days"
        numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
        if not numeric or len(np.unique(values)) < len(values):
            names = [
                n.decode(errors="replace") if isinstance(n, bytes) else n for n in coord.values
            ]
            return cls.named([text.shown(name) for name in names], label)
        order = np.argsort(values)
        downward = str(attrs.get("positive")).lower() == "down" or attrs.get("units") in _PRESSURE
        label = label if calendar else text.with_units(label, attrs)
        return cls(values[order].astype(float), order, label, calendar, None, downward)

    @property
    def edges(self) -> np.ndarray:
        """Where the cells meet: halfway between their places."""
        if len(self.places) == 1:
            return self.places + np.array([-0.5, 0.5])
        middles = (self.places[1:] + self.places[:-1]) / 2
        return np.r_[2 * self.places[0] - middles[0], middles, 2 * self.places[-1] - middles[-1]]

    def upright(self, inches: float) -> bool:
        """Tell whether names must be turned to fit along a horizontal axis of some length."""
        names = self.names or []
        return len(names) * (text.width(names, "small") + 0.08) > inches

    def depth(self, inches: float) -> float:
        """Give the inches that turned names take below a horizontal axis of some length."""
        return text.width(self.names or [], "small") * self.upright(inches)

    def mark(self, axis: Axis, inches: float) -> None:
        """Put ticks on an axis of some length, no more than there is room for."""
        if self.calendar:
            dates.mark_dates(axis, self.calendar)
        elif self.names is not None:
            step = int(canvas.lines(len(self.names), "small") / inches) + 1
            axis.set_ticks(range(0, len(self.names), step), self.names[::step])
            if isinstance(axis, XAxis) and self.upright(inches):
                axis.set_tick_params(labelrotation=90)
        else:
            whole = bool((self.places % 1 == 0).all())
            wide = re.search("°[NE]|degrees?_[ne]", self.label) and np.ptp(self.places) > 100
            steps = [1, 1.5, 3, 6, 9, 10] if wide else [1, 2, 5, 10]
            axis.set_major_locator(MaxNLocator("auto", steps=steps, integer=whole))
        axis.set_tick_params(labelsize="small")
