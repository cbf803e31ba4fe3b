"""Trains, which shunt the tracks under them and obey the signals."""

from functools import partial
from itertools import accumulate
from math import inf, sqrt

from psdk.sim.clock import SeededRandom
from psdk.sim.relay_room.circuits import Interlocking
from psdk.sim.relay_room.plan import STANDS_BACK_M, Plan, Service
from psdk.sim.relay_room.relays import Rack, Script

_BRAKES_M_S2 = 0.5
_CAUTION_M_S = 7


class Path:
    """The tracks of a service from end to end. A track on which it reverses is listed once."""

    def __init__(self, plan: Plan, service: Service) -> None:
        self.service = service
        self.routes = [plan.routes[name] for name in service.routes]
        runs = [self.routes[0].approach, *(route.tracks for route in self.routes)]
        self.tracks = [name for run in runs for name in run]
        # How far each track's start is from the path's, and then its end.
        self.joints_m = list(accumulate((plan.tracks[name] for name in self.tracks), initial=0.0))
        # The index of each route's first track, and then the number of tracks.
        self.firsts = list(accumulate(map(len, runs)))
        self.reversals = {
            step
            for step in range(1, len(self.routes))
            if plan.direction(self.routes[step]) != plan.direction(self.routes[step - 1])
        }

    def signal_m(self, step: int) -> float:
        return self.joints_m[self.firsts[step]]

    def standing_on(self, step: int) -> list[str]:
        """The tracks under a train that waits for route number `step`."""
        tail_m = self.signal_m(step) - STANDS_BACK_M - self.service.length_m
        return [self.tracks[n] for n in range(self.firsts[step]) if self.joints_m[n + 1] > tail_m]


class Train:
    def __init__(
        self, path: Path, interlocking: Interlocking, rack: Rack, rng: SeededRandom
    ) -> None:
        self.path, self._interlocking, self._rack, self._rng = path, interlocking, rack, rng
        service = path.service
        self.top_speed = self.speed = service.speed_kmh / 3.6 * rng.between(0.8, 1)
        self._gains = rng.between(0.5, 0.9) if service.length_m < 300 else rng.between(0.15, 0.3)
        # A train is offered to the signaller some time before it reaches the first track.
        self.head_m = -self.speed * rng.between(40, 120)
        # The numbers of routes that it has been given, and of signals that it has passed.
        self.given = self.passed = 0
        # The numbers of tracks that its head has entered, and that its tail has left.
        self._entered = self._left = 0
        # The routes that it takes past a signal at stop.
        self.unsignalled: set[int] = set()
        self.stops_ms = {
            step: 1000 * service.stops_s[route.approach[-1]] * rng.between(0.8, 1.5)
            for step, route in enumerate(path.routes)
            if route.approach[-1] in service.stops_s
        }
        # While it stands at a platform: when it will be ready to leave.
        self.ready_at: float = inf

    @property
    def gone(self) -> bool:
        return self._left == len(self.path.tracks)

    @property
    def claimed(self) -> list[str]:
        """The tracks from the train's tail to the end of the routes that it has been given."""
        return self.path.tracks[self._left : self.path.firsts[self.given]]

    @property
    def under(self) -> list[str]:
        return self.path.tracks[self._left : self._entered]

    def seconds_left_on(self, track: str) -> float:
        """The least time for which the train will stay on a track that it occupies."""
        end_m = self.path.joints_m[self.path.tracks.index(track, self._left) + 1]
        return (end_m - self.head_m + self.path.service.length_m) / self.top_speed - 1

    def can_stop_at(self, step: int) -> bool:
        room_m = self.path.signal_m(step) - STANDS_BACK_M - self.head_m
        return step >= self.passed and room_m + 1 >= self.speed**2 / 2 + 2 * self.speed

    def run(self) -> Script:
        while not self.gone:
            room_m = max(0, self._may_run_to() - self.head_m)
            limit = min(self._speed_limit(), sqrt(2 * _BRAKES_M_S2 * room_m), room_m)
            self.speed = min(self.speed + self._gains, limit)
            if self.speed > 0.01:
                self._move(self.speed)
                yield 1000
            elif self.passed in self.stops_ms:
                yield from self._call()
            else:
                yield self._rng.between(2000, 6000)

    def _call(self) -> Script:
        self.ready_at = self._rack.clock.now + self.stops_ms[self.passed]
        yield self.stops_ms[self.passed]
        if self.passed in self.path.reversals:
            # The tail becomes the head, and is as far from its signal as it was from the entrance.
            first = self.path.firsts[self.passed]
            start_m, end_m = self.path.joints_m[first - 1 : first + 1]
            self.head_m = end_m - (self.head_m - self.path.service.length_m - start_m)
        del self.stops_ms[self.passed]
        self.ready_at = inf

    def _may_run_to(self) -> float:
        for step in range(self.passed, len(self.path.routes)):
            if step >= self.given or step in self.stops_ms or not self._may_pass(step):
                return self.path.signal_m(step) - STANDS_BACK_M
        return inf

    def _may_pass(self, step: int) -> bool:
        route, interlocking = self.path.routes[step], self._interlocking
        if step in self.unsignalled:
            return True
        # Whatever a faulty signal shows, no train is driven into another or along a wrong route.
        return (
            interlocking.signals[route.start].shows_proceed
            and (route.id not in interlocking.routes or interlocking.routes[route.id].ucr.up)
            and not any(interlocking.tracks[name].trains for name in route.tracks)
        )

    def _speed_limit(self) -> float:
        limit = self.top_speed
        for step in range(max(0, self.passed - 1), min(self.passed + 1, len(self.path.routes))):
            kmh = self.path.routes[step].speed_kmh
            if allowed := _CAUTION_M_S if step in self.unsignalled else kmh and kmh / 3.6:
                before_m = max(0, self.path.signal_m(step) - self.head_m)
                limit = min(limit, sqrt(allowed**2 + 2 * _BRAKES_M_S2 * before_m))
        return limit

    def _move(self, metres: float) -> None:
        """Run for one second, entering and leaving tracks at the right moments within it."""
        path, from_m = self.path, self.head_m
        self.head_m += metres

        def cross(track: int, at_m: float, trains: int) -> None:
            count = self._interlocking.tracks[path.tracks[track]].count
            self._rack.clock.after(1000 * (at_m - from_m) / metres, partial(count, trains))

        while self._entered < len(path.tracks) and path.joints_m[self._entered] < self.head_m:
            cross(self._entered, path.joints_m[self._entered], 1)
            self.passed += self._entered == path.firsts[self.passed]
            self._entered += 1
        length_m = path.service.length_m
        while not self.gone and (at_m := path.joints_m[self._left + 1] + length_m) < self.head_m:
            cross(self._left, at_m, -1)
            self._left += 1
