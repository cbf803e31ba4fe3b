"""The rows of a wiring list, as contacts and modules."""

import re
from collections import Counter, defaultdict
from dataclasses import asdict, replace
from itertools import pairwise

from psdk.drafting.tables.sheets import Row
from psdk.drafting.wiring_lists import words
from psdk.drafting.wiring_lists.draft import Contact, Draft, DraftModule, Role
from psdk.drafting.wiring_lists.header import Table
from psdk.drafting.wiring_lists.names import read_name
from psdk.drafting.wiring_lists.words import folded
from psdk.errors import nearest
from psdk.model.state.meaning import KINDS

_LONGEST_NAME = 200
_CHANNELS = {"1": 1, "2": 2, "3": 3, "A": 1, "B": 2, "C": 3}
_NAMES = ("line", "element", "module", "rack")

Cells = defaultdict[str, str]


class _BadRowError(Exception):
    pass


def read_rows(table: Table, draft: Draft) -> list[Contact]:
    rows = [(row, _cells(row, table)) for row in table.rows]
    lines = {cells["line"] for _, cells in rows}
    contacts: list[Contact] = []
    mounted: list[tuple[Contact, Cells]] = []
    passed_over = []
    for row, cells in rows:
        contact = Contact(cells["line"], row.number, description=cells["description"])
        spare = any(folded(cells[name]) in words.SPARE for name in ("element", "kind"))
        spare |= not cells["element"] and folded(cells["description"]) in words.SPARE
        unnamed = not cells["line"] and (spare or not _says_something(row, cells))
        if not row.broken and (unnamed or folded(cells["line"]) in words.SPARE):
            passed_over.append(str(row.number))
            continue
        draft.lines |= {contact.line} - {""}
        try:
            _check_names(row, cells, len(table.header.cells))
            if spare:
                draft.leave_out([contact], "the list has it as spare")
                continue
            mounted.append((contact, cells))
            _read_meaning(contact, cells, "inverted" in table.columns, lines)
        except _BadRowError as error:
            draft.reject([contact], str(error))
        else:
            contacts.append(contact)
    if passed_over:
        draft.remarks.append(f"taken as spare inputs or headings: row(s) {', '.join(passed_over)}")
    _fill_elements_down([contact for contact, _ in mounted])
    _read_modules(mounted, draft)
    # A line has a row for each channel's module.
    distinct = {(c.line, c.element, c.kind, c.word, c.role): c for c in reversed(contacts)}
    return sorted(distinct.values(), key=lambda contact: contact.row or 0)


def _cells(row: Row, table: Table) -> Cells:
    cells: Cells = defaultdict(str)
    for name, index in table.columns.items():
        cell = row.cells[index] if index < len(row.cells) else ""
        # A line's name must stay as the logs have it.
        cells[name] = cell if name == "line" else " ".join(cell.split())
        if name in _NAMES and re.fullmatch("[-\u2013\u2014]+", cell):
            cells[name] = ""
    return cells


def _says_something(row: Row, cells: Cells) -> bool:
    """Whether a row has content, unlike a heading between rows or an empty terminal."""
    return sum(map(bool, row.cells)) > 1 and bool(cells["element"] or cells["information"])


def _check_names(row: Row, cells: Cells, width: int) -> None:
    if row.broken:
        raise _BadRowError(row.broken)
    if any(row.cells[width:]):
        raise _BadRowError("the row has more fields than the header")
    if not cells["line"]:
        raise _BadRowError("the line is missing")
    for name in _NAMES:
        value = cells[name]
        if re.search(r"[\x00-\x1f\x7f]", value):
            raise _BadRowError(f"{name} {value!r:.60} has a line break or a control character")
        if len(value) > _LONGEST_NAME:
            raise _BadRowError(f"{name} {value[:40]!r} is longer than {_LONGEST_NAME} characters")
        if re.fullmatch(r"\d{4}-\d\d-\d\d 00:00:00|#(N/A|REF!|NAME\?|VALUE!)", value):
            raise _BadRowError(
                f"{name} {value!r} was made by the spreadsheet; format the cell as text, and type "
                "the name again"
            )


def _read_meaning(contact: Contact, cells: Cells, ticks_inverted: bool, lines: set[str]) -> None:
    contact.element = cells["element"]
    if kind := folded(cells["kind"]):
        if kind not in words.KIND_WORDS:
            hint = nearest(cells["kind"], KINDS) or f"; expected one of {', '.join(KINDS)}"
            raise _BadRowError(f"kind {cells['kind']!r:.60} is not known{hint}")
        contact.kind = words.KIND_WORDS[kind]
    if word := folded(cells["information"]):
        if contact.kind and word not in words.MEANINGS[contact.kind]:
            raise _BadRowError(no_such_information(contact.kind, cells["information"]))
        if word not in words.INFORMATION_WORDS:
            raise _BadRowError(f"information {cells['information']!r:.60} is not known")
        contact.word = word
    said = _role_words(cells["polarity"])
    # A column "Pair" may name the other line, which the element and information show anyway.
    if words.role_words(cells["role"]) or cells["role"] not in lines:
        said += _role_words("a" if cells["role"] == "1" else cells["role"])
    if ticks_inverted:
        tick = folded(cells["inverted"])
        if tick not in (*words.YES, *words.NO):
            raise _BadRowError(f"inverted {cells['inverted']!r:.60} is neither yes nor no")
        said.append(folded("inverted" if tick in words.YES else "direct"))
    contact.role = _role(said)
    if words.CONTACT_TYPES.intersection(said):
        contact.guesses.append("a make contact is closed while the information is true")


def no_such_information(kind: str, given: str) -> str:
    own = KINDS[kind].deciding + KINDS[kind].other
    return (
        f"a {kind} has no information {given!r:.60}; it has {', '.join(own)}{nearest(given, own)}"
    )


def _role_words(cell: str) -> list[str]:
    said = words.role_words(cell)
    if said is None:
        raise _BadRowError(
            f"polarity or role {cell!r:.60} is not known; expected direct, inverted, "
            "antivalent a, antivalent b or valent"
        )
    return said


def _role(said: list[str]) -> Role:
    role = Role()
    for word in said:
        for key, value in asdict(words.ROLES[word]).items():
            if value is not None:
                if getattr(role, key) not in (None, value):
                    raise _BadRowError(f"its polarity and role disagree: {', '.join(said)}")
                role = replace(role, **{key: value})
    return role


def _written_once(values: list[str]) -> bool:
    """Whether a column looks as merged cells leave it: each value once, and then blanks."""
    return not any(value and value == other for value, other in pairwise(values))


def _fill_elements_down(contacts: list[Contact]) -> None:
    if not _written_once([contact.element for contact in contacts]):
        return
    for above, contact in pairwise(contacts):
        if above.element and not contact.element and contact.kind in ("", above.kind):
            name, name_above = read_name(contact.line), read_name(above.line)
            if name.stem == name_above.stem if name else contact.word:
                contact.element, contact.kind = above.element, above.kind
                contact.guesses.append("an empty element is the one above it")


def _read_modules(mounted: list[tuple[Contact, Cells]], draft: Draft) -> None:
    for name in ("module", "rack"):
        values = [cells[name] for _, cells in mounted]
        if any(values) and not all(values) and _written_once(values):
            draft.guesses.append(f"an empty {name} is the one above it")
            for (_, above), (_, cells) in pairwise(mounted):
                cells[name] = cells[name] or above[name]
    if any(cells["rack"] and not cells["module"] for _, cells in mounted):
        draft.remarks.append("a rack is only kept for lines that have a module")
    mounted = [pair for pair in mounted if pair[1]["module"]]
    racks: dict[str, set[str]] = defaultdict(set)
    channels: dict[tuple[str, str], set[str]] = defaultdict(set)
    for _, cells in mounted:
        racks[cells["module"]] |= {cells["rack"]} - {""}
        channels[cells["rack"], cells["module"]].add(cells["channel"].upper())
    # "Channel" more often numbers a module's terminals than says which of three it reads.
    voted = all(len(named) == 1 and named <= {"", *_CHANNELS} for named in channels.values())
    if not voted:
        draft.remarks.append("the channels are taken as terminal numbers, and are not kept")
    modules: dict[tuple[str, str], DraftModule] = {}
    holders: dict[str, list[DraftModule]] = defaultdict(list)
    for contact, cells in mounted:
        name, rack = cells["module"], cells["rack"]
        if len(racks[name]) == 1:
            [rack] = racks[name]
        channel = _CHANNELS.get(cells["channel"].upper()) if voted else None
        full = f"{rack}.{name}" if rack and len(racks[name]) > 1 else name
        module = modules.setdefault((rack, name), DraftModule(full, rack, channel))
        if any(holder is module for holder in holders[contact.line]):
            continue
        channel = module.channel
        clash = [
            old for old in holders[contact.line] if not channel or old.channel in (None, channel)
        ]
        if clash:
            why = f"line {contact.line!r} is already in module {clash[0].id!r}"
            draft.rejected.append((contact.row or 0, why))
        else:
            module.lines.append(contact.line)
            holders[contact.line].append(module)
    draft.modules = [module for module in modules.values() if module.lines]
    seen: Counter[str] = Counter()
    for module in draft.modules:
        while seen[module.id]:
            module.id += "'"
        seen[module.id] += 1
        if all(len(holders[line]) == 1 for line in module.lines):
            module.channel = None
