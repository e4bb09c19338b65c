import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.helpers import never_compute
from tests.reductions.runs import AREAS, DESIGN, monthly, write_runs
from xmorris.reductions.area import reduce_area

LABELS = np.array([[1, 1, 2], [1, 2, 2], [0, 2, 2], [0, 0, 1]])
FLAGS = {"flag_values": [1, 2], "flag_meanings": "forest grass"}
GLOBE = 4 * np.pi * 6371e3**2


@pytest.fixture
def responses():
    responses = monthly(3)
    responses.tas[..., 0, 0] = responses.tas[1, 2] = np.nan
    return responses


def by_hand(responses, areas, how="mean"):
    values = np.ma.masked_invalid(responses.tas.values.astype(float))
    total, area = ((part * areas).sum((-2, -1)) for part in (values, ~values.mask))
    return (total / area if how == "mean" else total).filled(np.nan)


def on_map(responses, values, **attrs):
    return xr.DataArray(
        values, {"lat": responses.lat.values, "lon": responses.lon.values}, attrs=attrs
    )


@pytest.mark.parametrize("how", ["mean", "integral"])
def test_cells_weigh_by_area_and_missing_ones_are_left_out(responses, how):
    with never_compute():
        lazy = reduce_area(responses.chunk(lat=3, lon=2, time=2), how)
    for reduced in (reduce_area(responses, how), lazy):
        assert_allclose(reduced.tas, by_hand(responses, AREAS, how), rtol=1e-13)
        assert reduced.tas.units == {"mean": "K", "integral": "K m2"}[how]
        assert reduced.tas.long_name == f"area {how} of temperature"
        times = {"time", "time_bnds", "time_step_start", "time_step_end"}
        assert set(reduced.coords) - {"run_status"} == {"trajectory", "step", "run", *times}
        assert_array_equal(reduced.ecs, responses.ecs)


@pytest.mark.skipif(not shutil.which("cdo"), reason="cdo is not installed")
def test_files_agree_with_cdo():
    grid = {"lat": np.arange(-89.0, 90, 2), "lon": np.arange(1.0, 360, 2)}
    field = (
        monthly(1)
        .tas.isel(time=0, drop=True)
        .interp(grid, method="nearest")
        .to_dataset()
        .drop_attrs()
    )
    field.lat.attrs, field.lon.attrs = {"units": "degrees_north"}, {"units": "degrees_east"}
    responses = xm.open_ensemble(write_runs(field), DESIGN)
    for how, operator in (("mean", "fldmean"), ("integral", "fldint")):
        subprocess.run(["cdo", "-s", "-b", "F64", operator, "run_0.nc", "cdo.nc"], check=True)
        assert_allclose(
            reduce_area(responses, how).tas[0, 0], xr.load_dataset("cdo.nc").tas.item(), rtol=2e-4
        )


FORMS = {
    "flags": lambda r: on_map(r, LABELS, **FLAGS),
    "text": lambda r: on_map(r, np.array(["", "forest", "grass"])[LABELS]),
    "masks": lambda r: {"forest": on_map(r, LABELS == 1), "grass": on_map(r, LABELS == 2)},
    "file of masks": lambda r: xr.Dataset(FORMS["masks"](r)).astype("i1"),
    "file with names": lambda r: xr.Dataset(
        {"biome": on_map(r, LABELS), "name": ("id", ["forest", "grass"])}, {"id": [1, 2]}
    ),
    "turned": lambda r: (
        FORMS["flags"](r).T[::-1].assign_coords(lon=[-80, 150, 50]).rename(lat="latitude")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_regions_in_every_form(responses, form):
    for source in (responses, responses.chunk(lat=3, lon=2)):
        reduced = reduce_area(source, regions=FORMS[form](responses))
        assert reduced.region.values.tolist() == ["forest", "grass"]
        for number, name in enumerate(["forest", "grass"], 1):
            assert_allclose(
                reduced.tas.sel(region=name), by_hand(responses, AREAS * (number == LABELS))
            )


def test_regionmask_works_as_it_is(responses):
    regionmask = pytest.importorskip("regionmask")
    boxes = [[(0, 0), (170, 0), (170, 85), (0, 85)], [(0, -80), (170, -80), (170, 0), (0, 0)]]
    regions = regionmask.Regions(boxes, names=["North", "South"], abbrevs=["N", "S"])
    north = by_hand(responses, AREAS * np.outer([0, 0, 1, 1], [1, 1, 0]))
    for mask, name in ((regions.mask(responses), "N"), (regions.mask_3D(responses), "North")):
        assert_allclose(reduce_area(responses, regions=mask).tas.sel(region=name), north)


def test_weights_by_name_or_as_a_variable(responses):
    people = np.arange(12.0).reshape(4, 3)
    responses["people"] = (on_map(responses, people) + 0 * responses.ecs).where(responses.run < 5)
    for weights in ("people", responses.people, on_map(responses, people)):
        assert_allclose(reduce_area(responses, weights=weights).tas, by_hand(responses, people))
    assert "people" not in reduce_area(responses, weights="people")
    assert_allclose(reduce_area(responses, weights=None).tas, by_hand(responses, 1))


def test_weights_that_differ_between_runs_are_each_runs_own(responses):
    responses["ice"] = responses.tas - 250
    reduced = reduce_area(responses.chunk(step=1), weights="ice")
    assert_allclose(reduced.tas, by_hand(responses, responses.ice.fillna(0).values), rtol=1e-6)


@pytest.mark.parametrize("name, dtype", [("lat", "f4"), ("latitude", "f8")])
def test_each_runs_weights_are_matched_to_the_cells_like_any_weights(name, dtype):
    lat = np.array([0.1, 30, 60.3])
    tas = xr.DataArray([[1.0, 2, 4], [1, 2, 4]], {"run": [0, 1], "lat": lat})
    labels = {"run": [1, 0], name: lat[::-1].astype(dtype)}
    weights = xr.DataArray([[2.0, 1, 1], [1, 1, 1]], labels)
    assert_allclose(reduce_area(tas, weights=weights), [7 / 3, 11 / 4])


def test_a_land_total_uses_the_models_areas_and_fractions():
    coords = {"area": ("lndgrid", [2.0, 4], {"units": "km^2"}), "landfrac": ("lndgrid", [0.5, 1])}
    gpp = xr.DataArray([[3.0, 5]], coords, ("run", "lndgrid"), "GPP", {"units": "gC/m^2/s"})
    total = reduce_area(gpp, "integral")
    assert total.item() == 23e6 and total.units == "gC s-1"


@pytest.mark.parametrize("curvilinear", [False, True])
def test_centres_alone_give_the_area_of_the_globe(curvilinear):
    lat, lon = np.arange(-89.0, 90, 2), np.arange(0.0, 360, 3)
    coords = {"lat": lat, "lon": lon}
    if curvilinear:
        coords = {
            n: (("j", "i"), v) for n, v in zip(("lon", "lat"), np.meshgrid(lon, lat), strict=True)
        }
    ones = xr.DataArray(np.ones((90, 120)), coords, ("j", "i") if curvilinear else ("lat", "lon"))
    assert_allclose(reduce_area(ones, "integral"), GLOBE, rtol=1e-4)


def test_cells_without_geometry_warn():
    field = xr.DataArray([[1.0, 3]], dims=("run", "nCells"))
    with pytest.warns(xm.MorrisWarning, match="same weight"):
        assert reduce_area(field).item() == 2
    with pytest.warns(xm.MorrisWarning, match="No output has a horizontal grid.*'plot'"):
        reduce_area(field.rename(nCells="plot"))
    assert reduce_area(field.rename(nCells="plot"), dim="plot").item() == 2
    with pytest.raises(xm.InputError, match="integral needs the areas"):
        reduce_area(field, "integral")


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (lambda r: {"sea": r.lat > 80}, "'sea' has no cell"),
        (lambda r: on_map(r, LABELS % 2, **FLAGS), "'grass' has no cell"),
        (lambda r: on_map(r, LABELS).assign_coords(lat=r.lat + 1), "another grid"),
        (lambda r: xr.DataArray(LABELS, dims=("y", "x")), "no output does"),
        (lambda r: on_map(r, LABELS / 4), "whole numbers"),
        (lambda r: {"north": r.lat}, "True in its cells"),
        (lambda r: LABELS, "ndarray"),
    ],
)
def test_bad_regions(responses, regions, message):
    with pytest.raises(xm.InputError, match=message):
        reduce_area(responses, regions=regions(responses))


def test_regions_whose_latitudes_are_plain_variables():
    runs = xr.DataArray([[[-30.0, -30], [0, 0], [60, 60]]], dims=("run", "lat", "lon"))
    runs = runs.assign_coords(lat=[-30.0, 0, 60], lon=[0.0, 90])
    grid, north = ("lat", "lon"), {"units": "degrees_north"}
    mask = xr.Dataset({"biome": (grid, [[1, 1], [2, 2], [2, 2]])})
    flipped = mask.assign(latitude=("lat", [60.0, 0, -30], north))
    assert_allclose(reduce_area(runs, regions=flipped).sel(region=1), 60)
    with pytest.raises(xm.InputError, match="its latitudes differ"):
        reduce_area(runs, regions=mask.assign(LATIXY=(grid, runs.values[0, ::-1], north)))
