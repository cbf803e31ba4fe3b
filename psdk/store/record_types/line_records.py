"""A line's state from one time on."""

import polars as pl

from psdk.records import STATE_NAMES
from psdk.store.record_types.description import (
    LINE,
    OF_LIVE_SOURCE,
    TIMESTAMP,
    Column,
    Copies,
    RecordType,
)

_NAMES = str(list(STATE_NAMES))
_STATE = Column(
    "state",
    "TINYINT",
    archived_as=(f"{_NAMES}[{{}} + 1]", f"(list_position({_NAMES}, {{}}) - 1)::TINYINT"),
    shown_as=lambda codes: pl.Series(STATE_NAMES).gather(codes),
)

# Of each live source and line, the newest record and that of the highest position.
_LASTS_BY = "source, line, channel, received IS NULL"
_LASTS = Copies(
    "archived_lasts",
    f"""WHERE {OF_LIVE_SOURCE} QUALIFY
        row_number() OVER (PARTITION BY {_LASTS_BY} ORDER BY time DESC, position DESC) = 1 OR
        row_number() OVER (PARTITION BY {_LASTS_BY} ORDER BY position DESC, time DESC) = 1""",
    daily=False,
    check=f"""SELECT {_LASTS_BY}, max((time, position)), max(position),
        arg_max(state, (time, position)) FROM raw_records WHERE {OF_LIVE_SOURCE} GROUP BY ALL""",
)


def _standing(time: int) -> str:
    # A live source has its own: the alarms go by them, and they say whether a file counts.
    counts = f"(NOT duplicate OR {OF_LIVE_SOURCE})"
    own = f"CASE WHEN {OF_LIVE_SOURCE} THEN source END"
    # A window over years of rows would have to hold them all.
    return f"""SEMI JOIN (
            SELECT DISTINCT line, newest FROM (
                SELECT line, max(time) AS newest FROM records WHERE time < {time:d} AND {counts}
                GROUP BY line, channel, backlog, duplicate, received IS NULL, {own})
        ) AS lasts ON seen.line = lasts.line AND seen.time = newest
        WHERE seen.time < {time:d} AND {counts}"""


LINE_RECORDS = RecordType(
    "records",
    since_format=1,
    content=(
        LINE,
        Column("channel", "TINYINT", shown_as=lambda channels: channels.replace(0, None)),
        _STATE,
    ),
    about="line states; earlier rows show why the period opened as it did",
    live=(
        Column("received", "BIGINT", nullable=True, archived_as=TIMESTAMP),
        Column("stamped", "BIGINT", nullable=True, archived_as=TIMESTAMP),
        Column("backlog", "BOOLEAN", default="false"),
    ),
    live_marks=True,
    standing=_standing,
    copies=_LASTS,
    chunk=1_000_000,
    listed=("line", "state", "channel", "received", "stamped"),
)
