"""What xmorris raises and warns, and the phrases that its messages share."""

import importlib
import os
import sys
import warnings
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import numpy as np


class InputError(ValueError):
    """An argument or a table cannot be used. The base of all errors about input."""


class ParameterError(InputError):
    """A parameter is declared wrongly."""


class DesignError(InputError):
    """A design cannot be made, or is not a one-at-a-time design."""


class ResponseError(InputError):
    """Responses do not fit the design or each other."""


class FileError(OSError):
    """A file is absent, damaged or cannot be written."""


class MissingExtraError(ImportError):
    """A feature needs an optional package that is not installed."""


class MorrisWarning(UserWarning):
    """xmorris went on, but did something that the caller should know of."""


#: What has been said of the present study, under the warning filters that were in force.
_said: list[tuple[object, set[str]]] = []
#: The runs in memory that have begun a study, by their ids.
_seen: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def _own_calls() -> list[FrameType]:
    """List the calls from the caller of this function out to the one that the user made."""
    package, calls = str(Path(__file__).parents[1]), []
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code.co_filename.startswith(package):
        calls.append(frame)
        frame = frame.f_back
    return calls


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside the package. A study gets each message once.

    Python itself would repeat it for each line that calls xmorris. Like Python's own record, this
    one starts afresh within `warnings.catch_warnings`.
    """
    said = next((texts for filters, texts in _said if filters is warnings.filters), set())
    others = [entry for entry in _said if entry[1] is not said]
    _said[:] = [(warnings.filters, said), *others[:100]]
    if message not in said:
        warnings.warn(message, MorrisWarning, stacklevel=len(_own_calls()) + 1)
        said.add(message)


def begin_study() -> None:
    """Forget what has been said, if it was the user who called the function that calls this one."""
    if len(_own_calls()) == 2:
        _said.clear()


def begin_study_of(runs: object) -> None:
    """Forget what has been said, if it was the user who passed ``runs``, and for the first time."""
    first = [call for call in _own_calls() if call.f_globals["__name__"] != "xmorris.accessor"][-1]
    if id(runs) not in _seen and any(value is runs for value in first.f_locals.values()):
        _said.clear()
        with suppress(TypeError):  # A list or a dict has no weak reference.
            _seen[id(runs)] = runs


_in_shell = False


@contextmanager
def in_shell() -> Iterator[None]:
    """Word every `remedy` for the shell, in all threads, while a command runs."""
    global _in_shell
    before, _in_shell = _in_shell, True
    try:
        yield
    finally:
        _in_shell = before


def remedy(python: str, shell: str) -> str:
    """Choose between two wordings of a piece of advice, by where the user is.

    A keyword in an error or a warning needs no second wording: a command writes it as its flag.
    """
    return shell if _in_shell else python


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the `{extra}` extra. In a checkout of xmorris, run: "
            f"pip install '.[{extra}]'"
        ) from error


def _join(texts: list[str], limit: int) -> str:
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def quoted(items: Iterable[object], limit: int = 12) -> str:
    """List names for a message: ``'a', 'b' and 3 more``."""
    return _join([repr(i.item() if isinstance(i, np.generic) else i) for i in items], limit)


def spans(numbers: Iterable[int], limit: int = 50) -> str:
    """List whole numbers for a message: ``3, 7-12``."""
    ordered = np.unique(np.fromiter(numbers, np.int64))
    parts = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if len(ordered) else []
    texts = [[f"{p[0]}-{p[-1]}"] if len(p) > 3 else [str(n) for n in p] for p in parts]
    return _join([text for part in texts for text in part], limit)


def plural(count: int, noun: str, many: str | None = None) -> str:
    """Count things in words: ``1 run``, ``1,200 runs``."""
    return f"{count:,} {noun if count == 1 else many or noun + 's'}"


class BadFileError(FileError):
    """A file is what a crashed run leaves. ``fault`` says how, in a few words."""

    def __init__(self, path: str | os.PathLike[str], fault: str) -> None:
        super().__init__(f"{str(path)!r} {fault}.")
        self.path, self.fault = path, fault

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.fault)
