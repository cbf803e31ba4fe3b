"""Turns telegrams into rows of exchanges, the form in which rules judge them."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from psdk.model.telegrams.codec import Codec, Telegram
from psdk.records import EXCHANGES

_CORRUPT = ("undecodable", "out_of_sequence")
_ENDINGS = ("clear", "disconnect", "connection_lost")

Row = dict[str, Any]


def exchange(
    time: int,
    sender: str,
    receiver: str,
    channel: str,
    kind: str,
    codec: Codec | None,
    telegram: Telegram | None,
) -> Row:
    row: Row = {
        "time": time,
        "connection": "-".join(sorted((sender, receiver))),
        "sender": sender,
        "receiver": receiver,
        "channel": channel,
        "kind": kind,
        "corrupt": kind in _CORRUPT,
        "ends_call": kind in _ENDINGS,
    }
    return row | _meaning(codec, telegram) if codec and telegram else row


def exchange_frame(rows: Sequence[Row]) -> pl.DataFrame:
    columns = {name: [row.get(name) for row in rows] for name in EXCHANGES}
    return pl.DataFrame(columns, EXCHANGES).sort("time", maintain_order=True)


def _meaning(codec: Codec, telegram: Telegram) -> Row:
    if telegram.type is None:
        return {"corrupt": telegram.wrong_checksum}
    kind, subject = codec.types[telegram.type], telegram.object
    row: Row = {
        "type": kind.id,
        "role": kind.role,
        "object": subject and subject.id,
        "awaits": codec.awaited(telegram) or None,
        "receipt": codec.receipt(telegram),
    }
    if kind.role == "status" and subject:
        values = {field.kind: telegram.values.get(field.name or "") for field in kind.fields}
        word = values["state"]
        named = isinstance(word, str)
        row["states"] = codec.codebook.states_meant(subject.kind, str(word)) if named else []
    return row
