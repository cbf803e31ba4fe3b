"""Finds the sections in which each point lies, which no control table states."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations

from psdk.drafting.learning.log import Log
from psdk.drafting.learning.polarity import throws
from psdk.drafting.learning.spans import SECOND, first_between
from psdk.drafting.names.vocabulary import key_of
from psdk.drafting.station import Part, Route, Station, some_of

_ENOUGH = 5
# A crossover has two ends.
_MOST_SECTIONS = 2
_RELEASED_US = 2 * SECOND


def find_point_sections(station: Station, log: Log) -> None:
    points = {point.name: point for point in station.of_kind("point")}
    moves = {name: throws(point, log) for name, point in points.items()}
    occupied = {part.name: log.occupied(part) for part in station.of_kind("section")}

    def may_lie_in(point: str, section: str) -> bool:
        """Whether the log allows it: a point does not move under a train, but for a fault."""
        trace = occupied[section]
        return (
            not trace or sum(time in trace.true for time in moves[point]) <= len(moves[point]) / 20
        )

    evidence: dict[str, dict[str, str]] = defaultdict(dict)
    for point, section in _namesakes(points, occupied):
        # Tracks may have numbers of their own, but every route over a point sets it.
        over = (route for route in station.routes if section in route.sections)
        if all(point in route.points for route in over) and may_lie_in(point, section):
            evidence[point][section] = "by its name"
    for section, differing in _forks(station.routes):
        possible = [point for point in differing if may_lie_in(point, section)]
        if len(possible) == 1:
            evidence[possible[0]][section] = "where routes part"
    for name, part in points.items():
        if not evidence[name]:
            freeing = (track for track in _freeing(part, station, log) if may_lie_in(name, track))
            evidence[name] = dict.fromkeys(freeing, "whose clearing frees the point")
        if 0 < len(evidence[name]) <= _MOST_SECTIONS:
            part.lies_in = sorted(evidence[name])
            places = (f"{section}, {evidence[name][section]}" for section in part.lies_in)
            part.guesses.append(f"it lies in {', and in '.join(places)}")
    if placed := [
        f"{part.name} in {' and '.join(part.lies_in)}" for part in points.values() if part.lies_in
    ]:
        station.guesses.append(f"the sections of {len(placed):,} point(s): {some_of(placed)}")
    if unsure := [name for name, point in points.items() if not point.lies_in]:
        station.remarks.append(
            f"nothing shows in which section {len(unsure):,} point(s) lie, so a move under a train "
            f"is not judged until you give it: {some_of(unsure)}"
        )


def _namesakes(points: Iterable[str], sections: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Pair points and sections by name: 101 lies in 101T, in 101AT and 101BT, or in 101/102T."""
    numbered = defaultdict(list)
    for section in sections:
        if named := re.fullmatch(r"\D*([\d.]+)([AB]?)T", key_of(section)):
            # Small numbers are those of signals and lines too: 1T is seldom the track of point 1.
            for number in re.findall(r"\d\d+", named[1]):
                numbered[number].append((section, named[2]))
    for point in points:
        if own := re.fullmatch(r"\D*([\d.]+)(A|B|AB)?", key_of(point)):
            for number in own[1].split("."):
                yield from (
                    (point, name) for name, end in numbered[number] if end in (own[2] or end)
                )


def _forks(routes: list[Route]) -> list[tuple[str, frozenset[str]]]:
    """Each section that two routes leave by different joints, with the points that differ."""
    over: dict[str, dict[tuple[frozenset[str], frozenset[tuple[str, str]]], None]] = {}
    for route in routes:
        path = list(dict.fromkeys([*route.approach[-1:], *route.sections, *route.overlap]))
        for index, section in enumerate(path):
            if section in route.sections:
                beside = frozenset(path[max(0, index - 1) : index + 2]) - {section}
                over.setdefault(section, {})[beside, frozenset(route.points.items())] = None
    found = {
        (section, frozenset(name for name, _ in ours - theirs) & {name for name, _ in theirs})
        for section, ways in over.items()
        for (first, ours), (other, theirs) in combinations(ways, 2)
        if len(first | other) > 2
    }
    return sorted(found, key=lambda fork: (fork[0], sorted(fork[1])))


def _freeing(point: Part, station: Station, log: Log) -> list[str]:
    """The sections in which a train always locks the point, and often frees it as it leaves."""
    locked = log.locked(point)
    if not locked or len(locked.falls) < _ENOUGH:
        return []
    found = []
    for section in station.of_kind("section"):
        if not (occupied := log.occupied(section)):
            continue
        freed = sum(
            first_between(locked.falls, time, time + _RELEASED_US) is not None
            for time in occupied.falls
        )
        if freed >= max(_ENOUGH, len(locked.falls) / 10) and (
            (occupied.true & locked.false).total < occupied.true.total / 50
        ):
            found.append(section.name)
    return found
