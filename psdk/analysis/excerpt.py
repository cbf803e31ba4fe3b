"""A few minutes of history, in which any instant can be looked at cheaply."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import polars as pl

from psdk.model.state.meaning import ELEMENT_STATES, INFORMATION_NAMES
from psdk.model.state.picture import Picture, Reading
from psdk.model.state.traces import KEY
from psdk.model.state.wiring import Wiring
from psdk.records import STATE_NAMES
from psdk.store import gaps
from psdk.store.history import History

K = TypeVar("K")


class Change(NamedTuple):
    time: int
    line: str
    state: str


class _Trace:
    def __init__(self, rows: pl.DataFrame, words: Sequence[str]) -> None:
        self._rows, self._words = rows, words
        self._by_key: dict[int, list[Reading]] = {}

    def readings(self, key: int) -> list[Reading]:
        if key not in self._by_key:
            own = self._rows.filter(KEY.eq(key)).select("value", "time").iter_rows()
            self._by_key[key] = [Reading(self._words[value], time) for value, time in own]
        return self._by_key[key]


class _Instant(Mapping[K, Reading]):
    def __init__(self, keys: Mapping[K, int], trace: _Trace, time: int) -> None:
        self._keys, self._trace, self._time = keys, trace, time

    def __getitem__(self, name: K) -> Reading:
        readings = self._trace.readings(self._keys[name])
        index = bisect_right(readings, self._time, key=lambda reading: reading.since or 0)
        return readings[index - 1] if index else Reading("unknown", None)

    def __iter__(self) -> Iterator[K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Excerpt:
    """The states of a short period, for which one version of the site must hold.

    In a gap, the logger's lines are unknown.
    """

    def __init__(self, history: History, wiring: Wiring, start: int, end: int) -> None:
        self.start, self.end, self.wiring = start, end, wiring
        self.gaps = gaps.between(history, start, end)
        self._line_ids = history.catalog.line_ids
        records = gaps.unknown_during(self.gaps, history.records(start, end), start, end)
        memory = history.moment(start - 1).memory
        [traces] = history.catalog.model.follow(memory, start, end, records)
        self._lines = _Trace(traces.lines, STATE_NAMES)
        self._information = _Trace(traces.information, INFORMATION_NAMES)
        self._states = _Trace(traces.elements, ELEMENT_STATES)

    def picture(self, time: int) -> Picture:
        return Picture(
            _Instant(self.wiring.state_keys, self._states, time),
            _Instant(self.wiring.information_keys, self._information, time),
        )

    def times(self, element: str, names: Iterable[str]) -> list[int]:
        """The times at which an element's state or information changed, and the last before."""
        keys, state = self.wiring.information_keys, self.wiring.state_keys.get(element)
        traces = [
            self._information.readings(keys[element, name])
            for name in names
            if (element, name) in keys
        ]
        traces += [] if state is None else [self._states.readings(state)]
        return sorted(
            {reading.since for trace in traces for reading in trace if reading.since is not None}
        )

    def became(self, element: str, name: str, value: str, first: int, last: int) -> int | None:
        """The first moment in a period at which some information took a value."""
        key = self.wiring.information_keys.get((element, name))
        readings = [] if key is None else self._information.readings(key)
        times = (
            reading.since
            for reading in readings
            if reading.value == value and reading.since is not None
        )
        return next((time for time in times if first <= time <= last), None)

    def changes(self, lines: Iterable[str], first: int, last: int) -> list[Change]:
        return sorted(
            Change(reading.since, line, reading.value)
            for line in set(lines)
            for reading in self._lines.readings(self._line_ids[line])
            if reading.since is not None and first <= reading.since <= last
        )
