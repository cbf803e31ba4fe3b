"""A live source: follows a CSV log, or a folder of them, as it is written."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import AfterValidator, Field

from psdk.errors import PsdkError
from psdk.model.document import Name
from psdk.records import BEGINNING, REJECTED, Receipt
from psdk.times import zone_named

from ..files.text import LONGEST_ROW, encoding_of
from ..tabular.cells import Header
from ..tabular.clock import Clock, resolve_repeated_hour
from ..tabular.layout import another_header
from ..tabular.log_rows import MAY_BE_HEADER, headed_zone, read_text_rows
from ..tabular.reading import DateOrder, Epoch, Reading
from .log_tail import LogTail, Piece, header_in
from .timeline import STATES, SourceStore, ThreadedTimeline, TimedTable

log = logging.getLogger("psdk")

_PERIOD_S = 0.05
# A logger has this long to write a row down before the rules pass its time.
_WRITING_US = 200_000
# In the hour that comes twice, a row that is this near the present is of the present.
_NEAR_US = 600_000_000
_SHOWN = 1000
_MOST_ROWS, _MOST_PIECES = 100_000, 200

_TIME, _ROW, _REASON = pl.col("time"), pl.col("position"), pl.col("reason")


def _known(check: Callable[[str], object]) -> AfterValidator:
    def checked(name: str) -> str:
        try:
            check(name)
        except PsdkError as error:
            raise ValueError(str(error)) from None
        return name

    return AfterValidator(checked)


def _option(key: str) -> AfterValidator:
    def checked(value: dict[str, str]) -> dict[str, str]:
        for _, why in Reading.model_validate({key: value}).problems():
            raise ValueError(why)
        return value

    return AfterValidator(checked)


class FileSource(TimedTable):
    kind: Literal["file"]
    path: Name
    files: Name = "*.csv"
    timezone: Annotated[Name, _known(zone_named)] | None = None
    encoding: Annotated[Name, _known(lambda name: encoding_of(b"", name))] | None = None
    date_order: DateOrder | None = None
    epoch: Epoch | None = None
    columns: Annotated[dict[str, str], _option("columns")] = Field(default_factory=dict)
    states: Annotated[dict[str, str], _option("states")] = Field(default_factory=dict)
    quiet_ms: Annotated[int, Field(ge=100)] = 3_600_000

    @property
    def reading(self) -> Reading:
        return Reading(encoding=self.encoding, columns=self.columns, states=self.states)

    @property
    def patience_us(self) -> int:
        """The source is silent if its log cannot be read to the end for this long."""
        return 2_000_000

    def seen_from(self, folder: Path) -> Self:
        return self.model_copy(update={"path": str(folder.absolute() / self.path)})

    def opened(self, clock: Callable[[], int], opened: int) -> "Follower":
        return Follower(self, clock, opened)


class Follower(ThreadedTimeline):
    """Reads the rows that are added to a log."""

    _holds = True

    def __init__(self, source: FileSource, clock: Callable[[], int], opened: int) -> None:
        super().__init__(source, clock, opened)
        self._source = source
        self._zone = zone_named(source.timezone) if source.timezone else None
        # When the log was last seen to have no more, unless it has failed since.
        self._drained: int | None = None

    def resume(self, store: SourceStore) -> None:
        super().resume(store)
        source = self._source
        self._tail = LogTail(Path(source.path), source.files, source.reading, store.bookmark())

    def _run(self) -> None:
        busy = False
        while not self._stopping.wait(0 if busy else _PERIOD_S):
            busy = self.poll()

    def poll(self) -> bool:
        """Read the next piece. Returns whether there may be more to read at once."""
        with self._lock:
            rows, pieces = sum(map(len, self._waiting)), len(self._receipts)
        # The log itself keeps what the store cannot take.
        if rows > _MOST_ROWS or pieces > _MOST_PIECES:
            self._reason, self._drained = "it waits for the store", None
            return False
        try:
            return self._read()
        except Exception as error:
            if not isinstance(error, PsdkError) and self._reason != str(error):
                log.exception("Source %s failed", self._id)
            self._reason, self._drained = str(error), None
            return False

    def _read(self) -> bool:
        began = self._clock()
        piece = self._tail.next(began)
        alive = began - self._tail.changed <= self._source.quiet_ms * 1000
        # One that was silent must be complete up to the UNKNOWN that ends its backlog.
        reach = began if self._since is None else began - _WRITING_US
        if piece is None:
            if not alive:
                raise PsdkError(f"nothing has been written to {self._source.path} within quiet_ms")
            self._drained, self._reason = began, "the log is not read to its end"
            self._take(STATES.to_frame(), reach, None)
            return False
        arrived = self._clock()
        records, rejected, header = self._parsed(piece, arrived)
        place = piece.after
        newest = max([place.newest, *records["time"].top_k(1)])
        if known := records.filter(_TIME.le(place.known_until)).height:
            words = "Source %s: %s begins like a file that has been read; %d row(s) are passed over"
            log.warning(words, self._id, piece.name, known)
            records = records.filter(_TIME.gt(place.known_until))
        lead = None
        # Only a row that has just been written says anything about the logger's clock.
        if records.height and self._drained and arrived - self._drained <= self._patience_us:
            lead = records["time"][-1] - arrived
            self._compare_clocks(arrived, records["time"][-1] - min(arrived, self._tail.changed))
        records = self._moved(records, arrived, lead)
        bookmark = self._tail.done(piece.before, replace(place, header=header, newest=newest))
        self._take(
            records, reach if piece.last and alive else BEGINNING, Receipt(rejected, bookmark)
        )
        self._drained = began if piece.last else None
        for row, why, _ in rejected.head(1).iter_rows():
            log.warning("Source %s: row %d is rejected: %s", self._id, row, why)
        return not piece.last

    def _parsed(self, piece: Piece, now: int) -> tuple[pl.DataFrame, pl.DataFrame, Header]:
        """A piece's records, its rejected rows, and the header that holds after it."""
        zone, header = self._zone or self._store.zone(), piece.after.header
        source, rest, parts = self._source, piece.rows, []
        clock = Clock(zone, now, source.date_order, source.epoch, settled={})
        while True:
            clock.zone = headed_zone(header) or zone
            rows = read_text_rows(rest, header, clock, source.states, ended=piece.ended)
            rows, found = _up_to_another_header(rows, header, source.reading)
            parts.append(rows.select(*STATES, "second_time", "written", "text", _ROW, _REASON))
            if found is None:
                break
            header, rest = replace(found, row=header.row), rest.filter(_ROW.gt(found.row))
        rows = pl.concat(parts)
        if piece.endless:
            rows = rows.with_columns(reason=pl.lit(f"the row is over {LONGEST_ROW:,} characters"))
        rows = _in_one_hour(rows, clock.zone, now)
        if strangers := self._strangers(rows.filter(_REASON.is_null())["line"]):
            why = pl.format(f"line '{{}}' {self._why_not_ours()}", "line")
            stranger = pl.when(pl.col("line").is_in(list(strangers))).then(why)
            rows = rows.with_columns(pl.coalesce(_REASON, stranger))
        rejected = rows.drop_nulls("reason").select(
            row=_ROW,
            reason=pl.lit(f"{piece.name}: ") + _REASON,
            text=pl.col("text").str.slice(0, _SHOWN if piece.endless else None),
        )
        records = rows.filter(_REASON.is_null()).select(*STATES)
        return records.cast(STATES), rejected.cast(REJECTED), header


def _up_to_another_header(
    rows: pl.DataFrame, header: Header, reading: Reading
) -> tuple[pl.DataFrame, Header | None]:
    """The rows before a different header, and that header. A restarted logger writes one."""
    again, found = [], None
    for text, row in rows.filter(MAY_BE_HEADER).select("text", _ROW).rows():
        other = another_header(text, header, reading)
        if other is header:
            again.append(row)
        elif other and (other := header_in(text, reading)) and not other.of_units:
            rows, found = rows.filter(_ROW.lt(row)), replace(other, row=row)
            break
    return rows.filter(~_ROW.is_in(again)), found


def _in_one_hour(rows: pl.DataFrame, zone: ZoneInfo, now: int) -> pl.DataFrame:
    """Settle the times of the hour that comes twice: by the present, or as an import does."""
    second = pl.col("second_time")
    twice = _REASON.is_null() & _TIME.ne(second)
    if not rows.select(twice.any()).item():
        return rows
    good = rows.filter(_REASON.is_null())
    good = good.with_columns(index=pl.int_range(pl.len()), step=pl.col("written").diff())
    ordered = resolve_repeated_hour(good.filter(twice), newest_first=False)
    near = (
        pl.when((instant - now).abs().le(_NEAR_US)).then(instant) for instant in (_TIME, second)
    )
    why = f"this time came twice in {zone.key}, and nothing shows which is meant"
    return (
        rows.join(ordered.select(_ROW, by_order=_TIME), "position", "left", maintain_order="left")
        .with_columns(time=pl.when(twice).then(pl.coalesce("by_order", *near)).otherwise(_TIME))
        .with_columns(pl.coalesce(_REASON, pl.when(_TIME.is_null()).then(pl.lit(why))))
    )
