"""Give the columns of a table their names and units, however the lines above the rows are laid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from . import layout
from .cells import is_failure, is_missing, is_numeral
from .files import COMMA, PADDING, split
from .fixed_width import Spans, place_words
from .table import Table

#: Words that make a line a title, and not a list of names.
_PROSE = re.compile(r"\w (?:of|the|for|from|with|by|and|in|on|at|is|are) |^the |'s |[:=] ", re.I)


def _is_wordy(row: Sequence[str]) -> bool:
    words = [cell for cell in row if not is_missing(cell)]
    return bool(words) and not any(is_numeral(cell) or is_failure(cell) for cell in words)


def with_row_names(header: list[str], table: Table) -> list[str]:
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
    cuts += [] if _PROSE.search(line) else [with_row_names(names, table) for names in cuts]
    for names in cuts if width > 1 or " " not in line.strip() else ():
        if _is_wordy(names) and all(names[1:]) and len(names) == width == len(set(names)):
            return names
    return None


def _units_in(line: str, table: Table, spans: Spans) -> list[str]:
    """Read a line of units. It gives none if it leaves some out and does not show which."""
    cells, width = split(line.strip(" "), table.delimiter), len(table.header or [])
    if table.delimiter not in PADDING:
        return cells
    cuts = [
        place_words(line, spans),
        split(line, PADDING[0]),
        cells,
        re.findall(r"[(\[].*?[)\]]", line),
    ]
    return next((units for units in cuts if units and len(units) == width), [])


def _holds_units(table: Table) -> bool:
    """Tell whether the first row under the header holds units, and is no run."""
    first, header = table.rows[0], table.header or []
    if re.search(r"\d\d", first[0]) or len(header) < 2 or len(table.rows) < 2:
        return False
    dashes = "-" in first and is_missing(first[0]) and layout.is_keyed(header)
    worded = _is_wordy(first) and (len(first) == len(header) or first[0].startswith(("(", "[")))
    return worded or layout.is_units(first) or (dashes and all(map(is_missing, first)))


def name_columns(
    table: Table, texts: Mapping[int, str], remarks: Mapping[int, str], spans: Spans
) -> Table:
    """Settle the header and the units, given the text of each line and each comment by number."""
    above = sorted((n for n in (*texts, *remarks) if n < table.lines[0]), reverse=True)
    if table.header is not None:
        line = texts[next(n for n in above if n in texts)]
        if len(table.header) == layout.usual_width(table.rows) == 1 and len(line.split()) > 2:
            return replace(table, header=None)  # A sentence is a title.
        names = _names_by_place(line, table, spans) or with_row_names(table.header, table)
        table = replace(table, header=names)
        if _holds_units(table):
            units = _units_in(texts[table.lines[0]], table, spans)
            return replace(table, units=units, rows=table.rows[1:], lines=table.lines[1:])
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
