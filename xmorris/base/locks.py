"""Locks between processes that end when their holder dies, on any file system."""

import os
import tempfile
from functools import lru_cache
from typing import Any

from .atomic import PathLike

#: Without ``flock``, a lock is taken over when its holder has not renewed it for this long.
LEASE_SECONDS = 10.0


@lru_cache(maxsize=64)
def _has_flock(folder: str) -> bool:
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own, which filelock uses.
        return True
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # Lustre without the option flock, or NFS without its lock service.
            return False
    return True


@lru_cache(maxsize=4096)
def _lease(path: str, process: int) -> Any:
    """Keep one object for a lease in each process: it remembers how long it has been waiting."""
    from filelock import SoftFileLease

    return SoftFileLease(path, lease_duration=LEASE_SECONDS, heartbeat_interval=LEASE_SECONDS / 10)


def file_lock(path: PathLike) -> Any:
    """Make a `filelock` lock in a folder that exists.

    It uses ``flock`` where the file system has that. Elsewhere it is a file that its holder keeps
    renewing. A holder that is suspended can lose that, so the work must be safe to do twice.
    """
    from filelock import FileLock

    path = os.path.abspath(path)
    if _has_flock(os.path.dirname(path)):
        return FileLock(path)
    return _lease(f"{path}.lease", os.getpid())
