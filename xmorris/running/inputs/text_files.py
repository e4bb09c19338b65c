"""Change values in copies of a text file, and keep all its other characters as they are."""

import json
import re
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checks import check_limit, is_number
from ...base.errors import FileError, InputError
from .places import Changes, ParameterFile, Place

#: How a table writes the values of a switch.
_SWITCHES = dict.fromkeys(("true", "t", "yes", "on"), True)
_SWITCHES |= dict.fromkeys(("false", "f", "no", "off"), False)


@dataclass(slots=True)
class Value:
    """A single value, and where in the text it stands. ``number`` counts the values of a file."""

    value: Any
    start: int
    end: int
    number: int = -1


def _flat(node: Any) -> list[Value]:
    if isinstance(node, dict):
        raise InputError(f"it holds names, not values. Add one, such as .{next(iter(node), '')}")
    return [leaf for item in node for leaf in _flat(item)] if isinstance(node, list) else [node]


def _like(old: Any, value: Any) -> Any:
    """Keep a whole number one where the value allows, and a switch a switch."""
    if is_number(value) and is_number(old):
        return int(value) if isinstance(old, int) and not value % 1 else float(value)
    if isinstance(old, bool) and isinstance(value, str):
        return _SWITCHES.get(value.strip(".").lower(), value)
    return value


class TextFile(ParameterFile):
    """A parameter file whose tree has a `Value` for each leaf. A format says how to `scan` it."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.tree = self.scan(text)
        self.values: list[Value] = []
        self._count(self.tree)

    def _count(self, node: Any) -> None:
        if isinstance(node, Value):
            node.number = len(self.values)
            self.values.append(node)
        else:
            for item in node.values() if isinstance(node, dict) else node:
                self._count(item)

    @abstractmethod
    def scan(self, text: str) -> Any:
        """Make the tree. Text of another format raises a ValueError."""

    @abstractmethod
    def spell(self, value: Any, old: str) -> str:
        """Write a value that takes the place of the text ``old``."""

    def place(self, node: Any) -> Place:
        """Describe one value, or lists of them."""
        leaves = _flat(node)
        shape = np.array(node, object).shape
        shape = shape if np.prod(shape) == len(leaves) else (len(leaves),)  # Rows may differ.
        index = np.array([leaf.number for leaf in leaves], np.intp).reshape(shape)
        held = [leaf.value for leaf in leaves]
        values = np.array([value if is_number(value) else np.nan for value in held], float)
        text = any(isinstance(value, str | bool) for value in held)
        return Place("", (len(self.values),), index, values.reshape(shape), text=text)

    def write(self, copy: Path, changes: Changes) -> None:
        """Write the text with new values."""
        texts = {}
        for place, values in changes:
            changed = place.changed
            for i, value in zip(place.index[changed], values[changed].tolist(), strict=True):
                old = self.values[i]
                value = _like(old.value, value)
                if value != old.value or type(value) is not type(old.value):
                    texts[old.start, old.end] = self.spell(value, self.text[old.start : old.end])
        pieces, done = [], 0
        for (start, end), text in sorted(texts.items()):
            pieces += [self.text[done:start], text]
            done = end
        copy.write_bytes("".join([*pieces, self.text[done:]]).encode("utf-8", "surrogateescape"))


class JSONFile(TextFile):
    """JSON. The library reads its structure, with a number in the place of each value."""

    #: Matches a key with its colon, or else captures a single value.
    TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"\s*:|("(?:[^"\\]|\\.)*+"|[-+.\w]+)')

    def scan(self, text: str) -> Any:
        """Make the tree."""
        json.loads(text.removeprefix("\ufeff"))
        values = []

        def numbered(match: re.Match[str]) -> str:
            if not match[1]:
                return match[0]
            values.append(Value(json.loads(match[1]), *match.span()))
            return str(len(values) - 1)

        structure = self.TOKEN.sub(numbered, text).removeprefix("\ufeff")
        return json.loads(structure, parse_int=lambda number: values[int(number)])

    def spell(self, value: Any, old: str) -> str:
        """Write a value."""
        return json.dumps(value)


MAX_JSON_BYTES = 100_000_000


def read_text_file(path: Path) -> TextFile:
    """Read a parameter file that is not NetCDF."""
    remedy = "Keep large arrays in NetCDF."
    check_limit(f"The size of {str(path)!r}", path.stat().st_size, MAX_JSON_BYTES, remedy)
    try:
        return JSONFile(path, path.read_bytes().decode("utf-8", "surrogateescape"))
    except (ValueError, RecursionError) as error:
        raise FileError(
            f"{str(path)!r} is neither NetCDF nor JSON ({error}). To fill values into another "
            "kind of text file, give it as a template."
        ) from error
