"""Keep a run of nothing but -9999 from passing for a result once it is summed or scored."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import spans, warn
from ..blockwise.computing import loaded
from ..blockwise.reducing import Reduction, Where, reduce_runs
from ..responses.failed import marked_runs
from .outputs import Runs

_PART = " part"


@dataclass(frozen=True)
class _Watched:
    """A reduction, and after its result the one value that a row held, or infinity for several."""

    inner: Reduction
    dtype: Any = np.float64

    @property
    def sizes(self) -> Mapping[str, int]:
        return {_PART: 2, **self.inner.sizes}

    def start(self, shape: tuple[int, ...]) -> tuple[Any, np.ndarray]:
        return self.inner.start(shape), np.full((2, shape[0]), np.nan)

    def add(self, state: tuple[Any, np.ndarray], values: np.ndarray, where: Where) -> None:
        inner, (low, high) = state
        self.inner.add(inner, values, where)
        # Most rows show two values in their first piece, and need no more watching.
        if values.size and not (low < high).all():
            axes = tuple(range(1, values.ndim))
            np.fmin(low, np.fmin.reduce(values, axes), out=low)
            np.fmax(high, np.fmax.reduce(values, axes), out=high)

    def finish(self, state: tuple[Any, np.ndarray]) -> np.ndarray:
        result, (low, high) = self.inner.finish(state[0]), state[1]
        held = np.where(low < high, np.inf, low).reshape(-1, *[1] * (result.ndim - 1))
        return np.stack([result, np.broadcast_to(held, result.shape)], axis=1)


def _without_marked(numbers: np.ndarray, result: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Put NaN in the marked runs of a block, whose first axes are those of the run ``numbers``."""
    axes = tuple(range(numbers.ndim, held.ndim))
    low, high = (pick.reduce(held, axes, initial=np.nan) for pick in (np.fmin, np.fmax))
    marked = marked_runs(np.where(low == np.inf, -np.inf, low), high)
    if not marked.any():
        return result
    warn(
        f"Run {spans(numbers[marked])} holds nothing but {low[marked][0]:g} in an output, or in a "
        "part of it. That looks like the mark of a failed run, so its sum or score there "
        "counts as missing."
    )
    return np.where(np.expand_dims(marked, axes), np.nan, result)


def reduce_unmarked(
    variables: Sequence[xr.Variable],
    runs: Runs,
    dims: Sequence[Hashable],
    reduction: Reduction,
    by: tuple[str, np.ndarray] | None = None,
) -> list[xr.Variable]:
    """Do as `reduce_runs`, and give NaN for a run that holds only a marker.

    A mean of markers is the marker, which the analysis finds. A sum or a score would hide it.
    """
    sizes = {dim: runs.dataset.sizes[dim] for dim in runs.dims}
    numbers = np.arange(np.prod([*sizes.values()])).reshape(*sizes.values())
    if "run" in runs.dataset.coords and runs.dataset["run"].dtype.kind in "iu":
        numbers = loaded(runs.dataset.variables["run"]).set_dims(sizes).values
    clean, results = partial(_without_marked, numbers), []
    for both in reduce_runs(variables, runs.dims, dims, _Watched(reduction), by):
        whole = both if both.chunks is None else both.chunk(dict.fromkeys(runs.dims, -1))
        parts = (whole.isel({_PART: part}) for part in (0, 1))
        results.append(xr.apply_ufunc(clean, *parts, dask="parallelized", output_dtypes=[float]))
    return results
