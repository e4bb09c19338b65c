"""What each ``scale=`` divides a difference by, and the units that this leaves."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..kernels.layout import Cells, Differences
from ..schema.designs import parameter_column
from ..schema.moves import Moves
from ..schema.names import UNITS_TEXT

#: The scales that also divide by the spread of the output, which leaves a pure number.
RELATIVE = ("range", "standardized", "standardized_per_trajectory")

_TEMPERATURE = re.compile(
    r"(?<![A-Za-z])(m?K|[Kk]elvins?|[Cc]elsius|[Ff]ahrenheit|(°|deg(rees?)?[_ ]?)[CFK])(?![A-Za-z])"
)


@dataclass(frozen=True)
class Rule:
    """How the rows of an array become effects."""

    differences: Differences
    scale: str = "difference"

    def measure(self, cells: Cells) -> Cells:
        """Add the spread of the output in each cell, if the scale needs it."""
        if self.scale not in RELATIVE:
            return cells
        from ..kernels.effects import output_spread

        sets = len(self.differences.after) if self.scale == RELATIVE[2] else 1
        y = cells.y[:, cells.start : cells.stop]
        return cells._replace(spread=output_spread(y, sets, self.scale == "range"))


def _rule(after: Any, before: Any, divisor: Any, signed: Any, scale: str = "difference") -> Rule:
    parts = zip((after, before, divisor, signed), (np.intp, np.intp, float, bool), strict=True)
    return Rule(Differences(*(np.array(part, kind, order="C") for part, kind in parts)), scale)


def rule_for_responses(design: xr.Dataset, moves: Moves, scale: str) -> Rule:
    """Pair up the runs of a tidy design, and find the step that divides each difference."""
    value, position = design["value"].values, design["position"].values
    sign, signed = moves.directions(position)
    size = np.abs(moves.steps(position if scale == "unit" else value))
    if scale in RELATIVE[1:]:
        width = np.ptp(value, axis=(0, 1))  # Squares of the values themselves could overflow.
        spread = (value / width).std(axis=1 if scale == RELATIVE[2] else (0, 1)) * width
        size = np.where(moves.unordered, 1.0, size / spread)
    divisor = sign if scale in ("difference", "range") else sign * moves.factors.mean(size)
    first = np.arange(len(value))[:, None] * value.shape[1]
    return _rule(first + moves.after, first + moves.before, divisor, signed, scale)


def rule_for_effects(trajectories: int, signed: np.ndarray) -> Rule:
    """Take the rows of an array over ``(trajectory, parameter)`` as they are."""
    rows = np.arange(trajectories * len(signed)).reshape(trajectories, -1)
    return _rule(rows, np.full(rows.shape, -1), np.ones(rows.shape), signed)


def effect_units(units: Any, design: xr.Dataset, scale: str) -> dict[str, str]:
    """Give the attributes that state the units of effects, from those of the output."""
    units = "" if units is None else str(units).strip()
    if scale in RELATIVE:
        return {"units": "1"}
    per = set(parameter_column(design, "units", "")) if scale == "physical" else {"1"}
    if per != {"1"}:
        if len(per) > 1 or "" in per or not units:
            return {UNITS_TEXT: f"{units or 'output units'} per unit of the parameter"}
        units = "/".join(u if u.isalnum() else f"({u})" for u in (units, *per))
    marked = {"units_metadata": "temperature: difference"} if _TEMPERATURE.search(units) else {}
    return {"units": units, **marked} if units else {}
