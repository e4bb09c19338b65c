"""Write a file, or a folder, so that its name only ever holds a whole one."""

import os
import secrets
import shutil
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from .errors import FileError

PathLike = str | os.PathLike[str]

FLUSH_SECONDS = 0.2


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
    finally:
        if former.exists() and not target.exists():
            former.rename(target)
        remove(temporary)
        remove(former)
