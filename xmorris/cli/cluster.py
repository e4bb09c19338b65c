"""The flags that say where a command computes: in threads, in local processes or on a cluster."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import click
import dask.threaded
import dask.utils

from ..base.errors import InputError, require
from ..blockwise.blocks import block_bytes
from .common import Flags, flag

CONNECT_SECONDS = 10
_IN_THREADS = {"scheduler": dask.threaded.get}


def _local_cluster(distributed: Any, workers: int, memory: str | None) -> Any:
    """Start worker processes.

    A copy of this process saves each worker from importing everything again. Forking is safe on
    Linux while no other thread can hold a lock. A worker that dies later is started afresh.
    """
    fork = sys.platform == "linux" and threading.active_count() == 1
    method = {"distributed.worker.multiprocessing-method": "fork"} if fork else {}
    with dask.config.set(method):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit="auto" if memory is None else dask.utils.parse_bytes(memory),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Any free port.
            silence_logs=logging.CRITICAL,
        )


class Computing(Flags):
    """Where the work is done, and within how much memory."""

    memory: str | None = flag(
        "--memory", metavar="SIZE", help="The memory that each process may use, such as 2GB."
    )
    scratch: str | None = flag(
        "--scratch", metavar="FOLDER", help="A folder for temporary copies of compressed data."
    )
    workers: int | None = flag(
        "--workers", type=click.IntRange(min=1), help="Start this many local dask processes."
    )
    scheduler: str | None = flag(
        "--scheduler", metavar="ADDRESS", help="Compute on this dask cluster."
    )

    def reading_back(self) -> AbstractContextManager[Any]:
        """Read a saved result in this process, if the workers only share its cores."""
        return dask.config.set(_IN_THREADS if self.workers else {})

    @contextmanager
    def cluster(self) -> Iterator[None]:
        """Make the cluster at an address, or one of local processes, compute in the block."""
        scheduler, workers, memory = self.scheduler, self.workers, self.memory
        if scheduler is None and workers is None:
            # To look for a client, dask would import distributed, which takes a fifth of a second.
            chosen = dask.config.get("scheduler", None) or "distributed" in sys.modules
            with dask.config.set({} if chosen else _IN_THREADS):
                yield
            return
        if scheduler is not None and workers is not None:
            raise click.UsageError(
                "--scheduler joins a cluster and --workers starts one. Give one."
            )
        block_bytes(memory)
        distributed = require("distributed", "distributed", "A cluster")
        with ExitStack() as stack:
            if workers is not None:
                scheduler = stack.enter_context(_local_cluster(distributed, workers, memory))
            try:
                stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No dask scheduler answers at {scheduler!r} ({error}). Give an address such "
                    "as tcp://10.0.0.1:8786, or start local processes with --workers."
                ) from error
            yield
