"""Finds from a log which lines move together, and which are each other's opposite."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from operator import itemgetter

import polars as pl

from psdk.model.state.meaning import SOUND, Form
from psdk.records import ACTIVE, RECORDS, UNKNOWN

# The site file's default validity timeout: a pair that is slower would be invalid at each change.
_SETTLES_US = 500_000
# So much of each line is enough to judge it, and lets a log of any length fit in memory.
_KEPT_CHANGES = 200
# With nothing in their names to link them, two lines must have changed together this often.
_CONVINCING = 4


@dataclass(frozen=True)
class Relation:
    """How two lines went from one settled state to the next."""

    form: Form
    together: int
    apart: int

    @property
    def is_pair(self) -> bool:
        """Whether the lines are a pair. One fault is always allowed: it parts them twice."""
        return self.apart <= 2 + self.together // 2

    def __str__(self) -> str:
        levels = "opposite" if self.form == "antivalent" else "equal"
        apart = f", and {self.apart} time(s) apart" if self.apart else ""
        return f"{levels}; they changed {self.together} time(s) together{apart}"


class Behaviour:
    def __init__(self, batches: Iterable[pl.DataFrame] = ()) -> None:
        kept, self._end = RECORDS.to_frame(), 0
        state, channel = pl.col("state"), pl.col("channel")
        for batch in batches:
            self._end = max(self._end, batch.select(pl.col("time").max()).item())
            kept = (
                pl.concat([kept, batch.select(*RECORDS).cast(RECORDS)])
                .sort("time", "position")
                .filter(state.ne_missing(state.shift()).over("line", "channel"))
                .filter(pl.int_range(pl.len()).over("line", "channel") < _KEPT_CHANGES)
            )
        # Channels repeat each other, so one will do.
        one = kept.filter(channel == channel.mode().min().over("line"))
        traces = one.group_by("line", maintain_order=True).agg("time", "state")
        self._traces: dict[str, list[tuple[int, int]]] = {
            line: list(zip(times, states, strict=True)) for line, times, states in traces.rows()
        }

    @property
    def lines(self) -> list[str]:
        return list(self._traces)

    def _known_until(self, line: str) -> int:
        trace = self._traces[line]
        return trace[-1][0] if len(trace) >= _KEPT_CHANGES else self._end + _SETTLES_US + 1

    def _spans(self, *lines: str) -> Iterator[tuple[tuple[int, ...], int]]:
        """The lines' states and how long they lasted, wherever all were sound."""
        end = min(map(self._known_until, lines))
        changes = [
            (time, n, state) for n, line in enumerate(lines) for time, state in self._traces[line]
        ]
        changes = sorted((change for change in changes if change[0] < end), key=itemgetter(0))
        states = [UNKNOWN] * len(lines)
        for (time, index, state), (until, _, _) in pairwise([*changes, (end, 0, 0)]):
            states[index] = state
            if until > time and all(level in SOUND for level in states):
                yield tuple(states), until - time

    def active_share(self, line: str) -> float | None:
        spans = list(self._spans(line)) if line in self._traces else []
        active = sum(length for states, length in spans if states == (ACTIVE,))
        return active / sum(length for _, length in spans) if spans else None

    def relation(self, one: str, other: str) -> Relation | None:
        """How two lines moved with each other, or None if the log never has both."""
        if one not in self._traces or other not in self._traces:
            return None
        settled = [span for span in self._spans(one, other) if span[1] > _SETTLES_US]
        if not settled:
            return None
        lasted: Counter[bool] = Counter()
        for (first, second), length in settled:
            lasted[first != second] += length
        steps = [(old, new) for (old, _), (new, _) in pairwise(settled) if old != new]
        together = Counter(a != b for (a, b), (c, d) in steps if a != c and b != d)
        opposite = (together[True], lasted[True]) >= (together[False], lasted[False])
        form: Form = "antivalent" if opposite else "valent"
        return Relation(form, together[opposite], len(steps) - together[opposite])

    def opposites(self, lines: Iterable[str]) -> dict[str, list[str]]:
        """For each of these lines, up to two of the others that are always its opposite."""
        firsts = sorted(
            (self._traces[line][1][0], line)
            for line in lines
            if len(self._traces.get(line, ())) > _CONVINCING
        )
        times = [time for time, _ in firsts]
        found = {}
        for time, line in firsts:
            near = firsts[
                bisect_left(times, time - _SETTLES_US) : bisect_right(times, time + _SETTLES_US)
            ]
            matching = (other for _, other in near if self._always_opposite(line, other))
            if partners := list(islice(matching, 2)):
                found[line] = partners
        return found

    def _always_opposite(self, one: str, other: str) -> bool:
        ours, theirs = self._traces[one], self._traces[other]
        if ours[0][1] == theirs[0][1] or abs(ours[-1][0] - theirs[-1][0]) > _SETTLES_US:
            return False
        seen = self.relation(one, other)
        if not seen or seen.form != "antivalent":
            return False
        return seen.together >= _CONVINCING and seen.apart <= seen.together // 10
