"""Tell from a parameter table's header which column holds what."""

import re
import unicodedata
from collections.abc import Mapping

from ...base.errors import ParameterError, quoted, warn
from ...base.formats import key
from .cells import is_numeral, to_number
from .parameter_rows import YES, Row
from .table import Table

#: From a role to the name of its column, or to None where no column shall have it.
Columns = Mapping[str, str | None]

_OF = "(?:parameter|param|par|range|prior|value|bound)?"
_BOUND = "(?:value|val|bound|bounds|bnd|limit|range)?"

#: The names that each role goes by, as `key` gives them. A later pattern is a last resort.
ROLES: dict[str, tuple[str, ...]] = {
    "name": (
        "(?:parameter|param)?shortname",
        "(?:parameter|param|par)(?:s|name|nme)?|names?",
        "(?:variable|var|factor|input)(?:name)?",
    ),
    "lower": (f"{_OF}(?:min|minimum|lower|low|lo|lb|lbnd|lbound){_BOUND}",),
    "upper": (f"{_OF}(?:max|maximum|upper|high|hi|ub|ubnd|ubound){_BOUND}",),
    "units": ("(?:parameter|param)?units?",),
    "group": ("(?:parameter|param)?groups?(?:name)?",),
    "distribution": ("dists?|distribution|pdf",),
    "levels": ("(?:n|num|numberof)?levels",),
    "integer": ("(?:is)?(?:int|integer)",),
    "choices": ("choices|options",),
    "flag": (
        "sens(?:itivity)?flag",
        "flag|(?:is)?active|enabled?|included?|used?|on|onoff|vary|perturb",
        "calib(?:ration)?flag",
    ),
}

#: Roles whose usual names may also mean something else, so such a column is passed over in doubt.
OPTIONAL_ROLES = {
    "default": (
        "(?:parameter|param)?defaults?(?:values?|val)?",
        "(?:ini|init|initial)(?:value|val)?",
        "nominal(?:value|val)?",
        "parval1",
    ),
    "fixed": ("(?:is)?fixed",),
    "apply": ("apply",),
    "target": ("targets?",),
    "tail": ("tail",),
    "lower_array": ("pftmins?",),
    "upper_array": ("pftmaxe?s?",),
    "scale": (
        "(?:parameter|param|par|sampling|is|use)?"
        "(?:(?:log(?:10|arithmic)?)?(?:scal(?:e|ed|ing)|trans(?:form(?:ed|ation)?)?|spac(?:e|ing))"
        "|log(?:10|arithmic|uniform)?)",
    ),
}
ROLES |= OPTIONAL_ROLES
_LOG = re.compile("(?:log(?:10|2|e|arithmic|uniform|unif)?|ln)(?:scale|space)?")
_LINEAR = {"", "lin", "linear", "unif", "uniform", "none", "na"}


def check_columns(columns: Columns | None) -> Columns:
    """Check the caller's choice of columns, which may also go from name to role as in pandas."""
    if isinstance(columns, Mapping) and not set(columns) <= set(ROLES):
        turned = {str(role): name for name, role in columns.items()}
        columns = turned if len(turned) == len(columns) and set(turned) <= set(ROLES) else columns
    if columns is not None and not (isinstance(columns, Mapping) and set(columns) <= set(ROLES)):
        raise ParameterError(
            f"`columns` is {columns!r}, but must map some of {quoted(ROLES, 30)} to the names of "
            "columns, as in {'lower': 'Low end'}."
        )
    return columns or {}


def candidates(header: list[str], columns: Columns) -> dict[str, list[int]]:
    """List for each role the columns that could have it."""
    keys = [key(name) for name in header]
    found = {
        role: [i for i, text in enumerate(header) if text == name]
        or [i for i, text in enumerate(keys) if name and text and text == key(str(name))]
        for role, name in columns.items()
    }
    free = [i for i in range(len(header)) if not any(i in taken for taken in found.values())]
    for role in (role for role in ROLES if role not in columns):
        tiers = ([i for i in free if re.fullmatch(pattern, keys[i])] for pattern in ROLES[role])
        found[role] = next(filter(None, tiers), [])
    return {role: places for role, places in found.items() if places}


def likeness(header: list[str], columns: Columns) -> float:
    """Say how much a line looks like the header of a parameter table, from 0 to 1."""
    found = candidates(header, columns).keys() - OPTIONAL_ROLES.keys()
    ranged = {"lower", "upper", "distribution", "choices"} & set(found)
    if not ranged or len(found) < 2 or any(map(is_numeral, header[:3])):
        return 0
    return len(found) / sum(map(bool, header))


def find_columns(path: str, header: list[str], columns: Columns) -> dict[str, int]:
    """Give each role its column, refusing to guess. Several columns may give the scale."""
    found = candidates(header, columns)
    for role, places in list(found.items()):
        if len(places) > 1 and role != "scale":
            message = (
                f"In {path!r}, each of the columns {quoted(header[i] for i in places)} could be "
                f"the {role!r} one. Choose with columns={{{role!r}: {header[places[0]]!r}}}."
            )
            if role not in OPTIONAL_ROLES:
                raise ParameterError(message)
            warn(f"{message} Until then none is used.")
            del found[role]
    needed = ["name", *(role for role, name in columns.items() if name)]
    needed += [] if {"distribution", "choices"} & set(found) else ["lower", "upper"]
    if absent := [role for role in dict.fromkeys(needed) if role not in found]:
        asked = "".join(f" (not {columns[role]!r})" for role in absent if columns.get(role))
        raise ParameterError(
            f"{path!r} has no column for {quoted(absent)}{asked} among "
            f"{quoted(filter(None, header), 30)}. Name it with columns={{{absent[0]!r}: ...}}. "
            "If that line is not the header, put # before it."
        )
    return {role: places[0] for role, places in found.items() if role != "scale"}


def _word(cells: list[str], place: int) -> str:
    return key(unicodedata.normalize("NFKC", "".join(cells[place : place + 1])))


def _scale_columns(table: Table, columns: Columns) -> list[int]:
    """Find the columns that give the scale: by their name, or as they say only log and linear."""
    header = table.header or []
    found = candidates(header, columns)
    if "scale" in found or "scale" in columns:
        return found.get("scale", [])
    free = set(range(len(header))).difference(*found.values())
    words = {i: {_word(cells, i) for cells in table.rows} - _LINEAR for i in free}
    return [i for i in sorted(free) if words[i] and all(map(_LOG.fullmatch, words[i]))]


def other_columns(table: Table, columns: Columns) -> list[dict[str, str]]:
    """Give each row's cells in the columns that have no role, and could not be taken for one."""
    header = table.header or []
    known = {*_scale_columns(table, columns)}.union(*candidates(header, columns).values())
    others = [i for i, name in enumerate(header) if name and not candidates([name], {})]
    return [
        {header[i]: "".join(cells[i : i + 1]) for i in others if i not in known}
        for cells in table.rows
    ]


def read_scales(table: Table, rows: list[Row], columns: Columns) -> None:
    """Note in each row what columns such as ``scale`` or PEST's ``partrans`` ask for."""
    header = table.header or []
    for i in _scale_columns(table, columns):
        yes = YES if "log" in key(header[i]) else ("yes", "true")  # A scale of 1 is a factor.
        for row, cells in zip(rows, table.rows, strict=True):
            word = _word(cells, i)
            plain = key(row.get("distribution", "")) in ("", "unif", "uniform")
            if word in ("fixed", "tied"):
                row |= {"fixed": "yes", "pest": word}
            elif (_LOG.fullmatch(word) or word in yes) and plain and "choices" not in row:
                row["distribution"] = "loguniform"
            elif word.startswith(("log", "ln")) or word in yes:
                row |= {} if "log" in row.get("distribution", "").lower() else {"scale": word}
    if {"parval1", "scale", "offset"} <= set(keys := list(map(key, header))):
        for row, cells in zip(rows, table.rows, strict=True):
            given = dict(zip(keys, map(to_number, cells), strict=False))
            if given.get("scale") not in (None, 1) or given.get("offset"):
                row["rescaled"] = "yes"
