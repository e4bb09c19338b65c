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
        xr.Dataset({"y": (p.a + p.b / 2 + p.c / 100) * time}).to_netcdf(f"run_{run}.nc")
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
    program, *words = shlex.split(done.stdout.splitlines()[-1])
    assert program == "xmorris" and {"--time", "mean", "--threshold", "0.2"} <= set(words)
    assert command(*words).exit_code == 0
    assert pd.read_csv("new_runs.csv").run.min() == 12


def test_the_report_has_the_same_verdicts():
    done = command("report", *study(10), "--time", "mean", "-o", "out.html")
    text = Path("out.html").read_text("utf-8")
    assert done.exit_code == 0 and "2 to keep, 1 to fix and 0 undecided" in text
    assert "time mean of y" in text


def test_inputs_are_not_overwritten():
    design, runs = study(3)
    done = command("screen", design, runs, "-o", "run_0.nc")
    assert done.exit_code == 1 and "overwrite" in done.stderr
