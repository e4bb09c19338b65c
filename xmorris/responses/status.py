"""Did this run fail? Judge each run by its raw values, once, and say why.

The values are watched while a reduction reads them. That leaves a few `NOTES` on each run of each
output, which give each run's status as a number. Reduced responses carry that
as the coordinate ``run_status``, because a mean or a sum hides what went wrong.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import quoted, remedy, spans, warn
from ..blockwise.applying import Inspect, apply_to_all
from ..blockwise.blocks import DEFAULT_BLOCK_BYTES, float_type, threads
from ..blockwise.computing import Plan
from ..blockwise.direct import is_direct
from ..blockwise.folding import fold_blocks
from ..blockwise.graphs import after, from_all_blocks
from ..blockwise.reducing import By, Reduction, Where, across_runs, reduce_runs
from ..description.packing import VALID_RANGE
from ..description.roles import period_of
from ..schema.designs import RUN_DIMS
from ..schema.names import PENDING, RUN_ERROR, RUN_STATUS

#: What is noted of some values of a run: how many are finite; the one that looks like a marker, or
#: 0, and how often it occurs; the extremes of the others; and a sum that tells most fields apart.
NOTES = np.dtype([(name, float) for name in ("count", "marker", "marks", "low", "high", "sum")])
#: The status of a run, the gravest last. For a run in which a marker fills a whole output, it is
#: that marker. It is never NaN, or ``to_dataframe().dropna()`` would drop the healthy runs.
HEALTHY, SHORT, ZERO, MISSING, PARTLY_MARKED = range(5)
_WORDS = {
    SHORT: "lacks values that the others have",
    ZERO: "all zero",
    MISSING: "all missing",
    PARTLY_MARKED: "some values are markers",
}
#: Gaps tell of a blow-up only if over this share of the runs has none. Sea ice has gaps in all.
FULL_SHARE = 1 / 3
#: A mean over the cells of a run with gaps gets a warning from the first share on, and is missing
#: from the second.
DOUBTFUL_SHARE, SURE_SHARE = 1 / 6, 1 / 2
#: A run has blown up if its values are this many times the size of all others, and of 1.
BLOWN_UP = 1e6


def _marker_edges() -> np.ndarray:
    """List the start and the end of each narrow range of numbers that programs use as markers."""
    repeated = [int("9" * n) / 10 ** (n - 1) for n in range(3, 7)]
    repeated += [int(digit * n) / 10 ** (n - 1) for digit in "78" for n in range(4, 7)]
    sizes = [99.9, 99.99, 99.999, 99.9999, *np.outer(repeated, 10.0 ** np.arange(2, 308)).flat]
    sizes += list(np.outer(np.arange(1, 10), 10.0 ** np.arange(10, 308)).flat)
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


def _equals(values: Any, marker: Any) -> np.ndarray:
    """Compare with a marker. A mean of markers differs from it by rounding."""
    return np.abs(values / 2 - marker / 2) <= 5e-7 * np.abs(marker)


class _Seen:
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
        if not _equals(note["marker"], marker) and abs(marker) > abs(note["marker"]):
            note["marker"], note["marks"], self.marked[row] = marker, 0, False
        if not (marker and _equals(note["marker"], marker)):
            return finite
        marks = _equals(values, marker)
        note["marks"] += np.count_nonzero(marks)
        self.marked[row] |= marks.any(tuple(range(values.ndim - self.marked.ndim + 1)))
        return finite & ~marks


def _notes_on(runs: int, block: np.ndarray) -> np.ndarray:
    """Give the `NOTES` on a block whose first axes count the ``runs``."""
    rows = block.reshape(np.prod(block.shape[:runs], dtype=int), *block.shape[runs:] or [1])
    seen = _Seen(rows.shape[:1])
    with np.errstate(over="ignore", invalid="ignore"):
        seen.add(rows.astype(float_type(rows.dtype), copy=False))
    return seen.notes.reshape(block.shape[:runs])


def _merged(parts: np.ndarray) -> np.ndarray:
    """Join the `NOTES` on the parts of each run, which lie along the last axis."""
    notes, farthest = np.zeros(parts.shape[:-1], NOTES), abs(parts["marker"]).argmax(axis=-1)
    marker = np.take_along_axis(parts["marker"], farthest[..., None], -1)
    notes["marker"] = marker[..., 0]
    notes["marks"] = parts["marks"].sum(axis=-1, where=_equals(parts["marker"], marker))
    notes["count"], notes["sum"] = parts["count"].sum(axis=-1), parts["sum"].sum(axis=-1)
    notes["low"], notes["high"] = parts["low"].min(axis=-1), parts["high"].max(axis=-1)
    return notes


def _short_runs(count: np.ndarray, runs: int, share: float = FULL_SHARE) -> np.ndarray:
    """Mark the runs with fewer values than a full run, if over a ``share`` of them are full.

    The first axes count the ``runs``. A few may have more: a crashed driver may fill the land too.
    """
    flat = count.reshape(np.prod(count.shape[:runs]), *count.shape[runs:])
    alive = np.count_nonzero(flat, axis=0, keepdims=True)
    place = (alive * min(0.75 * share, 0.25)).astype(int)
    usual = np.take_along_axis(-np.sort(-flat, axis=0), place, axis=0)
    full = np.isclose(flat, usual, rtol=1e-9, atol=0)
    return ((flat < usual) & ~full & (full.sum(axis=0) > share * alive)).reshape(count.shape)


def _marked_runs(notes: np.ndarray) -> np.ndarray:
    """Tell from the `NOTES` on all runs of an output in which of them the marker is no result.

    It must lie far from all other values, or fill a run while other runs vary from cell to cell.
    What every run holds alike, such as -9999 on land, says nothing about any run.
    """
    holds, others, marker = notes["marks"] > 0, notes["count"] - notes["marks"], notes["marker"]
    if not (holds.any() and others.any()):
        return np.zeros(notes.shape, bool)
    whole, least, most = others == 0, notes["low"].min(), notes["high"].max()
    margin = (most - least) * np.where(whole, 0.5, 1)
    false = (marker < least - margin) | (marker > most + margin) | ((marker < 0) & (least >= 0))
    if (notes["low"] < notes["high"]).any() and not (holds & ~whole & ~false).any():
        false |= whole
    if holds[notes["count"] > 0].all():
        false &= _short_runs(others, others.ndim)
    return holds & false


def _blown_up(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Mark the few runs, if any, whose extremes are far larger than those of all the others."""
    sizes = np.where(low <= high, np.maximum(abs(low), abs(high)), 0)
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
            f"the other runs'. They are used as they are. If it blew up, {leave_out}."
        )
    if (marked := _marked_runs(notes)).any():
        whole = (notes["marks"] == notes["count"])[marked].all()
        found = list(dict.fromkeys(f"{marker:g}" for marker in notes["marker"][marked]))
        warn(
            f"{start} {spans(runs[marked])} holds {'nothing but ' * bool(whole)}"
            f"{' or '.join(found[:3])}, which looks like the mark of a failed run. Those values "
            "count as missing."
        )
    return np.where(marked, notes["marker"], 0)


def _valid_range(output: xr.Variable) -> tuple[float, float] | None:
    """Give the ends of the range that an output's attributes call valid, if they name one."""
    with suppress(TypeError, ValueError):
        if output.attrs.keys() & VALID_RANGE:
            low, high = output.attrs.get("valid_range", (-np.inf, np.inf))
            low, high = output.attrs.get("valid_min", low), output.attrs.get("valid_max", high)
            return float(low), float(high)
    return None


def _check_range(name: Hashable, valid: tuple[float, float] | None, notes: np.ndarray) -> None:
    """Warn of values outside a valid range. Extreme parameters may truly give them."""
    if valid and (notes["low"].min() < valid[0] or notes["high"].max() > valid[1]):
        warn(
            f"{name!r} has values outside its valid_range, {valid[0]:g} to {valid[1]:g}. They are "
            "used as they are. If they mean 'missing', replace them by NaN first."
        )


def markers_in(responses: xr.Dataset, names: Sequence[Hashable]) -> Inspect:
    """Make the ``inspect`` with which an analysis leaves out the markers in matched outputs."""
    ranges = [_valid_range(responses.variables[name]) for name in names]
    return partial(_false_values, responses.variables["run"].values, names, ranges)


def without_markers(runs: np.ndarray, name: Hashable, block: np.ndarray) -> np.ndarray:
    """Put NaN for the markers in a block of an output, which starts with the axes of the runs.

    A block of only some runs has no others to compare with. There a marker is one that fills a run,
    or lies far from its other values.
    """
    if block.shape[: runs.ndim] == runs.shape:
        false = _false_values(runs, [name], [None], 0, block)
        return block if false is None else np.where(false, np.nan, block)
    rows = block.reshape(np.prod(block.shape[: runs.ndim]), -1)
    if not (notes := _notes_on(1, rows))["marker"].any():
        return block
    marker, low, high = (notes[key][:, None] for key in ("marker", "low", "high"))
    far = (marker != 0) & ((marker < 2 * low - high) | (marker > 2 * high - low))
    return np.where(far & _equals(rows, marker), np.nan, rows).reshape(block.shape)


def _has_odd_ends(runs: int, block: np.ndarray) -> bool:
    """Tell quickly whether the extremes of any run look like a marker or a blow-up."""

    def ends_of(part: np.ndarray) -> np.ndarray:
        cells = tuple(range(runs - block.ndim, 0))
        return np.array([np.fmin.reduce(part, cells), np.fmax.reduce(part, cells)], float)

    if block.nbytes <= DEFAULT_BLOCK_BYTES:
        ends = ends_of(block)
    else:  # It is a whole array in memory, so no threads of dask are at work.
        with ThreadPoolExecutor(threads()) as pool:
            ends = np.stack(list(pool.map(ends_of, block)), axis=1)
    return bool(_is_odd(ends[~np.isnan(ends)]).any() or _blown_up(*ends).any())


def _false_values(
    runs: np.ndarray,
    names: Sequence[Hashable],
    ranges: Sequence[Any],
    place: int,
    block: np.ndarray,
) -> np.ndarray | None:
    if not block.size or not (ranges[place] or _has_odd_ends(runs.ndim, block)):
        return None
    _check_range(names[place], ranges[place], notes := _notes_on(runs.ndim, block))
    if not (markers := _without_markers(f"In {names[place]!r}, run", runs, notes)).any():
        return None
    false = np.zeros(block.shape, bool)
    for run in zip(*np.nonzero(markers), strict=True):
        false[run] = _equals(block[run], float(markers[run]))
    return false


@dataclass(frozen=True)
class _Watched:
    """A reduction, if any, whose result for each row comes in a record with what was seen."""

    inner: Reduction | None

    @property
    def sizes(self) -> Mapping[str, int]:
        return self.inner.sizes if self.inner else {}

    @property
    def dtype(self) -> Any:
        return self.inner.dtype if self.inner else np.float64

    def start(self, shape: tuple[int, ...]) -> tuple[Any, _Seen]:
        return self.inner and self.inner.start(shape), _Seen(shape)

    def add(self, state: tuple[Any, _Seen], values: np.ndarray, where: Where) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            state[1].add(values)
            if self.inner:
                self.inner.add(state[0], values, where)

    def finish(self, state: tuple[Any, _Seen]) -> np.ndarray:
        seen = state[1]
        result = self.inner.finish(state[0]) if self.inner else np.zeros(len(seen.notes))
        marked = np.expand_dims(seen.marked, tuple(range(1, 1 + len(self.sizes))))
        layout = [("notes", NOTES), ("result", self.dtype, result.shape[1:])]
        layout += [("marked", bool, marked.shape[1:])]
        records = np.empty(len(result), np.dtype(layout, align=True))
        records["notes"], records["result"], records["marked"] = seen.notes, result, marked
        return records


def _clean(records: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """Give the results, with NaN where a run's marker went in."""
    result = records["result"]
    if markers.any():
        found = _equals(records["notes"]["marker"], markers[..., None])
        false = records["marked"] & np.expand_dims(found, tuple(range(found.ndim, result.ndim)))
        return np.where(false, np.nan, result)
    return result


def _notes_of(records: np.ndarray) -> np.ndarray:
    return _merged(records["notes"])


def _no_markers(notes: np.ndarray) -> np.ndarray:
    return np.zeros(notes.shape)


def _with_range(name: Hashable, valid: Any, judge: Any, notes: np.ndarray) -> np.ndarray:
    _check_range(name, valid, notes)
    return judge(notes)


def reduce_watched(
    outputs: Mapping[Hashable, xr.Variable],
    runs: xr.Variable,
    dims: Sequence[Hashable],
    reduction: Reduction | None,
    by: By = None,
) -> tuple[list[xr.Variable], dict[Hashable, Any]]:
    """Do as `reduce_runs`, but leave out the markers of failed runs, and take `NOTES`.

    ``runs`` holds the numbers of the runs. The notes on each output are an array over the runs
    and some parts of the output. Without a reduction, only they are of use.
    """
    names, notes, watched = list(outputs), {}, _Watched(reduction)
    judge = partial(_without_markers, "Run", runs.values) if reduction else _no_markers

    def settle(place: int, records: Any) -> Any:
        dtypes = (watched.dtype, NOTES)
        name, own = names[place], judge
        if reduction and (valid := _valid_range(outputs[name])):
            own = partial(_with_range, name, valid, judge)
        result, noted = across_runs(records, runs.ndim, _notes_of, own, _clean, dtypes)
        notes[name] = noted
        return result

    results = reduce_runs(list(outputs.values()), runs.dims, dims, watched, by, settle)
    return results, notes


def take_notes(outputs: Mapping[Hashable, xr.Variable], runs: xr.Variable) -> dict[Hashable, Any]:
    """Give the notes of `reduce_watched` on outputs that no reduction reads."""
    notes, alike = dict[Hashable, Any](), defaultdict[Any, dict[Hashable, xr.Variable]](dict)
    for name, variable in outputs.items():
        cells = tuple(dim for dim in variable.dims if dim not in runs.dims)
        if cells and is_direct(variable):
            alike[cells][name] = variable
            continue
        # Other work may want these blocks in any order, so none must wait for another.
        blocks, note = variable.transpose(*runs.dims, ...), partial(_notes_on, runs.ndim)
        noted = fold_blocks(note, [blocks], NOTES, cells, _both).data
        notes[name] = noted[..., None] if blocks.chunks is None else noted.rechunk(-1)[..., None]
    for cells, group in alike.items():
        notes |= reduce_watched(group, runs, cells, None)[1]
    return {name: notes[name] for name in outputs}


def _both(notes: np.ndarray, more: np.ndarray) -> np.ndarray:
    return _merged(np.stack([notes, more], axis=-1))


def without_short(runs: np.ndarray, result: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Take back what was made of fewer cells than in most runs, as where a run blew up.

    The arrays start with the axes of the ``runs``. ``counted`` is the weight of those cells.
    """
    fullest = np.fmax.reduce(counted, tuple(range(runs.ndim)))
    if not ((counted < fullest) & (counted > 0)).any():
        return result
    counted = np.nan_to_num(counted)
    short, sure = (
        _short_runs(counted, runs.ndim, share) & (counted > 0)
        for share in (DOUBTFUL_SHARE, SURE_SHARE)
    )
    for marks, said in (
        (sure, "is missing there. If the gaps are real, fill them first"),
        (short & ~sure, "may be of other cells than in other runs. If it blew up, leave it out"),
    ):
        if marks.any():
            which = spans(runs[marks.reshape(*runs.shape, -1).any(axis=-1)])
            warn(f"Run {which} lacks cells that other runs have, so its mean or sum {said}.")
    return np.where(sure, np.nan, result)


def _telling(notes: np.ndarray) -> np.ndarray:
    """Pick the outputs by which to judge whether a run is all zero.

    A crashed run may still record constants such as cell areas, and numbers such as its wall time.
    So only outputs that differ between runs count, and of these only the fields, if there are any.
    """
    seen = [np.array(own[own["count"] > 0][["low", "high", "sum"]].tolist()) for own in notes]
    varying = np.array([not np.allclose(own, own[:1], 1e-12, 0) for own in seen])
    fields = varying & (notes["count"].reshape(len(notes), -1).max(axis=1) > 1)
    return fields if fields.any() else varying


@dataclass(frozen=True)
class _Signs:
    """What the notes show, over ``(output, *runs)``. Markers of failed runs are not counted."""

    notes: np.ndarray
    marked: np.ndarray
    count: np.ndarray
    missing: np.ndarray
    zero: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[np.ndarray]) -> "_Signs":
        notes = np.array([_merged(part) for part in parts])
        marked, runs = np.array([_marked_runs(own) for own in notes]), tuple(range(1, notes.ndim))
        count = notes["count"] - notes["marks"] * marked
        # An output that is missing in every run says nothing, unless nothing else is there either.
        missing = (count == 0) & (count.any(runs, keepdims=True) | ~count.any())
        zero = (notes["low"] == 0) & (notes["high"] == 0) & (notes["marks"] == 0)
        return cls(
            notes, marked, count, missing, zero & ((count > 0) & ~zero).any(runs, keepdims=True)
        )

    @cached_property
    def short(self) -> np.ndarray:
        return np.array([_short_runs(own, own.ndim) for own in self.count])

    def codes(self) -> np.ndarray:
        """Give each run's status: its gravest sign."""
        telling, filled = _telling(self.notes), self.marked & self.missing
        marker = np.take_along_axis(self.notes["marker"], filled.argmax(axis=0)[None], 0)[0]
        zeroed = self.zero[telling].all(axis=0) & telling.any()
        shown = [signs.any(axis=0) for signs in (filled, self.marked, self.missing)]
        codes = [marker, PARTLY_MARKED, MISSING, ZERO, SHORT]
        return np.select([*shown, zeroed, self.short.any(axis=0)], codes, HEALTHY)

    def reasons(self, codes: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Put each run's status in words, and name the outputs that still show it."""
        reasons, gaps = np.full(codes.shape, "", object), self.missing | self.short
        signs = {SHORT: gaps, ZERO: self.zero, MISSING: self.missing}
        for run in map(tuple, np.argwhere(codes != HEALTHY)):
            marks = self.marked if self.marked[:, *run].any() else gaps
            own = quoted(np.array(names)[signs.get(codes[run], marks)[:, *run]], 5)
            words = _WORDS.get(codes[run], f"nothing but {codes[run]:g}")
            reasons[run] = f"{words} in {own}" if own else words
        return reasons


def _codes(*notes: np.ndarray) -> np.ndarray:
    return _Signs.of(notes).codes()


def status_coordinate(notes: Sequence[Any], runs: xr.Variable, token: str | None) -> xr.Variable:
    """Make the coordinate ``run_status`` from the notes on each output, lazily if any are lazy.

    xarray computes two lazy coordinates to compare them, unless they have the same ``token``.
    """
    data = from_all_blocks(_codes, notes, runs.shape, float, token and f"status-{token}")
    attrs = {"long_name": "what was wrong with the values of the run before they were reduced"}
    meanings = "".join(f"{code}: {words}. " for code, words in _WORDS.items())
    attrs["comment"] = f"{HEALTHY}: nothing. {meanings}Any other number: nothing but that marker."
    return xr.Variable(runs.dims, data, attrs)


@dataclass(frozen=True)
class Status:
    """How each run went, over ``(trajectory, step)``. ``reasons`` is empty for a healthy run.

    A run has ``crashed`` if it has an error, lacks an output that others have, or holds a marker
    such as -9999. It is ``zeroed`` if it holds nothing but zeros, and ``short`` if it lacks some
    values. These rest on the raw runs. The rest describe the outputs as they are now, and are over
    ``(output, trajectory, step)``.
    """

    reasons: np.ndarray
    pending: np.ndarray
    crashed: np.ndarray
    zeroed: np.ndarray
    short: np.ndarray
    outputs: list[str]
    count: np.ndarray
    all_missing: np.ndarray
    all_zero: np.ndarray

    def failed(self, zero_is_failure: bool) -> np.ndarray:
        """Mark the runs to list as failed."""
        return self.crashed | (self.zeroed & zero_is_failure)

    @property
    def broken(self) -> np.ndarray:
        """The runs that crashed or blew up. Zeros may be true results."""
        return self.crashed | self.short

    @property
    def left_out(self) -> np.ndarray:
        """The runs that give no effects on some output."""
        return np.asarray(self.all_missing.any(axis=0))


def _as_analysed(outputs: dict[Hashable, xr.Variable]) -> dict[Hashable, xr.Variable]:
    """Take outputs that come straight from files out of the blocks that an analysis reads."""
    made: dict[Hashable, xr.Variable] = {}
    for turn in dict.fromkeys(map(period_of, outputs.values())):
        direct = {n: v for n, v in outputs.items() if period_of(v) == turn and is_direct(v)}
        sizes = [({dim: v.sizes[dim] for dim in RUN_DIMS}, None) for v in direct.values()][:1]
        copies = apply_to_all(_unchanged, [*direct.values()], RUN_DIMS, sizes)
        made |= {name: copy for name, (copy,) in zip(direct, copies, strict=True)}
    return outputs | made


def _unchanged(block: np.ndarray) -> list[np.ndarray]:
    return [block]


def plan_status(responses: xr.Dataset, *, analysed: bool = False) -> Plan[Status]:
    """Find the status of matched responses, which may be ``analysed`` in the same pass."""
    outputs = {name: responses.variables[name] for name in responses.data_vars}
    runs = responses.variables["run"].transpose(*RUN_DIMS)
    notes = take_notes(_as_analysed(outputs) if analysed else outputs, runs)
    asked = {str(n): xr.Variable((*RUN_DIMS, " part"), parts) for n, parts in notes.items()}
    labels = {RUN_ERROR, RUN_STATUS} & set(responses.coords)
    carried = {name: responses.variables[name].transpose(*RUN_DIMS) for name in labels}
    if (raw := carried.get(RUN_STATUS)) is not None and raw.chunks:
        # Alone, it would make dask read the runs in an order that suits no other work.
        carried[RUN_STATUS] = raw.copy(data=after(list(notes.values()), raw.data))
    done, told = yield [asked, carried]
    signs = _Signs.of(list(done.values()))
    codes = signs.codes()
    if RUN_STATUS in told:  # It stands, unless a healthy run was taken out or marked since.
        since = signs.missing.all(axis=0) | signs.marked.any(axis=0)
        before = np.nan_to_num(told[RUN_STATUS], nan=HEALTHY)  # A join may leave gaps in it.
        codes = np.where(since & (before == HEALTHY), codes, before)
    errors = told.get(RUN_ERROR, np.full(runs.shape, ""))
    pending, ran = errors == PENDING, errors == ""
    crashed = np.where(ran, abs(codes) >= MISSING, ~pending)
    zeroed, short = ((codes == code) & ran for code in (ZERO, SHORT))
    reasons = np.where(ran, signs.reasons(codes, list(done)), errors)
    figures = signs.count, signs.missing, signs.zero
    return Status(reasons, pending, crashed, zeroed, short, list(done), *figures)
