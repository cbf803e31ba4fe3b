"""The events that happen now and then at a healthy station, and must raise no alarm."""

from psdk.sim.relay_room.incidents import ControlledSignalIncident, Incident, PointIncident
from psdk.sim.relay_room.plan import Plan
from psdk.sim.relay_room.relays import Script, until


class Cancellation(ControlledSignalIncident):
    """A route is set for no train, and cancelled with its approach clear."""

    kind, lasts_s = "cancellation", (10, 120)

    def has_occasion(self) -> bool:
        return not self.parts.signaller.trains and not self.parts.signaller.closed

    def play(self) -> Script:
        signaller, relays = self.parts.signaller, self.parts.interlocking.signals[self.subject]
        signaller.closed += 1
        yield from signaller.set_route(self.parts.rng.pick(self.routes))
        yield self.for_ms
        self.begin(relays.hr, relays.asr)
        yield from signaller.cancel(self.subject)
        signaller.closed -= 1


class TimedRelease(ControlledSignalIncident):
    """A route is cancelled before a train, and set again some time after its timer has run."""

    kind, lasts_s = "timed-release", (5, 60)

    def has_occasion(self) -> bool:
        found = self.parts.signaller.waiting_for(self.subject)
        if not found or not self.is_off_for_a_train(self.subject):
            return False
        train, step = found
        # The train must still be able to stop when the signaller's hands are free.
        far = train.path.signal_m(step) - train.head_m > train.speed**2 / 2 + 10 * train.speed
        standing = train.ready_at - self.now > 10_000 and step in train.stops_ms
        approaching = set(train.under) & set(train.path.routes[step].approach)
        # Approach locking goes by the track relay, which drops a moment after the train has come.
        shown = any(not self.parts.interlocking.tracks[name].tpr.up for name in approaching)
        return shown and (standing or (far and train.speed > 5))

    def play(self) -> Script:
        signaller, relays = self.parts.signaller, self.parts.interlocking.signals[self.subject]
        signaller.held[self.subject] += 1
        self.begin(relays.hr, relays.asr)
        yield from signaller.cancel(self.subject)
        yield from until(lambda: relays.asr.up, 500)
        yield self.for_ms
        signaller.held[self.subject] -= 1


class PointSwing(PointIncident):
    """A point is keyed over and back, as when it is oiled."""

    kind, lasts_s = "point-swing", (10, 60)

    def has_occasion(self) -> bool:
        return not self.parts.signaller.trains and not self.parts.signaller.closed

    def play(self) -> Script:
        signaller, point = self.parts.signaller, self.parts.interlocking.points[self.subject]
        signaller.closed += 1
        self.begin(*point.wr)
        ends_at = self.now + self.for_ms
        while self.now < ends_at:
            for _ in range(2):
                yield from signaller.key(self.subject, reverse=not point.wants_reverse.up)
                yield from until(lambda: any(point.wkr))
                yield self.parts.rng.between(2000, 8000)
        signaller.closed -= 1


class LoggerGap(Incident):
    kind, subject_is, lasts_s = "logger-gap", "LOGGER", (120, 2700)

    @classmethod
    def subjects(cls, plan: Plan) -> list[str]:
        return [cls.subject_is]

    def play(self) -> Script:
        self.begin()
        self.parts.logger.stop()
        yield self.for_ms
        yield from self.parts.logger.start(self.parts.rng.pick((0, 800, 3000)))


class SupplyChangeover(LoggerGap):
    """The standby supply takes over with no break."""

    kind, subject_is, lasts_s = "supply-changeover", "POWER", (20, 900)

    def play(self) -> Script:
        supply = self.parts.interlocking.supply
        self.begin(supply)
        supply.put(False)
        yield self.for_ms
        supply.put(True)


NORMAL_EVENTS: dict[str, type[Incident]] = {
    event.kind: event
    for event in (Cancellation, TimedRelease, PointSwing, LoggerGap, SupplyChangeover)
}
