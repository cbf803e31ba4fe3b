"""Formats figures for people, and never rounds one into a claim that is not true."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any, Literal

Kind = Literal["text", "count", "seconds", "duration", "share", "change", "time", "day"]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def share(part: float) -> str:
    """A percentage, rounded down so that only the whole is 100 %."""
    if 0 < part < 0.0001:
        return "under 0.01 %"
    return f"{math.floor(round(part * 10_000, 9)) / 100:g} %"


def duration(seconds: float) -> str:
    if 0 < seconds < 0.001:
        return "under 1 ms"
    if 0 < seconds < 1:
        return f"{seconds * 1000:.0f} ms"
    if round(seconds, 1) < 60:
        return f"{round(seconds, 1):g} s"
    if round(seconds) < 3600:
        return _two_units(round(seconds), 60, "min", "s")
    if round(seconds / 60) < 48 * 60:
        return _two_units(round(seconds / 60), 60, "h", "min")
    return _two_units(round(seconds / 3600), 24, "d", "h")


def _two_units(amount: int, ratio: int, large: str, small: str) -> str:
    whole, rest = divmod(amount, ratio)
    return f"{whole} {large} {rest} {small}" if rest else f"{whole} {large}"


def came_twice(when: datetime) -> bool:
    return when.replace(fold=0).utcoffset() != when.replace(fold=1).utcoffset()


def moment(when: datetime) -> str:
    """A time by the local clock, with its offset only in the hour that came twice."""
    return when.isoformat(" ", "seconds")[: None if came_twice(when) else 19]


def period(start: datetime, end: datetime) -> str:
    """A period whose end is not included, as dates if it consists of whole days."""
    before, last = (
        datetime.fromtimestamp(edge.timestamp() - 1e-6, edge.tzinfo).date() for edge in (start, end)
    )
    if before == start.date() or last == end.date():
        return f"{moment(start)} to {moment(end)}"
    return f"{last:%A} {last}" if last == start.date() else f"{start.date()} to {last}"


AS_TEXT: dict[Kind, Callable[[Any], str]] = {
    "text": str,
    "day": str,
    "count": "{:,}".format,
    "seconds": "{:.2f} s".format,
    "change": lambda change: f"{round(change * 100, 1) + 0:+.1f} %",
    "duration": duration,
    "share": share,
    "time": moment,
}
