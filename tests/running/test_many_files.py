"""Programs that write many files in a run."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command
from tests.running.programs import compile_fortran

DESIGN = xm.trajectory_design({"a": (1, 4)}, 2, rng=0)
A = xm.to_frame(DESIGN)["a"]
COPY = 'cp -r "$0/made/$1/." .; stat -c %i hist/h.0.nc > inode; '


@pytest.fixture(autouse=True)
def outputs(in_empty_folder):
    """Make what each run will write: `tas` in a file for each of two days, and `ice` in one."""
    xm.save(DESIGN, "design.nc")
    for run, a in A.items():
        os.makedirs(f"made/{run}/hist")
        days = {"time": pd.date_range("2001-01-01", periods=2)}
        tas = xr.Dataset({"tas": ("time", [a, 2 * a])}, days)
        for day in range(2):
            tas.isel(time=[day]).to_netcdf(f"made/{run}/hist/h.{day}.nc")
        xr.Dataset({"ice": ("time", [-a, -a])}, days).to_netcdf(f"made/{run}/ice.nc")


def run(*options, then="", names=("hist/*.nc", "ice.nc")):
    flags = [word for name in names for word in ("--output-name", name)]
    words = ["sh", "-c", COPY + then, os.getcwd(), "{run}", "{a}"]
    return command("run", "design.nc", "--store", "runs", *flags, *options, "--", *words)


def stored(run):
    folder = Path(f"runs/run_{run}")
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*.nc"))


def states():
    lines = command("status", "design.nc", "runs").stdout.split("\n\n")[0].splitlines()[1:]
    return {line.split()[0]: int(line.split()[1]) for line in lines}


def test_files_are_moved_and_joined_by_time_and_by_variable():
    assert run("--only", "0-2").exit_code == 0
    assert stored(0) == ["hist/h.0.nc", "hist/h.1.nc", "ice.nc"]
    assert not list(Path("runs/work").rglob("*.nc"))
    inode = int(Path("runs/work/run_0/1/inode").read_text())
    assert os.stat("runs/run_0/hist/h.0.nc").st_ino == inode
    assert states() == {"finished": 3, "failed": 0, "pending": 1}
    assert "not run yet" in xm.open_ensemble("runs", DESIGN, missing="nan").run_error.values
    assert "To do: 1 of 4" in run().stderr
    assert command("reduce", "design.nc", "runs", "-o", "all.nc").exit_code == 0
    for files in ("runs", "runs/run_{run}", "all.nc"):
        responses = xm.open_ensemble(files, DESIGN)
        np.testing.assert_array_equal(responses.tas, DESIGN.value * [1, 2])
        np.testing.assert_array_equal(responses.ice, DESIGN.value * [-1, -1])
    assert "overwrite" in command("reduce", "design.nc", "runs", "-o", "runs/run_0/ice.nc").stderr


@pytest.mark.parametrize(
    ("then", "reason"),
    [
        ("rm hist/*", "did not write"),
        ("rm ice.nc", "did not write"),
        ("truncate -s 300 hist/h.1.nc", "cut short"),
        ("exec >> hist/h.1.nc; sleep 60 &", "still had the output open"),
        ("exit 3", "exit status 3"),
    ],
)
def test_a_failed_run_brings_no_file(then, reason):
    outcome = run("--only", 0, then=then)
    assert (outcome.exit_code, reason in outcome.stderr, stored(0)) == (1, True, [])
    assert states()["failed"] == 1


def test_an_error_between_two_files_brings_none_and_loses_none(monkeypatch):
    link = os.link

    def fill_up(source, target):
        if source.name == "ice.nc":
            raise KeyboardInterrupt
        link(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "link", fill_up)
        assert run("--only", 0).exit_code == 130
    assert sorted(os.listdir("runs")) == ["logs", "study", "work"]
    assert run("--only", 0, then="exit 1").exit_code == 0  # The program is not started again.
    assert len(stored(0)) == 3


@pytest.mark.parametrize("number", [errno.EPERM, errno.EXDEV], ids=["no hard links", "other disk"])
def test_files_arrive_without_hard_links(monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "link", refuse)
    assert run("--only", 0).exit_code == 0
    assert len(stored(0)) == 3 and not list(Path("runs/work").rglob("*.nc"))


def test_inputs_are_no_outputs_and_linked_files_stay_where_they_are():
    xr.Dataset({"a": 1.0}).to_netcdf("params.nc")
    then = 'rm -r hist; ln -s "$0/made/$1/hist" hist'
    assert (
        run("--only", 0, "--edit", "params.nc", then=then, names=["*.nc", "*/*.nc"]).exit_code == 0
    )
    assert sorted(os.listdir("made/0/hist")) == ["h.0.nc", "h.1.nc"]
    shutil.rmtree("made")
    assert stored(0) == ["hist/h.0.nc", "hist/h.1.nc", "ice.nc"]
    assert xr.load_dataset("runs/run_0/hist/h.0.nc").tas == A[0]


def test_a_run_that_lost_a_file_is_done_again_and_a_short_one_is_listed():
    run(then='[ "$1" != 3 ] || rm hist/h.1.nc', names=["hist/*.nc"])
    os.remove("runs/run_0/hist/h.1.nc")
    os.truncate("runs/run_1/hist/h.1.nc", 300)
    assert states()["damaged"] == 2
    assert "To do: 2 of 4" in run(names=["hist/*.nc"]).stderr
    assert sorted(os.listdir("runs/damaged")) == ["run_0.1", "run_1.1"]
    assert states() == {"finished": 3, "failed": 0, "pending": 0, "short": 1}


def test_a_folder_of_the_user_is_neither_a_run_nor_replaced():
    os.makedirs("runs/run_0")
    Path("runs/run_0/notes").touch()
    assert "is in its way" in run("--only", 0).stderr
    assert os.listdir("runs/run_0") == ["notes"] and states()["finished"] == 0


def test_a_name_may_hold_the_number_of_the_run():
    names = ["case{run:02d}/h.*.nc", "ice{run}.nc"]
    then = 'mv hist/* "case0$1"; mv ice.nc "ice$1.nc"'
    assert run("--only", "1,2", then=then, names=names).exit_code == 0
    assert stored(2) == ["case02/h.0.nc", "case02/h.1.nc", "ice2.nc"]


def test_a_wrong_name_is_answered_with_the_names_that_were_written():
    assert "It wrote 'hist/h.0.nc', 'hist/h.1.nc'" in run("--only", 0, names=["hist"]).stderr


def test_output_cannot_stand_for_a_pattern():
    assert "stands for one file" in run(then="echo {output}").stderr


def test_a_fortran_model_goes_from_ranges_to_a_report_without_a_template_or_a_wrapper(tmp_path):
    model = compile_fortran("bucket.f90", tmp_path / "bucket")
    Path("bucket.nml").write_text("&soil\n rain = 2*1., 3.\n drainage = 5d-1\n unused = 0.\n/\n")
    Path("ranges.csv").write_text(
        "name,min,max,apply\nrain,0.5,1.5,multiply\ndrainage,0.3,0.6,set\nunused,0,1,set\n"
    )
    study = "runs/study/design.nc runs --time mean"
    for line in (
        "design ranges.csv -r 5 --seed 0 -o design.nc",
        "run design.nc --store runs --edit bucket.nml --output-name hist/*.nc --until-decided "
        f"--max-runs 23 --time mean -- {model}",
        f"screen {study} -o verdicts.csv",
        f"report {study} -o report.html",
    ):
        outcome = command(*line.split())
        assert outcome.exit_code == 0, outcome.output
    verdicts = pd.read_csv("verdicts.csv", index_col="parameter")
    assert set(verdicts.query("verdict == 'keep'").index) == {"rain", "drainage"}
    assert verdicts.loc["unused", "share"] == 0 and os.path.isdir("runs/run_20")  # A second round.
    assert "drainage" in Path("report.html").read_text()
    design = xr.load_dataset("runs/study/design.nc")
    rain, drainage = (design.value.sel(parameter=name) for name in ("rain", "drainage"))
    months, sites = (
        xr.DataArray(np.arange(1, 25), dims="time"),
        xr.DataArray([1, 1, 3], dims="site"),
    )
    expected = rain * (1 - (1 - drainage) ** months) / drainage * sites
    np.testing.assert_allclose(xm.open_ensemble("runs", design).soil, expected, rtol=1e-12)


def test_a_fortran_error_is_reported_and_not_its_backtrace(tmp_path):
    model = compile_fortran("bucket.f90", tmp_path / "bucket")
    outcome = command("run", "design.nc", "--store", "runs", "--only", 0, "--", model)
    assert "last line printed: Fortran runtime error: Cannot open file" in outcome.stderr
