"""Call the user's ``preprocess``, and tell a mistake in it from a file that a crash left."""

import os
import sysconfig
import traceback
from collections.abc import Callable, Collection, Iterable
from typing import Any

import xarray as xr

from ...base.errors import BadFileError, FileError, InputError, ResponseError
from ...grid.step_edges import with_edges_of
from ...responses.outputs import mark_outputs

Preprocess = Callable[[xr.Dataset], xr.Dataset | xr.DataArray]
#: The name and the shape of each variable of a file.
Shapes = frozenset[tuple[Any, tuple[int, ...]]]

_LIBRARIES = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib")),
    os.path.dirname(os.path.dirname(os.path.dirname(__file__))) + os.sep,
)


class PreprocessError(FileError, ResponseError):
    """The user's function raised an exception on a file that has nothing wrong with it."""


class _StumbledError(BadFileError):
    """The user's function raised an exception on a file, which may be what a crash left."""

    shapes: Shapes
    summary: str


def shapes_of(dataset: xr.Dataset) -> Shapes:
    """Describe a file well enough to tell whether it holds less than another."""
    return frozenset((name, variable.shape) for name, variable in dataset.variables.items())


def _summary(error: BaseException) -> str:
    """Name an exception, and the last line of the user's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)] or frames[:1]
    places = [f" ({f.filename}, line {f.lineno}{f': {f.line}' if f.line else ''})" for f in own]
    return f"{type(error).__name__}: {error}{''.join(places[-1:])}"


def apply_preprocess(preprocess: Preprocess, dataset: xr.Dataset, path: str) -> xr.Dataset:
    """Call the user's function on the Dataset of a file, and check what it returns."""
    shapes = shapes_of(dataset)
    try:
        changed: Any = preprocess(dataset)
    except (InputError, BadFileError):
        raise
    except Exception as error:  # The user's code may raise anything.
        stumbled = _StumbledError(path, f"made `preprocess` raise {_summary(error)}")
        stumbled.shapes, stumbled.summary = shapes, _summary(error)
        raise stumbled from error
    if isinstance(changed, xr.DataArray):
        name = "y" if changed.name is None else changed.name
        changed = changed.drop_vars([name], errors="ignore").to_dataset(name=name).copy()
        mark_outputs(changed, [name], ())
    if not isinstance(changed, xr.Dataset):
        raise InputError(
            f"`preprocess` returned a {type(changed).__name__}, but must return a Dataset or "
            "a DataArray."
        )
    return with_edges_of(dataset, changed)


def blame_preprocess(errors: Iterable[BadFileError], worked: Collection[Shapes]) -> None:
    """Raise if the function ``worked`` on no file, or on one just like a file that it failed on."""
    for error in errors:
        if not isinstance(error, _StumbledError):
            continue
        certain = isinstance(error.__cause__, NameError | ImportError)
        damaged = isinstance(error.__cause__, FileError)
        if certain or not worked or (error.shapes in worked and not damaged):
            raise PreprocessError(
                f"Your `preprocess` function raised {error.summary}, on {str(error.path)!r}. "
                "Correct the function. To have a run counted as failed, return NaN for it."
            ) from error.__cause__
