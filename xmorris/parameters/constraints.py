"""Constraints such as ``sand + clay <= 1``. They are parsed, and never run as Python."""

import ast
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..base.checks import check_limit, is_number
from ..base.errors import DesignError, quoted
from .parameter import ParameterList

MAX_CONSTRAINTS, MAX_LENGTH = 1000, 2000
#: Two sides that differ by less than this share of their size do not satisfy ``<`` or ``>``.
ROUNDING = 1e-13

#: Gives a screened parameter's values from its place in the list.
Column = Callable[[int], np.ndarray]
Formula = Callable[[Column], Any]

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_ALLOWED = (
    "Use <, <=, > or >= between formulas of parameters, numbers, + - * / ** and the functions "
    f"{', '.join(_OF_ONE | _OF_SEVERAL)}."
)


@dataclass(frozen=True)
class Inequality:
    """One comparison: ``small <= large``, or ``small < large`` if it is ``strict``."""

    text: str
    small: Formula
    large: Formula
    strict: bool
    places: frozenset[int]

    def excess(self, column: Column) -> np.ndarray:
        """Measure how badly it is broken: 0 where it holds, and from 1 to 2 elsewhere."""
        with np.errstate(all="ignore"):
            small, large = self.small(column), self.large(column)
            size = np.nan_to_num(np.abs(small) + np.abs(large), posinf=0)
            holds = small < large - ROUNDING * size if self.strict else small <= large
            return np.where(
                holds, 0, 1 + np.nan_to_num((small - large) / size, posinf=1).clip(0, 1)
            )


class _Parser:
    """Turns one constraint into inequalities. ``known`` gives each name a place or a number."""

    def __init__(self, text: str, known: Mapping[str, int | float | str]) -> None:
        self.text, self.known = text, known
        self.places: set[int] = set()
        # A parameter's name need not be one that Python allows, so it is replaced before parsing.
        self.names = sorted((name for name in known if name in text), key=len, reverse=True)

    def error(self, fault: str) -> DesignError:
        return DesignError(f"The constraint {self.text!r:.200} {fault}")

    def inequalities(self) -> Iterator[Inequality]:
        names = "|".join(map(re.escape, self.names)) or "(?!)"
        source = re.sub(
            rf"(?<![\w.])(?:{names})(?![\w.]|\s*\()",
            lambda match: f"_parameter_{self.names.index(match[0])}",
            self.text,
        )
        source = source.replace("^", "**").replace("≤", "<=").replace("≥", ">=")
        try:
            tree = ast.parse(source.strip(), mode="eval").body
            joined = isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And)
            for node in tree.values if joined else [tree]:  # type: ignore[attr-defined]
                yield from self._comparisons(node)
        except (SyntaxError, RecursionError, MemoryError, OverflowError, UnicodeError):
            raise self.error(f"cannot be read. {_ALLOWED}") from None

    def _comparisons(self, node: ast.expr) -> Iterator[Inequality]:
        if not isinstance(node, ast.Compare):
            raise self.error(f"is not a comparison. {_ALLOWED}")
        for op, pair in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            if not isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                raise self.error(
                    "is not an inequality. Parameters move one at a time, so they cannot stay "
                    f"equal: work one out from the others in the model. {_ALLOWED}"
                )
            self.places = set()
            small, large = map(
                self._formula, pair[:: 1 if isinstance(op, ast.Lt | ast.LtE) else -1]
            )
            strict = isinstance(op, ast.Lt | ast.Gt)
            yield Inequality(self.text, small, large, strict, frozenset(self.places))

    def _formula(self, node: ast.expr) -> Formula:
        match node:
            case ast.Constant(value) if is_number(value):
                number = float(value)  # type: ignore[arg-type]
                return lambda _: number
            case ast.Name() | ast.Attribute():
                return self._named(ast.unparse(node))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                function, operands = _OPERATORS[type(op)], [operand]
            case ast.Call(ast.Name(name), [operand], []) if name in _OF_ONE:
                function, operands = _OF_ONE[name], [operand]
            case ast.Call(ast.Name(name), [_, _, *_] as operands, []) if name in _OF_SEVERAL:
                function = lambda *values: reduce(_OF_SEVERAL[name], values)  # noqa: E731
            case _:
                raise self.error(f"has a part that is not allowed. {_ALLOWED}")
        parts = [self._formula(operand) for operand in operands]
        return lambda column: function(*[part(column) for part in parts])

    def _named(self, word: str) -> Formula:
        name = {f"_parameter_{i}": name for i, name in enumerate(self.names)}.get(word)
        if name is None:
            raise self.error(f"names {word!r}, but the parameters are {quoted(self.known, 30)}.")
        meaning = self.known[name]
        if isinstance(meaning, str):
            raise self.error(f"cannot use {name!r}, because {meaning}.")
        if isinstance(meaning, float):
            return lambda _: meaning
        self.places.add(meaning)
        return lambda column: column(meaning)


class Constraints:
    """Constraints on the screened ``parameters``. The others count as their defaults."""

    def __init__(self, texts: str | Iterable[str], parameters: ParameterList) -> None:
        defaults = parameters.left_out_defaults
        defaults |= {p.name: p.default for p in parameters.fixed.values()}
        several = isinstance(texts, Iterable) and not isinstance(texts, str)
        self.texts: list[Any] = list(texts) if several else [texts]
        check_limit("The number of constraints", len(self.texts), MAX_CONSTRAINTS, "Use fewer.")
        known: dict[str, int | float | str] = {
            name: float(value)
            if is_number(value)
            else "it is not screened and has no single default"
            for name, value in defaults.items()
        }
        for place, p in enumerate(parameters):
            known[p.name] = place if p.ordered else "its choices are not numbers"
            if p.is_array:
                known[p.name] = "its bounds are arrays"
        self.inequalities: list[Inequality] = []
        for text in self.texts:
            if not isinstance(text, str):
                raise DesignError(f"A constraint is text, such as 'a < b', and not {text!r:.80}.")
            check_limit("The length of a constraint", len(text), MAX_LENGTH, "Split it.")
            self.inequalities += _Parser(text, known).inequalities()

    def hold(self, value: np.ndarray) -> np.ndarray:
        """Mark the points of ``value[..., parameter]`` that satisfy all the constraints."""
        broken = np.zeros(value.shape[:-1])
        for inequality in self.inequalities:
            broken += inequality.excess(lambda place: value[..., place])
        return broken == 0
