"""Find the place of each parameter in the parameter files, and check each change beforehand."""

import difflib
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checks import is_number
from ...base.errors import InputError, quoted
from ...parameters.parameter import APPLY, Parameter, parse_target
from .values import RunValues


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


class ParameterFile(ABC):
    """A file that is read once, and from which changed copies are written."""

    @abstractmethod
    def names(self) -> Iterable[str]:
        """List the targets that exist, for hints about spelling."""

    @abstractmethod
    def locate(self, target: str) -> Place:
        """Give the place of a target. A wrong name raises KeyError, and an index IndexError."""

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

    def check(self, changes: Changes) -> None:  # noqa: B027
        """Refuse changes that the format cannot make, although each value fits its place."""

    @abstractmethod
    def write(self, copy: Path, changes: Changes) -> None:
        """Write a copy in which some places have new values."""


def _targets(p: Parameter) -> list[str]:
    """List a parameter's targets. A name that cannot be read as a target gives none."""
    if p.target is not None:
        return [p.target] if isinstance(p.target, str) else list(p.target)
    try:
        parse_target(p.name)
    except InputError:
        return []
    return [p.name]


def _plain(target: str) -> str:
    """Leave out of a target what its spelling does not depend on: indices, and letter case."""
    return re.sub("[%/]", ".", re.sub(r"\[.*?\]|\(.*?\)", "", target)).casefold()


def _new_values(p: Parameter, value: Any, place: Place) -> np.ndarray:
    if p.apply == "set":
        return np.broadcast_to(value, place.values.shape)
    return np.asarray(place.values * value if p.apply == "multiply" else place.values + value)


def _check_value(p: Parameter, value: Any, place: Place) -> None:
    """Refuse a value that a place cannot hold."""
    if not place.values.size:
        raise InputError("the index selects nothing. Check it against the variable's shape.")
    shape, own = place.values.shape, np.shape(value)
    if own and shape[-len(own) :] != own:
        raise InputError(
            f"it has the shape {shape}, but the parameter's array has {own}. The array must match "
            "the last dimensions."
        )
    numeric = is_number(value) or bool(own)
    if not numeric and (place.limits or p.apply != "set"):
        raise InputError(f"it cannot hold {value!r}. Use numbers, or a template.")
    if numeric and place.text and (p.apply != "set" or not (p.choices or p.fixed)):
        raise InputError("it holds text or true/false, not numbers. Declare `choices` for it.")
    if not numeric:
        return
    new = _new_values(p, value, place)[place.changed].astype(float)
    if np.isnan(new).any():
        raise InputError(f"it holds only missing values, so there is nothing to {p.apply}.")
    if place.whole and (off := np.abs(new - np.rint(new)) > 1e-9).any():
        raise InputError(
            f"it is an integer variable, but would get {new[off][0]:g}. Give whole bounds, and "
            "declare the parameter `integer`."
        )
    low, high = place.limits or (-np.inf, np.inf)
    if (off := (new < low) | (new > high)).any():
        raise InputError(
            f"its type holds {low:g} to {high:g}, but it would get {new[off][0]:g}. Narrow the "
            "parameter's range."
        )


def _telling_values(p: Parameter, runs: RunValues, whole: bool) -> list[Any]:
    """List values that stand for all of a parameter's. For a real variable, the extremes do."""
    if p.fixed:
        return [p.default]
    column = runs.table[p.name]
    values = [*(p.choices or column.unique().tolist())]
    if p.choices is None and column.dtype.kind in "iuf":
        values = [*p.bounds, *values] if whole else [column.min(), column.max()]
    return [p.model_value(value) for value in values]


def _is_unchanged(p: Parameter, runs: RunValues, place: Place) -> bool:
    """Tell whether a parameter's least and greatest values leave the same numbers in a place."""
    if p.fixed or (column := runs.table[p.name]).dtype.kind not in "iuf" or column.nunique() < 2:
        return False
    ends = (_new_values(p, p.model_value(value), place) for value in (column.min(), column.max()))
    low, high = (place.stored(values[place.changed]) for values in ends)
    return np.array_equal(low, high)


class Edits:
    """The changes that each run makes to some parameter files. ``faults`` lists what stops them.

    A parameter named in ``elsewhere`` reaches the model in another way, so no file need hold it.
    """

    def __init__(
        self, files: Mapping[Path, ParameterFile], runs: RunValues, elsewhere: Collection[str]
    ) -> None:
        self.files, self.runs = files, runs
        # A fixed parameter without a default, or with a factor of 1, leaves the files as they are.
        active = [p for p in runs.parameters if not (p.fixed and p.default == APPLY[p.apply])]
        targets = [target for p in active for target in _targets(p)]
        self._found = {path: file.find(targets) for path, file in files.items()}
        self.places: dict[Path, list[tuple[Parameter, Place]]] = {path: [] for path in files}
        self.faults: list[str] = []
        for p in active if files else ():
            absent = [target for target in _targets(p) if not self._add(p, target)]
            if p.target is None and p.name in elsewhere:
                continue
            for target in absent if _targets(p) else [p.name]:
                self.faults.append(self._absence(p, target))
        self.faults += self._overlaps()
        self.faults = self.faults or [*self._trials()]
        self._pairs = [pair for places in self.places.values() for pair in places]
        self.names = {p.name for p, _ in self._pairs}

    def _add(self, p: Parameter, target: str) -> bool:
        """Note a target's place in each file that has it, and return whether any has."""
        found = {path: places[target] for path, places in self._found.items() if target in places}
        for path, place in found.items():
            try:
                if isinstance(place, InputError):
                    raise place
                self.places[path].append((p, place))
                for value in _telling_values(p, self.runs, place.whole):
                    _check_value(p, value, place)
            except InputError as error:
                self.faults.append(f"{p.name!r}, as {target} in {path.name!r}: {error}")
        return bool(found)

    def without_effect(self) -> list[str]:
        """Name the parameters whose targets hold the same in every run. Check ``faults`` first."""
        changing = {p.name for p, place in self._pairs if not _is_unchanged(p, self.runs, place)}
        return sorted(self.names - changing)

    def with_fractions(self) -> list[str]:
        """Name the parameters that put fractions where a file has only whole numbers."""
        names = [
            p.name
            for p, place in self._pairs
            if place.looks_whole
            for value in _telling_values(p, self.runs, whole=True)
            if (_new_values(p, value, place)[place.changed] % 1).any()
        ]
        return list(dict.fromkeys(names))

    def _trials(self) -> Iterator[str]:
        """Try each file with the extremes and with every choice, and say what goes wrong."""
        for path, file in self.files.items():
            tried = {p.name: _telling_values(p, self.runs, False) for p, _ in self.places[path]}
            try:
                for i in range(max(map(len, tried.values()), default=0)):
                    file.check(self._changes(path, {n: v[i % len(v)] for n, v in tried.items()}))
            except InputError as error:
                yield str(error)

    def _changes(self, path: Path, values: Mapping[str, Any]) -> Changes:
        return ((place, _new_values(p, values[p.name], place)) for p, place in self.places[path])

    def _absence(self, p: Parameter, target: str) -> str:
        names = {_plain(name): name for file in self.files.values() for name in file.names()}
        wanted = _plain(target)
        close = [name for name in names if f".{name}".endswith(f".{wanted}")]
        close.sort(key=len)
        close = close or difflib.get_close_matches(wanted, names, 1, 0.8)
        hint = f" Did you mean {names[close[0]]!r}?" if close else ""
        add = "add it to a file with the model's default"
        remedy = f"Give it a `target`, {add}, or write {{{p.name}}} in a template."
        remedy = f"Correct it, or {add}." if p.target else remedy
        return f"{p.name!r}: no file has {target!r}.{hint} {remedy}"

    def _overlaps(self) -> Iterator[str]:
        for path, places in self.places.items():
            sharing = defaultdict(list)
            for p, place in places:
                sharing[place.variable].append((p.name, place))
            for variable, named in sharing.items():
                if len(named) == 1:
                    continue
                owner = np.full(named[0][1].variable_shape, -1, np.int32)
                for number, (name, place) in enumerate(named):
                    earlier = {named[i][0] for i in np.unique(owner[place.index]) if i >= 0}
                    if others := sorted(earlier - {name}):
                        yield (
                            f"{name!r} and {quoted(others)} would change the same element of "
                            f"{variable + ' in ' if variable else ''}{path.name!r}. Give them "
                            "targets that do not overlap."
                        )
                    owner[place.index] = number

    def write(self, path: Path, copy: Path, values: Mapping[str, Any]) -> None:
        """Write one run's copy of a file."""
        self.files[path].write(copy, self._changes(path, values))
