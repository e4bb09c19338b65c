"""The cells of a table as text, and the checks that make columns of its rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...base.errors import InputError, quoted, warn
from . import layout
from .cells import TWO_READINGS, ambiguous, is_failure, to_numbers
from .files import PADDING, SEMICOLON


@dataclass(frozen=True)
class Table:
    """The cells of a table as text, with the line that each row came from.

    ``commented`` says that the header was a comment, and so may be just that. ``titles`` holds the
    lines above the table, and ``units`` a line of words between the header and the numbers.
    """

    path: str
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    commented: bool = False
    titles: dict[int, list[str]] = field(default_factory=dict)
    units: list[str] = field(default_factory=list)
    #: A line above the rows that may be meant as their header, but does not fit them.
    unread_header: str = ""
    #: Whether the last line has a line end, which a file that was cut short lacks.
    ended: bool = True
    #: The line and the column, from 0, of each number that a workbook shows as a percentage.
    percent_cells: frozenset[tuple[int, int]] = frozenset()
    #: The middle of a long file, which ``rows`` lacks: its first line, and its columns.
    bulk: tuple[int, list[np.ndarray]] | None = None

    def error(self, row: int, fault: str) -> InputError:
        """Make an error about one row."""
        return InputError(f"{self.path!r}, line {self.lines[row]}: {fault}")

    def take(self, places: Iterable[int]) -> "Table":
        """Keep some rows."""
        kept = list(places)
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def without_first(self, count: int) -> "Table":
        """Leave out the first rows."""
        return replace(self, rows=self.rows[count:], lines=self.lines[count:])

    def filled(self) -> "Table":
        """Leave out the rows that hold nothing but delimiters."""
        return self.take(i for i, row in enumerate(self.rows) if any(row))

    def without_totals(self) -> "Table":
        """Leave out last rows that sum up the others: named so, or with no name and their sums."""
        count = len(self.rows)
        while count > 1 and (self._is_named_total(count - 1) or self._holds_sums(count - 1)):
            count -= 1
            while count > 1 and not any(self.rows[count - 1]):
                count -= 1
        return self.take(range(count))

    def _is_named_total(self, place: int) -> bool:
        """Tell a row such as Total or Mean from one that has this label for each run or date."""
        row = self.rows[place]
        name = next(filter(None, row), "")
        return layout.is_total(row) and not any(name in other for other in self.rows[:place])

    def may_hold_sums(self) -> bool:
        """Tell whether one of the last rows lacks the label that the first row has."""
        return bool(self.rows[0][0]) and not all(row[0] for row in self.rows[-layout.SAMPLE :])

    def _holds_sums(self, place: int) -> bool:
        row, others = self.rows[place], self.rows[:place]
        if place < 2 or row[0] or not all(other[0] and len(other) == len(row) for other in others):
            return False
        filled = [j for j, cell in enumerate(row) if cell]
        sums = [np.nansum(to_numbers([other[j] for other in others])[0]) for j in filled]
        return any(sums) and np.allclose(to_numbers([row[j] for j in filled])[0], sums, 1e-3, 0)

    def check_marks(self, columns: Sequence[Sequence[str]]) -> None:
        """Refuse columns in which a comma or a point could be decimal, or part the thousands."""
        if cell := ambiguous(columns, self.delimiter == SEMICOLON):
            row = next(i for i, cells in enumerate(self.rows) if cell in cells)
            raise self.error(row, f"{cell!r} {TWO_READINGS}")

    def _whole_rows(self, width: int) -> list[list[str]]:
        """Fill up the rows of failed runs, and rows that leave off their last, empty cells."""
        rows, lengths, short = list(self.rows), Counter(map(len, self.rows)), []
        may_end_early = self.header and self.delimiter not in PADDING and max(lengths) >= width
        for i, row in ((i, row) for i, row in enumerate(rows) if len(row) != width):
            cut_short = i == len(rows) - 1 and not (lengths[len(row)] > 1 and self.ended)
            if not any(row) or (len(row) < width and is_failure(row[-1])):
                rows[i] = (row + row[-1:] * width)[:width]
            elif layout.extent(row) <= width < len(row):
                rows[i] = row[:width]
            elif len(row) < width and may_end_early and not cut_short and len(row) > 1:
                rows[i] = row + [""] * (width - len(row))
                short.append(self.lines[i])
            else:
                wanted = f"{width} as the header has" if self.header else width
                remedy = "If it is not cut short, write NA in empty cells, and # before remarks."
                if len(row) > width:
                    remedy = "Name every column. Decimal commas need semicolons between cells."
                raise self.error(
                    i,
                    f"the row {quoted(row, 6)} has {len(row)} cells, not {wanted}. {remedy}",
                )
        if len(short) == 1:  # More of them are the program's habit.
            warn(f"In {self.path!r}, line {short[0]} ends early. Its last cells count as missing.")
        return rows

    @property
    def width(self) -> int:
        """The number of columns. The last ones may have a blank for a heading."""
        usual = layout.usual_width(self.rows)
        return layout.extent(self.header) if self.header and len(self.header) != usual else usual

    def columns(self, empty: bool = False) -> list[tuple[str, Sequence[str]]]:
        """List the names and the cells of the columns. ``empty`` keeps those that have neither."""
        header, width = self.header or [], self.width
        rows = self._whole_rows(width)
        if self.unread_header:  # Without the path, it is shown once for all runs.
            warn(
                f"The line {self.unread_header!r:.100} is not used as the header, because it does "
                f"not have one name for each of the {width} columns. They are taken by their "
                "order. If it is the header, name every column."
            )
        names = header[:width] or [""] * width
        if repeated := {name for name in names if name and names.count(name) > 1}:
            raise InputError(
                f"{self.path!r} has more than one column named {quoted(sorted(repeated))}. "
                "Give each its own name."
            )
        pairs = zip(names, zip(*rows, strict=True), strict=True)
        return [(name, cells) for name, cells in pairs if empty or name or any(cells)]
