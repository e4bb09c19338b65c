import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xmorris as xm

CALENDARS = [
    "standard",
    "proleptic_gregorian",
    "julian",
    "noleap",
    "365_day",
    "all_leap",
    "366_day",
    "360_day",
]
NORTH = {"standard_name": "latitude", "units": "degrees_north"}
EAST = {"standard_name": "longitude", "units": "degrees_east"}


def analysed(ensemble, **options):
    result = xm.analyze(ensemble.design, ensemble.open(), bootstrap=5, rng=0, **options)
    xm.save(result, "morris.nc", progress=False)
    return xr.load_dataset("morris.nc", decode_times=False)


@pytest.mark.parametrize("year", ["0001", "1850", "2299"])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_calendars_and_their_bounds_reach_the_result(ensemble, calendar, year):
    attrs = {"units": f"days since {year}-01-01", "calendar": calendar, "bounds": "time_bnds"}
    edges = 30.0 * np.array([[0, 1], [1, 2], [2, 3], [3, 4]])

    def dated(run, number):
        run = run.assign_coords(time=("time", edges.mean(axis=1), attrs))
        return run.assign(time_bnds=(("time", "nv"), edges))

    ensemble.write(dated)
    saved = analysed(ensemble)
    assert saved.time.attrs == attrs
    np.testing.assert_array_equal(saved.time_bnds, edges)


def test_dates_that_no_calendar_can_read_stay_numbers(ensemble):
    months = {"units": "months since 2000-01-01"}
    ensemble.write(lambda run, n: run.assign_coords(time=("time", [0.5, 1.5, 2.5, 3.5], months)))
    assert analysed(ensemble).time.attrs == months


def curvilinear(run, number=0):
    lon, lat = np.meshgrid(np.arange(5.0), np.arange(3.0))
    corners = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) / 2
    plane, days = ("rlat", "rlon"), run.time.attrs | {"standard_name": "time"}
    links = {"cell_measures": "area: area volume: absent", "grid_mapping": "pole"}
    stale = {
        "standard_name": "air_temperature",
        "valid_range": [0.0, 400.0],
        "cell_methods": "time: mean",
    }
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    variables = {
        "tas": (("time", *plane), run.tas.values, run.tas.attrs | links | stale),
        "area": (plane, 1e9 + lat, {"standard_name": "cell_area", "units": "m2"}),
        "lat_bnds": ((*plane, "corner"), 50 + lat[..., None] + corners[1]),
        "lon_bnds": ((*plane, "corner"), 10 + lon[..., None] + corners[0]),
        "pole": ((), np.int32(0), {"grid_mapping_name": "rotated_latitude_longitude", **pole}),
    }
    coords = {
        "time": ("time", run.time.values, days),
        "rlat": (
            "rlat",
            lat[:, 0],
            {"standard_name": "grid_latitude", "units": "degrees", "axis": "Y"},
        ),
        "rlon": (
            "rlon",
            lon[0],
            {"standard_name": "grid_longitude", "units": "degrees", "axis": "X"},
        ),
        "lat": (plane, 50 + lat, NORTH | {"bounds": "lat_bnds"}),
        "lon": (plane, 10 + lon, EAST | {"bounds": "lon_bnds"}),
    }
    return xr.Dataset(variables, coords, {"tracking_id": f"run {number}", "source": "a model"})


@pytest.mark.parametrize("route", ["files", "concat", "preprocess", "decode_coords"])
def test_a_rotated_curvilinear_grid_is_carried_and_still_linked(ensemble, route):
    ensemble.write(curvilinear)
    if route in ("files", "preprocess"):
        responses = ensemble.open(preprocess=(lambda run: run) if route == "preprocess" else None)
    else:
        runs = [curvilinear(ensemble.run(n)) for n in range(6)]
        if route == "decode_coords":
            for run in runs:
                run.tas.attrs["cell_measures"] = "area: area"
            runs = [xr.decode_cf(run, decode_coords="all") for run in runs]
        responses = xr.concat(runs, "run", data_vars="all", coords="minimal", compat="override")
    xm.save(xm.analyze(ensemble.design, responses), "morris.nc", progress=False)
    original = curvilinear(ensemble.run(0))
    with netCDF4.Dataset("morris.nc") as saved:
        for name in ("area", "lat_bnds", "lon_bnds", "lat", "lon"):
            np.testing.assert_array_equal(saved[name][:], original[name])
        assert {n for n in saved.variables if n.endswith("_mu")} == {"tas_mu"}
        sigma = saved["tas_sigma"]
        assert (sigma.cell_measures, sigma.grid_mapping, saved["lat"].bounds) == (
            "area: area",
            "pole",
            "lat_bnds",
        )
        assert {"lat", "lon"} <= set(sigma.coordinates.split()) and "pole" not in sigma.coordinates
        assert not {"standard_name", "valid_range", "cell_methods"} & set(sigma.ncattrs())
        assert saved["pole"].grid_north_pole_latitude == 39.25
        assert saved.source == "a model" and "tracking_id" not in saved.ncattrs()


def test_a_cf_checker_passes_the_result(ensemble):
    ensemble.write(curvilinear)
    analysed(ensemble, statistics="all")
    checker = Path(sys.executable).with_name("compliance-checker")
    report = subprocess.run(
        [checker, "--test=cf:1.11", "morris.nc"], capture_output=True, text=True
    )
    assert "All tests passed" in report.stdout, report.stdout


def test_an_unstructured_mesh(ensemble):
    topology = {"cf_role": "mesh_topology", "topology_dimension": 2, "node_coordinates": "x y"}
    faces = np.array([[0, 1, 2, -1], [1, 2, 3, 4]], np.int32)

    def mesh(run, number):
        return xr.Dataset(
            {
                "zos": ("face", run.tas.values[0, 0, :2], {"mesh": "mesh", "location": "face"}),
                "mesh": ((), 0, topology | {"face_node_connectivity": "faces"}),
                "faces": (("face", "corner"), faces, {"_FillValue": -1, "start_index": 0}),
                "x": ("node", np.arange(5.0), EAST),
                "y": ("node", np.arange(5.0) ** 2, NORTH),
            }
        )

    ensemble.write(mesh)
    analysed(ensemble)
    saved = xr.load_dataset("morris.nc", mask_and_scale=False)
    assert (saved.zos_mu_ci.attrs["mesh"], saved.zos_mu_ci.attrs["location"]) == ("mesh", "face")
    assert saved.mesh.attrs["node_coordinates"] == "x y" and "x_mu" not in saved
    assert saved.faces.dtype == np.int32 and (saved.faces == faces).all()


def test_surface_pressure_is_an_output_though_a_formula_names_it(ensemble):
    def hybrid(run, number):
        lev = ("lev", [0.5, 0.9], {"formula_terms": "ap: ap b: b ps: ps"})
        return run.assign(
            ps=run.tas * 300, ap=("lev", [1.0, 0]), b=("lev", [0.4, 0.9])
        ).assign_coords(lev=lev)

    ensemble.write(hybrid)
    assert set(ensemble.open().data_vars) == {"tas", "ps"}


def test_text_and_dates_are_passed_over_but_days_are_a_number(ensemble):
    def mixed(run, number):
        return run.assign(
            written=("time", [b"12:00"] * 4),
            note=f"run {number}",
            onset=((), 40.0 + number, {"units": "days since 2000-01-01"}),
            season=((), 100 + number, {"units": "days"}),
        )

    ensemble.write(mixed)
    np.testing.assert_array_equal(ensemble.open().season.values.ravel(), 100 + np.arange(6))
    saved = analysed(ensemble)
    assert saved.attrs["skipped_variables"] == "written, note, onset"
    assert saved.season_mu.attrs["units"] == "days" and saved.season_mu.dtype == float


@pytest.mark.parametrize("name", ["step", "parameter", "trajectory", "quantile"])
def test_reserved_names_in_files(ensemble, name):
    ensemble.write(lambda run, n: run.rename(lon=name))
    with pytest.warns(xm.MorrisWarning, match=f"output_{name}"):
        responses = ensemble.open()
    ensemble.check(responses.rename({f"output_{name}": "lon"}))


@pytest.mark.parametrize(
    ("scale", "per", "units", "is_difference"),
    [
        ("unit", ["m", "s"], "K", True),
        ("difference", ["m", "s"], "K", True),
        ("range", ["m", "s"], "1", False),
        ("standardized", ["m", "s"], "1", False),
        ("physical", ["m s-1", "m s-1"], "K/(m s-1)", True),
        ("physical", ["1", "1"], "K", True),
        ("physical", ["m", "s"], None, False),
    ],
)
def test_units_follow_the_scale(ensemble, scale, per, units, is_difference):
    ensemble.write()
    design = ensemble.design.assign_coords(parameter_units=("parameter", per))
    result = xm.analyze(design, ensemble.open(), scale=scale, statistics="all", bootstrap=2)
    for array in (result.tas_mu, result.tas_sigma_ci, result.tas_mu_star_se):
        assert array.attrs.get("units") == units and "temperature" in array.attrs["long_name"]
        assert ("units_metadata" in array.attrs) == is_difference
        assert ("units_description" in array.attrs) == (units is None)
    assert result.tas_relative_sigma.attrs["units"] == result.tas_n_effects.attrs["units"] == "1"
