"""Run a Python model over a design: one run after another, or on dask.

After a halt no further run starts, but those under way are waited for, so that none is wasted.
"""

import copy
import secrets
import sys
import tempfile
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from subprocess import CalledProcessError
from typing import Any, Literal, get_args

import dask
import xarray as xr

from ..base.checks import check_choice
from ..base.errors import InputError, ResponseError, begin_study, plural, quoted, spans
from ..base.files import PathLike
from ..base.progress import progress_bar
from ..schema.designs import tidy_design
from ..schema.names import PENDING
from ..writing.save import save
from .gathering import BATCH, Gathering, as_output, is_crash_mark
from .inputs.values import RunValues
from .store import Outcome, Store
from .watchdog import outside_signal

Model = Callable[[dict[str, Any]], Any]
OnError = Literal["raise", "nan"]
Tasks = Mapping[int, Callable[[], Outcome]]
#: Is given each outcome in the calling process, and tells whether to go on.
Receiver = Callable[[Outcome], bool]

LOCAL = ("threads", "processes", "synchronous")
ALIASES = ("threading", "multiprocessing", "sync", "single-threaded")


class RunError(ResponseError):
    """A run of the model failed. The model's own exception is the ``__cause__``.

    Attributes
    ----------
    run : int or None
        The number of the run, if a single one is at fault.
    responses : xarray.Dataset or None
        The runs that had finished, with NaN for all others. None if no run had finished.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.radial_design({"a": (0, 8), "b": (0, 8)}, trajectories=1)
    >>> try:
    ...     xm.evaluate(lambda p: 7 / (p["b"] - 7), design)
    ... except xm.RunError as error:
    ...     error.run, int(error.responses.y.count())
    (2, 2)
    """

    def __init__(
        self, message: str, run: int | None = None, responses: xr.Dataset | None = None
    ) -> None:
        super().__init__(message)
        self.run, self.responses = run, responses


def _check_scheduler(scheduler: Any) -> None:
    """Refuse what is neither the name of one of dask's own schedulers nor a client."""
    distributed = sys.modules.get("distributed")
    client = distributed is not None and isinstance(scheduler, distributed.Client)
    if not (client or scheduler in (None, *LOCAL, *ALIASES)):
        raise InputError(
            f"`scheduler` is {scheduler!r}, but must be one of {quoted(LOCAL)}, a "
            "dask.distributed Client, or None to do one run at a time."
        )


def _unless(halted: Callable[[], bool], run: int, task: Callable[[], Outcome]) -> Outcome:
    return Outcome(run, pending=True) if halted() else task()


def _locally(tasks: Tasks, scheduler: str, receive: Receiver) -> None:
    from dask.callbacks import Callback

    token = secrets.token_hex(8)
    # Of independent tasks, dask starts with the last name. Whole trajectories should end first.
    keys = {f"run-{token}-{len(tasks) - place:09d}": run for place, run in enumerate(tasks)}
    with tempfile.TemporaryDirectory() as folder:
        halt = Path(folder, "halt")

        def after(key: Any, outcome: Outcome, *_: Any) -> None:
            if key in keys:
                if not receive(outcome):
                    halt.touch()
                outcome.output = None  # Else dask would hold a second copy of every run.

        delayed = [
            dask.delayed(partial(_unless, halt.exists, run, tasks[run]), name=f"call-{key}")(
                dask_key_name=key
            )
            for key, run in keys.items()
        ]
        with Callback(posttask=after):
            dask.compute(*delayed, scheduler=scheduler, chunksize=1)


def _on_cluster(tasks: Tasks, client: Any, receive: Receiver) -> None:
    from distributed import Event, KilledWorker, as_completed

    token = secrets.token_hex(8)
    halt = Event(f"halt-{token}", client)
    futures = {
        client.submit(
            partial(_unless, halt.is_set, run, task), key=f"run-{token}-{run}", priority=-place
        ): run
        for place, (run, task) in enumerate(tasks.items())
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            run = futures.pop(future)
            try:
                outcome = future.result()
            except KilledWorker as error:
                outcome = Outcome.of_exception(run, error)
            future.release()
            if not receive(outcome):
                halt.set()
    finally:
        client.cancel(list(futures))
        halt.clear()


def _do_runs(tasks: Tasks, scheduler: Any, receive: Receiver) -> None:
    """Call the task of each run, and pass its outcome to ``receive`` as soon as it is known."""
    if isinstance(scheduler, str):
        _locally(tasks, scheduler, receive)
    elif scheduler is not None:
        _on_cluster(tasks, scheduler, receive)
    else:
        for task in tasks.values():
            if not receive(task()):
                break


@dataclass(frozen=True)
class _Worker:
    """What is done for a run, in whichever process does it."""

    model: Model
    store: Store | None
    lenient: bool

    def call(self, run: int, values: Mapping[str, Any], count: int | None) -> Outcome:
        """Call the model for one run, or with arrays for ``count`` runs that begin with it."""
        try:
            given = self.model(copy.deepcopy(dict(values)))
            output = as_output(given, count)
        except CalledProcessError as error:  # The model has started a program.
            return replace(
                Outcome.of_exception(run, error), signal=outside_signal(error.returncode)
            )
        except (Exception, SystemExit) as error:
            return Outcome.of_exception(run, error)
        if self.lenient and is_crash_mark(output):
            return Outcome(run, error=f"The model returned {given!r:.200}.")
        return Outcome(run, output)

    def settle(self, run: int, produce: Callable[[], Outcome]) -> Outcome:
        """Get a run's outcome. With a store, skip a run that is taken, and write the output."""
        if (store := self.store) is None:
            return produce()

        def produce_and_write() -> Outcome:
            outcome = produce()
            if outcome.output is not None:
                save(outcome.output.isel({BATCH: 0}), store.file(run), progress=False)
                return Outcome(run)
            lines = traceback.format_exception(outcome.cause) if outcome.cause else outcome.error
            store.write_log(run, "".join(lines))
            return outcome

        return store.attempt(run, produce_and_write)


class Evaluator:
    """Runs one model over a design, and then over the runs that each extension of it adds.

    This is the calling process's side: which runs are left, and what has become of the others.
    """

    def __init__(
        self,
        model: Model,
        store: PathLike | None,
        vectorized: bool,
        on_error: OnError,
        scheduler: Any,
        progress: bool,
    ) -> None:
        if not callable(model):
            raise InputError(
                f"`model` is a {type(model).__name__}, but must be a function that takes a dict of "
                "parameter values. Check the order of the arguments: the model comes first."
            )
        check_choice("on_error", on_error, get_args(OnError))
        _check_scheduler(scheduler)
        self.store = None if store is None else Store(store)
        self.worker = _Worker(model, self.store, on_error == "nan")
        self.vectorized, self.scheduler, self.progress = vectorized, scheduler, progress
        self.gathering = Gathering()
        self.failed: dict[int, Outcome] = {}
        self.fatal: Outcome | None = None

    def run(self, design: xr.Dataset, retry: bool = True) -> xr.Dataset:
        """Give the responses to a tidy design. With ``retry``, a store's failed runs are redone."""
        self.design = design
        if self.store:
            self.store.prepare(design)
        self.runs = RunValues.of_design(design).for_python()
        self.values = self.runs.rows()
        if self.store:
            left, given_up = self.store.to_do(design, self.values, retry)
            self.failed = {run: Outcome(run, error=text) for run, text in given_up.items()}
        else:
            left = self.gathering.extend(design)
        self.left = dict.fromkeys(left, PENDING)
        with progress_bar(len(left), "Running", "run", self.progress) as self.bar:
            if self.vectorized:
                with self.store.lock("vectorized") if self.store else nullcontext():
                    self._all_at_once()
            self._one_by_one()
        return self._finish()

    def _receive(self, outcome: Outcome) -> bool:
        """Take note of an outcome, and tell whether to go on."""
        run, fatal = outcome.run, not self.worker.lenient
        if outcome.output is not None:
            try:
                self.gathering.add([run], outcome.output)
            except ResponseError as error:
                outcome, fatal = Outcome(run, error=str(error)), True
        if outcome.error:
            self.failed[run] = outcome
            self.fatal = self.fatal or (outcome if fatal else None)
            self.bar.set_postfix(failed=len(self.failed), refresh=False)
        if not outcome.pending:
            del self.left[run]
            self.bar.update()
        return self.fatal is None

    def _all_at_once(self) -> None:
        """Call a vectorized model. If it fails and failures are allowed, leave the runs to do."""
        runs = [run for run in self.left if not (self.store and self.store.files(run))]
        if not runs:
            return
        outcome = self.worker.call(runs[0], self.runs.columns(runs), len(runs))
        if outcome.output is None:
            if not self.worker.lenient:
                message = f"The call for runs {spans(runs)} failed. {outcome.error}"
                raise RunError(message, None, self._responses()) from outcome.cause
        elif self.store is None:
            self.gathering.add(runs, outcome.output)
            self.left.clear()
            self.bar.update(len(runs))
        else:
            for row, run in enumerate(runs):
                alone = partial(Outcome, run, outcome.output.isel({BATCH: [row]}))
                self._receive(self.worker.settle(run, alone))

    def _task(self, run: int) -> Callable[[], Outcome]:
        values = self.runs.columns([run]) if self.vectorized else self.runs.given(self.values[run])
        call = partial(self.worker.call, run, values, 1 if self.vectorized else None)
        return partial(self.worker.settle, run, call)

    def _one_by_one(self) -> None:
        """Do the runs that are left, and wait for those that another process has taken."""
        while self.left and not self.fatal:
            tasks = {run: self._task(run) for run in self.left}
            try:
                _do_runs(tasks, self.scheduler, self._receive)
            except BrokenExecutor as error:
                raise RunError(
                    f"A worker process died, with runs {spans(self.left)} still to do. Either the "
                    "model crashed it, or a script calls evaluate outside "
                    '`if __name__ == "__main__":`.',
                    responses=self._responses(),
                ) from error
            if self.store:
                self.store.wait_for_others(self.left, lambda: self.fatal)

    def _responses(self) -> xr.Dataset | None:
        """Gather the finished runs, if there are any."""
        errors = self.left | {
            run: PENDING if o.signal else o.error for run, o in self.failed.items()
        }
        if self.store is None:
            return self.gathering.responses(self.design, errors)
        if len(errors) == len(self.values):
            return None
        return self.store.responses(self.design, errors, self.worker.lenient)

    def _finish(self) -> xr.Dataset:
        """Return the responses, or raise the failure that ended the study."""
        try:
            responses = self._responses()
        except ResponseError:
            if self.fatal is None:
                raise
            responses = None  # The stored runs do not fit together, but the failure comes first.
        if responses is not None and self.fatal is None:
            return responses
        outcome = self.fatal or self.failed[min(self.failed)]
        values = ", ".join(f"{name}={value!r}" for name, value in self.values[outcome.run].items())
        message = f"Run {outcome.run} ({values}) failed. {outcome.error}"
        finished = len(self.values) - len(self.left) - len(self.failed)
        if self.fatal is None:
            message = f"All {plural(len(self.failed), 'run')} failed. {message}"
        elif finished:
            place = f"the store {self.store.name!r}" if self.store else "this error's `responses`"
            message += f"\nKept in {place}: {plural(finished, 'finished run')}."
        if not self.worker.lenient and outcome.cause is not None:
            message += "\nTo go on after a run fails, pass on_error='nan'."
        raise RunError(message, outcome.run, responses) from outcome.cause


def evaluate(
    model: Model,
    design: xr.Dataset,
    *,
    store: PathLike | None = None,
    vectorized: bool = False,
    on_error: OnError = "raise",
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run a Python model at every point of a design.

    Parameters
    ----------
    model : callable
        Takes a dict from parameter name to value, which includes the fixed parameters. Returns a
        number, an array, a DataArray, a Dataset or a dict of these, with the same variables and
        grid in every run. An array under the key ``a`` is over ``a_dim_0``, ..., and ``tas`` in a
        Dataset under ``a`` is ``a_tas``. The output is copied, so the model may reuse its arrays.
        Single precision stays single.
    design : xarray.Dataset
        Any design.
    store : path, optional
        A folder in which each run is saved as soon as it ends. Calling again does only the runs
        that are missing or failed. A store accepts its design, a part of it or an extension.
    vectorized : bool
        Call the model once, with an array over the runs for each name. The first axis of each
        output is then the run, or else its dimension named ``run``. If that call fails under
        ``on_error="nan"``, each run is tried alone, with arrays of length one. Only those single
        calls use ``scheduler``.
    on_error : {"raise", "nan"}
        What to do when the model raises or returns None. ``"nan"`` goes on, and keeps each
        error's text in the coordinate ``run_error``.
    scheduler : {"threads", "processes"} or dask.distributed.Client, optional
        Hand the runs to dask. By default they go one at a time in this process. When a failure
        ends a study, no further run starts. Runs that have started may finish, and are kept.
    progress : bool
        Show a progress bar in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        Over ``(trajectory, step, ...)``, and lazy with a store. An unnamed output is ``y``.

    Raises
    ------
    RunError
        If a run fails under ``on_error="raise"``, if all runs fail, or if two do not fit together.
        Its ``responses`` hold the runs that had finished.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.trajectory_design({"a": (0, 1), "b": (0, 1)}, trajectories=4, rng=0)
    >>> responses = xm.evaluate(lambda p: 3 * p["a"] - p["b"], design)
    >>> xm.analyze(design, responses).y_mu.values.round(9)
    array([ 3., -1.])
    """
    begin_study()
    evaluator = Evaluator(model, store, vectorized, on_error, scheduler, progress)
    return evaluator.run(tidy_design(design))
