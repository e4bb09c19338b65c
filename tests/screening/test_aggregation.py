import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm


def test_area_decides_between_tropics_and_poles(zones):
    result = xm.summarize(zones)
    tropics = np.sin(np.radians(40))
    weighted, plain = xm.aggregate(result), xm.aggregate(result, weights=None)
    assert_allclose(weighted.mu_star, [tropics, 1 - tropics, 0])
    assert_allclose(weighted.mu, [tropics, tropics - 1, 0])
    assert_allclose(plain.mu_star, [8 / 18, 10 / 18, 0])
    assert_array_equal(xm.rank(weighted).ranking, [1, 2, 3])
    assert_array_equal(xm.rank(plain).ranking, [2, 1, 3])
    assert weighted.mu_star.aggregation_weights == "cosine of latitude (lat)"
    assert plain.mu_star.aggregation_weights == "equal weights"
    assert weighted.mu_star.units == "K"


def test_effects_become_unsigned_magnitudes_with_valid_intervals(mixed):
    weights = np.cos(np.radians(mixed.lat))
    expected = abs(mixed.sst).weighted(weights).mean(["lat", "lon"]).values
    reduced = xm.aggregate(mixed)
    assert_allclose(reduced.sst, expected, rtol=1e-6)
    assert_array_equal(reduced.ecs, abs(mixed.ecs))
    indices = np.random.default_rng(0).integers(0, 7, (200, 7))
    result = xm.summarize(reduced, bootstrap=indices)
    interval = np.quantile(np.nanmean(expected[indices], axis=1), [0.025, 0.975], axis=0)
    assert_allclose(result.sst_mu_star_ci, interval, rtol=1e-4)
    assert result.sst_mu.isnull().all() and result.sst_sigma.isnull().all()


def test_a_lone_array_stays_one_and_keeps_its_study(zones):
    reduced = xm.aggregate(zones, "lat")
    assert reduced.name == "tas" and reduced.dims == ("trajectory", "parameter", "lon")
    assert reduced.xmorris_design == zones.xmorris_design
    assert xm.aggregate(zones.rename(None)).name is None


def test_one_variable_of_a_result(mixed):
    result = xm.summarize(mixed)
    for name in ("sst_mu", "sst_n_effects"):
        xr.testing.assert_equal(xm.aggregate(result[name]), xm.aggregate(result)[name])


def test_only_reduced_outputs_lose_their_intervals(mixed):
    result = xm.summarize(mixed, bootstrap=20, rng=0)
    reduced = xm.aggregate(result, ["lat", "lon"])
    assert "sst_mu_star_ci" not in reduced and "lat" not in reduced.coords
    for name in ("flow_mu_star_ci", "ecs_mu_star_ci", "flow_sigma"):
        xr.testing.assert_identical(reduced[name], result[name])
    assert "quantile" not in xm.aggregate(xm.summarize(mixed[["sst"]], bootstrap=20)).coords


def test_n_effects_is_the_fewest_in_a_cell_that_counts(effects_of):
    values = np.ones((4, 2, 3))
    values[:, :, 0] = values[0, 0, 1] = values[:, 1] = np.nan
    result = xm.summarize(effects_of(values, "x"))
    reduced = xm.aggregate(result)
    assert_array_equal(reduced.n_effects, [3, 0])
    assert_array_equal(reduced.mu_star, [1, np.nan])
    last = xr.DataArray([0, 0, 1], dims="x")
    assert_array_equal(xm.aggregate(result, weights=last).n_effects, [4, 0])


@pytest.mark.parametrize("size", [1e-30, 0.1, 1e30, 3e38])
@pytest.mark.parametrize("chunks", [None, {"x": 700_000}])
def test_float32_is_accurate_over_millions_of_cells(size, chunks):
    values = np.full((1, 1, 2_000_000), size, "f4")
    effects = xr.DataArray(values, dims=("trajectory", "parameter", "x"))
    areas = xr.DataArray(np.full(values.size, 1e10, "f4"), dims="x")
    for weights in (None, areas):
        reduced = xm.aggregate(effects.chunk(chunks) if chunks else effects, weights=weights)
        assert reduced.dtype == np.float32
        assert_array_equal(reduced, np.float32(size))


def test_given_weights_go_by_label(result_of):
    result = result_of([[1, 2, 4]], "x", x=[10, 20, 30])
    weights = xr.DataArray([9, 2, np.nan, 1], {"x": [40, 30, 20, 10]}, name="people")
    reduced = xm.aggregate(result, weights=weights)
    assert_allclose(reduced.mu_star, [3])
    assert "people" in reduced.mu_star.aggregation_weights


def test_outputs_that_given_weights_miss_keep_their_areas(mixed):
    result = xm.summarize(mixed)
    reduced = xm.aggregate(result, weights=xr.DataArray([1, 0], dims="time"))
    assert_allclose(reduced.flow_mu, result.flow_mu.isel(time=0))
    xr.testing.assert_identical(reduced.sst_mu, xm.aggregate(result).sst_mu)


def test_weights_on_a_map_serve_a_zonal_output_and_a_selected_meridian(mixed):
    result = xm.summarize(mixed.assign(zonal=mixed.sst.isel(lon=4, drop=True)))
    weights = abs(mixed.sst.isel(trajectory=0, parameter=0, drop=True)).fillna(1)
    expected = result.zonal_mu.weighted(weights.sum("lon")).mean("lat")
    assert_allclose(xm.aggregate(result, weights=weights).zonal_mu, expected, rtol=1e-5)
    expected = result.sst_mu.sel(lon=3).weighted(weights.sel(lon=3)).mean("lat")
    assert_allclose(xm.aggregate(result.sel(lon=3), weights=weights).sst_mu, expected, rtol=1e-5)


def test_two_steps_equal_one_and_both_are_recorded(zones):
    result = xm.summarize(zones)
    twice = xm.aggregate(xm.aggregate(result, "lon"), "lat").mu_star
    assert_allclose(twice, xm.aggregate(result).mu_star)
    assert twice.aggregated_over == "lon; lat"
    assert twice.aggregation_weights == "equal weights; cosine of latitude (lat)"


def test_a_selected_parameter_stays_selected(zones):
    for source in (zones, xm.summarize(zones)):
        one = xm.aggregate(source.sel(parameter="poles"))
        xr.testing.assert_equal(one, xm.aggregate(source).sel(parameter="poles"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dim": "latt"}, "'latt'.*'x'"),
        ({"dim": "parameter"}, "'parameter'"),
        ({"weights": "area"}, "'area'"),
        ({"weights": np.ones(2)}, "ndarray"),
        ({"weights": xr.DataArray([1, -2], dims="x")}, "-2"),
        ({"weights": xr.DataArray([1, 2], dims="y")}, "'y'"),
        ({"weights": xr.DataArray([1, 2, 3], dims="x")}, "3 values"),
        ({"weights": xr.DataArray([1, 2], {"x": [0, 1.5]})}, "x = 1"),
        ({"weights": xr.DataArray(["a", "b"], dims="x")}, "numbers"),
    ],
)
def test_bad_keywords_are_refused(result_of, keywords, message):
    with pytest.raises(xm.InputError, match=message):
        xm.aggregate(result_of([[1, 2]], "x", x=[0, 1]), **keywords)


def test_categories_and_responses_are_not_averaged(zones, design):
    with pytest.raises(xm.InputError, match="categories"):
        xm.aggregate(xm.classify(xm.summarize(zones)))
    with pytest.raises(xm.InputError, match="Expected effects"):
        xm.aggregate(design)
    with pytest.raises(xm.InputError, match="Expected a result"):
        xm.aggregate([1, 2])


def test_weights_by_name_or_as_a_variable_of_the_responses(design):
    slope, people = (xr.DataArray(values, dims="x") for values in ([1.0, 5], [3.0, 1]))
    total = design.value.sum("parameter")
    responses = xr.Dataset({"y": total * slope, "people": 0 * total + people})
    result = xm.analyze(design, responses)
    expected = 2 * result.y_mu.isel(x=0)
    assert_allclose(xm.aggregate(result, weights=responses.people).y_mu, expected)
    named = xm.aggregate(result.assign_coords(heads=people), weights="heads")
    assert_allclose(named.y_mu, expected)
    assert named.y_mu.aggregation_kind == "given"
    with pytest.raises(xm.InputError, match=r"analysed as an output.*responses\['people'\]"):
        xm.aggregate(result, weights="people")
