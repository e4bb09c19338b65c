"""`xmorris run` as a real process that is killed, interrupted, or one of several."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

import xmorris as xm
from tests.helpers import command
from tests.running import programs
from tests.running.programs import (
    assert_complete,
    control,
    finished,
    release,
    run_arguments,
    started,
    survivors,
    wait_for_pause,
    wait_until,
)


@pytest.fixture
def start():
    programs.set_up_study()
    processes = []

    def start(*options):
        processes.append(programs.start(*options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        print(process.communicate()[1])  # Shown if the test has failed.


def test_sigkill_at_several_points(start):
    for run, point in ((0, "start"), (2, "write"), (3, "end")):
        control(f"hold-{point}-{run}")
        process = start()
        wait_for_pause(run)
        os.killpg(process.pid, signal.SIGKILL)
        wait_until(lambda: not survivors())
        assert finished() == list(range(run))
        release(f"hold-{point}-{run}")
    assert command(*run_arguments()).exit_code == 0
    assert started() == [0, 0, 1, 2, 2, 3, 3, 4, 5]
    assert_complete()


def test_run_that_ends_just_before_sigkill_is_not_repeated(start):
    control("hold-end-1")
    process = start()
    wait_for_pause(1)
    process.send_signal(signal.SIGSTOP)
    wait_until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
    release("hold-end-1")
    wait_until(Path("runs/work/run_1/1/.xmorris-verdict").exists)
    process.kill()
    process.wait()
    assert finished() == [0]
    assert command(*run_arguments()).exit_code == 0
    assert started() == list(range(6))
    assert_complete()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_interruption_stops_the_children_and_leaves_the_store_usable(start, number):
    control("hold-write-1", "hold-end-3")
    process = start("-j", 2)
    wait_for_pause(1, 3)
    os.killpg(process.pid, number)
    process.wait(100)
    messages = process.stderr.read()
    assert (process.returncode, survivors(), finished()) == (128 + number, [], [0, 2])
    assert "4 runs to do" in messages
    assert "Traceback" not in messages
    assert "pending        4  1, 3, 4, 5" in command("status", "design.nc", "runs").stdout
    release("hold-write-1", "hold-end-3")
    assert command(*run_arguments()).exit_code == 0
    assert started() == [0, 1, 1, 2, 3, 3, 4, 5]
    assert_complete()


@pytest.mark.parametrize("ranges", [("0-2", "3-5"), ("0-4", "0,3-5")], ids=["apart", "overlapping"])
def test_two_processes_fill_one_store(start, ranges):
    control("hold-write-0", "hold-write-3")
    processes = [start("--only", only) for only in ranges]
    wait_for_pause(0, 3)  # Each process does one run at a time, so both are at work.
    release("hold-write-0", "hold-write-3")
    assert [process.wait(100) for process in processes] == [0, 0]
    assert started() == list(range(6))
    assert_complete()


def test_run_of_a_killed_process_is_taken_over(start):
    control("hold-write-0")
    first = start("--only", 0)
    wait_for_pause(0)
    second = start()
    wait_until(lambda: finished() == [1, 2, 3, 4, 5])
    first.kill()
    wait_until(lambda: not survivors() or started().count(0) == 2)
    release("hold-write-0")
    assert second.wait(100) == 0
    assert_complete()


@pytest.mark.parametrize("trap", ["-", "'exit 1'"], ids=["killed", "exits with 1"])
def test_a_run_whose_program_gets_the_signal_first_stays_pending(trap):
    xm.save(programs.DESIGN, "design.nc")
    text = f'[ $1 != 0 ] || exit 1; trap {trap} TERM; sleep 0.4; echo $$ > "$0"; sleep 60 & wait'
    words = ["sh", "-c", text, os.path.abspath("pid"), "{run}", "{a}", "{b}", "{output}"]
    flags = ["run", "design.nc", "--store", "runs", "--until-decided", "--"]
    job = subprocess.Popen([sys.executable, "-m", "xmorris", *flags, *words])
    try:
        wait_until(lambda: os.path.exists("pid") and Path("pid").read_text().strip())
        os.kill(int(Path("pid").read_text()), signal.SIGTERM)
        time.sleep(0.05)
    finally:
        job.terminate()
    assert job.wait(100) == 143
    assert os.listdir("runs/failed") == ["run_0.txt"]  # The one that failed by itself.


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("kill -TERM $$", 143),
        ("kill -HUP $$", 129),
        ("exit 143", 143),
        ("kill $PPID; sleep 9", 143),
    ],
)
def test_a_run_that_is_ended_alone_is_pending_and_the_others_go_on(text, status):
    xm.save(programs.DESIGN, "design.nc")
    words = ["sh", "-c", f'if [ $0 = 1 ]; then {text}; fi; echo $1 > "$3"', "{run}", "{a}", "{b}"]
    outcome = command("run", "design.nc", "--store", "runs", "--", *words, "{output}")
    assert (outcome.exit_code, finished()) == (status, [0, 2, 3, 4, 5])
    assert "Ended from outside" in outcome.stderr and not os.path.exists("runs/failed")


def test_a_python_model_whose_program_is_ended_leaves_the_run_pending():
    statuses = iter([0, -signal.SIGTERM, 1, 0, 0, 0])

    def model(p):
        subprocess.CompletedProcess("model", next(statuses)).check_returncode()
        return p["a"]

    responses = xm.evaluate(model, programs.DESIGN, store="runs", on_error="nan")
    assert responses.run_error.values[0, 1] == "not run yet"
    assert os.listdir("runs/failed") == ["run_2.txt"]


def test_half_written_files_of_dead_processes_are_cleared():
    xm.evaluate(lambda p: 1, programs.DESIGN, store="runs")
    os.mkdir("runs/failed")
    os.makedirs("runs/.run_3.0a1b2c3d.part/hist")
    dead = [".run_0.nc", "failed/.run_1.txt", "study/.design.nc"]
    for name in (*dead, ".run_2.nc", ".notes"):
        Path(f"runs/{name}.0a1b2c3d.part").touch()
    with FileLock("runs/study/locks/run_2.lock"):  # Its writer is alive.
        xm.evaluate(lambda p: 1, programs.DESIGN, store="runs")
    left = sorted(path.name for path in Path("runs").rglob("*.part"))
    assert left == [".notes.0a1b2c3d.part", ".run_2.nc.0a1b2c3d.part"]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT], ids=["disk", "quota"])
def test_a_program_that_meets_a_full_disk_has_not_failed(monkeypatch, number):
    def fsync(_):
        if os.path.exists("runs/work/run_1"):
            raise OSError(number, os.strerror(number))

    programs.set_up_study()
    control("fail-1")
    monkeypatch.setattr(os, "fsync", fsync)
    outcome = command(*run_arguments())
    assert "run_1/1/output.nc': the disk is full" in outcome.stderr
    assert (outcome.exit_code, finished(), os.path.exists("runs/failed")) == (1, [0], False)


def test_a_program_that_ends_within_microseconds_does_not_hang_its_watchdog():
    # The watchdog is held up until the program has ended, and then has hardly any time to wait.
    script = """
import runpy, sys, threading
watchdog = runpy.run_path(sys.argv[1])["main"].__globals__
start = threading.Thread.start
threading.Thread.start = lambda thread: (start(thread), thread.join(0.01))
for tenths in range(1, 60):
    watchdog["GRACE_SECONDS"] = tenths * 1e-7
    watchdog["main"]("[]", "0", "true")
"""
    words = [sys.executable, "-c", script, Path(xm.__file__).parent / "running" / "watchdog.py"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.wait(30) == 0
        finally:
            process.kill()
    assert Path(".xmorris-verdict").read_text() == "succeeded"
