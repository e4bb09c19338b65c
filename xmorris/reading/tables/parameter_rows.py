"""Turn one row of a parameter table into a `Parameter`."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ...base.errors import InputError, quoted, warn
from ...base.formats import key
from ...parameters import distributions
from ...parameters.parameter import JSON_PREFIX, Parameter, check_default, salib_parameter
from .table import is_missing, is_numeral, to_number

YES = ("1", "true", "t", "yes", "y", "on", "x", "int", "integer", "fixed", "fix")
_NO = ("0", "false", "f", "no", "n", "off", "real", "float", "free")
_APPLY_WORDS = {
    **dict.fromkeys(["set", "replace", "value", "="], "set"),
    **dict.fromkeys(["multiply", "mult", "multiplier", "factor", "scale", "*"], "multiply"),
    **dict.fromkeys(["add", "offset", "shift", "+"], "add"),
}
_BETWEEN_BOUNDS = {
    **dict.fromkeys(["", "unif", "uniform", "linear"], "unif"),
    **dict.fromkeys(["logunif", "loguniform", "log"], "logunif"),
}
_PERCENT = re.compile(r"([-+−–±]?)\s*(\d[\d.,]*|[.,]\d+)\s*(?:%|per\s?cent|pct)", re.IGNORECASE)
_ENDS = ("lower", "upper")
#: Tells, for some roles, whether a cell shows that its column has that role.
SIGNS: dict[str, Callable[[str], bool]] = {
    "fixed": lambda cell: _switch_word(cell) in YES + _NO,
    "apply": lambda cell: cell.lower() in _APPLY_WORDS,
    "target": lambda cell: not (is_numeral(cell) or re.search(r"(?:^|\s)\[", cell)),
    "tail": lambda cell: 0 < (to_number(cell) or 0) < 0.5,
}


class Row(dict[str, str]):
    """The cells of a row by role. Those that are blank or say NA are left out, except the name.

    ``cells`` has them all in their order. ``doubts`` says what was not taken as it may be meant.
    """

    def __init__(self, line: int, cells: list[str], roles: dict[str, int]) -> None:
        self.line, self.cells, self.doubts = line, cells, set[str]()
        given = {role: self.cell(place) for role, place in roles.items()}
        self.update({r: cell for r, cell in given.items() if r == "name" or not is_missing(cell)})

    def cell(self, place: int) -> str:
        """Give the cell in a column. It is blank if the row ends before."""
        return self.cells[place] if place < len(self.cells) else ""

    def says(self, role: str, unreadable: bool | None = None) -> bool:
        """Read a yes or a no. A blank says no. Other text is refused, or gives ``unreadable``."""
        word = _switch_word(self.get(role, "0"))
        if word in YES + _NO:
            return word in YES
        if unreadable is not None:
            return unreadable
        raise InputError(
            f"`{role}` is {self[role]!r}, but must be 1 or 0, yes or no, true or false. If that "
            f"column means something else, pass columns={{{role!r}: None}}."
        )


def _number(role: str, cell: str) -> float:
    number = to_number(cell)
    if number is None:
        raise InputError(f"`{role}` is {cell!r}, which is not a number.")
    return number


def _switch_word(cell: str) -> str:
    """Reduce a cell such as ``.TRUE.`` or ``1.0`` to the form that `YES` and `_NO` list."""
    return f"{to_number(cell):g}" if is_numeral(cell) else cell.strip(".").lower()


def _exact(cell: str) -> Any:
    """Read a cell that `write_parameters` wrote as JSON, or return the cell."""
    try:
        return json.loads(cell[len(JSON_PREFIX) :]) if cell.startswith(JSON_PREFIX) else cell
    except (ValueError, RecursionError):
        raise InputError(f"{cell!r:.80} is not valid JSON after {JSON_PREFIX!r}.") from None


def _value(text: str) -> Any:
    """Read a number or else text. A whole number stays one, since a namelist may need that."""
    number = int(text) if re.fullmatch(r"[-+]?[0-9]{1,15}", text) else to_number(text)
    return text.strip("'\"") if number is None else number


def _items(cell: str) -> Any:
    """Read a list, with or without brackets."""
    if cell.startswith(JSON_PREFIX):
        return _exact(cell)
    listed = cell.strip("[]{}()")
    mark = next((mark for mark in "|;," if mark in listed), None)
    return [_value(part.strip()) for part in listed.split(mark)]


def _numbers(cell: str) -> Any:
    """Read a number or a list of numbers. Give None for anything else."""
    if (number := to_number(cell)) is not None:
        return number
    items = _exact(JSON_PREFIX + cell) if cell.startswith("[[") else _items(cell.rstrip(",;"))
    listed = isinstance(items, list) and re.search(r"[|;,\[]", cell)
    return items if listed and items and not any(isinstance(i, str) for i in items) else None


def is_percent(row: Row) -> bool:
    """Return whether a row has a bound in percent."""
    return any(_PERCENT.fullmatch(row.get(end, "")) for end in _ENDS)


def default_of(row: dict[str, str]) -> Any:
    """Read a row's default. Text beside bounds is only a remark, and gives None."""
    if (cell := row.get("default")) is None:
        return None
    if cell.startswith(JSON_PREFIX):
        return check_default(_exact(cell))
    numbers = _numbers(cell)
    if isinstance(numbers, float) and not np.isfinite(numbers):
        return None
    if numbers is None and "choices" not in row and {*_ENDS, "distribution"} & set(row):
        return None
    return check_default(numbers if isinstance(numbers, list) else _value(cell))


def _from_percent(row: Row, end: str, found: re.Match[str], default: Any) -> Any:
    """Go some percent below or above the default."""
    direction = -1 if end == "lower" else 1
    if found[1] in (("+",) if end == "lower" else ("-", "−", "–")):
        side = "below" if end == "lower" else "above"
        warn(
            f"The {end} bound of {row['name']!r} is {found[0]}, and is taken as {found[2]}% {side} "
            "the default. If that is not meant, write the bound as a number."
        )
    centre = np.array(default, float)
    bound = centre + direction * _number(end, found[2]) / 100 * np.abs(centre)
    return np.vectorize(lambda x: float(f"{x:.15g}"))(bound).tolist()  # 0.24, not 0.24000000000003


def _bounds(row: Row, more: dict[str, Any]) -> list[Any]:
    """Read both bounds. Percent without a default makes the parameter a factor, in ``more``."""
    bounds, default = [], more["default"]
    found = [_PERCENT.fullmatch(row.get(end, "")) for end in _ENDS]
    if any(found) and default is None:
        if "default" in row or not all(found) or more.get("apply", "multiply") != "multiply":
            raise InputError(
                "a bound in percent needs a number as the default. Without a default, both bounds "
                "must be in percent, and they then give a factor on a parameter file's values."
            )
        more["apply"], default = "multiply", 1
    elif any(found) and not np.any(default):
        raise InputError("its default is 0, so bounds in percent give no range. Write numbers.")
    elif any(found) and more.get("apply") == "multiply" and np.any(np.not_equal(default, 1)):
        warn(
            f"The default of {row['name']!r} is taken as a factor, because `apply` is multiply. If "
            "it is the parameter's own value, leave either it or `apply` blank."
        )
    for end, percent in zip(_ENDS, found, strict=True):
        cell = row.get(end, "")
        if percent:
            bound = _from_percent(row, end, percent, default)
            inward = np.ceil if end == "lower" else np.floor
            bounds.append(inward(bound).tolist() if more["integer"] else bound)
        elif key(cell) in ("pft", "") and f"{end}_array" in row:
            bounds.append(_numbers(f"[{row[f'{end}_array'].strip('[],')}]"))
        else:
            bounds.append(_numbers(cell))
    return bounds


def _distribution(cell: str) -> Any:
    """Build what text such as ``norm(0, scale=2)`` names, without evaluating it."""
    call = re.fullmatch(r"(?:scipy\.)?(?:stats\.)?(\w+)\s*\((.*)\)", cell)
    if call is None:
        raise InputError(
            f"`distribution` is {cell!r}, but must be 'uniform' or 'loguniform', which span the "
            "bounds, or a SciPy name with its arguments, such as norm(0, 1), without bounds."
        )
    parts = [p.rpartition("=") for p in call[2].split(";" if ";" in call[2] else ",") if p.strip()]
    arguments = [(name.strip(), _number("distribution", text.strip())) for name, _, text in parts]
    keywords = {name: value for name, value in arguments if name}
    unnamed = [value for name, value in arguments if not name]
    distribution = distributions.from_scipy(call[1], *unnamed, **keywords)
    if unnamed and call[1] != "norm" and len(unnamed) > distribution.dist.numargs:
        raise InputError(
            f"SciPy would take the last numbers of {cell!r} as a location and a scale, and not as "
            "bounds or moments. If that is meant, write loc= and scale= before them."
        )
    return distribution


def _edit_of(row: Row) -> dict[str, Any]:
    """Read a row's ``apply`` and ``target``, as far as it has them."""
    more: dict[str, Any] = {}
    if "apply" in row:
        more["apply"] = _APPLY_WORDS.get(row["apply"].lower(), row["apply"])
    if "target" in row:
        separate = re.findall(r"(?:[^|;,\[]|\[[^\]]*\]?)+", row["target"])
        exact = row["target"].startswith(JSON_PREFIX)
        more["target"] = _exact(row["target"]) if exact else [t.strip() for t in separate]
    return more


def _with_range(row: Row, salib: bool, more: dict[str, Any]) -> Parameter:
    texts, bounds = [row.get(end, "") for end in _ENDS], _bounds(row, more)
    shape = row.get("distribution", "")
    ranged = "choices" not in row and (key(shape) in _BETWEEN_BOUNDS or salib) and "(" not in shape
    if (ranged or any(texts)) and None in bounds:
        raise InputError(
            f"the bounds {quoted(text[:40] for text in texts)} are not both numbers. Percent "
            "(20%), lists ([0, 0.1]), and pft with lists in pft_mins and pft_maxs work too."
        )
    if ranged:
        kind = _BETWEEN_BOUNDS.get(key(shape), shape)
        if kind == "logunif":
            Parameter(row["name"], *bounds)
            if any(np.ndim(bound) or bound <= 0 for bound in bounds):
                raise InputError(
                    "a log scale needs two numbers above 0 as bounds: the values themselves, and "
                    "not their logarithms."
                )
        return salib_parameter(row["name"], bounds, kind, **more)
    more["choices"] = _items(row["choices"]) if "choices" in row else None
    more["distribution"] = None if shape.lower() in ("", "uniform") else _distribution(shape)
    return Parameter(row["name"], *bounds, **more)


def parameter_of(row: Row, salib: bool) -> Parameter:
    """Read a row. A fixed one needs only a default, so a range that cannot be used is dropped."""
    more: dict[str, Any] = {"fixed": row.says("fixed")}
    more |= {role: _exact(row[role]) for role in ("group", "units") if role in row}
    more |= {role: _number(role, row[role]) for role in ("levels", "tail") if role in row}
    more |= {"integer": row.says("integer"), "default": default_of(row)} | _edit_of(row)
    try:
        return _with_range(row, salib, dict(more))
    except InputError:
        if not more["fixed"]:
            raise
    if more["default"] is None and "lower" in row and row["lower"] == row.get("upper"):
        more["default"] = default_of(row | {"default": row["lower"]})
    if more["default"] is None and "apply" not in more:
        raise InputError("it is fixed, but has no default. Write its value in a column 'default'.")
    return Parameter(row["name"], **more)


def remembered(row: Row) -> dict[str, Any]:
    """Read what a later study needs of a row that is left out. Its faults do not matter yet."""
    fields = {}
    with suppress(InputError):
        if (default := default_of(row)) is not None:
            fields["default"] = default
    with suppress(InputError):
        fields |= _edit_of(row)
    return fields
