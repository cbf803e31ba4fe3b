"""Finds the automatic signals, the release timers, and cancel buttons of unknown names."""

from bisect import bisect_right

from psdk.drafting.learning.log import Log, Trace
from psdk.drafting.learning.spans import SECOND, all_of, any_of, first_between
from psdk.drafting.station import BUTTON, UNKNOWN_FUNCTION, Part, Relay, Station, some_of

# The relays that only a signal with a route to set has.
_OF_A_CONTROLLED = {"free", "locked", "checked", "requested", "timer", "emergency_release", "stick"}
_SHORTEST_TIMER_US = 15 * SECOND
_LONGEST_TIMER_US = 600 * SECOND
# The releases by one timer differ by no more.
_SPREAD_US = 4 * SECOND
# A signal goes back this soon after its cause.
_ANSWER_US = 3 * SECOND
_ENOUGH = 3


def find_automatic(station: Station, log: Log) -> None:
    found = []
    for signal in station.of_kind("signal"):
        routes = station.routes_from(signal)
        if signal.is_automatic or len(routes) != 1 or signal.relays.keys() & _OF_A_CONTROLLED:
            continue
        (route,), proceed = routes, log.proceed(signal)
        if route.points or route.relays or route.is_shunting or not proceed:
            continue
        tracks = (station.elements["section", name] for name in (*route.sections, *route.overlap))
        clear = [trace.false for trace in map(log.occupied, tracks) if trace]
        share = Trace(all_of([proceed.true, *clear]), all_of([proceed.false, *clear])).share
        if share > 0.5:
            signal.is_automatic = True
            signal.guesses.append(
                f"automatic: it has no lock, and is off for {share:.0%} of the time in which its "
                "sections are clear"
            )
            found.append(signal.name)
    if found:
        station.guesses.append(f"{len(found):,} signal(s) are automatic: {some_of(found)}")


def find_timers(station: Station, log: Log) -> None:
    found = []
    for signal in station.of_kind("signal"):
        delays = [] if signal.release_s else sorted(_timed_releases(signal, station, log))
        if not delays:
            continue
        usual = max(
            (
                delays[n : bisect_right(delays, delay + _SPREAD_US)]
                for n, delay in enumerate(delays)
            ),
            key=len,
        )
        has_run = any(log.changes(relay.line) for relay in signal.relays.get("timer", []))
        if len(usual) * 2 > len(delays) and (len(usual) > 1 or has_run):
            # Timers are set to round times, and the relays on both sides add a little.
            seconds = usual[0] // SECOND
            signal.release_s = seconds - seconds % 5 if seconds % 5 < 3 else seconds
            signal.guesses.append(
                f"approach_locking_s, from {len(usual):,} release(s) with no train in the route"
            )
            found.append(f"{signal.name} {signal.release_s} s")
    if found:
        station.guesses.append(f"the release timers of {len(found):,} signal(s): {some_of(found)}")


def _timed_releases(signal: Part, station: Station, log: Log) -> list[int]:
    """The delays from the signal going back to its lock's release, with a train approaching."""
    routes, proceed = station.routes_from(signal), log.proceed(signal)
    locks = [lock for lock in map(log.locked, [signal, *routes]) if lock]
    locks = locks or [~normal for route in routes if (normal := log.every(route, "normal"))]
    firsts = [log.occupied(station.elements["section", route.sections[0]]) for route in routes]
    if not proceed or not all(firsts):
        return []
    trains = any_of(trace.true for trace in firsts if trace)
    delays = []
    for lock in locks:
        for time in proceed.falls:
            _, end = lock.true.around(time) or (time, time)
            if (
                _SHORTEST_TIMER_US <= end - time <= _LONGEST_TIMER_US
                and first_between(lock.falls, end, end)
                and time not in trains
                and first_between(trains.starts, time, end) is None
                and first_between(proceed.rises, time, end) is None
            ):
                delays.append(end - time)
    return delays


def find_cancel_buttons(station: Station, log: Log) -> None:
    """Find relays that are up only for moments, as some signal goes back with no train."""
    backs = {}
    for signal in station.of_kind("signal"):
        routes, proceed = station.routes_from(signal), log.proceed(signal)
        firsts = [log.occupied(station.elements["section", route.sections[0]]) for route in routes]
        if proceed and routes and all(firsts) and not signal.is_automatic:
            trains = any_of(trace.true for trace in firsts if trace)
            backs[signal.name] = [time for time in proceed.falls if time not in trains]
    unknown = [line for line, why in station.left_out.items() if why.startswith(UNKNOWN_FUNCTION)]
    for line in unknown:
        relay = Relay(line, line, [])
        trace = log.of_relay(relay)
        is_brief = trace.share < 0.01 and not trace.true.longer_than(10 * _ANSWER_US)
        if not is_brief or len(trace.rises) < _ENOUGH:
            continue
        answers = [
            name
            for time in trace.rises
            for name, times in backs.items()
            if first_between(times, time, time + _ANSWER_US) is not None
        ]
        if len(answers) >= max(_ENOUGH, len(trace.rises) / 2) and len(set(answers)) > 1:
            guess = (
                f"{line!r} is a cancel button: it picks {len(trace.rises):,} times, and "
                f"{len(answers):,} times a signal then goes back with no train"
            )
            relay.guesses.append(guess)
            station.guesses.append(guess)
            button = station.add("button", BUTTON, is_in_table=False)
            button.relays.setdefault("cancel", []).append(relay)
            del station.left_out[line]
