"""Finds the table in a wiring list, and says which column is which."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from psdk.drafting.tables import sheets
from psdk.drafting.tables.sheets import Row
from psdk.drafting.wiring_lists.draft import Draft
from psdk.drafting.wiring_lists.words import (
    COLUMNS,
    INFORMATION_WORDS,
    KIND_WORDS,
    folded,
    role_words,
)
from psdk.errors import PsdkError
from psdk.ingest.files import workbook
from psdk.ingest.files.text import UNDECODED
from psdk.ingest.tabular.words import heading
from psdk.model.encodings import code_page

EXPECTED = "a wiring list whose header names a column such as line, input, Eingang, bemenet or tulo"

_TITLE_ROWS = 50
_HEAD_BYTES = 2**16
# Nothing, a ruled line, or the fence around a table that was copied from a page.
_BLANK = re.compile(r"(?:[-=_`]{3,})?")
_RANKS = {word: rank for rank, word in enumerate(COLUMNS)}


@dataclass(frozen=True)
class Table:
    header: Row
    rows: list[Row]
    # The index of each column that is read.
    columns: dict[str, int]


def find_table(
    path: Path, head: bytes, encoding: str | None, sheet: str | None, draft: Draft
) -> Table | None:
    """Find a file's wiring list, if any. `head` is the file, or more than a list may hold."""
    if workbook.recognises(head):
        _check_size(path, head)
        rows = _from_workbook(path, head, sheet, draft)
    elif sheet is not None:
        raise PsdkError(f"{path}: is not a workbook, so it has no --sheet")
    else:
        rows = _from_text(path, head, encoding, draft)
    header = _header(rows)
    if not header:
        return None
    if titles := sum(any(row.cells) for row in rows if row.number < header.number):
        draft.remarks.append(f"{titles} row(s) above the header are taken as a title")
    body = [row for row in rows if row.number > header.number]
    body = [row for row in body if row.broken or not _BLANK.fullmatch("".join(row.cells))]
    names = [folded(cell) for cell in header.cells]
    body = [row for row in body if [folded(cell) for cell in row.cells] != names]
    for row in body:
        if _score(row) >= max(3, _score(header) - 1):
            raise PsdkError(
                f"{path}: row {row.number} is a header that differs from row {header.number}; "
                "give all rows the same columns"
            )
    return Table(header, body, _columns(path, header, body, draft))


def _check_size(path: Path, raw: bytes) -> None:
    if len(raw) > sheets.LARGEST_BYTES:
        raise PsdkError(f"{path}: is over {sheets.LARGEST_BYTES // 2**20} MiB: too large a list")


def _from_workbook(path: Path, raw: bytes, wanted: str | None, draft: Draft) -> list[Row]:
    found = sheets.workbook_sheets(path, raw, wanted)
    headers = {name: header for name, rows in found.items() if (header := _header(rows))}
    # A cover sheet may well have a cell that says "Name".
    lists = [name for name, header in headers.items() if _score(header) > 1] or list(headers)
    if not lists:
        names = ", ".join(map(repr, found))
        raise PsdkError(f"{path}: expected {EXPECTED}, and found none in {names}")
    if len(lists) > 1:
        names = ", ".join(map(repr, lists))
        raise PsdkError(f"{path}: has several wiring lists; choose one with --sheet: {names}")
    draft.source = f"wiring list, sheet {lists[0]!r}"
    if others := [repr(name) for name in found if name != lists[0]]:
        draft.remarks.append(f"these sheets are not read: {', '.join(others)}")
    return found[lists[0]]


def _from_text(path: Path, raw: bytes, encoding: str | None, draft: Draft) -> list[Row]:
    head = raw[:_HEAD_BYTES]
    delimiter = _delimiter(sheets.decoded(path, head, encoding)[0])
    if not delimiter and not encoding:
        delimiter = _delimiter(head.decode("cp1250", "replace").replace("\r", "\n"))
    if not delimiter:
        return []
    _check_size(path, raw)
    text, used = sheets.decoded(path, raw, encoding)
    if not encoding and UNDECODED in text and (page := code_page([raw])) not in (None, "utf-8"):
        text, used = sheets.decoded(path, raw, page)
        example = re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)[-1]
        draft.guesses.append(f"the text is {page}, as in {example!r}; if not, give --encoding")
    draft.source = f"wiring list, {used}"
    rows = list(sheets.csv_rows(text, delimiter))
    header = _header(rows)
    if not header or header.broken:
        raise PsdkError(f"{path}: its header is not {used} text; give --encoding, such as cp1250")
    return rows


def _delimiter(text: str) -> str | None:
    headers = {mark: _header(sheets.csv_rows(text, mark)) for mark in sheets.DELIMITERS}
    scores = {mark: (_score(row), len(row.cells)) for mark, row in headers.items() if row}
    # Under the wrong delimiter, a log's header is one cell and so no longer looks like a log's.
    if not scores or any(map(_is_log_header, _first_rows(text))):
        return None
    return max(scores, key=scores.__getitem__)


def _first_rows(text: str) -> Iterable[Row]:
    for delimiter in sheets.DELIMITERS:
        yield from islice(sheets.csv_rows(text, delimiter), _TITLE_ROWS)


def _is_log_header(row: Row) -> bool:
    roles = {heading(cell).role for cell in row.cells}
    return "time" in roles and not roles.isdisjoint(("state", "new state"))


def _known(cell: str) -> str | None:
    """The column's word in a heading such as "Input (name)" or "Eingang / Input"."""
    spellings = (cell, *re.split(r"[/\n(\[]| or ", cell))
    return next((word for word in map(folded, spellings) if word in COLUMNS), None)


def _score(row: Row) -> int:
    """How many kinds of column a row names, or 0 if the line is not one of them."""
    words = {word for word in map(_known, row.cells) if word}
    named = {COLUMNS[word] for word in words}
    # By itself, "signal" is a kind in a row of data.
    return len(named) if "line" in named and not words <= KIND_WORDS.keys() else 0


def _header(rows: Iterable[Row]) -> Row | None:
    filled = [row for row in islice(rows, _TITLE_ROWS) if any(row.cells)]
    best = max(filled, key=_score, default=None)
    if not best or not _score(best) or _is_log_header(best):
        return None
    # Any text may have the word "line" somewhere, so alone it counts only near the top.
    return best if _score(best) > 1 or best in filled[:3] else None


def _holds_something_else(column: str, values: list[str]) -> bool:
    """Whether values belie a heading: "Type" may be the input's, "Contact" a contact number."""
    if column in ("polarity", "role"):
        known = sum(role_words(value) is not None for value in values)
    elif column in ("kind", "information"):
        vocabulary = KIND_WORDS if column == "kind" else INFORMATION_WORDS
        known = sum(folded(value) in vocabulary for value in values)
    else:
        return False
    return len(values) >= 4 and known * 4 < len(values)


def _columns(path: Path, header: Row, body: list[Row], draft: Draft) -> dict[str, int]:
    words = {index: word for index, word in enumerate(map(_known, header.cells)) if word}
    for index in words:
        if [cell.casefold() for cell in header.cells].count(header.cells[index].casefold()) > 1:
            name = header.cells[index]
            raise PsdkError(f"{path}: row {header.number} names the column {name!r} twice")

    filled = {
        index: [row.cells[index] for row in body if any(row.cells[index : index + 1])]
        for index in words
    }
    for index, values in filled.items():
        if _holds_something_else(COLUMNS[words[index]], values):
            name = COLUMNS[words.pop(index)]
            draft.guesses.append(
                f"column {header.cells[index]!r} is not the {name}, for hardly any of its values "
                f"is known as one; the first is {values[0]!r:.60}"
            )

    def unfitness(index: int) -> tuple[bool, bool, int]:
        """Rank a column: "Input" may hold terminal numbers, and "Line" the railway's line."""
        if COLUMNS[words[index]] != "line":
            return False, False, _RANKS[words[index]]
        values = filled[index]
        repeats = len(set(values)) * 3 < len(values) or not values
        return repeats, all(value.isdigit() for value in values), _RANKS[words[index]]

    columns: dict[str, int] = {}
    for index in sorted(words, key=unfitness):
        name = COLUMNS[words[index]]
        if columns.setdefault(name, index) != index and name == "line":
            chosen, other = header.cells[columns[name]], header.cells[index]
            draft.guesses.append(f"the lines' names are in column {chosen!r}, not in {other!r}")
    read = sorted(columns.items(), key=lambda pair: pair[1])
    draft.remarks.append(
        "columns: " + ", ".join(f"{header.cells[index]!r} as {name}" for name, index in read)
    )
    unread = [
        repr(cell) for n, cell in enumerate(header.cells) if cell and n not in columns.values()
    ]
    if unread:
        draft.remarks.append(f"these columns are not read: {', '.join(unread)}")
    return columns
