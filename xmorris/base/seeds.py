"""Random generators whose origin can be written to a file and given back as ``rng=``."""

import json
import secrets
from typing import Any

import numpy as np

from .errors import InputError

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
