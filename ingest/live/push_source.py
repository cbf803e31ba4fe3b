"""A live source that pushes numbered batches over HTTP. docs/reference/sources.md has the terms."""

import hashlib
import threading
from collections.abc import Callable
from typing import Annotated, Literal, NotRequired
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from psdk.errors import OutOfTurnError, PsdkError
from psdk.records import BEGINNING, Receipt
from psdk.times import to_micros

from ..tabular.clock import AHEAD_US, TOO_FAR_AHEAD
from ..tabular.log_rows import check_fields
from .bearer import Token, bears
from .timeline import STATES, TimedTable, Timeline

LONGEST_BATCH = 4 * 2**20

_STRICT = ConfigDict(strict=True, extra="forbid")


class PushSource(TimedTable):
    kind: Literal["push"]
    token: Token = Field(repr=False)
    period_ms: Annotated[int, Field(ge=100, le=3_600_000)] = 1000

    @property
    def patience_us(self) -> int:
        """The source is silent if it is not complete up to this long ago."""
        return max(3 * self.period_ms, 2000) * 1000

    def opened(self, clock: Callable[[], int], opened: int) -> "PushReceiver":
        return PushReceiver(self, clock, opened)


@with_config(_STRICT)
class _Record(TypedDict):
    time: str
    line: str
    state: str | int
    channel: NotRequired[str | int | None]


@with_config(_STRICT)
class _Batch(TypedDict):
    stream: Annotated[str, Field(min_length=1, max_length=200)]
    number: Annotated[int, Field(ge=1, lt=2**53)]
    records: list[_Record]
    complete_until: NotRequired[str | None]
    now: NotRequired[str | None]


class Answer(TypedDict):
    added: int
    duplicates: int
    # The lines that stay UNKNOWN until their state is sent again.
    resend: list[str]


_BATCH = TypeAdapter(_Batch)


class PushReceiver(Timeline):
    _holds = False

    def __init__(self, source: PushSource, clock: Callable[[], int], opened: int) -> None:
        super().__init__(source, clock, opened)
        self._token = source.token
        self._turn = threading.Lock()
        # The stream and number of the last batch that was taken in this run.
        self._last = "", 0
        self._reason = "nothing has been pushed"

    def start(self) -> None:
        """Do nothing: each push brings its own thread."""

    def stop(self) -> None:
        """Do nothing: the store refuses a push that comes after the recording's end."""

    def admits(self, authorization: str) -> bool:
        return bears(authorization, self._token)

    def push(self, body: bytes, arrived: int) -> Answer:
        """Take a batch, and return once it is stored."""
        with self._turn:
            try:
                return self._push(body, arrived)
            except PsdkError as error:
                self._reason = f"its last push was refused: {error}"
                raise

    def _push(self, body: bytes, arrived: int) -> Answer:
        batch, zone = _parsed(body), self._store.zone()
        stream, number = batch["stream"], batch["number"]
        records = _records(batch["records"], zone, arrived)
        complete = _time("complete_until", batch.get("complete_until"), zone, arrived)
        theirs = _time("now", batch.get("now"), zone, arrived)
        text = records.write_csv().encode()
        digest = int.from_bytes(hashlib.sha256(text).digest()[:7]) if records.height else 0
        # A batch that the store could not take is still here. No second one joins it.
        if self._receipts:
            self._store.flush()
        if (stream, number - 1) != self._last and self._is_stored(stream, number, digest):
            return self._answer(0, records.height)
        if strangers := self._strangers(records["line"]):
            raise PsdkError(f"line {min(strangers)!r} {self._why_not_ours()}")

        stamps = [*records["time"].tail(1), *([] if complete is None else [complete])]
        # With nothing to go by, an empty batch says that there is nothing to tell as it is sent.
        edge = max(stamps, default=arrived + self._shift if theirs is None else theirs)
        lead = max(edge, theirs or BEGINNING) - arrived if stamps or theirs else None
        if lead is not None:
            self._compare_clocks(arrived, max(0, lead) if theirs is None else theirs - arrived)
        records = self._moved(records, arrived, lead)
        reach = edge - self._shift
        with self._lock:
            if stream != self._last[0]:
                self._break_off()
            self._last, self._reason = (stream, number), "nothing has been pushed"
            if arrived - reach > self._patience_us:
                self._reason = "what it pushes is old: it is catching up, or its clock is behind"
            self._take(records, reach, Receipt(batch=(stream, number, digest)))
        self._store.flush()
        return self._answer(records.height, 0)

    def _is_stored(self, stream: str, number: int, digest: int) -> bool:
        last, stored = self._store.batch(stream, number)
        if number > last + 1:
            raise OutOfTurnError(
                f"the next batch of this stream is number {last + 1}, not {number}; "
                "send that, or start another stream with number 1"
            )
        if stored not in (None, digest):
            raise OutOfTurnError(
                f"batch {number} of this stream is stored with other records; "
                "start another stream with number 1"
            )
        return stored is not None

    def _answer(self, added: int, duplicates: int) -> Answer:
        with self._lock:
            return Answer(added=added, duplicates=duplicates, resend=sorted(self._wanted))


def _parsed(body: bytes) -> _Batch:
    try:
        return _BATCH.validate_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(
            f"[{step}]" if isinstance(step, int) else f".{step:.40}" for step in first["loc"][:3]
        )
        raise PsdkError(f"{where[1:] or 'the batch'} is not as expected: {first['msg']}") from None


def _records(given: list[_Record], zone: ZoneInfo, now: int) -> pl.DataFrame:
    if not given:
        return STATES.to_frame()
    fields = {
        "time": [record["time"] for record in given],
        "line": [record["line"] for record in given],
        "state": [str(record["state"]) for record in given],
        "channel": [
            "" if record.get("channel") is None else str(record["channel"]) for record in given
        ],
    }
    rows = check_fields(pl.DataFrame(fields), zone, now)
    bad = rows.select("reason").with_row_index().drop_nulls()
    if bad.height:
        more = f" (and {bad.height - 1:,} more cannot be read)" * (bad.height > 1)
        raise PsdkError("records[{}]: {}".format(*bad.row(0)) + more)
    return rows.select(*STATES).cast(STATES)


def _time(key: str, text: str | None, zone: ZoneInfo, now: int) -> int | None:
    try:
        time = None if text is None else to_micros(text[:80], zone)
    except PsdkError as error:
        raise PsdkError(f"{key}: {error}") from None
    if time is not None and time > now + AHEAD_US:
        raise PsdkError(f"{key}: {text!r:.80} {TOO_FAR_AHEAD}")
    return time
