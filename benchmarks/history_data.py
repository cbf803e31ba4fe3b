"""A synthetic recording of any length, at a steady rate, for `history.py`."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

LINES = 6000
START = datetime(2020, 1, 1, tzinfo=UTC)
# Two events a second on average, so that ten million take 58 days.
MEAN_GAP_MS = 500
NAMES = [f"ST{n // 200:02}.T{n % 200 // 2:03}.{'ab'[n % 2]}" for n in range(LINES)]

_CHUNK = 500_000


def chunks(events: int) -> Iterator[pl.DataFrame]:
    """Yield the events. Gaps are exponential, in ms; each toggles a line, and some are busier."""
    index, line = pl.col("index"), pl.col("line")
    at_ms, counts = round(START.timestamp() * 1000), pl.zeros(LINES, pl.UInt32, eager=True)

    def uniform(seed: int) -> pl.Expr:
        return ((index * 2 + seed).hash(1).hash(2) // 2**11 + 0.5) / 2**53

    for first in range(0, events, _CHUNK):
        rows = pl.select(index=pl.int_range(first, min(events, first + _CHUNK))).select(
            ms=(-uniform(0).log() * MEAN_GAP_MS).ceil().cast(pl.Int64).cum_sum() + at_ms,
            line=(uniform(1) ** 2 * LINES).cast(pl.UInt32) * 2311 % LINES,
        )
        rows = rows.with_columns(
            toggles=pl.lit(counts).gather(line) + pl.col("ms").cum_count().over("line")
        )
        last = rows.group_by("line").agg(pl.max("toggles"))
        at_ms, counts = rows["ms"][-1], counts.clone().scatter(last["line"], last["toggles"])
        yield rows.select(
            time=pl.col("ms").cast(pl.Datetime("ms")),
            line=pl.lit(pl.Series(NAMES)).gather(line),
            state=pl.lit(pl.Series(["PASSIVE", "ACTIVE"])).gather(pl.col("toggles") % 2),
        )


def span(events: int) -> timedelta:
    """A little less than the recording's length."""
    return timedelta(milliseconds=0.99 * MEAN_GAP_MS * events)


def write(folder: Path, events: int, files: int = 1) -> list[Path]:
    """Write the recording as CSV files of equal length, one after another in time."""
    paths, per_file, done = [folder / f"log-{n}.csv" for n in range(files)], -(-events // files), 0
    for rows in chunks(events):
        while rows.height:
            room = per_file - done % per_file
            with paths[done // per_file].open("ab") as file:
                rows[:room].write_csv(
                    file, include_header=room == per_file, datetime_format="%Y-%m-%d %H:%M:%S%.3f"
                )
            done, rows = done + min(room, rows.height), rows[room:]
    return paths


def site() -> str:
    """A site in which each line is a section's only contact."""
    element = '[[element]]\nid = "S{}"\nkind = "section"\ninputs.clear = "{}"\n'
    return '[site]\nid = "synthetic"\n' + "".join(
        element.format(*pair) for pair in enumerate(NAMES)
    )
