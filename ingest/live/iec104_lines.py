"""Turns the news of an IEC 104 link into records, in order. It touches no socket and no clock."""

from bisect import bisect_right, insort
from collections.abc import Mapping, Sequence
from operator import itemgetter
from zoneinfo import ZoneInfo

import polars as pl

from psdk.records import ACTIVE, INVALID, PASSIVE, RECORDS, STATE_NAMES, UNKNOWN, frame_of
from psdk.times import to_text
from psdk.wire.iec104 import Alive, Interrogated, LinkEvent, Lost, Point, Points, Started

from .device_clock import DeviceClock
from .health import SourceHealth

_COLUMNS = pl.Schema({**RECORDS, "received": pl.Int64()})
_TIME = itemgetter(0)
_NAMED = 5
_NOT_REPORTED = "not reported"


def _states(point: Point) -> tuple[int, ...]:
    # The first two are failures, and call for help. The others are somebody's doing.
    if "invalid" in point.flaws or "not topical" in point.flaws:
        return (INVALID,) * len(point.bits)
    if point.flaws:
        return (UNKNOWN,) * len(point.bits)
    return tuple(ACTIVE if bit else PASSIVE for bit in point.bits)


class PointLines:
    """Times the records of one link. docs/reference/iec104.md says which time each gets."""

    def __init__(
        self,
        lines: Mapping[int, Sequence[str]],
        zone: ZoneInfo,
        latency_us: int,
        patience_us: int,
        health: SourceHealth,
        opened: int,
    ) -> None:
        self._lines, self._zone, self._health = lines, zone, health
        self._latency_us, self._patience_us = latency_us, patience_us
        self._clock = DeviceClock(latency_us)
        # Why the source is silent, while it is.
        self.trouble: str | None = None
        # Only an interrogation can clear up some line. The listener resets this as it starts one.
        self.in_doubt = False
        self._unanswered: str | None = None
        # What is wrong with single addresses.
        self._flawed: dict[int, str] = {}
        self._states: dict[str, int] = {}
        # Of each address, the time of its last record.
        self._times: dict[int, int] = {}
        self._waiting: list[tuple[int, str, int, int, int, int | None]] = []
        self._position = 0
        # No record may be made at or before the time that has been reported complete.
        self._complete = self._newest = self._since = self._heard = opened
        # How far test frames show the records to be complete. None while there is no link.
        self._vouched: int | None = None
        self._answered: int | None = None
        # The latest time that a tag has given since the last test frame.
        self._flowing: int | None = None

    def take(self, news: LinkEvent, now: int) -> None:
        self._notice_silence(now)
        match news:
            case Started():
                if self._states:
                    self._forget()
                self._vouched = None
                self._since = self._heard = now
                self._clock.reconnected()
            case Points():
                for point in news.points:
                    if point.address in self._lines:
                        self._point(point, news.early, now)
            case Alive():
                self._alive(news, now)
            case Interrogated():
                for address in sorted(self._lines.keys() - news.addresses):
                    self._flawed[address] = _NOT_REPORTED
                    self._doubt(address, now)
            case Lost():
                self._forget()
                self.trouble = news.why

    def report(self, now: int) -> tuple[pl.DataFrame, int, int | None]:
        self._notice_silence(now)
        self._health.missed(now, self.trouble)
        self._complete = max(self._complete, now if self._vouched is None else self._vouched)
        if self._vouched is not None:
            self._answered = self._complete
        ready = self._waiting[: bisect_right(self._waiting, self._complete, key=_TIME)]
        return frame_of(ready, _COLUMNS), self._complete, self._answered

    def stored(self, until: int) -> None:
        del self._waiting[: bisect_right(self._waiting, until, key=_TIME)]

    def finish(self) -> None:
        """Release the records that are held back, since no more will come."""
        self._complete = max(self._complete, self._newest)

    def remarks(self) -> list[str]:
        """The source's troubles, short of silence."""
        named: dict[str, list[str]] = {}
        for address, flaw in sorted(self._flawed.items()):
            named.setdefault(flaw, []).append(f"{address} ({', '.join(self._lines[address])})")
        return [*filter(None, [self._unanswered])] + [
            f"has points that are {flaw}: {', '.join(points[:_NAMED])}"
            + f", and {len(points) - _NAMED:,} more" * (len(points) > _NAMED)
            for flaw, points in named.items()
        ]

    def _alive(self, news: Alive, now: int) -> None:
        through = now - news.waited_us - self._latency_us
        # Test frames overtake a backlog, and what is still in that is no older than what has come.
        if self._flowing is not None:
            through = min(through, self._flowing - 1)
        self._vouched, self._heard, self._flowing = max(self._vouched or 0, through), now, None
        if news.interrogated:
            self.trouble, self._unanswered = None, news.unanswered
            self._health.answered(now)
        elif news.unanswered or now - self._since > self._patience_us:
            self.trouble = news.unanswered or "does not answer the interrogation"
            for address, lines in self._lines.items():
                if lines[0] not in self._states:
                    self._doubt(address, now)
        if self._clock.shown_us is not None:
            self._health.clock(now, self._clock.shown_us)

    def _notice_silence(self, now: int) -> None:
        """Notice a silence that the link misses, as when our clock jumps or the process stalls."""
        if self._vouched is not None and now - self._heard > self._patience_us:
            self._forget()
            self._since, self.trouble, self.in_doubt = now, "does not answer", True

    def _forget(self) -> None:
        """Make every line UNKNOWN from the time at which the records were last complete."""
        time = max(self._complete, self._vouched or 0, self._newest) + 1
        for address, lines in self._lines.items():
            self._record(address, (UNKNOWN,) * len(lines), time)
        self._vouched = self._flowing = self._unanswered = None
        self._flawed.clear()

    def _doubt(self, address: int, now: int) -> None:
        self._record(address, (UNKNOWN,) * len(self._lines[address]), self._next(address, now))

    def _point(self, point: Point, early: bool, now: int) -> None:
        address, states = point.address, _states(point)
        lines = self._lines[address]
        if len(states) != len(lines):
            self._flawed[address] = f"sent as {'double' if states[1:] else 'single'} points"
            self._doubt(address, now)
            return
        self._flawed.pop(address, None)
        if UNKNOWN in states:
            self._flawed[address] = " and ".join(point.flaws)

        # In an answer, a tag is the time of the last change, however long ago.
        tag = point.tag.micros(self._zone) if point.tag and point.spontaneous else None
        if tag is None:
            if point.spontaneous and early:
                self._set_aside(address, states, "with no valid tag, on connecting", now)
            else:
                self._record(address, states, self._next(address, now))
            return

        self._clock.see(tag, now)
        meant = tag - self._clock.correction_us
        if meant < self._since or abs(meant - now) > self._patience_us:
            self._set_aside(address, states, self._at(tag), now)
            return
        time = now if meant > now + self._latency_us else meant
        # A line that toggled twice within one tag keeps both records under that tag.
        if time <= self._complete or time != self._times.get(address):
            time = self._next(address, time)
        if time == meant:
            self._flowing = max(self._flowing or 0, time)
        if time != tag:
            self._note("retimed", address, states, self._at(tag), now)
        self._record(address, states, time, received=now)

    def _set_aside(self, address: int, states: Sequence[int], when: str, now: int) -> None:
        """Log a change that may be old instead of recording it, and put its line in doubt."""
        self._note("untimely", address, states, when, now)
        self.in_doubt = True
        if [self._states.get(line) for line in self._lines[address]] != list(states):
            self._doubt(address, now)

    def _note(self, kind: str, address: int, states: Sequence[int], when: str, now: int) -> None:
        pairs = zip(self._lines[address], states, strict=True)
        said = ", ".join(f"{line} {STATE_NAMES[state]}" for line, state in pairs)
        self._health.note(now, kind, f"{said} {when}")

    def _at(self, tag: int) -> str:
        return f"at {to_text(tag, self._zone)} by its clock"

    def _next(self, address: int, time: int) -> int:
        """A time of its own, so that no pulse vanishes into one timestamp."""
        return max(time, self._complete + 1, self._times.get(address, 0) + 1)

    def _record(
        self, address: int, states: Sequence[int], time: int, received: int | None = None
    ) -> None:
        pairs = list(zip(self._lines[address], states, strict=True))
        changes = [(line, state) for line, state in pairs if self._states.get(line) != state]
        # An interrogation may have overtaken a change, whose tag is still worth keeping.
        for line, state in changes or (pairs if received else ()):
            self._states[line], self._times[address] = state, time
            self._newest, self._position = max(self._newest, time), self._position + 1
            insort(self._waiting, (time, line, 0, state, self._position, received), key=_TIME)
