import shlex
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command


def study(trajectories, absent=()):
    """Write the runs of a linear model whose shares are 1, 0.5 and 0.01."""
    parameters = [xm.Parameter(name, 0, 1, default=0.25) for name in "abc"]
    design = xm.trajectory_design(parameters, trajectories, rng=0)
    xm.save(design, "my design.nc")
    time = xr.DataArray([1.0, 3.0], {"time": pd.date_range("2001-01-01", periods=2)})
    for run, p in xm.to_frame(design).drop(index=list(absent)).iterrows():
        xr.Dataset({"y": (1 + p.a + p.b / 2 + p.c / 100) * time}).to_netcdf(f"run_{run}.nc")
    return "my design.nc", "run_{run}.nc"


def test_verdicts_failures_and_tables():
    done = command("screen", *study(10, absent=[6]), "-o", "verdicts.csv", "--kept", "kept.csv")
    assert done.exit_code == 0
    assert "1 of 40 runs failed" in done.stdout and "run 6: " in done.stdout
    assert "No more runs" in done.stdout and "xmorris refine" not in done.stdout
    table = pd.read_csv("verdicts.csv").set_index("parameter")
    assert table.verdict.to_dict() == {"a": "keep", "b": "keep", "c": "fix"}
    assert table.share.to_dict() == pytest.approx({"a": 1, "b": 0.5, "c": 0.01})
    assert xm.to_salib_problem(xm.read_parameters("kept.csv"))["names"] == ["a", "b"]


def test_the_printed_command_adds_the_runs():
    done = command("screen", *study(3), "--time", "mean", "--threshold", 0.2, "--variables", "y")
    assert "--time mean" in done.stdout and "--threshold 0.2" in done.stdout
    run_last_line(done)
    assert pd.read_csv("new_runs.csv").run.min() == 12


def test_the_report_has_the_same_verdicts():
    done = command("report", *study(10), "--time", "mean", "-o", "out.html")
    text = Path("out.html").read_text("utf-8")
    assert done.exit_code == 0 and "2 to keep, 1 to fix and 0 undecided" in text
    assert "The mean over time was taken" in text


def test_inputs_are_not_overwritten():
    design, runs = study(3)
    done = command("screen", design, runs, "-o", "run_0.nc")
    assert done.exit_code == 1 and "overwrite" in done.stderr


def run_last_line(done):
    program, *words = shlex.split(done.stdout.splitlines()[-1])
    assert program == "xmorris" and command(*words).exit_code == 0


def test_the_printed_command_goes_on_without_failed_runs():
    run_last_line(command("screen", *study(3, absent=[5])))
    assert xr.load_dataset("next.nc").sizes["trajectory"] > 3


def test_a_radial_design_is_extended():
    design = xm.radial_design({"a": (0, 1), "b": (0, 0.01)}, 3)
    xm.save(design, "design.nc")
    xm.save(1 + design.value.sum("parameter"), "y.nc")
    run_last_line(command("screen", "design.nc", "y.nc"))
    assert xr.load_dataset("larger.nc").sizes["trajectory"] == 6


def test_a_store_with_later_or_pending_runs():
    first = xm.trajectory_design({"a": (1, 2), "b": (0, 0.01)}, 3, rng=0)
    xm.save(first, "first.nc")
    xm.screen_model(lambda p: p["a"] + p["b"], first, store="runs", progress=False)
    assert "only 9 of the" in command("screen", "first.nc", "runs").stderr
    whole = command("screen", "runs/study/design.nc", "runs")
    assert "Warning" not in whole.stderr and "either verdict is right" in whole.stdout
    Path("runs/run_4.nc").unlink()
    assert "repeat your `xmorris run`" in command("screen", "first.nc", "runs").stdout


def test_the_next_command_fits_the_second_round():
    _, files = study(3)
    run_last_line(command("screen", "my design.nc", files))
    assert "no run of the last round is there" in command("screen", "next.nc", files).stdout
    for run, p in pd.read_csv("new_runs.csv", index_col="run").iterrows():
        (xr.load_dataset("run_0.nc") * (1 + p.a + p.b / 10)).to_netcdf(f"run_{run}.nc")
    run_last_line(command("screen", "next.nc", files))
    assert Path("next2.nc").exists()


def test_fixing_a_cause_of_failures_gets_a_caution():
    design = xm.trajectory_design(dict.fromkeys("abcdef", (0, 1)), 20, rng=29)
    xm.save(design, "design.nc")
    runs = xm.to_frame(design)
    (1 + runs.a).where((runs.c < 0.9) | (runs.d < 0.6)).rename("y").to_csv("y.csv")
    assert "If you fix 'c'" in command("screen", "design.nc", "y.csv").stdout


def test_zeros_may_be_true_results():
    design = xm.trajectory_design(dict.fromkeys("ab", (0, 1)), 6, rng=0)
    xm.save(design, "design.nc")
    xm.to_frame(design).eval("a * (1 + b)").rename("y").to_csv("y.csv")
    assert "all zero" in command("screen", "design.nc", "y.csv").stdout
    assert "No run failed" in command("screen", "design.nc", "y.csv", "--no-zero-is-failure").stdout
    both = command("screen", "design.nc", "y.csv", "--no-zero-is-failure", "--drop-runs")
    assert "Leaving out 0 runs" in both.stderr


def test_refine_says_why_it_differs_from_screen():
    said = command("refine", *study(10), "-o", "next.nc").stderr
    assert "`xmorris screen` gives other verdicts for 'c'" in said


def test_kept_keeps_the_columns_that_it_does_not_know():
    Path("ranges.csv").write_text(
        "name,long_name,min,max,default,active,scale,source,shift\n"
        'a,"albedo, of snow",1,2,1.5,yes,log,=A1,-5\nb,,0,0.01,0,yes,linear,Lee 2020,007\n'
        "c,idle,0,1,0,no,linear,,\n"
    )
    assert command("design", "ranges.csv", "-o", "design.nc").exit_code == 0
    xm.to_frame(xr.load_dataset("design.nc")).sum(axis=1).rename("y").to_csv("y.csv")
    assert command("screen", "design.nc", "y.csv", "--kept", "kept.csv").exit_code == 0
    kept = pd.read_csv("kept.csv", dtype=str, keep_default_na=False)
    assert kept.iloc[:, -3:].to_dict("list") == {
        "long_name": ["albedo, of snow", "", "idle"],
        "source": ["'=A1", "Lee 2020", ""],
        "shift": ["-5", "007", ""],
    }
    with pytest.warns(xm.MorrisWarning, match="switched off"):
        xm.write_parameters(xm.read_parameters("kept.csv"), "again.csv")
    assert Path("again.csv").read_text() == Path("kept.csv").read_text()
