"""Keeps the changes of lines shortly before a finding, and tells them in a technician's words."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from psdk.model.state.changes import Changes, Rows
from psdk.records import ACTIVE, BEGINNING, PASSIVE
from psdk.times import to_text

from .wording import seconds

# A story goes back this far from the raising. Of earlier changes, only each line's last is known.
_REACH_US = 120_000_000
# What put a signal back comes up to this long before it.
LEAD_US = 2_500_000
# A level that lasts for less than this is bounce.
_BOUNCE_US = 50_000
_MOST_TOLD = 6
_MOTIONS = {ACTIVE: "picked up", PASSIVE: "dropped"}
# A line's rows are kept for so long after they are superseded: a finding may start long before it
# is raised, and its blames ask about its start.
_KEPT_US = 600_000_000
# Rows that windows no longer carry, by the time until which they held: that, line, time and state.
Superseded = list[tuple[int, int, int, int]]


class Change(NamedTuple):
    time: int
    line: int
    state: int


def motion(state: int) -> str:
    return _MOTIONS[state]


def superseded(known: Superseded, changes: Changes) -> Superseded:
    """The lines' rows that a story may yet need after a window."""
    if not changes.wiring.information:
        return []
    oldest = changes.window.end - _KEPT_US
    new = [
        (until, line, time, state)
        for line in {line for _, line, _ in changes.of_lines(oldest + 1)}
        for until, time, state in changes.ended_after(line, oldest)
    ]
    return known[bisect_right(known, oldest, key=lambda row: row[0]) :] + sorted(new)


class Past:
    """The changes of the lines, up to the end of one window."""

    def __init__(self, changes: Changes, earlier: Superseded, names: Sequence[str]) -> None:
        self._changes, self._earlier, self.name = changes, earlier, names.__getitem__
        self._rows: dict[int, Rows] = {}

    def changes(self, lines: Iterable[int], since: int, until: int) -> list[Change]:
        """The changes between ACTIVE and PASSIVE, in order. One that bounces has its first time."""
        found = []
        for line in dict.fromkeys(lines):
            rows = self._within(line, until - _REACH_US, until)
            settled: list[Change] = []
            for index, (time, state) in enumerate(rows):
                if index == 0 or time - rows[index - 1][0] >= _BOUNCE_US:
                    settled.append(Change(time, line, state))
                else:
                    settled[-1] = settled[-1]._replace(state=state)
            was = None
            for change in settled:
                is_change = change.state != was and was in (None, *_MOTIONS)
                if is_change and change.state in _MOTIONS and change.time >= since:
                    # A line's first row in reach may be where it became known.
                    found += [change] * (was is not None or change.time <= until - _REACH_US)
                was = change.state
        return sorted(found)

    def state(self, line: int, at: int) -> Change:
        """A line's last change up to a time that lies in the window, or shortly before it."""
        time, state = (self._within(line, at, at) or [(BEGINNING, 0)])[-1]
        return Change(time, line, state)

    def story(self, lines: Sequence[int], start: int, raised: int) -> str:
        """Tells the changes of some lines, from shortly before the start of a finding."""
        changes = self.changes(lines, start - LEAD_US, raised)
        if not changes:
            return "none of its relays moved"
        first, *rest = changes
        clock = to_text(first.time, self._changes.wiring.zone).partition("T")[2][:12]
        words = [f"{self.name(first.line)} {motion(first.state)} at {clock}"]
        words += [
            f"{self.name(line)} {motion(state)} after {seconds(time - first.time)} s"
            for time, line, state in rest[: _MOST_TOLD - 1]
        ]
        more = f", and {len(changes) - _MOST_TOLD} more changes" * (len(changes) > _MOST_TOLD)
        return ", ".join(words) + more

    def _within(self, line: int, since: int, until: int) -> list[tuple[int, int]]:
        """The row that holds at `since`, and those after it."""
        if line not in self._rows:
            earlier = [row for row in self._earlier if row[1] == line]
            times, states = self._changes.of("lines", line)
            self._rows[line] = (
                [time for _, _, time, _ in earlier] + times,
                [state for _, _, _, state in earlier] + states,
            )
        times, states = self._rows[line]
        span = slice(max(0, bisect_right(times, since) - 1), bisect_right(times, until))
        return list(zip(times[span], states[span], strict=True))
