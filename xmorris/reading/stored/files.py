"""A file as it was when the runs were opened, and reading its bytes on any operating system."""

import io
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from zlib_ng import zlib_ng

from ...base.errors import FileError

#: What damaged data can raise. The stubs of zlib-ng declare its class as an instance.
READ_ERRORS: Any = (OSError, RuntimeError, EOFError, zlib_ng.error)
_SEEN = threading.local()


@dataclass(eq=False)
class File:
    """A file, with its size and time in ``stamp``.

    ``layouts`` say where its variables lie, once that is known. If they were found in a twin with
    a header of another length, the values lie ``shift`` bytes further on.
    """

    path: str
    stamp: tuple[int, int]
    shift: int = 0
    layouts: dict[str, Any] | None = field(default=None, repr=False)
    was_read: bool = False

    @classmethod
    def of(cls, path: str, opened: io.FileIO) -> "File":
        """Describe a file that is open."""
        status = os.fstat(opened.fileno())
        return cls(os.path.abspath(path), (status.st_size, status.st_mtime_ns))

    @contextmanager
    def reading(self, name: str) -> Iterator[io.FileIO]:
        """Open the file to read a variable. Any fault is reported with both their names."""
        self.was_read = True
        try:
            with io.FileIO(self.path) as opened:
                status = os.fstat(opened.fileno())
                if (status.st_size, status.st_mtime_ns) != self.stamp:
                    raise FileError(
                        f"{self.path!r} has changed since it was opened. Open the runs again."
                    )
                yield opened
        except FileError:
            raise
        except READ_ERRORS as error:
            raise damaged(self.path, name, error) from error


def damaged(path: str, name: str, error: Exception) -> FileError:
    """Make the error for values that cannot be read."""
    return FileError(
        f"Reading {name!r} from {path!r} failed: {error}. If the file is damaged, run it again, or "
        "move it away and open the ensemble with missing='nan'."
    )


def disk_was_read() -> bool:
    """Tell whether the process has read from a disk, not a cache, since this thread last asked."""
    if not hasattr(os, "posix_fadvise"):
        return False
    import resource

    now = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
    before, _SEEN.blocks = getattr(_SEEN, "blocks", now), now
    return now > before


def read_bytes(opened: io.FileIO, offset: int, count: int) -> bytes:
    """Read so many bytes, or fewer at the end of the file."""
    if hasattr(os, "pread"):
        return os.pread(opened.fileno(), count, offset)
    opened.seek(offset)
    return opened.read(count)


def read_into(opened: io.FileIO, offset: int, targets: Sequence[memoryview], size: int) -> None:
    """Fill some buffers, of ``size`` bytes in all, from one stretch of a file."""
    if hasattr(os, "preadv") and os.preadv(opened.fileno(), targets, offset) == size:
        return
    opened.seek(offset)
    for target in targets:
        while target:
            if not (count := opened.readinto(target)):
                raise EOFError("it ends before its data do")
            target = target[count:]
