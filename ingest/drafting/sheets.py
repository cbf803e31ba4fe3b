"""A small table's cells, as text, from a CSV file or a workbook."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from psdk.errors import PsdkError, nearest

from ..text import UNDECODED, TextFile

DELIMITERS = ",;\t|"
LARGEST_BYTES = 32 * 2**20

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CODE_PAGES = ("cp1252", "cp1250")
# The letters of the four languages, and the punctuation that Office puts in.
_EXPECTED = set("äöüßåáéíóúőűÄÖÜÅÁÉÍÓÚŐŰ°§µ\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026")


class Row(NamedTuple):
    number: int
    cells: list[str]
    # Why it could not be split into cells.
    broken: str = ""


def is_workbook(raw: bytes) -> bool:
    return raw.startswith(_WORKBOOK_MARKS)


def workbook_sheets(path: Path, raw: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """The sheet that is wanted, or else all that are visible."""
    import fastexcel

    sheets = {}
    try:
        book = fastexcel.read_excel(raw)
        names = book.sheet_names
        if wanted is not None and wanted not in names:
            raise PsdkError(
                f"{path}: has no sheet {wanted!r}{nearest(wanted, names)}; "
                f"it has {', '.join(map(repr, names))}"
            )
        for name in names if wanted is None else [wanted]:
            # Without skip_rows, empty rows at the top are dropped and the numbers are off.
            sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if wanted is not None or sheet.visible == "visible":
                sheets[name] = [
                    Row(number, [(each or "").strip() for each in cells])
                    for number, cells in enumerate(sheet.to_polars().iter_rows(), 1)
                ]
    except fastexcel.FastExcelError as error:
        why = str(error).partition("\n")[0]
        raise PsdkError(
            f"{path}: cannot be read as a workbook; is it damaged, or under a password? ({why})"
        ) from None
    return sheets


def decoded(path: Path, raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding in which it was read."""
    file = TextFile(path, io.BufferedReader(io.BytesIO(raw)), encoding)
    return "".join(file.blocks()), file.encoding


def likely_code_page(raw: bytes) -> str | None:
    """The Windows code page in which these bytes give only the letters of our four languages."""
    if re.search(rb"\xc3[\x80-\xbf]|\xc5[\x90\x91\xb0\xb1]|\x00", raw):
        return None  # UTF-8 or UTF-16, though damaged
    high = bytes(each for each in set(raw) if each > 127)
    fitting = (each for each in _CODE_PAGES if set(high.decode(each, "replace")) <= _EXPECTED)
    return next(fitting, None)


def csv_rows(text: str, delimiter: str) -> Iterator[Row]:
    """A quoted cell may span lines, but one stray quote costs only its own row."""
    lines, start = [f"{each}\n" for each in text.replace("\x1a", "").split("\n")], 0
    while start < len(lines):
        rest = (lines[index] for index in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        line, broken = lines[start], ""
        try:
            cells, length = next(reader), reader.line_num
        except csv.Error:
            cells, length = [], 1
            if len(line) >= csv.field_size_limit():
                broken = "the row is too long"
            elif line.count('"') % 2:
                broken = "a quote is not closed"
            else:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        # Two stray quotes make one cell of all the rows between them.
        if any("\n" in each and each.count(delimiter) >= max(2, len(cells) - 1) for each in cells):
            cells, length, broken = [], 1, "a quote is not closed"
        if any(UNDECODED in each for each in cells):
            broken = "it has bytes that are not text; give the file's --encoding, such as cp1250"
        yield Row(start + 1, [_unguarded(each) for each in cells], broken)
        start += length


def _unguarded(cell: str) -> str:
    """Exports write ="007" and '-A to keep a spreadsheet from making a number or a formula."""
    cell = re.sub(r'^="(.*)"$', r"\1", cell.lstrip("\ufeff").strip())
    return re.sub(r"^'('*[=+\-@])", r"\1", cell)
