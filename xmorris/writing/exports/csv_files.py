"""Results and designs as CSV that is safe to open in a spreadsheet."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base.checks import is_number
from ...base.files import PathLike
from ...base.formats import FORMULA, join
from ...schema.designs import run_table, tidy_design
from .frames import tabulate


def _text(entry: Any) -> str:
    """Write a cell. An apostrophe keeps a spreadsheet from running text, and `split` removes it."""
    text = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    return "'" + text if not is_number(entry) and FORMULA.match(text) else text


def _lines(table: pd.DataFrame, blank_gaps: bool) -> Iterator[str]:
    yield join([_text(name) for name in table]) + "\n"
    for start in range(0, len(table), 10_000):
        columns = []
        for _, column in table.iloc[start : start + 10_000].items():
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
                cells = column.to_numpy().astype(str).astype(object)
            else:
                cells = np.array([join([_text(entry)]) for entry in column], object)
            columns.append(np.where(column.isna() & blank_gaps, "", cells))
        yield from (",".join(row) + "\n" for row in zip(*columns, strict=True))


def run_lines(design: xr.Dataset) -> Iterator[str]:
    """Give the lines of a design's CSV: ``run``, then a column per parameter."""
    return _lines(run_table(tidy_design(design)).reset_index(), blank_gaps=False)


def _write(lines: Iterator[str], path: PathLike) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.writelines(lines)


def write_runs(design: xr.Dataset, path: PathLike) -> None:
    """Write a design as CSV, with every digit."""
    _write(run_lines(design), path)


def write_csv(result: xr.Dataset, path: PathLike) -> None:
    """Write the table of `to_pandas`, leaving missing values blank."""
    _write(_lines(tabulate(result, "CSV"), blank_gaps=True), path)
