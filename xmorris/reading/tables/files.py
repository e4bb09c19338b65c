"""Get the lines of a text file or the sheets of a workbook, and cut lines into cells."""

import codecs
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...base.checks import check_limit
from ...base.errors import FileError, InputError, quoted
from ...base.formats import FORMULA, join
from .cells import EXCEL_ERROR, is_numeral

#: A sheet of a workbook: its name, or its place counted from 0.
Sheet = str | int | None

#: Delimiters, as patterns, in order of preference. The last two pad columns to line them up.
TAB, SEMICOLON, PIPE, COMMA, GAP, SPACE = DELIMITERS = ("\t", ";", r"\|", ",", r"\s\s+|\t", r"\s+")
PADDING = (GAP, SPACE)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(rf"\s*(?!{EXCEL_ERROR})(?:[#!]|\"[#!][^\"]*\"[\s,;]*$)")
_REMARK = re.compile(rf"(?:^|\s)(?!{EXCEL_ERROR})[#!]")
_QUOTED = r'"(?:[^"]|"")*"'
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")+$')


def read_bytes(path: str, limit: int) -> bytes:
    """Read a file that is no larger than ``limit``."""
    remedy = "Check that it is the right file. Large outputs belong in NetCDF."
    file = Path(path).expanduser()
    try:
        check_limit(f"The size of {path!r} in bytes", file.stat().st_size, limit, remedy)
        return file.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path!r}: {error.strerror}. Check the path.") from error


def _decode_narrow(data: bytes) -> str:
    """Decode UTF-8, and as Windows-1252 the bytes that are not: a file may mix the two."""
    text = data.decode("utf-8", "surrogateescape")
    if text.isascii():
        return text
    stray = re.compile("[\udc80-\udcff]")
    return stray.sub(lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)


def decode(data: bytes, path: str) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, and make every line end the same."""
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    halves = data[1:200:2], data[0:200:2]
    for half, other, name in zip(halves, halves[::-1], ("utf-16-le", "utf-16-be"), strict=True):
        if half.count(0) > len(half) / 2 > other.count(0):
            encodings.append(name)
    with suppress(UnicodeDecodeError):
        text = data.decode(encodings[0]) if encodings else _decode_narrow(data)
        if "\0" not in text:
            text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
            for end in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
                text = text.replace(end, "\n")
            return text
    raise FileError(
        f"{path!r} is damaged, or is not a table. Save it as .xlsx, or as text in UTF-8, UTF-16 "
        "or Windows-1252."
    )


def records(text: str, path: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """List the lines that are not blank, by number, joining those that one quoted cell spans."""
    lines = enumerate(text.split("\n"), first)
    for number, line in lines:
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not is_comment(line):
            for _, more in lines:
                line += "\n" + more
                if more.count('"') % 2:
                    break
            if not re.search(rf"{_QUOTED} *(?:[,;|\t][^\n]*)?\Z", line) or line.count('"') % 2:
                raise InputError(
                    f"{path!r}, line {number}: a quotation mark is never closed in "
                    f"{line.splitlines()[0]!r:.80}. Close it or remove it."
                )
        if line and not line.isspace():
            yield number, line


def is_comment(line: str) -> bool:
    """Tell whether a line starts with ``#`` or ``!``. A spreadsheet's ``#N/A`` is a cell."""
    return _COMMENT.match(line) is not None


def unquote(cell: str) -> str:
    """Take the quotes and the padding off a cell."""
    if re.fullmatch(_QUOTED, cell):
        cell = cell[1:-1].replace('""', '"')
    elif re.fullmatch("'[^']+'", cell):
        cell = cell[1:-1]
    return (cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell).strip()


def split(line: str, delimiter: str) -> list[str]:
    """Cut a line into cells, without their padding, their quotes or a comment at the end."""
    if not ('"' in line or "'" in line or "#" in line or "!" in line or delimiter == GAP):
        if delimiter == SPACE:
            return line.split()
        return list(map(str.strip, line.split(delimiter[-1])))
    line = (line.strip() if delimiter in PADDING else line) + "\0"
    cell = re.compile(rf"( *{_QUOTED} *?|.*?)(?:{delimiter}|\0)", re.DOTALL)
    cells = [found.strip() for found in cell.findall(line)]
    for i, text in enumerate(cells):
        remark = None if re.fullmatch(_QUOTED, text) else _REMARK.search(text)
        if remark is None:
            continue
        before = text[: remark.start()].strip()
        # In `a,see # 3,0,1` and in `Run #,y` the mark belongs to the cell.
        inside = any(map(is_numeral, cells[i + 1 :])) or remark.end() == len(text)
        if delimiter in PADDING or is_numeral(before) or not inside:
            cells[i:] = [before] if before else []
            break
    return [unquote(text) for text in cells]


def _line(cells: list[str], width: int) -> str:
    text, cells = " ".join(cells).strip(), cells + [""] * (width - len(cells))
    if is_comment(cells[0]) and any(cells[1:]):  # It may be a header.
        return f"{cells[0]},{join(cells[1:])}"
    return text if is_comment(text) else join(cells)


def _chosen(pages: list[Any], sheet: Sheet, path: str) -> list[Any]:
    """Pick the sheet that was asked for, or else all that are visible."""
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    for place, page in enumerate(pages):
        if sheet == place or str(sheet).strip().casefold() == page.title.strip().casefold():
            return [page]
    raise InputError(
        f"{path!r} has no sheet {sheet!r}. Name one of {quoted((p.title for p in pages), 50)}."
    )


class Page(NamedTuple):
    """The numbered lines of a text file or a sheet, and where its percentages are."""

    lines: list[tuple[int, str]]
    percent_cells: frozenset[tuple[int, int]] = frozenset()


def _page(sheet: Any, path: str, limit: int) -> Page:
    sheet.reset_dimensions()  # Some programs record a wrong size.
    rows, percent = {}, set()
    for number, row in enumerate(sheet.iter_rows(), 1):
        if any(cell.value is not None for cell in row):
            rows[number] = ["" if cell.value is None else str(cell.value) for cell in row]
            numbers = (i for i, cell in enumerate(row) if isinstance(cell.value, int | float))
            # A percent sign in quotes or after a backslash is only shown, and scales nothing.
            forms = {i: re.sub(r'".*?"|\\.', "", row[i].number_format) for i in numbers}
            percent |= {(number, i) for i, form in forms.items() if "%" in form}
    width = max(map(len, rows.values()), default=0)
    check_limit(f"The cells in {path!r}", width * len(rows), limit, "Save fewer.")
    return Page([(n, _line(row, width)) for n, row in rows.items()], frozenset(percent))


def sheets(data: bytes, path: str, limit: int, sheet: Sheet) -> dict[str, Page]:
    """Turn sheets into numbered lines of commas. Formulas give their saved values."""
    import openpyxl

    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        check_limit(f"The unpacked size of {path!r} in bytes", size, limit, "Save less in it.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and the like.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _chosen(book.worksheets, sheet, path)
            return {page.title: _page(page, path, limit) for page in chosen}
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, the XML or openpyxl.
        raise FileError(
            f"{path!r} cannot be read as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
