"""Times as people type and read them."""

import re
import threading
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

from psdk.errors import PsdkError, nearest

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# A URL turns the plus of an offset into a space.
_LOST_PLUS = re.compile(r"(?<=[T ]\d\d:\d\d)([:.,\d]*) (\d\d:?\d\d)$")


def now() -> int:
    return time.time_ns() // 1_000_000 * 1000


class SteadyClock:
    """The wall clock, but never going back.

    When that is set back, this runs a tenth slow until it is caught up. So records stay in order,
    and timers still run out.
    """

    def __init__(self, not_before: int) -> None:
        self._lock = threading.Lock()
        self._time = not_before
        self._ticks_ns = time.monotonic_ns()

    def __call__(self) -> int:
        with self._lock:
            ticks_ns, previous = time.monotonic_ns(), self._ticks_ns
            self._time = max(now(), self._time + (ticks_ns - previous) * 9 // 10_000)
            self._ticks_ns = ticks_ns
            return self._time // 1000 * 1000


def zone_named(name: str) -> ZoneInfo:
    # "localtime" is a valid key on some systems, and would bring in the machine's zone.
    if name not in ("localtime", "posixrules", "Factory"):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            pass
    hint = nearest(name, available_timezones() - {"localtime"})
    raise PsdkError(f"{name!r} is not a time zone; expected a name such as Europe/Budapest{hint}")


def to_micros(when: str, zone: ZoneInfo) -> int:
    """Read a time. One with no offset is in `zone`, where it must be exactly one instant."""
    moment = _parse(when)
    if not 1900 <= moment.year <= 2999:
        raise PsdkError(f"{when!r} is not between the years 1900 and 2999")
    if moment.tzinfo is None:
        first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        if first.timestamp() > second.timestamp():
            raise PsdkError(f"{moment} does not exist in {zone.key}: the clocks skipped it")
        if first.timestamp() < second.timestamp():
            raise PsdkError(
                f"{moment} came twice in {zone.key}; "
                f"write {first.isoformat()} or {second.isoformat()}"
            )
        moment = first
    return (moment - _EPOCH) // _MICROSECOND


def _parse(text: str) -> datetime:
    cleaned = re.sub(r"\s*(UTC|z)$", "Z", " ".join(text.split()))
    cleaned = re.sub(r"(?<=\d)([T ])(\d:)", r"\g<1>0\2", cleaned)
    try:
        return datetime.fromisoformat(_LOST_PLUS.sub(r"\1+\2", cleaned))
    except ValueError:
        raise PsdkError(
            f"{text!r} is not a time; expected a date and a time such as 2026-03-02 08:05:00.500, "
            "with or without an offset"
        ) from None


def to_datetime(micros: int, zone: ZoneInfo) -> datetime:
    return (_EPOCH + micros * _MICROSECOND).astimezone(zone)


def to_text(micros: int, zone: ZoneInfo) -> str:
    """ISO 8601 with an offset, to the millisecond unless that would lose something."""
    precision = "microseconds" if micros % 1000 else "milliseconds"
    return to_datetime(micros, zone).isoformat(timespec=precision)
