import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmorris as xm
from tests.helpers import never_compute, random_responses, small_design

DESIGN = small_design(3, 5)
OPTIONS = {"statistics": "all", "bootstrap": 40, "rng": 0}


def flat(y):
    return xr.DataArray(y.values.reshape(-1, *y.shape[2:]), dims=("run", *y.dims[2:]))


def test_nothing_is_computed_until_asked():
    y = flat(random_responses(DESIGN, {"x": 4})).assign_coords(run=np.arange(20)[::-1]).chunk(run=3)
    with never_compute():
        unstacked = xm.unstack_runs(y[1:], DESIGN, missing="nan")
        effects = xm.elementary_effects(DESIGN, y, scale="standardized")
        made = [xm.summarize(effects, **OPTIONS), xm.analyze(DESIGN, unstacked, **OPTIONS)]
        made.append(xm.output_bounds(DESIGN, y))
    assert all(array.chunks for result in made for array in result.data_vars.values())


def test_memory_input_gives_memory_output():
    result = xm.analyze(DESIGN, random_responses(DESIGN, {"x": 4}), **OPTIONS)
    assert all(isinstance(array.data, np.ndarray) for array in result.data_vars.values())


@given(data=st.data(), stacked=st.booleans(), scale=st.sampled_from(["unit", "standardized"]))
def test_chunks_and_order_of_dimensions_change_nothing(data, stacked, scale):
    y = random_responses(DESIGN, {"x": 5, "z": 3}, np.float32)
    y[1, 2, 0] = np.nan
    expected = xm.analyze(DESIGN, y, scale=scale, **OPTIONS)
    y = y if stacked else flat(y)
    y = y.transpose(*data.draw(st.permutations(y.dims))).copy()
    y = y.chunk({dim: data.draw(st.integers(-(-n // 4), n)) for dim, n in y.sizes.items()})
    effects = xm.elementary_effects(DESIGN, y, scale=scale).chunk(trajectory=2, parameter=2)
    for result in dask.compute(
        xm.analyze(DESIGN, y, scale=scale, **OPTIONS), xm.summarize(effects, **OPTIONS)
    ):
        xr.testing.assert_equal(result.transpose("quantile", "parameter", "x", "z"), expected)


def test_a_lazy_result_without_a_seed_is_the_same_each_time_and_records_its_seed():
    y = random_responses(DESIGN, {"x": 4}).chunk(x=1)
    result = xm.analyze(DESIGN, y, bootstrap=20)
    xr.testing.assert_identical(result.compute(), result.compute())
    xr.testing.assert_equal(result, xm.analyze(DESIGN, y, bootstrap=20, rng=result.attrs["seed"]))
    assert not result.equals(xm.analyze(DESIGN, y, bootstrap=20))


def test_results_that_differ_only_in_options_do_not_share_tasks():
    y = random_responses(DESIGN, {"x": 4})
    options = [{"rng": 0}, {"rng": 1}, {"rng": 0, "ddof": 0}, {"rng": 0, "scale": "range"}]
    lazy = dask.compute(*(xm.analyze(DESIGN, y.chunk(), bootstrap=20, **o) for o in options))
    for result, chosen in zip(lazy, options, strict=True):
        xr.testing.assert_equal(result, xm.analyze(DESIGN, y, bootstrap=20, **chosen))


def test_a_budget_splits_large_blocks():
    y = random_responses(DESIGN).expand_dims(x=2_000_000, axis=-1).chunk()
    result = xm.analyze(DESIGN, y, memory="500MB")
    assert max(result.chunksizes["x"]) * 20 * 8 < 20e6


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("sizes", [{}, {"x": 0}, {"x": 1, "z": 2, "w": 3}])
def test_any_number_of_output_dimensions(sizes, lazy):
    y = random_responses(DESIGN, sizes)
    result = xm.analyze(DESIGN, y.chunk() if lazy else y, **OPTIONS).compute()
    assert result.mu_ci.sizes == {"quantile": 2, "parameter": 3, **sizes}
    assert result.n_effects.dims == ("parameter", *sizes) and (result.n_effects == 5).all()


@pytest.mark.parametrize("function", [xm.analyze, xm.elementary_effects])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_run_of_nothing_but_a_marker_is_reported_as_it_is_read(function, lazy):
    good = random_responses(DESIGN, {"x": 4})
    responses = xr.Dataset({"good": good, "bad": good.where(DESIGN.run != 6, -9999)})
    with pytest.warns(xm.MorrisWarning, match="'bad', run 6 holds nothing but -9999"):
        function(DESIGN, responses.chunk() if lazy else responses).compute()
