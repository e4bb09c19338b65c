"""A reduction in pieces gives what NumPy gives on the whole array."""

import numpy as np
import pytest
import xarray as xr

from xmorris.blockwise import reducing

RUNS = ("trajectory", "step")


class WeightedSums:
    """Two sums, with weights that differ in every cell, so that a misplaced piece shows."""

    dtype = np.float64

    def __init__(self, weights, reduced):
        self.weights, self.axes, self.sizes = weights, tuple(range(1, 1 + reduced)), {"power": 2}

    def start(self, shape):
        return np.zeros((shape[0], 2, *shape[1:]))

    def add(self, state, values, where):
        for power in range(2):
            state[:, power] += (values * self.weights[where] ** power).sum(self.axes)

    def finish(self, state):
        return state


def check_sums(variables, dims, labels, rng):
    kept = [dim for dim in variables[0].dims if dim not in (*RUNS, *dims)]
    weights = xr.Variable(
        (*dims, *kept), rng.random([variables[0].sizes[d] for d in (*dims, *kept)])
    )
    member = None if labels is None else np.c_[: labels.max() + 1] == labels
    if labels is not None:  # One more group overlaps the others.
        member = np.vstack([member, labels > 0])
    by = None if labels is None else ("group", list(map(np.flatnonzero, member)))
    reduction = WeightedSums(weights.values, len(dims))
    results = reducing.reduce_runs(variables, RUNS, dims, reduction, by)
    for variable, result in zip(variables, results, strict=True):
        right = variable.compute() * weights ** xr.Variable("power", [0, 1])
        if by:
            right = right.where(xr.Variable(("group", dims[0]), member), 0)
        assert result.dims == (*RUNS, *(["group"] if by else []), "power", *kept)
        assert (result.chunks is None) == (variable.chunks is None)
        right = right.sum(dims, skipna=False).transpose(*result.dims)
        np.testing.assert_allclose(result, right, rtol=1e-5)


@pytest.mark.parametrize("chunks", [None, {"trajectory": 1, "time": 3, "x": 2}])
@pytest.mark.parametrize("labels", [None, np.array([-1, 0, 0, 0, 3, 3, 0])])
@pytest.mark.parametrize("dims", [["time"], ["time", "x"], ["time", "y", "x"]])
def test_pieces_add_up_to_the_whole(chunks, labels, dims, monkeypatch):
    monkeypatch.setattr(reducing, "PIECE_BYTES", 200)
    rng = np.random.default_rng(0)
    variables = [xr.Variable((*RUNS, "y", "time", "x"), rng.random((2, 3, 4, 7, 5))) for _ in "ab"]
    check_sums([v.chunk(chunks) if chunks else v for v in variables], dims, labels, rng)
