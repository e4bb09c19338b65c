"""Elementary effects, and the bounds of the responses that they come from."""

from typing import Any

import numpy as np
import xarray as xr

from ..blockwise.applying import gather
from ..blockwise.blocks import Memory
from ..kernels.layout import Cells, Differences
from ..responses.arranging import responses_to
from ..responses.notes import markers_in
from ..schema import cf
from ..schema.designs import NEAR_DEFAULTS, RUN_DIMS, is_minmax, tidy_design
from ..schema.names import EFFECT_DIMS, LABEL, Missing, Scale
from ..schema.results import STUDY_ATTRS, Output, assemble
from .engine import Fill, Product, over_cells
from .preparation import Study, prepare


def changes_in(write_effects: Fill, cells: Cells, pairs: Differences) -> np.ndarray:
    """Give each step's change in the output, over ``(trajectory, parameter, cell)``.

    It keeps its sign, and is 0 for a step that moves nothing.
    """
    pairs = pairs._replace(divisor=np.ones_like(pairs.divisor), signed=np.ones_like(pairs.signed))
    changes = np.empty((*pairs.after.shape, cells.stop - cells.start), cells.y.dtype)
    write_effects(cells._replace(offset=0), pairs, changes)
    return changes


def effects_of(study: Study, kernel: Fill | None = None) -> xr.Dataset | xr.DataArray:
    """Compute the effects of prepared responses: a DataArray if they were one lone array."""
    product = Product({name: study.frame.sizes[name] for name in EFFECT_DIMS})
    computed = study.apply(kernel or study.kernel("write_effects"), [product])
    variables = {}
    for output, (variable,) in zip(study.outputs, computed, strict=True):
        variable.attrs = output.attrs
        variables[output.name] = variable
    effects = cf.mend_links(xr.Dataset(variables, study.frame.coords, study.frame.attrs))
    caution = {"comment": NEAR_DEFAULTS} if is_minmax(effects) else {}
    if study.outputs[0].prefix:
        return effects.assign_attrs(caution)
    (array,) = effects.data_vars.values()
    return array.assign_attrs(
        {key: effects.attrs[key] for key in STUDY_ATTRS if key in effects.attrs} | caution
    )


def elementary_effects(
    design: xr.Dataset,
    responses: Any,
    *,
    scale: Scale = "unit",
    dim: str = "run",
    missing: Missing = "raise",
    memory: Memory = None,
) -> Any:
    """Compute each parameter's effect on each trajectory, with the sign of an increase.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was run.
    responses : Dataset, DataArray, DataFrame or array
        Over ``(trajectory, step, ...)``, or over one run dimension. Labels decide where they exist.
    scale : str
        What divides a change in the output: the step in the unit cube (``"unit"``), the step in the
        parameter's units (``"physical"``), nothing (``"difference"``), or the output's range
        (``"range"``). ``"standardized"`` and ``"standardized_per_trajectory"`` measure both the
        output and the parameter in standard deviations.
    dim : str
        The run dimension of flat responses.
    missing : {"raise", "nan"}
        What to do about runs that are absent. ``"nan"`` counts them as failed.
    memory : str or int, optional
        A budget for the process, such as ``"2GB"``. Larger dask blocks are split to keep it.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The responses' variables over ``(trajectory, parameter, ...)``, and lazy if they were.
        An effect is NaN where one of its two runs is not finite. It is also NaN where the design
        has no such effect, and the coordinate ``effect_planned`` is then 0.

    Notes
    -----
    Where an output never varies, the scales that divide by its spread give 0. A group's divisor is
    the mean of its members' absolute steps, and that of a choice without an order is 1.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, trajectories=2, rng=0)
    >>> y = 3 * design.value.sel(parameter="a") - design.value.sel(parameter="b")
    >>> xm.elementary_effects(design, y).values.round(9)
    array([[  3., -10.],
           [  3., -10.]])
    """
    effects = effects_of(prepare(design, responses, scale, dim, missing, memory))
    lone = isinstance(effects, xr.DataArray)
    return effects.rename(getattr(responses, "name", None)) if lone else effects


def _fill_bounds(cells: Cells, out: np.ndarray) -> None:
    y = cells.values
    for extreme, row in zip((np.fmin, np.fmax), out, strict=True):
        extreme.reduce(y, axis=0, where=np.isfinite(y), initial=np.nan, out=row[cells.place])


def output_bounds(
    design: xr.Dataset, responses: Any, *, dim: str = "run", missing: Missing = "raise"
) -> xr.Dataset:
    """Find the smallest and the largest finite response in each cell.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was run.
    responses, dim, missing
        As for `elementary_effects`.

    Returns
    -------
    xarray.Dataset
        ``output_min`` and ``output_max``, or ``tas_output_min`` and so on. Lazy if the input was.

    Examples
    --------
    >>> import numpy as np
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1)}, trajectories=2, rng=0)
    >>> bounds = xm.output_bounds(design, [4.0, 1.0, np.inf, 2.0])
    >>> float(bounds.output_min), float(bounds.output_max)
    (1.0, 4.0)
    """
    matched, lone = responses_to(tidy_design(design), responses, dim, missing)
    parts = []
    for name, array in matched.data_vars.items():
        array = array.assign_attrs({LABEL: array.attrs.get("long_name", name)})
        output = Output(str(name), "" if lone else f"{name}_", {"responses": array})
        source = gather(array.variable, RUN_DIMS)
        look = markers_in(matched, [name])
        (ends,) = over_cells(_fill_bounds, [source], RUN_DIMS, [Product({}, count=2)], inspect=look)
        for end, word, variable in zip(("min", "max"), ("smallest", "largest"), ends, strict=True):
            text = f"{word} {output.label} over the runs"
            parts.append(
                output.variable(f"output_{end}", variable, text, units=array.attrs.get("units"))
            )
    return assemble(parts, matched, "output_bounds()", without=RUN_DIMS)
