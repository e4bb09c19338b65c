"""Work out which delimiter a table has, which line is its header, and where its rows begin."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise

from ...base.formats import key
from ...description.deciding import role_of_column
from ...responses.run_numbers import RUN_KEYS
from .cells import is_failure, is_missing, is_numeral
from .files import COMMA, DELIMITERS, GAP, PADDING, SPACE, TAB, split

#: How many lines, from each end of a table, its layout is worked out from.
SAMPLE = 20
#: How far down a header may be.
PREAMBLE = 500

_TOTAL = re.compile(
    r"(?:grand|overall|annual|column)?(?:totals?|sums?|means?|averages?|avg|median|std|stdev"
    r"|min(?:imum)?|max(?:imum)?)(?:annual|ofallruns)?"
)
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


def is_total(row: Sequence[str]) -> bool:
    """Tell whether a row starts with a word such as Total or Mean."""
    return _TOTAL.fullmatch(key(next(filter(None, row), ""))) is not None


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


def sample_of(lines: Sequence) -> list:
    """Take some lines from both ends."""
    return [*lines[:SAMPLE], *lines[SAMPLE:][-SAMPLE:]]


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
