"""The base classes of faults and normal events: each has an occasion, a script and a record."""

from dataclasses import dataclass
from typing import ClassVar

from psdk.sim.clock import SeededRandom
from psdk.sim.relay_room.circuits import Interlocking
from psdk.sim.relay_room.logger import Logger
from psdk.sim.relay_room.plan import Plan, Route
from psdk.sim.relay_room.relays import Rack, Relay, Script, Span
from psdk.sim.relay_room.signaller import Signaller


@dataclass(frozen=True)
class StationParts:
    """The parts of a station that an incident can reach."""

    plan: Plan
    rack: Rack
    interlocking: Interlocking
    signaller: Signaller
    logger: Logger
    rng: SeededRandom


class Incident:
    kind: ClassVar[str]
    # The kind of subject that the incident needs, in words for a message.
    subject_is: ClassVar[str]
    # The duration, if none is given.
    lasts_s: ClassVar[Span]
    wrong_side: ClassVar[bool] = False
    # False if a log of tracks, detection and lamps alone cannot show it.
    shows_in_field: ClassVar[bool] = True

    def __init__(self, parts: StationParts, subject: str, for_ms: float | None = None) -> None:
        self.parts, self.subject = parts, subject
        low, high = self.lasts_s
        # Short ones are as likely as long ones, however wide the span.
        self.for_ms = for_ms or 1000 * low * (high / low) ** parts.rng.between(0, 1)
        # An awkward fault waits for a train nearby, and takes its less obvious form.
        self.awkward = False
        # The time from which the incident waits for an occasion.
        self.due = self.now
        self.start: int | None = None
        self.end: int | None = None
        self.relays: list[str] = []

    @classmethod
    def subjects(cls, plan: Plan) -> list[str]:
        raise NotImplementedError

    @classmethod
    def fair_subjects(cls, plan: Plan) -> list[str]:
        """The subjects on which a log can tell the incident from ordinary traffic."""
        return cls.subjects(plan)

    def has_occasion(self) -> bool:
        return True

    def play(self) -> Script:
        """The script that runs from the occasion to the incident's end."""
        raise NotImplementedError

    def affected(self) -> set[str]:
        return set()

    @property
    def now(self) -> int:
        return self.parts.rack.clock.now

    def begin(self, *blamed: Relay) -> None:
        self.start, self.relays = self.now, self.parts.logger.names_of(*blamed)

    def stick(self, relay: Relay, *, up: bool) -> Script:
        relay.stick(up)
        yield self.for_ms
        relay.free()

    def is_off_for_a_train(self, signal: str) -> bool:
        """Whether a signal has cleared for a train that could still stop at it."""
        relays, waiting = self.parts.interlocking.signals[signal], self.parts.signaller
        found = waiting.waiting_for(signal)
        return (
            found is not None
            and relays.shows_proceed
            and self.now - relays.hr.changed_at > 3000
            and found[0].can_stop_at(found[1])
        )


def names_of_routes(plan: Plan, routes: list[Route]) -> set[str]:
    """The routes, their signals, and the signals in rear, whose aspects follow."""
    signals = {route.start for route in routes}
    in_rear = {route.start for route in plan.route if route.exit in signals}
    return {route.id for route in routes} | signals | in_rear


class TrackIncident(Incident):
    subject_is = "a track"

    @classmethod
    def subjects(cls, plan: Plan) -> list[str]:
        return list(plan.tracks)

    @property
    def tpr(self) -> Relay:
        return self.parts.interlocking.tracks[self.subject].tpr

    @property
    def shunted(self) -> bool:
        return self.parts.interlocking.tracks[self.subject].shunted.up

    @property
    def routes(self) -> list[Route]:
        return [route for route in self.parts.plan.route if self.subject in route.clear]

    def affected(self) -> set[str]:
        plan = self.parts.plan
        beside = {name for joint in plan.joints if self.subject in joint for name in joint}
        points = {point.id for point in plan.point if self.subject in point.tracks}
        return beside | points | names_of_routes(plan, self.routes)


class PointIncident(Incident):
    subject_is = "a point"

    @classmethod
    def subjects(cls, plan: Plan) -> list[str]:
        return list(plan.points)

    def affected(self) -> set[str]:
        plan = self.parts.plan
        routes = [route for route in plan.route if self.subject in route.points]
        return {*plan.points[self.subject].tracks} | names_of_routes(plan, routes)


class SignalIncident(Incident):
    subject_is = "a signal"

    @classmethod
    def subjects(cls, plan: Plan) -> list[str]:
        return list(plan.signals)

    @property
    def routes(self) -> list[Route]:
        return self.parts.plan.routes_from(self.subject)

    def begin_at_hr(self, *before: Relay) -> None:
        """Begin the incident, blaming the HR, or the signal's lamps if the HR is not logged."""
        relays = self.parts.interlocking.signals[self.subject]
        logged = self.parts.logger.names_of(relays.hr)
        self.begin(*before, *([relays.hr] if logged else relays.lamps.values()))

    def affected(self) -> set[str]:
        along = {name for route in self.routes for name in (*route.tracks, *route.points)}
        return along | names_of_routes(self.parts.plan, self.routes)


class ControlledSignalIncident(SignalIncident):
    subject_is = "a controlled signal"

    @classmethod
    def subjects(cls, plan: Plan) -> list[str]:
        return [signal.id for signal in plan.signal if not signal.automatic]
