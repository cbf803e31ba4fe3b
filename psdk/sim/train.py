"""One train, moved from mark to mark. It never passes a signal at stop, however late that drops."""

import math
from bisect import bisect_right
from collections import Counter
from typing import Protocol

from psdk.sim.clock import Clock
from psdk.sim.equipment import Equipment
from psdk.sim.journeys import SHORT_M, Journey, Leg, speed_to_reach

_ACCELERATION_M_S2 = 0.5
_ON_SIGHT_M_S = 15 / 3.6
_CREEPING_M_S = 1.5
_LOOK_MS = 1000
# Routes are asked for this far beyond the braking distance.
_NOTICE_M = 2000


class Control(Protocol):
    def book(self, train: "Train") -> bool:
        """Try to give the train its next leg."""

    def authority(self, leg: Leg) -> str | None: ...
    def passed(self, train: "Train", leg: Leg) -> None: ...
    def gone(self, train: "Train") -> None: ...


class Train:
    def __init__(
        self, journey: Journey, clock: Clock, equipment: Equipment, control: Control, effort: float
    ) -> None:
        self.journey, self._clock, self._equipment = journey, clock, equipment
        self._control, self._effort = control, effort
        # How many of its legs it has been given, and how many its head has entered.
        self.booked = self.entered = 0
        self._trips = iter(journey.trips)
        self._trip = next(self._trips)
        self._at_m, self._next, self._speed = 0.0, 0, math.inf
        self._on: Counter[str] = Counter()
        self._on_sight = False
        # For each leg with a stop that it has reached the end of, when it may leave.
        self._leaves: dict[Leg, int] = {}
        self._asked = self._arrives = 0

    def claims(self) -> list[str]:
        """The sections under the train, and those ahead that it has been given."""
        last = self.journey.legs[self.booked - 1]
        end_m = last.end_m if last in self._trip.legs else self._at_m
        return self._trip.sections(self._at_m - self.journey.service.length_m, end_m)

    def is_within(self, leg: Leg) -> bool:
        """Whether the train is past the leg's signal, but not wholly in its last section."""
        if leg not in self._trip.legs or self.journey.legs.index(leg) >= self.entered:
            return False
        tail_m = self._at_m - self.journey.service.length_m
        return len(set(self._trip.sections(max(tail_m, leg.start_m), leg.end_m))) > 1

    def held_before(self, signal: str) -> str | None:
        """The section beyond the signal if the train stands at that signal, else None."""
        if self._arrives > self._clock.now or self.entered == len(self.journey.legs):
            return None
        leg = self.journey.legs[self.entered]
        if leg.signal != signal or leg not in self._trip.legs or leg.start_m - SHORT_M > self._at_m:
            return None
        return next(iter(self._trip.sections(leg.start_m, leg.end_m)), None)

    def metres_to(self, section: str) -> float:
        """The metres to a section, from the last mark that the train has passed."""
        starts = (start for start, _, name, _ in self._trip.pieces if name == section)
        return (
            min((start for start in starts if start >= self._at_m), default=math.inf) - self._at_m
        )

    def due_ms(self, section: str) -> float:
        """The time until the train enters the section, if it may and keeps its speed."""
        start_m = self._at_m + self.metres_to(section)
        if self._arrives <= self._clock.now or self._stop_m() <= start_m:
            return math.inf
        further_m = start_m - self._trip.marks[self._next].at_m
        return self._arrives - self._clock.now + 1000 * further_m / max(self._speed, _CREEPING_M_S)

    def go(self) -> None:
        """Move on to the next mark. Called at each mark, and each second while the train stands."""
        trip, legs, now = self._trip, self.journey.legs, self._clock.now
        if self._at_m >= trip.end_m:
            self._clock.after(1000 * trip.legs[-1].stop_s * (not trip.runs_out), self._end_trip)
            return
        self._ask_ahead()
        stop_m = self._stop_m()
        if stop_m <= self._at_m:
            self._speed = 0
            behind = legs[self.entered - 1]
            if self.entered and behind.stop_s:
                self._leaves.setdefault(behind, now + round(1000 * behind.stop_s))
            self._clock.after(_LOOK_MS, self.go)
            return

        while self.entered < self.booked and legs[self.entered].start_m <= self._at_m:
            self._on_sight = self._control.authority(legs[self.entered]) == "call_on"
            self.entered += 1
            self._control.passed(self, legs[self.entered - 1])
        here = trip.marks[self._next]
        if here.at_m <= self._at_m:
            for section in here.enters:
                self._occupy(section, 1)
            self._next += 1
        ahead = trip.marks[self._next]
        distance = ahead.at_m - self._at_m
        before = min(self._speed, here.ceiling_m_s, speed_to_reach(0, stop_m - self._at_m))
        self._speed = min(
            math.sqrt(before**2 + 2 * _ACCELERATION_M_S2 * self._effort * distance),
            _ON_SIGHT_M_S if self._on_sight else ahead.ceiling_m_s * self._effort,
            speed_to_reach(0, stop_m - ahead.at_m),
        )
        mean = max((before + self._speed) / 2, _CREEPING_M_S)
        self._arrives = now + round(1000 * distance / mean)
        self._clock.at(self._arrives, self._arrive)

    def _arrive(self) -> None:
        mark = self._trip.marks[self._next]
        self._at_m = mark.at_m
        for section in mark.leaves:
            self._occupy(section, -1)
        self.go()

    def _occupy(self, section: str, vehicles: int) -> None:
        self._on[section] += vehicles
        self._equipment.occupy(section, vehicles)

    def _may_leave(self, leg: Leg, notice_ms: int = 0) -> bool:
        return not leg.stop_s or self._leaves.get(leg, math.inf) <= self._clock.now + notice_ms

    def _ask_ahead(self) -> None:
        legs, now = self.journey.legs, self._clock.now
        while self.booked < len(legs) and now >= self._asked:
            leg, speed = legs[self.booked], min(self._speed, self._trip.marks[0].ceiling_m_s)
            near = leg.start_m - self._at_m < speed**2 + _NOTICE_M
            if leg not in self._trip.legs or not near:
                return
            if not self._may_leave(legs[self.booked - 1], notice_ms=30_000):
                return
            if not self._control.book(self):
                self._asked = now + 3 * _LOOK_MS

    def _stop_m(self) -> float:
        legs = self.journey.legs
        for index in range(self.entered, len(legs)):
            leg = legs[index]
            if leg not in self._trip.legs:
                break
            waits = index and not self._may_leave(legs[index - 1]) and leg.start_m
            if waits or index >= self.booked or not self._control.authority(leg):
                return max(0, leg.start_m - SHORT_M)
        return math.inf if self._trip.runs_out else self._trip.end_m

    def _end_trip(self) -> None:
        standing, trip = self._on, next(self._trips, None)
        self._on = Counter()
        if trip:
            self._trip, self._speed = trip, 0
            self._at_m = SHORT_M + self.journey.service.length_m
            self._next = bisect_right([mark.at_m for mark in trip.marks], self._at_m)
            for mark in trip.marks[: self._next]:
                for section in mark.enters:
                    self._occupy(section, 1)
                for section in mark.leaves:
                    self._occupy(section, -1)
            self.booked = self.entered = self.entered + 1
        for section, vehicles in standing.items():
            self._equipment.occupy(section, -vehicles)
        if trip:
            self.go()
        else:
            self._control.gone(self)
