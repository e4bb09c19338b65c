import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmorris as xm
from tests.helpers import command
from tests.running import programs
from tests.running.programs import (
    DESIGN,
    assert_complete,
    control,
    finished,
    run_arguments,
    started,
)
from xmorris.running.store import open_store

ECHO = """import json, sys
json.dump(sys.argv[2:], open("seen", "w"))
open(sys.argv[1], "w").write("1")
"""


@pytest.fixture(autouse=True)
def study(in_empty_folder):
    programs.set_up_study()


def run(*words, options=("--only", 0)):
    return command("run", "design.nc", "--store", "runs", *options, "--", *words)


def seen(*words, options=()):
    """Give the arguments that the program receives in run 0."""
    outcome = run(
        sys.executable, "-S", "-c", ECHO, "{output}", *words, options=("--only", 0, *options)
    )
    assert outcome.exit_code == 0, outcome.output
    return json.loads(Path("runs/work/run_0/1/seen").read_text())


def script(name, text, mode=0o755):
    Path(name).write_text(text)
    Path(name).chmod(mode)


def test_study_then_extension_does_each_run_once():
    outcome = command(*run_arguments("-j", 2))
    assert (outcome.exit_code, outcome.stdout) == (0, "")
    assert "Warning" not in outcome.stderr
    xm.save(larger := xm.extend_design(DESIGN, 1, rng=0), "design.nc")
    assert command(*run_arguments()).exit_code == 0
    assert started() == list(range(9))
    assert_complete(larger)
    xm.save(xm.trajectory_design({"a": (0, 1), "b": (1, 2)}, 2, rng=0), "design.nc")
    for outcome in (command(*run_arguments()), command("status", "design.nc", "runs")):
        assert (outcome.exit_code, "another design" in outcome.stderr) == (1, True)


def test_failures_are_listed_shown_and_tried_again():
    control("fail-1")
    outcome = command(*run_arguments("--only", "0-4"))
    assert (outcome.exit_code, finished()) == (1, [0, 2, 3, 4])
    reason = "exit status 1; last line printed: the solver diverged"
    assert f"run 1: {reason} (log: runs/logs/run_1.log)" in outcome.stderr
    assert "the solver diverged" in Path("runs/logs/run_1.log").read_text()
    table = xm.to_frame(DESIGN)
    moved = (table.loc[3] != table.loc[4]).idxmax()
    lines = [line.split() for line in command("status", "design.nc", "runs").stdout.splitlines()]
    assert [line[:3] for line in lines[1:4]] == [
        ["finished", "4", "0,"],
        ["failed", "1", "1"],
        ["pending", "1", "5"],
    ]
    assert lines[6:8] == [[name, str(int(name == moved)), "of", "2"] for name in "ab"]
    programs.release("fail-1")
    assert command(*run_arguments()).exit_code == 0
    assert started() == [0, 1, 1, 2, 3, 4, 5]
    assert_complete()


def test_program_that_fails_at_a_top_level_is_found_out():
    design = xm.trajectory_design({"a": (0.1, 0.7), "b": (1, 2)}, 5, rng=1)
    xm.save(design, "design.nc")
    text = 'test "$2" != 2.0 && echo "$1" > "$3"'
    assert run("sh", "-c", text, "sh", "{a}", "{b}", "{output}", options=("-j", 2)).exit_code == 1
    assert command("analyze", "design.nc", "runs", "--missing", "nan", "-o", "r.nc").exit_code == 0
    responses, result = open_store("runs", design, missing="nan"), xr.load_dataset("r.nc")
    np.testing.assert_allclose(result.y_mu, [0.6, 0])
    assert result.y_n_effects.sel(parameter="b") == (design.value[..., 1] < 2).all("step").sum() < 5
    assert xm.failures(design, responses).parameter[0] == "b"


def test_timeout_ends_a_run_with_its_children():
    control("hold-end-0")
    outcome = command(*run_arguments("--only", 0, "--timeout", 2))
    assert (outcome.exit_code, finished(), programs.survivors()) == (1, [], [])
    assert "run 0: timed out after 2 s" in outcome.stderr


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("true", "did not write"),
        ("exec > output.nc; echo 1; sleep 60 &", "still had the output open"),
        ("touch output.nc", "is empty"),
        ("echo crashed > output.nc", "cannot be read"),
        ('head -c 300 "$0/whole.nc" > output.nc', "cut short"),
        ('head -c 150 "$0/classic.nc" > output.nc', "cut short"),
        ('cp "$0/hollow.nc" output.nc', "no numbers"),
        ('cp "$0/whole.nc" output.nc; exit 3', "exit status 3"),
        ('cp "$0/whole.nc" output.nc; kill -9 $$', "signal 9"),
        ('cp "$0/whole.nc" output.nc; kill -9 $PPID', "no verdict"),
    ],
)
def test_run_needs_status_0_and_a_readable_output(text, reason):
    output = xr.Dataset({"y": ("time", np.arange(20.0))})
    output.to_netcdf("whole.nc")
    output.to_netcdf("classic.nc", format="NETCDF3_CLASSIC")
    output.isel(time=[]).to_netcdf("hollow.nc")
    outcome = run("sh", "-c", text, os.getcwd())
    assert (outcome.exit_code, finished()) == (1, [])
    assert reason in outcome.stderr


@pytest.mark.parametrize("text", ['cp "$0" out/h.nc', 'cp "$0" out/real; ln -s real out/h.nc'])
def test_netcdf_output_is_kept_as_it_is(text):
    xr.Dataset({"y": ("x", [1.0, 2.0])}).to_netcdf("whole.nc")
    outcome = run("sh", "-c", text, "whole.nc", options=("--only", 0, "--output-name", "out/h.nc"))
    assert outcome.exit_code == 0
    shutil.rmtree("runs/work")
    assert Path("runs/run_0.nc").read_bytes() == Path("whole.nc").read_bytes()


def test_deleting_a_file_has_its_run_done_again():
    for _ in range(2):
        Path("runs/run_0.nc").unlink(missing_ok=True)
        command(*run_arguments("--only", 0))
    assert started() == [0, 0]


def test_awkward_names_and_values_stay_single_arguments():
    choices = ["a b; touch 'x' {run}", '"$HOME" \\1']
    parameters = [
        xm.Parameter("my scheme", choices=choices),
        xm.Parameter("n(1)", 2, 9, integer=True),
        xm.Parameter("x", 1e-9, 1e-9 + 1e-20),
    ]
    xm.save(design := xm.oat_design(parameters, 1, rng=0), "design.nc")
    scheme, n, x = xm.to_frame(design).to_dict("records")[0].values()
    words = ["{my scheme}", "n={n(1)}", "{x}", "{run:03d}", "{x:.1e}", "{other}", ""]
    assert seen(*words) == [scheme, f"n={int(n)}", repr(x), "000", "1.0e-09", "{other}", ""]


def test_store_may_have_an_awkward_name():
    arguments = run_arguments("--only", 0)
    arguments[3] = "my runs; {a} [1]/'x'"
    assert command(*arguments).exit_code == 0
    assert Path(arguments[3], "run_0.nc").exists()


def test_relative_paths_resolve_but_words_and_values_stay():
    for name in ("forcing.dat", "0", "output.nc", "control/0.dat"):
        Path(name).touch()
    paths = ["forcing.dat", "--in=forcing.dat", "./control", "control/{run}.dat"]
    words = ["control", "{run}", "output.nc", "./", "new.dat"]
    here = os.getcwd()
    assert seen(*paths, *words) == [
        *(f"{here}/forcing.dat", f"--in={here}/forcing.dat"),
        *(f"{here}/./control", f"{here}/control/0.dat"),
        *("control", "0", "output.nc", "./", "new.dat"),
    ]


def test_linked_program_keeps_its_own_name():
    script("real", '#!/bin/sh\nbasename "$0"; echo 1 > "$1"')
    Path("model").symlink_to("real")
    assert run("./model", "{output}").exit_code == 0
    assert "model" in Path("runs/logs/run_0.log").read_text().splitlines()


def test_template_keeps_all_other_bytes_and_the_program_gets_the_copy():
    other = b'\r\n! caf\xe9 {"k": {}} {c} ${a} {run: 3} {'
    Path("control/model.nml").write_bytes(b"a = {a}, id = {run:02d}, set = {{b}}" + other)
    a, b = xm.to_frame(DESIGN).loc[0]
    copies = seen(
        "control/model.nml", "--config=model.nml", options=("--template", "control/model.nml")
    )
    copy = os.path.abspath("runs/work/run_0/1/model.nml")
    assert copies == [copy, f"--config={copy}"]
    assert Path(copy).read_bytes() == f"a = {a!r}, id = 00, set = {{{b!r}}}".encode() + other


def test_template_may_be_the_program():
    script("job.sh", "#!/bin/sh\necho {a} > '{output}'")
    outcome = run("./job.sh", options=("--only", 0, "--template", "job.sh"))
    assert "uses 'b'" in outcome.stderr
    assert xr.load_dataset("runs/run_0.nc").y == DESIGN.value[0, 0, 0]


@pytest.mark.parametrize(
    ("options", "words", "text"),
    [
        ((), ["./absent"], "Cannot start './absent'"),
        ((), ["./model.py"], "not executable"),
        ((), ["true {a} {b}"], "No shell"),
        ((), ["true", "{a:d}"], "'{a:d}'"),
        (("--template", "absent.nml"), ["true"], "'absent.nml'"),
        (("--template", "model.py", "--output-name", "model.py"), ["true"], "'model.py'"),
        (("--only", "6"), ["true"], "'6'"),
        (("--only", "3-1"), ["true"], "'3-1'"),
        (("--only", "1:3"), ["true"], "'1:3'"),
        (("--only", ""), ["true"], "''"),
        (("--timeout", "0"), ["true"], "--timeout"),
        (("-j", "0"), ["true"], "--jobs"),
        (("--output-name", "../out.nc"), ["true"], "'../out.nc'"),
    ],
)
def test_mistake_is_refused_before_a_store_is_made(options, words, text):
    outcome = run(*words, options=options)
    assert (outcome.exit_code, text in outcome.stderr, os.path.exists("runs")) == (1, True, False)


def test_parameter_named_output_is_refused():
    xm.save(xm.trajectory_design({"output": (0, 1)}, 1, rng=0), "design.nc")
    assert "Rename the parameter" in run("true").stderr


def test_command_that_cannot_start_fails_once():
    script("model", "#!/no/such/interpreter\n")
    outcome = run("./model", options=())
    assert (outcome.exit_code, outcome.stderr.count("Cannot start")) == (1, 1)
    assert os.listdir("runs/logs") == ["run_0.log"]


def test_last_block_of_a_job_array_may_overshoot():
    outcome = command(*run_arguments("--only", "5-9"))
    assert (outcome.exit_code, finished()) == (0, [5])
    assert "ends with run 5" in outcome.stderr


def test_status_of_absent_and_damaged_stores():
    assert "no store 'runs'" in command("status", "design.nc", "runs").stderr
    command(*run_arguments("--only", 0))
    Path("runs/run_0.nc").write_bytes(b"")
    lines = [line.split() for line in command("status", "design.nc", "runs").stdout.splitlines()]
    assert ["finished", "0"] in lines
    assert ["damaged", "1", "0"] in lines


def test_a_mistyped_field_stops_all_runs():
    outcome = run(sys.executable, "-c", ECHO, "{output}", "{a}", "{B:.3f}")
    assert outcome.exit_code == 1 and "'{B:.3f}'" in outcome.stderr and "{b}" in outcome.stderr
    assert not Path("runs").exists()
    assert seen("{a}", "{A}", "{print}", "${B}")[1:] == ["{A}", "{print}", "${B}"]
