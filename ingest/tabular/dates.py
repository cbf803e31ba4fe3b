"""Reads the text around a time of day, and works out which of a date's numbers is the day."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import lru_cache

from psdk.errors import PsdkError

from .words import DATE_FILLERS, HALF_DAYS, MONTHS, ZONES, folded

ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_EPOCH = date(1970, 1, 1)
_AFTER = re.compile(
    r"\s*(?:(?P<half>[ap]\.? ?m|ap|ip|de|du|vorm|nachm)\b\.?)?\s*(?:uhr)?\s*"
    rf"(?:\(?(?P<zone>{'|'.join(ZONES)})(?![a-z])\)?)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?(?![-./:\d]))?"
    r"(?P<rest>.*)",
    re.DOTALL,
)
# The orders in which somebody writes dates of each shape, the commonest first.
_DOTTED = ".yyyy"
_WRITTEN = {"/yy": ("dmy", "mdy"), ".yy": ("dmy", "ymd"), "name": ("dmy",)}


@dataclass(frozen=True)
class Around:
    # Dates of one shape have one order throughout a file. It is empty if the order is plain.
    shape: str
    # The day, counted from 1970, under each order that gives one.
    days: dict[str, int]
    half_day: int | None
    offset_minutes: int | None


@lru_cache(maxsize=4096)
def around(before: str, after: str) -> Around | None:
    """Read the text on the two sides of a time of day. None if it is not a date and the like."""
    found = _AFTER.fullmatch(after.lower())
    assert found
    if re.search(r"(?<!\d{4}):$", before):
        return None
    half = HALF_DAYS[folded(found["half"])] if found["half"] else None
    offset = ZONES[found["zone"]] * 60 if found["zone"] else None
    if found["sign"]:
        if offset:
            return None
        offset = int(f"{found['sign']}1") * (int(found["hours"]) * 60 + int(found["minutes"] or 0))
    text = f"{before} {found['rest']}"
    numbers, months = re.findall(r"[0-9]+", text), []
    for word in map(folded, re.findall(r"[^\W0-9_]+", text)):
        if word in MONTHS:
            months.append(MONTHS[word])
        # Before the time, "am" is the German "on".
        elif word in HALF_DAYS and word != "am" and half is None:
            half = HALF_DAYS[word]
        elif word not in DATE_FILLERS:
            return None
    shape, readings = _named(text, numbers, months) if months else _numeric(text, numbers)
    days = {order: day for order, parts in readings.items() if (day := _day(*parts)) is not None}
    return Around(shape, days, half, offset) if days else None


_Readings = tuple[str, dict[str, tuple[str, str, str]]]


def _numeric(text: str, numbers: list[str]) -> _Readings:
    if list(map(len, numbers)) == [8]:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) != 3:
        return "", {}
    a, b, c = numbers
    if len(a) == 4:
        return "", {"": (a, b, c)}
    mark = re.findall(r"[0-9]([^0-9])", text)[0]
    return mark + "y" * len(c), {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}


def _named(text: str, numbers: list[str], months: list[int]) -> _Readings:
    if len(numbers) != 2 or len(months) != 1:
        return "", {}
    (a, b), month = numbers, str(months[0])
    if len(a) == 4:
        return "", {"": (a, month, b)}
    if len(b) == 4 or not text.lstrip()[0].isdigit():
        return "", {"": (b, month, a)}
    return ".yy" if "." in text else "name", {"dmy": (b, month, a), "ymd": (a, month, b)}


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) in (2, 4) and len(month) <= 2 and len(day) <= 2:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        with suppress(ValueError):
            return (date(century + int(year), int(month), int(day)) - _EPOCH).days
    return None


@dataclass
class _ShapeDates:
    rows: int = 0
    # For each date, by the days that it may be: its first row, and how it is written there.
    dates: dict[tuple[tuple[str, int], ...], tuple[int, str]] = field(default_factory=dict)


class DateOrders:
    """Gathers what a file's dates show of their order. Only its end gives the verdict."""

    def __init__(
        self, given: str | None, last_day: int, settled: dict[str, str | None] | None
    ) -> None:
        """With `settled`, nothing is worked out: a shape that it lacks has no order."""
        self._given, self._last_day, self._settled = given, last_day, settled
        self._shapes: dict[str, _ShapeDates] = {}
        # The order in which each shape is being read.
        self.used: dict[str, str | None] = {}

    def note(self, found: Around, row: int, text: str, rows: int) -> None:
        if not found.shape:
            return
        seen = self._shapes.setdefault(found.shape, _ShapeDates())
        seen.rows += rows
        usual = _WRITTEN.get(found.shape, tuple(ORDER_WORDS))
        days = tuple(
            (order, day)
            for order, day in found.days.items()
            if order in usual and (found.shape.endswith("yyyy") or day <= self._last_day)
        )
        if days:
            seen.dates[days] = min((row, text), seen.dates.get(days, (row, text)))

    def day(self, found: Around) -> tuple[int | None, str | None]:
        """The day, or else why there is none."""
        if not found.shape:
            return found.days[""], None
        if found.shape not in self.used:
            self.used[found.shape] = self._order(found.shape)
        order = self.used[found.shape]
        if order is None and len(set(found.days.values())) > 1:
            return None, "does not show which number is the day; give --date-order"
        if order is None:
            return next(iter(found.days.values())), None
        if order not in found.days:
            return None, f"is no date if it has the {ORDER_WORDS[order]}"
        return found.days[order], None

    def _order(self, shape: str) -> str | None:
        if self._given and (shape, self._given) != ("name", "mdy"):
            return self._given
        if self._settled is not None:
            return self._settled.get(shape, "dmy" if shape in (_DOTTED, "name") else None)
        return next(iter(self._possible(shape)), None)

    def _possible(self, shape: str) -> list[str]:
        """The orders that fit every date, as far as they give different days."""
        dates = [dict(days) for days in self._shapes[shape].dates]
        fitting = [order for order in ORDER_WORDS if all(order in days for days in dates)]
        if shape == _DOTTED:
            # Nobody's custom is month first with dots, so one slip must not turn a file round.
            if fitting != ["mdy"]:
                return ["dmy"]
            return ["mdy", "dmy"] if any(len({*days.values()}) > 1 for days in dates) else fitting
        readings = {tuple(days[order] for days in dates): order for order in reversed(fitting)}
        if not shape.endswith("yyyy"):
            # Taking the day for the year puts each of a log's days in a year of its own.
            near = [
                reading
                for reading in readings
                if len({_date(day).year for day in reading}) < len(reading)
            ]
            readings = {reading: readings[reading] for reading in near or readings}
        return [order for order in ORDER_WORDS if order in readings.values()]

    def verdict(self, rows: int) -> dict[str, str | None]:
        """The order of each shape. A few stray rows in doubt are no reason to refuse the file."""
        if self._given or self._settled is not None:
            return self.used
        orders: dict[str, str | None] = {}
        for shape, seen in self._shapes.items():
            possible = self._possible(shape)
            orders[shape] = possible[0] if len(possible) == 1 else None
            if len(possible) != 1 and seen.rows * 2 >= rows:
                raise PsdkError(_doubt(seen, possible))
        return orders

    def left_as_text(self) -> tuple[int, str] | None:
        """The first such date, if none of them could be taken in two orders."""
        seen = [gathered for shape, gathered in self._shapes.items() if shape.endswith("yyyy")]
        dates = {days: first for gathered in seen for days, first in gathered.dates.items()}
        return min(dates.values()) if dates and all(len(days) == 1 for days in dates) else None


def _date(day: int) -> date:
    return _EPOCH + timedelta(day)


def _doubt(seen: _ShapeDates, possible: list[str]) -> str:
    by_row = [
        (*first, dict(days))
        for days, first in sorted(seen.dates.items(), key=lambda entry: entry[1])
    ]
    for row, text, days in by_row:
        meanings = {order: days[order] for order in possible if order in days}
        if len(set(meanings.values())) > 1:
            either = " or ".join(
                f"{_date(day).day} {_date(day):%B %Y}" for day in meanings.values()
            )
            return (
                f"the order of day and month is ambiguous: {text!r} in row {row} may be {either}, "
                f"and no other date settles it; give --date-order {' or '.join(meanings)}"
            )
    against = {
        next((row, text) for row, text, days in by_row if order not in days)
        for order in {order for *_, days in by_row for order in days}
    }
    rows = " and ".join(f"{text!r} in row {row}" for row, text in sorted(against))
    return (
        f"its dates have day and month in different orders, as in {rows}; give --date-order dmy, "
        "mdy or ymd, and the rows that do not fit are rejected"
    )
