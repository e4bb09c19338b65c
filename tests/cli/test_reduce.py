import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xmorris as xm
from tests.helpers import command
from tests.reductions.runs import AREAS, DESIGN, MONTH_DAYS, monthly, write_runs
from xmorris.cli import main

RUNS = ("design.nc", "run_{run}.nc")
PEOPLE = np.arange(12.0).reshape(4, 3)


@pytest.fixture(autouse=True)
def responses():
    responses = monthly().assign(people=(("lat", "lon"), PEOPLE))
    write_runs(responses)
    return responses


def reduce(*arguments, status=0):
    done = CliRunner().invoke(main, ["reduce", *arguments], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def test_the_flags_apply_in_their_order(responses):
    Path("own.py").write_text(
        "def celsius(ds):\n    return ds.assign(tas=ds.tas.astype(float) - 273)\n"
    )
    north = (responses.lat > 0).astype(int).assign_attrs(flag_values=[0, 1], flag_meanings="s n")
    xr.Dataset({"half": north, "other": north}).to_netcdf("regions.nc")
    Path("seen.csv").write_text("year,region,tas\n2002,n,7\n2002,s,6\n")
    flags = "--preprocess own.py:celsius --period 2002 --time mean --by year"
    flags += " --area mean --regions regions.nc:half"
    done = reduce(
        *RUNS, *flags.split(), "--observations", "seen.csv", "--scores", "bias,mae", "-o", "r.nc"
    )
    year = np.average(responses.tas[:, :, 12:, 2:].astype(float), 2, MONTH_DAYS)
    expected = (year * AREAS[2:]).sum((2, 3)) / AREAS[2:].sum() - 273 - 7
    saved = xr.load_dataset("r.nc")
    assert_allclose(saved.tas_bias.sel(region="n"), expected)
    assert list(saved) == ["tas_bias", "tas_mae"] and "2 of 2 observed values" in done.stderr
    assert len(saved.xmorris_reductions.splitlines()) == 5


@pytest.mark.parametrize("name", ["reduced.nc", "reduced.zarr"])
def test_what_is_saved_serves_as_responses_with_its_failed_runs(name):
    os.remove("run_1.nc")
    flags = ["--missing", "nan", "--drop-runs", "5", "--time", "sum", "--by", "season"]
    reduce(*RUNS, *flags, "-o", name)
    command("analyze", *RUNS, *flags, "--area", "mean", "-o", "direct.nc")
    done = command("analyze", "design.nc", name, "--area", "mean", "-o", "later.nc")
    assert "failed: run 1, 5" in done.stderr and "for each season" in done.stderr
    xr.testing.assert_allclose(xr.load_dataset("later.nc"), xr.load_dataset("direct.nc"))
    reasons = xm.open_ensemble(name, DESIGN).run_error.values
    assert "absent" in reasons[0, 1] and "--drop-runs" in reasons[1, 2]


@pytest.mark.parametrize("variables", [[], ["--variables", "tas"]])
def test_weights_by_name(responses, variables):
    reduce(*RUNS, *variables, "--area", "mean", "--weights", "people", "-o", "r.nc")
    assert_allclose(xr.load_dataset("r.nc").tas, (responses.tas * PEOPLE).sum(["lat", "lon"]) / 66)
    reduce(*RUNS, *variables, "--time", "max", "--weights", "people", "-o", "r.nc")
    for given in (RUNS, ("design.nc", "r.nc")):
        done = command("analyze", *given, *variables, "--weights", "people", "-o", "m.nc")
        assert "people" in done.stdout, done.output
        assert_allclose(xr.load_dataset("m.nc").people, PEOPLE)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def f(ds):\n    return ds['rain']\n", "own.py, line 2: return ds['rain']"),
        ("import nothing_like_it\n", "own.py, line 1: import nothing_like_it"),
        ("def f(ds:\n", "SyntaxError"),
        ("def g(ds): ...\n", "no function 'f'. It has: 'g'"),
    ],
)
def test_the_users_own_exception_is_shown_once_with_its_line(code, message):
    Path("own.py").write_text(code)
    done = reduce(*RUNS, "--preprocess", "own.py:f", "-o", "r.nc", status=1)
    assert done.stderr.count(message) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by year", "--by goes with --time"),
        ("--scores kge", "goes with --observations"),
        ("--observations run_0.nc --scores kgee", "Did you mean 'kge'"),
        ("--area mean --regions none.nc", "no file 'none.nc'"),
        ("--period 1990:1999", "no time step"),
        ("--weights nobody", "'people'"),
        ("--observations r.nc", "would overwrite"),
    ],
)
def test_a_mistake_gets_a_short_message(flags, message):
    Path("r.nc").touch()
    done = CliRunner().invoke(main, ["reduce", *RUNS, *flags.split(), "-o", "r.nc"])
    assert done.exit_code != 0 and message in done.stderr


def test_a_sheet_of_responses_or_of_observations():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"ecs": [2.0]}).to_excel(book, sheet_name="seen", index=False)
        pd.DataFrame({"ecs": np.arange(6.0) ** 2}).to_excel(book, sheet_name="runs", index=False)
    reduce("design.nc", "book.xlsx", "--sheet", "runs", "-o", "r.nc")
    reduce("design.nc", "r.nc", "--observations", "book.xlsx", "--sheet", "seen", "-o", "s.nc")
    assert xr.load_dataset("s.nc").ecs_rmse.values.ravel().tolist() == [2, 1, 2, 7, 14, 23]


def ocean(name, warming):
    """Write runs of a running total over depth, in which the scenario gains more each month."""
    base = monthly(25, "2000-09-01")
    layers = xr.DataArray([1.0, 2], {"depth": [5.0, 20]})
    month = xr.DataArray(np.arange(25), dims="time")
    gain = (base.tas.astype(float) + warming * base.run * month) * layers
    runs = base.assign(heat=gain.cumsum("time").assign_attrs(units="J m-3")).drop_vars("tas")
    runs = runs.assign_coords(layers=(("depth", "nv"), [[0.0, 10], [10, 30]]))
    runs.depth.attrs = {"units": "m", "bounds": "layers"}
    for run in range(6):
        one = runs.isel(trajectory=run // 3, step=run % 3).drop_vars(["trajectory", "step", "run"])
        xm.save(one, f"{name}_{run}.nc")
    return f"{name}_{{run}}.nc"


def test_all_the_steps_in_their_order():
    flags = "--role heat=accumulated --deaccumulate --sel lat=-10:40 --period 2000-10:2002-09"
    flags += " --time sum --by year,season --year-start 10 --seasons NDJ,JJAS --level integral"
    flags += f" --area zonal --minus {ocean('control', 0)}"
    done = reduce("design.nc", ocean("warm", 1), *flags.split(), "-o", "r.nc")
    heat = xr.load_dataset("r.nc").heat
    assert dict(heat[0, 0].sizes) == {"year": 2, "season": 2, "lat": 2} and heat.units == "J m-2"
    # November to January are the steps 2 to 4, and the layers add up to 10 * 1 + 20 * 2.
    assert_allclose(heat.sel(year=2001, season="NDJ", lat=30), 9 * 50 * heat.run, atol=1e-6)
    words = (
        "running totals",
        "-10 to 40",
        "steps",
        "sum",
        "vertical",
        "zonal",
        "baseline",
    )
    steps = done.stderr.splitlines()[1:8]
    assert all(word in step for word, step in zip(words, steps, strict=True))


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        ("lat=40:-10", [1, 2], [0, 1, 2]),
        ("latitude=0:,lon=-90:60", [2, 3], [0, 2]),
        ("lon=270:60", [0, 1, 2, 3], [0, 2]),
        ("lon=-180:180,lat=30", 2, [0, 1, 2]),
        ("lon=-80", [0, 1, 2, 3], 2),
    ],
)
def test_a_box_from_the_shell(responses, text, rows, columns):
    reduce(*RUNS, "--sel", text, "-o", "r.nc")
    assert_allclose(xr.load_dataset("r.nc").tas, responses.tas.isel(lat=rows, lon=columns))


def test_a_box_on_a_curvilinear_grid_and_sites_by_name():
    lat = np.array([[0.0, 1, 2], [1, 2, 3], [5, 6, 7]])
    coords = {"XLAT": (("j", "i"), lat, {"units": "degrees_north"}), "site": ["a", "b"]}
    for run in range(6):
        data = {"y": (("j", "i"), lat + run), "q": ("site", [run, -run])}
        xr.Dataset(data, coords).to_netcdf(f"map_{run}.nc")
    reduce("design.nc", "map_{run}.nc", "--sel", "lat=2:3,site=b", "-o", "r.nc")
    saved = xr.load_dataset("r.nc")
    assert_allclose(saved.y[0, 1], [[np.nan, 3], [3, 4]])
    assert saved.q[0, 1] == -1
    done = reduce("design.nc", "map_{run}.nc", "--area", "zonal", "-o", "r.nc", status=1)
    assert "needs rows of equal latitude" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sel lat=31", "No cell has lat=31"),
        ("--sel lat=a:b", "No cell has lat=a:b"),
        ("--sel height=2", "The coordinates are"),
        ("--sel time=2001", "as a period"),
        ("--time p200", "--time is 'p200'"),
        ("--time mean --year-start 10", "--year-start needs years. Add --by year"),
        ("--time mean --seasons JJAS", "--seasons needs --by season"),
        ("--deaccumulate", "--role tas=accumulated"),
        ("--minus absent_{run}.nc", "absent_"),
    ],
)
def test_mistakes_in_the_further_flags(flags, message):
    assert message in reduce(*RUNS, *flags.split(), "-o", "r.nc", status=1).stderr


def test_roles_gaps_and_a_time_zone_for_long_tables():
    rows = [
        f"{run},2001-01-01 0{hour}:00,{site},{-1 if (hour, site) == (7, 1.5) else run + hour}"
        for run in range(6)
        for hour in (5, 6, 7)
        for site in (1.5, 2.5)
    ]
    Path("all.csv").write_text("\n".join(["key,time,km,flow", *rows, ""]))
    seen = [
        f"2001-01-01 0{n}:00,{km},{q},9" for km in (1.5, 2.5) for n, q in enumerate([5, "Ice", 7])
    ]
    Path("seen.csv").write_text("\n".join(["time,km,Q,stage", *seen, ""]))
    flags = "--role key=run,km=label --role Q=output --gaps -1,Ice --time-zone -05:00 --scores bias"
    done = reduce(
        "design.nc", "all.csv", "--observations", "seen.csv", *flags.split(), "-o", "r.nc"
    )
    assert_allclose(xr.load_dataset("r.nc").flow_bias.values.reshape(6, 2).T, [range(6)] * 2)
    assert "'stage' went unused" in done.stderr and "arning" not in done.stderr
