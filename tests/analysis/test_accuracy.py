from typing import get_args

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmorris as xm
from tests import twin
from tests.helpers import random_responses, small_design
from xmorris.schema.names import Scale

TOLERANCES = {np.float64: (1e-12, 1e-7), np.float32: (1e-5, 1e-3)}
DTYPES = pytest.mark.parametrize("dtype", TOLERANCES)


def check(design, y, resamples=200, scale="unit", **options):
    r = design.sizes["trajectory"]
    indices = np.random.default_rng(1).integers(0, r, (resamples, r))
    result = xm.analyze(design, y, scale=scale, statistics="all", bootstrap=indices, **options)
    e = twin.effects(design, y, scale)
    points, bounds = TOLERANCES[y.dtype.type]
    twin.assert_close(result, twin.statistics(e, options.get("ddof", 1)), e, points)
    twin.assert_close(result, twin.intervals(e, indices, **options), e, bounds)
    assert {result[name].dtype for name in result if name != "n_effects"} == {y.dtype}
    return result


@DTYPES
@pytest.mark.parametrize("scale", get_args(Scale))
def test_every_scale_with_missing_values(dtype, scale):
    design = xm.trajectory_design({"a": (0, 1), "b": (-5, 300), "c": (1e-6, 2e-6)}, 9, rng=0)
    y = random_responses(design, {"cell": 40}, dtype)
    y[2, 1], y[4, 0, 3], y[5, 2, 7], y[..., 11], y[..., 12] = np.nan, np.inf, -np.inf, np.nan, 7
    result = check(design, y, scale=scale)
    assert (result.n_effects[:, 11] == 0).all()
    assert (result.mu_star[:, 12] == 0).all()


@DTYPES
@pytest.mark.parametrize("size", [1e-30, 1e30])
@pytest.mark.parametrize("scale", ["unit", "standardized"])
def test_fields_whose_squares_leave_float32(dtype, size, scale):
    design = small_design(3, 20)
    check(design, (random_responses(design, {"cell": 20}) * size).astype(dtype), scale=scale)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_fields_whose_squares_leave_float64(size):
    design = small_design(3, 10)
    y = random_responses(design, {"cell": 5})
    options = {"bootstrap": 50, "rng": 0}
    scaled, plain = xm.analyze(design, y * size, **options), xm.analyze(design, y, **options)
    for name in ("sigma", "sigma_ci", "mu_star_ci"):
        np.testing.assert_allclose(scaled[name] / size, plain[name], rtol=1e-9)


@DTYPES
def test_small_effects_beside_a_large_mean(dtype):
    design = small_design(3, 20)
    check(design, (300 + 1e-4 * random_responses(design, {"cell": 20})).astype(dtype))


@DTYPES
def test_one_effect_a_million_times_the_others(dtype):
    design = small_design(3, 20)
    y = random_responses(design, {"cell": 20}, dtype)
    y[7, 2:] += 1e6
    check(design, y, resamples=1000)


@DTYPES
def test_nearly_equal_effects(dtype):
    design = small_design(3, 20)
    y = 1000 * design.value.sum("parameter") + 1e-3 * random_responses(design, {"cell": 20})
    check(design, y.astype(dtype))


@DTYPES
def test_linear_model_gives_its_slopes_and_an_ignored_parameter_zero(dtype):
    design = xm.trajectory_design({"a": (0, 3), "b": (0, 6), "ignored": (0, 1)}, 12, rng=0)
    y = (design.value * xr.DataArray([2, -5, 0], dims="parameter")).sum("parameter").astype(dtype)
    result = xm.analyze(design, y, scale="physical", bootstrap=100, rng=0)
    np.testing.assert_allclose(result.mu, [2, -5, 0], rtol=1e-6)
    np.testing.assert_allclose(result.mu_star_ci, [[2, 5, 0]] * 2, rtol=1e-6)
    assert (result.sigma == 0).all() and (result.sigma_ci == 0).all()
    assert not np.signbit(result.mu.sel(parameter="ignored"))


@pytest.mark.parametrize(
    "dtype", [bool, np.uint8, np.int8, np.uint32, np.uint64, np.float16, ">f4"]
)
def test_other_types_do_not_wrap_around(dtype):
    design = small_design()
    y = xr.where(random_responses(design, {"cell": 5}) > 0, 127, -100 * (dtype == np.int8)).astype(
        dtype
    )
    e = twin.effects(design, y)
    np.testing.assert_allclose(xm.elementary_effects(design, y), e, rtol=1e-6)
    twin.assert_close(xm.analyze(design, y), twin.statistics(e), e, 1e-6)


@given(
    trajectories=st.integers(1, 25),
    resamples=st.sampled_from([1, 2, 17, 100, 333, 1000]),
    quantiles=st.lists(
        st.sampled_from([0, 0.025, 0.1, 0.5, 0.75, 0.99, 1]), min_size=1, unique=True
    ),
    method=st.sampled_from(["linear", "nearest"]),
    ddof=st.integers(0, 2),
    lost=st.sampled_from([0, 0.05, 0.5]),
    dtype=st.sampled_from(list(TOLERANCES)),
)
def test_any_options(trajectories, resamples, quantiles, method, ddof, lost, dtype):
    design = xm.radial_design({"a": (0, 1), "b": (2, 5)}, trajectories)
    y = random_responses(design, {"cell": 19}, dtype)
    y = y.where(np.random.default_rng(2).random(y.shape) >= lost)
    check(design, y, resamples, quantiles=quantiles, method=method, ddof=ddof)


@DTYPES
@pytest.mark.parametrize("scale", ["unit", "range"])
def test_analyze_gives_the_digits_of_the_two_steps(dtype, scale):
    design = small_design(4, 7)
    y = random_responses(design, {"cell": 2500}, dtype)
    y[1, 1, ::3] = np.nan
    options = {"statistics": "all", "bootstrap": 30, "rng": 3}
    steps = xm.summarize(xm.elementary_effects(design, y, scale=scale), **options)
    xr.testing.assert_equal(xm.analyze(design, y, scale=scale, **options), steps)


def test_one_trajectory_has_no_sigma():
    design = small_design(trajectories=1)
    result = xm.analyze(design, random_responses(design), bootstrap=10, rng=0)
    assert result.sigma.isnull().all() and result.sigma_ci.isnull().all()
    np.testing.assert_allclose(result.mu_ci[0], result.mu)


def test_without_skipna_one_missing_effect_spoils_only_its_own_statistics():
    design = small_design()
    y = random_responses(design)
    y[0, 0] = np.nan
    spoiled = np.isnan(twin.effects(design, y)).any(axis=0)
    result = xm.analyze(design, y, skipna=False, bootstrap=10, rng=0)
    assert spoiled.sum() == 1
    np.testing.assert_array_equal(result.mu.isnull(), spoiled)
    np.testing.assert_array_equal(result.sigma_ci.isnull(), [spoiled] * 2)
    np.testing.assert_array_equal(result.n_effects, 4 - spoiled)


@pytest.mark.parametrize("together", [False, True])
def test_groups_divide_by_the_mean_step_and_have_a_sign_only_when_moved_together(together):
    members = [xm.Parameter("a", 0, 3, group="g"), xm.Parameter("b", 0, 9, group="g")]
    design = xm.trajectory_design(
        [*members, xm.Parameter("c", 0, 1)], 12, same_direction=together, rng=0
    )
    y = -design.value.sel(parameter="a")
    result = xm.analyze(design, y, scale="physical", bootstrap=10, rng=0)
    np.testing.assert_allclose(result.mu_star.sel(parameter=["g", "c"]), [2 / 4, 0])
    np.testing.assert_allclose(result.mu_ci[0], [-0.5 if together else np.nan, 0])
    assert ("opposite directions" in result.sigma.attrs.get("comment", "")) != together


def test_output_bounds():
    design = small_design()
    y = random_responses(design, {"cell": 3})
    y[..., 0], y[0, 0, 1] = np.nan, np.inf
    bounds = xm.output_bounds(design, y.chunk(trajectory=1).to_dataset(name="tas"))
    finite = y.where(np.isfinite(y)).values[..., 1:]
    np.testing.assert_array_equal(bounds.tas_output_max, [np.nan, *np.nanmax(finite, (0, 1))])
    np.testing.assert_array_equal(bounds.tas_output_min, [np.nan, *np.nanmin(finite, (0, 1))])
