from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from xmorris.design.dataset import share_runs
from xmorris.responses.causes import likely_cause, suspect_runs

PARAMETERS = dict.fromkeys("abcd", (1, 4))
DESIGN = xm.trajectory_design(PARAMETERS, 12, rng=0)
TABLE = xm.to_frame(DESIGN)
TOP = (TABLE.c == 4).to_numpy()


def fragile(p):
    if p["c"] == 4:
        raise FloatingPointError("CFL violated")
    return p["a"] + 2 * p["b"] + 3 * p["c"] + 4 * p["d"]


def ocean():
    """A field over the runs, with one cell of land."""
    return xr.DataArray(TABLE.a.to_numpy()[:, None] * [1, 2, np.nan], dims=("run", "cell"))


@pytest.fixture(scope="module")
def responses():
    return xm.evaluate(fragile, DESIGN, on_error="nan")


def test_failure_at_the_top_level_costs_only_its_effects(responses):
    result = xm.analyze(DESIGN, responses)
    np.testing.assert_allclose(result.y_mu, [3, 6, 9, 12])
    kept = dict.fromkeys("abcd", 0)
    for first, second in zip(
        DESIGN.run[:, :-1].values.flat, DESIGN.run[:, 1:].values.flat, strict=True
    ):
        moved = (TABLE.loc[first] != TABLE.loc[second]).idxmax()
        kept[moved] += not (TOP[first] or TOP[second])
    assert result.y_n_effects.values.tolist() == list(kept.values())
    assert max(kept.values()) < 12


def test_report_lists_runs_rates_and_steps(responses):
    report = xm.failures(DESIGN, responses)
    assert report.parameter[0] == "c"
    assert report.suspicion[0] == pytest.approx(1)
    assert report.failed_run.values.tolist() == TABLE.index[TOP].tolist()
    assert set(report.reason.values) == {"FloatingPointError: CFL violated"}
    np.testing.assert_array_equal(report.value.sel(parameter="a"), TABLE.a[TOP])
    for name in "abcd":
        rates = (TABLE.c == 4).groupby(TABLE[name]).mean()
        np.testing.assert_allclose(report.failure_rate.sel(parameter=name), rates)
    assert report.setting.sel(parameter="c").values.tolist() == ["1", "2", "3", "4"]
    crossing = int(TOP.reshape(12, 5).any(axis=1).sum())
    assert report.n_breaks.values.tolist() == [crossing, 0, 0, 0]
    assert report.change.values.tolist() == ["c: 2 -> 4"] * crossing
    assert TOP[report.failing_run].all()
    assert not TOP[report.working_run].any()
    assert (abs(report.failing_run - report.working_run) == 1).all()


@pytest.mark.parametrize("failing", [True, False])
def test_report_survives_a_file(failing, responses):
    report = xm.failures(DESIGN, responses if failing else ocean())
    xm.save(report, "report.nc")
    assert xr.load_dataset("report.nc").failed.sum() == TOP.sum() * failing


def test_land_is_no_failure():
    report = xm.failures(DESIGN, ocean())
    assert (report.sizes["failed_run"], report.sizes["transition"]) == (0, 0)
    assert report.parameter.values.tolist() == list("abcd")
    assert (report.coverage == 1).all()


def test_blank_runs_are_flagged():
    sst = ocean()
    sst[3], sst[7], sst[9, :2], sst[11, 0] = np.nan, np.inf, 0, np.nan
    assert suspect_runs(DESIGN, sst.to_dataset(name="sst")) == {
        3: "all missing in 'sst'",
        7: "all missing in 'sst'",
        9: "all zero in 'sst'",
    }
    assert xm.failures(DESIGN, sst).left_out.values.tolist() == [True, True, False]
    assert xm.failures(DESIGN, sst).coverage.values.ravel()[11] == 0.5
    report = xm.failures(DESIGN, sst, zero_is_failure=False)
    assert report.failed_run.values.tolist() == [3, 7]
    assert np.flatnonzero(report.all_zero).tolist() == [9]


def test_zero_run_is_judged_by_the_fields_that_vary():
    sst, snow = ocean(), ocean()
    sst[9], snow[[9, 20]] = 0, 0
    others = {"area": xr.ones_like(sst), "never": 0 * sst, "count": ("run", 1.0 + TABLE.index)}
    dataset = xr.Dataset({"sst": sst, "snow": snow, "unused": sst * np.nan, **others})
    assert suspect_runs(DESIGN, dataset) == {9: "all zero in 'sst', 'snow'"}


def test_true_zeros_do_not_hide_the_culprit():
    y = np.where(TOP, np.nan, (TABLE.a - 1) * (TABLE.b - 1))
    assert xm.failures(DESIGN, y).parameter[0] == "c"


def test_crash_recorded_as_zero_names_the_culprit():
    assert xm.failures(DESIGN, np.where(TOP, 0, TABLE.a)).parameter[0] == "c"


def test_lazy_responses_are_read_once():
    reads = []

    def read(block):
        reads.append(block.shape)
        return block

    sst = ocean().where(~TOP[:, None])
    lazy = dask.array.from_array(sst.values, (-1, 1)).map_blocks(read, meta=np.empty((0, 0)))
    assert xm.failures(DESIGN, sst.copy(data=lazy)).failed.sum() == TOP.sum()
    assert reads == [(60, 1)] * 3


@pytest.mark.parametrize(
    "design", [xm.radial_design(PARAMETERS, 16), xm.oat_design(PARAMETERS, 16, rng=0)]
)
def test_continuous_designs_are_binned(design):
    c = xm.to_frame(design).c
    report = xm.failures(design, np.where(c >= 3.25, np.nan, 1.0))
    assert report.parameter[0] == "c"
    assert report.failure_rate[0].values.tolist() == [0, 0, 0, 1]
    assert report.setting[0, 3] == f"{c[c >= 3.25].min():.6g} to {c.max():.6g}"


def test_groups_and_choices():
    parameters = [
        xm.Parameter("a", 1, 4, group="cloud"),
        xm.Parameter("b", 1, 4, group="cloud"),
        xm.Parameter("scheme", choices=["kain", "tiedtke", "zhang"]),
    ]
    design = xm.trajectory_design(parameters, 12, rng=0)
    table = xm.to_frame(design)
    report = xm.failures(design, np.where(table.scheme == "tiedtke", np.nan, 1))
    assert report.setting[0].values.tolist() == ["kain", "tiedtke", "zhang", ""]
    np.testing.assert_array_equal(report.failure_rate[0], [0, 1, 0, np.nan])
    report = xm.failures(design, np.where(table.b == 4, np.nan, 1))
    assert (report.parameter[0], set(report.moved.values)) == ("b", {"cloud"})


def test_runs_not_yet_done_have_not_failed():
    with pytest.raises(xm.RunError) as caught:
        xm.evaluate(fragile, DESIGN.isel(trajectory=np.argsort(TOP[::5], kind="stable")))
    design = DESIGN.sel(trajectory=caught.value.responses.trajectory.values)
    report = xm.failures(design, caught.value.responses)
    assert report.failed_run.values.tolist() == [caught.value.run]
    assert report.n_runs[0].sum() == caught.value.responses.y.count() + 1


def test_every_run_missing():
    assert xm.failures(DESIGN, np.full(60, np.nan)).failed.all()


WIDE = xm.trajectory_design(dict.fromkeys("abcdef", (1, 4)), 20, rng=1)


@pytest.mark.parametrize(
    ("rule", "cause", "suspects", "words"),
    [
        ("c > 4", "none", "", "No run failed."),
        ("c > 0", "all", "", "140 of 140 runs failed"),
        ("c == 4", "parameter", "c", "with c = 4, and no other."),
        ("c < 3", "parameter", "c", "with c <= 2, and no other."),
        ("c > 2 and e == 1", "combination", "ce", "e = 1"),
        ("c == 4 or a == 1", "parameter", "ac", "a = 1"),
        ("c == 4 or run == 70", "parameter", "c", "and 1 of the"),
    ],
)
def test_the_likely_cause(rule, cause, suspects, words):
    report = xm.failures(WIDE, np.where(xm.to_frame(WIDE).eval(rule), np.nan, 1.0))
    assert report.cause == cause
    assert "".join(sorted(report.parameter[report.suspected].values)) == suspects
    assert words in report.summary


def test_failures_at_random_are_not_blamed_on_a_parameter():
    table, rng = xm.to_frame(WIDE), np.random.default_rng(0)
    causes = [likely_cause(table, rng.permutation(140) < 3 + i % 15).kind for i in range(40)]
    assert causes.count("unknown") >= 39


def test_an_outage_is_not_blamed_on_the_values_that_its_runs_share():
    table = xm.to_frame(xm.trajectory_design({f"p{i}": (0, 1) for i in range(30)}, 10, rng=0))
    outages = [(table.index >= start) & (table.index < start + 15) for start in range(3, 290, 29)]
    assert {likely_cause(table, failed).kind for failed in outages} == {"unknown"}


def test_a_shared_run_counts_once():
    design = share_runs(xm.trajectory_design(dict.fromkeys("ab", (1, 4)), 20, rng=0))
    table = xm.to_frame(design)
    assert len(table) <= 16
    report = xm.failures(design, np.where(table.b == 4, np.nan, 1.0))
    assert report.failed_run.values.tolist() == table.index[table.b == 4].tolist()
    assert (report.n_runs.sum("level") == len(table)).all()
    pairs = list(zip(report.working_run.values, report.failing_run.values, strict=True))
    assert 0 < len(pairs) == len(set(pairs))
    np.testing.assert_array_equal(report.failed, design.value.sel(parameter="b") == 4)


@pytest.mark.parametrize("failing", ["=tiedtke", "none"])
def test_the_report_as_a_table(failing):
    parameters = [xm.Parameter("a", 1, 4), xm.Parameter("scheme", choices=["kain", "=tiedtke"])]
    design = xm.trajectory_design(parameters, 6, rng=0)
    runs = xm.to_frame(design)
    report = xm.failures(design, np.where(runs.scheme == failing, np.nan, 1.0))
    xm.save(report, "report.nc")
    expected = runs[runs.scheme == failing].assign(reason="all missing in 'y'").reset_index()
    for table in (xm.to_pandas(report), xm.to_pandas(xr.load_dataset("report.nc"))):
        assert list(table)[:2] == ["run", "reason"]
        assert table[list(expected)].values.tolist() == expected.values.tolist()
    xm.save(report, "report.csv")
    assert Path("report.csv").read_text().count(",'=tiedtke,") == len(expected)
