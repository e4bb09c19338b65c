"""Hand parameters on to SALib."""

import json
import math
from typing import Any

from ..base.errors import ParameterError, quoted
from . import distributions
from .parameter import Parameter, Parameters, as_parameters


def _entry(p: Parameter) -> tuple[str, list[float]] | None:
    """Find SALib's name and numbers for a parameter's range, if SALib has that kind."""
    if p.choices is not None:
        return None
    if p.distribution is None:
        return "unif", list(p.bounds)
    described = distributions.describe(p.distribution)
    given: Any = {"name": ""} if described == distributions.CUSTOM else json.loads(described)
    loc, scale = given.get("loc", given.get("mu", 0)), given.get("scale", given.get("sigma", 1))
    match given["name"]:
        case "uniform" | "Uniform":
            return "unif", list(p.bounds)
        case "loguniform" | "reciprocal" if loc == 0:
            return "logunif", list(p.bounds)
        case "triang":
            return "triang", [*p.bounds, given["c"]]
        case "norm" | "Normal" | "StandardNormal":
            return "norm", [loc, scale]
        case "truncnorm":
            return "truncnorm", [*p.support, loc, scale]
        case "lognorm" if loc == 0:
            return "lognorm", [math.log(scale), given["s"]]
        case "weibull_min":
            return "weibull", [given["c"], scale, loc]
    return None


def to_salib_problem(parameters: Parameters) -> dict[str, Any]:
    """Make SALib's problem dict for the parameters that are not fixed, as for a Sobol analysis.

    Bounds that are arrays become 0 to 1, the fraction that `write_inputs` takes. SALib draws
    fractions for an integer too, which `write_inputs` rounds. Its two end values are then drawn
    half as often as the others.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        Such as the list from `kept_parameters`.

    Returns
    -------
    dict
        ``num_vars``, ``names`` and ``bounds``, with ``dists`` and ``groups`` where they are needed.

    Examples
    --------
    >>> import xmorris as xm
    >>> xm.to_salib_problem([xm.Parameter("a", 0, 2), xm.Parameter("g", default=9.8, fixed=True)])
    {'num_vars': 1, 'names': ['a'], 'bounds': [[0.0, 2.0]]}
    """
    listed = as_parameters(parameters)
    entries = {p.name: entry for p in listed if (entry := _entry(p))}
    if unfit := [p.name for p in listed if p.name not in entries]:
        raise ParameterError(
            f"SALib cannot sample {quoted(unfit)}: it has no choices, and only the distributions "
            f"{quoted(distributions.SALIB_ARGUMENTS)}. Fix these parameters, or give them bounds."
        )
    kinds, bounds = map(list, zip(*entries.values(), strict=True))
    problem = {"num_vars": len(listed), "names": list(entries), "bounds": bounds}
    if set(kinds) != {"unif"}:
        problem["dists"] = kinds
    if any(p.group for p in listed):
        problem["groups"] = [p.group or p.name for p in listed]
    return problem
