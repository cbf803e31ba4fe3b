"""A unit's event pool, polled or pushed over HTTP. docs/reference/units.md has the terms."""

import http.client
import json
from collections.abc import Iterator
from typing import Annotated, Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from psdk.errors import PsdkError
from psdk.model.document import Name, Table
from psdk.records import REJECTED, frame_of
from psdk.times import to_micros

from ..tabular.clock import AHEAD_US, EARLIEST, TOO_FAR_AHEAD
from ..tabular.unit_log import CHECKS, COLUMNS, EVENT
from .bearer import Token

LONGEST_REPORT = 2**24

_GIVEN = pl.Schema(
    {
        "time": pl.Int64,
        **{f"{column}_text": pl.String for column in COLUMNS[1:]},
        "position": pl.Int64,
    }
)
_TIMEOUT_S = 3.0


def _check_url(url: str) -> str:
    parts = urlsplit(url)
    plain = url.isascii() and " " not in url and parts.username is None and parts.port != 0
    if parts.scheme not in ("http", "https") or not parts.hostname or not plain:
        raise ValueError("expected an address such as http://192.0.2.1:8080/events, with no login")
    return url


class UnitSource(Table):
    id: Name
    # With none, the unit pushes.
    url: Annotated[Name, AfterValidator(_check_url)] | None = None
    token: Token | None = None
    period_ms: Annotated[int, Field(ge=100, le=3_600_000)] = 1000

    def faults(self) -> Iterator[str]:
        if self.url is None and self.token is None:
            yield "needs a url to poll, or a token with which it is pushed"

    @property
    def patience_us(self) -> int:
        """With no report for this long, the source is silent."""
        return max(3 * self.period_ms, 2000) * 1000


class _Event(BaseModel):
    """An event with only its number checked, so that a bad one does not hold up those after it."""

    model_config = ConfigDict(strict=True, extra="allow")
    number: Annotated[int, Field(ge=1, lt=2**53)]


class Report(BaseModel):
    model_config = ConfigDict(strict=True)
    # It changes whenever the numbers start again.
    pool: Annotated[str, Field(max_length=200)] = ""
    events: list[_Event]
    # The time by the unit's clock, as it sends this.
    now: str | None = None

    def rows(self, zone: ZoneInfo, now: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The events, with their numbers as positions, and those that are rejected."""
        events, rejected = [], []
        for event in self.events:
            given = {"text": ""} | (event.model_extra or {})
            try:
                events.append((*_read_event(given, zone, now), event.number))
            except PsdkError as error:
                rejected.append((event.number, str(error), json.dumps(given)))
        rows = frame_of(events, _GIVEN).with_columns(
            reason=pl.coalesce(pl.when(check).then(why) for check, why in CHECKS)
        )
        text = pl.concat_str("^.*_text$", separator=",")
        bad = rows.drop_nulls("reason").select(row="position", reason="reason", text=text)
        good = rows.filter(pl.col("reason").is_null()).select(EVENT)
        return good, pl.concat([frame_of(rejected, REJECTED), bad])


def _read_event(given: dict[str, Any], zone: ZoneInfo, now: int) -> tuple[int, str, str, str]:
    for key in COLUMNS:
        if not isinstance(given.get(key), str):
            raise PsdkError(f"the {key} is missing, or is not text")
    time = to_micros(given["time"], zone)
    if not EARLIEST <= time <= now + AHEAD_US:
        why = "is before 1971" if time < EARLIEST else TOO_FAR_AHEAD
        raise PsdkError(f"time {given['time']!r} {why}")
    return time, given["unit"].strip(), given["kind"].strip(), given["text"].strip()


def read_report(body: bytes) -> Report:
    if len(body) > LONGEST_REPORT:
        raise PsdkError(f"the report is larger than {LONGEST_REPORT // 2**20} MiB")
    try:
        return Report.model_validate_json(body.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(
            f"[{step}]" if isinstance(step, int) else f".{step}" for step in first["loc"]
        )
        raise PsdkError(f"the report{where} is not as expected: {first['msg']}") from None


def fetch(source: UnitSource, after: int) -> Report:
    """Ask for the events after a number. No proxy is used, and no redirection followed."""
    url = urlsplit(source.url or "")
    connect = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    link = connect(url.netloc, timeout=_TIMEOUT_S)
    headers = {"Authorization": f"Bearer {source.token}"} if source.token else {}
    query = "&".join(filter(None, (url.query, f"after={after}")))
    try:
        link.request("GET", f"{url.path or '/'}?{query}", headers=headers)
        reply = link.getresponse()
        body = reply.read(LONGEST_REPORT + 1)
    except (OSError, http.client.HTTPException) as error:
        raise PsdkError(f"{url.netloc} does not answer ({error})") from None
    finally:
        link.close()
    if reply.status != 200:
        raise PsdkError(f"{url.netloc} answers with status {reply.status}")
    return read_report(body)
