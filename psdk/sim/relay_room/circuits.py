"""The circuits of a relay interlocking. A relay that is named in its own circuit is a stick."""

from psdk.sim.relay_room.apparatus import PointRelays, RouteRelays, SignalRelays, TrackRelays
from psdk.sim.relay_room.plan import Crossing, Plan, Point, Route, Signal
from psdk.sim.relay_room.relays import Rack, Relay


class Interlocking:
    def __init__(self, plan: Plan, rack: Rack) -> None:
        self.plan, self._rack = plan, rack
        self.controlled = [route for route in plan.route if not plan.is_automatic(route)]
        self.cancel = Relay(rack)
        self.supply = Relay(rack)
        self.supply.put(True)
        self.tracks = {name: TrackRelays(rack) for name in plan.tracks}
        self.points = {point.id: PointRelays(rack, point) for point in plan.point}
        self.signals = {
            signal.id: SignalRelays(rack, signal, plan.approach_locking_s) for signal in plan.signal
        }
        self.routes = {route.id: RouteRelays(rack, route) for route in self.controlled}
        # Up once the barriers are down.
        self.crossings = {
            crossing.id: Relay(rack, (18_000, 40_000), (4000, 7000)) for crossing in plan.crossing
        }
        self._conflicts = {
            route.id: [other for other in self.controlled if self._conflict(route, other)]
            for route in self.controlled
        }
        for name in plan.tracks:
            self._wire_track(name)
        for point in plan.point:
            self._wire_point(point)
        for crossing in plan.crossing:
            self._wire_crossing(crossing)
        for route in self.controlled:
            self._wire_route(route)
        for signal in plan.signal:
            self._wire_aspects(signal)
            self._wire_lamps(signal)
            if not signal.automatic:
                self._wire_approach_locking(signal)

    def are_clear(self, tracks: tuple[str, ...]) -> bool:
        return all(self.tracks[name].tpr for name in tracks)

    def is_available(self, route: Route) -> bool:
        """Whether nothing that is set or still held stands against the route."""
        against = "up" if self.plan.direction(route) == "down" else "down"
        return (
            bool(self.signals[route.start].tsr)
            and all(self.tracks[name].usr[against] for name in route.clear)
            and all(
                self.points[name].wlr or bool(self.points[name].wants_reverse) == reverse
                for name, reverse in route.points.items()
            )
            and all(self.routes[other.id].nlr for other in self._conflicts[route.id])
            and not any(
                self.routes[other.id].holds_overlap and set(other.overlap) & set(route.clear)
                for other in self._conflicts[route.id]
            )
        )

    def points_lie_right(self, route: Route) -> bool:
        return all(
            self.points[name].wkr[reverse] and bool(self.points[name].wants_reverse) == reverse
            for name, reverse in route.points.items()
        )

    def _conflict(self, route: Route, other: Route) -> bool:
        opposed = self.plan.direction(route) != self.plan.direction(other)
        return other is not route and (
            route.start == other.start
            or any(other.points.get(name, lie) != lie for name, lie in route.points.items())
            or (opposed and bool(set(route.clear) & set(other.clear)))
        )

    def _wire_track(self, name: str) -> None:
        track = self.tracks[name]
        track.tpr.wire(lambda: not track.shunted)
        track.stood.wire(lambda: not track.tpr)

        def wire_usr(direction: str) -> None:
            holds = [
                self.routes[route.id].holds[name]
                for route in self.controlled
                if name in route.tracks and self.plan.direction(route) == direction
            ]
            track.usr[direction].wire(lambda: not any(holds))

        for direction in track.usr:
            wire_usr(direction)

    def _wire_point(self, point: Point) -> None:
        relays = self.points[point.id]
        routes = [route for route in self.controlled if point.id in route.points]
        holds = [
            self.routes[route.id].holds_overlap
            for route in routes
            if not set(point.tracks) & set(route.tracks)
        ]
        sticks = [usr for name in point.tracks for usr in self.tracks[name].usr.values()]
        relays.wlr.wire(lambda: self.are_clear(point.tracks) and all(sticks) and not any(holds))

        def called(reverse: bool) -> bool:
            wanting = (route for route in routes if route.points[point.id] == reverse)
            asked = relays.key[reverse] or any(self.routes[route.id].rlr for route in wanting)
            return bool(asked and relays.wlr)

        wants = relays.wants_reverse
        wants.wire(lambda: not called(False) if wants else called(True) and not called(False))

        def wire_end(reverse: bool) -> None:
            wr, wkr, lies = relays.wr[reverse], relays.wkr[reverse], relays.lies[reverse]
            held, other = self.plan.point_calls == "held", relays.wr[not reverse]
            wr.wire(
                lambda: (
                    bool(wants) == reverse and not other and (held or not lies or (wr and not wkr))
                )
            )
            wkr.wire(lambda: lies and not other)

        wire_end(False)
        wire_end(True)

    def _wire_crossing(self, crossing: Crossing) -> None:
        lxpr, track = self.crossings[crossing.id], self.tracks[crossing.track]
        over = [route for route in self.controlled if crossing.track in route.tracks]
        calls = [self.routes[route.id].rlr for route in over]
        lxpr.wire(lambda: any(calls) or (lxpr and not (track.tpr and all(track.usr.values()))))

    def _wire_route(self, route: Route) -> None:
        relays, signal = self.routes[route.id], self.signals[route.start]
        relays.rlr.wire(
            lambda: (
                signal.tsr
                and not (signal.gnr and self.cancel)
                and (relays.rlr or (signal.gnr and relays.unr and self.is_available(route)))
            )
        )
        relays.nlr.wire(lambda: not relays.rlr and (relays.nlr or signal.asr))
        relays.ucr.wire(lambda: relays.rlr and self.points_lie_right(route))

        def locked() -> bool:
            return not signal.asr and not relays.nlr

        def wire_hold(name: str, rear: Relay | None) -> Relay:
            hold, tpr = relays.holds[name], self.tracks[name].tpr
            hold.wire(lambda: (locked() if rear is None else rear) or (hold and not tpr))
            return hold

        last = None
        for name in route.tracks:
            last = wire_hold(name, last)
        stood = self.tracks[route.tracks[-1]].stood
        relays.holds_overlap.wire(lambda: locked() or (relays.holds_overlap and last and not stood))

    def _wire_approach_locking(self, signal: Signal) -> None:
        relays, routes = self.signals[signal.id], self.plan.routes_from(signal.id)
        first = self.tracks[routes[0].tracks[0]].tpr
        calls = [self.routes[route.id].rlr for route in routes]
        relays.ucr.wire(lambda: any(self.routes[route.id].ucr for route in routes))
        relays.tsr.wire(lambda: first and (relays.tsr or not any(calls)))

        def to_release() -> bool:
            return not relays.asr and not any(calls)

        relays.entered.wire(lambda: to_release() and (relays.entered or not first))
        relays.cancelled.wire(
            lambda: to_release() and (relays.cancelled or (relays.gnr and self.cancel))
        )
        relays.jr.wire(lambda: relays.cancelled and not relays.hr)

        def may_release(route: Route) -> bool:
            passed = relays.entered and not self.are_clear(route.tracks[1:2])
            gone = relays.entered and len(route.tracks) == 1
            return bool(relays.jr or (first and (passed or gone or self.are_clear(route.approach))))

        def free() -> bool:
            locked = (route for route in routes if not self.routes[route.id].nlr)
            if relays.asr:
                return not relays.ucr
            return not (relays.ucr or relays.hr or any(calls)) and all(map(may_release, locked))

        relays.asr.wire(free)

    def _ahead(self, route: Route) -> tuple[Relay, Relay]:
        """Relays that are up while the route's exit shows proceed, and better than one yellow."""
        if route.speed_kmh or route.exit.startswith("BUFFER-"):
            return Relay(self._rack), Relay(self._rack)
        if route.exit in self.signals:
            ahead = self.signals[route.exit]
            return ahead.hr, ahead.hhr if "HHECR" in ahead.lamps else ahead.hr
        # The signals beyond the station step up as the train draws away.
        near, far = (Relay(self._rack, (30_000, 60_000)) for _ in range(2))
        near.wire(lambda: not self.tracks[route.tracks[-1]].shunted)
        far.wire(lambda: near)
        return near, far

    def _wire_aspects(self, signal: Signal) -> None:
        relays, routes = self.signals[signal.id], self.plan.routes_from(signal.id)
        ahead = {route.id: self._ahead(route) for route in routes}

        def chosen(route: Route) -> bool:
            return signal.automatic or bool(self.routes[route.id].ucr)

        def secured(route: Route) -> bool:
            crossed = (found.id for found in self.plan.crossing if found.track in route.tracks)
            return bool(
                not relays.asr
                and relays.tsr
                and not any(self.points[name].wlr for name in route.points)
                and all(self.crossings[name] for name in crossed)
            )

        def may_clear(route: Route) -> bool:
            proves = self.plan.proves_lamp_ahead and route.exit in self.signals
            return (
                chosen(route)
                and self.are_clear(route.clear)
                and (signal.automatic or secured(route))
                and not (proves and not self.signals[route.exit].ecr)
            )

        def exit_shows(step: int) -> bool:
            return any(chosen(route) and ahead[route.id][step] for route in routes)

        relays.hr.wire(lambda: any(map(may_clear, routes)))
        if signal.aspects == "R Y YY G":
            relays.hhr.wire(lambda: relays.hr and exit_shows(0))
            relays.dr.wire(lambda: relays.hr and relays.hhr and exit_shows(1))
        elif signal.aspects == "R Y G":
            relays.dr.wire(lambda: relays.hr and exit_shows(0))

    def _wire_lamps(self, signal: Signal) -> None:
        relays = self.signals[signal.id]
        circuits = {
            "RECR": lambda: not relays.hr,
            "HECR": lambda: relays.hr and not relays.dr,
            "HHECR": lambda: relays.hr and relays.hhr and not relays.dr,
            "DECR": lambda: relays.hr and (relays.dr or signal.aspects == "R G"),
        }
        for function, lamp in relays.lamps.items():
            lamp.wire(circuits[function])
        relays.ecr.wire(lambda: any(relays.lamps.values()))
