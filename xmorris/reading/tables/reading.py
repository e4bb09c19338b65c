"""Read a table as people save one: any delimiter or encoding, with titles and comments."""

import io
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...base.checks import MAX_TABLE_BYTES
from ...base.errors import FileError, InputError, quoted, spans, warn
from ...base.files import PathLike
from ...description.dates import is_date
from . import layout
from .cells import MISSING, is_failure, is_missing, is_numeral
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
from .layout import Spans, column_spans, place_cells, place_words
from .table import Table

#: How many lines at each end of a long file are read one by one.
_END_LINES = layout.PREAMBLE + 5 * layout.SAMPLE
_DECIMAL = re.compile(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?")
#: Before version 3.1, pandas reads the last digit of a float exactly only when it is asked to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_RULER = re.compile(r"[\s|+:,;]*(?:[-=_`]{3,}+[\s|+:,;]*)+$")
#: Words that make a line a title, and not a list of names.
_PROSE = re.compile(r"\w (?:of|the|for|from|with|by|and|in|on|at|is|are) |^the |'s |[:=] ", re.I)


def _is_wordy(row: Sequence[str]) -> bool:
    words = [cell for cell in row if not is_missing(cell)]
    return bool(words) and not any(is_numeral(cell) or is_failure(cell) for cell in words)


def _with_row_names(header: list[str], table: Table) -> list[str]:
    """Make room for a first column without a name, if it counts the rows or holds only text."""
    header = ["", *header[1:]] if header[:1] == ["#"] else header
    rows = [row for row in table.rows[: layout.SAMPLE] if any(row) and not layout.is_total(row)]
    if len(rows) < 2 or len(header) != layout.usual_width(rows) - 1:
        return header
    first = [row[0] for row in rows]
    from_0, from_1 = (first == [str(i + n) for i in range(len(first))] for n in (0, 1))
    # The spare cell could also come from a decimal comma, or from a space between date and hour.
    split_number = table.delimiter == COMMA and not any("." in "".join(row) for row in rows)
    labels = (from_0 or _is_wordy(first)) and not layout.is_keyed(header) and not split_number
    one_word = _is_wordy(first) and len(set(first)) == 1 and first[0].isalpha()
    return ["", *header] if from_1 or labels or one_word else header


def _names_by_place(line: str, table: Table, spans: Spans) -> list[str] | None:
    """Read a line as the names of the columns under them, if it names every column of numbers."""
    names = place_words(line, spans) if len(spans) > 1 and not _PROSE.search(line) else None
    if names is None or not _is_wordy(names):
        return None
    first = next(row for row in table.rows if len(row) == len(spans))
    complete = all(name or not is_numeral(cell) for name, cell in zip(names, first, strict=True))
    # Where there is a word for each column, places overrule that only by leaving the first unnamed.
    return names if complete and (len(line.split()) != len(spans) or not names[0]) else None


def _names_by_order(line: str, table: Table, comment: bool) -> list[str] | None:
    """Read a line as a name for each column. A comment need not have the rows' delimiter."""
    width = layout.usual_width(table.rows)
    delimiters = (table.delimiter, COMMA, *PADDING) if comment else (table.delimiter,)
    cuts = [split(line.strip(" "), delimiter) for delimiter in delimiters]
    cuts += [] if _PROSE.search(line) else [_with_row_names(names, table) for names in cuts]
    for names in cuts if width > 1 or " " not in line.strip() else ():
        named = names[: layout.extent(names)]  # A line may end in delimiters.
        distinct = all(named[1:]) and len(set(named)) == len(named) > width / 2
        if _is_wordy(names) and distinct and len(names) == width:
            return names
    return None


def _units_in(line: str, table: Table, spans: Spans) -> list[str]:
    """Read a line of units. It gives none if it leaves some out and does not show which."""
    cells, width = split(line.strip(" "), table.delimiter), len(table.header or [])
    if all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):  # RDB's widths and types.
        return []
    if table.delimiter not in PADDING:
        return cells
    cuts = [
        place_words(line, spans),
        split(line, PADDING[0]),
        cells,
        re.findall(r"[(\[].*?[)\]]", line),
    ]
    return next((units for units in cuts if units and len(units) == width), [])


def _holds_units(table: Table, placed: list[str] | None) -> bool:
    """Tell whether the first row under the header holds units, and is no run.

    ``placed`` has its words under the columns that they stand over, if they line up.
    """
    first, header = table.rows[0], table.header or []
    dated = re.search(r"\d\d", first[0]) or any(map(is_date, first))
    if dated or len(header) < 2 or len(table.rows) < 2:
        return False
    keyed = layout.is_keyed(header) or any(map(layout.names_time, header))
    dashes = "-" in first and is_missing(first[0]) and keyed
    indented = placed is not None and not placed[0]
    worded = _is_wordy(first) and (
        len(first) == len(header) or indented or first[0][:1] in ("(", "[")
    )
    return worded or layout.is_units(first) or (dashes and all(map(is_missing, first)))


def _name_columns(
    table: Table, texts: Mapping[int, str], remarks: Mapping[int, str], spans: Spans
) -> Table:
    """Settle the header and the units, given the text of each line and each comment by number."""
    above = sorted((n for n in (*texts, *remarks) if n < table.lines[0]), reverse=True)
    if table.header is not None:
        line = texts[next(n for n in above if n in texts)]
        if len(table.header) == layout.usual_width(table.rows) == 1 and len(line.split()) > 2:
            return replace(table, header=None)  # A sentence is a title.
        names = _names_by_place(line, table, spans) or _with_row_names(table.header, table)
        table = replace(table, header=names)
        if _holds_units(table, place_words(texts[table.lines[0]], spans)):
            units = _units_in(texts[table.lines[0]], table, spans)
            return replace(table.without_first(1), units=units)
        return table
    lines = [(n, remarks.get(n) or texts.get(n, "")) for n in above]
    lines = [(n, line) for n, line in lines if re.search(r"\w", line)]
    units_line = ""
    if len(lines) > 1 and layout.is_units(split(lines[0][1], table.delimiter)):
        units_line = lines.pop(0)[1]
    for number, line in lines[:1] + [pair for pair in lines if pair[0] in remarks][:1]:
        found = _names_by_place(line, table, spans) or _names_by_order(
            line, table, number in remarks
        )
        if found:
            table = replace(table, header=found, commented=number in remarks)
            return replace(table, units=_units_in(units_line, table, spans) if units_line else [])
    last = lines[0][1].strip() if lines else ""
    listing = len(re.split(r"[\s,;|]+", last)) > 1 < layout.usual_width(table.rows)
    return replace(table, unread_header=last if listing and not _PROSE.search(last) else "")


def _under_header(table: Table, place: int, start: int) -> Table:
    """Cut off what lies above the rows."""
    return replace(
        table.without_first(start),
        header=table.rows[place] if place >= 0 else None,
        titles=dict(zip(table.lines, table.rows[: place if place >= 0 else start], strict=False)),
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
                header = _with_row_names(header, table)  # The first column may be called #.
            return replace(table, header=header, commented=candidates is not lines)
    return None


def _line_up(table: Table, texts: dict[int, str]) -> tuple[Table, Spans]:
    """Find the columns of a table that blanks line up, and the blank cells in its rows."""
    ends = {i: table.rows[i] for i in layout.sample_of(range(len(table.rows)))}
    sample = [
        i for i, row in ends.items() if any(map(is_numeral, row)) and not layout.is_total(row)
    ]
    padded = table.delimiter in PADDING
    found = column_spans([texts[table.lines[i]] for i in sample]) if padded else []
    if len(found) != max((len(table.rows[i]) for i in sample), default=0):
        return table, []
    rows, lengths = list(table.rows), Counter(map(len, table.rows))
    for i, row in enumerate(rows):
        # One short row at the end is what a crash leaves.
        cut_short = i == len(rows) - 1 and lengths[len(row)] == 1
        if len(row) < len(found) and any(map(is_numeral, row)) and not cut_short:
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
    unnamed = narrow and "," not in comment
    if unnamed and layout.commas_may_be_decimal(texts[start:], table.delimiter):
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
    return _name_columns(table, dict(lines), remarks, columns)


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


def _with_ending(table: Table, ended: bool) -> Table:
    """Refuse a file without a last line end, if its last number stops short of a fixed format."""
    *tails, last = (row[-1].partition(".")[2].lower() for row in table.rows[-layout.SAMPLE :])
    fixed = len(set(map(len, tails))) == 1 and any(re.search("0($|[ed])", t) for t in tails)
    shorter = len(tails) > 1 and len(last) < len(tails[0]) > 2
    if not ended and fixed and shorter and re.match(r"[-+\d]", table.rows[-1][-1]):
        raise table.error(
            -1,
            f"the file seems cut short in the number {table.rows[-1][-1]!r}. If it is whole, "
            "end its last line.",
        )
    return replace(table, ended=ended)


def _read_bulk(table: Table, text: str) -> list[np.ndarray] | None:
    """Read lines with pandas, if each is a plain row. Decimals become floats at once."""
    width, lines = layout.usual_width(table.rows), text.count("\n")
    padded, mark = table.delimiter in PADDING, table.delimiter[-1]
    ragged = not padded and text.count(mark) != lines * (width - 1)
    if ragged or any(sign in text for sign in ("#", "!", "---", f"\n{mark * (width - 1)}\n")):
        return None
    sample = zip(*(row for row in table.rows if len(row) == width), strict=True)
    decimal = [i for i, cells in enumerate(sample) if any(map(_DECIMAL.fullmatch, cells))]
    gaps = [form(gap) for gap in MISSING if gap or not padded for form in (str, str.upper)]
    for floats in (decimal, []):  # A word among the numbers makes text of them all.
        with suppress(ValueError):
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if padded else mark,
                header=None,
                dtype={i: float if i in floats else object for i in range(width)},
                keep_default_na=False,
                na_values={i: [*gaps, "NaN"] for i in floats},
                skipinitialspace=True,
                **_EXACT,
            )
            columns = [frame[i].to_numpy() for i in frame]
            short = padded and columns[-1].dtype == object and not columns[-1].all()
            spare = any(column.any() for column in columns[table.width :])
            return None if short or spare or frame.shape != (lines, width) else columns
    return None


def _read_long(path: str, text: str) -> Table | None:
    """Lay out a long text by its two ends, and leave its middle to pandas, if that can be done."""
    head = re.match(rf"(?:.*\n){{{_END_LINES}}}", text)
    if head is None or (lines := text.count("\n")) < 3 * _END_LINES:
        return None
    stop = len(text)
    for _ in range(_END_LINES):
        stop = text.rfind("\n", 0, stop)
    with suppress(InputError):  # The whole text may say better what is wrong.
        tail = records(text[stop + 1 :], path, lines - _END_LINES + 2)
        table = _parse(path, [*records(head[0], path), *tail], None)
        # A last row without a label may hold the sums of all the others.
        if table and table.rows and table.lines[0] <= layout.PREAMBLE and not table.may_hold_sums():
            bulk = _read_bulk(table, text[head.end() : stop + 1])
            return bulk and replace(table, bulk=(_END_LINES + 1, bulk))  # type: ignore[return-value]
    return None


def read_table(
    path: PathLike,
    *,
    recognise: layout.Recognise | None = None,
    limit: int = MAX_TABLE_BYTES,
    sheet: Sheet = None,
    bulk: bool = False,
) -> Table:
    """Read a text file or a workbook. Without ``recognise``, its numbers show where it starts.

    With ``bulk``, the middle of a long file may be in the table's ``bulk``, and not in its rows.
    """
    name = os.fspath(path)
    data = read_bytes(name, limit)
    if data.startswith(b"PK\x03\x04"):
        parts, ended = sheets(data, name, limit, sheet), True
    elif sheet is not None:
        raise InputError(f"{name!r} is not an .xlsx workbook, so it has no sheet {sheet!r}.")
    else:
        text, data = decode(data, name), b""
        ended = text.endswith("\n")
        if bulk and (table := _read_long(name, text)):
            return _with_ending(table, ended)
        parts = {"": Page(list(records(text, name)))}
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
    table = replace(table, percent_cells=parts[title].percent_cells, ended=ended)
    return table if recognise else _with_ending(table, ended)
