"""A temporary folder for chunks that many blocks need, so that each is decoded only once.

No file is locked, since many cluster file systems cannot do that. A staged file gets its name only
once it is whole, so at worst two processes decode the same chunk.
"""

import io
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

import numpy as np

from ...base.errors import FileError
from ...base.files import PathLike, check_writable
from .files import Box, File, read_box

Decode = Callable[[], Iterable[Any]]

#: Within a process, one thread at a time stages a chunk. Its name picks the lock.
_LOCKS = [threading.RLock() for _ in range(257)]


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


class _Folder:
    """It is made when first needed, and is removed only by the process that named it."""

    def __init__(self, parent: str | None) -> None:
        self.parent, self.owner = parent, os.getpid()
        self.path = os.path.join(parent or tempfile.gettempdir(), f"xmorris-{uuid4().hex}")
        weakref.finalize(self, _remove, self.path, self.owner)

    def __getstate__(self) -> dict[str, Any]:
        if self.owner == os.getpid():  # Workers that see the folder will share it.
            with suppress(OSError):
                self.made()
        return self.__dict__ | {"owner": None}

    def made(self) -> str:
        """Give the folder, or this process's own if it belongs to another and is not there."""
        if self.owner == os.getpid():
            os.makedirs(self.path, 0o700, exist_ok=True)
        return self.path if os.path.isdir(self.path) else _own(self.parent, os.getpid()).made()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Blame the folder, and not the runs, for a failure to write."""
        try:
            yield
        except OSError as error:
            raise FileError(
                f"Decoded data cannot be staged in {self.parent or tempfile.gettempdir()!r} "
                f"({error.strerror}). Pass scratch= a folder with room for the uncompressed runs."
            ) from error


_OWN: dict[tuple[str | None, int], _Folder] = {}


def _own(parent: str | None, process: int) -> _Folder:
    """Give all threads one folder. With `functools.cache`, one could get a folder that vanishes."""
    return _OWN.setdefault((parent, process), _Folder(parent))


class Scratch:
    """What a read needs beside its source.

    That is a folder, whether ``staging`` in it is worth while, and the ``files`` that stand in for
    those which the source was described from, by the paths of the latter.
    """

    def __init__(self, parent: PathLike | None = None) -> None:
        self.folder = _Folder(os.path.abspath(os.path.expanduser(parent)) if parent else None)
        self.staging, self.files = True, dict[str, File]()
        if parent:
            check_writable(self.folder.path, folder=True)

    def changed(self, **changes: Any) -> "Scratch":
        """Make a copy that uses the same folder."""
        other = object.__new__(Scratch)
        other.__dict__ = self.__dict__ | changes
        return other

    def within(self, files: Mapping[str, File]) -> "Scratch":
        """Make the copy for a source that has stand-ins of its own."""
        outer = self.files
        return self.changed(
            files={k: outer.get(f.path, f) for k, f in files.items()} if outer else files
        )

    def written(self, pieces: Iterable[Any], file: Any) -> None:
        """Write to a temporary file. Errors in making the pieces pass unchanged."""
        for piece in pieces:
            with self.folder.writing():
                file.write(piece)
                file.flush()

    def read(
        self, key: str, decode: Decode, strides: tuple[int, ...], box: Box, out: np.ndarray
    ) -> None:
        """Fill ``out`` from the array whose bytes ``decode`` yields, which is called only once."""
        try:
            opened = io.FileIO(os.path.join(self.folder.path, key))
        except FileNotFoundError:
            with _LOCKS[hash(key) % len(_LOCKS)]:
                opened = self._stage(key, decode)
        with opened:
            read_box(opened, 0, strides, box, out)

    def _stage(self, key: str, decode: Decode) -> io.FileIO:
        with self.folder.writing():
            folder = self.folder.made()
            if os.path.exists(path := os.path.join(folder, key)):
                return io.FileIO(path)
            file = tempfile.NamedTemporaryFile(dir=folder, delete=False)  # noqa: SIM115
        try:
            self.written(decode(), file)
        finally:
            with self.folder.writing():
                file.close()
        if not os.path.isdir(folder):  # Its owner has removed it meanwhile.
            return self._stage(key, decode)
        with self.folder.writing():
            with suppress(PermissionError):  # On Windows, while another process reads its copy.
                os.replace(file.name, path)
            return io.FileIO(path)
