"""Results and verdicts as short tables of text."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..blockwise.computing import compute_together
from ..grid.means import Mean, plan_means
from ..schema.names import UNITS_TEXT
from ..schema.results import Output, result_outputs
from ..screening.cells import compared_outputs
from ..screening.ranking import ranks

MOST_PARAMETERS = 15
MOST_OUTPUTS = 12

#: The statistics that a table may show. The first that a result has decides the order.
_HEADINGS = {
    "mu_star": "mu*",
    "mu": "mu",
    "sigma": "sigma",
    "max_abs": "max_abs",
    "min_abs": "min_abs",
    "mu_star_se": "mu*_se",
    "relative_sigma": "sigma/mu*",
}
_MOST_STATISTICS = 3


def _number(value: float, form: str = ".4g") -> str:
    return "-" if np.isnan(value) else format(value, form)


def _layout(columns: dict[str, Sequence[str]], texts: Sequence[str]) -> list[str]:
    """Line up columns under their headings: those named in ``texts`` left, and numbers right."""
    padded = []
    for heading, cells in columns.items():
        width, pad = max(map(len, [heading, *cells])), str.ljust if heading in texts else str.rjust
        padded.append([pad(cell, width) for cell in (heading, *cells)])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _shown(output: Output, mean: Mean) -> dict[str, xr.Variable]:
    """Pick what a table needs of an output, and reduce it lazily to numbers for each parameter."""
    names = [name for name in _HEADINGS if name in output][:_MOST_STATISTICS]
    shown = {name: mean(output[name].variable) for name in names}
    interval = output.arrays.get(f"{names[0]}_ci") if names and not mean.dims else None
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
    return _layout(columns, ["parameter"]) + ([f"and {more:,} more"] if more else [])


def ranking_table(result: xr.Dataset) -> str:
    """Rank the parameters for each output, aggregating fields. A lazy result is read once."""
    every = compared_outputs(result, "The ranking")
    outputs, more = every[:MOST_OUTPUTS], len(every[MOST_OUTPUTS:])
    pairs = list(zip(outputs, plan_means(result, outputs, None, "auto"), strict=True))
    computed = compute_together([_shown(output, mean) for output, mean in pairs])
    labels = np.atleast_1d(result["parameter"].values)
    tables = [
        "\n".join(_title(*pair) + _ranked(labels, numbers))
        for pair, numbers in zip(pairs, computed, strict=True)
    ]
    return "\n\n".join(tables + ([f"and {more:,} more of the outputs"] if more else []))


def verdict_table(screened: xr.Dataset) -> str:
    """List what `screen` decided: the parameters to keep, then the undecided, then those to fix."""
    place = [("keep", "undecided", "fix").index(verdict) for verdict in screened["verdict"].values]
    rows = screened.isel(parameter=np.lexsort((-screened["share"].values, np.array(place))))

    def percent(name: str) -> list[str]:
        return [_number(value, ".1%") for value in rows[name].values]

    ends = zip(percent("share_lower"), percent("share_upper"), strict=True)
    texts = {name: rows[name].values.astype(str).tolist() for name in ("parameter", "verdict")}
    notes = {name: rows[name].values.astype(str).tolist() for name in ("output", "reason")}
    figures = {
        "share": percent("share"),
        "bounds": [" to ".join(pair) for pair in ends],
        "area": percent("area_share"),
    }
    title = (
        f"Share of the largest mu*, against a threshold of {100 * screened.attrs['threshold']:g}% "
        f"with {100 * screened.attrs['confidence']:g}% confidence.\n"
        "Area: where the parameter is locally above the threshold."
    )
    return "\n".join([title, *_layout(texts | figures | notes, [*texts, *notes])])


def _without_effects(output: Output) -> dict[str, xr.Variable]:
    """Tell lazily if all effects are zero or missing, as far as the statistics can prove it."""
    proofs = (["mu_star"], ["max_abs"], ["mu", "sigma"], ["min_abs", "mu_star_se"])
    proof = next((names for names in proofs if all(name in output for name in names)), [])
    quiet = xr.Variable((), bool(proof))
    for name in proof:
        quiet = quiet & (output[name].variable == 0)
    if "n_effects" in output:
        quiet = quiet | (output["n_effects"].variable == 0)
    return {"quiet": quiet.all()}


def never_varies(result: xr.Dataset) -> list[str]:
    """Name the outputs whose effects are all zero or missing. A lazy result is read once."""
    outputs = result_outputs(result)
    found = compute_together([_without_effects(output) for output in outputs])
    return [output.name for output, flag in zip(outputs, found, strict=True) if flag["quiet"]]
