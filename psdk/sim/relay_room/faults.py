"""The everyday failures of a relay interlocking. Each waits for an occasion on which it shows."""

from psdk.sim.relay_room.incidents import (
    ControlledSignalIncident,
    Incident,
    PointIncident,
    SignalIncident,
    TrackIncident,
)
from psdk.sim.relay_room.plan import Plan
from psdk.sim.relay_room.relays import Relay, Script, until


class TrackFlick(TrackIncident):
    kind, lasts_s = "track-flick", (0.3, 3)

    def has_occasion(self) -> bool:
        claimed = any(self.subject in train.claimed for train in self.parts.signaller.trains)
        return self.tpr.up and self.now - self.tpr.changed_at > 5000 and not claimed

    def play(self) -> Script:
        self.begin(self.tpr)
        return self.stick(self.tpr, up=False)


class TrackDrop(TrackFlick):
    kind, lasts_s = "track-drop", (2, 45)
    subject_is = "a track of a route"

    @classmethod
    def subjects(cls, plan: Plan) -> list[str]:
        return [name for name in plan.tracks if any(name in route.tracks for route in plan.route)]

    def has_occasion(self) -> bool:
        for route in self.routes:
            found = self.parts.signaller.waiting_for(route.start)
            if found and self.subject in found[0].path.routes[found[1]].tracks:
                return self.is_off_for_a_train(route.start)
        return False


class _OnInnerTrack(TrackIncident):
    @classmethod
    def fair_subjects(cls, plan: Plan) -> list[str]:
        """The inner tracks. One at the edge has no second neighbour to show where a train went."""
        return [name for name in plan.tracks if sum(name in joint for joint in plan.joints) > 1]


class TrackStaysDown(_OnInnerTrack):
    kind, lasts_s = "track-stays-down", (180, 2700)

    def has_occasion(self) -> bool:
        return self.shunted and not self.tpr.up

    def play(self) -> Script:
        self.tpr.stick(False)
        yield from until(lambda: not self.shunted)
        self.begin(self.tpr)
        yield from self.stick(self.tpr, up=False)


class PoorShunt(TrackIncident):
    kind, lasts_s, wrong_side = "poor-shunt", (1, 6), True

    def has_occasion(self) -> bool:
        return (
            not self.tpr.up
            and self.now - self.tpr.changed_at > 1000
            and any(
                self.subject in train.under
                and train.seconds_left_on(self.subject) > self.for_ms / 1000 + 1
                for train in self.parts.signaller.trains
            )
        )

    def play(self) -> Script:
        self.begin(self.tpr)
        return self.stick(self.tpr, up=True)


class TrackNeverDrops(_OnInnerTrack):
    """A track misses one train, and any that follow within the fault's duration."""

    kind, lasts_s, wrong_side = "track-never-drops", (1, 2), True

    def has_occasion(self) -> bool:
        claimed = any(self.subject in train.claimed for train in self.parts.signaller.trains)
        return claimed and self.tpr.up and not self.shunted

    def play(self) -> Script:
        self.tpr.stick(True)
        yield from until(lambda: self.shunted)
        self.begin(self.tpr)
        yield self.for_ms
        yield from until(lambda: not self.shunted)
        self.tpr.free()


class DetectionFlick(PointIncident):
    kind, lasts_s = "detection-flick", (0.4, 4)

    def has_occasion(self) -> bool:
        point = self.parts.interlocking.points[self.subject]
        wkr = point.wkr[point.wants_reverse.up]
        return wkr.up and self.now - wkr.changed_at > 5000

    def play(self) -> Script:
        point = self.parts.interlocking.points[self.subject]
        wkr = point.wkr[point.wants_reverse.up]
        self.begin(wkr)
        return self.stick(wkr, up=False)


class PointSlow(PointIncident):
    kind, lasts_s = "point-slow", (86_400, 345_600)

    def play(self) -> Script:
        point = self.parts.interlocking.points[self.subject]
        reverse = not point.wants_reverse.up
        point.slowness[reverse] = self.parts.rng.between(1.7, 2.6)
        yield from until(lambda: point.wr[reverse].up, 500)
        self.begin(point.wkr[reverse])
        yield self.for_ms
        point.slowness[reverse] = 1


class PointFailsToThrow(PointIncident):
    kind, lasts_s = "point-fails-to-throw", (25, 240)

    def has_occasion(self) -> bool:
        point = self.parts.interlocking.points[self.subject]
        return not any(point.lies) and self.now - point.wants_reverse.changed_at < 1500

    def play(self) -> Script:
        interlocking, signaller = self.parts.interlocking, self.parts.signaller
        point = interlocking.points[self.subject]
        reverse = point.wants_reverse.up
        point.obstructed[reverse] = True
        self.begin(point.wkr[reverse])
        yield self.for_ms
        calling = [
            route.start
            for route in interlocking.controlled
            if self.subject in route.points and interlocking.routes[route.id].rlr
        ]
        # Half the time the signaller frees the blades by calling them back.
        if self.parts.rng.between(0, 1) < 0.5:
            signaller.held.update(calling)
            for signal in calling:
                yield from signaller.cancel(signal)
            yield from signaller.key(self.subject, reverse=not reverse)
            yield 8000
            signaller.held.subtract(calling)
        point.obstructed[reverse] = False
        point.drive(reverse)
        yield from until(lambda: any(point.wkr))


class LampOut(SignalIncident):
    """The lamp that is lit fails or, if awkward, the next that should light."""

    kind, lasts_s = "lamp-out", (60, 1500)

    def has_occasion(self) -> bool:
        lamps = self.parts.interlocking.signals[self.subject].lamps.values()
        return all(lamp.up == lamp.energised for lamp in lamps) and any(lamps)

    def play(self) -> Script:
        lamps = self.parts.interlocking.signals[self.subject].lamps.values()
        failing = [lamp for lamp in lamps if lamp.up != self.awkward]
        # Two looks tell an aspect from the moment in which a signal steps through it.
        called: list[Relay] = []
        while not (steady := [lamp for lamp in called if lamp.energised]):
            called = [lamp for lamp in failing if lamp.energised]
            yield 40
        lamp = self.parts.rng.pick(steady)
        self.begin(lamp)
        yield from self.stick(lamp, up=False)


class SignalGoesBack(SignalIncident):
    kind, lasts_s = "signal-goes-back", (2, 60)

    def has_occasion(self) -> bool:
        return self.is_off_for_a_train(self.subject)

    def play(self) -> Script:
        self.begin_at_hr()
        return self.stick(self.parts.interlocking.signals[self.subject].hr, up=False)


class FailsToReplace(SignalIncident):
    kind, lasts_s, wrong_side = "fails-to-replace", (20, 120), True

    def has_occasion(self) -> bool:
        relays = self.parts.interlocking.signals[self.subject]
        return relays.shows_proceed and self.parts.signaller.waiting_for(self.subject) is not None

    def play(self) -> Script:
        interlocking = self.parts.interlocking
        hr = interlocking.signals[self.subject].hr
        hr.stick(True)
        yield from until(lambda: interlocking.tracks[self.routes[0].tracks[0]].trains)
        self.begin_at_hr()
        yield from self.stick(hr, up=True)


class ProceedWithoutRoute(ControlledSignalIncident):
    kind, lasts_s, wrong_side, shows_in_field = "proceed-without-route", (8, 120), True, False

    def has_occasion(self) -> bool:
        routes = self.parts.interlocking.routes
        normal = all(routes[route.id].nlr for route in self.routes)
        return normal and not self.parts.signaller.waiting_for(self.subject)

    def play(self) -> Script:
        self.parts.signaller.held[self.subject] += 1
        self.begin_at_hr()
        yield from self.stick(self.parts.interlocking.signals[self.subject].hr, up=True)
        self.parts.signaller.held[self.subject] -= 1


class PassedAtRed(ControlledSignalIncident):
    """The next train is given no route. It goes on at caution, over points that lie right."""

    kind, lasts_s = "passed-at-red", (20, 120)

    def has_occasion(self) -> bool:
        return any(
            route.start == self.subject
            for train in self.parts.signaller.trains
            for route in train.path.routes[train.given :]
        )

    def play(self) -> Script:
        signaller = self.parts.signaller
        signaller.to_overrun.add(self.subject)
        yield from until(lambda: self.subject not in signaller.to_overrun)
        waiting = signaller.waiting_for(self.subject)
        assert waiting
        train, step = waiting
        yield from until(lambda: train.passed > step)
        first = self.routes[0].tracks[0]
        self.begin_at_hr(self.parts.interlocking.tracks[first].tpr)
        signaller.held[self.subject] += 1
        ends_at = self.now + self.for_ms
        yield from until(lambda: train.path.routes[step].tracks[-1] in train.under)
        yield max(0, ends_at - self.now)
        signaller.held[self.subject] -= 1


class RouteStaysLocked(ControlledSignalIncident):
    kind, lasts_s, shows_in_field = "route-stays-locked", (200, 1200), False

    def has_occasion(self) -> bool:
        relays = self.parts.interlocking.signals[self.subject]
        return relays.entered.up and not relays.asr.energised

    def play(self) -> Script:
        relays, signaller = self.parts.interlocking.signals[self.subject], self.parts.signaller
        signaller.held[self.subject] += 1
        relays.asr.stick(False)
        yield from until(lambda: relays.asr.energised)
        self.begin(relays.asr)
        timer_ms = 1000 * self.parts.plan.approach_locking_s
        if self.for_ms > timer_ms:
            yield self.for_ms - timer_ms
            yield from signaller.cancel(self.subject)
            yield from until(lambda: relays.jr.up)
        else:
            yield self.for_ms
        relays.asr.free()
        signaller.held[self.subject] -= 1


class SlowRelay(SignalIncident):
    """The signal's HR is slow to pick."""

    kind, lasts_s, shows_in_field = "slow-relay", (43_200, 129_600), False

    def play(self) -> Script:
        hr = self.parts.interlocking.signals[self.subject].hr
        usual, late_ms = hr.pick, self.parts.rng.between(1200, 4000)
        hr.pick = (usual[0] + 0.8 * late_ms, usual[1] + 1.2 * late_ms)
        yield from until(lambda: hr.energised and not hr.up, 500)
        self.begin(hr)
        yield self.for_ms
        hr.pick = usual


FAULTS: dict[str, type[Incident]] = {
    fault.kind: fault
    for fault in (
        TrackFlick,
        TrackDrop,
        TrackStaysDown,
        PoorShunt,
        TrackNeverDrops,
        DetectionFlick,
        PointSlow,
        PointFailsToThrow,
        LampOut,
        SignalGoesBack,
        FailsToReplace,
        ProceedWithoutRoute,
        PassedAtRed,
        RouteStaysLocked,
        SlowRelay,
    )
}
