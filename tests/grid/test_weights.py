"""Grids as models write them. Each mean is compared with one whose weights are known."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from tests.helpers import small_design

DESIGN = small_design(1, 2)
RADIUS = 6371e3
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
MAP, CORNER = ("lat", "lon"), {"lat": [-0.5, 0.5], "lon": [0.0, 1]}
FIELD = np.array([[3.0, 5], [11, 2]])


def from_files(*files, **options):
    """Open runs in which each output is the given field, plus the number of the run."""
    for run in range(4):
        for number, dataset in enumerate(files):
            changed = {n: v.copy(data=v + run) for n, v in dataset.items() if "test" in v.attrs}
            dataset.assign(changed).to_netcdf(f"run{run}_{number}.nc")
    return xm.open_ensemble("run{run}_*.nc", DESIGN, **options)


def field(dims, values=FIELD, **attrs):
    return dims, values, {"test": "output", **attrs}


def first(responses, how="mean", name="y", **options):
    return xm.reduce_area(responses, how, **options)[name].values[0, 0]


def mean_of(dims, values, coords, how="mean", **attrs):
    runs = xr.Dataset({"y": (("run", *dims), np.asarray(values)[None], attrs)}, coords)
    return xm.reduce_area(runs, how).y.item()


def test_uneven_latitudes_reach_halfway_to_their_neighbours():
    lat = np.array([-60.0, -30, -10, 0, 5, 15, 40])
    edges = np.radians([-75, -45, -20, -5, 2.5, 10, 27.5, 52.5])
    expected = np.average(lat, weights=np.diff(np.sin(edges)))
    for order in (slice(None), slice(None, None, -1), [3, 0, 6, 1, 5, 2, 4]):
        assert_allclose(mean_of(["lat"], lat[order], {"lat": lat[order]}), expected)
    with pytest.warns(xm.MorrisWarning, match="'lat' are very uneven"):
        mean_of(["lat"], lat, {"lat": [0.0, 1, 2, 3, 4, 30, 70]})


def test_a_nominal_latitude_is_doubted():
    lat = ("yh", [0.0, 60], NORTH | {"long_name": "h point nominal latitude"})
    with pytest.warns(xm.MorrisWarning, match="'yh' is only nominal"):
        mean_of(["yh"], [1.0, 2], {"yh": lat})


def test_holes_in_a_regular_grid_get_no_weight():
    """Both polar caps, in a box across the meridian of Greenwich."""
    lat, lon = np.array([-85.0, -75, 65, 75, 85]), np.array([0.0, 10, 20, 30, 350])
    values, coords = np.add.outer(lat, lon), {"lat": lat, "lon": lon}
    bands = np.sin(np.radians(lat + 5)) - np.sin(np.radians(lat - 5))
    areas = np.outer(bands, np.full(5, np.radians(10))) * RADIUS**2
    assert_allclose(mean_of(MAP, values, coords), np.average(values, weights=areas))
    assert_allclose(mean_of(MAP, values, coords, "integral"), (values * areas).sum())


@pytest.mark.parametrize("counts", [[12, 20, 24, 24, 20, 12], [12, 24, 24, 24, 24, 12]])
def test_a_reduced_grid_is_not_taken_for_a_regular_one(counts):
    lat = np.repeat(np.arange(-75.0, 90, 30), counts)
    lon = np.concatenate([np.linspace(0, 360, n, endpoint=False) for n in counts])
    with pytest.warns(xm.MorrisWarning, match="'points'.*same weight.*role 'area'"):
        mean = mean_of(["points"], abs(lat), {"lat": ("points", lat), "lon": ("points", lon)})
    assert_allclose(mean, abs(lat).mean())


@pytest.mark.parametrize(("dim", "labels"), [("station", [1, 2, 3]), ("n", ["a", "b", "c"])])
def test_sites_count_equally(dim, labels):
    coords = {dim: labels, "lat": (dim, [3.0, 41, 78]), "lon": (dim, [9.0, 1, 20])}
    assert mean_of([dim], [1.0, 2, 6], coords) == 3


def test_a_projection_that_distorts_areas():
    """On a polar stereographic map, the scale is 1 + (r / 2R)²."""
    x, y = np.meshgrid(np.arange(20, 30) * 1e5, np.arange(-4, 4) * 1e5)
    tangent = np.hypot(x, y) / (2 * RADIUS)
    coords = {
        "x": ("x", x[0], {"standard_name": "projection_x_coordinate", "units": "m"}),
        "y": ("y", y[:, 0], {"standard_name": "projection_y_coordinate", "units": "m"}),
        "crs": ((), 0, {"grid_mapping_name": "polar_stereographic"}),
    }
    places = {
        "lat": (("y", "x"), 90 - 2 * np.degrees(np.arctan(tangent)), NORTH),
        "lon": (("y", "x"), np.degrees(np.arctan2(y, x)), EAST),
    }
    runs = xr.Dataset({"f": (("y", "x"), np.ones(x.shape), {"grid_mapping": "crs"})}, coords)
    total = xm.reduce_area(runs.assign_coords(places), "integral").f
    assert_allclose(total, (1e10 / (1 + tangent**2) ** 2).sum(), rtol=2e-3)
    with pytest.warns(xm.MorrisWarning, match="'crs'.*distorts"):
        xm.reduce_area(runs, "integral")
    runs.crs.attrs["grid_mapping_name"] = "lambert_azimuthal_equal_area"
    assert_allclose(xm.reduce_area(runs.assign_coords(places), "integral").f, 80e10)


def test_a_large_grid_is_measured_in_bands_without_seams():
    lat_edges, lon_edges = np.linspace(-80, 80, 401), np.linspace(0, 90, 301)
    lon, lat = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in (lon_edges, lat_edges)))
    areas = np.diff(np.sin(np.radians(lat_edges)))[:, None] * np.radians(0.3) * RADIUS**2
    values, dims = np.random.default_rng(0).random(lat.shape), ("j", "i")
    centres = {"lat": (dims, lat, {"bounds": "lats"}), "lon": (dims, lon, {"bounds": "lons"})}
    corners = {
        "lats": ((*dims, "nv"), np.add.outer(lat, [-0.2, -0.2, 0.2, 0.2])),
        "lons": ((*dims, "nv"), np.add.outer(lon, [-0.15, 0.15, 0.15, -0.15])),
    }
    for coords in (centres, centres | corners):
        assert_allclose(mean_of(dims, values, coords, "integral"), (values * areas).sum(), 1e-5)


def test_areas_without_usable_units_are_named_in_an_integral():
    def total(**attrs):
        area = ("cell", [2.0, 3], {"standard_name": "cell_area", **attrs})
        return mean_of(["cell"], [1.0, 1], {"size": area}, "integral")

    assert total(units="ha") == 5e4
    with pytest.warns(xm.MorrisWarning, match="'size' have no units"):
        assert total() == 5
    with pytest.raises(xm.InputError, match="'size' have the units 'acres'"):
        total(units="acres")


def test_an_unknown_grid_gives_one_warning():
    cells = xr.DataArray(np.arange(12.0).reshape(4, 3), dims=("run", "ncol"))
    runs = xr.Dataset({"a": cells, "b": cells.expand_dims(time=2), "c": cells.expand_dims(lev=2)})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        xm.reduce_area(runs)
        xm.aggregate(xm.analyze(DESIGN, runs))
    assert [str(w.message)[:20] for w in caught] == ["The mean over 'ncol'"]


@pytest.mark.parametrize("variables", [None, "y"])
def test_a_land_fraction_in_a_file_of_its_own(variables):
    land = np.array([[90.0, 10], [0, 50]])
    data = {"y": field(MAP, cell_methods="area: mean where land"), "air": field(MAP)}
    share = {"sftlf": (MAP, land, {"standard_name": "land_area_fraction", "units": "%"})}
    runs = from_files(xr.Dataset(data, CORNER), xr.Dataset(share, CORNER), variables=variables)
    assert_allclose(first(runs), np.average(FIELD, weights=land))
    assert variables or np.isclose(first(runs, name="air"), FIELD.mean())
    with pytest.warns(xm.MorrisWarning, match="where land.*land_area_fraction"):
        assert_allclose(first(runs.drop_vars("sftlf")), FIELD.mean())


@pytest.fixture
def sea_ice():
    """Two months in which the ice covers other cells."""
    cover, dims = np.array([[[1, 0.5], [0, 0]], [[0.2, 1], [1, 0]]]), ("time", *MAP)
    data = {
        "y": field(dims, np.stack([FIELD, FIELD]), cell_methods="area: mean where sea_ice"),
        "ice": (dims, cover, {"standard_name": "sea_ice_area_fraction"}),
    }
    months = xr.date_range("2001-01", periods=2, freq="MS")
    runs = from_files(xr.Dataset(data, CORNER | {"time": months}), roles={"ice": "fraction"})
    return runs, cover


def test_a_fraction_that_changes_with_time(sea_ice):
    runs, cover = sea_ice
    monthly = [np.average(FIELD, weights=month) for month in cover]
    assert_allclose(first(runs), monthly)
    assert_allclose(first(xm.reduce_time(runs, by="month")), monthly)
    mean_cover = np.average(cover, 0, [31, 28])
    assert_allclose(first(xm.reduce_time(runs)), np.average(FIELD, weights=mean_cover))
    bias = xm.skill(runs, xr.zeros_like(runs.y[0, 0].reset_coords(drop=True)), "bias")
    assert_allclose(first(bias, name="y_bias"), np.average(FIELD, weights=mean_cover))


def test_a_land_fraction_lasts_through_skill():
    land = ("lat", [1, 0.25], {"standard_name": "land_area_fraction"})
    y = (("run", "time", "lat"), [[[1.0, 6]]], {"cell_methods": "area: mean where land"})
    runs = xr.Dataset({"y": y}, {"time": [1], "lat": [-9.0, 9], "sftlf": land})
    observed = xr.DataArray([[0.0, 0]], {"time": [1], "lat": [-9.0, 9]})
    assert_allclose(xm.reduce_area(xm.skill(runs, observed, "bias")).y_bias, 2)


def test_levels_weigh_by_their_thickness():
    depth = ("depth", [1.0, 6], {"units": "m", "positive": "down", "bounds": "edges"})
    coords = {"depth": depth, "edges": (("depth", "nv"), [[0.0, 2], [2, 10]]), "lat": [0.0, 60]}
    runs = from_files(xr.Dataset({"y": field(("depth", "lat"))}, coords))
    slopes = xr.DataArray(FIELD, dims=("depth", "lat"))
    result = xm.analyze(DESIGN, runs.assign(y=slopes * DESIGN.value.sum("parameter")))
    expected = np.average(FIELD, weights=np.outer([2, 8], [1, 0.5]))
    for weights in ("auto", xr.DataArray([2, 1], dims="lat")):
        mean = xm.aggregate(result, weights=weights).y_mu
        assert_allclose(mean, expected)
        assert mean.aggregation_weights.endswith("times thickness from the bounds of depth")
    assert_allclose(xm.aggregate(result, weights=None).y_mu, FIELD.mean())
    assert_allclose(first(runs), FIELD @ [2 / 3, 1 / 3])
    for alone in (result.y_mu, xm.analyze(DESIGN, runs.y)):
        with pytest.warns(xm.MorrisWarning, match="'depth' count equally.*'edges' are gone"):
            xm.aggregate(alone)
    layers = ("depth", [1.0, 3], {"standard_name": "cell_thickness"})
    mean = xm.aggregate(result.assign_coords(dz=layers), "depth").y_mu
    assert_allclose(mean[0], [0.25, 0.75] @ FIELD)


def test_volumes_do_not_weigh_a_surface():
    runs = xr.DataArray([[1.0, 3]], dims=("run", "x")).to_dataset(name="top")
    runs["deep"] = runs.top.expand_dims(lev=2)
    volumes = xr.DataArray([[1.0, 1], [0, 8]], dims=("lev", "x"))
    with pytest.warns(xm.MorrisWarning, match="change along 'lev'"):
        assert xm.reduce_area(runs, weights=volumes).top == 2
    assert xm.reduce_area(runs, weights=volumes.copy(data=[[1, 3], [5, 15]])).top == 2.5


def test_a_mean_along_one_axis_is_named():
    runs = xr.Dataset({"y": (("run", *MAP), FIELD[None])}, CORNER)
    for dim, word, axis in (("lon", "zonal", "longitude"), ("lat", "meridional", "latitude")):
        mean = xm.reduce_area(runs, dim=dim)
        assert (mean.y.long_name, mean.y.cell_methods) == (f"{word} mean of y", f"{axis}: mean")
        assert f"The {word} mean" in mean.xmorris_reductions


def test_a_zonal_mean_follows_rows_of_equal_latitude():
    lon, lat = np.meshgrid([0.0, 1], [10.0, 11])
    coords = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    mean = xm.reduce_area(xr.Dataset({"y": (("j", "i"), FIELD)}, coords), "zonal").y
    assert_allclose(mean, FIELD.mean(axis=1))
    assert mean.long_name == "zonal mean of y"


def test_cam_gives_its_areas_in_steradians():
    data = {"y": field("ncol", [1.0, 3]), "area": ("ncol", [np.pi, 3 * np.pi]), "datesec": 0}
    assert_allclose(first(from_files(xr.Dataset(data)), "integral"), 10 * np.pi * RADIUS**2)


def test_the_land_fraction_of_an_atmosphere_model_weighs_nothing():
    data = {
        "y": field("ncol", [1.0, 3]),
        "area": ("ncol", [1.0, 3]),
        "landfrac": ("ncol", [1.0, 0]),
    }
    with warnings.catch_warnings(action="ignore"):  # `landfrac` never changes.
        assert first(from_files(xr.Dataset(data))) == 2.5


def test_pop_has_areas_for_tracers_and_for_velocities():
    dims, cells = ("nlat", "nlon"), np.array([[1.0, 2], [3, 4]])
    data = dict.fromkeys(("TLAT", "ULAT"), (dims, FIELD, NORTH))
    data |= {"TAREA": (dims, cells, {"units": "centimeter^2"}), "UAREA": (dims, cells.T)}
    data |= {"y": field(dims, coordinates="TLAT"), "u": field(dims, coordinates="ULAT")}
    runs = from_files(xr.Dataset(data))
    assert_allclose(first(runs, "integral"), (FIELD * cells).sum() / 1e4)
    assert_allclose(first(runs, "integral", "u"), (FIELD * cells.T).sum() / 1e4)


def test_an_edge_of_mpas_stands_for_a_diamond():
    sides = {"dcEdge": ("nEdges", [4.0, 6]), "dvEdge": ("nEdges", [2.0, 3])}
    runs = from_files(xr.Dataset({"y": field("nEdges", [1.0, 2]), **sides}))
    assert first(runs, "integral") == 4 + 2 * 9


def test_wrf_has_the_size_of_its_cells_in_global_attributes():
    dims = ("south_north", "west_east")
    run = xr.Dataset({"y": field(dims), "MAPFAC_M": (dims, [[1.0, 2], [1, 2]])})
    runs = from_files(run.assign_attrs(DX=10.0, DY=20.0))
    assert_allclose(first(runs, "integral"), 200 * (FIELD / [1, 4]).sum())


@pytest.mark.parametrize("variables", [None, "y"])
def test_a_point_between_land_and_sea_is_land(variables):
    lon, lat = np.meshgrid([0.0, 1], [-0.5, 0.5])
    dims = ("eta_rho", "xi_u")
    data = {"y": field(dims), "lat_u": (dims, lat, NORTH), "lon_u": (dims, lon, EAST)}
    data["mask_rho"] = (("eta_rho", "xi_rho"), [[1.0, 1, 0], [0, 1, 1]])
    assert_allclose(first(from_files(xr.Dataset(data), variables=variables)), 2.5)


def test_outputs_that_stand_for_a_part_of_the_land():
    plants = np.array([[0.5, 0.1], [0, 1]])
    data = {"area": (MAP, np.ones((2, 2)), {"units": "m2"}), "landfrac": (MAP, np.ones((2, 2)) / 2)}
    data |= {"y": field(MAP), "FATES_GPP": field(MAP), "FATES_FRACTION": (MAP, plants)}
    runs = from_files(xr.Dataset(data, CORNER))
    assert_allclose(first(runs, "integral"), FIELD.sum() / 2)
    assert_allclose(first(runs, "integral", "FATES_GPP"), (FIELD * plants).sum() / 2)
    run = xr.Dataset(data | {"y": field(MAP, landunit_mask="crop")}, CORNER)
    runs = from_files(run)
    with pytest.warns(xm.MorrisWarning, match="where crops.*PCT_LANDUNIT"):
        first(runs)
    runs = from_files(run.assign(crops=(MAP, plants.T)), roles={"crops": "fraction"})
    assert_allclose(first(runs, "integral"), (FIELD * plants.T).sum() / 2)


def test_a_land_fraction_without_a_role_is_named_in_a_result():
    design = xm.trajectory_design({"a": (0, 1)}, 2, rng=0)
    field = design.value.isel(parameter=0, drop=True) * xr.DataArray([1.0, 3], {"lat": [-10, 10]})
    result = xm.analyze(design, field.to_dataset(name="y")).assign_coords(
        landfrac=("lat", [1.0, 0])
    )
    with pytest.warns(UserWarning, match="'landfrac' has no role"):
        assert xm.aggregate(result).y_mu_star.item() == pytest.approx(2)
    result = xm.with_roles(result, {"landfrac": "fraction"})
    assert xm.aggregate(result).y_mu_star.item() == pytest.approx(1)
