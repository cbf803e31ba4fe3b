"""Learns the control table that a log's trains have used: its routes, and their points."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

from psdk.drafting.learning.log import Log, Trace
from psdk.drafting.learning.polarity import throws
from psdk.drafting.learning.spans import SECOND, first_between
from psdk.drafting.learning.traffic import ENOUGH, Traffic, Visit
from psdk.drafting.station import Route, Station

# A signal goes back this soon after its train enters, or just before on a coarse clock.
_REPLACED_US, _EARLY_US = 3 * SECOND, SECOND // 2
# A signal that waits for a track clears this soon after it.
_CLEARS_US = 6 * SECOND
_NEARLY_ALL = 0.95
_ENDS = ("normal", "reverse")

# The track in rear of a signal, if that is logged, and the track beyond it.
Place = tuple[str | None, str]


@dataclass
class _Way:
    """The trains that ran over the same tracks from the same signal. None is no signal."""

    start: str | None
    sections: tuple[str, ...]
    targets: Counter[str | None] = field(default_factory=Counter)
    # Each train's occupation of the first track.
    firsts: list[Visit] = field(default_factory=list)


def traffic_of(station: Station, log: Log) -> Traffic:
    occupied = {part.name: log.occupied(part) for part in station.of_kind("section")}
    return Traffic({name: trace.true for name, trace in occupied.items() if trace}, log.restarts)


class LearnedTable:
    """`routes` are in the form of a control table's, and `ends` are their lines and buffers."""

    def __init__(self, station: Station, log: Log, traffic: Traffic) -> None:
        self._station, self._log, self._traffic = station, log, traffic
        self._proceeds = {
            signal.name: trace
            for signal in station.of_kind("signal")
            if (trace := log.proceed(signal))
        }
        # The evidence for each signal's place, and the signal at each place.
        self.evidence: dict[str, str] = {}
        self._signals = dict(self._places())
        self._lies = {
            point.name: (normal, reverse)
            for point in station.of_kind("point")
            if (normal := log.every(point, "normal")) and (reverse := log.every(point, "reverse"))
        }
        self._points_in = {name: self._points_of(name) for name in traffic.visits}
        self.ends: dict[str, str] = {}
        ways = self._ways()
        found = [(way, route) for way in ways if (route := self._route(way, ways))]
        usual = [route for way, route in found if len(way.firsts) >= ENOUGH]
        self.routes = [
            route
            for way, route in found
            if len(way.firsts) >= ENOUGH or self._is_rare_route(way, route, usual)
        ]
        named = {name for route in self.routes for name in (route.start, route.target)}
        self.ends = {name: kind for name, kind in self.ends.items() if name in named}
        for name, count in Counter(route.name for route in self.routes).items():
            namesakes = [route for route in self.routes if route.name == name]
            for number, route in enumerate(namesakes if count > 1 else (), 1):
                route.name += f" ({number})"
        for route in self.routes:
            self._add_overlap(route)

    def _places(self) -> Iterator[tuple[Place, str]]:
        """A signal stands where a train that enters a track puts it back. The best fit is last."""
        visits = sorted(
            (visit for own in self._traffic.visits.values() for visit in own),
            key=lambda visit: visit.start,
        )
        starts = [visit.start for visit in visits]
        passes = Counter((visit.origin, visit.section) for visit in visits)
        found = []
        for signal, proceed in self._proceeds.items():
            answered: dict[Place, set[int]] = defaultdict(set)
            for time in proceed.falls:
                first = bisect_left(starts, time - _REPLACED_US)
                for visit in visits[first : bisect_right(starts, time + _EARLY_US)]:
                    answered[visit.origin, visit.section].add(time)
            explained: set[int] = set()
            for place in sorted(answered, key=lambda place: -len(answered[place])):
                times, is_fault = answered[place], place[0] is None
                is_fault &= place[1] not in self._traffic.entries
                if len(times - explained) >= max(2, passes[place] / 2) and not is_fault:
                    explained |= times
                    found.append((len(times), place, signal))
                    self.evidence.setdefault(
                        signal,
                        f"it stands before {place[1]}: it went back for {len(times):,} of the "
                        f"{passes[place]:,} trains that entered from {place[0] or 'the open line'}",
                    )
        for _, place, signal in sorted(found, key=lambda fit: fit[0]):
            yield place, signal

    def _ways(self) -> list[_Way]:
        """Cuts each train's run at the signals, and where it turns round."""
        ways: dict[tuple[str | None, tuple[str, ...]], _Way] = {}
        traffic = self._traffic
        for visits in traffic.visits.values():
            for first in visits:
                start = self._signals.get((first.origin, first.section))
                came_in = first.previous is None and first.section in traffic.entries
                if not (start or came_in or _turns(first.previous)):
                    continue
                last, sections, target = first, [first.section], None
                while last.next and not _turns(last) and last.next.section not in sections:
                    if target := self._signals.get((last.section, last.next.section)):
                        break
                    last = last.next
                    sections.append(last.section)
                # A run that ends anywhere else was cut short by a fault or a gap.
                if last.next or last.section in traffic.exits:
                    way = ways.setdefault((start, (*sections,)), _Way(start, (*sections,)))
                    way.targets[target] += 1
                    way.firsts.append(first)
        return sorted(ways.values(), key=lambda way: (way.start or "", -len(way.firsts)))

    def _route(self, way: _Way, ways: list[_Way]) -> Route | None:
        sections = list(way.sections)
        target = next((name for name, _ in way.targets.most_common() if name), None)
        siblings = [other for other in ways if other.start == way.start]
        is_cut_short = not target and any(
            other.sections[: len(sections)] == way.sections
            and other is not way
            and len(other.firsts) >= min(ENOUGH, len(way.firsts))
            for other in siblings
        )
        # A single track before the first signal is only that signal's approach.
        if is_cut_short or (not way.start and len(sections) == 1):
            return None
        origins = Counter(first.origin for first in way.firsts)
        origin = origins.most_common(1)[0][0]
        if not way.start and origin:
            sections.insert(0, origin)
        start = way.start or self._end(sections[0], "before", self._traffic.entries)
        target = target or self._end(sections[-1], "beyond", self._traffic.exits)
        route = Route("route", f"{start}-{target}", start=start, target=target, sections=sections)
        route.approach = [origin] if origin and way.start else []
        trains = sum(
            len(other.firsts) for other in siblings if other.sections[0] == way.sections[0]
        )
        route.guesses.append(f"taken by {len(way.firsts):,} of {trains:,} trains from {start}")
        self._add_points(route, way)
        return route

    def _is_rare_route(self, way: _Way, route: Route, usual: list[Route]) -> bool:
        """Two trains may have been taken for one. A route has points of its own, and is clear."""
        siblings = (other for other in usual if other.start == route.start and other.points)
        if any(other.points.items() <= route.points.items() for other in siblings):
            return False
        tracks = (self._station.elements["section", name] for name in way.sections)
        occupied = [trace.true for track in tracks if (trace := self._log.occupied(track))]
        return any(all(first.start - 1 not in spans for spans in occupied) for first in way.firsts)

    def _end(self, section: str, side: str, edges: set[str]) -> str:
        is_line = section in edges
        name = f"{'line' if is_line else 'buffer'} {side} {section}"
        self.ends[name] = "line" if is_line else "buffer"
        return name

    def _positions(self, point: str, visits: list[Visit]) -> Counter[str]:
        """Where the point was detected as each of these trains entered."""
        return Counter(
            end
            for end, detected in zip(_ENDS, self._lies[point], strict=True)
            for visit in visits
            if visit.start in detected.true
        )

    def _points_of(self, section: str) -> list[str]:
        """The points that tell the ways through a track apart, and do not move under its trains."""
        ways: dict[frozenset[str], list[Visit]] = defaultdict(list)
        for visit in self._traffic.visits[section]:
            if visit.origin and visit.onward and not _turns(visit):
                ways[frozenset((visit.origin, visit.onward))].append(visit)
        occupied = self._log.occupied(self._station.elements["section", section])
        if len(ways) < 2 or not occupied:
            return []
        usual: dict[str, list[tuple[str, float]]] = {}
        for point in self._lies:
            moves = throws(self._station.elements["point", point], self._log)
            if moves and occupied.true.share_of(moves) <= 1 - _NEARLY_ALL:
                usual[point] = [_usual(self._positions(point, own)) for own in ways.values()]
        found: list[str] = []
        for one, other in combinations(range(len(ways)), 2):
            telling = {
                point: min(ends[one][1], ends[other][1])
                for point, ends in usual.items()
                if ends[one][0] != ends[other][0]
            }
            sure = [point for point, share in telling.items() if share >= _NEARLY_ALL]
            if sure and not {*sure} & {*found}:
                found.append(
                    max(
                        sure,
                        key=lambda point: (
                            self._locks(point, section),
                            telling[point],
                            point in section,
                        ),
                    )
                )
        return found

    def _locks(self, point: str, section: str) -> bool:
        """Whether trains in a track lock the point. Another may merely be set along with it."""
        locked = self._log.locked(self._station.elements["point", point])
        halfway = ((visit.start + visit.end) // 2 for visit in self._traffic.visits[section])
        return not locked or locked.true.share_of(halfway) >= _NEARLY_ALL

    def _add_points(self, route: Route, way: _Way) -> None:
        visits = way.firsts
        for section in way.sections:
            for point in self._points_in[section]:
                positions = self._positions(point, visits)
                end, share = _usual(positions)
                if share >= _NEARLY_ALL and point not in route.points:
                    route.points[point] = end
                    route.guesses.append(
                        f"{point} lay {end} for {positions[end]:,} of its {len(visits):,} trains"
                    )
            visits = [visit.next for visit in visits if visit.next]

    def _add_overlap(self, route: Route) -> None:
        """The track beyond the exit signal is an overlap if the signal waits for it to clear."""
        proceed = self._proceeds.get(route.start)
        beyond = {other.sections[0] for other in self.routes if other.start == route.target}
        is_alone = sum(other.start == route.start for other in self.routes) == 1
        if not proceed or len(beyond) != 1 or not is_alone:
            return
        [section] = beyond
        occupied = self._log.occupied(self._station.elements["section", section])
        if occupied and (waits := _waits(proceed, occupied)) >= ENOUGH:
            route.overlap = [section]
            route.guesses.append(
                f"{section} is its overlap: the signal cleared just after it {waits:,} times"
            )


def _turns(visit: Visit | None) -> bool:
    """Whether the train leaves a track by the way that it came."""
    return bool(visit and visit.origin and visit.origin == visit.onward)


def _usual(positions: Counter[str]) -> tuple[str, float]:
    """The most frequent position, and its share."""
    for end, count in positions.most_common(1):
        return end, count / positions.total()
    return "", 0


def _waits(proceed: Trace, occupied: Trace) -> int:
    """How often a signal cleared just after a track. Never, if it is often clear over a train."""
    waits = sum(
        first_between(proceed.rises, at, at + _CLEARS_US) is not None for at in occupied.falls
    )
    over_train = len((proceed.true & occupied.true).longer_than(_REPLACED_US))
    return waits if over_train <= (1 - _NEARLY_ALL) * waits else 0
