"""Fortran namelists, with groups or without.

A namelist does not say how its variables are declared. Where that leaves open which element a value
belongs to, the variable is refused as a target.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ...base.checks import is_number
from ...base.errors import InputError, quoted
from ...parameters.parameter import Index, parse_target
from .places import Place
from .text_files import ABSENT, SWITCHES, TextFile, Value, follow, targets_in, with_point

#: Names and subscripts as Fortran counts them: ``a(2, 1:3)%b`` is "a", 2, slice(1, 3), "b".
Designator = list[Any]

_NAME = r"[A-Za-z_]\w*+"
_PART = rf"{_NAME}(?:\s*\([-+\d\s,:]*\))*+"
_GROUP = rf"[ \t\ufeff]*[&$](?!end\b)(?P<group>{_NAME})(?=[\s/!,]|$)"
_END = r"[&$](?:end\b|(?=[\s!]|$))"
_STRING = r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+\""""
_NUMBER = re.compile(
    r"([-+]?(?:\d++\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d+))?(_[a-z]\w*|_[48])?", re.I
)
_LOGICAL = re.compile(r"\.[tf]\w*\.?|t|f|(?:true|false)\.?", re.I)


def _token(own: str, ends_word: str) -> re.Pattern[str]:
    """Match a blank, a comment, one of its ``own`` marks, a comma, a name with =, or a value."""
    return re.compile(
        rf"""[\s\ufeff]+ | \#override\b | [!\#].* | {own} | (?P<comma>,)
        | (?P<name>{_PART}(?:\s*%\s*{_PART})*+) \s* (?P<adds>\+?)=
        | (?:(?P<copies>[1-9]\d{{0,17}})\*)?
          (?P<value>{_STRING} | \([^()]*\) | (?:(?!{_END})[^\s,!='"{ends_word}])+ | (?<=\*))""",
        re.VERBOSE | re.IGNORECASE,
    )


_INSIDE = _token(rf"(?P<end>/|{_END}) | &(?P<group>{_NAME})", "/")
#: Without groups a slash is part of a path, and ``NAME%`` to ``%NAME`` is a block, as in MOM.
#: A square bracket shows that the file is TOML.
_OUTSIDE = _token(
    rf"""/\*[\s\S]*?\*/ | &(?P<group>{_NAME}) | & | (?<=\n)/(?=\s|$)
    | (?P<block>{_NAME}%(?=\s*\n|\s+[!\#])|%{_NAME})""",
    r"\[",
)
_GROUP_HERE, _GROUP_LINE = re.compile(_GROUP, re.I), re.compile(f"^{_GROUP}", re.I | re.M)


def _read_value(text: str) -> Any:
    """Read one value. A word without quotes, or a complex number, stays text."""
    if not text:
        return None
    if text[0] in "'\"":
        return text[1:-1].replace(2 * text[0], text[0])
    if number := _NUMBER.fullmatch(text):
        exponent = number[2] or number[3]
        return float(f"{number[1]}e{exponent or 0}") if exponent or "." in text else int(number[1])
    if re.fullmatch(r"[-+]?(nan|inf|infinity)", text, re.I):
        return float(text)
    return text.lstrip(".")[0] in "tT" if _LOGICAL.fullmatch(text) else text


def _designator(text: str) -> Designator:
    """Split a variable's name, with its subscripts and components."""
    steps: Designator = []
    for part in re.split(r"\s*[%.]\s*", text.lower().removeprefix(".")):
        if not re.fullmatch(_PART, part):
            raise ValueError(f"{text!r:.100} is no name")
        name, *subscripts = re.split(r"\s*(?:\)\s*\(|[(,])", part.removesuffix(")"))
        steps.append(name)
        for subscript in subscripts:
            ends = [int(end) if end.strip() else None for end in subscript.split(":", 2)]
            steps.append(slice(*ends) if ":" in subscript else int(subscript))
    return steps


def _axis(steps: Iterable[Any]) -> tuple[Any, ...]:
    """Name the dimension that the next subscript runs along."""
    return tuple(step if isinstance(step, str) else None for step in steps)


def _column(element: Designator) -> tuple[tuple[Any, ...], tuple[int, ...]]:
    """Give an element's array, and its subscripts but the first, in the order of storage."""
    last = max(i for i, step in enumerate(element) if isinstance(step, str))
    return tuple(element[: last + 1]), tuple(element[: last + 1 : -1])


@dataclass
class _Assignment:
    """A name, which begins with its group and that group's number, and the values after it."""

    steps: Designator
    values: list[Value] = field(default_factory=list)
    unclear: bool = False

    def section(self) -> Designator:
        """Write the elements that the values may fill with ranges, whatever the file wrote."""
        steps = self.steps
        ranges = [step for step in steps if isinstance(step, slice)]
        last = max(i for i, step in enumerate(steps) if isinstance(step, str)) + 1
        if last == len(steps):
            return [*steps, 1 if ranges else slice(None)]
        if len(ranges) > 1 and all(step == slice(None) for step in steps[last:]):
            return [*steps[:last], slice(None)]
        if ranges:
            return steps
        kinds = {is_number(v.value) or type(v.value) for v in self.values if v.value is not None}
        if len(kinds) > 1:  # The components of one element, in their order.
            return [*steps, slice(None)]
        return [*steps[:last], slice(steps[last], None), *steps[last + 1 :]]

    def elements(self, section: Designator) -> list[Designator]:
        """List the element of each value in its `section`. The first subscript runs fastest."""
        count, axes = len(self.values), []
        ranges = [step for step in section if isinstance(step, slice)]
        self.unclear |= any(step.stop is None for step in ranges[:-1])
        for step in section:
            if not isinstance(step, slice):
                axes.append([step])
                continue
            start, stride = 1 if step.start is None else step.start, step.step or 1
            stop = start + count * stride if step.stop is None else step.stop
            axes.append([*range(start, stop + (1 if stride > 0 else -1), stride)[:count]])
        elements = [[*e[::-1]] for e in itertools.islice(itertools.product(*axes[::-1]), count)]
        self.unclear |= len(elements) < count
        return elements


class NamelistFile(TextFile):
    """Each group is a list, as it may be repeated. What is in no group is in the group ``""``."""

    KIND, NAMES = "a namelist", r".*\.(nml|nl|namelist)|user_nl_[^.]*|namelist.*"

    def _fault(self, position: int, fault: str) -> ValueError:
        line = self.text.count("\n", 0, position) + 1
        return ValueError(f"line {line} {fault}")

    def _tokens(self) -> Iterator[re.Match[str]]:
        """Give all but blanks and comments.

        Like Fortran, pass over any text between groups, and a group of prose that no model reads.
        """
        text, position, last = self.text, 0, "end"
        bare = self.path.name.startswith("user_nl") or not _GROUP_LINE.search(text)
        inside = False
        while position < len(text):
            if inside or bare:
                token = (_INSIDE if inside else _OUTSIDE).match(text, position)
            else:
                token = _GROUP_HERE.match(text, position) or _GROUP_LINE.search(text, position)
                if token is None:
                    return
            if last == "group" and not bare and (token is None or token.lastgroup == "value"):
                inside, last = False, "end"
                continue
            if token is None:
                raise self._fault(position, f"has a stray {text[position]}")
            position = token.end()
            if token.lastgroup:
                last = token.lastgroup
                inside = last == "group" or (inside and last != "end")
                yield token
        if inside:
            raise ValueError("its last group has no end")

    def _assignments(self) -> list[_Assignment]:
        """Read the names and their values. A comma that follows no value is an empty value."""
        found: list[_Assignment] = []
        groups: dict[str, int] = {}
        scope: Designator = ["", 1]
        values, previous, count = None, None, 0
        for token in self._tokens():
            kind = token.lastgroup
            if kind == "group":
                name = token["group"].lower()
                groups[name] = groups.get(name, 0) + 1
                scope, values = [name, groups[name]], None
            elif kind == "end":
                scope, values = ["", 1], None
            elif kind == "block":
                opens = token[0].endswith("%")
                scope = [*scope, token[0][:-1].lower()] if opens else scope[:2] + scope[2:-1]
            elif kind == "adds":
                found.append(
                    _Assignment(scope + _designator(token["name"]), [], bool(token["adds"]))
                )
                values = found[-1].values
            elif kind == "comma":
                if values is not None and previous != "value":
                    values.append(Value(None, token.start(), token.start()))
            else:
                value, copies = _read_value(token["value"]), int(token["copies"] or 1)
                word = value == token["value"] and not scope[0] and previous == "value"
                if values is None or word:
                    raise self._fault(
                        token.start(), f"has {token[0]!r:.40} where a name and = belong"
                    )
                self.check_extent(count := count + copies)
                values += [Value(value, *token.span(), copy, copies) for copy in range(copies)]
            previous = kind
        return found

    def scan(self) -> Any:
        """Make the tree. Of two values for one element the last counts, as in Fortran."""
        root: dict[Any, Any] = {}
        #: The lowest and highest subscript along each axis, and the variables that are refused.
        self._bounds: dict[tuple[Any, ...], tuple[int, int]] = {}
        self._unclear: set[tuple[str, str]] = set()
        from_lowest, carried_on = set(), set()
        last_columns: dict[Any, tuple[int, ...]] = {}
        for given in self._assignments():
            self.check_extent(depth=len(given.steps))
            while given.values[1:] and given.values[-1].start == given.values[-1].end:
                given.values.pop()
            section = given.section()
            elements = given.elements(section)
            for element, value in zip(elements, given.values, strict=False):
                given.unclear |= not self._put(root, element, value)
            opened = [i for i, s in enumerate(section) if isinstance(s, slice) and s.start is None]
            from_lowest |= {_axis(section[:i]) for i in opened}
            if elements[1:] and elements[0] == given.steps:  # Or each line fills a derived type.
                given.unclear |= tuple(elements[0]) in carried_on
                carried_on |= set(map(tuple, elements[1:]))
                array, column = _column(elements[0])  # The values may run on into later columns.
                given.unclear |= column < last_columns.get(array, ())
            for array, column in map(_column, elements[-1:]):
                last_columns[array] = max(column, last_columns.get(array, ()))
            if given.unclear:
                self._unclear.add((given.steps[0], given.steps[2]))
        self._unclear |= {(a[0], a[2]) for a in from_lowest if self._bounds.get(a, (1,))[0] < 1}
        self._size = 0
        return self._with_lists(root, ())

    def _put(self, node: Any, element: Designator, value: Value) -> bool:
        """Put a value into a tree of dicts, if it fits the rank and the components so far."""
        for depth, step in enumerate(element):
            if isinstance(node, Value) or not isinstance(step, type(next(iter(node), step))):
                return False
            if isinstance(step, int):
                low, high = self._bounds.get(axis := _axis(element[:depth]), (1, step))
                self._bounds[axis] = min(low, step), max(high, step)
            parent, node = node, node.setdefault(step, value if depth + 1 == len(element) else {})
        if isinstance(node, Value) and value.value is not None:
            parent[element[-1]] = value
        return isinstance(node, Value)

    def _with_lists(self, node: Any, axis: tuple[Any, ...]) -> Any:
        """Turn the dicts that have subscripts for keys into lists."""
        if isinstance(node, Value):
            return node
        if isinstance(next(iter(node), ""), str):
            return {name: self._with_lists(item, (*axis, name)) for name, item in node.items()}
        subscripts = range(self._bounds[axis][0], max(node) + 1)
        self._size += subscripts.stop - subscripts.start
        self.check_extent(self._size)
        return [self._with_lists(node.get(i, ABSENT), (*axis, None)) for i in subscripts]

    def _members(self) -> Iterator[tuple[str, int, str]]:
        """List each variable, with its group and the number of that group."""
        for group, repeats in self.tree.items():
            for i, members in enumerate(repeats):
                yield from ((group, i, name) for name in members if isinstance(members, dict))

    def names(self) -> Iterable[str]:
        """List the variables, with their groups and without."""
        for group, i, name in self._members():
            variable = {name: self.tree[group][i][name]}
            yield from (*targets_in(variable), *targets_in(variable, group))

    def _with_group(self, steps: Designator) -> Designator:
        """Begin a target with its group and that group's number, unless there is a choice."""
        names = [step for step in steps if isinstance(step, str)]
        homes = [(group, i) for group, i, name in self._members() if [group, name] == names[:2]]
        if homes and not isinstance(steps[1], str):
            return steps
        rest = steps[1:] if homes else steps
        homes = homes or [(group, i) for group, i, name in self._members() if name == names[0]]
        if not homes:
            raise KeyError(names[0])
        if len(homes) > 1:
            groups = [f"{g}[{i}]" if len(self.tree[g]) > 1 else g for g, i in homes]
            raise InputError(
                "the file has it in several groups. Write one of them in the target: "
                f"{quoted(f'{group}.{rest[0]}' for group in groups)}."
            )
        return [homes[0][0], (homes[0][1],), *rest]

    def _index(self, subscript: int | slice, axis: tuple[Any, ...]) -> Index:
        """Turn a subscript in round brackets into an index of Python."""
        low, high = self._bounds.get(axis, (1, 0))
        ends = subscript if isinstance(subscript, slice) else slice(subscript, subscript)
        start = low if ends.start is None else ends.start
        stop = high if ends.stop is None else ends.stop
        if not low <= start <= stop <= high or (ends.step is not None and ends.step < 1):
            raise InputError("the file has no values for these subscripts. Add them to it.")
        if isinstance(subscript, int):
            return (subscript - low,)
        return (slice(start - low, None if ends.stop is None else stop - low + 1, ends.step),)

    def _steps(self, target: str) -> list[str | Index]:
        """Read a target in any letter case, with or without its group, with any brackets."""
        try:
            parts = [
                _designator(s.lstrip("%")) if isinstance(s, str) else [s]
                for s in parse_target(target)
            ]
        except ValueError:
            raise KeyError(target) from None
        steps: list[Any] = []
        axis: tuple[Any, ...] = ()
        for step in self._with_group([*itertools.chain(*parts)]):
            index = step if isinstance(step, str | tuple) else self._index(step, axis)
            axis += _axis([index] if isinstance(index, str) else index)
            if isinstance(index, tuple) and isinstance(steps[-1], tuple):
                steps[-1] += index
            else:
                steps.append(index)
        if (steps[0], steps[2]) in self._unclear:
            raise InputError(
                "only the model's source can tell which element each of its values belongs to. In "
                "the file, give all its values in one list, or each with its full subscripts."
            )
        return steps

    def locate(self, target: str) -> Place:
        """Refuse elements that the model has, perhaps, but the file has not."""
        steps = self._steps(target)
        node = follow(self.tree, steps)
        if isinstance(node, list):  # A component with one value adds no dimension.
            node = [item[0] if isinstance(item, list) and len(item) == 1 else item for item in node]
        place = self.place(node)
        held = [self.values[i] for i in place.index.flat if self.values[i] is not ABSENT]
        if place.index.size and not held:
            raise InputError("the file has no value for this element. Add one to it.")
        indices = [i for step in steps if isinstance(step, tuple) for i in step]
        ranges = [i for i in indices if isinstance(i, slice) and (i.stop or 0) > 0]
        named = math.prod(len(range(i.stop)[i]) for i in ranges if (i.start or 0) >= 0)
        if 0 < (given := place.changed.sum()) < named:
            raise InputError(
                f"the file has values for only {given} of these {named} elements. Add the others."
            )
        kinds = {type(old.value) for old in held} - {type(None)}
        return replace(place, looks_whole=kinds == {int})

    def convert(self, value: Any, old: Any) -> Any:
        """Give a value the type that the variable has, since Fortran reads no other."""
        if isinstance(old, str):
            return str(value)
        if isinstance(old, bool):
            value = SWITCHES.get(
                str(value).strip(".").lower(), bool(value) if value in (0, 1) else value
            )
        if old is not None and (isinstance(value, str) or is_number(value) != is_number(old)):
            raise InputError(
                f"{self.path.name!r} has {old!r} where {value!r} would go, and Fortran cannot read "
                "one for the other. Check the parameter's choices and its target."
            )
        return super().convert(value, old)

    def rewrite(self, old: str, copies: int, new: dict[int, Any]) -> str:
        """Keep a repeat count such as ``3*0.5`` as far as the values stay the same."""
        single = re.sub(r"^\d+\*", "", old)
        texts = [self.spell(new[i], single) if i in new else single for i in range(copies)]
        counted = [(len([*same]), text) for text, same in itertools.groupby(texts)]
        return ", ".join(text if text and n == 1 else f"{n}*{text}" for n, text in counted)

    def spell(self, value: Any, old: str) -> str:
        """Write a value in the style of the old one."""
        if isinstance(value, bool):
            word = str(value)
            if len(old.strip(".")) == 1:
                word = word[0]
            word = word.upper() if old.isupper() else word if old.istitle() else word.lower()
            return word if old.isalpha() else f".{word}."
        if isinstance(value, str):
            quote = '"' if old.startswith('"') else "'"
            bare = old[:1] not in "'\"" and value.isidentifier() and _read_value(value) == value
            return value if bare else quote + value.replace(quote, 2 * quote) + quote
        text, number = with_point(repr(value)), _NUMBER.fullmatch(old)
        if number and number[2]:
            text = text.replace("e", old[number.start(2) - 1])
        return text + ((number and number[4]) or "")
