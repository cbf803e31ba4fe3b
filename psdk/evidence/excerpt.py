"""The rows that an incident takes from a store: its period's, and the few earlier ones it needs."""

from collections.abc import Iterator
from functools import cached_property

import polars as pl

from psdk.analysis.analytics.recording import END, START, Stretches, answering, file_spans
from psdk.model.state.traces import EMPTY, TIME
from psdk.records import BEGINNING, SILENCE_US
from psdk.store import gaps, proof
from psdk.store.history import History, closing_records, spans
from psdk.store.record_types import LINE_RECORDS, RECORD_TYPES
from psdk.store.record_types.description import RecordType

# A replay needs all of these, since lines and elements are numbered over all versions.
_WHOLE = ("lines", "sites", "codebooks", "rulebooks", "overlays", "raw_labels")
_DERIVED = ("withdrawn_lines", "connections")
TABLES = (
    *_WHOLE,
    *_DERIVED,
    *("sources", "bookmarks", "notes", "journal", "telegrams", "raw_rejected"),
    *(record_type.table for record_type in RECORD_TYPES),
)
_CHUNK = 200_000
_GAPS = pl.Schema({"start": pl.Int64, "end": pl.Int64, "source": pl.String, "text": pl.String})


class Excerpt:
    def __init__(self, history: History, start: int, end: int, findings: pl.DataFrame) -> None:
        self._history, self._session = history, history.session
        self._start, self._end, self._findings = start, end, findings

    def tables(self) -> Iterator[tuple[str, pl.DataFrame]]:
        """Each table's rows as they are to be stored, a chunk at a time."""
        session, start, end = self._session, self._start, self._end
        yield from ((name, session.frame(f"FROM {name}")) for name in (*_WHOLE, *_DERIVED))
        closed = "complete_until + (open_lines IS NOT NULL)::BIGINT AS complete_until"
        closed += ", NULL::UINTEGER[] AS open_lines"
        yield "sources", session.frame(f"SELECT * REPLACE ({closed}) FROM sources")
        yield "bookmarks", session.frame("SELECT * REPLACE ('' AS bookmark) FROM bookmarks")
        yield "notes", session.frame('FROM notes WHERE start <= ? AND "end" >= ?', end, start)
        yield "journal", self.journal()
        yield "raw_rejected", self.rejected()
        # Whether the capture ran at an instant shows in the telegrams on both sides of it.
        margins = start - SILENCE_US - 1, end + SILENCE_US
        for span in spans(session, *margins, _CHUNK, "telegrams"):
            yield "telegrams", self._between("telegrams", *span)
        for record_type in RECORD_TYPES:
            for rows in self.rows(record_type):
                raw = rows.with_columns(TIME - pl.col("shift_us")).drop("shift_us", "withdrawn")
                yield record_type.table, raw

    def rows(self, record_type: RecordType) -> Iterator[pl.DataFrame]:
        """The rows that count, in order and a chunk at a time, and then the withdrawn ones."""
        history, session, view = self._history, self._session, record_type.name
        if record_type is LINE_RECORDS:
            yield history.in_order(self._earlier_records).with_columns(withdrawn=False)
        elif record_type.standing:
            earlier = (
                session.at_hand if record_type.copies else session.during(BEGINNING, self._start)
            )
            rows = earlier.frame(f"FROM {view} AS seen {record_type.standing(self._start)}")
            yield history.in_order(rows).with_columns(withdrawn=False)
        for first, last in spans(session, self._start, self._end, _CHUNK, view):
            rows = self._between(view, first, last)
            if record_type is LINE_RECORDS:
                rows = self._with_closings(rows, first, last)
            yield history.in_order(rows).with_columns(withdrawn=False)
        if ids := ", ".join(map(str, history.catalog.overlays.withdrawn)):
            table = f"(SELECT *, 0::BIGINT AS shift_us FROM raw_{view} WHERE source IN ({ids}))"
            for span in spans(session, self._start, self._end, _CHUNK, table):
                rows = self._between(table, *span)
                yield history.in_order(rows).with_columns(withdrawn=True)

    def _between(self, table: str, first: int, last: int) -> pl.DataFrame:
        session = self._session.during(first, last)
        return session.frame(f"FROM {table} WHERE time BETWEEN ? AND ?", first, last)

    def _with_closings(self, rows: pl.DataFrame, first: int, last: int) -> pl.DataFrame:
        """The records that a centre that died still owes."""
        closings = [
            closing_records(source, source.complete_until + 1).with_columns(
                duplicate=False, backlog=False, shift_us=pl.lit(0, pl.Int64)
            )
            for source in self._history.sources
            if source.open_lines and source.complete_until is not None
            if first <= source.complete_until + 1 <= last
        ]
        return pl.concat([rows, *closings], how="diagonal")

    @cached_property
    def _earlier_records(self) -> pl.DataFrame:
        """The records that gave each line its opening state, or prove findings that began before.

        A live source's last record of a line also says whether files count for that line.
        """
        history, start = self._history, self._start
        live = [source.id for source in history.sources if source.live] or [-1]
        opening = history.moment(start - 1).memory.get("channels", EMPTY)
        wanted = [
            opening.select(line="key", time=TIME),
            self._session.during(BEGINNING, start).frame(
                """SELECT line, max(time) AS time FROM records WHERE time < ? AND source IN ?
                   GROUP BY line""",
                *(start, live),
            ),
        ]
        for lines, *times in self._findings.select("lines", "proof_from", "raised", "end").rows():
            if real := [line for line in lines if line < len(history.catalog.line_names)]:
                wanted.append(proof.stored(history, real, *times).select("line", "time"))
        pairs = pl.concat(wanted).filter(start > TIME).unique()
        rows = self._session.during(min([start, *pairs["time"]]), start).frame(
            """FROM records SEMI JOIN (
                   SELECT unnest($1::UINTEGER[]) AS line, unnest($2::BIGINT[]) AS time
               ) USING (line, time) WHERE time < $3 AND (NOT duplicate OR source IN $4)""",
            *(pairs["line"].to_list(), pairs["time"].to_list(), start, live),
        )
        return self._with_closings(rows, history.known_from, start - 1)

    def journal(self) -> pl.DataFrame:
        """The period's entries, and the earlier ones of the alarms that stood when it began."""
        standing = self._findings.filter(pl.col("raised") < self._start)
        rows = self._session.frame(
            "FROM journal WHERE time BETWEEN ? AND ? ORDER BY number",
            *(min([self._start, *standing["raised"]]), self._end),
        )
        since = standing.group_by("rule", "subject").agg(since=pl.col("raised").min())
        return (
            rows.join(since, on=("rule", "subject"), how="left", maintain_order="left")
            .filter(pl.col("since").fill_null(self._start) <= TIME)
            .drop("since")
        )

    def rejected(self) -> pl.DataFrame:
        """The rejected rows of every source that reaches into the period: they have no time."""
        return self._session.frame(
            """FROM rejected WHERE source IN (
                   SELECT id FROM sources WHERE first_time <= ? AND last_time >= ?
               ) ORDER BY source, "row" """,
            *(self._end, self._start),
        )

    def gaps(self) -> pl.DataFrame:
        """The times in which nothing was recorded, a source gave nothing, or something was lost."""
        history, start, end = self._history, self._start, self._end
        period = Stretches(pl.DataFrame({"start": start, "end": end + 1}))
        live = [
            source
            for source in history.sources
            if source.complete_until is not None and source.added <= end
        ]
        answered = answering(history, [source.id for source in live] or [-1], start, end + 1)
        files = file_spans(history)

        def without(known: Stretches, source: str | None, text: str) -> pl.DataFrame:
            rows = period.without(known).rows
            return rows.select(START, END - 1, source=pl.lit(source), text=pl.lit(text))

        found = [without(Stretches(files, answered), None, "No lines were being recorded")]
        found += [
            without(
                Stretches(answered.filter(key=source.id)),
                source.name,
                "It was silent, or was not read",
            )
            for source in live
        ]
        away = gaps.between(history, start, end)
        rows = [(gap.start, gap.end, gap.source, "The logger was away") for gap in away]
        found.append(pl.DataFrame(rows, _GAPS, orient="row"))
        found.append(
            self._session.during(start, end).frame(
                """SELECT time AS start, time AS "end", source, text FROM (
                       SELECT time, sender || ' > ' || receiver AS source, text
                       FROM telegrams WHERE kind = 'gap'
                       UNION ALL SELECT time, unit, text
                       FROM logged_events WHERE kind = 'overflow' AND NOT duplicate
                   ) WHERE time BETWEEN ? AND ?""",
                *(start, end),
            )
        )
        return pl.concat(rows.cast(_GAPS) for rows in found).sort("start", "source")
