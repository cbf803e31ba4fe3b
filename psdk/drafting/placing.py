"""Gives each relay to the element or the route that its name suggests."""

import re
from collections import defaultdict

from psdk.drafting.learning.log import Log
from psdk.drafting.learning.spans import SECOND
from psdk.drafting.names.matching import Match, Matcher
from psdk.drafting.names.readings import NEEDS_NO_OBJECT, Reading
from psdk.drafting.names.vocabulary import Vocabulary, key_of, words_in
from psdk.drafting.station import BUTTON, UNKNOWN_FUNCTION, Part, Relay, Station

# Of these, every relay counts. Of any other meaning, repeaters only copy the nearest relay.
_COMBINED = {
    ("section", "clear"),
    ("section", "occupied"),
    ("point", "normal"),
    ("point", "reverse"),
}
# These do not show that an object exists, or of what kind it is: 5 UCR may be a route's.
_SECONDARY = {
    *("free", "locked", "checked", "requested", "timer", "stick", "emergency_release", "lit"),
    *("called_normal", "called_reverse"),
}
_ENDS = ("normal", "reverse")
# A repeater that differs from its relay for more of the time is something else.
_LEAST_AGREEMENT = 0.9


def place(
    relays: list[Relay], station: Station, vocabulary: Vocabulary, log: Log, site_id: str | None
) -> None:
    for relay in relays:
        if relay.line.startswith("!") or relay.line != relay.line.strip():
            station.left_out[relay.line] = "a site file cannot wire a line of such a name"
    relays = [relay for relay in relays if relay.line not in station.left_out]
    matcher = Matcher(station, vocabulary)
    matches = matcher.matches(relays, site_id)
    for prefix in sorted(set(matcher.prefixes.values())):
        station.guesses.append(f"{prefix} before a name in the log is this station's prefix")
    others = _Unlisted(station, vocabulary, matcher)
    # An object's other relays may come before those that show it to exist.
    for relay in relays * 2:
        if relay.line not in matches and (match := others.match(relay)):
            matches[relay.line] = match
    matches |= _switch_repeaters(relays, matches, log)
    groups: dict[tuple[int, str, str], list[Relay]] = defaultdict(list)
    for relay in relays:
        if match := matches.get(relay.line):
            relay.rank = match.reading.function.rank
            groups[id(match.part), match.reading.function.meaning, match.share].append(relay)
        elif relay.line not in station.left_out:
            station.left_out[relay.line] = _why_not(relay, matcher, station, log)
    for (_, meaning, _), group in groups.items():
        part = matches[group[0].line].part
        part.relays.setdefault(meaning, []).extend(_chosen(part, meaning, group, station, log))


def _switch_repeaters(relays: list[Relay], matches: dict[str, Match], log: Log) -> dict[str, Match]:
    """Find point detections named as repeaters: American and Dutch NWPR and RWPR.

    They repeat the point itself, not its calls NWR and RWR. They are the detection of a point that
    has no other, if both are down just while it moves.
    """
    by_point: dict[str, dict[str, Relay]] = defaultdict(dict)
    for relay in relays:
        if (match := matches.get(relay.line)) and match.part.kind == "point":
            function = match.reading.function
            if function.rank[0] or not function.meaning.startswith("called_"):
                by_point[match.part.name].setdefault(function.meaning, relay)
    found = {}
    for own in by_point.values():
        pair = {end: own[f"called_{end}"] for end in _ENDS if f"called_{end}" in own}
        if len(pair) < len(_ENDS) or own.keys() & _ENDS:
            continue
        at_an_end = log.of_relay(pair["normal"]) | log.of_relay(pair["reverse"])
        moves = len(at_an_end.false.longer_than(SECOND))
        if at_an_end.share > 0.5 and moves * 2 >= len(log.of_relay(pair["normal"]).falls):
            for end, relay in pair.items():
                relay.guesses.append(f"{relay.line!r} is the point's detection, and not its call")
                match = matches[relay.line]
                function = match.reading.function._replace(meaning=end)
                found[relay.line] = match._replace(
                    reading=match.reading._replace(function=function)
                )
    return found


class _Unlisted:
    """The objects that the log has and the table lacks."""

    def __init__(self, station: Station, vocabulary: Vocabulary, matcher: Matcher) -> None:
        self._station, self._vocabulary, self._matcher = station, vocabulary, matcher
        self._parts: dict[tuple[str, str], Part] = {}

    def match(self, relay: Relay) -> Match | None:
        if _other_station(relay, self._matcher):
            return None
        readings = [
            reading
            for reading in relay.readings
            if reading.stands_alone or relay.is_stated or reading.function.kind in NEEDS_NO_OBJECT
        ]
        for reading in readings:
            name = self._name(reading)
            if part := self._parts.get((reading.function.kind, self._key(reading, name))):
                return Match(0, part, reading, share=reading.object.removeprefix(name))
        for reading in readings:
            if part := self._new(relay, reading):
                return Match(0, part, reading)
        return None

    def _name(self, reading: Reading) -> str:
        name, kind = " ".join(reading.object.split()), reading.function.kind
        if kind == "section" and reading.function.meaning in ("free", "locked"):
            name = re.sub(r" ?\(.*\)$", "", name)
        first, *rest = words_in(name) or [""]
        if rest and key_of(first) == self._matcher.prefixes.get(kind):
            return name[name.index(rest[0], len(first)) :]
        return name

    def _key(self, reading: Reading, name: str) -> str:
        key = key_of(name)
        if reading.function.kind == "signal":
            return min(self._vocabulary.bare("signal", key), key=len, default=key)
        return key

    def _new(self, relay: Relay, reading: Reading) -> Part | None:
        kind, meaning, *_ = reading.function
        if kind == "button":
            # S1 EUYR is a signal's release, and no button of the panel.
            is_of_signal = re.search(r"\d", reading.object) and any(
                other.function.meaning == "emergency_release" for other in relay.readings
            )
            return None if is_of_signal else self._station.add(kind, BUTTON, is_in_table=False)
        if kind == "indication":
            name = "".join(filter(str.isprintable, relay.name)).strip()
            while (kind, name) in self._station.elements:
                name += f" {relay.line}"
            return self._station.add(kind, name, is_in_table=False)
        name = self._name(reading)
        is_taken = (kind, name) in self._station.elements
        if kind == "route" or meaning in _SECONDARY or is_taken or not name.isprintable():
            return None
        part = self._station.add(kind, name, is_in_table=False)
        self._parts[kind, self._key(reading, name)] = part
        return part


def _other_station(relay: Relay, matcher: Matcher) -> str | None:
    keys = [key_of(reading.object) for reading in relay.readings]
    ours = tuple(matcher.prefixes.values())
    keys = [key for key in keys if not key.startswith(ours)]
    codes = matcher.other_stations
    return next((code for code in codes if any(key.startswith(code) for key in keys)), None)


def _why_not(relay: Relay, matcher: Matcher, station: Station, log: Log) -> str:
    if other := _other_station(relay, matcher):
        return f"it belongs to another station, {other}"
    if reading := next((reading for reading in relay.readings if reading.stands_alone), None):
        alike = (way for way in relay.readings if way.object == reading.object)
        kinds = dict.fromkeys(way.function.kind for way in alike)
        kinds.pop("button", None)
        if not station.routes:
            return "it needs a control table, or the other relays of its object"
        return f"the table has no {' or '.join(kinds)} that is surely {reading.object!r}"
    why = UNKNOWN_FUNCTION
    if twin := log.twin(relay.line):
        return f"{why}; it changes just as {twin!r} does"
    return why if log.changes(relay.line) else f"{why}; it never changes"


def _chosen(
    part: Part, meaning: str, group: list[Relay], station: Station, log: Log
) -> list[Relay]:
    """Choose which to wire, of the relays that say the same thing of one object."""
    if part.kind == "button" or (part.kind == "section" and meaning in ("free", "locked")):
        return group
    nearest, *rest = sorted(group, key=lambda relay: (not log.changes(relay.line), relay.rank))
    chosen = [nearest]
    for relay in rest:
        agreement = log.agreement(nearest.line, relay.line)
        if relay.is_inverted != nearest.is_inverted:
            agreement = 1 - agreement
        if agreement < _LEAST_AGREEMENT or not log.changes(relay.line):
            why = f"its name says the same as {nearest.line!r}, but the log does not bear that out"
            station.left_out[relay.line] = why
        elif (part.kind, meaning) in _COMBINED:
            chosen.append(relay)
        else:
            station.left_out[relay.line] = f"it repeats {nearest.line!r}, which is wired"
    return chosen
