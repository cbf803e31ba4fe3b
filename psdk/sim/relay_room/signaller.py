"""The signaller, who accepts trains and works the panel for them."""

from collections import Counter
from collections.abc import Callable
from functools import cache

from psdk.sim.clock import SeededRandom
from psdk.sim.relay_room.circuits import Interlocking
from psdk.sim.relay_room.plan import Route, Service
from psdk.sim.relay_room.relays import Rack, Relay, Script, until
from psdk.sim.relay_room.trains import Path, Train

DAY_MS = 86_400_000
_LATE_MS = 240_000
_GIVES_UP_MS = 1_800_000
# More trains than this are not accepted at once, which bounds the search for a deadlock.
_MOST_TRAINS = 6

# For each train: the index of its service, and how many routes it has been given.
Places = tuple[tuple[int, int], ...]


class Signaller:
    def __init__(self, interlocking: Interlocking, rack: Rack, rng: SeededRandom) -> None:
        self._interlocking, self._rack, self._rng = interlocking, rack, rng
        self.paths = [Path(interlocking.plan, service) for service in interlocking.plan.service]
        self.trains: list[Train] = []
        self.ran = self.cancelled = 0
        # The signals from which no route is set for now, and the reasons to accept no train.
        self.held: Counter[str] = Counter()
        self.closed = 0
        # The signals that the next train is to pass at stop.
        self.to_overrun: set[str] = set()
        self._panel_free_at = 0.0
        self._can_all_leave: Callable[[Places], bool] = cache(self._search)

    def start(self) -> None:
        for path in self.paths:
            self._rack.run(self._timetable(path))
        self._rack.run(self._release_stuck_routes())

    def press(self, *buttons: Relay) -> Script:
        """Press buttons together, once the signaller's hands are free."""
        now = self._rack.clock.now
        at, for_ms = max(now, self._panel_free_at), self._rng.between(800, 1500)
        self._panel_free_at = at + for_ms + 900
        yield at - now
        for button in buttons:
            button.put(True)
            yield self._rng.between(20, 150)
        yield for_ms
        for button in reversed(buttons):
            button.put(False)
            yield self._rng.between(20, 80)

    def set_route(self, route: Route) -> Script:
        relays = self._interlocking
        return self.press(relays.signals[route.start].gnr, relays.routes[route.id].unr)

    def cancel(self, signal: str) -> Script:
        return self.press(self._interlocking.cancel, self._interlocking.signals[signal].gnr)

    def key(self, point: str, *, reverse: bool) -> Script:
        return self.press(self._interlocking.points[point].key[reverse])

    def waiting_for(self, signal: str) -> tuple[Train, int] | None:
        """The train that has been given a route from a signal and not passed it, and its step."""
        for train in self.trains:
            for step in range(train.passed, train.given):
                if train.path.routes[step].start == signal:
                    return train, step
        return None

    def _timetable(self, path: Path) -> Script:
        clock = self._rack.clock
        midnight = clock.now - clock.now % DAY_MS
        while True:
            for at in _times_of_day(path.service):
                if midnight + at >= clock.now:
                    yield midnight + at - clock.now
                    self._rack.run(self._offer(path))
            midnight += DAY_MS

    def _offer(self, path: Path) -> Script:
        yield self._rng.between(0, _LATE_MS)
        train = Train(path, self._interlocking, self._rack, self._rng)
        gives_up_at = self._rack.clock.now + _GIVES_UP_MS
        while not self._may_accept(train):
            if self._rack.clock.now > gives_up_at:
                self.cancelled += 1
                return
            yield self._rng.between(5000, 15_000)
        self.trains.append(train)
        self._rack.run(self._give_routes(train))
        yield from train.run()
        self.trains.remove(train)
        self.ran += 1

    def _may_accept(self, train: Train) -> bool:
        return (
            not self.closed
            and len(self.trains) < _MOST_TRAINS
            and not any(set(train.claimed) & set(other.claimed) for other in self.trains)
            and self._interlocking.are_clear(tuple(train.claimed))
            and self._leaves_a_way_out(train, 0)
        )

    def _give_routes(self, train: Train) -> Script:
        ahead_m = self._rng.between(1200, 5000)
        # Some signallers clear the starting signal before a stopping train has arrived.
        early = self._rng.between(0, 1) < 0.25

        def is_due(step: int) -> bool:
            automatic = self._interlocking.plan.is_automatic(train.path.routes[step])
            if step in train.stops_ms and (
                step in train.path.reversals or not (early or automatic)
            ):
                return train.ready_at - self._rack.clock.now < 30_000
            return train.path.signal_m(step) - train.head_m < ahead_m

        for step, route in enumerate(train.path.routes):
            while not (is_due(step) and self._may_give(train, route)):
                yield self._rng.between(2000, 9000)
            train.given += 1
            if route.start in self.to_overrun:
                self.to_overrun.remove(route.start)
                yield from self._key_points(route)
                train.unsignalled.add(step)
                # The next route may hold this one's points in its overlap, so it waits.
                while train.passed <= step:
                    yield 2000
            elif route.id in self._interlocking.routes:
                yield from self.set_route(route)
                self._rack.run(self._watch(train, step))
                yield self._rng.between(1000, 6000)

    def _key_points(self, route: Route) -> Script:
        while not self._interlocking.points_lie_right(route):
            for name, reverse in route.points.items():
                yield from self.key(name, reverse=reverse)
            yield 10_000

    def _watch(self, train: Train, step: int) -> Script:
        """Set a train's route again if it drops, and cancel it if the train leaves it set."""
        route = train.path.routes[step]
        rlr = self._interlocking.routes[route.id].rlr

        def is_lost() -> bool:
            return train.passed <= step and not rlr and not self.held[route.start]

        while train.passed <= step:
            yield self._rng.between(10_000, 30_000)
            if is_lost() and self._interlocking.is_available(route):
                yield from self.set_route(route)
        yield from until(lambda: not rlr or route.tracks[0] not in train.under, 5000)
        yield 20_000
        if rlr and not self.waiting_for(route.start):
            yield from self.cancel(route.start)

    def _release_stuck_routes(self) -> Script:
        """Cancel each route whose train has gone without releasing it, as after a track fault."""
        stuck: list[str] = []
        while True:
            yield 30_000
            before, stuck = (
                stuck,
                [
                    name
                    for name, relays in self._interlocking.signals.items()
                    if relays.entered.up and relays.tsr.up and not relays.cancelled.up
                    if not (self.held[name] or relays.hr.up or self.waiting_for(name))
                ],
            )
            for name in stuck:
                if name in before:
                    yield from self.cancel(name)

    def _may_give(self, train: Train, route: Route) -> bool:
        if self.held[route.start] or self.waiting_for(route.start):
            return False
        controlled = route.id in self._interlocking.routes
        for other in self.trains:
            if other is not train and set(other.claimed) & set(route.clear):
                # A route may be set again behind a train that is on its way out of it.
                behind = route in other.path.routes[max(0, other.passed - 2) : other.passed]
                leaving = other.given == len(other.path.routes) or other.given > other.passed
                if not (behind and leaving) or route.start in self.to_overrun:
                    return False
        return (
            not controlled or self._interlocking.is_available(route)
        ) and self._leaves_a_way_out(train, train.given + 1)

    def _leaves_a_way_out(self, train: Train, given: int) -> bool:
        places = [(other.path, other.given) for other in self.trains if other is not train]
        places.append((train.path, given))
        return self._can_all_leave(tuple(sorted((self.paths.index(p), n) for p, n in places)))

    def _search(self, places: Places) -> bool:
        """Whether there is an order of routes in which every train gets out."""
        places = tuple(place for place in places if place[1] < len(self.paths[place[0]].routes))
        for mover, (service, step) in enumerate(places):
            others = places[:mover] + places[mover + 1 :]
            taken = {name for index, at in others for name in self.paths[index].standing_on(at)}
            if taken.isdisjoint(self.paths[service].routes[step].clear) and self._can_all_leave(
                tuple(sorted((*others, (service, step + 1))))
            ):
                return True
        return not places


def _times_of_day(service: Service) -> range:
    first, last = (
        1000 * (3600 * at.hour + 60 * at.minute + at.second) for at in (service.first, service.last)
    )
    return range(first, last + 1, 60_000 * service.every_min)
