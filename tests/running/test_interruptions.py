"""`xmorris run` as a real process that is killed, interrupted, or one of several."""

import os
import signal
from pathlib import Path

import psutil
import pytest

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
