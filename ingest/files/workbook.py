"""A workbook's cells, as text."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from string import ascii_uppercase

import polars as pl

from psdk.errors import PsdkError, nearest

OLD_MARK, ZIP_MARK = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
# A sheet is read whole, as a rectangle, so one cell in a far corner would take all memory.
MOST_CELLS = 50_000_000
LARGEST_BYTES = 2**30

_BLOCK_BYTES = 2**22
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError)


def recognises(head: bytes) -> bool:
    """Whether a file begins as a workbook does. Any zip file does so too."""
    return head.startswith((OLD_MARK, ZIP_MARK))


def is_excel(file: Path) -> bool:
    """Whether a file is Excel's, and not another program's zipped document."""
    if not zipfile.is_zipfile(file):
        return True
    with zipfile.ZipFile(file) as book:
        return "xl/workbook.xml" in book.namelist()


def read_bytes(path: Path, file: Path) -> bytes:
    if file.stat().st_size > LARGEST_BYTES:
        raise PsdkError(f"{path}: is over {LARGEST_BYTES // 2**30} GiB; save it as CSV")
    return file.read_bytes()


def counts_from_1904(raw: bytes) -> bool:
    """Cells that are formatted as dates are put right for us, but bare numbers are not."""
    if not raw.startswith(ZIP_MARK):
        return False
    with zipfile.ZipFile(io.BytesIO(raw)) as book, book.open("xl/workbook.xml") as part:
        return bool(re.search(rb"""date1904=["'](?:1|true)""", part.read(_BLOCK_BYTES)))


def sheets(path: Path, raw: bytes, wanted: str | None) -> Iterator[tuple[str, pl.DataFrame | None]]:
    """The sheet that is wanted, or else all. One that is hidden then comes without its cells."""
    import fastexcel

    try:
        if raw.startswith(ZIP_MARK):
            _check_size(path, raw)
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
            if wanted is None and sheet.visible != "visible":
                yield name, None
            else:
                cells = pl.all().cast(pl.String).fill_null("").str.strip_chars()
                yield name, sheet.to_polars().select(cells)
    except (fastexcel.FastExcelError, pl.exceptions.PanicException, *_DAMAGE) as error:
        why = str(error).partition("\n")[0]
        raise PsdkError(
            f"{path}: cannot be read as a workbook; is it damaged, or under a password? ({why})"
        ) from None


def _check_size(path: Path, raw: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as book:
        if sum(member.file_size for member in book.infolist()) > LARGEST_BYTES:
            raise PsdkError(f"{path}: unpacks to over {LARGEST_BYTES // 2**30} GiB; save it as CSV")
        for name in (
            member
            for member in book.namelist()
            if "worksheets/" in member and member.endswith(".xml")
        ):
            rows, columns, rest = 0, 0, b""
            with book.open(name) as part:
                while block := part.read(_BLOCK_BYTES):
                    text = pl.Series([(rest + block).decode("latin-1")])
                    places = text.str.extract_all(r"""\sr=["'][A-Za-z]{1,9}[0-9]{1,12}""")[0]
                    numbers = (
                        places.str.slice(4)
                        .str.to_uppercase()
                        .str.strip_chars_start(ascii_uppercase)
                    )
                    rows = max([rows, *numbers.cast(pl.Int64).top_k(1)])
                    letters = places.str.slice(4).str.strip_chars_end("0123456789").unique()
                    columns, rest = max([columns, *map(_column_number, letters)]), block[-30:]
                    if rows * columns > MOST_CELLS:
                        raise PsdkError(
                            f"{path}: a sheet spans over {MOST_CELLS:,} cells; clear those far "
                            "from the table, or save it as CSV"
                        )


def _column_number(letters: str) -> int:
    return sum(
        (ascii_uppercase.index(letter) + 1) * 26**power
        for power, letter in enumerate(letters.upper()[::-1])
    )
