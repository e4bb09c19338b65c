"""Safe access to files: a name only ever holds a whole file, and a lock ends with its holder."""

import errno
import os
import re
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from .errors import FileError

PathLike = str | os.PathLike[str]

FLUSH_SECONDS = 0.2
#: The errors of a full disk, a quota and a limit on the size of files. They name no file.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Wait until a file is on the disk, so that a power cut cannot leave its name on less."""
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def flushing(path: Path) -> Iterator[None]:
    """Send a growing file to the disk meanwhile, which leaves little to wait for at the end."""
    done = threading.Event()

    def keep_flushing() -> None:
        while not done.wait(FLUSH_SECONDS):
            flush(path)

    with ThreadPoolExecutor(1) as pool:
        flusher = pool.submit(keep_flushing)
        try:
            yield
        finally:
            done.set()
    flusher.result()


def check_writable(path: PathLike, *, folder: bool = False) -> Path:
    """Find where a link leads, and refuse a place that cannot be written before work is spent."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        fault = f"the folder {str(Path(path).parent)!r} does not exist. Create it first"
    elif not os.access(target.parent, os.W_OK | os.X_OK):
        fault = "its folder is read-only. Choose another place"
    elif target.exists() and not (target.is_dir() if folder else target.is_file()):
        fault = (
            f"something other than a {'folder' if folder else 'file'} has that name. Choose another"
        )
    else:
        return target
    raise FileError(f"Cannot write {str(path)!r}: {fault}.")


def _unwritten(path: PathLike, error: Exception) -> FileError:
    return FileError(
        f"Writing {str(path)!r} failed ({getattr(error, 'strerror', None) or error}). Check that "
        "the disk has room. What had that name before is untouched."
    )


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Report a failure to write under the name that the user knows. NetCDF raises RuntimeError."""
    try:
        yield
    except FileError:
        raise
    except (OSError, RuntimeError) as error:
        raise _unwritten(path, error) from error


@contextmanager
def replacing(path: PathLike, *, folder: bool = False) -> Iterator[Path]:
    """Give a temporary name to write to, which becomes ``path`` if the block ends well.

    Otherwise the temporary is removed, and whatever had the name before stays as it was.
    """
    target = check_writable(path, folder=folder)
    temporary = target.with_name(f".{target.name[:60]}.{secrets.token_hex(4)}.part")
    former = temporary.with_suffix(".old")
    try:
        yield temporary
        if not folder:
            flush(temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        if folder and target.exists():  # One folder cannot be renamed over another.
            target.rename(former)
        temporary.replace(target)
    except OSError as error:
        if error.errno in NO_ROOM:
            raise _unwritten(path, error) from error
        raise
    finally:
        if former.exists() and not target.exists():
            former.rename(target)
        remove(temporary)
        remove(former)


def leftovers(folder: Path) -> Iterator[tuple[Path, str]]:
    """List the temporaries of `replacing` in a folder, each with the name that it was to get."""
    for path in folder.glob(".*.part"):
        if match := re.fullmatch(r"\.(.+)\.[0-9a-f]+\.part", path.name):
            yield path, match[1]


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
