"""Puts a route's sections in running order, where the log's trains show another than the table."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise

from psdk.drafting.learning.log import Log, Trace
from psdk.drafting.learning.spans import SECOND, first_between
from psdk.drafting.station import Route, Station, some_of

_ENOUGH = 3
# So many trains are enough to follow through each list.
_MOST_TRAINS = 200
# A section may clear this long before the next shows the train, or its signal goes back.
_LAG_US = 3 * SECOND

Order = tuple[str, ...]


def find_order(station: Station, log: Log) -> None:
    occupied = {
        part.name: trace for part in station.of_kind("section") if (trace := log.occupied(part))
    }
    trains, changed, shown = _Trains(occupied), set(), set()

    def reorder(route: Route, key: str, order: Order | None, why: str) -> None:
        listed = getattr(route, key)
        if order and list(order) != listed:
            route.guesses.append(f"the table has its {key} as {', '.join(listed)}, but {why}")
            setattr(route, key, list(order))
            changed.add(route.name)

    for route in station.routes:
        proceed = log.proceed(station.elements.get(("signal", route.start)))
        if order := _usual(trains.through(route, proceed), route.sections):
            shown.add(route.name)
            reorder(route, "sections", order, "the log's trains run through them in this order")
    known = [route for route in station.routes if route.name in shown]
    unseen = [way for way in station.routes if way.name not in shown and len(way.sections) > 1]
    if changed:
        for route in unseen:
            reorder(route, "sections", _as_in(known, route), "other routes have them in this order")
    for route in station.routes:
        for key, step in (("approach", -1), ("overlap", 1)):
            names = getattr(route, key)
            if len(names) > 1:
                order = _beside(known, route, names, step) or _usual(
                    trains.beside(route, names, step), names
                )
                reorder(route, key, order, "trains run through them in this order")
    if changed:
        names = [route.name for route in station.routes if route.name in changed]
        station.guesses.append(
            f"{len(names):,} route(s) list their tracks out of running order, and are put in the "
            f"order of the log's trains: {some_of(names)}"
        )
        if unsure := [route.name for route in unseen if route.name not in changed]:
            station.guesses.append(
                f"too few trains show the order of {some_of(unsure)}; check that of their tracks"
            )


def _usual(seen: Counter[Order], listed: list[str]) -> Order | None:
    """The table's order, unless another is clearly more usual. None with too few trains."""
    for order, count in seen.most_common(1):
        if count >= _ENOUGH:
            return order if count > 2 * seen[tuple(listed)] else tuple(listed)
    return None


def _beside(known: list[Route], route: Route, names: list[str], step: int) -> Order | None:
    """The order from a neighbour: an overlap begins the next route, an approach ends the last."""
    for other in known:
        if other.start == route.target if step > 0 else other.target == route.start:
            part = other.sections[::step][: len(names)][::step]
            if set(part) == set(names):
                return tuple(part)
    return None


def _as_in(known: list[Route], route: Route) -> Order | None:
    """The one way through the route's sections that other routes' joints allow."""
    joints: dict[str, set[str]] = {}
    for other in known:
        for first, two in pairwise(other.sections):
            joints.setdefault(first, set()).add(two)
            joints.setdefault(two, set()).add(first)
    firsts = {other.sections[0] for other in known if other.start == route.start}
    firsts = firsts or {name for behind in route.approach for name in joints.get(behind, ())}
    order = list(firsts & set(route.sections))
    while len(order) < len(route.sections) and order:
        onward = joints.get(order[-1], set()) & set(route.sections) - set(order)
        if len(onward) != 1 or len(firsts & set(route.sections)) != 1:
            return None
        order += onward
    return tuple(order) or None


class _Trains:
    """Follows trains from section to section: each is occupied before the last one clears."""

    def __init__(self, occupied: dict[str, Trace]) -> None:
        self._occupied = occupied

    def through(self, route: Route, proceed: Trace | None) -> Counter[Order]:
        behind = [self._occupied[name] for name in route.approach if name in self._occupied]

        def is_entering(time: int) -> bool:
            """Whether a train enters the route, as against running through it the other way."""
            if proceed and proceed.rises:
                return time in proceed.true or time - _LAG_US in proceed.true
            return not behind or any(time in trace.true for trace in behind)

        names = [name for name in route.sections if name in self._occupied]
        seen: Counter[Order] = Counter()
        for name in names:
            seen += self._from(name, set(names) - {name}, 1, is_entering)
        if not behind and not (proceed and proceed.rises) and seen[tuple(names)] >= _ENOUGH:
            return Counter({tuple(route.sections): _ENOUGH})
        # A section that is not logged keeps its place.
        return Counter({_filled(route.sections, order): count for order, count in seen.items()})

    def beside(self, route: Route, names: list[str], step: int) -> Counter[Order]:
        """The orders in which trains come up to the route (-1), or run on from it (1)."""
        edge = route.sections[0 if step < 0 else -1]
        others = set(names) - {edge}
        if not {edge, *others} <= self._occupied.keys():
            return Counter()
        seen = self._from(edge, others, step, lambda _: True)
        return Counter({order[edge not in names :][::step]: n for order, n in seen.items()})

    def _from(
        self, first: str, others: set[str], step: int, counts: Callable[[int], bool]
    ) -> Counter[Order]:
        seen: Counter[Order] = Counter()
        entries = [time for time in self._occupied[first].rises if counts(time)]
        for time in entries[:: 1 + len(entries) // _MOST_TRAINS]:
            order, left = [first], set(others)
            while left and (found := self._next(order[-1], time, left, step)):
                time, name = found
                order.append(name)
                left.remove(name)
            if not left:
                seen[tuple(order)] += 1
        return seen

    def _next(self, name: str, time: int, among: set[str], step: int) -> tuple[int, str] | None:
        """When and where a train that entered a section at `time` went next, or was before."""
        found = []
        _, cleared = self._occupied[name].true.around(time) or (time, time)
        for other in among:
            trace = self._occupied[other]
            if step > 0:
                entered = first_between(trace.rises, time, cleared + _LAG_US)
            else:
                span = trace.true.around(time) or trace.true.around(time - _LAG_US)
                entered = span[0] if span else None
            if entered is not None:
                found.append((entered, other))
        if len({entered for entered, _ in found}) < len(found):
            # A clock that counts whole seconds cannot order two short sections.
            return None
        return (min if step > 0 else max)(found, default=None)


def _filled(listed: list[str], order: Order) -> Order:
    logged = iter(order)
    return tuple(next(logged) if name in order else name for name in listed)
