"""Captured TCP segments, which are the truth, and the telegrams that are derived from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from psdk.records import BEGINNING, NEVER, SILENCE_US, TELEGRAMS
from psdk.store.catalog import load_sources, ranks
from psdk.store.history import spans
from psdk.store.overlap import set_marks
from psdk.store.record_types import CAPTURED_SEGMENTS
from psdk.store.session import Session

# How many segments or telegrams are in memory at a time.
CHUNK = 10_000
# A checkpoint that is nearer than this to the one before it makes way for the next.
CHECKPOINT_SEGMENTS = 5_000

_ENDS = ("sender", "receiver")
# What makes two segments the same.
SAME = ["time", *CAPTURED_SEGMENTS.content_names]


@dataclass(frozen=True)
class Checkpoint:
    """The decoder's memory after the segments up to a time."""

    time: int = BEGINNING
    # How many segments there are since the checkpoint before.
    segments: int = CHECKPOINT_SEGMENTS
    memory: bytes | None = None


def connections(session: Session) -> pl.DataFrame:
    """Every sender and receiver that has a segment."""
    return session.frame("SELECT sender, receiver FROM connections")


def note_connections(session: Session, segments: pl.DataFrame) -> None:
    session.using(
        segments.select(_ENDS).unique(),
        "INSERT INTO connections FROM given EXCEPT FROM connections",
    )


def recognised(session: Session, segments: pl.DataFrame) -> pl.Series:
    """Whether each segment is of a known connection, or from its machine to the same port."""
    ends = connections(session)
    ends = pl.concat([ends, ends.select(sender="receiver", receiver="sender")])

    def known(one: pl.Expr, other: pl.Expr) -> pl.Expr:
        pairs = ends.select(pl.col("sender") + " " + pl.col("receiver")).to_series()
        hosts = pairs.str.replace(r":\d+$", "")
        return (one + " " + other).is_in(pl.concat([pairs, hosts]).implode())

    def port(end: pl.Expr) -> pl.Expr:
        return end.str.extract(r"(\d+)$").cast(pl.Int32)

    sender, receiver = map(pl.col, _ENDS)
    # A client's port, nearly always the higher, is used again for other things.
    silent = pl.col("size").sum().over(pl.min_horizontal(_ENDS), pl.max_horizontal(_ENDS)).eq(0)
    to_server = (
        known(end, other.str.replace(r":\d+$", "")) & (port(end).le(port(other)) | silent)
        for end, other in ((sender, receiver), (receiver, sender))
    )
    return segments.select(pl.any_horizontal(known(sender, receiver), *to_server)).to_series()


def add_segments(
    session: Session, source: int, segments: pl.DataFrame
) -> tuple[list[int], list[int]]:
    """Store the segments that are new to a source, as duplicates where another has them.

    Gives the first and last time of those that are stored, and of those that are no duplicates.
    """
    if segments.is_empty():
        return [], []
    times, columns = segments["time"].unique().sort(), ", ".join(SAME)
    segments = segments.with_columns(duplicate=False)
    for first, last in list(spans(session, times[0], times[-1], CHUNK, "raw_segments")):
        own = session.during(first, last).frame(
            f"SELECT {columns} FROM raw_segments WHERE time BETWEEN ? AND ? AND source = ?",
            *(first, last, source),
        )
        if own.height:
            segments = segments.join(own, on=SAME, how="anti")
    for first, last in list(spans(session, times[0], times[-1], CHUNK, "segments")):
        others = session.during(first, last).frame(
            f"""SELECT DISTINCT {columns}, true AS known FROM segments
                WHERE time BETWEEN ? AND ? AND source <> ?""",
            *(first, last, source),
        )
        if others.height:
            marked = pl.coalesce("known", "duplicate")
            segments = segments.join(others, on=SAME, how="left")
            segments = segments.with_columns(duplicate=marked).drop("known")
    if segments.is_empty():
        return [], []
    segments = segments.sort("time", "position")
    session.keep("raw_segments", segments.with_columns(source=pl.lit(source, pl.UInt32)))
    note_connections(session, segments)
    stored, new = segments["time"], segments.filter(~pl.col("duplicate"))["time"]
    return [stored[0], stored[-1]], [*new.head(1), *new.tail(1)]


def mark_again(session: Session, start: int, end: int) -> None:
    """Mark the duplicates after an overlay. Of equal segments, the oldest source's count."""
    for first, last in list(spans(session, start, end, 10 * CHUNK, "segments")):
        within = "FROM segments WHERE time BETWEEN ? AND ?"
        rows = session.during(first, last).frame(within, first, last)
        source = pl.col("source")
        set_marks(session, "segments", rows.with_columns(mark=source > source.min().over(SAME)))


def forget_decoding(session: Session, start: int, end: int) -> int:
    """Drop a changed period's checkpoints. Returns the time of the first telegram in doubt."""
    session.rows("DELETE FROM telegram_checkpoints WHERE time BETWEEN ? AND ?", start, end)
    first: int = session.during(start, NEVER).one(
        "SELECT least(min(time), $1) FROM telegrams WHERE settled >= $1", start
    )
    return first


def count_connections_again(session: Session) -> None:
    present = "SELECT DISTINCT sender, receiver FROM segments"
    session.rows(f"DELETE FROM connections WHERE (sender, receiver) NOT IN ({present})")
    session.rows(f"INSERT INTO connections {present} EXCEPT FROM connections")


def segments_between(session: Session, after: int, until: int) -> Iterator[pl.DataFrame]:
    """The segments that count, in order, a chunk at a time."""
    rank = None
    for first, last in list(spans(session, after + 1, until, CHUNK, "segments")):
        rows = session.during(first, last).frame(
            "FROM segments WHERE time BETWEEN ? AND ? AND NOT duplicate", first, last
        )
        if rank is None and rows["source"].n_unique() > 1:
            rank = ranks(load_sources(session))
        if rows.height:
            rows = rows.sort("time", "source" if rank is None else rank, "position")
            yield rows.select(SAME)


def checkpoint_before(session: Session, time: int) -> Checkpoint:
    found = session.one("SELECT max(time) FROM telegram_checkpoints WHERE time < ?", time)
    return Checkpoint() if found is None else _checkpoint_at(session, found)


def checkpoint_after(session: Session, time: int) -> Checkpoint | None:
    found = session.one("SELECT min(time) FROM telegram_checkpoints WHERE time > ?", time)
    return None if found is None else _checkpoint_at(session, found)


def _checkpoint_at(session: Session, time: int) -> Checkpoint:
    return Checkpoint(*session.rows("FROM telegram_checkpoints WHERE time = ?", time)[0])


def save_checkpoint(session: Session, new: Checkpoint, previous: Checkpoint) -> Checkpoint:
    replaced = new.time
    if previous.segments < CHECKPOINT_SEGMENTS:
        new = Checkpoint(new.time, new.segments + previous.segments, new.memory)
        replaced = previous.time
    session.rows("DELETE FROM telegram_checkpoints WHERE time BETWEEN ? AND ?", replaced, new.time)
    session.rows(
        "INSERT INTO telegram_checkpoints VALUES (?, ?, ?)", new.time, new.segments, new.memory
    )
    return new


def drop_telegrams(session: Session, after: int, until: int) -> dict[str, int]:
    """Delete the telegrams that were settled in a period, and give their number by kind."""
    session = session.during(after + 1, until)
    theirs = "FROM telegrams WHERE settled > ? AND settled <= ?"
    counts = dict(session.rows(f"SELECT kind, count(*) {theirs} GROUP BY kind", after, until))
    session.rows(f"DELETE {theirs}", after, until)
    return counts


def census(session: Session, first: int, last: int, ends: pl.DataFrame) -> dict[str, int]:
    """How many telegrams of each kind some connections have in a period."""
    counts = session.during(first, last).frame(
        """SELECT sender, receiver, kind, count(*) AS count FROM telegrams
           WHERE time BETWEEN ? AND ? GROUP BY ALL""",
        first,
        last,
    )
    theirs = counts.join(ends, on=_ENDS, how="semi")
    return dict(theirs.group_by("kind").agg(pl.col("count").sum()).iter_rows())


def telegrams(session: Session, start: int, end: int) -> Iterator[pl.DataFrame]:
    """The telegrams of a period in order, a chunk at a time."""
    for first, last in spans(session, start, end, CHUNK, "telegrams"):
        rows = session.during(first, last).frame(
            f"SELECT {', '.join(TELEGRAMS)} FROM telegrams WHERE time BETWEEN ? AND ?", first, last
        )
        yield rows.sort("time", "turn", "settled", "number")


def silences(session: Session, start: int, end: int) -> tuple[pl.Series, pl.Series]:
    """When, within a period, the capture stops being known to run, and when it is known again."""
    wider = start - SILENCE_US - 1, end + SILENCE_US
    times = session.during(*wider).frame(
        "SELECT DISTINCT time FROM telegrams WHERE time BETWEEN ? AND ? ORDER BY time", *wider
    )["time"]
    apart = times.diff().gt(SILENCE_US).fill_null(True)
    ends = times.filter(apart.shift(-1).fill_null(True)) + 1
    return ends.filter(ends.is_between(start, end)), times.filter(apart)


def last_before(session: Session, time: int) -> int | None:
    """The time of the last telegram that one at this time would follow without a silence."""
    found: int | None = session.during(time - SILENCE_US, time).one(
        "SELECT max(time) FROM telegrams WHERE time BETWEEN ? AND ?", time - SILENCE_US, time - 1
    )
    return found
