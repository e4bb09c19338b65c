"""Tables with a row for each run, date and site, in any combination."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from tests.reading.routes import DESIGN, Y, by_run, opened
from xmorris.reading.tables import reading

DAYS = pd.date_range("2001-12-30", periods=4)
RUNS = np.arange(len(Y))
#: The flow of each run, day and site. Its mean over the days is `MEANS`.
FLOW = Y[:, None, None] + np.outer([0.5, 1.5, 2.5, 3.5], [1, 10, 100])
MEANS = Y[:, None] + [2, 20, 200]
TIMES = {
    "iso": {"date": "%Y-%m-%d"},
    "unknown heading": {"Clock.Today": "%Y-%m-%d 12:00:00"},
    "written": {"time": "%d/%m/%Y"},
    "digits": {"TIMESTAMP": "%Y%m%d"},
    "parts": {"Day": "%d", "Mon": "%b", "Year": "%Y"},
    "day of the year": {"yr": "%Y", "jday": "%j"},
    "with a clock": {"date": "%Y-%m-%d", "time": "06:30"},
}
SITES = {
    "ids": {"station_id": [7, 5, 9]},
    "unknown heading": {"river": ["Elbe", "Alz", "Main"]},
    "places": {"Lon": [3.25, 3.75, 4.25], "Lat": [50.25, 51.75, 50.25]},
    "described": {"basin": ["x", "x", "y"], "site": ["c", "a", "b"], "lat": [1.5, 2.5, 3.5]},
    "depths": {"depth": [0.1, 0.5, 2]},
}


def long_table(times=TIMES["iso"], sites=SITES["ids"]):
    run, day, site = np.indices(FLOW.shape).reshape(3, -1)
    keys = {name: np.array(labels)[site] for name, labels in sites.items()}
    keys |= {name: DAYS.strftime(form)[day] for name, form in times.items()}
    return pd.DataFrame({"run": run, **keys, "flow": FLOW.ravel()})


def write_each(table, name="r{}.csv"):
    for run, rows in table.groupby("run"):
        rows.drop(columns="run").to_csv(name.format(run), index=False)


def open_either(table, together, **options):
    table.to_csv("all.csv", index=False) if together else write_each(table)
    return opened("all.csv" if together else "r{run}.csv", **options)


either = pytest.mark.parametrize("together", [True, False], ids=["one table", "a table each"])


@either
@pytest.mark.parametrize(
    ("times", "sites"),
    [*((t, "ids") for t in TIMES), *(("iso", s) for s in list(SITES)[1:]), ("parts", "places")],
)
def test_a_mean_over_time_keeps_the_sites_apart(together, times, sites):
    responses = open_either(long_table(TIMES[times], SITES[sites]), together)
    assert list(responses) == ["flow"]
    assert_allclose(by_run(xm.reduce_time(responses).flow), MEANS)
    assert_allclose(
        by_run(xm.select_period(responses, "2002:").flow), FLOW[:, 2:].reshape(len(Y), -1)
    )


@either
def test_rows_and_columns_in_any_order(together):
    table = long_table().sample(frac=1, random_state=0)[["flow", "date", "station_id", "run"]]
    flow = open_either(table, together).flow.sel(station_id=[7, 5, 9])
    assert_array_equal(flow.date, DAYS)
    assert_allclose(by_run(flow), FLOW.reshape(len(Y), -1))


@pytest.mark.parametrize("kept", ["date", "station_id"])
@pytest.mark.parametrize("heading", ["run", "SimulationID", "case"])
def test_runs_with_one_other_key(kept, heading):
    table = long_table().groupby(["run", kept], sort=False, as_index=False).flow.mean()
    table.rename(columns={"run": heading}).to_csv("all.csv", index=False)
    assert_allclose(by_run(opened("all.csv").flow), FLOW.mean(2 if kept == "date" else 1))


@either
def test_a_full_grid_gets_two_dimensions_and_its_areas(together):
    cells = {"lon": [10, 20], "lat": [60, 0], "year": [2001, 2002]}
    lai = xr.DataArray(Y, {"run": RUNS}) * (xr.DataArray(0.0, cells, list(cells)) + 1)
    lai = lai.where(lai.lat == 0, 0).rename("lai")
    responses = open_either(lai.to_dataframe().reset_index(), together)
    assert_allclose(by_run(xm.reduce_area(xm.reduce_time(responses)).lai).ravel(), Y / 1.5)


@either
def test_the_areas_of_sites_weigh_them(together):
    table = long_table(sites={"hru": [1, 2, 3], "area": [1.0, 0, 3]})
    means = xm.reduce_area(xm.reduce_time(open_either(table, together)))
    assert_allclose(by_run(means.flow).ravel(), Y + 150.5)


@either
def test_labels_that_are_numbers_under_an_unknown_heading(together):
    table = long_table(sites={"chan": [1, 2, 3]})[["run", "date", "flow", "chan"]]
    with pytest.warns(xm.MorrisWarning, match="under 'chan' tell them apart"):
        assert_allclose(by_run(xm.reduce_time(open_either(table, together)).flow), MEANS)
    responses = open_either(table, together, roles={"chan": "label"})
    assert xm.describe(responses).role["chan"] == "label"


def test_roles_are_the_way_out():
    table = long_table({"Tag": "%j"}, {"Pegel": [1.5, 2.5, 3.5]}).rename(columns={"run": "Lauf"})
    table.assign(Dauer=np.arange(len(table))).to_csv("all.csv", index=False)
    with pytest.raises(xm.ResponseError, match="give the role 'run'.*'Lauf', 'Pegel'"):
        opened("all.csv")
    roles = {"Lauf": "run", "Tag": "time", "Pegel": "label", "Dauer": "bookkeeping"}
    responses = opened("all.csv", roles=roles)
    assert list(responses) == ["flow"] and responses.skipped_variables == "Dauer"
    assert_allclose(by_run(responses.flow.mean("Tag")), MEANS)
    with pytest.raises(xm.InputError, match="'lauf'.*'Lauf'"):
        opened("all.csv", roles=roles | {"lauf": "run"})


def test_an_output_named_like_a_time_stays_an_output():
    rows = [f"{run},{year},{200 + run},{y}" for run, y in enumerate(Y) for year in (2001, 2002)]
    Path("all.csv").write_text("\n".join(["run,year,doy,yield", *rows, ""]))
    assert_allclose(by_run(opened("all.csv").doy), 200 + RUNS[:, None] + [0, 0])


@pytest.mark.parametrize("rows", [2, 3, 4, 6, 11])
@pytest.mark.parametrize("first", ["date", "station_id"])
def test_a_run_that_stops_early_has_failed(rows, first):
    table = long_table().sort_values(["run", first], kind="stable")
    write_each(table[(table.run != 2) | (table.groupby("run").cumcount() < rows)])
    responses = opened("r{run}.csv", missing="nan")
    assert responses.missing_runs.tolist() == [2]
    assert "short of time steps" in "".join(responses.run_error.values.flat)


def test_a_run_that_repeats_a_day_has_failed():
    table = long_table()
    write_each(pd.concat([table, table[table.run == 1][-3:]]))
    assert opened("r{run}.csv", missing="nan").missing_runs.tolist() == [1]


def test_sites_that_nothing_tells_apart_are_not_averaged_in_silence():
    write_each(long_table(sites={}))
    with pytest.warns(xm.MorrisWarning, match="more than once in 'date'.*role 'label'"):
        opened("r{run}.csv")


def test_the_date_of_a_snapshot_is_no_time_axis():
    table = long_table()
    with pytest.warns(xm.MorrisWarning, match="No output has a time axis"):
        means = xm.reduce_time(open_either(table[table.date == "2001-12-30"], False))
    assert_allclose(by_run(means.flow), FLOW[:, 0])


def test_rows_that_are_absent_or_repeated_are_named():
    table = long_table()
    with pytest.warns(xm.MorrisWarning, match="lack rows .*: 1"):
        flow = open_either(table.drop(13), True).flow
    assert np.flatnonzero(np.isnan(by_run(flow))).tolist() == [13]
    with pytest.raises(xm.InputError, match="line 74: 'flow' .* run = 1, date = .*station_id = 5"):
        open_either(pd.concat([table, table[13:14]]), True)
    with pytest.warns(xm.MorrisWarning, match="some 'station_id' lack rows"):
        open_either(table[(table.station_id != 5) | (table.date > "2002")], False)


def test_a_run_that_is_listed_twice_makes_no_dimension():
    rows = [f"{run},n{i % 2},2024-01-0{i + 1},{i}.5" for i, run in enumerate([*RUNS, 3])]
    Path("all.csv").write_text("\n".join(["run,host,date,y", *rows, ""]))
    with pytest.raises(xm.ResponseError, match="more than once: 3"):
        opened("all.csv")


def test_parameters_beside_a_long_table_are_checked():
    table = long_table().join(xm.to_frame(DESIGN)[["x1", "x2"]], on="run")
    assert list(open_either(table, True)) == ["flow"]
    with pytest.raises(xm.ResponseError, match="'x1' is .* but the design has"):
        open_either(table.assign(x1=table.x1 + 0.3), True)


def test_a_column_for_each_run():
    wide = pd.DataFrame(FLOW[..., 0].T, DAYS.rename("date"), [f"run_{n + 1:02d}" for n in RUNS])
    wide.iloc[:, ::-1].to_csv("all.csv")
    assert_allclose(by_run(opened("all.csv", first_run=1).y), FLOW[..., 0])
    wide.set_axis(list("ABCDEF"), axis=1).to_csv("all.csv")
    with pytest.warns(xm.MorrisWarning, match="dates under 'date' are not used"):
        xm.read_outputs("all.csv")


@pytest.mark.parametrize("label", ["OAAT{:04d}", "{}"])
def test_labels_of_runs_under_an_unknown_heading_are_named(label):
    rows = [f"{label.format(run)},{Y[run]}" for run in (3, 0, 5, 1, 2, 4)]
    Path("all.csv").write_text("\n".join(["key,y", *rows, ""]))
    with pytest.warns(xm.MorrisWarning, match="labels under 'key'"):
        opened("all.csv")
    assert_allclose(by_run(opened("all.csv", roles={"key": "run"}).y).ravel(), Y)


def test_samples_follow_the_labels_that_outputs_follow():
    samples = xm.to_frame(DESIGN)[["x1", "x2"]].iloc[[3, 0, 5, 1, 2, 4]]
    samples.rename_axis("Job_ID").to_csv("jobs.csv")
    bounds = dict.fromkeys(["x1", "x2"], (0, 1))
    assert_allclose(xm.design_from_samples("jobs.csv", bounds).value, DESIGN.value)


def test_a_header_that_is_a_comment_and_ends_in_blanks():
    rows = [f"0,job{run},,{Y[run]},{run}.5," for run in (3, 0, 5, 1, 2, 4)]
    Path("all.csv").write_text("\n".join(["#,Job_ID,Reserved,Heating,,", *rows, ""]))
    responses = opened("all.csv")
    assert_allclose(by_run(responses.Heating).ravel(), Y)
    assert_allclose(by_run(responses.y).ravel(), RUNS + 0.5)


def test_units_that_stand_only_over_the_outputs():
    top = (
        " basin\n   jday   mon   day    yr  unit   name   flo_out   sed_out\n"
        + f"{'m^3/s':>48}{'tons':>10}\n"
    )
    for run, y in enumerate(Y):
        rows = [
            f"{d:7d}     1{d:6d}  2013{u:6d}  cha0{u}{y + d * u:10.6f}{2:10.6f}\n"
            for d in (1, 2, 3)
            for u in (1, 2)
        ]
        Path(f"r{run}.txt").write_text(top + "".join(rows))
    responses = opened("r{run}.txt")
    assert responses.sed_out.units == "tons" and responses.name.values.tolist() == [
        "cha01",
        "cha02",
    ]
    assert_allclose(by_run(xm.reduce_time(responses).flo_out), Y[:, None] + [2, 4], atol=1e-6)


@either
def test_gaps_of_ones_own(together):
    table = long_table().astype({"flow": object})
    table.loc[[1, 2], "flow"] = -99, "dry"
    flow = open_either(table, together, gaps=[-99, "dry"]).flow
    assert np.flatnonzero(np.isnan(by_run(flow))).tolist() == [1, 2]


def test_runs_that_share_no_dates_are_refused():
    rows = [f"{n // 2},2001-06-{n + 1:02d},1.5" for n in range(8)]
    Path("all.csv").write_text("\n".join(["run,date,y", *rows, ""]))
    with pytest.raises(xm.InputError, match="the runs differ in 'date'"):
        xm.read_outputs("all.csv")


def test_a_layout_past_the_limit_is_refused():
    sparse = pd.DataFrame({"time": range(30_000), "tree": range(30_000), "y": 1.5})
    write_each(sparse.assign(run=0))
    with pytest.raises(xm.FileError, match="would be 900,000,000, past the limit"):
        opened("r{run}.csv", roles={"time": "time", "tree": "label"})


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    ("row", "quick"),
    [
        ('9 1 "s 1" 0.25', True),
        ("9 1 s1 NA", True),
        ("9 1 s1 1.5d3", True),
        ("9 1 s1 FAILED", True),
        ("9 1 s1 0.25 # checked", False),
        ("9 1 s1", False),
        ("9 1 s1 0.25 7", False),
        ("", False),
    ],
)
def test_a_long_file_is_read_quickly_and_like_a_short_one(delimiter, row, quick, monkeypatch):
    values = np.random.default_rng(0).normal(size=2000).tolist()
    rows = [f"{n // 200} {n // 2 % 100 + 2} s{n % 2} {value}" for n, value in enumerate(values)]
    lines = ["run time site q", *rows[:1000], row, *rows[1000:], ""]
    Path("all.txt").write_text(
        "\n".join(lines).replace(" ", delimiter).replace(f"s{delimiter}1", "s 1")
    )

    def outcome():
        with warnings.catch_warnings(record=True, action="always") as said:
            try:
                return xm.read_outputs("all.txt"), [str(w.message) for w in said]
            except xm.InputError as error:
                return xr.Dataset(), [str(error)]

    assert (reading.read_table("all.txt", bulk=True).bulk is not None) == quick
    fast = outcome()
    monkeypatch.setattr(reading, "_END_LINES", 10_000)
    slow = outcome()
    xr.testing.assert_identical(fast[0], slow[0])
    assert fast[1] == slow[1]


@pytest.mark.parametrize("header", ["date", "year,month,day"])
def test_two_frequencies_in_a_runs_folder(header):
    for run, y in enumerate(Y):
        Path(f"m{run}").mkdir()
        for name, frequency in (("flow", "D"), ("gpp", "MS")):
            dates = pd.date_range("2001-01-01", "2001-02-28", freq=frequency)
            form = "%Y-%m-%d" if header == "date" else "%Y,%m,%d"
            rows = [f"{date:{form}},{y + 59 * (date.month == 2)}" for date in dates]
            Path(f"m{run}/{name}.csv").write_text("\n".join([f"{header},{name}", *rows, ""]))
    means = xm.reduce_time(opened("m{run}/*.csv"))
    assert_allclose([by_run(means[name]).ravel() for name in ("flow", "gpp")], [Y + 28] * 2)


@pytest.mark.parametrize(
    "tables",
    [
        {"year,a": ["2001,", "2002,"], "year,month,b": ["2001,1,", "2001,2,", "2001,3,"]},
        {"a": ["", "", ""], "b": ["", ""]},
        {"time,a": ["0,", "1,", "2,", "3,"], "time,b": ["0,", "3,"]},
        {"date,a": ["30/01/2001,", "31/01/2001,"], "year,month,b": ["2001,1,", "2001,2,"]},
    ],
)
def test_two_frequencies_however_they_are_dated(tables):
    for run, y in enumerate(Y):
        Path(f"m{run}").mkdir()
        for header, rows in tables.items():
            lines = [header, *(f"{row}{y}" for row in rows), ""]
            Path(f"m{run}/{header[-1]}.csv").write_text("\n".join(lines))
    responses = opened("m{run}/*.csv")
    for header, rows in tables.items():
        assert_allclose(by_run(responses[header[-1]]), np.tile(Y[:, None], len(rows)))


@either
def test_a_time_of_day_as_a_number(together):
    table = long_table({"date": "%Y-01-01", "time": "%d00"})
    assert_allclose(by_run(xm.reduce_time(open_either(table, together)).flow), MEANS)


def test_as_a_spreadsheet_saves_it():
    text = (
        "station,date,flow\n,,-\nKöln,2001-01-12,１．５\nKo\u0308ln,2001-01-13,2\nA,2001-01-12,3\n"
    )
    for run in RUNS:
        Path(f"r{run}.csv").write_text(text + "A,2001-01-13,4\nTotal,,10.5\n")
    assert by_run(opened("r{run}.csv").flow)[0].tolist() == [1.5, 3, 2, 4]
    Path("all.csv").write_text("run,tas,pr\n0,1,(0.5)\n1,2,(1.5)\n")
    with pytest.warns(xm.MorrisWarning, match="'pr' holds more text"):
        xm.read_outputs("all.csv")


@pytest.mark.parametrize("run", [0, 5])
@pytest.mark.parametrize("row", ["{},,,FAILED", "{},NA,NA,NA", "{},FAILED", "{},7,,-99"])
def test_a_failed_run_may_leave_one_row_without_a_date(run, row):
    table = long_table()
    header, rows = table[table.run != run].to_csv(index=False).split("\n", 1)
    Path("all.csv").write_text(f"{header}\n{row.format(run)}\n{rows}")
    with pytest.warns(xm.MorrisWarning, match=f"lack rows .*: {run}\\."):
        flow = xm.read_outputs("all.csv", gaps=-99).flow.sel(run=RUNS)
    assert_allclose(flow, np.where(RUNS[:, None, None] == run, np.nan, FLOW))


@pytest.mark.parametrize("labels", [["mean", "max"], ["north", "Total"]])
def test_a_label_of_every_run_is_no_row_of_totals(labels):
    rows = [f"{label},{run},{y + i}" for run, y in enumerate(Y) for i, label in enumerate(labels)]
    Path("all.csv").write_text("\n".join(["kind,run,q", *rows, ""]))
    assert_allclose(by_run(opened("all.csv").q), Y[:, None] + [0, 1])


@pytest.mark.parametrize("name", ["time", "year"])
def test_a_later_column_of_times_is_an_output_if_the_runs_differ_in_it(name):
    times = np.outer(RUNS + 1, [1, 2, 3])
    table = pd.DataFrame({"run": RUNS.repeat(3), "h": times.ravel(), name: times.ravel(), "x": 0.5})
    write_each(table)
    with pytest.warns(xm.MorrisWarning, match=f"runs differ in '{name}'"):
        assert_allclose(by_run(opened("r{run}.csv")[name]), times)
    write_each(table.assign(**{name: [1, 2, 3] * len(Y)}))
    means = xm.reduce_time(opened("r{run}.csv", variables="h"))
    assert_allclose(by_run(means.h).ravel(), times.mean(1))


def test_the_row_counter_of_mhm_is_no_output():
    for run, y in enumerate(Y):
        Path(f"r{run}.out").write_text(f"No Day Mon Year Qsim\n1 1 1 2001 {y}\n2 2 1 2001 {y}\n")
    assert list(opened("r{run}.out")) == ["Qsim"]


@either
def test_a_heading_may_say_since_when_days_count(together):
    table = long_table()
    days = (pd.to_datetime(table.date) - pd.Timestamp("1899-12-30")).dt.days
    table = table.assign(date=days).rename(columns={"date": "date (days since 1899-12-30)"})
    flow = xm.select_period(open_either(table, together), "2002:").flow
    assert_allclose(by_run(flow), FLOW[:, 2:].reshape(len(Y), -1))


def test_a_point_between_semicolons_that_may_part_thousands():
    Path("all.csv").write_text("run;q\n0;950\n1;2.000\n")
    with pytest.warns(xm.MorrisWarning, match="parts the thousands"):
        xm.read_outputs("all.csv")
    Path("ranges.csv").write_text("name;min;max\na;0;2.000\n")
    with pytest.warns(xm.MorrisWarning, match="parts the thousands"):
        xm.read_parameters("ranges.csv")
    Path("all.csv").write_text("run;q\n0;1.250.000\n1;2.000\n")
    with pytest.raises(xm.InputError, match="line 3: '2.000'"):
        xm.read_outputs("all.csv")
    Path("all.csv").write_text("run;q;h\n0;950.000;3\n1;2.000;1.125\n")
    assert xm.read_outputs("all.csv").q.values.tolist() == [950, 2]


def test_a_place_must_be_a_number():
    table = long_table(sites=SITES["places"]).astype({"Lon": object})
    table.loc[0, "Lon"] = "NaN"
    with pytest.raises(xm.InputError, match="line 2: 'NaN' in the column 'Lon'"):
        open_either(table, True)
