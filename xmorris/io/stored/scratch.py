"""A temporary folder for chunks that many blocks need, so that each is decoded only once."""

import atexit
import errno
import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable
from typing import Any

from ...schema.errors import FileError
from ..atomic import PathLike, check_writable


class Scratch:
    """The folder is made when first needed, and goes when this object or the process does."""

    def __init__(self, parent: PathLike | None = None) -> None:
        name = os.path.join(parent or tempfile.gettempdir(), f"xmorris-{uuid.uuid4().hex}")
        self.folder = str(check_writable(name, folder=True)) if parent else name
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def open(self, key: str, decode: Callable[[], Iterable[Any]]) -> int:
        """Open the file that holds the bytes which ``decode`` yields, writing it if need be."""
        path = f"{self.folder}/{key}"
        try:
            return os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            pass
        try:
            return self._stage(path, decode)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS):
                raise
            raise FileError(
                f"Decoded data cannot be staged in {os.path.dirname(self.folder)!r} "
                f"({error.strerror}). Pass scratch= a folder with room for the uncompressed runs."
            ) from error

    def _stage(self, path: str, decode: Callable[[], Iterable[Any]]) -> int:
        from filelock import FileLock

        if not os.path.isdir(self.folder):
            os.makedirs(self.folder, 0o700, exist_ok=True)
            atexit.register(shutil.rmtree, self.folder, ignore_errors=True)  # For remote workers.
        with FileLock(f"{path}.lock").acquire(poll_interval=0.002):
            if not os.path.exists(path):
                with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as file:
                    file.writelines(decode())
                os.replace(file.name, path)
            return os.open(path, os.O_RDONLY)
