"""The cells of a table as text, what that text means, and the checks that make columns of it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...base.errors import InputError, quoted, warn
from ...base.formats import FORMULA, key

#: Delimiters, as patterns, in order of preference. The last two pad columns to line them up.
TAB, SEMICOLON, PIPE, COMMA, GAP, SPACE = DELIMITERS = ("\t", ";", r"\|", ",", r"\s\s+|\t", r"\s+")
PADDING = (GAP, SPACE)

#: How many lines, from each end of a table, its layout is worked out from.
SAMPLE = 20

EXCEL_ERROR = r"#(?:N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)"
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—"})

_FAILURE = re.compile(
    rf"\*+|{EXCEL_ERROR}|-?1\.#\w+|-?nan\(\w*\)|nanq|fail(?:ed|ure)?|error|crash(?:ed)?|"
    r"time(?:d )?out|abort(?:ed)?|killed|diverged|missing",
    re.IGNORECASE,
)
_NUMERAL = re.compile(
    r"(?P<sign>[-+−–]?)(?:"
    r"(?P<plain>\d+[.]?|\d*[.,]\d+)"
    r"|(?P<grouped>[1-9]\d{0,2}(?P<by>[.,'’ \xa0\u202f])\d{3}(?:(?P=by)\d{3})*"
    r"(?:(?!(?P=by))[.,]\d+)?)"
    # Fortran writes D for E, leaves the letter out before three digits, and may add a kind.
    r")(?:(?:[edq]|(?=[-+]\d{3}$)(?<=\.\d{3})|(?=[-+]\d{3}$)(?<=\d{4}))(?P<power>[-+−]?\d+))?"
    r"(?:_(?:[a-z]\w*|4|8))?",
    re.IGNORECASE | re.ASCII,
)
_SPECIAL = re.compile(r"[-+]?(?:inf|infinity|nan)", re.IGNORECASE)
#: A number such as 1,234 or 1.234, whose mark could also part the thousands.
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")
_MILLIONS = re.compile(r"[-+−–]?[1-9]\d{0,2}(?:\.\d{3}){2,}")
TWO_READINGS = (
    "has a mark that could be decimal, or could part the thousands. Write the numbers with one "
    "kind of decimal mark, and nothing between thousands."
)
_COMMENT = re.compile(rf"\s*(?!{EXCEL_ERROR})(?:[#!]|\"[#!][^\"]*\"[\s,;]*$)")
_REMARK = re.compile(rf"(?:^|\s)(?!{EXCEL_ERROR})[#!]")
QUOTED = r'"(?:[^"]|"")*"'

_TOTAL = re.compile(
    r"(?:grand|overall|annual|column)?(?:totals?|sums?|means?|averages?|avg|median|std|stdev"
    r"|min(?:imum)?|max(?:imum)?)(?:annual|ofallruns)?"
)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is blank, or says ``NA`` or the like."""
    return cell.lower() in MISSING


def is_failure(cell: str) -> bool:
    """Tell whether a cell holds what programs write in place of a number: ``FAILED``, ``****``."""
    return _FAILURE.fullmatch(cell) is not None


def to_number(cell: str) -> float | None:
    """Read a number, taking a lone comma or point as the decimal mark. Give None for text."""
    found = _NUMERAL.fullmatch(cell)
    if found is None:
        return float(cell) if _SPECIAL.fullmatch(cell) else None
    if found["power"] and not re.search("[.,edqEDQ]", cell):  # 2000-001 is a label.
        return None
    digits = found["plain"] or found["grouped"].replace(found["by"], "")
    sign = "" if found["sign"] in ("", "+") else "-"
    power = (found["power"] or "0").replace("−", "-")
    return float(f"{sign}{digits.replace(',', '.')}e{power}")


def is_numeral(cell: str) -> bool:
    """Tell whether a cell holds a number."""
    return to_number(cell) is not None


def to_numbers(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Read a column. Give its numbers, NaN for other cells, and the places of those with text."""
    if "_" not in "".join(cells):  # Python would read 1_2 as 12.
        try:
            return np.array([float(cell.replace(",", ".")) for cell in cells]), np.empty(0, np.intp)
        except ValueError:
            pass
    numbers = [to_number(cell) for cell in cells]
    text = [i for i, number in enumerate(numbers) if number is None and not is_missing(cells[i])]
    return np.array(numbers, float), np.array(text, np.intp)


def _looks_grouped(column: Sequence[str]) -> bool:
    """Tell whether 950 stands beside 2.000. A program that writes those zeros writes 950.000."""
    whole = [len(cell) for cell in column if cell.isdigit()]
    zeros = (cell[-1] == "0" for cell in filter(_EITHER.fullmatch, column))
    return 0 < max(whole, default=0) < 4 and any(zeros)


def ambiguous(columns: Sequence[Sequence[str]], semicolons: bool) -> str | None:
    """Find a number such as ``1,234`` of which the other cells do not tell how to read it."""
    if not (semicolons or any("," in "".join(column) for column in columns)):
        return None
    cells = [cell for column in columns for cell in column]
    if not (doubtful := list(filter(_EITHER.fullmatch, cells))):
        return None

    def is_decimal(mark: str) -> bool:
        last = re.compile(rf"[^{mark}]*[{mark}][^.,]*")
        marked = (cell for cell in cells if mark in cell and last.fullmatch(cell))
        return any(is_numeral(cell) and not _EITHER.fullmatch(cell) for cell in marked)

    comma, point = is_decimal(",") or any(map(_MILLIONS.fullmatch, cells)), is_decimal(".")
    commas = comma or any("," in cell for cell in doubtful)
    if semicolons and not (commas or point) and any(map(_looks_grouped, columns)):
        warn(  # Without the path, it is shown once for all runs.
            "A table with semicolons has whole numbers beside numbers like 2.000, and these are "
            "read like 2.0. If the point parts the thousands, remove it. If not, drop the zeros."
        )
    sure = {",": (comma or semicolons) and not point, ".": not commas or (point and not comma)}
    return next((cell for cell in doubtful if not sure[cell[-4]]), None)


def is_comment(line: str) -> bool:
    """Tell whether a line starts with ``#`` or ``!``. A spreadsheet's ``#N/A`` is a cell."""
    return _COMMENT.match(line) is not None


def unquote(cell: str) -> str:
    """Take the quotes and the padding off a cell."""
    if re.fullmatch(QUOTED, cell):
        cell = cell[1:-1].replace('""', '"')
    elif re.fullmatch("'[^']+'", cell):
        cell = cell[1:-1]
    return (cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell).strip()


def split(line: str, delimiter: str) -> list[str]:
    """Cut a line into cells, without their padding, their quotes or a comment at the end."""
    if not ('"' in line or "'" in line or "#" in line or "!" in line or delimiter == GAP):
        if delimiter == SPACE:
            return line.split()
        return list(map(str.strip, line.split(delimiter[-1])))
    line = (line.strip() if delimiter in PADDING else line) + "\0"
    cell = re.compile(rf"( *{QUOTED} *?|.*?)(?:{delimiter}|\0)", re.DOTALL)
    cells = [found.strip() for found in cell.findall(line)]
    for i, text in enumerate(cells):
        remark = None if re.fullmatch(QUOTED, text) else _REMARK.search(text)
        if remark is None:
            continue
        before = text[: remark.start()].strip()
        # In `a,see # 3,0,1` and in `Run #,y` the mark belongs to the cell.
        inside = any(map(is_numeral, cells[i + 1 :])) or remark.end() == len(text)
        if delimiter in PADDING or is_numeral(before) or not inside:
            cells[i:] = [before] if before else []
            break
    return [unquote(text) for text in cells]


def is_total(row: Sequence[str]) -> bool:
    """Tell whether a row starts with a word such as Total or Mean."""
    return _TOTAL.fullmatch(key(next(filter(None, row), ""))) is not None


def sample_of(lines: Sequence) -> list:
    """Take some lines from both ends."""
    return [*lines[:SAMPLE], *lines[SAMPLE:][-SAMPLE:]]


def extent(row: list[str]) -> int:
    """Count the cells up to the last that is filled."""
    return next((len(row) - i for i, cell in enumerate(reversed(row)) if cell), 0)


def usual_width(rows: Sequence[list[str]]) -> int:
    """Count the cells that most rows with numbers have. Without any such row, give 0."""
    widths: dict[int, float] = defaultdict(float)
    for row in sample_of(rows):
        if numerals := sum(map(is_numeral, row)):  # A title with a number in it counts for less.
            widths[len(row)] += numerals / len(row)
    return max(widths, key=lambda width: (widths[width], width), default=0)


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
        return is_total(row) and not any(name in other for other in self.rows[:place])

    def may_hold_sums(self) -> bool:
        """Tell whether one of the last rows lacks the label that the first row has."""
        return bool(self.rows[0][0]) and not all(row[0] for row in self.rows[-SAMPLE:])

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
            elif extent(row) <= width < len(row):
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
        usual = usual_width(self.rows)
        return extent(self.header) if self.header and len(self.header) != usual else usual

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
