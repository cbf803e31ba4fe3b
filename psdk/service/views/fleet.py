"""The tables of the fleet page."""

from collections.abc import Mapping

import polars as pl

from psdk.errors import PsdkError
from psdk.fleet.fleet import DEFAULT_DAYS
from psdk.service.views.page_data import PageData

_MOST_DAYS = 36_600
COUNTS = "malfunctions:count, faults:count, notes:count, open=Not ended:count"


def days_of(query: Mapping[str, str]) -> int:
    days = query.get("days", "").strip() or str(DEFAULT_DAYS)
    if not (days.isdecimal() and len(days) < 9 and 1 <= int(days) <= _MOST_DAYS):
        raise PsdkError(f"expected from 1 to {_MOST_DAYS:,} days to look back, found {days!r}")
    return int(days)


def lamps(page_data: PageData, query: Mapping[str, str]) -> pl.DataFrame:
    schema = dict.fromkeys(("station", "state", "remark"), pl.String()) | {"alarms": pl.Int64()}
    return pl.DataFrame(page_data.worker.fleet.lamps(), schema)


def ranked(name: str, page_data: PageData, query: Mapping[str, str]) -> pl.DataFrame:
    """The ranking's times are text, since a time would be linked to this centre's own replay."""
    rows: pl.DataFrame = getattr(page_data.worker.fleet.ranking(days_of(query)), name)
    local = pl.col(pl.Datetime).dt.convert_time_zone(page_data.worker.store.zone.key)
    return rows.with_columns(local.dt.to_string("%Y-%m-%d %H:%M"))
