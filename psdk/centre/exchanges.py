"""Telegrams in the model's terms, each with its acknowledgement: what rules judge them by."""

from collections import defaultdict
from typing import Any

import polars as pl

from psdk.centre.telegrams import DIRECTIONS, placed
from psdk.model.telegrams import Codec, Telegram
from psdk.store.history import History

EXCHANGES = pl.Schema(
    {
        "time": pl.Int64(),
        # Its two ends, the same both ways.
        "connection": pl.String(),
        "channel": pl.String(),
        "direction": pl.String(),
        "kind": pl.String(),
        # Undecodable, out of sequence, or with a wrong checksum. A gap is none of these.
        "corrupt": pl.Boolean(),
        # The call is over, and nothing sent on it can be acknowledged any more.
        "ends_call": pl.Boolean(),
        # From here on, only for a message that the codebook can read.
        "type": pl.String(),
        "role": pl.String(),
        "object": pl.String(),
        # Of a status: the model's states for which it is right. Empty for a value with no word.
        "states": pl.List(pl.String),
        "speed_kmh": pl.Float64(),
        # Keys. A message is acknowledged by the next one the other way whose receipt it awaits.
        "awaits": pl.List(pl.String),
        "receipt": pl.String(),
        # When that came, if it did within the period.
        "acknowledged": pl.Int64(),
    }
)

_CORRUPT = ("undecodable", "out_of_sequence")
_ENDINGS = ("clear", "disconnect", "connection_lost")
_FLOW_CONTROL = ("receive_ready", "receive_not_ready")
_READ = ("time", "sender", "receiver", "channel", "direction", "kind", "payload", "qualified")

_Row = dict[str, Any]


def exchanges(history: History, start: int, end: int) -> pl.DataFrame:
    """A period's telegrams in order, but for flow control. They must fit in memory."""
    rows: list[_Row] = []
    # By sender and receiver, and then by the receipt that they await.
    waiting: dict[tuple[str, str], dict[str, list[_Row]]] = defaultdict(dict)
    for codec, chunk in placed(history, start, end):
        chunk = chunk.filter(~pl.col("kind").is_in(_FLOW_CONTROL)).select(_READ)
        for time, sender, receiver, channel, direction, kind, payload, q in chunk.iter_rows():
            row: _Row = {
                "time": time,
                "connection": "-".join(sorted((sender, receiver))),
                "channel": channel,
                "direction": direction,
                "kind": kind,
                "corrupt": kind in _CORRUPT,
                "ends_call": kind in _ENDINGS,
            }
            rows.append(row)
            # A connection that begins anew shows that the last one's end was missed.
            if kind in (*_ENDINGS, "connect", "call"):
                waiting.pop((sender, receiver), None)
                waiting.pop((receiver, sender), None)
            if kind != "data" or q or not codec:
                continue
            row |= _meaning(codec, codec.decode(payload, DIRECTIONS.get(direction)))
            for answered in waiting[receiver, sender].pop(row.get("receipt") or "", ()):
                answered.setdefault("acknowledged", time)
            for key in row.get("awaits") or ():
                waiting[sender, receiver].setdefault(key, []).append(row)
    return pl.DataFrame({name: [row.get(name) for row in rows] for name in EXCHANGES}, EXCHANGES)


def _meaning(codec: Codec, telegram: Telegram) -> _Row:
    if telegram.type is None:
        return {"corrupt": telegram.wrong_checksum}
    kind, subject = codec.types[telegram.type], telegram.object
    row: _Row = {
        "type": kind.id,
        "role": kind.role,
        "object": subject and subject.id,
        "awaits": codec.awaited(telegram) or None,
        "receipt": codec.receipt(telegram),
    }
    if kind.role == "status" and subject:
        values = {each.kind: telegram.values.get(each.name or "") for each in kind.fields}
        word, speed = values["state"], values.get("speed")
        named = isinstance(word, str)
        row["states"] = codec.codebook.states_meant(subject.kind, str(word)) if named else []
        row["speed_kmh"] = None if speed is None else float(speed)
    return row
