"""Bring a design and its responses together, and describe the effects before any is computed."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import xarray as xr

from ..base.checks import check_choice
from ..blockwise.blocks import Memory, gather
from ..responses.arranging import match_responses
from ..schema import cf
from ..schema.designs import RUN_DIMS, encode_design, parameter_column, tidy_design
from ..schema.moves import Moves, read_moves
from ..schema.names import DESIGN, LABEL, SCALE, SIGNED, Scale
from ..schema.results import STUDY_ATTRS, Output, history, stamp
from .scales import Rule, effect_units, rule_for_responses

#: The runs' own attributes mostly describe one file. These give credit, or describe the study.
INHERITED = ("institution", "source", "references", "license", *STUDY_ATTRS)

SIGN_ATTRS = {
    "long_name": "whether the effects have a sign",
    "flag_values": np.array([0, 1], np.int8),
    "flag_meanings": "magnitude_only signed",
}


@dataclass(frozen=True)
class Study:
    """Responses that are ready for the kernels.

    Each of ``outputs`` holds its responses under ``"effects"``, with the attributes that its
    effects will have. ``frame`` has the coordinates and the global attributes of those effects.
    """

    outputs: list[Output]
    frame: xr.Dataset
    rule: Rule
    lone: bool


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
                coords[name] = ("parameter", column, design[name].attrs)
    if not signed.all():
        coords[SIGNED] = ("parameter", signed.astype(np.int8), SIGN_ATTRS)
    return coords


def prepare(design: xr.Dataset, responses: Any, scale: Scale, dim: str, memory: Memory) -> Study:
    """Check and match a design and its responses, without reading any lazy data."""
    check_choice("scale", scale, get_args(Scale))
    design = tidy_design(design)
    moves = read_moves(design)
    rule = rule_for_responses(design, moves, scale)
    matched, lone = match_responses(responses, design, dim=dim, memory=memory)
    # Arithmetic on a design passes on its names, which do not describe an output.
    outputs, borrowed = [], [array.attrs.get("long_name") for array in design.data_vars.values()]
    for name, array in matched.data_vars.items():
        label = str(array.attrs.get("long_name") or name)
        label = str(name) if label in borrowed else label
        attrs = {"long_name": f"elementary effect on {label}", LABEL: label, SCALE: scale}
        attrs |= effect_units(array.attrs.get("units"), design, scale) | cf.links_of(array)
        data = xr.DataArray(gather(array.variable, RUN_DIMS, memory))
        data.attrs = attrs
        outputs.append(Output(str(name), "" if lone else f"{name}_", {"effects": data}))
    frame = matched.coords.to_dataset().drop_dims("step")
    frame = frame.assign_coords(_parameter_coords(design, moves, rule.differences.signed))
    record: dict[Hashable, Any] = {k: v for k, v in matched.attrs.items() if k in INHERITED}
    record |= {DESIGN: encode_design(design), **stamp()}
    record["history"] = history(design.attrs, f"elementary_effects(scale={scale!r})")
    frame.attrs = record
    return Study(outputs, frame, rule, lone)
