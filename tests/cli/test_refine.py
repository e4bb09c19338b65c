from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command

RANGES = {"a": (0, 1), "b": (0, 0.01), "c": (0, 0.01)}


@pytest.fixture(autouse=True)
def first_round():
    xm.save(xm.trajectory_design(RANGES, 3, rng=0), "design.nc")


def verdicts(path):
    return xr.load_dataset(path).parameter_verdict.values.tolist()


def test_rounds_by_hand():
    design, runs = "design.nc", xm.to_frame(xr.load_dataset("design.nc"))
    for number in range(2, 8):
        runs.sum(axis=1).rename("flow").to_csv("outputs.csv")
        done = command("refine", design, "outputs.csv", "-o", f"{number}.nc", "--table", "new.csv")
        design, new = f"{number}.nc", pd.read_csv("new.csv", index_col="run")
        if new.empty:
            break
        assert f"Round {number} has {len(new)} runs" in done.stderr
        runs = pd.concat([runs, new])
    assert "Finished." in done.stderr and verdicts(design) == ["keep", "fix", "fix"]
    pd.testing.assert_frame_equal(runs, xm.to_frame(xr.load_dataset(design)))


def run(*options):
    script = 'echo $0 >> "$1"; test -e "$1.$0" && exit 3; test -e "$1.all" && exit 3; echo $2 > $3'
    program = ["sh", "-c", script, "{run}", Path("calls").absolute(), "{a}", "{output}"]
    return command("run", "design.nc", "--store", "runs", *options, "--", *program)


def test_until_decided_continues_and_repeats_no_run():
    Path("calls.all").touch()
    assert "Every run of this round failed" in run("--until-decided").stderr
    Path("calls.all").rename("calls.1")
    Path("calls").unlink()
    assert "Stopped by the limit" in run("--until-decided", "--max-runs", 20).stderr
    done = run("--until-decided", "--max-runs", 30, "-j", 2)
    assert done.exit_code == 0 and verdicts("runs/study/design.nc")[0] == "keep"
    runs = xm.to_frame(xr.load_dataset("runs/study/design.nc")).index.tolist()
    assert sorted(map(int, Path("calls").read_text().split())) == runs and 20 < len(runs) <= 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--time", "mean"], "--time goes with --until-decided"),
        (["--until-decided", "--only", 3], "Leave out --only"),
        (["--until-decided", "--threshold", 7], "threshold"),
        (["--until-decided", "--by", "season"], "--by goes with --time"),
    ],
)
def test_mistakes_are_found_before_any_run(options, message):
    assert message in run(*options).stderr and not Path("runs").exists()


def test_until_decided_can_drop_runs_that_look_crashed():
    script = "test $0 = 5 && echo -9999 > $2 || echo 1$1 > $2"
    words = ["--until-decided", "--drop-runs", "--", "sh", "-c", script, "{run}", "{a}", "{output}"]
    done = command("run", "design.nc", "--store", "runs", *words)
    assert "Leaving out 1 run: 5." in done.stderr
    assert verdicts("runs/study/design.nc") == ["keep", "fix", "fix"]
