"""Read parameters from a table with a header, a PEST control file, or SALib's parameter file."""

import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.checks import MAX_PARAMETERS, check_limit
from ...base.errors import InputError, ParameterError, plural, quoted, spans, warn
from ...base.files import PathLike
from ...base.formats import key
from ...parameters.parameter import Parameter, ParameterList, all_parameters
from .parameter_rows import SIGNS, YES, Row, default_of, is_percent, parameter_of, remembered
from .reading import Sheet, decode, read_bytes, read_table
from .table import PADDING, SPACE, Table, extent, is_missing, is_numeral, to_number

MAX_BYTES = 50_000_000
SALIB_HEADER = ["name", "lower", "upper", "group", "distribution"]
PEST_HEADER = ["parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp"]
PEST_HEADER += ["scale", "offset", "dercom"]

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
_MEANS = ("mean", "average", "avg")
_SUMMARY = re.compile("|".join(["(?:grand|overall|sub)?totals?|sums?|summe|gesamt", *_MEANS, ""]))

#: What is said about the rows that have each of the `Row.doubts`.
_DOUBTS = {
    "fixed": "these are fixed, so they are not screened",
    "tied": "these are tied. They are held at their defaults, and do not follow the parameters "
    "that they are tied to",
    "offset": "PEST's scale and offset are not applied to these, so the model gets the values as "
    "the table has them",
    "scale": "only a plain log scale between two bounds is known, so the scale of these is not "
    "used",
    "percent": "the bounds of these are formatted as percent, and are read as numbers: 20% is 0.2. "
    "For percent of the default, put a minus before the lower bound",
    "default": "the defaults of these are not numbers, and are not used",
}


def _check_columns(columns: Any) -> Columns:
    """Check the caller's choice of columns, which may also go from name to role as in pandas."""
    if isinstance(columns, Mapping):
        turned = {str(role): name for name, role in columns.items()}
        for choice in (columns, turned):
            if len(choice) == len(columns) and set(choice) <= set(ROLES):
                return choice
    raise ParameterError(
        f"`columns` is {columns!r}, but must map some of {quoted(ROLES, 30)} to the names of "
        "columns, as in {'lower': 'Low end'}."
    )


def _candidates(header: list[str], columns: Columns) -> dict[str, list[int]]:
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


def _likeness(header: list[str], columns: Columns) -> float:
    """Say how much a line looks like the header of a parameter table, from 0 to 1."""
    found = _candidates(header, columns).keys() - OPTIONAL_ROLES.keys()
    ranged = {"lower", "upper", "distribution", "choices"} & set(found)
    if not ranged or len(found) < 2 or any(map(is_numeral, header[:3])):
        return 0
    return len(found) / sum(map(bool, header))


def _find_columns(path: str, header: list[str], columns: Columns) -> dict[str, int]:
    """Give each role its column, refusing to guess. Several columns may give the scale."""
    found = _candidates(header, columns)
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


def _word(cell: str) -> str:
    return key(unicodedata.normalize("NFKC", cell))


def _scales_and_notes(
    header: list[str], rows: list[Row], columns: Columns
) -> tuple[list[int], list[int]]:
    """Find the columns that give the scale, and those that have no role and are not named like one.

    A column gives the scale by its name, or as it says only log and linear.
    """
    found = _candidates(header, columns)
    free = sorted(set(range(len(header))).difference(*found.values()))
    scales = found.get("scale", [])
    if not scales and "scale" not in columns:
        words = {i: {_word(row.cell(i)) for row in rows} - _LINEAR for i in free}
        scales = [i for i in free if words[i] and all(map(_LOG.fullmatch, words[i]))]
    others = [i for i in free if i not in scales and header[i]]
    return scales, [i for i in others if not _candidates([header[i]], {})]


def _read_scales(row: Row, keys: list[str], scales: list[int]) -> None:
    """Note in a row what columns such as ``scale`` or PEST's ``partrans`` ask for."""
    for i in scales:
        word, shape = _word(row.cell(i)), row.get("distribution", "")
        yes = word in (YES if "log" in keys[i] else ("yes", "true"))  # A scale of 1 is a factor.
        plain = key(shape) in ("", "unif", "uniform") and "choices" not in row
        if word in ("fixed", "tied"):
            row["fixed"] = "yes"
            row.doubts = row.doubts - {"fixed", "tied"} | {word}
        elif plain and (yes or _LOG.fullmatch(word)):
            row["distribution"] = "loguniform"
        elif (yes or word.startswith(("log", "ln"))) and "log" not in shape.lower():
            row.doubts.add("scale")
    if {"parval1", "scale", "offset"} <= set(keys):
        given = dict(zip(keys, map(to_number, row.cells), strict=False))
        if given.get("scale") not in (None, 1) or given.get("offset"):
            row.doubts.add("offset")


def _read_pest(path: PathLike) -> Table | None:
    """Read the section ``* parameter data``. Give None for any other kind of file."""
    name = os.fspath(path)
    data = read_bytes(name, MAX_BYTES)
    if not re.match(rb"(?i)(?:\xef\xbb\xbf)?(?:\s|#[^\n]*\n)*+pcf\b[^\n]*\n(?:\s|#.*\n)*+\*", data):
        return None
    rows, section = {}, ""
    for number, line in enumerate(decode(data, name).split("\n"), 1):
        cells = line.partition("#")[0].split()
        if cells and cells[0].startswith("*"):
            section = " ".join(cells).lstrip("* ").lower()
        # A line of two names says which parameter a tied one follows. ++ starts an option.
        elif section == "parameter data" and len(cells) not in (0, 2) and cells[0][:2] != "++":
            rows[number] = cells
    if not rows:
        raise ParameterError(
            f"{name!r} is a PEST control file with no rows under '* parameter data'. If that "
            "section is external, read the CSV file that it names."
        )
    return Table(name, PEST_HEADER, list(rows.values()), list(rows), SPACE)


def _without_header(table: Table) -> Table:
    """Take every line that has bounds as a row of SALib's, and say which are left."""
    rows = {n: row for n, row in table.titles.items() if any(map(is_numeral, row[1:3]))}
    if titles := [n for n, row in table.titles.items() if n not in rows and extent(row) > 2]:
        warn(f"In {table.path!r}, these lines were taken as titles, and not read: {spans(titles)}.")
    rows |= zip(table.lines, table.rows, strict=True)
    return replace(table, header=None, rows=list(rows.values()), lines=list(rows))


def _check_cells(cells: list[str], table: Table, roles: dict[str, int]) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    width = len(table.header or SALIB_HEADER)
    if extent(cells) > width:
        raise InputError(
            f"{quoted(cells)} is {extent(cells)} cells, for {width} columns. Quote text that "
            "holds the delimiter. Decimal commas need semicolons between cells."
        )
    if table.header is None and any(map(is_numeral, cells[3:])):
        raise InputError(
            f"{quoted(cells)} has more numbers than two bounds. Add a header such as "
            "'name,lower,upper,group'."
        )
    last = max(i for role, i in roles.items() if role not in OPTIONAL_ROLES)
    spaced = table.header and table.delimiter in PADDING
    if spaced and roles.get("upper", 0) < len(cells) - 1 < last:
        raise InputError("spaces do not show which of its cells are empty. Write NA in those.")


def _by_role(table: Table, roles: dict[str, int]) -> list[Row]:
    """Label the cells of each row. Between spaces, a last column of text takes all the rest."""
    last = len(table.header or []) - 1
    wordy = ("units", "choices", "distribution", *OPTIONAL_ROLES)
    terse = [i for role, i in roles.items() if role not in wordy]
    if table.header and table.delimiter in PADDING and last not in terse:
        for cells in table.rows:
            cells[last:] = [" ".join(cells[last:])] if cells[last:] else []
    return [Row(line, cells, roles) for line, cells in zip(table.lines, table.rows, strict=True)]


def _without_units(table: Table, roles: dict[str, int]) -> Table:
    """Leave out a first row that has no name and no digit in its bounds: a line of units."""
    first = Row(0, table.rows[0] if table.rows else [], roles)
    ranges = "".join(first.get(role, "") for role in ("lower", "upper", "choices", "distribution"))
    return table if first["name"] or re.search(r"[\d|]", ranges) else table.without_first(1)


def _sums_up(cell: str, above: list[str], mean: bool) -> bool:
    """Return whether a cell holds the sum, or the mean, of the numbers above it."""
    numbers = [number for number in map(to_number, above) if number is not None]
    wanted = sum(numbers) / (max(len(numbers), 1) if mean else 1)
    return (given := to_number(cell)) is not None and math.isclose(given, wanted, rel_tol=0.005)


def _without_totals(table: Table, roles: dict[str, int]) -> Table:
    """Leave out last rows, named Total or the like, that hold the sums or means of those above."""
    rows = [dict(enumerate(cells)) for cells in table.rows]
    names, count = [key(row.pop(roles["name"], "")) for row in rows], len(rows)
    while count and _SUMMARY.fullmatch(names[count - 1]):
        count -= 1
    lines = [
        line
        for row, name, line in list(zip(rows, names, table.lines, strict=True))[count:]
        if count > 1 and row not in rows[:count]  # Equal ranges are their own mean.
        if all(
            _sums_up(cell, [other.get(i, "") for other in rows[:count]], name in _MEANS)
            for i, cell in row.items()
            if not is_missing(cell)
        )
    ]
    if lines:
        warn(f"In {table.path!r}, these lines sum up the others, and are left out: {spans(lines)}.")
    return table.take(i for i, line in enumerate(table.lines) if line not in lines)


def _drop_lookalikes(
    table: Table, rows: list[Row], roles: dict[str, int], columns: Columns
) -> None:
    """Pass over a column that has the name of a role, if none of its cells suits that role."""
    for role in SIGNS.keys() & roles.keys() - columns.keys():
        cells = [row[role] for row in rows if role in row]
        if cells and not any(map(SIGNS[role], cells)):
            warn(
                f"In {table.path!r}, the column {(table.header or [])[roles[role]]!r} is not used, "
                f"because {quoted(dict.fromkeys(cells), 3)} cannot be read as `{role}`."
            )
            for row in rows:
                row.pop(role, None)


def _read_percent_formats(row: Row, shown: set[str]) -> None:
    """Tell what a workbook means by 0.2 ``shown`` as 20%: the number, or percent of the default."""
    if not (ends := shown & {"lower", "upper"}):
        return
    low, high, default = (to_number(row.get(role, "")) for role in ("lower", "upper", "default"))
    ordered = low is not None and high is not None and low < high
    inside = ordered and (default is None or low <= default <= high)  # type: ignore[operator]
    if inside and (default == 0 or "default" in shown):
        return
    if inside and low >= 0:  # type: ignore[operator]
        row.doubts.add("percent")
        return
    for end in ends:
        row[end] = np.format_float_positional(100 * float(row[end]), 10, trim="-") + "%"


def _is_on(row: Row) -> bool:
    """Tell whether a row with a flag is used. If that is unreadable, it stays, to be reported."""
    return row.says("flag", unreadable=True) or row.says("fixed", unreadable=False)


def _select(path: str, rows: list[Row], select: str | Iterable[str], flagged: bool) -> list[Row]:
    """Pick the rows that are named, in that order, and free those that have a range."""
    names = [row["name"] for row in rows]
    order = {name: i for i, name in enumerate([select] if isinstance(select, str) else select)}
    if unknown := sorted(set(order) - set(names), key=order.__getitem__):
        raise ParameterError(
            f"`select` names {quoted(unknown)}, but {path!r} has only {quoted(names, 50)}."
        )
    picked = sorted((row for row in rows if row["name"] in order), key=lambda r: order[r["name"]])
    off = []
    for row in picked:
        if row.says("fixed", unreadable=False) and {"lower", "distribution", "choices"} & set(row):
            del row["fixed"]
            row.doubts -= {"fixed", "tied"}
            off.append(row["name"])
        elif flagged and not _is_on(row):
            off.append(row["name"])
    if off:
        warn(f"In {path!r}, these are switched off or fixed, but used as selected: {quoted(off)}.")
    return picked


def _check_marks(table: Table, rows: list[Row], picked: list[Row]) -> None:
    """Refuse a number such as 1,500 that can be read in two ways. A spare default is dropped."""

    def check(some: list[Row], *roles: str) -> None:
        part = replace(table, rows=[row.cells for row in some], lines=[row.line for row in some])
        part.check_marks([[row.get(role, "") for role in roles for row in some]])

    check(picked, "lower", "upper")
    try:
        check([row for row in rows if "default" in row], "default", "lower", "upper")
    except InputError as error:
        if any(is_percent(row) or row.says("fixed", unreadable=False) for row in picked):
            raise
        warn(f"{error} Until then the defaults are not used.")
        for row in rows:
            row.pop("default", None)


def _declare(table: Table, rows: list[Row], roles: dict[str, int], salib: bool) -> list[Parameter]:
    """Make a parameter of each row. One error lists all that cannot be used."""
    counts = Counter(row["name"] for row in rows)
    parameters, faults = [], []
    for row in rows:
        name = row["name"]
        found = ["the name is repeated."] if counts[name] > 1 else []
        try:
            _check_cells(row.cells, table, roles)
            row.says("flag")
            parameters.append(parameter_of(row, salib))
            if "default" in row and default_of(row) is None:
                row.doubts.add("default")
        except InputError as error:
            found.append(str(error).removeprefix(f"Parameter {name!r}: "))
        if found:
            faults.append(f"\n  line {row.line}, {name!r}: {' '.join(found)}")
    if faults:
        raise ParameterError(
            f"In {table.path!r}, {plural(len(faults), 'row')} cannot be used:{''.join(faults)}\n"
            "Correct each row in the table, or put # before it to leave it out."
        )
    if not parameters:
        raise ParameterError(f"No row of {table.path!r} is switched on or selected. Choose some.")
    for doubt, message in _DOUBTS.items():
        if names := [row["name"] for row in rows if doubt in row.doubts]:
            warn(f"In {table.path!r}, {message}: {quoted(names, 50)}.")
    return parameters


def read_parameters(
    path: PathLike,
    *,
    columns: Columns | None = None,
    select: str | Iterable[str] | None = None,
    sheet: Sheet = None,
    fix_others: bool = False,
) -> list[Parameter]:
    r"""Read parameters from a table with a row for each.

    A bound is a number, a list of numbers, or a distance from the default such as ``20%``.

    Parameters
    ----------
    path : str or path
        Text with any usual delimiter and encoding, ``.xlsx``, or a PEST control file. The usual
        names of columns are known. Without a header, the columns are SALib's: name, lower, upper,
        group, distribution.
    columns : mapping, optional
        From a role to the name of its column, or to None to use none. The roles are ``name``,
        ``lower``, ``upper``, ``default``, ``fixed``, ``apply``, ``target``, ``units``, ``group``,
        ``distribution``, ``scale``, ``tail``, ``levels``, ``integer``, ``choices``, ``flag``,
        ``lower_array`` and ``upper_array``.
    select : iterable of str, optional
        The parameters to screen, in this order. By default, all that are not switched off.
    sheet : str or int, optional
        The sheet that holds the table, if a workbook has several.
    fix_others : bool
        Return the other rows too, as fixed parameters, if they have a default. A Python model and
        parameter files then get them. Without this, they only fill placeholders in templates.

    Returns
    -------
    list of Parameter
        If rows cannot be used, one error lists them all.

    Notes
    -----
    - A spreadsheet stores ``20%`` as 0.2 in a percent format. There, write ``-20%`` as the lower
      bound. Formatted bounds such as 10% and 50% are read as 0.1 and 0.5, with a warning, unless
      the default lies outside that range.
    - Two columns that could both be a name or a bound are an error. Two defaults get a warning, and
      so does a column such as ``target`` whose cells show that it means something else.
    - A last row such as ``Total`` is left out, with a warning, if it holds the sums or means of the
      others.
    - In SALib's layout, ``NA`` means no group, and the two numbers of ``norm`` are its mean and
      standard deviation.
    - PEST's ``fixed`` and ``tied`` rows are fixed at ``parval1``. Ties, ``scale`` and ``offset``
      are not applied, and a warning says so.
    - ``select`` screens its rows even if they are switched off or fixed, and the other rows are not
      checked. The list remembers their defaults, but a new list built from its items does not.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xmorris as xm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "parameters.csv")
    ...     _ = path.write_text("Short Name;minValue;Top;default\nalbedo;10%;0,35;0,3\n")
    ...     xm.read_parameters(path, columns={"upper": "Top"})
    [Parameter('albedo', 0.27, 0.35, default=0.3)]
    """
    columns = {} if columns is None else _check_columns(columns)
    table = _read_pest(path) or read_table(
        path, recognise=partial(_likeness, columns=columns), limit=MAX_BYTES, sheet=sheet
    )
    salib = table.header is None or table.commented
    if salib and not _likeness(table.header or [], columns):
        table = _without_header(table)
    table = table.filled()
    check_limit(f"The rows of {table.path!r}", len(table.rows), MAX_PARAMETERS, "Keep fewer.")
    roles = _find_columns(table.path, table.header or SALIB_HEADER, columns)
    table = _without_totals(_without_units(table, roles), roles)
    rows, header = _by_role(table, roles), table.header or []
    _drop_lookalikes(table, rows, roles, columns)
    scales, noted = _scales_and_notes(header, rows, columns)
    keys, percent = list(map(key, header)), table.percent_cells
    for row in rows:
        _read_scales(row, keys, scales)
        _read_percent_formats(row, {role for role, i in roles.items() if (row.line, i) in percent})

    if select is None:
        picked = [row for row in rows if "flag" not in roles or _is_on(row)]
    else:
        picked = _select(table.path, rows, select, "flag" in roles)
    used = {row.line for row in picked}
    others = [row for row in rows if row.line not in used]
    if others and select is None and not fix_others:
        off = quoted((row["name"] for row in others), 1000)
        warn(f"In {table.path!r}, these are switched off and left out: {off}.")
    _check_marks(table, rows, picked)
    left_out = {row["name"]: remembered(row) for row in others if row["name"]}
    for row in others:
        if fix_others and "default" in left_out.get(row["name"], {}):
            row.update(fixed="yes", flag="yes")
            picked.append(row)
    parameters = _declare(table, picked, roles, salib)
    notes = {row["name"]: {header[i]: row.cell(i) for i in noted} for row in rows if noted}
    return all_parameters(ParameterList(parameters, left_out=left_out, notes=notes))
