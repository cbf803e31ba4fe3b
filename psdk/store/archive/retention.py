"""Holds on periods, and the deletion of the oldest days. Both are in the chain."""

from dataclasses import dataclass, fields

from psdk.records import BEGINNING
from psdk.store.record_types import RECORD_TYPES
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


_COLUMNS = ", ".join(f'"{field.name}"' for field in fields(Order))


def orders(session: Session) -> list[Order]:
    stored = session.rows(f"SELECT {_COLUMNS} FROM retention ORDER BY number")
    return [Order(*row) for row in stored]


def holds(session: Session) -> list[Order]:
    """The holds that are in force."""
    given = orders(session)
    released = {order.releases for order in given}
    return [order for order in given if order.action == HOLD and order.number not in released]


def kept_from(session: Session) -> int:
    """The time before which all is deleted, but for the rows that say how things stood then."""
    end = session.one('SELECT max("end") FROM retention WHERE action = ?', DELETE)
    return BEGINNING if end is None else end + 1


def opening_rows(time: int) -> dict[str, str]:
    """By table, a query for the raw rows before a time that say how things stood then."""
    raw = "SELECT * EXCLUDE shift_us REPLACE (time - shift_us AS time)"
    return {
        record_type.table: f"{raw} FROM {record_type.name} AS seen {record_type.standing(time)}"
        for record_type in RECORD_TYPES
        if record_type.standing
    }
