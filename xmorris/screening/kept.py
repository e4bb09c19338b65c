"""The parameters for the study that follows a screening."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from ..base.errors import InputError, quoted, warn
from ..design.dataset import parameters_of
from ..parameters.parameter import Parameter, ParameterList, Parameters, as_parameters
from ..schema.designs import CONSTRAINTS, restore_dims, tidy_design


def kept_parameters(
    design: xr.Dataset,
    screened: xr.Dataset,
    *,
    defaults: Mapping[str, Any] | None = None,
    parameters: Parameters | None = None,
) -> list[Parameter]:
    """List a design's parameters, with those that the screening says to fix marked ``fixed``.

    Undecided parameters stay free. The members of a group share its verdict.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was screened.
    screened : xarray.Dataset
        The verdicts, from `screen`.
    defaults : mapping, optional
        Values to fix parameters at, in place of their own defaults.
    parameters : list of Parameter, mapping or SALib problem, optional
        The design's parameters. Needed only for distributions that are not SciPy's own.

    Returns
    -------
    list of Parameter
        Ready for another design, `write_inputs`, `write_parameters` or `to_salib_problem`.

    Examples
    --------
    >>> import xmorris as xm
    >>> parameters = [xm.Parameter("a", 0, 1), xm.Parameter("b", 0, 0.01, default=0.002)]
    >>> design = xm.trajectory_design(parameters, rng=0)
    >>> screened = xm.screen(xm.elementary_effects(design, design.value.sum("parameter")), rng=0)
    >>> xm.kept_parameters(design, screened)
    [Parameter('a', 0.0, 1.0), Parameter('b', 0.0, 0.01, default=0.002, fixed=True)]
    """
    design, defaults = tidy_design(design), defaults or {}
    if not isinstance(screened, xr.Dataset) or "verdict" not in screened:
        raise InputError("`screened` has no verdicts. Pass the Dataset that screen returned.")
    verdict = restore_dims(screened, "parameter")["verdict"]
    verdicts = dict(zip(map(str, verdict["parameter"].values), verdict.values, strict=True))
    listed = parameters_of(design) if parameters is None else as_parameters(parameters)
    if odd := sorted(verdicts.keys() ^ {p.group or p.name for p in listed}):
        raise InputError(
            f"Only one of the design and the verdicts has {quoted(odd)}. Pass the design that was "
            "screened, and all its verdicts."
        )
    everything = listed.with_fixed()
    if unknown := sorted(defaults.keys() - {p.name for p in everything}):
        raise InputError(f"`defaults` names {quoted(unknown)}, which the design does not have.")
    kept = [
        replace(
            p,
            default=defaults.get(p.name, p.default),
            fixed=p.fixed or verdicts[p.group or p.name] == "fix",
        )
        for p in everything
    ]
    if bare := [p.name for p in kept if p.fixed and p.default is None]:
        warn(
            f"These are now fixed, but have no default: {quoted(bare, 50)}. Parameter files keep "
            "their own values for them, and a Python model gets the middle of the range. A "
            "template needs a default."
        )
    if CONSTRAINTS in design.attrs:
        warn(
            "A list of parameters holds no constraints. Give them to the next study again: "
            f"{quoted(json.loads(design.attrs[CONSTRAINTS]))}."
        )
    return ParameterList(kept, left_out=listed.left_out, notes=listed.notes)
