"""Change values in copies of a text file, and keep all its other characters as they are.

A format only says where each value stands and how a new one is spelt. No file is written anew from
its tree, and nothing in a file is run.
"""

import itertools
import json
import re
import tomllib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...base.checks import check_limit, is_number
from ...base.errors import InputError
from ...parameters.parameter import Index, parse_target
from .places import Changes, ParameterFile, Place

MAX_NESTING = 100
#: How a table writes the values of a switch.
SWITCHES = dict.fromkeys(("true", "t", "yes", "on"), True)
SWITCHES |= dict.fromkeys(("false", "f", "no", "off"), False)


class Value(NamedTuple):
    """A single value, and where its text starts and ends.

    One text may stand for ``copies`` values, of which this is number ``copy``. Where ``doubtful``,
    readers disagree about the text, so a target is spelt anew even if its value stays.
    """

    value: Any
    start: int
    end: int
    copy: int = 0
    copies: int = 1
    doubtful: bool = False


#: An element of an array for which the file has no place.
ABSENT = Value(None, -1, -1)


def with_point(number: str) -> str:
    """Turn ``5e-06`` into ``5.0e-06``. Without the point, YAML 1.1 takes it for text."""
    return re.sub(r"(?<![.\d])(\d+)(?=[eE][-+]\d)", r"\1.0", number)


def follow(node: Any, steps: list[str | Index]) -> Any:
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
                return follow(node[key], onward)
            if isinstance(node, list) and key.isdecimal():
                return follow(node[int(key)], onward)
        raise KeyError(step)
    if not step:
        return follow(node, rest)
    if step[0] is ...:
        skipped = (slice(None),) * (np.array(node, object).ndim - len(step) + 1)
        return follow(node, [skipped + step[1:], *rest])
    if not isinstance(node, list):
        raise IndexError
    if isinstance(step[0], slice):
        return _follow_each(node[step[0]], [step[1:], *rest])
    return follow(node[step[0]], [step[1:], *rest])


def _follow_each(items: list[Any], steps: list[str | Index]) -> list[Any]:
    found = []
    for item in items:
        with suppress(KeyError):
            found.append(follow(item, steps))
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


def _spliced(text: str, parts: Iterable[tuple[int, int, str]]) -> str:
    """Put new texts in the place of some parts, which are given by start and end, in order."""
    pieces, done = [], 0
    for start, end, new in parts:
        pieces += [text[done:start], new]
        done = end
    return "".join([*pieces, text[done:]])


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and (a == b or (a != a and b != b))


def _flat(node: Any) -> list[int]:
    if isinstance(node, dict):
        raise InputError(f"it holds names, not values. Add one, such as .{next(iter(node), '')}")
    return [i for item in node for i in _flat(item)] if isinstance(node, list) else [node]


def _leaves(node: Any, target: str = "") -> Iterator[str]:
    """Write a target for each value of a tree, in order."""
    if isinstance(node, int):
        yield target.removeprefix(".")
    else:
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(item, target + (f"[{key}]" if isinstance(key, int) else f".{key}"))


class TextFile(ParameterFile):
    """A parameter file of text. Each leaf of its tree is a position in the list ``values``."""

    #: What the format is called, the names that promise it, and its limits.
    KIND: str
    NAMES: str
    MAX_BYTES, MAX_VALUES = 10_000_000, 1_000_000

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.values: list[Value] = []
        self._nodes = itertools.count(1)
        self.tree = self._numbered(self.scan(), 0)

    @abstractmethod
    def scan(self) -> Any:
        """Make a tree with a `Value` for each leaf. Text of another format raises a ValueError."""

    @abstractmethod
    def spell(self, value: Any, old: str) -> str:
        """Write a value that takes the place of the text ``old``."""

    def check_extent(self, values: int = 0, depth: int = 0) -> None:
        """Refuse a file that stands for too many values, or that is nested too deeply."""
        if values > self.MAX_VALUES or depth > MAX_NESTING:
            name, remedy = repr(str(self.path)), "Give it as a template."
            check_limit(f"The nesting of {name}", depth, MAX_NESTING, remedy)
            check_limit(f"The number of values in {name}", values, self.MAX_VALUES, remedy)

    def _numbered(self, node: Any, depth: int) -> Any:
        self.check_extent(next(self._nodes), depth)
        if isinstance(node, Value):
            self.values.append(node)
            return len(self.values) - 1
        if isinstance(node, dict):
            return {key: self._numbered(item, depth + 1) for key, item in node.items()}
        return [self._numbered(item, depth + 1) for item in node]

    def names(self) -> Iterable[str]:
        """List the names in the tree."""
        return targets_in(self.tree) if isinstance(self.tree, dict) else ()

    def locate(self, target: str) -> Place:
        """Walk down the tree to a target."""
        return self.place(follow(self.tree, parse_target(target)))

    def place(self, node: Any) -> Place:
        """Describe one value, or lists of them."""
        index = np.array(_flat(node), np.intp)
        held = [self.values[i].value for i in index]
        shape = np.array(node, object).shape
        shape = shape if np.prod(shape) == index.size else index.shape  # Rows may differ in length.
        values = np.array([value if is_number(value) else np.nan for value in held], float)
        text = any(value is not None and not is_number(value) for value in held)
        everything = (len(self.values),)
        return Place("", everything, index.reshape(shape), values.reshape(shape), text=text)

    def convert(self, value: Any, old: Any) -> Any:
        """Keep a whole number one where the value allows, and a switch a switch."""
        if is_number(value) and is_number(old):
            whole = isinstance(old, int) and not value % 1 and abs(value) < 2**63
            return int(value) if whole else float(value)
        if isinstance(old, bool) and isinstance(value, str):
            return SWITCHES.get(value.strip(".").lower(), value)
        return value

    def rewrite(self, old: str, copies: int, new: dict[int, Any]) -> str:
        """Give the text in place of ``old``, in which some of the ``copies`` have new values."""
        return self.spell(new[0], old)

    def _edited(self, changes: Changes) -> str:
        """Make the new text, and read it back."""
        wanted = [old.value for old in self.values]
        spans: dict[tuple[int, int, int], dict[int, Any]] = {}
        for place, values in changes:
            changed = place.changed
            for i, value in zip(place.index[changed], values[changed].tolist(), strict=True):
                if (old := self.values[i]) is ABSENT:
                    continue
                wanted[i] = self.convert(value, old.value)
                if old.doubtful or not _same(wanted[i], old.value):
                    spans.setdefault((old.start, old.end, old.copies), {})[old.copy] = wanted[i]
        parts = [
            (start, end, self.rewrite(self.text[start:end], copies, new))
            for (start, end, copies), new in sorted(spans.items())
        ]
        text = _spliced(self.text, parts)
        self._read_back(text, wanted)
        return text

    def _read_back(self, text: str, wanted: list[Any]) -> None:
        try:
            copy = type(self)(self.path, text)
        except ValueError as error:
            raise InputError(
                f"A changed {self.path.name!r} cannot be read back ({error}). Use a template."
            ) from error
        if copy.tree != self.tree:
            raise InputError(f"A changed {self.path.name!r} has another structure. Use a template.")
        for i, (read, value) in enumerate(zip(copy.values, wanted, strict=True)):
            if not _same(read.value, value):
                raise InputError(
                    f"In a changed {self.path.name!r}, {[*_leaves(self.tree)][i]} would be "
                    f"{read.value!r}, and not {value!r}. If it repeats a target, as an alias does, "
                    "add it to that parameter's targets or give it a value of its own."
                )

    def check(self, changes: Changes) -> None:
        """Refuse changes that would alter anything but their places."""
        self._edited(changes)

    def write(self, copy: Path, changes: Changes) -> None:
        """Write the text with new values."""
        copy.write_bytes(self._edited(changes).encode("utf-8", "surrogateescape"))


def _tree_of(text: str, values: list[Value], loads: Callable[..., Any]) -> Any:
    """Let a library find the structure, in a text that has each value's number in its place."""
    counted = _spliced(text, ((v.start, v.end, f"{i}.0") for i, v in enumerate(values)))
    return loads(counted.removeprefix("\ufeff"), parse_float=lambda i: values[int(float(i))])


class JSONFile(TextFile):
    """JSON."""

    KIND, NAMES = "JSON", r".*\.json"
    MAX_BYTES = MAX_VALUES = 100_000_000
    #: Matches a key with its colon, or else captures a single value.
    TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"\s*:|("(?:[^"\\]|\\.)*+"|[-+.\w]+)')

    def scan(self) -> Any:
        """Make the tree."""
        json.loads(self.text.removeprefix("\ufeff"))
        tokens = (token for token in self.TOKEN.finditer(self.text) if token[1])
        values = [Value(json.loads(token[1]), *token.span()) for token in tokens]
        return _tree_of(self.text, values, json.loads)

    def spell(self, value: Any, old: str) -> str:
        """Write a value."""
        return json.dumps(value)


class TOMLFile(TextFile):
    """TOML."""

    KIND, NAMES = "TOML", r".*\.toml"
    TOKEN = re.compile(
        r"""(?P<comment>\#.*) | (?P<mark>[][{}=,]) | (?P<line>\n)
        | "{3} (?:[^"\\] | \\[\s\S] | "(?!""))*+ "{3,5} | '{3} (?:[^'] | '(?!''))*+ '{3,5}
        | "(?:[^"\\\n] | \\.)*+"? | '[^'\n]*'?
        | (?:\d{4}-\d\d-\d\d\ (?=\d))? [^][{}=,\#"'\s]+""",
        re.VERBOSE,
    )

    def _value_tokens(self) -> Iterator[re.Match[str]]:
        """Tell values from keys: a value follows an equals sign, or stands in an array."""
        brackets: list[str] = []
        is_value, dots = False, 0
        for token in self.TOKEN.finditer(self.text):
            if mark := token["mark"]:
                if mark == "{" or (mark == "[" and is_value):
                    brackets.append(mark)
                elif mark in "]}":
                    del brackets[-1:]
                is_value, dots = mark == "=" or (mark in "[," and brackets[-1:] == ["["]), 0
            elif token["comment"] or token["line"]:
                dots = 0
            elif is_value:
                yield token
                is_value = False
            elif token[0][0] not in "\"'":
                dots += token[0].count(".")
            self.check_extent(depth=len(brackets) + dots)

    def scan(self) -> Any:
        """Make the tree."""
        tokens = list(self._value_tokens())
        self.check_extent(len(tokens))
        tomllib.loads(self.text.removeprefix("\ufeff"))
        values = [Value(tomllib.loads(f"v={token[0]}")["v"], *token.span()) for token in tokens]
        return _tree_of(self.text, values, tomllib.loads)

    def spell(self, value: Any, old: str) -> str:
        """Write a value."""
        return repr(value) if is_number(value) else json.dumps(value, ensure_ascii=False)


class YAMLFile(TextFile):
    """YAML. Only the library's parser is used, so no tag makes an object or calls anything."""

    KIND, NAMES = "YAML", r".*\.ya?ml"
    #: An anchor and a tag, which stand before a value.
    PROPERTIES = re.compile(r"(?:[&!]\S*(?:\s+#.*)*\s*)*")
    #: What YAML 1.2 takes for a number. To YAML 1.1, some of these are text.
    NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")

    def _scalar(self, loader: Any, event: Any) -> Value:
        import yaml

        start, end = event.start_mark.index, event.end_mark.index
        text = self.text[start:end].rstrip()
        span = start + len(self.PROPERTIES.findall(text)[0]), start + len(text)
        tag = event.tag or loader.resolve(yaml.ScalarNode, event.value, event.implicit)
        kind = tag.removeprefix("tag:yaml.org,2002:")
        if kind in ("int", "float", "bool", "null"):
            return Value(loader.construct_document(yaml.ScalarNode(tag, event.value)), *span)
        if event.implicit[0] and self.NUMBER.fullmatch(event.value):
            return Value(float(event.value), *span, doubtful=True)
        return Value(event.value, *span)

    def _node(self, loader: Any, anchors: dict[str, Any], depth: int) -> Any:
        """Read the next value, list or mapping. An alias gives the node of its anchor."""
        import yaml

        self.check_extent(depth=depth)
        event = loader.get_event()
        if isinstance(event, yaml.AliasEvent):
            node = anchors[event.anchor]
            span = event.start_mark.index, event.end_mark.index
            return Value(node.value, *span, doubtful=True) if isinstance(node, Value) else node
        if isinstance(event, yaml.ScalarEvent):
            node = self._scalar(loader, event)
        else:
            items = []
            while not loader.check_event(yaml.CollectionEndEvent):
                items.append(self._node(loader, anchors, depth + 1))
            loader.get_event()
            node = items if isinstance(event, yaml.SequenceStartEvent) else self._mapping(items)
        anchors[event.anchor] = node
        return node

    def _mapping(self, items: list[Any]) -> dict[str, Any]:
        """Pair keys with nodes. A key is its own text, so ``on`` and ``1`` stay names."""
        mapping: dict[str, Any] = {}
        for key, node in zip(items[::2], items[1::2], strict=True):
            name = key.value if isinstance(key, Value) else "?"
            if name != "<<":
                mapping[name if isinstance(name, str) else self.text[key.start : key.end]] = node
                continue
            for merged in node if isinstance(node, list) else [node]:
                self._merged += len(merged) + len(mapping)
                self.check_extent(self._merged)
                mapping = {**merged, **mapping}
        return mapping

    def scan(self) -> Any:
        """Make the tree. Several documents make a list."""
        import yaml

        documents, self._merged = [], 0
        try:
            loader = yaml.SafeLoader(self.text)
            while event := loader.get_event():
                if isinstance(event, yaml.DocumentStartEvent):
                    documents.append(self._node(loader, {}, 0))
        except (yaml.YAMLError, TypeError, IndexError) as error:
            raise ValueError(
                " ".join(str(error).split()).replace('"<unicode string>", ', "")
            ) from None
        except KeyError as error:
            raise ValueError(f"{error} is not defined") from None
        documents = [node for node in documents if not isinstance(node, Value)]
        return documents[0] if len(documents) == 1 else documents

    def spell(self, value: Any, old: str) -> str:
        """Write a value so that YAML 1.1 and 1.2 read the same."""
        if isinstance(value, str):
            plain = re.fullmatch(r"[A-Za-z][\w./-]*", value) and old[:1] not in "'\""
            reserved = value.lower() in (*SWITCHES, "y", "n", "null")
            text = value if plain and not reserved else json.dumps(value, ensure_ascii=False)
        else:
            text = with_point(json.dumps(value))
        return text if old else f" {text}"
