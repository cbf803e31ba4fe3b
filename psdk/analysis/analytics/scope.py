"""The times that analytics are about: a period, the look-back that ends with it, and its year."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Self
from zoneinfo import ZoneInfo

import polars as pl
from typing_extensions import TypedDict

from psdk.errors import PsdkError
from psdk.store.history import History
from psdk.times import to_datetime, to_micros, to_text, zone_named

LOOK_BACK_DAYS = 30
_MOST_DAYS = 3660


class ReportPeriod(TypedDict, total=False):
    """A day as typed, or a period without its end. The default is the last recorded day."""

    day: str | None
    start: str | None
    end: str | None
    timezone: str | None
    look_back_days: int | None


def day_start(day: date, zone: ZoneInfo) -> int:
    """The first instant of a day, also where the clocks skip or repeat midnight."""
    return round(datetime.combine(day, time.min, zone).timestamp()) * 1_000_000


@dataclass(frozen=True)
class Scope:
    zone: ZoneInfo
    start: int
    # The first instant after the period.
    end: int
    # Nothing is known from here on: the period's end, or just after the recording's.
    known_end: int
    look_back_days: int

    @classmethod
    def of(cls, history: History, asked: ReportPeriod) -> Self:
        timezone, days = asked.get("timezone"), asked.get("look_back_days")
        zone = history.catalog.zone if timezone is None else zone_named(timezone)
        start, end = _period(history, asked, zone)
        if start >= end:
            raise PsdkError(
                f"the period starts at {to_text(start, zone)}, which is not before its end at "
                f"{to_text(end, zone)}"
            )
        days = LOOK_BACK_DAYS if days is None else days
        if not 1 <= days <= _MOST_DAYS or end - start > _MOST_DAYS * 86_400_000_000:
            raise PsdkError(f"a look-back has 1 to {_MOST_DAYS} days, and a period no more")
        until = history.recorded_until
        return cls(zone, start, end, start if until is None else min(end, until + 1), days)

    @property
    def last_day(self) -> date:
        return to_datetime(self.end - 1, self.zone).date()

    def start_of_last(self, days: int) -> int:
        return day_start(self.last_day - timedelta(days - 1), self.zone)

    @property
    def look_back(self) -> int:
        """The start of the look-back, which is never shorter than the period."""
        return min(self.start, self.start_of_last(self.look_back_days))

    @property
    def year(self) -> int:
        """The start of the last day's calendar year."""
        return day_start(date(self.last_day.year, 1, 1), self.zone)

    @property
    def earliest(self) -> int:
        return min(self.look_back, self.year)

    @cached_property
    def days(self) -> pl.DataFrame:
        """The look-back's days, with the start and the end of the part that is in it."""
        first = to_datetime(self.look_back, self.zone).date()
        days = [first + timedelta(offset) for offset in range((self.last_day - first).days + 1)]
        edges = [self.look_back, *(day_start(day, self.zone) for day in days[1:]), self.end]
        return pl.DataFrame({"day": days, "start": edges[:-1], "end": edges[1:]})

    def day_of(self, times: pl.Expr) -> pl.Expr:
        return self.dated(times).dt.date()

    def dated(self, times: pl.Expr) -> pl.Expr:
        return times.cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(self.zone.key)


def seconds(micros: pl.Expr) -> pl.Expr:
    return (micros / 1e6).round(6)


def _period(history: History, asked: ReportPeriod, zone: ZoneInfo) -> tuple[int, int]:
    typed, start, end = asked.get("day"), asked.get("start"), asked.get("end")
    if typed is not None and (start is not None or end is not None):
        raise PsdkError("give either a day or a period, not both")
    if start is not None or end is not None:
        return (
            _recording(history)[0] if start is None else to_micros(start, zone),
            _recording(history)[1] + 1 if end is None else to_micros(end, zone),
        )
    if typed is None:
        first, last = _recording(history)
        # A recording that stops on the stroke of midnight has nothing of the new day.
        day = to_datetime(max(first, last - 1), zone).date()
    else:
        day = _read_day(typed)
    return day_start(day, zone), day_start(day + timedelta(1), zone)


def _recording(history: History) -> tuple[int, int]:
    """The first and last recorded instants. A live recording ends now, whatever files say."""
    first, last = history.recorded_from, history.live_until or history.recorded_until
    if first is None or last is None:
        raise PsdkError("nothing has been recorded yet, so give a day, or both ends of a period")
    return min(first, last), last


def _read_day(text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise PsdkError(f"{text!r} is not a day; expected a date such as 2026-03-02") from None
    if not 1900 <= day.year <= 2999:
        raise PsdkError(f"{text!r} is not between the years 1900 and 2999")
    return day
