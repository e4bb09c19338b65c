"""What each variable is taken for, how the user overrules it, and what gets a warning."""

import warnings
from contextlib import nullcontext
from pathlib import Path

import cf_xarray.criteria
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xmorris as xm
from tests.helpers import command, never_compute
from tests.reading.routes import DESIGN, ROUTES, Y, by_route, by_run, opened, write
from xmorris.description.profiles import HABITS, USUAL

MONTH_ENDS = np.cumsum(2 * [31.0, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
NOLEAP = {"units": "days since 2001-01-01", "calendar": "noleap"}
WRF = {"TITLE": " OUTPUT FROM WRF V4.5 MODEL"}


def in_memory(make):
    return xr.concat([make(run, y) for run, y in enumerate(Y)], "run", data_vars="all")


def plots(run, y):
    return xr.Dataset({"q": ("n", [y, 0]), "plot": ("n", [3.0, 1]), "cost": ((), run**2)})


def test_given_roles_last_through_reductions_and_files():
    write(lambda run, y: plots(run, y).expand_dims(age=2).assign(plot=("n", [3.0, 1])))
    roles = {"plot": "area", "cost": "bookkeeping", "age": "time", "q": "accumulated"}
    for responses in (opened(roles=roles), xm.with_roles(opened(), roles)):
        assert xm.describe(responses).role[list(roles)].to_dict() == roles
        assert xm.describe(responses).because["plot"] == "you gave it this role"
        xm.save(xm.reduce_time(responses.chunk(), "max"), "reduced.nc")
        again = opened("reduced.nc")
        assert xm.describe(again).role[["plot", "cost"]].tolist() == ["area", "bookkeeping"]
        assert again["plot"].standard_name == "cell_area"
        assert_allclose(xm.aggregate(xm.analyze(DESIGN, again)).q_mu, [1.5, 3.75])


@pytest.mark.parametrize(
    "kind, role",
    [(kind, kind) for kind in ("latitude", "longitude", "time")]
    + [("Z", "level"), ("vertical", "level")],
)
def test_all_attributes_that_cf_xarray_reads_are_read_alike(kind, role):
    for key, words in cf_xarray.criteria.coordinate_criteria[kind].items():
        for word in () if key == "long_name" else words:  # A long name is free text.
            runs = xr.Dataset({"q": (("run", "n"), np.eye(2))}, {"n": ("n", [0, 1], {key: word})})
            assert runs.cf[kind].name == "n"
            assert xm.describe(runs).role["n"] == role, (key, word)


def test_cf_xarray_understands_the_roles_that_were_given():
    roles = {"when": "time", "deep": "level", "north": "latitude", "east": "longitude"}
    runs = xr.Dataset({"q": (("run", *roles), np.ones((2, 2, 2, 2, 2))), "size": ("east", [1, 2])})
    responses = xm.with_roles(runs, roles | {"size": "area"})
    found = [responses.q.cf[kind].name for kind in ("T", "Z", "latitude", "longitude", "area")]
    assert found == [*roles, "size"]


def test_the_user_overrules_cf_and_a_profile():
    def make(run, y):
        sizes = {"area": ("n", [1.0, 3], {"standard_name": "cell_area"}), "mine": ("n", [3.0, 1])}
        counters = {"mcdate": ((), run), "mcsec": ((), 0)}
        return xr.Dataset({"q": ("n", [y, 0]), **sizes, **counters})

    write(make)
    assert_allclose(by_run(xm.reduce_area(opened()).q).ravel(), Y / 4)
    responses = opened(roles={"area": "output", "mine": "area", "mcdate": "output"})
    assert set(responses.data_vars) == {"q", "area", "mcdate"}
    assert_allclose(by_run(xm.reduce_area(responses).q).ravel(), 3 * Y / 4)
    assert "area" in xm.with_roles(opened(), {"area": "output"}).data_vars


def test_cell_measures_follow_the_given_roles():
    def make(run, y):
        q = ("lat", [y, 0], {"cell_measures": "area: old"})
        sizes = {"old": ("lat", [1.0, 3], {"standard_name": "cell_area"}), "new": ("lat", [3.0, 1])}
        return xr.Dataset({"q": q, **sizes}, {"lat": [-5.0, 5]})

    write(make)
    for roles, link, share in (
        ({"new": "area"}, "area: new", 0.75),
        ({"old": "output"}, None, 0.5),
    ):
        for responses in (opened(roles=roles), xm.with_roles(opened(), roles)):
            assert responses.q.attrs.get("cell_measures") == link
            assert_allclose(xm.aggregate(xm.analyze(DESIGN, responses)).q_mu / share, [2, 5])
    assert "old" in responses.data_vars and "standard_name" not in responses.old.attrs
    with pytest.raises(xm.InputError, match="'new' was passed over"):
        xm.with_roles(opened(roles={"new": "bookkeeping"}), {"new": "area"})


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"plots": "area"}, "names 'plots', but the runs have only: 'plot', .*'q'"),
        ({"plot": "size"}, "role 'size', but the roles are: 'output'.*'bookkeeping'"),
        (["plot"], "must map names to roles"),
        ({"n": "output"}, "A dimension is no output"),
    ],
)
def test_wrong_roles_list_the_right_ones(roles, message):
    write(plots)
    for call in (lambda: opened(roles=roles), lambda: xm.with_roles(opened(), roles)):
        with pytest.raises(xm.InputError, match=message):
            call()


def test_roles_of_a_table_and_of_one_file_with_all_runs():
    table = xm.to_frame(DESIGN).assign(q=Y, cost=range(6))[["q", "cost"]]
    table.to_csv("all.csv")
    table.to_xarray().rename(run="draw").expand_dims(x=6).to_netcdf("all.nc")
    for name, more in (("all.csv", {}), ("all.nc", {"draw": "run"})):
        responses = opened(name, roles={"cost": "bookkeeping", **more})
        assert list(responses.data_vars) == ["q"]
        assert_allclose(by_run(responses.q)[:, 0], Y)


@pytest.mark.parametrize("chunks", [None, 2])
def test_areas_come_from_a_run_that_has_them(chunks):
    runs = in_memory(plots).drop_vars("cost").where(xr.DataArray(range(6), dims="run") > 0)
    responses = xm.with_roles(runs.chunk(chunks) if chunks else runs, {"plot": "area"})
    assert responses["plot"].values.tolist() == [3, 1]


def test_arithmetic_does_not_pass_a_role_on():
    responses = xm.with_roles(in_memory(plots).drop_vars("cost"), {"plot": "area"})
    with xr.set_options(keep_attrs=True):
        responses["volume"] = responses["plot"] * responses.q
    assert_allclose(xm.analyze(DESIGN, responses).volume_mu[:, 0], [6, 15])


@pytest.mark.parametrize("units", [{}, {"units": "degrees"}])
def test_what_is_made_of_a_direction_is_no_direction(units):
    turning = xr.Dataset({"w": ("run", (340 + 5 * Y) % 360, units), "p": ("run", Y)})
    responses = xm.with_roles(turning, {"w": "direction"})
    with xr.set_options(keep_attrs=True):
        east = (responses.w * 0 + 100 * Y).assign_attrs(units="m")
        spin = responses.w * 0 + 100 * Y
    assert_allclose(xm.analyze(DESIGN, east).mu, [200, 500])
    assert_allclose(xm.analyze(DESIGN, responses.rename(w="veer")).veer_mu, [10, 25])
    with pytest.warns(match="'spin' looks like a direction") if units else nullcontext():
        result = xm.analyze(DESIGN, responses.assign(spin=spin))
    assert_allclose([result.spin_mu, result.w_mu], [[200, 500], [10, 25]])


def test_a_fraction_keeps_its_role_as_a_data_variable():
    write(
        lambda _, y: xr.Dataset({"q": ("lat", [y, 0]), "f": ("lat", [1, 0.25])}, {"lat": [-5, 5]})
    )
    responses = opened(roles={"f": "fraction"}).reset_coords("f")
    with xr.set_options(keep_attrs=True):
        responses["rest"] = 1 - responses.f
    assert_allclose(by_run(xm.reduce_area(responses).q).ravel(), 0.8 * Y)


def test_the_area_that_was_given_last_counts():
    write(lambda run, y: plots(run, y).assign(other=("n", [1.0, 3])))
    responses = xm.with_roles(
        opened(roles={"plot": "area", "other": "geometry"}), {"other": "area"}
    )
    assert_allclose(by_run(xm.reduce_area(responses).q).ravel(), Y / 4)


def test_the_table_reads_no_output():
    days = {"time": ("time", [15.0, 45], NOLEAP), "lat": [0.0, 60]}
    write(lambda run, y: xr.Dataset({"q": (("time", "lat"), np.full((2, 2), y))}, days))
    responses = opened()
    with never_compute():
        table = responses.morris.describe()
    assert list(table.columns) == ["role", "because", "time", "weights"]
    assert table.time["q"] == "2 along time, 2001-01-16 to 2001-02-15"
    assert "lat" in table.weights["q"] and table.because["lat"] == "a usual name"
    assert set(table.index) == set(responses.variables)


def test_the_command():
    xm.save(DESIGN, "design.nc")
    for run, y in list(enumerate(Y))[:-1]:
        plots(run, y).to_netcdf(f"r{run}.nc")
    given = ["design.nc", "r{run}.nc", "--role", "plot=area", "--role", "cost=bookkeeping"]
    lines = [" ".join(line.split()) for line in command("describe", *given).stdout.splitlines()]
    assert "plot area you gave it this role" in lines and "run 5: 'r5.nc' is absent." in lines
    assert "Found 5 of the design's 6 runs: 0-4." in lines
    assert "the roles are" in command("describe", *given, "--role", "q=flow").stderr


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("name", "attrs", "role"),
    [
        ("heading_change", {"units": "degrees"}, "direction"),
        ("cpu_time", {}, "bookkeeping"),
        ("cost", {"long_name": "wall clock time"}, "bookkeeping"),
        ("rain", {"long_name": "accumulated rain"}, "accumulated"),
    ],
)
def test_a_likeness_warns_once_and_decides_nothing(name, attrs, role, route):
    with pytest.warns(xm.MorrisWarning, match=f"'{name}' looks like.*'{role}'") as caught:
        responses = by_route(route, lambda _, y: xr.Dataset({name: ("time", [100 * y], attrs)}))
    assert len(caught) == 1
    assert_allclose(xm.analyze(DESIGN, xm.reduce_time(responses))[f"{name}_mu"], [200, 500])


@pytest.mark.parametrize("route", ["files", "memory", "evaluate"])
@pytest.mark.parametrize(
    ("name", "attrs", "role"),
    [
        ("footprint", {"units": "m2"}, "area"),
        ("landfrac", {}, "fraction"),
        ("landfrac", {"units": "unitless", "cell_methods": "time: mean"}, "fraction"),
    ],
)
def test_fixed_numbers_that_look_like_weights_warn(name, attrs, role, route):
    with pytest.warns(xm.MorrisWarning, match=f"'{name}' looks like.*'{role}'"):
        responses = by_route(
            route,
            lambda _, y: xr.Dataset(
                {"q": ("lat", [y, 0]), name: ("lat", [1.0, 0], attrs)}, {"lat": [-5.0, 5]}
            ),
        )
    for roles, share in (({}, 0.5), ({name: role}, 1)):
        means = xm.aggregate(xm.analyze(DESIGN, xm.with_roles(responses, roles)))
        assert_allclose(means.q_mu / share, [2, 5])


def test_the_land_under_an_atmosphere_is_no_weight():
    def make(run, y):
        outputs = {"q": ("lat", [y, 0]), "landfrac": ("lat", [1.0, 0])}
        return xr.Dataset(outputs, {"lat": [-5, 5]}, {"source": "E3SM Atmosphere Model (EAMxx)"})

    write(make)
    assert_allclose(by_run(xm.reduce_area(opened()).q).ravel(), Y / 2)


def test_a_study_gets_each_warning_once_and_the_next_study_again():
    runs = in_memory(lambda run, y: xr.Dataset({"cpu_time": ((), y)}))
    write(lambda run, y: runs.isel(run=run))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        xm.analyze(DESIGN, runs)
        xm.elementary_effects(DESIGN, runs)
        assert len(caught) == 1
        xm.analyze(DESIGN, opened())
        assert len(caught) == 2


@pytest.mark.parametrize(
    "mean",
    [
        xm.reduce_area,
        lambda runs: runs.morris.reduce_area(),
        lambda runs: xm.aggregate(xm.analyze(DESIGN, runs)),
        lambda runs: xm.screen_runs(DESIGN, runs, rng=0),
    ],
)
def test_other_runs_in_memory_are_another_study(mean):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for count in (1, 2):
            runs = in_memory(lambda run, y: xr.Dataset({"q": ("ncol", [y, 2 * y])}))
            mean(runs), mean(runs)
            assert sum("areas are not known" in str(w.message) for w in caught) == count


RAIN = np.random.default_rng(0).gamma(0.5, size=30)


@pytest.mark.parametrize("route", ROUTES)
def test_values_that_look_like_a_running_total_warn(route):
    def make(run, y):
        days = np.arange(30.0)
        series = {"tp": RAIN.cumsum(), "rain": RAIN, "trend": days / 7, "store": 99 + RAIN.cumsum()}
        series["growth"] = 1 / (1 + np.exp(15 - days))
        return xr.Dataset({n: ("time", (y * v).astype("f4")) for n, v in series.items()})

    with pytest.warns(xm.MorrisWarning, match="^'tp' looks like a running total") as caught:
        responses = by_route(route, make)
        means = xm.reduce_time(responses)
    assert len(caught) == 1
    assert_allclose(by_run(means.tp).ravel(), Y * RAIN.cumsum().mean(), rtol=1e-6)
    xm.reduce_time(xm.with_roles(responses, {"tp": "output"}))


@pytest.mark.parametrize("route", ["memory", "files"])
@pytest.mark.parametrize("name", ["time", "time_s", "timestamp", "t_wall", "cpu", "duration_s"])
def test_one_number_that_is_named_like_a_run_time_warns(name, route):
    with pytest.warns(xm.MorrisWarning, match=f"'{name}' looks like the time") as caught:
        responses = by_route(route, lambda run, y: xr.Dataset({"q": y, name: 60.5 + run}))
        xm.analyze(DESIGN, responses)
    assert len(caught) == 1


@pytest.mark.parametrize("route", ["memory", "files"])
def test_a_direction_without_units_warns_if_it_may_pass_north(route):
    by_route(route, lambda run, y: xr.Dataset({"q": y, "heading": 100 + y}))
    with pytest.warns(xm.MorrisWarning, match="'wind_direction' looks like a direction"):
        by_route(route, lambda run, y: xr.Dataset({"q": y, "wind_direction": (357 + run) % 360}))


def test_a_fraction_over_time_in_another_file_lasts_when_outputs_are_chosen():
    axes = {"time": ("time", [0.0, 1], NOLEAP), "lat": [-5.0, 5]}
    write(lambda run, y: xr.Dataset({"q": (("time", "lat"), [[y, 0]] * 2)}, axes))
    write(lambda run, y: xr.Dataset({"w": (("time", "lat"), [[1.0, 0], [1, 3]])}, axes), "r{}_w.nc")
    means = xm.reduce_area(opened(roles={"w": "fraction"}, variables="q"))
    assert_allclose(by_run(means.q), np.outer(Y, [1, 0.25]))


def test_bounds_that_a_join_has_repeated_are_not_called_gone():
    def make(run, y):
        time = ("time", MONTH_ENDS, NOLEAP | {"bounds": "edges"})
        edges = np.c_[np.r_[0, MONTH_ENDS[:-1]], MONTH_ENDS]
        q = ("time", y * np.arange(24), {"cell_methods": "time: mean"})
        return xr.decode_cf(xr.Dataset({"q": q, "edges": (("time", "two"), edges)}, {"time": time}))

    assert xm.reduce_time(in_memory(make), by="year").year.values.tolist() == [2001, 2002]


def test_stretched_levels_warn():
    level = ("s", [-0.75, -0.25], {"standard_name": "ocean_s_coordinate_g2"})
    runs = in_memory(lambda run, y: xr.Dataset({"q": ("s", [y, 0])}, {"s": level}))
    with pytest.warns(xm.MorrisWarning, match="'s' have no bounds and no thickness"):
        xm.reduce_level(runs)
    bounded = runs.assign_coords(edges=(("s", "two"), [[-1, -0.5], [-0.5, 0]]))
    with pytest.warns(xm.MorrisWarning, match="'s' are stretched"):
        xm.reduce_level(bounded.assign_coords(s=runs.s.assign_attrs(bounds="edges")))
    thick = xm.with_roles(runs.assign(h=("s", [3.0, 1])), {"h": "thickness"})
    assert_allclose(xm.reduce_level(thick).q, 0.75 * Y)


def test_a_thickness_shows_which_dimension_is_vertical():
    write(lambda run, y: xr.Dataset({"q": ("k", [y, 0]), "h": ("k", [3.0, 1])}))
    assert_allclose(by_run(xm.reduce_level(opened(roles={"h": "thickness"})).q).ravel(), 0.75 * Y)


def test_a_percentage_without_units_warns_in_an_integral():
    sizes = {"s": ("n", [2.0, 2], {"units": "m2"}), "f": ("n", [100, 50])}
    write(lambda run, y: xr.Dataset({"q": ("n", [y, y]), **sizes}))
    responses = opened(roles={"s": "area", "f": "fraction"})
    with pytest.warns(xm.MorrisWarning, match="'f' reaches 100.*units '%'"):
        xm.reduce_area(responses, how="integral")
    responses.f.attrs["units"] = "%"
    assert_allclose(by_run(xm.reduce_area(responses, how="integral").q).ravel(), 3 * Y)


def test_text_cannot_weigh_cells():
    def make(run, y):
        return xr.Dataset({"q": ("n", [y, y]), "size": ("n", ["big", "small"])})

    write(make)
    roles = {"size": "area"}
    for call in (lambda: opened(roles=roles), lambda: xm.with_roles(in_memory(make), roles)):
        with pytest.raises(xm.InputError, match="'size' holds text"):
            call()


@pytest.mark.parametrize(
    ("name", "attrs", "turn"),
    [
        ("w", {"standard_name": "wind_from_direction", "units": "degree"}, 360),
        ("mwd", {"units": "Degree true"}, 360),
        ("windDir", {"units": "rad"}, 2 * np.pi),
        ("tau", {"long_name": "stress in x direction", "units": "Pa"}, None),
        ("spread", {"long_name": "directional spread", "units": "degree"}, None),
        ("dir", {"units": "degC"}, None),
    ],
)
def test_directions(name, attrs, turn):
    angles = xr.DataArray((Y / 100 - 0.03) % 1 * (turn or 1), dims="run", name=name, attrs=attrs)
    assert xm.describe(angles).role[name] == ("direction" if turn else "output")
    if turn:
        assert_allclose(xm.analyze(DESIGN, angles).mu / turn, [0.02, 0.05])


def test_a_part_of_a_name_is_no_time_and_no_place():
    coords = {
        "age_years": [1, 2],
        "lateral": [0.0, 60],
        "gw": ("lateral", [9.0, 1], {"units": "m"}),
    }
    fish = xr.DataArray(Y, dims="run") * xr.DataArray([[1, 0], [2, 0]], coords, list(coords)[:2])
    means = xm.reduce_time(fish.expand_dims(time=2))
    assert means.dims == fish.dims
    assert_allclose(xm.aggregate(xm.analyze(DESIGN, means)).mu, [1.5, 3.75])


def test_an_axis_is_neither_an_area_nor_a_direction():
    coords = {"area": [1, 3], "direction": ("direction", [0.0], {"units": "degree"})}
    write(lambda _, y: xr.Dataset({"q": (tuple(coords), [[y], [0]])}, coords))
    assert set(xm.describe(opened()).role[list(coords)]) == {"label"}
    assert_allclose(xm.aggregate(xm.analyze(DESIGN, opened())).q_mu, [1, 2.5])


@pytest.mark.parametrize("dims", [("n",), ("time", "n")])
def test_an_output_that_is_named_like_an_area_is_not_read_to_be_described_again(dims):
    def make(run, y):
        values = np.full([2] * len(dims), y)
        return xr.Dataset({"burnt_area": (dims, values), "q": (("time", "n"), np.full((2, 2), y))})

    write(make)
    responses = opened()
    for path in Path().glob("r*.nc"):
        path.unlink()
    assert "burnt_area_mu" in xm.analyze(DESIGN, xm.reduce_time(responses))


def december(run, y):
    gpp = ("time", y * (np.arange(24) == 11) * 365 / 31, {"cell_methods": "time: mean"})
    return xr.Dataset({"gpp": gpp}, {"time": ("time", MONTH_ENDS, NOLEAP)})


def test_months_that_are_dated_at_their_end():
    write(december)
    with pytest.warns(xm.MorrisWarning, match="'time' has no bounds.*'end'"):
        doubted = opened()
    for responses in (opened(roles={"time": "end"}), xm.with_roles(doubted, {"time": "end"})):
        xm.save(responses, "all.nc")
        for gpp in (responses.gpp, opened("all.nc").gpp):
            years = xm.reduce_time(gpp, by="year")
            assert_allclose(by_run(years.sel(year=[2001, 2002])), np.outer(Y, [1, 0]))
    assert xm.reduce_time(opened(roles={"time": "time"}), "max").gpp.ndim == 2


def rain(run, y):
    full, rest = divmod(60 * y, 100)
    variables = {"RAINNC": ("Time", [0, rest]), "I_RAINNC": ("Time", [0, int(full)])}
    return xr.Dataset(variables, attrs=WRF | {"BUCKET_MM": 100.0})


@pytest.mark.parametrize("route", ROUTES)
def test_full_buckets_are_added(route):
    responses = by_route(route, rain)
    assert xm.describe(responses).role["RAINNC"] == "accumulated"
    assert_allclose(xm.analyze(DESIGN, responses).RAINNC_mu.isel(Time=1), [120, 300])
    assert_allclose(by_run(responses.RAINNC + 100 * responses.I_RAINNC)[:, 1], 60 * Y)


def test_buckets_that_were_left_out_are_named():
    write(rain)
    with pytest.warns(xm.MorrisWarning, match="'I_RAINNC', which counts those buckets"):
        opened(variables="RAINNC")


def test_a_profile_applies_only_to_its_model():
    def make(run, y):
        return xr.Dataset({"zeta": ("n", [y, y]), "Zob": ((), y), "angle": ("n", [y, 0])})

    runs = in_memory(make)
    assert set(xm.unstack_runs(runs, DESIGN).data_vars) == {"zeta", "Zob", "angle"}
    roms = xm.describe(runs.assign_attrs(type="ROMS/TOMS history file"))
    assert roms.role[["zeta", "Zob", "angle"]].tolist() == ["output", "bookkeeping", "geometry"]


@pytest.mark.parametrize("name", ["drag_used", "idle"])
def test_a_copy_of_a_parameter_does_not_keep_it_in_silence(name):
    design = xm.trajectory_design({"a": (0, 1), "idle": (1, 9)}, 6, rng=0)
    a, idle = (design.value.sel(parameter=p, drop=True) for p in ("a", "idle"))
    responses = xr.Dataset({"zeta": 2 * a, name: idle * (1 if name == "drag_used" else 100)})
    for screen in (xm.screen_runs, lambda *given: xm.screen(xm.elementary_effects(*given))):
        with pytest.warns(xm.MorrisWarning, match=f"'idle' would not be kept without '{name}'"):
            screen(design, responses)
    for role, verdict in (("bookkeeping", "fix"), ("output", "keep")):
        assert xm.screen_runs(design, xm.with_roles(responses, {name: role})).verdict[1] == verdict
    xm.screen_runs(design, responses.assign(zeta=a + idle))


@pytest.mark.parametrize("first", [xm.reduce_time, lambda responses: responses])
def test_values_outside_the_valid_range_warn(first):
    def make(run, y, odd):
        values = np.r_[np.full(99, y), odd if run == 4 else y]
        return xr.Dataset({"lai": ("time", np.roll(values, 2), {"valid_range": [0.0, 10]})})

    write(lambda run, y: make(run, y, 10))
    xm.analyze(DESIGN, first(opened())).compute()
    write(lambda run, y: make(run, y, -1))
    with pytest.warns(xm.MorrisWarning, match="'lai' has values outside its valid_range, 0 to 10"):
        xm.analyze(DESIGN, first(opened())).compute()


def test_outputs_that_were_rounded_warn():
    write(plots, encoding={"q": {"least_significant_digit": 1}})
    with pytest.warns(xm.MorrisWarning, match="'q' rounded to a few digits"):
        opened()


GRID = {"lat": [-30.0, 60], "lon": [0.0, 180]}
EXTRAS = {
    "area": (("lat", "lon"), [[1.0, 2], [3, 4]]),
    "gw": ("lat", [0.7, 0.3]),
    "sftlf": (("lat", "lon"), [[9.0, 50], [0, 100]], {"standard_name": "land_area_fraction"}),
    "mcdate": ("time", [20010201, 20010301]),
    "mcsec": ("time", [0, 0]),
    "station_id": ("lon", [7, 5]),
}
KNOWN_NAMES = sorted({*USUAL, *(n for h in HABITS for n in h.names.split() if n.isidentifier())})


def field(y, seed, name="gpp", extras=()):
    values = np.random.default_rng(seed).uniform(1, 2, (2, 2, 2)) * (1 + y)
    output = (("time", *GRID), values, {"units": "kg", "cell_methods": "area: mean where land"})
    others = {key: EXTRAS[key] for key in {*extras, "sftlf"}}
    return xr.Dataset({name: output, **others}, {"time": ("time", [15.0, 45], NOLEAP), **GRID})


def numbers(responses, name="gpp"):
    return xm.aggregate(xm.analyze(DESIGN, xm.reduce_time(responses)))[f"{name}_mu_star"].values


@settings(max_examples=8)
@given(st.sets(st.sampled_from(sorted(EXTRAS))), st.integers(0, 99))
def test_files_dask_and_memory_agree(extras, seed):
    def make(run, y):
        return field(y, seed, extras=extras)

    write(make)
    memory = xr.decode_cf(in_memory(make))
    routes = [opened(), *(xm.unstack_runs(runs, DESIGN) for runs in (memory, memory.chunk(run=2)))]
    first, *others = (xm.describe(responses).sort_index() for responses in routes)
    assert all(first.equals(table) for table in others)
    for responses in routes[1:]:
        assert_allclose(numbers(responses), numbers(routes[0]), rtol=1e-12)


@pytest.mark.filterwarnings("ignore::xmorris.MorrisWarning")
@settings(max_examples=30)
@given(st.sampled_from([n for n in KNOWN_NAMES if n not in ("time", *GRID)]), st.booleans())
def test_a_new_name_for_an_output_changes_no_number(name, chunked):
    runs = xr.decode_cf(in_memory(lambda run, y: field(y, 0))).assign(other=("run", Y))
    renamed = runs.rename(gpp=name)
    assert_allclose(numbers(renamed.chunk() if chunked else renamed, name), numbers(runs))
