"""The columns of a table of outputs or observations, each with its values and its role."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from ...base.checks import is_number
from ...base.errors import InputError, quoted, warn
from ...description.dates import is_date, is_time_text
from ...description.deciding import Found, check_roles, role_of_column
from ...description.roles import GIVEN
from ...responses.run_numbers import numbers_in, run_numbers
from .layout import UNITS_IN_NAME, is_units
from .table import (
    SEMICOLON,
    TWO_READINGS,
    Table,
    ambiguous,
    is_failure,
    is_missing,
    to_number,
    to_numbers,
    unquote,
)

#: From a column's heading to the role that the user gives it.
Roles = Mapping[str, str] | None
#: The numbers and words that the user's tables have in place of a missing value.
Gaps = float | str | Iterable[float | str]
#: From the wide letters and digits of East Asian keyboards to the plain ones.
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


@dataclass(frozen=True, eq=False)
class Column:
    """One column. ``numbers`` has NaN in each row that holds none.

    ``texts`` are the different cells, and ``codes`` says which of them each row has. It is -1 where
    the number came without its text. ``table`` knows the file and its lines. ``gaps`` are the
    user's markers, which count only if the column turns out to hold values.
    """

    name: str
    numbers: np.ndarray
    texts: np.ndarray
    codes: np.ndarray
    table: Table
    units: str = ""
    found: Found | None = None
    gaps: Sequence[float | str] = ()

    @classmethod
    def of(cls, table: Table, name: str, *pieces: Any) -> "Column":
        """Join some stretches of cells. Each is clean text, or an array of raw text or floats."""
        known: dict[str, int] = {}
        codes, numbers = [], []
        for piece in pieces:
            if isinstance(piece, np.ndarray) and piece.dtype.kind == "f":
                codes.append(np.full(len(piece), -1, np.int32))
                numbers.append(piece)
                continue
            places, cells = pd.factorize(np.asarray(piece, object))
            cells = map(unquote, cells) if isinstance(piece, np.ndarray) else cells
            texts = [t if t.isascii() else normalize("NFC", t.translate(_NARROW)) for t in cells]
            own = [known.setdefault(text, len(known)) for text in texts]
            codes.append(np.array(own, np.int32)[places])
            numbers.append(to_numbers(texts)[0][places])
        distinct = np.array(list(known), object)
        return cls(name, np.concatenate(numbers), distinct, np.concatenate(codes), table)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.numbers)

    @property
    def role(self) -> str | None:
        """What the user or the heading says that the column is."""
        return self.found.role if self.found else None

    @property
    def is_given(self) -> bool:
        """Whether the user gave the role."""
        return self.found is not None and self.found.because == GIVEN

    @property
    def stated(self) -> tuple[str, str]:
        """Its name without any units in brackets, and the units from there or from their line."""
        split = UNITS_IN_NAME.fullmatch(self.name)
        return (split[1], self.units or split[2]) if split else (self.name, self.units)

    def rows_with(self, texts: Sequence[str]) -> np.ndarray:
        """Mark the rows that hold one of some texts."""
        return np.append(pd.Index(self.texts).isin(texts), False)[self.codes]

    @cached_property
    def wordy(self) -> np.ndarray:
        """Marks the rows that hold neither a number nor a gap."""
        rows = np.isnan(self.numbers) & (self.codes >= 0)
        rows[rows] = ~np.array([is_missing(text) for text in self.texts], bool)[self.codes[rows]]
        return rows

    @cached_property
    def words(self) -> list[str]:
        """The different cells of those rows."""
        return self.texts[pd.unique(self.codes[self.wordy])].tolist()

    @property
    def remarks(self) -> list[str]:
        """The words that do not just say that a run failed."""
        return [word for word in self.words if not is_failure(word)]

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds more words than numbers."""
        return bool(self.wordy.sum() > np.count_nonzero(~np.isnan(self.numbers)))

    @property
    def is_dated(self) -> bool:
        """Whether its first word is written like a date."""
        return bool(self.words) and is_date(self.words[0])

    @cached_property
    def is_whole(self) -> bool:
        """Whether every row holds a whole number that a float keeps exactly."""
        return bool(((np.rint(self.numbers) == self.numbers) & (abs(self.numbers) < 2**53)).all())

    @cached_property
    def _as_numbers(self) -> bool:
        long_ids = abs(self.numbers[0]) >= 2**53 and all(map(str.isdigit, self.texts[:1]))
        return bool(self.codes.min() < 0 or not (long_ids or np.isnan(self.numbers).any()))

    @cached_property
    def ranks(self) -> np.ndarray:
        """Numbers the different values from 0, in the order in which they come."""
        if not self._as_numbers:
            return self.codes
        return pd.factorize(self.numbers, use_na_sentinel=False)[0].astype(np.int32)

    @cached_property
    def count(self) -> int:
        """How many different values it holds."""
        return int(self.ranks.max()) + 1

    def labels(self, rows: Any = slice(None)) -> np.ndarray:
        """Give some rows as labels: whole numbers, other numbers, or else text."""
        if self._as_numbers:
            return self.numbers[rows].astype(np.int64 if self.is_whole else float)
        return self.texts.astype(str)[self.codes[rows]]

    def runs(self) -> np.ndarray:
        """Read labels such as ``17`` or ``LHC0017`` as run numbers."""
        if self.wordy.all():
            what = f"the column {self.name!r} of {self.table.path!r}"
            return run_numbers(self.texts, what)[self.codes]
        if not self.is_whole:
            whole = (np.rint(self.numbers) == self.numbers) & np.isfinite(self.numbers)
            fault = "is not a run number. Give the row its number, or put # before it."
            raise self.error(int(whole.argmin()), fault)
        return self.numbers.astype(np.int64)

    def error(self, row: int, fault: str) -> InputError:
        """Make an error about one cell."""
        cell = self.texts[self.codes[row]] if self.codes[row] >= 0 else str(self.numbers[row])
        return self.table.error(row, f"{cell!r} in the column {self.name!r} {fault}")

    def without_gaps(self) -> "Column":
        """Write NA in the cells that hold one of the user's markers."""
        if not self.gaps:
            return self
        marked = np.isin(self.numbers, [gap for gap in self.gaps if not isinstance(gap, str)])
        texts = np.where(pd.Index(self.texts).isin(self.gaps), "NA", self.texts)
        texts[self.codes[marked & (self.codes >= 0)]] = "NA"
        return replace(self, numbers=np.where(marked, np.nan, self.numbers), texts=texts)

    def take(self, kept: np.ndarray) -> "Column":
        """Keep the rows that are marked."""
        if kept.all():
            return self
        used, codes = np.unique(np.append(self.codes[kept], -1), return_inverse=True)
        return replace(
            self,
            numbers=self.numbers[kept],
            texts=self.texts[used[1:]],
            codes=codes[:-1] - 1,
            table=replace(self.table, lines=np.asarray(self.table.lines)[kept]),  # type: ignore[arg-type]
        )


def check_gaps(gaps: Gaps | None) -> list[float | str]:
    """List the user's markers of gaps. One that is written like a number is that number."""
    listed = [gaps] if isinstance(gaps, str) or not isinstance(gaps, Iterable) else list(gaps)
    if gaps is not None and not all(isinstance(gap, str) or is_number(gap) for gap in listed):
        raise InputError(f"`gaps` is {gaps!r}, but must be numbers or words, as in [-99, 'Ice'].")
    texts = [str(gap).strip() for gap in listed if gap is not None]
    return [text if (number := to_number(text)) is None else number for text in texts]


def check_marks(columns: Sequence[Column]) -> None:
    """Refuse columns in which a comma or a point could be decimal, or part the thousands."""
    semicolons = any(column.table.delimiter == SEMICOLON for column in columns)
    if cell := ambiguous([column.texts.tolist() for column in columns], semicolons):
        column = next(column for column in columns if cell in column.texts)
        raise column.error(int(column.rows_with([cell]).argmax()), TWO_READINGS)


def warn_of_order(column: Column, remedy: str) -> None:
    """Name a column that may label the runs, if it would put them in another order."""
    rows = column.rows
    counts = rows > 4 and column.is_whole and np.ptp(column.numbers) == rows - 1
    names = column.wordy.all() and not is_time_text(column.name, column.words[0])
    if column.is_given or column.count < rows or not (counts or names):
        return
    numbers = numbers_in(column.words) if column.words else column.numbers
    order = column.texts if numbers is None else numbers
    if (order[1:] < order[:-1]).any():
        warn(
            f"In {column.table.path!r}, the rows are taken for the runs in their order, and not by "
            f"the labels under {column.name!r} ({quoted(column.labels(), 3)}). If that column "
            f"numbers the runs, {remedy}."
        )


def with_roles_found(columns: Sequence[Column], roles: Roles, gaps: Gaps | None) -> list[Column]:
    """Ask what each column is. Its units stand in a line of their own, or in its heading."""
    names, roles = [column.name for column in columns], check_roles(roles)
    markers = check_gaps(gaps)

    def find(column: Column) -> Found | None:
        units = column.stated[1]
        attrs = {"units": units} if is_units([units]) else {}
        return role_of_column(column.name, attrs, names, roles)

    return [replace(column, found=find(column), gaps=markers) for column in columns]


def columns_of(table: Table, roles: Roles, gaps: Gaps | None) -> list[Column]:
    """Make the columns of a table. Those with neither a heading nor a value are left out."""
    first, bulk = table.bulk or (0, [])
    lines = np.array(table.lines)
    cut = int(np.searchsorted(lines, first))
    lines = np.insert(lines, cut, first + np.arange(len(bulk[0]) if bulk else 0))
    source, columns = replace(table, rows=[], lines=lines, bulk=None), []  # type: ignore[arg-type]
    for place, (name, cells) in enumerate(table.columns(empty=True)):
        column = Column.of(source, name, cells[:cut], *bulk[place : place + 1], cells[cut:])
        units = "".join(table.units[place : place + 1]).strip("[]()")
        if name or any(column.texts):
            columns.append(replace(column, units="" if is_missing(units) else units))
    return with_roles_found(columns, roles, gaps)
