"""Keeps the changes of lines shortly before a finding, and tells them in a technician's words."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import polars as pl

from psdk.model.state.derive import Seen
from psdk.model.state.traces import EMPTY, KEY, TIME, after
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
_UNTIL = pl.col("until")


class Change(NamedTuple):
    time: int
    line: int
    state: int


def motion(state: int) -> str:
    return _MOTIONS[state]


def keep_recent(seen: Seen) -> None:
    """Remember the rows that later windows no longer carry, and that a story may yet need."""
    window = seen.window
    if not seen.wiring.information or seen.lines.height == seen.lines["key"].n_unique():
        return
    rows = seen.lines.with_columns(until=after(TIME))
    known = window.memory.get("recent lines", rows.clear())
    window.memory["recent lines"] = pl.concat([known, rows]).filter(window.end - _REACH_US < _UNTIL)


class Past:
    """The changes of the lines, up to the end of one window."""

    def __init__(self, seen: Seen, line_ids: Mapping[str, int]) -> None:
        self._seen, self._line_ids = seen, line_ids
        self._rows: dict[int, pl.DataFrame] = {}

    @cached_property
    def _names(self) -> dict[int, str]:
        return {line: name for name, line in self._line_ids.items()}

    def name(self, line: int) -> str:
        return self._names[line]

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
        clock = to_text(first.time, self._seen.wiring.zone).partition("T")[2][:12]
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
            trace = self._seen.lines
            first, end = trace["key"].search_sorted(pl.Series([line, line + 1]), side="left")
            earlier = self._seen.window.memory.get("recent lines", EMPTY).filter(KEY.eq(line))
            self._rows[line] = pl.concat(
                [part.select("time", "value") for part in (earlier, trace[first:end])]
            )
        rows = self._rows[line]
        first, end = rows["time"].search_sorted(pl.Series([since, until]), side="right")
        return rows[max(0, first - 1) : end].rows()
