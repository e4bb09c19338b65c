import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import never_compute
from xmorris.running.store import is_store, open_store

PARAMETERS = {"a": (1, 4), "b": (10, 40)}
DESIGN = xm.oat_design(PARAMETERS, 2, rng=0)


class Model:
    """Notes its calls, and fails at the given ones."""

    def __init__(self, *failing):
        self.calls, self.failing = [], failing

    def __call__(self, p):
        self.calls.append(p)
        if len(self.calls) - 1 in self.failing:
            raise ValueError("diverged")
        return p["a"] * p["b"]


def expected(design):
    return design.value.prod("parameter").values


def rows(design, runs):
    return xm.to_frame(design).loc[runs].to_dict("records")


def snapshot():
    return {path: path.stat().st_mtime_ns for path in Path("runs").rglob("*")}


def test_each_run_is_on_disk_before_the_next_and_comes_back_lazily():
    with never_compute():
        responses = xm.evaluate(
            lambda p: len(list(Path("runs").glob("*.nc"))), DESIGN, store="runs"
        )
    assert responses.y.chunks
    np.testing.assert_array_equal(responses.y, DESIGN.run)
    assert xr.load_dataset("runs/run_4.nc").y == 4
    assert xr.load_dataset("runs/study/design.nc").attrs["xmorris_format"] == 1
    assert is_store("runs")
    assert not is_store(".")


def test_second_call_does_only_the_failed_runs():
    xm.evaluate(Model(1, 4), DESIGN, store="runs", on_error="nan")
    responses = xm.evaluate(model := Model(), DESIGN, store="runs")
    assert model.calls == rows(DESIGN, [1, 4])
    np.testing.assert_array_equal(responses.y, expected(DESIGN))
    assert "run_error" not in responses.coords
    assert not os.listdir("runs/failed")


@pytest.mark.parametrize("vectorized", [False, True])
def test_extension_does_only_the_new_runs(vectorized):
    xm.evaluate(Model(), DESIGN, store="runs", vectorized=vectorized)
    larger, model = xm.extend_design(DESIGN, 1, rng=0), Model()
    responses = xm.evaluate(model, larger, store="runs", vectorized=vectorized)
    assert np.ravel([p["a"] for p in model.calls]).tolist() == xm.to_frame(larger).a[6:].tolist()
    np.testing.assert_array_equal(responses.y, expected(larger))
    first = xm.evaluate(model := Model(), DESIGN, store="runs", vectorized=vectorized)
    assert (model.calls, first.sizes["trajectory"]) == ([], 2)
    with pytest.raises(xm.DesignError, match="in run 6"):
        xm.evaluate(Model(), xm.extend_design(DESIGN, 1, rng=1), store="runs")


@pytest.mark.parametrize(
    ("other", "text"),
    [
        (xm.oat_design(PARAMETERS, 2, rng=1), "in run 0, 'a' is"),
        (xm.oat_design({"a": (1, 4), "b": (10, 41)}, 2, rng=0), "in run 0, 'b' is"),
        (xm.oat_design({"a": (1, 4), "c": (10, 40)}, 2, rng=0), "'b', 'c'"),
        (xm.extend_design(DESIGN, 1, rng=0).isel(trajectory=[1, 2]), "neither extends"),
    ],
)
def test_other_design_is_refused_before_anything_runs(other, text):
    xm.evaluate(Model(), DESIGN, store="runs")
    before, model = snapshot(), Model()
    with pytest.raises(xm.DesignError, match=text):
        xm.evaluate(model, other, store="runs")
    with pytest.raises(xm.DesignError, match=text):
        open_store("runs", other)
    assert (model.calls, snapshot()) == ([], before)


def test_choices_are_compared_by_what_the_model_gets():
    def design(*choices):
        return xm.trajectory_design([xm.Parameter("scheme", choices=choices)], 1, rng=0)

    for _ in range(2):
        xm.evaluate(lambda p: 1, design("kain", "tiedtke"), store="runs")
    with pytest.raises(xm.DesignError, match="'zhang'"):
        xm.evaluate(lambda p: 1, design("kain", "zhang"), store="runs")


def test_order_of_parameters_does_not_matter():
    xm.evaluate(Model(), DESIGN, store="runs")
    xm.evaluate(model := Model(), DESIGN.isel(parameter=[1, 0]), store="runs")
    assert not model.calls


def test_foreign_files_are_neither_adopted_nor_overwritten():
    Path("runs").mkdir()
    xr.Dataset({"y": 1.0}).to_netcdf("runs/run_0.nc")
    before = snapshot()
    with pytest.raises(xm.FileError, match="no record of their design"):
        xm.evaluate(Model(), DESIGN, store="runs")
    assert snapshot() == before


def test_store_that_is_a_file():
    Path("runs").touch()
    with pytest.raises(xm.FileError, match="not a folder"):
        xm.evaluate(Model(), DESIGN, store="runs")


def test_damaged_record_is_named():
    xm.evaluate(Model(), DESIGN, store="runs")
    Path("runs/study/design.nc").write_text("gone")
    with pytest.raises(xm.FileError, match=r"design\.nc"):
        xm.evaluate(Model(), DESIGN, store="runs")


def test_damaged_file_is_set_aside_and_done_again():
    xm.evaluate(Model(), DESIGN, store="runs")
    half = Path("runs/run_2.nc").read_bytes()[:300]
    Path("runs/run_2.nc").write_bytes(half)
    with pytest.raises(xm.ResponseError, match="Damaged: 2"):
        open_store("runs", DESIGN)
    with pytest.warns(xm.MorrisWarning, match="damaged: run 2"):
        assert open_store("runs", DESIGN, missing="nan").y.count() == 5
    with pytest.warns(xm.MorrisWarning, match=r"damaged/run_2\.1\.nc"):
        responses = xm.evaluate(model := Model(), DESIGN, store="runs")
    assert model.calls == rows(DESIGN, [2])
    assert Path("runs/damaged/run_2.1.nc").read_bytes() == half
    np.testing.assert_array_equal(responses.y, expected(DESIGN))


def test_half_finished_store_is_read_without_writing():
    with pytest.raises(xm.RunError, match="store 'runs': 3 finished runs"):
        xm.evaluate(Model(3), DESIGN, store="runs")
    before = snapshot()
    with pytest.raises(xm.ResponseError, match=r"Failed: 3\. Pending: 4, 5\..*missing='nan'"):
        open_store("runs", DESIGN)
    responses = open_store("runs", xm.extend_design(DESIGN, 1, rng=0), missing="nan")
    texts = responses.run_error.values.ravel().tolist()
    assert texts == [""] * 3 + ["ValueError: diverged"] + ["not run yet"] * 5
    np.testing.assert_array_equal(responses.y[0], expected(DESIGN)[0])
    assert snapshot() == before


def test_run_that_stopped_early_is_never_nan_in_silence():
    lengths = iter([3, 3, 2, 3, 3, 3])

    def model(p):
        return xr.DataArray(np.ones(next(lengths)), dims="time")

    with pytest.raises(xm.ResponseError, match="less than run 0: 2"):
        xm.evaluate(model, DESIGN, store="runs")
    with pytest.raises(xm.ResponseError, match="less than run 0: 2"):
        open_store("runs", DESIGN)
    assert "short of time" in open_store("runs", DESIGN, missing="nan").run_error.values[0, 2]


def test_model_may_change_the_working_folder(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    xm.evaluate(lambda p: os.chdir(tmp_path / "elsewhere") or 1, DESIGN, store="runs")
    assert len(list(tmp_path.glob("runs/run_*.nc"))) == 6


def test_two_callers_share_the_runs_and_both_get_all():
    meeting, calls = threading.Barrier(2, timeout=60), []

    def model(p):
        calls.append(p)
        if p in rows(DESIGN, [0, 1]):
            meeting.wait()
        if p in rows(DESIGN, [4]):
            raise ValueError("diverged")
        return p["a"] * p["b"]

    with ThreadPoolExecutor(2) as pool:
        futures = [
            pool.submit(xm.evaluate, model, DESIGN, store="runs", on_error="nan") for _ in "12"
        ]
    assert len(calls) == 6
    for future in futures:
        wanted = np.where(DESIGN.run == 4, np.nan, expected(DESIGN))
        np.testing.assert_array_equal(future.result().y, wanted)
