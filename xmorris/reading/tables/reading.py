"""Read a table as people save one: any delimiter or encoding, with titles and comments."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...base.atomic import PathLike
from ...base.checks import MAX_TABLE_BYTES
from ...base.errors import FileError, InputError, quoted, spans, warn
from . import layout
from .cells import ambiguous, is_failure, is_missing, is_numeral
from .files import (
    COMMA,
    PADDING,
    SEMICOLON,
    Page,
    Sheet,
    decode,
    is_comment,
    read_bytes,
    records,
    sheets,
    split,
)

_RULER = re.compile(r"[\s|+:,;]*(?:[-=_`]{3,}+[\s|+:,;]*)+$")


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
    #: The line and the column, from 0, of each number that a workbook shows as a percentage.
    percent_cells: frozenset[tuple[int, int]] = frozenset()

    def error(self, row: int, fault: str) -> InputError:
        """Make an error about one row."""
        return InputError(f"{self.path!r}, line {self.lines[row]}: {fault}")

    def filled(self) -> "Table":
        """Leave out the rows that hold nothing but delimiters."""
        kept = [i for i, row in enumerate(self.rows) if any(row)]
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def check_marks(self, columns: Sequence[Sequence[str]]) -> None:
        """Refuse columns in which a comma or a point could be decimal, or part the thousands."""
        if not any("," in "".join(column) for column in columns):
            return
        cells = [cell for column in columns for cell in column]
        place = ambiguous(cells, comma_expected=self.delimiter == SEMICOLON)
        if place is not None:
            raise self.error(
                place % len(self.rows),
                f"the mark in {cells[place]!r} could be decimal, or could part the thousands. "
                "Write the numbers with one kind of decimal mark, and nothing between thousands.",
            )

    def columns(self) -> list[tuple[str, Sequence[str]]]:
        """List the names and cells of a table whose rows must all be whole."""
        header = self.header or []
        width = layout.extent(header) if header else layout.usual_width(self.rows)
        rows = self.rows
        for i in (i for i, row in enumerate(rows) if len(row) != width):
            row = rows[i]
            failed = not any(row) or (len(row) < width and is_failure(row[-1]))
            if layout.extent(row) > width or (len(row) < width and not failed):
                remedy = "If it is not cut short, write NA in empty cells, and # before remarks."
                if len(row) > width:
                    remedy = "Name every column. Decimal commas need semicolons between cells."
                raise self.error(
                    i, f"the row {quoted(row, 6)} has {len(row)} cells, not {width}. {remedy}"
                )
        if any(len(row) != width for row in rows):
            rows = [(row + row[-1:] * width)[:width] for row in rows]
        names = header[:width] or [""] * width
        if repeated := {name for name in names if name and names.count(name) > 1}:
            raise InputError(
                f"{self.path!r} has more than one column named {quoted(sorted(repeated))}. "
                "Give each its own name."
            )
        pairs = zip(names, zip(*rows, strict=True), strict=True)
        return [(name, cells) for name, cells in pairs if name or any(cells)]


def _under_header(table: Table, place: int, start: int) -> Table:
    """Cut off what lies above the rows."""
    return replace(
        table,
        header=table.rows[place] if place >= 0 else None,
        titles=dict(zip(table.lines, table.rows[: place if place >= 0 else start], strict=False)),
        rows=table.rows[start:],
        lines=table.lines[start:],
    )


def _cut(path: str, lines: list[tuple[int, str]], delimiter: str, header: int = -1) -> Table:
    rows = [split(line, delimiter) for _, line in lines]
    width = len(rows[header]) if header >= 0 else layout.usual_width(rows)
    for i, row in enumerate(rows):
        if len(row) != width:
            rows[i] = layout.refit(lines[i][1], row, delimiter, width) or [""]
    while rows and len(rows[-1]) > 1 and not any(rows[-1]):
        rows.pop()
    return Table(path, None, rows, [number for number, _ in lines[: len(rows)]], delimiter)


def _known(
    path: str, lines: list[tuple[int, str]], remarks: dict[int, str], recognise: layout.Recognise
) -> Table | None:
    """Lay out a table under a header that is recognised, if only in a comment."""
    for candidates in (lines, sorted([*lines, *remarks.items()])):
        found = layout.find_known_header([line for _, line in candidates], recognise)
        if found is not None:
            kept = sorted({*lines, candidates[found[0]]})
            place = kept.index(candidates[found[0]])
            table = _cut(path, kept, found[1], place)
            table = _under_header(table, place, place + 1)
            if lost := [
                n
                for n, row in table.titles.items()
                if sum(map(is_numeral, row)) > 1 and len(row) == len(table.header or [])
            ]:
                warn(f"In {path!r}, these lines above the header were not read: {spans(lost)}.")
            return replace(table, commented=candidates is not lines)
    return None


def _name_by_comment(table: Table, comment: str, width: int) -> Table:
    """Take the comment above the rows as their header, as NumPy writes one, if it fits them."""
    for delimiter in (table.delimiter, COMMA, *PADDING):
        names = split(comment, delimiter)
        words = all(name and not is_numeral(name) for name in names)
        sentence = width == 1 and " " in comment
        if words and len(names) == width == len(set(names)) and not sentence:
            return replace(table, header=names, commented=True)
    return table


def _tidy_head(table: Table, width: int) -> Table:
    """Set a line of units apart, and make room for the row numbers that R leaves unnamed."""
    header, first = table.header or [], table.rows[0]
    if width == len(header) == 1 and len(header[0].split()) > 2:  # A sentence is a title.
        return replace(table, header=None)
    if len(header) == width - 1 and all(row[0] == str(i) for i, row in enumerate(table.rows, 1)):
        return replace(table, header=["", *header])
    words = [cell for cell in first if not is_missing(cell)]
    data = re.search(r"\d\d", first[0]) or any(is_numeral(c) or is_failure(c) for c in words)
    dashes = "-" in first and is_missing(first[0]) and layout.is_keyed(header)
    if (words or dashes) and not data and len(first) == width > 1:
        return replace(table, units=first, rows=table.rows[1:], lines=table.lines[1:])
    return table


def _numeric(path: str, lines: list[tuple[int, str]], remarks: dict[int, str]) -> Table | None:
    """Lay out a table by where its numbers are."""
    texts = [line for _, line in lines]
    table = _cut(path, lines, layout.find_delimiter(texts))
    width = layout.usual_width(table.rows)
    if not width:
        return None
    place, start = layout.find_header(table.rows, width, table.delimiter)
    narrow = place is None or len(table.rows[place]) == 1
    comment = remarks.get(max((n for n in remarks if n < table.lines[start]), default=0), "")
    if (
        narrow
        and "," not in comment
        and layout.commas_may_be_decimal(texts[start:], table.delimiter)
    ):
        if not start:
            raise table.error(
                next(i for i, text in enumerate(texts) if "," in text),
                "this could be one column with decimal commas, or two columns of whole numbers. "
                "Add a first line that names the columns.",
            )
        return _under_header(_cut(path, lines, SEMICOLON), start - 1, start)
    table = _under_header(table, -1 if place is None else place, start)
    return _name_by_comment(table, comment, width) if place is None else _tidy_head(table, width)


def _parse(
    path: str, numbered: list[tuple[int, str]], recognise: layout.Recognise | None
) -> Table | None:
    remarks = {
        number: line.strip().lstrip("#!").strip()
        for number, line in numbered
        if ("#" in line or "!" in line) and is_comment(line)
    }
    lines = [(n, line) for n, line in numbered if n not in remarks and not _RULER.match(line)]
    if not lines:
        return None
    return (recognise and _known(path, lines, remarks, recognise)) or _numeric(path, lines, remarks)


def _check_ending(table: Table) -> None:
    """Refuse a file without a last line end, if its last number stops short of a fixed format."""
    *tails, last = (row[-1].partition(".")[2].lower() for row in table.rows[-layout.SAMPLE :])
    fixed = len(set(map(len, tails))) == 1 and any(re.search("0($|[ed])", t) for t in tails)
    if (
        fixed
        and len(tails) > 1
        and len(last) < len(tails[0]) > 2
        and re.match(r"[-+\d]", table.rows[-1][-1])
    ):
        raise table.error(
            -1,
            f"the file seems cut short in the number {table.rows[-1][-1]!r}. If it is whole, "
            "end its last line.",
        )


def read_table(
    path: PathLike,
    *,
    recognise: layout.Recognise | None = None,
    limit: int = MAX_TABLE_BYTES,
    sheet: Sheet = None,
) -> Table:
    """Read a text file or a workbook. Without ``recognise``, its numbers show where it starts."""
    name = os.fspath(path)
    data = read_bytes(name, limit)
    if data.startswith(b"PK\x03\x04"):
        parts, ended = sheets(data, name, limit, sheet), True
    elif sheet is not None:
        raise InputError(f"{name!r} is not an .xlsx workbook, so it has no sheet {sheet!r}.")
    else:
        text = decode(data, name)
        parts, ended = {"": Page(list(records(text, name)))}, text.endswith("\n")
    parts = {title: page for title, page in parts.items() if page.lines}
    if not parts:
        what = repr(name) if sheet is None else f"The sheet {sheet!r} of {name!r}"
        raise FileError(f"{what} is empty. Check that the program that writes it has finished.")
    parsed = {title: _parse(name, page.lines, recognise) for title, page in parts.items()}
    tables = {title: table for title, table in parsed.items() if table and table.rows}
    if recognise:
        known = {title: t for title, t in tables.items() if t.header and recognise(t.header)}
        tables = known or tables
    if len(tables) > 1:
        raise InputError(
            f"{name!r} has a table on each of the sheets {quoted(tables)}. Choose one, as in "
            f"sheet={next(iter(tables))!r}."
        )
    if not tables:
        first = next(iter(parts.values())).lines[0][1]
        raise InputError(
            f"{name!r} has no rows of numbers: it starts with {first!r:.80}. Check that it is the "
            "right file, and is not cut short."
        )
    ((title, table),) = tables.items()
    if not ended and not recognise:
        _check_ending(table)
    return replace(table, percent_cells=parts[title].percent_cells)
