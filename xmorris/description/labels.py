"""Which cell or site is this? Find labels among others, however each side has stored them."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

#: Numbers are the same within this share of the largest, but never beyond a tenth of their spacing.
ROUNDING = 1e-5
#: Dates are the same within a hundredth of their spacing, up to this many seconds.
DATE_ROUNDING = 3600.0


def _spacing(values: np.ndarray) -> float:
    gaps = [np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim)]
    return max((np.median(g[g > 0]) for g in gaps if (g > 0).any()), default=np.inf)


def on_one_scale(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Give both as numbers, with the rounding allowed. Text and unlike calendars give None."""
    if a.dtype.kind in "biuf" and b.dtype.kind in "biuf":
        narrow = any(values.dtype.kind == "f" and values.itemsize < 8 for values in (a, b))
        a, b = a.astype(float), b.astype(float)
        if not narrow and (a == a.round()).all() and (b == b.round()).all():
            return a, b, 0.0  # Whole numbers, such as ids or 20000101, were not rounded.
        size = np.abs(b[np.isfinite(b)]).max(initial=0)
        return a, b, min(ROUNDING * size, _spacing(b) / 10) if b.size > 1 else size / 1e6
    if {a.dtype.kind, b.dtype.kind} - set("MmO"):
        return None
    try:
        origin, second = b.flat[0], np.timedelta64(1, "s")
        if b.dtype.kind == "O" and not hasattr(origin, "year"):
            return None
        a, b = (np.asarray(dates - origin, "m8[us]") / second for dates in (a, b))
    except (TypeError, ValueError):
        return None
    return a, b, min(DATE_ROUNDING, _spacing(b) / 100) if b.size > 1 else 60.0


def as_text(label: object) -> str:
    """Write a label as text. NetCDF-3 keeps it as bytes, and a table may keep an id as 17.0."""
    if isinstance(label, bytes):
        stored = label
        try:
            label = stored.decode()
        except UnicodeDecodeError:
            label = stored.decode("cp1252", "replace")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    return unicodedata.normalize("NFKC", str(label)).strip(" \t\0")


#: Ways to compare labels as text, the strictest first. 1013500 may be the gauge "01013500".
_SPELLINGS = (str, lambda text: text.lstrip("0"), lambda text: text.lstrip("0").casefold())


def _by_text(have: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Pair labels that are written alike. A looser spelling pairs only what is left, one to one."""
    ours, theirs = ([as_text(label) for label in labels] for labels in (have, wanted))
    places = np.full(len(wanted), -1)
    for spell in _SPELLINGS:
        left = np.setdiff1d(np.arange(len(have)), places), np.flatnonzero(places < 0)
        free, sought = (
            pd.Series(rows, [spell(texts[row]) for row in rows])
            for rows, texts in zip(left, (ours, theirs), strict=True)
        )
        free, sought = (side[~side.index.duplicated(keep=False)] for side in (free, sought))
        places[sought.to_numpy()] = free.reindex(sought.index, fill_value=-1)
    return places


def _nearest(have: np.ndarray, wanted: np.ndarray, allowed: float, circular: bool) -> np.ndarray:
    order = np.argsort(have)
    ordered, places = have[order], np.full(len(wanted), -1)
    allowed = min(allowed, np.nanmin(np.diff(ordered), initial=np.inf) / 10)
    for turn in (-360, 360, 0) if circular else (0,):
        near = np.searchsorted(ordered, wanted + turn - allowed).clip(max=len(order) - 1)
        places = np.where(abs(ordered[near] - wanted - turn) <= allowed, order[near], places)
    return places


def places_of(have: Any, wanted: Any, circular: bool = False) -> np.ndarray:
    """Find each wanted label among those that there are, or give -1. Repeated ones match nothing.

    Numbers and dates match within rounding, and ``circular`` ones also a full turn apart. Text
    matches whatever its encoding and, where that leaves no doubt, its leading zeros and its case.
    """
    have, wanted = np.asarray(have), np.asarray(wanted)
    if not (have.size and wanted.size and pd.Index(have).is_unique):
        return np.full(len(wanted), -1)
    if {have.dtype.kind, wanted.dtype.kind} <= set("iu") and not circular:
        return pd.Index(have).get_indexer(pd.Index(wanted))  # Floats would round long ids.
    if (scaled := on_one_scale(wanted, have)) is not None:
        return _nearest(scaled[1], scaled[0], scaled[2], circular)
    codes, distinct = pd.factorize(wanted, use_na_sentinel=False)
    return _by_text(have, distinct)[codes]


def order_of(have: Sequence[np.ndarray], wanted: Sequence[np.ndarray]) -> np.ndarray | None:
    """Find the indices that put cells in the wanted order. Each has a label in each of the arrays.

    The answer is None unless both sides hold the same cells, each of them once.
    """
    pairs = []
    for ours, theirs in zip(have, wanted, strict=True):
        codes, distinct = pd.factorize(ours, use_na_sentinel=False)
        pairs.append((codes, places_of(distinct, theirs)))
    cells, sought = (pd.MultiIndex.from_arrays(side) for side in zip(*pairs, strict=True))
    if len(cells) != len(sought) or not (cells.is_unique and sought.is_unique):
        return None
    order = cells.get_indexer(sought)
    return order if (order >= 0).all() else None


def only_counts(labels: Any) -> bool:
    """Tell whether labels are 0, 1, 2, ... or 1, 2, 3, ..., and so may be mere positions."""
    places = np.arange(labels.size)
    return labels.dtype.kind in "iuf" and any(np.array_equal(labels, places + n) for n in (0, 1))
