"""Match parameters to their targets in parameter files, and check each change beforehand."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checks import check_limit, is_number
from ...base.errors import FileError, InputError, quoted
from ...base.formats import is_netcdf
from ...parameters.parameter import APPLY, Parameter, parse_target
from .namelist import NamelistFile
from .netcdf_file import NetCDFFile
from .places import Changes, ParameterFile, Place
from .text_files import MAX_NESTING, JSONFile, TextFile, TOMLFile, YAMLFile
from .values import RunValues

#: In the order in which they are tried on a file whose name says nothing.
TEXT_FORMATS: tuple[type[TextFile], ...] = (JSONFile, NamelistFile, TOMLFile, YAMLFile)


def open_parameter_file(path: Path) -> ParameterFile:
    """Read a file in the format that its name promises, or else in the first that fits.

    JSON may have any name.
    """
    if is_netcdf(path):
        return NetCDFFile(path)
    name, size = repr(str(path)), path.stat().st_size
    named = [kind for kind in TEXT_FORMATS if re.fullmatch(kind.NAMES, path.name.lower())]
    faults = []
    kinds: Sequence[type[TextFile]] = [*reversed(named), JSONFile] if named else TEXT_FORMATS
    for kind in kinds:
        check_limit(f"The size of {name}", size, kind.MAX_BYTES, "Keep large arrays in NetCDF.")
        try:
            file = kind(path, path.read_bytes().decode("utf-8", "surrogateescape"))
        except InputError:
            raise
        except RecursionError:
            faults.append(f"as {kind.KIND}: its nesting is past the limit of {MAX_NESTING}")
        except ValueError as error:
            faults.append(f"as {kind.KIND}: {error!s:.300}")
        else:
            if named or kind is JSONFile or any(file.names()):
                return file
    fault = faults[0] if named else "as a NetCDF, namelist, YAML, TOML or JSON file with values"
    raise FileError(
        f"{name} cannot be read {fault}. To fill values into any text file, give it to `templates`."
    )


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


def _check(p: Parameter, runs: RunValues, place: Place) -> None:
    if not place.values.size:
        raise InputError("the index selects nothing. Check it against the variable's shape.")
    for value in _telling_values(p, runs, place.whole):
        _check_value(p, value, place)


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

    def __init__(self, paths: Sequence[Path], runs: RunValues, elsewhere: Collection[str]) -> None:
        # A fixed parameter without a default, or with a factor of 1, leaves the files as they are.
        active = [p for p in runs.parameters if not (p.fixed and p.default == APPLY[p.apply])]
        targets = [target for p in active for target in _targets(p)]
        self.files = {path: open_parameter_file(path) for path in paths}
        self._found = {path: file.find(targets) for path, file in self.files.items()}
        self.places: dict[Path, list[tuple[Parameter, Place]]] = {path: [] for path in paths}
        self.faults: list[str] = []
        for p in active if paths else ():
            absent = [target for target in _targets(p) if not self._add(p, target, runs)]
            if p.target is None and p.name in elsewhere:
                continue
            for target in absent if _targets(p) else [p.name]:
                self.faults.append(self._absence(p, target))
        self.faults += self._overlaps()
        self.faults = self.faults or [*self._trials(runs)]
        self.names = {p.name for places in self.places.values() for p, _ in places}

    def _add(self, p: Parameter, target: str, runs: RunValues) -> bool:
        """Note a target's place in each file that has it, and return whether any has."""
        found = {path: places[target] for path, places in self._found.items() if target in places}
        for path, place in found.items():
            try:
                if isinstance(place, InputError):
                    raise place
                self.places[path].append((p, place))
                _check(p, runs, place)
            except InputError as error:
                self.faults.append(f"{p.name!r}, as {target} in {path.name!r}: {error}")
        return bool(found)

    def without_effect(self, runs: RunValues) -> list[str]:
        """Name the parameters whose targets hold the same in every run. Check ``faults`` first."""
        pairs = [pair for places in self.places.values() for pair in places]
        changing = {p.name for p, place in pairs if not _is_unchanged(p, runs, place)}
        return sorted(self.names - changing)

    def with_fractions(self, runs: RunValues) -> list[str]:
        """Name the parameters that put fractions where a file has only whole numbers."""
        names = {
            p.name: None
            for places in self.places.values()
            for p, place in places
            if place.looks_whole
            for value in _telling_values(p, runs, whole=True)
            if (_new_values(p, value, place)[place.changed] % 1).any()
        }
        return [*names]

    def _trials(self, runs: RunValues) -> Iterator[str]:
        """Try each file with the extremes and with every choice, and say what goes wrong."""
        for path, file in self.files.items():
            tried = {p.name: _telling_values(p, runs, False) for p, _ in self.places[path]}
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
