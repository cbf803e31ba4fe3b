"""Follows RailJSON's routes, which run between detectors, and makes routes between signals."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from psdk.drafting.layouts import railjson
from psdk.drafting.layouts.railjson import SWITCH_TYPES
from psdk.drafting.layouts.tracks import Item, Names, Track, Tracks
from psdk.errors import PsdkError
from psdk.model.site.tables import LEGS, End

# Of stretches, detectors, signals and points. This bounds the work that a wrong route causes.
_LONGEST = 1000

# A track, whether it is run forward, and the index of the next item.
Place = tuple[Track, bool, int]


@dataclass
class Route:
    id: str
    start: str
    target: str = ""
    points: dict[str, str] = field(default_factory=dict)
    sections: list[str] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)


class Routes:
    def __init__(
        self, infrastructure: railjson.Infrastructure, tracks: Tracks, names: Names
    ) -> None:
        self._tracks, self._names = tracks, names
        self._types = {switch.id: switch.switch_type for switch in infrastructure.switches}
        self._leaving: dict[End, Place] = {}
        self._detectors: dict[str, tuple[Track, int]] = {}
        for track in tracks.all:
            self._leaving[track.start] = track, True, 0
            self._leaving[track.end] = track, False, len(track.items) - 1
            for index, item in enumerate(track.items):
                if item.kind == "detector":
                    self._detectors[item.id] = track, index
        # The places with no signal at which routes start or end, each a "buffer" or a "line".
        self.ends: dict[str, str] = {}
        self.rejected: list[str] = []
        followed = {}
        for route in infrastructure.routes:
            try:
                followed[route.id] = self._follow(route)
            except PsdkError as error:
                self.rejected.append(f"route {route.id!r} is rejected: {error}")
        # The routes from one signal to the next that the file has only within longer ones.
        self.added: list[Route] = []
        self._simple = {_key(parts[0]): name for name, parts in followed.items() if not parts[1:]}
        self.own = [self._whole(name, parts) for name, parts in followed.items()]

    def _whole(self, name: str, parts: list[Route]) -> Route:
        """A route that passes signals is a composite, since each signal guards only its part."""
        if len(parts) == 1:
            return parts[0]
        for part in parts:
            if _key(part) not in self._simple:
                self._simple[_key(part)] = part.id = self._names.new(f"{part.start}-{part.target}")
                self.added.append(part)
        ids = [self._simple[_key(part)] for part in parts]
        return Route(name, parts[0].start, parts[-1].target, parts=ids)

    def _follow(self, route: railjson.Route) -> list[Route]:
        """The route's parts, each from one signal to the next."""
        start, place, ends = self._entry(route)
        parts, goal = [Route(route.id, start)], route.exit_point
        at_signal = False
        for step in self._steps(route, place):
            part = parts[-1]
            if isinstance(step, End) and step.kind in LEGS:
                part.points[step.name], at_signal = step.kind, False
            elif isinstance(step, End):
                stops = [self._tracks.buffers.get((goal.id, way)) for way in (True, False)]
                if goal.type != "BufferStop" or step not in stops:
                    raise PsdkError(f"it ends at {step.name!r} and never reaches {goal.id!r}")
                part.target = step.name
                break
            elif step.kind == "signal":
                part.target, at_signal = self._names.of("signal", step.id), True
                parts.append(Route(route.id, part.target))
            elif step.kind == "stretch":
                section, at_signal = self._tracks.section_of[step].id, False
                part.sections += [section] * (section not in part.sections)
            elif step.kind == "detector" and (goal.type, goal.id) == ("Detector", step.id):
                if at_signal:
                    parts.pop()
                else:
                    part.target = self._names.of("detector", step.id)
                    ends[part.target] = "line"
                break
        if any(part.start == part.target for part in parts):
            raise PsdkError("it comes back to its own start")
        self._check_switches(route, parts)
        self.ends |= ends
        return parts

    def _entry(self, route: railjson.Route) -> tuple[str, Place, dict[str, str]]:
        """A route's start, the place just beyond that, and the start as an end if it is one."""
        entry, along = route.entry_point, route.entry_point_direction == "START_TO_STOP"
        if entry.type == "BufferStop":
            if not (end := self._tracks.buffers.get((entry.id, along))):
                raise PsdkError(f"no track leaves a buffer stop {entry.id!r} in its direction")
            return end.name, self._leaving[end], {end.name: "buffer"}
        if entry.id not in self._detectors:
            raise PsdkError(f"there is no detector {entry.id!r}")
        track, index = self._detectors[entry.id]
        forward = track.items[index].forward == along
        step = 1 if forward else -1
        place = track, forward, index + step
        if 0 <= index - step < len(track.items):
            before = track.items[index - step]
            if before.kind == "signal" and before.forward == forward:
                return self._names.of("signal", before.id), place, {}
        name = self._names.of("detector", entry.id)
        return name, place, {name: "line"}

    def _steps(self, route: railjson.Route, place: Place) -> Iterator[Item | End]:
        """Yield the items that a train meets, the legs that it takes, and the end of its line."""
        (track, forward, index), passed = place, set[str]()
        for _ in range(_LONGEST):
            if 0 <= index < len(track.items):
                item, index = track.items[index], index + (1 if forward else -1)
                if item.kind != "signal" or item.forward == forward:
                    yield item
                continue
            end = track.end if forward else track.start
            if end.kind not in LEGS:
                yield end
                return
            if end.name in passed:
                raise PsdkError(f"it passes {end.name!r} twice")
            passed.add(end.name)
            leg = self._leg(route, end)
            yield leg
            track, forward, index = self._leaving[leg if leg != end else End(end.name, "tip")]
        raise PsdkError(f"it passes more than {_LONGEST:,} things before {route.exit_point.id!r}")

    def _leg(self, route: railjson.Route, arrival: End) -> End:
        switch, suffix = self._tracks.points[arrival.name]
        group = route.switches_directions.get(switch.id)
        groups = SWITCH_TYPES[switch.switch_type].groups
        if group is None and arrival.kind != "tip":
            return arrival
        if group not in groups:
            found = "none" if group is None else f"{group!r:.60}"
            raise PsdkError(f"expected {' or '.join(groups)} for {switch.id!r}, found {found}")
        leg = End(arrival.name, groups[group][suffix])
        if arrival.kind != "tip" and leg != arrival:
            raise PsdkError(f"it comes to {switch.id!r} by a port that {group} does not connect")
        return leg

    def _check_switches(self, route: railjson.Route, parts: list[Route]) -> None:
        passed = {self._tracks.points[point][0].id for part in parts for point in part.points}
        for switch in route.switches_directions:
            if switch not in self._types:
                raise PsdkError(f"there is no switch {switch!r:.80}")
            # A link and a crossing have one group, and so no position to keep.
            if switch not in passed and len(SWITCH_TYPES[self._types[switch]].groups) > 1:
                raise PsdkError(f"it sets {switch!r}, which is not on its way")


def _key(part: Route) -> tuple[object, ...]:
    return part.start, part.target, *part.points.items()
