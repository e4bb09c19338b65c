import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from xmorris.responses.failed import mask_listed

DESIGN = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, trajectories=4, rng=0)
A = xm.to_frame(DESIGN)["a"].to_numpy()
FLAT = xr.Dataset(
    {"q": (("run", "time"), 100 + A[:, None] + np.arange(3.0))}, {"run": np.arange(12)}
)
WITHOUT_4 = xm.unstack_runs(FLAT.drop_sel(run=4), DESIGN, missing="nan")

HISTORIES = {
    "sum": lambda r: r.sum("time"),
    "no attributes": lambda r: r.sum("time").drop_attrs(),
    "no coordinates": lambda r: r.sum("time", keep_attrs=True).reset_coords(drop=True),
    "no reasons": lambda r: r.sum("time", keep_attrs=True).drop_vars("run_error"),
    "reasons as a variable": lambda r: r.sum("time").drop_attrs().reset_coords("run_error"),
    "one array": lambda r: r.q.sum("time"),
    "filled, as integers": lambda r: (r.fillna(0) * 9).round().astype(int).sum("time"),
    "reordered": lambda r: r.sum("time").isel(trajectory=[2, 0, 3, 1]).transpose("step", ...),
    "stacked": lambda r: r.sum("time").drop_vars("run").stack(run=("step", "trajectory")),
    "joined": lambda r: xr.concat([r.sum("time")] * 2, "site", coords="all"),
    "a table": lambda r: r.sum("time").to_dataframe().reset_index()[["run", "run_error", "q"]],
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("history", HISTORIES)
def test_a_failed_run_stays_failed(history, lazy):
    responses = HISTORIES[history](WITHOUT_4.chunk(step=2) if lazy else WITHOUT_4)
    effects = xm.elementary_effects(DESIGN, responses)
    assert effects.attrs["missing_runs"].tolist() == [4]
    effects = effects.q if isinstance(effects, xr.Dataset) else effects
    assert effects.isel(trajectory=1).isnull().all()
    slope = 27 if "integers" in history else 3
    np.testing.assert_allclose(effects.drop_isel(trajectory=1).sel(parameter="a"), slope)


def test_masking_adds_no_work_where_there_is_nothing_to_mask():
    whole = xm.unstack_runs(FLAT, DESIGN).chunk(time=1)
    assert mask_listed(whole).q.data is whole.q.data
    assert np.shares_memory(mask_listed(WITHOUT_4).q.values, WITHOUT_4.q.values)


def test_masking_is_lazy_and_leaves_its_input_alone():
    sums = WITHOUT_4.sum("time")
    with dask.config.set(scheduler=lambda *a, **k: pytest.fail("computed")):
        masked = mask_listed(sums.assign(q=sums.q.variable.chunk(1)))
    assert np.flatnonzero(masked.q.isnull()).tolist() == [4]
    assert mask_listed(sums).q.isnull().sum() == 1
    assert sums.q.notnull().all()


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize(("kind", "scale"), [("f4", None), ("f8", None), ("i4", None), ("i2", 0.5)])
def test_cells_that_were_never_written_are_missing(tmp_path, kind, scale, chunks):
    with netCDF4.Dataset(tmp_path / "runs.nc", "w") as file:
        file.createDimension("run", 12), file.createDimension("x", 3)
        q = file.createVariable("q", kind, ("run", "x"))
        if scale:
            q.scale_factor, q.add_offset = np.float32(scale), np.float32(0.1)
        for run, a in enumerate(A):
            q[run, : 2 if run == 4 else 3] = round(30 * a) + (0.1 if scale else 0)
    with xr.open_dataset(tmp_path / "runs.nc", chunks=chunks) as opened:
        result = xm.analyze(DESIGN, opened).sel(parameter="a").compute()
    np.testing.assert_allclose(result.q_mu_star, 30, rtol=1e-5)
    assert result.q_n_effects.values.tolist() == [4, 4, 3]


@pytest.mark.parametrize("cells", [slice(None), 0])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "marker", [-9999, -999.9, -99, 99999, -9999999, 1e18, 1e20, -9e33, -32768, 9.969209968386869e36]
)
def test_a_run_of_one_marker_is_reported(marker, dtype, cells):
    responses = FLAT.where(FLAT.run != 5, marker).astype(dtype).isel(time=cells)
    report = xm.failures(DESIGN, responses)
    assert report.failed_run.values.tolist() == [5]
    assert report.reason.item().startswith("nothing but")


@pytest.mark.parametrize(
    "values",
    [np.full(12, -9999.0), np.arange(12) * 100 + 499, 10.0 ** np.arange(12), np.r_[A[1:], 5000]],
)
def test_true_values_are_not_taken_for_markers(values):
    assert not xm.failures(DESIGN, values[:10].tolist() + [values[3]] * 2).failed.any()
