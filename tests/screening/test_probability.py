import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm


def twin(values, indices, n):
    means = np.ma.masked_invalid(abs(values))[indices].mean(axis=1)
    ahead = (means[:, None] > means[:, :, None]).filled(False).sum(axis=2)
    return np.ma.array((ahead < n) & (means > 0), mask=means.mask).mean(axis=0).filled(np.nan)


@pytest.mark.parametrize(("dtype", "size"), [("f8", 1), ("f4", 1e-30), ("f4", 3e37)])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_agrees_with_numpy(effects_of, dtype, size, n):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(6, 5, 37)) * size).astype(dtype)
    values[rng.random(values.shape) < 0.3] = np.nan
    values[:, :, 0], values[:, :, 1], values[0, 0, 2], values[:, 2, 3] = np.nan, 0, np.inf, np.nan
    values[:, 1, 4], values[:, 1:, 5] = values[:, 0, 4], 0
    indices = rng.integers(0, 6, (53, 6))
    found = xm.top_probability(effects_of(values, "x").astype(dtype), n, bootstrap=indices)
    assert found.top_probability.dtype == dtype
    assert_allclose(found.top_probability, twin(values.astype(float), indices, n), rtol=1e-6)


def test_a_clear_lead_is_certain(zones):
    found = xm.top_probability(zones, rng=0).top_probability.isel(lon=0)
    assert_array_equal(found, [abs(zones.lat) < 40, abs(zones.lat) > 40, 0 * zones.lat])


def test_the_recorded_seed_repeats_it(mixed):
    first = xm.top_probability(mixed, bootstrap=50)
    assert first.identical(xm.top_probability(mixed, bootstrap=50, rng=first.seed))


@pytest.mark.parametrize("n", [0, 1.5, 4])
def test_bad_n(zones, n):
    with pytest.raises(xm.InputError, match=f"`n` is {n}.*1 to 3"):
        xm.top_probability(zones, n)
