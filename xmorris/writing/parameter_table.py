"""Parameters as a table that `read_parameters` reads back whole."""

import json
import re
from pathlib import Path
from typing import Any

from ..base.checks import is_number
from ..base.errors import InputError, ParameterError
from ..base.files import PathLike, replacing
from ..base.formats import join
from ..parameters import distributions
from ..parameters.parameter import JSON_PREFIX, Parameter, Parameters, all_parameters
from .exports import csv_cell

COLUMNS = ["name", "lower", "upper", "default", "fixed", "active", "apply", "target", "units"]
COLUMNS += ["group", "distribution", "tail", "integer", "levels", "choices"]
#: The endings of formats that a CSV file cannot be read as.
NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".ods", ".nc", ".zarr", ".parquet", ".json", ".gz", ".zip")

#: Text that cannot be taken for a number, a list, a comment or a missing value.
_WORDS = re.compile(
    r"(?!(?:na|n/a|nan|null|none|inf|infinity)$)[^\W\d][\w./^*-]*(?: [\w./^*-]+)*", re.I
)


def check_csv_name(path: PathLike) -> None:
    """Refuse a name that promises another format than CSV."""
    if (suffix := Path(path).suffix.lower()) in NOT_TEXT:
        raise InputError(
            f"This table is written as CSV, but {str(path)!r} would pass for a {suffix} file. Name "
            f"it {str(Path(path).with_suffix('.csv'))!r}."
        )


def _cell(value: Any) -> str:
    """Write one value, as JSON if plain text would be read as something else."""
    if is_number(value):
        return str(int(value)) if hasattr(value, "__index__") else repr(float(value))
    if isinstance(value, str) and _WORDS.fullmatch(value):
        return value
    return JSON_PREFIX + json.dumps(value, ensure_ascii=False)


def _note(text: str) -> str:
    """Write a cell of the user's own. A negative number is no formula."""
    return text if re.fullmatch(r"[-+][\d.]+(?:[eE][-+]?\d+)?", text) else csv_cell(text)


def _row(p: Parameter) -> dict[str, str]:
    row = {key: _cell(value) for key, value in p.declared().items() if key != "distribution"}
    row |= {"name": csv_cell(p.name), "fixed": "yes" if p.fixed else "no"}
    row |= {"integer": "yes"} if p.integer else {}
    for key in ("lower", "upper", "default"):
        if isinstance(getattr(p, key), tuple):
            row[key] = json.dumps(getattr(p, key))
    if p.units == "1":
        row["units"] = p.units
    if p.choices and not any(JSON_PREFIX in _cell(choice) for choice in p.choices):
        row["choices"] = f"[{'|'.join(map(_cell, p.choices))}]"
    if p.target and not re.search(r"[|;]|,[^\]]*(?:\[|$)", "".join(p.target)):
        targets = [p.target] if isinstance(p.target, str) else p.target
        if all(_WORDS.fullmatch(target.partition("[")[0]) for target in targets):
            row["target"] = " | ".join(targets)
    if p.distribution is not None:
        if not (given := distributions.arguments_of(p.distribution)):
            raise ParameterError(
                f"The distribution of {p.name!r} is not one of SciPy's own, so a table cannot hold "
                "it. Give the parameter bounds, or one of SciPy's distributions."
            )
        name = given.pop("name")
        row["distribution"] = f"{name}({', '.join(f'{k}={v!r}' for k, v in given.items())})"
        if name == "loguniform" and given.keys() == {"a", "b"}:
            row |= {"lower": _cell(given["a"]), "upper": _cell(given["b"]), "distribution": name}
    return row


def write_parameters(parameters: Parameters, path: PathLike) -> None:
    """Write parameters as a CSV table that `read_parameters` reads back the same.

    A value is written as ``json:"1"`` if plain text would be read as something else.

    Parameters
    ----------
    parameters : list of Parameter, mapping or SALib problem
        Such as the list from `kept_parameters`. Rows that their own table had switched off, or
        that were not selected, are written with ``active`` set to no, and still fill templates.
        The columns of that table which xmorris does not use, such as ``long_name``, are kept.
    path : str or path
        The file to write.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import xmorris as xm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "kept.csv")
    ...     xm.write_parameters([xm.Parameter("a", 0, 2, default=1, fixed=True)], path)
    ...     print(path.read_text(), end="")
    name,lower,upper,default,fixed
    a,0,2,1,yes
    """
    check_csv_name(path)
    listed = all_parameters(parameters)
    rows = [_row(p) | ({"active": "yes"} if listed.left_out else {}) for p in listed]
    for name, fields in listed.left_out.items():
        cells = {key: _cell(value) for key, value in fields.items()}
        rows.append({"name": csv_cell(name), "active": "no", **cells})
    header = [key for key in COLUMNS if key in COLUMNS[:5] or any(key in row for row in rows)]
    notes = [listed.notes.get(name, {}) for name in (*(p.name for p in listed), *listed.left_out)]
    others = list(dict.fromkeys(column for cells in notes for column in cells))
    lines = [[*header, *map(csv_cell, others)]] + [
        [*(row.get(key, "") for key in header), *(_note(cells.get(key, "")) for key in others)]
        for row, cells in zip(rows, notes, strict=True)
    ]
    with replacing(path) as temporary:
        temporary.write_text("".join(join(line) + "\n" for line in lines), "utf-8", newline="")
