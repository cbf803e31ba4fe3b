"""Turns the times that a log writes into instants."""

from datetime import timedelta
from typing import Literal
from zoneinfo import ZoneInfo

import polars as pl

from psdk.errors import PsdkError

from . import time_forms
from .dates import ORDER_WORDS, DateOrders
from .time_forms import DAY_US, EXCEL_DAYS, MINUTE_US

# A logger that has lost its clock starts again from 1970.
EARLIEST = 31_536_000_000_000  # 1971
_LATEST = 7_258_118_400_000_000  # 2200
# One record far ahead would become the end of the recording. A simulation may run somewhat ahead.
AHEAD_US = 366 * DAY_US
TOO_FAR_AHEAD = "is more than a year ahead of this machine's clock"

# A smaller step back is likelier to be a late row than the clocks going back in a quiet hour.
_SURE_STEP_US = 10 * MINUTE_US
_UNIT_WORDS = {
    "s": "seconds since 1970",
    "ms": "milliseconds since 1970",
    "us": "microseconds since 1970",
    "ns": "nanoseconds since 1970",
    "excel": "Excel dates, counted from 1900",
    "excel-1904": "Excel dates, counted from 1904",
}

_TEXT, _WRITTEN, _OFFSET = pl.col("text"), pl.col("written"), pl.col("offset")


class Clock:
    """Reads the times of one log, and remembers what only the whole of it can show."""

    def __init__(
        self,
        zone: ZoneInfo,
        now: int,
        date_order: str | None = None,
        epoch: str | None = None,
        *,
        settled: dict[str, str | None] | None,
        excel: str | None = None,
    ) -> None:
        """`settled` is as for `DateOrders`. `excel` is the unit of what looks like its dates."""
        self.zone, self.latest = zone, now + AHEAD_US
        self.orders = DateOrders(date_order, self.latest // DAY_US, settled)
        self._epoch, self._excel = epoch, excel
        self._rows = self._to_the_minute = 0
        self._units: set[str] = set()
        # For each batch that has Excel dates.
        self._serials: list[pl.DataFrame] = []

    def read(self, rows: pl.DataFrame, *, utc: bool = False) -> pl.DataFrame:
        """Gives `written` (or `why` not), whether it is `local`, and the instant.

        The rows have `position` and `time_text`, and perhaps `date_text` and `millis_text`.
        In the hour that comes twice, `time` is the first instant and `second_time` the other.
        Both are null for a local time that the clocks skipped.
        """
        texts = rows.select("position", text="time_text")
        if "date_text" in rows:
            excel = self._epoch if self._epoch in EXCEL_DAYS else self._excel or "excel"
            both = time_forms.joined(rows["date_text"], rows["time_text"], excel)
            times = self._written(texts.with_columns(text=both))
            # The column of times may have the date as well.
            if len(
                left := times.select(_WRITTEN.is_null() & pl.col("why").is_null())
                .to_series()
                .arg_true()
            ):
                times = _patched(times, self._written(texts[left]).with_columns(index=left))
        else:
            times = self._written(texts)
        if "millis_text" in rows:
            times = _with_millis(times, rows["millis_text"])
        if utc:
            times = times.with_columns(_OFFSET.fill_null(0))
        self._rows += times["written"].count()
        return _placed(times, self.zone)

    def read_plain(self, texts: pl.Series, *, utc: bool) -> pl.DataFrame | None:
        """Read as `read` does, if all times are laid out alike and each is one valid instant."""
        times = time_forms.uniform(texts)
        if not times.select(
            _WRITTEN.is_between(EARLIEST, self.latest).all(ignore_nulls=False)
        ).item():
            return None
        times = _placed(times.with_columns(_OFFSET.fill_null(0)) if utc else times, self.zone)
        if times["time"].null_count() or not times["time"].equals(times["second_time"]):
            return None
        self._rows += times.height
        return times

    def _written(self, texts: pl.DataFrame) -> pl.DataFrame:
        times = time_forms.uniform(texts["text"])
        if not times["written"].null_count():
            return times
        rest = texts.with_row_index().filter(times["written"].is_null())
        # The plain form takes a year of two digits, which may well be the day.
        rest = rest.with_columns(written=pl.when(_TEXT.str.contains("^[0-9]{4}-")).then(_TEXT))
        rest = rest.with_columns(
            written=time_forms.plain(_WRITTEN),
            offset=pl.lit(None, pl.Int64),
            why=pl.lit(None, pl.String),
        )
        times = _patched(times, rest)
        rest = rest.filter(_WRITTEN.is_null()).drop_nulls("text").select("index", "position", _TEXT)
        number = rest["text"].str.contains(time_forms.NUMBER)
        if not self._epoch:
            number &= ~rest["text"].str.contains(r"^(?:19|20)[0-9]{12}(?:[0-9]{3}|[.,].*)?$")
        if number.any():
            found = time_forms.counted(rest.filter(number), self._epoch, self._excel)
            self._units.update(found["unit"].drop_nulls().unique())
            serials = found.filter(pl.col("unit").is_in(list(EXCEL_DAYS)))
            if serials.height:
                figures = {"first": _WRITTEN.min(), "last": _WRITTEN.max(), "rows": pl.len()}
                self._serials.append(serials.select(pl.max("decimals"), **figures))
            times = _patched(times, found)
        if not number.all():
            found = time_forms.worded(rest.filter(~number), self.orders)
            self._to_the_minute += found.filter("to_the_minute")["written"].count()
            times = _patched(times, found)
        return times

    def verdict(self) -> dict[str, str | None]:
        """The date orders in which the log should have been read. One in doubt is refused."""
        if self._serials and not self._epoch:
            decimals, span, rows = self._serial_figures()
            if span > 3660 * DAY_US or (decimals <= 3 and rows > 3):
                raise PsdkError(
                    "its times are numbers that may be Excel dates, but look more like a count of "
                    "seconds, which has no date; if they are dates, give --epoch excel"
                )
        return self.orders.verdict(self._rows)

    def _serial_figures(self) -> tuple[int, int, int]:
        span = pl.max("last") - pl.min("first")
        return pl.concat(self._serials).select(pl.max("decimals"), span, pl.sum("rows")).row(0)

    def forms(self) -> list[str]:
        """The choices, in words, that were made where the times could be read in several ways."""
        orders = {ORDER_WORDS[order] for order in self.orders.used.values() if order}
        return sorted(orders) + [
            words for unit, words in _UNIT_WORDS.items() if unit in self._units
        ]

    def remarks(self) -> list[str]:
        remarks = []
        if self._rows and self._to_the_minute >= self._rows:
            remarks.append(
                "no time has seconds. If the file was saved by a spreadsheet, they were lost "
                "there, and so were all durations: import the logger's own file"
            )
        if self._serials and (decimals := self._serial_figures()[0]) < 8:
            step = timedelta(days=10**-decimals).total_seconds()
            remarks.append(
                f"its Excel dates have {decimals} decimals, so are in steps of {step:g} s"
            )
        return remarks


def _patched(times: pl.DataFrame, found: pl.DataFrame) -> pl.DataFrame:
    if found.is_empty():
        return times
    return pl.DataFrame(
        [column.clone().scatter(found["index"], found[column.name]) for column in times]
    )


def _with_millis(times: pl.DataFrame, texts: pl.Series) -> pl.DataFrame:
    millis = texts.fill_null("").replace("", "0").cast(pl.Int64, strict=False)
    bad = ~pl.lit(millis).is_between(0, 999).fill_null(False)
    whole = (_WRITTEN % 1_000_000).eq(0)
    return times.with_columns(
        written=pl.when(~whole).then(_WRITTEN).when(~bad).then(_WRITTEN + pl.lit(millis) * 1000),
        why=pl.coalesce(
            "why", pl.when(whole, bad).then(pl.lit("has no milliseconds from 0 to 999"))
        ),
    )


def _placed(times: pl.DataFrame, zone: ZoneInfo) -> pl.DataFrame:
    # Clocks change on the minute, so the zone is asked once for each minute rather than each row.
    minute = pl.col("minute")
    times = times.with_columns(minute=_WRITTEN // MINUTE_US * MINUTE_US)

    def zone_offset(ambiguous: Literal["earliest", "latest"]) -> pl.Expr:
        local = minute.cast(pl.Datetime("us"))
        placed = local.dt.replace_time_zone(zone.key, ambiguous=ambiguous, non_existent="null")
        return minute - placed.cast(pl.Int64)

    offsets = (
        times.select(minute.unique())
        .filter(minute.is_between(EARLIEST, _LATEST))
        .with_columns(first=zone_offset("earliest"), second=zone_offset("latest"))
    )
    if len(only := pl.concat([offsets["first"], offsets["second"]]).unique()) == 1:
        times = times.with_columns(
            first=pl.lit(only[0], pl.Int64), second=pl.lit(only[0], pl.Int64)
        )
    else:
        times = times.join(offsets, on="minute", how="left", maintain_order="left")
    return times.select(
        _WRITTEN,
        "why",
        local=_OFFSET.is_null(),
        time=_WRITTEN - pl.coalesce(_OFFSET, "first"),
        second_time=_WRITTEN - pl.coalesce(_OFFSET, "second"),
    )


def resolve_repeated_hour(rows: pl.DataFrame, newest_first: bool) -> pl.DataFrame:
    """Place rows of the hour that comes twice, by the step back that the clocks leave in them.

    They come in the file's order, with their `index` among all its records, and the `step` in
    written time from the record before. The row that is taken as the step gets `change`. Where a
    night has not exactly one sure step within one run of rows, its rows' `time` becomes null.
    """
    time, night = pl.col("time"), pl.col("night")
    nights = rows.select(time.unique().sort()).select(
        time, night=time.diff().gt(DAY_US).fill_null(True).cum_sum()
    )
    # Rows a little out of order at the edge of the hour do not break the run.
    at_edge = pl.max_horizontal(pl.col("step").abs(), time.diff().abs()).le(MINUTE_US)
    broken = (pl.col("index").diff().gt(1) & ~at_edge).any()
    back = time.diff().lt(-_SURE_STEP_US).fill_null(False)
    # After one late row, the log goes on from where it was.
    resumes = (time.shift(-1) - time.shift()).is_between(-MINUTE_US, _SURE_STEP_US, "left")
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
