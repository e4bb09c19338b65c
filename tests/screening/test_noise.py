import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import never_compute, random_responses, small_design
from xmorris.screening.noise import with_floor

PARAMETERS = [
    xm.Parameter("a", 0, 10),
    xm.Parameter("n", 1, 2, integer=True),
    xm.Parameter("b", 0, 1, group="pair"),
    xm.Parameter("c", 0, 3, group="pair"),
]


def marked(classified, name="category"):
    code = classified[name].flag_meanings.split().index("within_noise")
    return classified[name] == code


def test_formula(design):
    assert_allclose(xm.noise_floor(design, 3), 2 * 3 / (np.sqrt(np.pi) * 2 / 3))


@pytest.mark.parametrize("scale", ["unit", "physical", "difference"])
@pytest.mark.parametrize("make", [xm.trajectory_design, xm.radial_design])
def test_the_floor_is_the_mu_star_of_pure_noise(make, scale):
    design = make(PARAMETERS, 12, **({"rng": 0} if make is xm.trajectory_design else {}))
    result = xm.analyze(design, 3 * random_responses(design, {"x": 5000}), scale=scale)
    floor = xm.noise_floor(design, 3, scale=scale)
    assert floor.parameter.values.tolist() == ["a", "n", "pair"]
    assert_allclose(result.mu_star.mean("x"), floor, rtol=0.03)


def test_an_ignored_parameter_is_marked_in_about_99_cells_of_100():
    design = small_design(2, 20)
    s = xr.DataArray(np.linspace(1, 5, 4000), dims="x")
    y = s * (random_responses(design, {"x": 4000}) + 5 * design.value.sel(parameter="x1"))
    floor = xm.noise_floor(design, s)
    share = marked(xm.classify(xm.analyze(design, y), floor=floor)).mean("x").values
    assert share[0] == 0 and 0.975 < share[1] < 0.995
    effects = xm.elementary_effects(design, y)
    assert xm.screen(effects, rng=0).verdict.values.tolist() == ["keep", "keep"]
    screened = xm.screen(effects, floor=floor, rng=0)
    assert screened.verdict.values.tolist() == ["keep", "undecided"]
    assert screened.within_noise.values.tolist() == [False, True]
    assert "noise" in screened.reason[1].item() and screened.area_share[1] < 0.03


def test_floors_go_by_the_names_of_outputs_and_parameters(design, zones):
    result = xm.summarize(xr.Dataset({"tas": zones, "pr": zones, "ice": zones}))
    noise = xr.Dataset({"pr": 9 + 0 * zones.lat, "tas": 0.0, "other": 1.0})
    with never_compute():
        floor = xm.noise_floor(design, noise.chunk())
    floor.to_netcdf("floor.nc")
    floor = xr.load_dataset("floor.nc")
    floor["pr"].loc[{"parameter": "poles"}] = 0
    with pytest.warns(xm.MorrisWarning, match="nothing for 'ice'.*'other'"):
        classified = xm.classify(result.isel(parameter=[1, 0], lat=[3, 9]), floor=floor)
    assert marked(classified, "pr_category").mean(["lat", "lon"]).values.tolist() == [0, 1]
    assert not marked(classified, "tas_category").any()
    assert not marked(classified, "ice_category").any()
    assert marked(xm.classify(result.isel(lat=9), floor=floor.pr), "pr_category")[0].all()


def test_an_aggregated_result_takes_an_aggregated_floor(design, zones):
    floor = xm.noise_floor(design, 0.4 * (abs(zones.lat) > 40))
    result = xm.aggregate(xm.summarize(zones))
    with pytest.raises(xm.InputError, match=r"'lat'.*aggregate\(floor\)"):
        xm.classify(result, floor=floor)
    mean = xm.aggregate(floor)
    assert_allclose(mean, xm.noise_floor(design, 0.4 * (1 - np.sin(np.radians(40)))))
    xr.testing.assert_equal(xm.aggregate(floor.to_dataset(name="tas")).tas, mean)
    assert_array_equal(marked(xm.classify(result, floor=mean)), [False, True, True])


def test_a_floor_is_averaged_over_the_cells_of_its_output(effects_of):
    effects = effects_of(np.tile([1, np.nan], (6, 1, 1)), "x")
    floor = xr.DataArray([0.1, 100], dims="x")
    assert_allclose(xm.aggregate(with_floor(xm.summarize(effects), floor)).noise_floor, [0.1])
    assert xm.screen(effects, floor=floor).verdict.item() == "keep"


def test_a_floor_that_does_not_fit_is_refused(design, zones, mixed):
    floor, y = xm.noise_floor(design, 1), random_responses(design)
    for result, given, message in [
        (xm.analyze(design, y, scale="difference"), floor, "scale='difference'"),
        (xm.analyze(design, y, scale="range"), floor, "'range'.*unit scale"),
        (xm.normalize(xm.analyze(design, y)), floor, "normalized"),
        (xm.summarize(mixed), 1.0, "unnamed output"),
        (xm.summarize(mixed), xr.Dataset({"tas": 1.0}), "'tas'.*'sst'"),
        (xm.summarize(zones), floor.rename("pr"), "'pr'.*'tas'"),
        (xm.summarize(zones), floor.to_dataset(name="tass"), "'tass'.*'tas'"),
        (xm.summarize(zones.to_dataset()), floor.rename("pr"), "'pr'.*'tas'"),
        (xm.summarize(zones), floor[:2], "'idle'"),
        (xm.summarize(zones), "high", "'high'"),
    ]:
        with pytest.raises(xm.InputError, match=message):
            xm.classify(result, floor=given)


def test_bad_noise_is_refused(design):
    for noise, message in [(-1, "-1"), (np.nan, "nan"), ([1], "list"), (design.value, "'step'")]:
        with pytest.raises(xm.InputError, match=message):
            xm.noise_floor(design, noise)
    with pytest.raises(xm.InputError, match="'range'"):
        xm.noise_floor(design, 1, scale="range")
