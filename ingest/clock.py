"""Times as logs write them."""

from typing import Literal
from zoneinfo import ZoneInfo

import polars as pl

# A logger that has lost its clock starts again from 1970.
EARLIEST = 31_536_000_000_000  # 1971
_LATEST = 7_258_118_400_000_000  # 2200
# One record far ahead would become the end of the recording. A simulation may run somewhat ahead.
AHEAD_US = 366 * 86_400_000_000
TOO_FAR_AHEAD = "is more than a year ahead of this machine's clock"

_MINUTE_US = 60_000_000
_PLAIN = "%Y-%m-%d %H:%M:%S%.f"
_ISO = (
    r"^(?<date>\d{4}-\d\d?-\d\d?)[Tt\s]+(?<minute>\d\d?:\d\d)(?<second>:\d\d(?:[.,]\d{1,9})?)?\s*"
    r"(?<offset>[Zz]|UTC|(?<sign>[+-])(?<hours>0\d|1[0-4])(?::?(?<minutes>[0-5]\d))?)?$"
)
# A smaller step back is likelier to be a late row than the clocks going back in a quiet hour.
_SURE_STEP_US = 10 * _MINUTE_US


def _micros(text: pl.Expr) -> pl.Expr:
    return text.str.to_datetime(_PLAIN, time_unit="us", strict=False, cache=False).cast(pl.Int64)


def read_times(texts: pl.Series, zone: ZoneInfo) -> pl.DataFrame:
    """Gives `written` (null if it is no time), whether it is `local`, and the instant.

    In the hour that comes twice, `time` is the first instant and `second_time` the other.
    Both are null for a local time that the clocks skipped.
    """
    text, written, offset = pl.col("text"), pl.col("written"), pl.col("offset")
    times = texts.to_frame("text").with_columns(
        written=_micros(text), offset=pl.lit(None, pl.Int64)
    )
    if times["written"].null_count():
        part = pl.col("parts").struct.field
        minutes = part("hours").cast(pl.Int64) * 60 + part("minutes").cast(pl.Int64).fill_null(0)
        signed = pl.when(part("sign").eq("-")).then(-minutes).otherwise(minutes).fill_null(0)
        second = part("second").fill_null(":00").str.replace(",", ".")
        times = times.with_columns(
            parts=pl.when(written.is_null()).then(text).str.extract_groups(_ISO)
        ).with_columns(
            written=written.fill_null(_micros(part("date") + " " + part("minute") + second)),
            offset=pl.when(part("offset").is_not_null()).then(signed * _MINUTE_US),
        )

    # Clocks change on the minute, so the zone is asked once for each minute rather than each row.
    minute = pl.col("minute")
    times = times.with_columns(minute=written // _MINUTE_US * _MINUTE_US)

    def zone_offset(ambiguous: Literal["earliest", "latest"]) -> pl.Expr:
        local = minute.cast(pl.Datetime("us"))
        placed = local.dt.replace_time_zone(zone.key, ambiguous=ambiguous, non_existent="null")
        return minute - placed.cast(pl.Int64)

    offsets = (
        times.select(minute.unique())
        .filter(minute.is_between(EARLIEST, _LATEST))
        .with_columns(first=zone_offset("earliest"), second=zone_offset("latest"))
    )
    return times.join(offsets, on="minute", how="left", maintain_order="left").select(
        written,
        local=offset.is_null(),
        time=written - pl.coalesce(offset, "first"),
        second_time=written - pl.coalesce(offset, "second"),
    )


def resolve_repeated_hour(rows: pl.DataFrame, newest_first: bool) -> pl.DataFrame:
    """Place rows of the hour that comes twice, by the step back that the clocks leave in them.

    They come in the file's order, with their `index` among all its records, and the `step` in
    written time from the record before. The row that is taken as the step gets `change`. Where a
    night has not exactly one sure step within one run of rows, its rows' `time` becomes null.
    """
    time, night = pl.col("time"), pl.col("night")
    nights = rows.select(time.unique().sort()).select(
        time, night=time.diff().gt(86_400_000_000).fill_null(True).cum_sum()
    )
    # Rows a little out of order at the edge of the hour do not break the run.
    at_edge = pl.max_horizontal(pl.col("step").abs(), time.diff().abs()).le(_MINUTE_US)
    broken = (pl.col("index").diff().gt(1) & ~at_edge).any()
    back = time.diff().lt(-_SURE_STEP_US).fill_null(False)
    # After one late row, the log goes on from where it was.
    resumes = (time.shift(-1) - time.shift()).is_between(-_MINUTE_US, _SURE_STEP_US, "left")
    change = pl.col("change")
    return (
        rows.join(nights, on="time", maintain_order="left")
        .with_columns(broken=broken.over(night))
        .sort("position", descending=newest_first)
        .with_columns(change=back.over(night), late=(back & resumes).any().over(night))
        .with_columns(
            time=pl.when(change.sum().over(night).eq(1), ~pl.any_horizontal("broken", "late")).then(
                pl.when(change.cum_sum().over(night).eq(0)).then(time).otherwise("second_time")
            )
        )
    )
