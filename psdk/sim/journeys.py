"""Turns a train's routes into the track that it runs over, with the line before and after them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import time

from psdk.errors import PsdkError, nearest
from psdk.model.interlocking.layout import AUTOMATIC, Layout, Step
from psdk.model.interlocking.routes import Route
from psdk.model.site.description import Site
from psdk.sim.clock import SeededRandom
from psdk.sim.timetable import Service, Timetable

BRAKING_M_S2 = 0.6
# A train stops this far short of a signal.
SHORT_M = 8
_STEP_M = 150
_SHUNTING_KMH = 25
# For a site with no layout.
_SECTION_M = 300
_TURN_ROUND_S = 60
_OPPOSITE = {"up": "down", "down": "up"}


@dataclass(eq=False)
class Leg:
    """The part of a journey from one signal to the next."""

    signal: str | None
    route: Route | None
    steps: Sequence[Step]
    stop_s: float = 0
    start_m: float = 0
    end_m: float = 0
    # The line that it is on or leads to, and the direction.
    blocks: dict[str, str] = field(default_factory=dict)
    # The sections and directions that a train needs for the leg, and those it holds at the end.
    takes: frozenset[object] = frozenset()
    holds: frozenset[object] = frozenset()


@dataclass
class Mark:
    """A position of the train's head at which something happens."""

    at_m: float
    enters: list[str] = field(default_factory=list)
    leaves: list[str] = field(default_factory=list)
    ceiling_m_s: float = 0


class Trip:
    """A journey up to the next reversal."""

    def __init__(self, legs: list[Leg], service: Service, runs_out: bool) -> None:
        self.legs, self.runs_out = legs, runs_out
        # Start, end, section and speed.
        self.pieces: list[tuple[float, float, str, float]] = []
        metres, length = 0.0, service.length_m
        for leg in legs:
            leg.start_m = metres
            limits = [service.speed_kmh, leg.route and leg.route.speed_kmh]
            limits.append(_SHUNTING_KMH if leg.route and leg.route.kind == "shunting" else None)
            for step in leg.steps:
                if step.kind == "stretch":
                    speed = min(kmh for kmh in (*limits, step.speed_kmh) if kmh) / 3.6
                    self.pieces.append((metres, metres + step.length_m, step.name, speed))
                    metres += step.length_m
            leg.end_m = metres
        self.end_m = metres + length if runs_out else max(0, metres - SHORT_M)
        self.marks = self._marks(length)
        for leg in legs:
            self._describe(leg, length)

    def sections(self, start_m: float, end_m: float) -> list[str]:
        return [
            name for start, end, name, _ in self.pieces if start < end_m and end > start_m and name
        ]

    def _marks(self, length: float) -> list[Mark]:
        marks: dict[float, Mark] = {}

        def mark(at_m: float) -> Mark:
            return marks.setdefault(at_m, Mark(at_m))

        for start, end, section, _ in self.pieces:
            mark(start).enters.append(section)
            mark(end + length).leaves.append(section)
        for leg in self.legs:
            mark(leg.start_m), mark(max(0, leg.start_m - SHORT_M))
        for at_m in (*range(0, int(self.end_m), _STEP_M), self.end_m):
            mark(at_m)
        ordered = [marks[at_m] for at_m in sorted(marks) if at_m <= self.end_m]
        starts, ends = ([piece[side] for piece in self.pieces] for side in (0, 1))
        ahead = None
        for here in reversed(ordered):
            first = min(bisect_left(ends, here.at_m - length), len(ends) - 1)
            under = self.pieces[first : max(first + 1, bisect_right(starts, here.at_m))]
            here.ceiling_m_s = min(speed for *_, speed in under)
            if ahead:
                braked = speed_to_reach(ahead.ceiling_m_s, ahead.at_m - here.at_m)
                here.ceiling_m_s = min(here.ceiling_m_s, braked)
            ahead = here
        return ordered

    def _describe(self, leg: Leg, length: float) -> None:
        leg.blocks = {step.block: step.lie for step in leg.steps if step.block}
        sections = self.sections(leg.start_m, leg.end_m)
        if route := leg.route:
            leg.blocks |= {name: lie for name, lie in route.needs.items() if lie in _OPPOSITE}
            sections += route.overlap
            sections += [need.element for need in route.flank if need.state == "clear"]
            sections += [name for name, state in route.needs.items() if state == "clear"]
        against = [(block, _OPPOSITE[lie]) for block, lie in leg.blocks.items()]
        leg.takes = frozenset([*sections, *against])
        standing = self.sections(leg.end_m - SHORT_M - length, leg.end_m)
        leg.holds = frozenset([*standing, *leg.blocks.items()])


def speed_to_reach(speed_m_s: float, distance_m: float) -> float:
    """The speed from which braking gives `speed_m_s` after the distance."""
    return math.sqrt(speed_m_s**2 + 2 * BRAKING_M_S2 * max(0, distance_m))


class Journey:
    def __init__(self, site: Site, service: Service) -> None:
        self.service = service
        layout = site.tracks
        groups: list[list[Leg]] = []
        previous: Route | None = None
        for name in service.routes:
            if name not in site.table.routes:
                raise PsdkError(f"there is no route {name!r}{nearest(name, site.table.routes)}")
            whole = site.table.routes[name]
            for route in whole.parts or (whole,):
                if previous is None:
                    groups.append(_lead_in(layout, route))
                elif previous.target != route.start:
                    line, reaches = _along_line(layout, previous)
                    if reaches == route.start:
                        groups[-1] += line
                    else:
                        groups[-1][-1].stop_s = groups[-1][-1].stop_s or _TURN_ROUND_S
                        groups.append([_turned_round(groups[-1], route, service)])
                groups[-1].append(Leg(route.start, route, route.path or _made_up(route)))
                previous = route
            groups[-1][-1].stop_s = service.stops_s.get(name, 0)
        assert previous
        line, reaches = _along_line(layout, previous)
        groups[-1] += line
        edges = {way.end.name for way in layout.ways if way.end.kind == "edge"}
        runs_out = reaches in edges or not previous.path
        self.trips = [Trip(legs, service, runs_out and legs is groups[-1]) for legs in groups]
        self.legs = [leg for legs in groups for leg in legs]


def _made_up(route: Route) -> list[Step]:
    return [Step("stretch", section, length_m=_SECTION_M) for section in route.sections or ("",)]


def _lead_in(layout: Layout, route: Route) -> list[Leg]:
    if not route.path:
        return [Leg(None, None, [Step("stretch", "", length_m=2 * _SECTION_M)])]
    way, index = layout.beyond[route.start]
    steps = way.steps[: index - 1]
    held = [step for step in steps if step.kind == "signal" and step.facing]
    if way.back.end.kind != "edge" or any(
        layout.elements[step.name].type not in ("block", "shunting") for step in held
    ):
        steps = tuple(layout.stretch_before(route.start)[::-1])
    return list(_block_legs(layout, None, steps)) or [
        Leg(None, None, [Step("stretch", "", length_m=_SECTION_M)])
    ]


def _along_line(layout: Layout, route: Route) -> tuple[list[Leg], str]:
    """The legs of the block line beyond a route, if any, and the signal or end after them."""
    if not route.path or route.target not in layout.beyond:
        return [], route.target
    if layout.elements[route.target].type not in AUTOMATIC:
        return [], route.target
    way, first = layout.beyond[route.target]
    for index, step in enumerate(way.steps[first:], first):
        if (
            step.kind == "signal"
            and step.facing
            and layout.elements[step.name].type not in AUTOMATIC
        ):
            return list(_block_legs(layout, route.target, way.steps[first:index])), step.name
    return list(_block_legs(layout, route.target, way.steps[first:])), way.end.name


def _block_legs(layout: Layout, signal: str | None, steps: Sequence[Step]) -> Iterator[Leg]:
    run: list[Step] = []
    for step in steps:
        if step.kind == "signal" and step.facing and layout.elements[step.name].type == "block":
            if run:
                yield Leg(signal, None, run)
            signal, run = step.name, []
        elif step.kind == "stretch":
            run.append(step)
    if run:
        yield Leg(signal, None, run)


def _turned_round(legs: list[Leg], route: Route, service: Service) -> Leg:
    """The first leg after a reversal: the track under the train, up to the signal behind it."""
    back: list[Step] = []
    for step in reversed([step for leg in legs for step in leg.steps]):
        if step.kind == "signal" and step.name == route.start and not step.facing:
            room = sum(stretch.length_m for stretch in back) - 2 * SHORT_M
            if service.length_m > room:
                raise PsdkError(f"it must be at most {room:g} m long to reverse at {route.start!r}")
            return Leg(None, None, back)
        if step.kind == "point":
            break
        if step.kind == "stretch":
            back.append(Step("stretch", step.name, length_m=step.length_m))
    raise PsdkError(
        f"{route.id!r} starts at {route.start!r}, which the route before does not lead to"
    )


def default_timetable(site: Site, rng: SeededRandom) -> Timetable:
    """A timetable with a train every ten minutes, over random chains of train routes."""
    routes = [
        route for route in site.table.routes.values() if route.kind == "train" and not route.parts
    ]
    targets = {route.target for route in routes}
    entries = [route for route in routes if route.start not in targets] or routes
    services = []
    for number in range(12 if entries else 0):
        chain = [rng.pick(entries)]
        while onward := [
            route
            for route in routes
            if route.start == chain[-1].target and all(route.start != old.start for old in chain)
        ]:
            chain.append(rng.pick(onward))
        services.append(
            Service(
                id=f"train {number + 1}",
                at=time(*divmod(10 * number + 1, 60)),
                every_min=120,
                routes=[route.id for route in chain],
            )
        )
    return Timetable(train=services)
