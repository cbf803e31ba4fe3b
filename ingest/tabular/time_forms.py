"""The ways in which logs write a time, each turned into microseconds as written.

A form takes `text` and `position`. It gives `written`, the `offset` if the text has one, and
perhaps `why` it is no time.
"""

import re
from functools import lru_cache
from typing import Literal

import polars as pl

from .dates import DateOrders, around

DAY_US = 86_400_000_000
MINUTE_US = 60_000_000
# What Excel calls 1 January 1970.
EXCEL_DAYS = {"excel": 25_569, "excel-1904": 24_107}
NUMBER = r"^[0-9]{1,19}(?:[.,][0-9]+)?$"

_FRACTION = r"(?:[.,](?P<fraction>[0-9]{1,9})|:(?P<millis>[0-9]{3}|[0-9]{6}))?"
_REST = r"(?P<after>|[^0-9:.,].*|, .*)$"
_CLOCKS = (
    r"^(?P<before>|.*?[^0-9+])(?P<hour>[0-9][0-9]?):(?P<minute>[0-9][0-9]?)"
    rf"(?::(?P<second>[0-9][0-9]?){_FRACTION})?{_REST}",
    # Finnish has dots.
    r"^(?P<before>.*?[\sT])(?P<hour>[0-9][0-9]?)\.(?P<minute>[0-9]{2})"
    rf"(?:\.(?P<second>[0-9]{{2}}){_FRACTION})?{_REST}",
    r"^(?P<before>(?:19|20)[0-9]{6}[T _-]?|.*[^0-9][0-9]{1,4}\.?[T ])(?P<hour>[0-9]{2})"
    r"(?P<minute>[0-9]{2})(?P<second>[0-9]{2})"
    rf"(?:[.,](?P<fraction>[0-9]{{1,9}})|(?P<millis>[0-9]{{3}}))?{_REST}",
)
_UNIFORM = re.compile(
    r"\d{4}([-./])\d\d([-./])\d\d(T|\.? )\d\d:\d\d:\d\d(?:([.,:])(\d{3}|\d{6}))?"
    r"(Z|[+-](?:0\d|1[0-4]):[0-5]\d)?",
    re.ASCII,
)
# The date that a workbook gives to a time of day by itself.
_NO_DAY = r"^(?:1899-12-3[01]|1904-01-01)[ T]"
_DAY_FRACTION = r"^(?:0|0?[.,][0-9]+|[0-9](?:[.,][0-9]+)?[Ee]-[0-9]+)$"
_SERIAL = r"^[0-9]{5}(?:[.,][0-9]+)?$"
_UNITS = {10: "s", 13: "ms", 16: "us", 19: "ns"}
# From the year 2000 to 2100. Outside that, five digits are more likely a count of something.
_LIKELY_SERIALS = (36_526, 73_050)
_AROUND = pl.Schema({"day": pl.Int64, "half_day": pl.Int64, "offset": pl.Int64, "why": pl.String})

_TEXT, _ROW = pl.col("text"), pl.col("position")

Kind = Literal["both", "date", "clock", "number"]


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind | None:
    """Whether one cell has a date, a time of day, both, or a number that may be a time."""
    if not 4 <= len(cell) <= 100 or not re.search("[0-9]", cell):
        return None
    if re.match(_NO_DAY, cell) or re.match(r"0[.,][0-9]{3,}$", cell):
        return "clock"
    for pattern in _CLOCKS:
        if found := re.match(pattern, cell):
            if around(found["before"], found["after"]):
                return "both"
            if around(f"2000-01-01 {found['before']}", found["after"]):
                return "clock"
    if re.match(NUMBER, cell):
        whole = re.split("[.,]", cell)[0]
        low, high = _LIKELY_SERIALS
        if (len(whole) in _UNITS and whole[0] in "12") or low <= int(whole) <= high:
            return "number"
    return "date" if around(cell, "") else None


def plain(text: pl.Expr) -> pl.Expr:
    """The form that we write ourselves, with any number of decimals."""
    return text.str.to_datetime(
        "%Y-%m-%d %H:%M:%S%.f", time_unit="us", strict=False, cache=False
    ).cast(pl.Int64)


def uniform(texts: pl.Series) -> pl.DataFrame:
    """Reads those texts that are laid out just as the middle one, if that has the year first.

    A form of fixed width is read several times faster than any other.
    """
    written, offset = pl.lit(None, pl.Int64), pl.lit(None, pl.Int64)
    if found := _UNIFORM.fullmatch((texts[len(texts) // 2] if len(texts) else None) or ""):
        a, b, gap, point, decimals, zone = found.groups("")
        form = f"%Y{a}%m{b}%d{gap}%H:%M:%S{point}{f'%{len(decimals)}f' if point else ''}{zone}"
        times = _TEXT.str.to_datetime(form, time_unit="us", strict=False, cache=False)
        written = pl.when(_TEXT.str.len_bytes().eq(len(found[0]))).then(times.cast(pl.Int64))
        if zone and (meaning := around("2000-01-01 ", zone)):
            offset = pl.lit((meaning.offset_minutes or 0) * MINUTE_US, pl.Int64)
    rows = texts.to_frame("text").with_columns(written=written, offset=offset)
    return rows.select("written", "offset", why=pl.lit(None, pl.String))


def _float(text: pl.Expr) -> pl.Expr:
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def joined(dates: pl.Series, times: pl.Series, excel: str) -> pl.Series:
    """A column of dates and one of times as one text, also as a spreadsheet has stored them."""
    date, time = pl.col("date"), pl.col("time")
    rows = pl.DataFrame({"date": dates, "time": times})
    spellings = rows.select(date.drop_nulls().unique())
    days = date.str.head(5).cast(pl.Int32, strict=False) - EXCEL_DAYS[excel]
    spellings = spellings.with_columns(
        bare=pl.when(date.str.contains(_SERIAL))
        .then(days.cast(pl.Date).cast(pl.String))
        .otherwise(date.str.replace(r"(?i)[ T]+[0-9]{1,2}:[0-9][0-9:.,]*( ?[ap]m)?$", ""))
    )
    rows = rows.join(spellings, on="date", how="left", maintain_order="left")
    # Beside a date in text, 0.25 is the Finnish for 00:25.
    finnish = time.str.contains(r"^0\.[0-9]{2}$") & date.eq(pl.col("bare"))
    fraction = time.str.contains(_DAY_FRACTION) & ~finnish
    clock = time.str.replace(_NO_DAY, "")
    if rows.select(fraction.any()).item():
        millis = pl.when(fraction).then(_float(time) * 86_400_000).round().clip(0, 86_399_999)
        as_text = (millis.cast(pl.Int64) * 1_000_000).cast(pl.Time).dt.to_string("%H:%M:%S%.3f")
        clock = pl.coalesce(as_text, clock)
    return rows.select(pl.col("bare") + " " + clock).to_series()


def worded(rows: pl.DataFrame, orders: DateOrders) -> pl.DataFrame:
    """The rows that have a time of day, and whether it is `to_the_minute`.

    What stands around it repeats, so each spelling of that is worked out once.
    """
    parts = []
    for pattern in _CLOCKS:
        found = rows.with_columns(_TEXT.str.head(100).str.extract_groups(pattern).struct.unnest())
        parts.append(found.drop_nulls("hour"))
        rows = rows.filter(found["hour"].is_null())
        if rows.is_empty():
            break
    found = pl.concat(parts)
    spellings = found.group_by("before", "after").agg(_ROW.first(), _TEXT.first(), pl.len())
    meanings = [around(*sides) for sides in spellings.select("before", "after").iter_rows()]
    for meaning, (*_, row, text, count) in zip(meanings, spellings.iter_rows(), strict=True):
        if meaning:
            orders.note(meaning, row, text, count)
    known: list[tuple[object, ...]] = []
    for meaning in meanings:
        day, why = orders.day(meaning) if meaning else (None, None)
        known.append((day, meaning and meaning.half_day, meaning and meaning.offset_minutes, why))
    spellings = spellings.select("before", "after").hstack(
        pl.DataFrame(known, _AROUND, orient="row")
    )
    hour, minute, second = (pl.col(part).cast(pl.Int64) for part in ("hour", "minute", "second"))
    half, second = pl.col("half_day"), second.fill_null(0)
    hour = (
        pl.when(half.is_null() | (hour.gt(12) & half.eq(12)))
        .then(hour)
        .when(hour.is_between(1, 12) | (hour.eq(0) & half.eq(0)))
        .then(hour % 12 + half)
    )
    micros = pl.coalesce("fraction", "millis").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
    seconds = ((pl.col("day") * 24 + hour) * 60 + minute) * 60 + second
    return found.join(spellings, on=["before", "after"]).select(
        "index",
        written=pl.when(hour < 24, minute < 60, second < 60).then(
            seconds * 1_000_000 + micros.fill_null(0)
        ),
        offset=pl.col("offset") * MINUTE_US,
        why="why",
        to_the_minute=pl.col("second").is_null(),
    )


def counted(rows: pl.DataFrame, epoch: str | None, excel: str | None) -> pl.DataFrame:
    """Numbers, with their `unit` and their count of `decimals`. The size shows the unit."""
    whole, digits, unit = pl.col("whole"), pl.col("digits"), pl.col("unit")
    part = _TEXT.str.replace(",", ".", literal=True).str.split_exact(".", 1).struct.field
    rows = rows.with_columns(
        whole=part("field_0").cast(pl.Int64, strict=False),
        length=part("field_0").str.len_bytes(),
        digits=part("field_1").fill_null(""),
    )
    by_size = pl.col("length").replace_strict(_UNITS, default=None, return_dtype=pl.String)
    serial = pl.when(whole.is_between(*_LIKELY_SERIALS)).then(pl.lit(excel, pl.String))
    rows = rows.with_columns(unit=pl.lit(epoch) if epoch else pl.coalesce(by_size, serial))
    nanos = digits.str.pad_end(9, "0").str.head(9).cast(pl.Int64)
    # Excel keeps milliseconds, in a float that is a little off.
    millis = (_float("0." + digits) * 86_400_000).round().cast(pl.Int64)
    forms = {
        "s": whole.clip(0, 10**12) * 1_000_000 + (nanos + 500) // 1000,
        "ms": whole.clip(0, 10**15) * 1000 + (nanos + 500_000) // 1_000_000,
        "us": whole,
        "ns": whole // 1000,
    } | {
        name: (whole.clip(0, 10**6) - days) * DAY_US + millis * 1000
        for name, days in EXCEL_DAYS.items()
    }
    used = [unit for unit in rows["unit"].unique() if unit] or ["us"]
    why = "is a number, but not of this century as a count from 1970 or Excel date; give --epoch"
    return rows.select(
        "index",
        written=pl.coalesce(pl.when(unit.eq(name)).then(forms[name]) for name in used),
        offset=pl.when(~unit.is_in(list(EXCEL_DAYS))).then(pl.lit(0, pl.Int64)),
        why=pl.when(unit.is_null()).then(pl.lit(why)),
        unit=unit,
        decimals=digits.str.len_bytes(),
    )


def why_not(text: pl.Expr) -> pl.Expr:
    """The reason to give for a text that fits no form."""
    again = "import the logger's own file, or save it as xlsx"
    return (
        pl.when(text.str.contains(r"^[0-9]{2}:[0-9]{2}[.,][0-9]$"))
        .then(pl.lit(f"is what Excel leaves of a time when it saves CSV; {again}"))
        .when(text.str.contains(r"^(?:[0-9][.,][0-9]+[Ee]\+[0-9]+|#+)$"))
        .then(pl.lit(f"has been cut short by a spreadsheet; {again}"))
        .when(text.str.contains(rf"{_NO_DAY}|^[0-9]{{1,2}}:[0-9][0-9:.,]*$"))
        .then(pl.lit("has no date; if another column has it, give --column date=HEADING"))
        .otherwise(pl.lit("is not a date and time such as 2026-03-02 08:05:00.500"))
    )
