"""Read a table as people save one: any delimiter or encoding, with titles and comments."""

import os
import re
from collections import Counter
from dataclasses import replace

from ...base.checks import MAX_TABLE_BYTES
from ...base.errors import FileError, InputError, quoted, spans, warn
from ...base.files import PathLike
from . import layout
from .cells import is_numeral
from .files import (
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
from .fixed_width import Spans, column_spans, place_cells
from .headers import name_columns, with_row_names
from .table import Table

_RULER = re.compile(r"[\s|+:,;]*(?:[-=_`]{3,}+[\s|+:,;]*)+$")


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
    for candidates in (lines, sorted([*lines, *((n, r.strip()) for n, r in remarks.items())])):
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
            header = table.header or []
            if candidates is not lines and all(row[0].isdigit() for row in table.rows):
                header = with_row_names(header, table)  # The first column may be called #.
            return replace(table, header=header, commented=candidates is not lines)
    return None


def _line_up(table: Table, texts: dict[int, str]) -> tuple[Table, Spans]:
    """Find the columns of a table that blanks line up, and the blank cells in its rows."""
    numeric = [
        i for i in layout.sample_of(range(len(table.rows))) if any(map(is_numeral, table.rows[i]))
    ]
    sample = [i for i in numeric if not layout.is_total(table.rows[i])]
    found = (
        column_spans([texts[table.lines[i]] for i in sample]) if table.delimiter in PADDING else []
    )
    if len(found) != max((len(table.rows[i]) for i in sample), default=0):
        return table, []
    rows, lengths = list(table.rows), Counter(map(len, table.rows))
    for i, row in enumerate(rows):
        # One short row at the end is what a crash leaves.
        if (
            len(row) < len(found)
            and any(map(is_numeral, row))
            and (i < len(rows) - 1 or lengths[len(row)] > 1)
        ):
            rows[i] = place_cells(texts[table.lines[i]], found) or row
    return replace(table, rows=rows), found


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
    if not table.rows:
        return table
    table, columns = _line_up(table, dict(lines))
    return name_columns(table, dict(lines), remarks, columns)


def _parse(
    path: str, numbered: list[tuple[int, str]], recognise: layout.Recognise | None
) -> Table | None:
    remarks = {
        number: re.sub(r"^\s*[#!]+", lambda mark: " " * len(mark[0]), line).rstrip()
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
    return replace(table, percent_cells=parts[title].percent_cells, ended=ended)
