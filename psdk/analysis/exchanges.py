"""Converts stored telegrams into the exchanges that rules judge."""

import polars as pl

from psdk.analysis.telegrams import DIRECTIONS, placed
from psdk.model.telegrams.exchanges import Row, exchange, exchange_frame
from psdk.store import captures
from psdk.store.history import History

_FLOW_CONTROL = ("receive_ready", "receive_not_ready")
_READ = ("time", "sender", "receiver", "channel", "kind", "direction", "payload", "qualified")


def exchanges(history: History, start: int, end: int) -> pl.DataFrame:
    """A period's telegrams in order, without most flow control. The period must fit in memory."""
    silences, resumptions = captures.silences(history.session, start, end)
    rows: list[Row] = [{"time": time, "kind": "silence"} for time in silences]
    heeded = ~pl.col("kind").is_in(_FLOW_CONTROL) | pl.col("time").is_in(resumptions.implode())
    for codec, chunk in placed(history, start, end):
        for time, sender, receiver, channel, kind, way, payload, qualified in (
            chunk.filter(heeded).select(_READ).iter_rows()
        ):
            readable = codec and kind == "data" and not qualified
            telegram = codec.decode(payload, DIRECTIONS.get(way)) if codec and readable else None
            rows.append(exchange(time, sender, receiver, channel, kind, codec, telegram))
    return exchange_frame(rows)
