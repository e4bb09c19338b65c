"""The one place that says how kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def _known(**options: bool) -> dict[str, bool]:
    """Keep those of Numba's undocumented options that this release has. They only add speed."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_LEAN = _known(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache on disk wherever that is possible."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call, so that it may take and return vectors.

    It must not allocate, and so need not count references to the arrays that it slices.
    """
    return numba.njit(function, error_model="numpy", **_LEAN)
