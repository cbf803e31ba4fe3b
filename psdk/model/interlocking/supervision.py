"""The conditions of a route, judged at one instant. Invalid and unknown never satisfy one."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

from psdk.model.interlocking.conflicts import may_yield
from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route
from psdk.model.site.description import Site
from psdk.model.site.tables import Run, ThroughWorking
from psdk.model.state.meaning import KINDS, SET
from psdk.model.state.picture import Picture

_LIT = ("proceed", "stop", "shunt", "call_on")
_UNSOUND = ("invalid", "unknown")
# How information is worded when it is true, and when it is false.
_WORDS = {
    "locked": ("locked", "unlocked"),
    "distant_lit": ("distant lit", "distant dark"),
    "all_stop": ("signals held at stop", "signals free"),
    "at_rest": ("at rest", "not at rest"),
}


@dataclass(frozen=True)
class Condition:
    element: str
    # What the element is to the route.
    role: str
    needs: str
    # These are None if the input is not wired, so that the condition cannot be judged.
    found: str | None = None
    ok: bool | None = None
    since: int | None = None
    # The element's information that it is judged by.
    inputs: tuple[str, ...] = ()
    # The condition is not ok, but only because that information is invalid or unknown.
    in_doubt: bool = False

    @property
    def is_broken(self) -> bool:
        return self.ok is False and not self.in_doubt


def holds(conditions: Iterable[Condition]) -> bool:
    return all(condition.ok is not False for condition in conditions)


class Supervisor:
    def __init__(self, site: Site, picture: Picture) -> None:
        self._site, self._picture = site, picture
        self._layout, self._table = site.tracks, site.table

    def route(self, route: Route) -> list[Condition]:
        """The conditions of a route, the broken ones first."""
        parts = route.parts or (route,)
        conditions = [
            condition
            for part in parts
            for condition in self._of_route(part, with_overlap=part is parts[-1])
        ]
        return _in_order(conditions)

    def routes_from(self, signal: str) -> list[tuple[Route, list[Condition]]]:
        """A signal's routes with their conditions: set, then called, then nearest to satisfied."""

        def distance(route: Route, conditions: list[Condition]) -> tuple[int, ...]:
            stage, value = self._picture.state(route.id), self._picture.value
            called_away = any(
                value(point, f"called_{OTHER_LEG.get(lie)}") == "true"
                for point, lie in route.points.items()
            )
            unmet = [found for found in conditions if found.ok is False]
            wrong = sum(found.role == "point" and found.needs != "locked" for found in unmet)
            called = stage == "appointed" or value(route.id, "normal") == "false"
            return stage not in SET, not called, bool(route.parts), called_away, wrong, len(unmet)

        own = [route for route in self._table.routes.values() if route.start == signal]
        return sorted(zip(own, map(self.route, own), strict=True), key=lambda pair: distance(*pair))

    def setting(self, route: Route) -> Condition:
        """The condition that the route is set, as its own relays or its signal's lock show it."""
        wired = self._site.inputs_of(route.id)
        # A lock that is shared only counts for a route while its points are detected.
        stages = [name for name in SET if name in wired and route.id not in self._site.shared_locks]
        witnesses = [(route.id, name, "true") for name in stages]
        if not witnesses and "locked" in self._site.inputs_of(route.start):
            witnesses = [(route.start, "locked", "true")]
        for name, value in (("normal", "false"), ("appointed", "true")):
            witnesses = witnesses or [(route.id, name, value)] * (name in wired)
        if not witnesses:
            return Condition(route.id, "route", "set")
        readings = {witness: self._picture.information[witness[:2]] for witness in witnesses}
        ok = any(reading.value == value for (_, _, value), reading in readings.items())
        doubts = [got.value for got in readings.values() if got.value in _UNSOUND and not ok]
        return Condition(
            witnesses[0][0],
            "route",
            "set" if witnesses[0][0] == route.id else "a route set",
            "set" if ok else doubts[0] if doubts else "not set",
            ok,
            max((got.since for got in readings.values() if got.since is not None), default=None),
            tuple(name for _, name, _ in witnesses),
            bool(doubts),
        )

    def through_working(self, automatic: ThroughWorking) -> list[Condition]:
        """The conditions for switching through working on, in the direction closest to it."""
        runs = (_in_order(self._of_run(automatic, run)) for run in automatic.runs)
        return min(runs, key=lambda conditions: sum(found.ok is False for found in conditions))

    def block_signal(self, signal: str) -> list[Condition]:
        """The conditions under which the block permits the signal to show proceed."""
        stretches = self._layout.guarded(signal)
        block = self._layout.elements[str(stretches[0].block)]
        conditions = [self._state(step.name, "section", "clear") for step in stretches]
        if self._picture.value(block.id, "up") or self._picture.value(block.id, "down"):
            good = ("up", "down") if block.against_kmh else (str(stretches[0].lie),)
            conditions.append(self._state(block.id, "block", " or ".join(good), good))
        if self._picture.value(block.id, "all_stop"):
            conditions.append(self._information(block.id, "block", "all_stop", wanted=False))
        return _in_order(conditions)

    def locks(self) -> dict[str, dict[str, str]]:
        """For each point that a set route holds: whether it is in that `route`, or its `flank`."""
        held: dict[str, dict[str, str]] = {}
        for route in self._table.routes.values():
            if self._picture.state(route.id) in SET:
                for condition in self._flank(route, route.flank, "flank"):
                    if condition.needs in ("left", "right", "on", "off"):
                        held.setdefault(condition.element, {})[route.id] = "flank"
                for point in route.points:
                    held.setdefault(point, {})[route.id] = "route"
        return held

    def _of_route(self, route: Route, *, with_overlap: bool) -> Iterator[Condition]:
        for point, position in route.points.items():
            yield from self._locked_in(point, position, "point")
        for section in route.sections if route.clear_sections else ():
            yield self._state(section, "section", "clear")
        for section in route.overlap if with_overlap else ():
            yield self._state(section, "overlap", "clear")
        yield from self._flank(route, route.flank, "flank")
        for crossing in route.crossings:
            yield from self._crossing(route, crossing)
        target = self._layout.elements.get(route.target)
        # A virtual signal has no lamp.
        if target and target.kind == "signal" and (target.inputs or target.type != "block"):
            yield self._state(route.target, "target", "lit", _LIT)
        shows_proceed = self._picture.state(route.start) == "proceed"
        if shows_proceed and self._picture.value(route.start, "distant_lit"):
            yield self._information(route.start, "start", "distant_lit", wanted=True)
        yield from self._needs(route.needs)
        for other in self._table.conflicts[route.id]:
            if not self._table.routes[other].parts:
                yield self._state(other, "conflict", "not set", ("free", "appointed"))

    def _needs(self, needs: Mapping[str, str]) -> Iterator[Condition]:
        for name, state in needs.items():
            kind = self._layout.elements[name].kind
            on_line = any(name in own for own in self._layout.block_sections.values())
            yield self._state(name, "block" if kind == "block" or on_line else "other", state)
            if self._picture.value(name, "all_stop"):
                yield self._information(name, "block", "all_stop", wanted=False)

    def _crossing(self, route: Route, crossing: str) -> Iterator[Condition]:
        strike_in = self._layout.elements[crossing].strike_in if route.kind == "train" else []
        if strike_in and all(self._picture.state(section) == "clear" for section in strike_in):
            # Whatever its barriers do, but not if it cannot be read.
            sound = KINDS["crossing"].states
            yield self._state(crossing, "crossing", "closed once a train strikes in", sound)
        else:
            yield from self._locked_in(crossing, "closed", "crossing")

    def _flank(self, route: Route, needs: Iterable[Need], role: str) -> Iterator[Condition]:
        for need in needs:
            if need.state in ("clear", "stop", "locked"):
                yield self._state(need.element, role, need.state)
                continue
            direct = list(self._locked_in(need.element, need.state, role))
            if need.instead is None or holds(direct):
                yield from direct
                continue
            beyond = list(
                self._flank(route, need.instead, f"flank, transferred from {need.element}")
            )
            transferred = self._serves_rival(route, need) or (
                self._swings(route, need) and holds(beyond)
            )
            yield from beyond if transferred else direct

    def _rivals(self, route: Route, need: Need) -> Iterator[Route]:
        """The routes to which `route` would have to leave a double-protecting point."""
        for other in self._table.protected_by.get((need.element, OTHER_LEG[need.state]), ()):
            if (
                other is not route
                and other.id not in self._table.conflicts[route.id]
                and may_yield(self._layout, need, route, other)
            ):
                yield other

    def _serves_rival(self, route: Route, need: Need) -> bool:
        lie = self._picture.state(need.element)
        if lie == need.state or lie in _UNSOUND:
            return False
        locked_away = holds(self._locked_in(need.element, OTHER_LEG[need.state], ""))
        # A rival that has no inputs shows only by the point being locked for it.
        stages = (self._state(rival.id, "", "").found for rival in self._rivals(route, need))
        return any(stage in SET or (stage is None and locked_away) for stage in stages)

    def _swings(self, route: Route, need: Need) -> bool:
        """Whether a flank point is free to move for a rival, while the signal stays clear."""
        return (
            self._picture.state(route.start) in ("proceed", "shunt")
            and self._picture.state(need.element) not in _UNSOUND
            and self._picture.value(need.element, "locked") in ("false", None)
            and any(self._rivals(route, need))
        )

    def _of_run(self, automatic: ThroughWorking, run: Run) -> Iterator[Condition]:
        yield from self._needs(automatic.needs)
        yield self._state(run.block, "block", run.direction)
        if self._picture.value(run.block, "at_rest"):
            yield self._information(run.block, "block", "at_rest", wanted=True)
        for section in self._layout.block_sections.get(run.block, run.approach):
            yield self._state(section, "block", "clear")
        for route in (self._table.routes[name] for name in run.routes):
            for name, state in route.needs.items():
                if self._layout.elements[name].kind == "block":
                    yield self._state(name, "block", state)
            for point, position in route.points.items():
                yield self._state(point, "point", position)
            for section in route.sections:
                yield self._state(section, "section", "clear")
        for route in self._table.routes.values():
            if not route.parts:
                yield self._state(route.id, "conflict", "not set", ("free", "appointed"))
        for element in self._site.element:
            if element.kind == "route_relay":
                yield self._state(element.id, "conflict", "at_rest")

    def _locked_in(self, element: str, state: str, role: str) -> Iterator[Condition]:
        yield self._state(element, role, state)
        yield self._information(element, role, "locked", wanted=True)

    def _state(
        self, element: str, role: str, needs: str, good: Collection[str] | None = None
    ) -> Condition:
        reading = self._picture.states.get(element)
        condition = Condition(element, role, needs)
        # With one position wired, its input at least says that the element is not there.
        wired = self._picture.value(element, needs)
        if not reading or (reading.value == "unknown" and not (wired or self._is_unknown(element))):
            return condition
        ok = reading.value in (good or (needs,))
        known, value = self._layout.elements.get(element), self._picture.value
        deciding = KINDS[known.kind if known else "route"].deciding
        # An invalid input that does not decide its state is still the reason for that state.
        others = self._site.inputs_of(element) if reading.value == "invalid" else ()
        invalid = (name for name in others if value(element, name) == "invalid")
        inputs = sorted(dict.fromkeys([*invalid, *deciding]), key=lambda name: name != needs)
        in_doubt = reading.value == "invalid" or (
            reading.value == "unknown" and (wired != "false" or self._is_unknown(element))
        )
        return Condition(
            element, role, needs, reading.value, ok, reading.since, tuple(inputs), in_doubt
        )

    def _is_unknown(self, element: str) -> bool:
        """Whether an input is unknown, as against the element lying in a position not wired."""
        known = self._layout.elements.get(element)
        deciding = KINDS[known.kind if known else "route"].deciding
        values = [self._picture.value(element, name) for name in deciding]
        return "unknown" in values or (not known and any(values))

    def _information(self, element: str, role: str, name: str, *, wanted: bool) -> Condition:
        words = dict(zip(("true", "false"), _WORDS[name], strict=True))
        condition = Condition(element, role, words["true" if wanted else "false"])
        if not (reading := self._picture.information.get((element, name))):
            return condition
        found = words.get(reading.value, reading.value)
        ok, in_doubt = found == condition.needs, found in _UNSOUND
        return Condition(
            element, role, condition.needs, found, ok, reading.since, (name,), in_doubt
        )


def _in_order(conditions: Iterable[Condition]) -> list[Condition]:
    distinct: dict[tuple[str, str], Condition] = {}
    for condition in conditions:
        distinct.setdefault((condition.element, condition.needs), condition)
    order = (False, True, None)
    return sorted(distinct.values(), key=lambda found: (order.index(found.ok), found.in_doubt))
