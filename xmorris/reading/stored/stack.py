"""One dask array over the sources of all runs, in blocks that hold every run of some cells."""

import threading
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from ...blockwise.direct import Read, Selection
from ...blockwise.graphs import new_name
from .files import Box, File, disk_was_read, whole
from .routes import Route
from .scratch import Scratch
from .sources import Source, Twin, read_masked

#: Short reads from the page cache are quicker in one thread than in two that fight for the GIL.
#: So a block waits for its turn, but only this long: a slow disk is best read by all at once.
TURN_SECONDS = 0.05
_TURN = threading.Lock()
#: Each kind of run has its route, and each route a buffer.
MOST_ROUTES = 8


@contextmanager
def _in_turn() -> Iterator[None]:
    held = _TURN.acquire(timeout=TURN_SECONDS)
    try:
        yield
    finally:
        if held:
            _TURN.release()


class _StoredRuns:
    """The sources of one variable, one for each run."""

    def __init__(self, sources: Sequence[Source], scratch: Scratch) -> None:
        self.sources, self.scratch, self.shape = sources, scratch, sources[0].shape
        self.name = new_name("variable")
        self.dtype = np.result_type(*{source.dtype for source in sources})
        self.unit = Counter(source.unit for source in sources).most_common(1)[0][0]
        self.span, decoding = Route.traits(sources[0])
        layout = (self.shape, self.span, self.unit, self.dtype, decoding)
        self.family: Hashable = (id(scratch), *layout)

    def reader(self, variables: Sequence["_StoredRuns"], box: Box, stage: bool) -> Read:
        """Prepare to read a box of these variables."""
        scratch, routes = self.scratch.changed(staging=stage), dict[Any, Route | None]()

        def find_route(run: int) -> tuple[list[Any], Route | None, Mapping[str, File]]:
            sources: list[Any] = [variable.sources[run] for variable in variables]
            files = sources[0].files if isinstance(sources[0], Twin) else None
            twins = all(isinstance(source, Twin) and source.files is files for source in sources)
            originals = [source.source for source in sources] if twins else sources
            if (key := tuple(map(id, originals))) not in routes:
                if len(routes) >= MOST_ROUTES:
                    del routes[next(iter(routes))]
                routes[key] = Route.of(originals, box)
            return sources, routes[key], files if twins and files else {}

        def read_run(run: int, out: np.ndarray) -> None:
            sources, route, files = find_route(run)
            if route is not None:
                route.read(files, out)
            else:
                for i, source in enumerate(sources):
                    read_masked(source, box, out[i, ...], scratch)

        def read(runs: Sequence[int], out: np.ndarray) -> None:
            order, done = list(range(len(runs))), dict[int, int]()
            if stage:  # Each block has its own order, or all threads would wait for one to stage.
                np.random.default_rng(abs(hash(box))).shuffle(order)
            if len(runs) > 1 and not self.unit and disk_was_read():
                for _, route, files in (find_route(run) for run in runs if run >= 0):
                    if route is not None:
                        route.announce(files)
            with _in_turn() if len(runs) > 1 and (stage or not self.unit) else nullcontext():
                for i in order if out.size else ():
                    if runs[i] < 0:
                        out[i] = np.nan
                    elif done.setdefault(runs[i], i) != i:
                        out[i] = out[done[runs[i]]]
                    else:
                        read_run(runs[i], out[i])

        return read


def lazy_stack(sources: np.ndarray, scratch: Scratch, limit: int, member: int | None = None) -> Any:
    """Make a dask array, with blocks of at most ``limit`` bytes, from an object array of sources.

    The axes of ``sources`` come first and stay whole, as does a source's own ``member`` axis. A run
    without a source is NaN.
    """
    listed = sources.ravel().tolist()
    distinct = {id(source): source for source in listed if source is not None}
    places = {key: i for i, key in enumerate(distinct)}
    runs = np.reshape([places.get(id(source), -1) for source in listed], sources.shape)
    stored = _StoredRuns(list(distinct.values()), scratch)
    axes = tuple(range(len(stored.shape)))
    return Selection(stored, runs, whole(stored.shape), axes, limit, member).array()
