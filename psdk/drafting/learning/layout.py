"""Gives a station the routes that its log shows, or says where its control table differs."""

from itertools import pairwise

from psdk.drafting.learning.habits import habits_of
from psdk.drafting.learning.log import Log
from psdk.drafting.learning.route_table import LearnedTable, traffic_of
from psdk.drafting.learning.traffic import ENOUGH, Traffic
from psdk.drafting.station import Route, Station, some_of

# With fewer trains, a route that has not run yet is likelier than a fault.
FEWEST_TRAINS = 20


def learn_routes(station: Station, log: Log) -> None:
    traffic = traffic_of(station, log)
    if traffic.trains < FEWEST_TRAINS:
        station.remarks.append(
            f"too little traffic to learn the layout from: {traffic.trains:,} train(s) could be "
            f"followed from track to track, and it takes {FEWEST_TRAINS}"
        )
        return
    table = LearnedTable(station, log, traffic)
    station.routes, station.ends, station.is_learned = table.routes, table.ends, True
    station.habits = habits_of(log)
    for name, evidence in table.evidence.items():
        station.elements["signal", name].guesses.append(evidence)
    joints = _joints(station.routes)
    for (origin, onward), trains in sorted(traffic.steps.items()):
        if {origin, onward} in joints:
            station.elements["section", origin].guesses.append(
                f"it leads to {onward} on {trains:,} of {len(traffic.visits[origin]):,} occupations"
            )
    station.guesses.append(
        f"the layout is learned from {traffic.trains:,} trains: {len(joints):,} joint(s), "
        f"the places of {len(table.evidence):,} signal(s), and {len(table.routes):,} route(s)"
    )
    used = {name for route in table.routes for name in _objects(route)}
    parts = (part for kind in ("section", "signal", "point") for part in station.of_kind(kind))
    if unused := [part.name for part in parts if part.name not in used]:
        station.remarks.append(
            f"too few trains show where these lie, so few rules judge them: {some_of(unused)}"
        )


def _objects(route: Route) -> list[str]:
    return [route.start, *route.approach, *route.sections, *route.points]


def compare_routes(station: Station, log: Log) -> None:
    """Only what the log shows often counts against the table. An unused route does not."""
    traffic = traffic_of(station, log)
    if traffic.trains >= FEWEST_TRAINS:
        station.disagreements = [
            *_missing_joints(station, traffic),
            *_other_routes(station, LearnedTable(station, log, traffic)),
        ]


def _joints(routes: list[Route]) -> set[frozenset[str]]:
    arriving = [(route.target, route.sections[-1]) for route in routes]
    return {
        frozenset(joint)
        for route in routes
        for joint in (
            *pairwise([*route.approach, *route.sections, *route.overlap]),
            *((last, route.sections[0]) for target, last in arriving if target == route.start),
        )
    }


def _missing_joints(station: Station, traffic: Traffic) -> list[str]:
    tabled = _joints(station.routes)
    return [
        f"{trains:,} trains pass between {' and '.join(sorted(joint))}, which no route joins"
        for joint, trains in traffic.joints.items()
        if joint not in tabled and trains >= ENOUGH
    ]


def _other_routes(station: Station, learned: LearnedTable) -> list[str]:
    found = []
    for route in learned.routes:
        tabled = [other for other in station.routes if other.start == route.start]
        # A table may also list the track on the other side of either signal.
        same = [other for other in tabled if {*route.sections} <= {*other.sections, *other.overlap}]
        if tabled and not same:
            found.append(
                f"no route from {route.start} has {', '.join(route.sections)}, {route.guesses[0]}"
            )
        elif len(same) == 1:
            found += (
                f"route {same[0].name} has {point} {same[0].points[point]}, but its trains "
                f"find it {end}"
                for point, end in route.points.items()
                if same[0].points.get(point, end) != end
            )
    return found
