import io
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command

BOUNDS = {"a": (0, 1), "b": (10, 20), "c": (-1, 1)}


@pytest.fixture(autouse=True)
def table(in_empty_folder):
    Path("p.csv").write_text("name,min,max,cap\na,0,1,2\nb,10,20,30\nc,-1,1,2\n")


def design(flags):
    return command("design", *flags.split())


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("-r 3 --seed 0", lambda: xm.trajectory_design(BOUNDS, 3, rng=0)),
        (
            "--levels a=6,b=8 --jump 1 --candidates 9 --max-runs 9 --seed 1",
            lambda: xm.trajectory_design(
                BOUNDS, 2, levels={"a": 6, "b": 8}, jump=1, candidates=9, rng=1
            ),
        ),
        ("--kind radial --shift 2 --same-direction", lambda: xm.radial_design(BOUNDS, shift=2)),
        (
            "--kind oat --delta 0.1 --start sobol --seed 0",
            lambda: xm.oat_design(BOUNDS, delta=0.1, start="sobol", rng=0),
        ),
        (
            "--select b,c --columns upper=cap --seed 0",
            lambda: xm.trajectory_design({"b": (10, 30), "c": (-1, 2)}, rng=0),
        ),
    ],
)
def test_flags_mirror_the_keywords(flags, expected):
    done = design(f"p.csv {flags} -o design.nc --table runs.csv")
    assert (done.exit_code, done.stdout) == (0, "")
    assert xr.load_dataset("design.nc").equals(expected())
    table = pd.read_csv("runs.csv", index_col="run")
    pd.testing.assert_frame_equal(table, xm.to_frame(expected()), rtol=1e-14)


@pytest.mark.parametrize("flags", ["", "-o -", "-o design.nc --table -"])
def test_the_table_is_printed(flags):
    done = design(f"p.csv -r 2 --seed 5 {flags}")
    assert pd.read_csv(io.StringIO(done.stdout)).shape == (8, 4)
    assert done.stderr == "8 runs: 2 trajectories, 3 parameters, seed 5.\n"


def test_extending_and_adopting():
    design("p.csv -r 2 --seed 0 -o old.nc")
    design("--extend old.nc -r 3 --seed 0 -o new.nc --table runs.csv")
    expected = xm.extend_design(xm.trajectory_design(BOUNDS, 2, rng=0), 3, rng=0)
    assert xr.load_dataset("new.nc").equals(expected)
    assert design("p.csv --samples runs.csv").stdout == Path("runs.csv").read_text()
    assert "Warning: The bounds were taken" in design("--samples runs.csv").stderr


def test_replacing_a_design_warns_only_if_runs_are_orphaned():
    calls = ["-r 2 --seed 0", "-r 2 --seed 0", "-r 4 --seed 0", "-r 4 --seed 1"]
    warned = ["different design" in design(f"p.csv {c} -o design.nc").stderr for c in calls]
    assert warned == [False, False, False, True]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Missing argument"),
        ("absent.csv", "Cannot read 'absent.csv'"),
        ("p.csv --kind radial --seed 0 --levels 4", "cannot be used with --kind radial"),
        ("p.csv --delta 0.1", "--delta cannot be used"),
        ("p.csv --unit-cube", "--unit-cube cannot be used"),
        ("--samples s.csv --kind oat", "--kind cannot be used with --samples"),
        ("--extend d.nc --samples s.csv", "--samples cannot be used with --extend"),
        ("--extend d.nc", "needs -r"),
        ("p.csv -r 2 --max-runs 8", "both set the size"),
        ("p.csv --levels many", "not a valid integer"),
        ("p.csv --columns lower", "ROLE=COLUMN"),
        ("p.csv -r 1000000000", "past the limit"),
        ("p.csv --table p.csv", "overwrite the input"),
        ("p.csv --table nowhere/runs.csv", "does not exist"),
    ],
)
def test_a_mistake_writes_nothing(flags, message):
    done = design(f"{flags} -o design.nc")
    assert done.exit_code != 0 and message in done.stderr
    assert [path.name for path in Path().iterdir()] == ["p.csv"]


def test_a_table_is_not_written_under_the_name_of_a_workbook():
    outcome = design("p.csv -o design.nc --table runs.xlsx")
    assert outcome.exit_code == 1 and "'runs.csv'" in outcome.stderr
    assert [path.name for path in Path().iterdir()] == ["p.csv"]
