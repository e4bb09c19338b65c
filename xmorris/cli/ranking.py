"""Results and verdicts as short tables of text."""

import warnings
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..analysis.statistics import summarize
from ..base.errors import MorrisWarning, plural, quoted, warn
from ..blockwise.computing import compute_together
from ..blockwise.folding import fold_blocks
from ..grid.means import Mean, WeightsLike, plan_means
from ..schema.designs import NEAR_DEFAULTS, is_minmax
from ..schema.names import UNITS_TEXT
from ..schema.results import Output, result_outputs
from ..screening.aggregation import aggregate
from ..screening.ranking import compared_outputs, ranks
from ..screening.verdicts import rule_of
from .common import lined_up

MOST_PARAMETERS = 15
MOST_OUTPUTS = 12

#: The statistics that a table may show. The first that a result has decides the order.
_HEADINGS = {
    "mu_star": "mu*",
    "mu": "mu",
    "sigma": "sigma",
    "median_abs": "median_abs",
    "max_abs": "max_abs",
    "min_abs": "min_abs",
    "mu_star_se": "mu*_se",
    "relative_sigma": "sigma/mu*",
}
_MOST_STATISTICS = 3


def _number(value: float, form: str = ".4g") -> str:
    return "-" if np.isnan(value) else format(value, form)


def _shown(output: Output, mean: Mean, interval: xr.DataArray | None) -> dict[str, xr.Variable]:
    """Pick what a table needs of an output, and reduce it lazily to numbers for each parameter."""
    names = [name for name in _HEADINGS if name in output][:_MOST_STATISTICS]
    shown = {name: mean(output[name].variable) for name in names}
    if names and not mean.dims:
        interval = output.arrays.get(f"{names[0]}_ci")
    if interval is not None and interval.sizes.get("quantile", 0) > 1:
        ends = interval.sortby("quantile").isel(quantile=[0, -1])
        shown["interval"] = ends.variable.transpose("parameter", "quantile")
        shown["quantiles"] = ends["quantile"].variable.to_base_variable()
    if "n_effects" in output:
        shown["n_effects"] = mean.fewest(output["n_effects"].variable)
    return shown


def _title(output: Output, mean: Mean) -> list[str]:
    units = output.attrs.get("units", output.attrs.get(UNITS_TEXT, "1"))
    title = output.name if output.label == output.name else f"{output.name}: {output.label}"
    lines = [title if units == "1" else f"{title} [{units}]"]
    if mean.dims:
        lines.append(f"Mean over {', '.join(map(str, mean.dims))}. Weights: {mean.source}.")
    return lines


def _ranked(labels: np.ndarray, numbers: dict[str, np.ndarray]) -> list[str]:
    names = [name for name in _HEADINGS if name in numbers]
    places = ranks(numbers[names[0]]) if names else np.full(len(labels), np.nan)
    order = np.argsort(places, kind="stable")[:MOST_PARAMETERS]
    columns: dict[str, Sequence[str]] = {
        "rank": [_number(place, ".0f") for place in places[order]],
        "parameter": [str(label) for label in labels[order]],
    }
    for name in names:
        columns[_HEADINGS[name]] = [_number(value) for value in numbers[name][order]]
        if name == names[0] and "interval" in numbers:
            low, high = numbers["quantiles"]
            heading = f"{100 * (high - low):g}% interval"
            columns[heading] = [" to ".join(map(_number, e)) for e in numbers["interval"][order]]
    if "n_effects" in numbers:
        columns["effects"] = [str(n) for n in numbers["n_effects"][order]]
    more = len(labels) - len(order)
    return lined_up(columns, ["parameter"]) + ([f"and {more:,} more"] if more else [])


def _intervals_of_means(
    result: xr.Dataset, effects: xr.Dataset, names: list[str], weights: WeightsLike
) -> dict[str, xr.DataArray]:
    """Find the interval of each field's mean mu*, in the way in which the result found its own.

    The mean of the cells' intervals is no interval, so the effects are averaged first.
    """
    record = result.attrs
    options = {key: record[key] for key in ("quantiles", "interval", "method") if key in record}
    options |= {"skipna": bool(record["skipna"]), "bootstrap": int(record.get("bootstrap", 0))}
    options |= {"rng": int(record["seed"])} if "seed" in record else {}
    with warnings.catch_warnings(action="ignore", category=MorrisWarning):  # All was said once.
        means = aggregate(effects.drop_vars(effects.data_vars.keys() - names), weights=weights)
        summary = summarize(means.compute(), statistics="mu_star", **options)
    return {output.name: output["mu_star_ci"] for output in result_outputs(summary)}


def ranking_table(
    result: xr.Dataset,
    *,
    weights: WeightsLike = "auto",
    without: Collection[str] = (),
    effects: Callable[[], xr.Dataset] | None = None,
) -> str:
    """Rank the parameters for each output but those in ``without``. A lazy result is read once.

    Fields are averaged. They get intervals too if the result has some and ``effects`` is given.
    """
    every = [o for o in compared_outputs(result, "The ranking") if o.name not in without]
    outputs, more = every[:MOST_OUTPUTS], len(every[MOST_OUTPUTS:])
    pairs = list(zip(outputs, plan_means(result, outputs, None, weights), strict=True))
    fields = [output.name for output, mean in pairs if mean.dims and "mu_star_ci" in output]
    ends = _intervals_of_means(result, effects(), fields, weights) if effects and fields else {}
    computed = compute_together([_shown(o, mean, ends.get(o.name)) for o, mean in pairs])
    labels = np.atleast_1d(result["parameter"].values)
    tables = [
        "\n".join(_title(*pair) + _ranked(labels, numbers))
        for pair, numbers in zip(pairs, computed, strict=True)
    ]
    return "\n\n".join(tables + ([f"and {more:,} more of the outputs"] if more else []))


def ranking_text(result: xr.Dataset, **options: Any) -> str:
    """Rank the outputs that vary, as `ranking_table` does, and count the others in one line."""
    constant = never_varies(result)
    if constant and len(constant) == len(result_outputs(result)):
        warn(
            f"The responses never vary in {quoted(constant)}: every effect is zero or missing. "
            "Usually that means that the parameters never reached the model."
        )
        tables = []
    else:
        tables = [ranking_table(result, without=constant, **options)]
    if constant:
        count = f"{plural(len(constant), 'output')} {'is' if len(constant) == 1 else 'are'}"
        tables.append(f"{count} the same in all runs, or missing: {quoted(constant, 5)}.")
    return "\n\n".join(tables + [NEAR_DEFAULTS] * is_minmax(result))


def verdict_table(screened: xr.Dataset) -> str:
    """List what `screen` decided: the parameters to keep, then the undecided, then those to fix."""
    place = [("keep", "undecided", "fix").index(verdict) for verdict in screened["verdict"].values]
    rows = screened.isel(parameter=np.lexsort((-screened["share"].values, np.array(place))))

    def percent(name: str) -> list[str]:
        return [_number(value, ".1%") for value in rows[name].values]

    ends = zip(percent("share_lower"), percent("share_upper"), strict=True)
    texts = {name: rows[name].values.astype(str).tolist() for name in ("parameter", "verdict")}
    notes = {name: rows[name].values.astype(str).tolist() for name in ("output", "reason")}
    figures, size = {"share": percent("share")}, "the swing" if is_minmax(screened) else "mu*"
    if not is_minmax(screened):
        figures["bounds"] = [" to ".join(pair) for pair in ends]
    title = [f"Share: {size} as a share of the largest. {rule_of(screened)}"]
    if screened.attrs.get("aggregation_weights"):
        figures["area"] = percent("area_share")
        title.append("Area: how much of a field has a local share above the threshold.")
    if "n_steps" in rows:
        figures["steps"] = rows["n_steps"].values.astype(str).tolist()
    return "\n".join([*title, "", *lined_up(texts | figures | notes, [*texts, *notes])])


def _any_nonzero(block: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(block) > 0).any())


def _show_effects(outputs: Sequence[Output], first_block: bool) -> list[bool]:
    """Tell for each output whether its statistics show an effect, or cannot rule one out."""
    proofs = (["mu_star"], ["max_abs"], ["mu", "sigma"], ["min_abs", "mu_star_se"])
    asked = []
    for output in outputs:
        proof = next((names for names in proofs if all(name in output for name in names)), None)
        if proof == ["mu", "sigma"] and "parameter_signed" in output["mu"].coords:
            proof = None  # Effects without a sign have neither.
        arrays = {name: output[name].variable for name in proof or {"n_effects"} & {*output.arrays}}
        for name, array in arrays.items():
            if first_block and array.chunks and array.data.npartitions > 1:
                array = array[tuple(slice(sizes[0]) for sizes in array.chunks)]
            arrays[name] = fold_blocks(_any_nonzero, [array], bool, array.dims, np.logical_or)
        asked.append(arrays)
    return [not found or any(found.values()) for found in compute_together(asked)]


def never_varies(result: xr.Dataset) -> list[str]:
    """Name the outputs whose effects are all zero or missing."""
    outputs = result_outputs(result)
    for first_block in (True, False):  # Most outputs show an effect at once.
        shown = _show_effects(outputs, first_block)
        outputs = [output for output, varies in zip(outputs, shown, strict=True) if not varies]
    return [output.name for output in outputs]
