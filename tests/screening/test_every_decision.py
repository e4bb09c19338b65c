"""What all the decisions promise: laziness or one pass, any chunking, files and selections."""

from functools import partial

import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmorris as xm
from tests.helpers import never_compute, random_responses

FLOOR = xr.Dataset({"sst": ("lat", [0.1, 0.2, 0.3]), "ecs": 0.1})
DRAWS = {"bootstrap": 30, "rng": 0}
FROM_RESULT = {
    "aggregate": xm.aggregate,
    "zonal": partial(xm.aggregate, dim="lon"),
    "rank": xm.rank,
    "dominant": xm.dominant,
    "normalize": xm.normalize,
    "classify": partial(xm.classify, floor=FLOOR),
    "cluster": partial(xm.classify, threshold="cluster"),
}
COMPUTING = {
    "screen": partial(xm.screen, floor=FLOOR, **DRAWS),
    "convergence": partial(xm.convergence, **DRAWS),
}
CALLS = {
    **FROM_RESULT,
    **COMPUTING,
    "magnitudes": xm.aggregate,
    "top_probability": partial(xm.top_probability, **DRAWS),
}


def source_for(name, effects):
    return xm.summarize(effects, **DRAWS) if name in FROM_RESULT else effects


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=4)
@given(data=st.data())
def test_chunking_changes_nothing(mixed, name, data):
    source = source_for(name, mixed)
    lazy = source.chunk(
        {d: data.draw(st.integers((n + 2) // 3, n)) for d, n in source.sizes.items()}
    )
    if name in COMPUTING:
        found = CALLS[name](lazy)
    else:
        with never_compute():
            found = CALLS[name](lazy)
    assert all((array.chunks is None) == (name in COMPUTING) for array in found.values())
    xr.testing.assert_allclose(found.compute(), CALLS[name](source))


@pytest.mark.parametrize("name", COMPUTING)
@pytest.mark.parametrize("chunks", [{"lat": 1}, {"trajectory": 3, "parameter": 2, "lon": 2}])
def test_every_block_is_read_once(mixed, counted, name, chunks):
    lazy, reads = counted(mixed, chunks)
    CALLS[name](lazy)
    assert len(reads) == len(set(reads)) == sum(v.data.npartitions for v in lazy.values())


@pytest.mark.parametrize("name", CALLS)
def test_from_a_file_and_into_one(mixed, name):
    source = source_for(name, mixed)
    source.to_netcdf("source.nc")
    with xr.open_dataset("source.nc") as opened:
        CALLS[name](opened).to_netcdf("made.nc")
    xr.testing.assert_identical(xr.load_dataset("made.nc"), CALLS[name](source))


@pytest.mark.parametrize("name", ["rank", "dominant", "normalize", "cluster", "top_probability"])
def test_land_stays_missing_and_cells_are_independent(mixed, name):
    source = source_for(name, mixed)
    whole = CALLS[name](source)
    for key in (key for key in whole if key.startswith("sst") and "n_effects" not in key):
        assert (whole[key].isnull() == mixed.sst.isnull().all("trajectory")).all()
    cell = {"lat": 1, "lon": [3, 0], "time": 0}
    xr.testing.assert_allclose(CALLS[name](source.isel(cell)), whole.isel(cell))


@pytest.mark.parametrize("name", sorted(set(CALLS) - {"aggregate", "zonal", "magnitudes"}))
def test_one_selected_parameter_is_a_list_of_one(mixed, name):
    source = source_for(name, mixed)
    one, listed = (CALLS[name](source.sel(parameter=label)) for label in ("b", ["b"]))
    xr.testing.assert_equal(one, listed)


@pytest.mark.parametrize(
    "name",
    ["rank", "dominant", "normalize", "classify", "screen", "convergence", "top_probability"],
)
def test_physical_effects_warn_and_the_wrong_input_is_refused(design, name):
    effects = xm.elementary_effects(design, random_responses(design), scale="physical")
    result = xm.summarize(effects)
    right, wrong = (result, effects) if name in FROM_RESULT else (effects, result)
    with pytest.warns(xm.MorrisWarning, match=f"{name} compares parameters"):
        getattr(xm, name)(right)
    with pytest.raises(xm.InputError, match="Expected"):
        getattr(xm, name)(wrong)
