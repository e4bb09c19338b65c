"""Work out which delimiter a table has, which line is its header, and where its rows begin."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice, pairwise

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
#: Lines of text by their numbers in the file.
Lines = dict[int, str]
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


def _find_delimiter(lines: Sequence[str]) -> str:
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


def _find_header(rows: list[list[str]], width: int, delimiter: str) -> tuple[int, bool]:
    """Find the first line after the titles and any header, and tell whether there is a header."""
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
        return start + 1, True
    above = [i for i in range(start) if is_names(rows[i])]
    # A title has spaces or comes alone, so of two lines with neither the second holds units.
    terse = [i for i in above if not padded and width > 1 and " " not in "".join(rows[i])]
    named = [i for i in above if not all(re.match(r"[(\[]|-?$", cell) for cell in rows[i])]
    named = [
        i for i in named if not (i - 1 in named and is_units(rows[i]) and not is_keyed(rows[i]))
    ]
    keyed = [i for i in named if is_keyed(rows[i]) and not any(map(is_numeral, rows[i]))]
    if chosen := keyed[-1:] or terse[:1] or named[-1:]:
        return chosen[0] + 1, True
    while start and (_is_void(rows[start - 1]) or is_numeral(rows[start - 1][0])):
        start -= 1
    # A header that does not fit is still the header: its rows are then refused, and not misread.
    last = rows[start - 1] if start else []
    listing = not padded and extent(last) > 1 and " " not in "".join(last)
    unnamed = [row[:1] for row in rows[start : start + 2]] == [["1"], ["2"]]
    if not any(map(is_numeral, last)) and (listing or is_keyed(last)):
        return start, True
    return start, unnamed and 0 < len(last) == width - 1


def _commas_may_be_decimal(lines: Sequence[str], delimiter: str) -> bool:
    """Tell whether lines such as ``1,5`` could each be one number."""
    numerals = [line.strip() for line in lines if delimiter == COMMA and not _is_void([line])]
    return any("," in line for line in numerals) and all(map(is_numeral, numerals))


def _column_spans(lines: Sequence[str]) -> Spans:
    """Find the columns of rows that blanks line up. The list is empty if they do not line up."""
    rows = [[word.span() for word in re.finditer(r"\S+", line)] for line in lines]
    width = max(map(len, rows), default=0)
    full = [row for row in rows if len(row) == width]
    spans = [(min(a for a, _ in own), max(b for _, b in own)) for own in zip(*full, strict=True)]
    apart = all(left[1] <= right[0] for left, right in pairwise(spans))
    padded = any("  " in line for line in lines) and not any("\t" in line for line in lines)
    return spans if apart and padded else []


def _place_cells(line: str, spans: Spans) -> list[str] | None:
    """Cut a row in which some cells are blank, if each of the others ends where a column ends."""
    cells = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
    row = [cells.pop(end, "") for _, end in spans]
    return None if cells else row


def _place_words(line: str, spans: Spans) -> list[str] | None:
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
    names = _place_words(line, spans) if len(spans) > 1 and not _PROSE.search(line) else None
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
        _place_words(line, spans),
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


def _settle_header(table: Table, lines: Lines, spans: Spans) -> Table:
    """Give each name in a header its column, and set a line of units apart from the rows."""
    header, first = table.header or [], table.lines[0]
    line = lines[max(n for n in lines if n < first)]
    if len(header) == usual_width(table.rows) == 1 and len(line.split()) > 2:
        return replace(table, header=None)  # A sentence is a title.
    names = _names_by_place(line, table, spans) or _with_row_names(header, table)
    table = replace(table, header=names)
    if _holds_units(table, _place_words(lines[first], spans)):
        return replace(table.without_first(1), units=_units_in(lines[first], table, spans))
    return table


def _seek_header(table: Table, lines: Lines, remarks: Lines, spans: Spans) -> Table:
    """Look for names and units in the last line above the rows, and then in the last comment."""
    texts = lines | remarks
    above = sorted(n for n, text in texts.items() if n < table.lines[0] and re.search(r"\w", text))
    units = ""
    if len(above) > 1 and is_units(split(texts[above[-1]], table.delimiter)):
        units = texts[above.pop()]
    for number in above[-1:] + [n for n in above if n in remarks][-1:]:
        line, commented = texts[number], number in remarks
        if names := _names_by_place(line, table, spans) or _names_by_order(line, table, commented):
            table = replace(table, header=names, commented=commented)
            return replace(table, units=_units_in(units, table, spans) if units else [])
    last = texts[above[-1]].strip() if above else ""
    listing = len(re.split(r"[\s,;|]+", last)) > 1 and usual_width(table.rows) > 1
    return replace(table, unread_header=last if listing and not _PROSE.search(last) else "")


def _from_row(table: Table, start: int, headed: bool) -> Table:
    """Cut off the titles above a row, and the header just above it if the table is ``headed``."""
    titles = dict(zip(table.lines, table.rows[: start - 1 if headed else start], strict=False))
    header = table.rows[start - 1] if headed else None
    return replace(table.without_first(start), header=header, titles=titles)


def _cut(path: str, lines: Lines, delimiter: str, width: int | None = None) -> Table:
    """Cut lines into cells. A row that does not fit may mix tabs and spaces, and is cut again."""
    rows = [split(line, delimiter) for line in lines.values()]
    width = usual_width(rows) if width is None else width
    for i, line in enumerate(lines.values()):
        if len(rows[i]) != width and delimiter in (TAB, *PADDING):
            cuts = [split(line, other) for other in (GAP, SPACE)]
            unread = not any(map(is_numeral, rows[i])) and any(map(is_numeral, cuts[1]))
            rows[i] = next((c for c in cuts if len(c) == width), cuts[1] if unread else rows[i])
        rows[i] = rows[i] or [""]
    while rows and len(rows[-1]) > 1 and not any(rows[-1]):
        rows.pop()
    return Table(path, None, rows, list(lines)[: len(rows)], delimiter)


def _known(path: str, lines: Lines, remarks: Lines, recognise: Recognise) -> Table | None:
    """Lay out a table under the line that a reader recognises best, be it only a comment."""
    for commented in (False, True):
        comments = {n: remark.strip() for n, remark in remarks.items() if commented}
        tried = dict(sorted((lines | comments).items()))
        merits = {
            (number, delimiter): (delimiter not in PADDING, merit)
            for number, line in islice(tried.items(), PREAMBLE)
            for delimiter in DELIMITERS
            if re.search(delimiter, line) and (merit := recognise(split(line, delimiter)))
        }
        if merits:
            break
    else:
        return None
    number, delimiter = max(merits, key=merits.__getitem__)
    if delimiter == TAB:
        delimiter = _tabs_or_gaps([line for n, line in tried.items() if n >= number])
    kept = {n: line for n, line in tried.items() if n in lines or n == number}
    table = _cut(path, kept, delimiter, len(split(kept[number], delimiter)))
    table = _from_row(table, list(kept).index(number) + 1, headed=True)
    header = table.header or []
    fitting = {n: row for n, row in table.titles.items() if len(row) == len(header)}
    if lost := [n for n, row in fitting.items() if sum(map(is_numeral, row)) > 1]:
        warn(f"In {path!r}, these lines above the header were not read: {spans(lost)}.")
    if commented and all(row[0].isdigit() for row in table.rows):
        header = _with_row_names(header, table)  # The first column may be called #.
    return replace(table, header=header, commented=commented)


def _line_up(table: Table, texts: Lines) -> tuple[Table, Spans]:
    """Find the columns of a table that blanks line up, and the blank cells in its rows."""
    ends = zip(sample_of(table.lines), sample_of(table.rows), strict=True)
    sample = {n: row for n, row in ends if any(map(is_numeral, row)) and not is_total(row)}
    found = _column_spans([texts[n] for n in sample]) if table.delimiter in PADDING else []
    if len(found) != max(map(len, sample.values()), default=0):
        return table, []
    rows, lengths = list(table.rows), Counter(map(len, table.rows))
    for i, row in enumerate(rows):
        # One short row at the end is what a crash leaves.
        cut_short = i == len(rows) - 1 and lengths[len(row)] == 1
        if len(row) < len(found) and any(map(is_numeral, row)) and not cut_short:
            rows[i] = _place_cells(texts[table.lines[i]], found) or row
    return replace(table, rows=rows), found


def _numeric(path: str, lines: Lines, remarks: Lines) -> Table | None:
    """Lay out a table by where its numbers are."""
    texts = list(lines.values())
    table = _cut(path, lines, _find_delimiter(texts))
    if not (width := usual_width(table.rows)):
        return None
    start, headed = _find_header(table.rows, width, table.delimiter)
    narrow = not headed or len(table.rows[start - 1]) == 1
    comment = remarks.get(max((n for n in remarks if n < table.lines[start]), default=0), "")
    if narrow and "," not in comment and _commas_may_be_decimal(texts[start:], table.delimiter):
        if not start:
            raise table.error(
                next(i for i, text in enumerate(texts) if "," in text),
                "this could be one column with decimal commas, or two columns of whole numbers. "
                "Add a first line that names the columns.",
            )
        return _from_row(_cut(path, lines, SEMICOLON), start, headed=True)
    table = _from_row(table, start, headed)
    if not table.rows:
        return None
    table, spans = _line_up(table, lines)
    if headed:
        return _settle_header(table, lines, spans)
    return _seek_header(table, lines, remarks, spans)


def parse(path: str, numbered: Lines, recognise: Recognise | None) -> Table | None:
    """Lay out numbered lines as a table, if they hold one."""
    remarks = {
        number: re.sub(r"^\s*[#!]+", lambda mark: " " * len(mark[0]), line).rstrip()
        for number, line in numbered.items()
        if ("#" in line or "!" in line) and is_comment(line)
    }
    lines = {n: line for n, line in numbered.items() if n not in remarks and not _RULER.match(line)}
    if not lines:
        return None
    return (recognise and _known(path, lines, remarks, recognise)) or _numeric(path, lines, remarks)
