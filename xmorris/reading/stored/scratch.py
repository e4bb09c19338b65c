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

import numpy as np

from ...base.atomic import PathLike, check_writable
from ...base.errors import FileError
from .strided import Box, read_box

Decode = Callable[[], Iterable[Any]]


class Scratch:
    """The folder is made when first needed, and goes when this object or the process does."""

    def __init__(self, parent: PathLike | None = None) -> None:
        self.parent = os.path.abspath(os.path.expanduser(parent or tempfile.gettempdir()))
        self.folder = os.path.join(self.parent, f"xmorris-{uuid.uuid4().hex}")
        if parent:
            check_writable(self.folder, folder=True)
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def read(
        self, key: str, decode: Decode, strides: tuple[int, ...], box: Box, out: np.ndarray
    ) -> None:
        """Fill ``out`` from the array whose bytes ``decode`` yields, which is called only once."""
        descriptor = self._open(key, decode)
        try:
            read_box(descriptor, 0, strides, box, out)
        finally:
            os.close(descriptor)

    def _open(self, key: str, decode: Decode) -> int:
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
                f"Decoded data cannot be staged in {self.parent!r} "
                f"({error.strerror}). Pass scratch= a folder with room for the uncompressed runs."
            ) from error

    def _stage(self, path: str, decode: Decode) -> int:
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
