"""The flags that reduce the runs before a command works on them."""

import os
import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import click
import xarray as xr

from ..base.errors import FileError, InputError, quoted
from ..reductions.outputs import with_step

_FLAGS = [
    click.option(
        "--preprocess",
        "function",
        metavar="FILE.py:FUNCTION",
        help="Pass each file through your own function, which takes and returns a Dataset.",
    ),
]


def takes_reductions(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags that `Reductions.from_options` reads."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


class PreprocessError(click.ClickException):
    """The user's own code raised an exception. Its run counts as failed if other runs work."""

    def __init__(self, error: BaseException, path: str) -> None:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
        place = f", line {frames[-1].lineno}: {frames[-1].line}" if frames else ""
        self.summary = f"{type(error).__name__}: {error} (in {path}{place})"
        super().__init__(f"Your --preprocess code raised {self.summary}")

    def __repr__(self) -> str:
        return self.summary


@contextmanager
def blaming_preprocess() -> Iterator[None]:
    """If the user's function raised an exception for every run, show it once."""
    try:
        yield
    except FileError as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, PreprocessError):
            cause = cause.__cause__
        raise cause or error from None


def _load_function(path: str, name: str) -> Callable[[xr.Dataset], Any]:
    """Load the user's function, wrapped so that its exceptions show the line that raised them."""
    if not path or not name.isidentifier():
        raise InputError("--preprocess takes a file and a function in it, as in prepare.py:select.")
    if not os.path.isfile(path):
        raise FileError(f"There is no file {path!r} for --preprocess. Check the path.")

    def call(function: Callable[[Any], Any], argument: Any) -> Any:
        try:
            return function(argument)
        except Exception as error:  # The user's code may raise anything.
            raise PreprocessError(error, path) from error

    defined = {key: value for key, value in call(runpy.run_path, path).items() if callable(value)}
    if name not in defined:
        raise InputError(f"{path!r} has no function {name!r}. It has: {quoted(defined) or 'none'}.")
    return lambda dataset: call(defined[name], dataset)


@dataclass
class Reductions:
    """What the flags ask to be done to the runs."""

    function: str | None = None

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Reductions":
        """Take the values of the flags out of a command's ``options``."""
        return cls(**{field.name: options.pop(field.name) for field in fields(cls)})

    @cached_property
    def preprocess(self) -> Callable[[xr.Dataset], Any] | None:
        """The function to give to `open_ensemble` or `open_store`."""
        if self.function is None:
            return None
        path, _, name = self.function.rpartition(":")
        return _load_function(path, name)

    @property
    def files(self) -> list[str]:
        """The files that the flags name, which no output may overwrite."""
        return [self.function.rpartition(":")[0]] if self.function else []

    @property
    def weights(self) -> str | None:
        """What to pass as ``weights=`` when the reduced responses are aggregated or screened."""
        return "auto"

    def apply(self, responses: xr.Dataset) -> xr.Dataset:
        """Reduce responses that were opened with `preprocess`."""
        if self.function:
            name = os.path.basename(self.function)
            responses = with_step(responses, f"Each file was passed through the function {name}.")
        return responses
