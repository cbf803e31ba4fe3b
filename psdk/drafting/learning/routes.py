"""Finds the route of relays such as 21(A) RLR, where the table has other names for its routes."""

from collections import defaultdict

from psdk.drafting.learning.log import Log
from psdk.drafting.learning.polarity import clearings
from psdk.drafting.names.vocabulary import key_of
from psdk.drafting.station import Part, Relay, Station, some_of

_ENOUGH = 3
_NEARLY_ALL = 0.9


def find_route_relays(relays: list[Relay], station: Station, log: Log) -> None:
    """Give relays to a route if they work whenever its signal clears for it, and for no other."""
    found = []
    for (signal, _), logged in _unplaced_routes(relays, station).items():
        at_rest = log.every(logged, "normal") or log.every(logged, "free")
        at_work = log.some(logged, "called", "checked", "locked") or (at_rest and ~at_rest)
        if not at_work:
            continue
        routes = station.routes_from(station.elements["signal", signal])
        moments = [(route, clearings(route, station, log)) for route in routes]
        fitting = [
            (route, times)
            for route, times in moments
            if at_work.true.share_of(times) > 1 - _NEARLY_ALL
        ]
        if len(fitting) != 1:
            continue
        ((route, times),) = fitting
        if route.relays or len(times) < _ENOUGH or at_work.true.share_of(times) < _NEARLY_ALL:
            continue
        route.relays = logged.relays
        route.guesses.append(
            f"the log calls it {logged.name}: those relays are at work as its signal clears for it"
        )
        for (relay,) in logged.relays.values():
            del station.left_out[relay.line]
        found.append(f"{logged.name} is {route.name}")
    if found:
        station.guesses.append(f"{len(found):,} route(s) of the log's relays: {some_of(found)}")


def _unplaced_routes(relays: list[Relay], station: Station) -> dict[tuple[str, str], Part]:
    """The routes that only relays name, by their signal's name and their own key."""
    signals = {key_of(signal.name): signal.name for signal in station.of_kind("signal")}
    readings = defaultdict(list)
    for relay in relays:
        for reading in relay.readings if relay.line in station.left_out else ():
            if reading.function.kind == "route" and reading.stands_alone:
                readings[key_of(reading.object)].append((reading, relay))
                break
    routes = {}
    for key, own in readings.items():
        cuts = [
            cut for cut in range(1, len(key)) if key[:cut] in signals and not key[cut].isdigit()
        ]
        if cuts:
            route = routes[signals[key[: cuts[-1]]], key] = Part("route", own[0][0].object)
            for reading, relay in sorted(own, key=lambda pair: pair[0].function.rank):
                route.relays.setdefault(reading.function.meaning, [relay])
    return routes
