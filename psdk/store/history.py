"""Questions about the past, all answered from one moment of the store."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import polars as pl

from psdk.model.state.derive import states_by_key
from psdk.model.state.moment import Moment
from psdk.model.state.traces import TIME, Memory
from psdk.records import BEGINNING, NEVER, UNKNOWN
from psdk.store.catalog import Catalog, Source, ranks
from psdk.store.session import Session
from psdk.store.spans import spans as spans

# How many records are in memory at a time.
CHUNK = 1_000_000

_STORED = pl.Schema(
    {
        "time": pl.Int64,
        "line": pl.UInt32,
        "channel": pl.Int8,
        "state": pl.Int8,
        "source": pl.UInt32,
        "position": pl.Int64,
    }
)


def table_for(name: str, live_only: bool) -> str:
    """The view, or for the alarms the raw table, so that no overlay can move a relay."""
    return f"raw_{name}" if live_only else name


def closing_records(source: Source, time: int) -> pl.DataFrame:
    """UNKNOWN for every line that a live source vouches for."""
    lines = pl.DataFrame({"line": source.open_lines}, {"line": pl.UInt32})
    return (
        lines.with_columns(time=time, channel=0, state=UNKNOWN, source=source.id, position=0)
        .select(*_STORED)
        .cast(_STORED)
    )


class History:
    def __init__(
        self,
        session: Session,
        catalog: Catalog,
        sources: Sequence[Source],
        patience_us: Mapping[int, int],
    ) -> None:
        self.session = session
        self.catalog = catalog
        self.sources = sources
        if catalog.overlays.corrections:
            self.sources = [
                self._corrected(source) if source.live else source for source in sources
            ]
        self._patience_us = patience_us

    def _corrected(self, source: Source) -> Source:
        """A live source with its span corrected. The stored span is its recorder's, and stays."""
        first, last = source.first_time, source.last_time
        if first is None or last is None:
            return source
        for overlay in self.catalog.overlays.corrections:
            if overlay.source == source.id:
                start, end = overlay.period
                first = min(first, max(start, source.first_time or 0) + overlay.shift)
                last = max(last, min(end, source.last_time or 0) + overlay.shift)
        return replace(source, first_time=first, last_time=last)

    @cached_property
    def _open_sources(self) -> list[tuple[Source, int]]:
        return [
            (source, source.complete_until)
            for source in self.sources
            if source.open_lines is not None and source.complete_until is not None
        ]

    @property
    def live_until(self) -> int | None:
        """While sources are being recorded, the time up to which all of them are complete."""
        running = (until for source, until in self._open_sources if source.id in self._patience_us)
        return min(running, default=None)

    @property
    def newest_complete(self) -> int | None:
        """The time up to which the quickest of the sources that are being recorded is complete."""
        running = (until for source, until in self._open_sources if source.id in self._patience_us)
        return max(running, default=None)

    def impatient(self) -> "History":
        """This history as if each source had fallen silent where it has got to."""
        history = copy(self)
        history._patience_us = dict.fromkeys(self._patience_us, 0)
        return history

    @property
    def recorded_from(self) -> int | None:
        if self.catalog.period:
            return self.catalog.period[0]
        firsts = (source.first_time for source in self.sources if source.first_time is not None)
        return min((max(first, self.known_from) for first in firsts), default=None)

    @property
    def recorded_until(self) -> int | None:
        if self.catalog.period:
            return self.catalog.period[1]
        live_until = self.live_until
        lasts = [
            source.last_time for source in self.sources if live_until is None or not source.live
        ]
        return max((last for last in [*lasts, live_until] if last is not None), default=None)

    @property
    def settled_until(self) -> int:
        """The time up to which derived data may be stored. Live records are to come after it."""
        if self._open_sources:
            return min(until for _, until in self._open_sources)
        recorded_until = self.recorded_until
        return BEGINNING if recorded_until is None else recorded_until

    @property
    def known_from(self) -> int:
        """The start of an incident, or the end of a deletion. Earlier rows only give its states."""
        return self.catalog.period[0] if self.catalog.period else self.catalog.kept_from

    def first_from(self, time: int, *, live_only: bool) -> int:
        """The first time, from this one on, of any record, logged event or telegram."""
        tables = (
            *(table_for(name, live_only) for name in ("records", "logged_events")),
            "telegrams",
        )
        firsts = ", ".join(f"(SELECT min(time) FROM {table} WHERE time >= $1)" for table in tables)
        later = self.session.during(time, NEVER)
        first: int = later.one(f"SELECT least({firsts}, $2)", time, NEVER)
        return first

    def records(self, start: int, end: int, *, live_only: bool = False) -> pl.DataFrame:
        """The records that the model goes by in a period, in order."""
        lapsing, opens = [source for source, _ in self._open_sources], self.catalog.kept_from - 1
        if opens > BEGINNING and start <= opens <= end:
            # What is left from before a deletion counts as one timestamp.
            rows = self.heeded(self._stored(BEGINNING, end, None, live_only, lapsing), BEGINNING)
            return rows.with_columns(TIME.clip(opens))
        start = max(start, self.known_from)
        return self.heeded(self._stored(start, end, None, live_only, lapsing), start)

    def listed(
        self, start: int, end: int, line: int | None, also: Sequence[str] = ()
    ) -> pl.DataFrame:
        """The records of a period as they were stored, in order, with the other times of each."""
        dead = [source for source, _ in self._open_sources if source.id not in self._patience_us]
        start = max(start, self.catalog.kept_from)
        return self._stored(start, end, line, False, dead, ("received", "stamped", *also))

    def heeded(self, rows: pl.DataFrame, start: int) -> pl.DataFrame:
        """A period's records, less those of files for lines that a live source vouched for."""
        live = [source for source in self.sources if source.live and source.first_time is not None]
        if not live:
            return rows
        ids, state = [source.id for source in live], pl.col("state")
        is_live = pl.col("source").is_in(ids)
        in_live_period = pl.any_horizontal(
            TIME.is_between(source.first_time, self._vouches_until(source)) for source in live
        )
        doubtful = rows.filter(~is_live, in_live_period)["line"].unique()
        if doubtful.is_empty():
            return rows
        earlier = self.session.during(BEGINNING, start - 1)
        if (self.session.archived_until or NEVER) < start and not self.catalog.overlays.corrections:
            earlier = self.session.at_hand
        before = earlier.frame(
            """SELECT line, arg_max(state, (time, position)) AS before FROM records
               WHERE time < ? AND source IN ? AND line IN (SELECT unnest(?)) GROUP BY line""",
            start,
            ids,
            doubtful.to_list(),
        )
        live_state = pl.when(is_live).then(state).forward_fill().over("line")
        unvouched = pl.coalesce(live_state, "before", UNKNOWN).eq(UNKNOWN)
        return (
            rows.join(before, on="line", how="left", maintain_order="left")
            .filter(is_live | ~in_live_period | unvouched)
            .drop("before")
        )

    def _vouches_until(self, source: Source) -> int:
        return (source.complete_until or 0) + self._patience_us.get(source.id, 0)

    def _stored(
        self,
        start: int,
        end: int,
        line: int | None,
        live_only: bool,
        lapsing: Sequence[Source],
        also: Sequence[str] = (),
    ) -> pl.DataFrame:
        # A live source's duplicate is there to tell the alarms the outcome of its backlog.
        mark = "backlog" if live_only else "duplicate"
        where = f"time BETWEEN {start:d} AND {end:d} AND NOT {mark}"
        if line is not None:
            where += f" AND line = {line:d}"
        if live_only:
            ids = ", ".join(str(source.id) for source in self.sources if source.live)
            where += f" AND source IN ({ids or 'NULL'})"
        columns, table = (
            ", ".join(dict.fromkeys([*_STORED, *also])),
            table_for("records", live_only),
        )
        session = self.session.during(start, end)
        frames = [session.frame(f"SELECT {columns} FROM {table} WHERE {where}")]
        # A source that is open says nothing about later times, even if its centre died unawares.
        for source in lapsing:
            lapses = self._vouches_until(source) + 1
            if start <= lapses <= end:
                closing = closing_records(source, lapses)
                frames.append(closing if line is None else closing.filter(line=line))
        return self.in_order(pl.concat(frames, how="diagonal") if frames[1:] else frames[0])

    def in_order(self, rows: pl.DataFrame) -> pl.DataFrame:
        one_source = rows["source"].min() == rows["source"].max()
        if one_source and rows["time"].is_sorted():
            if rows["position"].is_sorted():
                return rows
            tie_out_of_order = TIME.eq(TIME.shift()) & pl.col("position").diff().lt(0)
            if not rows.select(tie_out_of_order.any()).item():
                return rows
        return rows.sort(TIME, ranks(self.sources), "position", maintain_order=True)

    def snapshot(self, at: int) -> tuple[int, Memory]:
        """The newest sound snapshot up to `at`, and the first time that it does not cover."""
        return self._snapshot(at)[:2]

    def _snapshot(self, at: int) -> tuple[int, Memory, bool]:
        """As `snapshot`, and whether a sound one follows, so that few records lead to `at`."""
        [(time, newest, stale)] = self.session.rows(
            """SELECT max(time) FILTER (time <= ?), max(time), min(time) FILTER (stale)
               FROM snapshots""",
            at,
        )
        if stale is not None and stale <= at:
            time = self.session.one("SELECT max(time) FROM snapshots WHERE time < ?", stale)
        if time is None:
            return BEGINNING, {}, False
        return time + 1, self.stored_memory(time), stale is None and at <= newest

    def stored_memory(self, snapshot: int) -> Memory:
        rows = self.session.frame(
            f"SELECT trace, key, time, value FROM snapshot_rows WHERE snapshot = {snapshot:d}"
        )
        names = rows.drop_in_place("trace")
        if len(names) and (names == names[0]).all():
            traces = {names[0]: rows}
        else:
            traces = {name: rows.filter(names == name) for name in names.unique()}
        return {
            name: trace if trace["key"].is_sorted() else trace.sort("key")
            for name, trace in traces.items()
        }

    def advance(self, memory: Memory, start: int, end: int) -> Memory:
        for first, last in spans(self.session, start, end, CHUNK):
            memory = self._after(memory, first, last, self.records(first, last))
        return memory

    def _after(self, memory: Memory, start: int, end: int, records: pl.DataFrame) -> Memory:
        return self.catalog.model.memories(memory, start, [end], records)[0]

    def memories(self, memory: Memory, start: int, ends: Sequence[int]) -> list[Memory]:
        """The memory at each of some rising times. All their records must fit in memory."""
        return self.catalog.model.memories(memory, start, ends, self.records(start, ends[-1]))

    def _lead_up(self, at: int) -> tuple[Memory, int, pl.DataFrame]:
        """The model's memory before some time, that time, and the records from it up to `at`."""
        start, memory, few = self._snapshot(at)
        for first, last in [] if few else list(spans(self.session, start, at, CHUNK))[:-1]:
            start, memory = last + 1, self._after(memory, first, last, self.records(first, last))
        return memory, start, self.records(start, at)

    def moment(self, at: int) -> Moment:
        memory, start, records = self._lead_up(at)
        wiring = self.catalog.model.wiring_at(at)
        return Moment(at, wiring, self._after(memory, start, at, records), self.catalog.line_names)

    def bare_states(self, at: int) -> pl.Series:
        """Each line's state by its id, in a store with no site. Since when is not worked out."""
        memory, start, records = self._lead_up(at)
        if "voted" in memory or records["channel"].max():
            memory, records = self._after(memory, start, at, records), records.clear()
        return states_by_key(memory, len(self.catalog.line_names), records)
