"""Finds the sections that a movement can pass between, from the layout or else the route table."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product

from psdk.model.interlocking.layout import OTHER_LEG, Layout, Place, Way
from psdk.model.interlocking.routes import Route, boundary

# Points, each with its position.
Lies = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Entry:
    """One way into a section."""

    section: str
    # None if nothing detects a movement there, or nothing says what does.
    origin: str | None
    lies: Lies = ()
    signals: tuple[str, ...] = ()


class Neighbourhood:
    def __init__(self, layout: Layout, routes: Iterable[Route], buffers: Container[str]) -> None:
        self._layout, self._buffers = layout, buffers
        simple = [route for route in routes if route.sections and not route.parts]
        entries = list(dict.fromkeys(self._laid_out() if layout.ways else self._tabled(simple)))
        self.entries: dict[str, list[Entry]] = defaultdict(list)
        self.past: dict[str, list[Entry]] = defaultdict(list)
        self.neighbours: dict[str, list[str]] = defaultdict(list)
        for entry in entries:
            self.entries[entry.section].append(entry)
            for signal in entry.signals:
                self.past[signal].append(entry)
            if entry.origin:
                self._join(entry.section, entry.origin)
        self._simple = simple
        # The ways to and from track that is not known. With no lies, one is always open.
        self.open_ends: dict[str, list[Lies]] = defaultdict(list)
        if layout.ways:
            for entry in entries:
                if not entry.origin:
                    self.open_ends[entry.section].append(entry.lies)
        else:
            self._find_open_ends(simple)

    def ways_between(self, one: str, other: str) -> list[Lies]:
        """The positions of points in which a movement can pass between two neighbours."""
        forth, back = (
            [entry.lies for entry in self.entries[section] if entry.origin == origin]
            for origin, section in ((one, other), (other, one))
        )
        if self._layout.ways:
            return [(*a, *b) for a, b in product(forth or [()], back or [()])]
        # A table knows only the ways that its routes take.
        within = [
            (*self._lies_in(route, one), *self._lies_in(route, other))
            for route in self._simple
            if {(one, other), (other, one)} & {*pairwise(route.sections)}
        ]
        past_signals = [
            entry.lies
            for origin, section in ((one, other), (other, one))
            for entry in self.entries[section]
            if entry.origin == origin and entry.signals
        ]
        return list(dict.fromkeys([*within, *past_signals])) or [()]

    def _join(self, one: str, other: str) -> None:
        if one != other and other not in self.neighbours[one]:
            self.neighbours[one].append(other)
            self.neighbours[other].append(one)

    def _laid_out(self) -> Iterator[Entry]:
        for way in self._layout.ways:
            if way.back.end.kind == "edge":
                yield from self._onward(None, (way, 0), (), (), set())
            for index, step in enumerate(way.steps, 1):
                if step.kind == "stretch":
                    yield from self._onward(step.name or None, (way, index), (), (), set())

    def _onward(
        self, origin: str | None, place: Place, lies: Lies, signals: tuple[str, ...], seen: set[Way]
    ) -> Iterator[Entry]:
        way, first = place
        for index, step in enumerate(way.steps[first:], first):
            if step.kind == "signal" and step.facing:
                signals += (step.name,)
            elif step.kind == "stretch":
                if step.name not in ("", origin):
                    trailing = self._trailing(step.name, (way, index))
                    yield Entry(step.name, origin, (*lies, *trailing), signals)
                return
        for point, onward in self._layout.onward(way):
            if onward not in seen:
                seen.add(onward)
                further = (*lies, (point.name, point.lie))
                yield from self._onward(origin, (onward, 0), further, signals, seen)

    def _trailing(self, section: str, place: Place) -> Iterator[tuple[str, str]]:
        """The points in the section that a movement meets before it has a choice."""
        (way, index), seen = place, set()
        while way not in seen:
            seen.add(way)
            leaves = {step.name for step in way.steps[index:] if step.kind == "stretch"} - {section}
            choices = self._layout.onward(way)
            if leaves or len(choices) != 1:
                return
            [(point, way)], index = choices, 0
            yield point.name, point.lie

    def _tabled(self, routes: list[Route]) -> Iterator[Entry]:
        arriving: dict[str, list[Route]] = defaultdict(list)
        for route in routes:
            if route.target in self._layout.elements:
                arriving[route.target].append(route)
        listed = {section for route in routes for section in route.sections}
        for route in routes:
            first, approach = route.sections[0], route.approach or ()
            origins: list[str | None] = [
                earlier.sections[-1]
                for earlier in arriving[route.start]
                if not boundary(earlier, route)
            ]
            if not arriving[route.start] and route.start not in self._buffers:
                origins = [*approach[-1:]] or [None]
            signals = (route.start,) if route.start in self._layout.elements else ()
            for origin in origins:
                if origin != first:
                    yield Entry(first, origin, self._lies_in(route, first), signals)
            for origin, section in pairwise(route.sections):
                yield Entry(section, origin, self._lies_in(route, section))
            for origin, section in pairwise(approach):
                if not {origin, section} <= listed:
                    yield Entry(section, origin)

    def _lies_in(self, route: Route, section: str) -> Lies:
        sections_of = self._layout.sections_of
        return tuple(lie for lie in route.points.items() if section in sections_of(lie[0]))

    def _find_open_ends(self, routes: list[Route]) -> None:
        """Note track that a table omits: before a first route, beyond a last, or off all."""
        starts, targets = {route.start for route in routes}, {route.target for route in routes}
        # Nothing lies beyond a buffer stop, and the open line leads to no route of this site.
        starts, targets = (names & self._layout.elements.keys() for names in (starts, targets))
        used = {lie for route in routes for lie in route.points.items()}
        forked = set()
        for route in routes:
            if route.overlap:
                self._join(route.sections[-1], route.overlap[0])
                self.open_ends[route.overlap[0]] += [] if route.target in starts else [()]
            for point, lie in route.points.items():
                for section in self._layout.sections_of(point) or route.sections:
                    forked.add(section)
                    if lie in OTHER_LEG and (point, OTHER_LEG[lie]) not in used:
                        self.open_ends[section].append(((point, OTHER_LEG[lie]),))
        for route in routes:
            ends = []
            if route.start not in targets and route.start not in self._buffers:
                ends.append((route.approach or route.sections)[0])
            if not (route.target in starts or route.target in self._buffers or route.overlap):
                ends.append(route.sections[-1])
            for section in ends:
                # Plain track has two ends, so with two neighbours both are known.
                if section in forked or len(self.neighbours[section]) < 2:
                    self.open_ends[section].append(())
