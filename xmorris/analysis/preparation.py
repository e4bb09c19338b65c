"""Bring a design and its responses together, and describe the effects before any is computed."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

import numpy as np
import xarray as xr

from .. import kernels
from ..base.checks import check_choice
from ..blockwise.blocks import Memory, gather
from ..description.roles import BECAUSE, GIVEN, period_of
from ..description.times import STEP_EDGES
from ..responses.arranging import responses_to
from ..responses.status import markers_in
from ..schema import cf
from ..schema.designs import ROUND, RUN_DIMS, encode_design, parameter_column, tidy_design
from ..schema.moves import Moves, read_moves
from ..schema.names import DESIGN, EFFECT_DIMS, LABEL, SCALE, SIGNED, Scale
from ..schema.results import METHODS, PLANNED, STUDY_ATTRS, Output, coords_without, history, stamp
from .engine import Fill, Product, over_cells
from .scales import Rule, effect_units, rule_for_responses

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
        self,
        kernel: Fill,
        products: Sequence[Product],
        *asked: Any,
        heavy: bool = False,
        quick: bool = True,
    ) -> list[list[xr.Variable]]:
        """Call ``kernel(cells, differences, *asked, *arrays)`` on all outputs, by `over_cells`.

        The markers of failed runs are left out. ``quick`` is as for `markers_in`.
        """
        made: dict[int, list[xr.Variable]] = {}
        for period in dict.fromkeys(self.periods):
            alike = {i: v for i, v in enumerate(self.sources) if self.periods[i] == period}
            fill = partial(self.rule.fill, kernel, asked, float(period))
            look, names = None, [self.outputs[i].name for i in alike]
            if self.responses is not None:
                look = markers_in(self.responses, names, quick=quick)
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
