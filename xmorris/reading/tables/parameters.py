"""Read parameters from a table with a header, or from SALib's file without one."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from ...base.atomic import PathLike
from ...base.checks import MAX_PARAMETERS, check_limit
from ...base.csv_text import key
from ...base.errors import InputError, ParameterError, plural, quoted, spans, warn
from ...parameters import distributions
from ...parameters.parameter import Parameter, as_parameters, salib_parameter
from .cells import is_missing, is_numeral, to_number
from .files import PADDING
from .layout import extent
from .parameter_columns import SCALE_COLUMN, Columns, check_columns, find_columns, likeness
from .reading import Table, read_table

MAX_BYTES = 50_000_000
SALIB_HEADER = ["name", "lower", "upper", "group", "distribution"]

_YES = ("1", "true", "t", "yes", "y", "on", "x", "int", "integer")
_NO = ("0", "false", "f", "no", "n", "off", "real", "float")
_BETWEEN_BOUNDS = {
    **dict.fromkeys(["", "unif", "uniform", "linear"], "unif"),
    **dict.fromkeys(["logunif", "loguniform", "log"], "logunif"),
}

#: The cells of a row, by role. Those that are blank or say NA are left out.
Row = dict[str, str]


def _number(role: str, cell: str) -> float:
    number = to_number(cell)
    if number is None:
        raise InputError(f"`{role}` is {cell!r}, which is not a number.")
    return number


def _switch(row: Row, role: str) -> bool:
    cell = row.get(role, "0")
    word = f"{to_number(cell):g}" if is_numeral(cell) else cell.strip(".").lower()
    if word not in _YES + _NO:
        raise InputError(
            f"`{role}` is {cell!r}, but must be 1 or 0, yes or no, true or false. If that column "
            f"means something else, pass columns={{{role!r}: None}}."
        )
    return word in _YES


def _choices(cell: str) -> list[Any]:
    listed = cell.strip("[]{}()")
    mark = next((mark for mark in "|;," if mark in listed), None)
    choices: list[Any] = []
    for text in (part.strip() for part in listed.split(mark)):
        number = int(text) if re.fullmatch(r"[-+]?[0-9]{1,15}", text) else to_number(text)
        choices.append(text.strip("'\"") if number is None else number)
    return choices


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


def _parameter(row: Row, salib: bool) -> Parameter:
    texts = [row.get(role, "") for role in ("lower", "upper")]
    bounds = [to_number(text) for text in texts]
    shape = row.get("distribution", "")
    ranged = "choices" not in row and (key(shape) in _BETWEEN_BOUNDS or salib) and "(" not in shape
    if (ranged or any(texts)) and None in bounds:
        raise InputError(f"the bounds {quoted(texts)} are not both numbers.")
    more: dict[str, Any] = {"group": row.get("group"), "units": row.get("units")}
    more["integer"] = _switch(row, "integer")
    more["levels"] = _number("levels", row["levels"]) if "levels" in row else None
    if ranged:
        kind = _BETWEEN_BOUNDS.get(key(shape), shape)
        return salib_parameter(row["name"], bounds, kind, **more)  # type: ignore[arg-type]
    more["choices"] = _choices(row["choices"]) if "choices" in row else None
    more["distribution"] = None if shape.lower() in ("", "uniform") else _distribution(shape)
    return Parameter(row["name"], *bounds, **more)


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
    optional = len(cells) > roles.get("upper", 0) + 1 and len(cells) <= max(roles.values())
    if table.header and table.delimiter in PADDING and optional:
        raise InputError("spaces do not show which of its cells are empty. Write NA in those.")


def _by_role(table: Table, roles: dict[str, int]) -> list[Row]:
    """Label the cells of each row. Between spaces, a last column of text takes all the rest."""
    last = len(table.header or []) - 1
    terse = [i for role, i in roles.items() if role not in ("units", "choices", "distribution")]
    if table.header and table.delimiter in PADDING and last not in terse:
        for cells in table.rows:
            cells[last:] = [" ".join(cells[last:])] if cells[last:] else []
    return [
        {
            role: cells[i]
            for role, i in roles.items()
            if i < len(cells) and (role == "name" or not is_missing(cells[i]))
        }
        for cells in table.rows
    ]


def _pick(
    table: Table, rows: list[Row], flagged: bool, select: str | Iterable[str] | None
) -> list[int]:
    """Choose the rows to use. One whose flag cannot be read stays, to be reported."""

    def is_off(row: Row) -> bool:
        try:
            return flagged and not _switch(row, "flag")
        except InputError:
            return False

    names = [row.get("name", "") for row in rows]
    if select is None:
        if off := [name for name, row in zip(names, rows, strict=True) if is_off(row)]:
            warn(f"In {table.path!r}, these are switched off and left out: {quoted(off, 1000)}.")
        return [i for i, row in enumerate(rows) if not is_off(row)]
    order = {name: i for i, name in enumerate([select] if isinstance(select, str) else select)}
    if unknown := sorted(set(order) - set(names), key=order.__getitem__):
        raise ParameterError(
            f"`select` names {quoted(unknown)}, but {table.path!r} has only {quoted(names, 50)}."
        )
    picked = sorted((i for i, n in enumerate(names) if n in order), key=lambda i: order[names[i]])
    if off := [names[i] for i in picked if is_off(rows[i])]:
        warn(f"In {table.path!r}, these are switched off, but used as selected: {quoted(off)}.")
    return picked


def _warn_of_log_columns(table: Table, rows: list[Row], roles: dict[str, int]) -> None:
    """Warn where a column that is not read asks for a log scale that a row does not get."""
    for i, column in enumerate(table.header or []):
        if i in roles.values() or not re.fullmatch(SCALE_COLUMN, key(column)):
            continue
        yes = _YES if "log" in key(column) else ("yes", "true")  # A scale of 1 is a factor.
        names = [
            row["name"]
            for row, cells in zip(rows, table.rows, strict=True)
            if (word := key("".join(cells[i : i + 1]))).startswith(("log", "ln")) or word in yes
            if "log" not in row.get("distribution", "").lower()
        ]
        if names:
            warn(
                f"In {table.path!r}, the column {column!r} is not read, so no log scale is used "
                f"for {quoted(names)}. For one, write loguniform in a column named 'distribution'."
            )


def read_parameters(
    path: PathLike, *, columns: Columns | None = None, select: str | Iterable[str] | None = None
) -> list[Parameter]:
    r"""Read parameters from a table with a row for each, or from SALib's parameter file.

    Parameters
    ----------
    path : str or path
        Text with any usual delimiter and encoding, or ``.xlsx``. The usual names of columns are
        known. Without a header, the columns are SALib's: name, lower, upper, group, distribution.
    columns : mapping, optional
        From ``name``, ``lower``, ``upper``, ``units``, ``group``, ``distribution``, ``levels``,
        ``integer``, ``choices`` or ``flag`` to the name of its column, or to None to use none.
    select : iterable of str, optional
        The parameters to use, in this order. By default, all that are not switched off.

    Returns
    -------
    list of Parameter
        If rows cannot be used, one error lists them all.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xmorris as xm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "parameters.csv")
    ...     _ = path.write_text("Short Name;minValue;Top\nalbedo;0,25;0,35\n")
    ...     xm.read_parameters(path, columns={"upper": "Top"})
    [Parameter('albedo', 0.25, 0.35)]
    """
    columns = check_columns(columns)
    table = read_table(path, recognise=partial(likeness, columns=columns), limit=MAX_BYTES)
    salib = table.header is None or table.commented
    if salib and not likeness(table.header or [], columns):
        table = _without_header(table)
    table = table.filled()
    check_limit(f"The rows of {table.path!r}", len(table.rows), MAX_PARAMETERS, "Keep fewer.")
    roles = find_columns(table.path, table.header or SALIB_HEADER, columns)
    rows = _by_role(table, roles)
    picked = _pick(table, rows, "flag" in roles, select)
    used = replace(
        table, rows=[table.rows[i] for i in picked], lines=[table.lines[i] for i in picked]
    )
    used.check_marks([[rows[i].get(role, "") for i in picked] for role in ("lower", "upper")])
    counts = Counter(rows[i].get("name") for i in picked)
    parameters, faults = [], []
    for i in picked:
        name = rows[i].setdefault("name", "")
        found = ["the name is repeated."] if counts[name] > 1 else []
        try:
            _check_cells(table.rows[i], table, roles)
            _switch(rows[i], "flag")
            parameters.append(_parameter(rows[i], salib))
        except InputError as error:
            found.append(str(error).removeprefix(f"Parameter {name!r}: "))
        if found:
            faults.append(f"\n  line {table.lines[i]}, {name!r}: {' '.join(found)}")
    if faults:
        raise ParameterError(
            f"In {table.path!r}, {plural(len(faults), 'row')} cannot be used:{''.join(faults)}\n"
            "Correct each, or put # before it, or name the parameters to use with `select=`."
        )
    if not parameters:
        raise ParameterError(f"No row of {table.path!r} is switched on or selected. Choose some.")
    _warn_of_log_columns(used, [rows[i] for i in picked], roles)
    return as_parameters(parameters)
