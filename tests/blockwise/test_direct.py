"""Arrays that come straight from files behave like any dask array, and give NumPy's numbers."""

import copy
import pickle

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.blockwise.test_reducing import check_sums
from tests.helpers import small_design
from xmorris.blockwise import applying, direct, planning, reducing

DESIGN = small_design(2, 2)
SIZES = {"time": 7, "y": 4, "x": 5}
STORAGE = {
    "records": {"format": "NETCDF3_64BIT", "unlimited_dims": ["time"]},
    "zlib": {"encoding": {name: {"zlib": True, "chunksizes": (2, 4, 3)} for name in "abc"}},
}


def opened(storage="records", **options):
    """Give three variables, in two files a run, lazily and in memory. Run 4 is absent."""
    rng = np.random.default_rng(0)
    runs = xr.Dataset(
        {name: (("run", *SIZES), rng.random((6, *SIZES.values()), "f4")) for name in "abc"},
        {"time": np.arange(7.0)},
    )
    for run in (0, 1, 2, 3, 5):
        for i, part in enumerate((slice(4), slice(4, None))):
            piece = runs.isel(run=run, time=part).assign_attrs(history="x" * 3 * run)
            piece.to_netcdf(f"run_{run}_{i}.nc", **STORAGE[storage])
    lazy = xm.open_ensemble("run_{run}_*.nc", DESIGN, missing="nan", **options)
    return lazy, xm.unstack_runs(runs.where(runs.run != 4), DESIGN)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(planning, "SHORTEST_READ_BYTES", 4)
    monkeypatch.setattr(direct, "BLOCK_BYTES", 300)
    monkeypatch.setattr(applying, "BLOCK_BYTES", 500)
    monkeypatch.setattr(reducing, "READ_BYTES", 170)
    monkeypatch.setattr(reducing, "PIECE_BYTES", 100)


def random_index(rng, size):
    start, stop = sorted(rng.integers(-size, size + 1, 2).tolist())
    kinds = [slice(None), slice(start, stop), slice(start, None), int(rng.integers(-size, size))]
    return [*kinds, *kinds, slice(None, None, -2), np.arange(1, size), rng.permutation(size)][
        rng.integers(11)
    ]


@pytest.mark.parametrize("storage", STORAGE)
def test_any_selection_from_the_runs_or_the_result(storage, small_blocks):
    (lazy, held), rng = opened(storage), np.random.default_rng(1)
    for pair in ((lazy, held), (xm.analyze(DESIGN, lazy), xm.analyze(DESIGN, held))):
        for _ in range(4):
            ours, right = pair
            for _ in range(2):
                key = {
                    dim: random_index(rng, n)
                    for dim, n in ours.sizes.items()
                    if n and rng.random() < 0.5
                }
                order = [dim for dim in ours.dims if dim not in key and dim in SIZES][::-1]
                ours, right = (x.isel(key).transpose(..., *order) for x in (ours, right))
            for name, values in ours.compute().items():
                np.testing.assert_allclose(values, right[name], rtol=1e-6)


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("limit", [300, 2000, 10**6])
def test_reductions_straight_from_files(storage, limit, small_blocks):
    lazy = opened(storage)[0].isel(time=slice(1, None), x=slice(1, 4))
    variables = [v.variable.copy(data=v.data.within(limit)) for v in lazy.values()]
    assert all(map(direct.is_direct, variables))
    rng = np.random.default_rng(0)
    check_sums(variables, ["time"], np.array([-1, 0, 0, 3, 3, 0]), rng)
    check_sums(variables, ["x", "y"], None, rng)
    check_sums(variables, ["y", "time"], np.array([1, 0, 2, 2]), rng)


def test_they_mix_with_other_dask_arrays():
    lazy, held = opened()
    other = xr.ones_like(held.a).chunk()
    result = xm.analyze(DESIGN, lazy)
    xr.Dataset({"runs": lazy.a, "mu": result.a_mu, "other": other}).compute()
    for ours in (lazy.a * other, other * lazy.a, xr.where(other > 0, lazy.a, other)):
        np.testing.assert_array_equal(ours, held.a)
    product = xr.apply_ufunc(np.multiply, lazy.a, other, dask="parallelized")
    for ours in (product, copy.deepcopy(lazy.a), pickle.loads(pickle.dumps(lazy.a))):
        np.testing.assert_array_equal(ours, held.a)


def test_an_array_that_is_changed_in_place_forgets_its_files():
    lazy, held = opened()
    for runs in (lazy, held):
        runs["a"][0, 1] = 7.0
    ours, right = (xm.analyze(DESIGN, runs.isel(time=2)).a_mu for runs in (lazy, held))
    np.testing.assert_allclose(ours, right, rtol=1e-6)


def test_blanked_runs_are_not_read():
    lazy, held = opened()
    mask = xr.Variable("step", [True, False, False])
    blanked = applying.blank_runs(lazy.a.variable, mask)
    open("run_3_0.nc", "w").close()
    np.testing.assert_array_equal(blanked, held.a.variable.where(~mask))
