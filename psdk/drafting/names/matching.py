"""Matches the objects in relays' names against those of a control table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from psdk.drafting.names.readings import Reading
from psdk.drafting.names.vocabulary import Vocabulary, key_of, words_in
from psdk.drafting.station import Part, Relay, Route, Station
from psdk.errors import PsdkError

_LONGEST_PREFIX = 12
# What it costs that the table has a station's letters before a number, and the log has none.
_WITHOUT_LETTERS = 3
# What it costs that a signal's relay is named after its route, or a route's after its signal.
_BORROWED = 6
# One end of a crossover, whose other end has relays of its own.
_END = re.compile(r"(.*\d)([A-D])")


class Match(NamedTuple):
    cost: int
    part: Part
    reading: Reading
    # What stands before the table's name, such as a station's code.
    prefix: str = ""
    # Which end of a crossover, or which direction through a section, the relay is for.
    share: str = ""


class Spellings:
    """The keys under which an object of a relay's name may be known."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary

    def of_reading(self, reading: Reading) -> Iterator[tuple[str, int, str, str]]:
        """Yield each key, with its cost, the prefix that was cut off, and the share."""
        kind = reading.function.kind
        for whole, extra, share in self._without_share(reading):
            for prefix, key in _prefixes(whole):
                yield key, extra, prefix, share
                for bare in self._vocabulary.bare(kind, key):
                    yield bare, extra + 1, prefix, share

    def _without_share(self, reading: Reading) -> Iterator[tuple[str, int, str]]:
        name, (kind, meaning, *_) = reading.object, reading.function
        yield name, 0, ""
        if kind == "point" and (end := _END.fullmatch(key_of(name))):
            yield name.rstrip(")] ")[:-1], 2, end[2]
        if kind == "section" and meaning in ("free", "locked"):
            if bracketed := re.fullmatch(r"(.+?)[(\[](.+)[)\]]", name):
                yield bracketed[1], 0, bracketed[2]
            for direction in self._vocabulary.keys("words", "directions"):
                if name.upper().endswith(direction):
                    yield name[: -len(direction)], 1, direction
                if name.upper().startswith(direction) and words_in(name)[0].upper() == direction:
                    yield name[len(direction) :], 1, direction

    def of_table(self, kind: str, name: str) -> dict[str, int]:
        key = key_of(name)
        costs = dict.fromkeys(self._vocabulary.bare(kind, key), 1) | {key: 0}
        rests = [key_of(name.split(maxsplit=1)[-1])]
        if kind != "section":
            rests.append(re.sub(r"^\D+(?=\d)", "", key))
        for rest in rests:
            for short in (rest, *self._vocabulary.bare(kind, rest)):
                costs.setdefault(short, _WITHOUT_LETTERS)
        return costs


def _prefixes(name: str) -> Iterator[tuple[str, str]]:
    """Yield each way to cut a prefix off a name, without splitting a number."""
    key = key_of(name)
    for cut in range(min(len(key), _LONGEST_PREFIX + 1)):
        if not cut or not (key[cut - 1].isdigit() and key[cut].isdigit()):
            yield key[:cut].rstrip("."), key[cut:].lstrip(".")


class LoggedObjects:
    """The objects that the log has relays of, before any table is read."""

    def __init__(self, relays: Iterable[Relay], vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._keys: dict[str, set[str]] = defaultdict(set)
        for relay in relays:
            for reading in relay.readings:
                kind, words = reading.function.kind, words_in(reading.object)
                # The first word may be a station's code, but in S1-MAIN it is a route's signal.
                has_code = bool(words) and not re.search(r"\d", words[0])
                for key in (key_of(reading.object), key_of(" ".join(words[has_code:]))):
                    self._keys[kind] |= {key, *vocabulary.bare(kind, key)} - {""}

    def has(self, kind: str, name: str) -> bool:
        key = key_of(name)
        return not self._keys[kind].isdisjoint({key, *self._vocabulary.bare(kind, key)})


class Matcher:
    def __init__(self, station: Station, vocabulary: Vocabulary) -> None:
        self._spellings = Spellings(vocabulary)
        self._known: dict[tuple[str, str], list[tuple[int, Part]]] = defaultdict(list)
        for part in station.parts():
            self._add(part.kind, part.name, part, 0)
        for route in station.routes:
            self._add_route(route, station)
        # The prefix of each kind of object, and those of other stations in the same log.
        self.prefixes: dict[str, str] = {}
        self.other_stations: set[str] = set()

    def _add(self, kind: str, name: str, part: Part, extra: int) -> None:
        for key, cost in self._spellings.of_table(kind, name).items():
            # A route numbered 1 must not take the relays of signal S1.
            self._known[kind, key].append((cost + extra + 2 * (part.kind == "route"), part))

    def _add_route(self, route: Route, station: Station) -> None:
        self._add("route", f"{route.start} {route.target}", route, 1)
        if signal := station.elements.get(("signal", route.start)):
            if key_of(route.name) != key_of(signal.name):
                self._add("signal", route.name, signal, _BORROWED)
            if len(station.routes_from(signal)) == 1:
                self._add("route", signal.name, route, _BORROWED)

    def _candidates(self, relay: Relay) -> Iterator[Match]:
        for reading in relay.readings:
            for key, extra, prefix, share in self._spellings.of_reading(reading):
                known = self._known.get((reading.function.kind, key), [])
                least = min((cost for cost, _ in known), default=0)
                parts = {part.name: part for cost, part in known if cost == least}
                # A key that fits two objects equally names neither.
                if len(parts) == 1:
                    (part,) = parts.values()
                    is_of_route = part.kind == "signal" and least >= _BORROWED
                    cost = reading.cost + extra + least
                    yield Match(cost, part, reading, prefix, key if is_of_route else share)

    def matches(self, relays: list[Relay], site_id: str | None) -> dict[str, Match]:
        """The best match of each line that has one."""
        candidates = {relay.line: list(self._candidates(relay)) for relay in relays}
        self._find_prefixes(candidates.values(), site_id)
        allowed = {
            line: [
                match
                for match in matches
                if match.prefix in ("", self.prefixes.get(match.part.kind))
            ]
            for line, matches in candidates.items()
        }
        best = {
            line: min(matches, key=lambda match: (match.cost, bool(match.prefix)))
            for line, matches in _as_usually_spelt(allowed)
        }
        return _without_rivals(best)

    def _find_prefixes(self, candidates: Iterable[list[Match]], site_id: str | None) -> None:
        """For each kind, find a prefix under which more of the table's objects match than bare."""
        found: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        for matches in candidates:
            if any(not match.prefix and match.cost == 0 for match in matches):
                matches = [match for match in matches if not match.prefix]
            for match in matches:
                found[match.part.kind][match.prefix].add(match.part.name)
        overall: dict[str, int] = defaultdict(int)
        for by_prefix in found.values():
            for prefix, names in by_prefix.items():
                overall[prefix] += len(names)
        wanted = key_of(site_id or "")
        for kind, by_prefix in found.items():
            bare = len(by_prefix.pop("", ()))
            # NDLS and NDLSS are one station, whose signals are S1, S2 and so on.
            stations = {
                prefix: (prefix == wanted, overall[prefix], len(names))
                for prefix, names in by_prefix.items()
                if len(names) > bare
                and overall[prefix] > 1
                and not any(
                    names <= by_prefix.get(prefix[:cut], set()) for cut in range(1, len(prefix))
                )
            }
            ranked = sorted(stations, key=stations.__getitem__, reverse=True)
            if len(ranked) > 1 and stations[ranked[0]] == stations[ranked[1]]:
                raise PsdkError(
                    f"the table fits the log's relays of {ranked[0]} as well as those of "
                    f"{ranked[1]}; say which station it is, as with --id {ranked[0]}"
                )
            if ranked:
                self.prefixes[kind] = ranked[0]
                self.other_stations |= {prefix for prefix in ranked[1:] if len(prefix) > 1}
        self.other_stations -= set(self.prefixes.values())


def _as_usually_spelt(candidates: dict[str, list[Match]]) -> Iterator[tuple[str, list[Match]]]:
    """Prefer usual spellings: where the log calls a point W2, 2 NLR is a relay of route 2."""
    usual: dict[int, set[str]] = defaultdict(set)
    for matches in candidates.values():
        if all(match.part.kind != "route" for match in matches):
            for match in matches:
                usual[id(match.part)].add(key_of(match.reading.object))
    for line, matches in candidates.items():
        if any(match.part.kind == "route" and match.cost < _BORROWED for match in matches):
            matches = [
                match
                for match in matches
                if id(match.part) not in usual
                or key_of(match.reading.object) in usual[id(match.part)]
            ]
        if matches:
            yield line, matches


def _without_rivals(matches: dict[str, Match]) -> dict[str, Match]:
    """Keep the best match of each slot: with tracks A and AT logged, AT is the table's AT."""
    least: dict[tuple[str, str, str, str, tuple[int, int]], int] = {}

    def slot(match: Match) -> tuple[str, str, str, str, tuple[int, int]]:
        function = match.reading.function
        return match.part.kind, match.part.name, function.meaning, match.share, function.rank

    for match in matches.values():
        least[slot(match)] = min(match.cost, least.get(slot(match), match.cost))
    return {line: match for line, match in matches.items() if match.cost == least[slot(match)]}
