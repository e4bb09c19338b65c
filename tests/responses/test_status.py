import warnings

import dask.array
import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xmorris as xm
from xmorris.blockwise.direct import Selection

DESIGN = xm.trajectory_design(dict.fromkeys("abc", (0, 1)), trajectories=5, rng=0)
A, B = (DESIGN.value.sel(parameter=name, drop=True).drop_attrs() for name in "ab")
COORDS = {
    "time": xr.date_range("2001-01-01", periods=24, freq="MS"),
    "lat": [-30.0, 30],
    "lon": [0.0, 120, 240],
}
CLIMATE = xr.DataArray(np.random.default_rng(0).normal(280, 5, (24, 2, 3)), COORDS)
#: Rain is zero in January, so each run's minimum over time is.
RAIN = (CLIMATE / 280).where(CLIMATE.time.dt.month > 1, 0)
HEALTHY = xr.Dataset({"tas": A + CLIMATE, "pr": (1 + B) * RAIN}).where(
    (CLIMATE.lat < 0) | (CLIMATE.lon > 0)
)
#: Where each fault strikes, what it leaves, and the reason to expect.
FAULTS = [
    (True, np.nan, "all missing in 'tas', 'pr'"),
    (True, -9999, "nothing but -9999 in 'tas', 'pr'"),
    (True, 0, "all zero in 'tas', 'pr'"),
    (CLIMATE.time.dt.year > 2001, 1e20, "some values are markers in 'tas', 'pr'"),
    (CLIMATE.lon == 120, -999, "some values are markers in 'tas', 'pr'"),
    (CLIMATE.time.dt.year > 2001, np.inf, ""),
    (CLIMATE.lat > 0, np.nan, ""),
]
REDUCTIONS = {
    "mean": xm.reduce_time,
    "minimum": lambda runs: xm.reduce_time(runs, "min"),
    "yearly sums": lambda runs: xm.reduce_time(runs, "sum", by="year"),
    "area": xm.reduce_area,
    "both": lambda runs: xm.reduce_area(xm.reduce_time(runs, skipna=True), "integral"),
    "skill": lambda runs: xm.skill(runs, xr.Dataset({"tas": CLIMATE, "pr": RAIN})),
}


def struck(runs, run, where, value):
    return runs.where(~((DESIGN.run == run) & where), value).transpose("trajectory", "step", ...)


def as_files(runs):
    for run in DESIGN.run.values.flat:
        one = runs.isel(trajectory=run // 4, step=run % 4)
        one.drop_vars(["trajectory", "step", "run"]).to_netcdf(f"run_{run}.nc")
    return xm.open_ensemble("run_{run}.nc", DESIGN)


FORMS = {
    "memory": lambda runs: runs,
    "dask": lambda runs: runs.chunk(trajectory=2, time=10, lon=2),
    "files": as_files,
}


@pytest.mark.filterwarnings("ignore::xmorris.MorrisWarning")
@pytest.mark.parametrize("seed, form", list(enumerate(FORMS)))
def test_a_run_has_the_same_status_before_and_after_each_reduction(seed, form):
    numbers, runs = np.random.default_rng(seed).permutation(20)[: len(FAULTS)], HEALTHY
    for run, (where, value, _) in zip(numbers, FAULTS, strict=True):
        runs = struck(runs, run, where, value)
    reasons = {run: fault[2] for run, fault in zip(numbers, FAULTS, strict=True) if fault[2]}
    runs = FORMS[form](runs)
    for name, reduce in {"raw": lambda runs: runs, **REDUCTIONS}.items():
        found = xm.failures(DESIGN, reduce(runs))
        # Scores have other names, and the least rain is zero in every run.
        part = slice(8 if name in ("skill", "minimum") else None)
        for run, reason in found.reason.to_series().items():
            assert reason[part] == reasons[run][part], name
        assert set(found.failed_run.values) == set(reasons), name
        assert set(DESIGN.run.values[found.short]) == set(numbers[-2:]), name


@pytest.mark.parametrize("reduce", REDUCTIONS.values(), ids=REDUCTIONS)
def test_healthy_runs_stay_healthy_and_get_no_warning(reduce):
    assert xm.failures(DESIGN, reduce(HEALTHY)).summary == "No run failed."


def test_zeros_that_a_reduction_makes_are_no_crash():
    rain = (RAIN * (1 + B)).where((CLIMATE.time.dt.month > 1) | (A < 0.5), 1).rename("pr")
    least = xm.reduce_time(rain, "min")
    assert (least.max(["lat", "lon"]) == 0).any() and not xm.failures(DESIGN, least).failed.any()


@pytest.mark.parametrize("name", ["reduced.nc", "reduced.zarr"])
def test_the_status_is_saved(name):
    runs = struck(struck(HEALTHY, 3, True, -9999), 6, CLIMATE.lat > 0, np.nan)
    with pytest.warns(xm.MorrisWarning, match="Run 3 holds nothing but -9999"):
        xm.save(xm.reduce_time(runs.chunk()), name, progress=False)
    found = xm.failures(DESIGN, xm.open_ensemble(name, DESIGN))
    assert found.reason.item().startswith("nothing but -9999 in")
    assert DESIGN.run.values[found.short].tolist() == [6]


def test_the_status_follows_flat_runs_in_any_order():
    flat = struck(HEALTHY, 6, True, 0).stack(run_=["trajectory", "step"]).swap_dims(run_="run")
    flat = flat.drop_vars(["run_", "trajectory", "step"]).isel(run=slice(None, 0, -1))
    reduced = xm.reduce_time(flat.chunk(run=5))
    assert xm.failures(DESIGN, reduced).failed_run.values.tolist() == [0, 6]


def test_a_run_that_is_taken_out_after_a_reduction_has_failed():
    reduced = xm.reduce_time(HEALTHY).where(DESIGN.run != 2)
    assert xm.failures(DESIGN, reduced).failed_run.values.tolist() == [2]


def test_the_status_is_lazy_and_comes_from_the_same_pass():
    reads = []
    tas = HEALTHY.tas.transpose("trajectory", "step", ...)
    data = dask.array.from_array(tas.values, (1, -1, 12, -1, -1))
    data = data.map_blocks(lambda block: reads.append(1) or block, meta=data._meta)
    reduced = xm.reduce_area(xm.reduce_time(tas.copy(data=data)))
    assert not reads
    xm.screen_runs(DESIGN, reduced)
    assert len(reads) == 10


@pytest.mark.parametrize("form", FORMS)
def test_a_run_that_blew_up_in_a_part_of_the_grid_gets_no_mean_of_the_rest(form):
    late = CLIMATE.time.dt.year > 2001
    runs = FORMS[form](struck(HEALTHY, 4, (CLIMATE.lat > 0) & late, np.nan))
    regions = {"south": CLIMATE.lat < 0, "all": CLIMATE.lat < 90}
    with pytest.warns(xm.MorrisWarning, match="Run 4 lacks cells"):
        means = xm.reduce_area(runs, regions=regions).tas.compute()
    lost = (DESIGN.run == 4) & late & (means.region == "all")
    expected = xm.reduce_area(HEALTHY, regions=regions).tas.where(~lost)
    assert_allclose(means, expected.transpose(*means.dims))


def test_gaps_in_half_of_the_runs_are_told_and_gaps_in_all_are_not():
    half = HEALTHY.where((DESIGN.run % 2 == 0) | (CLIMATE.lat < 0))
    with pytest.warns(xm.MorrisWarning, match="may be of other cells"):
        assert xm.reduce_area(half).tas.notnull().all()
    ice = (A + xr.DataArray(np.ones(30), {"lat": np.arange(50.0, 80)})).rename("ice")
    ice = ice.where(ice.lat > 50 + DESIGN.run)
    assert xm.reduce_area(ice).notnull().all() and not xm.failures(DESIGN, ice).short.any()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("where", [True, CLIMATE.time.dt.year > 2001, CLIMATE.lon == 120])
def test_markers_count_as_missing_whatever_the_chunks(form, where):
    marked, missing = (struck(HEALTHY, 4, where, value)[["tas"]] for value in (-9999, np.nan))
    marked = FORMS[form](marked)
    for how in ("mean", "sum", "max"):
        with pytest.warns(xm.MorrisWarning, match="Run 4 holds .*-9999"):
            found = xm.reduce_time(marked, how, by="year").tas.values
        assert_allclose(found, xm.reduce_time(missing, how, by="year").tas)
    with pytest.warns(xm.MorrisWarning, match="run 4 holds .*-9999"):
        result = xm.analyze(DESIGN, marked, bootstrap=20, rng=0).compute()
    expected = xm.analyze(DESIGN, missing, bootstrap=20, rng=0)
    for name in expected.data_vars:
        assert_allclose(result[name], expected[name], atol=1e-9)


@pytest.mark.parametrize("form", ["memory", "large", "dask"])
@pytest.mark.parametrize("marker", [-9999, 1e20])
def test_analyze_finds_a_marker_in_one_cell_of_many(form, marker, monkeypatch):
    if form == "large":
        monkeypatch.setattr("xmorris.responses.notes.DEFAULT_BLOCK_BYTES", 0)
    cells = xr.DataArray(np.arange(5000), dims="cell")
    runs = struck(2 * A + np.sin(cells), 5, cells == 1234, marker)
    with pytest.warns(xm.MorrisWarning, match="run 5 holds"):
        result = xm.analyze(DESIGN, runs.chunk(cell=2000) if form == "dask" else runs).compute()
    assert_allclose(result.mu.sel(parameter="a"), 2)
    assert result.n_effects.sum() == 15 * 5000 - 2


@pytest.mark.parametrize("flat", [False, True])
def test_an_output_that_is_named_like_a_label_of_runs_lasts_through_a_reduction(flat):
    numbers = DESIGN.run.reset_coords(drop=True)
    runs = HEALTHY.assign(cases=7 * B, member=numbers + 1, job_id=numbers + 5000)
    runs["samples"] = 100 + 3 * numbers
    if flat:
        runs = runs.drop_vars("run").stack(run=("trajectory", "step"), create_index=False)
        runs = runs.drop_vars(["trajectory", "step"])
    for responses in (runs, xm.reduce_time(runs)):
        result = xm.analyze(DESIGN, responses)
        assert_allclose(result.cases_mu, [0, 7, 0], atol=1e-12)
        assert {"samples_mu", "member_mu", "job_id_mu"} & set(result) == {"samples_mu"}


def test_members_that_count_from_elsewhere_keep_their_labels_through_a_score():
    order = np.random.default_rng(0).permutation(20)
    rows = HEALTHY.tas.transpose("trajectory", "step", ...).values.reshape(20, 24, 2, 3)
    runs = xr.Dataset(
        {"tas": (("run", *COORDS), rows[order]), "member": ("run", 101 + order)}, COORDS
    )
    bias = xm.unstack_runs(xm.skill(runs, CLIMATE.rename("tas"), "bias"), DESIGN, first_run=101)
    assert_allclose(xm.aggregate(xm.analyze(DESIGN, bias)).tas_bias_mu, [1, 0, 0], atol=1e-9)


def test_an_error_that_a_join_has_spread_stays_with_its_run():
    whole = HEALTHY.assign_coords(run_error=xr.full_like(DESIGN.run, "", object))
    lost = whole.assign_coords(run_error=whole.run_error.where(DESIGN.run != 0, "crashed"))
    joined = xr.concat([whole, lost], "scenario", coords="different", compat="equals")
    found = xm.failures(DESIGN, xm.reduce_time(joined))
    assert found.reason.to_series().to_dict() == {0: "crashed"}


def test_gaps_in_most_runs_are_told():
    most = HEALTHY.where((DESIGN.run % 4 == 0) | (CLIMATE.lat < 0))
    with pytest.warns(xm.MorrisWarning, match="Run 1, 2, 3, 5, .* may be of other cells"):
        xm.reduce_area(most)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("reduce", [xm.reduce_time, lambda runs: runs])
def test_a_blow_up_that_stays_finite_is_told_once(form, reduce):
    runs = FORMS[form](struck(HEALTHY, 5, CLIMATE.lon == 120, CLIMATE**7))
    with pytest.warns(xm.MorrisWarning, match="run 5 holds values over a million") as caught:
        xm.analyze(DESIGN, reduce(runs)).compute()
    assert len(caught) == 1


def test_a_wide_spread_is_no_blow_up():
    runs = xr.Dataset({"wide": 11 ** (12 * A + 3 * B), "trace": 1e-20 + (DESIGN.run == 5)})
    assert xm.analyze(DESIGN, runs).wide_n_effects.min() == 5


def test_a_table_of_reduced_runs_loses_only_the_failed_ones():
    means = xm.reduce_area(xm.reduce_time(struck(HEALTHY, 3, True, np.nan)))
    assert sorted(means.to_dataframe().dropna().run) == [run for run in range(20) if run != 3]


def test_a_cap_or_a_marker_that_all_runs_share_is_a_value():
    humidity = (CLIMATE / 3 + 5 * A).clip(max=99.9).rename("rh")
    land = HEALTHY.tas.fillna(-9999)
    for runs in (humidity, land):
        assert not xm.failures(DESIGN, runs).failed.any()
        assert xm.reduce_time(runs).notnull().all()
    assert xm.failures(DESIGN, struck(land, 7, True, -9999)).failed_run.values.tolist() == [7]


@pytest.mark.parametrize("fill", [-9999, 1e30])
def test_a_fill_that_all_runs_share_is_told_before_a_mean_over_cells(fill):
    with pytest.warns(xm.MorrisWarning, match="In all runs, 'tas' holds .* a fill value") as caught:
        xm.reduce_area(xm.reduce_time(HEALTHY.tas.fillna(fill)))
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(5))
def test_round_results_of_a_log_uniform_parameter_are_no_markers(seed):
    parameters = [
        xm.Parameter("k", distribution=scipy.stats.loguniform(1e-10, 1e-4)),
        xm.Parameter("b", 1, 10),
    ]
    design = xm.trajectory_design(parameters, trajectories=10, rng=seed)
    y = xm.to_frame(design).eval("b / k").to_numpy()
    assert y.max() >= 1e10 and not xm.failures(design, y).failed.any()
    assert xm.analyze(design, y).n_effects.values.tolist() == [10, 10]
    with pytest.warns(xm.MorrisWarning, match="run 3 holds nothing but 1e.20"):
        xm.analyze(design, np.where(np.arange(30) == 3, 1e20, y))


@pytest.mark.parametrize("form", FORMS)
def test_gaps_where_there_is_no_snow_are_no_blow_up(form):
    snowy = HEALTHY.where((DESIGN.run != 4) | (CLIMATE.lat < 0))[["tas"]]
    snowy.tas.attrs["cell_methods"] = "area: mean where snow"
    runs = FORMS[form](snowy)
    means = xm.reduce_area(runs, weights=None)
    assert_allclose(means.tas, snowy.tas.mean(["lat", "lon"]))
    assert not any(xm.failures(DESIGN, each).short.any() for each in (runs, means))


@pytest.mark.parametrize("form", FORMS)
def test_the_role_output_vouches_for_markers_and_gaps(form):
    capped = struck(struck(HEALTHY, 4, True, 9999), 9, CLIMATE.lat > 0, np.nan)[["tas"]]
    runs = xm.with_roles(FORMS[form](capped), {"tas": "output"})
    means = xm.reduce_area(xm.reduce_time(runs, "max"), weights=None)
    assert_allclose(means.tas, capped.tas.max("time").mean(["lat", "lon"]))
    assert xm.output_bounds(DESIGN, runs).tas_output_max.max() == 9999
    for responses in (runs, means):
        assert xm.failures(DESIGN, responses).summary == "No run failed."


@pytest.mark.parametrize(
    "change",
    [lambda runs: runs.stack(z=("trajectory", "step")), lambda runs: runs.rename(trajectory="t2")],
)
def test_failed_runs_stay_apart_when_their_dimensions_have_other_names(change):
    errors = xr.where(DESIGN.run == 4, "crashed", "")
    runs = struck(HEALTHY, 4, True, np.nan).assign_coords(run_error=errors)
    means = xm.reduce_area(xm.reduce_time(change(runs)))
    lost = change(errors) != ""
    assert_array_equal(means.tas.isnull().transpose(*lost.dims), lost)


def test_zeros_are_not_called_crashes():
    overflow = np.maximum(A - 0.5, 0) * (1 + B)
    count = int((overflow == 0).sum())
    summary = xm.failures(DESIGN, overflow).summary
    assert summary.startswith(f"{count} of 20 runs gave only zeros") and "true result" in summary
    assert xm.failures(DESIGN, overflow, zero_is_failure=False).summary == "No run failed."
    assert "zero_is_failure=False" in xm.screen_runs(DESIGN, overflow).caution
    assert "caution" not in xm.screen_runs(DESIGN, overflow, zero_is_failure=False).attrs
    assert "--" not in xm.refine_design(DESIGN, overflow).statement


@pytest.mark.parametrize(
    "function",
    [
        *(xm.analyze, xm.elementary_effects, xm.output_bounds, xm.total_index),
        *(xm.screen_runs, xm.refine_design),
    ],
)
def test_each_function_can_follow_its_own_advice(function):
    design = DESIGN
    if function is xm.total_index:
        design = xm.radial_design(dict.fromkeys("abc", (0, 1)), 5, rng=0)
    y = xr.DataArray(xm.to_frame(design).sum(axis=1).values, {"run": np.arange(20)})
    with pytest.raises(xm.InputError, match="missing='nan'"):
        function(design, y.drop_sel(run=5))
    with warnings.catch_warnings(action="ignore"):
        found = function(design, y.drop_sel(run=5), missing="nan")
        xr.testing.assert_equal(found, function(design, y.where(y.run != 5)))
    with pytest.raises(xm.InputError, match="first_run=1.*unstack_runs"):
        function(design, y.assign_coords(run=y.run + 1))


def test_only_the_fill_value_is_missing():
    for run in range(20):
        encoding = {"y": {"_FillValue": np.finfo(float).tiny}}
        xr.Dataset({"y": ("x", [0.0, run])}).to_netcdf(f"run_{run}.nc", encoding=encoding)
    assert_array_equal(xm.open_ensemble("run_{run}.nc", DESIGN).y[0, 1], [0, 1])


@pytest.mark.parametrize("name", ["reduced.nc", "reduced.zarr", None])
def test_files_are_read_once_to_save_or_screen_them(name, monkeypatch):
    runs, read = as_files(2 * HEALTHY), []
    arranged = Selection.arranged
    monkeypatch.setattr(Selection, "arranged", lambda s, v: read.append(v.size) or arranged(s, v))
    if name:
        xm.save(xm.reduce_time(runs), name, progress=False)
    else:
        xm.screen_runs(DESIGN, runs)
    assert sum(read) == 2 * runs.tas.size


@pytest.mark.filterwarnings("ignore::xmorris.MorrisWarning")
def test_outputs_that_were_reduced_apart_can_be_put_together():
    runs = struck(struck(HEALTHY, 3, True, np.nan), 7, True, -9999)
    both = xr.Dataset({"mean": xm.reduce_time(runs.tas), "area": xm.reduce_area(runs.pr)})
    assert xm.failures(DESIGN, both).failed_run.values.tolist() == [3, 7]
    apart = [xm.reduce_time(HEALTHY.pr).drop_vars("run_status"), xm.reduce_time(runs.tas)]
    merged = xr.merge(apart, compat="no_conflicts", join="exact")
    assert xm.failures(DESIGN, merged).failed_run.values.tolist() == [3, 7]
    members = xr.concat([xm.reduce_time(HEALTHY), xm.reduce_time(runs)], "member", coords="all")
    assert xm.failures(DESIGN, members).reason[1].item().startswith("nothing but -9999")


def test_two_reductions_of_the_same_runs_combine_without_reading_them():
    runs = struck(HEALTHY, 3, True, 0).chunk(time=10)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("The runs were read.")):
        high, low = xm.reduce_time(runs, "max"), xm.reduce_time(runs, "min")
        spread = xr.Dataset({"range": (high - low).tas, "area": xm.reduce_area(runs).pr})
    assert xm.failures(DESIGN, spread).failed_run.values.tolist() == [3]
    assert all(one.run_status[0, 3] == 2 for one in dask.compute(high, low))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "chain",
    [
        lambda runs: xm.reduce_time(xm.deaccumulate(runs, "pr"), "sum"),
        lambda runs: xm.reduce_time(xm.difference(runs, HEALTHY / 2)),
        lambda runs: xm.difference(*(xm.deaccumulate(r, "pr") for r in (runs, HEALTHY / 2))),
    ],
    ids=["handed on", "subtracted", "handed on and subtracted"],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_marker_gets_into_no_result(chain, form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    one = (CLIMATE.time == CLIMATE.time[1]) & (CLIMATE.lat < 0) & (CLIMATE.lon == 120)
    marked, blank = (struck(HEALTHY, 5, one, x) for x in (-9999, np.nan))
    found, expected = chain(FORMS[form](marked)), chain(blank)
    assert_allclose(found.tas.transpose(*expected.tas.dims), expected.tas)


def test_the_warning_names_each_marker():
    with pytest.warns(UserWarning, match=r"Run 2, 5 holds nothing but -9999 or 1e\+20,"):
        xm.reduce_time(struck(struck(HEALTHY, 2, True, -9999), 5, True, 1e20))
