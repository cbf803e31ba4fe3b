"""Lets trains in and sets their routes, in an order that cannot end in a deadlock."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

from psdk.model.interlocking.block import aspect_of
from psdk.model.interlocking.routes import Route
from psdk.model.site.description import Site
from psdk.sim.clock import Clock, SeededRandom
from psdk.sim.equipment import Equipment
from psdk.sim.interlocking import Interlocking
from psdk.sim.journeys import Journey, Leg
from psdk.sim.line import OpenLine
from psdk.sim.route_settings import RefusedError
from psdk.sim.train import Train

_OFFER_AGAIN_MS = 10_000
_CANCELLED_AFTER_MS = 3_600_000
_ROUND_MS = 30_000
# How long a route may stand unused. Under through working, somebody has to drive out to it.
_UNUSED_MS, _UNUSED_UNSTAFFED_MS = 120_000, 2_400_000

# Each train's journey, and how many of its legs it has been given.
_Positions = frozenset[tuple[Journey, int]]


class Signaller:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        equipment: Equipment,
        interlocking: Interlocking,
        line: OpenLine,
        rng: SeededRandom,
        request: Callable[[str, str], object],
    ) -> None:
        self._site, self._clock, self._equipment, self._rng = site, clock, equipment, rng
        self._interlocking, self._line, self._request = interlocking, line, request
        self.trains: list[Train] = []
        # No train that needs one of these sections is let in.
        self.closed: list[str] = []
        # No train is given a route from one of these signals.
        self.withheld: list[str] = []
        self.arrived = self.cancelled = 0
        self._can_finish = lru_cache(100_000)(self._search)
        self._wanted_at: dict[str, int] = {}
        clock.after(_ROUND_MS, self._release_unused)

    def offer(self, journey: Journey) -> None:
        effort = self._rng.between(0.9, 1)
        train = Train(journey, self._clock, self._equipment, self, effort)
        self._let_in(train, self._clock.now + _CANCELLED_AFTER_MS)

    def is_in_use(self, route: Route) -> bool:
        return any(
            leg.route is route and train.is_within(leg)
            for train in self.trains
            for leg in train.journey.legs
        )

    def book(self, train: Train) -> bool:
        leg = train.journey.legs[train.booked]
        if leg.route and leg.signal in self.withheld:
            return False
        others = [other for other in self.trains if other is not train]
        for other in others:
            holds = other.journey.legs[other.booked - 1].holds
            if not leg.takes.isdisjoint(holds) or not leg.takes.isdisjoint(other.claims()):
                return False
        positions = {(other.journey, other.booked) for other in others}
        if not self._can_finish(frozenset({*positions, (train.journey, train.booked + 1)})):
            return False
        if not self._prepare(train, leg):
            return False
        train.booked += 1
        return True

    def authority(self, leg: Leg) -> str | None:
        if leg.route:
            return self._interlocking.authority(leg.route)
        if not leg.signal:
            return "proceed"
        layout = self._site.tracks
        lamp = (
            layout.elements[leg.signal].type == "line_start" or layout.elements[leg.signal].inputs
        )
        if lamp and self._equipment.state(leg.signal) != "proceed":
            return None
        aspect = aspect_of(layout, self._equipment.picture, leg.signal)
        return aspect if aspect == "proceed" else None

    def passed(self, train: Train, leg: Leg) -> None:
        if leg.route:
            self._interlocking.passed(leg.route)
        if train.entered == 1:
            self._line.announced.subtract(leg.blocks.keys())

    def gone(self, train: Train) -> None:
        self.trains.remove(train)
        self.arrived += 1

    def _let_in(self, train: Train, deadline: int) -> None:
        shut_out = any(not leg.takes.isdisjoint(self.closed) for leg in train.journey.legs)
        if not shut_out and self.book(train):
            self.trains.append(train)
            self._line.announced.update(train.journey.legs[0].blocks.keys())
            self._interlocking.wake()
            self._clock.after(_OFFER_AGAIN_MS, train.go)
        elif self._clock.now < deadline:
            self._clock.after(_OFFER_AGAIN_MS, partial(self._let_in, train, deadline))
        else:
            self.cancelled += 1

    def _prepare(self, train: Train, leg: Leg) -> bool:
        routes = [later.route.id for later in train.journey.legs[train.booked :] if later.route]
        automatic = False
        for working in self._line.working():
            if any(run.routes[-len(routes) :] == routes for run in working.runs):
                automatic = True
            elif routes:
                self._request("switch-off", working.id)
        for block, direction in leg.blocks.items():
            if not self._line.runs(block, direction):
                with suppress(RefusedError):
                    self._line.turn(block, direction)
                return False
        if not leg.route:
            return True
        if setting := self._interlocking.settings.get(leg.route.id):
            return not (setting.ending or setting.reached or leg.route.id in self._booked_routes())
        if automatic:
            return False
        try:
            self._interlocking.set_route(leg.route)
        except RefusedError:
            return False
        return True

    def _booked_routes(self) -> dict[str, Route]:
        return {
            leg.route.id: leg.route
            for train in self.trains
            for leg in train.journey.legs[train.entered : train.booked]
            if leg.route
        }

    def _release_unused(self) -> None:
        """Release unused routes, so that spoilt ones are set again like those taken back."""
        now, booked, settings = self._clock.now, self._booked_routes(), self._interlocking.settings
        patience = _UNUSED_UNSTAFFED_MS if self._line.working() else _UNUSED_MS
        for name, setting in list(settings.items()):
            if self.is_in_use(setting.route) or (name in booked and not self._is_spoilt(name)):
                self._wanted_at[name] = now
            idle_ms = now - max(setting.since, self._wanted_at.get(name, 0))
            if idle_ms >= patience and not setting.ending:
                self._request("release", name)
        for name, route in booked.items():
            if name not in settings:
                with suppress(RefusedError):
                    self._interlocking.set_route(route)
        self._clock.after(_ROUND_MS, self._release_unused)

    def _is_spoilt(self, route: str) -> bool:
        setting = self._interlocking.settings[route]
        return setting.distant_failed or bool(setting.reached)

    def _search(self, positions: _Positions) -> bool:
        """Whether the trains can all leave, if they are moved one leg at a time."""
        trains = [(journey, booked) for journey, booked in positions if booked < len(journey.legs)]
        moves = []
        for train in trains:
            journey, booked = train
            held = {
                claim
                for other in trains
                if other != train
                for claim in other[0].legs[other[1] - 1].holds
            }
            others = frozenset(trains) - {train}
            if all(leg.takes.isdisjoint(held) for leg in journey.legs[booked:]):
                # To be rid of a train never makes it harder for the rest.
                return self._can_finish(others)
            if journey.legs[booked].takes.isdisjoint(held):
                moves.append(others | {(journey, booked + 1)})
        return not trains or any(map(self._can_finish, moves))
