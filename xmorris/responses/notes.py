"""Take notes on the raw values of runs, and find markers such as -9999, gaps and blow-ups."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.errors import remedy, spans, warn
from ..blockwise.applying import Inspect
from ..blockwise.blocks import DEFAULT_BLOCK_BYTES, float_type, threads
from ..description.packing import VALID_RANGE
from ..description.roles import BECAUSE, GIVEN, is_patchy, role_of

#: What is noted of some values of a run: how many are finite; the one that looks like a marker, or
#: 0, and how often it occurs; the extremes of the others; and a sum that tells most fields apart.
NOTES = np.dtype([(name, float) for name in ("count", "marker", "marks", "low", "high", "sum")])
#: How the user says that the values of an output are true results.
VOUCH = "give their variable the role 'output'"
#: Gaps tell of a blow-up only if over this share of the runs has none. Sea ice has gaps in all.
FULL_SHARE = 1 / 3
#: A run has blown up if its values are this many times the size of all others, and of 1.
BLOWN_UP = 1e6
#: From this size on, a round number such as 1e18 may be a marker.
ROUND_FROM = 1e10


def _marker_edges() -> np.ndarray:
    """List the start and the end of each narrow range of numbers that programs use as markers."""
    repeated = [int("9" * n) / 10 ** (n - 1) for n in range(3, 7)]
    repeated += [int(digit * n) / 10 ** (n - 1) for digit in "78" for n in range(4, 7)]
    sizes = [99.9, 99.99, 99.999, 99.9999, *np.outer(repeated, 10.0 ** np.arange(2, 308)).flat]
    sizes += list(np.outer(np.arange(1, 10), 10.0 ** np.arange(np.log10(ROUND_FROM), 308)).flat)
    # The limits of the number types, also as six digits of text, and netCDF's default fill.
    sizes += [32767, 32768, 65535, 2**31, 3.40282e38, 3.4028235e38, 9.96921e36]
    width = 4.9e-7 * np.array(sizes)
    nines = 10.0 ** np.arange(7, 10) - 1
    edges = np.r_[sizes - width, sizes + width, nines - 0.25, nines + 0.25, 1.797685e308]
    return np.sort(np.r_[-np.inf, -edges, -99.00005, -98.99995, edges])


_EDGES = _marker_edges()


def _is_odd(values: Any) -> np.ndarray:
    """Tell which numbers are not finite, or look like markers: -9999, -999.9, 1e18, 32767."""
    return np.searchsorted(_EDGES, values, "right") & 1 == 1


def is_marker(values: Any, marker: Any) -> np.ndarray:
    """Compare with a marker. A mean of markers differs from it by rounding."""
    return np.abs(values / 2 - marker / 2) <= 5e-7 * np.abs(marker)


class Seen:
    """The `NOTES` on some rows so far, and the cells of the result that hold each row's marker."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.notes, self.marked = np.zeros(shape[0], NOTES), np.zeros(shape, bool)
        self.notes["low"], self.notes["high"] = np.inf, -np.inf

    def add(self, values: np.ndarray) -> None:
        """Look at a piece over ``(row, *reduced, *kept)``. A healthy one costs two quick passes."""
        if not values.size:
            return
        notes, axes = self.notes, tuple(range(1, values.ndim))
        some = values[(slice(None), *(slice(0, n, n // 4 + 1) for n in values.shape[1:]))]
        searched = some if np.isnan(some).any() else values  # One gap is enough to need more.
        ends = np.array([searched.min(axes), searched.max(axes)], float)
        if _is_odd(ends).any():
            finite = np.isfinite(values)
            bits = np.packbits(finite.reshape(len(finite), -1), axis=1)
            notes["count"] += np.bitwise_count(bits).sum(axis=1)
            ends[:] = np.fmin.reduce(values, axes), np.fmax.reduce(values, axes)
            for row in np.flatnonzero(_is_odd(ends).any(axis=0) & ~np.isnan(ends[0])).tolist():
                others = values[row][self._unmarked(row, values[row], finite[row])]
                ends[:, row] = others.min(initial=np.inf), others.max(initial=-np.inf)
            some = np.where(np.abs(some) < 1e38, some, 0)
        else:
            notes["count"] += values[0].size
        notes["sum"] += some.sum(axes, dtype=float)
        np.fmin(notes["low"], ends[0], out=notes["low"])
        np.fmax(notes["high"], ends[1], out=notes["high"])

    def _unmarked(self, row: int, values: np.ndarray, finite: np.ndarray) -> np.ndarray:
        """Note the marker in one row's piece, and pick its other finite values.

        A marker is the least or the greatest value. Of several, the one farthest from 0 counts.
        """
        note, known = self.notes[row], values[finite]
        ends = np.array([known.min(), known.max()] if known.size else [], float)
        marker = float(max(ends[_is_odd(ends)], key=abs, default=0))
        if not is_marker(note["marker"], marker) and abs(marker) > abs(note["marker"]):
            note["marker"], note["marks"], self.marked[row] = marker, 0, False
        if not (marker and is_marker(note["marker"], marker)):
            return finite
        marks = is_marker(values, marker)
        note["marks"] += np.count_nonzero(marks)
        self.marked[row] |= marks.any(tuple(range(values.ndim - self.marked.ndim + 1)))
        return finite & ~marks


def notes_on(runs: int, block: np.ndarray) -> np.ndarray:
    """Give the `NOTES` on a block whose first axes count the ``runs``."""
    rows = block.reshape(np.prod(block.shape[:runs], dtype=int), *block.shape[runs:] or [1])
    seen = Seen(rows.shape[:1])
    with np.errstate(over="ignore", invalid="ignore"):
        seen.add(rows.astype(float_type(rows.dtype), copy=False))
    return seen.notes.reshape(block.shape[:runs])


def merged(parts: np.ndarray) -> np.ndarray:
    """Join the `NOTES` on the parts of each run, which lie along the last axis."""
    notes, farthest = np.zeros(parts.shape[:-1], NOTES), abs(parts["marker"]).argmax(axis=-1)
    marker = np.take_along_axis(parts["marker"], farthest[..., None], -1)
    notes["marker"] = marker[..., 0]
    notes["marks"] = parts["marks"].sum(axis=-1, where=is_marker(parts["marker"], marker))
    notes["count"], notes["sum"] = parts["count"].sum(axis=-1), parts["sum"].sum(axis=-1)
    notes["low"], notes["high"] = parts["low"].min(axis=-1), parts["high"].max(axis=-1)
    return notes


def short_runs(count: np.ndarray, runs: int, share: float = FULL_SHARE) -> np.ndarray:
    """Mark the runs with fewer values than a full run, if over a ``share`` of them are full.

    The first axes count the ``runs``. A few may have more: a crashed driver may fill the land too.
    """
    flat = count.reshape(np.prod(count.shape[:runs]), *count.shape[runs:])
    alive = np.count_nonzero(flat, axis=0, keepdims=True)
    place = (alive * min(0.75 * share, 0.25)).astype(int)
    usual = np.take_along_axis(-np.sort(-flat, axis=0), place, axis=0)
    full = np.isclose(flat, usual, rtol=1e-9, atol=0)
    return ((flat < usual) & ~full & (full.sum(axis=0) > share * alive)).reshape(count.shape)


def _sizes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Give the size of each run's largest value, or 0 if it has none."""
    return np.where(low <= high, np.maximum(abs(low), abs(high)), 0)


def _round_results(notes: np.ndarray) -> np.ndarray:
    """Tell which markers are round results, such as the levels of a log-uniform parameter give.

    They have a round neighbour, or lie no more decades above the other values than those span.
    """
    marker, sizes = abs(notes["marker"]), _sizes(notes["low"], notes["high"])
    is_round = marker > ROUND_FROM / 2
    if not is_round.any():
        return is_round
    decades, others = np.log10(np.maximum(marker, 1)), np.log10(sizes[sizes > 0])
    apart = abs(decades[..., None] - np.unique(decades[is_round]))
    near = others.size > 0 and decades - others.max() < min(np.ptp(others), np.log10(BLOWN_UP))
    beside = ((apart > 0.01) & (apart < 1.01)).any(axis=-1)
    return is_round & (near | beside) & (decades < 29)  # From 1e30 on, no result is round.


def _far_markers(notes: np.ndarray) -> np.ndarray:
    """Tell from the `NOTES` on all runs of an output in which of them the marker is no result.

    It must lie far from all other values, or fill a run while other runs vary from cell to cell.
    """
    holds, others, marker = notes["marks"] > 0, notes["count"] - notes["marks"], notes["marker"]
    if not (holds.any() and others.any()):
        return np.zeros(notes.shape, bool)
    whole, least, most = others == 0, notes["low"].min(), notes["high"].max()
    margin = (most - least) * np.where(whole, 0.5, 1)
    false = (marker < least - margin) | (marker > most + margin)
    false &= ~_round_results(notes)
    false |= (marker < 0) & (least >= 0)
    if (notes["low"] < notes["high"]).any() and not (holds & ~whole & ~false).any():
        false |= whole
    return holds & false


def _in_all_runs(notes: np.ndarray) -> bool:
    return bool((notes["marks"] > 0)[notes["count"] > 0].all())


def marked_runs(notes: np.ndarray) -> np.ndarray:
    """Pick the runs whose marker tells of a failure. What all hold alike, as on land, does not."""
    far = _far_markers(notes)
    if far.any() and _in_all_runs(notes):
        return far & short_runs(notes["count"] - notes["marks"], notes.ndim)
    return far


def _blown_up(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mark the few runs, if any, whose extremes are far larger than those of all the others."""
    sizes = np.where(_is_odd(low) | _is_odd(high), 0, _sizes(low, high))
    ordered = np.sort(sizes[sizes > 0])
    upper = ordered[len(ordered) // 2 :]
    jumps = upper[1:][upper[1:] / BLOWN_UP > np.maximum(upper[:-1], 1)]
    return sizes >= jumps.min(initial=np.inf)


def _without_markers(start: str, runs: np.ndarray, notes: np.ndarray) -> np.ndarray:
    """Give the marker to leave out of each run of an output, or 0. Warn of it, and of blow-ups."""
    if (huge := _blown_up(notes["low"], notes["high"])).any():
        leave_out = remedy("make it NaN with responses.where", "give its number to --drop-runs")
        warn(
            f"In some cells, run {spans(runs[huge])} holds values over a million times the size of "
            f"the other runs'. They are used as they are. If it blew up, {leave_out}. "
            f"If not, {VOUCH}."
        )
    if (marked := marked_runs(notes)).any():
        whole = (notes["marks"] == notes["count"])[marked].all()
        found = list(dict.fromkeys(f"{marker:g}" for marker in notes["marker"][marked]))
        warn(
            f"{start} {spans(runs[marked])} holds {'nothing but ' * bool(whole)}"
            f"{' or '.join(found[:3])}, which looks like the mark of a failed run. Those values "
            f"count as missing. If they are true results, {VOUCH}."
        )
    return np.where(marked, notes["marker"], 0)


def _valid_range(attrs: Mapping[Any, Any]) -> tuple[float, float] | None:
    """Give the ends of the range that an output's attributes call valid, if they name one."""
    with suppress(TypeError, ValueError):
        if attrs.keys() & VALID_RANGE:
            low, high = attrs.get("valid_range", (-np.inf, np.inf))
            return float(attrs.get("valid_min", low)), float(attrs.get("valid_max", high))
    return None


class Expected(NamedTuple):
    """What the attributes of an output say of its values.

    They lie in the range ``valid``. If it is ``trusted``, none of them is a marker or a blow-up.
    If it is ``patchy``, its gaps are real.
    """

    name: Hashable
    valid: tuple[float, float] | None
    trusted: bool
    patchy: bool

    @classmethod
    def of(cls, name: Hashable, output: xr.Variable) -> "Expected":
        """Read the attributes. The user vouches for an output by giving it that role."""
        trusted = (role_of(output), output.attrs.get(BECAUSE)) == ("output", GIVEN)
        return cls(name, _valid_range(output.attrs), trusted, trusted or is_patchy(output))

    def markers(self, start: str, runs: np.ndarray, notes: np.ndarray) -> np.ndarray:
        """Give the marker to leave out of each run, or 0, and warn of all that is unexpected."""
        low, high = self.valid or (-np.inf, np.inf)
        if notes["low"].min() < low or notes["high"].max() > high:
            warn(  # Extreme parameters may truly give them.
                f"{self.name!r} has values outside its valid_range, {low:g} to {high:g}. They are "
                "used as they are. If they mean 'missing', replace them by NaN first."
            )
        return no_markers(notes) if self.trusted else _without_markers(start, runs, notes)


def markers_in(responses: xr.Dataset, names: Sequence[Hashable]) -> Inspect:
    """Make the ``inspect`` with which an analysis leaves out the markers in matched outputs."""
    expected = [Expected.of(name, responses.variables[name]) for name in names]
    return partial(_false_values, responses.variables["run"].values, expected)


def without_markers(runs: np.ndarray, expected: Expected, block: np.ndarray) -> np.ndarray:
    """Put NaN for the markers in a block of an output, which starts with the axes of the runs.

    A block of only some runs has no others to compare with. There a marker is one that fills a run,
    or lies far from its other values.
    """
    if block.shape[: runs.ndim] == runs.shape:
        false = _false_values(runs, [expected._replace(valid=None)], 0, block)
        return block if false is None else np.where(false, np.nan, block)
    rows = block.reshape(np.prod(block.shape[: runs.ndim]), -1)
    if expected.trusted or not (notes := notes_on(1, rows))["marker"].any():
        return block
    marker, low, high = (notes[key][:, None] for key in ("marker", "low", "high"))
    far = (marker != 0) & ((marker < 2 * low - high) | (marker > 2 * high - low))
    return np.where(far & is_marker(rows, marker), np.nan, rows).reshape(block.shape)


def _has_odd_ends(runs: int, block: np.ndarray) -> bool:
    """Tell quickly whether the extremes of any run look like a marker or a blow-up."""

    def ends_of(part: np.ndarray) -> np.ndarray:
        cells = tuple(range(runs - block.ndim, 0))
        return np.array([np.fmin.reduce(part, cells), np.fmax.reduce(part, cells)], float)

    if block.nbytes <= DEFAULT_BLOCK_BYTES:
        ends = ends_of(block)
    else:  # This is mostly a whole array in memory, for which dask starts no threads.
        with ThreadPoolExecutor(threads()) as pool:
            each_run = (block[index] for index in np.ndindex(block.shape[:runs]))  # Fits the cache.
            ends = np.stack(list(pool.map(ends_of, each_run)), axis=1)
    return bool(_is_odd(ends[~np.isnan(ends)]).any() or _blown_up(*ends).any())


def _false_values(
    runs: np.ndarray, outputs: Sequence[Expected], place: int, block: np.ndarray
) -> np.ndarray | None:
    expected = outputs[place]
    if not block.size or not (expected.valid or _has_odd_ends(runs.ndim, block)):
        return None
    markers = expected.markers(f"In {expected.name!r}, run", runs, notes_on(runs.ndim, block))
    if not markers.any():
        return None
    false = np.zeros(block.shape, bool)
    for run in zip(*np.nonzero(markers), strict=True):
        false[run] = is_marker(block[run], float(markers[run]))
    return false


def no_markers(notes: np.ndarray) -> np.ndarray:
    """Leave nothing out of any run."""
    return np.zeros(notes.shape)


def check_fills(name: Hashable, notes: np.ndarray) -> None:
    """Warn of a marker that all runs hold, before it goes into a mean over cells."""
    if (far := _far_markers(notes)).any() and _in_all_runs(notes):
        fill = f"{notes['marker'][far][0]:g}"
        warn(
            f"In all runs, {name!r} holds {fill}, which looks like a fill value but counts as a "
            "number. If it means 'missing', declare it as _FillValue, or replace it by NaN with "
            "`preprocess`."
        )
