"""Bring a design and its responses together, and settle how they become effects."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np
import xarray as xr

from .. import kernels
from ..base.checks import check_choice
from ..blockwise.applying import gather
from ..blockwise.blocks import Memory
from ..description.roles import BECAUSE, GIVEN, period_of
from ..description.times import STEP_EDGES
from ..kernels.layout import Cells, Differences
from ..responses.arranging import responses_to
from ..responses.notes import markers_in
from ..schema import cf
from ..schema.designs import (
    ROUND,
    RUN_DIMS,
    encode_design,
    parameter_column,
    require_values,
    tidy_design,
)
from ..schema.moves import Moves, read_moves
from ..schema.names import DESIGN, EFFECT_DIMS, LABEL, SCALE, SIGNED, UNITS_TEXT, Scale
from ..schema.results import METHODS, PLANNED, STUDY_ATTRS, Output, coords_without, history, stamp
from .engine import Fill, Product, over_cells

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


#: The runs' own attributes mostly describe one file. These give credit, or describe the study.
INHERITED = ("institution", "source", "references", "license", *STUDY_ATTRS)

SIGN_ATTRS = cf.flag_attrs("whether the effects have a sign", "magnitude_only signed")
PLANNED_ATTRS = cf.flag_attrs("whether the design has this effect", "not_planned planned")


@dataclass(frozen=True)
class Study:
    """Responses, or effects, that are ready for the kernels.

    Each of ``outputs`` has the attributes of its effects. Its numbers are in ``sources``, whose
    chunks are whole along ``core``, and its full turn in ``periods`` if it is a direction, or else
    0. ``frame`` has the coordinates and the global attributes of the effects. Effects have no
    matched ``responses``.
    """

    outputs: list[Output]
    sources: list[xr.Variable]
    periods: list[float]
    core: Sequence[Hashable]
    frame: xr.Dataset | xr.DataArray
    rule: Rule
    responses: xr.Dataset | None = None

    def kernel(self, name: str, resamples: int = 0) -> Fill:
        """Choose the plain or the compiled kernel of this name, by the size of the whole study."""
        cells = sum(v.size // math.prod(v.sizes[dim] for dim in self.core) for v in self.sources)
        return kernels.choose(name, cells * self.rule.planned.size, resamples)

    def apply(
        self, kernel: Fill, products: Sequence[Product], *asked: Any, heavy: bool = False
    ) -> list[list[xr.Variable]]:
        """Call ``kernel(cells, differences, *asked, *arrays)`` on all outputs, by `over_cells`.

        The markers of failed runs are left out.
        """
        made: dict[int, list[xr.Variable]] = {}
        for period in dict.fromkeys(self.periods):
            alike = {i: v for i, v in enumerate(self.sources) if self.periods[i] == period}
            fill = partial(self.rule.fill, kernel, asked, float(period))
            look, names = None, [self.outputs[i].name for i in alike]
            if self.responses is not None:
                look = markers_in(self.responses, names)
            sources = list(alike.values())
            found = over_cells(fill, sources, self.core, products, heavy=heavy, inspect=look)
            made.update(zip(alike, found, strict=True))
        return [made[i] for i in range(len(made))]


def _parameter_coords(design: xr.Dataset, moves: Moves, signed: np.ndarray) -> dict[str, Any]:
    factors = moves.factors
    coords: dict[str, Any] = {
        "parameter": ("parameter", factors.labels, {"long_name": "parameter"})
    }
    if any(parameter_column(design, "group", "")):
        names = np.array(factors.names)
        members = [", ".join(names[factors.index == f]) for f in range(len(factors.labels))]
        coords["parameter_members"] = ("parameter", members, {"long_name": "members of the group"})
    else:
        for name in ("parameter_lower", "parameter_upper", "parameter_units"):
            if name in design.coords:
                column = parameter_column(design, name.removeprefix("parameter_"), "")
                coords[name] = ("parameter", column, design.variables[name].attrs)
    if not signed.all():
        coords[SIGNED] = ("parameter", signed.astype(np.int8), SIGN_ATTRS)
    if ROUND in design.coords:  # Its attributes record the verdicts of a refined design.
        coords[ROUND] = design.variables[ROUND]
    if not moves.planned.all():
        coords[PLANNED] = (EFFECT_DIMS, moves.planned.astype(np.int8), PLANNED_ATTRS)
    return coords


def prepare(
    design: xr.Dataset, responses: Any, scale: Scale, dim: str, missing: str, memory: Memory
) -> Study:
    """Check and match a design and its responses, without reading any lazy data."""
    check_choice("scale", scale, get_args(Scale))
    design = tidy_design(design)
    moves = read_moves(design)
    rule = rule_for_responses(design, moves, scale)
    matched, lone = responses_to(design, responses, dim, missing, memory)
    # Arithmetic on a design passes on its names, which do not describe an output.
    borrowed = [design.variables[name].attrs.get("long_name") for name in design.data_vars]
    outputs, sources, periods = [], [], []
    for name in matched.data_vars:
        variable = matched.variables[name]
        label = str(variable.attrs.get("long_name") or variable.attrs.get("description") or name)
        label = str(name) if label in borrowed else label
        attrs = {"long_name": f"elementary effect on {label}", LABEL: label, SCALE: scale}
        attrs |= effect_units(variable.attrs.get("units"), design, scale) | cf.links_of(variable)
        if "cell_methods" in variable.attrs:
            attrs[METHODS] = variable.attrs["cell_methods"]
        if variable.attrs.get(BECAUSE) == GIVEN:
            attrs[BECAUSE] = GIVEN
        outputs.append(Output(str(name), "" if lone else f"{name}_", described=attrs))
        sources.append(gather(variable, RUN_DIMS, memory))
        periods.append(period_of(variable) or 0.0)
    edges = [name for name in matched.coords if str(name).endswith(STEP_EDGES)]
    kept = coords_without(matched, ["step"], edges)
    own = xr.Coordinates(_parameter_coords(design, moves, rule.differences.signed))
    coords = xr.Coordinates({**kept.variables, **own.variables}, {**kept.xindexes, **own.xindexes})
    frame = coords.to_dataset()
    record: dict[Hashable, Any] = {k: v for k, v in matched.attrs.items() if k in INHERITED}
    record |= {DESIGN: encode_design(design), **stamp()}
    record["history"] = history(design.attrs, f"elementary_effects(scale={scale!r})")
    frame.attrs = record
    return Study(outputs, sources, periods, RUN_DIMS, frame, rule, matched)
