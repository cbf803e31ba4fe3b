"""The search for flank protection."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush
from itertools import count

from psdk.model.interlocking import overlaps
from psdk.model.interlocking.layout import AUTOMATIC, OTHER_LEG, Layout, Place, Step, Way
from psdk.model.interlocking.paths import Path
from psdk.model.site.tables import End, RouteKind

# How many double-protecting points in a row can pass protection on.
_TRANSFERS = 3


@dataclass(frozen=True)
class Need:
    """A protecting element and its state, or a section on the way to one, which must be clear."""

    element: str
    state: str
    # From the fouling point. None where no layout says.
    distance_m: float | None = None
    # Of a double-protecting point: what protects while it is held the other way.
    instead: tuple["Need", ...] | None = None


@dataclass(frozen=True)
class Protection:
    needs: tuple[Need, ...] = ()
    # Where a search ended without finding any.
    gaps: tuple[str, ...] = ()


@dataclass(order=True)
class _Branch:
    distance_m: float
    turn: int
    place: Place = field(compare=False)
    origin: str = field(compare=False)
    # The sections entered so far. The last may reach beyond the protecting element.
    sections: tuple[str, ...] = field(default=(), compare=False)
    # Past a signal, how far from the fouling point a further element is still wanted.
    extended_m: float | None = field(default=None, compare=False)
    at_end: bool = field(default=False, compare=False)


def protection(layout: Layout, path: Path, double: Collection[str]) -> Protection:
    """Find the flank protection of a path, with transfers for the points in `double`."""
    starts: list[tuple[float, Place, str]] = []
    for step in path:
        if step.kind == "point":
            unused = layout.leaving[End(step.name, OTHER_LEG[step.lie])]
            starts.append((-layout.elements[step.name].fouling_m, (unused, 0), step.name))
        elif step.kind == "diamond":
            for way, index in layout.diamonds[step.name]:
                if way.steps[index - 1].number != step.number:
                    starts.append((0, (way, index), step.name))
    own = {step.name: step.lie for step in path if step.kind == "point"}
    return _Search(layout, path, double, own, _TRANSFERS).run(starts)


class _Search:
    def __init__(
        self,
        layout: Layout,
        path: Path,
        double: Collection[str],
        held: Mapping[str, str],
        transfers: int,
    ) -> None:
        self._layout, self._path, self._double = layout, path, double
        self._own_steps = {step.number for step in path if step.kind != "point"}
        self._own_sections = {"", *(step.name for step in path if step.kind == "stretch")}
        # The points that this route already needs, in it or for its protection.
        self._held = dict(held)
        self._transfers = transfers
        self._needs: dict[str, Need] = {}
        self._gaps: list[str] = []
        self._passed_on: dict[str, tuple[float, Place, str]] = {}
        self._waiting: list[_Branch] = []
        self._turns = count()

    def run(self, starts: list[tuple[float, Place, str]]) -> Protection:
        for distance, place, origin in starts:
            heappush(self._waiting, _Branch(distance, next(self._turns), place, origin))
        seen: set[tuple[Place, bool]] = set()
        while self._waiting:
            branch = heappop(self._waiting)
            visit = branch.place, branch.extended_m is None
            if branch.at_end:
                self._at_end(branch, branch.place[0])
            elif visit not in seen:
                seen.add(visit)
                self._follow(branch)
        for point, start in self._passed_on.items():
            self._needs[point] = replace(self._needs[point], instead=self._instead(point, start))
        return Protection(tuple(self._needs.values()), tuple(dict.fromkeys(self._gaps)))

    def _instead(self, point: str, start: tuple[float, Place, str]) -> tuple[Need, ...] | None:
        search = _Search(self._layout, self._path, self._double, self._held, self._transfers - 1)
        if section := self._layout.section_of(point):
            search._clear([section])
        found = search.run([start])
        return None if found.gaps else found.needs

    def _follow(self, branch: _Branch) -> None:
        layout, (way, first) = self._layout, branch.place
        for index, step in enumerate(way.steps[first:], first):
            if self._too_far(branch) or step.number in self._own_steps:
                return
            if step.kind == "stretch":
                branch.distance_m += step.length_m
                if branch.sections[-1:] != (step.name,):
                    branch.sections += (step.name,)
            elif step.kind == "key_lock" and branch.extended_m is None:
                self._needs.setdefault(step.name, Need(step.name, "locked"))
            elif step.kind == "derailer":
                self._protect(branch, step.name, "on", _next_section(way, index))
                return
            elif self._guards(step):
                self._protect(branch, step.name, "stop", _next_section(way, index))
                if branch.extended_m is not None:
                    return
                shunting = layout.elements[step.name].type == "shunting"
                kind: RouteKind = "shunting" if shunting else "train"
                branch.extended_m = overlaps.length_m(layout, step.name, kind, None)
        if not self._too_far(branch):
            # The branch is queued again, so that the nearer of two needs gets a point.
            heappush(self._waiting, replace(branch, at_end=True))

    def _guards(self, step: Step) -> bool:
        """Whether the step is a signal that can be held at stop against moves toward the route."""
        toward_us = step.kind == "signal" and not step.facing
        return toward_us and self._layout.elements[step.name].type not in AUTOMATIC

    def _too_far(self, branch: _Branch) -> bool:
        if branch.extended_m is not None:
            return branch.distance_m >= branch.extended_m
        limit = self._layout.planning.flank_limit_m
        if branch.distance_m <= limit:
            return False
        self._clear(branch.sections[:-1])
        self._gaps.append(f"from {branch.origin} within {limit:g} m")
        return True

    def _at_end(self, branch: _Branch, way: Way) -> None:
        end = way.end
        if end.kind in ("buffer", "edge") and branch.extended_m is None:
            self._clear(branch.sections)
            if end.kind == "edge":
                self._gaps.append(f"from {branch.origin} up to the edge {end.name}")
        for point, onward in self._layout.onward(way):
            if not point.facing and self._leads_away(branch, point, onward):
                return
            turn = next(self._turns)
            heappush(self._waiting, replace(branch, turn=turn, place=(onward, 0), at_end=False))

    def _leads_away(self, branch: _Branch, point: Step, onward: Way) -> bool:
        name, away = point.name, OTHER_LEG[point.lie]
        if any(step.kind == "point" and step.name == name for step in self._path):
            # Track that leaves the route and comes back to it is shut at both ends.
            if branch.extended_m is None:
                self._clear(branch.sections)
            return True
        priority = self._layout.elements[name].flank_priority
        if priority == point.lie or self._held.setdefault(name, away) != away:
            return False
        self._protect(branch, name, away, self._layout.section_of(name))
        if name in self._double and priority != away and self._transfers:
            self._passed_on.setdefault(name, (branch.distance_m, (onward, 0), branch.origin))
        return True

    def _protect(self, branch: _Branch, name: str, state: str, goes_on: str | None) -> None:
        """Record a protecting element. The section `goes_on` may be occupied behind it."""
        self._clear([section for section in branch.sections if section != goes_on])
        distance, known = max(0, branch.distance_m), self._needs.get(name)
        if not known or distance < (known.distance_m or 0):
            self._needs[name] = Need(name, state, distance)

    def _clear(self, sections: Collection[str]) -> None:
        for section in sections:
            if section not in self._own_sections:
                self._needs.setdefault(section, Need(section, "clear"))


def _next_section(way: Way, index: int) -> str | None:
    return next((step.name for step in way.steps[index:] if step.kind == "stretch"), None)


def every_need(needs: Collection[Need]) -> Iterator[Need]:
    """Yield the needs, each followed by the needs of its transferred protection."""
    for need in needs:
        yield need
        yield from every_need(need.instead or ())
