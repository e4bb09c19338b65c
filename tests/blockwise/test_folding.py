import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import never_compute
from xmorris.blockwise.folding import smallest_count, weighted_mean

SIZES = {"p": 2, "x": 11, "y": 3, "z": 1}
SUBSETS = st.lists(st.sampled_from(list(SIZES)), unique=True)


def maybe_lazy(data, variable):
    chunks = {dim: data.draw(st.integers(1, n)) for dim, n in variable.sizes.items()}
    return variable.chunk(chunks) if data.draw(st.booleans()) else variable


@given(data=st.data(), along=SUBSETS, dims=SUBSETS.filter(len), gaps=st.sampled_from([0, 0.5]))
def test_means_and_counts_under_any_chunks(data, along, dims, gaps):
    rng = np.random.default_rng(0)
    counts = xr.Variable(list(SIZES), rng.integers(0, 5, tuple(SIZES.values())))
    values = (counts * 1e37).astype("f4").where(rng.random(counts.shape) >= gaps)
    weights = xr.Variable(along, rng.integers(0, 3, [SIZES[dim] for dim in along]) / 3)
    with never_compute():
        mean = weighted_mean(maybe_lazy(data, -values), maybe_lazy(data, weights), dims, abs)
        least = smallest_count(maybe_lazy(data, counts), maybe_lazy(data, weights), dims)
    expected = xr.DataArray(values).astype(float).weighted(xr.DataArray(weights)).mean(dims)
    assert mean.dims == least.dims == expected.dims
    assert_allclose(mean.values, expected, rtol=1e-12)
    entering = counts.where((counts > 0) & (weights > 0), 9).min(dims)
    assert_array_equal(least.values, entering % 9)
