"""The relays that belong to each track, point, signal and route. circuits.py wires them."""

from functools import partial

from psdk.sim.relay_room.plan import Point, Route, Signal
from psdk.sim.relay_room.relays import AT_ONCE, Rack, Relay

_LAMP = (90, 280)
_LAMP_OF = {"R": "RECR", "Y": "HECR", "YY": "HHECR", "G": "DECR"}


def _inner(rack: Rack) -> Relay:
    return Relay(rack, AT_ONCE, AT_ONCE)


class TrackRelays:
    def __init__(self, rack: Rack) -> None:
        self.trains = 0
        self.shunted = Relay(rack)
        # Slow to pick, so that the next track drops first even under a short, fast train.
        self.tpr = Relay(rack, (400, 1100), (60, 200))
        # Up once the track has been occupied for so long that its train must have stopped.
        self.stood = Relay(rack, (60_000, 60_500))
        self.usr = {"up": Relay(rack), "down": Relay(rack)}

    def count(self, trains: int) -> None:
        self.trains += trains
        self.shunted.put(self.trains > 0)


class PointRelays:
    """The relays of a point. Each pair is indexed by whether the relay is for reverse."""

    def __init__(self, rack: Rack, point: Point) -> None:
        self.key = (Relay(rack), Relay(rack))
        self.wants_reverse = Relay(rack)
        self.wr = (Relay(rack), Relay(rack))
        self.lies = (Relay(rack), Relay(rack))
        self.wkr = (Relay(rack), Relay(rack))
        self.wlr = Relay(rack)
        # How many times its usual time the machine takes to each end, and whether it gets there.
        self.slowness = [1.0, 1.0]
        self.obstructed = [False, False]
        self._rack, self._throw_ms, self._throws = rack, point.throw_s * 1000, 0
        self.lies[False].put(True)
        for reverse in (False, True):
            self.wr[reverse].watchers.append(partial(self.drive, reverse))

    def drive(self, reverse: bool) -> None:
        """Run the point machine to one end, if it is called there."""
        if self.wr[reverse].up and not self.lies[reverse].up:
            self._throws += 1
            self.lies[not reverse].put(False)
            takes = self._throw_ms * self.slowness[reverse] * self._rack.rng.between(0.93, 1.07)
            self._rack.clock.after(takes, partial(self._arrive, reverse, self._throws))

    def _arrive(self, reverse: bool, throw: int) -> None:
        if throw == self._throws and not self.obstructed[reverse]:
            self.lies[reverse].put(True)


class SignalRelays:
    def __init__(self, rack: Rack, signal: Signal, approach_locking_s: int) -> None:
        self.gnr = Relay(rack)
        self.ucr = _inner(rack)
        self.asr = Relay(rack)
        self.tsr = Relay(rack)
        self.entered = _inner(rack)
        self.cancelled = _inner(rack)
        self.jr = Relay(rack, (approach_locking_s * 1000, approach_locking_s * 1010))
        self.hr = Relay(rack, (900, 1300)) if signal.automatic else Relay(rack, (100, 180))
        self.hhr = Relay(rack, (30, 60))
        self.dr = Relay(rack, (30, 60))
        self.lamps = {_LAMP_OF[name]: Relay(rack, _LAMP, _LAMP) for name in signal.aspects.split()}
        # Slow to drop, so that it holds over a change of aspect.
        self.ecr = Relay(rack, drop=(700, 900))

    @property
    def shows_proceed(self) -> bool:
        return self.hr.up and self.ecr.up and not self.lamps["RECR"].up


class RouteRelays:
    def __init__(self, rack: Rack, route: Route) -> None:
        self.unr = Relay(rack)
        self.rlr = Relay(rack)
        self.nlr = Relay(rack)
        self.ucr = Relay(rack, (120, 200))
        # Up while the route holds each of its tracks, and its overlap.
        self.holds = {track: _inner(rack) for track in route.tracks}
        self.holds_overlap = _inner(rack)
