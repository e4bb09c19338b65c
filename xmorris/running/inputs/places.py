"""What the formats of parameter files have in common."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np


@dataclass(frozen=True)
class Place:
    """The elements of a file that a target names: ``index`` within the array called ``variable``.

    ``values`` are the numbers that they hold, with NaN for a fill value. ``whole`` says that they
    can hold only whole numbers, and ``limits`` gives the smallest and the largest that fit.
    ``limits`` is None where anything fits, text too. ``text`` says that they now hold no numbers.
    ``stored`` turns values into the numbers that the file holds for them.
    """

    variable: str
    variable_shape: tuple[int, ...]
    index: Any
    values: np.ndarray
    whole: bool = False
    limits: tuple[float, float] | None = None
    text: bool = False
    stored: Callable[[np.ndarray], np.ndarray] = np.asarray

    @property
    def changed(self) -> np.ndarray:
        """Mark the elements to write. Fill values stay, unless the target has nothing else."""
        missing = np.isnan(self.values)
        return ~missing | missing.all() | self.text


class ParameterFile(Protocol):
    """A file that was read once, and from which changed copies are written."""

    path: Path

    def names(self) -> Iterable[str]:
        """List the targets that exist, for hints about spelling."""

    def find(self, target: str) -> Place | None:
        """Find a target, or return None if the file lacks its name. A wrong index raises."""

    def write(self, copy: Path, changes: Iterable[tuple[Place, np.ndarray]]) -> None:
        """Write a copy in which some places have new values."""
