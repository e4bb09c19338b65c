"""Change values in copies of a JSON file, and keep all its other text as it is."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...base.checks import check_limit, is_number
from ...base.errors import FileError, InputError
from ...parameters.targets import Index, parse_target
from .places import Place

MAX_JSON_BYTES = 100_000_000
#: Matches a key with its colon, or else captures a single value.
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"\s*:|("(?:[^"\\]|\\.)*+"|[-+.\w]+)')
#: How a table writes the values of a switch.
_SWITCHES = dict.fromkeys(("true", "t", "yes", "on"), True)
_SWITCHES |= dict.fromkeys(("false", "f", "no", "off"), False)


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
    if not step:
        return _follow(node, rest)
    if step[0] is ...:
        skipped = (slice(None),) * (np.array(node, object).ndim - len(step) + 1)
        return _follow(node, [skipped + step[1:], *rest])
    if not isinstance(node, list):
        raise IndexError
    if isinstance(step[0], slice):
        return [_follow(item, [step[1:], *rest]) for item in node[step[0]]]
    return _follow(node[step[0]], [step[1:], *rest])


def _flat(node: Any) -> list[int]:
    if isinstance(node, dict):
        raise InputError(f"it holds names, not values. Add one, such as .{next(iter(node), '')}")
    return [i for item in node for i in _flat(item)] if isinstance(node, list) else [node]


def _paths(node: Any, prefix: str = "") -> Iterator[str]:
    for key, item in node.items() if isinstance(node, dict) else ():
        yield prefix + key
        yield from _paths(item, f"{prefix}{key}.")


class JSONFile:
    """A JSON parameter file, as a list of single values and the text between them."""

    def __init__(self, path: Path) -> None:
        self.path, self._values, self._pieces = path, [], []
        remedy = "Keep large arrays in NetCDF."
        check_limit(f"The size of {str(path)!r}", path.stat().st_size, MAX_JSON_BYTES, remedy)
        text, end = path.read_bytes().decode("utf-8", "surrogateescape"), 0
        try:
            json.loads(text.removeprefix("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise FileError(
                f"{str(path)!r} is neither NetCDF nor JSON ({error}). To fill values into another "
                "kind of text file, give it as a template."
            ) from error
        for match in (match for match in _TOKEN.finditer(text) if match[1]):
            self._pieces += [text[end : match.start()], match[1]]
            self._values.append(json.loads(match[1]))
            end = match.end()
        self._pieces.append(text[end:])
        numbered = (str(i // 2) if i % 2 else piece for i, piece in enumerate(self._pieces))
        #: The file's own structure, with each value replaced by its place in ``_values``.
        self._tree = json.loads("".join(numbered).removeprefix("\ufeff"))

    def names(self) -> Iterable[str]:
        """List the dotted paths."""
        return _paths(self._tree)

    def find(self, target: str) -> Place | None:
        """Find a dotted path, which may have indices."""
        try:
            node = _follow(self._tree, parse_target(target))
        except KeyError:
            return None
        except IndexError:
            raise InputError("the index is out of range. Count from 0.") from None
        index = np.array(_flat(node), np.intp)
        held = [self._values[i] for i in index]
        shape = np.array(node, object).shape
        shape = shape if np.prod(shape) == index.size else index.shape  # Rows may differ in length.
        values = np.array([value if is_number(value) else np.nan for value in held], float)
        text = any(isinstance(value, str | bool) for value in held)
        everything = (len(self._values),)
        return Place("", everything, index.reshape(shape), values.reshape(shape), text=text)

    def write(self, copy: Path, changes: Iterable[tuple[Place, np.ndarray]]) -> None:
        """Write the text with new values. A whole number stays one where the value allows."""
        pieces = self._pieces.copy()
        for place, values in changes:
            changed = place.changed
            for i, value in zip(place.index[changed], values[changed].tolist(), strict=True):
                old = self._values[i]
                if is_number(value) and is_number(old):
                    value = int(value) if isinstance(old, int) and not value % 1 else float(value)
                elif isinstance(old, bool) and isinstance(value, str):
                    value = _SWITCHES.get(value.strip(".").lower(), value)
                if value != old or type(value) is not type(old):
                    pieces[2 * i + 1] = json.dumps(value)
        copy.write_bytes("".join(pieces).encode("utf-8", "surrogateescape"))
