"""Holds a period, releases it, or deletes the oldest days. Nothing else ever deletes evidence."""

from dataclasses import astuple
from zoneinfo import ZoneInfo

import polars as pl

from psdk.analysis.answers import Period, bounds
from psdk.errors import PsdkError
from psdk.evidence import archiving
from psdk.evidence.corrections import signed
from psdk.records import BEGINNING, NEVER
from psdk.store.archive import retention
from psdk.store.archive.folder import Entry, date_of, entries
from psdk.store.archive.layout import LAYOUTS
from psdk.store.archive.reach import AT_HAND, settings_of
from psdk.store.archive.retention import DELETE, HOLD, RELEASE, Order
from psdk.store.catalog import load_sources, refuse_incident
from psdk.store.history import History
from psdk.store.overlays import Overlays, span_of
from psdk.store.session import Session
from psdk.store.store import Store, Write
from psdk.times import now, to_text

_DERIVED = {
    "snapshots": "time",
    "snapshot_rows": "snapshot",
    "checkpoints": "time",
    "findings": "end",
}


def listing(history: History) -> pl.DataFrame:
    in_force = [order.number for order in retention.holds(history.session)]
    rows = history.session.frame("SELECT * EXCLUDE batch FROM retention ORDER BY number")
    return rows.with_columns(
        holds=pl.col("number").is_in(pl.Series(in_force, dtype=pl.Int64).implode())
    )


def _give(write: Write, action: str, by: str, reason: str, **about: int) -> int:
    refuse_incident(write)
    number = len(retention.orders(write)) + 1
    by, reason = signed(by, "--by"), signed(reason, "--reason")
    write.keep_row(
        "retention", *astuple(Order(number, now(), action, **about, by=by, reason=reason))
    )
    return number


def hold(store: Store, period: Period, by: str, reason: str) -> str:
    with store.reading() as history:
        zone, start, end = bounds(history, period)
    with store.sealing() as write:
        if start < (kept_from := retention.kept_from(write)):
            raise PsdkError(
                f"all before {to_text(kept_from, zone)} has been deleted, so it cannot be held"
            )
        number = _give(write, HOLD, by, reason, start=start, end=end)
    return f"Hold {number}: nothing from {to_text(start, zone)} on is deleted until it is released"


def release(store: Store, number: int, by: str, reason: str) -> str:
    with store.sealing() as write:
        if number not in (order.number for order in retention.holds(write)):
            raise PsdkError(f"no hold {number} is in force; see psdk archive holds")
        _give(write, RELEASE, by, reason, releases=number)
    return f"Hold {number} is released"


def delete(store: Store, before: str, by: str, reason: str, confirmed: bool) -> str:
    """Delete the days before one. The store then begins on it, with the states that stood."""
    day = archiving.day_from(before, "--before")
    with archiving.locked(store):
        with store.sealing() as write:
            settings, folder = settings_of(write), store.archive.folder
            if settings is None or folder is None or day > settings.before:
                raise PsdkError(
                    f"only archived days can be deleted: first psdk archive run --before {before}"
                )
            files = _to_delete(write, day, store.zone)
            what = (
                f"{sum(entry.rows for entry in files):,} rows in {len(files):,} file(s) of site "
                f"{folder.site}, from {date_of(files[0].day)} to {date_of(files[-1].day)}"
            )
            if not confirmed:
                raise PsdkError(f"that would delete {what}, for good. To do so, add --yes")
            _give(write, DELETE, by, reason, end=day - 1)
            _forget(write, day)
        with store.writing() as write:
            for table, time in _DERIVED.items():
                write.rows(f'DELETE FROM {table} WHERE "{time}" < ?', day - 1)
        archiving.describe(store, folder, settings.before)
        folder.delete_before(day)
    return f"{what} are deleted"


def _to_delete(session: Session, day: int, zone: ZoneInfo) -> list[Entry]:
    for order in retention.holds(session):
        if order.start is not None and order.start < day:
            raise PsdkError(
                f"nothing is deleted, because hold {order.number} ({order.reason}) begins at "
                f"{to_text(order.start, zone)}. While it holds, --before is at most "
                f"{date_of(order.start)}"
            )
    if all((source.last_time or BEGINNING) < day for source in load_sources(session)):
        raise PsdkError(
            f"nothing is deleted, because nothing is recorded from {date_of(day)} on. To be rid of "
            "it all, delete the store and its files"
        )
    for overlay in Overlays(session).corrections:
        crosses = f"{overlay.covers} AND (time < {day:d}) <> (time + {overlay.shift:d} < {day:d})"
        near = session.during(day - abs(overlay.shift), day + abs(overlay.shift))
        if span_of(near, crosses, raw=True):
            raise PsdkError(
                f"nothing is deleted, because overlay {overlay.number} moves rows across the start "
                f"of {date_of(day)}; choose another day"
            )
    if files := entries(session, f"day < {day:d}"):
        return files
    raise PsdkError(f"the archive has nothing from before {date_of(day)}")


def _forget(write: Write, day: int) -> None:
    earlier, stored = write.during(BEGINNING, day - 1), write.unarchived
    opening = {
        table: earlier.frame(query).drop("batch")
        for table, query in retention.opening_rows(day).items()
    }
    for table in (*LAYOUTS, *AT_HAND.values(), "telegram_checkpoints"):
        stored.rows(f"DELETE FROM {table} WHERE time < ?", day)
    stored.rows("DELETE FROM archived WHERE day < ?", day)
    for table, rows in opening.items():
        write.keep(table, rows.sort("time", "source", "position"))
    write.catalog_changed = True
    # The alarms go on from where they are. All else is worked out again from what is left.
    write.changed(BEGINNING, NEVER, live=False)
