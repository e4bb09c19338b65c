"""A small program to run, and ways to watch it from outside."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import xmorris as xm

DESIGN = xm.trajectory_design({"a": (0.1, 0.7), "b": (1, 2)}, 2, rng=0)

#: Files in the folder `control` make a run pause, at a named point, or fail.
MODEL = """
import os, signal, subprocess, sys, time

control, run, a, b, output = sys.argv[1:]

def note(name, text):
    with open(f"{control}/{name}", "a") as file:
        file.write(f"{text}\\n")

def pause(point):
    hold = f"{control}/hold-{point}-{run}"
    if not os.path.exists(hold):
        return
    deaf = ["sh", "-c", "trap '' TERM; exec sleep 120"]
    children = [subprocess.Popen(["sleep", "120"]), subprocess.Popen(deaf, start_new_session=True)]
    note("pids", " ".join(map(str, [os.getpid(), *(child.pid for child in children)])))
    note(f"paused-{run}", point)
    deadline = time.time() + 120
    while os.path.exists(hold) and time.time() < deadline:
        time.sleep(0.01)
    for child in children:
        child.kill()

signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # As a model that shuts down politely.
note("started", run)
pause("start")
with open(output, "w") as file:
    file.write("1")  # Half the output, though a readable one.
    file.flush()
    pause("write")
    file.seek(0)
    file.write(f"{float(a) * float(b)!r}\\n")
pause("end")
if os.path.exists(f"{control}/fail-{run}"):
    sys.exit("the solver diverged")
"""


def compile_fortran(source, program):
    """Compile a file of this folder, and give the program's absolute path."""
    if not shutil.which("gfortran"):
        pytest.skip("gfortran is not installed")
    words = ["gfortran", "-O0", Path(__file__).with_name(source), "-o", program]
    subprocess.run(words, check=True, cwd=Path(program).parent)
    return str(program)


def set_up_study():
    xm.save(DESIGN, "design.nc")
    Path("model.py").write_text(MODEL)
    Path("control").mkdir()


def run_arguments(*options):
    program = [sys.executable, "-S", "model.py", os.path.abspath("control")]
    fields = ["{run}", "{a}", "{b}", "{output}"]
    return ["run", "design.nc", "--store", "runs", *map(str, options), "--", *program, *fields]


def start(*options):
    """Start `xmorris run` as a shell would, in a process group of its own."""
    command = [sys.executable, "-m", "xmorris", *run_arguments(*options)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)


def wait_until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline, "The awaited state never came."
        time.sleep(0.01)


def control(*names):
    for name in names:
        Path("control", name).touch()


def release(*names):
    for name in names:
        Path("control", name).unlink()


def wait_for_pause(*runs):
    wait_until(lambda: all(Path(f"control/paused-{run}").exists() for run in runs))


def started():
    return sorted(map(int, Path("control/started").read_text().split()))


def finished():
    return sorted(int(path.stem[4:]) for path in Path("runs").glob("run_*.nc"))


def survivors():
    """List the processes of paused runs that are still alive."""

    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for pid in map(int, Path("control/pids").read_text().split()) if alive(pid)]


def assert_complete(design=DESIGN):
    """Check every run's file against the model's formula, to the last bit."""
    stored = [xr.load_dataset(f"runs/run_{run}.nc").y for run in design.run.values.flat]
    np.testing.assert_array_equal(stored, design.value.prod("parameter").values.ravel())
