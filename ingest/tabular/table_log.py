"""Reads a whole log, of lines or of units' events, from a table."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

import polars as pl

from psdk.errors import PsdkError
from psdk.records import NEWEST_FIRST, RECORDS, StagedFile

from . import cells, columns, layout, names, unit_log
from .clock import Clock, resolve_repeated_hour
from .log_rows import MAY_BE_HEADER, RowReader, headed_zone
from .reading import Reading
from .tables import Table
from .time_forms import DAY_US, plain
from .wide_log import WideLog

_TIMES = pl.Schema({"time": pl.Int64, "second_time": pl.Int64, "written": pl.Int64})
# How many different rows of a batch are looked at, to see whether they are headers.
_MOST_SUSPECTS = 300

_TEXT, _ROW, _TIME, _REASON = map(pl.col, ("text", "position", "time", "reason"))
_TWICE = _TIME.ne(pl.col("second_time"))


def read(
    table: Table,
    reading: Reading,
    now: int,
    fresh: Callable[[], StagedFile],
    progress: Callable[[float], None],
) -> StagedFile:
    """Stage a table. It is read again if its later dates show another order than its first."""
    zone, settled = headed_zone(table.header) or ZoneInfo(reading.timezone or "UTC"), None
    while True:
        clock = Clock(
            zone, now, reading.date_order, reading.epoch, settled=settled, excel=table.excel
        )
        log = _Log(table, reading, clock, now, fresh())
        for rows, ended, done in table.batches(log.add_plain):
            if rows.height:
                log.add(rows, ended)
            progress(done)
        if (settled := clock.verdict()) == clock.orders.used:
            return log.finish()


class _Log:
    def __init__(
        self,
        table: Table,
        reading: Reading,
        clock: Clock,
        now: int,
        staged: StagedFile,
    ) -> None:
        self._table, self._reading, self._clock, self._staged = table, reading, clock, staged
        self._header = header = table.header
        self._reader = RowReader(header, clock, reading.states)
        self._wide = WideLog(header, self._reader, staged.folder / "wide") if header.wide else None
        self._spool = staged.spool("logged_events" if header.of_units else "records")
        self._kept = unit_log.EVENT if header.of_units else tuple(map(pl.col, RECORDS))
        self._repeated_hour: list[pl.DataFrame] = []
        self._titles: list[str] = []
        self._count, self._example = 0, ""
        self._previous = pl.DataFrame([(None, None, None)], _TIMES, orient="row")
        # Steps in time, forward less back: outside the hour that comes twice, and within it.
        self._steps = [0, 0]
        self._tomorrow, self._ahead, self._first_ahead = now + DAY_US, 0, 0
        # Of a workbook's real dates: their days of the month, where day and month differ.
        self._days: set[int] = set()

    def add(self, rows: pl.DataFrame, ended: bool) -> None:
        rows = self._reader.read(rows, ended=ended)
        if rows["reason"].count():
            self._reject(
                rows.drop_nulls("reason"), rows.filter(_REASON.is_null())["position"].head(1)
            )
            rows = rows.filter(_REASON.is_null())
        if rows.height:
            self._take(rows)

    def add_plain(self, text: str, first: int) -> int:
        rows = self._reader.read_plain(text, first)
        if rows is None:
            return 0
        self._take(rows)
        return rows.height

    def _take(self, rows: pl.DataFrame) -> None:
        self._example = self._example or rows["time_text"][0]
        if rows["local"].any():
            self._staged.timezone = self._clock.zone.key
        if len(ahead := rows["position"].filter(rows["time"].gt(self._tomorrow))):
            self._ahead, self._first_ahead = self._ahead + len(ahead), self._first_ahead or ahead[0]
        if self._table.in_workbook:
            date = plain(pl.coalesce(pl.col("^date_text$"), "time_text")).cast(pl.Datetime("us")).dt
            days = rows.select(date.day().filter(date.day().ne(date.month())).unique())
            self._days.update(days.to_series().drop_nulls())

        times = pl.concat([self._previous, rows.select(*_TIMES)])
        self._previous, steps = times.tail(1), times["time"].diff().sign()
        twice = rows.select(_TWICE).to_series()
        if twice.any():
            within = times.select(_TWICE & _TWICE.shift()).to_series()
            self._steps[1] += int(steps.filter(within).sum())
            steps = steps.filter(~within)
            numbered = rows.select(pl.exclude("^cell_.*$")).with_columns(
                index=pl.int_range(pl.len()) + self._count, step=times["written"].diff().slice(1)
            )
            self._repeated_hour.append(numbered.filter(twice))
        self._steps[0] += int(steps.sum())
        self._count += rows.height
        if self._wide:
            self._wide.add(rows, self._staged)
        else:
            self._spool.add((rows.filter(~twice) if twice.any() else rows).select(self._kept))

    def _reject(self, bad: pl.DataFrame, first_good: pl.Series) -> None:
        """Keep bad rows aside, but not empty rows, titles and headers, which are no faults."""
        header = self._header
        bad = bad.filter(~cells.is_blank(header.delimiter), _ROW.ne(header.row))
        # A page's title comes again with another number.
        shape = _TEXT.str.replace_all("[0-9]+", "0").str.strip_chars()
        above = _ROW.lt(header.row)
        if not header.row and not self._count and not any(header.names) and len(first_good):
            above = _ROW.lt(first_good[0]) & pl.col("written").is_null()
        self._titles += bad.filter(above).select(shape).to_series().to_list()
        untimed = pl.col("written").is_null()
        bad = bad.filter(~above, ~(untimed & shape.is_in(self._titles)))
        suspects = bad.filter(MAY_BE_HEADER)
        again = []
        if any(header.names) and header.row:
            distinct = suspects.unique("text", keep="first", maintain_order=True)
            for text, row in distinct.head(_MOST_SUSPECTS).select(_TEXT, _ROW).iter_rows():
                other = layout.another_header(text, header, self._reading)
                if other is header:
                    again.append(text)
                elif other:
                    raise PsdkError(
                        f"row {row} is a header that differs from row {header.row}; "
                        "split the file there"
                    )
        self._staged.rejected.add(bad.filter(~_TEXT.is_in(again)).select(_REASON, _TEXT, row=_ROW))

    def finish(self) -> StagedFile:
        staged, reading, clock = self._staged, self._reading, self._clock
        self._check_swapped_dates()
        staged.remarks += self._table.remarks + clock.remarks()
        newest_first = (self._steps[0] or self._steps[1]) < 0
        if reading.order:
            newest_first = reading.order == "newest-first"
        placed = self._place_repeated_hour(newest_first)
        if self._wide:
            self._wide.finish(placed, newest_first, staged)
            staged.remarks += [NEWEST_FIRST] * newest_first
        else:
            if placed.height:
                self._spool.add(placed.drop_nulls("time").select(self._kept))
            if newest_first:
                staged.read_backwards(-_ROW)
        if self._titles:
            staged.remarks.append(
                f"{len(self._titles)} row(s) above the header are taken as a title"
            )
        if self._ahead:
            staged.remarks.append(
                f"{self._ahead:,} row(s) are dated in the future, the first in row "
                f"{self._first_ahead}; they are imported, but check the logger's clock"
            )
        staged.remarks += names.doubts(self._reader.names, in_workbook=self._table.in_workbook)
        self._describe(newest_first)
        return staged

    def _check_swapped_dates(self) -> None:
        """Refuse a workbook in which Excel has made dates of only those that fit its order."""
        text = self._clock.orders.left_as_text()
        if text and self._days and max(self._days) <= 12:
            raise PsdkError(
                f"some dates are text, as {text[1]!r} in row {text[0]}, and the rest are dates up "
                "to the 12th of a month, in which Excel has probably swapped day and month; "
                "import the logger's own file"
            )

    def _place_repeated_hour(self, newest_first: bool) -> pl.DataFrame:
        if not self._repeated_hour:
            return pl.DataFrame(schema={"position": pl.Int64, "time": pl.Int64})
        rows = pl.concat(self._repeated_hour).with_columns(first_time=_TIME)
        placed, staged = resolve_repeated_hour(rows, newest_first), self._staged
        for row in placed.drop_nulls("time").filter("change")["position"]:
            staged.remarks.append(f"row {row} is taken as the first after the clocks went back")
        if which := self._reading.repeated_hour:
            return placed.with_columns(pl.coalesce(_TIME, f"{which}_time"))
        reason = (
            f"this time came twice in {self._clock.zone.key}, and the order of the rows does not "
            "show which is meant; add the offset to it, or give --repeated-hour first or second"
        )
        unplaced = placed.filter(_TIME.is_null())
        staged.rejected.add(unplaced.select(pl.lit(reason).alias("reason"), _TEXT, row=_ROW))
        return placed

    def _describe(self, newest_first: bool) -> None:
        staged, header, forms = self._staged, self._header, self._clock.forms()
        kind = "unit log" if header.of_units else self._table.format
        kind += ", wide" * header.wide
        encoding = [words for label, words in self._table.how if label == "encoding"]
        staged.format = ", ".join([kind, *(words.split()[0] for words in encoding), *forms])
        how = [("format", kind), *self._table.how]
        if header.row:
            how.append(("header", f"row {header.row}"))
        for role, at in header.roles.items():
            labels = [columns.label(header, column) for column in at[:5]]
            words = (", " if role == "lines" else " + ").join(labels)
            how.append((role, words + f" and {len(at) - 5:,} more" * (len(at) > 5)))
        zone = staged.timezone or (
            "UTC, by the heading" if header.utc else "in the times themselves"
        )
        staged.how = [
            *how,
            ("time format", ", ".join([f"as in {self._example[:60]!r}", *forms])),
            ("zone", zone),
            ("order", "newest first" if newest_first else "oldest first"),
        ]
        if header.utc:
            staged.remarks.append("its times are read as UTC, since their heading says so")
