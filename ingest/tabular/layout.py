"""Finds the table in a log's first rows: its delimiter, its header, and its columns' places."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from . import cells, columns
from .cells import SPACES, Header
from .reading import Reading
from .time_forms import kind_of
from .words import heading, state_of

TITLE_ROWS, SAMPLE_ROWS = 200, 700
DELIMITERS = ",;\t|"

Rows = Sequence[Sequence[str]]
# A header, and the remarks on it.
Found = tuple[Header, list[str]]

_NEEDS = (
    ("time", "date"),
    ("line", "maybe line", "channel"),
    ("state", "new state", "maybe state"),
)


def _is_timed(row: Sequence[str]) -> bool:
    return any(map(kind_of, row[:50]))


def _next_rows(rows: Rows, index: int) -> list[Sequence[str]]:
    """The first three filled rows under a header, as a ruled line or a bad row may come first."""
    return [row for row in rows[index + 1 : index + 20] if any(row)][:3]


def names_all(row: Sequence[str], reading: Reading) -> bool:
    if len(row) < 3 or any(kind_of(cell) in ("both", "date", "clock") for cell in row[:50]):
        return False
    roles = {heading(cell).role for cell in row}
    words = {cell.casefold() for cell in row}
    roles |= {role for role, name in reading.columns.items() if name.casefold() in words}
    return all(roles.intersection(needed) for needed in _NEEDS) or columns.names_units(row)


def _by_all_headings(rows: Rows, reading: Reading, *, sure: bool = False) -> int | None:
    found = [n for n, row in enumerate(rows[:TITLE_ROWS]) if names_all(row, reading)]
    followed = (index for index in found if any(map(_is_timed, _next_rows(rows, index))))
    return next(followed, found[0] if found and not sure else None)


def _by_time_heading(rows: Rows, reading: Reading) -> int | None:
    given = reading.columns.get("time", "").casefold()
    for index, row in enumerate(rows[:TITLE_ROWS]):
        for n, name in enumerate(row[:50] if sum(map(bool, row)) > 1 else ()):
            if heading(name).role in _NEEDS[0] or (name and name.casefold() == given):
                under = [below[n] for below in _next_rows(rows, index) if len(below) > n]
                if any(map(kind_of, under)) and not _is_timed(row[n + 1 : n + 2]):
                    return index
    return None


def _by_content(rows: Rows, reading: Reading) -> int | None:
    """The row above the first record, if it could be a header. Otherwise -1."""
    for index, row in enumerate(rows[:TITLE_ROWS]):
        stated = reading.columns or any(
            state_of(cell, reading.states) is not None for cell in row[:50]
        )
        if len(row) > 1 and stated and _is_timed(row):
            above = [n for n in range(index) if re.search(r"\w", "".join(rows[n]))]
            if above and not _is_timed(rows[above[-1]]):
                named = sum(map(bool, rows[above[-1]]))
                if named >= max(2, sum(map(bool, row)) - 1):
                    return above[-1]
            return -1
    return None


def _bare(rows: Rows, index: int, delimiter: str) -> Header:
    if index < 0:
        width = Counter(len(row) for row in rows if _is_timed(row)).most_common(1)[0][0]
        names = [""] * width
    else:
        names = list(rows[index])
    cells.check_width(len(names))
    return Header(index + 1, delimiter, names)


def _body(rows: Rows, header: Header) -> list[list[str]]:
    under = [list(row) for row in rows[header.row :] if any(row) and row != header.names]
    return [row for row in under if _is_timed(row)] or under


def find_in_cells(rows: Rows, reading: Reading) -> Found | None:
    """Find the table in a sheet's first rows."""
    for way in (_by_all_headings, _by_time_heading, _by_content):
        if (index := way(rows, reading)) is not None:
            header = _bare(rows, index, "\t")
            return columns.assign(header, _body(rows, header), reading)
    return None


def cells_of(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("\ufeff")
    if delimiter == SPACES:
        return re.split(r"\s{2,}|\t", line.strip())
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        row = []
    return [cell.strip() for cell in row]


def find_in_text(head: str, reading: Reading, *, by_content: bool) -> Found | None:
    """Find the table in a text. Only `by_content` finds one with no heading for the time."""
    lines = head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    # Excel's own way of naming the delimiter.
    told = re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', lines[0], re.IGNORECASE)
    given = reading.delimiter or (told and told[1])
    marks = (given or DELIMITERS).replace(SPACES, "")
    tables = {mark: [cells_of(line, mark) for line in lines] for mark in marks if mark in head}
    ways: Sequence[Callable[[Rows, Reading], int | None]] = (
        (_by_content,) if by_content else (_by_all_headings, _by_time_heading)
    )
    for way in ways:
        found = [
            _bare(rows, index, mark)
            for mark, rows in tables.items()
            if (index := way(rows, reading)) is not None
        ]
        if not given:
            found = [
                header
                for header in found
                if not _is_padded_with_tabs(header, tables[header.delimiter])
            ]
        if found:
            header = min(found, key=lambda header: (header.row, -len(header.names)))
            return _delimited(header, _body(tables[header.delimiter], header), reading)
    return _aligned(lines, reading, by_content) if given in (None, SPACES) else None


def _is_padded_with_tabs(header: Header, rows: Rows) -> bool:
    if header.delimiter != "\t" or not header.row:
        return False
    named = len("\n".join(header.names).rstrip("\n").split("\n"))
    body = _body(rows, header)
    filled = {sum(map(bool, row)) for row in body}
    gaps = "" in header.names[:named] or any("" in row[:named] for row in body)
    even = {len(row) for row in body} <= {len(header.names)}
    return gaps and not even and filled == {sum(map(bool, header.names))}


def _delimited(header: Header, body: list[list[str]], reading: Reading) -> Found:
    if header.delimiter == "," and body:
        joined = [_with_millis(row) for row in body]
        width = len(header.names) - (not header.row)
        fitting = [
            row
            for row in joined
            if row and len(row) == width and (row[-1] or not header.names[-1] or width > 3)
        ]
        if len(fitting) * 10 >= len(body) * 9 and width > 2:
            body, header = fitting, replace(header, bare_comma=True, names=header.names[:width])
    return columns.assign(header, body, reading)


def _with_millis(row: list[str]) -> list[str] | None:
    for index, (time, millis) in enumerate(pairwise(row)):
        if re.search(r"[0-9][:.][0-9]{2}[:.][0-9]{2}$", time) and re.match(
            r"[0-9]{3}(?!\d)", millis
        ):
            return [*row[:index], f"{time}.{millis}", *row[index + 2 :]]
    return None


def _words_of(line: str) -> list[str]:
    """A header's words, each by itself unless it makes a known heading with the next."""
    words, names = line.split(), []
    while words:
        lengths = (n for n in (3, 2) if len(words) >= n and _is_one_heading(words[:n], line))
        length = next(lengths, 1)
        names.append(" ".join(words[:length]))
        words = words[length:]
    return names


def _is_one_heading(words: list[str], line: str) -> bool:
    text = " ".join(words)
    if text.lower() in ("date time", "datum zeit", "datum uhrzeit", "dátum idő"):
        return False
    closed = text.count("(") == text.count(")") and (")" not in text or text.endswith(")"))
    return bool(heading(text).role) and closed and text in line


def _aligned(lines: list[str], reading: Reading, by_content: bool) -> Found | None:
    lines = [line.lstrip("\ufeff") for line in lines]
    text = pl.DataFrame({"text": lines}).with_columns(position=pl.int_range(pl.len()) + 1)
    tied = cells.tied(pl.col("text"), whole_times=True)
    split = text.select(
        a=cells.spaced(tied), b=cells.spaced(tied, r"\s+"), c=cells.is_blank(SPACES)
    )
    by_gaps: Rows = [[] if blank else row for row, _, blank in split.iter_rows()]
    by_words: Rows = [[] if blank else row for _, row, blank in split.iter_rows()]
    either = [
        a if len(a) > 2 and _is_timed(a) else b for a, b in zip(by_gaps, by_words, strict=True)
    ]
    if by_content:
        index = _by_content(by_gaps if by_gaps[1:2] and len(by_gaps[0]) > 2 else either, reading)
    else:
        # Any title may have the word "time" in it, so among single words it counts only first.
        firsts = [[*words[:1], *"-" * (len(words) > 1)] for words in by_words]
        found = (
            _by_all_headings(by_gaps, reading, sure=True),
            _by_all_headings(either, reading, sure=True),
            _by_time_heading(by_gaps, reading),
            _by_time_heading(firsts, reading),
        )
        index = next((place for place in found if place is not None), None)
    if index is None:
        return None
    timed = [n for n in range(index + 1, len(lines)) if _is_timed(either[n])]
    if not timed:
        return None
    headers = [_bare(either, index, SPACES)]
    if index >= 0:
        body = [lines[n] for n in timed]
        headers = [
            _spaced_header(index, lines[index], names, body) for names in _headings(lines[index])
        ]

    def body_under(header: Header) -> list[list[str]]:
        every = list(range(len(header.names)))
        rows = cells.split(text[timed], header, every).filter(pl.col("broken").is_null())
        return [list(row) for row in rows.select(map(cells.cell, every)).iter_rows()]

    def states_found(tried: tuple[Header, list[list[str]]]) -> int:
        counts = Counter(cell for row in tried[1] for cell in row).most_common(1000)
        return sum(count for cell, count in counts if state_of(cell, reading.states) is not None)

    tried = [(header, body_under(header)) for header in headers]
    fitting = [attempt for attempt in tried if len(attempt[1]) * 2 > len(timed)]
    header, rows = max(
        fitting or tried,
        key=lambda attempt: (names_all(attempt[0].names, reading), states_found(attempt)),
    )
    return columns.assign(header, rows, reading)


def _headings(line: str) -> list[list[str]]:
    """The ways to split a header, likeliest first: a space may part two headings, or lie in one."""
    by_gaps = cells_of(line, SPACES)
    parted = [
        name
        for cell in by_gaps
        for name in (
            _words_of(cell) if all(heading(word).role for word in _words_of(cell)) else [cell]
        )
    ]
    ways = dict.fromkeys(map(tuple, (by_gaps, parted, _words_of(line), line.split())))
    return [list(way) for way in ways if len(way) > 1] or [by_gaps]


def _spaced_header(index: int, line: str, names: list[str], body: list[str]) -> Header:
    cells.check_width(len(names))
    apart = {"date", "time"} <= {heading(name).role for name in names}
    return Header(
        index + 1, SPACES, names, starts=_starts(line, names, body), whole_times=not apart
    )


def _starts(line: str, names: list[str], body: list[str]) -> list[int]:
    """Between two headings, the last place before which nearly every row has a space."""
    starts, end = [0], line.find(names[0]) + len(names[0])
    for name in names[1:]:
        start = line.find(name, end)
        places = range(start, end, -1)
        spaces = [sum(row[n - 1 : n] in (" ", "") for row in body) for n in places]
        if not spaces or max(spaces) * 10 < len(body) * 8:
            return []
        starts.append(places[spaces.index(max(spaces))])
        end = start + len(name)
    return starts


def another_header(text: str, header: Header, reading: Reading) -> Header | None:
    """The header that a row further down is, if it is one. It has no roles yet."""
    for mark in dict.fromkeys(header.delimiter + DELIMITERS):
        row = cells_of(text, mark)
        own = mark == header.delimiter
        if own and text.lstrip("\ufeff").split() == " ".join(header.names).split():
            return header
        other = Header(0, mark, row)
        if own and header.is_like(other):
            return header
        timed = own and header.wide and len(row) > 1 and heading(row[0]).role in _NEEDS[0]
        if names_all(row, reading) or (timed and all(row[:2]) and not _is_timed(row)):
            return other
    return None
