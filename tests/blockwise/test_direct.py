"""Arrays that come straight from files behave like any dask array, and give NumPy's numbers."""

import copy
import pickle
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.blockwise.test_reducing import check_sums
from tests.helpers import small_design
from xmorris.blockwise import applying, blocks, direct, reducing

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
    monkeypatch.setattr(blocks, "SHORTEST_READ_BYTES", 4)
    monkeypatch.setattr(direct, "BLOCK_BYTES", 300)
    monkeypatch.setattr(applying, "BLOCK_BYTES", 500)
    monkeypatch.setattr(reducing, "READ_BYTES", 170)
    monkeypatch.setattr(reducing, "PIECE_BYTES", 100)


def within(variable, limit):
    return replace(direct.selection_of(variable), limit=limit).array()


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
    variables = [v.variable.copy(data=within(v.variable, limit)) for v in lazy.values()]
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


SELECTIONS = {
    "untouched": (lambda runs: runs, True),
    "some steps": (lambda runs: runs.sel(time=slice(2, 5)), True),
    "one cell": (lambda runs: runs.isel(y=1, x=-1), True),
    "twice and turned": (lambda r: r.isel(x=slice(1, 4)).transpose(..., "x", "y").isel(x=1), True),
    "every other": (lambda runs: runs.isel(time=slice(None, None, 2)), False),
    "backwards": (lambda runs: runs.isel(y=slice(None, None, -1)), False),
    "swapped in the middle": (lambda runs: runs.isel(time=[0, 1, 3, 2, 4, 5, 6]), False),
    "arithmetic": (lambda runs: (runs - 273.15).isel(y=2), False),
    "persisted": (lambda runs: runs.persist(), False),
}


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("case", SELECTIONS)
def test_files_are_found_behind_a_box_only_and_the_numbers_are_the_same(
    storage, case, small_blocks
):
    select, found = SELECTIONS[case]
    lazy, held = map(select, opened(storage))
    assert direct.is_direct(lazy.a.variable) == found
    right = xm.analyze(DESIGN, held)
    for runs in (lazy, lazy * 1):
        xr.testing.assert_allclose(xm.analyze(DESIGN, runs), right, rtol=1e-6)


def test_responses_reductions_and_results_hold_plain_dask_arrays():
    lazy = opened()[0]
    plain = vars(dask.array.ones(1)).keys()
    effects = xm.elementary_effects(DESIGN, lazy)
    made = (xm.reduce_time(lazy), effects, xm.summarize(effects), xm.analyze(DESIGN, lazy))
    for dataset in (lazy, *made):
        for array in dataset.data_vars.values():
            assert type(array.data) is dask.array.Array
            assert all(hasattr(dask.array.Array, key) for key in vars(array.data).keys() - plain)


def test_a_selection_reads_only_the_files_that_hold_it(small_blocks):
    lazy, held = (runs.isel(time=slice(4, 6), y=1) for runs in opened())
    for run in (0, 1, 2, 3, 5):
        open(f"run_{run}_0.nc", "w").close()
    np.testing.assert_array_equal(lazy.a, held.a)
    np.testing.assert_allclose(*(xm.analyze(DESIGN, r).a_mu for r in (lazy, held)), rtol=1e-6)


def test_dask_passes_a_slice_down_into_a_block():
    lazy, held = opened()
    assert lazy.a.data.npartitions == 1
    for run in (0, 1, 2, 3, 5):
        open(f"run_{run}_0.nc", "w").close()
    np.testing.assert_array_equal(lazy.a.isel(time=5), held.a.isel(time=5))


@pytest.mark.parametrize("route", ["files", "dask", "memory"])
def test_apply_ufunc_matches_the_dimensions_on_every_route(route, monkeypatch):
    lazy, held = opened()
    runs = {"files": lazy, "dask": held.chunk(x=2), "memory": held}[route]
    cores, apply_ufunc = [], xr.apply_ufunc

    def noting(*args, **options):
        cores.extend(options.get("input_core_dims", ()))
        return apply_ufunc(*args, **options)

    monkeypatch.setattr(xr, "apply_ufunc", noting)
    xm.summarize(xm.elementary_effects(DESIGN, runs), bootstrap=5, rng=0)
    assert ["trajectory", "step"] in cores and ["trajectory", "parameter"] in cores
