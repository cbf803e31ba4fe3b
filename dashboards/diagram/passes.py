"""Works out from a route table between which ends of each section a train can pass."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route, boundary
from psdk.model.site.description import Site

from .geometry import UndrawableError


class Port(NamedTuple):
    """One end of a section."""

    section: str
    # "section" at a joint. "named" is where a route starts or ends, and "open" is not described.
    kind: str
    name: str

    @property
    def opposite(self) -> "Port":
        """The other section's end at the same joint."""
        return Port(self.name, "section", self.section)


@dataclass(eq=False)
class Pass:
    ports: tuple[Port, Port]
    # The positions in which the routes that pass here have the section's points.
    lies: set[tuple[str, str]] = field(default_factory=set)
    # The routes that lock it, as against those that have it in their approach or overlap.
    routes: set[str] = field(default_factory=set)

    def agrees_with(self, other: "Pass") -> bool:
        return not any((point, OTHER_LEG[lie]) in other.lies for point, lie in self.lies)


class Passes:
    def __init__(self, site: Site) -> None:
        self._site, self._neighbours = site, site.neighbourhood.neighbours
        routes = site.table.routes.values()
        self._routes = [route for route in routes if route.sections and not route.parts]
        self._points: dict[str, set[str]] = defaultdict(set)
        for element in site.element:
            for section in site.tracks.sections_of(element.id) if element.kind == "point" else ():
                self._points[section].add(element.id)
        self.of_section: dict[str, list[Pass]] = defaultdict(list)
        # Each signal's port, and whether it speaks to a train that enters the section there.
        self._signals: dict[str, tuple[Port, bool]] = {}
        self._same: dict[Port, Port] = {}
        arriving: dict[str, list[Route]] = defaultdict(list)
        leaving: dict[str, list[Route]] = defaultdict(list)
        for route in self._routes:
            arriving[route.target].append(route)
            leaving[route.start].append(route)
        for route in self._routes:
            self._follow(route, arriving[route.start], leaving[route.target])
        for section, passes in self.of_section.items():
            self.of_section[section] = self._merged(section, passes)
        self.is_east = self._sides()

    @property
    def signals(self) -> Iterator[tuple[str, Port, bool]]:
        for name, (port, entering) in self._signals.items():
            while port in self._same:
                port = self._same[port]
            yield name, port, entering

    def _follow(self, route: Route, earlier: list[Route], later: list[Route]) -> None:
        """Add the passes through a route's approach, its sections and its overlap."""
        own = list(route.sections)
        approach = route.approach or ()
        rear = _leading_to(own, [approach, *(other.sections for other in earlier)])
        ahead = [route.overlap, *(other.sections for other in later)]
        beyond = _leading_to(own[::-1], [sections[::-1] for sections in ahead])[::-1]
        # Another route's sections have their own passes, with that route's points.
        keeps_rear = len(rear) if rear == list(approach)[: len(rear)] else 0
        keeps_beyond = len(beyond) if set(beyond) <= set(route.overlap) else 0
        shared = any(boundary(other, route) for other in earlier)
        chain, first, last = [*rear, *own, *beyond], len(rear), len(rear) + len(own) - 1
        for index in range(first - keeps_rear, last + keeps_beyond + 1):
            section = chain[index]
            before = self._port(chain, index, -1, route.start if index == first else None)
            after = self._port(chain, index, 1, route.target if index == last else None)
            lies = {
                (point, lie)
                for point, lie in route.points.items()
                if index >= first and point in self._points[section] and lie in OTHER_LEG
            }
            locking = {route.id} if first <= index <= last else set()
            if before != after:
                self.of_section[section].append(Pass((before, after), lies, locking))
            # A section that both routes list is the one in which their signal stands.
            if index == first and len(own) > 1 and shared and not self._points[section]:
                self._signals[route.start] = after, False
            elif index == first:
                self._signals.setdefault(route.start, (before, True))
            if index == last and not later:
                self._signals.setdefault(route.target, (after, False))

    def _port(self, chain: list[str], index: int, way: int, name: str | None) -> Port:
        section = chain[index]
        joined = self._neighbours.get(section, ())
        if 0 <= index + way < len(chain) and chain[index + way] in joined:
            return Port(section, "section", chain[index + way])
        return Port(section, "named", name) if name else Port(section, "open", str(way))

    def _merged(self, section: str, passes: list[Pass]) -> list[Pass]:
        """Merge a section's passes: an end that is open or only named is one that others know."""
        rank = {"section": 0, "named": 1, "open": 3}
        ends = {end.id for end in self._site.end}

        def vagueness(port: Port) -> int:
            return rank[port.kind] + (port.kind == "named" and port.name not in ends)

        ports = dict.fromkeys(port for way in passes for port in way.ports)
        joints = [port for port in ports if port.kind == "section"]
        plain = len(joints) == 2 and not self._points[section]
        kept = [Pass((joints[0], joints[1]))] if plain else []
        clearest_first = sorted(passes, key=lambda way: sum(map(vagueness, way.ports)))
        for number, new in enumerate(clearest_first):
            near, far = sorted((self._same.get(port, port) for port in new.ports), key=vagueness)
            like = [old for old in kept if {near, far} == set(old.ports)]
            if not like and far.kind != "section":
                like = [old for old in kept if near in old.ports and new.agrees_with(old)]
            if not like and near.kind != "section" and not self._points[section]:
                # Nothing tells which way round this route lies on a track that is drawn already.
                like = kept[:1]
            if not like:
                if far.kind == "open":
                    far = far._replace(name=f"{far.name}.{number}")
                kept.append(Pass((near, far), new.lies, new.routes))
            elif len(like) == 1:
                [old] = like
                old.lies |= new.lies
                old.routes |= new.routes
                if near in old.ports and far.kind == "named" and far not in old.ports:
                    self._same[far] = old.ports[old.ports[0] == near]
        return kept

    def _sides(self) -> dict[Port, bool]:
        """Whether each port is an east end. A connected part's first route runs west to east."""
        across: dict[Port, list[Port]] = defaultdict(list)
        for passes in self.of_section.values():
            for first, other in (way.ports for way in passes):
                across[first].append(other)
                across[other].append(first)
        starts = [
            (Port(first, "section", other), True)
            for route in self._routes
            for first, other in pairwise([*(route.approach or ()), *route.sections, *route.overlap])
        ]
        starts += [(port, not entering) for _, port, entering in self.signals]
        is_east: dict[Port, bool] = {}
        for start in [*starts, *((port, False) for port in across)]:
            waiting = deque([start])
            while waiting:
                port, east = waiting.popleft()
                if port in is_east or port not in across:
                    continue
                is_east[port] = east
                if any(is_east.get(other) == east for other in across[port]):
                    raise UndrawableError(
                        f"the routes disagree on which sections lie at each end of {port.section}"
                    )
                # A section is settled before the next, since a balloon's joints cannot all agree.
                waiting.extendleft((other, not east) for other in across[port])
                if port.kind == "section":
                    waiting.append((port.opposite, not east))
        return is_east


def _leading_to(own: list[str], candidates: list[tuple[str, ...]]) -> list[str]:
    """The first list that has any section in rear of `own`, up to where it enters `own`."""
    for sections in candidates:
        end = next((index for index, name in enumerate(sections) if name in own), len(sections))
        if end:
            return list(sections[:end])
    return []
