"""Claims about the routes from one signal: their trains' paths, and the states as it clears."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import takewhile

from psdk.analysis.checking.claims import FEWEST, Claim, listed, spread, tally
from psdk.analysis.checking.element_claims import clearings, settled
from psdk.analysis.checking.recording import SECOND, Recording, Span
from psdk.analysis.checking.trains import Occupation, Traffic, Way
from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route

_OTHER = OTHER_LEG | {"on": "off", "off": "on"}
# An automatic signal clears within this time of its sections.
_PROMPT_US = 15 * SECOND
# In telling which route a train took, a section counts if it drops this soon after the others.
_REACH_US = 30 * SECOND
# What a route's own inputs are while its signal is clear, and the words for the opposite.
_WHILE_CLEAR = {
    "locked": (True, "not locked"),
    "checked": (True, "not checked"),
    "normal": (False, "normal"),
    "aux_release": (False, "being released by hand"),
}


def of_routes(
    recording: Recording, traffic: Traffic, routes: Sequence[Route], most: int
) -> Iterator[Claim]:
    """The claims about routes that start at one signal and are of one kind."""
    signal = routes[0].start
    shunts = routes[0].kind == "shunting" and recording.timeline(signal, "shunt")
    state = "shunt" if shunts else "proceed"
    entries = traffic.entries(signal, state)
    # A rare route must not be lost in sampling, so each lie of the points is sampled by itself.
    lies = {lie for route in routes for lie in route.points.items()}
    facing = (recording.timeline(*lie) for lie in lies if (lie[0], _OTHER[lie[1]]) in lies)
    timelines, groups = [timeline for timeline in facing if timeline], defaultdict(list)
    for clearing in clearings(recording, signal, state):
        groups[tuple(timeline.at(settled(clearing)) for timeline in timelines)].append(clearing)
    used = defaultdict(list)
    for group in groups.values():
        for clearing in spread(group, most):
            used[_taken(recording, traffic, routes, clearing, entries.get(clearing))].append(
                clearing
            )
    for route in routes:
        trains = [entries[clearing] for clearing in used[route] if clearing in entries]
        judge = _RouteClaims(recording, traffic, route, used[route], state)
        yield from judge.as_it_clears()
        if len(trains) >= FEWEST:
            yield from judge.by_its_trains(trains, routes)


def _taken(
    recording: Recording,
    traffic: Traffic,
    routes: Sequence[Route],
    clearing: Span,
    entry: Occupation | None,
) -> Route | None:
    """The route that fits a clearing best, although one thing about it may be misdescribed."""
    if len(routes) == 1:
        return routes[0]
    names, reached, time = (
        {name for route in routes for name in route.sections},
        set(),
        settled(clearing),
    )
    if entry:
        reach = entry.end
        following = ((traffic.first_after(name, clearing[0]), name) for name in names)
        for (start, end), name in sorted((span, name) for span, name in following if span):
            if start <= reach + _REACH_US:
                reached.add(name)
                reach = max(reach, end)
    missed = names.intersection(traffic.occupations) - reached if entry else set()

    def shows(element: str, name: str, value: bool) -> bool:
        timeline = recording.timeline(element, name)
        return timeline is not None and timeline.at(time) is value

    def misfit(route: Route) -> int:
        written = route.id not in recording.site.shared_locks
        unset = shows(route.id, "normal", True) or (written and shows(route.id, "locked", False))
        astray = any(shows(point, _OTHER[lie], True) for point, lie in route.points.items())
        return 3 * (not missed.isdisjoint(route.sections)) + 2 * astray + 2 * unset

    (least, best), (second, _) = sorted(
        (misfit(route), index) for index, route in enumerate(routes)
    )[:2]
    return routes[best] if least < second else None


def _overlapping(later: Sequence[str], earlier: Sequence[str]) -> int:
    """Counts the sections that both begin the `later` list and end the `earlier` one."""
    counts = range(min(len(later), len(earlier)), 0, -1)
    return next((n for n in counts if tuple(later[:n]) == tuple(earlier[-n:])), 0)


class _RouteClaims:
    def __init__(
        self, recording: Recording, traffic: Traffic, route: Route, used: Sequence[Span], state: str
    ) -> None:
        self._recording, self._traffic, self._site = recording, traffic, recording.site
        self._route, self._used = route, used
        self._moments = [settled(clearing) for clearing in used]
        self._lamps = recording.lines(route.start, state)

    def _tracks(self, *sections: str) -> frozenset[str]:
        return frozenset(line for name in sections for line in self._recording.lines(name, "clear"))

    def _when_clear(self, element: str, name: str, expected: bool) -> tuple[int, int]:
        timeline = self._recording.timeline(element, name)
        return tally(map(timeline.at, self._moments), expected) if timeline else (0, 0)

    def as_it_clears(self) -> Iterator[Claim]:
        route, lines = self._route, self._recording.lines
        clears, unit = f"{route.start!r} clears for {route.id!r} with", "clearings"
        for key in ("sections", "overlap") if route.clear_sections else ("overlap",):
            for name in getattr(route, key):
                counts = self._when_clear(name, "clear", True)
                found, suspects = f"{clears} {name!r} occupied", self._tracks(name) | self._lamps
                advice = f"take {name!r} out, or check its wiring"
                yield Claim(
                    route.id, (key,), f"{name} clear", *counts, found, unit, suspects, advice
                )
        for point, lie in route.points.items():
            other, suspects = _OTHER[lie], lines(point, lie, _OTHER[lie])
            counts = max(self._when_clear(point, lie, True), self._when_clear(point, other, False))
            word = self._site.position_word(point, other)
            found = f"{clears} {point!r} not {self._site.position_word(point, lie)}"
            advice = ""
            if self._when_clear(point, lie, True)[0] and self._when_clear(point, other, False)[0]:
                found = f"{clears} {point!r} {word}"
                advice = f'write {point!r} as "{other}"' + f" ({word})" * (word != other)
            where = ("points", point)
            yield Claim(route.id, where, f"{point} lie", *counts, found, unit, suspects, advice)
        for name, (expected, words) in _WHILE_CLEAR.items():
            if name != "locked" or route.id not in self._site.shared_locks:
                counts, found = self._when_clear(route.id, name, expected), f"{clears} it {words}"
                suspects = lines(route.id, name, "appointed") | self._lamps
                yield Claim(route.id, ("inputs", name), name, *counts, found, unit, suspects)
        if called := self._recording.timeline(route.id, "appointed"):
            # A call may end once the route is set, but it does not begin only after the train.
            after = (called.at(end + _REACH_US) for _, end in self._used)
            late = (
                called_later and not called.at(time)
                for called_later, time in zip(after, self._moments, strict=True)
            )
            found = (
                f"{route.id!r} is called after its signal has cleared, and not while it is clear,"
            )
            suspects = lines(route.id, "appointed", "normal")
            where = ("inputs", "appointed")
            yield Claim(route.id, where, "called", *tally(late, False), found, unit, suspects)

    def by_its_trains(
        self, trains: Sequence[Occupation], rivals: Sequence[Route]
    ) -> Iterator[Claim]:
        route = self._route
        way = self._traffic.onward(trains, route.sections)
        behind = self._traffic.behind(trains, [*route.sections[:1], *(route.approach or ())])
        exit_signal = self._exit_signal(way)
        yield self._sections(way, behind, exit_signal)
        if not route.path:
            yield from self._target(way, exit_signal, rivals)
        if route.approach:
            yield from self._approach(trains, behind, route.approach)
        if route.kind == "train":
            yield from self._working(way, alone=len(rivals) == 1)

    def _last_described(self, way: Way) -> int:
        return max(
            (n for n, name in enumerate(way.sections) if name in self._route.sections), default=0
        )

    def _exit_signal(self, way: Way) -> str | None:
        """The signal that the trains pass where the route ends."""
        last, target = self._last_described(way), self._route.target
        if way.signals.get(target, last + 2) <= last + 1:
            return target
        kinds = self._site.tracks.elements
        passed = [
            signal
            for signal, index in way.signals.items()
            if index >= last and (kinds[signal].type != "shunting" or self._route.kind != "train")
        ]
        nearest = [signal for signal in passed if way.signals[signal] == way.signals[passed[0]]]
        return target if target in nearest else next(iter(nearest), None)

    def _end(self, way: Way, exit_signal: str | None) -> int:
        """Counts the sections on the trains' path that belong to the route."""
        route, described = self._route, self._last_described(way) + 1
        is_end = route.target not in self._site.tracks.elements
        if route.path or not (is_end or self._recording.timeline(route.target, "proceed")):
            return described
        if exit_signal and not is_end:
            end = way.signals[exit_signal]
        else:
            # With no signal to mark its end, it goes as far as its signal waits for the track.
            further = way.sections[described : way.signals.get(exit_signal or "")]
            waits = takewhile(lambda name: not self._when_clear(name, "clear", True)[0], further)
            end = described + len(list(waits)) * (is_end or way.turned)
        onward = (other for other in self._site.table.routes.values() if other.start == exit_signal)
        beyond = {
            *route.overlap,
            *route.needs,
            *(other.sections[0] for other in onward if other.sections),
        }
        while end > 1 and way.sections[end - 1] in beyond.difference(route.sections):
            end -= 1
        # A table may go on to list the sections just beyond the exit signal.
        return end + _overlapping(way.sections[end:], route.sections)

    def _sections(self, way: Way, behind: Sequence[str], exit_signal: str | None) -> Claim:
        route, end = self._route, self._end(way, exit_signal)
        # It may also begin with those just before its own signal.
        before = behind[len(behind) - _overlapping(route.sections, behind) :]
        run = list(dict.fromkeys([*before, *way.sections[:end]]))
        logged = [name for name in route.sections if name in self._traffic.occupations]
        unseen = len(logged) < len(route.sections) or any(
            step.kind == "stretch" and not step.name for step in route.path
        )
        if unseen and not exit_signal:
            # The trains may have been lost on track that is not logged.
            logged = logged[
                : max((n + 1 for n, name in enumerate(logged) if name in run), default=0)
            ]
        elsewhere = {*way.sections, *behind}
        unused = [
            name
            for name in logged
            if name not in run and (name in elsewhere or way.shares.get(name, 0) <= 0.5)
        ]
        missing = [name for name in run if name not in route.sections]
        written, seen = (
            [name for name in logged if name in run],
            [name for name in run if name in logged],
        )
        misplaced = [
            expected for expected, other in zip(written, seen, strict=True) if expected != other
        ]
        advice = [f"add {listed(missing)}"] * bool(missing)
        advice += [f"take out {listed(unused)}, which they do not use"] * bool(unused)
        advice += ["put the sections in that order"] * bool(misplaced)
        followed, trains = min(way.counts[:end], key=lambda count: count[0] / count[1])
        return Claim(
            route.id,
            ("sections",),
            "sections",
            followed if advice else 0,
            trains,
            f"the way from {route.start!r} is {listed(run)}",
            "trains",
            self._tracks(*missing, *unused, *misplaced, *before, *way.sections[end:][:1]),
            ", and ".join(advice),
        )

    def _target(self, way: Way, found: str | None, rivals: Sequence[Route]) -> Iterator[Claim]:
        route, last = self._route, self._last_described(way)
        is_end = route.target not in self._site.tracks.elements
        if is_end and found and way.signals[found] > last + 1:
            return
        lost = way.turned or not set(route.sections) <= self._traffic.occupations.keys()
        if not is_end and not found and (lost or not self._traffic.entries(route.target)):
            return
        if not is_end and not self._recording.timeline(route.target, "proceed"):
            return
        followed, trains = way.counts[last]
        wrong = found != (None if is_end else route.target)
        passes = f"{found!r}, and not {route.target!r}," if found else f"not {route.target!r}"
        yield Claim(
            route.id,
            ("target",),
            "target",
            followed if wrong else 0,
            trains,
            f"the signal that is passed after {way.sections[last]!r} is {passes}",
            "trains",
            self._tracks(
                *(rival.sections[-1] for rival in rivals if rival.sections),
                *way.sections[last:][:2],
            )
            | self._recording.lines(route.target, "proceed"),
            f'write target = "{found}"' if found else "it may lead to the open line, an [[end]]",
        )

    def _approach(
        self, trains: Sequence[Occupation], behind: Sequence[str], approach: Sequence[str]
    ) -> Iterator[Claim]:
        route, key = self._route, ("approach",)
        timelines = [self._recording.timeline(name, "clear") for name in approach]
        advice = f"its trains come by {listed(behind[-len(approach) :])}" * bool(behind)
        if all(timelines) and behind[-1:] != list(route.sections[:1]):
            times = (train.start - SECOND for train in trains)
            counts = tally(
                (all(timeline and timeline.at(time) for timeline in timelines) for time in times),
                False,
            )
            found = f"the approach of {route.id!r} is clear as {route.start!r} is passed"
            suspects = self._tracks(*approach, *behind[-1:], trains[0].section)
            yield Claim(route.id, key, "approach", *counts, found, "trains", suspects, advice)
        written, seen = (
            [name for name in approach if name in behind],
            [name for name in behind if name in approach],
        )
        misplaced = [
            expected for expected, other in zip(written, seen, strict=True) if expected != other
        ]
        found, advice = f"the way to {route.start!r} is {listed(seen)}", "write them in that order"
        counts, suspects = (len(trains) * bool(misplaced), len(trains)), self._tracks(*misplaced)
        yield Claim(route.id, key, "approach order", *counts, found, "trains", suspects, advice)

    def _working(self, way: Way, *, alone: bool) -> Iterator[Claim]:
        """Claims about whether the signal clears by itself behind each train."""
        recording, route = self._recording, self._route
        signal, watched = route.start, {*way.sections, *route.sections, *route.overlap}
        tracks = [timeline for name in watched if (timeline := recording.timeline(name, "clear"))]
        prompt = [
            any(track.at(start) and track.was(False, start - _PROMPT_US, start) for track in tracks)
            for start, _ in self._used
        ]
        setting = [
            (signal, "locked"),
            *((route.id, name) for name in ("locked", "appointed", "normal")),
        ]
        changes = [
            len(timeline.times) for pair in setting if (timeline := recording.timeline(*pair))
        ]
        all_clearings = clearings(recording, signal)
        is_set = max(changes, default=0) >= len(all_clearings)
        suspects, key, unit = self._lamps, ("type",), "clearings"
        kind = self._site.tracks.elements[signal].type
        if kind == "main" and alone and not changes and not route.points:
            found = f"{signal!r} clears by itself, as soon as the track ahead does,"
            advice = 'write type = "automatic"'
            yield Claim(signal, key, "type", *tally(prompt, False), found, unit, suspects, advice)
        if kind != "automatic":
            return
        late, count = tally(prompt, True)
        found = f"{signal!r} stays at stop for over {_PROMPT_US // SECOND} s with the track clear"
        advice = 'it is a controlled signal: write type = "main"'
        if is_set:
            found = f"{signal!r} has a route set for it"
            yield Claim(signal, key, "type", count, count, found, unit, suspects, advice)
        elif self._rests_at_stop(all_clearings):
            found = f"{signal!r} rests at stop with the track clear, and waits to be cleared,"
            yield Claim(signal, key, "type", late, count, found, unit, suspects, advice)
        else:
            advice = "its block may reach beyond the last section that is logged"
            yield Claim(signal, key, "type", late, count, found, unit, suspects, advice, mild=True)

    def _rests_at_stop(self, clear: Sequence[Span]) -> bool:
        """Whether the signal stays long at stop, with its track clear, between most trains."""
        own = [
            span
            for name in self._route.sections
            for span in self._traffic.occupations.get(name, ())
        ]
        ends = sorted(end for _, end in own)
        waits = [
            start - ends[index - 1] > end - start
            for start, end in clear
            if (index := bisect_right(ends, start))
        ]
        return sum(waits) > len(waits) / 2
