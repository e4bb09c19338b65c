"""What the text of a cell means: a number in any usual spelling, a gap, or a failure."""

import re
from collections.abc import Sequence

import numpy as np

from ...base.errors import warn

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
    sign, power = "-" * (found["sign"] not in "+"), (found["power"] or "0").replace("−", "-")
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
