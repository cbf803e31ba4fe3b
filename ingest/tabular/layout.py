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
    """A ruled line, a row of units or a bad row may come between a header and its first record."""
    return [each for each in rows[index + 1 : index + 20] if any(each)][:3]


def names_all(row: Sequence[str], reading: Reading) -> bool:
    if len(row) < 3 or any(kind_of(each) in ("both", "date", "clock") for each in row[:50]):
        return False
    roles = {heading(each).role for each in row}
    words = {each.casefold() for each in row}
    roles |= {role for role, name in reading.columns.items() if name.casefold() in words}
    return all(roles.intersection(each) for each in _NEEDS) or columns.names_units(row)


def _by_all_headings(rows: Rows, reading: Reading, *, sure: bool = False) -> int | None:
    found = [n for n, row in enumerate(rows[:TITLE_ROWS]) if names_all(row, reading)]
    followed = (each for each in found if any(map(_is_timed, _next_rows(rows, each))))
    return next(followed, found[0] if found and not sure else None)


def _by_time_heading(rows: Rows, reading: Reading) -> int | None:
    given = reading.columns.get("time", "").casefold()
    for index, row in enumerate(rows[:TITLE_ROWS]):
        for n, name in enumerate(row[:50] if sum(map(bool, row)) > 1 else ()):
            if heading(name).role in _NEEDS[0] or (name and name.casefold() == given):
                under = [each[n] for each in _next_rows(rows, index) if len(each) > n]
                if any(map(kind_of, under)) and not _is_timed(row[n + 1 : n + 2]):
                    return index
    return None


def _by_content(rows: Rows, reading: Reading) -> int | None:
    """The row above the first record, if it could be a header. Otherwise -1."""
    for index, row in enumerate(rows[:TITLE_ROWS]):
        stated = reading.columns or any(
            state_of(each, reading.states) is not None for each in row[:50]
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
        width = Counter(len(each) for each in rows if _is_timed(each)).most_common(1)[0][0]
        names = [""] * width
    else:
        names = list(rows[index])
    cells.check_width(len(names))
    return Header(index + 1, delimiter, names)


def _body(rows: Rows, header: Header) -> list[list[str]]:
    under = [list(each) for each in rows[header.row :] if any(each) and each != header.names]
    return [each for each in under if _is_timed(each)] or under


def find_in_cells(rows: Rows, reading: Reading) -> Found | None:
    """In a sheet."""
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
    return [each.strip() for each in row]


def find_in_text(head: str, reading: Reading, *, by_content: bool) -> Found | None:
    """Only `by_content` is a table found whose header does not name the time."""
    lines = head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    # Excel's own way of naming the delimiter.
    told = re.fullmatch(r'"?sep=([^\w"])"?[,;\s]*', lines[0], re.IGNORECASE)
    given = reading.delimiter or (told and told[1])
    marks = (given or DELIMITERS).replace(SPACES, "")
    tables = {mark: [cells_of(each, mark) for each in lines] for mark in marks if mark in head}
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
            found = [x for x in found if not _is_padded_with_tabs(x, tables[x.delimiter])]
        if found:
            header = min(found, key=lambda each: (each.row, -len(each.names)))
            return _delimited(header, _body(tables[header.delimiter], header), reading)
    return _aligned(lines, reading, by_content) if given in (None, SPACES) else None


def _is_padded_with_tabs(header: Header, rows: Rows) -> bool:
    if header.delimiter != "\t" or not header.row:
        return False
    named = len("\n".join(header.names).rstrip("\n").split("\n"))
    body = _body(rows, header)
    filled = {sum(map(bool, each)) for each in body}
    gaps = "" in header.names[:named] or any("" in each[:named] for each in body)
    even = {len(each) for each in body} <= {len(header.names)}
    return gaps and not even and filled == {sum(map(bool, header.names))}


def _delimited(header: Header, body: list[list[str]], reading: Reading) -> Found:
    if header.delimiter == "," and body:
        joined = [_with_millis(each) for each in body]
        width = len(header.names) - (not header.row)
        fitting = [
            x
            for x in joined
            if x and len(x) == width and (x[-1] or not header.names[-1] or width > 3)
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
    lines = [each.lstrip("\ufeff") for each in lines]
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
        firsts = [[*each[:1], *"-" * (len(each) > 1)] for each in by_words]
        found = (
            _by_all_headings(by_gaps, reading, sure=True),
            _by_all_headings(either, reading, sure=True),
            _by_time_heading(by_gaps, reading),
            _by_time_heading(firsts, reading),
        )
        index = next((each for each in found if each is not None), None)
    if index is None:
        return None
    timed = [n for n in range(index + 1, len(lines)) if _is_timed(either[n])]
    if not timed:
        return None
    headers = [_bare(either, index, SPACES)]
    if index >= 0:
        body = [lines[n] for n in timed]
        headers = [_spaced_header(index, lines[index], x, body) for x in _headings(lines[index])]

    def body_under(header: Header) -> list[list[str]]:
        every = list(range(len(header.names)))
        rows = cells.split(text[timed], header, every).filter(pl.col("broken").is_null())
        return [list(each) for each in rows.select(map(cells.cell, every)).iter_rows()]

    def states_found(tried: tuple[Header, list[list[str]]]) -> int:
        counts = Counter(each for row in tried[1] for each in row).most_common(1000)
        return sum(count for each, count in counts if state_of(each, reading.states) is not None)

    tried = [(each, body_under(each)) for each in headers]
    fitting = [each for each in tried if len(each[1]) * 2 > len(timed)]
    header, rows = max(
        fitting or tried, key=lambda x: (names_all(x[0].names, reading), states_found(x))
    )
    return columns.assign(header, rows, reading)


def _headings(line: str) -> list[list[str]]:
    """One space may part two headings, or lie within one. The likeliest reading is first."""
    by_gaps = cells_of(line, SPACES)
    parted = [
        name
        for cell in by_gaps
        for name in (_words_of(cell) if all(heading(x).role for x in _words_of(cell)) else [cell])
    ]
    ways = dict.fromkeys(map(tuple, (by_gaps, parted, _words_of(line), line.split())))
    return [list(each) for each in ways if len(each) > 1] or [by_gaps]


def _spaced_header(index: int, line: str, names: list[str], body: list[str]) -> Header:
    cells.check_width(len(names))
    apart = {"date", "time"} <= {heading(each).role for each in names}
    return Header(
        index + 1, SPACES, names, starts=_starts(line, names, body), whole_times=not apart
    )


def _starts(line: str, names: list[str], body: list[str]) -> list[int]:
    """Between two headings, the last place before which nearly every row has a space."""
    starts, end = [0], line.find(names[0]) + len(names[0])
    for name in names[1:]:
        start = line.find(name, end)
        places = range(start, end, -1)
        spaces = [sum(each[n - 1 : n] in (" ", "") for each in body) for n in places]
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
