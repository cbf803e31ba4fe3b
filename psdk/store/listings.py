"""Lists of what is stored, with names in place of numbers."""

from collections.abc import Iterator, Sequence

import polars as pl

from psdk.errors import PsdkError, nearest
from psdk.model.state.derive import pack
from psdk.model.state.traces import EMPTY, KEY, VALUE, latest
from psdk.records import BEGINNING
from psdk.store.history import CHUNK, History, spans, table_for
from psdk.store.record_types import LINE_RECORDS, UNIT_EVENTS

EVENTS = pl.Schema({"time": pl.Int64, "line": pl.String, "state": pl.String, "channel": pl.Int8})
# When the centre got a record, and the source's own time where that had to be moved.
LISTED = pl.Schema(EVENTS | {"received": pl.Int64(), "stamped": pl.Int64()})
# So long a period of one line fits in memory even if it chatters, so it need not be counted first.
_ONE_LINE_AT_ONCE_US = 25 * 3_600_000_000


def events(
    history: History,
    line: str | None,
    start: int,
    end: int,
    changes_only: bool,
    also: Sequence[str] = (),
) -> Iterator[pl.DataFrame]:
    """The records of a period in order, a chunk at a time."""
    catalog = history.catalog
    if line is not None and line not in catalog.line_ids:
        raise PsdkError(f"the store has no line {line!r}{nearest(line, catalog.names)}")
    line_id = None if line is None else catalog.line_ids[line]
    channels = EMPTY
    if changes_only and start > BEGINNING:
        channels = history.moment(start - 1).memory.get("channels", EMPTY)
    few = line_id is not None and end - start <= _ONE_LINE_AT_ONCE_US
    for first, last in [(start, end)] if few else spans(history.session, start, end, CHUNK):
        records = history.listed(first, last, line_id, also)
        if changes_only:
            records = history.heeded(records, first)
            trace = pl.concat([channels, pack(records, channels)])
            changes = trace.select(VALUE.ne(VALUE.shift(fill_value=0).over(KEY))).to_series()
            records = records.filter(changes.slice(channels.height))
            channels = latest(trace.sort("key", maintain_order=True))
        yield records.select(*LINE_RECORDS.shown(records, catalog.line_names), *also)


def logged_events(
    history: History,
    start: int,
    end: int,
    kinds: Sequence[str] | None = None,
    live_only: bool = False,
    also: Sequence[str] = (),
) -> pl.DataFrame:
    where = "time BETWEEN ? AND ? AND NOT duplicate"
    if kinds is not None:
        where += f" AND kind IN ({', '.join('?' * len(kinds))})"
    if live_only:
        ids = ", ".join(str(source.id) for source in history.sources if source.live)
        where += f" AND source IN ({ids or 'NULL'})"
    table = table_for(UNIT_EVENTS.name, live_only)
    session = history.session.during(start, end)
    rows = session.frame(f"FROM {table} WHERE {where}", start, end, *kinds or ())
    return history.in_order(rows).select("time", *UNIT_EVENTS.content_names, *also)


def rejected(history: History) -> pl.DataFrame:
    return history.session.frame(
        """SELECT concat_ws('/', name, member) AS file, "row", reason, text
           FROM rejected JOIN sources ON id = source ORDER BY source, "row" """
    )


def labels(history: History) -> pl.DataFrame:
    """Each line's label in the name tables. The newest table counts."""
    return history.session.frame(
        "SELECT line, arg_max(label, source) AS label FROM labels GROUP BY line"
    )


def neighbour(history: History, time: int, *, later: bool) -> int | None:
    """The time of the next record, or of the previous one."""
    session, order = history.session, "time" if later else "time DESC"
    for start, end in session.widening(time + 1 if later else time - 1, later=later):
        found: int | None = session.during(start, end).one(
            f"SELECT time FROM records WHERE time BETWEEN ? AND ? ORDER BY {order} LIMIT 1",
            *(max(start, history.catalog.kept_from), end),
        )
        if found is not None:
            return found
    return None


def activity(history: History, start: int, width: int) -> pl.DataFrame:
    """The number of records in each `width` from `start` on."""
    return history.session.frame(
        """SELECT $1 + (time - $1) // $2 * $2 AS time, count(*) AS records
           FROM records WHERE NOT duplicate AND time >= $3 GROUP BY 1 ORDER BY 1""",
        *(start, width, history.catalog.kept_from),
    )
