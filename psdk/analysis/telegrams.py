"""The telegram log in words. The codebook is applied here, so a corrected one corrects the past."""

from collections.abc import Iterator, Sequence

import polars as pl

from psdk.analysis.answers import Filters
from psdk.errors import PsdkError, nearest
from psdk.model.telegrams.codebook import Direction, split_end
from psdk.model.telegrams.codec import Codec
from psdk.records import BEGINNING, NEVER, frame_of
from psdk.store import captures
from psdk.store.history import History
from psdk.wire.circuit import KINDS
from psdk.wire.x25_words import in_hex

_TEXTS = ("rack", "channel", "direction", "kind", "object", "text", "payload")
LISTED = pl.Schema({"time": pl.Int64, **dict.fromkeys(_TEXTS, pl.String)})
FLOW_CONTROL = pl.col("kind").str.starts_with("receive_")

_PLACES = pl.Schema(
    dict.fromkeys(("sender", "receiver", "rack", "channel", "direction"), pl.String)
)
DIRECTIONS: dict[str, Direction] = {"sent": "sent", "received": "received"}
_MEANINGS = pl.Schema(dict.fromkeys(("words", "type", "object", "object_rack"), pl.String))


def listing(history: History, start: int, end: int, filters: Filters) -> Iterator[pl.DataFrame]:
    """The telegrams of a period in order, a chunk at a time."""
    codecs = [codec for _, codec in history.catalog.codebooks]
    places = pl.concat(places_of(history, codec) for codec in (None, *codecs))
    by_origin, by_meaning = _wanted(filters, codecs, places)
    for codec, rows in placed(history, start, end):
        yield _in_words(rows.filter(by_origin), codec).filter(by_meaning).select(*LISTED)


def placed(history: History, start: int, end: int) -> Iterator[tuple[Codec | None, pl.DataFrame]]:
    """Stored telegrams with their rack, channel and direction, and the codebook of their time."""
    eras: list[tuple[int, Codec | None]] = [(BEGINNING, None), *history.catalog.codebooks]
    followers = [*(since for since, _ in eras[1:]), NEVER + 1]
    for (since, codec), until in zip(eras, followers, strict=True):
        first, last = max(start, since), min(end, until - 1)
        if first <= last:
            places = places_of(history, codec)
            for rows in captures.telegrams(history.session, first, last):
                yield codec, rows.join(places, on=("sender", "receiver"), maintain_order="left")


def places_of(history: History, codec: Codec | None) -> pl.DataFrame:
    ends = captures.connections(history.session)
    # A row can be about a side that has sent nothing itself.
    ends = pl.concat([ends, ends.select(sender="receiver", receiver="sender")]).unique()
    rows: list[tuple[str | None, ...]] = []
    for sender, receiver in ends.iter_rows():
        if found := codec and codec.channel(sender, receiver):
            rows.append((sender, receiver, found[0].rack, found[0].id, found[1]))
        else:
            name = "-".join(sorted((sender, receiver)))
            rows.append((sender, receiver, None, name, f"{sender} > {receiver}"))
    return frame_of(rows, _PLACES)


def _in_words(rows: pl.DataFrame, codec: Codec | None) -> pl.DataFrame:
    same = ("kind", "payload", "direction", "qualified", "text")
    messages = rows.filter(kind="data").select(same).unique()
    meanings = [_meaning(codec, *message[1:]) for message in messages.iter_rows()]
    known = messages.hstack(frame_of(meanings, _MEANINGS))
    return rows.join(known, on=same, how="left", maintain_order="left").with_columns(
        rack=pl.coalesce("object_rack", "rack"),
        text=pl.coalesce("words", "text"),
        payload=pl.col("payload").bin.encode("hex"),
    )


def _meaning(
    codec: Codec | None, payload: bytes, direction: str, qualified: bool, doubt: str
) -> tuple[str, str | None, str | None, str | None]:
    doubt = doubt and f" ({doubt})"
    title = "Qualified data" if qualified else "Data"
    if codec and not qualified:
        telegram = codec.decode(payload, DIRECTIONS.get(direction))
        if telegram.type:
            # A sound checksum shows that it is whole.
            text = telegram.text + ("" if codec.codebook.checksum else doubt)
            if subject := telegram.object:
                return text, telegram.type, subject.id, subject.rack
            return text, telegram.type, None, None
        title = telegram.text
    return f"{title}: {in_hex(payload) or 'empty'}{doubt}", None, None, None


def _wanted(
    filters: Filters, codecs: Sequence[Codec], places: pl.DataFrame
) -> tuple[pl.Expr, pl.Expr]:
    """Two filters: one that applies before decoding, and one that applies after.

    An unknown name is refused: an empty list would say that nothing was sent.
    """
    books = [codec.codebook for codec in codecs]
    before = after = pl.lit(True)
    if (name := filters.get("object")) is not None:
        objects = {entry.id for book in books for entry in book.object}
        if name not in objects:
            raise PsdkError(
                f"no codebook in the store has an object {name!r}{nearest(name, objects)}"
            )
        after &= pl.col("object").eq(name)
    if (name := filters.get("kind")) is not None:
        kinds = [
            *KINDS,
            *dict.fromkeys(telegram.id for book in books for telegram in book.telegram),
        ]
        if name not in kinds:
            hint = nearest(name, kinds) or f"; expected one of {', '.join(kinds)}"
            raise PsdkError(f"there is no kind of telegram {name!r}{hint}")
        if name in KINDS:
            before &= pl.col("kind").eq(name)
        else:
            after &= pl.col("type").eq(name)
    if (name := filters.get("channel")) is not None:
        channels = {*places["channel"], *(channel.id for book in books for channel in book.channel)}
        ends = [end for end in set(places["sender"]) if name in (end, split_end(end)[0])]
        if name not in channels and not ends:
            raise PsdkError(f"there is no channel or address {name!r}{nearest(name, channels)}")
        at_end = pl.any_horizontal(
            pl.col("sender", "receiver").is_in(pl.Series(ends, dtype=pl.String).implode())
        )
        before &= pl.col("channel").eq(name) | at_end
    if (words := filters.get("text")) is not None:
        after &= pl.col("text").str.to_lowercase().str.contains(words.lower(), literal=True)
    return before, after
