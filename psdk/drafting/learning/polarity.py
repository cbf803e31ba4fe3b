"""Finds the relays that the log has the other way round from what their names say."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, product
from statistics import median
from typing import NamedTuple

from psdk.drafting.learning.log import Log, Trace
from psdk.drafting.learning.spans import SECOND, any_of, first_between
from psdk.drafting.station import Part, Relay, Route, Station, some_of

# Fewer cases than these prove nothing, and a verdict needs this share of them.
_ENOUGH = 5
_NEARLY_ALL = 0.9
# A signal answers its track within this time.
_REPLACED_US = 3 * SECOND
_LONGEST_PASSAGE_US = 600 * SECOND
_OFF = ("called_yellow", "called_double_yellow", "called_green", "yellow", "double_yellow", "green")
_BRIEF = ("requested", "timer", "emergency_release", "cancel")


class _Verdict(NamedTuple):
    part: Part
    meaning: str
    relay: Relay
    # Why it is the other way round. Empty if the log bears its name out.
    against: str = ""


def find_polarity(station: Station, log: Log) -> None:
    """Invert the relays that need it. Tracks go first: they judge signals, which judge locks."""
    judged: dict[str, bool] = {}
    for verdicts in (_tracks, _detection, _aspects, _odd_tracks, _lamps, _locks, _calls, _brief):
        found = list(verdicts(station, log))
        for _, _, relay, against in found:
            judged[relay.line] = judged.get(relay.line, False) or bool(against)
        _invert([verdict for verdict in found if verdict.against], station)
        _invert(list(_like_the_others(station, found, judged)), station)
    turned = sum(judged.values())
    if turned >= _ENOUGH and turned >= _NEARLY_ALL * len(judged):
        why = f"so are {turned:,} of the {len(judged):,} relays that the log can judge"
        rest = [_Verdict(*own, why) for own in _relays(station) if own[2].line not in judged]
        _invert(rest, station)


def _relays(station: Station) -> Iterator[tuple[Part, str, Relay]]:
    for part in station.parts():
        for meaning, relays in part.relays.items():
            yield from ((part, meaning, relay) for relay in relays)


def _invert(verdicts: list[_Verdict], station: Station) -> None:
    for _, _, relay, against in verdicts:
        relay.is_inverted = not relay.is_inverted
        relay.guesses.append(f"{relay.line!r} is the other way round: {against}")
    if verdicts:
        station.guesses.append(
            f"{len(verdicts):,} line(s) are wired the other way round from their names: "
            f"{some_of(repr(verdict.relay.line) for verdict in verdicts)}. "
            f"For the first, {verdicts[0].against}"
        )


def _like_the_others(
    station: Station, verdicts: list[_Verdict], judged: dict[str, bool]
) -> Iterator[_Verdict]:
    """Judge a relay that seldom moves by all the others of its meaning."""
    turned: dict[tuple[str, str], list[bool]] = defaultdict(list)
    for part, meaning, _, against in verdicts:
        turned[part.kind, meaning].append(bool(against))
    for part, meaning, relay in _relays(station):
        others = turned.get((part.kind, meaning), [])
        if relay.line not in judged and len(others) > 1 and all(others):
            judged[relay.line] = True
            yield _Verdict(part, meaning, relay, f"so are {len(others)} others of its kind")


def _tracks(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge track relays together: a railway is mostly empty, so most tracks are mostly clear."""
    for meaning in ("clear", "occupied"):
        tracks = [own for own in _relays(station) if own[1] == meaning]
        traces = [log.of_relay(own[2]) for own in tracks if log.changes(own[2].line) >= _ENOUGH]
        shares = [1 - trace.share if meaning == "clear" else trace.share for trace in traces]
        if len(shares) > 1:
            turned = sum(share > 0.6 for share in shares) >= 0.75 * len(shares)
            why = f"by their names, tracks would be occupied for {median(shares):.0%} of the time"
            yield from (_Verdict(*own, why * turned) for own in tracks)


def _odd_tracks(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge single tracks. Being mostly occupied is not enough, since a siding may well be."""
    for part, meaning, relay in _relays(station):
        clear = log.of_relay(relay) if meaning == "clear" else ~log.of_relay(relay)
        if meaning not in ("clear", "occupied") or clear.share > 0.4 or len(clear.rises) < _ENOUGH:
            continue
        over = [route for route in station.routes if part.name in route.sections]
        moments = [time for route in over for time in clearings(route, station, log)]
        why = f"it would be occupied for {1 - clear.share:.0%} of the time"
        if len(moments) >= _ENOUGH:
            if clear.false.share_of(moments) >= _NEARLY_ALL:
                yield _Verdict(part, meaning, relay, f"{why}, and as signals clear over it")
        elif (
            clear.share < 0.25
            and median(end - start for start, end in clear.true) < _LONGEST_PASSAGE_US
            and _is_beside_trains(part, clear, station, log)
        ):
            yield _Verdict(part, meaning, relay, f"{why}, and clear only while a train passes")


def _is_beside_trains(section: Part, clear: Trace, station: Station, log: Log) -> bool:
    names = {
        name
        for route in station.routes
        for pair in pairwise([*route.approach, *route.sections, *route.overlap])
        for name in pair
        if section.name in pair
    }
    beside = (log.occupied(station.elements["section", name]) for name in names - {section.name})
    trains = any_of(trace.true for trace in beside if trace)
    return sum(start in trains or end in trains for start, end in clear.true) > 0.8 * len(
        clear.true
    )


def clearings(route: Route, station: Station, log: Log) -> list[int]:
    """Moments at which the route's signal has just cleared, and for no other route."""
    signal = station.elements.get(("signal", route.start))
    if not signal or not (proceed := log.proceed(signal)):
        return []

    def may_be_set(other: Route, time: int) -> bool:
        return not any(time in lies.false for lies in positions[other.name] if lies)

    routes = station.routes_from(signal)
    positions = {
        other.name: [
            log.every(station.elements["point", name], lies) for name, lies in other.points.items()
        ]
        for other in routes
    }
    return [
        time
        for time in (start + SECOND for start in proceed.true.longer_than(2 * SECOND).starts)
        if [other.name for other in routes if may_be_set(other, time)] == [route.name]
    ]


def _detection(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge detection relays: a point is at neither end in a throw, and never at both."""
    for point in station.of_kind("point"):
        normal, reverse = log.every(point, "normal"), log.every(point, "reverse")
        if not normal or not reverse or min(len(normal.rises), len(reverse.rises)) < _ENOUGH:
            continue
        for turned in product((False, True), repeat=2):
            one, other = (
                ~end if turn else end for end, turn in zip((normal, reverse), turned, strict=True)
            )
            both, neither = (one.true & other.true), (one.false & other.false)
            at_an_end = (one.true & other.false).total + (one.false & other.true).total
            if len(neither) >= max(_ENOUGH, 10 * len(both)) and at_an_end > neither.total:
                why = "only so is the point detected at one end, and at neither while it moves"
                for meaning, turn in zip(("normal", "reverse"), turned, strict=True):
                    yield from (
                        _Verdict(point, meaning, relay, why * turn)
                        for relay in point.relays[meaning]
                    )
                break


def _aspects(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge a signal's relays: a train that enters a route puts its signal back."""
    sections = {part.name: log.occupied(part) for part in station.of_kind("section")}
    for signal in station.of_kind("signal"):
        # With no table, any track may be the one beyond the signal.
        names = {name for route in station.routes_from(signal) for name in route.sections}
        tracks = [trace for name in names or sections if (trace := sections[name])]
        tracks = [track for track in tracks if track.share < 0.6]
        # A yellow also lights as a train enters a track further on, which only a route rules out.
        proceeds = _OFF if names else ("called_yellow",)
        for meaning in signal.relays.keys() & {"red", "off", "stick", *proceeds}:
            for relay in signal.relays[meaning]:
                at_stop = log.of_relay(relay) if meaning == "red" else ~log.of_relay(relay)
                counts = [
                    (_following(track.rises, at_stop.rises), _following(track.rises, at_stop.falls))
                    for track in tracks
                ]
                right, wrong = max(counts, key=sum, default=(0, 0))
                if right >= max(_ENOUGH, 9 * wrong):
                    yield _Verdict(signal, meaning, relay)
                elif wrong >= max(_ENOUGH, 9 * right, len(at_stop.falls) // 3):
                    moves = "drops" if meaning == "red" else "picks"
                    why = f"it {moves} as a train passes the signal, {wrong:,} times"
                    yield _Verdict(signal, meaning, relay, why)


def _lamps(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge a lamp that is seldom lit by the red one, if the signal's other relays agree."""
    for signal in station.of_kind("signal"):
        red = log.some(signal, "red")
        if not red or len(red.rises) < _ENOUGH:
            continue
        with_red = [
            (meaning, relay, (log.of_relay(relay).true & red.true).total / red.true.total)
            for meaning in signal.relays.keys() & _OFF
            for relay in signal.relays[meaning]
        ]
        if any(share < 1 - _NEARLY_ALL and log.of_relay(own).rises for _, own, share in with_red):
            for meaning, relay, share in with_red:
                if share > 0.99 and log.changes(relay.line) > 1:
                    yield _Verdict(signal, meaning, relay, "it is up whenever the red lamp is lit")


def _following(causes: list[int], effects: list[int]) -> int:
    return sum(first_between(effects, time, time + _REPLACED_US) is not None for time in causes)


def _locks(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge locks: a route's relays are mostly at rest, but not when its signal clears."""
    for part, meaning, relay in _relays(station):
        if meaning not in ("free", "locked", "checked", "called", "normal"):
            continue
        at_work = ~log.of_relay(relay) if meaning in ("free", "normal") else log.of_relay(relay)
        if part.kind == "point":
            # A lock, though, is off whenever its point moves.
            moments = [] if meaning == "normal" else throws(part, log)
            wrong, why = at_work.true.share_of(moments), "the point would move while it is locked"
        elif part.kind == "section":
            moments = occupied.rises if (occupied := log.occupied(part)) else []
            wrong = _share_with(at_work, moments) if at_work.share > 0.5 else 0
            why = "the section would be locked except while a train passes"
        else:
            routes = [part] if isinstance(part, Route) else station.routes_from(part)
            moments = [time for route in routes for time in clearings(route, station, log)]
            wrong = at_work.false.share_of(moments) if at_work.share > 0.5 else 0
            why = "the route would be set for most of the time, but not as its signal clears"
        if min(len(moments), len(at_work.rises)) >= _ENOUGH:
            yield _Verdict(part, meaning, relay, why * (wrong >= _NEARLY_ALL))


def _share_with(locked: Trace, trains: list[int]) -> float:
    """The share of the unlocked spans that have a train in them."""
    found = [first_between(trains, start, end) is not None for start, end in locked.false]
    return sum(found) / max(1, len(found))


def throws(point: Part, log: Log) -> list[int]:
    """The moments at which the point left one end for the other."""
    normal, reverse = log.every(point, "normal"), log.every(point, "reverse")
    if not normal or not reverse:
        return []
    return sorted(
        time
        for left, reached in ((normal, reverse), (reverse, normal))
        for time in left.falls
        if first_between(reached.rises, time, time + 30 * SECOND) is not None
    )


def _calls(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge call relays: a point is not called both ways at once. Swapped calls are left so."""
    for point in station.of_kind("point"):
        calls = {end: log.every(point, f"called_{end}") for end in ("normal", "reverse")}
        for (end, call), other in zip(calls.items(), reversed(calls.values()), strict=True):
            detected = log.every(point, end)
            if not (call and other and detected) or len(detected.rises) < _ENOUGH:
                continue
            arrivals = [time - SECOND // 2 for time in detected.rises]
            both = (call & other).true.longer_than(SECOND)
            turned = call.false.share_of(arrivals) >= 0.8
            if turned and len(both) < len(arrivals) // 2:
                continue
            why = f"it is down while the point moves to {end}, and up with the other call"
            for relay in point.relays[f"called_{end}"]:
                yield _Verdict(point, f"called_{end}", relay, why * turned)


def _brief(station: Station, log: Log) -> Iterator[_Verdict]:
    """Judge brief relays: buttons and timers are seldom up, and lamps are seldom all out."""
    for part, meaning, relay in _relays(station):
        trace = log.of_relay(relay)
        if meaning == "timer" or (meaning in _BRIEF and log.changes(relay.line) > 1):
            why = f"it would be up for {trace.share:.0%} of the time"
            yield _Verdict(part, meaning, relay, why * (trace.share > _NEARLY_ALL))
        elif meaning == "lit" and (lamps := log.some(part, "red", "yellow", "green")):
            lit = Trace(trace.true & lamps.true, trace.false & lamps.true)
            if lit.false.total and lit.share < 1 - _NEARLY_ALL:
                yield _Verdict(part, meaning, relay, "it is down while a lamp is proved")
