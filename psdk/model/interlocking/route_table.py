"""A site's routes: the written ones, filled in from the layout, or else all that it allows."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

from psdk.errors import nearest
from psdk.model.document import Problem, Where
from psdk.model.interlocking.conflicts import conflicting_pairs
from psdk.model.interlocking.flank import Need, every_need
from psdk.model.interlocking.layout import Layout
from psdk.model.interlocking.overlaps import Overrun
from psdk.model.interlocking.paths import paths_from
from psdk.model.interlocking.routes import (
    Route,
    all_traced,
    composite,
    default_importance,
    protected,
    traced,
)
from psdk.model.site.tables import SiteTables, WrittenRoute


class RouteTable:
    def __init__(self, site: SiteTables, layout: Layout) -> None:
        self._site, self._layout = site, layout
        self.problems: list[Problem] = []
        # Each written route as it is traced, if the layout has it.
        self.as_traced: dict[str, Route] = {}
        self.routes = self._written() if site.route else self.traced_routes

    @cached_property
    def traced_routes(self) -> dict[str, Route]:
        return {route.id: route for route in protected(self._layout, [*all_traced(self._layout)])}

    @cached_property
    def conflicts(self) -> dict[str, list[str]]:
        """For each route, the routes that conflict with it, in the order of the table."""
        simple = [route for route in self.routes.values() if not route.parts]
        pairs = conflicting_pairs(self._layout, simple)
        for entry in self._site.route:
            pairs |= {frozenset((entry.id, other)) for other in entry.conflicts}
        for entry in self._site.route:
            pairs -= {frozenset((entry.id, other)) for other in entry.compatible}
        against: dict[str, set[str]] = {name: set() for name in self.routes}
        for pair in pairs:
            for name in pair:
                against[name] |= pair - {name}
        for route in self.routes.values():
            for other in set().union(*(against[part.id] for part in route.parts)):
                against[route.id].add(other)
                against[other].add(route.id)
        order = {name: index for index, name in enumerate(self.routes)}
        return {name: sorted(others, key=order.__getitem__) for name, others in against.items()}

    @cached_property
    def protected_by(self) -> dict[tuple[str, str], list[Route]]:
        """For an element in a state, the simple routes whose flank it may protect."""
        found: dict[tuple[str, str], list[Route]] = {}
        for route in (route for route in self.routes.values() if not route.parts):
            for need in {(need.element, need.state) for need in every_need(route.flank)}:
                found.setdefault(need, []).append(route)
        return found

    def _written(self) -> dict[str, Route]:
        entries = {
            ("route", index): entry
            for index, entry in enumerate(self._site.route)
            if entry.parts or (entry.start and entry.target)
        }
        found = [*filter(None, (self._trace(row) for row in entries.values() if not row.parts))]
        self.as_traced = {route.id: route for route in protected(self._layout, found)}
        ends = {end.id for end in self._site.end}
        routes = {
            entry.id: _merged(entry, self.as_traced.get(entry.id), from_end=entry.start in ends)
            for entry in entries.values()
            if not entry.parts and (entry.id in self.as_traced or not self._needs_layout(entry))
        }
        simple = dict(routes)
        for where, entry in entries.items():
            if entry.id not in simple and (parts := self._parts(where, entry, simple)):
                routes[entry.id] = composite(entry.id, parts)
            if entry.id in simple:
                self.problems += _idle_transfers(where, entry, simple[entry.id])
        return {entry.id: routes[entry.id] for entry in entries.values() if entry.id in routes}

    def _needs_layout(self, entry: WrittenRoute) -> bool:
        return entry.start in self._layout.beyond and "sections" not in entry.model_fields_set

    def _trace(self, entry: WrittenRoute) -> Route | None:
        if entry.start not in self._layout.beyond or not entry.target:
            return None
        via = entry.points | entry.via
        keep = self._layout.planning.detours + 1
        paths = paths_from(self._layout, entry.start, entry.kind, keep, via).get(entry.target, [])
        routes = [
            traced(
                self._layout, entry.id, entry.kind, entry.start, entry.target, path, entry.speed_kmh
            )
            for path in paths
        ]
        fitting = [route for route in routes if entry.via.keys() <= route.points.keys()]
        return min(
            fitting,
            key=lambda route: len({*via, *entry.sections} - {*route.points, *route.sections}),
            default=None,
        )

    def _parts(self, where: Where, entry: WrittenRoute, simple: Mapping[str, Route]) -> list[Route]:
        if not entry.parts:
            if entry.model_fields_set <= {"id", "kind", "start", "target"} and (
                chain := _chain(entry, simple)
            ):
                return chain
            self.problems.append(self._no_path(where, entry))
            return []
        if not all(name in simple for name in entry.parts):
            composites = {written.id for written in self._site.route if written.parts}
            for name in sorted(composites.intersection(entry.parts)):
                self.problems.append(((*where, "parts"), f"{name!r} is itself composite"))
            return []
        parts = [simple[name] for name in entry.parts]
        for part, other in pairwise(parts):
            if part.target != other.start:
                why = f"{part.id!r} ends at {part.target!r}, but {other.id!r} starts at "
                why += repr(other.start)
                self.problems.append(((*where, "parts"), why))
        ends = {"start": parts[0].start, "target": parts[-1].target, "kind": parts[-1].kind}
        for key, value in ends.items():
            if key in entry.model_fields_set and getattr(entry, key) != value:
                self.problems.append(((*where, key), f"by its parts, this is {value!r}"))
        return parts

    def _no_path(self, where: Where, entry: WrittenRoute) -> Problem:
        assert entry.start and entry.target
        reached = sorted(paths_from(self._layout, entry.start, entry.kind, 1, {}))
        why = f"the layout has no {entry.kind} route from {entry.start!r} to {entry.target!r}"
        if entry.target in reached:
            return (*where, "via" if entry.via else "points"), f"{why} over these points"
        hint = nearest(entry.target, reached) or f"; it reaches {', '.join(reached) or 'nothing'}"
        return (*where, "target"), why + hint


def _chain(entry: WrittenRoute, simple: Mapping[str, Route]) -> list[Route]:
    """The fewest routes that lead from the start to the target."""
    chains, seen = deque[list[Route]]([[]]), {entry.start}
    while chains:
        chain = chains.popleft()
        signal = chain[-1].target if chain else entry.start
        if signal == entry.target:
            return chain
        for route in simple.values():
            if route.start == signal and route.kind == entry.kind and route.target not in seen:
                seen.add(route.target)
                chains.append([*chain, route])
    return []


def _idle_transfers(where: Where, entry: WrittenRoute, route: Route) -> Iterator[Problem]:
    for point in entry.transfers:
        if all(need.element != point for need in route.flank):
            yield (*where, "transfers", point), f"{point!r} is not in this route's flank"


def _merged(entry: WrittenRoute, found: Route | None, *, from_end: bool) -> Route:
    """Merge a written route with its traced one. Written keys win, but `needs` are added up."""
    assert entry.start and entry.target
    base = found or Route(entry.id, entry.kind, entry.start, entry.target)
    given = entry.model_fields_set
    by_element = {need.element: need for need in base.flank}

    def need(element: str, state: str) -> Need:
        known = by_element.get(element)
        result = known if known and known.state == state else Need(element, state)
        if element in entry.transfers:
            instead = tuple(Need(*pair) for pair in entry.transfers[element].items())
            return replace(result, instead=instead)
        return result

    protecting = {need.element: need.state for need in base.flank if need.state != "clear"}
    between = [need.element for need in base.flank if need.state == "clear"]
    flank = (entry.flank if "flank" in given else protecting) | dict.fromkeys(
        entry.flank_sections if "flank_sections" in given else between, "clear"
    )
    if "overlap" in given and set(entry.overlap) != set(base.overlap):
        overrun = Overrun(dict.fromkeys(entry.overlap, 0), base.overrun.signals)
        base = replace(base, overrun=overrun, overlap_m=None)
    return replace(
        base,
        points=entry.points if "points" in given else base.points,
        sections=tuple(entry.sections) if "sections" in given else base.sections,
        crossings=tuple(entry.crossings) if "crossings" in given else base.crossings,
        overlap=tuple(entry.overlap) if "overlap" in given else base.overlap,
        approach=tuple(entry.approach) if "approach" in given else None,
        from_end=from_end,
        flank=tuple(need(*pair) for pair in flank.items()),
        needs={**base.needs, **entry.needs},
        clear_sections=entry.kind == "train" or bool(entry.clear_sections),
        importance=default_importance(entry.kind) if entry.importance is None else entry.importance,
        speed_kmh=entry.speed_kmh or base.speed_kmh,
    )
