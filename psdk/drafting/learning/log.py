"""The periods in which each relay of a log was up, and those in which it was down."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import polars as pl

from psdk.drafting.learning.spans import Spans
from psdk.drafting.station import Part, Relay
from psdk.records import ACTIVE, PASSIVE, RECORDS

# The start of a log is enough to judge it by, and lets one of any length fit in memory.
MOST_RECORDS = 500_000
# A contact bounces for no longer.
_BOUNCE_US = 60_000
_RESTART_US = 10_000_000


@dataclass(frozen=True)
class Trace:
    """The spans in which something was true, and false. At other times it was not known."""

    true: Spans
    false: Spans

    def __invert__(self) -> "Trace":
        return Trace(self.false, self.true)

    def __and__(self, other: "Trace") -> "Trace":
        return Trace(self.true & other.true, self.false | other.false)

    def __or__(self, other: "Trace") -> "Trace":
        return ~(~self & ~other)

    @cached_property
    def rises(self) -> list[int]:
        """The moments at which the trace went from false to true."""
        return sorted(set(self.true.starts) & set(self.false.ends))

    @cached_property
    def falls(self) -> list[int]:
        return sorted(set(self.false.starts) & set(self.true.ends))

    @property
    def share(self) -> float:
        """The share of the known time in which the trace was true, from 0 to 1."""
        return self.true.total / max(1, self.true.total + self.false.total)


_NEVER_KNOWN = Trace(Spans(), Spans())


class Log:
    def __init__(self, batches: Iterable[pl.DataFrame]) -> None:
        kept, lines, self.records = RECORDS.to_frame(), set(), 0
        for batch in batches:
            self.records += batch.height
            lines |= set(batch["line"].unique())
            kept = pl.concat([kept, batch.select(*RECORDS).cast(RECORDS)])
            if kept.height > MOST_RECORDS:
                kept = kept.bottom_k(MOST_RECORDS, by="time")
        self.lines: list[str] = sorted(lines)
        time, state, channel = pl.col("time"), pl.col("state"), pl.col("channel")
        end = (kept.select(time.max()).item() or 0) + _BOUNCE_US
        is_change = state.ne_missing(state.shift()).over("line")
        until = time.shift(-1).over("line").fill_null(end)
        # Channels repeat each other, so one will do.
        kept = kept.filter(channel == channel.mode().min().over("line"))
        kept = kept.sort("time", "position", maintain_order=True)
        changes, repeats = kept.filter(is_change), kept.filter(~is_change)["time"]
        # A logger that restarts writes its lines' states again, also those that it missed changing.
        self.restarts = Spans(
            (at - _RESTART_US, at + _RESTART_US) for at in repeats.unique(maintain_order=True)
        )
        self._changes: dict[str, int] = dict(changes.group_by("line").agg(pl.len() - 1).rows())
        steady = (
            changes.filter(until - time >= _BOUNCE_US)
            .filter(is_change)
            .group_by("line")
            .agg("time", time.shift(-1).fill_null(end).alias("until"), "state")
        )
        self._traces = {
            line: Trace(*(_spans(starts, ends, states, level) for level in (ACTIVE, PASSIVE)))
            for line, starts, ends, states in steady.rows()
        }

    def changes(self, line: str) -> int:
        """The number of a line's changes, with every bounce."""
        return self._changes.get(line, 0)

    def agreement(self, line: str, other: str) -> float:
        """The share of the time in which two lines were equal, from 0 to 1."""
        one, two = (self._traces.get(name, _NEVER_KNOWN) for name in (line, other))
        equal = (one.true & two.true) | (one.false & two.false)
        return Trace(equal, (one.true & two.false) | (one.false & two.true)).share

    def twin(self, line: str) -> str | None:
        """Another line that changes at the very same moments, and often."""
        if len(self._traces.get(line, _NEVER_KNOWN).rises) < 5:
            return None
        alike = self._by_changes[self._signature(line)]
        return next((twin for twin in alike if twin != line), None)

    def _signature(self, line: str) -> tuple[int, int]:
        trace = self._traces[line]
        return sum(trace.rises), sum(trace.falls)

    @cached_property
    def _by_changes(self) -> dict[tuple[int, int], list[str]]:
        found: dict[tuple[int, int], list[str]] = {}
        for line in sorted(self._traces):
            found.setdefault(self._signature(line), []).append(line)
        return found

    def of_line(self, line: str) -> Trace:
        """True while the line is ACTIVE."""
        return self._traces.get(line, _NEVER_KNOWN)

    def of_relay(self, relay: Relay) -> Trace:
        """A trace that is true while the relay is up, by the polarity that it was given."""
        trace = self.of_line(relay.line)
        return ~trace if relay.is_inverted else trace

    def every(self, part: Part | None, meaning: str) -> Trace | None:
        """A trace of all the part's relays of this meaning being up. None if it has none."""
        traces = list(map(self.of_relay, part.relays.get(meaning, []))) if part else []
        return reduce(Trace.__and__, traces) if traces else None

    def some(self, part: Part, *meanings: str) -> Trace | None:
        """A trace of any of the part's relays of these meanings being up. None if it has none."""
        traces = [self.of_relay(own) for key in meanings for own in part.relays.get(key, [])]
        return reduce(Trace.__or__, traces) if traces else None

    def occupied(self, section: Part | None) -> Trace | None:
        if clear := self.every(section, "clear"):
            return ~clear
        return self.some(section, "occupied") if section else None

    def locked(self, part: Part) -> Trace | None:
        free = self.every(part, "free")
        return ~free if free else self.some(part, "locked")

    def proceed(self, signal: Part | None) -> Trace | None:
        """A trace of the signal being off, by the best evidence that is logged."""
        if not signal:
            return None
        if "called_yellow" in signal.relays:
            return self.some(signal, "called_yellow", "called_green")
        if red := self.some(signal, "red"):
            return ~red
        return self.some(signal, "yellow", "green", "off", "called_green")


def _spans(starts: list[int], ends: list[int], states: list[int], level: int) -> Spans:
    rows = zip(starts, ends, states, strict=True)
    return Spans((start, end) for start, end, state in rows if state == level)
