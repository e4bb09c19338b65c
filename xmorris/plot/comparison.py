"""One number for each parameter, from each of several outputs or results, on a common scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..base.checks import check_choice
from ..base.errors import InputError, quoted, warn
from ..schema.names import SCALE
from ..schema.results import warn_if_physical
from . import text
from .intervals import summary
from .style import Look
from .views import Names, View, choose, computed, leading, outputs_of, settle_statistic

Normalize = bool | Literal["auto", "max", "sum"]


@dataclass(frozen=True)
class Comparison:
    """``values`` over ``(series, parameter)``, sorted, and ``bounds`` over ``(2, ...)`` the same.

    ``names`` label the series and ``label`` the values. ``gaps`` says why a value would be NaN.
    """

    values: np.ndarray
    bounds: np.ndarray
    gaps: np.ndarray
    looks: list[Look]
    names: list[str]
    label: str
    heading: str
    notes: list[str]
    interval: str


def divisor(values: np.ndarray, by: str) -> np.ndarray:
    """Find the largest magnitude along the last axis, or the sum. Where that is 0, give 1."""
    size = np.abs(np.where(np.isfinite(values), values, 0))
    total = (size.max(axis=-1) if by == "max" else size.sum(axis=-1))[..., None]
    return np.where(total > 0, total, 1)


def settle_scale(normalize: Normalize, mixed: bool) -> str | None:
    """Turn ``normalize=`` into ``"max"``, ``"sum"`` or None."""
    if isinstance(normalize, bool | np.bool_) or normalize is None:
        return "max" if normalize else None
    check_choice("normalize", normalize, ["auto", "max", "sum"])
    return ("max" if mixed else None) if normalize == "auto" else normalize


def share_label(statistic: str, by: str) -> str:
    """Name a normalised statistic."""
    return f"{text.SYMBOLS[statistic]} as a share of the {'largest' if by == 'max' else 'sum'}"


def _views(results: Any, output: Names, statistic: str, weights: Any) -> list[tuple[str, View]]:
    """Compute a view of each output of each result, with the name of that result."""
    if isinstance(results, list | tuple):
        results = {f"result {number}": result for number, result in enumerate(results, 1)}
    elif not isinstance(results, Mapping) or hasattr(results, "dims"):
        results = {"": results}
    if not results:
        raise InputError("The list or dict of results is empty. Give at least one result.")
    names, views = [], []
    for name, result in results.items():
        for chosen in choose(outputs_of(result, effects=True), output):
            names.append(str(name))
            views.append(summary(result, chosen, [settle_statistic(statistic, chosen)], weights))
    warn_if_physical([view.output for view in views], "This picture")
    return list(zip(names, computed(*views), strict=True))


def compare(
    results: Any,
    output: Names,
    statistic: str,
    normalize: Normalize,
    top: int | None,
    weights: Any,
) -> Comparison:
    """Line up the outputs of a result, or of a list or dict of results, by parameter name."""
    settle_scale(normalize, False)
    named = _views(results, output, statistic, weights)
    views = [view for _, view in named]
    statistic = settle_statistic(statistic, views[0].output)
    looks: dict[str, Look] = {}
    for look in (look for view in views for look in view.looks):
        looks.setdefault(look.name, look)
    numbers = np.full((3, len(views), len(looks)), np.nan)
    gaps = np.full(numbers.shape[1:], "no data")
    for row, view in enumerate(views):
        places = pd.Index(list(looks)).get_indexer([look.name for look in view.looks])
        numbers[0, row, places] = view[statistic]
        gaps[row, places] = view.why_missing(statistic)
        numbers[1:, row, places] = view.interval(statistic)[0]
    numbers[~np.isfinite(numbers)] = np.nan

    several = len({view.output.name for view in views}) > 1
    labels = {view.label(statistic) for view in views}
    by = settle_scale(normalize, several or len(labels) > 1)
    scales = dict.fromkeys(view.output.attrs.get(SCALE, "unit") for view in views)
    if len(scales) > 1 and not by:
        warn(
            f"This picture puts effects with the scales {quoted(scales)} on one axis, where their "
            "sizes cannot be compared. Analyse with one `scale`, or pass normalize='max'."
        )
    shares = np.nan_to_num(np.abs(numbers[0]) / divisor(numbers[0], "max"))
    score = shares.max(axis=0) + 1e-6 * shares.mean(axis=0)  # The mean only breaks ties.
    order, cut = leading(np.where(np.isnan(numbers[0]).all(axis=0), np.nan, score), top)
    numbers = (numbers / divisor(numbers[0], by) if by else numbers)[..., order]

    names = []
    for result, view in named:
        name = ": ".join(map(text.shown, filter(None, [result, view.output.name * several])))
        units = view.output[statistic].attrs if len(labels) > 1 and not by else {}
        names.append(text.with_units(name or text.shown(view.output.name), units))
    own = labels.pop() if len(labels) == 1 else text.SYMBOLS[statistic]
    return Comparison(
        values=numbers[0],
        bounds=numbers[1:],
        gaps=gaps[:, order],
        looks=[list(looks.values())[place] for place in order],
        names=names,
        label=share_label(statistic, by) if by else own,
        heading="" if several else views[0].heading(f"{text.SYMBOLS[statistic]} of"),
        notes=[_averaging(names, views, statistic), cut],
        interval=" or ".join(
            dict.fromkeys(filter(None, (v.interval(statistic)[1] for v in views)))
        ),
    )


def _averaging(names: list[str], views: list[View], statistic: str) -> str:
    """Say what was averaged, and in which series if they differ."""
    notes = [view.averaging(statistic) for view in views]
    if len(set(notes)) == 1:
        return notes[0]
    averaged = [name for name, note in zip(names, notes, strict=True) if note]
    who = ", ".join(averaged) if len(averaged) <= 3 else f"{len(averaged)} of them"
    return f"{who}: mean of local {text.SYMBOLS[statistic]} over all cells"
