"""Read a table as people save one: text in any encoding, or a workbook."""

import codecs
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.checks import MAX_TABLE_BYTES, check_limit
from ...base.errors import FileError, InputError, quoted
from ...base.files import PathLike
from ...base.formats import join
from .layout import PREAMBLE, Lines, Recognise, parse
from .table import MISSING, PADDING, QUOTED, SAMPLE, Table, is_comment, usual_width

#: A sheet of a workbook: its name, or its place counted from 0.
Sheet = str | int | None

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")+$')

#: How many lines at each end of a long file are read one by one.
_END_LINES = PREAMBLE + 5 * SAMPLE
_DECIMAL = re.compile(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?")
#: Before version 3.1, pandas reads the last digit of a float exactly only when it is asked to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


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


def _records(text: str, path: str, first: int = 1) -> Iterator[tuple[int, str]]:
    """List the lines that are not blank, by number, joining those that one quoted cell spans."""
    lines = enumerate(text.split("\n"), first)
    for number, line in lines:
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not is_comment(line):
            for _, more in lines:
                line += "\n" + more
                if more.count('"') % 2:
                    break
            if not re.search(rf"{QUOTED} *(?:[,;|\t][^\n]*)?\Z", line) or line.count('"') % 2:
                raise InputError(
                    f"{path!r}, line {number}: a quotation mark is never closed in "
                    f"{line.splitlines()[0]!r:.80}. Close it or remove it."
                )
        if line and not line.isspace():
            yield number, line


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

    lines: Lines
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
    return Page({n: _line(row, width) for n, row in rows.items()}, frozenset(percent))


def _sheets(data: bytes, path: str, limit: int, sheet: Sheet) -> dict[str, Page]:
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


def _check_last_number(table: Table) -> None:
    """Refuse a file without a last line end, if its last number stops short of a fixed format."""
    *tails, last = (row[-1].partition(".")[2].lower() for row in table.rows[-SAMPLE:])
    fixed = len(set(map(len, tails))) == 1 and any(re.search("0($|[ed])", t) for t in tails)
    shorter = len(tails) > 1 and len(last) < len(tails[0]) > 2
    if fixed and shorter and re.match(r"[-+\d]", table.rows[-1][-1]):
        raise table.error(
            -1,
            f"the file seems cut short in the number {table.rows[-1][-1]!r}. If it is whole, "
            "end its last line.",
        )


def _read_bulk(table: Table, text: str) -> list[np.ndarray] | None:
    """Read lines with pandas, if each is a plain row. Decimals become floats at once."""
    width, lines = usual_width(table.rows), text.count("\n")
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
        tail = _records(text[stop + 1 :], path, lines - _END_LINES + 2)
        table = parse(path, dict([*_records(head[0], path), *tail]), None)
        # A last row without a label may hold the sums of all the others.
        if table and table.rows and table.lines[0] <= PREAMBLE and not table.may_hold_sums():
            bulk = _read_bulk(table, text[head.end() : stop + 1])
            return bulk and replace(table, bulk=(_END_LINES + 1, bulk))  # type: ignore[return-value]
    return None


def _only_table(
    path: str, pages: dict[str, Page], sheet: Sheet, recognise: Recognise | None
) -> Table:
    """Lay out the one page that holds a table. A header that is recognised sets one apart."""
    pages = {title: page for title, page in pages.items() if page.lines}
    if not pages:
        what = repr(path) if sheet is None else f"The sheet {sheet!r} of {path!r}"
        raise FileError(f"{what} is empty. Check that the program that writes it has finished.")
    parsed = {title: parse(path, page.lines, recognise) for title, page in pages.items()}
    tables = {title: table for title, table in parsed.items() if table and table.rows}
    if recognise:
        known = {title: t for title, t in tables.items() if t.header and recognise(t.header)}
        tables = known or tables
    if len(tables) > 1:
        raise InputError(
            f"{path!r} has a table on each of the sheets {quoted(tables)}. Choose one, as in "
            f"sheet={next(iter(tables))!r}."
        )
    if not tables:
        first = next(line for page in pages.values() for line in page.lines.values())
        raise InputError(
            f"{path!r} has no rows of numbers: it starts with {first!r:.80}. Check that it is the "
            "right file, and is not cut short."
        )
    ((title, table),) = tables.items()
    return replace(table, percent_cells=pages[title].percent_cells)


def read_table(
    path: PathLike,
    *,
    recognise: Recognise | None = None,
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
        return _only_table(name, _sheets(data, name, limit, sheet), sheet, recognise)
    if sheet is not None:
        raise InputError(f"{name!r} is not an .xlsx workbook, so it has no sheet {sheet!r}.")
    text, data = decode(data, name), b""
    table = _read_long(name, text) if bulk else None
    table = table or _only_table(name, {"": Page(dict(_records(text, name)))}, None, recognise)
    if not (text.endswith("\n") or recognise):
        _check_last_number(table)
    return replace(table, ended=text.endswith("\n"))
