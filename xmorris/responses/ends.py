"""Labels that say which parameter a run moves from the default run, and to which end."""

from collections.abc import Iterable
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from ..base.errors import DesignError, ResponseError, quoted
from ..base.formats import key
from ..schema.designs import ENDS
from ..schema.moves import read_moves
from .run_numbers import names_members

#: A parameter's name and one of its `ENDS`, or `DEFAULT`.
Label = tuple[str, str]
DEFAULT = ("", "default")
#: The names of the two columns of such labels, as `key` gives them, the most telling first.
LABEL_KEYS = (("param", "parameter", "parametername", "name"), ("minmax", "end", "type"))


def label_names(names: Iterable[Any]) -> list[Any]:
    """Pick the two columns, or variables, that give each run a `Label`, or else none."""
    keyed = {key(str(name)): name for name in names}
    found = [next((keyed[k] for k in keys if k in keyed), None) for keys in LABEL_KEYS]
    return [] if None in found else found


def _text(cell: Any) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return "" if pd.isnull(cell) else text.strip()


def _end(cell: Any) -> str:
    text = _text(cell).lower()
    return {"minimum": "min", "maximum": "max"}.get(text, text)


def holds_ends(cells: Iterable[Any]) -> bool:
    """Tell whether a column says ``min`` or ``max`` anywhere."""
    return any(_end(cell) in ENDS for cell in cells)


def end_labels(names: Any, ends: Any) -> list[Label]:
    """Read and check the `Label` of each run."""
    rows: dict[Label, int] = {}
    for row, cells in enumerate(zip(*(np.asarray(c, object) for c in (names, ends)), strict=True)):
        name, end, side = _text(cells[0]), _text(cells[1]), _end(cells[1])
        default = side == "default" or (name.lower() == "default" and not side)
        if not default and (side not in ENDS or name.lower() in ("", "default")):
            raise DesignError(
                f"Entry {row} of the labels, counted from 0, is {name!r} and {end!r}. Give it a "
                "parameter's name and min or max, or default in both."
            )
        label = DEFAULT if default else (name, side)
        if rows.setdefault(label, row) != row:
            raise DesignError(
                f"The label {' '.join(label).strip()!r} is repeated, in the entries {rows[label]} "
                f"and {row}, counted from 0. Keep one of these runs, or correct its label."
            )
    return list(rows)


def runs_by_label(design: xr.Dataset) -> dict[Label, int]:
    """Give the number of the run that has each label, in a tidy design."""
    moves, runs = read_moves(design), design["run"].values
    ends = [ENDS[trajectory] for trajectory in design["trajectory"].values]
    return {DEFAULT: runs[0, 0]} | {
        (moves.factors.labels[f], ends[t]): runs[t, moves.after[t, f]]
        for t, f in np.argwhere(moves.moved)
    }


def number_by_ends(
    responses: xr.Dataset, design: xr.Dataset, dim: str, first_run: int, extra: str
) -> tuple[xr.Dataset, str]:
    """Give run numbers to responses that carry such labels. Also find the runs' dimension."""
    if dim not in responses.dims:
        members = [str(name) for name in responses.dims if names_members(str(name), {})]
        dim = members[0] if len(members) == 1 else dim
    names = label_names(n for n, v in responses.variables.items() if v.ndim == 1)
    columns = [responses.variables[n].to_base_variable().compute(scheduler=dask.get) for n in names]
    if not names or columns[0].dims != columns[1].dims or not holds_ends(columns[1].values):
        return responses, dim
    known, labels = runs_by_label(design), end_labels(*columns)
    strangers = [label for label in labels if label not in known]
    if strangers and extra == "raise":
        raise ResponseError(
            f"The responses have runs for {quoted(map(' '.join, strangers))}, which the design has "
            "not. Make the design from their labels, or leave them out with extra='ignore'."
        )
    known |= {label: max(known.values()) + 2 + i for i, label in enumerate(strangers)}
    (along,) = columns[1].dims
    numbers = [known[label] + first_run for label in labels]
    unlabelled = responses.drop_vars([along, "run", *names], errors="ignore")
    return unlabelled.assign_coords({along: numbers}), str(along)
