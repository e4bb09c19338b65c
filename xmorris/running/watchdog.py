"""Start one run's program, end it with all its children if need be, and note how it went.

This file runs as a script, in a session of its own, and imports only the standard library. Its
standard input is a pipe from ``xmorris run``, which closes when that stops or is killed. Its
verdict goes in a file, so that a program that ended well counts even if nobody was waiting.
"""

import glob
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

#: The file in the working folder that holds one of the verdicts below, or the text of a failure.
VERDICT = ".xmorris-verdict"
SUCCEEDED, STOPPED, UNSTARTABLE = "succeeded", "stopped", "unstartable: "
ENDED = "ended from outside by signal "
#: The signals with which a user, a batch system or a closed terminal ends a program.
#: Windows has no SIGHUP.
FROM_OUTSIDE = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGINT", "SIGHUP")]
#: How long processes get to end by themselves.
GRACE_SECONDS = 2.0


def _family(session: int, known: set[int]) -> set[int]:
    """Find the living processes of a session, the known ones, and all that descend from them."""
    parents, family = {}, set()
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            state, parent, _, own = (entry / "stat").read_bytes().rpartition(b")")[2].split()[:4]
            if state != b"Z":
                parents[pid := int(entry.name)] = int(parent)
                if int(own) == session or pid in known:
                    family.add(pid)
    while children := {pid for pid, parent in parents.items() if parent in family} - family:
        family |= children
    return family - {os.getpid()}


def _wait_for(session: int, family: set[int]) -> set[int]:
    deadline = time.monotonic() + GRACE_SECONDS
    while (family := _family(session, family)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return family


def _has_open(pid: int, path: str) -> bool:
    with suppress(OSError):
        for descriptor in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                if descriptor.samefile(path):
                    return True
    return False


def end_processes(group: int, session: int) -> None:
    """End a process group, first gently. On Linux, also end the children that have left it."""
    family = _family(session, set())
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(OSError):
            os.killpg(group, number)
        for pid in family:
            with suppress(OSError):
                if os.getpgid(pid) != group:
                    os.kill(pid, number)
        family = _wait_for(session, family)


def matching(name: str, folder: str | Path = ".") -> list[str]:
    """List the files in a folder that have a name, or else that match it as a pattern."""
    if os.path.isfile(os.path.join(folder, name)):
        return [os.path.normpath(name)]
    found = map(os.path.normpath, glob.glob(name, root_dir=folder, recursive=True))
    return sorted(match for match in found if os.path.isfile(os.path.join(folder, match)))


def outside_signal(status: int) -> int:
    """Give the signal if one from outside caused an exit status, or else 0. A shell adds 128."""
    return next((int(number) for number in FROM_OUTSIDE if status in (-number, 128 + number)), 0)


def describe_status(status: int) -> str:
    """Put an exit status other than 0 into words."""
    if number := outside_signal(status):
        return f"{ENDED}{number}"
    if status > 0:
        return f"exit status {status}"
    return f"killed by signal {-status} ({signal.strsignal(-status)})"


def _supervise(command: list[str], outputs: list[str], timeout: float) -> str:
    verdicts: queue.SimpleQueue[str] = queue.SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: verdicts.put(describe_status(-number)))
    try:
        program = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0)
    except OSError as error:
        return f"{UNSTARTABLE}{error.strerror}"

    def watch_program() -> None:
        verdicts.put(describe_status(status) if (status := program.wait()) else SUCCEEDED)

    def watch_parent() -> None:
        os.read(0, 1)
        verdicts.put(STOPPED)

    for watch in (watch_program, watch_parent):
        threading.Thread(target=watch, daemon=True).start()
    started = time.monotonic()
    try:  # The first verdict stands: a program that is told to stop may well exit with 0.
        verdict = verdicts.get(timeout=min(timeout, threading.TIMEOUT_MAX) or None)
    except queue.Empty:
        verdict = f"timed out after {timeout:g} s"
    else:
        # When a job is ended, the program may get the signal first, and then exit in any way. So
        # wait for the signal a little: after a success, for a small share of the run's time.
        share = 0.05 if verdict == SUCCEEDED else 0 if verdict.startswith((STOPPED, ENDED)) else 5
        patience = min(share * (time.monotonic() - started), GRACE_SECONDS)
        deadline = time.monotonic() + patience
        # With a timeout of microseconds, the queue of Python 3.11 can wait for ever.
        while verdicts.empty() and time.monotonic() < deadline:
            time.sleep(min(patience, 0.01))
        if patience and not verdicts.empty():
            verdict = verdicts.get()
    lingering = _wait_for(os.getpid(), set()) if verdict == SUCCEEDED else ()  # Such as a `tee`.
    if any(_has_open(pid, path) for pid in lingering for n in outputs for path in matching(n)):
        verdict = "exit status 0, but a process left in the background still had the output open"
    end_processes(program.pid, os.getpid())
    return verdict


def main(outputs: str, timeout: str, *command: str) -> None:
    """Run a command in the current folder. ``outputs`` is a JSON list. A timeout of 0 is none."""
    names = json.loads(outputs)
    verdict = _supervise(list(command), names, float(timeout))
    for name in names if verdict == SUCCEEDED else ():
        for path in matching(name):
            with suppress(OSError), open(path, "rb") as file:
                os.fsync(file)  # After a power cut, the verdict must not vouch for half a file.
    Path(f"{VERDICT}.part").write_text(verdict, "utf-8")
    os.replace(f"{VERDICT}.part", VERDICT)


if __name__ == "__main__":
    main(*sys.argv[1:])
