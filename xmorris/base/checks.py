"""Checks of keywords and seeds, and the limits past which a request is refused at once."""

import difflib
import json
import math
import numbers
import secrets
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


#: What `numpy.random.default_rng` takes, or a seed that xmorris recorded.
Seed = Any

_BIT_GENERATORS = {
    kind.__name__: kind
    for kind in (
        np.random.PCG64,
        np.random.PCG64DXSM,
        np.random.MT19937,
        np.random.Philox,
        np.random.SFC64,
    )
}


def _restore(text: str) -> Any:
    recorded = json.loads(text)
    if not isinstance(recorded, dict):
        return recorded
    bits: Any = _BIT_GENERATORS[recorded["bit_generator"]](0)
    bits.state = recorded
    return bits


def seeded(rng: Seed) -> tuple[np.random.Generator, int | str]:
    """Make a generator, and the attribute that records it.

    NetCDF integers end at 64 bits, so a larger seed is recorded as text, and so is the state of
    a generator that the caller brought.
    """
    try:
        source = secrets.randbits(63) if rng is None else rng
        source = _restore(source) if isinstance(source, str) else source
        generator = np.random.default_rng(source)
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(
            f"`rng` is {rng!r}, but must be None, a whole number from 0, or a NumPy Generator."
        ) from error
    if isinstance(source, int | np.integer):
        return generator, int(source) if source < 2**63 else str(source)
    return generator, json.dumps(generator.bit_generator.state, default=np.ndarray.tolist)
