"""Tells what a line is from its behaviour alone, where its name says nothing.

Trains move tracks, and people move buttons; every other relay follows some relay. A signal is a
line that each train puts back, and a point is two lines that take turns.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations
from statistics import median

from psdk.drafting.learning.log import Log, Trace
from psdk.drafting.learning.route_table import traffic_of
from psdk.drafting.learning.spans import SECOND, first_between
from psdk.drafting.learning.traffic import Traffic, Visit
from psdk.drafting.station import UNKNOWN_FUNCTION, Part, Relay, Station, some_of

# The work grows with the square of the lines.
MOST_LINES = 1_000

_ENOUGH = 10
_NEARLY_ALL = 0.9
# A relay follows the one that drives it within this. One of the same scan counts as earlier.
_FOLLOWS_US, _SCAN_US = SECOND, 20_000
_REPLACED_US = 2 * SECOND
_SHORTEST_THROW_US, _LONGEST_THROW_US = SECOND, 20 * SECOND


def find_by_behaviour(station: Station, log: Log) -> None:
    """Each kind is only looked for if names have given none of it."""
    unknown = [line for line, why in station.left_out.items() if why.startswith(UNKNOWN_FUNCTION)]
    lines = {line: log.of_line(line) for line in sorted(unknown)}
    lines = {line: trace for line, trace in lines.items() if len(trace.rises) >= _ENOUGH}
    if len(lines) > MOST_LINES:
        station.remarks.append(f"behaviour tells what lines are only for up to {MOST_LINES:,}")
        return
    finder = _Finder(station, log, lines)
    for kind, find in (
        ("section", finder.tracks),
        ("signal", finder.signals),
        ("point", finder.points),
    ):
        if finder.lines and not station.of_kind(kind):
            find()
            if names := [part.name for part in station.of_kind(kind)]:
                station.guesses.append(
                    f"{len(names):,} {kind}(s) are known by their behaviour alone: {some_of(names)}"
                )


class _Finder:
    def __init__(self, station: Station, log: Log, lines: dict[str, Trace]) -> None:
        self._station, self._log = station, log
        # The lines that have no meaning yet.
        self.lines = lines
        changes = sorted(
            (time, line)
            for line in log.lines
            for time in (*log.of_line(line).rises, *log.of_line(line).falls)
        )
        self._times = [time for time, _ in changes]
        self._movers = [line for _, line in changes]

    def _moved(self, start: int, end: int) -> list[str]:
        """The lines that changed in a period."""
        return self._movers[bisect_left(self._times, start) : bisect_right(self._times, end)]

    def _wire(self, part: Part, meaning: str, line: str, why: str, *, invert: bool = False) -> None:
        relay = Relay(line, line, [], is_inverted=invert, guesses=[f"{line!r} {why}"])
        part.relays[meaning] = [relay]
        del self._station.left_out[line], self.lines[line]

    def _is_driven(self, line: str) -> bool:
        trace = self.lines[line]
        for times in (trace.rises, trace.falls):
            earlier = (self._moved(time - _FOLLOWS_US, time + _SCAN_US) for time in times)
            if sum(any(other != line for other in movers) for movers in earlier) > 0.7 * len(times):
                return True
        return False

    def tracks(self) -> None:
        """A track is mostly clear, follows no relay, and hands its trains on to another."""
        occupied = {
            line: trace.false if trace.share > 0.5 else trace.true
            for line, trace in self.lines.items()
            if not self._is_driven(line)
        }
        occupied = {
            line: spans
            for line, spans in occupied.items()
            if median(end - start for start, end in spans) > 2 * SECOND
        }
        traffic = Traffic(occupied, self._log.restarts)
        for line, visits in traffic.visits.items():
            trains = sum(bool(visit.previous or visit.next) for visit in visits)
            if trains >= max(_ENOUGH, _NEARLY_ALL * len(visits)):
                why = f"is a track: {trains:,} of its {len(visits):,} occupations join another's"
                part = self._station.add("section", line, is_in_table=False)
                self._wire(part, "clear", line, why, invert=self.lines[line].share <= 0.5)

    def signals(self) -> None:
        places: dict[tuple[str | None, str], list[Visit]] = defaultdict(list)
        for visits in traffic_of(self._station, self._log).visits.values():
            for visit in visits:
                places[visit.origin, visit.section].append(visit)
        for visits in places.values():
            if len(visits) >= _ENOUGH and (fitting := list(self._put_back(visits))):
                self._add_signal(fitting, len(visits))

    def _put_back(self, visits: list[Visit]) -> Iterator[tuple[str, Trace, int]]:
        """Each line that these trains put back, when it shows proceed, and for how many trains."""
        starts = [visit.start for visit in visits]
        occupied = self._log.occupied(self._station.elements["section", visits[0].section])
        answers = Counter(
            line for time in starts for line in {*self._moved(time, time + _REPLACED_US)}
        )
        for line in sorted(answers.keys() & self.lines.keys()):
            if not occupied or answers[line] < _NEARLY_ALL * len(starts):
                continue
            for proceed in (self.lines[line], ~self.lines[line]):
                trains = sum(
                    first_between(proceed.falls, time, time + _REPLACED_US) is not None
                    for time in starts
                )
                over_train = len((proceed.true & occupied.true).longer_than(_REPLACED_US))
                if trains >= _NEARLY_ALL * max(len(starts), len(proceed.falls) * 0.9) and (
                    over_train <= (1 - _NEARLY_ALL) * trains
                ):
                    yield line, proceed, trains

    def _add_signal(self, fitting: list[tuple[str, Trace, int]], passed: int) -> None:
        """A route's relays go back with the train too, but are up for longer than its signal."""
        most = max(trains for _, _, trains in fitting)
        slack_us = most * SECOND // 2

        def has_opposite(line: str, proceed: Trace) -> bool:
            return any(
                (proceed is self.lines[line]) != (theirs is self.lines[other])
                and abs(proceed.true.total - theirs.true.total) <= slack_us
                for other, theirs, _ in fitting
            )

        # A green lamp also goes out for nearly all trains, but no other line is its opposite.
        paired = [fit for fit in fitting if has_opposite(fit[0], fit[1])]
        fitting = paired or [fit for fit in fitting if fit[2] >= most - most // 500]
        shortest = min(proceed.true.total for _, proceed, _ in fitting)
        fitting = [fit for fit in fitting if fit[1].true.total <= shortest + slack_us]
        # Of a signal's own relays, the one that calls it is the first to move.
        fitting.sort(key=lambda fit: fit[1].falls[len(fit[1].falls) // 2])
        part = self._station.add("signal", f"signal {fitting[0][0]}", is_in_table=False)
        for line, proceed, trains in fitting:
            meaning = "called_yellow" if proceed is self.lines[line] else "red"
            what = "red lamp" if meaning == "red" else "control"
            if meaning not in part.relays:
                why = f"is a signal's {what}: {trains:,} of {passed:,} trains put it back"
                self._wire(part, meaning, line, why)
        if lock := self._lock(fitting[0][1]):
            self._wire(part, "free", *lock)

    def _lock(self, proceed: Trace) -> tuple[str, str] | None:
        """The line that drops before each clearing and no other, and picks behind the train."""
        cleared, found = proceed.rises, []
        # A signal that is mostly clear is automatic, and has none.
        for line, trace in self.lines.items() if proceed.share < 0.5 else ():
            if not _NEARLY_ALL <= len(trace.falls) / len(cleared) <= 1 / _NEARLY_ALL:
                continue
            before = trace.false.share_of(time - _SCAN_US for time in cleared)
            after = trace.false.share_of(time + _REPLACED_US for time in proceed.falls)
            unlocked = (proceed.true & trace.true).total / proceed.true.total
            if min(before, after) >= _NEARLY_ALL and unlocked < 0.01:
                found.append((trace.false.total, line))
        if not found:
            return None
        return min(found)[1], f"is its lock: it is down at {len(cleared):,} clearings, and after"

    def points(self) -> None:
        for one, other in combinations(list(self.lines), 2):
            if {one, other} <= self.lines.keys() and (moves := self._throws(one, other)):
                normal, reverse = sorted((one, other), key=lambda line: -self.lines[line].share)
                part = self._station.add("point", f"point {normal}", is_in_table=False)
                why = f"is a point's detection: it took turns with the other {moves:,} times"
                for end, line, left in (("normal", normal, reverse), ("reverse", reverse, normal)):
                    if call := self._call(self.lines[left], self.lines[line]):
                        self._wire(part, f"called_{end}", call, "is the call before that detection")
                for end, line in (("normal", normal), ("reverse", reverse)):
                    self._wire(part, end, line, why)

    def _throws(self, one: str, other: str) -> int:
        """How often two lines took turns, with seconds in between. 0 if they mostly do not."""
        first, second = self.lines[one], self.lines[other]
        if abs(first.share + second.share - 1) > 0.05 or len(first.true & second.true) > 2:
            return 0
        moves = sum(
            first_between(reached.rises, time + _SHORTEST_THROW_US, time + _LONGEST_THROW_US)
            is not None
            for left, reached in ((first, second), (second, first))
            for time in left.falls
        )
        return moves if moves >= _NEARLY_ALL * (len(first.falls) + len(second.falls)) else 0

    def _call(self, left: Trace, reached: Trace) -> str | None:
        """The line that picks as the point leaves one end, and is up until it reaches the other."""
        movers = Counter(
            line for time in left.falls for line in {*self._moved(time - _FOLLOWS_US, time)}
        )
        calls = [
            line
            for line, count in movers.most_common()
            if line in self.lines and count >= _NEARLY_ALL * len(left.falls)
            if count >= _NEARLY_ALL * len(self.lines[line].rises)
            if self.lines[line].true.share_of(reached.rises) >= _NEARLY_ALL
        ]
        return calls[0] if calls else None
