"""Connect a command to dask.distributed."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import click
import dask.threaded
import dask.utils

from ..base.errors import InputError, require
from ..blockwise.blocks import block_bytes
from .common import Flags, flag

CONNECT_SECONDS = 10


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

    @contextmanager
    def cluster(self) -> Iterator[None]:
        """Make the cluster at an address, or one of local processes, compute in the block."""
        scheduler, workers, memory = self.scheduler, self.workers, self.memory
        if scheduler is None and workers is None:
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
                limit = "auto" if memory is None else dask.utils.parse_bytes(memory)
                local = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=limit,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Any free port.
                    silence_logs=logging.CRITICAL,
                )
                scheduler = stack.enter_context(local)
            try:
                stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No dask scheduler answers at {scheduler!r} ({error}). Give an address such "
                    "as tcp://10.0.0.1:8786, or start local processes with --workers."
                ) from error
            yield
