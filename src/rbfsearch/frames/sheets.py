"""Split the bytes of a text file or a workbook into rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, lru_cache, partial
from itertools import chain
from typing import Any

from rbfsearch.frames.cells import Ambiguous, plain_letters

Row = tuple[int, list[Any]]  # Its number in the file, and its cells.

MAX_BYTES, MAX_CELLS = 64 * 2**20, 20_000_000
_SEPARATORS = ",;\t| "
# Byte-order marks. Those of UTF-32 come first, since one begins with a mark of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The encodings of Windows, DOS and old Macs around the world. The first wins a tie.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "mac_roman", "cp850", "cp852", "cp866"),
    *("cp437", "iso8859_2", "iso8859_15", "koi8_r"),
)
_SAMPLE_BYTES = 2**18
# A program that cannot compute formulas stores 0 for each, and asks the spreadsheet to do it.
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# This line is appended to the text. If it ends up inside a cell, a quote was never closed.
_END = "\x1e"


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook, or a text file as it reads with one separator.

    Attributes
    ----------
    rows : callable
        Yields the rows that are not empty, from the top, each time it is called.
    title : str
        Empty for a text file.
    separator : str
        Empty for a workbook.
    is_cut : bool
        Whether a text file lacks a final newline, and so may have been cut off.
    """

    rows: Callable[[], Iterable[Row]]
    title: str = ""
    separator: str = ""
    is_cut: bool = False


def too_large() -> ValueError:
    """Return the error for a file past the limits."""
    return ValueError(
        f"it holds more than {MAX_BYTES // 2**20} MiB or {MAX_CELLS:,} cells; split it, or read "
        "it with pandas and give the frame"
    )


def text_sheets(content: bytes, words: Sequence[str]) -> list[Sheet]:
    """Return a sheet for each possible separator. The expected `words` tell code pages apart."""
    text = _decode(content, words).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is neither text nor an xlsx workbook; save it as CSV or xlsx")
    declared = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    return [
        Sheet(partial(_text_rows, text, each), "", each, not text.endswith(("\n", "\r")))
        for each in dict.fromkeys((declared[1] if declared else "") + _SEPARATORS)
        if each != '"'
    ]


def _decode(content: bytes, words: Sequence[str]) -> str:
    """Decode by the byte-order mark, as UTF-8, or by the code page that gives most `words`."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    # UTF-16 without a mark has many zero bytes, nearly all at even or all at odd positions.
    even, odd = (content[start:400:2].count(0) for start in (0, 1))
    if encoding is None and 10 * max(even, odd) > min(len(content), 400) > 20 * min(even, odd):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"its {encoding} text is damaged at byte {error.start}") from None
    telling = {plain_letters(word).casefold() for word in words if not word.isascii()}
    sample = b"\n".join(line for line in content.splitlines() if not line.isascii())[:_SAMPLE_BYTES]

    def count_words(code_page: str) -> int:
        text = plain_letters(sample.decode(code_page, "replace")).casefold()
        return sum(word in text for word in telling)

    # UTF-8 is still preferred if less than half of its letters beyond ASCII are damaged.
    as_utf8 = sample.decode("utf-8", "replace")
    is_utf8 = 2 * as_utf8.count("\ufffd") < sum(not letter.isascii() for letter in as_utf8)
    encodings = ("utf-8", *_CODE_PAGES) if is_utf8 else (*_CODE_PAGES, "utf-8")
    return content.decode(max(encodings, key=count_words), "replace")


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    # A `StringIO` would copy the text, at four bytes a letter.
    lines = chain((line[0] for line in re.finditer(r"[^\r\n]*\r?\n?", text)), [_END])
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            if any(map(str.strip, cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error:  # A cell has grown past the reader's limit.
        pass
    raise UnclosedQuote(f"row {number} opens a quote that it never closes; close or remove it")


class UnclosedQuote(ValueError):
    """A quote is never closed. The file may be sound if the separator was a wrong guess."""


def workbook_sheets(content: bytes) -> list[Sheet]:
    """Return the visible sheets of an xlsx workbook."""
    from openpyxl import load_workbook

    with _reading_workbook(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        is_large = sum(part.file_size for part in parts) > MAX_BYTES
        settings = (archive.read(p) for p in parts if p.filename.endswith("workbook.xml"))
        # This is read from the XML, since openpyxl takes a missing attribute for true.
        has_placeholders = not is_large and any(map(_RECALCULATE.search, settings))
    if is_large:
        raise too_large()

    @cache
    def book(*, computed: bool) -> Any:
        return load_workbook(io.BytesIO(content), read_only=True, data_only=computed)

    def cells(title: str, *, computed: bool) -> Iterator[Any]:
        sheet = book(computed=computed)[title]
        sheet.reset_dimensions()  # Many programs write wrong ones.
        return iter(sheet.rows)

    @cache
    def rows(title: str) -> list[Row]:
        with _reading_workbook():
            found = _sheet_rows(partial(cells, title), has_placeholders=has_placeholders)
        if found is None:
            raise too_large()
        return found

    with _reading_workbook():
        titles = [s.title for s in book(computed=False).worksheets if s.sheet_state == "visible"]
    return [Sheet(partial(rows, title), title) for title in titles]


def _sheet_rows(cells: Callable[..., Iterator[Any]], *, has_placeholders: bool) -> list[Row] | None:
    """Return a sheet's rows, or None if it is too large.

    A first pass reads the values and finds the formulas, and a second fills in the formulas'
    results. A formula that was never computed stays as its text.
    """
    from openpyxl.worksheet.cell_range import CellRange

    rows, formulas, count = {}, set(), 0
    arrays: list[CellRange] = []
    for number, row in enumerate(cells(computed=False), 1):
        if (count := count + len(row) + 1) > MAX_CELLS:
            return None
        if any(cell.value is not None for cell in row):
            rows[number] = list(map(_content, row))
        # Of the range of an array formula, only the first cell holds the formula.
        arrays = [array for array in arrays if array.max_row >= number]
        for column, cell in enumerate(row, 1):
            if cell.data_type == "f" and hasattr(cell.value, "ref"):
                arrays.append(CellRange(cell.value.ref))
            if in_array := number in rows and any(a.min_col <= column <= a.max_col for a in arrays):
                rows[number][column - 1] = "={...}"
            if in_array or cell.data_type == "f":
                formulas.add((number, column))
    for number, row in enumerate(cells(computed=True) if formulas else (), 1):
        for column, cell in enumerate(row, 1):
            is_unset = cell.value is None or (has_placeholders and cell.value == 0)
            if (number, column) in formulas and not (is_unset and cell.data_type == "n"):
                rows[number][column - 1] = _content(cell)
    return list(rows.items())


def _content(cell: Any) -> Any:
    """Return a cell's value, or both readings if its format shows another number than it holds."""
    value = cell.value
    if type(value) not in (int, float) or not value or not cell.has_style:
        return value
    if not (power := _shown_power(cell.number_format)):
        return value
    shown = f"{Decimal(repr(value)).scaleb(power).normalize():f}"
    return Ambiguous(shown + "%" * (power > 0), repr(value), shown, is_percentage=power > 0)


@lru_cache
def _shown_power(number_format: str) -> int:
    """Return the power of ten by which a format scales: 2 for "0%", and -3 for "0.0,"."""
    if re.search(r',[\s"\\]*[kKMB]\b', number_format):  # as in 1.2M, which has one reading
        return 0
    code = re.sub(r'"[^"]*"|\[[^]]*]|[\\_*].', "", number_format)
    commas = re.search(r"[0#?](,+)(?![,0#?])", code)
    return 2 if "%" in code else -3 * len(commas[1]) if commas else 0


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            yield
    except MemoryError:
        raise
    except Exception as error:  # Damage surfaces as almost any error of zipfile, XML or openpyxl.
        raise ValueError(
            f"it is not an xlsx workbook, or it is damaged ({error!r}); save it as xlsx or CSV"
        ) from error
