"""Judges a relay station's safety from its log and its control table, with none of its code."""

import csv
from datetime import datetime
from itertools import pairwise

# Longer than a chain of relays takes to follow its first.
GRACE_S = 1
LISTS = ("Points normal", "Points reverse", "Tracks clear", "Overlap tracks", "Approach tracks")


def _rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_log(folder):
    return [
        (
            datetime.fromisoformat(f"{row['Date']}T{row['Time']}Z").timestamp(),
            row["Relay"],
            row["Status"] == "UP",
        )
        for row in _rows(folder / "log.csv")
    ]


def read_routes(folder):
    rows = _rows(folder / "routes.csv")
    return [row | {key: row[key].split(", ") if row[key] else [] for key in LISTS} for row in rows]


def _breaches(up, routes):
    """The unsafe conditions in one state of the relays."""
    for signal in dict.fromkeys(route["Entry signal"] for route in routes):
        if not (up.get(f"{signal} HECR") or up.get(f"{signal} DECR")):
            continue
        safe = [
            route
            for route in routes
            if route["Entry signal"] == signal
            and all(up[f"{name} TPR"] for name in route["Tracks clear"] + route["Overlap tracks"])
            and all(up[f"{name} NWKR"] for name in route["Points normal"])
            and all(up[f"{name} RWKR"] for name in route["Points reverse"])
        ]
        if not safe:
            yield f"{signal} is off with no clear route"
            continue
        [route] = safe
        points = route["Points normal"] + route["Points reverse"]
        if up.get(f"{signal} ASR") or any(up[f"{name} WLR"] for name in points):
            yield f"{signal} is off with its route not locked"
        ahead = route["Exit signal"]
        green, two_yellows = up.get(f"{signal} DECR"), up.get(f"{signal} HHECR")
        if (green or two_yellows) and up.get(f"{ahead} RECR"):
            yield f"{signal} is better than yellow before a red"
        if green and up.get(f"{ahead} HECR") and up.get(f"{ahead} HHECR") is False:
            yield f"{signal} is green before a single yellow"


def unsafe_states(folder):
    """The time and the text of each breach that outlasts the relays' own delays."""
    log, routes = read_log(folder), read_routes(folder)
    up, since, found = {}, {}, {}
    for (time, relay, state), (then, _, _) in pairwise(log):
        up[relay] = state
        if then > time:
            since = {text: since.get(text, time) for text in _breaches(up, routes)}
            found |= {(at, text): None for text, at in since.items() if then - at > GRACE_S}
    return list(found)


def throws_under_trains(folder, tracks_of_point):
    up, found = {}, []
    for time, relay, state in read_log(folder):
        point, _, function = relay.partition(" ")
        called = function in ("NWR", "RWR") and state and up.get(relay) is False
        if called and not all(up[f"{name} TPR"] for name in tracks_of_point[point]):
            found.append((time, point))
        up[relay] = state
    return found


def periods(log, holds):
    """The start and the end of each period in which `holds` is true of the relays' states."""
    up, since, found = {}, None, []
    for (time, relay, state), (then, _, _) in pairwise(log):
        up[relay] = state
        if then == time:
            continue
        if holds(up):
            since = since or time
        elif since:
            found.append((since, time))
            since = None
    return found + [(since, log[-1][0])] * bool(since)
