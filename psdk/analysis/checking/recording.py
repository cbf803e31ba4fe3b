"""The stored records as a given site reads them, optionally with some contacts corrected."""

from array import array
from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise

import polars as pl

from psdk.model.site.description import Site
from psdk.model.state.derive import Model, line_states
from psdk.model.state.meaning import FALSE, SOUND, TRUE
from psdk.model.state.traces import EMPTY, KEY, TIME, Memory
from psdk.records import ACTIVE, BEGINNING, PASSIVE, UNKNOWN
from psdk.store.history import History, spans

SECOND = 1_000_000
# Of a longer recording, the newest records are judged: about so many.
MOST_RECORDS = 1_000_000
_CHUNK = 100_000
# A contact that is back within this time has bounced, or the rail was poorly shunted.
_BOUNCE_US = 400_000
_RECORDS = pl.Schema({"time": pl.Int64, "line": pl.UInt32, "channel": pl.Int8, "state": pl.Int8})

# From a time to a later one.
Span = tuple[int, int]
# The line of a single contact, or the two lines of a pair.
Contact = tuple[str, ...]


class Timeline:
    """The values of one piece of information, up to the end of the recording."""

    def __init__(self, times: Iterable[int], values: Iterable[int], end: int) -> None:
        self.times, self._values, self._end = array("q", times), bytes(values), end
        self._spans: dict[tuple[bool, int], list[Span]] = {}

    def at(self, time: int) -> bool | None:
        """The value at a time, or None while the information is invalid or unknown."""
        index = bisect_right(self.times, time)
        value = self._values[index - 1] if index else UNKNOWN
        return value == TRUE if value in SOUND else None

    def spans(self, value: bool, bridged_us: int = _BOUNCE_US) -> list[Span]:
        """The spans in which the information had a value, ignoring short breaks and pulses."""
        if (value, bridged_us) not in self._spans:
            wanted, found = TRUE if value else FALSE, list[Span]()
            periods = pairwise([*self.times, self._end])
            for (start, end), held in zip(periods, self._values, strict=True):
                if held == wanted:
                    joins = found and start - found[-1][1] < bridged_us
                    found.append((found.pop()[0] if joins else start, end))
            self._spans[value, bridged_us] = [
                span for span in found if span[1] - span[0] >= _BOUNCE_US
            ]
        return self._spans[value, bridged_us]

    def was(self, value: bool, start: int, end: int) -> bool:
        """Whether the information had a value at any moment between two times."""
        first = max(bisect_right(self.times, start) - 1, 0)
        return (TRUE if value else FALSE) in self._values[first : bisect_right(self.times, end)]


@dataclass(frozen=True)
class Correction:
    """Contacts that are to be read the other way up, or two that are to change places."""

    inverted: tuple[Contact, ...] = ()
    exchanged: tuple[Contact, ...] = ()

    @property
    def lines(self) -> list[str]:
        return [line for contact in (*self.inverted, *self.exchanged) for line in contact]


class Recording:
    def __init__(self, site: Site, records: pl.DataFrame, period: Span) -> None:
        """In `records`, a line's id is its index among the site's line names."""
        self.site, self._records, (self.start, self.end) = site, records, period
        self._ids = {name: index for index, name in enumerate(site.line_names())}
        self._model = Model([(BEGINNING, site)], self._ids)
        self._wiring = self._model.wirings[0]
        self._timelines = self._derived(records, self._wiring.information)

    def timeline(self, element: str, name: str) -> Timeline | None:
        """An input's values, or None if the input is not wired or has no record."""
        return self._timelines.get(self._wiring.information_keys.get((element, name), -1))

    def lines(self, element: str, *names: str) -> frozenset[str]:
        """The lines of some of an element's inputs."""
        inputs = self.site.inputs_of(element)
        return frozenset(line for name in names if name in inputs for line in inputs[name].lines)

    def absent_lines(self) -> set[str]:
        recorded = set(self._records.filter(pl.col("state").ne(UNKNOWN))["line"].unique())
        return {name for name, key in self._ids.items() if key not in recorded}

    def corrected(self, correction: Correction) -> "Recording":
        """The same records, as if the site file had been corrected."""
        line, state = pl.col("line"), pl.col("state")
        touched = [self._ids[name] for name in correction.lines]
        changed = copy(self)
        if correction.inverted:
            flips = line.is_in(touched) & state.is_in(SOUND)
            other_way = pl.when(flips).then(ACTIVE + PASSIVE - state).otherwise(state)
            changed._records = self._records.with_columns(state=other_way.cast(pl.Int8))
        else:
            half = len(touched) // 2
            exchanged = line.replace(touched, touched[half:] + touched[:half])
            changed._records = self._records.with_columns(exchanged)
        affected = {
            information.key: information.lines
            for key in touched
            for element in self._wiring.elements_of_line[key]
            for information in element.information
            if key in information.lines
        }
        needed = list({key for lines in affected.values() for key in lines})
        kept = {key: timeline for key, timeline in self._timelines.items() if key not in affected}
        changed._timelines = kept | self._derived(
            changed._records.filter(line.is_in(needed)), affected
        )
        return changed

    def _derived(self, records: pl.DataFrame, keys: Collection[int]) -> dict[int, Timeline]:
        memory: Memory = {}
        cuts = sorted({self.start, *records["time"][_CHUNK::_CHUNK], self.end + 1})
        changes = [EMPTY]
        for first, following in pairwise(cuts):
            for traces in self._model.follow(memory, first, following - 1, records):
                memory = traces.window.memory
                changes.append(traces.information.filter(first <= TIME, KEY.is_in(list(keys))))
        by_key = pl.concat(changes).partition_by("key", as_dict=True)
        return {
            key: Timeline(rows["time"].to_list(), rows["value"].to_list(), self.end)
            for (key,), rows in by_key.items()
        }


def stored_records(history: History, lines: Sequence[str]) -> tuple[pl.DataFrame, Span]:
    """The newest records of some lines, numbered by their places, and the period of those."""
    first, last = history.recorded_from, history.recorded_until
    assert first is not None and last is not None
    chunks = list(spans(history.session, first, last, _CHUNK))[-(MOST_RECORDS // _CHUNK) :]
    start, stored = chunks[0][0], history.catalog.line_ids
    ids = {stored[name]: index for index, name in enumerate(lines) if name in stored}
    opening = line_states(history.moment(start - 1).memory)
    frames = [_of_lines(opening.select(time=start, line=KEY, channel=0, state="value"), ids)]
    for chunk in chunks:
        frames.append(_of_lines(history.records(*chunk), ids))
    return pl.concat(frames, rechunk=True), (start, last)


def _of_lines(records: pl.DataFrame, ids: Mapping[int, int]) -> pl.DataFrame:
    own = records.select(*_RECORDS).cast(_RECORDS).filter(pl.col("line").is_in(list(ids)))
    return own.with_columns(pl.col("line").replace(ids)) if ids else own
