"""The numerical kernels. They see arrays only. The compiled ones release the GIL.

Only `layout` and `plain` can be imported without Numba, which is slow to load. Import the others
inside the function that needs them, or get their kernels from `choose`.

Numba's cache notices a change only in the file of a `kernel` itself. After editing a helper in
another file, delete ``__pycache__`` here.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from . import plain

#: The largest job for plain NumPy, in effects and in resampled effects, over all its cells.
MOST_EFFECTS = 8_000_000
MOST_RESAMPLED = 20_000_000

_COMPILED = {
    "write_effects": "effects",
    "write_statistics": "point",
    "write_intervals": "bootstrap",
}


def _call_compiled(name: str, *arguments: Any) -> None:
    getattr(import_module(f".{_COMPILED[name]}", __name__), name)(*arguments)


def choose(name: str, effects: int, resamples: int = 0) -> Callable[..., None]:
    """Give the plain or the compiled kernel of this name, for a job of so many effects.

    Count the whole job and not a block, so that the chunks do not change any digit.
    """
    if effects <= MOST_EFFECTS and effects * resamples <= MOST_RESAMPLED:
        return getattr(plain, name)
    return partial(_call_compiled, name)
