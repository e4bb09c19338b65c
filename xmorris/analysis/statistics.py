"""Statistics and bootstrap intervals, from effects or straight from responses."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.seeds import Seed
from ..blockwise.blocks import Memory, gather
from ..kernels.layout import Cells
from ..schema.designs import RUN_DIMS, load_labels
from ..schema.names import (
    DEFAULT_STATISTICS,
    OVER,
    SCALE,
    SIGNED,
    SIGNED_STATISTICS,
    STATISTICS,
    UNITS_TEXT,
    WEIGHTS,
    Method,
    Scale,
)
from ..schema.results import Output, assemble, effect_outputs
from .engine import Product, over_cells
from .options import Options, settle
from .preparation import prepare
from .scales import Rule, rule_for_effects

UNSIGNED = (
    f"NaN where {SIGNED} is 0. Those effects are magnitudes without a sign: the members of a group "
    "move in opposite directions, or choices have no order, or the effects were aggregated."
)


def _fill_points(
    cells: Cells, out: np.ndarray, counts: np.ndarray, *, rule: Rule, options: Options
) -> None:
    from ..kernels.point import write_statistics

    common = (options.codes, options.ddof, options.needed)
    write_statistics(rule.measure(cells), rule.differences, *common, out, counts)


def _fill_intervals(cells: Cells, out: np.ndarray, *, rule: Rule, options: Options) -> None:
    from ..kernels.bootstrap import write_intervals

    common = (options.codes, options.ddof, options.needed)
    drawn = (options.indices, options.quantiles, options.nearest)
    write_intervals(rule.measure(cells), rule.differences, *common, *drawn, out)


def _describe(output: Output, statistic: str, signed: bool) -> tuple[str, dict[str, Any]]:
    keys = ("units", "units_metadata", UNITS_TEXT, OVER, WEIGHTS)
    attrs = {key: output.attrs[key] for key in keys if key in output.attrs}
    if statistic == "relative_sigma":
        attrs = {key: value for key, value in attrs.items() if "units" not in key} | {"units": "1"}
    if statistic in SIGNED_STATISTICS and not signed:
        attrs["comment"] = UNSIGNED
    return f"{STATISTICS[statistic]} on {output.label}", attrs


def _summarize_output(
    output: Output, source: xr.Variable, core: Sequence[Hashable], rule: Rule, options: Options
) -> list[dict[str, xr.Variable]]:
    names, signed = options.statistics, rule.differences.signed
    sizes = {"parameter": len(signed)}
    products = [Product(sizes, count=len(names)), Product(sizes, np.int32)]
    fill = partial(_fill_points, rule=rule, options=options)
    *points, counts = over_cells(fill, source, core, products)
    parts = []
    for name, variable in zip(names, points, strict=True):
        text, attrs = _describe(output, name, all(signed))
        parts.append(output.variable(name, variable, text, **attrs))
    text = f"number of finite elementary effects on {output.label}"
    parts.append(output.variable("n_effects", counts, text, units="1"))
    if len(options.indices) and names:
        product = Product({"quantile": len(options.quantiles), **sizes}, count=len(names))
        fill = partial(_fill_intervals, rule=rule, options=options)
        for name, variable in zip(names, over_cells(fill, source, core, [product]), strict=True):
            text, attrs = _describe(output, name, all(signed))
            parts.append(
                output.variable(
                    f"{name}_ci", variable, f"bootstrap quantile of the {text}", **attrs
                )
            )
    return parts


def _result(
    outputs: list[Output],
    frame: xr.Dataset | xr.DataArray,
    core: Sequence[Hashable],
    rule: Rule,
    memory: Memory,
    *keywords: Any,
) -> xr.Dataset:
    first = outputs[0]["effects"]
    options, record = settle(first.sizes["trajectory"], *keywords)
    parts = []
    for output in outputs:
        source = gather(output["effects"].variable, core, memory)
        parts += _summarize_output(output, source, core, rule, options)
    shown = {key: np.asarray(v).tolist() for key, v in record.items() if key != "bootstrap_indices"}
    call = f"summarize({', '.join(f'{key}={value!r}' for key, value in shown.items())})"
    result = assemble(parts, frame, call, without=("trajectory",))
    if "quantile" in result.dims:
        attrs = {"long_name": "quantile of the bootstrap distribution", "units": "1"}
        result = result.assign_coords(quantile=("quantile", options.quantiles, attrs))
    if "trajectory" in frame.coords and frame["trajectory"].dtype.kind in "iu":
        record["trajectories"] = np.atleast_1d(frame["trajectory"].values)
    if SCALE in first.attrs:
        record["scale"] = first.attrs[SCALE]
    return result.assign_attrs(title="Morris sensitivity analysis", **record)


def summarize(
    effects: xr.Dataset | xr.DataArray,
    *,
    statistics: str | Sequence[str] = DEFAULT_STATISTICS,
    ddof: int = 1,
    skipna: bool = True,
    bootstrap: int | np.ndarray = 0,
    quantiles: Sequence[float] = (0.025, 0.975),
    method: Method = "linear",
    rng: Seed = None,
    memory: Memory = None,
) -> xr.Dataset:
    """Reduce elementary effects to their statistics over the trajectories, in every cell.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        Over ``(trajectory, parameter, ...)``, from `elementary_effects`.
    statistics : sequence of str, or "all"
        Any of ``mu``, ``mu_star``, ``sigma``, ``min_abs``, ``max_abs``, ``relative_sigma`` and
        ``mu_star_se``. ``n_effects`` is always there.
    ddof : int
        ``sigma`` divides by the number of effects less this.
    skipna : bool
        Use the effects that are finite. If False, one missing effect makes the statistic NaN.
    bootstrap : int or array
        A number of resamples of the trajectories, or their indices over ``(resample, trajectory)``.
        Every parameter, cell and variable uses the same ones.
    quantiles : sequence of float
        The quantiles of the resampled statistics that the intervals hold.
    method : {"linear", "nearest"}
        As in `numpy.quantile`.
    rng : int or numpy.random.Generator, optional
        The seed. Without one, a seed is drawn. Either way the attribute ``seed`` records it.
    memory : str or int, optional
        A budget for the process, such as ``"2GB"``. Larger dask blocks are split to keep it.

    Returns
    -------
    xarray.Dataset
        ``mu``, ``mu_star``, ... over ``(parameter, ...)``, and ``mu_ci``, ... over
        ``(quantile, parameter, ...)``. From a Dataset they are named ``tas_mu``, ``tas_mu_star``,
        and so on. Lazy if the effects were.

    Examples
    --------
    >>> import xarray as xr
    >>> import xmorris as xm
    >>> effects = xr.DataArray([[1.0], [-3.0], [5.0]], dims=("trajectory", "parameter"))
    >>> result = xm.summarize(effects)
    >>> result.mu.item(), result.mu_star.item(), result.sigma.item()
    (1.0, 3.0, 4.0)
    """
    outputs = effect_outputs(effects)
    first = load_labels(outputs[0]["effects"], "trajectory", "parameter")
    signed = np.ones(first.sizes["parameter"])
    if SIGNED in first.coords:  # Joining effects may have repeated it for each trajectory.
        signed = first[SIGNED].min(set(first[SIGNED].dims) - {"parameter"}).values * signed
    rule = rule_for_effects(first.sizes["trajectory"], signed)
    keywords = (statistics, ddof, skipna, bootstrap, quantiles, method, rng)
    return _result(outputs, effects, ("trajectory", "parameter"), rule, memory, *keywords)


def analyze(
    design: xr.Dataset,
    responses: Any,
    *,
    scale: Scale = "unit",
    dim: str = "run",
    statistics: str | Sequence[str] = DEFAULT_STATISTICS,
    ddof: int = 1,
    skipna: bool = True,
    bootstrap: int | np.ndarray = 0,
    quantiles: Sequence[float] = (0.025, 0.975),
    method: Method = "linear",
    rng: Seed = None,
    memory: Memory = None,
) -> xr.Dataset:
    """Compute Morris statistics, and their intervals, for every cell of every output.

    The numbers are those of `summarize` on `elementary_effects`, but the effects are never stored.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was run.
    responses : Dataset, DataArray, DataFrame or array
        Over ``(trajectory, step, ...)``, or over one run dimension. NaN marks a failed run.
    scale, dim
        As for `elementary_effects`.
    statistics, ddof, skipna, bootstrap, quantiles, method, rng, memory
        As for `summarize`.

    Returns
    -------
    xarray.Dataset
        As from `summarize`. It is lazy if the responses were: compute it with `save`.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 10)}, trajectories=10, rng=0)
    >>> y = 3 * design.value.sel(parameter="a") - design.value.sel(parameter="b")
    >>> result = xm.analyze(design, y, bootstrap=1000, rng=0)
    >>> result.mu.values.round(9), result.mu_star_ci.dims
    (array([  3., -10.]), ('quantile', 'parameter'))
    """
    study = prepare(design, responses, scale, dim, memory)
    keywords = (statistics, ddof, skipna, bootstrap, quantiles, method, rng)
    return _result(study.outputs, study.frame, RUN_DIMS, study.rule, None, *keywords)
