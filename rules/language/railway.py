"""A site as rules see it: its subjects, their states and inputs, and indexes of its routes."""

from collections.abc import Callable, Hashable, Iterable
from functools import cache, cached_property
from itertools import pairwise, product
from typing import TypeVar

from psdk.model.interlocking.flank import every_need
from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route, boundary
from psdk.model.state.meaning import ELEMENT_STATES, FALSE, KINDS, TRUE
from psdk.model.state.wiring import WiredElement, Wiring
from psdk.records import ACTIVE, INVALID, PASSIVE, STATE_NAMES

from .dialogue import Vocabulary
from .logic import Formula, Logic, negation
from .subjects import Subject

K = TypeVar("K")


class InapplicableError(Exception):
    """The site lacks what a rule needs for one subject. The message is the reason."""


class Railway:
    def __init__(self, wiring: Wiring, logic: Logic, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.wiring, self.site, self.logic = wiring, wiring.site, logic
        self.elements = self.site.tracks.elements
        self.routes = {
            key: route for key, route in self.site.table.routes.items() if not route.parts
        }
        self.kinds: dict[str, str] = {name: element.kind for name, element in self.elements.items()}
        self.kinds |= dict.fromkeys(self.routes, "route")
        self.kinds |= {working.id: "through_working" for working in self.site.through_working}
        self._shown_states, self.state = cache(self._possible_states), cache(self._state)
        self._wired = {wired.id: wired for wired in wiring.elements.values()}
        self.has, self.shared_sections = cache(self._has), cache(self._shared_sections)
        self._by_start = self._routes_by(lambda route: [route.start])
        self._by_target = self._routes_by(lambda route: [route.target])
        self._by_element = self._routes_by(
            lambda route: (*route.sections, *route.overlap, *route.points)
        )
        # formulas.py and the roles keep here what they have worked out for this site.
        self.compiled: dict[Hashable, tuple[Callable[[Subject, Subject], Formula], object]] = {}
        self.visits = 0
        self.members: dict[tuple[str, Subject], list[Subject]] = {}

    def kind_of(self, subject: Subject) -> str | None:
        return self.kinds.get(subject) if isinstance(subject, str) else subject.kind

    def wired(self, name: str) -> WiredElement | None:
        return self._wired.get(name)

    def _state(self, name: str, *states: str) -> Formula:
        """The formula of an element being in one of the states."""
        if name not in self.kinds:
            raise InapplicableError(f"the site has no element {name}")
        possible = self._shown_states(name)
        yes = [ELEMENT_STATES.index(state) for state in possible if state in states]
        if not yes:
            raise InapplicableError(f"the inputs of {name} cannot show {' or '.join(states)}")
        if name in self.site.shared_locks and ("locked" in states) != ("free" in states):
            return (
                self._shared_lock(name) if "locked" in states else negation(self._shared_lock(name))
            )
        if KINDS[self.kinds[name]].between and len(possible) == 1:
            # Its state is unknown while it is not in the one position that is wired.
            return self.has(name, possible[0])
        no = [ELEMENT_STATES.index(state) for state in possible if state not in states]
        return self.logic.atom("elements", name, yes, no)

    def _shared_lock(self, route: str) -> Formula:
        """A route stays locked while its signal's lock holds, though a point loses detection."""
        over = [negation(self.has(self.routes[route].start, "locked"))]
        for point, lie in self.site.shared_locks[route]:
            if self.can_show(point, OTHER_LEG.get(lie, "")):
                over.append(self.state(point, OTHER_LEG[lie]))
        if (route, "normal") in self.wiring.information_keys:
            over.append(self.has(route, "normal"))
        return self.logic.latch(self.has(route, "locked"), until=self.logic.any(*over))

    def _has(self, name: str, information: str) -> Formula:
        if (name, information) not in self.wiring.information_keys:
            raise InapplicableError(f"{name} has no input {information}")
        return self.logic.atom("information", (name, information), [TRUE], [FALSE])

    def line(self, name: str, *states: str) -> Formula:
        yes = [STATE_NAMES.index(state) for state in states]
        no = {ACTIVE, PASSIVE, *([INVALID] if INVALID in yes else [])} - {*yes}
        return self.logic.atom("lines", name, yes, no)

    def can_show(self, name: str, *states: str) -> bool:
        return name in self.kinds and not set(self._shown_states(name)).isdisjoint(states)

    def routes_from(self, signal: str) -> list[Route]:
        return self._by_start.get(signal, [])

    def routes_for(self, signal: str, aspect: str) -> list[Route]:
        """A signal's routes for an aspect. Where `shunt` is not wired, `proceed` stands for it."""
        kinds = ["shunting"] if aspect == "shunt" else ["train"]
        kinds += [] if self.can_show(signal, "shunt") else ["shunting"]
        return [route for route in self.routes_from(signal) if route.kind in kinds]

    def routes_needing(self, name: str) -> list[Route]:
        """The routes that have a section or a point, or have the section in their overlap."""
        return self._by_element.get(name, [])

    def _shared_sections(self, name: str) -> int:
        """How many of a route's first sections are listed by a route before it too."""
        route = self.routes[name]
        shared = (len(boundary(earlier, route)) for earlier in self._by_target.get(route.start, ()))
        return max(shared, default=0)

    @cached_property
    def steps(self) -> dict[tuple[str, str], None]:
        """The pairs of wired neighbours between which a train route leads, in its direction."""
        neighbours = self.site.neighbourhood.neighbours
        return dict.fromkeys(
            (origin, onward)
            for run in self._runs
            for origin, onward in pairwise(run)
            if onward in neighbours[origin]
            if self.can_show(origin, "occupied") and self.can_show(onward, "occupied")
        )

    @cached_property
    def passages(self) -> dict[tuple[str, str, str], None]:
        """The three sections of any two `steps` that follow each other on a train route."""
        return dict.fromkeys(
            (*entered, left[1])
            for run in self._runs
            for entered, left in pairwise(pairwise(run))
            if entered in self.steps and left in self.steps and entered[0] != left[1]
        )

    @cached_property
    def _runs(self) -> list[list[str]]:
        """Each train route's sections, with one more at either end where that is known."""
        past, runs = self.site.neighbourhood.past, []
        for route in self.routes.values():
            if route.kind != "train" or not route.sections:
                continue
            first, last = route.sections[0], route.sections[-1]
            heads = [
                [way.origin] for way in past[route.start] if way.section == first and way.origin
            ]
            tails = [[way.section] for way in past[route.target] if way.origin == last]
            for head, tail in product(heads or [[]], tails or [[*route.overlap[:1]]]):
                runs.append([*head, *route.sections, *tail])
            if route.approach:
                runs.append([*route.approach, first])
        return runs

    @cached_property
    def protected_by(self) -> dict[tuple[str, str], list[Route]]:
        """The routes that may need an element in a state for their flank."""
        return self._routes_by(
            lambda route: ((need.element, need.state) for need in every_need(route.flank))
        )

    def _routes_by(self, keys: Callable[[Route], Iterable[K]]) -> dict[K, list[Route]]:
        routes: dict[K, list[Route]] = {}
        for route in self.routes.values():
            for key in dict.fromkeys(keys(route)):
                routes.setdefault(key, []).append(route)
        return routes

    def _possible_states(self, name: str) -> list[str]:
        kind, element = KINDS[self.kinds[name]], self._wired.get(name)
        inputs = {information.name for information in element.information} if element else set()
        states = [state for state in kind.deciding if state in inputs]
        if not states:
            return []
        if self.kinds[name] == "signal":
            # With only its red lamp wired, a signal that is clear would pass for dark.
            if "stop" not in states:
                return [*states, "stop"]
            return [*states, "dark"] if {"proceed", "shunt"} & inputs else states
        whole = kind.otherwise or len(states) == len(kind.deciding)
        return [*states, kind.states[-1]] if whole else states
