"""The roles of routes, and of the positions, stretches and protections that they need."""

from collections.abc import Iterable, Iterator

from psdk.model.interlocking.conflicts import may_yield
from psdk.model.interlocking.flank import Need
from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route
from psdk.model.state.meaning import SET

from ..railway import Railway
from ..subjects import MOVABLE, Entry, Position, Protection, Stretch, Way
from .table import Members, field_role, role


@role("route", gives="signal")
def _start(railway: Railway, route: str) -> Members:
    """The route's start signal."""
    return [railway.routes[route].start]


@role("route", gives="signal")
def _target(railway: Railway, route: str) -> Members:
    """The signal at which the route ends."""
    return [railway.routes[route].target]


@role("route", gives="section")
def _sections(railway: Railway, route: str) -> Members:
    """The route's sections."""
    return railway.routes[route].sections


@role("route", gives="section")
def _first_section(railway: Railway, route: str) -> Members:
    """The first of the route's sections."""
    return railway.routes[route].sections[:1]


@role("route", gives="section")
def _second_section(railway: Railway, route: str) -> Members:
    """The second of the route's sections."""
    return railway.routes[route].sections[1:2]


@role("route", gives="section")
def _own_sections(railway: Railway, name: str) -> tuple[str, ...]:
    """The route's sections, less any that a route before it lists too: a train may wait there."""
    return railway.routes[name].sections[railway.shared_sections(name) :]


@role("route", gives="section")
def _detected_sections(railway: Railway, route: str) -> Members:
    """Those of the route's own sections whose occupation is wired."""
    return (name for name in _own_sections(railway, route) if railway.can_show(name, "occupied"))


@role("route", gives="section")
def _replacing_sections(railway: Railway, name: str) -> Members:
    """The sections that may put the route's signal back: those up to the first of its own."""
    return railway.routes[name].sections[: railway.shared_sections(name) + 1]


@role("route", gives="section")
def _overlap(railway: Railway, route: str) -> Members:
    """The sections of the route's overlap."""
    return railway.routes[route].overlap


@role("route", gives="section")
def _proved_sections(railway: Railway, name: str) -> Members:
    """The sections that must be clear for the route's signal to clear."""
    route = railway.routes[name]
    return (*_own_sections(railway, name) * route.clear_sections, *route.overlap)


@role("route", gives="section")
def _approach_sections(railway: Railway, route: str) -> Members:
    """The sections that approach-lock the route, in running order."""
    return railway.routes[route].approach or ()


@role("route", gives="stretch")
def _stretches(railway: Railway, route: str) -> Members:
    """A stretch for each of the route's own sections."""
    places = enumerate(_own_sections(railway, route), railway.shared_sections(route))
    return (Stretch(route, section, place) for place, section in places)


field_role("route", "stretch protection", "route", "The route that it belongs to")
field_role("track", "stretch", "section", "Its section")


@role("stretch", gives="section")
def _earlier_sections(railway: Railway, stretch: Stretch) -> Members:
    """The sections of the stretch's route that come before it."""
    return railway.routes[stretch.route].sections[: stretch.place]


@role("stretch", gives="section")
def _sections_so_far(railway: Railway, stretch: Stretch) -> Members:
    """The own sections of the stretch's route, up to and with its section."""
    first = railway.shared_sections(stretch.route)
    return railway.routes[stretch.route].sections[first : stretch.place + 1]


@role("stretch", gives="route")
def _other_routes(railway: Railway, stretch: Stretch) -> Members:
    """The other routes that need the stretch's section."""
    routes = railway.routes_needing(stretch.track)
    return (route.id for route in routes if route.id != stretch.route)


@role("route", gives="point derailer")
def _points(railway: Railway, route: str) -> Members:
    """The route's points."""
    return railway.routes[route].points


@role("route", gives="crossing")
def _crossings(railway: Railway, route: str) -> Members:
    """The route's level crossings."""
    return railway.routes[route].crossings


@role("route way entry", gives="position")
def _positions(railway: Railway, path: str | Way | Entry) -> Members:
    """The positions in which the subject's points must lie."""
    lies = railway.routes[path].points.items() if isinstance(path, str) else path.lies
    return (Position(point, lie) for point, lie in lies)


@role("route", gives="position")
def _deciding_positions(railway: Railway, name: str) -> Members:
    """Those of the route's positions that tell it from the other routes of its signal."""
    route = railway.routes[name]
    others = railway.routes_from(route.start)
    return (
        Position(point, lie)
        for point, lie in route.points.items()
        if any(other.points.get(point, lie) != lie for other in others)
    )


@role("route", gives="position")
def _further_needs(railway: Railway, route: str) -> Members:
    """The states that the route needs of key locks, blocks and other elements."""
    return (Position(element, state) for element, state in railway.routes[route].needs.items())


@role("point", gives="position")
def _ends(_: Railway, point: str) -> Members:
    """The point's left position, and then its right one."""
    return (Position(point, lie) for lie in OTHER_LEG)


field_role("owner", "position", "element", "Its element")


@role("position", gives="point derailer")
def _movable(railway: Railway, position: Position) -> Members:
    """The position's element, if that is a point or a derailer."""
    return [position.owner] if railway.kinds.get(position.owner) in MOVABLE else []


@role("position", gives="position")
def _opposite(_: Railway, position: Position) -> Members:
    """The other position of a point."""
    other = OTHER_LEG.get(position.state)
    return [Position(position.owner, other)] if other else []


@role("route", gives="protection")
def _flank(railway: Railway, name: str) -> Members:
    """The route's flank protection, with all that stands in for a point given to a rival."""
    route = railway.routes[name]

    def protections(needs: Iterable[Need], nearer: tuple[Position, ...]) -> Iterator[Protection]:
        for need in needs:
            position, rivals = Position(need.element, need.state), _rivals(railway, route, need)
            yield Protection(name, position, tuple(rivals), nearer)
            if rivals:
                yield from protections(need.instead or (), (*nearer, position))

    return protections(route.flank, ())


def _rivals(railway: Railway, route: Route, need: Need) -> list[str]:
    """The routes that may take a double-protecting point from a route.

    Conflicting routes are left in, so that all routes can share one formula. That makes no
    difference, because the route is broken anyway while one of them is set.
    """
    if need.instead is None:
        return []
    wanting = railway.protected_by.get((need.element, OTHER_LEG[need.state]), [])
    rivals = [rival.id for rival in wanting if may_yield(railway.site.tracks, need, route, rival)]
    apart = {route.id, *railway.site.table.conflicts[route.id]}
    if all(railway.can_show(rival, *SET) for rival in rivals):
        return [] if apart.issuperset(rivals) else rivals
    return [rival for rival in rivals if rival not in apart]


field_role("position", "protection", "position", "The state in which its element protects")
field_role("rivals", "protection", "route", "The routes that may have its point the other way")
field_role("stands_in_for", "protection", "position", "The nearer points whose place it takes")


@role("route", gives="route")
def _conflicts(railway: Railway, name: str) -> Members:
    """The routes that conflict with this one."""
    route = railway.routes[name]
    for other in filter(None, map(railway.routes.get, railway.site.table.conflicts[name])):
        if route.approach is None or other.approach is None or _exclusive(railway, route, other):
            yield other.id


def _exclusive(railway: Railway, route: Route, other: Route) -> bool:
    """A control table does not say whether an overlap is locked, or only proved clear."""
    pairs = {(route.id, other.id), (other.id, route.id)}
    return route.start != other.start and (
        any(other.points.get(point, lie) != lie for point, lie in route.points.items())
        or not {*route.sections}.isdisjoint(other.sections)
        or any((row.id, name) in pairs for row in railway.site.route for name in row.conflicts)
    )


@role("route", gives="route_relay")
def _relays(railway: Railway, route: str) -> Members:
    """The relays that the route takes off rest."""
    yield from (element.id for element in railway.elements.values() if route in element.routes)
    yield from (name for row in railway.site.route if row.id == route for name in row.appointed_by)


@role("route_relay", gives="route")
def _served_routes(railway: Railway, relay: str) -> Members:
    """The routes that take the relay off rest."""
    yield from railway.elements[relay].routes
    yield from (row.id for row in railway.site.route if relay in row.appointed_by)


@role("route", gives="through_working")
def _automatic(railway: Railway, name: str) -> Members:
    """The through working that sets the route."""
    for working in railway.site.through_working:
        routes = [railway.site.table.routes[route] for run in working.runs for route in run.routes]
        if any(part.id == name for route in routes for part in route.parts or (route,)):
            yield working.id


@role("point derailer route", gives="button")
def _aux_button(railway: Railway, name: str) -> Members:
    """The subject's `aux_button`."""
    if name in railway.elements:
        return [railway.elements[name].aux_button]
    return (row.aux_button for row in railway.site.route if row.id == name)


@role("counter approval", gives="button")
def _button(railway: Railway, name: str) -> Members:
    """The element's `button`."""
    return [railway.elements[name].button]
