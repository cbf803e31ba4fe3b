"""Drafts a site from the tables that say what the bits of the British TD feed stand for."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

from psdk.drafting.layouts.description import Description
from psdk.drafting.layouts.tracks import Names
from psdk.drafting.station import some_of
from psdk.drafting.wiring_lists.writing import comment, guess_comments, printable, quoted
from psdk.errors import PsdkError
from psdk.ingest.files.td_names import bit_meanings, label

Meaning = Mapping[str, object]

# For a type, the kind of element, and the input that each state of a set bit gives. "!" inverts.
_WIRING = {
    "SIG": ("signal", {"OFF": "proceed", "ON": "!proceed"}),
    "TRK": ("section", {"OCCUPIED": "!clear", "CLEAR": "clear"}),
    "PTS": ("point", {"NORMAL": "left", "N": "left", "REVERSE": "right", "R": "right"}),
    "LXG": ("crossing", {"DOWN": "closed", "UP": "open"}),
}
_NAME_KEYS = ("berth", "code", "id", "name")
_STATE_KEYS = ("set_state", "indication")
# A platform has several berths, such as A118 and B118, at the one signal 0118.
_PLATFORM = re.compile(r"^[ABC](?=\d{3}$)")
_NO_TRACKS = (
    "The routes have no sections or points, as a bit table gives none. So there is no track "
    "diagram, and the rules that need them are switched off at the end of the draft."
)


@dataclass
class _Entry:
    """An element or a route."""

    kind: str
    id: str
    rows: list[str] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)


class TdSite:
    def __init__(self, tables: Sequence[tuple[Path, str]]) -> None:
        self._areas: dict[str, dict[str, Meaning]] = {}
        for path, text in tables:
            area, meanings = bit_meanings(path, text)
            if area in self._areas:
                raise PsdkError(f"{path}: is a second table of area {area}; give only one")
            if not meanings:
                raise PsdkError(f"{path}: names no bits")
            self._areas[area] = dict(meanings)
        self._names = Names()
        self._elements: dict[tuple[str, str], _Entry] = {}
        self._routes: list[_Entry] = []
        self._ends: dict[str, None] = {}
        self._unplaced: dict[str, str] = {}
        for area, bits in self._areas.items():
            # Berths are numbered within their area.
            prefix = f"{area} " * (len(self._areas) > 1)
            routes = {line: bit for line, bit in bits.items() if _word(bit, "type") == "RTE"}
            for line in (line for line in bits if line not in routes):
                self._place(line, bits[line], prefix)
            for line, meaning in routes.items():
                self._place_route(line, meaning, prefix)

    def _place(self, line: str, meaning: Meaning, prefix: str) -> None:
        bit_type, name = _word(meaning, "type"), _text(meaning, *_NAME_KEYS)
        state = _word(meaning, *_STATE_KEYS)
        if not (bit_type and name):
            self._unplaced[line] = f"the table gives no type, or no {' or '.join(_NAME_KEYS)}"
            return
        guesses = []
        if bit_type == "TRK" and not state:
            state, guesses = "OCCUPIED", ["the bit is set while the track is occupied"]
        kind, inputs = _WIRING.get(bit_type, ("indication", {}))
        if kind == "indication" or (bit_type, state) == ("LXG", "FAILED"):
            kind, name, wiring = "indication", f"{bit_type} {name} {state}".strip(), "on"
        elif not (wiring := inputs.get(state, "")):
            self._unplaced[line] = f"expected a set bit to mean {' or '.join(inputs)}"
            return
        key = kind, prefix + name
        entry = self._elements.setdefault(key, _Entry(kind, self._names.of(*key)))
        if (information := wiring.lstrip("!")) in entry.inputs:
            self._unplaced[line] = f"{entry.inputs[information].lstrip('!')} means the same"
            return
        entry.inputs[information] = "!" * wiring.startswith("!") + line
        entry.guesses += guesses
        if kind == "point":
            entry.rows = ['normal = "left"']
        elif kind == "indication":
            entry.rows = [f"name = {quoted(printable(label(meaning)))}"]

    def _place_route(self, line: str, meaning: Meaning, prefix: str) -> None:
        berths = _text(meaning, "from_berth"), _text(meaning, "to_berth")
        if not all(berths):
            self._unplaced[line] = "the table gives no from_berth, or no to_berth"
            return
        route_type = _word(meaning, "route_type")
        name = prefix + "-".join(berths) + f"({route_type})" * bool(route_type)
        route = _Entry("route", self._names.new(name), inputs={"locked": line})
        route.rows += ['kind = "shunting"'] * (route_type == "S")
        for key, berth in zip(("start", "target"), berths, strict=True):
            if signal := self._elements.get(("signal", prefix + berth)):
                end = signal.id
            elif signal := self._elements.get(("signal", prefix + _PLATFORM.sub("0", berth))):
                end = signal.id
                route.guesses.append(f"berth {berth} is at signal {end}")
            else:
                end = self._names.of("berth", prefix + berth)
                self._ends[end] = None
            route.rows.append(f"{key} = {quoted(end)}")
        self._routes.append(route)

    def description(self) -> Description:
        entries = [*self._elements.values(), *self._routes]
        blocks = list(map(_block, entries))
        blocks += (["[[end]]", f"id = {quoted(name)}"] for name in self._ends)
        blocks.append([(files(__package__) / "td_rules.toml").read_text("utf-8").rstrip("\n")])
        lines = sum(map(len, self._areas.values()))
        kinds = Counter(entry.kind for entry in entries)
        counts = ", ".join(f"{number:,} {kind}(s)" for kind, number in kinds.items())
        wired = lines - len(self._unplaced)
        totals = [f"Drafted {counts or 'nothing'}, which wire {wired:,} of {lines:,} line(s)."]
        totals += [_NO_TRACKS] * bool(self._routes)
        if guessed := sum(bool(entry.guesses) for entry in entries):
            totals.append(f"Guessed: something about {guessed:,} of them. See each comment GUESS.")
        if self._unplaced:
            rows = (comment(f"  {quoted(line)}: {why}") for line, why in self._unplaced.items())
            blocks.append(["# NOT PLACED. These lines are recorded and shown all the same.", *rows])
            totals.append(
                f"Not placed: {len(self._unplaced):,} line(s), which the draft lists with the "
                f"reasons: {some_of(self._unplaced)}"
            )
        remarks = []
        if self._ends:
            remarks.append(f"routes start or end with no signal's bit at {some_of(self._ends)}")
        if self._names.changed:
            remarks.append(f"a site's ids must all differ, so {some_of(self._names.changed)}")
        source = f"TD bit table of {some_of(self._areas)}"
        return Description(source, blocks, [], remarks, [], totals)


def _text(meaning: Meaning, *keys: str) -> str:
    """The value of the first of these keys that the bit has."""
    values = (meaning.get(key) for key in keys)
    texts = (printable(str(value).strip()) for value in values if isinstance(value, str | int))
    return next(filter(None, texts), "")


def _word(meaning: Meaning, *keys: str) -> str:
    return _text(meaning, *keys).upper()


def _block(entry: _Entry) -> list[str]:
    is_route = entry.kind == "route"
    return [
        "[[route]]" if is_route else "[[element]]",
        *guess_comments(entry.guesses),
        f"id = {quoted(entry.id)}",
        *[f'kind = "{entry.kind}"'] * (not is_route),
        *entry.rows,
        *(f"inputs.{name} = {quoted(line)}" for name, line in entry.inputs.items()),
    ]
