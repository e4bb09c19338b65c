"""Checks of keywords, and the limits past which a request is refused at once."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from .errors import InputError, quoted

MAX_PARAMETERS = 100_000
MAX_DESIGN_VALUES = 200_000_000  # runs times parameters
MAX_CANDIDATES = 10_000
MAX_RESAMPLES = 1_000_000
MAX_DRAWS = 200_000_000  # resamples times trajectories
MAX_TABLE_BYTES = 1_000_000_000
MAX_TEXT_VALUES = 10_000_000  # numbers in a JSON or CSV result


def is_number(value: object) -> bool:
    """Tell real numbers from everything else, booleans included."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.bool_)


def check_choice(keyword: str, value: Any, allowed: Iterable[str]) -> None:
    """Refuse a value that is not one of the allowed words."""
    allowed = list(allowed)
    if not isinstance(value, str) or value not in allowed:
        close = difflib.get_close_matches(str(value), allowed, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"`{keyword}` is {value!r}, but must be one of {quoted(allowed)}.{hint}")


def check_count(keyword: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return a whole number within its range, or refuse it."""
    whole = is_number(value) and value % 1 == 0 if value == value else False
    if not whole or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"`{keyword}` is {value!r}, but must be a whole number {allowed}.")
    return int(value)


def check_between(keyword: str, value: Any, low: float = 0, high: float = 1) -> float:
    """Return a number strictly between two others, or refuse it."""
    if not is_number(value) or not low < value < high:
        allowed = f"above {low:g}" + (f" and below {high:g}" if math.isfinite(high) else "")
        raise InputError(f"`{keyword}` is {value!r}, but must be a number {allowed}.")
    return float(value)


def check_limit(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse a request that is past one of the limits, before any work is done."""
    if size > limit:
        raise InputError(f"{what} would be {size:,}, past the limit of {limit:,}. {remedy}")
