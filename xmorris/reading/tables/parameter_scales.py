"""Read the columns of a parameter table that ask for a log scale."""

import re
import unicodedata

from ...base.formats import key
from .cells import to_number
from .parameter_columns import Columns, candidates
from .parameter_rows import YES, Row
from .table import Table

_LOG = re.compile("(?:log(?:10|2|e|arithmic|uniform|unif)?|ln)(?:scale|space)?")
_LINEAR = {"", "lin", "linear", "unif", "uniform", "none", "na"}


def _word(cells: list[str], place: int) -> str:
    return key(unicodedata.normalize("NFKC", "".join(cells[place : place + 1])))


def _scale_columns(table: Table, columns: Columns) -> list[int]:
    """Find the columns that give the scale: by their name, or as they say only log and linear."""
    header = table.header or []
    found = candidates(header, columns)
    if "scale" in found or "scale" in columns:
        return found.get("scale", [])
    free = set(range(len(header))).difference(*found.values())
    words = {i: {_word(cells, i) for cells in table.rows} - _LINEAR for i in free}
    return [i for i in sorted(free) if words[i] and all(map(_LOG.fullmatch, words[i]))]


def read_scales(table: Table, rows: list[Row], columns: Columns) -> None:
    """Note in each row what columns such as ``scale`` or PEST's ``partrans`` ask for."""
    header = table.header or []
    for i in _scale_columns(table, columns):
        yes = YES if "log" in key(header[i]) else ("yes", "true")  # A scale of 1 is a factor.
        for row, cells in zip(rows, table.rows, strict=True):
            word = _word(cells, i)
            plain = key(row.get("distribution", "")) in ("", "unif", "uniform")
            if word in ("fixed", "tied"):
                row |= {"fixed": "yes", "pest": word}
            elif (_LOG.fullmatch(word) or word in yes) and plain and "choices" not in row:
                row["distribution"] = "loguniform"
            elif word.startswith(("log", "ln")) or word in yes:
                row |= {} if "log" in row.get("distribution", "").lower() else {"scale": word}
    if {"parval1", "scale", "offset"} <= set(keys := list(map(key, header))):
        for row, cells in zip(rows, table.rows, strict=True):
            given = dict(zip(keys, map(to_number, cells), strict=False))
            if given.get("scale") not in (None, 1) or given.get("offset"):
                row["rescaled"] = "yes"
