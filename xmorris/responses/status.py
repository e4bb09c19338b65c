"""Did this run fail? Judge each run by its raw values, once, and say why.

The values are watched while a reduction reads them. That leaves a few `NOTES` on each run of each
output, which give each run's status as a number. Reduced responses carry that
as the coordinate ``run_status``, because a mean or a sum hides what went wrong.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import quoted, spans, warn
from ..blockwise.applying import apply_to_all
from ..blockwise.computing import Plan
from ..blockwise.direct import is_direct
from ..blockwise.folding import fold_blocks
from ..blockwise.graphs import after, from_all_blocks
from ..blockwise.reducing import By, Reduction, Where, across_runs, reduce_runs
from ..description.roles import period_of
from ..schema.designs import RUN_DIMS
from ..schema.names import PENDING, RUN_ERROR, RUN_STATUS
from .notes import (
    NOTES,
    VOUCH,
    Expected,
    Seen,
    check_fills,
    is_marker,
    marked_runs,
    merged,
    no_markers,
    notes_on,
    short_runs,
)

#: The status of a run, the gravest last. For a run in which a marker fills a whole output, it is
#: that marker. It is never NaN, or ``to_dataframe().dropna()`` would drop the healthy runs.
HEALTHY, SHORT, ZERO, MISSING, PARTLY_MARKED = range(5)
_WORDS = {
    SHORT: "lacks values that the others have",
    ZERO: "all zero",
    MISSING: "all missing",
    PARTLY_MARKED: "some values are markers",
}
#: A mean over the cells of a run with gaps gets a warning from the first share on, and is missing
#: from the second.
DOUBTFUL_SHARE, SURE_SHARE = 1 / 6, 1 / 2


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

    def start(self, shape: tuple[int, ...]) -> tuple[Any, Seen]:
        return self.inner and self.inner.start(shape), Seen(shape)

    def add(self, state: tuple[Any, Seen], values: np.ndarray, where: Where) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            state[1].add(values)
            if self.inner:
                self.inner.add(state[0], values, where)

    def finish(self, state: tuple[Any, Seen]) -> np.ndarray:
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
        found = is_marker(records["notes"]["marker"], markers[..., None])
        false = records["marked"] & np.expand_dims(found, tuple(range(found.ndim, result.ndim)))
        return np.where(false, np.nan, result)
    return result


def _notes_of(records: np.ndarray) -> np.ndarray:
    return merged(records["notes"])


def _judge(expected: Expected, runs: np.ndarray, mixing: bool, notes: np.ndarray) -> np.ndarray:
    if mixing and not expected.trusted:
        check_fills(expected.name, notes)
    return expected.markers("Run", runs, notes)


def reduce_watched(
    outputs: Mapping[Hashable, xr.Variable],
    runs: xr.Variable,
    dims: Sequence[Hashable],
    reduction: Reduction | None,
    by: By = None,
    mixing: bool = False,
) -> tuple[list[xr.Variable], dict[Hashable, Any]]:
    """Do as `reduce_runs`, but leave out the markers of failed runs, and take `NOTES`.

    ``runs`` holds the numbers of the runs. The notes on each output are an array over the runs
    and some parts of the output. Without a reduction, only they are of use. One that is ``mixing``
    takes cells together.
    """
    names, notes, watched = list(outputs), {}, _Watched(reduction)

    def settle(place: int, records: Any) -> Any:
        name, dtypes = names[place], (watched.dtype, NOTES)
        judge = partial(_judge, Expected.of(name, outputs[name]), runs.values, mixing)
        own = judge if reduction else no_markers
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
        blocks, note = variable.transpose(*runs.dims, ...), partial(notes_on, runs.ndim)
        noted = fold_blocks(note, [blocks], NOTES, cells, _both).data
        notes[name] = noted[..., None] if blocks.chunks is None else noted.rechunk(-1)[..., None]
    for cells, group in alike.items():
        notes |= reduce_watched(group, runs, cells, None)[1]
    return {name: notes[name] for name in outputs}


def _both(notes: np.ndarray, more: np.ndarray) -> np.ndarray:
    return merged(np.stack([notes, more], axis=-1))


def without_short(runs: np.ndarray, result: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Take back what was made of fewer cells than in most runs, as where a run blew up.

    The arrays start with the axes of the ``runs``. ``counted`` is the weight of those cells.
    """
    fullest = np.fmax.reduce(counted, tuple(range(runs.ndim)))
    if not ((counted < fullest) & (counted > 0)).any():
        return result
    counted = np.nan_to_num(counted)
    short, sure = (
        short_runs(counted, runs.ndim, share) & (counted > 0)
        for share in (DOUBTFUL_SHARE, SURE_SHARE)
    )
    for marks, said in (
        (sure, "is missing there"),
        (short & ~sure, "may be of other cells than in other runs. If it blew up, leave it out"),
    ):
        if marks.any():
            which = spans(runs[marks.reshape(*runs.shape, -1).any(axis=-1)])
            warn(
                f"Run {which} lacks cells that other runs have, so its mean or sum {said}. "
                f"If the gaps are real, {VOUCH}."
            )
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
    short: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[np.ndarray], expected: Sequence[Expected]) -> "_Signs":
        notes = np.array([merged(part) for part in parts])
        marked, runs = np.array([marked_runs(own) for own in notes]), tuple(range(1, notes.ndim))
        marked[[own.trusted for own in expected]] = False
        count = notes["count"] - notes["marks"] * marked
        # An output that is missing in every run says nothing, unless nothing else is there either.
        missing = (count == 0) & (count.any(runs, keepdims=True) | ~count.any())
        zero = (notes["low"] == 0) & (notes["high"] == 0) & (notes["marks"] == 0)
        zero &= ((count > 0) & ~zero).any(runs, keepdims=True)
        short = np.array([short_runs(own, own.ndim) for own in count])
        short[[own.patchy for own in expected]] = False
        return cls(notes, marked, count, missing, zero, short)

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


def _codes(expected: Sequence[Expected], *notes: np.ndarray) -> np.ndarray:
    return _Signs.of(notes, expected).codes()


def status_coordinate(
    notes: Sequence[Any], expected: Sequence[Expected], runs: xr.Variable, token: str | None
) -> xr.Variable:
    """Make the coordinate ``run_status`` from the notes on each output, lazily if any are lazy.

    xarray computes two lazy coordinates to compare them, unless they have the same ``token``.
    """
    data = from_all_blocks(
        partial(_codes, expected), notes, runs.shape, float, token and f"status-{token}"
    )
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
    signs = _Signs.of(list(done.values()), [Expected.of(*output) for output in outputs.items()])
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
