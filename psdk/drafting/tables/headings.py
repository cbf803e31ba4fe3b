"""Finds the tables in a CSV file or a workbook, and says which column is which."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice, zip_longest
from pathlib import Path

from psdk.drafting.names.vocabulary import Vocabulary, key_of, words_in
from psdk.drafting.station import Station, some_of
from psdk.drafting.tables import sheets
from psdk.drafting.tables.sheets import Row
from psdk.errors import PsdkError
from psdk.ingest.files import workbook
from psdk.ingest.files.text import UNDECODED
from psdk.model.encodings import code_page

LARGEST_BYTES = 8 * 2**20
MOST_ROWS = 20_000
MOST_COLUMNS = 200
LONGEST_CELL = 2_000

_NO_TABLES = (b"%PDF-", b"\x89PNG", b"\xff\xd8\xff", b"\x1f\x8b")
_TITLE_ROWS = 50
_HEADING_ROWS = 3
# Headings of these name one thing, so a word more changes them: "Routes locked" is no route's name.
_EXACT = ("route", "entry", "exit", "kind", "name", "number", "object", "function")
# Under such a heading may stand points, but as well routes, signals or crossings.
_STATES = {"NORMAL", "REVERSE", "N", "R", "CLEAR"}


@dataclass(frozen=True)
class Sheet:
    # The file, and the sheet if it is a workbook.
    place: str
    headings: list[str]
    # The columns for each thing, the likeliest first.
    columns: dict[str, list[int]]
    # Columns whose headings only hint at a thing. Their cells must bear the hint out.
    hinted: dict[int, str]
    rows: list[Row]

    def cell(self, row: Row, role: str) -> str:
        return row.cells[self.columns[role][0]] if role in self.columns else ""

    def describe(self, read: dict[int, str], station: Station) -> None:
        """Say how each column was read, and which were not."""
        known = [f"{self.headings[index]!r} as {role}" for index, role in sorted(read.items())]
        station.remarks.append(f"{self.place}: columns: {', '.join(known)}")
        unread = [
            repr(heading) if heading else f"column {index + 1}"
            for index, heading in enumerate(self.headings)
            if index not in read and (heading or any(row.cells[index] for row in self.rows))
        ]
        if unread:
            station.remarks.append(f"{self.place}: these columns are not read: {some_of(unread)}")


@dataclass(frozen=True)
class _Header:
    rows: list[Row]
    headings: list[str]
    columns: dict[str, list[int]]
    hinted: dict[int, str]

    @property
    def score(self) -> tuple[int, int]:
        return len(self.columns), sum(map(len, self.columns.values()))

    def sheet(self, place: str, body: list[Row]) -> Sheet:
        return Sheet(place, self.headings, self.columns, self.hinted, body)


class Headings:
    """The headings of one kind of table.

    `suffices` says whether such columns make a table. For the roles in `hintable`, a heading that
    has a known one among other words is a hint.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        table: str,
        suffices: Callable[[set[str]], bool],
        hintable: Collection[str] = (),
    ) -> None:
        self._suffices, self._hintable = suffices, hintable
        synonyms = reversed(vocabulary.table("synonyms"))
        self._synonyms = {_singular(word): _singular(key) for word, key in synonyms}
        self._fillers = set(map(_singular, vocabulary.keys("words", "fillers")))
        self._known = [(self._words(text), role) for text, role in vocabulary.table(table)]
        self._role = cache(self._find_role)

    def _words(self, heading: str) -> frozenset[str]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(s\)|'s\b", "", heading))
        joined = re.sub(r"(?i)\b([AOT])[/.]([LC])(?=s?\b)", r"\1\2", spaced)
        words = words_in(unicodedata.normalize("NFC", joined))
        return frozenset(self._synonyms.get(word, word) for word in map(_singular, words))

    def _find_role(self, heading: str) -> tuple[tuple[int, int], str] | None:
        """A heading's distance from the nearest known one, and the role of its column."""
        words = self._words(heading[:LONGEST_CELL])
        if words & {"ROUTE", "SIGNAL"} and words - self._fillers <= _STATES and words & _STATES:
            return None
        fitting = [
            ((len(words - known), place), role)
            for place, (known, role) in enumerate(self._known)
            if known == words
            or (known < words and words - known <= self._fillers and role not in _EXACT)
        ]
        if not fitting and (short := re.sub(r"\s*[(\[].*[)\]]\s*$", "", heading)) != heading:
            return self._find_role(short)
        return min(fitting, default=None)

    def _hint(self, heading: str) -> str | None:
        """The role whose heading has the most telling words in common with this one."""
        words = self._words(heading[:LONGEST_CELL])
        fitting = [
            (-len(known - self._fillers), known <= {"TRACK", "POINT"}, place, role)
            for place, (known, role) in enumerate(self._known)
            if role in self._hintable and known <= words and known - self._fillers
        ]
        return min(fitting)[-1] if fitting else None

    def _header(self, rows: list[Row]) -> _Header:
        headings, found, hinted = [], [], {}
        for index, cells in enumerate(_stacked(rows)):
            headings.append(" ".join(" ".join(cells).split()))
            # A heading over a whole group, such as "Interlocking", may add nothing to those below.
            tails = (" ".join(cells[start:]) for start in range(len(cells)))
            role = next(filter(None, map(self._role, tails)), None)
            if role and not self._is_other(cells):
                found.append((*role, index))
            elif hint := self._hint(headings[-1]):
                hinted[index] = hint
        columns: dict[str, list[int]] = {}
        for _, role_name, index in sorted(found):
            columns.setdefault(role_name, []).append(index)
        return _Header(rows, headings, columns, hinted)

    def _is_other(self, cells: list[str]) -> bool:
        """Whether a column such as "Normal" is under "Signals" or "Crossings", not points."""
        if len(cells) == 1 or self._role(" ".join(cells)):
            return False
        return self._words(cells[-1]) <= _STATES and not any(
            self._words(cell) & {"POINT", "TRACK"} for cell in cells[:-1]
        )

    def find(self, rows: list[Row]) -> _Header | None:
        filled = [row for row in islice(rows, _TITLE_ROWS) if any(row.cells)]
        headers = [
            self._header(filled[start : start + height])
            for height in range(1, _HEADING_ROWS + 1)
            for start in range(len(filled) - height + 1)
            # A row with numbers in it is data, or a title.
            if height == 1 or not any(map(_has_number, filled[start : start + height]))
        ]
        usable = [
            header
            for header in headers
            if header.columns and self._suffices({*header.columns, *header.hinted.values()})
        ]
        return max(usable, key=lambda header: header.score, default=None)


def _singular(word: str) -> str:
    """A word's singular key, without the accents that a foreign keyboard would lose."""
    key = "".join(filter(str.isalnum, unicodedata.normalize("NFD", key_of(word))))
    return key.removesuffix("S") if len(key) > 3 and not key.endswith("SS") else key


def _has_number(row: Row) -> bool:
    return any(re.search(r"\d", cell) for cell in row.cells)


def _stacked(rows: list[Row]) -> Iterator[list[str]]:
    """Each column's headings from the top. A merged cell is written only at its left end."""
    above = [""] * len(rows)
    for column in zip_longest(*(row.cells[:MOST_COLUMNS] for row in rows), fillvalue=""):
        first = next((level for level, cell in enumerate(column) if cell), None)
        above = [""] * len(rows) if first is None else [*above[:first], *column[first:]]
        yield list(dict.fromkeys(filter(None, above))) or [""]


def read_sheets(
    path: Path,
    headings: Headings,
    expected: str,
    station: Station,
    encoding: str | None = None,
    wanted: str | None = None,
) -> list[Sheet]:
    """Every table of the file that has such headings. `expected` describes one, for an error."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > LARGEST_BYTES:
        raise PsdkError(f"{path}: is over {LARGEST_BYTES // 2**20} MiB: too large for {expected}")
    if workbook.recognises(raw):
        found = sheets.workbook_sheets(path, raw, wanted, MOST_ROWS)
        tables = {f"{path.name}, sheet {name!r}": rows for name, rows in found.items()}
    else:
        if wanted is not None:
            station.remarks.append(f"{path.name}: is no workbook, so --sheet does not apply to it")
        tables = {path.name: _text_rows(path, raw, encoding, headings, station)}
    headers = {place: headings.find(rows) for place, rows in tables.items()}
    if not any(headers.values()):
        first = next((row for rows in tables.values() for row in rows if any(row.cells)), None)
        start = f"it starts {', '.join(first.cells)!r:.120}" if first else "it is empty"
        raise PsdkError(f"{path}: expected {expected}; {start}. --vocabulary adds headings")
    station.remarks += [
        f"{place}: has no such headings, and is not read"
        for place, header in headers.items()
        if not header
    ]
    return [
        sheet
        for place, header in headers.items()
        if header
        for sheet in _split(place, header, tables[place], headings, station)
    ]


def _text_rows(
    path: Path, raw: bytes, encoding: str | None, headings: Headings, station: Station
) -> list[Row]:
    if raw.startswith(_NO_TABLES):
        raise PsdkError(f"{path}: is a PDF, a picture or an archive; save the table as CSV or xlsx")
    text, _ = sheets.decoded(path, raw, encoding)
    if not encoding and UNDECODED in text:
        # A table has few letters to tell its code page by, and often only dashes.
        page = code_page([raw]) or "cp1252"
        text, _ = sheets.decoded(path, raw, page)
        station.guesses.append(f"{path.name} is {page} text; if not, give --encoding")
    if text.count("\n") > MOST_ROWS:
        raise PsdkError(f"{path}: has over {MOST_ROWS:,} rows: too many for a table")

    def score(delimiter: str) -> tuple[int, int]:
        header = headings.find(list(islice(sheets.csv_rows(text, delimiter), _TITLE_ROWS)))
        return header.score if header else (0, 0)

    return list(sheets.csv_rows(text, max(sheets.DELIMITERS, key=score)))


def _split(
    place: str, header: _Header, rows: list[Row], headings: Headings, station: Station
) -> Iterator[Sheet]:
    """The rows under a header, up to the next header, which may have other columns."""
    body: list[Row] = []
    titles = [row for row in rows if row.number < header.rows[0].number and any(row.cells)]
    if titles and (earlier := headings.find(titles)) and len(earlier.columns) > 2:
        yield from _split(place, earlier, titles, headings, station)
    elif titles:
        station.remarks.append(f"{place}: {len(titles)} row(s) above the header are a title")
    for row in rows:
        cells = [_cell(text) for text in row.cells]
        if row.number <= header.rows[-1].number or not (row.broken or key_of("".join(cells))):
            continue
        if any(_filled(row) == _filled(heading) for heading in header.rows):
            continue
        if not _has_number(row) and (other := headings.find([row])) and len(other.columns) > 2:
            yield header.sheet(place, body)
            header, body = other, []
            continue
        width, why = len(header.headings), row.broken
        if max(map(len, cells), default=0) > LONGEST_CELL:
            why = f"a cell has over {LONGEST_CELL:,} characters"
        elif any(cells[width:]):
            why = f"it has more cells than the {width} headings; is a list not in quotes?"
        if why:
            station.rejected.append(f"{place}: row {row.number} is rejected: {why}")
        else:
            body.append(Row(row.number, (cells + [""] * width)[:width]))
    yield header.sheet(place, body)


def _filled(row: Row) -> list[tuple[int, str]]:
    return [(index, key_of(cell)) for index, cell in enumerate(row.cells) if cell]


def _cell(text: str) -> str:
    """Clean a cell of what spreadsheets add: 101.0, odd spaces and dashes, hidden marks."""
    plain = re.sub(r"[\u2010-\u2015\u2212]", "-", re.sub(r"[^\S\n]", " ", text))
    seen = "".join(letter for letter in plain if letter.isprintable() or letter == "\n")
    cell = re.sub(" +", " ", seen).strip()
    # 1E5 may be a name, but a spreadsheet writes the exponent's sign.
    if re.fullmatch(r"\d(\.\d{1,15})?[Ee]\+0?\d", cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return re.sub(r"^(\d+)\.0+$", r"\1", cell)
