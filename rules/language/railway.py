"""A site as rules see it: its subjects, their states, and what they are to each other."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from psdk.model.interlocking.flank import every_need
from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route, boundary
from psdk.model.state.meaning import ELEMENT_STATES, FALSE, KINDS, SET, TRUE
from psdk.model.state.wiring import WiredElement, Wiring
from psdk.records import ACTIVE, INVALID, PASSIVE, STATE_NAMES

from .dialogue import Vocabulary
from .logic import Formula, Logic, negation

PERMISSIVE = ("proceed", "shunt", "call_on")


class InapplicableError(Exception):
    """The site lacks what a rule needs for one subject. The message says what."""


@dataclass(frozen=True)
class Fact:
    """A condition that takes the layout or the route table to state."""

    of: str
    meaning: str
    # Is given the railway, the subject, and the times in microseconds.
    formula: Callable[..., Formula]
    # The numbers that it takes from the rule that asks for it.
    times: tuple[str, ...] = ()


class Railway:
    def __init__(self, wiring: Wiring, logic: Logic, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.wiring, self.site, self.logic = wiring, wiring.site, logic
        self.elements = self.site.tracks.elements
        self.routes = {key: each for key, each in self.site.table.routes.items() if not each.parts}
        self.kinds: dict[str, str] = {name: each.kind for name, each in self.elements.items()}
        self.kinds |= dict.fromkeys(self.routes, "route")
        self.kinds |= {each.id: "through_working" for each in self.site.through_working}
        self._shown_states, self.state = cache(self._possible_states), cache(self._state)
        self._wired = {each.id: each for each in wiring.elements.values()}
        # Facts that have been put together, by name, subject and times.
        self.known: dict[Hashable, Formula] = {}
        self.movements: dict[int, Any] = {}

    def wired(self, name: str) -> WiredElement | None:
        return self._wired.get(name)

    def _state(self, name: str, *states: str) -> Formula:
        """It is in one of the states."""
        if name not in self.kinds:
            raise InapplicableError(f"the site has no element {name}")
        possible = self._shown_states(name)
        yes = [ELEMENT_STATES.index(each) for each in possible if each in states]
        if not yes:
            raise InapplicableError(f"the inputs of {name} cannot show {' or '.join(states)}")
        if name in self.site.shared_locks and ("locked" in states) != ("free" in states):
            return (
                self._shared_lock(name) if "locked" in states else negation(self._shared_lock(name))
            )
        if KINDS[self.kinds[name]].between and len(possible) == 1:
            # Its state is unknown while it is not in the one position that is wired.
            return self.has(name, possible[0])
        no = [ELEMENT_STATES.index(each) for each in possible if each not in states]
        return self.logic.atom("elements", name, yes, no)

    def _shared_lock(self, route: str) -> Formula:
        """A route stays locked while its signal's lock holds, though a point loses detection."""
        over = [negation(self.has(self.routes[route].start, "locked"))]
        for point, lie in self.site.shared_locks[route]:
            over += self.shown([point], OTHER_LEG.get(lie, ""))
        over += self.having([route], "normal")
        return self.logic.latch(self.has(route, "locked"), until=self.logic.any(*over))

    def having(self, names: Iterable[str], information: str) -> list[Formula]:
        """`has` for each of those that have the input."""
        wired = self.wiring.information_keys
        return [self.has(name, information) for name in names if (name, information) in wired]

    def has(self, name: str, information: str) -> Formula:
        if (name, information) not in self.wiring.information_keys:
            raise InapplicableError(f"{name} has no input {information}")
        return self.logic.atom("information", (name, information), [TRUE], [FALSE])

    def line(self, name: str, *states: str) -> Formula:
        yes = [STATE_NAMES.index(each) for each in states]
        no = {ACTIVE, PASSIVE, *([INVALID] if INVALID in yes else [])} - {*yes}
        return self.logic.atom("lines", name, yes, no)

    def shown(self, names: Iterable[str], *states: str) -> list[Formula]:
        """`state` for each of those whose inputs can show it."""
        return [self.state(each, *states) for each in names if self.can_show(each, *states)]

    def can_show(self, name: str, *states: str) -> bool:
        return name in self.kinds and not set(self._shown_states(name)).isdisjoint(states)

    def lies(self, positions: Iterable[tuple[str, str]]) -> Formula:
        """The points lie so, as far as they are wired."""
        return self.logic.all(
            *(each for name, lie in positions for each in self.shown([name], lie))
        )

    def is_set(self, route: str) -> Formula:
        return self.state(route, *SET)

    def routes_from(self, signal: str) -> list[Route]:
        return self._by_start.get(signal, [])

    def routes_for(self, signal: str, aspect: str) -> list[Route]:
        """Where `shunt` is not wired, `proceed` stands for it too."""
        kinds = ["shunting"] if aspect == "shunt" else ["train"]
        kinds += [] if self.can_show(signal, "shunt") else ["shunting"]
        return [route for route in self.routes_from(signal) if route.kind in kinds]

    def beyond(self, route: Route) -> tuple[str, ...]:
        """Its sections, but for any that the route before it lists too: a train may wait there."""
        shared = (len(boundary(earlier, route)) for earlier in self._by_target.get(route.start, ()))
        return route.sections[max(shared, default=0) :]

    def routes_over(self, section: str) -> list[Route]:
        """The routes that need a section clear, for themselves or for their overlap."""
        return self._by_section.get(section, [])

    @cached_property
    def _by_section(self) -> dict[str, list[Route]]:
        routes: dict[str, list[Route]] = {}
        for route in self.routes.values():
            for section in (*route.sections, *route.overlap):
                routes.setdefault(section, []).append(route)
        return routes

    @cached_property
    def _by_target(self) -> dict[str, list[Route]]:
        routes: dict[str, list[Route]] = {}
        for route in self.routes.values():
            routes.setdefault(route.target, []).append(route)
        return routes

    @cached_property
    def protected_by(self) -> dict[tuple[str, str], list[Route]]:
        """The routes that may need an element in a state for their flank."""
        routes: dict[tuple[str, str], list[Route]] = {}
        for route in self.routes.values():
            for need in dict.fromkeys(
                (each.element, each.state) for each in every_need(route.flank)
            ):
                routes.setdefault(need, []).append(route)
        return routes

    @cached_property
    def _by_start(self) -> dict[str, list[Route]]:
        routes: dict[str, list[Route]] = {}
        for route in self.routes.values():
            routes.setdefault(route.start, []).append(route)
        return routes

    def _possible_states(self, name: str) -> list[str]:
        kind, element = KINDS[self.kinds[name]], self._wired.get(name)
        inputs = {each.name for each in element.information} if element else set()
        states = [each for each in kind.deciding if each in inputs]
        if not states:
            return []
        if self.kinds[name] == "signal":
            # With only its red lamp wired, a signal that is clear would pass for dark.
            if "stop" not in states:
                return [*states, "stop"]
            return [*states, "dark"] if {"proceed", "shunt"} & inputs else states
        whole = kind.otherwise or len(states) == len(kind.deciding)
        return [*states, kind.states[-1]] if whole else states


@dataclass(frozen=True)
class Role:
    """What some elements are to a subject."""

    of: tuple[str, ...]
    kinds: tuple[str, ...]
    meaning: str
    members: Callable[[Railway, str], Iterable[str | None]]


def _aux_button(railway: Railway, name: str) -> Iterable[str | None]:
    if name in railway.elements:
        return [railway.elements[name].aux_button]
    return (each.aux_button for each in railway.site.route if each.id == name)


def _relays(railway: Railway, route: str) -> Iterable[str]:
    yield from (each.id for each in railway.elements.values() if route in each.routes)
    yield from (
        name for each in railway.site.route if each.id == route for name in each.appointed_by
    )


def _automatic(railway: Railway, route: str) -> Iterable[str]:
    routes = railway.site.table.routes
    for automatic in railway.site.through_working:
        named = [routes[name] for run in automatic.runs for name in run.routes]
        if any(part.id == route for each in named for part in each.parts or (each,)):
            yield automatic.id


def _local_control(railway: Railway, signal: str) -> Iterable[str | None]:
    beyond = {each.section for each in railway.site.neighbourhood.past[signal]}
    points = [name for each in railway.routes_from(signal) for name in each.points]
    points += [
        name
        for name, each in railway.elements.items()
        if each.local_control and railway.site.tracks.section_of(name) in beyond
    ]
    return (railway.elements[each].local_control for each in points)


def _conflicts(railway: Railway, name: str) -> Iterable[str]:
    """A control table does not say whether an overlap is locked, or only proved clear."""
    route = railway.routes[name]
    for other in filter(None, map(railway.routes.get, railway.site.table.conflicts[name])):
        opposed = any(other.points.get(point, lie) != lie for point, lie in route.points.items())
        shared = not {*route.sections}.isdisjoint(other.sections)
        if (
            route.approach is None
            or other.approach is None
            or (
                route.start != other.start
                and (opposed or shared or _written(railway, route, other))
            )
        ):
            yield other.id


def _written(railway: Railway, route: Route, other: Route) -> bool:
    pairs = {(route.id, other.id), (other.id, route.id)}
    return any(
        (entry.id, name) in pairs for entry in railway.site.route for name in entry.conflicts
    )


_MOVABLE = ("point", "derailer")
ROLES = {
    "section": Role(
        (*_MOVABLE, "crossing"),
        ("section",),
        "Where it lies",
        lambda railway, name: (
            railway.elements[name].sections or [railway.site.tracks.section_around(name)]
        ),
    ),
    "neighbours": Role(
        ("section",),
        ("section",),
        "The sections next to it",
        lambda railway, name: railway.site.neighbourhood.neighbours[name],
    ),
    "signals": Role(
        ("section", *_MOVABLE),
        ("signal",),
        "The signals whose routes need it",
        lambda railway, name: (
            route.start
            for route in railway.routes.values()
            if name in (*route.sections, *route.overlap, *route.points)
        ),
    ),
    "aux_button": Role((*_MOVABLE, "route"), ("button",), "Its `aux_button`", _aux_button),
    "button": Role(
        ("counter", "approval"),
        ("button",),
        "Its `button`",
        lambda railway, name: [railway.elements[name].button],
    ),
    "approval": Role(
        ("signal",),
        ("approval",),
        "Its `approval`",
        lambda railway, name: [railway.elements[name].approval],
    ),
    "approach": Role(
        ("signal",),
        ("section",),
        "The section in front of it",
        lambda railway, name: (each.origin for each in railway.site.neighbourhood.past[name]),
    ),
    "beyond": Role(
        ("signal",),
        ("section",),
        "The section behind it",
        lambda railway, name: (each.section for each in railway.site.neighbourhood.past[name]),
    ),
    "local_control": Role(
        ("signal",),
        ("indication",),
        "The `local_control` of the points behind it",
        _local_control,
    ),
    "routes": Role(
        ("signal",),
        ("route",),
        "The routes that start at it",
        lambda railway, name: (each.id for each in railway.routes_from(name)),
    ),
    "start": Role(
        ("route",),
        ("signal",),
        "Its start signal",
        lambda railway, name: [railway.routes[name].start],
    ),
    "sections": Role(
        ("route",),
        ("section",),
        "Its sections",
        lambda railway, name: railway.routes[name].sections,
    ),
    "first_section": Role(
        ("route",),
        ("section",),
        "The first of them",
        lambda railway, name: railway.routes[name].sections[:1],
    ),
    "second_section": Role(
        ("route",),
        ("section",),
        "The second of them",
        lambda railway, name: railway.routes[name].sections[1:2],
    ),
    "points": Role(
        ("route",), _MOVABLE, "Its points", lambda railway, name: railway.routes[name].points
    ),
    "conflicts": Role(
        ("route",),
        ("route",),
        "The routes that it conflicts with",
        _conflicts,
    ),
    "relays": Role(("route",), ("route_relay",), "The relays that it takes off rest", _relays),
    "automatic": Role(
        ("route",), ("through_working",), "The through working that sets it", _automatic
    ),
}


def members(railway: Railway, role: str, subject: str) -> list[str]:
    return list(dict.fromkeys(filter(None, ROLES[role].members(railway, subject))))
