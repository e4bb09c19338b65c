"""Read a target, such as ``kmax[:, 1:15]`` or ``soil.layers[0].depth``, without evaluating it."""

import re
from collections.abc import Iterable
from typing import Any

from ..base.errors import InputError

Index = tuple[Any, ...]

MAX_TARGET_LENGTH = 1000
_WHOLE = r"\s*(?:[-+]?[0-9]{1,18}\s*)?"
_ENTRY = re.compile(rf"{_WHOLE}(?::{_WHOLE}){{0,2}}")
_STEP = re.compile(r"([^\[\]]+)|\[([^\[\]]*)\]")


def _entry(text: str) -> Any:
    if text.strip() == "...":
        return ...
    if not text.strip() or not _ENTRY.fullmatch(text):
        raise ValueError(text)
    numbers = [int(part) if part.strip() else None for part in text.split(":")]
    if numbers[2:] == [0]:
        raise ValueError(text)
    return slice(*numbers) if len(numbers) > 1 else numbers[0]


def parse_target(target: str) -> list[str | Index]:
    """Split a target into its names and its indices, in order."""
    try:
        if _STEP.sub("", target) or target.strip()[:1] in "[" or len(target) > MAX_TARGET_LENGTH:
            raise ValueError(target)
        steps: list[str | Index] = []
        for name, index in _STEP.findall(target.strip()):
            step = name.strip() or tuple(map(_entry, index.split(",")))
            if isinstance(step, tuple) and isinstance(last := steps[-1], tuple):
                if not all(isinstance(entry, int) for entry in last):
                    raise ValueError(target)
                steps[-1] = last + step  # As in Python, x[1][2] is x[1, 2].
            else:
                steps.append(step)
        return steps
    except ValueError:
        raise InputError(
            f"the target {target!r:.100} cannot be read. Write a variable's name, with any indices "
            "as in Python: 'slatop', 'slatop[4]', 'kmax[:, 1:15]' or 'soil.depth'."
        ) from None


def check_target(target: Any) -> str | tuple[str, ...] | None:
    """Return a target, or a tuple of several, once each is known to be readable."""
    if target is None:
        return None
    several = isinstance(target, Iterable) and not isinstance(target, str)
    listed = list(target) if several else [target]
    if not listed or not all(isinstance(text, str) and text.strip() for text in listed):
        raise InputError(
            f"`target` is {target!r}, but must be a variable's name, or a list of them."
        )
    for text in listed:
        parse_target(text)
    return tuple(map(str, listed)) if len(listed) > 1 else str(listed[0])
