"""A running relay station, with the faults and normal events that are planted in it."""

from collections.abc import Sequence
from functools import partial
from typing import TypeVar

from psdk.errors import PsdkError, check_known
from psdk.sim.clock import Clock, SeededRandom
from psdk.sim.relay_room.circuits import Interlocking
from psdk.sim.relay_room.faults import FAULTS
from psdk.sim.relay_room.incidents import Incident, StationParts
from psdk.sim.relay_room.logger import Logger, Record
from psdk.sim.relay_room.normal_events import NORMAL_EVENTS, LoggerGap
from psdk.sim.relay_room.plan import Plan
from psdk.sim.relay_room.relays import Rack, Script, until
from psdk.sim.relay_room.signaller import Signaller

T = TypeVar("T")

_HOUR_MS = 3_600_000
# The relays all start down, and have this long to come to rest before the log begins.
_SETTLING_MS = 300_000
_BETWEEN_MS = 600_000


class Station:
    def __init__(self, plan: Plan, start: int, seed: int) -> None:
        self.plan, self.start = plan, start
        self.clock = Clock(start - _SETTLING_MS)
        self._rack = Rack(self.clock, SeededRandom(seed, "relays"))
        self._rng = SeededRandom(seed, "incidents")
        interlocking = Interlocking(plan, self._rack)
        self.signaller = Signaller(interlocking, self._rack, SeededRandom(seed, "trains"))
        self.logger = Logger(interlocking, self._rack, SeededRandom(seed, "logger"))
        self._parts = StationParts(
            plan, self._rack, interlocking, self.signaller, self.logger, self._rng
        )
        # An incident that has no start is still waiting for its occasion.
        self.incidents: list[Incident] = []
        self._playing: list[Incident] = []
        self.clock.run_until(start)
        self._rack.run(self.logger.start())
        self.signaller.start()

    def run_until(self, time: int) -> list[Record]:
        """Run up to `time`, and return the new records."""
        self.clock.run_until(time)
        records, self.logger.records = self.logger.records, []
        return records

    def line_names(self) -> list[str]:
        return list(self.logger.channels)

    def levels(self) -> list[bool]:
        return [channel.relay.up for channel in self.logger.channels.values()]

    def inject(self, kind: str, subject: str, at: int, for_ms: int | None = None) -> None:
        """Plant a fault, which begins on its first occasion from `at` on."""
        check_known("a fault of a relay station", kind, list(FAULTS))
        self._order(FAULTS[kind], subject, at, for_ms)

    def request(self, kind: str, subject: str, at: int, for_ms: int | None = None) -> None:
        check_known("a request at a relay station", kind, list(NORMAL_EVENTS))
        self._order(NORMAL_EVENTS[kind], subject, at, for_ms)

    def request_at_random(self, an_hour: float) -> None:
        """Add up to `an_hour` normal events an hour, one at a time and never during a fault."""
        if an_hour:
            self._rack.run(self._normal_events(_HOUR_MS / an_hour))

    def inject_at_random(self, start: int, end: int) -> None:
        """Plant one fault of each kind that the log can show, spread over the period."""
        field = self.plan.logger.logs == "field"
        kinds = [fault for fault in FAULTS.values() if fault.shows_in_field or not field]
        share_ms = (end - start) / (len(kinds) + 1)
        for turn, fault in enumerate(self._shuffled(kinds)):
            at = start + round(share_ms * (turn + self._rng.between(0, 0.7)))
            self.clock.at(at, partial(self._rack.run, self._somewhere(fault, tries=20)))

    def _order(self, kind: type[Incident], subject: str, at: int, for_ms: int | None) -> None:
        check_known(kind.subject_is, subject, kind.subjects(self.plan))
        if for_ms == 0:
            raise PsdkError(f"{kind.kind} must last more than 0 seconds")
        incident = kind(self._parts, subject, for_ms)
        incident.due = at
        self.incidents.append(incident)

        def script() -> Script:
            # Two faults on one object would work the same relays against each other.
            yield from until(lambda: not self._is_busy(subject) and incident.has_occasion(), 250)
            yield from self._play(incident)

        self.clock.at(at, partial(self._rack.run, script()))

    def _is_busy(self, subject: str | None = None) -> bool:
        """Whether an incident is going on. One that lasts for days leaves room for others."""
        brief = (found for found in self._playing if found.lasts_s[0] * 1000 < _HOUR_MS)
        return any(subject in (None, found.subject) for found in brief)

    def _play(self, incident: Incident, then_ms: float = 0) -> Script:
        self._playing.append(incident)
        yield from incident.play()
        incident.end = self.clock.now
        yield then_ms
        self._playing.remove(incident)

    def _normal_events(self, every_ms: float) -> Script:
        # A logger is seldom away.
        kinds: list[type[Incident]] = [LoggerGap]
        kinds += [kind for kind in NORMAL_EVENTS.values() if kind is not LoggerGap] * 3
        while True:
            for kind in self._shuffled(kinds):
                yield self._rng.between(0, 2 * every_ms)
                yield from self._somewhere(kind, tries=1)

    def _somewhere(self, kind: type[Incident], tries: int) -> Script:
        """Play an incident on a random subject that gives it an occasion within two hours."""
        subjects = kind.fair_subjects(self.plan)
        for _ in range(tries if subjects else 0):
            incident = kind(self._parts, self._rng.pick(subjects))
            incident.awkward = kind.kind in FAULTS and self._rng.between(0, 1) < 0.5
            near = incident.affected() | {incident.subject}
            gives_up_at = self.clock.now + 2 * _HOUR_MS
            while self.clock.now < gives_up_at:
                trains = self.signaller.trains
                suits = not incident.awkward or any(near & set(train.claimed) for train in trains)
                if suits and not self._is_busy() and incident.has_occasion():
                    self.incidents.append(incident)
                    yield from self._play(incident, _BETWEEN_MS)
                    return
                # Uneven steps, so that an occasion is not always taken at its first moment.
                yield self._rng.between(200, 12_000)

    def _shuffled(self, items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: self._rng.between(0, 1))
