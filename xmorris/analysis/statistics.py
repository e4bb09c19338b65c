"""Statistics and their intervals, from effects or straight from responses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from ..base.checks import (
    MAX_DRAWS,
    MAX_RESAMPLES,
    Seed,
    check_choice,
    check_count,
    check_limit,
    is_number,
    seeded,
)
from ..base.errors import InputError, quoted, warn
from ..base.statistics import STATISTICS, Statistic
from ..blockwise.applying import gather
from ..blockwise.blocks import Memory
from ..grid.means import KIND
from ..kernels.layout import Moments, Request
from ..schema.designs import is_minmax, load_labels, refuse_minmax
from ..schema.names import (
    DEFAULT_STATISTICS,
    EFFECT_DIMS,
    OVER,
    SCALE,
    SIGNED,
    UNITS_TEXT,
    WEIGHTS,
    Method,
    Missing,
    Scale,
)
from ..schema.results import Output, assemble, effect_outputs, planned_effects
from .engine import Product
from .preparation import Study, prepare, rule_for_effects

Interval = Literal["percentile", "moments"]


def resample(bootstrap: Any, trajectories: int, rng: Seed) -> tuple[np.ndarray, dict[str, Any]]:
    """Give indices over ``(resample, trajectory)``, and the attributes that repeat them."""
    small = np.min_scalar_type(trajectories)
    if np.ndim(bootstrap) == 0:
        count = check_count("bootstrap", 0 if bootstrap is None else bootstrap, 0, MAX_RESAMPLES)
        check_limit(
            "Resamples times trajectories", count * trajectories, MAX_DRAWS, "Lower `bootstrap`."
        )
        if not count and rng is None:
            return np.empty((0, trajectories), small), {"bootstrap": 0}
        generator, seed = seeded(rng)
        indices = generator.integers(0, trajectories, (count, trajectories)).astype(small)
        return indices, {"bootstrap": count} | ({"seed": seed} if count else {})
    if isinstance(bootstrap, xr.DataArray) and "trajectory" in bootstrap.dims:
        bootstrap = bootstrap.transpose(..., "trajectory")
    indices = np.asarray(bootstrap)
    fits = indices.dtype.kind in "iu" and indices.shape[1:] == (trajectories,) and indices.size
    if not fits or indices.min() < 0 or indices.max() >= trajectories:
        raise InputError(
            f"`bootstrap` is an array of {indices.dtype} with the shape {indices.shape}. It must "
            f"be a number of resamples, or have the shape (resamples, {trajectories}) and hold "
            f"whole indices from 0 to {trajectories - 1}."
        )
    check_limit("The number of resamples", len(indices), MAX_RESAMPLES, "Give fewer rows.")
    record = {"bootstrap": len(indices), "bootstrap_indices": indices.astype(np.int32).ravel()}
    return indices.astype(small), record


def _statistics(given: Any) -> tuple[Statistic, ...]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in listed:
        check_choice("statistics", name, [*STATISTICS, "n_effects", "all"])
    names = STATISTICS if "all" in listed else dict.fromkeys(listed)
    return tuple(STATISTICS[name] for name in names if name in STATISTICS)


def _quantiles(given: Any) -> np.ndarray:
    listed = np.atleast_1d(np.asarray(given, object)).tolist()
    usable = listed and all(is_number(q) and 0 <= q <= 1 for q in listed)
    if not usable or len(set(listed)) < len(listed):
        raise InputError(
            f"`quantiles` is {given!r}, but must be different numbers from 0 to 1. "
            "A 95% interval is (0.025, 0.975)."
        )
    return np.array(listed, float)


@dataclass(frozen=True)
class Options:
    """What to compute from the effects, and the attributes that record it.

    ``with_intervals`` are the statistics that get one: from ``moments`` if that is not None, and
    else from the resamples ``indices``.
    """

    statistics: tuple[Statistic, ...]
    with_intervals: tuple[Statistic, ...]
    request: Request
    moments: Moments | None
    indices: np.ndarray
    quantiles: np.ndarray
    nearest: bool
    record: dict[str, Any]


def _for_kernels(statistics: tuple[Statistic, ...]) -> tuple[np.ndarray, np.ndarray]:
    kernels = np.array([statistic.kernel for statistic in statistics], np.intp)
    return kernels, np.array([statistic.needs_sign for statistic in statistics], bool)


def _moments(
    statistics: tuple[Statistic, ...], quantiles: np.ndarray, trajectories: int, resamples: int
) -> Moments:
    from scipy.special import ndtri, stdtrit

    if resamples:
        raise InputError(
            "interval='moments' uses no resamples, but `bootstrap` asks for some. Give only one "
            "of the two."
        )
    if not statistics:
        having = [name for name, statistic in STATISTICS.items() if statistic.has_moment_interval]
        raise InputError(
            f"interval='moments' gives intervals for {quoted(having)}, but `statistics` has none "
            "of them. Add one, or use `bootstrap=1000` instead."
        )
    if not ((quantiles > 0) & (quantiles < 1)).all():
        raise InputError(
            f"`quantiles` is {quantiles.tolist()}, but with interval='moments' they must be above "
            "0 and below 1. A 95% interval is (0.025, 0.975)."
        )
    student = stdtrit(np.maximum(np.arange(trajectories + 1) - 1, 1), quantiles[:, None])
    return Moments(*_for_kernels(statistics), student, ndtri(quantiles))


def settle(
    planned: np.ndarray,
    statistics: Any,
    ddof: int,
    skipna: bool,
    bootstrap: Any,
    quantiles: Any,
    method: str,
    interval: str,
    rng: Seed,
) -> Options:
    """Check the keywords and draw the resamples, for effects ``planned[trajectory, parameter]``."""
    check_choice("method", method, get_args(Method))
    check_choice("interval", interval, get_args(Interval))
    chosen, levels = _statistics(statistics), _quantiles(quantiles)
    ddof = check_count("ddof", ddof, 0)
    indices, drawn = resample(bootstrap, len(planned), rng)
    names = " ".join(statistic.name for statistic in chosen)
    record = {"statistics": names, "ddof": ddof, "skipna": int(bool(skipna)), **drawn}
    bounded, moments = chosen if len(indices) else (), None
    if interval == "moments":
        bounded = tuple(statistic for statistic in chosen if statistic.has_moment_interval)
        moments = _moments(bounded, levels, len(planned), len(indices))
        record |= {"quantiles": levels, "interval": interval}
    elif len(indices):
        record |= {"quantiles": levels, "method": method}
    needed = np.maximum(planned.sum(axis=0, dtype=np.intp) * (not skipna), 1)
    request = Request(*_for_kernels(chosen), ddof, needed)
    return Options(chosen, bounded, request, moments, indices, levels, method == "nearest", record)


UNSIGNED = (
    f"NaN where {SIGNED} is 0. Those effects are magnitudes without a sign: the members of a group "
    "move in opposite directions, or choices have no order, or the effects were aggregated."
)


def _compute(study: Study, options: Options) -> list[list[xr.Variable]]:
    """List for each output its statistics, its number of effects, and its intervals."""
    sizes = {"parameter": len(study.rule.differences.signed)}
    products = [Product(sizes, count=len(options.statistics)), Product(sizes, np.int32)]
    ends = Product({"quantile": len(options.quantiles), **sizes}, count=len(options.with_intervals))
    kernel, request = study.kernel("write_statistics"), options.request
    if options.moments is not None:
        return study.apply(kernel, [*products, ends], request, options.moments)
    found = study.apply(kernel, products, request, None)
    if not options.with_intervals:
        return found
    # Resampling is a task of its own, so that a lazy statistic can be computed without it.
    kernel = study.kernel("write_intervals", len(options.indices))
    asked = request, options.indices, options.quantiles, options.nearest
    intervals = study.apply(kernel, [ends], *asked, heavy=True)
    return [a + b for a, b in zip(found, intervals, strict=True)]


def _describe(output: Output, statistic: Statistic, signed: bool) -> tuple[str, dict[str, Any]]:
    units = ("units", "units_metadata", UNITS_TEXT) if statistic.has_units else ()
    keys = (*units, OVER, WEIGHTS, KIND)
    attrs = {key: output.attrs[key] for key in keys if key in output.attrs}
    if not statistic.has_units:
        attrs["units"] = "1"
    if statistic.needs_sign and not signed:
        attrs["comment"] = UNSIGNED
    return f"{statistic.description} on {output.label}", attrs


def _unequal_counts(study: Study) -> str | None:
    counts = study.rule.planned.sum(axis=0)
    if counts.min() == counts.max() or is_minmax(study.frame):
        return None
    return (
        f"The parameters rest on different numbers of effects, from {counts.min()} to "
        f"{counts.max()}, because the design does not step each of them in every trajectory. "
        "Statistics from few effects are rough: see n_effects."
    )


def _result(study: Study, options: Options) -> xr.Dataset:
    if options.with_intervals:
        refuse_minmax(study.frame, "An interval")
    signed, note = bool(study.rule.differences.signed.all()), _unequal_counts(study)
    kind = "bootstrap quantile" if options.moments is None else "confidence bound"
    parts = []
    for output, computed in zip(study.outputs, _compute(study, options), strict=True):
        variables = iter(computed)
        for statistic in options.statistics:
            text, attrs = _describe(output, statistic, signed)
            parts.append(output.variable(statistic.name, next(variables), text, **attrs))
        text = f"number of finite elementary effects on {output.label}"
        parts.append(output.variable("n_effects", next(variables), text, units="1", comment=note))
        for statistic in options.with_intervals:
            text, attrs = _describe(output, statistic, signed)
            name, text = f"{statistic.name}_ci", f"{kind} of the {text}"
            parts.append(output.variable(name, next(variables), text, **attrs))
    shown = (item for item in options.record.items() if item[0] != "bootstrap_indices")
    call = ", ".join(f"{key}={np.asarray(value).tolist()!r}" for key, value in shown)
    result = assemble(parts, study.frame, f"summarize({call})", without=("trajectory",))
    result.attrs |= {"title": "Morris sensitivity analysis", **options.record}
    if options.with_intervals:
        text = "bootstrap distribution" if options.moments is None else "confidence distribution"
        attrs = {"long_name": f"quantile of the {text}", "units": "1"}
        result.coords["quantile"] = ("quantile", options.quantiles, attrs)
    labels = study.frame.coords.variables.get("trajectory")
    if labels is not None and labels.dtype.kind in "iu":
        result.attrs["trajectories"] = np.atleast_1d(labels.values)
    if SCALE in study.outputs[0].attrs:
        result.attrs["scale"] = study.outputs[0].attrs[SCALE]
    result.attrs |= {"comment": note} if note else {}
    return result


def summarize(
    effects: xr.Dataset | xr.DataArray,
    *,
    statistics: str | Sequence[str] = DEFAULT_STATISTICS,
    ddof: int = 1,
    skipna: bool = True,
    bootstrap: int | np.ndarray = 0,
    quantiles: Sequence[float] = (0.025, 0.975),
    method: Method = "linear",
    interval: Interval = "percentile",
    rng: Seed = None,
    memory: Memory = None,
) -> xr.Dataset:
    """Reduce elementary effects to their statistics over the trajectories, in every cell.

    Parameters
    ----------
    effects : xarray.Dataset or xarray.DataArray
        Over ``(trajectory, parameter, ...)``, from `elementary_effects`.
    statistics : sequence of str, or "all"
        Any of ``mu``, ``mu_star``, ``sigma``, ``median_abs``, ``min_abs``, ``max_abs``,
        ``relative_sigma`` and ``mu_star_se``. ``n_effects`` is always there.
    ddof : int
        Degrees of freedom for ``sigma``: 1 divides by n − 1, and 0 by n.
    skipna : bool
        Use the effects that are finite. If False, one lost effect makes the statistic NaN.
    bootstrap : int or array
        A number of resamples of the trajectories, or their indices over ``(resample, trajectory)``.
        Every parameter, cell and variable uses the same ones.
    quantiles : sequence of float
        The ends of the intervals. The default gives 95% intervals.
    method : {"linear", "nearest"}
        How a quantile of the resamples is taken, as in `numpy.quantile`.
    interval : {"percentile", "moments"}
        ``"percentile"`` takes intervals from the resamples, and gives none without ``bootstrap``.
        ``"moments"`` needs no resamples, and covers the true value more often on small samples.
        It gives Hall's (1992) interval for ``mu`` and ``mu_star``, and Bonett's (2006) for
        ``sigma``.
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

    Notes
    -----
    The resamples are ``numpy.random.default_rng(seed).integers(0, r, (bootstrap, r))`` for r
    trajectories. Each uses its finite effects. It is left out when it has none, or for ``sigma`` no
    more than ``ddof``.

    Hall's interval is Student's with a correction for skewness. Bonett's is used with a kurtosis of
    at least 3.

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
    first = load_labels(outputs[0]["effects"], *EFFECT_DIMS)
    signed = np.ones(first.sizes["parameter"])
    if SIGNED in first.coords:  # Joining effects may have repeated it for each trajectory.
        signed = first[SIGNED].min(set(first[SIGNED].dims) - {"parameter"}).values * signed
    rule = rule_for_effects(planned_effects(first), signed)
    keywords = (statistics, ddof, skipna, bootstrap, quantiles, method, interval, rng)
    sources = [gather(output["effects"].variable, EFFECT_DIMS, memory) for output in outputs]
    study = Study(outputs, sources, [0.0] * len(outputs), EFFECT_DIMS, effects, rule)
    return _result(study, settle(rule.planned, *keywords))


def analyze(
    design: xr.Dataset,
    responses: Any,
    *,
    scale: Scale = "unit",
    dim: str = "run",
    missing: Missing = "raise",
    statistics: str | Sequence[str] = DEFAULT_STATISTICS,
    ddof: int = 1,
    skipna: bool = True,
    bootstrap: int | np.ndarray = 0,
    quantiles: Sequence[float] = (0.025, 0.975),
    method: Method = "linear",
    interval: Interval = "percentile",
    rng: Seed = None,
    memory: Memory = None,
) -> xr.Dataset:
    """Compute Morris statistics, and their intervals, for every cell of every output.

    The numbers are those of `summarize` on `elementary_effects`, but the effects are never stored.
    If the design gives the parameters different numbers of effects, a warning says so.

    Parameters
    ----------
    design : xarray.Dataset
        The design that was run.
    responses : Dataset, DataArray, DataFrame or array
        Over ``(trajectory, step, ...)``, or over one run dimension. NaN marks a failed run.
    scale, dim, missing
        As for `elementary_effects`.
    statistics, ddof, skipna, bootstrap, quantiles, method, interval, rng, memory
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
    study = prepare(design, responses, scale, dim, missing, memory)
    keywords = (statistics, ddof, skipna, bootstrap, quantiles, method, interval, rng)
    options = settle(study.rule.planned, *keywords)
    if note := _unequal_counts(study):
        warn(note)
    return _result(study, options)
