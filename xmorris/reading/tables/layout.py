"""Work out which delimiter a table has, which line is its header, and where its rows begin."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from ...base.errors import spans, warn
from ...base.formats import key
from ...description.dates import is_date
from ...description.deciding import role_of_column
from ...responses.run_numbers import RUN_KEYS
from .table import (
    COMMA,
    DELIMITERS,
    GAP,
    PADDING,
    SAMPLE,
    SEMICOLON,
    SPACE,
    TAB,
    Table,
    extent,
    is_comment,
    is_failure,
    is_missing,
    is_numeral,
    is_total,
    sample_of,
    split,
    usual_width,
)

#: How far down a header may be.
PREAMBLE = 500
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/^%°*·].*|-+|1|(?:(?:[kcmµh]?(?:m|g|s|Pa|W|J|l|L|mol)|K|h|d|ha|t|yr|days?"
    r"|deg\w*|frac\w*|none|ppm|psu|cms)(?:-?\d)?[ .]?)+"
)

#: Splits a heading such as ``discharge (m3/s)``.
UNITS_IN_NAME = re.compile(r"(.+?)\s*[(\[](.+)[)\]]")

#: Says how much some cells look like the header that a reader expects, from 0 to 1.
Recognise = Callable[[list[str]], float]
#: Where each column starts and ends, in characters.
Spans = list[tuple[int, int]]
_RULER = re.compile(r"[\s|+:,;]*(?:[-=_`]{3,}+[\s|+:,;]*)+$")
#: Words that make a line a title, and not a list of names.
_PROSE = re.compile(r"\w (?:of|the|for|from|with|by|and|in|on|at|is|are) |^the |'s |[:=] ", re.I)


def is_units(row: Sequence[str]) -> bool:
    """Tell whether most filled cells of a row look like units, and none like data."""
    cells = [cell for cell in row if cell]
    data = any(
        is_failure(cell) or (is_numeral(cell) and cell != "1") or re.match(r"\d\d", cell)
        for cell in cells
    )
    units = [cell for cell in cells if len(cell) < 24 and _UNIT.fullmatch(cell)]
    worded = any(len(cell) > 1 and not is_missing(cell) for cell in units)
    return not data and worded and 2 * len(units) > len(cells)


def _tabs_or_gaps(lines: Sequence[str]) -> str:
    """Tell tabs that each end a cell from those that only line the columns up."""
    tabbed = [line for line in sample_of(lines) if "\t" in line]
    tabs, gaps = ({len(split(line, delimiter)) for line in tabbed} for delimiter in (TAB, GAP))
    return GAP if len(tabs) > 1 and len(gaps) == 1 else TAB


def find_delimiter(lines: Sequence[str]) -> str:
    """Choose the delimiter under which the largest share of the cells are numbers."""
    sample = sample_of(lines)

    def merit(delimiter: str) -> tuple[float, int]:
        rows = [[cell for cell in split(line, delimiter) if cell] for line in sample]
        shares = (sum(map(is_numeral, row)) / len(row) for row in rows if row)
        # `1 234` alone on a line is two cells, and not one with its thousands set apart.
        return round(sum(shares), 6), sum(len(row) for row in rows if all(map(is_numeral, row)))

    used = [d for d in DELIMITERS if 2 * sum(bool(re.search(d, s)) for s in sample[-4:]) > 1]
    best = max(dict.fromkeys([*used, SPACE]), key=merit)
    for delimiter in (d for d in used if d not in PADDING):
        # In `day;name; 1,5` others leave fewer cells of text, but find no more numbers.
        theirs, ours = ([c for s in sample[-4:] for c in split(s, d)] for d in (best, delimiter))
        glued = any(re.search(delimiter, cell) and not is_numeral(cell) for cell in theirs)
        if glued and sum(map(is_numeral, ours)) >= sum(map(is_numeral, theirs)) > 0:
            best = delimiter
            break
    return _tabs_or_gaps(lines) if best == TAB else best


def find_known_header(lines: Sequence[str], recognise: Recognise) -> tuple[int, str] | None:
    """Find the line that a reader recognises as its header, and the delimiter that this has."""
    merits = {
        (i, delimiter): (delimiter not in PADDING, merit)
        for i, line in enumerate(lines[:PREAMBLE])
        for delimiter in DELIMITERS
        if re.search(delimiter, line) and (merit := recognise(split(line, delimiter)))
    }
    if not merits:
        return None
    place, delimiter = max(merits, key=merits.__getitem__)
    return place, _tabs_or_gaps(lines[place:]) if delimiter == TAB else delimiter


def refit(line: str, cells: list[str], delimiter: str, width: int) -> list[str]:
    """Cut a line again if it mixes tabs and spaces, or has spaces inside its cells."""
    if delimiter not in (TAB, *PADDING):
        return cells
    cuts = [split(line, other) for other in (GAP, SPACE)]
    unread = not any(map(is_numeral, cells)) and any(map(is_numeral, cuts[1]))
    return next((row for row in cuts if len(row) == width), cuts[1] if unread else cells)


def names_time(heading: str) -> bool:
    """Tell whether a heading means time, as ``Time (s)`` does and ``travel_time`` does not."""
    found = role_of_column(heading, {})
    return found is not None and found.role == "time"


def is_keyed(row: list[str]) -> bool:
    """Tell whether a line starts with the name of a column of runs or of times."""
    first = next(filter(None, row), "")
    return key(first) in RUN_KEYS or names_time(first)


def _is_void(row: list[str]) -> bool:
    """Tell whether a row is that of a failed run."""
    return any(row) and all(is_missing(cell) or is_failure(cell) for cell in row)


def find_header(rows: list[list[str]], width: int, delimiter: str) -> tuple[int | None, int]:
    """Find the header of a table of numbers, if it has one, and the first line after the titles."""
    sample = [row for row in sample_of(rows) if len(row) == width and any(map(is_numeral, row))]
    counts = [sum(is_numeral(row[j]) for row in sample) for j in range(width)]
    numeric = [j for j, count in enumerate(counts) if 2 * count >= max(counts)]
    padded = delimiter in PADDING

    def is_data(row: list[str]) -> bool:
        cells = [row[j] for j in numeric if j < len(row) and row[j]]
        fits = len(row) == width or all(map(is_numeral, filter(None, row)))
        return fits and any(cells) and all(is_numeral(c) or _is_void([c]) for c in cells)

    def is_names(row: list[str]) -> bool:
        named = all(j < len(row) and row[j] for j in numeric if j)
        wordy = not any(map(is_numeral, row)) or (is_keyed(row) and not is_numeral(row[0]))
        fits = len(row) == width or (not padded and named)
        return any(row) and fits and wordy and (named or is_keyed(row)) and not _is_void(row)

    start = next((i for i, row in enumerate(rows[:PREAMBLE]) if is_data(row)), 0)
    if width > 1 and rows[start] == ["", *map(str, range(width - 1))]:  # Pandas without names.
        return start, start + 1
    above = [i for i in range(start) if is_names(rows[i])]
    # A title has spaces or comes alone, so of two lines with neither the second holds units.
    terse = [i for i in above if not padded and width > 1 and " " not in "".join(rows[i])]
    named = [i for i in above if not all(re.match(r"[(\[]|-?$", cell) for cell in rows[i])]
    named = [
        i for i in named if not (i - 1 in named and is_units(rows[i]) and not is_keyed(rows[i]))
    ]
    keyed = [i for i in named if is_keyed(rows[i]) and not any(map(is_numeral, rows[i]))]
    if chosen := keyed[-1:] or terse[:1] or named[-1:]:
        return chosen[0], chosen[0] + 1
    while start and (_is_void(rows[start - 1]) or is_numeral(rows[start - 1][0])):
        start -= 1
    # A header that does not fit is still the header: its rows are then refused, and not misread.
    last = rows[start - 1] if start else []
    listing = not padded and extent(last) > 1 and " " not in "".join(last)
    unnamed = [row[:1] for row in rows[start : start + 2]] == [["1"], ["2"]]
    if not any(map(is_numeral, last)) and (listing or is_keyed(last)):
        return start - 1, start
    return (start - 1 if unnamed and last and len(last) == width - 1 else None), start


def commas_may_be_decimal(lines: Sequence[str], delimiter: str) -> bool:
    """Tell whether lines such as ``1,5`` could each be one number."""
    numerals = [line.strip() for line in lines if delimiter == COMMA and not _is_void([line])]
    return any("," in line for line in numerals) and all(map(is_numeral, numerals))


def column_spans(lines: Sequence[str]) -> Spans:
    """Find the columns of rows that blanks line up. The list is empty if they do not line up."""
    rows = [[word.span() for word in re.finditer(r"\S+", line)] for line in lines]
    width = max(map(len, rows), default=0)
    full = [row for row in rows if len(row) == width]
    spans = [(min(a for a, _ in own), max(b for _, b in own)) for own in zip(*full, strict=True)]
    apart = all(left[1] <= right[0] for left, right in pairwise(spans))
    padded = any("  " in line for line in lines) and not any("\t" in line for line in lines)
    return spans if apart and padded else []


def place_cells(line: str, spans: Spans) -> list[str] | None:
    """Cut a row in which some cells are blank, if each of the others ends where a column ends."""
    cells = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
    row = [cells.pop(end, "") for _, end in spans]
    return None if cells else row


def place_words(line: str, spans: Spans) -> list[str] | None:
    """Give each column the name or the units above it, or None if the words do not line up.

    Fortran programs write names with a space inside, and long names with no space between them.
    """
    cells, misses, shift = [""] * len(spans), 0, 0
    phrases = list(re.finditer(r"\S+(?: \S+)*", line))
    for phrase in phrases:
        if spans and phrase.start() >= spans[-1][1] and all(cells[1:]) and abs(shift) <= 1:
            break  # The last columns are blank in every row.
        start, end = phrase.span()
        under = [i for i, (left, right) in enumerate(spans) if left < end and start < right]
        if not under or any(cells[i] for i in under):
            return None
        shift = end - spans[under[-1]][1]
        misses += min(abs(shift), abs(start - spans[under[0]][0])) > 1
        words = phrase[0].split()
        if len(words) != len(under):
            cuts = [start, *(spans[i][1] + shift for i in under)]
            words = [line[a:b].strip() for a, b in pairwise(cuts)]
            if len(under) > 1 and abs(shift) > 1:
                return None
        for i, word in zip(under, words, strict=True):
            cells[i] = word
    return cells if 3 * misses <= len(phrases) else None


def _is_wordy(row: Sequence[str]) -> bool:
    words = [cell for cell in row if not is_missing(cell)]
    return bool(words) and not any(is_numeral(cell) or is_failure(cell) for cell in words)


def _with_row_names(header: list[str], table: Table) -> list[str]:
    """Make room for a first column without a name, if it counts the rows or holds only text."""
    header = ["", *header[1:]] if header[:1] == ["#"] else header
    rows = [row for row in table.rows[:SAMPLE] if any(row) and not is_total(row)]
    if len(rows) < 2 or len(header) != usual_width(rows) - 1:
        return header
    first = [row[0] for row in rows]
    from_0, from_1 = (first == [str(i + n) for i in range(len(first))] for n in (0, 1))
    # The spare cell could also come from a decimal comma, or from a space between date and hour.
    split_number = table.delimiter == COMMA and not any("." in "".join(row) for row in rows)
    labels = (from_0 or _is_wordy(first)) and not is_keyed(header) and not split_number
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
    width = usual_width(table.rows)
    delimiters = (table.delimiter, COMMA, *PADDING) if comment else (table.delimiter,)
    cuts = [split(line.strip(" "), delimiter) for delimiter in delimiters]
    cuts += [] if _PROSE.search(line) else [_with_row_names(names, table) for names in cuts]
    for names in cuts if width > 1 or " " not in line.strip() else ():
        named = names[: extent(names)]  # A line may end in delimiters.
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
    keyed = is_keyed(header) or any(map(names_time, header))
    dashes = "-" in first and is_missing(first[0]) and keyed
    indented = placed is not None and not placed[0]
    worded = _is_wordy(first) and (
        len(first) == len(header) or indented or first[0][:1] in ("(", "[")
    )
    return worded or is_units(first) or (dashes and all(map(is_missing, first)))


def _name_columns(
    table: Table, texts: Mapping[int, str], remarks: Mapping[int, str], spans: Spans
) -> Table:
    """Settle the header and the units, given the text of each line and each comment by number."""
    above = sorted((n for n in (*texts, *remarks) if n < table.lines[0]), reverse=True)
    if table.header is not None:
        line = texts[next(n for n in above if n in texts)]
        if len(table.header) == usual_width(table.rows) == 1 and len(line.split()) > 2:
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
    if len(lines) > 1 and is_units(split(lines[0][1], table.delimiter)):
        units_line = lines.pop(0)[1]
    for number, line in lines[:1] + [pair for pair in lines if pair[0] in remarks][:1]:
        found = _names_by_place(line, table, spans) or _names_by_order(
            line, table, number in remarks
        )
        if found:
            table = replace(table, header=found, commented=number in remarks)
            return replace(table, units=_units_in(units_line, table, spans) if units_line else [])
    last = lines[0][1].strip() if lines else ""
    listing = len(re.split(r"[\s,;|]+", last)) > 1 < usual_width(table.rows)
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
    width = len(rows[header]) if header >= 0 else usual_width(rows)
    for i, row in enumerate(rows):
        if len(row) != width:
            rows[i] = refit(lines[i][1], row, delimiter, width) or [""]
    while rows and len(rows[-1]) > 1 and not any(rows[-1]):
        rows.pop()
    return Table(path, None, rows, [number for number, _ in lines[: len(rows)]], delimiter)


def _known(
    path: str, lines: list[tuple[int, str]], remarks: dict[int, str], recognise: Recognise
) -> Table | None:
    """Lay out a table under a header that is recognised, if only in a comment."""
    for candidates in (lines, sorted([*lines, *((n, r.strip()) for n, r in remarks.items())])):
        found = find_known_header([line for _, line in candidates], recognise)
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
    ends = {i: table.rows[i] for i in sample_of(range(len(table.rows)))}
    sample = [i for i, row in ends.items() if any(map(is_numeral, row)) and not is_total(row)]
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
    table = _cut(path, lines, find_delimiter(texts))
    width = usual_width(table.rows)
    if not width:
        return None
    place, start = find_header(table.rows, width, table.delimiter)
    narrow = place is None or len(table.rows[place]) == 1
    comment = remarks.get(max((n for n in remarks if n < table.lines[start]), default=0), "")
    unnamed = narrow and "," not in comment
    if unnamed and commas_may_be_decimal(texts[start:], table.delimiter):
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


def parse(path: str, numbered: list[tuple[int, str]], recognise: Recognise | None) -> Table | None:
    """Lay out numbered lines as a table, if they hold one."""
    remarks = {
        number: re.sub(r"^\s*[#!]+", lambda mark: " " * len(mark[0]), line).rstrip()
        for number, line in numbered
        if ("#" in line or "!" in line) and is_comment(line)
    }
    lines = [(n, line) for n, line in numbered if n not in remarks and not _RULER.match(line)]
    if not lines:
        return None
    return (recognise and _known(path, lines, remarks, recognise)) or _numeric(path, lines, remarks)
