"""A logger's channel list, which says what relay each line of the log is."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from psdk.drafting.names.readings import NEEDS_NO_OBJECT, Reading, readings_of
from psdk.drafting.names.vocabulary import Function, Vocabulary, key_of
from psdk.drafting.station import Relay, Station, some_of
from psdk.drafting.tables.headings import Headings, Sheet, read_sheets
from psdk.drafting.tables.sheets import Row
from psdk.errors import PsdkError

_EXPECTED = (
    "a channel list, with headings such as Relay, Object, Kind, Function, or Channel, Description"
)
_DESCRIBING = {"name", "description", "function"}
_INDICATION = Function("indication", "on", (0, 0))


def _numbers(name: str) -> str:
    """A channel's number alone, since channel 7 of the list may be CH007 in the log."""
    return key_of(re.sub(r"^\D{0,8}(?=[\d\W_]+$)", "", name))


def read_channels(
    paths: list[Path],
    relays: dict[str, Relay],
    vocabulary: Vocabulary,
    station: Station,
    encoding: str | None,
) -> None:
    """Put what the lists say of each relay in place of what its name suggests."""
    headings = Headings(
        vocabulary, "list", lambda roles: len(roles) > 1 and bool(roles & _DESCRIBING)
    )
    listed: dict[str, tuple[str, Relay]] = {}
    for path in paths:
        sheets = read_sheets(path, headings, _EXPECTED, station, encoding)
        if not sum(_read(sheet, relays, listed, vocabulary, station) for sheet in sheets):
            raise PsdkError(
                f"{path}: none of its columns has the log's lines, such as "
                f"{some_of(map(repr, list(relays)[:3]))}; is it another logger's list?"
            )
    if paths and (unlisted := [repr(line) for line in relays if line not in listed]):
        station.remarks.append(
            f"{len(unlisted):,} line(s) are in no channel list, so their names are read: "
            + some_of(unlisted)
        )
    relays |= {line: relay for line, (_, relay) in listed.items()}


def _read(
    sheet: Sheet,
    relays: dict[str, Relay],
    listed: dict[str, tuple[str, Relay]],
    vocabulary: Vocabulary,
    station: Station,
) -> int:
    """Read a sheet into `listed`, and return how many of the log's lines it has."""
    columns, lines = _lines_of_rows(sheet, list(relays))
    if not any(lines):
        station.remarks.append(f"{sheet.place}: has none of the log's lines, and is not read")
        return 0
    read = {indexes[0]: role for role, indexes in sheet.columns.items() if role != "number"}
    sheet.describe(read | dict.fromkeys(columns, "the log's line"), station)
    unlogged = []
    for row, line in zip(sheet.rows, lines, strict=True):
        place = f"{sheet.place}: row {row.number}"
        is_spare = any(vocabulary.says("spare", row.cells[index]) for index in read)
        if not line:
            if not is_spare and sum(map(bool, row.cells)) > 1:
                unlogged.append(repr(sheet.cell(row, "name") or row.cells[columns[0]]))
            continue
        relay = Relay(line, line, []) if is_spare else _relay(line, sheet, row, vocabulary)
        first_place, first = listed.setdefault(line, (place, relay))
        if first != relay:
            why = f"line {line!r} is already in {first_place}, as something else"
            station.rejected.append(f"{place} is rejected: {why}")
        elif is_spare:
            station.left_out[line] = "the channel list calls it spare"
    if unlogged:
        station.remarks.append(
            f"{sheet.place}: {len(unlogged):,} relay(s) are not in the log, so they are not "
            f"wired: {some_of(unlogged)}"
        )
    return sum(map(bool, lines))


def _lines_of_rows(sheet: Sheet, lines: list[str]) -> tuple[tuple[int, ...], list[str | None]]:
    """The column that has the log's lines, and each row's line. A card and its input take two."""
    # Of two columns that fit equally, a serial number is the less likely.
    known = [index for role in ("name", "number") for index in sheet.columns.get(role, [])]
    indexes = range(len(sheet.headings))
    choices: list[tuple[int, ...]] = [(index,) for index in dict.fromkeys([*known, *indexes])]
    choices += pairwise(indexes)
    if "object" in sheet.columns and "function" in sheet.columns:
        choices.append((sheet.columns["object"][0], sheet.columns["function"][0]))
    best: tuple[tuple[int, ...], list[str | None]] = ((), [])
    spellings: tuple[Callable[[str], str], ...] = (str, key_of, _numbers)
    for spelt in spellings:
        by_spelling: dict[str, str | None] = {}
        for line in lines:
            by_spelling[spelt(line)] = None if spelt(line) in by_spelling else line
        for columns in choices:
            texts = (" ".join(row.cells[index] for index in columns) for row in sheet.rows)
            found = [by_spelling.get(spelt(text)) for text in texts]
            if len(set(found) - {None}) > len(set(best[1]) - {None}):
                best = columns, found
        if all(best[1]) and best[1]:
            break
    return best


def _relay(line: str, sheet: Sheet, row: Row, vocabulary: Vocabulary) -> Relay:
    name, owner, letters, description = (
        " ".join(sheet.cell(row, role).split())
        for role in ("name", "object", "function", "description")
    )
    kind_word = sheet.cell(row, "kind")
    kinds = [kind for word, kind in vocabulary.table("kinds") if key_of(word) == key_of(kind_word)]
    relay = Relay(line, name or f"{owner} {letters}".strip() or description or line, [])
    relay.is_inverted = vocabulary.says("inverted", sheet.cell(row, "contact")) or vocabulary.says(
        "yes", sheet.cell(row, "inverted")
    )
    # A column "Type" may hold the function.
    functions = vocabulary.functions(letters) or vocabulary.functions(kind_word)
    named = [
        reading
        for text in dict.fromkeys((name, letters, description, line, f"{owner} {letters}"))
        for reading in readings_of(text, vocabulary)
    ]
    if owner:
        functions = functions or [reading.function for reading in named]
        named = [Reading(owner, function) for function in dict.fromkeys(functions)]
        relay.is_stated = True
    elif functions:
        # Then the name is the object's alone, or has the function in it too.
        named = [reading for reading in named if reading.function in functions] or [
            Reading(name or description, function) for function in functions if name or description
        ]
    # A route's relay may be listed under its signal, and a button under either.
    related = {*kinds, *NEEDS_NO_OBJECT}
    if related & {"signal", "route"}:
        related |= {"signal", "route"}
    relay.readings = [reading for reading in named if not kinds or reading.function.kind in related]
    relay.readings.sort(key=lambda reading: reading.function.kind not in kinds)
    if "indication" in kinds and not relay.readings:
        relay.readings = [Reading(owner, _INDICATION)]
    return relay
