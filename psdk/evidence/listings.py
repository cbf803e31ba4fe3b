"""Where records came from, and what has been said about them since."""

from collections.abc import Iterator

import polars as pl

from psdk.records import frame_of
from psdk.store import listings
from psdk.store.history import History
from psdk.store.overlays import span_of

ORIGIN = ("source", "position", "batch", "shift_us")

_SOURCES = pl.Schema(
    {"source": pl.UInt32(), "name": pl.String(), "member": pl.String(), "live": pl.Boolean()}
    | {"status": pl.String(), "start": pl.Int64(), "end": pl.Int64(), "saved": pl.Int64()}
    | dict.fromkeys(("format", "timezone", "sha256"), pl.String())
)


def sources(history: History) -> pl.DataFrame:
    overlays, rows = history.catalog.overlays, []
    corrected = {overlay.source for overlay in overlays.corrections}
    for source in history.sources:
        span = source.first_time, source.last_time
        status = "corrected" if source.id in corrected else "counts"
        if source.id in overlays.withdrawn:
            status = "withdrawn"
            span = span_of(history.session, f"source = {source.id:d}", raw=True) or span
        told = (source.added, source.format, source.timezone, source.sha256)
        rows.append((source.id, source.name, source.member, source.live, status, *span, *told))
    batches = history.session.frame("SELECT batch FROM sources ORDER BY id")
    return frame_of(rows, _SOURCES).hstack(batches)


def overlays(history: History) -> pl.DataFrame:
    rows = history.session.frame("FROM overlays ORDER BY number")
    in_force = [overlay.number for overlay in history.catalog.overlays.in_force]
    return rows.select(
        "number",
        "saved",
        "action",
        pl.col("number").is_in(in_force).alias("in_force"),
        "source",
        _titles(history).gather(rows["source"]),
        (pl.col("shift_us") / 1e6).round(6).alias("seconds"),
        *("start", "end", "undoes", "by", "reason"),
    )


def notes(history: History, start: int, end: int) -> pl.DataFrame:
    return history.session.frame(
        """SELECT number, start, "end", saved, "by", text FROM notes
           WHERE start <= ? AND "end" >= ? ORDER BY start, number""",
        *(end, start),
    )


def traced(
    history: History, line: str | None, start: int, end: int, changes_only: bool
) -> Iterator[pl.DataFrame]:
    for rows in listings.events(history, line, start, end, changes_only, ORIGIN):
        yield with_origin(history, rows)


def with_origin(history: History, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with their origin for people, in place of the columns in `ORIGIN`."""
    hashes = pl.Series("sha256", [source.sha256 for source in history.sources], pl.String)
    shift = pl.col("shift_us")
    return rows.select(
        pl.exclude(ORIGIN),
        pl.when(shift.ne(0)).then(pl.col("time") - shift).alias("uncorrected"),
        "source",
        _titles(history).gather(rows["source"]),
        "position",
        "batch",
        hashes.gather(rows["source"]),
    )


def _titles(history: History) -> pl.Series:
    return pl.Series("name", [source.title for source in history.sources], pl.String)
