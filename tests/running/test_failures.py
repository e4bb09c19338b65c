import dask.array
import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from xmorris.running.suspects import suspect_runs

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
    assert xm.failures(DESIGN, sst).coverage.values.ravel()[11] == 0.5
    report = xm.failures(DESIGN, sst, zero_is_failure=False)
    assert report.failed_run.values.tolist() == [3, 7]
    assert np.flatnonzero(report.all_zero).tolist() == [9]


def test_zero_run_is_judged_by_the_fields_that_vary():
    sst, snow = ocean(), ocean()
    sst[9], snow[[9, 20]] = 0, 0
    others = {"area": xr.ones_like(sst), "never": 0 * sst, "seconds": ("run", 1.0 + TABLE.index)}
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
