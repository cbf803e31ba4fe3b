"""Finds the times during which records were being made.

The model lets a state from a file hold until its next record, even if that is in next month's file.
A figure must not count such a time as observed.
"""

import polars as pl

from psdk.analysis.analytics.scope import Scope
from psdk.model.state.derive import Traces
from psdk.model.state.traces import KEY, TIME, VALUE, after, before
from psdk.records import BEGINNING, NEVER, UNKNOWN
from psdk.store import gaps
from psdk.store.history import CHUNK, History, spans

START, END = pl.col("start"), pl.col("end")
_SPANS = pl.Schema({"start": pl.Int64, "end": pl.Int64})


class Stretches:
    """A set of times. No stretch includes its end."""

    def __init__(self, *parts: pl.DataFrame) -> None:
        rows = pl.concat([_SPANS.to_frame(), *(part.select(*_SPANS) for part in parts)])
        apart = START.gt(END.cum_max().shift()).fill_null(True)
        self.rows = (
            rows.filter(START < END)
            .sort("start")
            .group_by(apart.cum_sum().alias("run"), maintain_order=True)
            .agg(START.min(), END.max())
            .drop("run")
        )
        padded = pl.concat([pl.DataFrame({"start": BEGINNING, "end": BEGINNING}), self.rows])
        self._table = padded.with_columns(passed=(END - START).cum_sum())

    def _before(self, time: pl.Expr) -> pl.Expr:
        starts, ends, passed = (pl.lit(column) for column in self._table)
        index = starts.search_sorted(time, side="right") - 1
        return passed.gather(index) - (ends.gather(index) - time).clip(0)

    def within(self, start: pl.Expr, end: pl.Expr) -> pl.Expr:
        """The microseconds from `start` to `end` that are in the set."""
        return (self._before(end) - self._before(start)).clip(0)

    def covers(self, start: pl.Expr, end: pl.Expr) -> pl.Expr:
        return self.within(start, end).eq(end - start)

    def without(self, other: "Stretches") -> "Stretches":
        edges = pl.concat([*self.rows, *other.rows]).unique().sort()
        pieces = edges.to_frame("start").with_columns(end=START.shift(-1)).drop_nulls()
        return Stretches(pieces.filter(self.covers(START, END), ~other.covers(START, END)))


class Recording:
    """The times that the sources cover.

    A file covers the time from its first record to its last, but for its logger's gaps. A live
    source covers the time in which it answers.
    """

    def __init__(self, history: History, scope: Scope) -> None:
        self._scope, session = scope, history.session
        live = [source.id for source in history.sources if source.live] or [-1]
        files = file_spans(history).with_columns(END.clip(upper_bound=scope.known_end))
        lost = gaps.between(history, scope.earliest, scope.known_end)
        away = pl.DataFrame([(gap.start + 1, gap.end) for gap in lost], _SPANS, orient="row")
        self.files = Stretches(files).without(Stretches(away))
        answered = answering(history, live, scope.earliest, scope.known_end)
        self.sources = Stretches(self.files.rows, answered)
        read_live = session.rows("SELECT DISTINCT line FROM records WHERE source IN ?", live)
        self._live_lines = {line for (line,) in read_live}
        self._dark: list[pl.DataFrame] = []

    def observed(self, traces: Traces, start: pl.Expr, end: pl.Expr) -> pl.Expr:
        """For rows keyed by element, the microseconds in which its lines were being recorded."""
        elements = traces.wiring.elements.items()
        live = [key for key, element in elements if self._live_lines.issuperset(element.lines)]
        return (
            pl.when(KEY.is_in(live))
            .then(self.sources.within(start, end))
            .otherwise(self.files.within(start, end))
        )

    def add(self, traces: Traces) -> None:
        """Notes the times when every line was UNKNOWN, as a centre's export may record."""
        known = VALUE.ne(UNKNOWN).cast(pl.Int64)
        steps = traces.lines.select(TIME, step=known - before(known).fill_null(0)).filter(
            pl.col("step").ne(0)
        )
        opening = pl.DataFrame({"time": traces.window.start, "step": 0})
        self._dark.append(
            pl.concat([opening, steps.with_columns(TIME.clip(traces.window.start))])
            .sort("time")
            .with_columns(start=TIME, end=TIME.shift(-1).fill_null(traces.window.end + 1))
            .filter(pl.col("step").cum_sum().eq(0))
        )

    def recorded(self) -> Stretches:
        """The times with any known line. Call this after every window has been added."""
        return self.sources.without(Stretches(*self._dark))


def file_spans(history: History) -> pl.DataFrame:
    """Each file's span, from its first record until just after its last."""
    if period := history.catalog.period:
        # Only the period's records are here, and the file may well reach beyond them.
        return history.session.frame(
            """SELECT greatest(first_time, ?) AS start, least(last_time, ?) + 1 AS "end"
               FROM sources WHERE NOT live AND id IN (SELECT DISTINCT source FROM records)""",
            *period,
        )
    ends = [
        time
        for source in history.sources
        if not source.live
        for time in (source.first_time, source.last_time)
        if time
    ]
    return history.session.during(min(ends, default=NEVER), max(ends, default=NEVER)).frame(
        """SELECT greatest(min(time), $2) AS start, max(time) + 1 AS "end" FROM records
           WHERE source NOT IN $1 GROUP BY source HAVING max(time) >= $2""",
        [source.id for source in history.sources if source.live] or [-1],
        history.known_from,
    )


def answering(history: History, live: list[int], first: int, end: int) -> pl.DataFrame:
    """The spans in which the live sources answered.

    A live source makes its lines UNKNOWN when it falls silent, or when its centre stops.
    """
    answers = """SELECT source AS key, time, max(state) > 0 AS value FROM records
                 WHERE source IN ? AND time BETWEEN ? AND ? GROUP BY ALL"""
    session, last = history.session, end - 1
    changes = [
        session.frame(
            """SELECT source AS key, max(time) AS time, arg_max(state, time) > 0 AS value
               FROM records WHERE source IN ? AND time < ? GROUP BY source""",
            *(live, first),
        )
    ]
    for span in spans(session, first, last, CHUNK) if live != [-1] else ():
        rows = session.during(*span).frame(answers, live, *span).sort("key", "time")
        changes.append(rows.filter(VALUE.ne_missing(before(VALUE))))
    # One whose centre died unawares has no such records yet.
    complete = {source.id: (source.complete_until or BEGINNING) + 1 for source in history.sources}
    limit = KEY.replace_strict(complete, default=BEGINNING, return_dtype=pl.Int64)
    return (
        pl.concat(changes)
        .sort("key", "time")
        .with_columns(
            start=TIME.clip(history.known_from), end=pl.min_horizontal(after(TIME), limit, end)
        )
        .filter(VALUE)
    )


def longest_silence(history: History, scope: Scope, recorded: Stretches) -> int:
    """The most recorded time in the period that passed with no record.

    A file cannot tell a quiet railway from a logger that was off, so the reader must judge.
    """
    longest, previous = 0, pl.DataFrame({"time": scope.start})
    for first, last in spans(history.session, scope.start, scope.end - 1, CHUNK):
        found = history.session.during(first, last).frame(
            "SELECT DISTINCT time FROM records WHERE time BETWEEN ? AND ?", first, last
        )
        times = pl.concat([previous, found.sort("time")])
        following = TIME.shift(-1).fill_null(last + 1)
        longest = max(longest, times.select(recorded.within(TIME, following).max()).item())
        previous = times.tail(1)
    return longest
