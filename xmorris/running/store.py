"""A folder that keeps each finished run, as a file or a folder, and remembers their design."""

import errno
import json
import os
import re
import shutil
import time
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from ..base.errors import (
    DesignError,
    FileError,
    InputError,
    ResponseError,
    plural,
    remedy,
    spans,
    warn,
)
from ..base.files import PathLike, file_lock, flush, leftovers, naming, remove, replacing
from ..reading.ensemble import open_ensemble
from ..reading.inventory import read_inventory
from ..reading.saved import FILE_LIST, failure_file, listed_files, load_design, recorded_failure
from ..responses.arranging import label_runs, run_errors
from ..schema.designs import disagreement, distinct_runs, last_round, tidy_design
from ..schema.names import PENDING, RECORD, Missing
from ..writing.save import save

#: How often to look whether another process has let go of a run.
POLL_SECONDS = 0.2


@dataclass
class Outcome:
    """What became of a run. It has finished unless it has an ``error``, or is ``pending``.

    ``output`` is None once it is in a store. A pending run was not started here, or was stopped.
    One that a ``signal`` from outside has ended has an error, but does not count as failed.
    """

    run: int
    output: xr.Dataset | None = None
    error: str = ""
    cause: BaseException | None = None
    pending: bool = False
    signal: int = 0

    @classmethod
    def of_exception(cls, run: int, cause: BaseException) -> "Outcome":
        """Describe a run that raised."""
        return cls(run, error=f"{type(cause).__name__}: {cause}".removesuffix(": "), cause=cause)

    def __getstate__(self) -> dict[str, Any]:
        """Carry the cause to another process, though pickle drops tracebacks and some errors."""
        if self.cause is None:
            return vars(self)
        import cloudpickle

        try:
            cause = cloudpickle.loads(cloudpickle.dumps(self.cause))
        except Exception:
            cause = RuntimeError(self.error)
        if self.cause.__traceback__ and not cause.__traceback__:
            cause.add_note("In the worker:\n" + "".join(traceback.format_exception(self.cause)))
        return vars(self) | {"cause": cause}


@dataclass
class Census:
    """Some runs of a store, sorted by their state. Those that went wrong come with the reason."""

    finished: list[int] = field(default_factory=list)
    failed: dict[int, str] = field(default_factory=dict)
    damaged: dict[int, str] = field(default_factory=dict)
    pending: list[int] = field(default_factory=list)

    @property
    def errors(self) -> dict[int, str]:
        """Why each unfinished run has no response."""
        return self.failed | self.damaged | dict.fromkeys(self.pending, PENDING)


def is_store(path: PathLike) -> bool:
    """Tell whether a path is a folder that `evaluate` or ``xmorris run`` has made a store."""
    return os.path.isfile(Path(path).expanduser() / RECORD)


def fresh_name(folder: Path, pattern: str) -> Path:
    """Find the first name in a folder, counting from 1, that is not taken."""
    folder.mkdir(parents=True, exist_ok=True)
    number = 1
    while (folder / pattern.format(number)).exists():
        number += 1
    return folder / pattern.format(number)


def _link(source: Path, target: Path) -> None:
    """Give a file a second name. Where there are no hard links, move it, or else copy it."""
    try:
        os.link(source, target)
    except OSError as error:
        (shutil.copyfile if error.errno == errno.EXDEV else shutil.move)(source, target)


class Store:
    """The files of one study. Any number of threads and processes may use them at once."""

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike) or not str(path):
            raise InputError(f"`store` is {path!r}, but must be the path of a folder.")
        self.name = os.fspath(path)
        self.root = Path(path).expanduser().absolute()  # A model may change the working folder.
        self.record = self.root / RECORD
        self.earlier_failures: dict[int, int | None] = {}

    def file(self, run: int) -> Path:
        """Name the output of a finished run."""
        return self.root / f"run_{run}.nc"

    def folder(self, run: int) -> Path:
        """Name the folder of a finished run that wrote many files."""
        return self.root / f"run_{run}"

    def files(self, run: int) -> list[Path]:
        """List the output of a run. There is none unless it has finished."""
        return [self.file(run)] if self.file(run).exists() else [*listed_files(self.folder(run))]

    def take_file(self, run: int, output: Path) -> None:
        """Make a file the output of a run. It is moved, unless it is a link or on another disk."""
        if output.is_symlink() or output.stat().st_dev != self.root.stat().st_dev:
            with replacing(self.file(run)) as temporary:
                shutil.copyfile(output, temporary)
        else:
            with naming(self.file(run)):
                flush(output)
                output.replace(self.file(run))

    def take_files(self, run: int, source: Path, names: Sequence[str]) -> None:
        """Move some files of a folder into the store, all together or not at all.

        Each gets its second name before it loses its first, so a process may be killed at any time.
        What a symbolic link leads to may be shared with other runs, so that is copied.
        """
        if self.folder(run).exists():
            raise FileError(
                f"Run {run} has finished, but {self.shown(self.folder(run))!r} is in its way. Move "
                "that out of the store, and then the same command collects the run."
            )
        own = {name for name in names if (source / name).resolve() == source.resolve() / name}
        sizes = {name: (source / name).stat().st_size for name in names}
        with replacing(self.folder(run), folder=True) as temporary:
            for name in sorted(names, key=own.__contains__):
                (temporary / name).parent.mkdir(parents=True, exist_ok=True)
                with naming(self.folder(run) / name):
                    (_link if name in own else shutil.copyfile)(source / name, temporary / name)
                    flush(temporary / name)
            (temporary / FILE_LIST).write_text(json.dumps(sizes, indent=0), "utf-8")
            flush(temporary / FILE_LIST)
        for name in own:
            (source / name).unlink(missing_ok=True)

    def log(self, run: int) -> Path:
        """Name the log that every attempt at a run adds to."""
        return self.root / "logs" / f"run_{run}.log"

    def work(self, run: int) -> Path:
        """Name the folder that holds a working folder for each attempt at a run."""
        return self.root / "work" / f"run_{run}"

    def shown(self, path: Path) -> str:
        """Spell a path within the store as its user would."""
        return os.path.join(self.name, path.relative_to(self.root))

    def _failure_time(self, run: int) -> int | None:
        try:
            return failure_file(self.root, run).stat().st_mtime_ns
        except FileNotFoundError:
            return None

    def lock(self, name: str) -> Any:
        """Make a lock that ends when its holder dies."""
        folder = self.root / "study" / "locks"
        folder.mkdir(parents=True, exist_ok=True)
        return file_lock(folder / f"{name}.lock")

    def design(self) -> xr.Dataset:
        """Read the design that the store has recorded."""
        try:
            return load_design(self.record)
        except FileError as error:
            raise FileError(
                f"The store's record of its design cannot be read. {error} Copy the design that "
                "the runs were made from to that name."
            ) from error

    def check(self, design: xr.Dataset) -> bool:
        """Refuse a folder of another study. Return whether the design has unrecorded runs."""
        if not self.root.is_dir():
            raise FileError(f"There is no store {self.name!r}: that is not a folder.")
        if is_store(self.root):
            recorded = self.design()
            if difference := disagreement(design, recorded):
                raise DesignError(
                    f"The store {self.name!r} belongs to another design: {difference}. Use a new "
                    f"store, or the design that it remembers ({self.shown(self.record)!r}) or an "
                    "extension of that."
                )
            return len(distinct_runs(design)) > len(distinct_runs(recorded))
        found = [name for name in os.listdir(self.root) if re.fullmatch(r"run_\d+\.nc", name)]
        if found and not is_store(self.root):  # Another process may just have begun the store.
            raise FileError(
                f"{self.name!r} holds files such as {min(found)!r}, but no record of their design "
                f"({RECORD}), so it is not a store. Choose another folder for new runs, and read "
                f"these by the pattern {os.path.join(self.name, 'run_{run}.nc')!r}."
            )
        return True

    def prepare(self, design: xr.Dataset) -> None:
        """Make the folder the store of a tidy design, or check that it is."""
        if not self.root.exists():
            self.root.mkdir(parents=True, exist_ok=True)
        if self.check(design):
            with self.lock("design"):
                if self.check(design):
                    save(design, self.record, progress=False)

    def resume(self, design: xr.Dataset) -> xr.Dataset:
        """Prepare the store for a tidy design, and return it with any rounds that were added."""
        self.prepare(design)
        recorded = self.design()
        return recorded if recorded.sizes["trajectory"] > design.sizes["trajectory"] else design

    def advance(self, design: xr.Dataset, refined: xr.Dataset) -> xr.Dataset:
        """Record the design that follows ``design``. If another process was first, return its."""
        with self.lock("design"):
            recorded = self.design()
            if recorded.sizes["trajectory"] > design.sizes["trajectory"]:
                return recorded
            save(refined, self.record, progress=False)
            return refined

    def _damage(self, run: int) -> str:
        """Say what is wrong with a run's files. Of many, only those that changed are opened."""
        sizes = listed_files(self.folder(run))
        try:
            for path in self.files(run):
                if not path.exists():
                    return f"{str(path)!r} is absent."
                if path.stat().st_size != sizes.get(path):
                    read_inventory(path)
        except FileError as error:
            return str(error)
        return ""

    def _clear_leftovers(self, runs: Collection[int]) -> None:
        """Delete what dead processes left half written. A living writer would hold its lock.

        A lock may hold only within one node, so other tasks' runs are left to them, and the record
        to a process that is asked for all runs.
        """
        for folder in (self.root, failure_file(self.root, 0).parent, self.record.parent):
            for path, name in leftovers(folder):
                if run := re.fullmatch(r"run_(\d+)(\.nc|\.txt)?", name):
                    lock, ours = f"run_{run[1]}", int(run[1]) in runs
                else:
                    record = path.with_name(name) == self.record
                    lock, ours = "design", record and len(runs) >= len(distinct_runs(self.design()))
                if ours:
                    with self._claim(lock) as free:
                        if free:
                            remove(path)

    def census(self, runs: Iterable[int]) -> Census:
        """Look up the state of some runs, changing nothing."""
        census = Census()
        for run in runs:
            if self.files(run):
                if damage := self._damage(run):
                    census.damaged[run] = damage
                else:
                    census.finished.append(run)
            elif text := recorded_failure(self.root, run):
                census.failed[run] = text
            else:
                census.pending.append(run)
        return census

    def to_do(
        self, design: xr.Dataset, runs: Collection[int], retry: bool
    ) -> tuple[list[int], dict[int, str]]:
        """List those of some runs that are still to do, and the failed ones that are given up.

        Without ``retry`` all failed runs are given up, unless no run of the latest round worked.
        The cause is then most likely outside the model, and may have been put right.
        """
        self._clear_leftovers(runs)
        census = self.census(runs)
        for run, damage in census.damaged.items():
            with self.lock(f"run_{run}"):
                if self._damage(run):
                    held = self.file(run) if self.file(run).exists() else self.folder(run)
                    aside = fresh_name(self.root / "damaged", f"run_{run}.{{}}{held.suffix}")
                    held.rename(aside)
                    warn(f"Run {run} is done again. {damage} It is now {self.shown(aside)!r}.")
        self.earlier_failures = {run: self._failure_time(run) for run in census.failed}
        latest = set(last_round(design).tolist())
        again = set() if any(map(self.files, latest)) else latest
        given_up = {} if retry else {r: text for r, text in census.failed.items() if r not in again}
        return sorted(census.errors.keys() - given_up), given_up

    @contextmanager
    def _claim(self, name: str) -> Iterator[bool]:
        from filelock import Timeout

        try:
            held = self.lock(name).acquire(timeout=0)
        except Timeout:
            yield False
        else:
            with held:
                yield True

    def wait_for_others(self, runs: Collection[int], halted: Callable[[], Any]) -> None:
        """Wait for as long as others are at work on every one of some runs."""
        while runs and not halted():
            for run in runs:
                with self._claim(f"run_{run}") as free:
                    if free:
                        return
            time.sleep(POLL_SECONDS)

    def attempt(self, run: int, do: Callable[[], Outcome]) -> Outcome:
        """Do a run and record a failure, unless another process is at it or has just done it."""
        with self._claim(f"run_{run}") as free:
            if not free:
                return Outcome(run, pending=True)
            if self.files(run):
                return Outcome(run)
            if self._failure_time(run) not in (None, self.earlier_failures.get(run)):
                return Outcome(run, error=recorded_failure(self.root, run))
            outcome = do()
            if outcome.pending or outcome.signal:
                return outcome
            if outcome.error:
                failure_file(self.root, run).parent.mkdir(exist_ok=True)
                with replacing(failure_file(self.root, run)) as temporary:
                    temporary.write_text(outcome.error + "\n", "utf-8", "replace")
            else:
                failure_file(self.root, run).unlink(missing_ok=True)
            return outcome

    def write_log(self, run: int, text: str) -> None:
        """Add to the log of a run."""
        self.log(run).parent.mkdir(exist_ok=True)
        with (
            naming(self.log(run)),
            self.log(run).open("a", encoding="utf-8", errors="replace") as log,
        ):
            log.write(text.rstrip("\n") + "\n")

    def responses(
        self, design: xr.Dataset, errors: Mapping[int, str], lenient: bool, **keywords: Any
    ) -> xr.Dataset:
        """Open the runs of a tidy design lazily, except those that have an error.

        A run that holds less than the others counts as failed if ``lenient``, and else raises.
        """
        runs = distinct_runs(design).tolist()
        files = {run: self.files(run) for run in runs if run not in errors}
        opened = open_ensemble(files, design, missing="nan", **keywords)
        short = {run: text for run, text in run_errors(opened).items() if run in files}
        if short and not lenient:
            raise ResponseError(
                f"In the store {self.name!r}, these runs hold less than run "
                f"{min(files.keys() - short.keys())}: {spans(short)}. {short[min(short)]} Delete "
                "their files to have them done again, or count them as failed with missing='nan'"
                + remedy(", or in evaluate with on_error='nan'.", ".")
            )
        return label_runs(opened, design, {**errors, **short})


def open_store(
    path: PathLike, design: xr.Dataset, *, missing: Missing = "raise", **keywords: Any
) -> xr.Dataset:
    """Open the runs in a store lazily, without writing to it.

    With ``missing="nan"``, unfinished runs are NaN, and the coordinate ``run_error`` says why.
    Further keywords go to `open_ensemble`.
    """
    if keywords.get("first_run"):
        raise InputError("A store numbers its runs as the design does. Leave out `first_run`.")
    design, store = tidy_design(design), Store(path)
    store.check(design)
    census = store.census(distinct_runs(design).tolist())
    if not census.finished or (census.errors and missing == "raise"):
        states = {"Failed": census.failed, "Damaged": census.damaged, "Pending": census.pending}
        listed = "".join(f" {state}: {spans(runs)}." for state, runs in states.items() if runs)
        otherwise = " To go on without them, pass missing='nan'." if census.finished else ""
        raise ResponseError(
            f"The store {store.name!r} holds {len(census.finished):,} of the design's "
            f"{plural(len(distinct_runs(design)), 'run')}.{listed} Run the study again to do these."
            + otherwise
        )
    if census.damaged:
        warn(
            f"Left out as damaged: run {spans(census.damaged)}. "
            + next(iter(census.damaged.values()))
        )
    return store.responses(design, census.errors, missing == "nan", **keywords)
