"""What each ``scale=`` divides a difference by, and the units that this leaves."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..kernels.layout import Cells, Differences
from ..schema.designs import parameter_column, require_values
from ..schema.moves import Moves
from ..schema.names import UNITS_TEXT
from .engine import Fill

PER_TRAJECTORY = "standardized_per_trajectory"
#: The scales that measure a step in standard deviations of the parameter.
STANDARDIZED = ("standardized", PER_TRAJECTORY)
#: The scales that divide by the spread of the output, which leaves a pure number.
DIMENSIONLESS = ("range", *STANDARDIZED)

_TEMPERATURE = re.compile(
    r"(?<![A-Za-z])(m?K|[Kk]elvins?|[Cc]elsius|[Ff]ahrenheit|(°|deg(rees?)?[_ ]?)[CFK])(?![A-Za-z])"
)


def output_spread(y: np.ndarray, use_range: bool, period: float, flat: float = 1) -> np.ndarray:
    """Measure the range or standard deviation of the finite values of ``y[set, run, cell]``.

    Where nothing varies the answer is ``flat``: 1 leaves the effects there at 0. Directions, which
    have a ``period``, are measured from their mean direction. ``y`` is overwritten.
    """
    finite = np.isfinite(y)
    y[~finite] = np.nan
    if period:
        angles = y * (2 * np.pi / period)
        east, north = (np.nansum(f(angles), axis=1, keepdims=True) for f in (np.sin, np.cos))
        y -= period * np.rint((angles - np.arctan2(east, north)) / (2 * np.pi))
    low = np.fmin.reduce(y, axis=1, keepdims=True)
    spread = np.fmax.reduce(y, axis=1, keepdims=True) - low
    if not use_range:
        count = finite.sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            y -= low
            y /= spread
            y -= y.sum(axis=1, where=finite, keepdims=True) / count
            y *= y
            spread *= np.sqrt(y.sum(axis=1, where=finite, keepdims=True) / count)
    return np.where(spread > 0, spread, flat)[:, 0]


@dataclass(frozen=True)
class Rule:
    """How the rows of an array become effects. ``repeats`` are the rows of steps that stay put."""

    differences: Differences
    scale: str = "difference"
    repeats: tuple[int, ...] = ()

    @property
    def planned(self) -> np.ndarray:
        """Where, over ``(trajectory, parameter)``, the design has an effect."""
        return ~np.isnan(self.differences.divisor)

    def fill(
        self, kernel: Fill, asked: tuple[Any, ...], period: float, cells: Cells, *out: np.ndarray
    ) -> None:
        """Call a kernel, with the spread of the output in each cell if the scale needs it.

        ``period`` is the full turn of a direction, and 0 for any other output.
        """
        if self.scale in DIMENSIONLESS:
            sets = len(self.differences.after) if self.scale == PER_TRAJECTORY else 1
            y = cells.values.astype(np.float64)
            y[list(self.repeats)] = np.nan
            y = y.reshape(sets, len(y) // sets, -1)
            cells = cells._replace(spread=output_spread(y, self.scale == "range", period))
        kernel(cells, self.differences._replace(period=period), *asked, *out)


def _differences(after: Any, before: Any, divisor: Any, signed: Any) -> Differences:
    """Use one type and layout always, because Numba would compile again for any other."""
    after, before = (np.array(rows, np.intp, order="C") for rows in (after, before))
    return Differences(after, before, np.array(divisor, float, order="C"), np.array(signed, bool))


def rule_for_responses(design: xr.Dataset, moves: Moves, scale: str) -> Rule:
    """Pair up the runs of a tidy design, and find the step that divides each difference."""
    if scale == "physical":
        require_values(design, "A slope in the parameter's units")
    value, position = (design.variables[name].values for name in ("value", "position"))
    sign, signed = moves.directions(position)
    size = np.abs(moves.steps(position if scale == "unit" else value))
    new = np.zeros(value.shape[:2], bool)
    np.put_along_axis(new, np.pad(moves.after, ((0, 0), (1, 0))), True, axis=1)
    if scale in STANDARDIZED:
        width = np.ptp(value, axis=(0, 1))  # Squares of the values themselves could overflow.
        shares = value / np.where(width > 0, width, 1)
        axis = 1 if scale == PER_TRAJECTORY else (0, 1)
        spread = shares.std(axis=axis, where=new[..., None]) * width
        size = np.where(moves.unordered, 1.0, size / spread)
    divisor = sign if scale in ("difference", "range") else sign * moves.factors.mean(size)
    first = np.arange(len(value))[:, None] * value.shape[1]
    differences = _differences(first + moves.after, first + moves.before, divisor, signed)
    return Rule(differences, scale, tuple(np.flatnonzero(~new).tolist()))


def rule_for_effects(planned: np.ndarray, signed: np.ndarray) -> Rule:
    """Take the rows of an array over ``(trajectory, parameter)`` as they are."""
    rows, divisor = np.arange(planned.size).reshape(planned.shape), np.where(planned, 1, np.nan)
    return Rule(_differences(rows, np.full(rows.shape, -1), divisor, signed))


def effect_units(units: Any, design: xr.Dataset, scale: str) -> dict[str, str]:
    """Give the attributes that state the units of effects, from those of the output."""
    units = "" if units is None else str(units).strip()
    if scale in DIMENSIONLESS:
        return {"units": "1"}
    per = set(parameter_column(design, "units", "")) if scale == "physical" else {"1"}
    if per != {"1"}:
        if len(per) > 1 or "" in per or not units:
            return {UNITS_TEXT: f"{units or 'output units'} per unit of the parameter"}
        units = "/".join(u if u.isalnum() else f"({u})" for u in (units, *per))
    marked = {"units_metadata": "temperature: difference"} if _TEMPERATURE.search(units) else {}
    return {"units": units, **marked} if units else {}
