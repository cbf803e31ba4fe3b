"""Finds the routes that cannot be set together. docs/concepts/routes.md lists the reasons."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable

from psdk.model.interlocking.flank import Need, every_need
from psdk.model.interlocking.layout import Layout
from psdk.model.interlocking.overlaps import (
    SBB_SHUNTING_EXCLUDED_ABOVE_KMH,
    SBB_TRAIN_TOWARD_SHUNTING_M,
)
from psdk.model.interlocking.routes import Route, boundary


def conflicting_pairs(layout: Layout, routes: Collection[Route]) -> set[frozenset[str]]:
    uses = {route: _uses(route) for route in routes}
    concerned: dict[str | int, list[Route]] = defaultdict(list)
    pairs = set()
    for route in routes:
        things = {
            *uses[route],
            *route.points,
            *route.needs,
            *route.overrun.reach,
            *(need.element for need in every_need(route.flank)),
            route.start,
            route.target,
        }
        for other in {other for thing in things for other in concerned[thing]}:
            if (
                uses[route] & uses[other] - {*boundary(route, other), *boundary(other, route)}
                or route.start == other.start
                or _hinders(layout, route, other, uses[other])
                or _hinders(layout, other, route, uses[route])
            ):
                pairs.add(frozenset((route.id, other.id)))
        for thing in things:
            concerned[thing].append(route)
    return pairs


def _uses(route: Route) -> set[str | int]:
    """A route's sections, and the parts of its path that no section detects."""
    used: set[str | int] = set(route.sections)
    for step in route.path:
        if step.kind == "stretch":
            used.add(step.number)
        elif step.kind in ("point", "diamond"):
            used.add(step.name)
    return used


def _hinders(layout: Layout, route: Route, other: Route, its_track: set[str | int]) -> bool:
    theirs = {**other.needs, **other.points}
    if any(
        theirs.get(name, state) != state for name, state in {**route.needs, **route.points}.items()
    ):
        return True
    if any(breaks(layout, Need(*pair), route, other) for pair in route.needs.items()):
        return True
    if any(_denied(layout, need, route, other, other.flank) for need in route.flank):
        return True
    if other.start == route.target or other.start in route.overrun.signals:
        return False
    metres = _overlap_toward(layout, route, other)
    reached = {thing for thing, distance in route.overrun.reach.items() if distance < metres}
    if not reached.isdisjoint(its_track):
        return True
    planning = layout.planning
    two_overruns = (planning.overruns or 1 + (planning.practice == "MAV")) == 2
    in_a_row = route.start == other.target or route.start in other.overrun.signals
    return two_overruns and not in_a_row and not reached.isdisjoint(other.overrun.reach)


def _overlap_toward(layout: Layout, route: Route, endangered: Route) -> float:
    if route.overlap_m is None:
        return math.inf if route.overrun.reach else 0
    if layout.planning.practice != "SBB" or route.kind == endangered.kind:
        return route.overlap_m
    if route.kind == "train":
        return min(route.overlap_m, SBB_TRAIN_TOWARD_SHUNTING_M)
    fast = (endangered.speed_kmh or 0) > SBB_SHUNTING_EXCLUDED_ABOVE_KMH
    return math.inf if fast else route.overlap_m


def breaks(layout: Layout, need: Need, route: Route, other: Route) -> bool:
    """Whether `other`, leaving its flank protection aside, goes against a need of `route`."""
    if other.needs.get(need.element, need.state) != need.state:
        return True
    if need.state == "clear":
        return need.element in other.sections
    if need.state != "stop":
        return other.points.get(need.element, need.state) != need.state
    if need.element == other.target and need.distance_m is not None:
        return need.distance_m < _overlap_toward(layout, other, route)
    return need.element == other.start


def may_yield(layout: Layout, need: Need, route: Route, rival: Route) -> bool:
    """Whether a double-protecting point can serve `rival` while `route` is protected beyond it."""
    priority = layout.elements[need.element].flank_priority
    if need.instead is None or priority == need.state:
        return False
    return priority != "importance" or rival.importance >= route.importance


def _denied(layout: Layout, need: Need, route: Route, other: Route, theirs: Iterable[Need]) -> bool:
    if breaks(layout, need, route, other):
        return True
    for rival in theirs:
        if rival.element == need.element and rival.state != need.state:
            return not (
                _transfers(layout, need, route, other) or _transfers(layout, rival, other, route)
            )
    return False


def _transfers(layout: Layout, need: Need, route: Route, other: Route) -> bool:
    # The other route keeps its own protection as it is, which also ends the recursion.
    theirs = [Need(kept.element, kept.state) for kept in other.flank]
    return may_yield(layout, need, route, other) and not any(
        _denied(layout, transfer, route, other, theirs) for transfer in need.instead or ()
    )
