"""Run a program over a design, each run in a working folder and under a watchdog of its own."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from pathlib import Path

import xarray as xr

from ..base.errors import FileError, InputError, quoted, warn
from ..base.files import NO_ROOM
from ..base.formats import CLASSIC, HDF5
from ..reading.inventory import read_inventory
from ..reading.tables.outputs import read_run_table
from ..writing.save import save
from . import watchdog
from .inputs.files import DEFAULT_OUTPUT, InputFiles, Paths
from .inputs.values import RunValues
from .store import Outcome, Store, fresh_name

_OPTION = re.compile(r"(--?[\w-]+=)?(.*)", re.DOTALL)
#: How much of a log's end is searched for its last line, and how much of that line is kept.
TAIL_BYTES, LINE_LENGTH = 65_536, 200
#: A disk that does not take this much more is full.
FULL_BYTES = 100_000
#: The line with which a program in Fortran begins its list of calls, after the error itself.
_BACKTRACE = re.compile(r"^(?:.*Backtrace[ a-z]*:$|Image +PC +Routine)", re.MULTILINE)
_WILD = re.compile(r"[*?]")


class Invocation:
    """A command and its input files, checked against the runs of a tidy design beforehand."""

    def __init__(
        self,
        command: Sequence[str],
        design: xr.Dataset,
        runs: Iterable[int],
        edit: Paths,
        templates: Paths,
        outputs: Sequence[str],
    ) -> None:
        self.command, self.home = list(command), os.getcwd()
        names = [name for name in outputs if name] or [DEFAULT_OUTPUT]
        self.files = InputFiles(RunValues.of_design(design), runs, edit, templates, command, names)
        for program in {self._filled(run, Path(), 1)[0] for run in self.files.rows}:
            self._find_program(program, None)
        if "output" in self.files.used and _WILD.search(names[0]):
            raise InputError(
                f"{{output}} stands for one file, but the first `output_name` is {names[0]!r}. "
                "Write the program's own name or folder in its place."
            )
        if "output" not in self.files.used and not outputs:
            warn(
                "Neither the command nor a template has {output}, so the program must write "
                f"{DEFAULT_OUTPUT!r} in its working folder. Give another name with `output_name`."
            )

    def _filled(self, run: int, folder: Path, count: int | None = None) -> list[str]:
        """Fill in the first ``count`` words of the command, or all."""
        values = self.files.values(run, folder)
        return [self.files.placeholders.fill(word, values) for word in self.command[:count]]

    def _input_named(self, word: str) -> Path | None:
        """Find the input file that a word names, by its own path or by that of its copy."""
        for path in self.files.paths:
            if os.path.normpath(word) == path.name or (
                os.path.isfile(word) and path.samefile(word)
            ):
                return path
        return None

    def _find_program(self, word: str, folder: Path | None) -> str:
        if template := self._input_named(word):
            found = str((folder or template.parent) / template.name)
        else:
            found = shutil.which(word) or word
        found = os.path.join(self.home, found)
        if not os.path.isfile(found):
            fault = "there is no such program, here or on the PATH. Check its name"
        elif not os.access(found, os.X_OK):
            fault = "it is not executable. Use chmod +x, or put its interpreter before it"
        else:
            return found
        raise FileError(f"Cannot start {word!r}: {fault}. No shell reads the command.")

    def _argument(self, given: str, filled: str, folder: Path, outputs: set[Path]) -> str:
        """Make a path, also one after ``--option=``, lead to the right file from ``folder``."""
        if filled != given and os.sep not in given:  # A parameter's value is never a path.
            return filled
        option, word = _OPTION.findall(filled)[0]
        if original := self._input_named(word):
            return f"{option}{folder / original.name}"
        own = Path(os.path.normpath(word)) in outputs
        exists = os.path.isfile(word) or (os.sep in word and os.path.isdir(word))
        return option + os.path.join(self.home, word) if exists and not own else filled

    def lay_out(self, run: int, folder: Path) -> list[str]:
        """Write a run's input files into its working folder, and give its command."""
        outputs = {Path(name) for name in self.files.outputs_of(run)}
        folders = {f for path in outputs for f in path.parents if not _WILD.search(str(f))}
        for inner in folders:
            (folder / inner).mkdir(parents=True, exist_ok=True)
        self.files.write(run, folder)
        program, *words = self._filled(run, folder)
        pairs = zip(self.command[1:], words, strict=True)
        arguments = [self._argument(*pair, folder, outputs | folders) for pair in pairs]
        return [self._find_program(program, folder), *arguments]

    def written(self, name: str, folder: Path) -> list[str]:
        """List the files that a name or a pattern stands for. Inputs are never among them."""
        inputs = {path.name for path in self.files.paths}
        return [match for match in watchdog.matching(name, folder) if match not in inputs]


def _last_line(log: Path, start: int) -> str:
    """Find the last line with a letter or a digit that was added to a log after byte ``start``."""
    with log.open("rb") as file:
        file.seek(max(start, file.seek(0, os.SEEK_END) - TAIL_BYTES))
        text = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", file.read().decode("utf-8", "replace"))
    text = _BACKTRACE.split(text)[0]
    last = next((line for line in reversed(text.splitlines()) if re.search(r"[^\W_]", line)), "")
    line = " ".join("".join(c if c.isprintable() else " " for c in last).split())
    return line if len(line) <= LINE_LENGTH else line[:LINE_LENGTH] + "..."


def _verdict(folder: Path) -> str | None:
    try:
        return (folder / watchdog.VERDICT).read_text("utf-8")
    except FileNotFoundError:
        return None


def _is_full(folder: Path) -> bool:
    """Try to write a little. The free space of a disk would not show that a quota is used up."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(FULL_BYTES))
            file.flush()
            os.fsync(file)
    except OSError as error:
        return error.errno in NO_ROOM
    return False


def _check_outputs(paths: Sequence[Path]) -> xr.Dataset | None:
    """Refuse outputs that cannot be read, going by their content. Return the last text table."""
    table, numbers = None, False
    for path in paths:
        with path.open("rb") as file:
            start = file.read(4)
        if start != HDF5 and not (start.startswith(CLASSIC) and start[3:] < b"\t"):
            table = read_run_table(path)
        else:
            numbers |= any(all(f.sizes.values()) for f in read_inventory(path).outputs.values())
    if table is None and not numbers:
        raise FileError(f"{str(paths[0])!r} holds no numbers besides its coordinates.")
    return table


class Launcher:
    """Does runs of one program for one store. Use it as a context, whose end stops them all.

    Within the context Ctrl-C and SIGTERM stop them too, and ``signals`` lists those that came.
    """

    def __init__(self, invocation: Invocation, store: Store, timeout: float | None) -> None:
        self.invocation, self.store, self.timeout = invocation, store, timeout
        # Every watchdog reads this pipe, and ends its run once no process can write to it.
        self._lifeline, writer = os.pipe()
        self._writer = os.fdopen(writer, "wb", buffering=0)
        self._broken = threading.Event()
        self.signals: list[int] = []

    def __enter__(self) -> "Launcher":
        self._handlers = {n: signal.signal(n, self._stop) for n in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        self._writer.close()
        os.close(self._lifeline)

    def _stop(self, number: int, _: object) -> None:
        """Answer a signal: end the runs that are under way, and start no more."""
        self.signals.append(number)
        self._writer.close()

    @property
    def _halted(self) -> bool:
        return self._writer.closed or self._broken.is_set()

    def _execute(self, run: int, folder: Path) -> tuple[str, str]:
        """Run the program to its end. Give the watchdog's verdict, and the last line printed."""
        command = self.invocation.lay_out(run, folder)
        self.store.write_log(run, f"[xmorris] In {folder}: {shlex.join(command)}")
        guard = [sys.executable, "-I", "-S", watchdog.__file__]
        outputs = json.dumps(self.invocation.files.outputs_of(run))
        with self.store.log(run).open("ab") as log:
            start = log.tell()
            process = subprocess.Popen(
                [*guard, outputs, str(self.timeout or 0), *command],
                stdin=self._lifeline,
                stdout=log,
                stderr=log,
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                start_new_session=True,
            )
        status = process.wait()
        if (verdict := _verdict(folder)) is None:
            watchdog.end_processes(process.pid, process.pid)
            verdict = watchdog.describe_status(status)
            if not watchdog.outside_signal(status):
                verdict = f"its watchdog gave no verdict ({verdict})"
                time.sleep(watchdog.GRACE_SECONDS)  # This process may be the next to be killed.
        if verdict.startswith(watchdog.UNSTARTABLE):
            raise FileError(
                f"Cannot start {command[0]!r}: {verdict.removeprefix(watchdog.UNSTARTABLE)}. If it "
                "is a script, check its #! line, or put its interpreter before it."
            )
        return verdict, _last_line(self.store.log(run), start)

    def _collect(self, run: int, folder: Path) -> str:
        """Put the output of a program that exited with 0 into the store, or say what is wrong."""
        outputs = self.invocation.files.outputs_of(run)
        written = {name: self.invocation.written(name, folder) for name in outputs}
        if absent := [name for name, found in written.items() if not found]:
            others = quoted(self.invocation.written("**", folder), 3)
            instead = f". It wrote {others}" if others else ""
            return f"exit status 0, but it did not write {str(folder / absent[0])!r}{instead}"
        names = sorted({name for found in written.values() for name in found})
        try:
            table = _check_outputs([folder / name for name in names])
        except (InputError, OSError) as error:
            return f"exit status 0, but its output cannot be read: {error}"
        if len(written) > 1 or names != [os.path.normpath(name) for name in written]:
            self.store.take_files(run, folder, names)
        elif table is None:
            self.store.take_file(run, folder / names[0])
        else:
            save(table, self.store.file(run), progress=False)
        return ""

    def _settle(self, run: int, folder: Path, verdict: str, printed: str = "") -> Outcome:
        error = self._collect(run, folder) if verdict == watchdog.SUCCEEDED else verdict
        (folder / watchdog.VERDICT).unlink(missing_ok=True)
        if error and _is_full(folder):
            output = folder / self.invocation.files.outputs_of(run)[0]
            raise FileError(
                f"Run {run} could not write {str(output)!r}: the disk is full, or a quota is used "
                "up. Make room, and then the same command carries on."
            )
        self.store.write_log(run, f"[xmorris] Ended: {error or 'finished'}")
        if error and self._writer.closed:
            return Outcome(run, pending=True)
        if error.startswith(watchdog.ENDED):
            return Outcome(run, error=error, signal=int(error.removeprefix(watchdog.ENDED)))
        if error and printed:
            error = f"{error.rstrip('.')}; last line printed: {printed}"
        return Outcome(run, error=error)

    def _do(self, run: int) -> Outcome:
        # A program may have ended well just as the process that was waiting for it was killed.
        for note in sorted(self.store.work(run).glob(f"*/{watchdog.VERDICT}")):
            if _verdict(note.parent) == watchdog.SUCCEEDED:
                outcome = self._settle(run, note.parent, watchdog.SUCCEEDED)
                if not outcome.error:
                    return outcome
        folder = fresh_name(self.store.work(run), "{}")
        folder.mkdir()
        return self._settle(run, folder, *self._execute(run, folder))

    def _attempt(self, run: int) -> Outcome:
        if self._halted:
            return Outcome(run, pending=True)
        try:
            return self.store.attempt(run, partial(self._do, run))
        except BaseException:  # This is no failure of the model, so other runs would meet it.
            self._broken.set()
            raise

    def outcomes(self, runs: Sequence[int], jobs: int) -> Iterator[Outcome]:
        """Do runs, ``jobs`` at a time, and wait for those that another process has taken."""
        left = dict.fromkeys(runs)
        with ThreadPoolExecutor(jobs) as pool:
            try:
                while left and not self._halted:
                    for future in as_completed([pool.submit(self._attempt, run) for run in left]):
                        if not (outcome := future.result()).pending:
                            del left[outcome.run]
                            yield outcome
                    self.store.wait_for_others(left, lambda: self._halted)
            finally:
                self._broken.set()
