"""Which run is this? Match labels to a design's runs, and notice runs of another design."""

import json
import re
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from ..base.checks import check_choice, check_count, is_number
from ..base.errors import DesignError, ResponseError, plural, quoted, spans
from ..base.formats import key
from ..blockwise.computing import loaded
from ..description.labels import as_text
from ..schema.designs import (
    ENDS,
    distinct_runs,
    first_difference,
    parameter_column,
    run_places,
    run_table,
)
from ..schema.moves import read_moves
from ..schema.names import Extra, Missing

_MEMBER_NAME = re.compile(
    r"(?:n_?|ensemble_?)?(?:run|ens|ensemble|mem|member|reali[sz]ation|number|sample|case|sim|"
    r"simulation|exp|experiment|job|file)s?(?:[_ ]?(?:id|name|label|index|number|no))?",
    re.IGNORECASE,
)


def names_members(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a variable, a dimension or a column is called as if it told the runs apart."""
    return attrs.get("standard_name") == "realization" or bool(_MEMBER_NAME.fullmatch(name))


def check_matching(first_run: int, missing: str, extra: str) -> None:
    """Check the keywords that say how runs are matched."""
    check_count("first_run", first_run, least=-(2**62))
    check_choice("missing", missing, get_args(Missing))
    check_choice("extra", extra, get_args(Extra))


def numbers_in(texts: Sequence[str], runs: np.ndarray | None = None) -> np.ndarray | None:
    """Take the run's number from each text: the one number that varies among them.

    If several vary, it is the one that stands out as the design's ``runs``, where those are given.
    """
    found = [[int(digits) for digits in re.findall("[0-9]{1,18}", text)] for text in texts]
    fewest = min(map(len, found), default=0)
    # Names of variables may hold digits too, so places are counted from both ends.
    columns = {tuple(numbers[place] for numbers in found) for place in range(-fewest, fewest)}
    if all(len(numbers) == fewest for numbers in found):
        varying = [column for column in columns if len(set(column)) > 1 or fewest == 1]
        if len(varying) == 1:
            return np.array(varying[0])
    if runs is None:
        return None
    near = np.union1d(runs, [runs.min() - 1, runs.max() + 1])
    likely = [c for c in columns if np.isin(c, near).all() and 2 * len(set(c)) > runs.size]
    return np.array(likely[0]) if len(likely) == 1 else None


def run_numbers(labels: Sequence[Any] | np.ndarray, what: str) -> np.ndarray:
    """Read labels such as ``17``, ``17.0`` or ``"LHC0017"`` as run numbers."""
    items = np.asarray(labels).tolist()
    if all(is_number(item) and item % 1 == 0 for item in items):
        return np.array(items, np.int64)
    texts = [item.decode() if isinstance(item, bytes) else item for item in items]
    numbers = numbers_in(texts) if all(isinstance(text, str) for text in texts) else None
    if numbers is None:
        raise ResponseError(
            f"The labels of {what} ({quoted(texts, 4)}) do not each hold one run number. "
            "Label them with the design's run numbers, or drop the labels to match by order."
        )
    return numbers


def side_labels(
    dataset: xr.Dataset, dims: Sequence[Hashable], runs: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Read the variables over ``dims``, such as ``member``, that mostly hold the ``runs``.

    Where those are not known, they are taken to count up from the variable's least number.
    """
    found, outputs = {}, list(dataset.data_vars)
    for name, variable in dataset.variables.items():
        output = outputs == [name]
        if not output and {*variable.dims} == {*dims} and names_members(str(name), variable.attrs):
            with suppress(ResponseError):
                numbers = run_numbers(loaded(variable).values.ravel(), str(name))
                counted = min(numbers, default=0) + np.arange(len(numbers))
                expected = counted if runs is None else runs
                if len(set(numbers)) == len(numbers) <= 2 * np.isin(numbers, expected).sum():
                    found[str(name)] = numbers
    return found


def _renumbering(numbers: np.ndarray, runs: np.ndarray, first_run: int) -> str:
    """Suggest the `first_run` under which the labels would fit."""
    if not len(numbers):
        return ""
    shift = int(numbers.max() - runs.max())
    spare = np.setdiff1d(numbers, runs + shift)
    if shift == first_run or len(spare) > 1 or (abs(shift - first_run) > 1 and len(spare)):
        return ""
    if abs(shift - first_run) > 1 and numbers.min() - runs.min() != shift:
        return ""
    hint = f" If the numbering starts at {shift}, pass first_run={shift}"
    if len(spare):
        return f"{hint} and extra='ignore', which leaves out {spare[0]} as a control run."
    return f"{hint}."


def match_runs(
    numbers: np.ndarray, runs: np.ndarray, what: str, *, first_run: int, missing: str, extra: str
) -> np.ndarray:
    """Find each of the design's ``runs`` among ``numbers``, giving -1 where it is absent."""
    unique, first, counts = np.unique(numbers, return_index=True, return_counts=True)
    if (counts > 1).any():
        raise ResponseError(
            f"In {what}, these runs appear more than once: {spans(unique[counts > 1])}. "
            "Keep one of each."
        )
    wanted = runs + first_run
    found = np.isin(wanted, unique)
    absent, spare = wanted[~found], np.setdiff1d(unique, wanted)
    # A whole set that is off by one is never a failed run beside a stray one.
    shifted = spare.tolist() == [wanted.max() + 1] and wanted.min() in absent
    if (len(absent) and missing == "raise") or (len(spare) and extra == "raise") or shifted:
        count = plural(len(np.unique(runs)), "run")
        message = f"The design has {count}, numbered {spans(wanted.ravel())}."
        if len(absent):
            message += f" Missing from {what}: {spans(absent)}."
        if len(spare):
            message += f" Extra in {what}: {spans(spare)}."
        hint = _renumbering(unique, runs, first_run) if len(spare) else ""
        if len(absent) and missing == "raise" and not shifted:
            hint += " To count missing runs as failed, pass missing='nan'."
        if len(spare) and extra == "raise" and not hint.count("first_run"):
            hint += " To leave out extra runs, pass extra='ignore'."
        raise ResponseError(message + hint)
    if not found.any():
        raise ResponseError(
            f"None of the design's runs ({spans(wanted.ravel())}) is in {what}, which has "
            f"{spans(unique) or 'no runs'}. Check `first_run`, and that the design is theirs."
        )
    return np.where(found, first[np.searchsorted(unique, wanted).clip(max=len(unique) - 1)], -1)


def match_by_order(
    count: int, design: xr.Dataset, what: str, *, first_run: int, extra: str
) -> np.ndarray:
    """Match entries without labels, which can be trusted only if their count is exactly right.

    With ``extra="ignore"`` their places are their numbers, so that a control run may come first.
    """
    runs, (distinct, places) = design["run"].values, run_places(design)
    if count == len(distinct):
        return places
    if count == runs.size and extra == "raise":  # An entry for each point, shared or not.
        return np.arange(count).reshape(runs.shape)
    if extra == "ignore" and runs.min() + first_run >= 0 and runs.max() + first_run < count:
        return runs + first_run
    short = count < len(distinct)
    remedy = "Label them with run numbers, or fill the failed runs with NaN."
    if count == len(distinct) + 1:
        remedy = "If the first is a control run, pass first_run=1 and extra='ignore'."
    raise ResponseError(
        f"The design has {plural(len(distinct), 'run')}, but there are {count:,} in {what}: "
        f"{abs(count - len(distinct)):,} {'missing' if short else 'extra'}, and no labels say "
        f"which. {remedy}"
    )


#: The names of a column that numbers the runs, as `key` gives them, the most telling first.
RUN_KEYS = (
    *("run", "inputrunid", "runid", "evalid", "runnumber", "runno", "runnr", "runindex"),
    *("member", "memberid", "ensemblemember", "realization", "sampleid", "sample", "id"),
)


def run_column(names: Iterable[str]) -> str | None:
    """Pick the column that numbers the runs, if there is one."""
    ranked = [name for name in names if key(name) in RUN_KEYS]
    return min(ranked, key=lambda name: RUN_KEYS.index(key(name)), default=None)


#: Lets a design be read back from text that has seven digits.
KEY_ROUNDING = 1e-5
#: Values that people copy beside their outputs may be off by this share of the range.
COPY_ROUNDING = 0.01


def _keys(design: xr.Dataset, scales: Mapping[str, float]) -> np.ndarray:
    """Sum up each run's point in one number, whatever the order of the parameters."""
    names = [str(name) for name in design["parameter"].values]
    weights = [(1 + zlib.crc32(name.encode()) / 2**32) / scales[name] for name in names]
    return design["value"].values.reshape(-1, len(names))[run_places(design)[0]] @ np.array(weights)


def record_runs(design: xr.Dataset) -> str:
    """Write down where the runs of a tidy design lie, for `check_runs`."""
    bounds = [parameter_column(design, end, 1.0) for end in ("lower", "upper")]
    sizes = np.abs(bounds).max(axis=0)
    scales = dict(zip(map(str, design["parameter"].values), sizes.tolist(), strict=True))
    keys = _keys(design, scales).round(8).tolist()
    return json.dumps({"scales": scales, "runs": distinct_runs(design).tolist(), "keys": keys})


def check_runs(record: str, design: xr.Dataset, what: str) -> None:
    """Refuse a tidy design that has the recorded parameters, and puts a recorded run elsewhere."""
    known = json.loads(record)
    if known["scales"].keys() != set(map(str, design["parameter"].values)):
        return
    given = pd.DataFrame({"key": _keys(design, known["scales"])}, distinct_runs(design))
    recorded = pd.DataFrame({"key": known["keys"]}, known["runs"])
    if moved := first_difference(given, recorded, KEY_ROUNDING * len(known["scales"])):
        raise ResponseError(
            f"{what} belong to another design: run {moved[0]} was made at another point. "
            "Use the design that was run. Drawing again gives other points unless the seed is the "
            "same, and select_trajectories numbers the runs anew, while design.isel does not."
        )


def check_copies(columns: Mapping[Any, Any], design: xr.Dataset) -> None:
    """Refuse parameter values, given over ``(trajectory, step)``, that are not the design's."""
    table = run_table(design).loc[design["run"].values.ravel()]
    for (name, wanted), position in zip(table.items(), design["position"].values.T, strict=True):
        if name not in columns or wanted.dtype.kind not in "iuf":
            continue
        found, values = np.ravel(columns[name]), wanted.to_numpy()
        wrong = np.abs(found - values) > COPY_ROUNDING * np.ptp(values)
        if wrong.any() and (np.abs(found - position.T.ravel()) > COPY_ROUNDING).any():
            row = wrong.argmax()
            raise ResponseError(
                f"Beside the outputs of run {wanted.index[row]}, {name!r} is {found[row]:g}, but "
                f"the design has {values[row]:g}. Check that it is their design, and that the rows "
                "are in its order or have a column 'run'. If that column is an output, rename it."
            )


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
    if isinstance(cell, bytes):
        return as_text(cell)
    return "" if pd.isnull(cell) else str(cell).strip()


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
    columns = [loaded(responses.variables[name]) for name in names]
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
