"""Holds on periods, and the deletion of the oldest days. Both are in the chain."""

from dataclasses import dataclass, fields

from psdk.records import BEGINNING
from psdk.store.session import Session

HOLD, RELEASE, DELETE = "hold", "release", "delete"


@dataclass(frozen=True)
class Order:
    number: int
    saved: int
    action: str
    # Both ends are included. A deletion has no start.
    start: int | None = None
    end: int | None = None
    releases: int | None = None
    by: str = ""
    reason: str = ""


_COLUMNS = ", ".join(f'"{each.name}"' for each in fields(Order))


def orders(session: Session) -> list[Order]:
    stored = session.rows(f"SELECT {_COLUMNS} FROM retention ORDER BY number")
    return [Order(*row) for row in stored]


def holds(session: Session) -> list[Order]:
    """Those that are in force."""
    given = orders(session)
    released = {each.releases for each in given}
    return [each for each in given if each.action == HOLD and each.number not in released]


def kept_from(session: Session) -> int:
    """All before this time has been deleted, but for the rows that say how things stood then."""
    end = session.one('SELECT max("end") FROM retention WHERE action = ?', DELETE)
    return BEGINNING if end is None else end + 1


def opening_rows(table: str, time: int) -> str:
    """A query for the raw rows before a time that give each line and unit its state then."""
    view = table.removeprefix("raw_")
    raw = f"SELECT * EXCLUDE shift_us REPLACE (time - shift_us AS time) FROM {view} AS seen"
    if view == "logged_events":
        return f"""{raw} WHERE seen.time < {time:d} AND kind = 'state' AND NOT duplicate
            QUALIFY seen.time = max(seen.time) OVER (PARTITION BY unit)"""
    # A live source has its own: the alarms go by them, and they say whether a file counts.
    live = "source IN (SELECT id FROM sources WHERE live)"
    same = f"line, channel, backlog, duplicate, received IS NULL, CASE WHEN {live} THEN source END"
    # A window over years of rows would have to hold them all.
    return f"""{raw} SEMI JOIN (
            SELECT DISTINCT line, newest FROM (
                SELECT line, max(time) AS newest FROM {view}
                WHERE time < {time:d} AND (NOT duplicate OR {live}) GROUP BY {same})
        ) AS lasts ON seen.line = lasts.line AND seen.time = newest
        WHERE seen.time < {time:d} AND (NOT duplicate OR {live})"""


OPENING_TABLES = ("raw_records", "raw_logged_events")
