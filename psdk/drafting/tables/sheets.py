"""A small table's cells, as text, from a CSV file or a workbook."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from psdk.errors import PsdkError
from psdk.ingest.files import workbook
from psdk.ingest.files.text import UNDECODED, TextFile

DELIMITERS = ",;\t|"
LARGEST_BYTES = 32 * 2**20


class Row(NamedTuple):
    number: int
    cells: list[str]
    # Why it could not be split into cells.
    broken: str = ""


def workbook_sheets(
    path: Path, raw: bytes, wanted: str | None, most_rows: int | None = None
) -> dict[str, list[Row]]:
    """The sheet that is wanted, or else all that are visible."""
    found = {}
    for name, cells in workbook.sheets(path, raw, wanted):
        if cells is not None:
            if most_rows and cells.height > most_rows:
                raise PsdkError(f"{path}: sheet {name!r} has over {most_rows:,} rows: too many")
            found[name] = [Row(number, list(row)) for number, row in enumerate(cells.rows(), 1)]
    return found


def decoded(path: Path, raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding in which it was read."""
    file = TextFile(path, io.BufferedReader(io.BytesIO(raw)), encoding)
    return "".join(file.blocks()), file.encoding


def csv_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Parse CSV. A quoted cell may span lines, but one stray quote costs only its own row."""
    lines, start = [f"{line}\n" for line in text.replace("\x1a", "").split("\n")], 0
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
        if any("\n" in cell and cell.count(delimiter) >= max(2, len(cells) - 1) for cell in cells):
            cells, length, broken = [], 1, "a quote is not closed"
        if any(UNDECODED in cell for cell in cells):
            broken = "it has bytes that are not text; give the file's --encoding, such as cp1250"
        yield Row(start + 1, [_unguarded(cell) for cell in cells], broken)
        start += length


def _unguarded(cell: str) -> str:
    """Undo the ="007" and '-A by which exports keep a cell from being a number or formula."""
    cell = re.sub(r'^="(.*)"$', r"\1", cell.lstrip("\ufeff").strip())
    return re.sub(r"^'('*[=+\-@])", r"\1", cell)
