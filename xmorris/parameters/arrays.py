"""Bounds and defaults that are arrays. A `Parameter` holds them as tuples, which cannot change."""

from typing import Any

import numpy as np

from ..base.checks import check_limit, is_number
from ..base.errors import InputError, spans

MAX_ARRAY_SIZE = 1_000_000
#: In a table, this starts a cell that holds JSON, because plain text would not read back the same.
JSON_PREFIX = "json:"


def is_array(value: Any) -> bool:
    """Return whether a value is a list, or any kind of array with a dimension."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def as_tuples(value: Any) -> Any:
    """Turn nested lists into nested tuples."""
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value


def _numbers(keyword: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:  # Rows of different lengths.
        array = np.empty(0)
    check_limit(f"the size of `{keyword}`", array.size, MAX_ARRAY_SIZE, "Use apply='multiply'.")
    numeric = array.size and array.dtype.kind in "iuf" and not np.ma.is_masked(value)
    if not (numeric and np.isfinite(array).all()):
        raise InputError(f"`{keyword}` is {value!r:.100}, but must hold finite numbers only.")
    return array


def check_array_bounds(lower: Any, upper: Any) -> tuple[Any, Any]:
    """Give both bounds the same shape. Single elements may be equal, and then do not vary."""
    low, high = _numbers("lower", lower), _numbers("upper", upper)
    if low.ndim and high.ndim and low.shape != high.shape:
        raise InputError(
            f"`lower` has the shape {low.shape} and `upper` has {high.shape}. Give both the same "
            "number of values."
        )
    low, high = np.broadcast_arrays(low.astype(float), high.astype(float))
    if (low > high).any():
        raise InputError(
            f"`lower` is above `upper` at the index {spans(np.flatnonzero(low > high), 12)}. Swap "
            "the bounds that are reversed."
        )
    if (low == high).all():
        raise InputError("`lower` equals `upper` everywhere. Widen the range, or mark it `fixed`.")
    return as_tuples(low.tolist()), as_tuples(high.tolist())


def check_default(default: Any) -> Any:
    """Return a default as a Python number, text, boolean or tuple of numbers."""
    if default is None or isinstance(default, str):
        return default if default is None else str(default)
    if isinstance(default, bool | np.bool_):
        return bool(default)
    number = float(default) if is_number(default) and not hasattr(default, "__index__") else default
    return as_tuples(_numbers("default", number).tolist())
