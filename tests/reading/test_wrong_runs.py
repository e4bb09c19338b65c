"""Ways to pair runs with the wrong points. Each must be put right, or refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command, never_compute, small_design

DESIGN, OTHER = small_design(2, 4), small_design(2, 4, rng=1)
TABLE = xm.to_frame(DESIGN).eval("y = 2 * x1 + 5 * x2")
AS_LISTED = sorted(range(12), key=str)


def model(p):
    return 2 * p["x1"] + 5 * p["x2"]


def check(responses):
    result = xm.analyze(DESIGN, responses)
    np.testing.assert_allclose(result.y_mu.squeeze(), [2, 5])
    return result


@pytest.mark.parametrize("name", ["member_id", "realization", "run"])
@pytest.mark.parametrize("kind", ["coords", "data_vars"])
def test_labels_beside_the_member_dimension(name, kind):
    runs = xr.Dataset({"y": ("ens", TABLE.y[AS_LISTED]), name: ("ens", AS_LISTED)})
    (runs.set_coords(name) if kind == "coords" else runs).to_netcdf("all.nc")
    assert len(check(xm.open_ensemble("all.nc", DESIGN))) == 4


@pytest.mark.parametrize("column", ["case", "run_name", "file", "Run"])
def test_text_labels_in_a_table(column):
    table = pd.DataFrame({column: [f"run_{n}" for n in AS_LISTED], "y": TABLE.y.values[AS_LISTED]})
    table.to_csv("y.csv", index=False)
    check(xm.open_ensemble("y.csv", DESIGN))
    check(table.convert_dtypes())


def test_parameters_beside_the_outputs_are_checked_and_not_analysed():
    assert "x1_mu" not in check(TABLE)
    TABLE.round({"x1": 3}).to_csv("y.csv")
    check(xm.open_ensemble("y.csv", DESIGN))
    TABLE.sort_values("y").to_csv("sorted.csv", index=False)
    for refused in (
        lambda: xm.open_ensemble("y.csv", OTHER),
        lambda: xm.open_ensemble("sorted.csv", DESIGN),
        lambda: xm.analyze(OTHER, TABLE),
    ):
        with pytest.raises(xm.ResponseError, match="but the design has"):
            refused()


def test_responses_know_their_design():
    responses = xm.evaluate(model, DESIGN, store="runs")
    xm.save(responses, "all.nc", progress=False)
    fewer = xm.select_trajectories(OTHER, 2)
    for refused in (
        lambda: xm.analyze(OTHER, responses.y * 2),
        lambda: xm.analyze(fewer, responses.isel(trajectory=[0, 1])),
        lambda: xm.open_ensemble("runs/run_{run}.nc", OTHER),
        lambda: xm.open_ensemble("all.nc", OTHER),
    ):
        with pytest.raises(xm.ResponseError, match="belong to another design"):
            refused()
    rounded = xm.design_from_samples(TABLE[["x2", "x1"]].round(7), {"x2": (0, 1), "x1": (0, 1)})
    np.testing.assert_allclose(xm.analyze(rounded, responses).y_mu, [5, 2], rtol=1e-6)


def test_labels_that_chunking_made_lazy_do_not_start_the_scheduler():
    responses = xm.unstack_runs(TABLE[["y"]][1:], DESIGN, missing="nan").chunk()
    with never_compute():
        result = xm.analyze(DESIGN.chunk(), responses)
    assert result.attrs["missing_runs"].tolist() == [0]


def test_a_list_of_runs():
    check([xr.Dataset({"y": ("x", [y])}, {"x": [7]}) for y in TABLE.y])
    with pytest.raises(xm.ResponseError, match="do not fit together"):
        xm.analyze(DESIGN, [[1.0]] * 11 + [[1.0, 2.0]])


def test_dropping_a_run_by_dakotas_number():
    rows = [
        f"{n + 1} NO_ID {r.x1!r} {r.x2!r} {-999 if n == 2 else r.y!r}"
        for n, r in enumerate(TABLE.itertuples())
    ]
    Path("t.dat").write_text("\n".join(["%eval_id interface x1 x2 y", *rows, ""]))
    Path("p.txt").write_text("x1 0 1\nx2 0 1\n")
    command("analyze", "t.dat", "t.dat", "--parameters", "p.txt", "--drop-runs", 3, "-o", "m.nc")
    np.testing.assert_allclose(xr.load_dataset("m.nc").y_mu, [2, 5])


def test_final_states_of_runs_that_stopped_early():
    for run, y in TABLE.y.items():
        Path(f"run_{run}.csv").write_text(f"year,y\n{40 if run in (3, 8) else 100},{y}\n")
    with pytest.raises(xm.ResponseError, match="'year' has 40"):
        xm.open_ensemble(".", DESIGN)


def test_numbering_from_one_with_gaps():
    for run, y in TABLE.y.drop(5).items():
        Path(f"run_{run + 1}.txt").write_text(f"{y}\n")
    with pytest.raises(xm.ResponseError, match="first_run=1"):
        xm.open_ensemble("run_{run}.txt", DESIGN, missing="nan", extra="ignore")
    Path("run_12.txt").unlink()
    with pytest.raises(xm.FileError, match="first_run=1"):
        xm.open_ensemble("run_{run}.txt", DESIGN)


def test_a_number_that_is_cut_short():
    for run, y in TABLE.y.items():
        Path(f"run_{run}.txt").write_text(f"{y:.15e}\n"[: {3: 5, 4: -1}.get(run)])
    assert check(xm.open_ensemble("run_{run}.txt", DESIGN, missing="nan")).missing_runs == [3]


def test_months_are_not_members():
    xr.Dataset({"y": ("month", np.arange(12.0))}).to_netcdf("run_0.nc")
    with pytest.raises(xm.ResponseError, match="none seems to count"):
        xm.open_ensemble("run_*.nc", DESIGN)
