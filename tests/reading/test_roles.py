"""Files with the habits of real models: what is an output, and when runs can be compared."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.reading.routes import DESIGN, ROUTES, Y, by_route, by_run, opened, write
from xmorris.description.times import time_axis
from xmorris.grid.cells import GEOGRAPHIC, Grid
from xmorris.grid.models import HABITS, Habit

DAYS = {"units": "days since 2000-01-01"}
NORTH = {"units": "degrees_north"}


def clm(run, y):
    grid = ("lat", "lon")
    variables = {
        "mcdate": ("time", [20000201]),
        "nstep": ("time", [1488]),
        "mscur": ("time", [1.0 + run**2]),
        "area": (grid, [[10.0, 20], [30, 40]], {"units": "km^2"}),
        "landfrac": (grid, [[1, 0.5], [0.25, 0.1]]),
        "pfts1d_ixy": ("pft", [1, 2, 2]),
        "pfts1d_jxy": ("pft", [2, 1, 1]),
        "pfts1d_wtgcell": ("pft", [1, 0.9, 0.1]),
        "GPP": (("time", "pft"), np.full((1, 3), y)),
        "TSA": (("time", *grid), np.full((1, 2, 2), y)),
    }
    return xr.Dataset(variables, {"time": ("time", [31.0], DAYS), "lat": [0.0, 1], "lon": [0.0, 1]})


def weights(array):
    grid = Grid(array)
    factors = {**areas(array), **dict.fromkeys(grid.fractions[0], 1)}
    return np.prod([array[name].values ** power for name, power in factors.items()], axis=0)


def areas(array):
    area = Grid(array).area
    return dict.fromkeys(area.names, area.power) if area else {}


def places(array):
    return Grid(array).pair(GEOGRAPHIC)


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_gives_the_same_roles(route):
    responses = by_route(route, clm)
    assert set(responses.data_vars) == {"GPP", "TSA"}
    assert "mscur" in responses.attrs["skipped_variables"]
    np.testing.assert_allclose(weights(responses.TSA), [[10, 10], [7.5, 4]])
    np.testing.assert_allclose(weights(responses.GPP), [7.5, 9, 1])


def test_named_variables_are_outputs_and_keep_their_geometry():
    write(clm)
    np.testing.assert_allclose(weights(opened(variables="GPP").GPP), [7.5, 9, 1])
    named = ["TSA", "mscur", "area"]
    assert list(xm.unstack_runs(opened(variables=named), DESIGN).data_vars) == named
    assert list(opened(preprocess=lambda run: run.nstep).data_vars) == ["nstep"]


@pytest.mark.parametrize("route", ROUTES)
def test_an_area_is_an_output_if_it_changes(route):
    def glaciers(run, y):
        fixed = {"lat": ("n", [46.0, 61]), "lon": ("n", [8.0, 7])}
        return xr.Dataset({"area": ("n", [y, 2 * y]), "volume": ("n", [y, y]), **fixed})

    responses = by_route(route, glaciers)
    assert set(responses.data_vars) == {"area", "volume"}
    np.testing.assert_array_equal(by_run(responses.area)[:, 0], Y)
    assert places(responses.volume) == ("lat", "lon") and not areas(responses.volume)


def test_places_that_change_are_outputs():
    write(lambda run, y: xr.Dataset({"lat": ("float", [y, 1]), "depth": ("float", [y, y])}))
    with pytest.warns(xm.MorrisWarning, match="'lat'.*taken for outputs"):
        np.testing.assert_array_equal(by_run(opened().lat)[:, 0], Y)


def test_outputs_in_one_file_of_all_runs_keep_their_names():
    outputs = {"area": ("member", Y), "q": (("member", "n"), np.outer(Y, [1, 2]))}
    xr.Dataset(outputs | {"lat": ("n", [1.0, 2])}).to_netcdf("all.nc")
    responses = opened("all.nc")
    assert set(responses.data_vars) == {"area", "q"} and responses.lat.dims == ("n",)


def test_a_user_adds_a_habit():
    write(lambda run, y: xr.Dataset({"q": ("n", [y, y]), "size_of": ("n", [1.0, 3])}))
    HABITS.append(Habit("mine", "area", "size_of"))
    try:
        np.testing.assert_array_equal(weights(opened().q), [1, 3])
    finally:
        HABITS.pop()


@pytest.mark.parametrize("variables", [None, ["tas"]])
@pytest.mark.parametrize("link", [{}, {"cell_measures": "area: areacella"}])
def test_an_output_does_not_get_the_area_of_another(variables, link):
    def make(run, y):
        sea = ("n", [np.nan, 1], {"standard_name": "cell_area"})
        tos = ("n", [np.nan, y], {"cell_measures": "area: areacello"})
        return xr.Dataset({"tas": ("n", [y, y], link), "tos": tos, "areacello": sea})

    write(make)
    responses = opened(variables=variables)
    assert areas(responses.tas) == {}
    assert variables or areas(responses.tos) == {"areacello": 1}


@pytest.mark.parametrize("variables", [None, ["tos"]])
def test_geometry_in_a_file_of_its_own(variables):
    link = {"cell_measures": "area: areacello"}
    write(lambda run, y: xr.Dataset({"tos": (("yh", "xh"), [[y, y]], link)}), "r{}.month.nc")
    static = {"areacello": [[3.0, 1]], "geolat": [[5.0, 6]], "geolon": [[0.0, 1]]}
    write(lambda *_: xr.Dataset({n: (("yh", "xh"), v) for n, v in static.items()}), "r{}.static.nc")
    tos = opened(variables=variables).tos
    assert (*places(tos), areas(tos)) == ("geolat", "geolon", {"areacello": 1})


def wrf(y, hours=(0, 3), month=7, drift=0):
    times = np.array([f"2005-{month:02}-01_{hour:02}:00:00" for hour in hours], "S19")
    dims, ones = ("Time", "south_north", "west_east"), np.ones((len(hours), 2, 2))
    moved = drift * np.reshape(hours, (-1, 1, 1))
    variables = {"T2": y * ones, "MAPFAC_M": 2 * ones, "XLAT": ones * [[30], [31]] + moved}
    variables = {name: (dims, values) for name, values in variables.items()}
    return xr.Dataset({"Times": ("Time", times), **variables}, attrs={"DX": 3.0, "DY": 3.0})


@pytest.mark.parametrize("route", ROUTES)
def test_wrf(route):
    responses = by_route(route, lambda run, y: wrf(y))
    assert list(responses.data_vars) == ["T2"]
    assert responses.Times.dt.hour.values.tolist() == [0, 3]
    assert set(responses.XLAT.dims) == Grid(responses.T2).dims == {"south_north", "west_east"}
    assert responses.MAPFAC_M.area_factor == 9
    np.testing.assert_array_equal(weights(responses.T2), np.full((2, 2), 0.25))


def test_a_file_for_each_frame_of_a_moving_nest_in_a_folder():
    for name, hour in (("a", 6), ("b", 0)):
        write(lambda run, y, h=hour: wrf(y + h, [h], drift=1), f"wrfout_{{}}_{name}")
    responses = opened(".")
    np.testing.assert_array_equal(by_run(responses.T2[..., 0, 0]), Y[:, None] + [0, 6])
    assert responses.XLAT[:, 0, 0].values.tolist() == [30, 36]


OTHER_TIMES = {
    "Times": lambda odd: wrf(1.0, month=1 if odd else 7),
    "time": lambda odd: xr.Dataset(
        {"q": ("time", [1.0])},
        {"time": ("time", [20000101.0 + odd], {"units": "day as %Y%m%d.%f"})},
    ),
    "time_whole": lambda odd: xr.Dataset(
        {"q": ("time_step", [1.0, 2]), "time_whole": ("time_step", [0, 1.0 + odd])}
    ),
    "ocean_time": lambda odd: xr.Dataset(
        {"q": ("n", [1.0]), "ocean_time": ("n", [1.0 + odd], DAYS)}
    ),
    "lat": lambda odd: xr.Dataset(
        {"q": ("ncol", [1.0, 2]), "lat": ("ncol", [0, 1.0 + odd], NORTH)}
    ),
    "reachID": lambda odd: xr.Dataset({"q": ("seg", [1.0, 2]), "reachID": ("seg", [1, 2 + odd])}),
    "crs": lambda odd: xr.Dataset(
        {
            "q": ("x", [1.0, 2], {"grid_mapping": "crs"}),
            "crs": ((), 0, {"grid_mapping_name": "a"} | ({"false_easting": 9.0} if odd else {})),
        }
    ),
}


@pytest.mark.parametrize("odd", [0, 4])
@pytest.mark.parametrize("name", OTHER_TIMES)
def test_the_odd_run_is_blamed(name, odd):
    write(lambda run, y: OTHER_TIMES[name](run == odd))
    with pytest.raises(xm.ResponseError, match=f"^'r{odd}.nc' is unlike the other 5 runs.*{name}"):
        opened(missing="nan")


def test_a_run_that_stopped_early_by_its_text_dates():
    write(lambda run, y: wrf(y, [0] if run == 2 else [0, 3]))
    assert opened(missing="nan").missing_runs.tolist() == [2]


def test_a_repeated_date_fails_its_own_run():
    def make(run, y):
        days = [0.0, 1, 1, 2] if run == 3 else [0.0, 1, 2]
        return xr.Dataset({"q": ("time", [y] * len(days))}, {"time": ("time", days, DAYS)})

    write(make)
    assert opened(missing="nan").missing_runs.tolist() == [3]
    with pytest.raises(xm.FileError, match="1 of 6 runs(?s:.*)2000-01-02.* more than once"):
        opened()


def test_fewer_levels_are_no_crash():
    def make(run, y):
        depth = [10.0, 20, 30][: 2 if run == 3 else 3]
        return xr.DataArray([y] * len(depth), {"depth_centimeters": depth}, name="q")

    write(make)
    with pytest.raises(xm.ResponseError, match="differ in their grid"):
        opened(missing="nan")


def test_mpas_months():
    def month(y, number):
        stamps = [np.array([f"0002-{n:02}-01_00:00:00"], "S64") for n in (number, number + 1)]
        variables = {
            "xtime_startMonthly": ("Time", stamps[0]),
            "xtime_endMonthly": ("Time", stamps[1]),
            "timeMonthly_counter": ("Time", [1488]),
            "timeMonthly_avg_ssh": (("Time", "nCells"), [[y + number] * 2]),
            "latCell": ("nCells", [0.1, 0.2]),
            "areaCell": ("nCells", [1.0, 3]),
            "cellsOnCell": (("nCells", "maxEdges"), np.ones((2, 6), int)),
        }
        return xr.Dataset(variables, attrs={"config_calendar_type": "gregorian_noleap"})

    for name, number in (("a", 2), ("b", 1)):
        write(lambda run, y, n=number: month(y, n), f"r{{}}_{name}.nc")
    responses = opened()
    (ssh,) = responses.data_vars.values()
    np.testing.assert_array_equal(by_run(ssh[..., 0]), Y[:, None] + [1, 2])
    bounds = time_axis(responses).bounds
    assert [(end - start).days for start, end in bounds] == [31, 28]
    assert bounds[0, 0].calendar == "noleap" and ssh.latCell.units == "radians"
    assert weights(ssh).tolist() == [1, 3] and "cellsOnCell" not in responses


@pytest.mark.parametrize(
    ("methods", "edges", "fault"),
    [
        ("time: point", [31.0, 59], "cell_methods"),
        ("time: mean", [0.0, 90], "overlap in the bounds"),
    ],
)
def test_pieces_of_different_kinds_are_not_joined(methods, edges, fault):
    def piece(y, methods, edges):
        time = ("time", [np.mean(edges)], DAYS | {"bounds": "edges"})
        q = ("time", [y], {"cell_methods": methods})
        return xr.Dataset({"q": q, "edges": (("time", "two"), [edges])}, {"time": time})

    write(lambda run, y: piece(y, "time: mean", [0.0, 31]), "r{}_a.nc")
    write(lambda run, y: piece(y, "time: mean (interval: 1 h)", [31.0, 59]), "r{}_b.nc")
    assert opened().sizes["time"] == 2
    write(lambda run, y: piece(y, methods, edges), "r{}_b.nc")
    with pytest.raises(xm.ResponseError, match=fault):
        opened()


def nemo(name, y, shift, month=0, land=None):
    lat = np.array([[10.0, 11], [12, 13 if land is None else land - shift]]) + shift
    output = (("time_counter", "y", "x"), np.full((1, 2, 2), y), {"cell_measures": "area: area"})
    coords = {"nav_lat": (("y", "x"), lat, NORTH), "time_counter": ("time_counter", [month], DAYS)}
    return xr.Dataset({name: output, "area": (("y", "x"), np.full((2, 2), 1 + shift))}, coords)


@pytest.mark.parametrize("variables", [None, ["uoce"]])
def test_staggered_grids_that_share_their_names(variables):
    for month in (0, 1):
        write(lambda run, y, m=month: nemo("toce", y, 0, m), f"r{{}}_{month}_grid_T.nc")
        write(lambda run, y, m=month: nemo("uoce", y, 0.5, m), f"r{{}}_{month}_grid_U.nc")
    responses = opened("r{run}_*.nc", variables=variables)
    for name, array in responses.data_vars.items():
        shift = 0.5 * (name == "uoce")
        assert array[places(array)[0]][0, 0] == 10 + shift
        assert weights(array)[0, 0] == 1 + shift and array.sizes["time_counter"] == 2
    assert list(responses.data_vars) == (variables or ["toce", "uoce"])


def test_latitudes_that_are_blank_on_land():
    write(lambda run, y: nemo("toce", y, 0, land=[None, 0, -1, np.nan][run % 4]))
    np.testing.assert_array_equal(by_run(opened().toce)[:, 0], Y)


def test_exodus_names():
    def make(run, y):
        variables = {
            "time_whole": ("time_step", [0.0]),
            "name_nod_var": ("num_nod_var", np.array(["disp_x", "disp_y"], "S33")),
            "name_glo_var": ("num_glo_var", np.array(["mass", "energy"], "S33")),
            "vals_glo_var": (("time_step", "num_glo_var"), [[1, 3 * y]]),
            "coordx": ("num_nodes", [0.0, 1 + y]),
        }
        nodes = {f"vals_nod_var{n}": (("time_step", "num_nodes"), [[n * y] * 2]) for n in (1, 2)}
        return xr.Dataset(variables | nodes)

    write(make)
    responses = opened()
    assert responses.vals_nod_var2.long_name == "disp_y" and "coordx" in responses.coords
    chosen = opened(variables=["disp_y", "energy", "vals_nod_var1"])
    for name, factor in zip(chosen.data_vars, (2, 3, 1), strict=True):
        np.testing.assert_array_equal(by_run(chosen[name])[:, 0], factor * Y)


def test_zarr_and_netcdf_give_the_same_responses():
    for run, y in enumerate(Y):
        time = {"time": ("time", [0.0, 1], DAYS | {"calendar": "noleap"})}
        air = xr.Dataset(
            {
                "q": (("time", "x"), [[y, 9.969209968386869e36]] * 2, {"coordinates": "height"}),
                "packed": ("x", np.array([run, -9], "i2"), {"scale_factor": 0.5, "_FillValue": -9}),
                "age": ("x", [run, 2], {"units": "days"}),
                "height": ((), 2.0),
            }
        )
        sea = xr.Dataset({"q": (("time", "x"), np.full((2, 3), y))})
        tree = xr.DataTree.from_dict({"/": xr.Dataset(coords=time), "air": air, "sea": sea})
        tree.to_netcdf(f"r{run}.nc", engine="netcdf4", write_inherited_coords=False)
        tree.to_zarr(f"r{run}.zarr", consolidated=False)
    netcdf = opened().compute()
    assert set(netcdf.data_vars) == {"air_q", "sea_q", "packed", "age"}
    np.testing.assert_array_equal(by_run(netcdf.air_q[..., 0, :]), np.outer(Y, [1, np.nan]))
    with netCDF4.Dataset("r0.nc") as file:
        if "time" in file["air"].dimensions:
            pytest.skip("This release of xarray writes a time dimension for each NetCDF group.")
    xr.testing.assert_identical(opened("r{run}.zarr").compute(), netcdf)


@pytest.mark.parametrize("mistake", ["run.misspelt", "misspelt"])
def test_a_mistake_in_preprocess_is_the_users(mistake):
    write(lambda run, y: xr.Dataset({"q": ("x", [y, y])}, attrs={"member": run}))

    def prepare(run):
        return eval(mistake) if run.attrs["member"] == 3 else run

    with pytest.raises(xm.ResponseError, match=r"Your `preprocess`.*misspelt.*line \d+.*'r3.nc'"):
        opened(preprocess=prepare, missing="nan")


@pytest.mark.parametrize("store", [None, "runs"])
def test_grids_that_differ_by_rounding_are_the_same(store):
    def model(p):
        return xr.DataArray([p["x1"], 1], {"x": [1.0, 2 + 1e-12 * p["x1"]]}, name="q")

    found = by_run(xm.evaluate(model, DESIGN, store=store).q)[:, 0]
    np.testing.assert_array_equal(found, xm.to_frame(DESIGN).x1)


def test_an_output_may_be_called_position():
    xm.save(xm.elementary_effects(DESIGN, xr.Dataset({"position": ("run", Y)})), "effects.csv")
    assert "position" in Path("effects.csv").read_text()


def month_or_days(name, edges, y):
    time = ("time", edges[1:], DAYS | {"bounds": "edges"})
    bounds = (("time", "two"), np.stack([edges[:-1], edges[1:]], axis=1))
    return xr.Dataset({name: ("time", y * edges[1:]), "edges": bounds}, {"time": time})


def test_two_frequencies_in_one_run():
    for month, edges in enumerate(([0.0, 31], [31.0, 60])):
        write(lambda _, y, e=edges: month_or_days("gpp", np.array(e), y), f"r{{}}_h0_{month}.nc")
    write(lambda _, y: month_or_days("flow", np.arange(61.0), y), "r{}_h1.nc")
    responses = opened()
    assert (responses.gpp.dims[-1], responses.flow.dims[-1]) == ("time", "time_daily")
    means = xm.reduce_time(responses, by="month")
    np.testing.assert_allclose(by_run(means.gpp), np.outer(Y, [31, 60]))
    np.testing.assert_allclose(by_run(means.flow), np.outer(Y, [16, 46]))
    write(lambda _, y: month_or_days("gpp", np.arange(61.0), y), "r{}_h1.nc")
    with pytest.raises(xm.ResponseError, match="'gpp' at two frequencies, daily and monthly"):
        opened()
    assert opened("r{run}_h0*").sizes["time"] == 2


def cmaq(y, step):
    flags = ("TSTEP", "VAR", "DATE-TIME"), [[[2016183 + step, 13000]] * 2]
    flags += ({"units": "<YYYYDDD,HHMMSS>"},)
    return xr.Dataset({"TFLAG": flags, "q": (("TSTEP", "COL"), [[y + step]])})


def wrf_hydro(y, step):
    time = ("time", [6026.0625 + step], DAYS)
    start = ("reference_time", [0.0], DAYS | {"standard_name": "forecast_reference_time"})
    return xr.Dataset({"q": ("feature_id", [y + step])}, {"reference_time": start, "time": time})


@pytest.mark.parametrize("variables", [None, "q"])
@pytest.mark.parametrize("make", [cmaq, wrf_hydro])
def test_files_that_are_dated_beside_their_outputs(make, variables):
    for step, name in enumerate("ba"):
        write(lambda _, y, step=step: make(y, step), f"r{{}}_{name}.nc")
    responses = opened(variables=variables)
    np.testing.assert_array_equal(by_run(responses.q), Y[:, None] + [0, 1])
    dates = [str(date) for date in time_axis(responses).values]
    assert dates == ["2016-07-01 01:30:00", "2016-07-02 01:30:00"]


def test_the_times_of_mitgcm_and_fms():
    steps = {"q": ("T", [1.0, 3]), "iter": ("T", [0, 3])}
    write(lambda _, y: xr.Dataset(steps, {"T": [0.0, 9]}).assign(q=lambda run: y * run.q))
    np.testing.assert_allclose(by_run(xm.reduce_time(opened()).q).ravel(), 2 * Y)
    time = {"time": ("time", 15.0 + 30 * np.arange(24), DAYS | {"calendar": "THIRTY_DAY_MONTHS"})}
    write(lambda _, y: xr.Dataset({"q": ("time", y * np.repeat([1, 2], 12))}, time))
    np.testing.assert_allclose(by_run(xm.reduce_time(opened(), by="year").q), np.outer(Y, [1, 2]))


def test_each_output_keeps_its_own_height():
    outputs = {name: ((), 1.0, {"coordinates": z}) for name, z in (("t", "z2"), ("u", "z10"))}
    write(lambda _, y: xr.Dataset(outputs | {"z2": 2.0, "z10": 10.0}))
    xm.save(xm.analyze(DESIGN, opened()), "result.nc")
    with netCDF4.Dataset("result.nc") as file:
        assert {"z2", "z10"} & set(file["t_mu"].coordinates.split()) == {"z2"}


def test_means_and_snapshots_of_one_frequency():
    def series(name, days):
        time = {"time": ("time", days, DAYS)}
        return lambda _, y: xr.Dataset({name: ("time", [y, y]), "porosity": 0.4}, time)

    write(series("mean", [15.5, 45.5]), "r{}_mean.nc")
    write(series("state", [31.0, 60]), "r{}_state.nc")
    responses = opened()
    assert responses.time_state.dt.day.values.tolist() == [1, 1]
    assert responses["mean"].time.dt.day.values.tolist() == [16, 15]


def test_a_file_of_the_grid_with_a_time_step_or_other_dimensions():
    write(lambda _, y: nemo("toce", [[y, 0], [0, 9]], 0).drop_vars("area").drop_attrs(), "r{}_T.nc")
    mesh = {"e1t": [[3.0, 1], [1, 1]], "e2t": [[2.0, 1], [1, 1]], "tmaskutil": [[1, 1], [1, 0]]}
    mesh = xr.Dataset({name: (("t", "j", "i"), [values]) for name, values in mesh.items()})
    places = {"nav_lat": (("j", "i"), [[10.0, 11], [12, 13]], NORTH)}
    write(lambda *_: mesh.assign(places), "r{}_mesh.nc")
    np.testing.assert_allclose(by_run(xm.reduce_area(opened()).toce).ravel(), Y * 6 / 8)
