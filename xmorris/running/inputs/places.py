"""Find a target in a parameter file. Every format gives a tree of names, lists and values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...parameters.parameter import Index, parse_target


@dataclass(frozen=True)
class Place:
    """The elements of a file that a target names: ``index`` within the array called ``variable``.

    ``values`` are the numbers that they hold, with NaN for a fill value. ``whole`` says that they
    can hold only whole numbers, and ``limits`` gives the smallest and the largest that fit.
    ``limits`` is None where anything fits, text too. ``text`` says that they now hold no numbers.
    ``looks_whole`` says that they may be integers, in a format that does not tell.
    ``stored`` turns values into the numbers that the file holds for them.
    """

    variable: str
    variable_shape: tuple[int, ...]
    index: Any
    values: np.ndarray
    whole: bool = False
    limits: tuple[float, float] | None = None
    text: bool = False
    looks_whole: bool = False
    stored: Callable[[np.ndarray], np.ndarray] = np.asarray

    @property
    def changed(self) -> np.ndarray:
        """Mark the elements to write. Fill values stay, unless the target has nothing else."""
        missing = np.isnan(self.values)
        return ~missing | missing.all() | self.text


#: Places, each with the new values of its elements.
Changes = Iterable[tuple[Place, np.ndarray]]


class Array(ABC):
    """A leaf of a tree that holds many values, and applies an index itself."""

    @abstractmethod
    def select(self, index: Index) -> Place:
        """Give the place of some elements."""


def _follow(node: Any, steps: list[str | Index]) -> Any:
    """Walk down a tree. An unknown name raises KeyError, and a wrong index IndexError."""
    if not steps:
        return node
    step, rest = steps[0], steps[1:]
    if isinstance(step, str):
        words = step.removeprefix(".").split(".")
        for count in range(len(words), 0, -1):  # A key may itself have dots.
            key, left = ".".join(words[:count]), ".".join(words[count:])
            onward = [left, *rest] if left else rest
            if isinstance(node, dict) and key in node:
                return _follow(node[key], onward)
            if isinstance(node, list) and key.isdecimal():
                return _follow(node[int(key)], onward)
        raise KeyError(step)
    if isinstance(node, Array) and not rest:
        return node.select(step)
    if not step:
        return _follow(node, rest)
    if step[0] is ...:
        skipped = (slice(None),) * (np.array(node, object).ndim - len(step) + 1)
        return _follow(node, [skipped + step[1:], *rest])
    if not isinstance(node, list):
        raise IndexError
    if isinstance(step[0], slice):
        return _follow_each(node[step[0]], [step[1:], *rest])
    return _follow(node[step[0]], [step[1:], *rest])


def _follow_each(items: list[Any], steps: list[str | Index]) -> list[Any]:
    found = []
    for item in items:
        with suppress(KeyError):
            found.append(_follow(item, steps))
    if len(found) == len(items):
        return found
    if not found:
        raise KeyError(steps)
    raise InputError(
        f"only {len(found)} of the {len(items)} elements have it. Add it to the others, or list "
        "the elements as several targets."
    )


def targets_in(node: Any, prefix: str = "") -> Iterator[str]:
    """Write a target for each name in a tree."""
    if isinstance(node, list):
        for item in node:
            yield from targets_in(item, f"{prefix}[:]") if isinstance(item, dict) else ()
    elif isinstance(node, dict):
        for key, item in node.items():
            target = f"{prefix}.{key}" if prefix else key
            yield target
            yield from targets_in(item, target)


class ParameterFile(ABC):
    """A file that is read once, and from which changed copies are written."""

    path: Path
    tree: Any

    def names(self) -> Iterable[str]:
        """List the targets that exist, for hints about spelling."""
        return targets_in(self.tree) if isinstance(self.tree, dict) else ()

    def steps(self, target: str) -> list[str | Index]:
        """Give the way down the tree to a target."""
        return parse_target(target)

    def locate(self, target: str) -> Place:
        """Give the place of a target."""
        return self.place(_follow(self.tree, self.steps(target)))

    def find(self, targets: Iterable[str]) -> dict[str, Place | InputError]:
        """Give the place of each target whose name the file has, or what is wrong with it."""
        found: dict[str, Place | InputError] = {}
        for target in targets:
            try:
                found[target] = self.locate(target)
            except KeyError:
                continue
            except IndexError:
                found[target] = InputError("the index is out of range. Count from 0.")
            except InputError as error:
                found[target] = error
        return found

    @abstractmethod
    def place(self, node: Any) -> Place:
        """Describe the part of the tree that a target leads to."""

    def check(self, changes: Changes) -> None:  # noqa: B027
        """Refuse changes that the format cannot make, although each value fits its place."""

    @abstractmethod
    def write(self, copy: Path, changes: Changes) -> None:
        """Write a copy in which some places have new values."""
