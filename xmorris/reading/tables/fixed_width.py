"""Tell from where text stands in a line which column it belongs to, as a reader's eye does."""

import re
from collections.abc import Sequence
from itertools import pairwise

#: Where each column starts and ends, in characters.
Spans = list[tuple[int, int]]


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
    cells, misses = [""] * len(spans), 0
    phrases = list(re.finditer(r"\S+(?: \S+)*", line))
    for phrase in phrases:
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
