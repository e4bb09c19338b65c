"""Each test gives a grid, and reads back the share of the weight that each cell got."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmorris as xm
from tests.helpers import never_compute
from xmorris.cli.analyze import ranking_table
from xmorris.schema.results import result_outputs

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def on(dims, shape, coords, **attrs):
    """Effects in which each parameter acts on one cell."""
    values = np.eye(np.prod(shape)).reshape(1, -1, *shape)
    return xr.Dataset({"y": (("trajectory", "parameter", *dims), values, attrs)}, coords)


def check(effects, areas, source):
    with never_compute():
        lazy = xm.aggregate(effects.chunk(1))
    for reduced in (xm.aggregate(effects), lazy):
        assert_allclose(reduced.y[0], np.ravel(areas) / np.sum(areas), atol=1e-12)
        assert source in reduced.y.aggregation_weights
        assert set(reduced.coords) == {"parameter_signed"}
        assert not {"cell_measures", "grid_mapping", "mesh", "location"} & set(reduced.y.attrs)


@pytest.fixture
def regular():
    coords = {
        "row": ("row", [15.0, 60], NORTH | {"bounds": "rows"}),
        "col": ("col", [0.0, 40], EAST | {"bounds": "cols"}),
        "rows": (("row", "nv"), [[0, 30], [90, 30]]),
        "cols": (("col", "nv"), [[350, 10], [10, 70]]),
        "cella": (("row", "col"), [[1, 2], [np.nan, 5]]),
        "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
    }
    return on(("row", "col"), (2, 2), coords, cell_measures="area: cella", grid_mapping="crs")


def test_measure_then_bounds_then_cosine(regular):
    check(regular, [1, 2, 0, 5], "cella")
    check(regular.drop_vars("cella"), [1, 3, 1, 3], "bounds of row and col")
    cosines = np.cos(np.radians([15, 60]))
    check(regular.drop_vars(["cella", "rows"]), np.outer(cosines, [1, 3]), "bounds of col")
    check(regular.drop_vars(["cella", "rows", "cols"]), np.outer(cosines, [1, 1]), "cosine")


@pytest.mark.parametrize("decode", [True, "all"])
def test_links_are_followed_in_a_reopened_file(regular, decode):
    regular.reset_coords().to_netcdf("effects.nc")
    with xr.open_dataset("effects.nc", decode_coords=decode) as opened:
        check(opened, [1, 2, 0, 5], "cella")


def test_the_grid_outlives_a_mean_over_time_and_only_that(regular):
    effects = regular.assign(y=regular.y.expand_dims(time=2, axis=2))
    kept = xm.aggregate(effects, "time")
    assert kept.y.cell_measures == "area: cella" and kept.y.grid_mapping == "crs"
    assert set(regular.coords) <= set(kept.coords)
    assert kept.y.aggregation_weights == "equal weights"
    zonal = xm.aggregate(effects, "col")
    assert set(zonal.coords) == {"row", "rows", "parameter_signed"}
    assert "grid_mapping" not in zonal.y.attrs and zonal.row.bounds == "rows"


def test_a_wide_cell_is_not_taken_for_one_that_wraps(regular):
    wide = regular.drop_vars("cella").assign_coords(cols=(("col", "nv"), [[-60, 30], [30, 300]]))
    check(wide, [1, 3, 1, 3], "bounds")


@pytest.mark.parametrize(
    ("name", "attrs", "values"),
    [
        ("lat", {}, [0, 60]),
        ("Latitude", {"units": "degrees"}, [0, 60]),
        ("phi", {"standard_name": "latitude", "units": "radian"}, [0, np.pi / 3]),
        ("rlat", {"standard_name": "grid_latitude", "units": "degrees"}, [0, 60]),
    ],
)
def test_latitude_is_found(name, attrs, values):
    check(on([name], [2], {name: (name, values, attrs)}), [2, 1], f"cosine of latitude ({name})")


@pytest.mark.parametrize(
    ("name", "attrs", "values"),
    [("lateral", {"units": "m"}, [0, 60]), ("lat", {}, ["n", "s"]), ("lattice", {}, [0, 200])],
)
def test_other_things_are_not_latitude(name, attrs, values):
    check(on([name], [2], {name: (name, values, attrs)}), [1, 1], "equal")


def test_rotated_and_projected_grids_ignore_true_latitude():
    true = {"lat": (("j", "i"), [[50, 60], [80, 90]], NORTH)}
    rotated = {"j": ("j", [0, 60], {"standard_name": "grid_latitude"})}
    check(on("ji", (2, 2), true | rotated), [2, 2, 1, 1], "(j)")
    plane = {
        "j": ("j", [0, 1e3], {"standard_name": "projection_y_coordinate"}),
        "i": ("i", [0, 2e3], {"standard_name": "projection_x_coordinate", "bounds": "edges"}),
    }
    check(on("ji", (2, 2), true | plane), [1, 1, 1, 1], "projected")
    edges = {"edges": (("i", "nv"), [[-500, 500], [500, 3500]])}
    check(on("ji", (2, 2), true | plane | edges), [1, 3, 1, 3], "bounds of i")


@pytest.mark.parametrize(("dims", "shape"), [(["cell"], [3]), (["j", "i"], [1, 3])])
def test_vertices_are_spherical_polygons(dims, shape):
    """Triangles from the equator to a pole have areas as their angles, whichever way they turn."""
    lats = [[0, 0, 90, 90], [0, 0, -90, np.nan], [0, 0, 0, 90]]
    lons = [[0, 90, 0, 0], [350, 20, 0, np.nan], [170, -170, -130, 0]]
    coords = {
        "lat": (dims, np.reshape([30, -30, 30], shape), NORTH | {"bounds": "lats"}),
        "lon": (dims, np.reshape([45, 5, 200], shape), EAST | {"bounds": "lons"}),
        "lats": ((*dims, "nv"), np.reshape(lats, (*shape, 4))),
        "lons": ((*dims, "nv"), np.reshape(lons, (*shape, 4))),
    }
    effects = on(dims, shape, coords)
    check(effects, [90, 30, 60], "bounds of lat and lon")
    with pytest.warns(xm.MorrisWarning, match="same weight"):
        check(effects.drop_vars("lats"), [1, 1, 1], "equal")


def test_ugrid_faces():
    mesh = {
        "cf_role": "mesh_topology",
        "node_coordinates": "node_x node_y",
        "face_coordinates": "face_x face_y",
        "face_node_connectivity": "corners",
    }
    coords = {
        "mesh": ((), 0, mesh),
        "node_x": ("node", [0, 90, 120, 0], EAST),
        "node_y": ("node", [0, 0, 0, 90], NORTH),
        "face_x": ("face", [45, 105], EAST),
        "face_y": ("face", [0, 60], NORTH),
        "corners": (("face", "nv"), [[1, 2, 4, -9], [2, 3, 4, -9]], {"start_index": 1}),
    }
    effects = on(["face"], [2], coords, mesh="mesh", location="face")
    check(effects, [3, 1], "faces of mesh")
    with pytest.warns(xm.MorrisWarning, match="same weight"):
        check(effects.drop_vars("corners"), [1, 1], "equal")
    nodes = on(["node"], [4], coords, mesh="mesh", location="node")
    check(nodes, [3, 4, 1, 4], "faces of mesh")
    flat = {"node_x": [0, 3, 4, 0], "node_y": [0, 0, 0, 2]}
    for name, values in flat.items():
        coords[name] = ("node", values, {"standard_name": f"projection_{name[-1]}_coordinate"})
    del coords["face_x"], coords["face_y"]
    check(on(["face"], [2], coords, mesh="mesh"), [3, 1], "faces of mesh")


def test_each_output_has_its_own_grid():
    air = on(["lat"], [2], {"lat": [0, 60]})
    sea = on(["cell"], [2], {"size": ("cell", [1, 3], {"standard_name": "cell_area"})})
    reduced = xm.aggregate(air.assign(sea=sea.y))
    assert_allclose(reduced.y[0], [2 / 3, 1 / 3])
    assert_allclose(reduced.sea[0], [1 / 4, 3 / 4])


def test_a_map_without_a_usable_latitude_warns():
    effects = on(["lat", "lon"], (2, 2), {"lat": [0, 179], "lon": [0, 1]})
    with pytest.warns(xm.MorrisWarning, match="'lat', 'lon'.*same weight"):
        assert_allclose(xm.aggregate(effects).y, 0.25)
    assert_allclose(xm.aggregate(effects, weights=None).y, 0.25)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x: x - 273.15, "beyond the poles"),
        (lambda x: x * 86400, "beyond the poles"),
        (lambda x: x - x, "no width"),
        (lambda x: x * np.nan, "no width"),
        (lambda x: x / 10, "do not bracket"),
    ],
)
def test_spoilt_bounds_give_way_to_the_cosine(regular, spoil, fault):
    spoilt = regular.drop_vars("cella").assign_coords(
        {name: spoil(regular[name].variable) for name in ("rows", "cols")}
    )
    with pytest.warns(xm.MorrisWarning, match=f"'rows' [a-z ]*{fault}.*'cols'.*set_coords"):
        check(spoilt, np.outer(np.cos(np.radians([15, 60])), [1, 1]), "cosine")


def test_a_spoilt_measure_gives_way_to_bounds(regular):
    with pytest.warns(xm.MorrisWarning, match="'cella' has no positive value"):
        check(regular.assign_coords(cella=0 * regular.cella.variable), [1, 3, 1, 3], "bounds")


def test_bounds_may_pass_a_pole_that_is_their_centre_and_differ_by_a_turn(regular):
    odd = regular.drop_vars("cella").assign_coords(
        row=regular.row.copy(data=[-1e-5, 90]),
        rows=(("row", "nv"), [[0, 30], [30, 150]]),
        col=regular.col.copy(data=[360, -320]),
    )
    check(odd, [1, 3, 1, 3], "bounds of row and col")


def test_screen_refuses_an_output_without_weight(effects_of):
    sea = effects_of(np.tile([1, np.nan], (6, 2, 1)), "x")
    effects = xr.Dataset({"sea": sea, "air": sea.fillna(1)})
    with pytest.raises(xm.InputError, match=r"'sea'.*no weight"):
        xm.screen(effects, weights=xr.DataArray([0, 1], dims="x"))


def test_an_empty_selection_has_no_mean(zones):
    empty = zones.sel(lat=slice(90, 0))
    for call in (xm.aggregate, lambda result: ranking_table(result, result_outputs(result))):
        with pytest.raises(xm.InputError, match=r"no cells along 'lat'"):
            call(xm.summarize(empty))


def test_land_fractions_and_patch_weights_multiply_the_areas():
    land = {"lat": [0, 60], "landfrac": ("lat", [0.1, 1], {"xmorris_role": "fraction"})}
    check(on(["lat"], [2], land), [0.1, 0.5], "cosine of latitude (lat) times landfrac")
    cells = {"area": ("lndgrid", [2, 3]), "landfrac": ("lndgrid", [1, 0.5])}
    check(on(["lndgrid"], [2], cells), [2, 1.5], "area times landfrac")
    patches = {"pfts1d_wtgcell": ("pft", [0.9, 0.1]), "pfts1d_ixy": ("pft", [1, 1])}
    with pytest.warns(xm.MorrisWarning, match="apart from their fractions"):
        check(on(["pft"], [2], patches), [9, 1], "pfts1d_wtgcell")


def test_the_metrics_of_a_model_give_areas():
    dims = ("eta_rho", "xi_rho")
    metrics = {"pm": (dims, [[1, 0.5]]), "pn": (dims, [[1, 0.25]])}
    check(on(dims, (1, 2), metrics), [1, 8], "pm and pn")


def test_a_curvilinear_grid_without_bounds_is_measured_by_its_centres():
    """On a Mercator grid a cell's area goes with the square of the cosine."""
    lon, y = np.meshgrid([179.8, 179.9, -180, -179.9], np.radians(np.arange(60, 60.55, 0.1)))
    lat = np.arctan(np.sinh(y))
    coords = {"lat": (("j", "i"), np.degrees(lat)), "lon": (("j", "i"), lon)}
    shares = xm.aggregate(on("ji", lat.shape, coords)).y.values.reshape(lat.shape)[1:-1]
    squares = np.cos(lat[1:-1]) ** 2
    assert_allclose(shares / shares.sum(), squares / squares.sum(), rtol=1e-7)


@pytest.mark.parametrize("dims", [("j", "i"), ("nCells",), ("ncol",)])
def test_a_field_without_geometry_warns(dims):
    with pytest.warns(xm.MorrisWarning, match="same weight"):
        xm.aggregate(on(dims, [2] * len(dims), {}))


def test_the_cosine_serves_cells_of_a_regular_grid_but_not_of_a_mesh():
    rows, lon = np.repeat(np.arange(0.0, 80, 8), 10), ("ncol", np.arange(100.0))
    picked = on(["ncol"], [100], {"lat": ("ncol", rows), "lon": lon})
    assert "cosine" in xm.aggregate(picked).y.aggregation_weights
    scattered = np.degrees(np.arcsin(np.random.default_rng(0).uniform(-1, 1, 100)))
    with pytest.warns(xm.MorrisWarning, match="same weight"):
        assert_allclose(xm.aggregate(picked.assign_coords(lat=("ncol", scattered))).y, 0.01)
