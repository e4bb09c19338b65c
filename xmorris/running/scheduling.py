"""Do runs one after another, or hand them to dask.

After a halt no further run starts, but those under way are waited for, so that none is wasted.
"""

import secrets
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import dask

from ..base.errors import InputError, quoted
from .outcome import Outcome

Tasks = Mapping[int, Callable[[], Outcome]]
#: Is given each outcome in the calling process, and tells whether to go on.
Receiver = Callable[[Outcome], bool]

LOCAL = ("threads", "processes", "synchronous")
ALIASES = ("threading", "multiprocessing", "sync", "single-threaded")


def check_scheduler(scheduler: Any) -> None:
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


def do_runs(tasks: Tasks, scheduler: Any, receive: Receiver) -> None:
    """Call the task of each run, and pass its outcome to ``receive`` as soon as it is known."""
    if isinstance(scheduler, str):
        _locally(tasks, scheduler, receive)
    elif scheduler is not None:
        _on_cluster(tasks, scheduler, receive)
    else:
        for task in tasks.values():
            if not receive(task()):
                break
